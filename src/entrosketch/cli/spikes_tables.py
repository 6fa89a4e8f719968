"""The tables that `entrosketch spikes` prints."""

from collections.abc import Callable, Iterable, Sequence

from entrosketch.cli import output
from entrosketch.spikes import StimulusInformation, WordEntropy


def print_tables(results: Sequence[WordEntropy], unit: str, confidence: float) -> None:
    interval = output.interval_heading(confidence)
    names = ["neuron", "condition"][: 1 + any(result.condition for result in results)]

    def table(
        header: list[str], rows: Iterable[WordEntropy], cells: Callable[[WordEntropy], list[str]]
    ) -> None:
        lines = ([*[_name(row), row.condition or "-"][: len(names)], *cells(row)] for row in rows)
        output.print_table(
            [*names, *header], (line[: len(names) + len(header)] for line in lines), len(names)
        )

    header = ["length", f"entropy ({unit})", interval, f"rate ({unit}/s)", "words", "corrected", ""]
    table(header, results, _entropy_cells)
    if told := [result for result in results if result.information]:
        print(f"\nOver trials, in {unit}/s:")
        header = ["length", "total", "noise", "information", interval, f"{unit}/spike", "shuffled"]
        table([*header, ""], told, _information_cells)
    # An extrapolated rate is shown with the mark of any doubtful word length that it rests on.
    limits: dict[tuple[str | None, str | None], WordEntropy] = {}
    for result in results:
        if (key := (result.neuron, result.condition)) not in limits or _marks_limit(result):
            limits[key] = result
    if any(result.extrapolated_rate is not None for result in results):
        print(f"\nFor infinitely long words, in {unit}/s:")
        more = ["total", "noise", "information", interval, ""] if told else []
        table(["spikes/s", "entropy", *more], limits.values(), _limit_cells)
    responses = {
        (_name(result), parts): information
        for result in results
        for parts, information in (
            (1, result.count_information),
            (result.length, result.word_information),
        )
        if information
    }
    if responses:
        print(f"\nAbout which stimulus was shown, in {unit} a trial:")
        header = ["neuron", "response", "trials", "information", interval, "shuffled", ""]
        rows = (
            [name, *_stimulus_cells(parts, found)] for (name, parts), found in responses.items()
        )
        output.print_table(header, rows, 2)


def _name(result: WordEntropy) -> str:
    return "population" if result.neuron is None else result.neuron


def _shown(number: float | None, spec: str = "z,.1f") -> str:
    return "-" if number is None else format(number, spec)


def _between(low: float | None, high: float | None, spec: str = "z,.1f") -> str:
    return "-" if low is None else f"{_shown(low, spec)} to {_shown(high, spec)}"


def _entropy_cells(result: WordEntropy) -> list[str]:
    return [
        str(result.length),
        f"{result.entropy:.3f}",
        output.interval_text(result.entropy),
        _shown(result.rate),
        f"{result.words:,}",
        _shown(result.corrected_rate),
        "biased low" if result.undersampled else "",
    ]


def _information_cells(result: WordEntropy) -> list[str]:
    rates = result.total_entropy, result.noise_entropy, result.information
    assert result.information
    return [
        str(result.length),
        *(_shown(found.rate) for found in rates if found),
        _between(result.information.rate_low, result.information.rate_high),
        _shown(result.information.per_spike, "z.2f"),
        _shown(result.shuffled_rate),
        "few trials" if result.few_trials else "",
    ]


def _marks_limit(result: WordEntropy) -> bool:
    told = result.information
    return bool(told and result.few_trials and result.length in told.extrapolated_lengths)


def _limit_cells(result: WordEntropy) -> list[str]:
    told = result.information
    marks = ["few trials"] * _marks_limit(result)
    marks += ["two lengths"] if told and len(told.extrapolated_lengths) == 2 else []
    rates = result, result.total_entropy, result.noise_entropy, told
    return [
        _shown(result.firing_rate),
        *(_shown(rate.extrapolated_rate if rate else None) for rate in rates),
        _between(told.extrapolated_low, told.extrapolated_high) if told else "-",
        ", ".join(marks),
    ]


def _stimulus_cells(parts: int, found: StimulusInformation) -> list[str]:
    return [
        f"count in {found.seconds:g} s"
        if parts == 1
        else f"word of {parts} × {1000 * found.seconds / parts:.4g} ms",
        f"{found.trials:,}",
        _shown(found.value, "z.3f"),
        _between(found.low, found.high, "z.3f"),
        _shown(found.shuffled, "z.3f"),
        "few trials" if found.few_trials else "",
    ]
