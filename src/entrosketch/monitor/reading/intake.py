"""Checking and hashing a caller's columns. Any number of threads may do this at once."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.errors import EntrosketchError
from entrosketch.keys.key_column import KeyColumn, addresses_of, as_arrow, is_text_or_bytes
from entrosketch.keys.labels import labels_of
from entrosketch.keys.weights import FRACTION_SCALE, as_weights
from entrosketch.monitor.reading.events import UNKNOWN_TIME, WEB, Events
from entrosketch.sources.base import Tally
from entrosketch.sources.network.headers import HEADER, Headers, Reply, spellings
from entrosketch.sources.network.headers.from_tables import USUAL_NAMES, HeaderColumns, find_headers
from entrosketch.sources.times.column import Times

NO_TIME = "events with no time"
NO_WEIGHT = "events with no weight"
# A log has runs of lines with no path, from scanners that speak other protocols.
_TARGETS_TRIED = 64
_STATUS = re.compile(r"((http|sc|elb|response)[-_. ]?)?status([-_. ]?code)?", re.IGNORECASE)


class NegativeRowError(EntrosketchError):
    def __init__(self, row: int) -> None:
        super().__init__("a monitor takes no negative weights")
        self.row = row


class Intake:
    def __init__(
        self,
        features: Sequence[str],
        roles: Sequence[str | None],
        seed: int,
        skipped: Tally,
        *,
        timed: bool,
    ) -> None:
        self._timed = timed
        self._columns = list(dict.fromkeys([*features, *filter(None, roles)]))
        self._features = features
        self._roles = roles
        self._status = next((name for name in features if _STATUS.fullmatch(str(name))), None)
        self._seed = seed
        self._skipped = skipped

    def prepare(
        self,
        table: Any,
        times: Times | None,
        weights: Any,
        headers: Headers | None = None,
        inside: Mapping[str, Any] | None = None,
    ) -> Events:
        """`inside` has the columns of roles as the packets inside tunnels have them."""
        columns = {name: KeyColumn(_column(table, name)) for name in self._columns}
        amounts, weighed = (None, None) if weights is None else _amounts(weights)
        given = [*columns.values(), amounts, times and times.values, headers and headers.fields]
        lengths = {len(column) for column in given if column is not None}
        if len(lengths) > 1:
            raise EntrosketchError(f"the columns differ in length: {sorted(lengths)}")
        hashes = {name: column.hashes(self._seed) for name, column in columns.items()}
        features = [hashes[name] for name in self._features]
        for name, values in (inside or {}).items():
            columns[name] = KeyColumn(values)
            hashes[name] = columns[name].hashes(self._seed)
        size = lengths.pop()
        if times and times.present is not None and not self._timed:
            times = Times(np.where(times.present, times.values, UNKNOWN_TIME), None)
        source, target, port, status = (
            None if name is None else columns[name].names() for name in (*self._roles, self._status)
        )
        roles = [hashes[name] if name else np.zeros(size, np.uint64) for name in self._roles[:2]]
        addresses = [addresses_of(source), addresses_of(target)]
        if not (headers and all(map(_are_addresses, addresses))):
            paths = None if source is None else _paths(target)
            headers = _stand_in_headers(size, port, status, is_web=paths is not None)
            if paths is not None:
                target, roles[1] = paths, KeyColumn(paths).hashes(self._seed)
        events = Events(
            times=times and times.values,
            features=features,
            roles=roles,
            addresses=addresses,
            labels=list(map(_unless_addresses, (source, target), addresses)),
            weights=amounts,
            headers=headers,
        )
        return self._without_gaps(events, {NO_TIME: times and times.present, NO_WEIGHT: weighed})

    def _without_gaps(self, events: Events, masks: dict[str, NDArray[np.bool_] | None]) -> Events:
        kept = None
        for reason, present in masks.items():
            if present is not None and not present.all():
                self._skipped.add(
                    reason, int((~present if kept is None else kept & ~present).sum())
                )
                kept = present if kept is None else kept & present
        return events if kept is None else events.take(np.flatnonzero(kept))


class TableHeaders:
    """Reads the header fields of a caller's tables; `wanted` is `Monitor`'s `headers`."""

    def __init__(self, wanted: bool | Mapping[str, str], port: str | None) -> None:
        self._wanted, self._port = wanted, port
        self._names: list[str] = []
        self._reader: HeaderColumns | None = None
        if isinstance(wanted, Mapping):
            if unknown := [field for field in wanted if field not in USUAL_NAMES]:
                raise EntrosketchError(
                    f"{unknown[0]!r} is no header field; choose from {', '.join(USUAL_NAMES)}"
                )
            if not {"protocol", "src_port"} <= wanted.keys():
                raise EntrosketchError("headers must include the protocol and the src_port")
            self._reader = HeaderColumns(({"dst_port": port} if port else {}) | dict(wanted))

    def read(self, table: Any) -> Headers | None:
        if self._wanted is True and (names := _names_in(table)) != self._names:
            self._names, self._reader = names, find_headers(names, self._port)
        if self._reader is None:
            return None
        arrays = {name: as_arrow(_column(table, name)) for name in self._reader.columns}
        if len(lengths := set(map(len, arrays.values()))) > 1:
            raise EntrosketchError(f"the columns differ in length: {sorted(lengths)}")
        return self._reader.read(arrays)


def _names_in(table: Any) -> list[str]:
    if isinstance(table, np.ndarray):
        return list(table.dtype.names or ())
    if isinstance(table, Mapping):
        return list(table)
    return list(getattr(table, "column_names" if hasattr(table, "column_names") else "columns", ()))


def _are_addresses(addresses: NDArray[np.void] | None) -> bool:
    if addresses is None:
        return False
    words = addresses.view(np.uint64)
    return bool(words[:2].any() or words.any())


def _unless_addresses(keys: pa.Array | None, addresses: NDArray[np.void] | None) -> pa.Array | None:
    if keys is None or addresses is None:
        return keys
    if not is_text_or_bytes(keys.type):
        return None
    words = addresses.view(np.uint64)
    return (
        keys if np.count_nonzero(words[::2] | words[1::2]) < len(keys) - keys.null_count else None
    )


def _paths(targets: pa.Array | None) -> pa.Array | None:
    """The targets without their query strings, if they are a web site's paths."""
    if targets is None or not is_text_or_bytes(targets.type):
        return None
    some = filter(None, labels_of(targets[:_TARGETS_TRIED]))
    if not any(text.startswith(("/", "http://", "https://")) for text in some):
        return None
    import pyarrow.compute as pc

    return pc.replace_substring_regex(targets.cast(pa.large_binary()), r"(?s)\?.*", "")


def _stand_in_headers(
    size: int, port: pa.Array | None, status: pa.Array | None, *, is_web: bool
) -> Headers:
    fields = np.zeros(size, HEADER)
    if is_web:
        fields["protocol"] = WEB
        if status is not None:
            refused = spellings.parsed(status, spellings.number) // 100 == 4
            fields["reply"] = np.where(refused, Reply.REFUSED, Reply.ANSWERED)
    elif port is not None:
        fields["dst_port"] = spellings.parsed(port, spellings.port).clip(0, 65535)
    return Headers(fields)


def _column(table: Any, name: str) -> Any:
    try:
        return table[name]
    except (KeyError, IndexError, ValueError):
        raise EntrosketchError(f"the table has no column {name!r}") from None


def _amounts(weights: Any) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    checked = as_weights(weights if isinstance(weights, np.ndarray) else as_arrow(weights))
    if len(checked) and checked.whole.min() < 0:
        raise NegativeRowError(int((checked.whole < 0).argmax()))
    if checked.fraction is None:
        return checked.whole, checked.present
    return checked.whole + checked.fraction * FRACTION_SCALE, checked.present
