"""Sampling rates, as exporters announce them in options records (RFC 3954, 5476 and 5477)."""

import math
import struct
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from entrosketch.sources.network.flows.templates import (
    ELEMENTS,
    TAKEN_AND_SKIPPED,
    V9_INTERFACE,
    V9_SYSTEM,
    VARIABLE,
    Role,
    Template,
)

MAX_SAMPLERS = 1024
MAX_RATE = 2**32
MAX_SELECTORS = 16
"""The most selectors that are kept of one selection sequence."""
WHOLE_DOMAIN = -1
"""A key of a domain's rates. The others come from `RateScope.key`."""


class RateScope(IntEnum):
    """What a rate applies to. Each is the top byte of its keys; see native/traffic/flows.h."""

    SAMPLER = 0
    SEQUENCE = 0x81
    INGRESS = 0x80
    EGRESS = 0x82
    PART = 0x83
    TEMPLATE = 0x84

    def key(self, value: int) -> int:
        return value % 2**63 if self is RateScope.SAMPLER else self << 56 | value % 2**56


_SCOPE_ELEMENTS = {
    RateScope.SAMPLER: ELEMENTS[Role.SAMPLER],
    RateScope.SEQUENCE: ELEMENTS[Role.SEQUENCE],
    # An interface of NetFlow v9 has no direction.
    RateScope.INGRESS: [*ELEMENTS[Role.INGRESS], V9_INTERFACE],
    RateScope.EGRESS: [*ELEMENTS[Role.EGRESS], V9_INTERFACE],
    RateScope.PART: ELEMENTS[Role.PART],
    RateScope.TEMPLATE: [145],
}
# In these, 0 stands for none in particular.
_NUMBERED_FROM_1 = (RateScope.INGRESS, RateScope.EGRESS, RateScope.TEMPLATE)
# The scope is the whole device: v9's system, the exporting process, or the exporter's address.
_SYSTEM_ELEMENTS = {V9_SYSTEM, 144, 130, 131}
_DOMAIN_ID, _SEQUENCE_ID, _SELECTOR_ID = 149, 301, 302
_INTERVALS = (34, 50, 305)
_SIZE, _POPULATION, _PROBABILITY = 309, 310, 311
_HASH_RANGES = (329, 330, 331, 332)  # all of a hash's values, and those that are selected
_RATE_ELEMENTS = {*_INTERVALS, _POPULATION, _PROBABILITY, _HASH_RANGES[-1], _SEQUENCE_ID}.union(
    *TAKEN_AND_SKIPPED
)


class Announcement(NamedTuple):
    """What one options record says."""

    rates: dict[int, float]
    sequence: tuple[int, tuple[int, ...]] | None
    """The key of a selection sequence, and those of the samplers that it applies in turn."""
    domain: int | None
    """The observation domain that it names."""
    system_wide: bool
    swapped: bool


def pack_rates(forced: float, table: dict[int, float], *, expected: bool = False) -> bytes:
    """The `Rates` of native/traffic/flows.h."""
    listed = sorted(item for item in table.items() if item[0] != WHOLE_DOMAIN)
    # Records often name no sampler when their router has only one.
    distinct: dict[int, set[float]] = {scope: set() for scope in RateScope}
    for key, rate in listed:
        distinct.get(key >> 56, distinct[RateScope.SAMPLER]).add(rate)
    only = [min(rates) if len(rates) == 1 else 0 for rates in distinct.values()][:4]
    head = struct.pack("6dQ", forced, table.get(WHOLE_DOMAIN, 0), *only, expected or bool(table))
    return head + b"".join(struct.pack("Qd", *item) for item in listed)


@lru_cache(maxsize=256)
def v5_rates(forced: float, sampling: int) -> bytes:
    """The header's top two bits give the mode. A mode without an interval is an unknown rate."""
    rate = sampling & 0x3FFF or sampling == 0
    return pack_rates(forced, {WHOLE_DOMAIN: float(rate)})


def sequence_rates(
    sequences: dict[int, tuple[int, ...]], rates: dict[int, float]
) -> dict[int, float]:
    """Samplers in a row multiply. A selector with no rate is a filter, unless none has one."""
    known = {key: [rates[s] for s in chain if s in rates] for key, chain in sequences.items()}
    return {key: min(math.prod(parts), MAX_RATE) for key, parts in known.items() if parts}


def announces_rates(template: Template) -> bool:
    return template.is_options and any(element in _RATE_ELEMENTS for element, _ in template.fields)


def announcements(template: Template, body: bytes, count: int) -> Iterator[Announcement]:
    """From a set of `count` whole options records."""
    if not announces_rates(template):
        return
    system_wide = any(element in _SYSTEM_ELEMENTS for element, _ in template.fields)
    for record in _records(template, body, count):
        numbers = {element: int.from_bytes(value) for element, value in record}
        rate = _rate(numbers, dict(record).get(_PROBABILITY, b""))
        swapped = rate is not None and rate == numbers.get(34) and is_swapped(numbers[34])
        if swapped:
            rate = int.from_bytes(numbers[34].to_bytes(4), "little")
        rates, sequence = {}, None
        if rate is not None and rate <= MAX_RATE:
            rates = dict.fromkeys(_keys(numbers), max(float(rate), 1.0))  # 0 means unsampled
        elif _SEQUENCE_ID in numbers and _SELECTOR_ID in numbers:
            chain = [
                RateScope.SAMPLER.key(int.from_bytes(v)) for e, v in record if e == _SELECTOR_ID
            ]
            sequence = RateScope.SEQUENCE.key(numbers[_SEQUENCE_ID]), tuple(chain[:MAX_SELECTORS])
        domain = numbers.get(_DOMAIN_ID)
        yield Announcement(rates, sequence, domain or None, system_wide or domain == 0, swapped)


def is_swapped(rate: int) -> bool:
    """Whether four bytes were written in MikroTik's order; see native/traffic/record_rates.c."""
    return 2**16 < rate < 2**32 and (rate % 2**16 == 0 or (rate >= 2**24 and rate % 256 == 0))


def _records(template: Template, body: bytes, count: int) -> Iterator[list[tuple[int, bytes]]]:
    """Each record's elements and values, for those that could be numbers."""
    # Without the empty fields, the work is bounded by the bytes.
    fields = [field for field in template.fields if field[1]]
    position = 0
    for _ in range(count):
        values = []
        for element, length in fields:
            if length == VARIABLE:
                length, position = body[position], position + 1
                if length == 255:
                    length, position = int.from_bytes(body[position : position + 2]), position + 2
            if 1 <= length <= 8:
                values.append((element, body[position : position + length]))
            position += length
        yield values


def _rate(numbers: dict[int, int], probability: bytes) -> float | None:
    for taken, skipped in TAKEN_AND_SKIPPED:
        if numbers.get(taken) and skipped in numbers:
            return (numbers[taken] + numbers[skipped]) / numbers[taken]
    if numbers.get(_SIZE) and _POPULATION in numbers:
        return numbers[_POPULATION] / numbers[_SIZE]
    if len(probability) in (4, 8):
        share: float = struct.unpack(">f" if len(probability) == 4 else ">d", probability)[0]
        if share > 0:
            return 1 / share
    if all(element in numbers for element in _HASH_RANGES):
        lowest, highest, first, last = (numbers[element] for element in _HASH_RANGES)
        if lowest <= first <= last <= highest and lowest < highest:
            return (highest - lowest + 1) / (last - first + 1)
    return max((numbers[element] for element in _INTERVALS if element in numbers), default=None)


def _keys(numbers: dict[int, int]) -> list[int]:
    """A rate is filed under each thing that its record names, since flows may name any one."""
    named = {}
    for scope, elements in _SCOPE_ELEMENTS.items():
        value = next((numbers[element] for element in elements if element in numbers), None)
        if value is not None and (value or scope not in _NUMBERED_FROM_1):
            named[scope] = scope.key(value)
    # Flows seldom name their meter or line card, which is then all that the domain has.
    return [*named.values(), *[WHOLE_DOMAIN] * (named.keys() <= {RateScope.PART})]
