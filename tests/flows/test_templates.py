"""NetFlow v9 and IPFIX: whose template applies, and what its fields mean."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch.sources.network.flows import early_data, exporters
from entrosketch.sources.network.flows.drops import Drop
from tests.flows import naive
from tests.flows.build import SECOND, USUAL, V9, Collector, Flow, Ipfix, flow_set, pack, usual

both = pytest.mark.parametrize("kind", [V9, Ipfix])
ONE, TWO = Flow(), Flow("203.0.113.5", "203.0.113.6", 1, 443, 6, 9, 900, 2500)
SWAPPED = [USUAL[1], USUAL[0], *USUAL[2:]]
BACKWARDS = ONE._replace(src_ip=ONE.dst_ip, dst_ip=ONE.src_ip)
DATA = flow_set(256, usual(ONE))


def decode(fields, *records):
    body = b"".join(pack(fields, record) for record in records)
    return Collector().send(Ipfix.message(Ipfix.template(256, fields), flow_set(256, body)))


@both
def test_data_waits_for_its_template(kind):
    collector = Collector()
    assert (
        collector.send(kind.message(flow_set(256, usual(ONE, TWO)), flow_set(300, bytes(8)))) == []
    )
    assert collector.send(kind.message(kind.template(256, USUAL), sequence=1)) == [ONE, TWO]
    assert collector.drops() == {Drop.NO_TEMPLATE: 1}


def test_waiting_data_is_bounded_and_the_rest_counted(monkeypatch):
    monkeypatch.setattr(early_data, "MAX_HELD_BYTES", 20_000)
    collector = Collector()
    collector.send(*(V9.message(DATA, sequence=n) for n in range(100)))
    kept = len(collector.send(V9.message(V9.template(256, USUAL), sequence=100)))
    assert 0 < kept < 100
    assert collector.drops() == {Drop.NO_TEMPLATE: 100 - kept}


def test_data_does_not_wait_for_ever():
    collector = Collector()
    collector.send(V9.message(DATA))
    assert collector.send(V9.message(V9.template(256, USUAL), sequence=1), time=1801 * SECOND) == []
    assert collector.drops() == {Drop.NO_TEMPLATE: 1}


@both
def test_templates_belong_to_an_exporter_and_a_domain(kind):
    collector = Collector()
    collector.send(kind.message(kind.template(256, USUAL), domain=1))
    collector.send(kind.message(kind.template(256, SWAPPED), domain=2))
    collector.send(kind.message(kind.template(256, SWAPPED), domain=1), exporter="2001:db8::9")
    assert collector.send(*(kind.message(DATA, domain=n) for n in (1, 2, 3))) == [ONE, BACKWARDS]
    assert collector.send(kind.message(DATA, domain=1), exporter="2001:db8::9") == [BACKWARDS]
    assert collector.send(kind.message(DATA, domain=1), exporter="192.0.2.10") == []


def test_v9_and_ipfix_do_not_share_templates():
    assert Collector().send(V9.message(V9.template(256, USUAL)), Ipfix.message(DATA)) == []


def test_a_port_uses_its_own_template_or_else_the_latest():
    collector = Collector()
    collector.send(V9.message(V9.template(256, USUAL)), port=1)
    collector.send(V9.message(V9.template(256, SWAPPED)), port=2)
    flows = [collector.send(V9.message(DATA), port=port) for port in (1, 2, 3)]
    assert flows == [[ONE], [BACKWARDS], [BACKWARDS]]


@both
def test_a_replaced_template_applies_from_there_on(kind):
    message = kind.message(kind.template(256, USUAL), DATA, kind.template(256, SWAPPED), DATA)
    assert Collector().send(message) == [ONE, BACKWARDS]


@pytest.mark.parametrize(
    ("kind", "fields", "after"),
    [(V9, [], []), (V9, [(8, 0)], []), (Ipfix, [(8, 0)], []), (Ipfix, [], [ONE])],
)
def test_an_empty_template_ends_the_old_one_unless_it_is_a_withdrawal(kind, fields, after):
    sets = [kind.template(256, USUAL), kind.template(256, fields), DATA]
    assert Collector().send(kind.message(*sets)) == after


def test_variable_length_and_enterprise_fields_are_passed_over():
    fields = [(8, 4, 9), (82, 65535), *USUAL, (2, 65535, 29305)]
    short = ["9.9.9.9", b"\x03eth", *ONE[:7], 0, 0, b"\0"]
    long = ["9.9.9.9", b"\xff\x01\x2c" + b"x" * 300, *TWO[:7], 0, 2500, b"\x01\x07"]
    assert decode(fields, short, long) == [ONE, TWO]


def test_a_set_that_does_not_fit_its_template_is_not_misread():
    collector = Collector()
    sets = [flow_set(256, usual(ONE) + b"\1" * 12), flow_set(257, b"\xc8" + b"\1" * 30), DATA]
    templates = Ipfix.template(256, USUAL) + Ipfix.template(257, [(82, 65535), (8, 4)])
    assert collector.send(Ipfix.message(templates, *sets)) == [ONE]
    assert collector.drops() == {Drop.MISFIT: 2}


def test_a_template_with_both_families():
    fields = [(8, 4), (12, 4), (27, 16), (28, 16)]
    flows = decode(fields, ["1.2.3.4", "5.6.7.8", 0, 0], [0, 0, "::", "ff02::1"])
    assert [flow[:2] for flow in flows] == [("1.2.3.4", "5.6.7.8"), ("::", "ff02::1")]


def test_absent_fields_are_missing_and_a_record_without_a_count_weighs_one():
    assert decode([(12, 4)], ["1.2.3.4"]) == [Flow(None, "1.2.3.4", None, None, None, 1, None)]


@pytest.mark.parametrize(
    ("clock", "values", "milliseconds"),
    [
        ([(22, 4), (21, 4)], [2**32 - 500, 1000], 1500),
        ([(22, 4), (21, 4)], [1000, 400], 0),
        ([(150, 4), (151, 4)], [1_700_000_000, 1_700_001_800], 1_800_000),
        ([(152, 8), (153, 8)], [10**12, 10**12 + 7], 7),
        ([(152, 8), (153, 8)], [0, 10**12], 0),
        ([(154, 8), (155, 8)], [5 << 32, 13 << 31], 1500),
        ([(158, 4), (159, 4)], [9000, 2000], 7),
        ([(161, 4)], [250], 250),
    ],
)
def test_durations(clock, values, milliseconds):
    assert decode([(8, 4), *clock], ["1.2.3.4", *values])[0].duration == milliseconds


@st.composite
def layouts_and_records(draw):
    choices = [*USUAL, (27, 16), (28, 16), (2, 1), (1, 3), (34, 1), (82, 65535), (8, 4, 9), (5, 0)]
    choices += [(2, 1, 29305), (1, 2, 29305)]
    fields = [(5, 8), *draw(st.lists(st.sampled_from(choices), max_size=16))]
    body = b""
    for _, length, *_ in fields * draw(st.integers(1, 3)):
        if length == 65535:
            size = draw(st.sampled_from([0, 3, 254, 255, 300]))
            body += (bytes([size]) if size < 255 else b"\xff" + size.to_bytes(2)) + b"x" * size
        else:
            body += draw(st.binary(min_size=length, max_size=length) | st.just(b"\6" * length))
    return fields, body


@given(layouts_and_records())
def test_any_layout_matches_the_twin(case):
    fields, body = case
    message = Ipfix.message(Ipfix.template(256, fields), flow_set(256, body))
    assert Collector().send(message) == list(naive.templated(fields, body))


def test_templates_and_rates_survive_a_snapshot():
    first, second = Collector(), Collector()
    options = [(1, 4), (34, 4)]
    sets = [
        V9.template(256, USUAL),
        V9.options(257, options),
        flow_set(257, pack(options, [0, 10])),
    ]
    first.send(V9.message(*sets, domain=7))
    second.decoder.exporters.restore(json.loads(json.dumps(first.decoder.exporters.snapshot())))
    assert second.send(V9.message(DATA, domain=7)) == [ONE._replace(packets=30, bytes=3000)]


def test_a_domain_keeps_its_newest_templates():
    collector = Collector()
    collector.send(V9.message(*(V9.template(n, USUAL) for n in range(256, 556))))
    assert collector.send(V9.message(DATA, flow_set(555, usual(TWO)), sequence=1)) == [TWO]
    assert collector.drops() == {Drop.TOO_MANY_TEMPLATES: 300 - 256, Drop.NO_TEMPLATE: 1}


def test_all_templates_together_are_limited_but_can_still_be_replaced(monkeypatch):
    monkeypatch.setattr(exporters, "MAX_ENTRIES", 40)
    collector = Collector()
    messages = [V9.message(V9.template(256, USUAL), DATA, domain=n) for n in range(3)]
    assert collector.send(*messages) == [ONE, ONE]
    assert collector.send(V9.message(V9.template(256, SWAPPED), DATA, sequence=1)) == [BACKWARDS]
    assert collector.drops() == {Drop.TOO_MANY_TEMPLATES: 1, Drop.NO_TEMPLATE: 1}


def test_a_template_with_too_many_fields_ends_the_old_one():
    collector = Collector()
    sets = [V9.template(256, USUAL), V9.template(256, [(5, 1)] * 513), DATA]
    assert collector.send(V9.message(*sets)) == []
    assert collector.drops() == {Drop.TOO_MANY_TEMPLATES: 1, Drop.NO_TEMPLATE: 1}
