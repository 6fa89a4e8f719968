"""The entropy of 20M generated keys already in memory, beside exact counters; and single adds."""

import ctypes
import json
import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.harness import best_seconds, print_machine, print_table, run_process

ROWS = 20_000_000
WORKLOADS = {
    "integers, 10M possible": (10**7, False),
    "the same as strings": (10**7, True),
    "integers, 1,000 possible": (1000, False),
}
Job = Callable[[], float]


def generated(workload: str) -> pa.Array:
    possible, as_text = WORKLOADS[workload]
    keys = pa.array(np.random.default_rng(0).integers(0, possible, ROWS))
    return keys.cast(pa.string()) if as_text else keys


def in_batches(keys: pa.Array) -> pa.Table:
    """DuckDB and ClickHouse share an Arrow table among threads by its batches."""
    return pa.Table.from_batches(pa.table({"k": keys}).to_batches(max_chunksize=122_880))


def entrosketch(keys: pa.Array) -> Job:
    from entrosketch import entropy

    return lambda: entropy(keys).value


def entrosketch_one_core(keys: pa.Array) -> Job:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    return entrosketch(keys)


def duckdb(keys: pa.Array) -> Job:
    import duckdb

    connection = duckdb.connect()
    connection.execute("set enable_progress_bar = false")
    connection.from_arrow(in_batches(keys)).create("t")  # its own storage is its fastest
    return lambda: connection.execute("select entropy(k) from t").fetchall()[0][0]


def clickhouse(keys: pa.Array) -> Job:
    from chdb.session import Session

    session = Session()
    table = in_batches(keys)  # noqa: F841 - the query finds it by name
    session.query("create table t engine = Memory as select assumeNotNull(k) k from Python(table)")
    return lambda: float(str(session.query("select entropy(k) from t", "CSV")))


def polars(keys: pa.Array) -> Job:
    import polars as pl

    frame = pl.DataFrame({"k": keys}).lazy()
    query = frame.group_by("k").len().select(pl.col("len").entropy(base=2))
    return lambda: query.collect().item()


def numpy_scipy(keys: pa.Array) -> Job:
    from scipy.stats import entropy

    values = keys.to_numpy(zero_copy_only=False)
    values = values.astype("S7") if values.dtype == object else values
    return lambda: entropy(np.unique(values, return_counts=True)[1], base=2)


def bare_loop(keys: pa.Array) -> Job:
    source = Path(__file__).with_name("bare_loop.c")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["cc", "-O3", "-shared", "-fPIC", source, "-o", f"{folder}/b.so"], check=True
        )
        loop = ctypes.CDLL(f"{folder}/b.so").bare_loop
    loop.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p]
    values, counters = keys.to_numpy(), np.zeros(4096, np.uint64)

    def job() -> float:
        loop(values.ctypes.data, len(values), counters.ctypes.data)
        return np.nan

    return job


TOOLS = {
    "entrosketch": entrosketch,
    "entrosketch, one core": entrosketch_one_core,
    "DuckDB": duckdb,
    "ClickHouse": clickhouse,
    "Polars": polars,
    "NumPy and SciPy": numpy_scipy,
    "bare loop, one core": bare_loop,
}


def kibibytes(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field))


def measure_here(tool: str, workload: str) -> None:
    job = TOOLS[tool](generated(workload))
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = kibibytes("VmRSS")
    value = job()
    megabytes = (kibibytes("VmHWM") - before) * 1024 / 1e6
    once = best_seconds(job, 1)
    print(json.dumps([min(once, best_seconds(job, 20 if once < 0.5 else 1)), megabytes, value]))


def compare(workload: str) -> None:
    results = {}
    for tool in TOOLS:
        if TOOLS[tool] is not bare_loop or not WORKLOADS[workload][1]:
            command = [sys.executable, "-m", "benchmarks.arrays", tool, workload]
            results[tool] = json.loads(subprocess.check_output(command))
    ours, truth = results["entrosketch"][0], results["NumPy and SciPy"][2]
    print_table(
        [workload, "seconds", "× entrosketch", "peak MB above the data", "error, bits"],
        (
            [
                tool,
                f"{s:.3f}",
                f"{s / ours:.1f}",
                f"{mb:,.0f}",
                "" if np.isnan(h) else f"{abs(h - truth):.3f}",
            ]
            for tool, (s, mb, h) in results.items()
        ),
    )


def compare_single_adds() -> None:
    from datasketches import hll_sketch

    from entrosketch import EntropySketch

    rows = []
    for kind, keys in (("int", list(range(10**6))), ("str", [f"user{i}" for i in range(10**6)])):
        names = {"keys": keys, "ours": EntropySketch(), "theirs": hll_sketch(12)}
        ours, theirs = (
            min(timeit.repeat(f"for key in keys: {call}(key)", globals=names, number=1)) * 1000
            for call in ("ours.add", "theirs.update")
        )
        rows.append([kind, f"{ours:.0f}", f"{theirs:.0f}", f"{theirs / ours:.1f}"])
    print_table(["one call", "add, ns", "DataSketches HLL update, ns", "× entrosketch"], rows)


def compare_imports() -> None:
    programs = ("import numpy", "from entrosketch import EntropySketch")
    times = [run_process([sys.executable, "-c", program], 15).seconds for program in programs]
    print_table(
        ["a process that runs", "seconds", "× NumPy"],
        (
            [f"`{p}`", f"{t:.3f}", f"{t / times[0]:.2f}"]
            for p, t in zip(programs, times, strict=True)
        ),
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure_here(*sys.argv[1:])
    else:
        print_machine("duckdb", "chdb", "polars", "numpy", "pyarrow", "datasketches")
        for name in WORKLOADS:
            compare(name)
        compare_single_adds()
        compare_imports()
