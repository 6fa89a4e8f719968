from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch import _native
from entrosketch.sketches.projections import WEIGHTED_KEY, project, sum_repeats
from experiments.paper import precision
from tests.projections import naive

DELTAS = [0, 1e-16, 1e-9, 1e-6, 0.01, 0.3, 0.5]
WEIGHTS = st.integers(-(2**127), 2**127 - 1)


def records(weighted_keys):
    return np.array([(h, w >> 64, w & naive.MASK) for h, w in weighted_keys], WEIGHTED_KEY)


def words_at_the_ends():
    """Random words that put the first uniform, or the second, at every distance from 0 and 1."""
    near = [word for bits in range(0, 64, 3) for word in (2**bits, 2**64 - 2**bits)]
    inverse = pow(precision.LATTICE_FACTOR, -1, 2**64)
    return [0, *near, *(word * inverse % 2**64 for word in near)]


def test_split_mix_gives_its_published_first_output():
    assert naive.split_mix(naive.GOLDEN) == 0xE220A8397B1DCDAF


@pytest.mark.parametrize("delta", DELTAS)
@pytest.mark.parametrize("portable", [False, True])
def test_kernel_matches_the_specification_to_the_bit(delta, portable):
    generator = np.random.default_rng(1)
    hashes = [precision.hash_giving(word) for word in words_at_the_ends()]
    hashes += generator.integers(1, 2**64, 200, dtype=np.uint64).tolist()
    keys = [(h, int.from_bytes(generator.bytes(16), signed=True)) for h in hashes]
    assert project(records(keys), 3, delta, portable=portable) == naive.project(keys, 3, delta)


@pytest.mark.parametrize("weight", [-(2**127), 2**127 - 1])
def test_the_largest_variate_times_the_largest_weight_does_not_wrap(weight):
    key = precision.hash_giving(2**64 - 1)
    assert project(records([(key, weight)] * 600), 1, 0.5) == [
        600 * weight * naive.variate(key, 0, 0.5)
    ]


@pytest.mark.parametrize("delta", DELTAS)
def test_vector_and_portable_paths_agree_on_millions_of_variates(delta):
    keys = records((h, h) for h in range(1, 5004))
    assert project(keys, 900, delta) == project(keys, 900, delta, portable=True)


def test_splitting_the_work_between_threads_changes_nothing():
    keys = records((h, 1) for h in range(1, 20_001))
    halves = project(keys[:1000], 500, 0.1), project(keys[1000:], 500, 0.1)
    assert project(keys, 500, 0.1) == [a + b for a, b in zip(*halves, strict=True)]


@pytest.mark.parametrize("delta", DELTAS)
def test_variates_have_five_digits_far_into_the_tail(delta):
    generator = np.random.default_rng(2)
    # The middle of a cell of 2^12 words, so that both sides see the same first uniform.
    cells = [int(2 ** generator.uniform(0, 52)) for _ in range(500)]
    words = [word for cell in cells for word in (cell * 4096 - 2048, 2**64 - cell * 4096 + 2048)]
    exact = precision.exact_variates(words, delta)
    assert (abs(precision.kernel_variates(words, delta) - exact) < 2e-5 * (1 + abs(exact))).all()


@pytest.mark.parametrize("delta", [0, 0.5])
def test_precision_and_tail_bias_ten_million_keys_by_under_a_ten_thousandth(delta):
    assert abs(precision.integrated_bias(10**7, delta, per_octave=50)) < 1e-4


@given(st.lists(st.tuples(st.sampled_from([1, 2, 17, 33, 2**63 + 1]), WEIGHTS)))
def test_summing_repeats_keeps_every_net_weight_even_past_overflow(weighted_keys):
    expected, found = Counter(), Counter()
    for h, weight in weighted_keys:
        expected[h] += weight
    for h, whole, fraction in sum_repeats([records(weighted_keys)]).tolist():
        found[h] += (whole << 64) + fraction
    assert found == expected


def test_summing_repeats_leaves_one_entry_for_each_key_that_remains():
    parts = [records([(5, 3), (6, 2**64)]), records([(5, -3), (6, -1), (7, 1)])]
    assert sum_repeats(parts).tolist() == [(6, 0, 2**64 - 1), (7, 0, 1)]


def test_keys_that_all_collide_keep_their_weights():
    keys = records([(h << 40, 1) for h in range(1, 301)] * 2)
    assert project(sum_repeats([keys]), 2, 0) == project(keys, 2, 0)


@pytest.mark.parametrize(
    ("keys", "delta", "sums"),
    [(4, 0.1, 6), (3, 0.1, 7), (3, 0.6, 6), (3, float("nan"), 6)],
)
def test_the_binding_checks_its_arguments(keys, delta, sums):
    with pytest.raises(ValueError, match=r"record|delta"):
        _native.project_keys(np.ones(keys, np.uint64), delta, 0, np.zeros(sums, np.uint64), False)
