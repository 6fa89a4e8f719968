"""One key's result in one group."""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from entrosketch.common.pickling import public
from entrosketch.sketches.result import Estimate, entropy_fields, finite_or_none


def _of_entropy(name: str) -> Any:
    return property(attrgetter(f"entropy.{name}"), doc=f"The entropy's `{name}`.")


def _related(name: str) -> Any:
    return property(lambda self: self.related.get(name), doc="An Estimate; None if there is none.")


@public("entrosketch")
@dataclass(frozen=True)
class Answer:
    """The entropy of one key in one group; conditional, if there is a `given`."""

    key: str | None
    """The column's name, or the names of a joint key's. None for a sketch saved on its own."""
    entropy: Estimate
    perplexity: float
    """The effective number of values: how many equally likely ones have this entropy."""
    events: int | None
    """Records counted. A sketch saved on its own does not know this."""
    missing: int | None
    """Records left out, for lack of the key, its condition or its weight."""
    total: int | float
    """The net weight of the records counted."""
    given: str | None
    """The columns that the entropy is conditional on."""
    group: Mapping[str, str | None] | None
    """The text of each `by` column's value."""
    related: Mapping[str, Estimate]
    """What else the same sketches tell, by JSON field name."""
    delta: float | None
    """Of CompressedCounting: the related moment and entropies are of order 1 - delta."""
    undersampled: bool = False
    """Whether there are too few events for this to be near the entropy of their source."""
    orders: Mapping[float, Mapping[str, Estimate]] | None = None
    """For each order that was asked for: its "renyi", "tsallis" and "moment"."""

    low, high, unit = map(_of_entropy, ("low", "high", "unit"))
    exact, confidence = map(_of_entropy, ("exact", "confidence"))
    mutual_information = _related("mutual_information")
    key_entropy = _related("key_entropy")
    given_entropy = _related("given_entropy")
    joint_entropy = _related("joint_entropy")
    corrected_entropy = _related("corrected_entropy")
    corrected_mutual_information = _related("corrected_mutual_information")
    distinct, singletons, coverage = map(_related, ("distinct", "singletons", "coverage"))
    renyi, tsallis, moment = map(_related, ("renyi", "tsallis", "moment"))

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        fields: dict[str, Any] = {"key": self.key}
        if self.given is not None:
            fields["given"] = self.given
        if self.group is not None:
            fields["group"] = dict(self.group)
        fields |= entropy_fields(self.entropy)
        fields |= {"perplexity": self.perplexity, "events": self.events, "missing": self.missing}
        fields |= {"total": self.total, "undersampled": self.undersampled}
        if self.delta is not None:
            fields["delta"] = self.delta
        fields |= _intervals(self.related)
        if self.orders:
            fields["orders"] = [
                {"order": finite_or_none(order), **_intervals(found)}
                for order, found in self.orders.items()
            ]
        return fields


def _intervals(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    return {name: interval_fields(e.value, e.low, e.high) for name, e in estimates.items()}


def interval_fields(value: float, low: float, high: float) -> dict[str, float | None]:
    return {
        "value": finite_or_none(value),
        "low": finite_or_none(low),
        "high": finite_or_none(high),
    }
