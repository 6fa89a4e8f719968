"""Runs the surge tests on a window, and has what they find named."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from entrosketch.common.records import chosen, joined
from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.findings import SCAN, Finding
from entrosketch.monitor.detection.surges import first_sight
from entrosketch.monitor.detection.surges.cusum import Count, Cusum, Scope, Surge, evidence_of
from entrosketch.monitor.detection.surges.outages import OutageTest
from entrosketch.monitor.detection.surges.peers import fan_in, fan_out
from entrosketch.monitor.detection.surges.victims import Namer
from entrosketch.monitor.detection.surges.volume import volumes
from entrosketch.monitor.sampling.rows import Mask, Rows, among, combined
from entrosketch.monitor.traffic.feed import Traffic

_CALM_WINDOWS_KEPT = 8


class Judgement(NamedTuple):
    findings: list[Finding]
    claimed: Mask
    """Their rows, and their victims' answers."""
    probes: Mask
    """Those of them that are of scans."""
    suspected: Mask
    """The claimed rows, and those that may yet be named as an attack."""
    unsure_of: str | None
    """A host whose traffic may be a flood that was under way from the start."""
    counts: list[Count]
    surges: list[Surge]


class SurgeTest:
    def __init__(self, sensitivity: float) -> None:
        self.cusum = Cusum(sensitivity)
        self.services = OutageTest()
        self._calm: deque[Traffic] = deque(maxlen=_CALM_WINDOWS_KEPT)
        self._suspects: deque[Rows] = deque(maxlen=thresholds.LASTING_WINDOWS - 1)

    @property
    def learning(self) -> bool:
        return self.cusum.windows < thresholds.LEARNING_WINDOWS

    def judge(
        self,
        traffic: Traffic,
        usual: float,
        growth: float,
        ongoing: list[Mask],
        fresh: bool,
        last: bool,
    ) -> Judgement:
        """`ongoing` are the rows of floods that are known to be under way."""
        namer = Namer(traffic, self._calm, self._suspects, self.services.outages(traffic, fresh))
        for rows in ongoing:
            one_host = (traffic.targets[rows] == traffic.targets[rows.argmax()]).all()
            (namer.flood if one_host else namer.carpet)(rows, thresholds.LASTING_EVIDENCE)
        rows = traffic.judged & ~namer.claimed
        counts = [*fan_in(traffic, rows), *volumes(traffic, rows, usual)]
        if self.learning:
            counts = [count._replace(allowed=np.inf) for count in counts]
        counts += fan_out(traffic, rows, self.learning)
        # A request flood on a whole site looks like even growth, so limits for web logs do not
        # grow.
        growth = 1 if traffic.web.any() else growth
        blatant = list(first_sight.blatant(traffic, rows)) if self.learning else []
        surges = self.cusum.surges([*counts, *blatant], growth, fresh)
        if sure := [surge for surge in surges if surge.sure]:
            namer.name(sure)
        unsure_of = None
        if self.learning:
            unsure_of = _at_first_sight(traffic, namer, last)
            surges += _lifted(traffic, counts, surges, namer.claimed)
        floods = [] if self.learning else [s for s in surges if s.count.scope != Scope.SCAN]
        suspected = namer.suspected(floods)
        return Judgement(
            namer.found, namer.claimed, namer.probes, suspected, unsure_of, counts, surges
        )

    def learn(self, traffic: Traffic, judgement: Judgement, seconds: float, pause: int) -> Mask:
        """Returns the rows whose sources are to stay strangers."""
        self.cusum.learn(judgement.counts, judgement.surges, seconds, pause)
        suspect, probes = judgement.claimed.copy(), judgement.probes.copy()
        for surge in judgement.surges if self.cusum.windows > thresholds.LEARNING_WINDOWS else ():
            marked = probes if surge.count.scope == Scope.SCAN else suspect
            marked |= surge.count.rows()
        # An uptime checker probes the same hosts again and again, so a scan's source is remembered
        # and stops being a stranger to them.
        suspect &= ~judgement.probes
        self._suspects.append(chosen(traffic.rows, suspect & judgement.suspected))
        if all(finding.kind == SCAN for finding in judgement.findings):
            traffic.leave_out(suspect | probes)
            self._calm.append(traffic)
        return suspect

    def ordinary(self, traffic: Traffic, claimed: Mask) -> Rows:
        """What is not part of any attack, in this window and in recent calm ones.

        An attack that builds up was in those already, so its sources' like traffic is left out.
        """
        attacks = combined(traffic.pairs, traffic.services)[claimed]
        parts = [(traffic, ~claimed), *((calm, calm.ordinary) for calm in self._calm)]
        return joined(
            [
                chosen(t.rows, rows & ~among(combined(t.pairs, t.services), attacks))
                for t, rows in parts
            ]
        )

    def recent(self, finding: Finding) -> Rows:
        """A weak attack is described from the windows in which it was suspected too."""
        own = finding.rows
        alike = (
            chosen(r, among(r["target"], own["target"]) & among(r["form"], own["form"]))
            for r in self._suspects
        )
        return own if finding.kind == SCAN else joined([own, *alike])


def _at_first_sight(traffic: Traffic, namer: Namer, last: bool) -> str | None:
    """Names the flood of an input that holds little else, or returns the host if it cannot tell."""
    rows, spoofed = first_sight.alone(traffic, traffic.judged & ~namer.claimed)
    if not rows.any():
        return None
    if not (spoofed or last):
        return traffic.name(rows, "target")
    namer.flood(rows, max(evidence_of(float(traffic.observed @ rows), 1), 0))
    return None


def _lifted(
    traffic: Traffic, counts: list[Count], surges: list[Surge], attack: Mask
) -> list[Surge]:
    """The counts that are mostly of an attack, and must not be learnt though they had no limit."""
    over = {surge.count.key for surge in surges}
    others = (count for count in counts if count.key not in over) if attack.any() else ()
    excess = traffic.packets * np.where(attack, 1, -1)
    return [Surge(count, 0, 0, sure=True) for count in others if excess @ count.rows() > 0]
