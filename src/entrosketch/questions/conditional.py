"""Conditional entropy and mutual information, from the entropies of a key, a condition and both."""

import math

import numpy as np

from entrosketch.questions.bank import Floats
from entrosketch.questions.measuring import CORRECTED, ENTROPY, Estimates, Field, Flags, Measured

SHARED = Field("mutual_information")

# Chance inflates a mutual information if it makes up a tenth of it. Under a hundredth of the most
# that the two could share, the value reads as none either way.
_INFLATED_SHARE, _NEGLIGIBLE_SHARE = 0.1, 0.01


def conditional(terms: list[Measured], by_label: Estimates) -> dict[Field, Estimates]:
    """H(key | given), and the estimates that come with it.

    `by_label` is a closer estimate of the mutual information, where it is not NaN.
    """
    key, given, both = (term.estimates[ENTROPY] for term in terms)
    left, shared = _left_and_shared(key, given, both)
    if (known := ~np.isnan(by_label.value)).any():
        shared = _chosen(known, by_label, shared)
        left = _chosen(known, _signed_sum([key], shared, ceiling=key.high), left)
        both = _chosen(known, _signed_sum([key, given], shared, ceiling=np.inf), both)
    found = {ENTROPY: left, SHARED: shared, Field("key_entropy"): key}
    found |= {Field("given_entropy"): given, Field("joint_entropy"): both}
    if CORRECTED in terms[0].estimates:
        left, shared = _left_and_shared(*(term.estimates[CORRECTED] for term in terms))
        found |= {CORRECTED: left, Field("corrected_mutual_information"): shared}
    return found


def inflated(terms: list[Measured], shared: Estimates, base: float) -> Flags:
    """Whether unrelated columns of so many values would seem to share a good part of this.

    They share about (values - 1)(conditions - 1) / (2 · events) nats, of which pairs that never
    occur have no part. A rare label's information is small enough for that to matter long before
    any of the three entropies is undersampled.
    """
    key, given, both = terms
    pairs = np.minimum((key.distinct - 1).clip(0) * (given.distinct - 1).clip(0), both.distinct)
    chance = pairs / (2 * key.totals.clip(1) * math.log(base))
    most = np.minimum(key.estimates[ENTROPY].value, given.estimates[ENTROPY].value)
    return np.asarray(chance > np.maximum(_INFLATED_SHARE * shared.value, _NEGLIGIBLE_SHARE * most))


def _chosen(where: Flags, these: Estimates, others: Estimates) -> Estimates:
    return Estimates._make(np.where(where, *parts) for parts in zip(these, others, strict=True))


def _left_and_shared(
    key: Estimates, given: Estimates, both: Estimates
) -> tuple[Estimates, Estimates]:
    left = _signed_sum([both], given, ceiling=key.high)
    return left, _signed_sum([key, given], both, ceiling=np.minimum(key.high, given.high))


def _signed_sum(plus: list[Estimates], minus: Estimates, ceiling: Floats | float) -> Estimates:
    """The terms' errors are independent or tend to cancel, so their reaches add as squares."""
    value = np.add.reduce([term.value for term in plus]) - minus.value
    down = np.hypot.reduce([*(t.value - t.low for t in plus), minus.high - minus.value])
    up = np.hypot.reduce([*(t.high - t.value for t in plus), minus.value - minus.low])
    value, low, high = (np.clip(x, 0.0, ceiling) for x in (value, value - down, value + up))
    return Estimates(value, low, high, np.all([term.exact for term in (*plus, minus)], axis=0))
