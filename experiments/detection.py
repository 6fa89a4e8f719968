"""Measures how often `watch` names generated attacks, and how often it rings with no cause.

    python -m experiments.detection

records experiments/results/detection.json, from which `experiments.detection_tables` prints the
tables of docs/evidence/detection.md. It takes about ten CPU minutes.
"""

import gzip
import json
import os
import pickle
import subprocess
import sys
import tempfile
import traceback
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from entrosketch.demo.generator import PCAP_HEADER, Site, pcap_records
from entrosketch.monitor import Episode, Monitor
from entrosketch.monitor.thresholds import LEARNING_WINDOWS
from entrosketch.sources.times import SECOND
from experiments import backgrounds
from experiments.attacks import botnets, is_from_few, network_attacks, web_attacks
from experiments.backgrounds import FEEDS, GENERATED, REAL, ROLES, WEB_LOGS

RESULTS = Path(__file__).parent / "results/detection.json"
FIRST_SEED = 2_000_000
"""The detector was tuned on seeds below this."""
SHARES, FEW_SOURCE_SHARES, TEN_TIMES = (0.02, 0.05, 0.2), (0.2, 0.5), 10 / 11
WEB_TIMES = 1, 20
"""The size of a request flood, as a multiple of the usual requests."""
THRESHOLD_MARGIN = 2
"""The baseline rings when a host gets so many times the most that any host had before."""
WINDOWS_ALLOWED, LEAST_LEARNT = 3, 10
FULL_WINDOW = 200
"""With fewer events in a window, a twentieth of it is under ten packets."""
_WORKERS = 2
# Only bots on fixed flows send more, and their records can simply be scaled up.
_MOST_PACKETS = 20_000
STARTS, FEWER_STARTS = 4, 2
CALM_RUN = 250
OTHER_WINDOWS, OTHER_WINDOWS_OF_LOGS = (1, 2, 5, 10, 30, 60), (10, 60, 300, 900, 3600)
"""In seconds. Users choose their own, and each length gathers other coincidences."""
GENERATED_RUNS = {"site": 1, "small site": 2, "IPv6 site": 1}


class Outcome(NamedTuple):
    named: bool
    right_vector: bool
    episode: Episode | None
    wrong: list[Episode]
    fresh_packets: np.ndarray | None
    """More of the same attack, to try the filter on."""
    by_threshold: bool


class HostThreshold:
    """The baseline: one limit for the packets that any host receives, with exact counts."""

    def __init__(self):
        self.windows = self.alarms = self._busiest = 0

    def show(self, events, seconds):
        """Returns the hosts that are over it. Everything is learnt, alarms too."""
        hosts, numbers = np.unique(events["dst_ip"], return_inverse=True)
        paces = seconds / np.maximum(events["milliseconds"] / 1000, seconds)
        packets = np.bincount(numbers, events["packets"] * paces)
        over = hosts[
            (packets > THRESHOLD_MARGIN * self._busiest) & (self.windows >= LEARNING_WINDOWS)
        ]
        self._busiest = max(self._busiest, packets.max(initial=0))
        self.windows, self.alarms = self.windows + 1, self.alarms + bool(len(over))
        return over


class Feed:
    """A monitor that sees a background, and whatever is laid over it, in one of the FEEDS."""

    def __init__(self, background, name, seed):
        self.background, self.name = background, name
        self.random = np.random.default_rng([seed, 1])
        self.tries_filters = name == "as recorded" and not background.is_log
        self.busiest = background.busiest()
        self._inside = background.inside() if name == "one way" else None
        self.threshold, self.over_threshold = HostThreshold(), []
        self.monitor = Monitor(
            list(ROLES.values()),
            **ROLES,
            window=f"{background.seconds}s",
            lateness="0s",
            seed=seed,
            history=0,
        )

    def seen(self, events):
        if self.name == "one way":
            return backgrounds.inbound(events, self._inside)
        if self.name == "NAT":
            return backgrounds.behind_nat(events, backgrounds.NAT)
        return backgrounds.sampled(events, self.random) if self.name == "sampled" else events

    def show(self, start, events):
        """Returns the episodes that began in this window."""
        if self.name in ("flow records", "NAT") and len(events):
            events = backgrounds.as_records(events, first_packet_flags=self.name == "NAT")
        events = events[np.argsort(events["time"], kind="stable")]
        if len(events):
            self.over_threshold = self.threshold.show(events, self.background.seconds)
        windows = backgrounds.show(self.monitor, events, headers=self.name != "three roles")
        windows += self.monitor.advance(start + self.background.seconds * SECOND)
        return [episode for window in windows for episode in window.started]

    def attack_events(self, attack, count, start):
        if self.background.is_log and count > _MOST_PACKETS:
            records = self.attack_events(attack, _MOST_PACKETS, start)
            for name in "packets", "bytes":
                records[name] = records[name] * count // _MOST_PACKETS
            return records
        rows = attack.rows(count)
        answers = attack.answer(rows)[: 0 if self.name == "one way" else None]
        sent, answers = map(backgrounds.as_events, (rows, answers))
        last = self.background.seconds * SECOND - 2
        sent["time"] = start + np.sort(self.random.integers(0, last, count))
        answers["time"] = sent["time"][np.linspace(0, count - 1, len(answers)).astype(int)] + 1
        if self.background.has_both_sides_in_a_row:
            return backgrounds.as_connections(sent, answers)
        if self.background.is_log:
            return backgrounds.as_records(sent)  # the router sees one direction
        if self.name == "sampled":
            # The answers that are kept are to other packets than those that are kept.
            others = backgrounds.as_events(attack.answer(attack.rows(count)))[: len(answers)]
            others["time"] = answers["time"][: len(others)]
            answers = others
        both = np.concatenate([sent, answers])
        return backgrounds.scaled(both) if self.name == "sampled" else both


def applies(background, feed):
    """A log of connections has both directions in each row, and is never sampled."""
    return feed in ("as recorded", "three roles") or not background.is_log


def false_alarms(background, feed_name, seed):
    """The number of windows that held any event, the episodes begun, and the baseline's alarms."""
    feed, windows = Feed(background, feed_name, seed), 0
    for start, events in background.windows():
        feed.show(start, events := feed.seen(events))
        windows += len(events) > 0
    return windows, feed.monitor.episodes, feed.threshold.alarms


def trials(background, feed_name, seed, starts, chosen=None):
    """For each attack and share, its outcome at each of several random moments."""
    feed, outcomes = Feed(background, feed_name, seed), defaultdict(list)
    windows = [(start, feed.seen(events)) for start, events in background.windows()]
    # A router's rows are weighed by their packets, and Zeek's count as connections.
    sizes = [len(events) for _, events in windows]
    packets = [
        (events["packets"] // backgrounds.RATE ** (feed_name == "sampled")).sum()
        for _, events in windows
    ]
    usual = np.mean(sizes)
    moments = feed.random.choice(np.arange(LEAST_LEARNT, len(windows) - WINDOWS_ALLOWED), starts)
    for number, window in enumerate(windows[: moments.max() + 1]):
        for again in range(np.count_nonzero(moments == number)):
            site = Site(seed + 1000 * number + again, ipv6=background.ipv6, clients=1)
            ahead = windows[number : number + WINDOWS_ALLOWED]
            for name, attack in network_attacks(site, *feed.busiest).items():
                for share in FEW_SOURCE_SHARES if is_from_few(name) else SHARES:
                    if chosen is None or chosen(name, share):
                        count = max(1, round(usual * share / (1 - share)))
                        outcomes[name, share].append(_aside(_trial, feed, ahead, attack, count))
            for name, attack in botnets(site, feed.busiest[0]).items():
                if chosen is None or chosen(name, TEN_TIMES):
                    count = round(10 * np.mean(packets[max(number - 20, 0) : number]))
                    outcomes[name, TEN_TIMES].append(_aside(_trial, feed, ahead, attack, count))
        feed.show(*window)
    return usual, outcomes


def _trial(feed, windows, attack, count):
    started, by_threshold = [], False
    for start, events in windows:
        added = feed.attack_events(attack, count, start)
        started += feed.show(start, np.concatenate([events, added]))
        by_threshold |= bool(np.isin(feed.over_threshold, added["dst_ip"]).any())
    new = {episode.id for episode in started}
    episodes = [episode for episode in feed.monitor.episodes if episode.id in new]
    right = next(filter(attack.is_named_by, episodes), None)
    # A real scan of the public server is no mistake.
    wrong = [e for e in episodes if not attack.is_named_by(e) and e.kind != "shift"]
    wrong = [e for e in wrong if not (e.kind == "scan" and feed.background.is_log)]
    fresh = attack.rows(1000) if right and right.filter and feed.tries_filters else None
    return Outcome(
        right is not None,
        bool(right and attack.vector in right.vectors),
        right,
        wrong,
        fresh,
        by_threshold,
    )


def matched(path, expression):
    """How many of a capture's packets tcpdump finds for a filter."""
    command = ["tcpdump", "--count", "-r", str(path), expression]
    return int(subprocess.run(command, capture_output=True, check=True).stdout.split()[0])


def _aside(function, *arguments):
    """Calls it in a forked copy of this process, so that the monitor need not learn again."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            with open(writer, "wb") as pipe:
                pickle.dump(function(*arguments), pipe)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        result = pipe.read()
    os.waitpid(child, 0)
    return pickle.loads(result)


def filter_shares(outcome, recording, folder):
    """By tcpdump: the shares matched of fresh attack packets, and of the victims' recorded ones."""
    attack, rules = folder / f"attack-{os.getpid()}.pcap", outcome.episode.filter
    attack.write_bytes(PCAP_HEADER + pcap_records(outcome.fresh_packets))
    theirs = matched(recording, " or ".join(f"dst net {t}" for t in outcome.episode.targets))
    harmed = matched(recording, rules.pcap) / theirs if theirs else None
    return matched(attack, rules.pcap) / len(outcome.fresh_packets), harmed


def access_log(name, seed, starts):
    windows, random = backgrounds.log_windows(name), np.random.default_rng(seed)
    seconds, usual = WEB_LOGS[name][1], np.mean(list(map(len, windows)))
    monitor = Monitor(
        windows[0].dtype.names, source="client", target="path", window=f"{seconds}s", lateness="0s"
    )

    def show(number, rows):
        monitor.update(rows, np.full(len(rows), seconds * number), time_unit="s")
        monitor.advance(seconds * (number + 1) * SECOND)

    def trial(first, attack, times):
        for number in range(first, first + WINDOWS_ALLOWED):
            show(number, np.concatenate([windows[number], attack.rows(round(usual * times))]))
        return any(map(attack.is_named_by, monitor.episodes))

    # Thin windows are learnt from together, so learning takes more of them.
    first = max(LEAST_LEARNT, len(windows) // 10)
    moments = random.choice(np.arange(first, len(windows) - WINDOWS_ALLOWED), starts, False)
    named, paths = defaultdict(Counter), np.concatenate(windows)["path"].tolist()
    for number, rows in enumerate(windows):
        if number in moments:
            for shape, attack in web_attacks(Site(seed + number, clients=1), paths).items():
                for times in WEB_TIMES:
                    named[shape][times] += _aside(trial, number, attack, times)
        show(number, rows)
    alarms = [episode.kind for episode in monitor.episodes]
    return {"log": name, "requests": usual, "trials": starts, "named": named, "alarms": alarms}


def plan(name, feed, events):
    """How many moments to attack at, and whether to try an attack at a share."""
    recorded, full = feed == FEEDS[0], events >= FULL_WINDOW
    starts = (
        (STARTS if recorded else FEWER_STARTS)
        if full and name in REAL
        else int(recorded or name == "site")
    )

    def chosen(attack, share):
        if share == TEN_TIMES or is_from_few(attack):
            return recorded or share == TEN_TIMES
        return share <= 0.05 if full else share >= 0.05

    return starts, chosen


def measure(name, feed, folder):
    """One background through one feed, as it is recorded."""
    is_real, seed = name in REAL, FIRST_SEED + len(name)
    runs = (
        [backgrounds.real(name)]
        if is_real
        else (backgrounds.generated(name, seed + n, CALM_RUN) for n in range(GENERATED_RUNS[name]))
    )
    windows, alarms, threshold_alarms = 0, [], 0
    for background in runs:
        if not applies(background, feed):
            return None
        count, episodes, rung = false_alarms(background, feed, seed)
        windows, threshold_alarms = windows + count, threshold_alarms + rung
        alarms += [[e.kind, e.severity, e.vector, e.target, e.source] for e in episodes]
    if not is_real:
        background = backgrounds.generated(name, seed, 2 * LEAST_LEARNT)
    usual = len(background.events) / len(background.windows())
    starts, chosen = plan(name, feed, usual)
    outcomes = trials(background, feed, seed, starts, chosen)[1] if starts else {}
    cells = []
    for (attack, share), found in outcomes.items():
        tried = [o for o in found if o.fresh_packets is not None and is_real and share == 0.05]
        cells.append(
            {
                "attack": attack,
                "share": share,
                "trials": len(found),
                "named": sum(o.named for o in found),
                "by_threshold": sum(o.by_threshold for o in found),
                "right_vector": sum(o.right_vector for o in found),
                "with_a_wrong_alarm": sum(bool(o.wrong) for o in found),
                "filters": [filter_shares(o, folder / f"{name}.pcap", folder) for o in tried],
            }
        )
    return {
        "background": name,
        "feed": feed,
        "events": usual,
        "windows": windows,
        "alarms": alarms,
        "threshold_alarms": threshold_alarms,
        "cells": cells,
    }


def in_other_windows(name):
    """A real background, untouched, in windows of every length but its own."""
    background, windows, alarms = backgrounds.real(name), 0, []
    for seconds in OTHER_WINDOWS_OF_LOGS if background.is_log else OTHER_WINDOWS:
        if seconds != background.seconds:
            cut = background._replace(seconds=seconds)
            count, episodes, _ = false_alarms(cut, FEEDS[0], FIRST_SEED + seconds)
            windows += count
            alarms += [[e.kind, e.severity, e.vector, e.target, e.source] for e in episodes]
    return {"background": name, "windows": windows, "alarms": alarms}


def main():
    records = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, (path, _) in REAL.items():
            stored = (backgrounds.DATA / path).read_bytes()
            (folder / f"{name}.pcap").write_bytes(
                gzip.decompress(stored) if path.endswith(".gz") else stored
            )
        with ProcessPoolExecutor(_WORKERS) as pool:
            runs = product((*REAL, *GENERATED), FEEDS, [folder])
            for record in pool.map(measure, *zip(*runs, strict=True)):
                records.append(record)
                print(len(records), "runs done", file=sys.stderr)
            others = list(pool.map(in_other_windows, REAL))
            logs = list(pool.map(access_log, WEB_LOGS, repeat(FIRST_SEED), repeat(STARTS)))
    results = {
        "runs": list(filter(None, records)),
        "other windows": others,
        "access logs": logs,
    }
    RESULTS.write_text(json.dumps(results, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
