import json
import random

import pytest

from entrosketch import _native
from entrosketch.sources.network.flows.decoder import FlowDecoder
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.templates import Role
from tests.captures.build import ethernet, ipv4, ipv6, udp
from tests.flows.build import (
    USUAL,
    V9,
    Collector,
    Flow,
    Ipfix,
    flow_sample,
    flow_set,
    sflow,
    usual,
    v5,
)
from tests.flows.test_datagrams import GOOD, HEADER, SUMMARY, SUMMARY_6
from tests.flows.test_sampling import BY_SAMPLER, EVERY_KIND, exported
from tests.fuzz.sanitized import ROUNDS, fuzz

SFLOW = sflow(flow_sample(9, HEADER, SUMMARY), flow_sample(9, SUMMARY_6, expanded=True))


def templated(values):
    """A plan and three records for it. A number takes four bytes, and a frame any number."""
    plan, record = bytes([len(values)]), b""
    for role, value in values.items():
        field = value.to_bytes(4) if isinstance(value, int) else value
        plan += bytes([role, 255 if role is Role.FRAME else len(field)])
        record += bytes([len(field)]) * (role is Role.FRAME) + field
    return plan + record * 3


@pytest.mark.slow
def test_the_kernels_under_sanitizers(tmp_path):
    every = {role: bytes(16) if role.name.endswith(("IPV6", "FRAME")) else 6 for role in Role}
    firewall = {role: 1 for role in Role if Role.PACKETS <= role <= Role.INITIATOR}
    samples = [
        templated(every),
        templated({Role.SRC_IPV4: 1, Role.FLOW_ID: 1, Role.EVENT: 1}),
        *(templated({Role.SRC_IPV4: 1} | firewall | {Role.EVENT: event}) for event in (2, 5)),
        templated({Role.FRAME_SIZE: 60, Role.FRAME: ethernet(0x0800, ipv4(udp()))}),
        b"\0" + SFLOW[24:],
        *(b"\0" + datagram[:40] for datagram in (GOOD[0], SFLOW)),
        b"\xff" + ethernet(0x0800, ipv4(udp(payload=GOOD[0]))),
        b"\xff" + ethernet(0x86DD, ipv6(udp(payload=GOOD[1]))),
    ]
    names = "netflow record_rates running_totals rate_changes sflow dissect datagrams"
    kernels = [f"traffic/{name}.c" for name in names.split()]
    assert fuzz("flows.c", kernels, samples, tmp_path) > ROUNDS / 4


@pytest.mark.slow
def test_altered_datagrams_never_raise():
    options = [(149, 4), (84, 65535), (48, 1), (311, 8), (50, 4)]
    named = exported(Ipfix, options, [[0, b"\4edge", 1, 0, 64]], BY_SAMPLER, [[1]])
    chance, collector, flows = random.Random(1), Collector(), 0
    for turn in range(ROUNDS // 5000):
        datagrams = [
            bytearray(chance.choice([*GOOD, *EVERY_KIND, SFLOW, named])) for _ in range(300)
        ]
        for datagram in datagrams:
            for _ in range(chance.randint(1, 4)):
                value = chance.choice([0, 1, 255, chance.randrange(256)])
                datagram[chance.randrange(len(datagram))] = value
        sender = {"exporter": f"192.0.2.{turn % 20}", "port": turn, "time": turn * 10**11}
        flows += len(collector.send(*datagrams, **sender))
    assert flows > ROUNDS / 50
    assert {Drop.MALFORMED, Drop.MISFIT, Drop.NO_TEMPLATE} <= set(collector.drops())
    saved, restored = json.dumps(collector.decoder.exporters.snapshot()), Collector()
    restored.decoder.exporters.restore(json.loads(saved))
    assert json.dumps(restored.decoder.exporters.snapshot()) == saved


def test_fast_paths_change_nothing(monkeypatch):
    """The decoder without them is their twin. Datagrams are lost, repeated and altered."""
    chance, datagrams = random.Random(2), []
    varied = [*USUAL, (82, 65535)]
    for number in range(400):
        rows = [Flow(packets=number + 1)] * (2 if number < 50 else 1 + number % 3)
        data = flow_set(256, usual(*rows)), flow_set(257, usual(rows[0]) + b"\1a")
        if number % 90 == 3:
            data = Ipfix.template(256, USUAL), Ipfix.template(257, varied), *data
        counted = sum(2 if n < 50 else 1 + n % 3 for n in range(number))
        for datagram in (
            v5(rows, counted, sampling=10 + number // 150),
            V9.message(*[V9.template(256, USUAL)] * (number % 70 == 0), data[-2], sequence=number),
            Ipfix.message(*data, sequence=counted + number),
            Ipfix.message(*data, sequence=counted + len(rows) + number + 1, domain=1),
            sflow(flow_sample(9, HEADER), sequence=number, agent="2001:db8::9"),
        ):
            altered = bytearray(datagram)
            altered[chance.randrange(min(len(altered), 40))] = chance.randrange(256)
            datagrams += chance.choices([[datagram], [], [datagram] * 2, [altered]], [40, 1, 1, 2])[
                0
            ]

    def outcome():
        collector = Collector()
        flows = [
            collector.decode(*datagrams[n : n + 50], time=n * 10**7, port=n // 900).tobytes()
            for n in range(0, len(datagrams), 50)
        ]
        drops = collector.drops()
        return flows, drops, [d.summary() for d in collector.decoder.exporters.domains.values()]

    slowly, read = [], FlowDecoder._read_datagram
    monkeypatch.setattr(FlowDecoder, "_read_datagram", lambda *a: (slowly.append(a), read(*a)))
    with_fast_paths = outcome()
    assert len(slowly) < len(datagrams) / 2
    monkeypatch.setattr(_native, "pass_datagrams", lambda data, entries, place, *_: (place, 0))
    assert with_fast_paths == outcome()
