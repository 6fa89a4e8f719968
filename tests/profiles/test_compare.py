import json
import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import entrosketch as es
from entrosketch.demo.tables import compare_generated_days
from tests.profiles.support import exact_bits, write_csv
from tests.support import shared


def table(seed, rows=6000, *, changed=False):
    random = np.random.default_rng(seed)
    user = random.zipf(1.1, rows) % 10**6
    return {
        "steady": random.zipf(1.1, rows) % 10**6,
        "user": np.where(changed & (random.random(rows) < 0.1), -7, user),
        "plan": random.choice(["free", "paid"], rows, p=[0.1, 0.9] if changed else [0.9, 0.1]),
        "note": np.where(
            changed & (random.random(rows) < 0.3), "", random.choice(["x", "y"], rows)
        ),
        "new" if changed else "old": random.integers(0, 3, rows),
    }


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sides")
    sides = {"before": table(0), "same": table(1, 2000), "after": table(2, changed=True)}
    return [write_csv(folder / f"{name}.csv", **columns) for name, columns in sides.items()]


def test_every_kind_of_change_is_found_and_ranked(files, command):
    before, _, after = files
    found = {line["key"]: line for line in command.json("compare", before, after)}
    assert [(key, line["reasons"]) for key, line in found.items()] == [
        ("plan", ["values"]),
        ("note", ["missing"]),
        ("user", ["values"]),
        ("old", ["removed"]),
        ("new", ["added"]),
        ("steady", []),
    ]
    for key in ("plan", "user", "steady"):
        truth = exact_bits(table(0)[key].tolist(), table(2, changed=True)[key].tolist())
        assert found[key]["low"] - 1e-12 <= truth <= found[key]["high"] + 1e-12
    assert found["user"]["gained"][0] == {
        "value": "-7",
        "before": 0,
        "after": pytest.approx(0.1, 0.1),
    }
    assert [move["value"] for move in found["plan"]["lost"]] == ["free"]
    assert found["note"]["after"]["missing_share"] == pytest.approx(0.3, 0.1)
    assert (found["old"]["after"], found["old"]["divergence"]) == (None, None)


def test_check_exits_with_3_on_drift_alone(files, command):
    before, same, after = files
    assert command("compare", before, after)[0] == 0
    status, out, _ = command("compare", before, after, "--check")
    assert (status, out.splitlines()[-1]) == (3, "Drift in 5 of 6 columns.")
    assert command("compare", before, same, "--check")[0] == 0
    assert command("compare", before, after, "--check", "--key=user", "--threshold=0.2")[0] == 0
    assert command("compare", before, after, "--check", "--key", "old")[0] == 3
    ignored = [f"--ignore={name}" for name in ("plan", "NOTE", "user", "old", "new")]
    assert command("compare", before, after, "--check", *ignored)[0] == 0


def test_a_saved_profile_stands_for_its_file(files, tmp_path, command):
    before, _, after = files
    saved = tmp_path / "before.esk"
    command("profile", before, "--save", saved, "--seed", 5, "--cells", 2048)
    direct = command.json("compare", before, after, "--seed", 5, "--cells", 2048)
    assert [
        line | {"lost": 0, "gained": line["gained"][:1]}
        for line in command.json("compare", saved, after)
    ] == [line | {"lost": 0, "gained": line["gained"][:1]} for line in direct]
    assert "seed" in command("compare", saved, after, "--seed", 6, "--cells", 2048)[2]
    assert [line["key"] for line in command.json("compare", after, saved, "--key=plan")] == ["plan"]


def test_a_saved_summary_or_sketch_compares_without_chance(files, tmp_path):
    before, _, after = files
    summary = es.summarize(before, ["user", "plan"])
    summary.save(tmp_path / "summary.esk")
    found = es.compare(tmp_path / "summary.esk", after)
    assert {change.key: change.drift for change in found} == {"plan": True, "user": True}
    assert (found["user"].chance, found["user"].gained[0].value) == (None, "-7")
    assert "not compared: steady, note, new" in found.warnings[0]
    assert "chance is unknown for user" in found.warnings[1]
    sketch = es.EntropySketch()
    sketch.update(table(0)["user"])
    assert es.compare(sketch, after, "user")["user"].divergence == found["user"].divergence
    with pytest.raises(es.InputError, match="give the one key"):
        es.compare(sketch, after)
    with pytest.raises(es.InputError, match="neither"):
        es.compare(summary, summary, "nope")


def test_groups_are_compared_each_with_its_own(tmp_path):
    def sites(changed):
        many = np.arange(6000) % 3000
        parts = {"big": np.where(changed & (many < 600), -1, many), "calm": [1, 2] * 50}
        parts |= {"small": [1 + changed] * 90 + [2 - changed] * 10}
        parts |= {"new": [5] * 40, "rare": [5]} if changed else {}
        names = [name for name, part in parts.items() for _ in part]
        return {"site": names, "x": np.concatenate(list(parts.values()))}

    es.profile(sites(False), by="site").save(tmp_path / "sites.esk")
    found = es.compare(tmp_path / "sites.esk", sites(True))
    verdicts = [(change.group["site"], *change.reasons) for change in found]
    assert verdicts == [
        ("small", "values"),
        ("big", "values"),
        ("new", "added"),
        ("calm",),
        ("rare",),
    ]
    assert [change.gained[0].value for change in found.columns[:2]] == ["2", "-1"]
    assert found[0].divergence.value == pytest.approx(0.5310044)
    with pytest.raises(es.IncompatibleSketchError, match="grouped by site and by nothing"):
        es.compare(found.before, es.profile(sites(True)))


def test_many_small_groups_of_one_source_do_not_fail_a_check():
    random = np.random.default_rng(0)
    sides = [{"g": random.integers(0, 2000, 60_000), "x": random.zipf(2, 60_000)} for _ in "ab"]
    assert not es.compare(*sides, by="g").drift


@pytest.mark.parametrize("saved", [False, True])
def test_text_is_read_as_the_other_sides_type(tmp_path, saved):
    text = write_csv(tmp_path / "t.csv", x=["1.0", "2.50"], flag=["True", "FALSE"])
    typed = tmp_path / "t.parquet"
    pq.write_table(pa.table({"X": [1.0, 2.5], "flag": [True, False]}), typed)
    other = es.profile(typed) if saved else typed
    for sides in ((text, other), (other, text)):
        assert [change.divergence.value for change in es.compare(*sides)] == [0, 0]
    assert "--parse x=number" in es.compare(es.summarize(text), typed).warnings[0]


def test_a_json_field_may_go_but_must_be_somewhere(tmp_path):
    for name, record in (("a", {"x": 1, "y": 2}), ("b", {"x": 1})):
        (tmp_path / name).write_text(f"{json.dumps(record)}\n" * 50)
    assert es.compare(tmp_path / "a", tmp_path / "b", "y").drift
    with pytest.raises(es.InputError, match="'z'"):
        es.compare(tmp_path / "a", tmp_path / "b", "z")


def test_an_empty_side_is_drift(tmp_path, command):
    full, empty = write_csv(tmp_path / "a.csv", x="ab" * 9, y="c" * 18), tmp_path / "b.csv"
    empty.write_text("x,y\n")
    assert [line["reasons"] for line in command.json("compare", full, empty, "--header")] == [
        ["empty"]
    ] * 2
    assert command("compare", empty, empty, "--header", "--check")[0] == 0


def test_weights_count_and_fractional_ones_have_no_chance():
    before, after = ({"word": ["a", "b"], "n": n} for n in ([900, 100], [100, 900]))
    whole = es.compare(before, after, weight="n")["word"]
    assert whole.divergence == es.divergence({"a": 900, "b": 100}, {"a": 100, "b": 900})
    parts = es.compare(before, after | {"n": [0.1, 0.9]}, weight="n")["word"]
    assert (parts.divergence.value, parts.chance) == (pytest.approx(whole.divergence.value), None)


def test_frames_of_every_kind_are_sides(files):
    import duckdb
    import pandas as pd
    import polars as pl

    before, columns = files[0], {name: table(0)[name].tolist() for name in ("plan", "user")}
    arrow = pa.table(columns)
    expected = es.profile(before, list(columns)).columns
    for frame in (
        pd.DataFrame(columns),
        pl.DataFrame(columns),
        pl.LazyFrame(columns),
        arrow,
        duckdb.from_arrow(arrow),
    ):
        assert es.profile(frame).columns == expected
        assert next(es.summarize(frame, "plan").answers()).entropy == expected[0].entropy
        assert [change.divergence.value for change in es.compare(before, frame, list(columns))] == [
            0,
            0,
        ]


def test_a_secret_seed_stays_private(files, tmp_path):
    es.profile(files[0], "plan", sketch=es.SpectrumSketch(seed=9)).save(tmp_path / "a.esk")
    os.chmod(tmp_path / "a.esk", 0o600)
    es.compare(tmp_path / "a.esk", files[1]).after.save(tmp_path / "b.esk")
    assert (tmp_path / "b.esk").stat().st_mode & 0o077 == 0


def test_a_real_log_differs_between_its_halves_and_not_between_its_shuffles(tmp_path):
    lines = np.array(shared("data/logs/apache_combined.log").read_text().splitlines(True), object)
    drifted = []
    for rows in (lines, np.random.default_rng(0).permutation(lines)):
        (tmp_path / "a").write_text("".join(rows[:6000]))
        (tmp_path / "b").write_text("".join(rows[6000:]))
        drifted.append({c.key for c in es.compare(tmp_path / "a", tmp_path / "b") if c.drift})
    assert drifted[0] >= {"client", "agent"}
    assert "time" not in drifted[0]
    assert not drifted[1]


def test_the_demo_finds_what_it_changed():
    verdicts = [(change.key, change.drift) for change in compare_generated_days()]
    assert verdicts == [("plan", True), ("product", True), ("user", False)]
