import json
import struct

import pytest

from entrosketch.errors import InputError
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.notes import Note
from tests.flows.build import V9, Collector, Flow, Ipfix, flow_sample, flow_set, pack, sflow, v5
from tests.flows.test_datagrams import HEADER
from tests.support import bits_of_weights

BY_SAMPLER = [(8, 4), (2, 4), (48, 1)]
PLAIN = [(8, 4), (2, 4)]


def exported(kind, options, announced, fields, records):
    return kind.message(
        kind.options(300, options),
        flow_set(300, b"".join(pack(options, values) for values in announced)),
        kind.template(256, fields),
        flow_set(256, b"".join(pack(fields, ["1.2.3.4", 1, *values]) for values in records)),
    )


def weights(*payloads, **policy):
    return [flow.packets for flow in Collector(**policy).send(*payloads)]


@pytest.mark.parametrize("kind", [V9, Ipfix])
def test_two_samplers_on_one_router(kind):
    options = [(1, 4), (48, 2), (49, 1), (50, 4)]
    found = weights(
        exported(kind, options, [[0, 1, 2, 2000], [0, 2, 2, 4000]], BY_SAMPLER, [[1], [2]])
    )
    assert found == [2000, 4000]
    assert bits_of_weights(found) == pytest.approx(0.918, abs=0.0005)


@pytest.mark.parametrize(
    ("options", "values", "rate"),
    [
        ([(34, 4)], [100], 100),
        ([(34, 4)], [0], 1),
        ([(305, 4), (306, 4)], [1, 99], 100),
        ([(305, 4), (306, 4)], [10, 90], 10),
        ([(305, 4), (306, 4)], [1, 0], 1),
        ([(309, 4), (310, 4)], [2, 1000], 500),
        ([(311, 8)], [struct.pack(">d", 0.01)], 100),
        ([(307, 4), (308, 4)], [100, 900], 10),
        ([(396, 8), (397, 8)], [1, 49], 50),
        ([(329, 4), (330, 4), (331, 4), (332, 4)], [0, 65535, 0, 255], 256),
        ([(34, 4)], [(1000).to_bytes(4, "little")], 1000),
        ([(311, 8)], [struct.pack(">d", float("nan"))], 1),
        ([(84, 65535), (48, 1), (50, 4)], [b"\x04edge", 7, 64], 64),
    ],
)
def test_ways_of_announcing_a_rate(options, values, rate):
    assert weights(exported(Ipfix, [(149, 4), *options], [[0, *values]], PLAIN, [[]])) == [rate]


@pytest.mark.parametrize(("kind", "scope"), [(V9, 2), (Ipfix, 10)])
def test_rates_by_interface(kind, scope):
    options, fields = [(scope, 4), (34, 4)], [*PLAIN, (10, 2)]
    assert weights(exported(kind, options, [[5, 50], [6, 60]], fields, [[6], [5], [7]])) == [
        60,
        50,
        1,
    ]


@pytest.mark.parametrize(("kind", "scope"), [(V9, 2), (Ipfix, 14)])
def test_rates_by_egress_interface(kind, scope):
    options, fields = [(scope, 4), (34, 4)], [*PLAIN, (10, 2), (14, 2), (61, 1)]
    announced, records = [[5, 50], [6, 60]], [[9, 6, 1], [6, 5, 1], [9, 5, 0]]
    assert weights(exported(kind, options, announced, fields, records)) == [60, 50, 1]
    undirected = exported(kind, options, announced, fields[:-1], [[9, 6]])
    assert weights(undirected) == [60]


@pytest.mark.parametrize(("kind", "scope"), [(V9, 5), (Ipfix, 145)])
def test_rates_by_template(kind, scope):
    first = exported(kind, [(scope, 2), (34, 4)], [[256, 1000], [257, 10]], PLAIN, [[]])
    record = pack(PLAIN, ["1.2.3.4", 1])
    others = [kind.template(n, PLAIN) + flow_set(n, record) for n in (257, 258)]
    collector = Collector()
    assert [f.packets for f in collector.send(first, kind.message(*others))] == [1000, 10, 1]
    assert collector.notes() == {Note.UNMATCHED_RATE}


@pytest.mark.parametrize(("kind", "scope"), [(V9, 3), (Ipfix, 141)])
def test_rates_by_line_card(kind, scope):
    options, announced = [(scope, 4), (34, 4)], [[1, 10], [2, 20]]
    assert weights(exported(kind, options, announced, [*PLAIN, (141, 1)], [[1], [2]])) == [10, 20]


def test_the_selectors_of_a_sequence_multiply():
    sequence = [(301, 8), (138, 4), (302, 2), (302, 2), (302, 2)]
    chained = Ipfix.message(
        Ipfix.options(301, sequence), flow_set(301, pack(sequence, [7, 1, 1, 2, 3]))
    )
    selectors = [(302, 2), (309, 4), (310, 4)], [[1, 1, 10], [3, 1, 5]]
    assert weights(chained, exported(Ipfix, *selectors, [*PLAIN, (301, 8)], [[7], [8]])) == [50, 1]


def announcing(kind, domain, options, values, *more):
    sets = kind.options(300, options), flow_set(300, pack(options, values))
    return kind.message(*sets, *more, domain=domain)


def sampled(kind, domain):
    record = flow_set(256, pack(BY_SAMPLER, ["1.2.3.4", 5, 1]))
    return kind.message(kind.template(256, BY_SAMPLER), record, domain=domain)


SYSTEM, SAMPLER = [(1, 4), (48, 1), (50, 4)], [(48, 1), (50, 4)]
BUSY = Ipfix.template(256, PLAIN)


@pytest.mark.parametrize(
    ("kind", "announcements", "packets"),
    [
        (V9, [(0, SYSTEM, [7, 1, 100])], 500),
        (V9, [(0, SYSTEM, [7, 1, 100], V9.template(256, PLAIN))], 500),
        (V9, [(0, SYSTEM, [7, 1, 100]), (256, SYSTEM, [7, 1, 10])], 50),
        (V9, [(0, SYSTEM, [7, 1, 100]), (1, SYSTEM, [7, 1, 10])], 5),
        (Ipfix, [(6, SAMPLER, [1, 100])], 500),
        (Ipfix, [(6, SAMPLER, [1, 100], BUSY)], 5),
        (Ipfix, [(6, [(144, 4), (34, 4)], [2, 100], BUSY)], 500),
        (Ipfix, [(0, [(149, 4), (34, 4)], [256, 100])], 500),
        (Ipfix, [(0, [(149, 4), (34, 4)], [9, 100])], 5),
    ],
    ids=[
        *("system", "system with flows", "its own wins", "two disagree", "a domain of options"),
        *("another's sampler", "exporting process", "it is named", "another is named"),
    ],
)
def test_rates_from_another_domain(kind, announcements, packets):
    first, second = Collector(), Collector()
    first.send(sampled(kind, 256), *(announcing(kind, *said) for said in announcements))
    second.decoder.exporters.restore(json.loads(json.dumps(first.decoder.exporters.snapshot())))
    for collector in (first, second):
        assert collector.send(sampled(kind, 256))[0].packets == packets
    assert first.send(sampled(kind, 256), exporter="192.0.2.10")[0].packets == 5


@pytest.mark.parametrize(
    ("fields", "values", "rate"),
    [
        ([(309, 4), (310, 4)], [2, 1000], 500),
        ([(305, 4), (306, 4)], [1, 99], 100),
        ([(307, 4), (308, 4)], [1, 9], 10),
        ([(311, 8)], [struct.pack(">d", 0.01)], 100),
        ([(311, 4)], [struct.pack(">f", 0.25)], 4),
        *(([(34, 4)], [rate], rate) for rate in (256, 1000, 65536, 100_000, 1_000_000)),
    ],
)
def test_ways_of_stating_a_rate_in_the_record(fields, values, rate):
    collector = Collector()
    (flow,) = collector.send(exported(Ipfix, [(149, 4)], [], PLAIN + fields, [values]))
    assert (flow.packets, collector.notes()) == (rate, set())


@pytest.mark.parametrize("rate", [1, 2, 100, 512, 1000, 1024, 2222, 8192, 65535, 100_000])
def test_a_rate_with_its_bytes_swapped_is_mended_and_noted(rate):
    collector = Collector()
    message = exported(V9, [(1, 4)], [], [*PLAIN, (34, 4)], [[rate.to_bytes(4, "little")]])
    assert (collector.send(message)[0].packets, collector.notes()) == (rate, {Note.SWAPPED_RATE})


@pytest.mark.parametrize(
    ("datagram", "notes"),
    [
        (exported(V9, [(1, 4)], [], PLAIN, [[]]), {Note.NO_RATE}),
        (exported(V9, [(1, 4), (34, 4)], [], PLAIN, [[]]), {Note.UNMATCHED_RATE}),
        (exported(V9, [(1, 4), (34, 4)], [[0, 1]], PLAIN, [[]]), set()),
        (exported(V9, [(1, 4)], [], [*PLAIN, (233, 1)], [[2]]), set()),
        (v5([Flow()]), set()),
        (v5([Flow()], sampling=0x4000), {Note.UNMATCHED_RATE}),
        (sflow(flow_sample(0, HEADER)), {Note.NO_RATE}),
    ],
    ids=["silent", "awaited", "unsampled", "firewall", "v5", "v5 with a mode", "sflow"],
)
def test_an_unknown_rate_is_noted_unless_the_user_gave_it(datagram, notes):
    for collector, expected in [(Collector(), notes), (Collector(sampling_rates=["1"]), set())]:
        assert collector.send(datagram)
        assert collector.notes() == expected


def test_a_rate_in_the_record_beats_the_announced_one():
    fields = [*PLAIN, (34, 4)]
    assert weights(exported(V9, [(1, 4), (34, 4)], [[0, 10]], fields, [[7], [0]])) == [7, 10]


def test_a_changed_rate_leaves_earlier_records_alone():
    messages = [exported(V9, [(1, 4), (34, 4)], [[0, rate]], PLAIN, [[]]) for rate in (10, 20)]
    assert weights(*messages) == [10, 20]


def test_an_unannounced_sampler_counts_as_unsampled_and_is_noted():
    collector = Collector()
    message = exported(V9, [(1, 4), (48, 1), (50, 4)], [[0, 1, 10]], BY_SAMPLER, [[1], [2], [0]])
    assert [flow.packets for flow in collector.send(message)] == [10, 1, 1]
    assert collector.decoder.exporters.unmatched_records() == 1


def test_samplers_are_limited():
    collector = Collector()
    announced = [[0, n, 10] for n in range(1030)]
    collector.send(exported(V9, [(1, 4), (48, 2), (50, 4)], announced, PLAIN, [[]]))
    assert collector.drops() == {Drop.TOO_MANY_SAMPLERS: 6}


EVERY_KIND = [
    v5([Flow(packets=1)], sampling=0x4000 | 10),
    exported(V9, [(1, 4), (34, 4)], [[0, 10]], PLAIN, [[]]),
    sflow(flow_sample(10, HEADER)),
]


@pytest.mark.parametrize(
    ("rules", "rate"),
    [
        ([], 10),
        (["500"], 500),
        (["0"], 1),
        (["192.0.2.9=7", "5", "192.0.2.0/24=6"], 7),
        (["::1=7"], 10),
    ],
)
def test_the_override(rules, rate):
    assert weights(*EVERY_KIND, sampling_rates=rules) == [rate] * 3


def test_a_rate_of_0_means_unsampled():
    assert weights(v5([Flow(packets=1)], sampling=0x4000), sflow(flow_sample(0, HEADER))) == [1, 1]


@pytest.mark.parametrize("rule", ["1:1000", "-1", "router=5", "9" * 30, ""])
def test_a_bad_override_is_refused(rule):
    with pytest.raises(InputError, match="is not"):
        Collector(sampling_rates=[rule])
