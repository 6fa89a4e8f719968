"""Prints the tables of the page on detection from the record that `experiments.detection` made."""

import json
from collections import Counter

from benchmarks.harness import print_table
from experiments.attacks import is_from_few
from experiments.backgrounds import FEEDS, GENERATED, REAL
from experiments.detection import FEW_SOURCE_SHARES, FULL_WINDOW, RESULTS, SHARES, TEN_TIMES


def _rate(runs, share, wanted=lambda name: not is_from_few(name), count="named"):
    cells = [c for run in runs for c in run["cells"] if c["share"] == share and wanted(c["attack"])]
    trials = sum(cell["trials"] for cell in cells)
    return f"{sum(cell[count] for cell in cells) / trials:.0%}" if trials else ""


def _alarms(runs):
    alarms = (alarm for run in runs for alarm in run["alarms"])
    kinds = Counter(f"{'major ' * (severity == 'major')}{kind}" for kind, severity, *_ in alarms)
    return ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "0" * bool(runs)


def main():
    record = json.loads(RESULTS.read_text())

    def runs(names, feed=FEEDS[0]):
        return [run for run in record["runs"] if run["background"] in names and run["feed"] == feed]

    def named(some, count="named"):
        few = (_rate(some, share, is_from_few, count) for share in FEW_SOURCE_SHARES)
        return [*(_rate(some, share, count=count) for share in (*SHARES, TEN_TIMES)), *few]

    names, others = [*REAL, *GENERATED], {r["background"]: [r] for r in record["other windows"]}
    rows = [
        [
            name,
            f"{run['windows']:,}",
            _alarms([run]),
            run["threshold_alarms"],
            _alarms(others.get(name, [])),
            _alarms([other for feed in FEEDS[1:] for other in runs([name], feed)]),
        ]
        for name in names
        for run in runs([name])
    ]
    print_table(
        ["background", "windows", "episodes", "baseline", "other windows", "other feeds"], rows
    )

    full = [run for run in runs(REAL) if run["events"] >= FULL_WINDOW]
    header = ["2%", "5%", "20%", "bots", "few, 20%", "few, 50%"]
    rows = [[run["background"], f"{run['events']:,.0f}", *named([run])] for run in runs(names)]
    rows += [["real, 200 events or more", "", *named(full)]]
    rows += [["the baseline on those", "", *named(full, "by_threshold")]]
    print_table(["background", "events a window", *header], rows)
    rows = [[feed, *(named(runs(REAL, feed))[i] for i in (0, 1, 3))] for feed in FEEDS[1:]]
    print_table(["feed", "2%", "5%", "bots"], rows)

    cells = [cell for run in runs(REAL) for cell in run["cells"]]
    counts = "trials", "named", "right_vector", "with_a_wrong_alarm"
    print({name: sum(cell[name] for cell in cells) for name in counts})
    missed = Counter()
    for cell in (cell for run in full for cell in run["cells"] if cell["share"] == SHARES[1]):
        missed[cell["attack"]] += cell["trials"] - cell["named"]
    print("missed at 5%:", dict(+missed))
    tried = [shares for cell in cells for shares in cell["filters"]]
    harmed = [harm for _, harm in tried if harm is not None]
    print(f"{sum(share >= 0.9 for share, _ in tried)} of {len(tried)} filters match 90%,", end=" ")
    print(f"and {sum(harm <= 0.05 for harm in harmed)} of {len(harmed)} spare the victim\n")

    def web(log, times):
        found = [named[times] for named in log["named"].values()]
        return f"{sum(found)} of {len(found) * log['trials']}"

    rows = [
        [log["log"], f"{log['requests']:.0f}", len(log["alarms"]), web(log, "1"), web(log, "20")]
        for log in record["access logs"]
    ]
    print_table(["log", "requests a window", "episodes, untouched", "doubled", "20 times"], rows)


if __name__ == "__main__":
    main()
