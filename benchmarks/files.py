"""The whole command on generated CSV and Parquet files, beside DuckDB, start-up included."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.harness import ENTROSKETCH, duckdb_command, print_machine, print_table, run_process

ROWS = 20_000_000
_PART_ROWS = 1_000_000

# The command's flags, and DuckDB's query for the same answer.
QUESTIONS = {
    "one key": ("--key user", "select entropy(user) from '{}'"),
    "joint key": ("--key user --key page --joint", "select entropy((user, page)) from '{}'"),
    "1,000 values": ("--key page", "select entropy(page) from '{}'"),
}


def write(path: Path, rows: int, columns: Callable[[np.random.Generator, int], dict]) -> None:
    random = np.random.default_rng(0)
    schema = pa.table(columns(np.random.default_rng(0), 1)).schema
    make = pyarrow.csv.CSVWriter if path.suffix == ".csv" else pyarrow.parquet.ParquetWriter
    with make(path, schema) as writer:
        for _ in range(rows // _PART_ROWS):
            writer.write_table(pa.table(columns(random, _PART_ROWS)))


def visits(random: np.random.Generator, rows: int) -> dict:
    return {"user": random.integers(0, 10**7, rows), "page": random.integers(0, 1000, rows)}


def compare(path: Path, name: str, flags: str, query: str) -> list[str]:
    ours = run_process([*ENTROSKETCH, "estimate", path, *flags.split(), "--json"], 5)
    theirs = run_process(duckdb_command(query.format(path)), 2)
    error = abs(json.loads(ours.output.partition("\n")[0])["entropy"] - float(theirs.output))
    times = [f"{ours.seconds:.2f}", f"{theirs.seconds:.2f}", f"{theirs.seconds / ours.seconds:.1f}"]
    memory = [f"{ours.megabytes:,.0f}", f"{theirs.megabytes:,.0f}"]
    return [f"{path.suffix[1:]}, {name}", *times, *memory, f"{error:.3f}"]


def at_ten_times(path: Path) -> list[str]:
    write(path, 10 * ROWS, visits)
    run = run_process([*ENTROSKETCH, "estimate", path, "--key", "user"], 1)
    return [
        f"{path.suffix[1:]}, one key, 200M rows",
        f"{run.seconds:.2f}",
        "",
        "",
        f"{run.megabytes:.0f}",
        "",
        "",
    ]


def small_groups(path: Path) -> list[str]:
    def sessions(random: np.random.Generator, rows: int) -> dict:
        return {"user": random.integers(0, 10**5, rows), "page": random.integers(0, 1000, rows)}

    write(path, 2_000_000, sessions)
    query = "select entropy(page) from '{}' group by user order by user"
    return compare(path, "2M rows in 100,000 groups", "--key page --by user", query)


if __name__ == "__main__":
    print_machine("duckdb", "pyarrow")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for file in (Path(folder, "visits.csv"), Path(folder, "visits.parquet")):
            write(file, ROWS, visits)
            results += [compare(file, name, *question) for name, question in QUESTIONS.items()]
            results += [at_ten_times(file), small_groups(file)]
    header = [
        "20M rows",
        "seconds",
        "DuckDB seconds",
        "ratio",
        "peak MB",
        "DuckDB MB",
        "error, bits",
    ]
    print_table(header, results)
