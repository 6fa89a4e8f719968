import itertools
import json
import math
import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import entrosketch as es
from entrosketch.profiles import relevance
from entrosketch.sketches import storage
from tests.profiles.support import write_csv
from tests.support import bits_of_keys, shared

GOLDEN = Path(__file__).parent.parent / "golden/profile-v1.esk"


def golden_table():
    rows = np.arange(3000)
    plans = [None if row % 10 == 0 else "free" if row % 3 else "paid" for row in rows]
    return {"plan": plans, "user": rows * rows % 2999 * (rows % 7 > 0), "paid": rows % 3 == 0}


def information(column, target):
    return (
        bits_of_keys(column) + bits_of_keys(target) - bits_of_keys(zip(column, target, strict=True))
    )


def test_a_small_table_is_described_exactly(tmp_path, command):
    path = write_csv(tmp_path / "t.csv", plan=["a", "a", "a", "b", ""], same="xxxxx", none=[""] * 5)
    plan, same, none = command.json("profile", path)
    assert (plan["rows"], plan["missing_share"], plan["distinct"]["value"]) == (5, 0.2, 2)
    assert plan["entropy"] == plan["evenness"] == pytest.approx(0.8112781)
    assert plan["top"][0] == {"value": "a", "count": 3, "low": 3, "high": 3, "share": 0.75}
    assert (same["evenness"], none["evenness"], none["missing_share"], none["top"]) == (
        0,
        None,
        1,
        [],
    )
    assert "75.0%" in command("profile", path)[1]


@pytest.mark.parametrize(
    "encode", [pa.array, lambda keys: pa.array(keys.astype(str)).dictionary_encode()]
)
def test_top_values_of_a_large_column_are_bounded(encode):
    keys = np.random.default_rng(0).zipf(1.2, 150_000)
    truth = Counter(map(str, keys.tolist()))
    found = es.profile(pa.table({"key": encode(keys), "id": np.arange(len(keys))}), top=30)
    assert [top.value for top in found["key"].top[:10]] == [key for key, _ in truth.most_common(10)]
    assert all(top.low <= truth[top.value] <= top.high for top in found["key"].top)
    assert found["key"].distinct.value == pytest.approx(len(truth), rel=0.06)
    assert (found["id"].top, found["id"].evenness) == ((), pytest.approx(1, abs=0.01))


def test_groups_joint_keys_and_weights_have_top_values():
    table = {"site": list("aabb"), "x": [1, 2, 1, 1], "y": list("uvuw"), "n": [1, 5, 2.5, 1]}
    found = es.profile(table, ["x", "y"], joint=True, by="site", weight="n", top=1)
    tops = [(column.group["site"], *column.top[0][:2]) for column in found]
    assert tops == [("a", "2, v", 5), ("b", "1, u", 2.5)]


def test_information_is_less_its_mean_over_every_shuffle():
    column, target = ["a", "a", "a", "b", "b", None], [1, 1, 1, 2, 3, 3]
    chance = np.mean([information(column, shuffled) for shuffled in itertools.permutations(target)])
    found = es.profile({"x": [*column, "c"], "y": [*target, None]}, target="y")["x"]
    assert found.information.value == pytest.approx(information(column, target) - chance)
    assert found.relevance == pytest.approx(found.information.value / bits_of_keys(target))


@pytest.mark.parametrize("order", ["shuffled", "by user", "by target"])
def test_an_id_does_not_beat_a_predictor(order, monkeypatch):
    random, rows = np.random.default_rng(0), 100_000
    user = random.zipf(1.1, rows) % 300_000
    target = random.random(rows) < np.where(user % 10 == 0, 0.2, 0.005)
    table = {"id": np.arange(rows), "noise": random.integers(0, 20_000, rows), "user": user}
    table |= {"weak": target ^ (random.random(rows) < 0.3), "target": target}
    by = {"shuffled": table["id"], "by user": user, "by target": target}[order].argsort()
    table = {name: column[by] for name, column in table.items()}
    sampled = es.profile(table, target="target")
    assert [column.key for column in sampled][:2] == ["user", "weak"]
    assert max(sampled["id"].relevance, sampled["noise"].relevance) < 0.02
    monkeypatch.setattr(relevance, "MOST_PAIRS", 10**6)
    exact = es.profile(table, "user", target="target")["user"].information
    assert (exact.exact, sampled["user"].information.exact) == (True, False)
    assert sampled["user"].information.value == pytest.approx(exact.value, rel=0.05)


def test_a_target_of_many_values_is_hashed_with_a_warning():
    twin = np.random.default_rng(0).permutation(60_000) % 3000
    target = np.char.add("y", twin.astype(str))
    found = es.profile({"twin": twin, "id": np.arange(60_000), "y": target}, target="y")
    assert (found["twin"].relevance > 0.4, found["id"].relevance < 0.01) == (True, True)
    assert "a hash of it" in found.warnings[0]


def test_a_column_has_its_type_range_and_percentiles(tmp_path, command):
    amounts = np.random.default_rng(0).lognormal(5, 1, 9000)
    days = np.datetime64("2024-03-01") + np.arange(9000) % 3
    path = write_csv(tmp_path / "t.csv", amount=amounts, day=days, name=["é", "ab", "cdéf"] * 3000)
    amount, day, name = command.json("profile", path)
    ends = [[line[end] for end in ("type", "minimum", "median", "maximum")] for line in (day, name)]
    assert ends == [["date", "2024-03-01", "2024-03-02", "2024-03-03"], ["text", 1, 2, 4]]
    assert (amount["minimum"], amount["maximum"]) == (amounts.min(), amounts.max())
    for percentile, value in amount["percentiles"].items():
        assert abs((amounts < value).mean() - int(percentile) / 100) <= amount["rank_error"] < 0.002
    assert "2024-03-02" in command("profile", path, "--top", 0)[1]


@pytest.mark.parametrize("rows", [3000, 80_000])
def test_measurements_are_binned_on_either_side_of_a_target(rows):
    random = np.random.default_rng(0)
    x = np.sort(random.normal(size=rows))
    table = {"noise": random.normal(size=rows), "near": x + random.normal(size=rows), "x": x}
    for target in (x > 0.3, x > 2.3, np.exp(x)):
        found = es.profile(table | {"y": target}, target="y")
        assert [(c.key, c.determines) for c in found][:3] == [("x", 1), ("near", 0), ("noise", 0)]
        assert found["x"].relevance > 0.8 > found["near"].relevance > 0.05
        assert found["noise"].relevance < 0.02
    nearly = es.profile(table | {"y": (x > 0.3) ^ (random.random(rows) < 0.01)}, target="y")["x"]
    assert (nearly.determines, nearly.relevance) == (False, pytest.approx(0.9, abs=0.04))


def test_a_column_that_determines_the_target_is_named(tmp_path, command):
    zips = np.random.default_rng(0).integers(0, 1000, 3000)
    city = [f"c{n}" for n in zips * 7919 % 101]
    path = write_csv(tmp_path / "t.csv", id=np.arange(3000), zip=zips, city=city)
    lines = command("profile", path, "--target", "city")[1].splitlines()
    assert [line for line in lines if "determines" in line] == ["zip determines city."]


def test_a_numpy_array_is_a_table_of_numbered_columns():
    grid = np.arange(12).reshape(4, 3)
    assert [(column.key, column.minimum) for column in es.profile(grid)] == [
        ("1", 0),
        ("2", 1),
        ("3", 2),
    ]
    assert es.profile(np.array(["a", "b", "b"]))["1"].top[0].value == "b"
    assert not es.compare(grid, grid * 1.0).drift
    with pytest.raises(es.EntrosketchError, match="3 dimensions is no table"):
        es.profile(grid.reshape(2, 2, 3))


def test_values_can_be_left_out_of_a_saved_profile(tmp_path, command):
    path = write_csv(tmp_path / "t.csv", name=["Ada Lovelace"] * 3 + ["Grace Hopper"])
    assert "holds values" in command("profile", path, "--save", tmp_path / "with.esk")[2]
    assert command("profile", path, "--save", tmp_path / "no.esk", "--no-values")[2] == ""
    assert b"Lovelace" in (tmp_path / "with.esk").read_bytes()
    assert b"Lovelace" not in (tmp_path / "no.esk").read_bytes()
    assert command.json("profile", tmp_path / "with.esk") == command.json("profile", path)
    assert es.Profile.load(tmp_path / "no.esk")["name"].top[0][:2] == (None, 3)
    assert command.json("merge", tmp_path / "with.esk", tmp_path / "no.esk")[0]["events"] == 8


def test_the_golden_profile_opens_and_is_written_again(tmp_path):
    fresh, saved = es.profile(golden_table(), target="paid"), es.Profile.load(GOLDEN)
    assert saved["plan"].top[0][:2] == ("free", 1800)
    for column in fresh:
        assert saved[column.key].top[0] == column.top[0]
        assert saved[column.key].relevance == pytest.approx(column.relevance)
    assert [change.divergence.value for change in es.compare(GOLDEN, golden_table())] == [0, 0, 0]
    saved.save(tmp_path / "again.esk")
    assert es.Profile.load(tmp_path / "again.esk").columns == saved.columns


@pytest.mark.parametrize(
    "damage",
    [
        {"top": [{}] * 3},
        {"top": []},
        {"information": [[1]] * 3},
        {"information": []},
        {"version": 2},
        {"contents": [{"kind": "number"}] * 3},
        {"contents": [None]},
    ],
)
def test_a_malformed_profile_is_refused(tmp_path, command, damage):
    manifest, parts = storage.open_bundle(storage.unseal(GOLDEN.read_bytes())[1])
    manifest["profile"] |= damage
    parts = [json.dumps(manifest).encode(), *map(bytes, parts)]
    body = [len(part).to_bytes(8, "little") + part for part in parts]
    (tmp_path / "bad.esk").write_bytes(storage.seal(storage.Family.BUNDLE, body))
    status, _, error = command("profile", tmp_path / "bad.esk")
    assert status == 1
    assert "bad.esk: " in error


def test_results_pickle_by_public_names():
    profile = es.profile(golden_table(), target="paid", base=math.e, exact=True)
    comparison = es.compare(golden_table(), {"plan": ["free"] * 99})
    for result in (profile, comparison):
        data = pickle.dumps(result)
        assert b"entrosketch." not in data
        assert pickle.loads(data).columns == result.columns


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target nope", "no column 'nope'"),
        ("--target x --by y", "takes no groups"),
        ("--target x --weight n", "whole weights"),
        ("--top -1", "top must be"),
        ("--no-values", "without --save"),
        ("--save t.csv", "an input too"),
        ("--save a --report a", "two outputs"),
    ],
)
def test_bad_requests_are_explained(tmp_path, monkeypatch, command, flags, message):
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "t.csv", x=["a", "b"], y=["c", "d"], n=[0.5, 1])
    status, out, error = command("profile", "t.csv", *flags.split())
    assert (status, out) == (1, "")
    assert message in error


def test_a_real_log():
    path = shared("data/logs/apache_combined.log")
    clients = Counter(line.split()[0] for line in path.read_text().splitlines())
    found = es.profile(path, target="status")
    assert [top[:2] for top in found["client"].top] == clients.most_common(5)
    assert [column.key for column in found][:2] == ["bytes", "path"]
