"""`compare` and `profile` on generated Parquet files, beside exact SQL and Evidently.

Whole commands are timed, start-up included. Evidently needs a Python of its own: see --evidently.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.harness import ENTROSKETCH, duckdb_command, print_machine, print_table, run_process
from benchmarks.shapes import SHAPES

_PART_ROWS = 1_000_000
_JOIN = """
with a as (select key, count(*) / sum(count(*)) over () p from '{}' group by key),
     b as (select key, count(*) / sum(count(*)) over () q from '{}' group by key)
select sum(coalesce(p * log2(2 * p / (p + coalesce(q, 0))), 0)
         + coalesce(q * log2(2 * q / (q + coalesce(p, 0))), 0)) / 2
from a full join b using (key)
"""
# It prints the Jensen–Shannon distance in nats, and Evidently's default threshold for that.
_EVIDENTLY = """
import json, sys, pandas as pd
from evidently import DataDefinition, Dataset, Report
from evidently.metrics import ValueDrift
kinds = DataDefinition(categorical_columns=["key"])
frames = map(pd.read_parquet, sys.argv[1:])
before, after = (Dataset.from_pandas(frame, data_definition=kinds) for frame in frames)
(metric,) = Report([ValueDrift(column="key")]).run(after, before).dict()["metrics"]
print(json.dumps([metric["value"], metric["config"]["method"], metric["config"]["threshold"]]))
"""


def write(folder: Path, shape: str, rows: int, keys: int, seed: int, moved: float = 0) -> Path:
    """`moved` is the share of the rows that go to five new values."""
    path = folder / f"{shape}-{rows}-{keys}-{seed}-{moved}.parquet"
    if path.exists():
        return path
    random, step = np.random.default_rng(seed), min(rows, _PART_ROWS)
    with pq.ParquetWriter(path, pa.schema({"key": pa.int64()})) as writer:
        for _ in range(rows // step):
            draws = random.random(step)
            column = (keys**draws if shape == "skewed" else keys * draws).astype(np.int64)
            column[: int(moved * step)] = -random.integers(1, 6, int(moved * step))
            writer.write_table(pa.table({"key": random.permutation(column)}))
    return path


def _cost(run) -> str:
    return f"{run.seconds:.2f} s, {run.megabytes:,.0f} MB"


def _ours(before: Path, after: Path) -> tuple:
    run = run_process([*ENTROSKETCH, "compare", before, after, "--json"], 3)
    return run, json.loads(run.output)


def beside_duckdb(folder: Path) -> Iterator[list[str]]:
    for shape in ("even", "skewed"):
        sides = [write(folder, shape, 20_000_000, 10_000_000, seed) for seed in (0, 1)]
        run, found = _ours(*sides)
        peer = run_process(duckdb_command(_JOIN.format(*sides)), 1)
        ours = f"{found['divergence']:.4f} ({found['low']:.4f} to {found['high']:.4f})"
        answers = [ours, f"{float(peer.output):.4f}", f"{found['chance']:.4f}"]
        yield [shape, _cost(run), _cost(peer), f"{peer.seconds / run.seconds:.1f}×", *answers]


def beside_evidently(folder: Path, python: str) -> Iterator[list[str]]:
    before = write(folder, "skewed", 200_000, 100_000, 0)
    for moved in (0, 0.04):
        after = write(folder, "skewed", 200_000, 100_000, 1, moved)
        run, found = _ours(before, after)
        peer = run_process([python, "-c", _EVIDENTLY, before, after], 1)
        distance, method, threshold = json.loads(peer.output)
        ours = f"{found['divergence']:.3f} bits, chance {found['chance']:.3f}: {found['drift']}"
        theirs = f"{method} {distance:.3f}, threshold {threshold}: {distance >= threshold}"
        yield [f"{moved:.0%}", _cost(run), _cost(peer), ours, theirs]


def write_orders(folder: Path, rows: int = 20_000_000) -> Path:
    """A column of each common kind."""
    path = folder / f"orders-{rows}.parquet"
    if path.exists():
        return path
    random, writer = np.random.default_rng(0), None
    for start in range(0, rows, _PART_ROWS):
        seconds = random.integers(0, 30 * 86_400, _PART_ROWS)
        users = pa.array((10**7 * random.random(_PART_ROWS) ** 3).astype(np.int64))
        part = pa.table(
            {
                "id": np.arange(start, start + _PART_ROWS),
                "user": pc.binary_join_element_wise("u", users.cast(pa.string()), ""),
                "country": pa.array([f"c{n}" for n in range(50)]).take(
                    random.zipf(1.5, _PART_ROWS) % 50
                ),
                "quantity": random.integers(1, 10, _PART_ROWS),
                "amount": random.lognormal(4, 1, _PART_ROWS).round(2),
                "time": (np.datetime64("2024-03-01", "s") + seconds).astype("M8[us]"),
            }
        )
        writer = writer or pq.ParquetWriter(path, part.schema)
        writer.write_table(part)
    writer.close()
    return path


def beside_summarize(folder: Path) -> Iterator[list[str]]:
    paths = {name: SHAPES[name].write(folder, 1) for name in ("column", "csv", "strings")}
    for name, path in (paths | {"orders": write_orders(folder)}).items():
        run = run_process([*ENTROSKETCH, "profile", path], 2)
        peer = run_process(duckdb_command(f"summarize from '{path}'"), 1)
        yield [name, _cost(run), _cost(peer), f"{peer.seconds / run.seconds:.1f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evidently", metavar="PYTHON", help="compare with it alone")
    parser.add_argument("--folder", type=Path, help="keep the files here, for the next run")
    chosen = parser.parse_args()
    print_machine("pyarrow", "duckdb")
    with tempfile.TemporaryDirectory() as temporary:
        folder = chosen.folder or Path(temporary)
        if chosen.evidently:
            header = ["Rows moved", "compare", "Evidently", "compare: drift?", "Evidently: drift?"]
            print_table(header, beside_evidently(folder, chosen.evidently))
            return
        header = ["Keys", "compare", "DuckDB", "Speed", "Divergence", "Exact", "Chance"]
        print_table(header, beside_duckdb(folder))
        print_table(["Table", "profile", "SUMMARIZE", "Speed"], beside_summarize(folder))


if __name__ == "__main__":
    main()
