"""Blocks of answers as JSON lines, the same as `Answer.to_dict` gives, or as a table.

The JSON is put together a column at a time. For 100,000 groups that takes 0.15 s, and a `to_dict`
for each answer takes 1.7 s, which is why both exist.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from json import dumps
from json.encoder import encode_basestring_ascii as quoted

import numpy as np

from entrosketch.cli import output
from entrosketch.cli.bulk_text import Texts, joined_lines
from entrosketch.questions.answering import AnswerBlock, Answerer, plain_total
from entrosketch.questions.measuring import ENTROPY, Estimates, Field

_LINE_NAMES = {
    "mutual_information": "I({key}; {given})",
    "key_entropy": "H({key})",
    "given_entropy": "H({given})",
    "joint_entropy": "H({key},{given})",
    "corrected_entropy": "{entropy}, corrected",
    "corrected_mutual_information": "I({key}; {given}), corrected",
    "renyi": "  Rényi entropy, Δ = {delta:g}",
    "tsallis": "  Tsallis entropy",
    "moment": "  moment F(1 − Δ), no unit",
}


def json_lines(answerer: Answerer, blocks: Iterable[AnswerBlock]) -> Iterator[str]:
    given = f', "given": {dumps(answerer.given)}' if answerer.given else ""
    fronts = [f'{{"key": {dumps(name)}{given}' for name in answerer.key_names]
    for block in blocks:
        parts = [Texts(fronts, block.keys), *_json_parts(answerer, block), "}\n"]
        yield joined_lines(parts, len(block.keys))


def _json_parts(answerer: Answerer, block: AnswerBlock) -> Iterator[Texts | str]:
    measurer, by = answerer.measurer, answerer.groups.question.by
    unit, confidence = dumps(measurer.unit(ENTROPY)), dumps(measurer.confidence)

    def entropy(value: float, low: float, high: float, exact: bool, perplexity: float) -> str:
        ends = _json_numbers(value, low, high)
        return (
            f', "entropy": {ends[0]}, "low": {ends[1]}, "high": {ends[2]}, "unit": {unit}, '
            f'"exact": {_json_flag(exact)}, "confidence": {confidence}, "perplexity": {perplexity}'
        )

    def counts(events: int, missing: int, total: float, undersampled: bool) -> str:
        rows = (events, missing) if answerer.groups.counts_rows else ("null", "null")
        return (
            f', "events": {rows[0]}, "missing": {rows[1]}, "total": {plain_total(total)}, '
            f'"undersampled": {_json_flag(undersampled)}'
        )

    for at, (name, labels) in enumerate(zip(by, block.labels, strict=True)):
        yield (", " if at else ', "group": {') + f"{dumps(name)}: "
        yield Texts(["null" if label is None else quoted(label) for label in labels.tolist()])
    yield "}" if by else ""
    yield Texts.of(entropy, *block.entropy, block.perplexity)
    yield Texts.of(counts, block.events, block.missing, block.totals, block.undersampled)
    yield "" if answerer.delta is None else f', "delta": {answerer.delta}'
    yield from _json_intervals(block, None)
    for at, order in enumerate(measurer.orders):
        yield ("}, " if at else ', "orders": [') + f'{{"order": {_json_numbers(order)[0]}'
        yield from _json_intervals(block, order)
    yield "}]" if measurer.orders else ""


def _json_intervals(block: AnswerBlock, order: float | None) -> Iterator[Texts]:
    for field, found in block.related.items():
        if field.order == order:
            yield Texts.of(partial(_json_interval, field.name), *found[:3])


def _json_interval(name: str, value: float, low: float, high: float) -> str:
    if math.isnan(value):
        return ""
    ends = _json_numbers(value, low, high)
    return f', "{name}": {{"value": {ends[0]}, "low": {ends[1]}, "high": {ends[2]}}}'


def _json_numbers(*numbers: float) -> list[str]:
    """Finding a float's digits is slow, and an exact answer has the same one three times."""
    if numbers[0] == numbers[-1] and len(numbers) > 1 and numbers[0] == numbers[1]:
        return _json_numbers(numbers[0]) * len(numbers)
    return [repr(number) if math.isfinite(number) else "null" for number in numbers]


def _json_flag(flag: bool) -> str:
    return "true" if flag else "false"


def answer_table_lines(answerer: Answerer, blocks: Iterable[AnswerBlock]) -> Iterator[str]:
    """The cells are made twice, once for their widths, since their numbers take less memory."""
    table, blocks = _Table(answerer), list(blocks)
    marked = any(block.undersampled.any() for block in blocks)
    header = [Texts([heading]) for heading in table.headings]
    widths = [cell.width() for cell in header]
    for line in (line for block in blocks for line in table.lines(block)):
        widths[: len(line)] = map(max, widths, map(Texts.width, line))

    def parts(line: list[Texts], end: Texts | str = "\n") -> Iterator[Texts | str]:
        for at, cell in enumerate(line):
            yield cell.padded(widths[at], left=at <= len(answerer.groups.question.by))
            yield "  " if at + 1 < len(line) else end

    yield joined_lines(list(parts(header, "  note\n" if marked else "\n")), 1)
    for block in blocks:
        first, *others = table.lines(block)
        mark = Texts(["\n", "  undersampled\n"], block.undersampled.astype(np.int64))
        cells = [*parts(first, mark), *(part for line in others for part in parts(line))]
        yield joined_lines(cells, len(block.keys))


class _Table:
    def __init__(self, answerer: Answerer) -> None:
        groups, measurer = answerer.groups, answerer.measurer
        self._answerer = answerer
        # Counts that would only repeat another, or hold nothing, are left out.
        self._counts = {
            "events": groups.counts_rows,
            "total weight": groups.question.weight is not None or not groups.counts_rows,
            "missing": groups.counts_rows and bool(groups.missing.any()),
        }
        self.headings = [*groups.question.by, "key", f"entropy ({measurer.unit(ENTROPY)})"]
        self.headings += [output.interval_heading(measurer.confidence), "effective values"]
        self.headings += [heading for heading, shown in self._counts.items() if shown]
        if measurer.orders:
            self.headings += ["distinct", *(f"H{order:g}" for order in measurer.orders)]

    def lines(self, block: AnswerBlock) -> Iterator[list[Texts]]:
        """The cells of each answer's first line, then of each line that follows it."""
        labels = [
            Texts(["(missing)" if label is None else label for label in column.tolist()])
            for column in block.labels
        ]
        line = [*labels, self._names("{entropy}", block), *_estimate_cells(block.entropy, ".3f")]
        line.append(Texts.of(lambda n: f"{n:,.{2 if n < 100 else 0}f}", block.perplexity))
        counts = zip(
            (block.events, block.totals, block.missing), self._counts.values(), strict=True
        )
        line += [Texts.of(_count, column) for column, shown in counts if shown]
        if orders := self._answerer.measurer.orders:
            line.append(Texts.of(partial(_plus_minus, ",.0f"), *block.related[Field("distinct")]))
            entropies = (block.related[Field("renyi", order)] for order in orders)
            line += [Texts.of(partial(_plus_minus, ".3f"), *found) for found in entropies]
        yield line
        for (name, order), found in block.related.items():
            if order is None and name in _LINE_NAMES:
                cells = _estimate_cells(found, ".12g" if name == "moment" else ".3f")
                yield [*labels, self._names(_LINE_NAMES[name], block), *cells]

    def _names(self, pattern: str, block: AnswerBlock) -> Texts:
        given, delta = self._answerer.given, self._answerer.delta
        names = [
            pattern.format(
                key=key, given=given, delta=delta, entropy=f"H({key} | {given})" if given else key
            )
            for key in (name or "(unnamed)" for name in self._answerer.key_names)
        ]
        return Texts(names, block.keys)


def _estimate_cells(found: Estimates, spec: str) -> list[Texts]:
    def interval(low: float, high: float, exact: bool) -> str:
        return "-" if math.isnan(low) else "exact" if exact else f"{low:{spec}} to {high:{spec}}"

    value = Texts.of(lambda n: "-" if math.isnan(n) else format(n, spec), found.value)
    return [value, Texts.of(interval, *found[1:])]


def _plus_minus(spec: str, value: float, low: float, high: float, exact: bool) -> str:
    return f"{value:{spec}}" + ("" if exact else f" ±{max(value - low, high - value):{spec}}")


def _count(number: float) -> str:
    return f"{int(number):,}" if number == int(number) else f"{number:,.10g}"
