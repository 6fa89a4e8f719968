"""CompressedCounting's variates and updates, beside the paper's formula in NumPy."""

import os
import sys
import time

import numpy as np

from benchmarks.harness import best_seconds, print_machine, print_table, run_process
from entrosketch import CompressedCounting, _native
from entrosketch.sketches.projections import WEIGHTED_KEY

KEYS, K = 4096, 512
ROWS = 4_000_000


def numpy_projections(weights, delta, generator):
    """The paper's formula in blocks that fit the cache. It is spared drawing from the key."""
    alpha, columns = 1 - delta, []
    for _ in range(K // 4):
        v = generator.uniform(0, np.pi, (4, len(weights)))
        w = generator.standard_exponential(v.shape)
        r = (
            np.sin(alpha * v)
            / np.sin(v) ** (1 / alpha)
            * (np.sin(v * delta) / w) ** (delta / alpha)
        )
        columns.append(np.einsum("jk,k->j", r, weights))
    return columns


def variates_row(delta):
    generator = np.random.default_rng(0)
    keys = np.zeros(KEYS, WEIGHTED_KEY)
    keys["hash"] = generator.integers(1, 2**64, KEYS, np.uint64)
    keys["whole"] = generator.integers(1, 1000, KEYS)
    sums, weights = np.zeros((K, 6), np.uint64), keys["whole"].astype(float)
    # The formula is constant at 0, so NumPy is timed at the default delta there.
    peer = best_seconds(lambda: numpy_projections(weights, delta or 1e-6, generator))
    chosen = best_seconds(lambda: _native.project_keys(keys, delta, 0, sums, False), 15)
    portable = best_seconds(lambda: _native.project_keys(keys, delta, 0, sums, True), 15)
    rates = (f"{KEYS * K / seconds / 1e6:.1f}" for seconds in (peer, portable, chosen))
    return f"{delta:g}", *rates, f"{peer / chosen:.1f}×"


def update_row(name, rows, feed):
    wall, processor = time.perf_counter(), time.process_time()
    sketch = CompressedCounting()
    feed(sketch)
    sketch.entropy()
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    return name, f"{wall:.2f}", f"{wall / rows * 1e9:,.0f}", f"{processor / wall:.1f}"


def update_rows():
    generator = np.random.default_rng(0)
    streams = {
        "4M rows, 1,000 keys": generator.integers(1000, size=ROWS),
        "4M rows, 100,000 keys": generator.integers(100_000, size=ROWS),
        "4M rows, Zipf 1.2": generator.zipf(1.2, ROWS),
        "1M rows, all distinct": np.arange(10**6),
    }
    for name, keys in streams.items():
        yield update_row(name, len(keys), lambda sketch, keys=keys: sketch.update(keys))

    def add_singly(sketch):
        for row in range(100_000):
            sketch.add(row % 1000)

    yield update_row("100,000 calls of add, 1,000 keys", 100_000, add_singly)


def memory_row(keys):
    program = (
        "import entrosketch, numpy; sketch = entrosketch.CompressedCounting(128)\n"
        f"for i in range(0, {keys}, 10**5): sketch.update(numpy.arange(i, i + 10**5))\n"
        "sketch.entropy()"
    )
    return f"{keys:,}", f"{run_process([sys.executable, '-c', program], 1).megabytes:.0f}"


def main():
    print_machine("numpy")
    print("Millions of variates a second, on one core:\n")
    header = ["Δ", "NumPy", "portable kernel", f"chosen kernel ({_native.projection_kernel()})"]
    print_table([*header, "over NumPy"], map(variates_row, (0, 1e-6, 0.01, 0.2, 0.49, 0.5)))
    print(f"Updating and answering at k = 1,024, with {os.cpu_count()} cores:\n")
    print_table(["generated stream", "seconds", "ns a row", "cores busy"], update_rows())
    print_table(
        ["distinct keys, k = 128", "peak MB of the process"], map(memory_row, (10**6, 10**7))
    )


if __name__ == "__main__":
    main()
