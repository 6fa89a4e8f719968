"""An episode in words, the same in the terminal, in alerts and on the page.

The results hold keys from traffic as they are. Whoever shows them must keep them text.
"""

from entrosketch.common.printable import first_few
from entrosketch.monitor.results import Episode

_TARGETS_LISTED = 8


def headline(episode: Episode) -> str:
    if episode.kind == "shift":
        towards = f" towards {episode.target}" if episode.target else ""
        return f"shift{' in ' * bool(episode.features)}{', '.join(episode.features)}{towards}"
    if episode.kind == "outage":
        return f"outage: {episode.target} has stopped answering its clients"
    others = f"and {len(episode.targets) - 1} more" if episode.targets[1:] else None
    if episode.kind == "scan":
        parts = ["scan", episode.target and f"of {episode.target}", others]
        parts += [episode.source and f"by {episode.source}"]
    else:
        parts = [f"{episode.kind} on {episode.target}", others]
    vectors = _vectors(episode)
    says_more = vectors and vectors != episode.kind
    return " ".join(filter(None, [*parts, f"({vectors})" if says_more else None]))


def rate(episode: Episode) -> str:
    """At its peak; empty if unknown. Only traffic has sizes, and its events are packets."""
    if episode.packets_per_second is None:
        return ""
    if episode.bits_per_second is None:
        return f"{_rounded(episode.packets_per_second)} events/s"
    bits, prefixes = episode.bits_per_second, ["", "k", "M", "G", "T"]
    while bits >= 999.5 and len(prefixes) > 1:
        bits, prefixes = bits / 1000, prefixes[1:]
    return f"{_rounded(episode.packets_per_second)} packets/s, {_rounded(bits)} {prefixes[0]}bit/s"


def facts(episode: Episode) -> dict[str, str]:
    """Those that are known, by one-word names."""
    targets = first_few(episode.targets, _TARGETS_LISTED)
    sources = episode.sources or 0
    known = {
        "vector": _vectors(episode),
        "severity": episode.severity,
        "rate": rate(episode),
        "sources": sources and "about " * (sources >= 100) + _rounded(sources),
        "from": _few_sources(episode),
        "direction": episode.direction,
        "targets": len(episode.targets) > 1 and targets,
        "signature": episode.signature and str(episode.signature),
        "changed": episode.kind == "shift" and ", ".join(episode.features),
        "filter": _matches(episode),
    }
    return {name: text for name, text in known.items() if text}


def filters(episode: Episode) -> dict[str, str]:
    """By language. Each is one rule a line."""
    if episode.filter is None:
        return {}
    found = episode.filter
    forms = {"pcap": found.pcap, "nftables": found.nftables, "FlowSpec": found.flowspec}
    return {name: rules for name, rules in forms.items() if rules}


def _vectors(episode: Episode) -> str:
    return " + ".join(episode.vectors) or episode.vector or ""


def _few_sources(episode: Episode) -> str:
    """Those that sent a flood, if its top sources are most of it."""
    top = episode.top_sources
    if episode.kind in ("scan", "shift") or sum(share for _, share in top) < 0.5:
        return ""
    return ", ".join(f"{key} ({_percent(share)})" for key, share in top if share >= 0.01)


def _matches(episode: Episode) -> str:
    if episode.filter is None:
        return ""
    attack = (
        "HARMFUL: " * episode.filter.harmful
        + f"matches about {_percent(episode.filter.attack_share)} of the attack"
    )
    if episode.filter.ordinary_share is None:
        return f"{attack}; none of the target's ordinary traffic was seen to try it on"
    return (
        f"{attack} and {_percent(episode.filter.ordinary_share)} of the target's ordinary traffic"
    )


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.1 else f"{share:.0%}"


def _rounded(number: float) -> str:
    """To three figures, since each is an estimate."""
    number = float(f"{number:.3g}")
    return f"{number:,.0f}" if number >= 100 else f"{number:g}"
