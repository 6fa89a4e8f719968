"""The kernels, built for aarch64 and run under QEMU, give the bytes that this machine gives."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from entrosketch import CompressedCounting, EntropySketch, SpectrumSketch
from tests.platforms.building import FLAGS, NATIVE, clang
from tests.support import program

COUNT, SEED, CELLS, K = 2000, 11, 500, 19
DELTAS = [0, 1e-16, 1e-6, 0.01, 0.5]
LIBRARIES = "/usr/aarch64-linux-gnu"
SUM_BYTES = 48


@pytest.mark.slow
@pytest.mark.parametrize("compiler", ["GCC", "Clang"])
def test_every_sketch_has_the_same_state_on_aarch64(compiler, tmp_path):
    emulator, built = program("qemu-aarch64"), tmp_path / "kernels"
    command = (
        [program("aarch64-linux-gnu-gcc")] if compiler == "GCC" else clang("aarch64-linux-gnu")
    )
    sources = [
        Path(__file__).with_name("kernels.c"),
        *NATIVE.glob("keys/*.c"),
        *NATIVE.glob("sketches/*.c"),
    ]
    subprocess.run([*command, *FLAGS, "-I", NATIVE, *sources, "-lm", "-o", built], check=True)

    random = np.random.default_rng(0)
    words = random.integers(-(2**63), 2**63, COUNT) >> random.integers(0, 60, COUNT)
    weights = random.normal(size=COUNT) * 10.0 ** random.integers(-6, 10, COUNT)
    texts = np.array([random.bytes(n % 49) if n % 3 else b"%d" % n for n in range(COUNT)], "S48")
    output = subprocess.run(
        [emulator, "-L", LIBRARIES, built, *map(str, [SEED, CELLS, K, *DELTAS])],
        input=words.tobytes() + weights.tobytes() + texts.tobytes(),
        capture_output=True,
        check=True,
    ).stdout

    cells, projections = (
        EntropySketch(CELLS, SEED),
        [CompressedCounting(K, d, SEED) for d in DELTAS],
    )
    spectrum = SpectrumSketch(CELLS, SEED)
    for sketch in (cells, spectrum, *projections):
        for keys in (words, words.view(np.uint64), words.view("M8[ms]"), texts):
            sketch.update(keys, weights)
    sums = [value for sketch in projections for value in sketch._core.settled()[0]]
    expected = b"".join(value.to_bytes(SUM_BYTES, "little", signed=True) for value in sums)
    assert output == cells.to_bytes()[40:-4] + b"".join(spectrum._core.dump()[1:]) + expected
