"""Choosing a filter that matches an attack, and little of what else its victim receives.

Each form of packet in the attack gets a clause. A clause takes in the fields that are constant, and
then whichever others spare the victim's ordinary traffic at little loss.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from ipaddress import ip_network
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.records import chosen
from entrosketch.monitor.filters.clauses import Clause, as_flowspec, as_nftables, as_pcap, wrapped
from entrosketch.monitor.results import Filter
from entrosketch.monitor.sampling.addresses import Network, address_text, is_ipv4, within
from entrosketch.monitor.sampling.rows import Floats, Rows, Values, has, has_ports, packets_of
from entrosketch.monitor.traffic.forms import FIRST_EPHEMERAL_PORT, Form
from entrosketch.sources.network.headers import ICMP, ICMPV6, TCP, UDP, Flag, Mark, Wrapping

_SYN, _RST, _ACK = Flag.SYN.value, Flag.RST.value, Flag.ACK.value
_FLAGS_OF_FORM = {
    Form.SYN: (_SYN | _ACK, _SYN),
    Form.SYN_ACK: (_SYN | _ACK, _SYN | _ACK),
    Form.RST: (_RST, _RST),
    Form.ACK: (_SYN | _RST, 0),
}
_PLAIN_FLAGS = 0x3F  # ECE and CWR come and go
# A person must be able to read the filter, and a router to hold it.
_MOST_CLAUSES, _MOST_VALUES, _MOST_SOURCES = 8, 4, 8
# A filter should match nine tenths of the attack. Its own sample flatters it, so it aims higher.
_ENOUGH = 0.93
# Less than this is no gain and no loss.
_TRIFLE = 0.01
# An operator can live with losing this share of the victim's ordinary packets.
_BEARABLE = 0.03
# A further clause is added only if the share of ordinary packets that it drops is at most so many
# times the share of the attack that it adds.
_DEAREST = 5
# One random source port in sixty is a server's port. A far larger share of them means a second
# vector.
_MINOR = 1 / 8
# A source seen less often may be one of many, and values that cover less are not the whole story.
_OFTEN, _NEARLY_ALL = 3, 0.9
# A port with less of the victim's packets is not worth a term, and nor is a client's.
_LEAST_SPARED = 0.05
# Applying a filter that drops this share of them would itself be an outage for many users.
_HARMFUL = 0.1


def filter_for(attack: Rows, ordinary: Rows, victims: Sequence[Network], sweep: bool) -> Filter:
    """`ordinary` is what else the victims receive. A `sweep` is a scan of many hosts."""
    weights = packets_of(attack)
    weights /= weights.sum()
    spared = packets_of(ordinary)
    spared /= spared.sum() or 1
    ipv6 = not is_ipv4(attack["target_address"][:1])[0]
    clauses: list[Clause] = []
    caught, harmed = np.zeros(len(attack)), np.zeros(len(ordinary))
    for clause, part in _forms(attack, weights, ipv6):
        rows = chosen(attack, part)
        clause = _narrowed(clause, rows, weights[part], ordinary, spared * (1 - harmed))
        harm = np.maximum(harmed, clause.matches(ordinary))
        cost, gain = (harm - harmed) @ spared, weights[part].sum()
        if clauses and cost > _TRIFLE and (caught @ weights >= _ENOUGH or cost > _DEAREST * gain):
            continue
        clauses.append(clause)
        caught, harmed = np.maximum(caught, clause.matches(attack)), harm
    if sweep and all(clause.sources for clause in clauses):
        victims = []  # by the time the filter is applied, it has moved on from these
    if victims:
        caught *= within(attack["target_address"], victims)
    pcap = as_pcap(clauses, victims, ipv6)
    if wrapped(attack, Wrapping.VLAN).any():
        pcap = f"({pcap}) or (vlan and {pcap})"
    ordinary_share = min(1.0, float(harmed @ spared))
    return Filter(
        pcap=pcap,
        nftables=as_nftables(clauses, victims, ipv6),
        flowspec=as_flowspec(clauses, victims, ipv6),
        attack_share=min(1.0, float(caught @ weights)),
        ordinary_share=ordinary_share if len(ordinary) else None,
        harmful=ordinary_share >= _HARMFUL,
    )


def _forms(rows: Rows, weights: Floats, ipv6: bool) -> Iterator[tuple[Clause, NDArray[np.bool_]]]:
    """The widest clause for each form of packet, with its rows; the heaviest first."""
    forms = rows["form"].astype(np.int64)
    for minor, major in (Form.UDP_REPLY, Form.UDP), (Form.UDP, Form.UDP_REPLY):
        # A random source port is now and then a server's, and a reflector's now and then is not.
        if weights[forms == minor].sum() < _MINOR * weights[forms == major].sum():
            forms[forms == minor] = major
    forms[rows["fragment"] != 0] = Form.FRAGMENT
    extended = wrapped(rows, Wrapping.EXTENSIONS) & (rows["fragment"] == 0)
    forms[extended] = Form.OTHER
    codes = (2 * forms + extended) << 8 | rows["protocol"]
    values = Values.of(codes, weights)
    for number, place in enumerate(values.places[:_MOST_CLAUSES].tolist()):
        if number and (values.shares[number] < 2 * _TRIFLE):
            break
        form, protocol = int(forms[place]), int(rows["protocol"][place])
        part = codes == codes[place]
        flagged = (
            protocol == TCP
            and rows["tcp_flags"][part].any() | ~has(rows[place : place + 1], Mark.SUMMED)[0]
        )
        flagged = flagged and has(rows, Mark.HAS_FLAGS)[part].all()
        protocol = ICMPV6 if ipv6 and protocol == ICMP else protocol
        flags = _FLAGS_OF_FORM.get(Form(form)) if flagged else None
        yield Clause(protocol, form == Form.FRAGMENT, bool(extended[place]), flags), part


def _narrowed(
    clause: Clause, rows: Rows, weights: Floats, ordinary: Rows, spared: Floats
) -> Clause:
    share, weights = weights.sum(), weights / weights.sum()
    # A minor form may lose more of itself, since that is little of the whole.
    enough = max(0.5, 1 - (1 - _ENOUGH) / (2 * share if share < 0.5 else 1))
    constant, optional = _conditions(clause, rows, weights)
    for condition in constant:
        if clause._replace(**condition).matches(rows) @ weights >= 1 - _TRIFLE:
            clause = clause._replace(**condition)
    harm = clause.matches(ordinary) @ spared
    if harm > _BEARABLE and clause.protocol in (TCP, UDP) and clause.sees_transport:
        optional[:0] = _sparing(
            chosen(ordinary, hit := clause.matches(ordinary) * spared > 0), spared[hit]
        )
    for condition in [*constant, *optional]:
        if harm <= (_BEARABLE if condition in optional else _TRIFLE):
            break
        narrower = clause._replace(**condition)
        less = narrower.matches(ordinary) @ spared
        if less < harm - _TRIFLE and narrower.matches(rows) @ weights >= enough:
            clause, harm = narrower, less
    return clause


def _conditions(clause: Clause, rows: Rows, weights: Floats) -> tuple[list[Any], list[Any]]:
    """Those that an attacker seldom changes, and those to use only if they are needed."""
    constant: list[dict[str, Any]] = []
    optional: list[dict[str, Any]] = []
    if clause.protocol in (TCP, UDP) and clause.sees_transport and has_ports(rows).all():
        for field, column in ("src_ports", "src_port"), ("dst_ports", "dst_port"):
            if len(places := _few(rows[column], weights, _MOST_VALUES)):
                constant.append({field: tuple(sorted(rows[column][places].tolist()))})
    if (
        clause.protocol in (ICMP, ICMPV6)
        and clause.sees_transport
        and has(rows, Mark.HAS_ICMP).all()
    ):
        types = rows["icmp_type"][_few(rows["icmp_type"], weights, _MOST_VALUES)]
        constant.append({"icmp_types": tuple(sorted(types.tolist()))})
    senders = Values.of(rows["source"], weights)
    # Sources are listed only if each was seen often. Otherwise there would be more that the sample
    # missed.
    rarest = rows["packets"][senders.places[-1]] * senders.counts[-1]
    if len(senders.places) <= _MOST_SOURCES and rarest >= _OFTEN:
        addresses = rows["source_address"][senders.places]
        # A table may pair any two addresses, or have a source that is none.
        if (is_ipv4(addresses) == is_ipv4(rows["target_address"][:1])).all() and addresses.any(
            axis=1
        ).all():
            sources = sorted(map(address_text, addresses))
            constant.insert(0, {"sources": tuple(map(ip_network, sources))})
    if clause.flags:
        flags = rows["tcp_flags"] & _PLAIN_FLAGS
        if len(places := _few(flags, weights, 1)):
            optional.append({"flags": (_PLAIN_FLAGS, int(flags[places[0]]))})
    if has(rows, Mark.HAS_SIZE).all():
        sizes = rows["size"]
        few = sizes[_few(sizes, weights, _MOST_VALUES)].tolist()
        low, high = np.percentile(sizes, [1, 99], method="nearest").tolist()
        # The largest and smallest seen are not quite the largest and smallest sent.
        margin = (high - low) * 2 // len(sizes)
        wide = (max(low - margin, 0), min(high + margin, 65535))
        optional.append({"sizes": (wide,)})
        # The rarer sizes may be those of the victim's own stray packets.
        for count in range(len(few), 0, -1):
            optional.append({"sizes": tuple((size, size) for size in sorted(few[:count]))})
    return constant, optional


def _sparing(ordinary: Rows, weights: Floats) -> Iterator[dict[str, Any]]:
    """Conditions that leave out the ports which the victim really uses."""
    for field, column in ("spared_dst_ports", "dst_port"), ("spared_src_ports", "src_port"):
        found = Values.of(ordinary[column], weights)
        # A client's port will not come again.
        ports = ordinary[column][found.places[found.shares >= _LEAST_SPARED][:_MOST_VALUES]]
        if len(ports := ports[ports < FIRST_EPHEMERAL_PORT]):
            yield {field: tuple(sorted(ports.tolist()))}


def _few(values: NDArray[Any], weights: Floats, most: int) -> NDArray[np.int64]:
    """A place of each of the few values that nearly all rows have; none if there are no such."""
    found = Values.of(values, weights)
    # A value seen once says only that there are others unseen, as Good and Turing observed.
    usual = (found.counts[:most] > 1) & (found.shares[:most] >= _TRIFLE)
    if len(values) < _MOST_VALUES and len(found.places) == 1:
        usual[:] = True
    return (
        found.places[:most][usual]
        if found.shares[:most][usual].sum() >= _NEARLY_ALL
        else found.places[:0]
    )
