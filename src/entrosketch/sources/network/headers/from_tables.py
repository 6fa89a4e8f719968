"""Header fields from any table, by the names that the common tools give their columns.

A field that a row lacks or garbles is unknown for that row, and never an error: the user did not
ask for these columns.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.sources.network.headers import (
    HEADER,
    ICMP,
    ICMPV6,
    KEY_MARKS,
    LONGEST_HANDSHAKE,
    TCP,
    UDP,
    Flag,
    Fragment,
    Headers,
    Mark,
    Reply,
    connections,
    spellings,
)
from entrosketch.sources.network.headers.spellings import ABSENT, UNREADABLE, Parser

Numbers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_FLAG_NAMES = {
    Flag.FIN: "fin", Flag.SYN: "syn", Flag.RST: "rst reset", Flag.PSH: "psh push",
    Flag.ACK: "ack", Flag.URG: "urg", Flag.ECE: "ece ecn", Flag.CWR: "cwr cwe",
}  # fmt: skip
# Without case or punctuation, and in order of preference.
USUAL_NAMES = {
    "src_port": "srcport sp idorigp sport sourceport l4srcport sourcetransportport portsrc spt "
    "srcpt srcportnum connectionsrcport",
    "dst_port": "dstport dp idrespp dport destport destinationport l4dstport dsport dpt dstpt "
    "destinationtransportport portdst dstportnum connectiondestport",
    "tcp_src_port": "tcpsrcport",
    "tcp_dst_port": "tcpdstport",
    "udp_src_port": "udpsrcport",
    "udp_dst_port": "udpdstport",
    "protocol": "ipproto proto pr protocolidentifier networkiananumber networktransport "
    "protocolnumber ipprotocol l4proto connectionprotocol protocol transport",
    "ipv6_protocol": "ipv6nxt",
    "tcp_flags": "clienttcpflags tcpflags tcpflagsstr tcpcontrolbits flg flags",
    "hex_flags": "tcptcpflagsts",
    "reply_flags": "servertcpflags reversetcpcontrolbits",
    "history": "history",
    "state": "connstate connectionstate",
    "offset": "ipfragoffset fragoffset fragmentoffset ipv6fraghdroffset",
    "more_fragments": "ipflagsmf morefragments ipv6fraghdrmore",
    "fragment": "fragment",
    "size": "iplen iplength iptotallength size len",
    "ipv6_payload": "ipv6plen",
    "frame_size": "framelen framelength length packetlength packetsize pktlen pktsize",
    "hop_limit": "ipv6hlim",
    "ttl": "ipttl ttl minttl minimumttl sttl",
    "icmp_type": "icmptype icmpv6type",
    "icmp_code": "icmpcode icmpv6code",
    "packets": "origpkts ipkt inpackets inpkts spkts srcpkts sourcepackets flowpktstoserver "
    "packetdeltacount totalfwdpackets totalfwdpacket totfwdpkts packets pkts packetssent dpkts",
    "bytes": "origipbytes ibyt inbytes sbytes srcbytes sourcebytes flowbytestoserver "
    "octetdeltacount doctets bytes",
    "payload": "origbytes totallengthoffwdpackets totallengthoffwdpacket totlenfwdpkts",
    "reply_packets": "resppkts dpkts dstpkts destinationpackets flowpktstoclient "
    "reversepacketdeltacount totalbackwardpackets totalbwdpackets totbwdpkts",
    "reply_bytes": "respipbytes dbytes dstbytes destinationbytes flowbytestoclient "
    "reverseoctetdeltacount",
    # nfdump's and nProbe's, which are 0 both if nothing came back and if the flow is one-way.
    "out_packets": "opkt outpackets outpkts",
    "out_bytes": "obyt outbytes",
    "duration": "td duration dur",
    "vpc_status": "logstatus",
    "action": "action",
} | {
    f"is_{flag.name}": " ".join(
        f"tcpflags{name} {name}flagcount {name}flagcnt" for name in names.split()
    )
    for flag, names in _FLAG_NAMES.items()
}
_COUNTS = (
    "packets",
    "bytes",
    "payload",
    "reply_packets",
    "reply_bytes",
    "out_packets",
    "out_bytes",
)
_PARSERS: dict[str, Parser] = {
    **dict.fromkeys(_COUNTS, spellings.count),
    "src_port": spellings.port,
    "dst_port": spellings.port,
    "protocol": spellings.protocol,
    "ipv6_protocol": spellings.protocol,
    "tcp_flags": spellings.tcp_flags,
    "reply_flags": spellings.tcp_flags,
    "hex_flags": spellings.hexadecimal,
    "duration": spellings.milliseconds,
    "history": connections.of_history,
    "state": connections.of_state,
    "action": lambda text: int(text.strip().upper() == "REJECT"),
}
# A table is about packets if it has one of these beside a source port.
_TELLING = {"protocol", "ipv6_protocol", "tcp_flags", "hex_flags", "history", "state", "is_SYN"}


def plain_name(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def find_headers(names: Iterable[str], port: str | None = None) -> HeaderColumns | None:
    """None unless the columns describe packets or flows. `port` holds the destination port."""
    present = {plain_name(name): name for name in reversed(list(names)) if isinstance(name, str)}
    found = {}
    for field, usual in USUAL_NAMES.items():
        # A column plays one part only: NetFlow's dPkts are packets, and Argus's are the reply's.
        if name := next((name for name in usual.split() if name in present), None):
            found[field] = present.pop(name)
    if port and port not in found.values():
        found.setdefault("dst_port", port)
    if not ("vpc_status" in found and "action" in found):
        found.pop("action", None)
    found.pop("vpc_status", None)
    if plain_name(found.get("src_port", "")) == "idorigp" and not {"state", "history"} & {*found}:
        return None  # Zeek's other logs have a row for each request, and not for each flow
    by_protocol = "tcp_src_port" in found or "udp_src_port" in found
    if by_protocol or ("src_port" in found and _TELLING & found.keys()):
        return HeaderColumns(found)
    return None


class HeaderColumns:
    """A `HeaderReader`. `found` maps the fields of USUAL_NAMES to a table's columns."""

    def __init__(self, found: Mapping[str, str]) -> None:
        self._found = dict(found)
        self.columns = list(dict.fromkeys(found.values()))
        self.unreadable: dict[str, str] = {}
        """For each column that held something unreadable, an example."""

    def read(self, table: Mapping[str, pa.Array]) -> Headers:
        rows = _Rows(self._found, table)
        fields = np.zeros(rows.count, HEADER)
        protocol = _protocol(rows)
        store_field(fields, "protocol", protocol)
        _ports(fields, rows, protocol)
        store_field(fields, "ttl", _first(rows["ttl"], rows["hop_limit"]))
        packets, size = rows["packets"], rows["bytes"]
        summed = any(field in self._found for field in ("packets", "history", "state"))
        if summed:
            fields["marks"] |= Mark.SUMMED.value
            # Both at once: a firewall's record has bytes but no packets.
            store_field(
                fields, "size", np.where(packets > 0, size // np.maximum(packets, 1), ABSENT)
            )
        else:
            ipv6 = np.where(rows["ipv6_payload"] > 0, rows["ipv6_payload"] + 40, ABSENT)
            store_field(fields, "size", _first(rows["size"], ipv6))
            size = _first(rows["frame_size"], size, rows["size"], ipv6)
        _fragments(fields, rows, summed)
        _conversation(fields, rows, protocol)
        self.unreadable = rows.unreadable | self.unreadable
        return Headers(
            fields,
            _packets(rows) if "packets" in self._found else None,
            _amounts(_first(size, rows["payload"])),
            _amounts(_first(rows["reply_packets"], rows["out_packets"])),
            _amounts(_first(rows["reply_bytes"], rows["out_bytes"])),
            _amounts(rows["duration"]),
        )


class _Rows:
    """Each field of a batch as numbers, which are ABSENT where a row or the table lacks it."""

    def __init__(self, found: Mapping[str, str], table: Mapping[str, pa.Array]) -> None:
        self.count = len(table[next(iter(found.values()))])
        self.unreadable: dict[str, str] = {}
        self._arrays = {field: table[column] for field, column in found.items()}
        self._absent = np.full(self.count, ABSENT, np.int64)
        self._numbers = {field: self._parsed(field, column) for field, column in found.items()}

    def __contains__(self, field: str) -> bool:
        return field in self._numbers

    def __getitem__(self, field: str) -> Numbers:
        return self._numbers.get(field, self._absent)

    def type_and_code(self) -> Numbers:
        """What the destination port's column says, if its rows are ICMP."""
        if "dst_port" not in self:
            return self._absent
        return spellings.parsed(self._arrays["dst_port"], spellings.icmp_in_port)

    def _parsed(self, field: str, column: str) -> Numbers:
        array, parser = self._arrays[field], _PARSERS.get(field, spellings.number)
        numbers = spellings.parsed(
            array, parser, plain_digits=field not in ("hex_flags", "duration")
        )
        if (bad := numbers == UNREADABLE).any():
            self.unreadable[column] = str(array[int(bad.argmax())].as_py())
            numbers[bad] = ABSENT
        return numbers


def _first(*choices: Numbers) -> Numbers:
    """For each row, the first that is not absent."""
    result = choices[0]
    for choice in choices[1:]:
        result = np.where(result >= 0, result, choice)
    return result


def store_field(
    fields: NDArray[Any], name: str, values: Numbers, where: Mask | bool = True
) -> None:
    """Sets a field and its mark, in those rows where the value is one that it can have."""
    known = (values >= 0) & (values <= np.iinfo(HEADER[name]).max) & where
    fields[name] = values * known
    fields["marks"] |= known * np.uint16(KEY_MARKS[name])


def _amounts(values: Numbers) -> Numbers | None:
    return np.maximum(values, 0) if (values >= 0).any() else None


def _packets(rows: _Rows) -> Numbers:
    """A record that counts no packets in either direction, as a firewall's, stands for one."""
    return np.maximum(rows["packets"], (rows["reply_packets"] <= 0).astype(np.int64))


def _protocol(rows: _Rows) -> Numbers:
    """The stated one or, failing that, the one that the row's other columns imply."""
    flags = _first(rows["tcp_flags"], rows["hex_flags"], rows["is_SYN"])
    tcp = (rows["tcp_src_port"] >= 0) | ((flags > 0) & ("protocol" not in rows))
    if "protocol" not in rows:
        tcp |= (np.maximum(rows["history"], 0) & Flag.SYN.value) > 0
    # ICMP comes first, since an error quotes the ports of the packet that caused it.
    clues = [(rows["icmp_type"] >= 0) & ("protocol" not in rows), tcp, rows["udp_src_port"] >= 0]
    implied = np.select(clues, [ICMP, TCP, UDP], ABSENT)
    # IPv6 names its first extension header, if it has one.
    ipv6 = np.where(np.isin(rows["ipv6_protocol"], (0, 43, 44, 60)), ABSENT, rows["ipv6_protocol"])
    return _first(rows["protocol"], ipv6, implied)


def _ports(fields: NDArray[Any], rows: _Rows, protocol: Numbers) -> None:
    ported = (protocol == TCP) | (protocol == UDP) | (protocol < 0)
    for name in ("src_port", "dst_port"):
        store_field(
            fields, name, _first(rows[f"tcp_{name}"], rows[f"udp_{name}"], rows[name]), ported
        )
    icmp = (protocol == ICMP) | (protocol == ICMPV6)
    if not icmp.any():
        return
    if "icmp_type" in rows:
        kind, code = rows["icmp_type"], rows["icmp_code"]
    elif "state" in rows or "history" in rows:
        # Zeek's second port is the code only where the type has no counterpart, as 8 has 0.
        kind = rows["src_port"]
        code = np.where(np.isin(kind, (1, 2, 3, 4, 5, 11, 12)), rows["dst_port"], 0)
    else:
        both = rows.type_and_code()
        kind, code = both >> 8, both & 0xFF
    store_field(fields, "icmp_type", kind, icmp)
    fields["icmp_code"] = np.clip(code, 0, 255) * icmp


def _fragments(fields: NDArray[Any], rows: _Rows, summed: bool) -> None:
    offset, more = rows["offset"], rows["more_fragments"]
    kinds = [Fragment.LATER.value, Fragment.FIRST.value, Fragment.WHOLE.value]
    part = np.select([offset > 0, more > 0, (offset == 0) | (more == 0)], kinds, ABSENT)
    stated = np.where(rows["fragment"] <= Fragment.LATER, rows["fragment"], ABSENT)
    store_field(fields, "fragment", _first(stated, part))
    mark_portless(fields, summed)


def mark_portless(fields: NDArray[Any], where: Mask | bool = True) -> None:
    """Flow meters report later fragments as TCP or UDP with both ports 0."""
    ports = Mark.HAS_SRC_PORT.value | Mark.HAS_DST_PORT.value
    portless = (fields["marks"] & ports == ports) & (fields["src_port"] | fields["dst_port"] == 0)
    later = (portless & where & (fields["protocol"] != 0)) | (fields["fragment"] == Fragment.LATER)
    fields["fragment"][later] = Fragment.LATER
    fields["marks"][later] = fields["marks"][later] & (0xFFFF ^ ports) | Mark.HAS_FRAGMENT.value


def _conversation(fields: NDArray[Any], rows: _Rows, protocol: Numbers) -> None:
    """The flags of both sides, and the reply."""
    tcp = protocol == TCP
    flags = _first(rows["tcp_flags"], rows["hex_flags"], _joined_flags(rows))
    flags = np.where(flags >= 0, flags & 0xFF, ABSENT)
    answer = np.maximum(rows["reply_flags"], 0) & 0xFF
    if "action" in rows:
        flags = _with_unlogged_acks(flags, fields["size"], rows["action"])
    reply = _reply_by_counts(rows, np.where(tcp, flags, 0), answer)
    if "is_SYN" in rows:  # in a handshake that failed, only the SYN is the sender's
        flags = np.where(np.isin(reply, (Reply.REFUSED, Reply.HALF_OPEN)), Flag.SYN.value, flags)
    told = _first(rows["history"], rows["state"])
    if "history" in rows or "state" in rows:
        flags = np.where(told > 0, told & 0xFF, flags)
        answer = np.where(told > 0, told >> 8 & 0xFF, answer)
        reply = np.where(told > 0, told >> 16, reply)
        # Without a history, the state calls a SYN-ACK that was never acknowledged established.
        alone = tcp & (rows["history"] < 0) & (rows["packets"] == 1) & (reply == Reply.ANSWERED)
        flags, reply = np.where(alone, Flag.SYN, flags), np.where(alone, Reply.HALF_OPEN, reply)
    # Some meters collect no flags, and write 0.
    collected = (flags > 0) | (fields["marks"] & Mark.SUMMED.value == 0)
    store_field(fields, "tcp_flags", flags, tcp & collected)
    fields["reply_flags"], fields["reply"] = answer * tcp, reply


def _joined_flags(rows: _Rows) -> Numbers:
    """From a column for each flag. Without those of SYN and ACK, the rest would mislead."""
    known = (rows["is_SYN"] >= 0) & (rows["is_ACK"] >= 0)
    joined = sum((rows[f"is_{f.name}"] > 0) * f.value for f in Flag if f"is_{f.name}" in rows)
    return np.where(known, joined, ABSENT)


def _with_unlogged_acks(flags: Numbers, size: NDArray[Any], rejected: Numbers) -> Numbers:
    """AWS logs ACK only in a SYN-ACK, so a working connection would pass for a bare SYN."""
    carried_data = (flags & Flag.FIN.value > 0) | (size > LONGEST_HANDSHAKE)
    added = np.where(carried_data, (Flag.ACK | Flag.PSH).value, (flags == 0) * Flag.ACK.value)
    return np.where((flags >= 0) & (rejected <= 0), flags | added, flags)


def _reply_by_counts(rows: _Rows, flags: Numbers, answer: Numbers) -> Numbers:
    """`flags` are the sender's, or in CICFlowMeter's tables those of both sides together."""
    # Some routers fill the outgoing counts with the same packets as they leave.
    out = (rows["out_packets"] > 0) | (rows["out_bytes"] > 0)
    out &= (rows["out_packets"] != rows["packets"]) | (rows["out_bytes"] != rows["bytes"])
    answered = out | (rows["reply_packets"] > 0) | (answer > 0)
    flags = np.maximum(flags, 0)
    only_opened = flags & (Flag.SYN | Flag.ACK).value == Flag.SYN
    if "is_SYN" in rows:
        only_opened = (flags & (Flag.SYN | Flag.FIN).value == Flag.SYN) & (rows["payload"] == 0)
        answer = np.where(flags & Flag.RST.value, Flag.RST.value, answer)
    refused = answer & (Flag.RST | Flag.SYN).value == Flag.RST
    silent = (rows["reply_packets"] == 0) | (rows["action"] > 0)
    cases = [answered & only_opened & refused, answered & only_opened, answered, silent]
    replies = [Reply.REFUSED, Reply.HALF_OPEN, Reply.ANSWERED, Reply.NONE]
    return np.select(cases, [reply.value for reply in replies], Reply.UNKNOWN.value)
