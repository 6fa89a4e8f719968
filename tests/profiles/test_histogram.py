import json
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch.sketches.histogram import EXACT, MOST_BUCKETS, Histogram, precision_for

RANDOM = np.random.default_rng(0)
COLUMNS = {
    "prices": RANDOM.lognormal(5, 2, 9000).round(2),
    "both signs": RANDOM.normal(0, 1, 9000),
    "a day of times": 1.7e9 + RANDOM.random(9000) * 86_400,
    "few": RANDOM.integers(-3, 9, 9000).astype(float),
    "mostly zero": RANDOM.exponential(1, 20_000) * (RANDOM.random(20_000) < 0.3),
    "every size": RANDOM.choice([-1, 1], 9000) * 10 ** RANDOM.uniform(-300, 300, 9000),
    "a cluster and strays": np.r_[RANDOM.normal(1e3, 1e-3, 9000), RANDOM.random(9000) * 2e3],
}
each_column = pytest.mark.parametrize("values", COLUMNS.values(), ids=COLUMNS)


def slow_bucket(value, precision):
    """The formula that a database is given."""
    if not value:
        return 0
    e = math.floor(math.log2(abs(value)))
    number = (e + 1022) * 2**precision + math.floor(abs(value) / 2.0**e * 2**precision)
    return number if value > 0 else -number


@each_column
def test_it_has_the_highest_precision_that_fits(values):
    found = Histogram.of(np.r_[values, np.nan, np.inf])
    slow = Counter(slow_bucket(value, found.precision) for value in values.tolist())
    assert list(zip(found.buckets, found.weights, strict=True)) == sorted(slow.items())
    assert (found.minimum, found.maximum) == (values.min(), values.max())
    finer = {slow_bucket(value, found.precision + 1) for value in values.tolist()}
    assert found.precision == EXACT or len(finer) > MOST_BUCKETS


@each_column
def test_parts_merge_to_the_whole_in_any_order(values):
    parts = [Histogram.of(part) for part in np.array_split(np.sort(values), 7)]
    assert Histogram.merged(parts[::-1]).stored() == Histogram.of(values).stored()
    rest = Histogram.merged([Histogram.of(values), parts[-1].negated()])
    assert rest.weights.tolist() == Histogram.merged(parts[:-1]).at(rest.precision).weights.tolist()


@each_column
def test_buckets_that_were_counted_elsewhere_give_the_same(values):
    precision = precision_for(values.min(), values.max())
    counts = Counter(slow_bucket(value, precision) for value in values.tolist())
    found = Histogram.of_buckets(precision, [*counts], [*counts.values()], min(values), max(values))
    assert found.stored() == Histogram.of(values).at(precision).stored()


@each_column
def test_quantiles_are_within_their_rank_error(values):
    shares = [0.01, 0.25, 0.5, 0.9, 0.99]
    for share, (value, error) in zip(shares, Histogram.of(values).quantiles(shares), strict=True):
        assert (values < value).mean() - error <= share <= (values <= value).mean() + error


@given(st.lists(st.floats()))
def test_it_is_stored_whole(values):
    found = Histogram.of(values)
    back = Histogram.restored(json.loads(json.dumps(found.stored(), allow_nan=False)))
    assert back.stored() == found.stored()
    assert back.edges()[0].tolist() == sorted(set(filter(math.isfinite, values)))
