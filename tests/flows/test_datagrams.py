"""NetFlow v5, sFlow, damage, and who may send."""

import struct

import pytest

from entrosketch.sources.network.flows import exporters
from entrosketch.sources.network.flows.drops import Drop
from tests.captures.build import ethernet, ipv4, ipv6, udp, vlan
from tests.flows import naive
from tests.flows.build import (
    SECOND,
    USUAL,
    V9,
    Collector,
    Flow,
    Ipfix,
    flow_sample,
    flow_set,
    item,
    pack,
    sampled_header,
    sflow,
    usual,
    v5,
)

HEADER = sampled_header(ethernet(0x8100, vlan(0x0800, ipv4(udp()))))
SUMMARY_FIELDS = [(0, 4)] * 8
SUMMARY = item(3, pack(SUMMARY_FIELDS, [99, 6, "1.2.3.4", "5.6.7.8", 10, 20, 0, 0]))
SUMMARY_6 = item(4, pack(SUMMARY_FIELDS, [99, 58, "::1", "::2", 10, 20, 0, 0]))
GOOD = [
    v5([Flow()]),
    V9.message(V9.template(256, USUAL), flow_set(256, usual(Flow()))),
    Ipfix.message(Ipfix.template(256, USUAL), flow_set(256, usual(Flow()))),
    sflow(flow_sample(3, sampled_header(ipv4(udp()), 100, protocol=11))),
]


def test_all_four_protocols_are_told_apart():
    assert Collector().send(*GOOD) == [Flow()] * 4


def test_v5_ports_count_only_for_tcp_and_udp():
    flows = Collector().send(v5([Flow(protocol=1, dst_port=2048, duration=70)]))
    assert flows == [Flow(protocol=1, src_port=None, dst_port=None, duration=70)]


@pytest.mark.parametrize("agent", ["192.0.2.9", "2001:db8::9"])
def test_sflow_samples_match_the_twin(agent):
    datagram = sflow(
        flow_sample(2000, item(1001, bytes(16)), HEADER),
        item(2, bytes(40)),
        item(4413 << 12 | 1, bytes(8)),
        flow_sample(4000, sampled_header(ipv6(udp()), protocol=12), expanded=True),
        agent=agent,
    )
    flows = Collector().send(datagram)
    assert flows == list(naive.sflow(datagram))
    assert [(flow.packets, flow.bytes) for flow in flows] == [(2000, 3_000_000), (4000, 6_000_000)]


def test_an_sflow_sample_counts_once_however_it_is_described():
    collector = Collector()
    arp = sampled_header(ethernet(0x0806, bytes(28)))
    records = [[SUMMARY], [SUMMARY_6], [SUMMARY, HEADER], [HEADER, SUMMARY], [arp]]
    assert collector.send(sflow(*(flow_sample(1, *sample) for sample in records))) == [
        Flow("1.2.3.4", "5.6.7.8", 10, 20, 6, 1, 99),
        Flow("::1", "::2", None, None, 58, 1, 99),
        *[Flow(packets=1, bytes=1500)] * 2,
    ]
    assert collector.drops() == {Drop.NOT_IP: 1}


def test_several_ipfix_messages_in_a_datagram_and_zeros_after_v9():
    assert Collector().send(GOOD[2] * 2, GOOD[1] + bytes(30)) == [Flow()] * 3


@pytest.mark.parametrize("datagram", GOOD, ids=["v5", "v9", "ipfix", "sflow"])
def test_a_cut_datagram_gives_no_flows_and_spoils_nothing(datagram):
    collector = Collector()
    assert collector.send(*(datagram[:size] for size in range(len(datagram)))) == []
    assert collector.send(datagram) == [Flow()]
    # v9 states no length of its own, so a cut just after its header or a set cannot be seen.
    unseen = 8 if datagram is GOOD[1] else 0
    assert collector.drops() == {Drop.MALFORMED: len(datagram) - unseen}


@pytest.mark.parametrize(
    ("datagram", "reason"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", Drop.UNKNOWN_VERSION),
        (V9.message(struct.pack(">HH", 256, 0)), Drop.MALFORMED),
        (V9.message(flow_set(0, struct.pack(">HH", 256, 9999))), Drop.MALFORMED),
        (V9.message(V9.template(5, USUAL)), Drop.MALFORMED),
        (struct.pack(">HH12x", 10, 0), Drop.MALFORMED),
        (sflow()[:-4] + b"\xff" * 4, Drop.MALFORMED),
        (v5([Flow(packets=2**32 - 1)], sampling=0x3FFF), Drop.IMPOSSIBLE),
        (V9.message(V9.template(256, [(56, 6)]), flow_set(256, bytes(6))), Drop.NOT_IP),
    ],
    ids=range(8),
)
def test_faults_are_counted(datagram, reason):
    collector = Collector()
    assert collector.send(datagram) == []
    assert collector.drops() == {reason: 1}


def test_only_listed_exporters_are_heard():
    collector = Collector(exporters=["192.0.2.0/28", "2001:db8::9"])
    senders = ["192.0.2.9", "2001:db8::9", "192.0.2.16", "2001:db8::a"]
    assert [len(collector.send(*GOOD, exporter=sender)) for sender in senders] == [4, 4, 0, 0]
    assert collector.drops() == {Drop.UNLISTED: 8}


def test_exporters_are_limited_and_idle_ones_make_room(monkeypatch):
    monkeypatch.setattr(exporters, "MAX_DOMAINS", 4)
    collector = Collector()
    heard = [len(collector.send(GOOD[0], exporter=f"192.0.2.{n}")) for n in (1, 2, 3, 4, 5, 1)]
    assert heard == [1, 1, 1, 1, 0, 1]
    assert collector.send(GOOD[0], exporter="192.0.2.5", time=3601 * SECOND) == [Flow()]
    assert collector.drops() == {Drop.TOO_MANY_DOMAINS: 1}


def test_one_exporter_cannot_take_every_domain():
    collector = Collector()
    collector.send(*(V9.message(domain=n) for n in range(300)))
    assert collector.drops() == {Drop.TOO_MANY_DOMAINS: 300 - 256}


def test_an_exporters_figures_are_current_after_each_batch():
    collector = Collector()
    collector.send(v5([Flow()], 0, sampling=10))
    collector.send(*(v5([Flow()], n, sampling=10) for n in (1, 2, 3)), time=5)
    (domain,) = collector.decoder.exporters.domains.values()
    assert domain.summary() == ("192.0.2.9", "NetFlow v5", 0, 4, 4, (10,), 0, 5)
