"""entrosketch spikes"""

import argparse
import re
from collections.abc import Callable, Sequence
from functools import partial

from entrosketch.cli import options, output, sketch_options
from entrosketch.errors import EntrosketchError
from entrosketch.sketches.result import unit_of
from entrosketch.sources.overwriting import check_outputs
from entrosketch.spikes import WordEntropy, spike_entropy
from entrosketch.spikes.analysis import DEFAULT_CELLS, DEFAULT_LENGTHS, LONGEST_WORD
from entrosketch.spikes.plot import check_plot
from entrosketch.spikes.reading.durations import seconds_of, tick_of
from entrosketch.spikes.reading.grids import axes_of
from entrosketch.spikes.timeline import USUAL_BIN

_EXAMPLES = """Examples:
  entrosketch spikes trials.csv --time-unit ms --plot rates.png
  entrosketch spikes session.nwb --start=-200ms --end 800ms --bin 5ms
  entrosketch spikes kilosort/ --onsets stimuli.txt --interval-unit s --duration 2s"""
# The flags that spike_entropy takes under the same name.
_PASSED = (
    "time neuron trial neuron_file axes units start end duration onsets epochs interval_unit "
    "trials population binary base confidence"
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "entrosketch spikes FILE [FILE ...] [--time-unit UNIT] [options]"
    parser.epilog = _EXAMPLES
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="Read these text, NumPy, MATLAB, NWB or Neuroscope files, or Phy or Kilosort folders.",
    )
    _add_recording_options(parser.add_argument_group("recording").add_argument)
    _add_time_options(parser.add_argument_group("trials and valid time").add_argument)
    add = parser.add_argument_group("words").add_argument
    add(
        "--bin",
        type=_length,
        default=USUAL_BIN,
        metavar="T",
        help="Cut time into bins of this length, such as 2ms or 30samples (default 1ms).",
    )
    add(
        "--length",
        type=_lengths,
        default=DEFAULT_LENGTHS,
        metavar="N",
        help="Measure words of this many bins, as in 8, 1-20 or 1,2,4,8,16 (the default).",
    )
    add("--population", action="store_true", help="Take all units together, as one.")
    add("--binary", action="store_true", help="Count several spikes in a bin as one.")
    sketch_options.add_size_options(parser, DEFAULT_CELLS)
    options.add_read_options(parser, flow_exports=False)
    options.add_output_options(parser).add_argument(
        "--plot", metavar="F", help="Draw the rates against 1/length in a .png, .svg or .pdf file."
    )


def _add_recording_options(add: Callable[..., object]) -> None:
    add(
        "--time-unit",
        type=_unit,
        metavar="UNIT",
        help="The times are in s, ms, us, ns, or samples at a rate such as 30kHz. For counts in "
        "bins, give a bin's length, such as 10ms. It is needed unless the file states it.",
    )
    add(
        "--time",
        "--variable",
        action="append",
        metavar="K",
        help="Take the spikes from this column, array or MATLAB variable. Repeat it for several.",
    )
    add("--neuron", metavar="K", help="This column or array says which unit fired.")
    add("--neuron-file", metavar="F", help="This file says which unit fired, spike by spike.")
    add(
        "--axes",
        type=partial(_checked, axes_of),
        metavar="A,B",
        help="Say what the rows and columns run over: unit, trial, and spike (times) or bin "
        "(counts). So trial,bin is a raster, unit,spike one train a line, and bin a 0/1 vector.",
    )
    add(
        "--units",
        metavar="U,V",
        help="Measure these units: names, ranges such as 10-20, labels such as mua, or all. The "
        "default is those labelled good if any are, and otherwise all but noise.",
    )


def _add_time_options(add: Callable[..., object]) -> None:
    add("--trial", metavar="K", help="This column or array says in which trial a spike came.")
    add(
        "--trials",
        type=int,
        default=True,
        metavar="N",
        help="There were this many trials, counting silent ones that have no row.",
    )
    add(
        "--no-trials",
        action="store_false",
        dest="trials",
        help="Measure an NWB file's whole recording, and not its trials.",
    )
    add(
        "--onsets",
        metavar="F",
        help="Trials begin at these times: a file, an array in the recording, or a list such as "
        "0s,3s,6s. A second column gives their ends.",
    )
    add(
        "--epochs",
        metavar="F",
        help="Only these times were recorded: a file of starts and stops, an array in the "
        "recording, or a list such as 0s-10s,30s-40s.",
    )
    add(
        "--interval-unit",
        type=_unit,
        metavar="UNIT",
        help="The times in those files are in this unit, and not in that of the spikes.",
    )
    for flag, meaning in {
        "--start": "Begin at this time (default 0); with trials, from each onset: --start=-1s.",
        "--end": "Stop at this time; with trials, from each onset. The default is the last spike.",
        "--duration": "Stop this long after the start.",
    }.items():
        add(flag, type=_length, metavar="T", help=meaning)


def run(arguments: argparse.Namespace) -> None:
    further = arguments.neuron_file, arguments.onsets, arguments.epochs
    check_outputs([arguments.plot], [*arguments.files, *further])
    if arguments.plot:
        check_plot(arguments.plot)
    found = spike_entropy(
        arguments.files,
        bin_width=arguments.bin,
        lengths=arguments.length,
        sketch=sketch_options.sized_sketch(arguments, DEFAULT_CELLS),
        **{name: getattr(arguments, name) for name in _PASSED.split()},
        **(options.read_options(arguments) | {"time_unit": arguments.time_unit}),
    )
    if arguments.json:
        for result in found.results:
            output.print_json(result.to_dict())
    else:
        _print_tables(found.results, unit_of(arguments.base), arguments.confidence)
    output.print_notes(found.warnings, found.skipped)
    if arguments.plot:
        found.plot(arguments.plot)


def _print_tables(results: Sequence[WordEntropy], unit: str, confidence: float) -> None:
    interval = output.interval_heading(confidence)
    front = ["neuron", "length"]
    header = [*front, f"entropy ({unit})", interval, f"rate ({unit}/s)", "words", "corrected", ""]
    output.print_table(header, map(_entropy_row, results))
    if told := [result for result in results if result.information]:
        print(f"\nOver trials, in {unit}/s:")
        header = [
            *front,
            "total",
            "noise",
            "information",
            interval,
            f"{unit}/spike",
            "shuffled",
            "",
        ]
        output.print_table(header, map(_information_row, told))
    firsts = {result.neuron: result for result in reversed(results)}
    if any(result.extrapolated_rate is not None for result in firsts.values()):
        print(f"\nFor infinitely long words, in {unit}/s:")
        header = [
            "neuron",
            "spikes/s",
            "entropy",
            *(["total", "noise", "information"] if told else []),
        ]
        rows = (_limit_row(result)[: len(header)] for result in reversed(firsts.values()))
        output.print_table(header, rows)


def _name(result: WordEntropy) -> str:
    return "population" if result.neuron is None else result.neuron


def _shown(number: float | None, spec: str = "z,.1f") -> str:
    return "-" if number is None else format(number, spec)


def _entropy_row(result: WordEntropy) -> list[str]:
    return [
        _name(result),
        str(result.length),
        f"{result.entropy:.3f}",
        output.interval_text(result.entropy),
        _shown(result.rate),
        f"{result.words:,}",
        _shown(result.corrected_rate),
        "biased low" if result.undersampled else "",
    ]


def _information_row(result: WordEntropy) -> list[str]:
    total, noise, information = result.total_entropy, result.noise_entropy, result.information
    assert total
    assert noise
    assert information
    return [
        _name(result),
        str(result.length),
        *(_shown(found.rate) for found in (total, noise, information)),
        f"{_shown(information.rate_low)} to {_shown(information.rate_high)}",
        _shown(information.per_spike, "z.2f"),
        _shown(result.shuffled_rate),
        "few trials" if result.few_trials else "",
    ]


def _limit_row(result: WordEntropy) -> list[str]:
    rates = result, result.total_entropy, result.noise_entropy, result.information
    limits = (_shown(rate.extrapolated_rate if rate else None) for rate in rates)
    return [_name(result), _shown(result.firing_rate), *limits]


def _checked(check: Callable[[str], object], text: str) -> str:
    """A flag's value is passed on as text, but a wrong one is found before any file is read."""
    try:
        check(text)
    except EntrosketchError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


_unit = partial(_checked, tick_of)
_length = partial(_checked, partial(seconds_of, tick=1.0))


def _lengths(text: str) -> list[int]:
    lengths: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r" ?(\d{1,9})(?:-(\d{1,9}))?", part)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= LONGEST_WORD:
            raise argparse.ArgumentTypeError(
                f"expected lengths from 1 to {LONGEST_WORD:,}, as 8, 1-20 or 2,4,8; not {text!r}"
            )
        lengths += range(int(match[1]), int(match[2] or match[1]) + 1)
    return lengths
