"""Slow, obvious versions of the monitor's kernels."""

from collections import defaultdict
from types import SimpleNamespace

from entrosketch.monitor.sampling.rows import Sent
from entrosketch.sources.network.headers import TCP, Flag, Mark, Reply

LATE = -(2**63)


def panes_of(times, step, lateness):
    """Each event's pane, or LATE."""
    panes, first_open = [], LATE
    for place, time in enumerate(times):
        panes.append(time // step if time // step >= first_open else LATE)
        if place >= 7:
            first_open = max(first_open, (min(times[place - 7 : place + 1]) - lateness) // step)
    return panes


def sent_by(e):
    """The handshake bit that an event sets, and how many packets of data it counts for."""
    flags = e.tcp_flags if e.protocol == TCP else 0
    bit = Sent.RST if flags & Flag.RST else 0
    if flags & Flag.SYN:
        bit = Sent.SYN_ACK if flags & Flag.ACK else Sent.SYN
    if not e.marks & Mark.SUMMED:
        return bit, int(not bit)
    seen = 3 if e.marks & Mark.REPEAT else min(max(e.packets >> (e.marks >> 12), 1), 3)
    carried_on = flags & (Flag.PSH | Flag.FIN) or e.dst_port < e.src_port
    return bit, seen * bool(not bit or (flags & Flag.ACK and carried_on and seen > 1))


def tracked(sources, targets, headers, packets):
    """Each event's source and the two sides of its flow, from a table that forgets nothing."""
    bits, data, rows = defaultdict(int), defaultdict(int), []
    for source, target, header, count in zip(sources, targets, headers, packets, strict=True):
        e = SimpleNamespace(packets=count, **{n: int(header[n]) for n in header.dtype.names})
        if e.reply == Reply.REVERSED:
            source, e.src_port, e.dst_port = target, e.dst_port, e.src_port
            e.tcp_flags, e.reply, e.packets = e.reply_flags, Reply.NONE, 1
        bit, more = sent_by(e)
        if e.reply:
            heard = {Reply.REFUSED: Sent.RST, Reply.HALF_OPEN: Sent.SYN_ACK, Reply.ANSWERED: 1}
            rows.append((source, bit | more | (e.reply == Reply.ANSWERED), heard.get(e.reply, 0)))
            continue
        ends = (source, e.src_port, e.protocol), (target, e.dst_port, e.protocol)
        bits[ends], data[ends] = bits[ends] | bit, min(data[ends] + more, 3)
        rows.append((source, ends, ends[::-1]))

    def side(known):
        return bits[known] | data[known] if isinstance(known, tuple) else known

    return [(source, side(sent), side(heard)) for source, sent, heard in rows]


def thinned(rows, most, bounds):
    """The source and scale of each row that native/monitor/thinning.c keeps, and the new bounds."""
    bounds, kept = list(bounds), []
    for part in 0, 1:
        ranks = sorted(float(row["rank"]) for row in rows if row["ongoing"] == part)
        bounds[part] = min([bounds[part], *ranks[most[part] :]])
    for row in rows:
        if row["rank"] < (bound := bounds[int(row["ongoing"])]):
            kept.append((row["source"], max(row["scale"], 1 / (row["priority"] * bound))))
    return kept, bounds
