"""What one window shows of one attack, whichever test found it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from entrosketch.common.records import chosen
from entrosketch.monitor import thresholds
from entrosketch.monitor.sampling.rows import Floats, Rows, Values, packets_of
from entrosketch.monitor.sampling.sample import Labels, Role
from entrosketch.monitor.traffic.feed import ASSUMED_SECONDS, Traffic
from entrosketch.monitor.traffic.forms import Form
from entrosketch.questions.index import numbered

FLOOD, SPREAD_FLOOD, SCAN, SHIFT, OUTAGE = "flood", "spread-flood", "scan", "shift", "outage"
FLOODS = FLOOD, SPREAD_FLOOD
_KEYS_COUNTED = 10


class Finding(NamedTuple):
    kind: str
    targets: tuple[str, ...]
    """The heaviest first."""
    source: str | None
    score: float
    rows: Rows
    weights: Floats
    """Of the rows, in the window's own measure."""
    labels: Labels
    direction: str | None = None

    def heaviest(self, role: Role) -> list[tuple[str, float]]:
        """The sources or the targets with most weight, and that weight."""
        values = Values.of(self.rows[role], self.weights * (self.rows[role] != 0))
        kept = values.weights[:_KEYS_COUNTED] > 0
        names = self.labels.of(chosen(self.rows, values.places[:_KEYS_COUNTED][kept]), role)
        return list(zip(names, values.weights.tolist(), strict=False))


class Size(NamedTuple):
    share: float
    packets_per_second: float | None
    bits_per_second: float | None
    sources: int | None
    major: bool


def size_of(finding: Finding, traffic: Traffic, usual: float) -> Size:
    """`usual` is all the packets of an average window, downloads apart."""
    rows, seconds = finding.rows, traffic.seconds
    packets = float(packets_of(rows).sum())
    rate = packets / (seconds or ASSUMED_SECONDS * traffic.windows)
    rate *= thresholds.PACKETS_A_REQUEST if rows["form"][0] == Form.WEB_REQUEST else 1
    dominant = packets / traffic.windows >= thresholds.TIMES_ALL_TRAFFIC * usual
    major = rate >= (thresholds.MAJOR_IF_DOMINANT if dominant else thresholds.MAJOR_RATE)
    if finding.kind == SHIFT:
        # A shift includes the whole window, so it is major only if all traffic has grown.
        return Size(1.0, None, None, None, dominant and rate >= thresholds.MAJOR_RATE)
    weight = float(finding.weights.sum())
    bits = 8 * float(np.multiply(rows["bytes"], rows["scale"], dtype=np.float64) @ rows["pace"])
    counted = packets if rows["marks"][0] else weight
    return Size(
        share=min(1.0, weight / (float(traffic.weights.sum()) or 1)),
        packets_per_second=counted / seconds if seconds else None,
        bits_per_second=bits / seconds if seconds and bits else None,
        sources=_sources(rows),
        major=major and (finding.kind != SCAN or rate >= thresholds.MAJOR_RATE),
    )


def _sources(rows: Rows) -> int:
    """How many there are behind a sample, by the first-order jackknife of Haas and Stokes."""
    seen = np.bincount(numbered(rows["source"])[0], rows["observed"] / rows["pace"])
    scale = max(float(packets_of(rows).sum() / rows["observed"].sum()), 1)
    once = float(np.count_nonzero(seen < 1.5) / seen.sum())
    return round(len(seen) / (1 - (1 - 1 / scale) * min(once, 1)))
