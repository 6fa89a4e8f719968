"""Running totals, firewall events, records of both directions, and records that carry a frame."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entrosketch import summarize
from entrosketch.sources.network.flows import records as tables
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.notes import Note
from entrosketch.sources.network.headers import Mark, Reply
from tests.captures.build import TCP, ethernet, ipv4, ipv6, mpls, tcp, udp
from tests.flows import naive
from tests.flows.build import (
    SECOND,
    V9,
    Collector,
    Flow,
    flow_sample,
    flow_set,
    in_capture,
    pack,
    records,
    sampled_header,
    sflow,
)

A, B = "192.0.2.1", "198.51.100.7"
ENDS = [(8, 4), (12, 4), (7, 2), (11, 2), (4, 1)]
TOTALS = [*ENDS, (86, 8), (85, 8), (152, 8), (153, 8)]


def total(packets, start, end, port=1):
    """Times are in seconds."""
    return [A, B, port, 443, TCP, packets, 100 * packets, 1000 * start, 1000 * end]


def counts(flows):
    return [(flow.packets, flow.duration // 1000) for flow in flows]


@pytest.mark.parametrize(
    ("reports", "expected"),
    [
        ([(10, 5, 65), (25, 5, 125), (25, 5, 125)], [(10, 60), (15, 60)]),
        ([(10, 5, 65), (10, 66, 126)], [(10, 60), (10, 60)]),
        ([(25, 5, 125), (10, 5, 65), (30, 5, 185)], [(25, 120), (5, 60)]),
        ([(25, 5, 65), (10, 5, 125)], [(25, 60), (10, 60)]),
        ([(10, 5, 65), (10, 5, 65, 2)], [(10, 60), (10, 60)]),
    ],
    ids=["running", "a new start", "reordered", "counted afresh", "another port"],
)
def test_running_totals_count_once(reports, expected):
    assert counts(Collector().send(records(TOTALS, *(total(*r) for r in reports)))) == expected


def test_totals_of_two_domains_are_apart_and_later_ones_are_repeats():
    messages = [records(TOTALS, total(n, 0, n), domain=d) for n, d in [(1, 1), (1, 2), (3, 1)]]
    flows = Collector().decode(*messages)
    assert flows["packets"].tolist() == [1, 1, 2]
    assert (flows["header"]["marks"] & Mark.REPEAT.value > 0).tolist() == [False, False, True]


def test_without_a_start_a_fall_or_an_end_begins_a_new_flow():
    fields = [(8, 4), (86, 4), (136, 1)]
    rows = [[A, 5, 2], [A, 8, 2], [A, 3, 2], [A, 4, 3], [A, 4, 3]]
    assert [flow.packets for flow in Collector().send(records(fields, *rows))] == [5, 3, 3, 1, 4]


def test_a_total_of_32_bits_may_wrap():
    fields = [(8, 4), (86, 4), (85, 4), (148, 4)]
    flows = Collector().send(records(fields, [A, 3_000_000, 2**32 - 100, 1], [A, 3_000_001, 50, 1]))
    assert (flows[1].packets, flows[1].bytes) == (1, 150)


def test_a_delta_is_preferred_to_a_total():
    rows = [[A, 10, 10], [A, 20, 10]]
    assert counts(Collector().send(records([(8, 4), (86, 4), (2, 4)], *rows))) == [(10, 0)] * 2


def test_a_watch_leaves_out_what_a_total_holds_from_before_it_began():
    collector = Collector()
    collector.decoder.paced = True
    week = 7 * 86400
    assert counts(collector.send(records(TOTALS, total(10 * week, 0, week)))) == [(600, 60)]
    later = records(TOTALS, total(10 * week + 600, 0, week + 60))
    assert counts(collector.send(later, time=60 * SECOND)) == [(600, 60)]


def test_long_flows_outlast_short_ones_in_a_full_table_and_losses_are_counted(monkeypatch):
    monkeypatch.setattr(tables, "MOST_RUNNING_FLOWS", 8)
    collector = Collector()
    short = [total(1, 60, 60, port) for port in range(2, 500)]
    flows = collector.send(records(TOTALS, total(10, 0, 60), *short, total(15, 0, 120)))
    assert (flows[-1].packets, collector.drops()) == (5, {})
    collector.send(records(TOTALS, *(total(1, 0, 60, port) for port in range(2, 12)), sequence=500))
    assert collector.drops() == {Drop.TOO_MANY_TOTALS: 3}


CREATED, DELETED, DENIED, UPDATED = 1, 2, 3, 5
NOTICE = [(148, 4), *ENDS, (233, 1)]


def firewall(*events, counted=((231, 4), (232, 4))):
    """Each event is (connection, kind, counts...), as a Cisco ASA reports it."""
    sets = [V9.template(256, NOTICE), V9.template(257, [*NOTICE, *counted])]
    for connection, kind, *numbers in events:
        row = [connection, A, B, connection, 80, TCP, kind, *numbers]
        sets.append(flow_set(256 + bool(numbers), pack([*NOTICE, *counted][: len(row)], row)))
    return V9.message(*sets)


@pytest.mark.parametrize(
    ("events", "sent", "received"),
    [
        ([(DELETED, 81, 763)], 81, 763),
        ([(CREATED,), (UPDATED, 69, 900), (DELETED, 69, 900)], 69, 900),
        ([(UPDATED, 10, 1), (UPDATED, 20, 2), (DELETED, 35, 3)], 35, 3),
        ([(UPDATED, 10, 1), (DELETED, 30, 3), (UPDATED, 20, 2), (CREATED,)], 30, 3),
    ],
    ids=["teardown alone", "repeated", "an update was lost", "reordered"],
)
def test_a_teardown_adds_only_what_its_updates_did_not(events, sent, received, tmp_path):
    path = tmp_path / "asa.pcap"
    path.write_bytes(in_capture([firewall(*((7, *event) for event in events))]))
    for weight, expected in [("bytes", sent), ("reply_bytes", received)]:
        summary = summarize(path, "src_ip", weight=weight, flows=True)
        assert next(summary.answers()).total == expected
    assert ["reply_bytes" in warning for warning in summary.warnings] == [True]


def test_a_firewall_that_counts_packets_gives_both_directions_exactly():
    counted = (298, 8), (299, 8), (231, 8), (232, 8)
    events = (7, CREATED), (7, UPDATED, 5, 9, 50, 900), (7, DELETED, 6, 9, 60, 900)
    collector = Collector()
    flows = collector.send(firewall(*events, counted=counted))
    assert [(f.src_ip, f.packets, f.bytes) for f in flows] == [
        (A, 1, None),
        (A, 4, 50),
        (B, 9, 900),
        (A, 1, 10),
    ]
    assert Note.REPLY_BYTES not in collector.notes()


def test_each_denial_counts_and_got_no_reply():
    flows = Collector().decode(firewall((0, DENIED), (0, DENIED)))
    assert flows["header"]["reply"].tolist() == [Reply.NONE] * 2


def test_events_with_plain_deltas_are_all_counted():
    events = (7, UPDATED, 10, 1000), (7, DELETED, 10, 1000)
    assert counts(Collector().send(firewall(*events, counted=[(2, 4), (1, 4)]))) == [(10, 0)] * 2


@settings(max_examples=50)
@given(st.lists(st.tuples(st.integers(1, 4), st.integers(0, 50)), max_size=20), st.data())
def test_updates_and_teardowns_match_the_twin(updates, data):
    reports = [(flow, False, count) for flow, count in updates]
    reports += [(flow, True, data.draw(st.integers(0, 200))) for flow in range(1, 5)]
    events = [(flow, DELETED if last else UPDATED, count, 0) for flow, last, count in reports]
    flows = Collector().send(firewall(*events))
    assert [(flow.src_port, flow.bytes) for flow in flows] == list(naive.news(reports))


BOTH = [*ENDS, (2, 4), (1, 4), (6, 1), (2, 4, 29305), (1, 4, 29305), (6, 1, 29305)]


@pytest.mark.parametrize(
    ("flags", "back", "reply"),
    [
        (0x1B, (4, 4000, 0x1B), Reply.ANSWERED),
        (0x02, (1, 40, 0x14), Reply.REFUSED),
        (0x02, (3, 132, 0x12), Reply.HALF_OPEN),
        (0x02, (0, 0, 0), Reply.NONE),
    ],
)
def test_a_record_of_both_directions_gives_a_flow_for_each(flags, back, reply):
    message = records(BOTH, [A, B, 1234, 443, TCP, 2, 120, flags, *back])
    expected = [Flow(A, B, 1234, 443, TCP, 2, 120), Flow(B, A, 443, 1234, TCP, *back[:2])]
    assert Collector().send(message) == expected[: 1 + bool(back[0])]
    headers = Collector().decode(message)["header"]
    assert headers[["reply", "reply_flags", "size"]][0].tolist() == (reply, back[2], 60)
    assert headers["tcp_flags"].tolist() == [flags, back[2]][: len(headers)]


def test_the_initiator_may_be_the_destination():
    fields = [*ENDS, (239, 1), (298, 4), (299, 4)]
    flows = Collector().send(records(fields, [A, B, 443, 1234, TCP, 2, 5, 7]))
    assert [(f.src_ip, f.src_port, f.packets) for f in flows] == [(B, 1234, 5), (A, 443, 7)]


IP = ipv4(tcp(2), protocol=TCP, total=1000)[:40]
FROM_IP = Flow(A, B, 1234, 443, TCP, 1)


def variable(field):
    return bytes([len(field)]) + field


@pytest.mark.parametrize(
    ("fields", "row", "size"),
    [
        ([(312, 2), (315, 65535)], [1018, variable(ethernet(0x0800, IP))], 1018),
        ([(315, 64)], [ethernet(0x0800, IP).ljust(64, b"\0")], 1014),
        ([(103, 2), (102, 2), (104, 54)], [1018, 0, ethernet(0x0800, IP)], 1018),
        ([(313, 65535)], [variable(IP)], 1000),
        ([(316, 65535)], [variable(mpls(2, IP))], 1008),
        ([(316, 4), (317, 65535)], [mpls(1, b""), variable(IP)], 1000),
    ],
    ids=["frame", "padded", "layer 2 section", "ip header", "labels", "mpls payload"],
)
def test_a_record_that_carries_a_frame(fields, row, size):
    assert Collector().send(records(fields, row)) == [FROM_IP._replace(bytes=size)]
    (header,) = Collector().decode(records(fields, row))["header"]
    assert (header["tcp_flags"], header["size"], header["marks"] & Mark.SUMMED.value) == (
        2,
        1000,
        0,
    )


@pytest.mark.parametrize(("element", "value"), [(408, 2), (409, 14)])
def test_a_frame_of_another_kind_or_from_further_in_is_not_misread(element, value):
    collector = Collector()
    assert not collector.send(records([(element, 2), (315, 54)], [value, ethernet(0x0800, IP)]))
    assert collector.drops() == {Drop.NOT_IP: 1}


@pytest.mark.parametrize(
    ("protocol", "frame"),
    [
        (13, mpls(2, ipv6(udp()))),
        (13, mpls(1, bytes(4) + ethernet(0x86DD, ipv6(udp())))),
        (14, b"\xff\x03\0\x57" + ipv6(udp())),
        (14, b"\x0f\0\x86\xdd" + ipv6(udp())),
        (10, ipv6(udp())),
    ],
    ids=["mpls", "pseudowire", "sonet", "sonet by cisco", "aal5"],
)
def test_where_an_sflow_header_may_start(protocol, frame):
    (flow,) = Collector().send(sflow(flow_sample(1000, sampled_header(frame, 90, protocol))))
    assert (flow.src_ip, flow.packets, flow.bytes) == ("2001:db8::1", 1000, 90_000)
