import json
import pickle

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from entrosketch import (
    CorruptSketchError,
    EntropySketch,
    IncompatibleSketchError,
    Summary,
    summarize,
)
from entrosketch.sketches import storage
from tests.questions.bundles import seal_bundle
from tests.questions.test_summarize import only, write_csv
from tests.support import ROOT

QUESTIONS = [
    {"keys": "url"},
    {},
    {"keys": ["url", "query"], "joint": True, "weight": "n"},
    {"keys": "url", "given": "query", "by": "site"},
]


@pytest.fixture
def days(tmp_path):
    def rows(day):
        return [(f"s{n % (day + 2)}", n % 7 or None, n * (day + 1), n % 3) for n in range(400)]

    return [write_csv(tmp_path / f"{day}.csv", "site,query,url,n", rows(day)) for day in range(3)]


def small(files, **question):
    return summarize(files, sketch=EntropySketch(16), **question)


@pytest.mark.parametrize("question", QUESTIONS)
def test_days_merge_into_the_month_and_come_out_again(days, question):
    saved = [Summary.from_bytes(small(day, **question).to_bytes()) for day in days]
    month = saved[0]
    month.merge(saved[1])
    month.merge(saved[2])
    assert month.to_bytes() == small(days, **question).to_bytes()
    month.subtract(saved[2])
    assert list(month.answers()) == list(small(days[:2], **question).answers())


def test_keys_in_another_order_still_match(days):
    summary = small(days[0], keys=["url", "site"])
    summary.merge(small(days[1], keys=["site", "url"]))
    assert summary.to_bytes() == small(days[:2], keys=["url", "site"]).to_bytes()


@pytest.mark.parametrize("other", [*QUESTIONS[:2], {"keys": ["query", "url"], "joint": True}])
def test_other_questions_are_refused(days, other):
    summary = small(days[0], **QUESTIONS[2])
    before = summary.to_bytes()
    with pytest.raises(IncompatibleSketchError, match="different questions"):
        summary.merge(small(days[0], **other))
    assert summary.to_bytes() == before


def test_doubtful_merges_warn(days, tmp_path):
    pq.write_table(pa.table({"url": [7.0]}), tmp_path / "t.parquet")
    for other, words in [
        (small(days[0], keys="site"), "combined sketches of"),
        (small(days[0], keys="url", weight="n"), "combined weights"),
        (small(tmp_path / "t.parquet"), "--parse url=number"),
    ]:
        summary = small(days[0], keys="url")
        summary.merge(other)
        assert words in summary.warnings[0]


def test_one_saved_sketch_opens_either_way(days):
    summary = small(days[0], keys="url")
    sketch = EntropySketch.from_bytes(summary.to_bytes())
    assert sketch.entropy() == only(summary).entropy
    summary.merge(Summary.from_bytes(sketch.to_bytes()))
    assert (only(summary).total, only(summary).events) == (800, None)
    with pytest.raises(CorruptSketchError, match="holds 4 sketches"):
        EntropySketch.from_bytes(small(days[0]).to_bytes())


def without_labels(summary):
    """As versions 0.1.0 and 0.2.0 stored it."""
    manifest, sketches = storage.open_bundle(storage.unseal(summary.to_bytes())[1])
    del manifest["by_label"]
    return Summary.from_bytes(seal_bundle(manifest, list(map(bytes, sketches))))


def test_a_summary_without_label_sketches_merges_with_one_that_has_them(days):
    whole = without_labels(small(days[:2], **QUESTIONS[3]))
    for old in (0, 1):
        parts = [small(day, **QUESTIONS[3]) for day in days[:2]]
        parts[old] = without_labels(parts[old])
        parts[0].merge(parts[1])
        assert parts[0].to_bytes() == whole.to_bytes()


def test_the_golden_summary_with_label_sketches_opens(days):
    golden = Summary.load(ROOT / "tests/golden/summary-v1-labels.esk")
    fresh = small(days[0], **QUESTIONS[3])
    assert list(golden.answers()) == list(fresh.answers()) != list(without_labels(fresh).answers())


def test_the_golden_summary_opens_and_still_merges(days):
    golden = Summary.load(ROOT / "tests/golden/summary-v1.esk")
    fresh = small(days[0], **QUESTIONS[3])
    assert list(golden.answers()) == list(without_labels(fresh).answers())
    golden.subtract(fresh)
    assert list(golden.answers()) == []


@pytest.mark.parametrize("wrong", [None, 7, "x", [], [[]], {"a": []}, [[0, [], "x", [0]]]])
def test_a_manifest_with_a_wrong_field_is_refused_or_harmless(days, wrong):
    _, body = storage.unseal(small(days[0], **QUESTIONS[3]).to_bytes())
    manifest, sketches = storage.open_bundle(body)
    refused = set()
    for field in manifest:
        data = seal_bundle(manifest | {field: wrong}, list(map(bytes, sketches)))
        try:
            json.dumps([answer.to_dict() for answer in Summary.from_bytes(data).answers()])
        except CorruptSketchError:
            refused.add(field)
    assert refused >= {"keys", "groups", "family", "parameters", "by", "given", "by_label"}


@pytest.mark.parametrize("exact", [False, True])
def test_a_pickle_keeps_everything_and_names_only_the_public_class(tmp_path, exact):
    path = write_csv(tmp_path / "t.csv", "g,k", [(n % 2, n) for n in range(3000)])
    summary = summarize(path, "k", by="g", exact=exact)
    summary.warnings.append("a warning")
    data = pickle.dumps(summary)
    assert b"entrosketch." not in data
    twin = pickle.loads(data)
    assert (list(twin.answers()), twin.warnings) == (list(summary.answers()), ["a warning"])
    twin.merge(summary)
    assert [(a.events, a.entropy.exact) for a in twin.answers()] == [(3000, exact)] * 2


def test_a_secret_seed_stays_private_through_merges(days, tmp_path):
    small(days[0]).save(tmp_path / "secret.esk")
    (tmp_path / "secret.esk").chmod(0o600)
    summary = small(days[1])
    summary.merge(Summary.load(tmp_path / "secret.esk"))
    summary.save(tmp_path / "sum.esk")
    assert (tmp_path / "sum.esk").stat().st_mode & 0o777 == 0o600
