"""Generated tables: one measured beside the true answer, and two days that differ."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from entrosketch.common.arrow import from_numpy
from entrosketch.profiles.comparison import Comparison, compare
from entrosketch.questions.summarize import summarize
from entrosketch.sketches.result import Estimate

REQUESTS, ORDERS = 5_000_000, 500_000


class CheckedEstimate(NamedTuple):
    column: str
    estimate: Estimate
    truth: float
    distinct: int


def measure_generated_table() -> list[CheckedEstimate]:
    import pyarrow.parquet as pq

    random = np.random.default_rng(0)
    columns = {
        "user": random.integers(0, 2_000_000, REQUESTS),
        "page": random.zipf(1.2, REQUESTS),
        "status": random.choice([200, 304, 404, 500], REQUESTS, p=[0.9, 0.06, 0.03, 0.01]),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "requests.parquet")
        arrays = [from_numpy(values) for values in columns.values()]
        pq.write_table(pa.Table.from_arrays(arrays, list(columns)), path)
        answers = list(summarize(path).answers())
    comparisons = []
    for answer, (name, values) in zip(answers, columns.items(), strict=True):
        shares = np.unique(values, return_counts=True)[1] / REQUESTS
        truth = float(-(shares * np.log2(shares)).sum())
        comparisons.append(CheckedEstimate(name, answer.entropy, truth, len(shares)))
    return comparisons


def compare_generated_days() -> Comparison:
    """`plan` swaps its shares, `product` sends 5% of its rows to a new value, `user` is steady."""
    random, days = np.random.default_rng(0), []
    for changed in (False, True):
        product = random.zipf(1.2, ORDERS) % 1_000_000
        columns = {
            "user": random.integers(0, 200_000, ORDERS),
            "product": np.where(changed & (random.random(ORDERS) < 0.05), -1, product),
            "plan": random.choice([1, 2], ORDERS, p=[0.1, 0.9] if changed else [0.9, 0.1]),
        }
        days.append(pa.Table.from_arrays(list(map(from_numpy, columns.values())), list(columns)))
    return compare(*days, top=1)
