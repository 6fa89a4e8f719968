"""Loss, as told from sequence numbers."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.sequence import PATIENCE, Sequence
from tests.flows.build import USUAL, V9, Collector, Flow, Ipfix, flow_set, sflow, usual, v5

TOP = 2**32
FIVE = [Flow()] * 5


def lost(numbers, count=1, uptimes=None):
    sequence = Sequence()
    for place, number in enumerate(numbers):
        sequence.observe(number % TOP, count, uptimes[place] if uptimes else 0, 0)
    return sequence.take_lost(None)


def templated(kind, number):
    return kind.message(kind.template(256, USUAL), flow_set(256, usual(*FIVE)), sequence=number)


@pytest.mark.parametrize(
    ("make", "drops"),
    [
        (lambda n: v5(FIVE, 5 * n), {Drop.LOST_RECORDS: 10}),
        (lambda n: templated(Ipfix, 5 * n), {Drop.LOST_RECORDS: 10}),
        (lambda n: templated(V9, n), {Drop.LOST_DATAGRAMS: 2}),
        (lambda n: sflow(sequence=n), {Drop.LOST_DATAGRAMS: 2}),
    ],
    ids=["v5", "ipfix", "v9", "sflow"],
)
def test_each_protocol_counts_in_its_own_unit(make, drops):
    collector = Collector()
    collector.send(*map(make, [10, 11, 14, 15]))
    assert collector.drops() == drops


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ([TOP - 2, TOP - 1, 0, 1], 0),
        ([TOP - 2, 1, 2], 2),
        ([5, 8, 6, 7, 9], 0),
        ([5, 9, 7, 10], 2),
        ([1, 0, 2, 3], 0),
        ([7, 3, 5, 8], 0),
        ([5, 6, 7, 8, 5, 6, 9], 0),
        ([5, 7, 5, 6, 8], 0),
        ([5, 6, 5, 9], 2),
        ([9000, 9001, 0, 1, 2], 0),
        ([9000, 9001, 0, 1, 4], 2),
        ([9000, 9003, 0, 1], 2),
        ([TOP - 90_000, 0, 1], 0),
        ([5, 6, 10**9, 10**9 + 1], 0),
    ],
)
def test_wrap_reordering_duplicates_and_restarts_are_not_loss(numbers, expected):
    assert lost(numbers) == expected


def test_uptime_tells_a_restart_from_a_gap():
    assert lost([3, 500], uptimes=[900_000, 901_000]) == 496
    assert lost([3, 500, 502], uptimes=[900_000, 2_000, 2_000]) == 1
    assert lost([3, 500], uptimes=[TOP - 1000, 2_000]) == 496


def test_numbering_by_the_end_of_a_message_is_learnt():
    sequence = Sequence()
    for number, count in [(20, 20), (50, 30), (60, 10), (100, 25), (130, 30)]:
        sequence.observe(number, count, 0, 0)
    assert sequence.take_lost(None) == 15


def test_a_gap_counts_once_it_has_waited():
    sequence = Sequence()
    sequence.observe(0, 1, 0, 0)
    sequence.observe(4, 1, 0, 0)
    assert [sequence.take_lost(now) for now in (PATIENCE, PATIENCE + 1, None)] == [0, 3, 0]


def test_ipfix_records_that_cannot_be_counted_are_not_loss():
    collector = Collector()
    unknown = Ipfix.message(flow_set(999, bytes(40)), sequence=5)
    collector.send(templated(Ipfix, 0), unknown, templated(Ipfix, 9))
    assert collector.drops() == {Drop.NO_TEMPLATE: 1}


@given(
    st.integers(0, TOP) | st.just(TOP - 50), st.lists(st.integers(1, 30), max_size=40), st.data()
)
def test_loss_is_what_was_left_out_in_any_order(first, counts, data):
    datagrams = [(first + sum(counts[:place]), count) for place, count in enumerate(counts)]
    arrived = data.draw(st.permutations(datagrams))[: data.draw(st.integers(0, len(counts)))]
    sequence = Sequence()
    for number, count in [(first - 1, 1), *arrived, (first + sum(counts), 1)]:
        sequence.observe(number % TOP, count, 1, 0)
    assert sequence.take_lost(None) == sum(counts) - sum(count for _, count in arrived)
