"""The public files against entropies that were counted independently."""

import pytest

from entrosketch import summarize
from tests.support import expected_rows, shared


def answer_to(row, **options):
    path = shared(f"data/{row['file']}")
    summary = summarize(path, row["key"], weight=row["weight"] or None, **options)
    assert (summary.warnings, summary.skipped) == ([], {})
    (answer,) = summary.answers()
    assert answer.total == int(row["total"])
    return answer.entropy


outside_captures = pytest.mark.parametrize(
    "row", expected_rows(lambda name: not name.startswith("pcap/"))
)


@outside_captures
def test_counted_exactly(row):
    assert answer_to(row, exact=True).value == pytest.approx(float(row["bits"]), abs=1e-6)


@outside_captures
def test_sketched(row):
    entropy = answer_to(row)
    # The table has six decimals, and an exact answer has no interval to absorb that.
    assert entropy.low - 1e-6 <= float(row["bits"]) <= entropy.high + 1e-6
