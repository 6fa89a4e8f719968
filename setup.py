"""Builds the one extension module; everything else is in pyproject.toml."""

import sys
from glob import glob

if sys.platform == "win32":
    sys.exit("entrosketch does not run on Windows itself; install it in WSL: https://aka.ms/wsl")

from setuptools import Extension, setup

NATIVE = "src/entrosketch/native"
# Stored values must not depend on the compiler, so it may not fuse or reorder floating-point
# operations.
FLAGS = [
    "-std=c11",
    "-O3",
    "-ffp-contract=off",
    "-fno-fast-math",
    "-fvisibility=hidden",
    "-Wall",
    "-Wextra",
]

setup(
    ext_modules=[
        Extension(
            "entrosketch._native",
            sources=sorted(glob(f"{NATIVE}/**/*.c", recursive=True)),
            depends=sorted(glob(f"{NATIVE}/**/*.h", recursive=True)),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            py_limited_api=True,
            extra_compile_args=FLAGS,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
