"""The extension's sources and flags, for building it with other compilers."""

import ast
import re
import sys

import pytest

from tests.support import ROOT

NATIVE = ROOT / "src/entrosketch/native"
FLAGS = ast.literal_eval(re.search(r"FLAGS = (\[.*?])", (ROOT / "setup.py").read_text(), re.S)[1])


def clang(target):
    """The command for Zig's Clang, which comes with the headers of every system."""
    pytest.importorskip("ziglang")
    return [sys.executable, "-m", "ziglang", "cc", "-target", target, "-g0", "-fno-sanitize=all"]
