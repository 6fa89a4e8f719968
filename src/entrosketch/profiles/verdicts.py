"""Whether one column in one group drifted, from everything that was found of it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from entrosketch.profiles import checks
from entrosketch.profiles.aligning import in_seconds, without_rounding
from entrosketch.profiles.checks import FEW_VALUES, MISSING, STRICT_CHECKS, Novelty, Profiles
from entrosketch.profiles.contents import NUMBER, TEXT, Contents, Measures
from entrosketch.profiles.ordering import (
    CANNOT_TELL,
    MOVED_ON,
    ROUNDING,
    DriftFinding,
    Limits,
    Ordered,
    gaps_of,
)
from entrosketch.profiles.wording import percent
from entrosketch.sketches.chance import chance_reach
from entrosketch.sketches.divergence import Flags, Gaps
from entrosketch.sketches.histogram import EXACT, Histogram

VALUES, PADDING = "values", "padding"

# In nats: 0.9 bits. If chance can reach it, even wholly different values could go unseen.
_NEARLY_ALL_CHANCE = 0.9 * math.log(2)
# Only two copies of the same rows differ by as little as this part of chance.
_OF_CHANCE = 0.1
# A bucket with more of the rows could hide a real change.
_FINE = 0.05
# With fewer rows, it is no surprise that values do not repeat.
_FEWEST_ROWS = 5


class Evidence(NamedTuple):
    profiles: Profiles
    contents: tuple[Contents | None, Contents | None]
    measures: tuple[Measures | None, Measures | None]
    values_drift: bool
    values_blind: bool
    missing_drifts: bool
    missing_moved: bool
    """Whether the missing share moved by more than chance, even if by less than the threshold."""
    novelty: Novelty | None


class DriftVerdict(NamedTuple):
    reasons: list[str]
    findings: list[DriftFinding]
    unknown: bool
    order: Gaps | None
    order_drifts: bool


def is_blind(gaps: Gaps, limits: Limits) -> Flags:
    """Whether chance hides even the largest change. Two copies of one table hide nothing."""
    sizes = gaps.first.clip(1), gaps.second.clip(1)
    most = np.nan_to_num(gaps.chance + chance_reach(gaps.chance, *sizes, limits.risk))
    return np.asarray((most > _NEARLY_ALL_CHANCE) & (gaps.value > limits.threshold * math.log(2)))


def judge(evidence: Evidence, limits: Limits, strict: bool) -> DriftVerdict:
    evidence, rounded = _allowing_for_rounding(evidence, limits)
    ordered = _ordered(evidence)
    # The lengths of a few words tell nothing that the words do not.
    words = all(
        p.type == TEXT and p.distinct and p.distinct.value <= FEW_VALUES for p in evidence.profiles
    )
    findings = list(ordered.findings(limits)) if ordered and not words else []
    is_time = ordered is not None and ordered.is_time
    if findings and not is_time and checks.is_counter(evidence.profiles):
        findings = [DriftFinding(CANNOT_TELL, f"it numbers the rows: {findings[0].text}")]
    by_order = [check for check, _ in findings if check not in (MOVED_ON, CANNOT_TELL)]
    values_drift = (evidence.values_drift and not is_time) or _misfits_drift(evidence, limits)
    # The histogram sees the same change as the values do, so it is given as a reason only if they
    # show no drift.
    reasons = [VALUES] if values_drift else [*by_order]
    reasons += [MISSING] * evidence.missing_drifts
    if padding := _padding(evidence, limits._replace(threshold=0)):
        findings.append(padding)
        # A text file may have lost the spaces that the other side has.
        typed = all(side and side.declared for side in evidence.contents)
        reasons = reasons or [PADDING] * bool(typed and _padding(evidence, limits))
    if ordered and not (reasons or words):
        findings += ordered.strays(limits.risk)
    findings += [DriftFinding(ROUNDING, "values differ only in their last digits")] * rounded
    findings += _strict_findings(evidence, limits.risk, is_time)
    if strict:
        reasons += [
            check for check, _ in findings if check in STRICT_CHECKS and check not in reasons
        ]
    if not reasons and not any(check == CANNOT_TELL for check, _ in findings):
        findings += _blindness(evidence, ordered, limits)
    unknown = not reasons and any(check == CANNOT_TELL for check, _ in findings)
    return DriftVerdict(
        reasons, findings, unknown, ordered.gaps if ordered else None, bool(by_order)
    )


def _allowing_for_rounding(evidence: Evidence, limits: Limits) -> tuple[Evidence, bool]:
    """Formats keep different numbers of digits, which is no change in the table."""
    one, other = evidence.measures
    if not (one and other and (one.fractional or other.fractional)):
        return evidence, False
    if not (evidence.values_drift or evidence.novelty) or one.misfits != other.misfits:
        return evidence, False
    numbers = all(each and each.kind == NUMBER for each in evidence.contents)
    if not numbers or (found := without_rounding(one.histogram, other.histogram)) is None:
        return evidence, False
    values, first, second = found
    gaps = gaps_of(first, second)
    if one.histogram.precision == other.histogram.precision == EXACT:
        same = not gaps.drifts(*limits)[0]
        one, other = (
            m._replace(histogram=Histogram.of(values, w))
            for m, w in ((one, first), (other, second))
        )
    else:  # buckets hide more than rounding, so only a copy of the same rows can be recognised
        distinct = [side.distinct.value if side.distinct else 0 for side in evidence.profiles]
        same = gaps.value[0] <= _OF_CHANCE * gaps.chance[0] and min(distinct) > 0.9 * max(distinct)
        same &= first[values != 0].max(initial=0) < _FINE * first.sum()
    if not same:
        return evidence, False
    novelty = evidence.novelty if second[first == 0].any() else None
    return evidence._replace(measures=(one, other), values_drift=False, novelty=novelty), True


def _ordered(evidence: Evidence) -> Ordered | None:
    (before, after), (one, other) = evidence.contents, evidence.measures
    if not (before and before.kind and after and after.kind and one and other):
        return None
    if not (one.histogram.total > 0 and other.histogram.total > 0):
        return None
    kinds = before.kind, after.kind
    if before.is_time and after.kind == NUMBER:
        other, kinds = in_seconds(other, one), (before.kind, before.kind)
    elif after.is_time and before.kind == NUMBER:
        one, kinds = in_seconds(one, other), (after.kind, after.kind)
    alike = kinds[0] == kinds[1] or (before.is_time and after.is_time)
    if not (alike and one and other):
        return None
    return Ordered(evidence.profiles[0].key or "", kinds, (one, other))


def _misfits_drift(evidence: Evidence, limits: Limits) -> bool:
    """New times and numbers are expected, but not new values that are neither."""
    first, second = evidence.measures
    if not (first and second and (first.misfits or second.misfits)):
        return False
    one, other = first.misfits, second.misfits
    before, after = evidence.profiles
    return limits.share_moved((one, other), (before.total, after.total))


def _padding(evidence: Evidence, limits: Limits) -> DriftFinding | None:
    (one, other), (before, after) = evidence.measures, evidence.profiles
    if not (one and other and (one.padded or other.padded) and before.total and after.total):
        return None
    if not limits.share_moved((one.padded, other.padded), (before.total, after.total)):
        return None
    shares = f"{percent(one.padded / before.total)} → {percent(other.padded / after.total)}"
    return DriftFinding(PADDING, f"values with spaces around them: {shares}")


def _strict_findings(evidence: Evidence, risk: float, is_time: bool) -> Iterator[DriftFinding]:
    profiles, (before, after) = evidence.profiles, evidence.contents
    one, other = (side.missing_share or 0 for side in profiles)
    if evidence.missing_moved and other > one:
        yield checks.more_missing(profiles)
    if not all(side.total for side in profiles):
        return
    if before and after:
        yield from checks.changed_type(profiles, (before, after), evidence.measures, risk)
    if not is_time:
        if evidence.novelty:
            yield from checks.new_values(profiles, evidence.novelty, risk)
        yield from checks.lost_uniqueness(profiles, risk)


def _blindness(
    evidence: Evidence, ordered: Ordered | None, limits: Limits
) -> Iterator[DriftFinding]:
    if not evidence.values_blind:
        return
    rows = min(side.total for side in evidence.profiles)
    if rows < _FEWEST_ROWS or (ordered and is_blind(ordered.gaps, limits)[0]):
        yield DriftFinding(CANNOT_TELL, "too few rows")
    elif ordered is None:
        yield DriftFinding(
            CANNOT_TELL, "values hardly repeat, and there are no histograms to compare"
        )
    elif evidence.profiles[0].type == TEXT:
        yield DriftFinding(CANNOT_TELL, "values hardly repeat, so only their lengths were compared")
    elif ordered.is_coarse:
        yield DriftFinding(CANNOT_TELL, "most values lie too close together for the histogram")
