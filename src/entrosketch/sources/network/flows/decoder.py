"""Tells the four protocols apart, follows their headers, and hands the records to C."""

import struct
from collections.abc import Iterator

import numpy as np

from entrosketch import _native
from entrosketch.sources.base import Tally
from entrosketch.sources.network.fields import empty_array
from entrosketch.sources.network.flows import templates
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.early_data import HeldSet, HeldSets
from entrosketch.sources.network.flows.exporters import (
    IPFIX,
    MAX_PORTS_OF_DOMAIN,
    NETFLOW_5,
    NETFLOW_9,
    SFLOW,
    Domain,
    DomainKey,
    Exporters,
)
from entrosketch.sources.network.flows.fast_paths import FastPath, FastPaths
from entrosketch.sources.network.flows.notes import ACCOUNT
from entrosketch.sources.network.flows.policy import Policy
from entrosketch.sources.network.flows.records import (
    FLOW,
    Datagrams,
    Flows,
    new_streams,
    new_totals,
)
from entrosketch.sources.network.flows.sampling import announcements, pack_rates, v5_rates
from entrosketch.sources.network.flows.templates import FIRST_TEMPLATE_ID, MalformedError, Template
from entrosketch.sources.times import SECOND

_BATCH_RECORDS = 16_384
# Collecting the counters of more fast paths than this after every batch would be slow, so they then
# wait for `review`.
_MOST_FAST_PATHS_KEPT_CURRENT = 512
_V5_PLAN, _V5_RECORD_SIZE = templates.NETFLOW_5.plan, templates.NETFLOW_5.record_size
_SFLOW_SAMPLES = Template((), is_options=False, plan=b"", record_size=0, flows_of_record=1)
_NO_RATES, _NO_ACCOUNT = pack_rates(0, {}), bytearray(ACCOUNT.itemsize)

_PAIR = struct.Struct(">HH").unpack_from
_V5_HEADER = struct.Struct(">2xHI8xIHH").unpack_from  # count, uptime, sequence, engine, sampling
_V9_HEADER = struct.Struct(">4xI4xII").unpack_from  # uptime, sequence, domain
_IPFIX_HEADER = struct.Struct(">8xII").unpack_from  # sequence, domain
_SFLOW_HEADER_END = struct.Struct(">II").unpack_from  # sequence, uptime
_SFLOW_ADDRESS_SIZES = {b"\0\0\0\0": 0, b"\0\0\0\1": 4, b"\0\0\0\2": 16}
# (version, set ID) -> whether its templates are for options
_TEMPLATE_SETS = {(NETFLOW_9, 0): False, (NETFLOW_9, 1): True, (IPFIX, 2): False, (IPFIX, 3): True}


class FlowDecoder:
    """Turns datagrams into flows. No datagram raises an error: each fault is counted."""

    def __init__(self, policy: Policy, drops: Tally) -> None:
        self.exporters = Exporters(policy, drops)
        self.datagrams = 0
        self.has_new_notes = False
        """Whether `exporters.notes()` has grown. Whoever reads them clears it."""
        self.paced = False
        """Whether flows will be replayed as they ran, so that only recent traffic is wanted."""
        self._totals, self._streams = new_totals(), new_streams()
        self._drops = drops
        self._held = HeldSets(drops)
        self._fast_paths = FastPaths()
        self._reviewed = 0
        self._sets: list[tuple[bytes, int, int, int, bytes, bytes, bytearray]] = []
        self._records = 0
        self._released: list[tuple[Domain, Template, HeldSet]] = []

    def decode(self, datagrams: Datagrams) -> Iterator[Flows]:
        data, entries = datagrams
        self.datagrams += len(entries)
        place = 0
        while place < len(entries):
            room = _BATCH_RECORDS - self._records
            until_review = self._reviewed - SECOND, self._reviewed + SECOND
            place, flows = _native.pass_datagrams(
                data, entries.data, place, self._fast_paths.table, self._sets, room, *until_review
            )
            self._records += flows
            if place < len(entries) and flows < room:
                time, start, end, address, port = entries.item(place)
                place += 1
                self.review(time)
                self._read_datagram(data, start, end, time, address, port)
                if self._released:
                    yield from self._decode_backlog(time)
                self._fast_paths.check(self.exporters.changes)
            if self._records >= _BATCH_RECORDS:
                yield self._decode_sets()
        if len(self._fast_paths.table) <= _MOST_FAST_PATHS_KEPT_CURRENT:
            self._fast_paths.settle()
        if self._sets:
            yield self._decode_sets()

    def review(self, now: int | None) -> None:
        """Count what is lost or has waited too long by `now`, or by the end of the input."""
        if now is not None and abs(now - self._reviewed) <= SECOND:
            return
        self._reviewed = now or 0
        self._fast_paths.settle()
        self.exporters.review(now)
        self._fast_paths.check(self.exporters.changes)
        self._held.expire(now)

    def _read_datagram(
        self, data: bytes, start: int, end: int, time: int, at: bytes, port: int
    ) -> None:
        try:
            if end - start < 16:
                raise MalformedError
            version, second = _PAIR(data, start)
            if version == NETFLOW_9:
                self._read_v9(data, start, end, time, at, port)
            elif version == IPFIX:
                self._read_ipfix(data, start, end, time, at, port)
            elif version == NETFLOW_5:
                self._read_v5(data, start, end, time, at, port)
            elif (version, second) == (SFLOW, 5):
                self._read_sflow(data, start, end, time, at, port)
            else:
                self._drops.add(Drop.UNKNOWN_VERSION)
        except MalformedError:
            self._drops.add(Drop.MALFORMED)

    def _read_v5(self, data: bytes, start: int, end: int, time: int, at: bytes, port: int) -> None:
        if end - start < 24:
            raise MalformedError
        count, uptime, number, engine, sampling = _V5_HEADER(data, start)
        records_end = start + 24 + count * _V5_RECORD_SIZE
        if records_end > end:
            raise MalformedError
        if domain := self._domain((at, NETFLOW_5, engine), time):
            rates = v5_rates(domain.forced_rate, sampling)
            self._sets.append(
                (data, start + 24, records_end, time, _V5_PLAN, rates, domain.account)
            )
            self._records += count
            fast_path = self._fast_path(domain, port)
            fast_path.admit(0, templates.NETFLOW_5, rates)
            fast_path.observe(number, count, uptime, time, sampling)

    def _read_v9(self, data: bytes, start: int, end: int, time: int, at: bytes, port: int) -> None:
        sets = _split_sets(data, start + 20, end)
        uptime, number, identity = _V9_HEADER(data, start)
        if domain := self._domain((at, NETFLOW_9, identity), time):
            fast_path = self._fast_path(domain, port)
            fast_path.observe(number, 1, uptime, time)
            self._read_sets(fast_path, port, data, sets, time)

    def _read_ipfix(
        self, data: bytes, start: int, end: int, time: int, at: bytes, port: int
    ) -> None:
        while start < end:  # a datagram may hold several messages
            version, length = _PAIR(data, start) if end - start >= 16 else (0, 0)
            if version != IPFIX or length > end - start:
                raise MalformedError
            sets = _split_sets(data, start + 16, start + length)
            number, identity = _IPFIX_HEADER(data, start)
            if not (domain := self._domain((at, IPFIX, identity), time)):
                return
            fast_path = self._fast_path(domain, port)
            fast_path.observe(number, self._read_sets(fast_path, port, data, sets, time), 0, time)
            start += length

    def _read_sflow(
        self, data: bytes, start: int, end: int, time: int, at: bytes, port: int
    ) -> None:
        address_size = _SFLOW_ADDRESS_SIZES.get(data[start + 4 : start + 8], end)
        agent_end = start + 12 + address_size
        samples = agent_end + 8
        if samples > end:
            raise MalformedError
        count = _native.count_flows(data, samples, end, time, b"", _NO_RATES, _NO_ACCOUNT)
        if count < 0:
            raise MalformedError
        # The agent's address and its sub-agent's number together play the part of a domain.
        if domain := self._domain((at, SFLOW, int.from_bytes(data[start + 4 : agent_end])), time):
            rates = domain.rates or self.exporters.rates_of(domain)
            self._sets.append((data, samples, end, time, b"", rates, domain.account))
            self._records += count
            number, uptime = _SFLOW_HEADER_END(data, agent_end)
            fast_path = self._fast_path(domain, port)
            fast_path.admit(0, _SFLOW_SAMPLES, rates)
            fast_path.observe(number, 1, uptime, time)

    def _domain(self, key: DomainKey, time: int) -> Domain | None:
        if domain := self.exporters.domains.get(key) or self.exporters.admit(key):
            if not domain.datagrams:
                domain.figures["since"] = time
            domain.seen = time
            domain.datagrams += 1
        return domain

    def _fast_path(self, domain: Domain, port: int) -> FastPath:
        if port not in domain.sequences:
            if len(domain.sequences) >= MAX_PORTS_OF_DOMAIN:
                self._fast_paths.close(domain, next(iter(domain.sequences)))
            self.exporters.new_sequence(domain, port)
        return self._fast_paths.of(domain, port)

    def _read_sets(
        self,
        fast_path: FastPath,
        port: int,
        data: bytes,
        sets: list[tuple[int, int, int]],
        time: int,
    ) -> int | None:
        """The number of data records in the sets, if all could be counted."""
        domain, total, counted = fast_path.domain, 0, True
        for identity, start, end in sets:
            if identity < FIRST_TEMPLATE_ID:
                self._read_templates(domain, port, identity, data[start:end])
            elif template := domain.template(identity, port):
                count = self._read_data(domain, template, data, start, end, time)
                total, counted = total + count, counted and count >= 0
                # Which of several other ports' templates applies can change without notice.
                settled = port in domain.templates[identity] or len(domain.templates[identity]) == 1
                if settled and domain.rates and not template.is_options:
                    fast_path.admit(identity, template, domain.rates)
            else:
                self._held.hold(domain.key, identity, HeldSet(data[start:end], time, port))
                counted = False
        return total if counted else None

    def _read_templates(self, domain: Domain, port: int, set_id: int, body: bytes) -> None:
        version = domain.key[1]
        is_options = _TEMPLATE_SETS.get((version, set_id))
        if is_options is None:
            return  # reserved
        # All are parsed first, so that a damaged set replaces nothing.
        for identity, fields in list(templates.parse_templates(body, version == IPFIX, is_options)):
            self.exporters.define(domain, identity, port, fields, is_options)
            if template := domain.template(identity, port):
                released = self._held.release(domain.key, identity)
                self._released += [(domain, template, held) for held in released]

    def _read_data(
        self, domain: Domain, template: Template, data: bytes, start: int, end: int, time: int
    ) -> int:
        """The number of records in a data set, or -1."""
        rates = (
            _NO_RATES if template.is_options else domain.rates or self.exporters.rates_of(domain)
        )
        flow_set = (data, start, end, time, template.plan, rates, domain.account)
        size = template.record_size
        if size and (end - start) % size < 4:
            count = (end - start) // size
        else:
            count = _native.count_flows(*flow_set)
        if count < 0:
            self._drops.add(Drop.MISFIT)
        elif template.is_options:
            for said in announcements(template, data[start:end], count):
                self.exporters.learn(domain, said)
                self.has_new_notes |= said.swapped
        else:
            self._sets.append(flow_set)
            self._records += count * template.flows_of_record
        return count

    def _decode_backlog(self, now: int) -> Iterator[Flows]:
        """The sets whose template has just come. They are dated now, as their windows are gone."""
        yield self._decode_sets()
        # Options go first, since they may give the rates of the others.
        released, self._released = sorted(self._released, key=lambda r: not r[1].is_options), []
        for place, (domain, template, held) in enumerate(released, 1):
            self._read_data(domain, template, held.body, 0, len(held.body), held.time)
            if self._records >= _BATCH_RECORDS or place == len(released):
                flows = self._decode_sets()
                if self.paced:  # each is spread over as long as it waited
                    flows["duration"] = np.maximum(flows["duration"], now - flows["time"])
                flows["time"] = now
                yield flows

    def _decode_sets(self) -> Flows:
        flows = empty_array(self._records, FLOW)
        count, not_ip, impossible, forgotten, new_notes = _native.decode_flows(
            tuple(self._sets), flows.data, self._totals, self._streams, self.paced
        )
        self._sets, self._records = [], 0
        self._drops.add(Drop.NOT_IP, not_ip)
        self._drops.add(Drop.IMPOSSIBLE, impossible)
        self._drops.add(Drop.TOO_MANY_TOTALS, forgotten)
        self.has_new_notes |= new_notes > 0
        return flows[:count]


def _split_sets(data: bytes, position: int, end: int) -> list[tuple[int, int, int]]:
    """The ID, start and end of each set's body."""
    if position > end:
        raise MalformedError
    sets = []
    while end - position >= 4:
        identity, length = _PAIR(data, position)
        if not 4 <= length <= end - position:
            if any(data[position:end]):
                raise MalformedError
            break  # some exporters fill the datagram with zeros
        sets.append((identity, position + 4, position + length))
        position += length
    return sets
