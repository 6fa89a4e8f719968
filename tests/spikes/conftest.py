import json

import pytest

from entrosketch.cli.main import main
from entrosketch.spikes import decoding, repeats


@pytest.fixture
def one_resampling(monkeypatch):
    """For tests that look at no interval or mark. The estimates themselves stay the same."""
    monkeypatch.setattr(repeats, "_SPLITS", 1)
    monkeypatch.setattr(decoding, "_SHUFFLES", 1)


@pytest.fixture
def printed(capsys):
    """Runs the command, and gives its text or, with --json, its objects."""

    def run(*arguments):
        assert main(["spikes", *map(str, arguments)]) == 0
        text = capsys.readouterr().out
        return list(map(json.loads, text.splitlines())) if "--json" in arguments else text

    return run
