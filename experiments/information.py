"""The error and coverage of mutual information with a label, and of a divergence of few new keys.

All data is generated. Each shape is drawn once, and each trial hashes it with a seed of its own.
"""

import argparse
import math
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import print_table
from entrosketch import EntropySketch, SpectrumSketch, divergence, entropy, summarize
from entrosketch.questions.summary import groups_of
from entrosketch.sketches.base import core_of
from entrosketch.sketches.information import label_information

FAMILIES = EntropySketch, SpectrumSketch
ROWS = 10**6
LABELS = {
    "0.1% positive": [0.999, 0.001],
    "1% positive": [0.99, 0.01],
    "Two even classes": [0.5, 0.5],
    "Five classes": [0.4, 0.3, 0.15, 0.1, 0.05],
    "Twenty classes": [0.05] * 20,
}


def zipf(exponent: float, keys: int) -> np.ndarray:
    weights = np.arange(1, keys + 1) ** -float(exponent)
    return weights / weights.sum()


def exact_bits(table: np.ndarray) -> float:
    """The mutual information of a table's rows and columns."""
    joint = table / table.sum()
    apart = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    return float(joint[joint > 0] @ np.log2(joint[joint > 0] / apart[joint > 0]))


def tables(classes: list[float]) -> Iterator[tuple[str, np.ndarray]]:
    """Counts with a row for each label, and a column for each key."""
    random, portions = np.random.default_rng(0), np.array(classes)[:, None]
    for name, keys in {
        "3,000 even": zipf(0, 3000),
        "100,000 even": zipf(0, 100_000),
        "Zipf 1.0": zipf(1, 100_000),
        "Zipf 1.5": zipf(1.5, 100_000),
    }.items():
        few = np.ones((len(classes), len(keys)))
        few[-1, 500:503] = 1e6
        for link, odds in {
            "unrelated": few * 0 + 1,
            "related": np.exp(1.5 * random.standard_normal(few.shape)),
            "settled": np.exp(20 * random.standard_normal(few.shape)),
            "three keys tell": few,
        }.items():
            odds = odds * portions
            joint = odds / odds.sum(axis=0) * keys
            joint *= portions / joint.sum(axis=1, keepdims=True)
            yield f"{name}, {link}", random.multinomial(ROWS, joint.ravel()).reshape(joint.shape)
    wide = np.zeros((len(classes), 100_000), np.int64)
    wide[:-1, :10] = ROWS * portions[:-1] / 10
    wide[-1] = random.multinomial(int(ROWS * classes[-1]), zipf(0, 100_000))
    yield "only the last label has many keys", wide


def new_keys(new: int) -> Iterator[tuple[str, np.ndarray]]:
    """Counts before and after. The old keys stay as they were, or are drawn afresh."""
    random = np.random.default_rng(0)
    for exponent, keys in ((0, 2000), (0, 5000), (0, 50_000), (1, 5000), (1, 50_000)):
        shares, rows = zipf(exponent, keys), 100 * keys
        before = random.multinomial(rows, shares)
        for state, after in (("kept", before), ("redrawn", random.multinomial(rows, shares))):
            for count in (1, 100, 3000):
                table = np.array([np.pad(before, (0, new)), np.append(after, [count] * new)])
                yield f"Zipf {exponent}, {keys:,} keys {state}, {count} each", table


def sketched(family, table: np.ndarray, seed: int) -> list:
    sketches = [family(seed=seed) for _ in table]
    for sketch, counts in zip(sketches, table, strict=True):
        sketch.update(keys := np.flatnonzero(counts), counts[keys])
    return sketches


def information(sketches: list) -> np.ndarray:
    return np.array(label_information(map(core_of, sketches), 0.95)[:3]) / math.log(2)


def even_divergence(sketches: list) -> np.ndarray:
    found = divergence(*sketches)
    return np.array([found.value, found.low, found.high])


def summary(
    measure, shapes: list[tuple[str, np.ndarray]], trials: int, each: bool
) -> Iterator[str]:
    """For each family: the mean coverage of the shapes, and the least."""
    for family in FAMILIES:
        errors, covered = [], []
        for at, (name, table) in enumerate(shapes):
            seeds = range(at * trials, (at + 1) * trials)
            even = table / table.sum(axis=1, keepdims=True)
            truth = exact_bits(table if measure is information else even)
            found = [measure(sketched(family, table, seed)) for seed in seeds]
            value, low, high = np.array(found).T - truth
            errors.append(math.sqrt(np.mean(value**2)))
            covered.append(np.mean((low <= 1e-12) & (high >= -1e-12)))
            if each:
                figures = f"error {errors[-1]:.2g}, width {np.median(high - low):.2g}"
                sides = f"under {np.mean(high < -1e-12):.0%}, over {np.mean(low > 1e-12):.0%}"
                print(f"{family.__name__}, {name}: {figures}, {sides}", flush=True)
        yield from (f"{np.mean(covered):.1%}", f"{min(covered):.0%}")


def beside_three_sketches(trials: int) -> Iterator[list[str]]:
    """Through `summarize`, with the sketches for each label and then without them."""
    for label in ("1% positive", "Five classes"):
        for name, table in tables(LABELS[label]):
            if name not in ("100,000 even, related", "Zipf 1.0, related"):
                continue
            labels, keys = np.nonzero(table)
            rows = {"key": keys, "label": labels, "count": table[labels, keys]}
            truth = exact_bits(table)
            left = entropy(counts=table.sum(axis=0)) - truth
            errors, covered = np.empty((trials, 2)), np.empty(trials)
            for seed in range(trials):
                sketch = EntropySketch(seed=seed)
                found = summarize(rows, "key", given="label", weight="count", sketch=sketch)
                (new,) = found.answers()
                groups_of(found).by_label[0].drop()
                (old,) = found.answers()
                errors[seed] = new.mutual_information - truth, old.mutual_information - truth
                covered[seed] = new.low <= left <= new.high
            figures = (f"{error:.2g}" for error in np.sqrt((errors**2).mean(axis=0)))
            yield [
                name.rpartition(",")[0],
                label,
                f"{truth:.3f}",
                *figures,
                f"{covered.mean():.0%}",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="any of error, new, and the labels' names")
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--each", action="store_true", help="also print each shape's figures")
    chosen = parser.parse_args()
    names, how = chosen.tables or ["error", *LABELS, "new"], (chosen.trials, chosen.each)
    columns = [c for f in FAMILIES for c in (f.__name__, "Worst shape")]
    if "error" in names:
        headings = ["Keys", "Label", "Truth", "A sketch for each label", "Three sketches"]
        print_table([*headings, "H(key given label) covered"], beside_three_sketches(chosen.trials))
    if labels := [name for name in LABELS if name in names]:
        rows = ([n, *summary(information, list(tables(LABELS[n])), *how)] for n in labels)
        print_table(["Label", *columns], rows)
    if "new" in names:
        rows = ([str(n), *summary(even_divergence, list(new_keys(n)), *how)] for n in (1, 3, 10))
        print_table(["New keys", *columns], rows)


if __name__ == "__main__":
    main()
