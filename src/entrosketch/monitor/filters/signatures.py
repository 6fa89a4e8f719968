"""What an attack is called, and which of its fields are constant or spoofed.

A field's entropy, over the most that so many packets could have, is the relative uncertainty of Xu,
Zhang and Bhattacharyya. Near 0 the field belongs in a filter, and near 1 it is made up.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.monitor import thresholds
from entrosketch.monitor.results import Signature
from entrosketch.monitor.sampling.addresses import address_text
from entrosketch.monitor.sampling.rows import Rows, Sent, Values, among, has, has_ports, packets_of
from entrosketch.monitor.traffic.forms import QUIC, REFLECTORS, Form, Outcome
from entrosketch.sources.network.headers import ICMP, ICMPV6, TCP, UDP, Flag, Fragment, Mark

PROTOCOL_NAMES = {ICMP: "icmp", TCP: "tcp", UDP: "udp", 47: "gre", 50: "esp", ICMPV6: "icmpv6"}
# Four equal values have two bits. More are no longer worth listing.
_MOST_CONSTANT_BITS, _MOST_CONSTANT = 2.0, 0.4
# Random draws repeat a little, so they fall short of the most.
_LEAST_FORGED = 0.9
# Fewer packets may all differ by chance.
_FEWEST_TO_LOOK_FORGED = 8
# Rarer values are as likely to be the victim's own stray packets.
_LEAST_LISTED = 0.05
_FLOODS = {
    Form.EVENT: "flood",
    Form.WEB_REQUEST: "request flood",
    Form.SYN: "SYN flood",
    Form.SYN_ACK: "SYN-ACK reflection",
    Form.RST: "RST flood",
    Form.ACK: "ACK flood",
    Form.UDP: "UDP flood",
    Form.ECHO: "ICMP flood",
    Form.ICMP: "ICMP flood",
    Form.FRAGMENT: "fragment flood",
}
# What reflectors send besides their answers, and the form of those answers.
_BY_PRODUCTS = {Form.RST: Form.SYN_ACK, Form.FRAGMENT: Form.UDP_REPLY, Form.ICMP: Form.UDP_REPLY}


def vectors_of(rows: Rows, scan: bool) -> dict[str, float]:
    """The names of what an attack consists of, with their shares of its packets."""
    if scan:
        if rows["form"][0] == Form.WEB_REQUEST:
            return {"path scan": 1}
        one_host, pings = (rows["target"] == rows["target"][0]).all(), rows["form"][0] == Form.ECHO
        return {"port scan" if one_host else "ping sweep" if pings else "host scan": 1}
    forms, weights = rows["form"].astype(np.int64), packets_of(rows)
    # Nobody reflects a SYN, so whoever sends those sends its SYN-ACKs itself.
    sends_syns = among(rows["source"], rows["source"][forms == Form.SYN])
    forms[(forms == Form.SYN_ACK) & sends_syns] = Form.SYN
    # Rows with one code have one name.
    detail = np.select(
        [forms == Form.UDP_REPLY, forms == Form.UDP, forms == Form.OTHER, rows["protocol"] == TCP],
        [
            rows["src_port"] * among(rows["src_port"], np.array([QUIC, *REFLECTORS])),
            rows["dst_port"] == 53,
            rows["protocol"],
            (rows["tcp_flags"] == 0) + 2 * (rows["outcome"] == Outcome.SERVED),
        ],
    )
    values = Values.of(forms << 16 | detail, weights)
    shares: dict[str, float] = {}
    main: dict[int, str] = {}
    places = zip(values.places.tolist(), values.shares.tolist(), strict=True)
    for place, share in sorted(places, key=lambda pair: forms[pair[0]] in _BY_PRODUCTS):
        form = Form(forms[place])
        name = main.get(_BY_PRODUCTS.get(form, -1)) or _vector(form, rows[place])
        if share >= thresholds.VECTOR_SHARE / 2:
            main.setdefault(form, name)
        shares[name] = shares.get(name, 0) + share
    least = min(thresholds.VECTOR_SHARE, max(shares.values()))
    return {name: share for name, share in shares.items() if share >= least}


def _vector(form: Form, row: Any) -> str:
    if row["protocol"] == TCP and row["outcome"] == Outcome.SERVED and row["sent"] & Sent.SYN:
        return "connection flood"
    if form == Form.UDP_REPLY:
        port = int(row["src_port"])
        return (
            f"{REFLECTORS[port]} reflection"
            if port in REFLECTORS
            else "UDP flood"
            if port == QUIC
            else "UDP reflection"
        )
    if form == Form.UDP and row["dst_port"] == 53:
        return "DNS query flood"
    if form == Form.OTHER:
        return {47: "GRE flood", 50: "ESP flood"}.get(int(row["protocol"]), "IP flood")
    return "TCP flood" if form == Form.ACK and not row["tcp_flags"] else _FLOODS[form]


def signature_of(rows: Rows, scan: bool) -> Signature:
    weights, ported = packets_of(rows), has_ports(rows)
    every, fragments = np.ones(len(rows), np.bool_), rows["fragment"] != 0
    fields: list[tuple[str, str, NDArray[np.bool_], Callable[[Any], str]]] = [
        ("protocol", "protocol", every, lambda row: _protocol(row["protocol"])),
        ("src_ip", "source", every, lambda row: address_text(row["source_address"])),
        ("src_port", "src_port", ported, lambda row: str(row["src_port"])),
        ("dst_port", "dst_port", ported, lambda row: str(row["dst_port"])),
        ("tcp_flags", "tcp_flags", has(rows, Mark.HAS_FLAGS) & (rows["protocol"] == TCP), _flags),
        ("fragment", "fragment", every & (fragments.mean() > 0.5), _fragment),
        ("size", "size", has(rows, Mark.HAS_SIZE), lambda row: str(row["size"])),
    ]
    # Reflectors, and clients that complete an exchange, answer from their true addresses.
    reflected = np.isin(rows["form"], (Form.UDP_REPLY, Form.SYN_ACK))
    real = scan or (reflected | (rows["outcome"] == Outcome.SERVED)).mean() > 0.5
    constant, forged = {}, []
    for name, column, known, text in fields:
        places = np.flatnonzero(known)
        if len(places) < 2 or weights[places].sum() < 0.02 * weights.sum():
            continue
        values = Values.of(rows[column][places], weights[places])
        uncertainty = values.bits / math.log2(len(places))
        if values.bits <= _MOST_CONSTANT_BITS and uncertainty <= _MOST_CONSTANT:
            listed = places[values.places[values.shares >= _LEAST_LISTED]]
            constant[name] = tuple(text(rows[place]) for place in listed)
        elif uncertainty >= _LEAST_FORGED and len(places) >= _FEWEST_TO_LOOK_FORGED and not scan:
            forged += [] if name == "size" or (real and name != "dst_port") else [name]
    return Signature(constant, tuple(forged))


def _protocol(number: int) -> str:
    return PROTOCOL_NAMES.get(int(number), str(number))


def _flags(row: Any) -> str:
    return "+".join(str(flag.name) for flag in Flag if flag & int(row["tcp_flags"])) or "none"


def _fragment(row: Any) -> str:
    return Fragment(int(row["fragment"])).name.lower()
