"""Which exporters to accept, and which sampling rates to force on them."""

from collections.abc import Sequence
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network

from entrosketch.errors import InputError
from entrosketch.sources.network.flows.sampling import MAX_RATE

Network = IPv4Network | IPv6Network


class Policy:
    """The user's word. Addresses are sixteen bytes, as in a column."""

    def __init__(self, exporters: Sequence[str] = (), sampling_rates: Sequence[str] = ()) -> None:
        self._allowed = [_network(text) for text in exporters]
        rules = [_rate_rule(text) for text in sampling_rates]
        self._rates = sorted(rules, key=lambda rule: -rule[0].prefixlen if rule[0] else 1)
        self.rate_rules = sorted(f"{network or ''}={rate}" for network, rate in rules)

    def allows(self, address: bytes) -> bool:
        return not self._allowed or any(
            plain_address(address) in network for network in self._allowed
        )

    def forced_rate(self, address: bytes) -> float:
        """0 where the exporter's own word stands. The narrowest rule wins."""
        matching = (
            rate for net, rate in self._rates if net is None or plain_address(address) in net
        )
        return next(matching, 0)


def plain_address(address: bytes) -> IPv4Address | IPv6Address:
    full = IPv6Address(address)
    return full.ipv4_mapped or full


def _network(text: str) -> Network:
    try:
        return ip_network(text.strip(), strict=False)
    except ValueError:
        raise InputError(f"the exporter {text!r} is not an IP address or network") from None


def _rate_rule(text: str) -> tuple[Network | None, float]:
    exporter, _, rate = text.strip().rpartition("=")
    if not (rate.isdecimal() and len(rate) < 11 and int(rate) <= MAX_RATE):
        raise InputError(f"the sampling rate {text!r} is not like 1000 or 192.0.2.1=1000")
    return _network(exporter) if exporter else None, max(int(rate), 1)
