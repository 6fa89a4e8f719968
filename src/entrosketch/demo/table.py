"""The main job on generated data, beside the true answer."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from entrosketch.common.arrow import from_numpy
from entrosketch.questions.summarize import summarize
from entrosketch.sketches.result import Estimate

ROWS = 5_000_000


class CheckedEstimate(NamedTuple):
    column: str
    estimate: Estimate
    truth: float
    distinct: int


def measure_generated_table() -> list[CheckedEstimate]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    random = np.random.default_rng(0)
    columns = {
        "user": random.integers(0, 2_000_000, ROWS),
        "page": random.zipf(1.2, ROWS),
        "status": random.choice([200, 304, 404, 500], ROWS, p=[0.9, 0.06, 0.03, 0.01]),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "requests.parquet")
        arrays = [from_numpy(values) for values in columns.values()]
        pq.write_table(pa.Table.from_arrays(arrays, list(columns)), path)
        answers = list(summarize(path).answers())
    comparisons = []
    for answer, (name, values) in zip(answers, columns.items(), strict=True):
        shares = np.unique(values, return_counts=True)[1] / ROWS
        truth = float(-(shares * np.log2(shares)).sum())
        comparisons.append(CheckedEstimate(name, answer.entropy, truth, len(shares)))
    return comparisons
