"""Which of a source's columns to watch, and what part each one plays."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.sources.base import Column, Source
from entrosketch.sources.network.fields import TrafficSource
from entrosketch.sources.network.flow_logs import FlowLog, FlowTimes
from entrosketch.sources.network.headers import HeaderReader
from entrosketch.sources.network.headers.from_tables import (
    USUAL_NAMES,
    HeaderColumns,
    find_headers,
    plain_name,
)

# Without case or punctuation, and in order of preference.
_USUAL_NAMES = {
    "time": "time timestamp ts datetime frametimeepoch eventtime starttime firstseen date",
    "source": "srcip sa idorigh srcaddr ipsrc sourceip sourceaddress src source client clientip "
    "remoteaddr cip pktsrcaddr src4addr ipv4srcaddr sourceipv4address srcipaddr connectionsrcip "
    "sip ipv6src src6addr ipv6srcaddr sourceipv6address",
    "target": "dstip da idresph dstaddr ipdst destip destinationip destinationaddress dst dest "
    "destination target path url uri requesturi csuristem csuri csuripath pktdstaddr dst4addr "
    "ipv4dstaddr destinationipv4address dstipaddr connectiondestip dip backendip serverip "
    "ipv6dst dst6addr ipv6dstaddr destinationipv6address",
    "port": f"{USUAL_NAMES['dst_port']} tcpdstport udpdstport",
}
# Too vague to be trusted, except in a table that is known to hold flows.
_FLOW_TIMES = "end lastseen ltime etime endtime flowendmilliseconds start stime datefirstseen"
_FLOW_SPAN = (
    "start ts firstseen first tfirst stime starttime datefirstseen flowstartmilliseconds",
    "end te lastseen last tlast ltime etime endtime flowendmilliseconds",
)
# Some tools give each IP version or protocol a column of its own, and leave the other empty.
_COUNTERPARTS = {
    "ipsrc": "ipv6src", "ipdst": "ipv6dst", "tcpdstport": "udpdstport",
    "src4addr": "src6addr", "dst4addr": "dst6addr",
    "ipv4srcaddr": "ipv6srcaddr", "ipv4dstaddr": "ipv6dstaddr",
    "sourceipv4address": "sourceipv6address", "destinationipv4address": "destinationipv6address",
}  # fmt: skip
_MOST_COLUMNS_UNASKED = 16


class AskedRoles(NamedTuple):
    """Columns as the user gave them."""

    keys: tuple[Column, ...] = ()
    time: Column | None = None
    source: Column | None = None
    target: Column | None = None
    port: Column | None = None
    weight: Column | None = None

    def named(self) -> tuple[str, ...]:
        return tuple(str(column) for column in (*self.keys, *self[1:]) if column is not None)

    def resolved(self, source: Source, *, timed: bool, like: Roles | None = None) -> Roles:
        """`like` is the first source's, which a later one must match."""
        present = _by_plain_name(source)
        usual = {part: _first_of(names, present) for part, names in _USUAL_NAMES.items()}
        found = usual | {"time": source.default_time or usual["time"]}
        if self.time is None and found["time"] is None:
            found["time"] = _evident_time(source)
        for part in _USUAL_NAMES:
            if (given := getattr(self, part)) is not None:
                found[part] = source.resolve(given)
        headers = None
        if not (found["source"] and found["target"]):
            # Alone, a column called "source" or "path" need have nothing to do with traffic.
            found |= {p: None for p in ("source", "target", "port") if getattr(self, p) is None}
        elif all(usual[end] in (None, found[end]) for end in ("source", "target")):
            # Headers describe what one address sent to the other, and not a prefix or the reverse.
            headers = _header_reader(source, found["port"])
        if headers and found["time"] is None:
            found["time"] = _first_of(_FLOW_TIMES, present)
        if timed and found["time"] is None:
            raise InputError(
                f"{source.name}: cannot tell which column is the time; name it with --time, or "
                f"count events, as in --window 1000events. Its columns are: {_listed(source)}"
            )
        weight = source.default_weight or source.watched_weight
        if self.weight is not None:
            weight = source.resolve(self.weight)
        log = source.reader if isinstance(source.reader, FlowLog) else None
        columns = Roles(
            (),
            found["time"],
            found["source"],
            found["target"],
            found["port"],
            weight,
            headers,
            log.flow_times if log and self.time is None else None,
            self._fallbacks(found, present),
            _flow_span(present) if isinstance(headers, HeaderColumns) else (),
        )
        keys = [source.resolve(key) for key in self.keys] or _unasked_keys(source, columns, like)
        return columns._replace(keys=tuple(keys))

    def _fallbacks(self, found: dict[str, str | None], present: dict[str, str]) -> dict[str, str]:
        """A column that the user named stands for itself alone."""
        named = set(map(plain_name, self.named()))
        return {
            column: present[other]
            for column in found.values()
            if column and plain_name(column) not in named
            if (other := _COUNTERPARTS.get(plain_name(column))) in present
        }


class Roles(NamedTuple):
    keys: tuple[str, ...]
    time: str | None
    source: str | None
    target: str | None
    port: str | None
    weight: str | None
    headers: HeaderReader | None
    flow_times: FlowTimes | None
    """Where a flow's end dates it, and no one column always gives that."""
    fallbacks: dict[str, str]
    """For some of the roles' columns, another that fills its gaps."""
    flow_span: tuple[str, ...]
    """The columns of each record's start and end, if it has both."""

    @property
    def roles(self) -> tuple[str | None, str | None, str | None]:
        return self.source, self.target, self.port

    def names_in(self, other: Roles, where: str) -> dict[str, str]:
        """What another source calls each of these keys and roles."""
        names = dict(zip(self.keys, other.keys, strict=True))
        for ours, theirs in zip(self.roles, other.roles, strict=True):
            if ours and not theirs:
                raise InputError(f"{where}: it has no column like the first file's {ours!r}")
            if ours and theirs:
                names[ours] = theirs
        return names


def _unasked_keys(source: Source, columns: Roles, like: Roles | None) -> list[str]:
    if like is not None:
        by_role = dict(zip(like.roles, columns.roles, strict=True))
        return [by_role.get(key) or source.resolve(key) for key in like.keys]
    keys = [name for name in columns.roles if name]
    keys += source.also_watched
    if not keys:
        every = _own(source, source.default_keys())
        keys = [key for key in every if key not in (columns.time, columns.weight)]
    if not 0 < len(keys) <= _MOST_COLUMNS_UNASKED:
        raise InputError(
            f"{source.name}: say what to watch with --key. Its columns are: {_listed(source)}"
        )
    return keys


def _own(source: Source, names: list[str]) -> list[str]:
    """Without those that come from folders' names, which are the same throughout a file."""
    return [name for name in names if name not in source.folder_columns]


def _by_plain_name(source: Source) -> dict[str, str]:
    optional = source.reader.optional if isinstance(source.reader, FlowLog) else ()
    return {plain_name(name): name for name in reversed([*_own(source, source.columns), *optional])}


def _first_of(names: str, present: dict[str, str]) -> str | None:
    return next((present[name] for name in names.split() if name in present), None)


def _flow_span(present: dict[str, str]) -> tuple[str, ...]:
    found = tuple(name for names in _FLOW_SPAN if (name := _first_of(names, present)))
    return found if len(found) == 2 else ()


def _header_reader(source: Source, port: str | None) -> HeaderReader | None:
    if isinstance(source.reader, TrafficSource | FlowLog):
        return source.reader.header_reader
    return find_headers(_own(source, source.columns), port)


def _evident_time(source: Source) -> str | None:
    """The only column that is typed as a time or, failing that, is named like one."""
    types = {name: source.key_type(name) for name in _own(source, source.columns)}
    typed = (name for name, kind in types.items() if kind and pa.types.is_timestamp(kind))
    named = (name for name in types if re.search(r"(\.time|timestamp|_at)$", name.lower()))
    return _only(typed) or _only(named)


def _only(names: Iterable[str]) -> str | None:
    found = list(names)
    return found[0] if len(found) == 1 else None


def _listed(source: Source) -> str:
    return first_few(source.columns, 60)
