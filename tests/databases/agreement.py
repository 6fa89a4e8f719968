"""The law that a table gives the answers of the same rows in a file."""

import pytest

from entrosketch import SpectrumSketch, profile, summarize
from entrosketch.profiles.profiling import state_of
from tests.databases.engines import AWKWARD, generated

QUESTIONS = [
    {},
    {"keys": ["many_text", "few_small"], "weight": "weight", "by": "c0"},
    {"keys": ["many_long", "few_text"], "weight": "share", "by": ["flag", "few_double"]},
    {"keys": ["few_text", "few_small", "flag"], "joint": True},
    {"keys": ["many_text", "few_date", "few_single"], "joint": True, "by": "few_instant"},
    {"keys": "many_double", "exact": True, "by": ["few_decimal", "few_date", "few_single"]},
    {"keys": "many_text", "sketch": SpectrumSketch(1000, seed=2**64 - 5)},
    {"keys": "many_long", "sketch": SpectrumSketch(8192, seed=1), "by": "c0"},
    {"keys": ["few_text", "few_small", "few_double"], "nulls": ["NA", "7", "-3.75", "007"]},
]
CONDITION_ON_AWKWARD_TEXT = 'few_text="' + AWKWARD.replace('"', '""') + '"'
CONDITIONS = [
    *("few_small>=2", "few_small<2.5", "few_small!=2.5", "few_small=", "few_long>-4294967297"),
    *("few_single=0.3", "few_single<=0.4", "few_double<-5", "few_double!=0", "few_double="),
    *("few_decimal>0.255", "few_decimal=1.5", "flag=true", "flag!=1"),
    *("few_text=a", "few_text!=a", "few_text=", "few_text!=", "few_text=7", "few_text='7'"),
    *("few_text=2024-04-01", "few_text>'a'", CONDITION_ON_AWKWARD_TEXT),
    *("few_date=2024-04-01", "few_date>=2024-04-01T12:00", "few_date<15.04.2024"),
    *("few_clock>2024-03-31T04:00:00.000004", "few_instant<=2024-03-31T08:00+02:00"),
]


def is_streamed(result):
    return any("fetched" in warning for warning in result.warnings)


def check_agreement(table, **question):
    """Counts are equal. An estimate is within four standard errors of the truth."""
    sketch = {} if question.get("exact") else {"sketch": SpectrumSketch()}
    pushed, read = summarize(table, **question), summarize(generated(), **sketch | question)
    truth = read
    if not all(answer.entropy.exact for answer in read.answers()):
        truth = summarize(generated(), **question | {"sketch": None, "exact": True})
    assert not is_streamed(pushed)
    answers = (summary.answers(confidence=0.9999) for summary in (pushed, read, truth))
    for ours, theirs, true in zip(*answers, strict=True):
        for field in ("key", "group", "events", "missing", "total"):
            assert getattr(ours, field) == getattr(theirs, field), (ours.key, field)
        assert ours.entropy.exact == theirs.entropy.exact, ours.key
        if ours.entropy.exact:
            assert ours.entropy.value == pytest.approx(theirs.entropy.value, abs=1e-12), ours.key
        else:
            assert ours.entropy.low <= true.entropy.value <= ours.entropy.high, ours.key


def check_streaming(table, **question):
    streamed = summarize(table, stream=True, sketch=SpectrumSketch(), **question)
    read = summarize(generated(), sketch=SpectrumSketch(), **question)
    streamed.skipped = read.skipped = {}
    assert streamed.to_bytes() == read.to_bytes()


def check_profile(table, **question):
    """Histograms are the file's, bucket for bucket. Top values lie within the file's bounds."""
    pushed, read = profile(table, **question), profile(generated(), **question)
    assert not is_streamed(pushed)
    ours, theirs = state_of(pushed), state_of(read)
    for name, one, other in zip(ours.names, ours.contents, theirs.contents, strict=True):
        stored = (c and c.stored(values=True) | {"as_spelt": None} for c in (one, other))
        assert next(stored) == next(stored), name
    for name, one, other in zip(ours.names, ours.tops, theirs.tops, strict=True):
        found, known = (
            dict(zip(top.names, zip(*top.bounds(top.hashes), strict=True), strict=True))
            for top in (one, other)
        )
        assert all(low == high for low, high in found.values())
        for value, (low, high) in known.items():
            assert low <= found[value][0] <= high if value in found else low <= one.slack, name
        assert found or not known
