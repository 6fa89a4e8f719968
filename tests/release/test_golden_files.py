"""Files that the command of version 0.2.0 saved still open, and agree with those of today.

`python -m tests.release.test_golden_files FOLDER` writes them. Those in tests/golden/files-VERSION
were written this way by that release, and are never written again. Every new wheel is tried with
this module, so it imports only what a user has.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import pytest

from entrosketch import Profile, Summary, compare
from entrosketch.cli.main import main
from tests.support import ROOT

COMMANDS = {
    "summary-cells": "estimate --cells 64",
    "summary-spectrum": "estimate --cells 64 --order 0,2 --key user --weight price",
    "summary-projections": "estimate --method projections --projections 19 --key user",
    "summary-grouped": "estimate --cells 64 --key user --given paid --by plan --seed 7",
    "profile": "profile --cells 64",
    "profile-grouped": "profile --cells 64 --by plan --key user",
    "profile-no-values": "profile --cells 64 --no-values",
    "window": "watch --cells 64 --key user --time time --window 1h --seed 7",
}


def output_of(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*map(str, words)]) == 0
    return output.getvalue()


def write_table(folder):
    plans = ["free", "gold", ""]
    rows = (
        f"{1_767_225_600 + n},u{n * n % 599},{plans[n % 3]},{n % 2 == 0},{n % 9 / 4}\n"
        for n in range(900)
    )
    Path(folder, "visits.csv").write_text("time,user,plan,paid,price\n" + "".join(rows))
    return Path(folder, "visits.csv")


def saved(name, table):
    command, *flags = COMMANDS[name].split()
    path = table.with_name(name)
    output_of(command, table, *flags, "--save-windows" if command == "watch" else "--save", path)
    return next(path.iterdir()) if path.is_dir() else path


def golden(*patterns):
    paths = sorted(p for each in patterns for p in ROOT.glob(f"tests/golden/files-*/{each}.esk"))
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path)


@golden("summary*", "window")
def test_a_released_summary_opens_and_cancels_against_a_new_one(path, table):
    """Only sketches that are equal to the last bit leave nothing, so this checks the build too."""
    old, nothing = Summary.load(path), Summary.load(path)
    assert max(answer.entropy.value for answer in old.answers()) > 5
    nothing.subtract(old)
    old.subtract(Summary.load(saved(path.stem, table)))
    assert old.to_bytes() == nothing.to_bytes()


@golden("profile*")
def test_a_released_profile_opens_and_finds_its_table_unchanged(path, table):
    old, new = Profile.load(path), Profile.load(saved(path.stem, table))
    assert [(c.key, c.group, c.missing) for c in old] == [(c.key, c.group, c.missing) for c in new]
    assert [c.entropy.value for c in old] == pytest.approx([c.entropy.value for c in new])
    assert not compare(path, table).drift


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in COMMANDS:
            Path(sys.argv[1], f"{name}.esk").write_bytes(
                saved(name, write_table(scratch)).read_bytes()
            )
