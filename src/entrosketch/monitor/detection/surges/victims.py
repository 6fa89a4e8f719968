"""From the counts that have surged to attacks, each with its victim and its own rows.

One attack lifts many counts. The narrowest explanation claims its rows first, and a wider count
names something more only if most of its excess is still unexplained.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from os.path import commonprefix
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.records import chosen, joined
from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.findings import FLOOD, OUTAGE, SCAN, SPREAD_FLOOD, Finding
from entrosketch.monitor.detection.surges.cusum import Scope, Surge, evidence_of
from entrosketch.monitor.detection.surges.outages import Outage
from entrosketch.monitor.sampling.addresses import (
    Network,
    covering,
    holds,
    is_ipv4,
    network_numbers,
    prefixes,
    within,
)
from entrosketch.monitor.sampling.rows import Mask, Rows, Values, among, combined
from entrosketch.monitor.traffic.feed import Traffic
from entrosketch.questions.index import numbered

WHOLE_SITE = "/*"
# These bound an episode's size, and the work for one window.
_MOST_PREFIXES, _MOST_NETWORKS, _MOST_SURGES = 64, 512, 64


class Namer:
    """Names one window's attacks.

    `calm` holds recent windows without their suspects, and `suspects` the last few windows' own.
    """

    def __init__(
        self,
        traffic: Traffic,
        calm: Sequence[Traffic],
        suspects: Sequence[Rows],
        outages: list[Outage],
    ) -> None:
        self._traffic, self._calm, self._suspects = traffic, calm, suspects
        self.found: list[Finding] = []
        self.claimed: Mask = np.zeros(len(traffic.rows), np.bool_)
        """The rows of what has been found, and its victims' answers."""
        self.probes = self.claimed.copy()
        """Those of them that are of scans."""
        self._outages = outages
        for outage in outages:
            if outage.whole:
                self._claim(OUTAGE, (traffic.name(outage.rows, "target"),), *outage[:2])

    def flood(self, rows: Mask, evidence: float) -> None:
        """On the one host that these rows go to."""
        t = self._traffic
        at_host = (t.targets == t.targets[rows.argmax()]) & t.judged & ~self.claimed
        rows, victim = self._grown(rows, at_host), (t.name(rows, "target"),)
        is_outage = any(2 * (t.packets @ (rows & o.rows)) > t.packets @ rows for o in self._outages)
        self._claim(OUTAGE if is_outage else FLOOD, victim, rows, evidence)

    def name(self, surges: Sequence[Surge]) -> None:
        pairs = _with_rows(surges)
        scans = [pair for pair in pairs if pair[0].count.scope == Scope.SCAN]
        rest = [pair for pair in pairs if pair[0].count.scope != Scope.SCAN]
        for surge, rows in scans:
            if self._is_unexplained(surge, rows, self.claimed) and self._is_sweep(rows, scans):
                self._scan(rows & ~self.claimed, surge.evidence)
        # A surge of probes that is no sweep is named as a flood, as a stronger one would be.
        left, evidence = self._unexplained(rest + scans)
        t = self._traffic
        narrow = [rows for surge, rows in rest if surge.count.scope <= Scope.HOST]
        suspected = {t.targets[rows.argmax()] for rows in narrow}
        whole_site = t.web.any() and len(narrow) < len(rest)
        left = t.judged & ~self.claimed if whole_site else left
        hosts = Values.of(t.targets[left], t.packets[left])
        examples = np.flatnonzero(left)[hosts.places]
        for example, packets in zip(examples[:_MOST_SURGES], hosts.weights, strict=False):
            rows = left & (t.targets == t.targets[example]) & ~self.claimed
            many = len(suspected) > thresholds.MOST_VICTIMS
            around = left & (many | (t.networks == t.networks[example]))
            stands_out = packets * thresholds.MOST_VICTIMS >= t.packets @ around
            stands_out &= not whole_site
            is_most = 2 * packets > t.packets @ left
            if rows.any() and (is_most or (stands_out and t.targets[example] in suspected)):
                self.flood(rows, max(s.evidence for s, theirs in pairs if (theirs & rows).any()))
        left, evidence = self._unexplained(rest + scans)
        if left.any():
            self.carpet(left, evidence)

    def suspected(self, surges: Sequence[Surge]) -> Mask:
        """The rows that these would claim. An attack lifts wide counts too, full of bystanders."""
        return self.claimed | self._unexplained(_with_rows(surges))[0]

    def _unexplained(self, surges: Sequence[tuple[Surge, Mask]]) -> tuple[Mask, float]:
        """The rows of the surges that nothing narrower explains, and their strongest evidence."""
        covered, lifted, evidence = self.claimed.copy(), self.claimed.copy(), 0.0
        for surge, rows in surges:
            # The count for everywhere holds all hosts' rows, so any narrower surge may have lifted
            # it.
            everywhere = surge.count.scope == Scope.EVERYWHERE
            if self._is_unexplained(surge, rows, lifted if everywhere else covered):
                covered |= rows
                evidence = max(evidence, surge.evidence)
            lifted |= rows
        return covered & ~self.claimed, evidence

    def _is_unexplained(self, surge: Surge, rows: Mask, covered: Mask) -> bool:
        # By packets for a surge of volume, and by events or pairs of hosts for one of strangers.
        t, excess = self._traffic, max(1 - surge.limit / surge.count.amount, 0)
        shares = [(w @ (rows & covered)) / (w @ rows) for w in (t.packets, t.events)]
        if shares[0]:
            shares.append(covered[rows][numbered(t.pairs[rows])[1]].mean())
        return bool(max(shares) <= excess / 2)

    def _is_sweep(self, rows: Mask, scans: Sequence[tuple[Surge, Mask]]) -> bool:
        """As against one source's part in a flood. A scanner tries each port a few times only."""
        t = self._traffic
        probes = len(numbered(combined(t.targets[rows], t.rows["dst_port"][rows]))[1])
        place = t.wide_networks[rows.argmax()]
        firsts = [theirs.argmax() for _, theirs in scans]
        rivals = {t.sources[first] for first in firsts if t.wide_networks[first] == place}
        repeats = t.observed @ rows > thresholds.RETRIES * probes
        return not repeats and len(rivals) < thresholds.RIVAL_SCANNERS

    def _scan(self, rows: Mask, evidence: float) -> None:
        t, first = self._traffic, rows.argmax()
        targets: tuple[str, ...] = ()
        if t.web[first]:
            start = commonprefix(t.labels.of(chosen(t.rows, rows), "target"))  # noqa: RUF071
            targets = (start[: start.rfind("/") + 1] + "*",)
        elif (t.targets[rows] == t.targets[first]).all():
            targets = (t.name(rows, "target"),)
        elif (
            len(np.unique(t.wide_networks[rows])) <= thresholds.MOST_VICTIMS
            and _same_family(own := chosen(t.rows, rows), own).all()
        ):
            found = _attacked_prefixes(own)
            few = len(found) <= thresholds.MOST_VICTIMS
            targets = tuple(map(str, found if few else [covering(t.networks[rows], 1)]))
        self._claim(SCAN, targets, rows, evidence, t.name(rows, "source"))

    def carpet(self, rows: Mask, evidence: float) -> None:
        """On whatever these rows go to: a web site, some prefixes, or after all one host."""
        t = self._traffic
        if t.web[rows].any():
            rows = t.judged & ~self.claimed
            self._claim(FLOOD, (WHOLE_SITE,), self._grown(rows, rows), evidence)
            return
        hosts = Values.of(t.targets[rows], t.packets[rows])
        example = np.flatnonzero(rows)[hosts.places[0]]
        if len(hosts.places) <= thresholds.MOST_VICTIMS or not t.networks[example]:
            self.flood(rows & (t.targets == t.targets[example]), evidence)
            return
        addresses = t.rows["target_address"]
        family = (t.networks != 0) & (is_ipv4(addresses) == is_ipv4(addresses[example, None]))
        rows = self._grown(rows & family, rows & family)
        own = chosen(t.rows, rows)
        alike = (
            chosen(r, among(r["form"], own["form"]) & _same_family(r, own)) for r in self._suspects
        )
        found = _attacked_prefixes(joined([own, *alike]))
        inside = rows & within(addresses, found)
        self._claim(
            SPREAD_FLOOD, tuple(map(str, found)), inside if inside.any() else rows, evidence
        )

    def _grown(self, rows: Mask, around: Mask) -> Mask:
        """`rows`, without the victims' own traffic, and with any other vector from `around`."""
        t = self._traffic
        # A few stray packets of another form are no vector, unless the same sources sent them.
        others = self._have_grown(around, lambda traffic: traffic.forms) & t.unanswered
        for form, count in enumerate(np.bincount(t.forms[others], t.observed[others]).tolist()):
            if count and evidence_of(count, 1) < thresholds.LASTING_EVIDENCE:
                others &= (t.forms != form) | among(t.sources, t.sources[rows])
        kept = (rows | others) & self._have_grown(around, lambda traffic: traffic.services)
        # An attack that is just like the victim's own traffic cannot be parted from it.
        parted = thresholds.GROWN * (t.packets @ (kept & rows)) > t.packets @ rows
        return kept if parted else rows

    def _have_grown(self, rows: Mask, kinds: Callable[[Traffic], NDArray[Any]]) -> Mask:
        """Those of the rows of whose kind their target gets far more than in calm windows."""
        t = self._traffic
        targets = t.targets[rows]
        targets = targets[numbered(targets)[1]]
        parts = [(t, rows), *((c, c.judged & among(c.targets, targets)) for c in self._calm)]
        keys = [combined(combined(w.targets[r], kinds(w)[r]), w.unanswered[r]) for w, r in parts]
        usual = -thresholds.GROWN / (sum(calm.windows for calm in self._calm) or 1)
        amounts = [w.packets[r] * (1 / t.windows if w is t else usual) for w, r in parts]
        numbers = numbered(np.concatenate(keys))[0]
        grown = np.zeros_like(rows)
        grown[rows] = np.bincount(numbers, np.concatenate(amounts))[numbers[: len(keys[0])]] > 0
        return grown

    def _claim(
        self,
        kind: str,
        targets: tuple[str, ...],
        rows: Mask,
        evidence: float,
        source: str | None = None,
    ) -> None:
        t = self._traffic
        answers = among(combined(t.targets, t.sources), t.pairs[rows])
        # A sample seldom holds both a packet and its answer.
        if kind == SCAN:
            answers |= (t.targets == t.sources[rows.argmax()]) & t.replies & t.unanswered
        elif kind == FLOOD:
            answers |= among(t.sources, t.targets[rows]) & t.strangers & t.replies
        self.claimed |= rows | answers
        self.probes |= (rows | answers) & (kind == SCAN)
        # Twice the logarithm of a likelihood ratio is a squared number of standard deviations.
        score = math.sqrt(2 * evidence)
        own = chosen(t.rows, rows)
        self.found.append(Finding(kind, targets, source, score, own, t.weights[rows], t.labels))


def _with_rows(surges: Sequence[Surge]) -> list[tuple[Surge, Mask]]:
    """The strongest of them, the narrowest first."""
    strongest = sorted(surges, key=lambda surge: -surge.evidence)[:_MOST_SURGES]
    return [(s, s.count.rows()) for s in sorted(strongest, key=lambda surge: surge.count.scope)]


def _same_family(rows: Rows, like: Rows) -> Mask:
    found: Mask = is_ipv4(rows["target_address"]) == is_ipv4(like["target_address"][:1])
    return found


def _attacked_prefixes(rows: Rows) -> list[Network]:
    """The networks that hold a fair part of these rows, the worst hit first."""
    networks = network_numbers(rows["target_address"])[0]
    pairs = numbered(combined(rows["source"], rows["target"]))[1]
    numbers, hits = np.unique(networks[pairs], return_counts=True)
    # Ordinary failures are scattered singly, and an attack's networks get about equal shares.
    kept = np.flatnonzero(hits * thresholds.GROWN >= np.median(np.repeat(hits, hits)))
    heaviest = np.sort(kept[np.argsort(-hits[kept], kind="stable")[:_MOST_NETWORKS]])
    found = prefixes(numbers[heaviest], hits[heaviest])
    sizes = [hits[holds(prefix, numbers)].max() for prefix in found]
    return [found[i] for i in np.argsort(np.negative(sizes), kind="stable")[:_MOST_PREFIXES]]
