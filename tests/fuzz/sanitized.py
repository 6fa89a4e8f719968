"""Builds a fuzz target under the address and undefined-behaviour sanitizers, and runs it.

For a longer run, set FUZZ_ROUNDS and FUZZ_SEED.
"""

import os
import subprocess
from pathlib import Path

from tests.support import ROOT, program

NATIVE = ROOT / "src/entrosketch/native"
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 300_000))


def fuzz(target, kernels, samples, folder, rounds=ROUNDS):
    """The number of records that the mutated samples still gave."""
    executable = folder / "fuzzer"
    flags = ["-std=c11", "-O0", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    sources = [Path(__file__).with_name(target), *(NATIVE / kernel for kernel in kernels)]
    subprocess.run([program("cc"), *flags, "-I", NATIVE, *sources, "-o", executable], check=True)
    paths = [folder / f"sample{index}" for index in range(len(samples))]
    for path, sample in zip(paths, samples, strict=True):
        path.write_bytes(sample)
    command = [executable, os.environ.get("FUZZ_SEED", "1"), str(rounds), *paths]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout)
