"""What an operator has said about which alarms they want."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from ipaddress import ip_network
from typing import NamedTuple

from entrosketch.errors import EntrosketchError
from entrosketch.keys.hashing import hash_keys
from entrosketch.monitor.sampling.addresses import Addresses, Network, network_of, within
from entrosketch.monitor.sampling.rows import Mask, Rows, among
from entrosketch.monitor.sampling.sample import ROLES, Role

_LEAST_SENSITIVITY, _MOST_SENSITIVITY = 0.25, 4
_DIRECTIONS = {
    (False, True): "inbound",
    (True, False): "outbound",
    (True, True): "internal",
    (False, False): "passing",
}
_MEANT_AS_NETWORK = re.compile(r"[0-9]+(\.[0-9]+){1,4}/[0-9]*|([0-9]+\.){3}[0-9]+")


class Controls(NamedTuple):
    sensitivity: float = 1
    protected: tuple[Network, ...] = ()
    ignored: tuple[str, ...] = ()
    min_rate: float = 0

    @classmethod
    def of(
        cls,
        sensitivity: float,
        protect: str | Iterable[str],
        ignore: str | Iterable[str],
        min_rate: float,
    ) -> Controls:
        if not _LEAST_SENSITIVITY <= sensitivity <= _MOST_SENSITIVITY:
            raise EntrosketchError(
                f"sensitivity must be from {_LEAST_SENSITIVITY} to {_MOST_SENSITIVITY}, "
                f"not {sensitivity:g}"
            )
        if not 0 <= min_rate < math.inf:
            raise EntrosketchError(f"the least rate must be 0 or more, not {min_rate:g}")
        protected = [_network("protect", text) for text in _listed(protect)]
        ignored = []
        for text in _listed(ignore):
            if network_of(text.partition("/")[0]) or _MEANT_AS_NETWORK.fullmatch(text):
                ignored.append(str(_network("ignore", text)))
            else:  # a path is judged without its query string
                ignored.append(text.partition("?")[0] if text.startswith("/") else text)
        return cls(sensitivity, tuple(protected), tuple(ignored), min_rate)

    def direction(self, sources: Addresses, targets: Addresses) -> str | None:
        """By where most of an attack's packets come from and go to."""
        if not self.protected:
            return None
        ours = [
            len(end) > 0 and within(end, self.protected).mean() > 0.5 for end in (sources, targets)
        ]
        return _DIRECTIONS[bool(ours[0]), bool(ours[1])]

    def ignores(self, rows: Rows, seed: int) -> Mask:
        source, target = (has_key(rows, role, self.ignored, seed) for role in ROLES)
        return source | target


def has_key(rows: Rows, role: Role, keys: Iterable[str], seed: int) -> Mask:
    """The rows whose source or target is one of these keys, or in one of these networks."""
    networks = {key: network_of(key) for key in keys}
    hashes = hash_keys([key for key, network in networks.items() if not network], seed)
    return within(rows[f"{role}_address"], filter(None, networks.values())) | among(
        rows[role], hashes
    )


def _listed(values: str | Iterable[str] | None) -> list[str]:
    if isinstance(values, str | Network):
        return [str(values)]
    return [str(value) for value in values or ()]


def _network(purpose: str, text: str) -> Network:
    try:
        return ip_network(text.strip(), strict=False)
    except ValueError:
        raise EntrosketchError(
            f"cannot {purpose} {text!r}: write an address or a network, as in 192.0.2.0/24"
        ) from None
