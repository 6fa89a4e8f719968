"""Slow, obvious versions of the monitor's kernels."""

from collections import Counter, defaultdict

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15
LATE = -(2**63)


def join(first, second):
    x = (first * GOLDEN + second) & MASK
    x = ((x ^ x >> 30) * 0xBF58476D1CE4E5B9) & MASK
    x = ((x ^ x >> 27) * 0x94D049BB133111EB) & MASK
    return x ^ x >> 31


def flow_of(source, target, port):
    return join(source * GOLDEN + target, port) >> 1 | 1


def panes_of(times, step, lateness):
    """Each event's pane, or LATE."""
    panes, first_open = [], LATE
    for place, time in enumerate(times):
        panes.append(time // step if time // step >= first_open else LATE)
        if place >= 7:
            first_open = max(first_open, (min(times[place - 7 : place + 1]) - lateness) // step)
    return panes


def sample_of(events, events_kept, flows_kept):
    """The ranks of the drawn events and of the drawn flows, from (source, target, port, weight)."""
    event_ranks, flow_ranks = [], set()
    for serial, (*keys, weight) in enumerate(events):
        if weight > 0:
            flow = flow_of(*keys)
            event_ranks.append(((join(serial, flow) >> 11) + 1) / 2**53 / weight)
            flow_ranks.add(flow)
    return sorted(event_ranks)[:events_kept], sorted(flow_ranks)[:flows_kept]


def _projections(row):
    source, target, port = row["source"], row["target"], row["port"]
    return [
        (target, source, target),
        (join(target, port), source, target and port),
        (row["network"], source, row["network"]),
        (row["wide_network"], source, row["wide_network"]),
        (source, target, source),
        (join(source, target), port, source and target and port),
        ((source + target) & MASK, source, source and target),
        (0, flow_of(source, target, port), True),
    ]


def _flattened(by_peer, one_row):
    values = sorted((value for value in by_peer.values() if value), reverse=True)
    cap = values[7] if len(values) >= 8 else one_row
    return sum(min(value, cap) for value in values)


def top_keys(rows, event_bound, flow_bound):
    """By key: view, peers, weight, flows, crowd weight and crowd flows."""
    rows = [dict(zip(rows.dtype.names, row, strict=True)) for row in rows.tolist()]
    weights, flows = defaultdict(Counter), defaultdict(Counter)
    estimates = [max(r["weight"], 1 / event_bound) * (r["event_rank"] < event_bound) for r in rows]
    for row, estimate in zip(rows, estimates, strict=True):
        for view, (key, peer, present) in enumerate(_projections(row)):
            if present:
                weights[view, join(key, view)][peer] += estimate
                flows[view, join(key, view)][peer] += row["flow_rank"] < flow_bound
    lightest = min(filter(None, estimates))
    return {
        key: (
            view,
            len(by_peer),
            by_peer.total(),
            flows[view, key].total(),
            _flattened(by_peer, lightest),
            _flattened(flows[view, key], 1),
        )
        for (view, key), by_peer in weights.items()
    }
