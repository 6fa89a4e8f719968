"""NetFlow v9 and IPFIX templates, and the plans that native/traffic/netflow.c follows."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

MAX_FIELDS = 512
FIRST_TEMPLATE_ID = 256
VARIABLE = 65535
# Stands for a field whose meaning is of no use here.
_OTHER = 0
# An enterprise's element is numbered as enterprise × 2^16 + element.
_REVERSE, _CISCO = 29305 << 16, 9 << 16
# NetFlow v9 numbers its scopes apart. The first two have no exact counterpart among the elements.
V9_SYSTEM, V9_INTERFACE = -1, -2
_V9_SCOPES = {1: V9_SYSTEM, 2: V9_INTERFACE, 3: 141, 5: 145}

_PAIR = struct.Struct(">HH")

Field = tuple[int, int]
"""An information element's number, and its length."""


class MalformedError(Exception):
    """A datagram breaks its format."""


# As in native/traffic/flows.h.
Role = IntEnum(
    "Role",
    "NONE SRC_IPV4 DST_IPV4 SRC_IPV6 DST_IPV6 SRC_PORT DST_PORT PROTOCOL FLAGS REPLY_FLAGS "
    "FRAGMENT_OFFSET FRAGMENT_FLAGS TTL ICMP ICMP_TYPE ICMP_CODE "
    "PACKETS BYTES REPLY_PACKETS REPLY_BYTES START END FLOW_ID EVENT END_REASON INITIATOR "
    "FRAME FRAME_SIZE FRAME_TYPE FRAME_OFFSET INTERVAL TAKEN SKIPPED SIZE POPULATION PROBABILITY "
    "SAMPLER SEQUENCE INGRESS EGRESS PART DIRECTION",
    start=0,
)

# The elements that can play each role, best first; see IANA's registry of IPFIX entities.
ELEMENTS = {
    # Cisco's application records name a client and a server instead.
    Role.SRC_IPV4: [8, _CISCO | 12236, 45004],
    Role.DST_IPV4: [12, _CISCO | 12237, 45005],
    Role.SRC_IPV6: [27],
    Role.DST_IPV6: [28],
    Role.SRC_PORT: [7, 182, 180, _CISCO | 12240, 45008],
    Role.DST_PORT: [11, 183, 181, _CISCO | 12241, 45009],
    Role.PROTOCOL: [4],
    Role.FLAGS: [6],
    Role.REPLY_FLAGS: [_REVERSE | 6],
    Role.FRAGMENT_OFFSET: [88],
    Role.FRAGMENT_FLAGS: [197],
    Role.TTL: [192, 52, 53],
    Role.ICMP: [32, 139],
    Role.ICMP_TYPE: [176, 178],
    Role.ICMP_CODE: [177, 179],
    # Since the last record, in all, the initiator's, outgoing, outgoing in all, and with layer 2.
    Role.PACKETS: [2, 86, 298, 24, 172],
    Role.BYTES: [1, 85, 231, 23, 171, 352, 353],
    Role.FLOW_ID: [148],
    Role.EVENT: [233, 40005],  # the second is that of Cisco ASA before version 9
    Role.END_REASON: [136],
    Role.INITIATOR: [239],
    Role.FRAME_SIZE: [312, 103, 224, 190],
    Role.FRAME_TYPE: [408],
    Role.FRAME_OFFSET: [409, 102],
    Role.INTERVAL: [34, 50],
    Role.TAKEN: [305],
    Role.SIZE: [309],
    Role.POPULATION: [310],
    Role.PROBABILITY: [311],
    Role.SAMPLER: [48, 302],
    Role.SEQUENCE: [301],
    Role.INGRESS: [10, 252],
    Role.EGRESS: [14, 253],
    Role.PART: [138, 141, 143],
    Role.DIRECTION: [61],
}
TAKEN_AND_SKIPPED = [(305, 306), (307, 308), (396, 397), (398, 399)]
"""Systematic sampling of packets by count and by time, and then of flows."""
_COUNTS = (Role.PACKETS, Role.BYTES, Role.REPLY_PACKETS, Role.REPLY_BYTES)
_RUNNING = {85, 86, 171, 172, 353, _REVERSE | 85, _REVERSE | 86}
_REVERSE_COUNTS = {
    Role.REPLY_PACKETS: [_REVERSE | 2, _REVERSE | 86],
    Role.REPLY_BYTES: [_REVERSE | 1, _REVERSE | 85],
}
_INITIATOR_COUNTS = {298, 231}
_RESPONDER_COUNTS = {Role.REPLY_PACKETS: [299], Role.REPLY_BYTES: [232]}
# The elements that hold a packet's first bytes, with the link type at which each starts.
_ETHERNET, _RAW_IP, _MPLS = 1, 101, 219
_FRAMES = {315: _ETHERNET, 104: _ETHERNET, 313: _RAW_IP, 317: _RAW_IP, 316: _MPLS}
_IPV6_ELEMENTS = (27, 28)
_NTP_TICK = 1e9 / 2**32
_BEFORE_EXPORT = 159
# The elements that start and end a flow, and the nanoseconds in their unit.
_CLOCKS = [
    (152, 153, 1e6),
    (154, 155, _NTP_TICK),
    (156, 157, _NTP_TICK),
    (22, 21, 1e6),  # uptime
    (150, 151, 1e9),
    (_BEFORE_EXPORT, 158, 1e3),
    (None, 161, 1e6),  # durations
    (None, 162, 1e3),
    (152, 323, 1e6),  # a firewall's connection, as far as this event
]


class Template(NamedTuple):
    """native/binding/flows.c knows the order of these."""

    fields: tuple[Field, ...]
    is_options: bool
    plan: bytes
    record_size: int
    """0 if it varies."""
    flows_of_record: int


def compile_template(identity: int, fields: tuple[Field, ...], is_options: bool) -> Template:
    places: dict[int | None, int] = {}
    for place, (element, length) in enumerate(fields):
        if _is_usable(element, length):
            # Where an element repeats, the first is the outermost header's.
            places.setdefault(element, place)
    chosen = _first_present(ELEMENTS | {Role.FRAME: list(_FRAMES)}, places)
    by_initiator = bool(_INITIATOR_COUNTS & set(chosen.values()))
    chosen |= _first_present(_RESPONDER_COUNTS if by_initiator else _REVERSE_COUNTS, places)
    for taken, skipped in reversed(TAKEN_AND_SKIPPED):
        if taken in places and skipped in places:
            chosen |= {Role.TAKEN: taken, Role.SKIPPED: skipped}
    tick = 0.0
    for start, end, unit in _CLOCKS:
        if end in places and (start is None or start in places):
            chosen[Role.END], tick = end, unit
            if start is not None:
                chosen[Role.START] = start
            break
    head = struct.pack(
        "dHHBBBx",
        tick,
        identity,
        _FRAMES.get(chosen.get(Role.FRAME, _OTHER), 0),
        sum(1 << bit for bit, role in enumerate(_COUNTS) if chosen.get(role) in _RUNNING),
        by_initiator,
        chosen.get(Role.START) not in (None, _BEFORE_EXPORT),
    )
    lengths = [length for _, length in fields]
    plan = head + _steps(lengths, {places[element]: role for role, element in chosen.items()})
    size = 0 if VARIABLE in lengths else sum(lengths)
    return Template(fields, is_options, plan, size, 1 + (Role.REPLY_PACKETS in chosen))


def _is_usable(element: int, length: int) -> bool:
    if element in _FRAMES:
        return length > 0
    return length == 16 if element in _IPV6_ELEMENTS else 1 <= length <= 8


def _first_present(
    choices: dict[Role, list[int]], places: dict[int | None, int]
) -> dict[Role, int]:
    present = {role: [e for e in elements if e in places] for role, elements in choices.items()}
    return {role: elements[0] for role, elements in present.items() if elements}


def _steps(lengths: list[int], roles: dict[int, Role]) -> bytes:
    steps: list[tuple[Role, int]] = []
    for place, length in enumerate(lengths):
        role = roles.get(place, Role.NONE)
        if steps and role == steps[-1][0] == Role.NONE and steps[-1][1] + length < VARIABLE:
            length += steps.pop()[1]
        steps.append((role, length))
    return b"".join(struct.pack("HH", *step) for step in steps)


# fmt: off
NETFLOW_5 = compile_template(
    0,
    ((8, 4), (12, 4), (_OTHER, 8), (2, 4), (1, 4), (22, 4), (21, 4),
     (7, 2), (11, 2), (_OTHER, 1), (6, 1), (4, 1), (_OTHER, 9)),
    is_options=False,
)
# fmt: on


def parse_templates(
    body: bytes, ipfix: bool, is_options: bool
) -> Iterator[tuple[int, tuple[Field, ...]]]:
    """Each template's ID and fields."""
    position = 0
    try:
        while len(body) - position >= 4:
            identity, count = _PAIR.unpack_from(body, position)
            if identity == 0:
                return  # padding
            position += 4
            if ipfix and count == 0:
                continue  # a withdrawal, which RFC 7011 section 8.4 has us ignore over UDP
            if identity < FIRST_TEMPLATE_ID:
                raise MalformedError
            scopes = 0
            if is_options:
                (more,) = struct.unpack_from(">H", body, position)
                position += 2
                if not ipfix:  # v9 gives the bytes of scope fields, then of other fields
                    scopes, count = count // 4, count // 4 + more // 4
            fields, position = _parse_fields(body, position, count, ipfix, scopes)
            yield identity, fields
    except struct.error:
        raise MalformedError from None


def _parse_fields(
    body: bytes, position: int, count: int, ipfix: bool, v9_scopes: int
) -> tuple[tuple[Field, ...], int]:
    fields = []
    for place in range(count):
        element, length = _PAIR.unpack_from(body, position)
        position += 4
        if place < v9_scopes:
            element = _V9_SCOPES.get(element, _OTHER)
        elif ipfix and element & 0x8000:  # an enterprise's number follows
            (enterprise,) = struct.unpack_from(">I", body, position)
            element, position = (
                (enterprise << 16 | element & 0x7FFF) * bool(enterprise),
                position + 4,
            )
        fields.append((element, length))
    return tuple(fields), position
