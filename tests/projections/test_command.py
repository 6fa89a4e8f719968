import json
import math

import numpy as np
import pytest

from entrosketch import CompressedCounting
from entrosketch.cli.main import main
from tests.support import bits_of_keys

METHOD = ["--method", "projections"]
KEYS = np.random.default_rng(0).zipf(1.3, 6000)
WEIGHTS = KEYS % 5 + 1


def write(path, rows=slice(None)):
    lines = (f"{k},{w},{k % 2}\n" for k, w in zip(KEYS[rows], WEIGHTS[rows], strict=True))
    path.write_text("key,weight,parity\n" + "".join(lines))
    return path


@pytest.fixture
def table(tmp_path):
    return write(tmp_path / "all.csv")


@pytest.fixture
def ask(capsys):
    def answers(*words):
        assert main([*map(str, words), "--json"]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return answers


def test_it_reports_what_the_class_does(ask, table):
    flags = ["--delta", 0.01, "--projections", 200, "--seed", 3, "--base", "e"]
    (answer,) = ask("estimate", table, "--key", "key", "--weight", "weight", *METHOD, *flags)
    sketch = CompressedCounting(200, 0.01, seed=3)
    sketch.update(KEYS, WEIGHTS)
    assert (answer["entropy"], answer["low"]) == (
        sketch.entropy(math.e).value,
        sketch.entropy(math.e).low,
    )
    assert answer["renyi"]["low"] == sketch.renyi(math.e).low
    assert answer["tsallis"]["value"] == sketch.tsallis(math.e).value
    assert answer["moment"]["high"] == sketch.moment().high
    assert (answer["total"], answer["exact"]) == (WEIGHTS.sum(), False)


@pytest.mark.parametrize("delta", ["0", "1e-16", "0.5"])
def test_the_table_shows_the_moment_and_three_entropies(capsys, table, delta):
    assert main(["estimate", str(table), "--key", "key", *METHOD, "--delta", delta]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]]
    assert names == ["key", "Rényi", "Tsallis", "moment"]


def test_saved_shards_merge_and_subtract(ask, table, tmp_path):
    whole = {}
    for name, rows in (("a", slice(2000)), ("b", slice(2000, None)), ("ab", slice(None))):
        part = write(tmp_path / f"{name}.csv", rows)
        whole[name] = ask("estimate", part, "--key", "key", *METHOD, "--save", tmp_path / name)
    assert ask("merge", tmp_path / "a", tmp_path / "b") == whole["ab"]
    assert ask("merge", tmp_path / "ab", "--minus", tmp_path / "b") == whole["a"]
    assert CompressedCounting.load(tmp_path / "a").total == 2000


def test_the_two_families_do_not_merge(capsys, ask, table, tmp_path):
    ask("estimate", table, "--key", "key", "--save", tmp_path / "cells")
    CompressedCounting().save(tmp_path / "projections")
    assert main(["merge", str(tmp_path / "cells"), str(tmp_path / "projections")]) == 1
    assert "cannot combine EntropySketch with CompressedCounting" in capsys.readouterr().err


def test_groups_and_conditions(ask, table):
    flags = ["estimate", table, "--key", "key", *METHOD, "--confidence", 0.999]
    for parity, answer in enumerate(ask(*flags, "--by", "parity")):
        sketch = CompressedCounting()
        sketch.update(KEYS[parity == KEYS % 2])
        assert answer["renyi"]["low"] == sketch.renyi(confidence=0.999).low
    (answer,) = ask(*flags, "--given", "parity")
    assert answer["low"] < bits_of_keys(KEYS) - bits_of_keys(KEYS % 2) < answer["high"]


def test_error_sets_the_size(ask, table):
    (answer,) = ask("estimate", table, "--key", "key", *METHOD, "--error", 0.3)
    assert answer["entropy"] - answer["renyi"]["low"] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--delta", "0"], "without --method projections"),
        ([*METHOD, "--cells", "64"], "--cells cannot"),
        ([*METHOD, "--exact"], "with --exact"),
        ([*METHOD, "--projections", "9", "--error", "1"], "with --error"),
        ([*METHOD, "--projections", "0"], "from 1 to"),
        ([*METHOD, "--delta", "0.6"], "from 0 to 0.5"),
        ([*METHOD, "--error", "0.0001"], "needs more than"),
    ],
)
def test_flags_that_cannot_apply_are_refused(capsys, table, flags, cause):
    assert main(["estimate", str(table), *flags]) == 1
    assert cause in capsys.readouterr().err
