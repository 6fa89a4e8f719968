"""What a comparison says of numbers, times and lengths, and its strict checks."""

import numpy as np
import pandas as pd
import pytest

import entrosketch as es
from tests.profiles.support import write_csv
from tests.profiles.test_profile import GOLDEN, golden_table
from tests.support import shared

ROWS = 4000
SHAPES = {
    "prices": lambda random, rows: random.lognormal(5, 1.5, rows).round(2),
    "both signs": lambda random, rows: random.normal(0, 1, rows),
    "latitudes": lambda random, rows: random.normal(48.85, 0.02, rows),
    "counts": lambda random, rows: random.poisson(3, rows),
    "refunds": lambda random, rows: random.lognormal(3, 1, rows) * (random.random(rows) < 0.015),
}
HOUR, DAY = np.timedelta64(3600, "s"), np.timedelta64(86_400, "s")


def change_of(before, after, name="x", **options):
    return es.compare({name: before}, {name: after}, **options)[name]


def moments(seed, start, days, rows=ROWS, busy=True):
    """Over a period that begins `start` days into 2024, and busiest in the afternoon."""
    random = np.random.default_rng(seed)
    day = start + random.random(4 * rows) * days
    kept = random.random(len(day)) < (0.55 - 0.45 * np.cos((day - 0.1) * 2 * np.pi) if busy else 1)
    return np.datetime64("2024-01-01", "s") + (day[kept][:rows] * 86_400).astype(np.int64)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_numbers_drift_when_moved_and_not_by_chance(shape):
    for seed in range(4):
        random = np.random.default_rng(seed)
        before, after = shape(random, ROWS), shape(random, ROWS)
        reference = es.profile({"x": before})
        sides = after, after[:200], after * 100, after + before.std() / 2
        found = [es.compare(reference, {"x": side})["x"] for side in sides]
        assert [change.drift for change in found] == [False, False, True, True]
        assert not any(change.unknown for change in found)


def test_a_change_is_told_in_plain_words(tmp_path, command):
    amounts = np.arange(1, 3002) * 1.1
    before = write_csv(tmp_path / "a.csv", amount=amounts + 0.01)
    status, out, _ = command(
        "compare", before, write_csv(tmp_path / "b.csv", amount=amounts * 100), "--check"
    )
    assert (status, "median 1,651 → 165,110" in out) == (3, True)
    tail = np.where(np.arange(3001) % 30, amounts, 1e6 + amounts)
    assert change_of(amounts + 0.01, tail).findings[0][1].startswith("median 1,651 → 1,708; above ")


def test_cut_ids_drift_and_other_ids_are_unknown(tmp_path, command):
    ids = [f"x{n:031x}" for n in np.random.default_rng(0).integers(0, 2**62, ROWS)]
    cut = change_of(ids[:2000], [text[-8:] + "x" for text in ids[2000:]])
    assert (cut.reasons, cut.findings) == (("length",), (("length", "median length 32 → 9"),))
    files = [write_csv(tmp_path / f"{n}.csv", id=ids[n::2], plan=["a"] * 2000) for n in (0, 1)]
    status, out, _ = command("compare", *files, "--check")
    assert (status, out.splitlines()[-1]) == (0, "No drift in 1 of 2 columns; 1 unknown.")
    assert ["id", "unknown"] in [line.split()[:2] for line in out.splitlines()]


def test_what_cannot_be_judged_is_unknown():
    random = np.random.default_rng(0)
    hidden = [
        np.r_[random.normal(m, 1e-4, 20_000), random.random(9000) * 1e4] for m in (1001.3, 1001.301)
    ]
    for before, after in (
        hidden,
        ([1.5, 2.5], [3.5, 900]),
        (np.arange(3000), np.arange(3000, 6000)),
    ):
        found = change_of(before, after)
        assert (found.drift, found.unknown) == (False, True)
    assert change_of(*hidden).before.rank_error > 0.3


WEEK = moments(0, 0, 7)
BORN = moments(0, -25_000, 20_000).astype("M8[D]")
TIMES = {
    "the next week": (WEEK, moments(1, 7, 7), None),
    "a year on": (WEEK, moments(1, 365, 30), None),
    "rows added": (WEEK, moments(1, 0, 8), None),
    "its last day": (WEEK, moments(1, 6, 1), None),
    "the next hour": (WEEK, moments(1, 7.5, 1 / 24), None),
    "hour after hour": (moments(0, 0.5, 1 / 24), moments(1, 0.5 + 1 / 24, 1 / 24), None),
    "a day and a half": (moments(0, 0, 1.5, busy=False), moments(1, 1.5, 1.5, busy=False), None),
    "dates": (WEEK.astype("M8[D]"), moments(1, 7, 1).astype("M8[D]"), None),
    "the week before": (WEEK, moments(1, -7, 7), "earlier"),
    "to 1970": (WEEK, (WEEK.astype(int) // 1000).astype("M8[s]"), "earlier"),
    "some to 1970": (
        WEEK,
        np.where(np.arange(ROWS) % 20, WEEK + 7 * DAY, np.datetime64(0, "s")),
        "earlier",
    ),
    "milliseconds as seconds": (WEEK, (WEEK.astype(int) * 1000).astype("M8[s]"), "unit"),
    "another zone": (WEEK, moments(1, 7, 7) + 5 * HOUR, "hours"),
    "one day, in another zone": (moments(0, 0, 1), moments(1, 1, 1) + 5 * HOUR, "hours"),
    "whole hours, in another zone": (
        moments(0, 0, 1).astype("M8[h]").astype("M8[s]"),
        moments(1, 1, 1).astype("M8[h]") + 5 * HOUR,
        "hours",
    ),
    "a working day moves": (moments(0, 0.4, 0.3), moments(1, 1.6, 0.3), "hours"),
    "a century on": (WEEK, WEEK + 36_500 * DAY, "future"),
    "some get no end": (WEEK, np.where(np.arange(ROWS) % 20, WEEK, WEEK + 99_000 * DAY), "future"),
    "far ahead, as before": (WEEK + 36_500 * DAY, moments(1, 36_507, 7), None),
    "the clock stops": (WEEK, np.full(ROWS, WEEK[0] + 7 * DAY), "stuck"),
    "a default birthday": (BORN, np.where(np.arange(ROWS) % 5, BORN, np.sort(BORN)[-9]), "stuck"),
    "a thin sample, then ten days": (BORN, moments(1, 7, 10).astype("M8[D]"), None),
    "one more load": (np.sort(WEEK)[::200].repeat(200), np.full(900, WEEK[0] + 7 * DAY), None),
    "cut to dates": (WEEK, moments(1, 7, 1).astype("M8[D]"), "hours"),
}


@pytest.mark.parametrize(("before", "after", "reason"), TIMES.values(), ids=TIMES)
def test_a_time_may_move_on_and_no_more(before, after, reason):
    found = change_of(before, after, strict=not reason)
    assert (found.reasons, found.unknown) == ((reason,) if reason else (), False)


def test_a_shift_of_the_hours_is_measured():
    found = change_of(moments(0, 0, 1), moments(1, 1, 1) - 5 * HOUR)
    assert found.findings == (("hours", "hours of the day are 5 h earlier"),)


@pytest.mark.parametrize(("start", "hours"), [(62, -1), (81, -1), (293, 1)])
def test_a_change_of_the_clocks_is_no_drift_but_the_opposite_is(start, hours):
    def office(seed, start):
        week = moments(seed, start, 7)
        return week[abs(week.astype(int) % 86_400 - 13 * 3600) < 4 * 3600]

    before, after = office(0, start), office(1, start + 8)
    found = change_of(before, after + hours * HOUR)
    assert (found.reasons, found.unknown) == ((), True)
    assert change_of(before, after + 2 * hours * HOUR).reasons == ("hours",)
    assert change_of(before, after - hours * HOUR).reasons == ("hours",)
    assert change_of(office(0, 0), office(1, 8) + hours * HOUR).reasons == ("hours",)


def test_one_new_day_beside_a_thin_sample_may_be_a_batch_or_a_default():
    assert change_of(BORN, np.full(ROWS, np.datetime64("2024-01-01"))).unknown


def test_a_few_values_far_out_of_range_are_shown():
    before, after = (SHAPES["both signs"](np.random.default_rng(seed), ROWS) for seed in (0, 1))
    assert change_of(before, after).findings == ()
    after[:40] = -9999
    text = "values far out of range, such as -9,999: 0% → 1.0%"
    assert change_of(before, after).findings == (("range", text),)


def test_many_values_that_are_no_times_are_drift():
    before, after = (side.astype(str) for side in (WEEK, WEEK + 7 * DAY))
    assert change_of(before, np.where(np.arange(ROWS) % 5, after, "soon")).reasons == ("values",)


def test_numbers_that_are_named_as_times_may_move_on():
    before, after = (side.astype(int) for side in (WEEK, moments(1, 7, 7)))
    assert not change_of(before, after, "created_at").drift
    assert not change_of([20240131] * 99, [20240201] * 99, "orderDate").drift
    assert change_of(before, after, "amount").drift
    for wrong in (after * 1000, after + 5 * 3600, before - 10**7):
        assert change_of(before, wrong, "created_at").drift


def with_missing(share, seed):
    return np.where(np.random.default_rng(seed).random(ROWS) < share, np.nan, 1.0)


IDS = np.random.default_rng(0).permutation(200_000)
STRICT = {
    "declared type": ([1, 2] * 99, ["1", "2"] * 99, "type", "type integer → text"),
    "none missing": (with_missing(0, 0), with_missing(0.015, 1), "missing", "missing 0% → 1."),
    "more missing": (with_missing(0.05, 0), with_missing(0.1, 1), "missing", "% → 10."),
    "new value": (["a", "b"] * 500, ["a", "b"] * 500 + ["null"], "new", "new value 'null' in"),
    "one repeat": (IDS[:2000], np.r_[IDS[2000:4000], IDS[2000]], "unique", "no longer unique"),
    "few repeats in many": (IDS, np.r_[IDS, IDS[:100]], "unique", "no longer unique"),
}


@pytest.mark.parametrize(("before", "after", "check", "text"), STRICT.values(), ids=STRICT)
def test_strict_checks_are_always_shown_and_fail_only_when_asked(before, after, check, text):
    lenient, strict = (change_of(before, after, "id", strict=flag) for flag in (False, True))
    assert (lenient.reasons, strict.reasons) == ((), (check,))
    assert text in dict(lenient.findings)[check]


def test_strict_checks_allow_for_chance():
    random = np.random.default_rng(0)
    sizes = random.permutation(20_000)
    for before, after in (
        (with_missing(0.05, 0), with_missing(0.05, 1)),
        (with_missing(0.015, 0), with_missing(0, 1)),
        (["a"] * 99 + ["rare"], ["a"] * 99 + ["as rare"]),
        (sizes[:200], np.r_[sizes[200:399], sizes[200]]),
    ):
        assert not change_of(before, after, strict=True).drift


def test_rows_are_shown_and_checked_when_asked(tmp_path, command):
    files = [write_csv(tmp_path / f"{n}.csv", x=["a"] * n, y=["b"] * n) for n in (10_000, 20)]
    status, out, _ = command("compare", *files, "--check", "--header")
    assert (status, "Rows: 10,000 → 20, a ratio of 0.002." in out) == (0, True)
    assert command("compare", *files, "--check", "--rows", "0.5,2")[0] == 3
    assert command("compare", *files, "--check", "--rows", "0.001,1")[0] == 0
    assert command.json("compare", *files, "--rows", "0.5,2")[0]["rows_drift"]


def test_a_column_may_have_its_own_threshold(tmp_path, command):
    sides = (["a"] * n + ["b"] * (1000 - n) for n in (500, 700))
    files = [write_csv(tmp_path / f"{n}.csv", x=side, y=side) for n, side in enumerate(sides)]
    found = command.json("compare", *files, "--threshold", "X=0.2", "--header")
    assert [(line["key"], line["drift"]) for line in found] == [("y", True), ("x", False)]
    assert "no column 'z'" in command("compare", *files, "--threshold", "z=0.2", "--header")[2]


def test_each_group_is_judged_by_order():
    random, group = np.random.default_rng(0), np.arange(ROWS) % 2
    before, after = ({"g": group, "x": random.random(ROWS) * (1 + k * group)} for k in (0, 9))
    found = es.compare(before, after, by="g")
    assert [(c.group["g"], c.reasons, c.unknown) for c in found] == [
        ("1", ("order",), False),
        ("0", (), False),
    ]


def test_two_partitions_and_two_versions_of_a_lake_table(tmp_path, command):
    from deltalake import write_deltalake

    for mode, qty in (("error", 1), ("overwrite", 2)):
        table = pd.DataFrame({"day": ["mon", "tue"] * 99, "qty": [1, qty] * 99})
        write_deltalake(tmp_path, table, partition_by=["day"], mode=mode)
    days = "--before-where", "day=mon", "--after-where", "day=tue"
    for flags, drifts in (
        (days, {"qty": True}),
        ((*days, "--table-version", 0), {"qty": False}),
        (("--before-version", 0, "--after-version", 1), {"qty": True, "day": False}),
    ):
        assert {c["key"]: c["drift"] for c in command.json("compare", tmp_path, *flags)} == drifts


def test_merged_profiles_are_the_profile_of_all_their_rows(tmp_path, command):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {"plan": random.zipf(2, 9000) % 9, "x": random.random(9000), "at": moments(0, 0, 9, 9000)}
    )
    a, b, both = (tmp_path / f"{name}.esk" for name in ("a", "b", "both"))
    es.profile(table[:5000]).save(a)
    es.profile(table[5000:][["x", "at", "plan"]]).save(b)
    assert command("merge", a, b, "--save", both)[0] == 0
    assert es.Profile.load(both).columns == es.profile(table).columns
    merged = es.Profile.load(a)
    merged.merge(es.Profile.load(b))
    assert merged.columns == es.Profile.load(both).columns
    assert es.compare(both, table.assign(coupon=1))["coupon"].reasons == ("added",)
    command("merge", both, "--minus", b, "--save", both)
    assert es.Profile.load(both)["plan"] == es.Profile.load(a)["plan"]


def test_a_profile_of_the_last_release_says_what_it_cannot_serve():
    table = golden_table() | {"plan": ["free", "paid", "free", "gold"] * 750}
    found = es.compare(GOLDEN, table, strict=True)
    assert "new" in found["plan"].reasons
    assert "has no types or histograms" in found.warnings[0]


def test_numbers_are_rounded_in_a_profile_without_values(tmp_path):
    salaries = np.array([31_234.56, 47_890.12, 98_765.43] * 99)
    es.profile({"x": salaries}).save(tmp_path / "a.esk", values=False)
    column = es.Profile.load(tmp_path / "a.esk")["x"]
    kept = np.array([column.minimum, column.median, column.maximum])
    assert (np.abs(kept - salaries[:3]) > 1).all()
    assert kept == pytest.approx(salaries[:3], rel=0.01)
    assert not es.compare(tmp_path / "a.esk", {"x": salaries}, strict=True).drift


@pytest.mark.slow
@pytest.mark.parametrize("name", ["birdstrikes", "sp500-2000", "weather"])
def test_real_tables_drift_when_changed_and_not_between_halves(name):
    path = shared(f"data/tables/{name}.csv.gz")
    table = pd.read_csv(path).sample(frac=1, random_state=0)
    before, after = table[::2], table[1::2]
    assert not any(es.compare(before, same).drift for same in (after, after[:200]))
    before, after = before.select_dtypes("number"), after.select_dtypes("number")
    for changed in (after * 100, after + before.std() / 2):
        assert all(column.drift for column in es.compare(before, changed))
