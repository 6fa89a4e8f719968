"""A sampling rate that arrives or changes is marked once, and raises no alarm."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entrosketch.monitor import Watch
from entrosketch.sources.base import ReadOptions, Tally
from entrosketch.sources.network.flows.pacing import Pacer
from entrosketch.sources.network.flows.records import add_mark
from entrosketch.sources.network.headers import RATE_SHIFT, Mark
from entrosketch.sources.opening import open_source
from tests.captures.build import TCP, ipv4, tcp
from tests.flows import naive
from tests.flows.build import (
    SECOND,
    Collector,
    Flow,
    Ipfix,
    flow_sample,
    in_capture,
    records,
    sampled_header,
    sflow,
    v5,
)
from tests.flows.test_inputs import NEW, NOW, lines
from tests.flows.test_pacing import STEP, flows_of
from tests.flows.test_sampling import announcing

OWN_RATE = [(8, 4), (10, 1), (34, 4)]


def rescaled(flows):
    return (flows["header"]["marks"] & Mark.RESCALED.value > 0).tolist()


def marked(timed_records):
    """Each is (second, input interface, rate)."""
    collector = Collector()
    for second, *row in timed_records:
        yield from rescaled(collector.decode(records(OWN_RATE, [1, *row]), time=second * SECOND))


@pytest.mark.parametrize(
    ("rate", "bits"), [(1, 0), (2, 1), (3, 2), (1000, 10), (1024, 10), (1025, 11), (60_000, 15)]
)
def test_a_record_bears_its_rate(rate, bits):
    (marks,) = Collector().decode(records(OWN_RATE, [1, 1, rate]))["header"]["marks"]
    assert (marks >> RATE_SHIFT, bool(marks & Mark.SAMPLED)) == (bits, rate > 1)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(1, 3), st.sampled_from([1, 10, 100])), max_size=12))
def test_changes_match_the_twin(streams_and_rates):
    timed = [(10 * n, *record) for n, record in enumerate(streams_and_rates)]
    assert list(marked(timed)) == list(naive.rate_changes(timed))


def test_rates_that_alternate_do_not_blind_the_detector_but_a_new_one_is_marked():
    timed = [(second, 1, rate) for second in range(0, 600, 100) for rate in (10, 20, 10)]
    assert list(marked([*timed, (600, 1, 30)])) == [False, True, *[False] * 16, True]


def test_a_change_stays_marked_while_long_flows_settle():
    flows = flows_of((0, 40, 400), (0, 0, 1))
    add_mark(flows, Mark.RESCALED, 1)
    pacer = Pacer(STEP, "packets", Tally())
    runs = [*pacer.feed(flows), *pacer.feed(flows_of((15, 100, 1000))), *pacer.advance(70 * SECOND)]
    assert sorted({int(run["time"][0]) // STEP for run in runs if any(rescaled(run))}) == [
        0,
        1,
        2,
        3,
    ]


@pytest.mark.parametrize(("rules", "expected"), [([], False), (["1000"], True)])
def test_a_restart_with_another_forced_rate_is_a_change(rules, expected, tmp_path):
    path = tmp_path / "exports.pcap"
    path.write_bytes(in_capture([v5([Flow()])]))
    with open_source(path, ReadOptions(flows=True)) as source:
        state = json.loads(json.dumps(source.snapshot()))
    with open_source(path, ReadOptions(flows=True, sampling_rates=rules)) as source:
        source.restore(state)
        (flows,) = source.paced(source.decode(next(source.arrivals())))
        assert rescaled(flows) == [expected]


CHANGE, FLOOD, END = 15, 32, 36
VICTIM = "198.51.100.77"
FIELDS = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1), (6, 1), (2, 4), (1, 4)]


def traffic(window):
    """Two routers see the same kind of traffic throughout, and at the end a SYN flood."""
    chance = random.Random(window)
    for router in (0, 1):
        packets = [
            (
                f"10.{router}.0.{chance.randrange(250)}",
                f"198.51.100.{router * 4 + chance.randrange(4)}",
            )
            for _ in range(100)
        ]
        # One packet in five opens a connection.
        flags = [chance.choice([0x02, 0x10, 0x10, 0x18, 0x18]) for _ in packets]
        if window >= FLOOD and router:
            packets += [(f"10.9.{chance.randrange(250)}.{n}", VICTIM) for n in range(200)]
            flags += [0x02] * 200
        ports = [chance.randrange(1024, 65536) for _ in packets]
        rows = zip(packets, ports, flags, strict=True)
        yield router, [(*ends, port, 443, TCP, bits) for ends, port, bits in rows]


def exported(kind, router, rate, packets):
    router += 1
    if kind == "options":
        if rate:
            yield announcing(Ipfix, router, [(149, 4), (34, 4)], [router, rate])
        yield records(FIELDS, *([*packet, 1, 40] for packet in packets), domain=router)
    elif kind == "in the record":
        yield records([*FIELDS, (34, 4)], *([*p, 1, 40, rate] for p in packets), domain=router)
    elif kind == "sflow":
        frames = [ipv4(tcp(p[5], *p[2:4]), *p[:2], TCP) for p in packets]
        samples = [flow_sample(rate, sampled_header(frame, 40, 11)) for frame in frames]
        yield sflow(*samples, agent=f"192.0.2.{router}")
    else:
        names = "src_addr", "dst_addr", "src_port", "dst_port", "proto", "tcp_flags"
        own = {"sampling_rate": rate, "sampler_address": f"192.0.2.{router}", "packets": 1}
        yield from (NEW | own | dict(zip(names, packet, strict=True)) for packet in packets)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "before", "after"),
    [
        ("options", 0, 1000),
        ("options", 1000, 10),
        ("in the record", 100, 1000),
        ("sflow", 500, 1000),
        ("goflow2", 0, 1000),
    ],
)
def test_no_alarm_is_raised_and_a_later_flood_is_still_named(kind, before, after, tmp_path):
    timed = [
        (item, NOW + 10 * window)
        for window in range(END)
        for router, packets in traffic(window)
        for item in exported(
            kind, router, [100, [before, after][window >= CHANGE]][router], packets
        )
    ]
    path = tmp_path / "flows"
    if kind == "goflow2":
        path.write_bytes(lines(*(item | {"time_received_ns": at * SECOND} for item, at in timed)))
    else:
        path.write_bytes(in_capture(*zip(*timed, strict=True)))
    watch = Watch(path, flows=kind != "goflow2")
    started = [(n, episode) for n, window in enumerate(watch) for episode in window.started]
    assert [(n, episode.kind, episode.target) for n, episode in started if n < FLOOD] == []
    assert ("flood", VICTIM) in [(episode.kind, episode.target) for _, episode in started]
    assert any("has not been announced" in text for text in watch.warnings) == (before == 0)


def test_a_change_outlives_a_filter_that_drops_its_first_record(tmp_path):
    path = tmp_path / "exports.pcap"
    exports = [v5([Flow(dst_port=1), Flow()], sampling=rate) for rate in (10, 20, 20, 20)]
    path.write_bytes(in_capture(exports, [NOW, NOW + 5, NOW + 5, NOW + 6]))
    with open_source(path, ReadOptions(flows=True)) as source:
        (flows,) = source.paced(source.decode(next(source.arrivals())))
    assert rescaled(flows) == [False] * 2 + [True] * 4 + [False] * 2
