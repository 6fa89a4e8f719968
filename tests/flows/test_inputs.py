"""Flows through the commands: inside captures, and as GoFlow2's JSON."""

import json

import numpy as np
import pytest

from entrosketch import summarize
from entrosketch.demo import generator
from entrosketch.errors import InputError
from entrosketch.monitor import Watch
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.opening import open_source
from tests.captures.build import address_text, ethernet, ipv4, ipv6, pcap, rows_of, udp
from tests.captures.test_command import estimate
from tests.flows.build import (
    SECOND,
    USUAL,
    V9,
    Flow,
    flow_sample,
    flow_set,
    in_capture,
    sflow,
    usual,
    v5,
)
from tests.flows.test_datagrams import GOOD, HEADER, SUMMARY

NOW = 1_700_000_000


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "input").write_bytes(data)
        return tmp_path / "input"

    return save


def test_a_record_weighs_its_packets_or_its_bytes(saved, capsys):
    path = saved(in_capture([sflow(flow_sample(2000, HEADER), flow_sample(4000, SUMMARY))]))
    (result,) = estimate(capsys, path, "--flows", "--key", "src_ip")
    assert (result["events"], result["total"], round(result["entropy"], 3)) == (2, 6000, 0.918)
    (result,) = estimate(capsys, path, "--flows", "--key", "src_ip/8", "--weight", "bytes")
    assert result["total"] == 2000 * 1500 + 4000 * 99
    (result,) = estimate(capsys, path, "--flows", "--key", "src_ip", "--sampling-rate", 10)
    assert (result["total"], result["entropy"]) == (20, pytest.approx(1))
    (result,) = estimate(capsys, path, "--key", "dst_port")
    assert result["total"] == 1


def test_exports_are_found_among_other_packets(saved):
    export = udp(9, 9995, GOOD[0])
    frames = [
        ethernet(0x86DD, ipv6(export)),
        ethernet(0x0800, ipv4(export)) + b"trailer",
        ethernet(0x0800, ipv4(export))[:-1],
        ethernet(0x0800, ipv4(export[:40], fragment=0x2000)),
        ethernet(0x0800, ipv4(udp(payload=b"not an export"))),
    ]
    summary = summarize(saved(pcap(frames)), "src_ip", flows=True, exporters=["2001:db8::1"])
    assert next(summary.answers()).total == 3
    assert summary.skipped == {Drop.PARTIAL: 2, Drop.NOT_EXPORT: 1, Drop.UNLISTED: 1}


def test_flags_that_cannot_apply_are_refused_and_a_capture_without_exports_is_noted(saved):
    with pytest.raises(InputError, match="--flows reads captures"):
        summarize(saved(b"a,b\n1,2\n"), flows=True)
    with pytest.raises(InputError, match="add --flows"):
        summarize(saved(in_capture(GOOD)), sampling_rates=["10"])
    (warning,) = summarize(saved(in_capture([b"other"])), flows=True).warnings
    assert "no whole flow export" in warning


def steady(second, *more, clock=0):
    return v5([Flow(packets=100), *more], sequence=0, clock=clock), NOW + second


def watched(saved, *exports):
    payloads, seconds = zip(*exports, strict=True)
    with Watch(saved(in_capture(payloads, seconds)), flows=True) as watch:
        return [(window.start // SECOND - NOW, window.total) for window in watch], watch.skipped


def test_a_half_hour_flow_is_no_spike(saved):
    elephant = Flow(dst_ip="203.0.113.1", packets=18_000, duration=1_800_000)
    exports = [steady(second, *[elephant] * (second == 25)) for second in range(60)]
    windows, skipped = watched(saved, *exports)
    assert windows == [(0, 1000), (10, 1000), (20, 1100), (30, 1100), (40, 1100), (50, 1100)]
    assert skipped == {Drop.UNFINISHED: 1}


def test_a_heavy_long_flow_raises_no_alarm_but_a_flood_does(saved):
    site, exports = generator.Site(seed=1, rate=300, bursts=0, downloads=0), []
    for window in range(30):
        rows = site.window()
        if window >= 26:
            rows = np.concatenate([rows, site.flood(300, generator.addresses("198.18.9.9", 0))])
        flows = [
            Flow(address_text(src), address_text(dst), *ports, packets=1)
            for _, src, dst, *ports in rows[
                ["time", "src_ip", "dst_ip", "src_port", "dst_port"]
            ].tolist()
        ]
        flows += [Flow(packets=50_000, duration=1_800_000)] * (window == 15)
        exports.append((v5(flows), NOW + 10 * window))
    with Watch(saved(in_capture(*zip(*exports, strict=True))), flows=True) as watch:
        started = [(n, e.kind, e.target) for n, w in enumerate(watch) for e in w.started]
    assert started == [(26, "flood", "198.18.9.9")]


def test_a_wrong_router_clock_changes_nothing(saved):
    clocks = [0, 2**32 - 1, NOW - 3600]
    windows, skipped = watched(saved, *(steady(s, clock=clocks[s // 10]) for s in range(30)))
    assert (windows, skipped) == ([(0, 1000), (10, 1000), (20, 1000)], {})


def test_a_backlog_is_spread_over_as_long_as_it_waited(saved):
    data = V9.message(flow_set(256, usual(Flow(packets=400))))
    template = V9.message(V9.template(256, USUAL), sequence=1)
    exports = [(data, NOW), (template, NOW + 40), *(steady(second) for second in (50, 60, 70, 80))]
    assert watched(saved, *exports) == ([(40, 100), (50, 200), (60, 200), (70, 200), (80, 100)], {})


OLD = {
    "Type": "NETFLOW_V9",
    "TimeReceived": NOW,
    "SamplingRate": 100,
    "SamplerAddress": "192.0.2.9",
    "TimeFlowStart": NOW - 9,
    "TimeFlowEnd": NOW - 2,
    "Bytes": 168,
    "Packets": 2,
    "SrcAddr": "192.0.2.1",
    "DstAddr": "2001:db8::2",
    "Proto": 6,
    "SrcPort": 33994,
    "DstPort": 443,
}
NEW = {
    "type": "NETFLOW_V9",
    "time_received_ns": NOW * SECOND,
    "sampling_rate": 100,
    "sampler_address": "192.0.2.9",
    "time_flow_start_ns": (NOW - 9) * SECOND,
    "time_flow_end_ns": (NOW - 2) * SECOND,
    "bytes": 168,
    "packets": 2,
    "src_addr": "192.0.2.1",
    "dst_addr": "2001:db8::2",
    "proto": "TCP",
    "src_port": 33994,
    "dst_port": 443,
    "as_path": [],
}
ROW = (NOW * SECOND, "192.0.2.1", "2001:db8::2", 33994, 443, 6, 16800, 200, 7 * SECOND)


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


@pytest.mark.parametrize(
    "data",
    [lines(OLD, OLD), lines(NEW, NEW), lines(OLD, NEW), json.dumps([NEW] * 2, indent=1).encode()],
    ids=["old", "new", "mixed", "array"],
)
def test_goflow_in_both_spellings(data, saved):
    with open_source(saved(data)) as source:
        assert (source.format, rows_of(source)) == ("goflow2", [ROW] * 2)


def test_goflow_after_a_comment(saved):
    with open_source(saved(b"# from edge-1\r\n" + lines(NEW))) as source:
        assert rows_of(source) == [ROW]


def test_goflow_oddities(saved):
    records = [
        NEW | {"sampling_rate": 0, "time_received_ns": NOW * SECOND + 1},
        NEW | {"proto": "ICMPv6", "src_addr": "::", "time_flow_start_ns": 0},
        NEW | {"proto": "unassigned", "packets": 0},
        NEW | {"src_addr": "", "dst_addr": "<nil>"},
        NEW | {"packets": 2**60},
    ]
    with open_source(saved(lines(*records))) as source:
        assert rows_of(source, "time", "SrcAddr", "dst_port", "proto", "packets", "duration") == [
            (NOW * SECOND + 1, "192.0.2.1", 443, 6, 2, 7 * SECOND),
            (NOW * SECOND, "::", None, 58, 200, 0),
            (NOW * SECOND, "192.0.2.1", None, None, 100, 7 * SECOND),
        ]
        assert source.skipped.counts() == {Drop.NOT_IP: 1, Drop.IMPOSSIBLE: 1}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"src_addr": "wKgBAQ=="}, "src_addr is not an IP address"),
        ({"dst_port": 70000}, "dst_port is out of range"),
        ({"packets": -1}, "packets is out of range"),
    ],
)
def test_a_bad_goflow_record_is_located_or_skipped(change, cause, saved):
    path = saved(lines(NEW, NEW | change, NEW))
    with pytest.raises(InputError, match=f"line 2: {cause}"):
        summarize(path, "src_ip")
    summary = summarize(path, "src_ip", skip_bad=True)
    assert (next(summary.answers()).total, summary.skipped) == (400, {"bad rows": 1})


def test_goflow_obeys_the_exporter_list_and_the_override(saved):
    path = saved(lines(*(NEW | {"sampler_address": f"192.0.2.{n}"} for n in (1, 2, 200))))
    summary = summarize(path, "src_ip", exporters=["192.0.2.0/25"], sampling_rates=["192.0.2.2=5"])
    assert (next(summary.answers()).total, summary.skipped) == (210, {Drop.UNLISTED_RECORDS: 1})
