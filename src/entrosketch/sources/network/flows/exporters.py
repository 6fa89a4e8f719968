"""What is remembered about exporters: templates, sampling rates and sequence numbers."""

from collections.abc import Iterator
from ipaddress import IPv6Address
from itertools import chain, count, islice
from typing import Any

import numpy as np

from entrosketch.sources.base import Tally
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.notes import ACCOUNT, ExporterFigures, Note
from entrosketch.sources.network.flows.policy import Policy, plain_address
from entrosketch.sources.network.flows.sampling import (
    MAX_SAMPLERS,
    Announcement,
    announces_rates,
    pack_rates,
    sequence_rates,
)
from entrosketch.sources.network.flows.sequence import Sequence
from entrosketch.sources.network.flows.templates import (
    MAX_FIELDS,
    Field,
    Template,
    compile_template,
)
from entrosketch.sources.times import SECOND

MAX_DOMAINS = 4096
MAX_DOMAINS_OF_EXPORTER = 256
MAX_TEMPLATES_OF_DOMAIN = 256
MAX_PORTS_OF_DOMAIN = 8
# Template fields and samplers of all domains together, which is what takes memory.
MAX_ENTRIES = 500_000
_ENTRIES_OF_TEMPLATE = 8
IDLE_LIMIT = 3600 * SECOND

NETFLOW_5, NETFLOW_9, IPFIX, SFLOW = 5, 9, 10, 0
_PROTOCOL_NAMES = {NETFLOW_5: "NetFlow v5", NETFLOW_9: "NetFlow v9", IPFIX: "IPFIX", SFLOW: "sFlow"}

DomainKey = tuple[bytes, int, int]
"""The exporter's address, the protocol's version, and the domain's number."""


class Domain:
    """An observation domain of one exporter.

    Two processes on one host may share a domain's number, and differ only in their source port.
    So each port's own templates come first, and then the latest from any port.
    """

    def __init__(self, key: DomainKey, number: int, forced_rate: float) -> None:
        """`number` is unique among all domains."""
        self.key = key
        self.forced_rate = forced_rate
        self.seen: int | None = None
        self.datagrams = 0
        self.templates: dict[int, dict[int, Template]] = {}  # by ID, then port; latest last
        self.samplers: dict[int, float] = {}
        self.system_wide: dict[int, bool] = {}
        """For those keys of `samplers` whose scope was either the whole device or this domain."""
        self.selections: dict[int, tuple[int, ...]] = {}
        """The samplers of each selection sequence."""
        self.rates: bytes | None = None
        """Packed for the decoder, or None if they must be worked out again."""
        self.sequences: dict[int, Sequence] = {}
        self.account = bytearray(ACCOUNT.itemsize)
        """The decoder writes its figures here."""
        self.figures = np.frombuffer(self.account, ACCOUNT)[0]
        self.figures["id"] = number

    def template(self, identity: int, port: int) -> Template | None:
        by_port = self.templates.get(identity)
        return (by_port.get(port) or next(reversed(by_port.values()))) if by_port else None

    def all_templates(self) -> Iterator[Template]:
        return chain.from_iterable(by_port.values() for by_port in self.templates.values())

    def lent_rates(self) -> Iterator[tuple[int, float]]:
        """Those that also hold in its exporter's other domains.

        Cisco's routers announce their samplers in a domain that has no flows of its own.
        """
        flowless = bool(self.samplers) and all(t.is_options for t in self.all_templates())
        return (item for item in self.samplers.items() if self.system_wide.get(item[0], flowless))

    def entries(self) -> int:
        rates = len(self.samplers) + len(self.selections)
        return rates + sum(map(_entries, self.templates.values()))

    def summary(self) -> ExporterFigures:
        address, version, number = self.key
        rates = set(self.figures["rates"].tolist()) - {0}
        if self.figures["notes"][[Note.NO_RATE, Note.UNMATCHED_RATE]].any():
            rates -= {1} - set(self.samplers.copy().values())  # it was only assumed
        return ExporterFigures(
            str(plain_address(address)),
            _PROTOCOL_NAMES[version],
            number % 2**32,  # in sFlow, the rest is the agent's address
            self.datagrams,
            int(self.figures["records"]),
            tuple(sorted(rates)),
            len(self.templates),
            self.seen if self.datagrams else None,
        )


def _entries(by_port: dict[int, Template]) -> int:
    return sum(_ENTRIES_OF_TEMPLATE + len(template.fields) for template in by_port.values())


def _unmatched(domain: Domain) -> int:
    return int(domain.figures["notes"][Note.UNMATCHED_RATE])


class Exporters:
    """All domains, within the limits above."""

    def __init__(self, policy: Policy, drops: Tally) -> None:
        self.domains: dict[DomainKey, Domain] = {}
        self.changes = 0
        """Goes up when a template or a rate is learnt, so that it can be saved."""
        self._policy = policy
        self._drops = drops
        self._by_address: dict[bytes, list[Domain]] = {}
        self._lent: dict[tuple[bytes, int], dict[int, float]] = {}
        self._numbers = count(1)
        self._forgotten_unmatched = 0
        self._entries = 0

    def admit(self, key: DomainKey) -> Domain | None:
        """A new domain, unless its exporter is refused or a limit is reached."""
        address = key[0]
        siblings = len(self._by_address.get(address, ()))
        if not self._policy.allows(address):
            self._drops.add(Drop.UNLISTED)
            return None
        if len(self.domains) >= MAX_DOMAINS or siblings >= MAX_DOMAINS_OF_EXPORTER:
            self._drops.add(Drop.TOO_MANY_DOMAINS)
            return None
        domain = Domain(key, next(self._numbers), self._policy.forced_rate(address))
        self.domains[key] = domain
        self._by_address.setdefault(address, []).append(domain)
        return domain

    def new_sequence(self, domain: Domain, port: int) -> Sequence:
        if len(domain.sequences) >= MAX_PORTS_OF_DOMAIN:
            self._count_loss(domain, domain.sequences.pop(next(iter(domain.sequences))), None)
        sequence = domain.sequences[port] = Sequence()
        return sequence

    def define(
        self, domain: Domain, identity: int, port: int, fields: tuple[Field, ...], is_options: bool
    ) -> None:
        """Add or replace a template. One that cannot be kept still ends the old one."""
        by_port = domain.templates.pop(identity, {})
        old = by_port.get(port)
        if old and (old.fields, old.is_options) == (fields, is_options):
            by_port[port] = by_port.pop(port)
            domain.templates[identity] = by_port
            return
        self._changed(domain)
        self._entries -= _entries(by_port)
        if not any(length for _, length in fields):
            return
        by_port.pop(port, None)
        by_port[port] = compile_template(identity, fields, is_options)
        if len(by_port) > MAX_PORTS_OF_DOMAIN:
            del by_port[next(iter(by_port))]
        if len(fields) > MAX_FIELDS or self._entries + _entries(by_port) > MAX_ENTRIES:
            self._drops.add(Drop.TOO_MANY_TEMPLATES)
            return
        if len(domain.templates) >= MAX_TEMPLATES_OF_DOMAIN:
            self._entries -= _entries(domain.templates.pop(next(iter(domain.templates))))
            self._drops.add(Drop.TOO_MANY_TEMPLATES)
        domain.templates[identity] = by_port
        self._entries += _entries(by_port)

    def learn(self, domain: Domain, said: Announcement) -> None:
        address, version, number = domain.key
        if said.swapped:
            domain.figures["notes"][Note.SWAPPED_RATE] += 1
        if said.domain is not None and said.domain != number:
            key = address, version, said.domain
            if not (named := self.domains.get(key) or self.admit(key)):
                return
            domain = named
        for rate_key, rate in said.rates.items():
            stored = self._store(domain, domain.samplers, rate_key, rate)
            if stored and (said.domain is not None or said.system_wide):
                domain.system_wide[rate_key] = said.domain is None
        if said.sequence:
            self._store(domain, domain.selections, *said.sequence)

    def _store(self, domain: Domain, table: dict[int, Any], key: int, value: Any) -> bool:
        """False if there is no room."""
        if key not in table:
            if len(table) >= MAX_SAMPLERS or self._entries >= MAX_ENTRIES:
                self._drops.add(Drop.TOO_MANY_SAMPLERS)
                return False
            self._entries += 1
        if table.get(key) != value:
            table[key] = value
            self._changed(domain)
        return True

    def _changed(self, domain: Domain) -> None:
        self.changes += 1
        domain.rates = None
        if self._lent.pop(domain.key[:2], None) is not None:
            for sibling in self._by_address[domain.key[0]]:
                sibling.rates = None

    def rates_of(self, domain: Domain) -> bytes:
        """Works out `domain.rates`. Its own announcements come before those of other domains."""
        rates = self._lent_to(domain) | domain.samplers
        rates = sequence_rates(domain.selections, rates) | rates
        expected = any(map(announces_rates, domain.all_templates()))
        domain.rates = pack_rates(domain.forced_rate, rates, expected=expected)
        return domain.rates

    def _lent_to(self, domain: Domain) -> dict[int, float]:
        """The rates that hold throughout its exporter, wherever the domains agree on them."""
        address, version, _ = domain.key
        if (address, version) not in self._lent:
            siblings = (other for other in self._by_address[address] if other.key[1] == version)
            offers = chain.from_iterable(other.lent_rates() for other in siblings)
            lent: dict[int, float] = {}
            for key, rate in islice(offers, MAX_SAMPLERS):
                lent[key] = rate if lent.get(key, rate) == rate else 0
            self._lent[address, version] = {key: rate for key, rate in lent.items() if rate}
        return self._lent[address, version]

    def notes(self) -> Iterator[tuple[str, Note]]:
        """Each exporter's address, with each thing that has been noted of its records."""
        for domain in self.domains.values():
            for note in np.flatnonzero(domain.figures["notes"]).tolist():
                yield str(plain_address(domain.key[0])), Note(note)

    def unmatched_records(self) -> int:
        """Those that seemed to be sampled, at an unknown rate. Any thread may ask."""
        return self._forgotten_unmatched + sum(map(_unmatched, list(self.domains.values())))

    def review(self, now: int | None) -> None:
        """Count what has proved lost by `now` (None: the end), and make room if it is short."""
        for domain in list(self.domains.values()):
            for sequence in domain.sequences.values():
                self._count_loss(domain, sequence, now)
            if domain.seen is None:
                domain.seen = now
            elif now is not None and now - domain.seen > IDLE_LIMIT and self._is_crowded(domain):
                self._forget(domain)

    def _is_crowded(self, domain: Domain) -> bool:
        return (
            len(self.domains) > MAX_DOMAINS // 2
            or self._entries > MAX_ENTRIES // 2
            or len(self._by_address[domain.key[0]]) > MAX_DOMAINS_OF_EXPORTER // 2
        )

    def _forget(self, domain: Domain) -> None:
        address = domain.key[0]
        del self.domains[domain.key]
        self._entries -= domain.entries()
        self._forgotten_unmatched += _unmatched(domain)
        self._changed(domain)
        self._by_address[address].remove(domain)
        if not self._by_address[address]:
            del self._by_address[address]

    def _count_loss(self, domain: Domain, sequence: Sequence, now: int | None) -> None:
        in_records = domain.key[1] in (NETFLOW_5, IPFIX)
        reason = Drop.LOST_RECORDS if in_records else Drop.LOST_DATAGRAMS
        self._drops.add(reason, sequence.take_lost(now))

    def snapshot(self) -> list[dict[str, Any]]:
        """Templates and rates. Sequences are left out, since they move on while we are down."""
        return [
            {
                "exporter": str(IPv6Address(address)),
                "version": version,
                "domain": number,
                "samplers": list(domain.samplers.items()),
                "system_wide": list(domain.system_wide.items()),
                "selections": list(domain.selections.items()),
                "templates": [
                    {"id": identity, "port": port, "options": t.is_options, "fields": t.fields}
                    for identity, by_port in domain.templates.items()
                    for port, t in by_port.items()
                ],
            }
            for (address, version, number), domain in self.domains.items()
            if domain.templates or domain.samplers
        ]

    def restore(self, snapshot: list[dict[str, Any]]) -> None:
        for saved in snapshot:
            address = IPv6Address(saved["exporter"]).packed
            key = (address, saved["version"], saved["domain"])
            if self._policy.allows(address) and (domain := self.admit(key)):
                for rate_key, rate in saved["samplers"]:
                    self._store(domain, domain.samplers, rate_key, float(rate))
                for rate_key, samplers in saved.get("selections", ()):
                    self._store(domain, domain.selections, rate_key, tuple(samplers))
                domain.system_wide.update(saved.get("system_wide", ()))
                for t in saved["templates"]:
                    fields = tuple((element, length) for element, length in t["fields"])
                    self.define(domain, t["id"], t["port"], fields, t["options"])
