"""Estimates from many of a bank's sketches at once: the tables together, the others one by one."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.checks import checked_confidence
from entrosketch.common.parallel import ordered_map
from entrosketch.errors import EntrosketchError, NegativeWeightError
from entrosketch.questions.bank import Bank, Floats
from entrosketch.questions.index import Numbers
from entrosketch.sketches import correction
from entrosketch.sketches.cell_core import CellCore
from entrosketch.sketches.core import Core
from entrosketch.sketches.frequencies import Frequencies, tsallis_of
from entrosketch.sketches.result import Estimate, unit_of
from entrosketch.sketches.spectrum import checked_order

Flags = NDArray[np.bool_]

# Sketches that are no tables are read this many at a time, which shares the cost of NumPy's calls.
_CORES_A_STEP, _BYTES_A_STEP = 32, 2 << 20

_WITHOUT_UNIT = ("moment", "distinct", "singletons", "coverage")


class Field(NamedTuple):
    """A quantity, by its name in JSON."""

    name: str
    order: float | None = None

    @property
    def column(self) -> str:
        """Its name in a flat table."""
        return self.name if self.order is None else f"{self.name}_{self.order:.15g}"


ENTROPY, CORRECTED = Field("entropy"), Field("corrected_entropy")


class Estimates(NamedTuple):
    """A column of them. Where there is none, the value is NaN."""

    value: Floats
    low: Floats
    high: Floats
    exact: Flags


class Measured(NamedTuple):
    estimates: dict[Field, Estimates]
    totals: Floats
    undersampled: Flags
    most_keys: Floats
    """A ceiling on each sketch's distinct keys."""
    distinct: Floats
    """Their number, or about the fewest that there can be. 0 where weights are not counts."""


class NegativeSketchError(Exception):
    """Says which of the sketches that were measured has a key of negative weight."""

    def __init__(self, row: int, cause: NegativeWeightError) -> None:
        self.row, self.cause = row, cause


class Measurer:
    def __init__(
        self, base: float, confidence: float, orders: Sequence[float] = (), correct: bool = False
    ) -> None:
        self._unit = unit_of(base)
        checked_confidence(confidence)
        self.base, self.confidence, self.correct = base, confidence, correct
        self.orders = list(dict.fromkeys(map(checked_order, orders)))
        self._scale = math.log(base)

    def unit(self, field: Field) -> str:
        return "" if field.name in _WITHOUT_UNIT else self._unit

    def measure(self, bank: Bank, numbers: Numbers, events: Numbers | None = None) -> Measured:
        """`events` is how many rows each sketch has had, if that is known."""
        keys, fractional, totals = bank.describe(numbers)
        tables, distinct = keys >= 0, keys.astype(np.float64)
        columns: dict[Field, Floats] = {}

        def put(field: Field, rows: Flags | int, *parts: object) -> None:
            if field not in columns:
                columns[field] = np.full((4, len(numbers)), np.nan)
            for column, part in zip(columns[field], parts, strict=True):
                column[rows] = part

        if isinstance(bank.blank, CellCore):  # even with no tables, so that all fields are there
            try:
                frequencies = bank.frequencies(numbers[tables])
            except NegativeWeightError as error:
                row = int(np.flatnonzero(tables)[error.group])  # type: ignore[attr-defined]
                raise NegativeSketchError(row, error) from None
            for field, values in self._of_tables(frequencies, ~fractional[tables]):
                put(field, tables, values, values, values, True)
            if self.correct:
                ends = self._corrected(correction.corrected_groups(*frequencies))
                put(CORRECTED, tables, *np.where(fractional[tables], np.nan, ends), False)
        elif self.orders or self.correct:
            raise EntrosketchError(
                "Compressed Counting has one order and no correction; for others, sketch the data "
                "with --order or SpectrumSketch"
            )
        others = np.flatnonzero(~tables).tolist()
        size = sys.getsizeof(bank.core(numbers[others[0]])) if others else 1
        step = max(1, min(_CORES_A_STEP, _BYTES_A_STEP // size))
        steps = [others[start : start + step] for start in range(0, len(others), step)]
        for results in ordered_map(partial(self._of_cores, bank, numbers), steps):
            for row, found, fewest in results:
                distinct[row] = fewest
                for field, parts in found.items():
                    put(field, row, *parts)

        estimates = {f: Estimates(c[0], c[1], c[2], c[3] == 1) for f, c in columns.items()}
        most_keys = np.where(tables, distinct, np.where(fractional, np.inf, totals))
        if events is not None and isinstance(bank.blank, CellCore) and not tables.all():
            most_keys = np.minimum(most_keys, self._cap(estimates, events, totals))
        nats = estimates[ENTROPY].value * self._scale
        undersampled = correction.undersampled(nats, totals, distinct) & ~fractional
        return Measured(estimates, totals, undersampled, most_keys, distinct * ~fractional)

    def _of_tables(self, found: Frequencies, whole: Flags) -> Iterator[tuple[Field, Floats]]:
        yield ENTROPY, self._in_unit(found.renyi(1))
        if self.orders:
            once, totals = np.where(whole, found.singletons(), np.nan), found.totals()
            yield Field("distinct"), found.distinct()
            yield Field("singletons"), once
            yield Field("coverage"), (totals > 0) - once / totals.clip(1)
        for order in self.orders:
            nats = found.renyi(order)
            yield Field("renyi", order), self._in_unit(nats)
            yield Field("tsallis", order), self._in_unit(tsallis_of(nats, order))
            yield Field("moment", order), found.moment(order)

    def _of_cores(
        self, bank: Bank, numbers: Numbers, rows: list[int]
    ) -> list[tuple[int, dict[Field, tuple[Any, ...]], float]]:
        """For each row: itself, its estimates, and about the fewest keys that it can have."""
        cores, results = [bank.core(numbers[row]) for row in rows], []
        entropies: Sequence[Estimate | None] = [None] * len(cores)
        if not self.orders:
            with suppress(NegativeWeightError):  # it comes again below, with its row
                entropies = bank.blank.entropies(cores, self.base, self.confidence)
        for row, core, entropy in zip(rows, cores, entropies, strict=True):
            try:
                found = dict(self._of_core(core, entropy))
                parts = {f: (e.value, e.low, e.high, e.exact) for f, e in found.items()}
                if self.correct and (corrected := correction.corrected_cells(core)) is not None:
                    value, low, high = self._corrected(corrected)[:, 0]
                    parts[CORRECTED] = value, low, high, False
                results.append((row, parts, self._least_distinct(core, found)))
            except NegativeWeightError as error:
                raise NegativeSketchError(row, error) from None
        return results

    def _of_core(self, core: Core, entropy: Estimate | None) -> Iterator[tuple[Field, Estimate]]:
        base, confidence = self.base, self.confidence
        if not (self.orders and isinstance(core, CellCore)):
            yield ENTROPY, core.entropy(base, confidence) if entropy is None else entropy
            yield from ((Field(n), found) for n, found in core.related(base, confidence).items())
            return
        spectrum = core.spectrum()
        yield ENTROPY, spectrum.renyi(1, base, confidence)
        yield Field("distinct"), spectrum.distinct(confidence)
        if spectrum.whole:
            yield Field("singletons"), spectrum.singletons(confidence)
            yield Field("coverage"), spectrum.coverage(confidence)
        for order in self.orders:
            yield Field("renyi", order), spectrum.renyi(order, base, confidence)
            yield Field("tsallis", order), spectrum.tsallis(order, base, confidence)
            yield Field("moment", order), spectrum.moment(order, confidence)

    def _least_distinct(self, core: Core, found: dict[Field, Estimate]) -> float:
        """Enough to tell whether it is undersampled, without a second reading if possible."""
        if Field("distinct") in found:
            return found[Field("distinct")].value
        nats = found[ENTROPY].low * self._scale
        if correction.undersampled(nats, core.total):
            return math.exp(nats)
        return correction.least_distinct(core)

    def _corrected(self, corrected: correction.Corrected) -> Floats:
        return self._in_unit(corrected.interval(self.confidence))

    def _in_unit(self, nats: Floats) -> Floats:
        return np.where(nats <= 0, 0.0, nats / self._scale)

    def _cap(self, estimates: dict[Field, Estimates], events: Numbers, totals: Floats) -> Floats:
        """Holds estimates to what is possible with one key for each row, and returns that number.

        Where rows of single events were taken out of rows of sums, the count of rows means little.
        An entropy far above the ceiling shows that, and is left as it is.
        """
        entropy, most = estimates[ENTROPY], events.clip(1).astype(np.float64)
        nats = np.log(most)
        sure = entropy.value - 3 * (entropy.value - entropy.low) <= nats / self._scale
        sure &= events > 0
        for (name, order), found in estimates.items():
            least, ceiling = None, None
            if name in ("entropy", "renyi"):
                ceiling = nats / self._scale
            elif name in ("distinct", "singletons"):
                ceiling = most
            elif name == "tsallis" and order is not None:
                ceiling = tsallis_of(nats, order) / self._scale
            elif name == "moment" and order is not None and order <= 2:
                even = totals.clip(0) ** order * most ** (1 - order)
                least, ceiling = (None, even) if order < 1 else (even, None)
            if least is not None or ceiling is not None:
                for part in found[:3]:
                    np.copyto(part, np.clip(part, least, ceiling), where=sure & ~found.exact)
        return np.where(sure, most, np.inf)
