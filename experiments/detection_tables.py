"""The tables of docs/detection.md, from the results that experiments.detection recorded."""

import json
from collections import Counter
from pathlib import Path

from benchmarks.harness import print_table
from experiments.backgrounds import GENERATED
from experiments.detectors import Panel

RESULTS = Path(__file__).parent / "results/detection.json"
GOAL_SHARE = 0.1

_DETECTORS = (*Panel.NAMES, "volume")


def _rate(counts, detector):
    return f"{counts.get(detector, 0) / counts['trials']:.0%}" if counts else ""


def _at_the_goal(backgrounds):
    attacks = dict.fromkeys(name for result in backgrounds.values() for name in result["detection"])
    rows = [
        [attack]
        + [
            _rate(result["detection"].get(attack, {}).get(str(GOAL_SHARE)), "watch")
            for result in backgrounds.values()
        ]
        for attack in attacks
    ]
    print_table(["attack", *backgrounds], rows)


def _by_share(title, results, shares):
    """Pooled over the attacks, and over the backgrounds given."""
    pooled = {share: Counter() for share in shares}
    for result in results:
        for by_share in result["detection"].values():
            for share in shares:
                pooled[share].update(by_share[str(share)])
    rows = [[name, *(_rate(pooled[share], name) for share in shares)] for name in _DETECTORS]
    print_table([title, *(f"{share:.0%}" for share in shares)], rows)


def _false_alarms(backgrounds):
    calm = {name: r["false alarms"] for name, r in backgrounds.items() if "false alarms" in r}
    rows = [
        [name, f"{counts['windows']:,}", *(counts[detector] for detector in _DETECTORS)]
        for name, counts in calm.items()
    ]
    print_table(["background", "windows", *_DETECTORS], rows)


def _untouched(runs):
    def described(episodes):
        return "; ".join(f"{e['kind']} at {e['time']}" for e in episodes) or "none"

    rows = [[run["file"], run["window"], run["judged"], described(run["episodes"])] for run in runs]
    print_table(["file", "window", "windows judged", "alarms"], rows)


def print_tables(record):
    backgrounds, shares = record["backgrounds"], record["parameters"]["shares"]
    _at_the_goal(backgrounds)
    groups = {"generated": GENERATED, "tls2.pcap by time": None, "access log": None}
    for title, names in groups.items():
        if results := [backgrounds[name] for name in names or [title] if name in backgrounds]:
            _by_share(title, results, shares)
    _false_alarms(backgrounds)
    _untouched(record["untouched"])


if __name__ == "__main__":
    print_tables(json.loads(RESULTS.read_text()))
