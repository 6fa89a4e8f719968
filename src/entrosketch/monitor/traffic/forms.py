"""What each event is by its header, and what came of it."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from entrosketch.monitor import thresholds
from entrosketch.monitor.reading.events import WEB
from entrosketch.monitor.sampling.addresses import is_to_group
from entrosketch.monitor.sampling.rows import Mask, Rows, Sent, among, combined, has, packets_of
from entrosketch.questions.index import numbered
from entrosketch.sources.network.headers import ICMP, ICMPV6, TCP, UDP, Flag, Fragment, Mark, Reply


class Form(IntEnum):
    """Those that are answers by nature come last."""

    EVENT = 0
    """It has no header fields."""
    WEB_REQUEST = 1
    SYN = 2
    ACK = 3
    """Any TCP that does not open or reset a connection."""
    UDP = 4
    """From a client's port."""
    ECHO = 5
    """An ICMP request."""
    OTHER = 6
    """Another protocol, such as GRE."""
    SYN_ACK = 7
    RST = 8
    UDP_REPLY = 9
    """From a server's port."""
    FRAGMENT = 10
    """Not the first, so it has no ports."""
    ICMP = 11
    """An error, or an echo's reply."""


class Outcome(IntEnum):
    FAILED = 0
    """It was refused or ignored, or is of no use to its target."""
    UNSURE = 1
    """No answer was seen, but the feed might not have shown one."""
    SERVED = 2
    """It is a client's part of a working exchange."""
    SOLICITED = 3
    """It answers its target's own request."""


REFLECTORS = {
    17: "QOTD", 19: "CharGen", 53: "DNS", 69: "TFTP", 111: "Portmap", 123: "NTP", 137: "NetBIOS",
    161: "SNMP", 389: "CLDAP", 427: "SLP", 500: "ISAKMP", 520: "RIP", 623: "IPMI", 1194: "OpenVPN",
    1434: "MSSQL", 1900: "SSDP", 3283: "ARMS", 3389: "RDP", 3702: "WS-Discovery", 4500: "ISAKMP",
    5353: "mDNS", 5683: "CoAP", 10001: "Ubiquiti", 11211: "Memcached", 27015: "Steam",
    32414: "Plex", 37810: "DHDiscover", 47808: "BACnet",
}  # fmt: skip
"""The UDP services that are known to be abused for amplification."""
QUIC = 443
FIRST_CLIENT_PORT, FIRST_EPHEMERAL_PORT = 1024, 32768

_PORTS = np.arange(65536)
_IS_SERVICE = np.isin(_PORTS, list(REFLECTORS)) | ((_PORTS > 0) & (_PORTS < FIRST_CLIENT_PORT))
# The others carry tunnels and sessions, whose packets are large anyway.
_AMPLIFIES = np.isin(_PORTS, list(REFLECTORS.keys() - {1194, 3389, 4500}))
_SYN, _RST, _ACK = Flag.SYN.value, Flag.RST.value, Flag.ACK.value
_FLAGS = np.arange(256)
_TCP_FORMS = np.select(
    [_FLAGS & (_SYN | _ACK) == _SYN, _FLAGS & _SYN != 0, _FLAGS & _RST != 0],
    [Form.SYN, Form.SYN_ACK, Form.RST],
    Form.ACK,
).astype(np.uint8)
_PROTOCOL_FORMS = np.full(256, Form.OTHER, np.uint8)
_PROTOCOL_FORMS[[UDP, ICMP, ICMPV6]] = Form.UDP, Form.ECHO, Form.ECHO
# Echo, timestamp, information and mask requests. Zeek gives both versions one protocol number.
_ICMP_ASKS = np.isin(_FLAGS, (8, 13, 15, 17, 128))
_USELESS_ALONE = np.isin(_FLAGS, (Form.SYN, Form.SYN_ACK, Form.RST, Form.ECHO, Form.FRAGMENT))
_DATA, _HANDSHAKE = Sent.DATA.value, int(Sent.SYN | Sent.SYN_ACK)


def set_forms(rows: Rows, first_packet_flags: bool) -> None:
    protocols, marks, forms = rows["protocol"], rows["marks"], rows["form"]
    tcp = protocols == TCP
    forms[:] = np.where(tcp, _TCP_FORMS[rows["tcp_flags"]], _PROTOCOL_FORMS[protocols])
    # A record of a whole connection has the flags of its start and its end too.
    records = tcp & has(rows, Mark.SUMMED)
    if first_packet_flags:
        rows["sent"][records & (rows["packets"] > 1) & (rows["tcp_flags"] & _SYN != 0)] |= _DATA
    forms[records & (rows["sent"] & _DATA != 0)] = Form.ACK
    forms[(forms == Form.UDP.value) & _IS_SERVICE[rows["src_port"]]] = Form.UDP_REPLY
    typed = (forms == Form.ECHO.value) & has(rows, Mark.HAS_ICMP)
    forms[typed & ~_ICMP_ASKS[rows["icmp_type"]]] = Form.ICMP
    forms[rows["fragment"] == Fragment.LATER.value] = Form.FRAGMENT
    bare = marks == 0
    forms[bare] = protocols[bare] == WEB


def is_reply(rows: Rows) -> Mask:
    """Whether each row goes from a server to its client."""
    forms, source, target = rows["form"], rows["src_port"], rows["dst_port"]
    by_ports = (source < target) & (_IS_SERVICE[source] | (target >= FIRST_EPHEMERAL_PORT))
    # Where the record or the handshake says who began, the ports need not be guessed from.
    began = (rows["sent"] & Sent.SYN.value != 0) | (rows["reply"] == Reply.ANSWERED.value)
    replies: Mask = (forms >= Form.SYN_ACK.value) | by_ports | (rows["heard"] & Sent.SYN.value != 0)
    replies &= ~began
    bare = forms == Form.EVENT.value
    replies[bare] = target[bare] >= FIRST_CLIENT_PORT
    return replies


def set_outcomes(rows: Rows, replies: Mask, called: Mask, two_way: bool) -> None:
    """`called` says whose source was sent a request. It may be by anyone, because of NAT."""
    forms, sent, heard = rows["form"], rows["sent"], rows["heard"]
    # A handshake that was completed can be seen from one side.
    working = (sent & _HANDSHAKE != 0) & (sent & _DATA != 0)
    working |= (heard & ~np.uint8(Sent.RST) != 0) & (forms != Form.SYN.value)
    working &= forms != Form.ECHO.value
    failed = (heard == Sent.RST.value) | (rows["reply"] != Reply.UNKNOWN.value)
    failed |= two_way & ~has(rows, Mark.SUMMED)
    failed |= _USELESS_ALONE[forms]
    large = rows["size"] >= thresholds.AMPLIFIED_SIZE
    failed |= (forms == Form.UDP_REPLY.value) & large & _AMPLIFIES[rows["src_port"]]
    failed &= forms != Form.EVENT.value
    failed &= (forms != Form.WEB_REQUEST.value) | (rows["reply"] != Reply.UNKNOWN.value)
    outcomes = np.where(working, Outcome.SERVED.value, ~failed)
    # Nobody is expected to answer a broadcast.
    to_group = is_to_group(rows["source_address"], rows["target_address"])
    outcomes[replies & (working | called) | to_group] = Outcome.SOLICITED
    if (errors := (forms == Form.ICMP.value) & (outcomes <= Outcome.UNSURE.value)).any():
        # Routers along the way answer a traceroute, so a host's requests account for ICMP errors
        # from anyone. Each accounts for two, since the sample may have missed some requests.
        asks = (forms < Form.SYN_ACK.value) & (outcomes <= Outcome.UNSURE.value)
        hosts = numbered(np.concatenate([rows["target"][errors], rows["source"][asks]]))[0]
        packets = packets_of(rows)
        excess = np.bincount(hosts, np.concatenate([packets[errors], -2 * packets[asks]]))
        errors[errors] = excess[hosts[: np.count_nonzero(errors)]] <= 0
        outcomes[errors] = Outcome.SOLICITED
    if (later := forms == Form.FRAGMENT.value).any():
        # Later fragments have no ports to be tracked by, so they fare as the first ones did.
        pairs, first = (
            combined(rows["source"], rows["target"]),
            rows["fragment"] == Fragment.FIRST.value,
        )
        for outcome in Outcome.UNSURE, Outcome.SERVED:
            like = among(pairs, pairs[first & (outcomes == outcome)])
            outcomes[later & like & (outcomes < outcome)] = outcome
    rows["outcome"] = outcomes
