"""entrosketch spikes"""

import argparse
import re
from collections.abc import Callable
from functools import partial

from entrosketch.cli import options, output, sketch_options
from entrosketch.cli.spikes_tables import print_tables
from entrosketch.errors import EntrosketchError
from entrosketch.sketches.result import unit_of
from entrosketch.sources.overwriting import check_outputs
from entrosketch.spikes import spike_entropy
from entrosketch.spikes.analysis import DEFAULT_CELLS, DEFAULT_LENGTHS, LONGEST_WORD
from entrosketch.spikes.plot import check_plot
from entrosketch.spikes.reading.durations import seconds_of, tick_of
from entrosketch.spikes.reading.grids import axes_of
from entrosketch.spikes.timeline import USUAL_BIN

_EXAMPLES = """Examples:
  entrosketch spikes trials.csv --time-unit ms --plot rates.png
  entrosketch spikes session.nwb --condition odour --where correct=true --end 800ms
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
    add = parser.add_argument_group("conditions").add_mutually_exclusive_group().add_argument
    add(
        "--condition",
        action="append",
        metavar="K",
        help="This column, array or file says which stimulus each trial had. Repeat it to combine "
        "several. Usual names, such as stimulus, are recognised.",
    )
    add("--no-condition", action="store_true", help="Take all trials as repeats of one stimulus.")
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
    options.add_read_options(parser, traffic=False)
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
        help="Take the spikes from this column, array, MATLAB variable or NWB table of units. "
        "Repeat it for several.",
    )
    add("--neuron", metavar="K", help="This column or array says which unit fired.")
    add("--neuron-file", metavar="F", help="This file says which unit fired, spike by spike.")
    add(
        "--axes",
        type=partial(_checked, axes_of),
        metavar="A,B",
        help="Say what the rows and columns run over: unit, condition, trial, and spike (times) "
        "or bin (counts). So trial,bin is a raster, unit,spike one train a line, and bin a 0/1 "
        "vector.",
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
    conditions = list(dict.fromkeys(arguments.condition or ()))
    further = arguments.neuron_file, arguments.onsets, arguments.epochs, *conditions
    check_outputs([arguments.plot], [*arguments.files, *further])
    if arguments.plot:
        check_plot(arguments.plot)
    found = spike_entropy(
        arguments.files,
        bin_width=arguments.bin,
        lengths=arguments.length,
        condition=conditions or not arguments.no_condition,
        sketch=sketch_options.sized_sketch(arguments, DEFAULT_CELLS),
        **{name: getattr(arguments, name) for name in _PASSED.split()},
        **(options.read_options(arguments) | {"time_unit": arguments.time_unit}),
    )
    if arguments.json:
        for result in found.results:
            output.print_json(result.to_dict())
    else:
        print_tables(found.results, unit_of(arguments.base), arguments.confidence)
    output.print_notes(found.warnings, found.skipped)
    if arguments.plot:
        found.plot(arguments.plot)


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
