"""A summary's answers, worked out as columns for thousands of groups at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from entrosketch.errors import EntrosketchError, NegativeWeightError
from entrosketch.questions.answer import Answer
from entrosketch.questions.bank import Floats
from entrosketch.questions.conditional import SHARED, conditional, inflated
from entrosketch.questions.groups import Groups
from entrosketch.questions.index import Numbers
from entrosketch.questions.measuring import (
    ENTROPY,
    Estimates,
    Field,
    Flags,
    Measured,
    Measurer,
    NegativeSketchError,
)
from entrosketch.questions.ordering import Labels
from entrosketch.questions.question import joined
from entrosketch.sketches.information import label_information
from entrosketch.sketches.result import Estimate
from entrosketch.sketches.storage import Family

# Enough to hide the cost of NumPy's calls, and few enough that a block's text takes a few MB.
_ANSWERS_A_BLOCK = 1 << 14
_USUAL_ORDERS = (0, 1, 2)


@dataclass
class AnswerBlock:
    """The answers for each key in some groups. Each array has one entry for each answer."""

    labels: list[Labels]
    keys: Numbers
    """Which of the question's keys."""
    entropy: Estimates
    perplexity: Floats
    events: Numbers
    missing: Numbers
    totals: Floats
    undersampled: Flags
    related: dict[Field, Estimates]
    """Those of an order come last, order by order."""


class Answerer:
    def __init__(
        self,
        groups: Groups,
        base: float = 2,
        confidence: float = 0.95,
        orders: Sequence[float] | None = None,
        correct: bool = False,
    ) -> None:
        question = groups.question
        if orders is None:
            usual = groups.blank.family is Family.SPECTRUM_SKETCH and not question.given
            orders = _USUAL_ORDERS if usual else ()
        self.groups, self.measurer = groups, Measurer(base, confidence, orders, correct)
        if self.measurer.orders and question.given:
            raise EntrosketchError("conditional entropy is given for order 1 only")
        self.key_names = [joined(key) or None for key in question.keys]
        self.given = joined(question.given) or None
        self.delta: float | None = groups.blank.parameters().get("delta")

    def blocks(self, places: Numbers | None = None) -> Iterator[AnswerBlock]:
        """For these groups, or for all in the order of their values."""
        places = self.groups.order() if places is None else places
        step = max(1, _ANSWERS_A_BLOCK // len(self.key_names))
        for start in range(0, len(places), step):
            yield self.block(places[start : start + step])

    def block(self, places: Numbers) -> AnswerBlock:
        groups, key_count = self.groups, len(self.key_names)
        labels = [column[places.repeat(key_count)] for column in groups.labels]
        keys, missing = np.tile(np.arange(key_count), len(places)), groups.missing[places].ravel()
        events = groups.rows[places].repeat(key_count) - missing
        known = events if groups.counts_rows else None
        numbers = groups.numbers(places).reshape(-1, groups.question.terms_a_key)
        try:
            terms = [self.measurer.measure(groups.bank, term, known) for term in numbers.T]
        except NegativeSketchError as error:
            named = zip(groups.question.by, labels, strict=True)
            where = "".join(f", {name} = {column[error.row]!r}" for name, column in named)
            key = self.key_names[keys[error.row]] or "the sketch"
            raise NegativeWeightError(f"{key}{where}: {error.cause}") from None
        related, undersampled = terms[0].estimates, terms[-1].undersampled
        if self.given:
            related = conditional(terms, self._by_label(places, terms))
            undersampled = undersampled | inflated(terms, related[SHARED], self.measurer.base)
        entropy, totals = related.pop(ENTROPY), terms[0].totals
        perplexity = np.minimum(
            float(self.measurer.base) ** entropy.value, terms[0].most_keys.clip(1)
        )
        perplexity[totals == 0] = 0
        related = dict(sorted(related.items(), key=lambda item: item[0].order is not None))
        return AnswerBlock(
            labels, keys, entropy, perplexity, events, missing, totals, undersampled, related
        )

    def _by_label(self, places: Numbers, terms: list[Measured]) -> Estimates:
        """The mutual information from a sketch for each label; NaN where it is not to be had."""
        groups, totals = self.groups, terms[0].totals
        found = np.full((4, len(totals)), np.nan)
        for row in np.flatnonzero(~terms[-1].estimates[ENTROPY].exact):
            place, key = divmod(row, len(self.key_names))
            identity = int(groups.identities[places[place]])
            for sketches in groups.by_label[2 * key : 2 * key + 2]:
                if cores := sketches.of_group(identity):
                    *nats, exact = label_information(cores, self.measurer.confidence)
                    found[:, row] = *np.divide(nats, math.log(self.measurer.base)), exact
                    break
        return Estimates(found[0], found[1], found[2], found[3] == 1)

    def answers(self) -> Iterator[Answer]:
        for block in self.blocks():
            yield from self._answers_in(block)

    def _answers_in(self, block: AnswerBlock) -> Iterator[Answer]:
        by, counted = self.groups.question.by, self.groups.counts_rows
        fields = {ENTROPY: block.entropy, **block.related}
        estimates = zip(*(self._objects(*item) for item in fields.items()), strict=True)
        columns = block.keys, block.perplexity, block.events, block.missing, block.totals
        rows = zip(
            *(c.tolist() for c in (*columns, block.undersampled, *block.labels)), strict=True
        )
        for row, (entropy, *others) in zip(rows, estimates, strict=True):
            key, perplexity, events, missing, total, undersampled, *labels = row
            related: dict[str, Estimate] = {}
            orders: dict[float, dict[str, Estimate]] = {}
            for (name, order), other in zip(block.related, others, strict=True):
                if not np.isnan(other.value):
                    (related if order is None else orders.setdefault(order, {}))[name] = other
            yield Answer(
                key=self.key_names[key],
                entropy=entropy,
                perplexity=perplexity,
                events=events if counted else None,
                missing=missing if counted else None,
                total=plain_total(total),
                given=self.given,
                group=dict(zip(by, labels, strict=True)) or None,
                related=related,
                delta=self.delta,
                undersampled=undersampled,
                orders=orders or None,
            )

    def _objects(self, field: Field, estimates: Estimates) -> Iterator[Estimate]:
        unit, confidence = self.measurer.unit(field), self.measurer.confidence
        for value, low, high, exact in zip(*(part.tolist() for part in estimates), strict=True):
            yield Estimate(value, low, high, exact, unit, confidence)


def plain_total(total: float) -> int | float:
    """No total passes 2^53, so a whole one is exact."""
    return int(total) if total.is_integer() else total
