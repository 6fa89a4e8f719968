"""Long flows are spread over the windows after their arrival."""

import json
from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from entrosketch.sources.base import Tally
from entrosketch.sources.network.flows import pacing
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.pacing import Pacer
from entrosketch.sources.network.flows.records import FLOW
from entrosketch.sources.times import SECOND

STEP = 10 * SECOND


def flows_of(*records):
    """Each is (arrival, duration, packets), with times in seconds."""
    flows = np.zeros(len(records), FLOW)
    for flow, (time, duration, packets) in zip(flows, records, strict=True):
        flow["time"], flow["duration"] = time * SECOND, duration * SECOND
        flow["packets"], flow["bytes"] = packets, 100 * packets
    return flows


def by_window(*runs, column="packets"):
    totals = Counter()
    for run in runs:
        for flows in run:
            for flow in flows:
                totals[int(flow["time"]) // STEP] += int(flow[column])
    return totals


def paced(records, until, column="packets"):
    pacer = Pacer(STEP, column, Tally())
    return by_window(pacer.feed(flows_of(*records)), pacer.advance(until * SECOND), column=column)


def test_half_an_hour_in_one_record_is_spread_evenly():
    totals = paced([(5, 1800, 1_800_000)], 3000)
    assert list(totals) == list(range(180))
    assert all(abs(total - 10_000) <= 1 for total in totals.values())


def test_a_flow_reported_every_minute_is_level():
    totals = paced([(3 + 60 * minute, 60, 6000) for minute in range(5)], 299)
    assert totals == dict.fromkeys(range(30), 1000)


def test_short_flows_are_left_whole():
    assert paced([(9, 10, 77), (11, 0, 5)], 100) == {0: 77, 1: 5}


def test_bytes_are_spread_even_where_packets_are_not_counted():
    assert paced([(0, 40, 1)], 100, "bytes") == dict.fromkeys(range(4), 25)


@given(
    st.lists(st.tuples(st.integers(0, 100), st.integers(0, 200), st.integers(0, 2**40)), max_size=9)
)
def test_no_weight_is_made_or_lost(records):
    assert paced(records, 400).total() == sum(packets for _, _, packets in records)


def test_when_room_runs_out_the_lightest_are_paid_at_once(monkeypatch):
    monkeypatch.setattr(pacing, "MAX_HELD", 4)
    totals = paced([(0, 100, 10)] * 8 + [(0, 100, 10_000)] * 2, 200)
    assert (totals[0], totals.total()) == (2080, 20_080)


def test_a_leap_of_the_clock_gives_up_the_remainders():
    tally = Tally()
    pacer = Pacer(STEP, "packets", tally)
    totals = by_window(pacer.feed(flows_of((0, 100, 100), (10**9, 0, 1))))
    assert (totals, tally.counts()) == ({0: 10, 10**8: 1}, {Drop.UNFINISHED: 1})


def test_a_restored_pacer_goes_on_and_passes_over_its_downtime():
    first, second = Pacer(STEP, "packets", Tally()), Pacer(STEP, "packets", Tally())
    list(first.feed(flows_of((0, 50, 500))))
    second.restore(json.loads(json.dumps(first.snapshot())))
    assert by_window(second.advance(35 * SECOND), second.advance(100 * SECOND)) == {3: 100, 4: 100}
