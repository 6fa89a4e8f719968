"""Helpers that tests of every area use."""

import csv
import io
import json
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pytest

from entrosketch.cli.main import main

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
NEEDS_SHARED = "needs ../shared"
COMMAND = [sys.executable, "-m", "entrosketch"]


def shared(name):
    """A file of the public data beside the checkout; skips the test without it."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"{NEEDS_SHARED}/{name}")
    return path


def program(name):
    """The path of an outside program; skips the test without it."""
    return shutil.which(name) or pytest.skip(f"needs the program {name}")


def slow(*values):
    """A case of a parametrized test that is left to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def expected_rows(wanted):
    """Test parameters: the rows of EXPECTED.tsv whose file name satisfies `wanted`."""
    path = SHARED / "data/EXPECTED.tsv"
    if not path.exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=f"{NEEDS_SHARED}/data"))]
    with path.open() as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if wanted(row["file"])]
    return [pytest.param(row, id=f"{row['file']}:{row['key']}") for row in rows]


def run(*arguments):
    """Runs the command in this process. A failure that would print a traceback raises here."""
    words = [str(word) for word in arguments]
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        try:
            status = main(words)
        except SystemExit as refusal:
            status = refusal.code
    assert "Traceback" not in errors.getvalue(), errors.getvalue()
    return subprocess.CompletedProcess(words, status, output.getvalue(), errors.getvalue())


def run_process(*arguments, stdin=b"", **options):
    """Runs the command as a process, for tests of its pipes, environment, imports and exit."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], input=stdin, capture_output=True, timeout=120, **options
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_json(*arguments, stdin=None):
    """The objects that the command prints. Bytes for standard input go through a real pipe."""
    words = [*arguments, "--json"]
    done = run(*words) if stdin is None else run_process(*words, stdin=stdin)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def bits_of_weights(weights):
    weights = np.asarray(list(weights), dtype=float)
    shares = weights[weights > 0] / weights.sum()
    return float(-(shares * np.log2(shares)).sum())


def bits_of_keys(keys):
    return bits_of_weights(Counter(keys).values())
