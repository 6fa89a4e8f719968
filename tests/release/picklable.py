"""One object of each public kind that pickles, built from fixed, generated input.

`python -m tests.release.picklable FOLDER` writes their pickles, and what each holds. Those in
tests/golden/pickles-VERSION were written this way by that release, and are never written again.
"""

import dataclasses
import hashlib
import json
import pickle
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np

import entrosketch
from entrosketch import CompressedCounting, EntropySketch, SpectrumSketch, Summary, summarize
from entrosketch.monitor import Monitor
from entrosketch.spikes import spike_entropy

ERRORS = [
    "CorruptSketchError",
    "EntrosketchError",
    "IncompatibleSketchError",
    "InputError",
    "NegativeWeightError",
    "WeightOverflowError",
]


def filled(sketch, keys, weights=None):
    sketch.update(keys, weights)
    return sketch


def sketches():
    return {
        "entropy-sketch-table": filled(EntropySketch(64, 3), ["a", "b", "a", None]),
        "entropy-sketch-cells": filled(EntropySketch(64, 3), range(500), 0.5),
        "compressed-counting": filled(CompressedCounting(k=16, delta=0.25, seed=3), range(50)),
        "spectrum-sketch": filled(SpectrumSketch(64, 3), range(500)),
    }


def summaries():
    rows = (f"{n % 37 or ''},{n % 5},{'xy'[n % 2] if n % 7 else ''},{n % 3}\n" for n in range(300))
    small = EntropySketch(64, 3)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "visits.csv")
        path.write_text("user,page,site,count\n" + "".join(rows) + "1,2,x,many\n")
        found = {
            "summary": summarize(path, sketch=small),
            "summary-grouped": summarize(
                path, "user", given="page", by="site", weight="count", sketch=small, skip_bad=True
            ),
            "summary-exact": summarize(path, "user", by="site", exact=True),
            "summary-projections": summarize(path, "user", sketch=CompressedCounting(k=16)),
        }
    found["summary-bare"] = Summary.from_bytes(filled(small.copy(), range(9)).to_bytes())
    for summary in found.values():
        summary.warnings[:] = ["a warning"]  # the real ones name the temporary folder
    return found | {"answer": next(found["summary-grouped"].answers())}


def watched():
    rows = [(n % 50, n % 7) for n in range(4000)] + [(1000 + n, 9) for n in range(400)]
    table = dict(zip(("src", "dst"), np.array(rows).T, strict=True))
    monitor = Monitor(["src", "dst"], source="src", target="dst", window="200events", cells=64)
    window = monitor.update(table)[-1]
    return {"window": window, "episode": window.alarm, "baseline": window.baseline["src"]}


def attacked():
    """An episode that is named from header fields, and so has a signature and a filter."""
    count = 2000
    packets = {
        "src_ip": [f"198.51.{n % 60}.{n % 7}" for n in range(count)],
        "dst_ip": ["192.0.2.7"] * count,
        "protocol": ["udp"] * count,
        "src_port": [123] * count,
        "dst_port": [1024 + n * 31 for n in range(count)],
        "size": [468] * count,
    }
    monitor = Monitor("src_ip", source="src_ip", target="dst_ip", port="dst_port", cells=64)
    monitor.update(packets, [1767268800 + n / 4000 for n in range(count)])
    (window,) = monitor.flush()
    attack = window.alarm
    return {"window-attacked": window, "signature": attack.signature, "filter": attack.filter}


def profiles():
    rows, small = np.arange(600), SpectrumSketch(64, 3)
    before = {"plan": np.where(rows % 3, "free", "paid"), "user": rows * rows % 599}
    after = {"plan": np.where(rows % 2, "free", "gold"), "user": rows, "added": rows % 2}
    profile = entrosketch.profile(before, target="plan", sketch=small)
    comparison = entrosketch.compare(before, after, sketch=small)
    return {
        "profile": profile,
        "profile-exact": entrosketch.profile(before, "plan", exact=True),
        "column-profile": profile["user"],
        "top-value": entrosketch.profile(before)["plan"].top[0],
        "comparison": comparison,
        "column-change": comparison["plan"],
        "value-change": comparison["plan"].gained[0],
        "divergence": comparison["plan"].divergence,
    }


def spikes():
    times = np.cumsum(np.arange(500) % 7 + 2)
    result = spike_entropy({"unit": times}, time_unit="ms", lengths=[1, 2])
    trials = spike_entropy(
        {"unit": times}, time_unit="ms", lengths=[1, 2], onsets=range(0, 2000, 100), duration=100
    )
    return {"spike-entropy": result, "word-entropy": result.results[0], "spike-trials": trials}


def named():
    """Functions and classes pickle as their names, as in a saved `functools.partial`."""
    modules = [import_module(f"entrosketch{m}") for m in ("", ".theory", ".monitor", ".spikes")]
    return {"named": {name: getattr(m, name) for m in modules for name in m.__all__}}


def objects():
    errors = {name: getattr(entrosketch, name)("the cause") for name in ERRORS}
    estimate = {"estimate": entrosketch.entropy(["a", "a", "b", "c"])}
    results = summaries() | profiles() | watched() | attacked() | spikes()
    return sketches() | results | named() | estimate | errors


def contents(value):
    """What an object holds, as JSON can say it."""
    if callable(value):
        return value.__name__
    if isinstance(value, entrosketch.Comparison):
        return {
            name: contents(getattr(value, name))
            for name in ("before", "after", "columns", "warnings")
        }
    if isinstance(value, entrosketch.Profile):
        # These are computed again on opening, so their last digits depend on the machine.
        return [[c.key, c.missing, round(c.entropy.value, 9), contents(c.top)] for c in value]
    if hasattr(value, "to_bytes") and not isinstance(value, int):
        notes = {
            n: getattr(value, n) for n in ("missing", "skipped", "warnings") if hasattr(value, n)
        }
        try:
            return notes | {"stored": hashlib.sha256(value.to_bytes()).hexdigest()}
        except entrosketch.EntrosketchError:  # exact counts
            return notes | {"answers": [round(a.entropy.value, 9) for a in value.answers()]}
    if dataclasses.is_dataclass(value):
        return {f.name: contents(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {name: contents(inner) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [contents(inner) for inner in value]
    if isinstance(value, Exception):
        return str(value)
    return value


if __name__ == "__main__":
    for name, value in objects().items():
        Path(sys.argv[1], f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
        Path(sys.argv[1], f"{name}.json").write_text(json.dumps(contents(value)) + "\n")
