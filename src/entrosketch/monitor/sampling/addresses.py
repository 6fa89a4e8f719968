"""Addresses in samples, and prefixes of them. A network here is an IPv4 /24 or an IPv6 /64."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_network

import numpy as np
from numpy.typing import NDArray

Network = IPv4Network | IPv6Network
Addresses = NDArray[np.uint64]
"""Two big-endian words for each, with IPv4 as ::ffff:a.b.c.d."""


def covering(networks: NDArray[np.uint64], share: float) -> Network:
    """The longest prefix that holds at least `share` of `networks`."""
    mapped = networks >> 24 == 0xFFFF
    ipv4 = bool(mapped.mean() >= 0.5)
    ordered = np.sort(networks[mapped] & 0xFFFFFF if ipv4 else networks[~mapped])
    # Whatever a prefix holds is a run of the sorted numbers, and its ends share the prefix.
    run = min(max(1, int(np.ceil(share * len(networks)))), len(ordered))
    differences = ordered[run - 1 :] ^ ordered[: len(ordered) - run + 1]
    first = int(differences.argmin())
    free = int(differences[first]).bit_length()
    if ipv4:
        return IPv4Network((int(ordered[first]) << 8, 24 - free), strict=False)
    return IPv6Network((int(ordered[first]) << 64, 64 - free), strict=False)


@lru_cache(maxsize=4096)
def network_of(text: str | None) -> Network | None:
    try:
        return ip_network(text or "")
    except ValueError:
        return None


def overlap(first: str | None, second: str | None) -> bool:
    """Whether two keys are the same, or one is a prefix that holds the other."""
    if first is None or second is None:
        return False
    a, b = network_of(first), network_of(second)
    if a is None or b is None:
        return first == second
    return a.version == b.version and a.overlaps(b)


def enclosing(first: str | None, second: str | None) -> str | None:
    """The longest prefix that holds both; `second` if there is none."""
    a, b = network_of(first), network_of(second)
    if a is None or b is None or a.version != b.version or first == second:
        return second
    while a.prefixlen > b.prefixlen or not a.overlaps(b):
        a = a.supernet()
    return str(a)


def is_ipv4(addresses: Addresses) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = (addresses[:, 0] == 0) & (addresses[:, 1] >> 32 == 0xFFFF)
    return found


def network_numbers(addresses: Addresses) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    """Each address's /24 or /64, and its /16 or /48."""
    high, low = addresses[:, 0].astype(np.uint64), addresses[:, 1].astype(np.uint64)
    ipv4 = is_ipv4(addresses)
    return np.where(ipv4, low >> 8, high), np.where(ipv4, low >> 16, high >> 16 << 16)


def is_to_group(sources: Addresses, targets: Addresses) -> NDArray[np.bool_]:
    """Whether each target is a multicast or broadcast address, or 0.0.0.0."""
    high, low = targets[:, 0].astype(np.uint64), targets[:, 1].astype(np.uint64)
    ipv4 = (low >> 28 == 0xFFFFE) | (low == 2**48 - 1) | (low == 0xFFFF << 32)
    # The mask is unknown, so only the last address of the sender's own /24 is taken for one.
    ipv4 |= (low >> 32 == 0xFFFF) & (low == sources[:, 1] | 0xFF)
    return np.asarray(np.where(high == 0, ipv4, high >> 56 == 0xFF), np.bool_)


def within(addresses: Addresses, networks: Iterable[Network]) -> NDArray[np.bool_]:
    high, low = addresses[:, 0].astype(np.uint64), addresses[:, 1].astype(np.uint64)
    inside = np.zeros(len(addresses), np.bool_)
    for network in networks:
        first = int(network.network_address) | (0xFFFF << 32 if network.version == 4 else 0)
        (top, bottom), mask = divmod(first, 2**64), 2**128 - network.num_addresses
        inside |= (high & (mask >> 64) == top) & (low & (mask % 2**64) == bottom)
    return inside


def address_text(address: Addresses) -> str:
    parsed = IPv6Address(int(address[0]) << 64 | int(address[1]))
    return str(parsed.ipv4_mapped or parsed)


def prefixes(networks: NDArray[np.uint64], hosts: NDArray[np.int64]) -> list[Network]:
    """The fewest prefixes, up to a /16 or /48 each, over which hosts are spread about evenly.

    `networks` are distinct and sorted, of one family, and hold so many `hosts` each.
    """
    whole = covering(networks, 1)
    free = (24 if whole.version == 4 else 64) - whole.prefixlen
    if not free:
        return [whole]
    # So many of its networks would be hit by hosts drawn from it at random.
    expected = -(2.0**free) * np.expm1(-hosts.sum() / 2.0**free)
    if free <= (8 if whole.version == 4 else 16) and len(networks) > expected / 2:
        return [whole]
    half = int(np.count_nonzero(networks >> (free - 1) & 1 == 0))
    return prefixes(networks[:half], hosts[:half]) + prefixes(networks[half:], hosts[half:])


def adjoin(first: str, second: str) -> bool:
    """Whether two prefixes are near enough for one sweep to have gone from one to the other."""
    a, b = network_of(first), network_of(second)
    if a is None or b is None or a.version != b.version:
        return False
    a, b = sorted((a, b))
    gap = int(b.network_address) - int(a.broadcast_address)
    both = network_of(enclosing(first, second))
    assert both is not None
    near = gap <= 2 * max(a.num_addresses, b.num_addresses)
    return near and both.prefixlen >= (16 if a.version == 4 else 48)


def holds(prefix: Network, networks: NDArray[np.uint64]) -> NDArray[np.bool_]:
    first = int(prefix.network_address)
    first, free = (0xFFFF << 24 | first >> 8, 24) if prefix.version == 4 else (first >> 64, 64)
    found: NDArray[np.bool_] = (networks ^ first) >> (free - prefix.prefixlen) == 0
    return found
