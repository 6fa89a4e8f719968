"""What every reader offers to the code that counts."""

from __future__ import annotations

import threading
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.sources.option_use import OptionUse
from entrosketch.sources.text_options import TextOptions

if TYPE_CHECKING:
    import pyarrow as pa

BAD_ROWS = "bad rows"
FILTERED_FILES = "files that --where left out"

_COLUMNS_LISTED = 60

Column = str | int
"""A column as a user gives it: by name, or by number from 1."""

Progress = Callable[[str, float | None, int], None]
"""Told a source's name, the share of it that is read (if known), and the rows so far."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions(TextOptions):
    """Overrides for what is otherwise recognised from a file's content."""

    format: str | None = None
    skip_bad: bool = False
    where: str | Sequence[str] = ()
    """Comparisons such as "year>=2024", all of which a row must meet."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or by number from 1."""
    table_version: int | str | None = None
    """A Delta table's version, or an Iceberg table's snapshot ID, sequence number, tag or branch.
    A negative number counts back from the latest."""
    inner: bool = False
    """Read the packets inside mirrored traffic (ERSPAN, VXLAN, Geneve), not the outer header."""
    flows: bool = False
    """Read the flow exports inside a capture, instead of its packets."""
    exporters: Sequence[str] = ()
    """The addresses or networks whose flow exports count. With none, all do."""
    sampling_rates: Sequence[str] = ()
    """Such as "1000" or "192.0.2.1=1000", in place of what exporters announce."""
    stream: bool = False
    """Fetch a database's rows, and count them here with the hash that files have."""
    show_sql: bool = False
    """Print a database's queries, and run none."""
    columns: tuple[str | int, ...] = ()
    """The columns that will be asked for. They are clues to the header and the delimiter."""
    numbers: tuple[str | int, ...] = ()
    """Those that will be asked for as numbers."""
    long_batches: bool = False
    """Whether up to a million rows may come at a time, so that a dictionary is hashed once."""
    data_only: bool = False
    """Whether "every column" leaves out a pandas index and a sheet's empty margin."""
    use: OptionUse = field(default=None, compare=False, repr=False)  # type: ignore[assignment]
    """Made from the options as the user gave them, and handed on by `replace`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.use is None:
            values = ((f, getattr(self, f.name)) for f in fields(self) if f.name not in _HINTS)
            # Where the default is None, 0 and False count as given too.
            given = {f.name: v for f, v in values if (v is not None if f.default is None else v)}
            object.__setattr__(self, "use", OptionUse(given))

    @property
    def named_columns(self) -> list[str]:
        wanted = map(str, (*self.columns, *self.numbers))
        return [column for column in wanted if not _is_position(column)]

    @property
    def numbered_columns(self) -> list[int]:
        wanted = map(str, (*self.columns, *self.numbers))
        return [int(column) for column in wanted if _is_position(column)]


_HINTS = ("columns", "numbers", "long_batches", "data_only", "use")
READ_OPTION_NAMES = tuple(f.name for f in fields(ReadOptions) if f.name not in _HINTS)
"""Those that users give: each is a keyword in Python, and the `dest` of a flag."""


class UnknownColumnError(InputError):
    """A source has no such column. It is often caught, so the slow hint is worded on demand."""

    def __init__(self, source: str, wanted: str, columns: list[str]) -> None:
        super().__init__(f"{source}: no column {wanted!r}.")
        self._wanted, self._columns = wanted, columns

    def __str__(self) -> str:
        from difflib import get_close_matches

        listed = first_few(self._columns, _COLUMNS_LISTED)
        close = get_close_matches(self._wanted, self._columns, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        return f"{self.args[0]}{hint} Its columns are: {listed}"

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


class Request(NamedTuple):
    """A column to read, by its resolved name.

    A `key` comes as the file holds it: text stays text. A `number` comes as int64 or float64,
    and is finite. Missing values are null in both.
    """

    column: str
    kind: Literal["key", "number"] = "key"


class Batch(NamedTuple):
    """One array for each request, all of one length."""

    arrays: list[pa.Array]
    locate: Callable[[int], str]
    """Says where a row is in its file, as in "line 12". Called only to report an error."""


Piece = Callable[[], Iterable[Batch]]
"""A few megabytes of a source. Pieces may be read on several threads at once."""


class Tally:
    """Counts what was skipped, by reason. Threads may share one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()

    def add(self, reason: str, count: int = 1) -> None:
        """`reason` is a plural noun phrase from a fixed set, such as "bad rows"."""
        if count:
            with self._lock:
                self._counts[reason] += count

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)


class Source(ABC):
    """An open input, read once."""

    default_weight: str | None = None
    """The column that weighs a record unless the user names another."""
    watched_weight: str | None = None
    """The weight for `watch` alone, where `estimate` counts rows."""
    default_time: str | None = None
    """The column that dates a record unless the user names another."""
    usual_lateness: int = 60
    """Seconds by which records come out of order. Logs are written as requests end, so they do."""
    also_watched: tuple[str, ...] = ()
    """Columns that `watch` follows unasked, besides source, target and port."""
    folder_columns: tuple[str, ...] = ()
    """Those of `columns` that hold for a whole file, such as `day` in a folder `day=3`."""
    not_data: frozenset[str] = frozenset()
    """Those of `columns` that `ReadOptions.data_only` leaves out. They can still be named."""
    typed = False
    """Whether it is a table that declares its columns' types, as Parquet does."""
    by_columns = False
    """Whether `pieces` may be called again for other keys, also meanwhile, for the same rows."""

    def __init__(self, name: str, format: str, columns: Sequence[str]) -> None:
        self.name = name
        self.format = format
        self.columns = list(columns)
        self.skipped = Tally()
        self.warnings: list[str] = []

    @property
    def columns(self) -> list[str]:
        return self._columns

    @columns.setter
    def columns(self, names: list[str]) -> None:
        """`names` are as the input spells them, so they may be empty or repeat."""
        self._columns = _distinct(names)
        self._known = set(self._columns)
        self._by_normal_name: dict[str, list[str]] = {}
        for column, name in zip(self._columns, names, strict=True):
            self._by_normal_name.setdefault(normal_name(name), []).append(column)

    @property
    def reader(self) -> Source:
        """The format's own reader, beneath any columns added or rows filtered out."""
        return self

    @abstractmethod
    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        """The input in order. Drawing a piece is cheap; calling it does the decoding."""

    def default_keys(self) -> list[str]:
        """What "every column" means for this input. Call it before reading."""
        return [column for column in self.columns if column not in self.not_data] or self.columns

    def cheapest_column(self) -> str:
        """The one to read when only the number of rows is wanted."""
        return self.columns[0]

    def key_type(self, column: str) -> pa.DataType | None:
        """The type that the file itself declares for a column. Text declares none."""
        return None

    def never_seen(self) -> list[str]:
        """After reading: the requested columns that no record had."""
        return []

    def progress(self) -> float | None:
        """The share of the input drawn so far, where its size is known."""
        return None

    def close(self) -> None:  # noqa: B027 - not every source holds something to release
        """Release the input."""

    def resolve(self, column: str | int) -> str:
        """The column that a user means by a name or by a number from 1."""
        wanted = str(column)
        if isinstance(column, str) and (name := self._named(column)) is not None:
            return name
        if _is_position(wanted) and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        raise self.unknown_column(wanted)

    def _named(self, wanted: str) -> str | None:
        if wanted in self._known:
            return wanted
        matches = self._by_normal_name.get(normal_name(wanted), [])
        if len(matches) > 1:
            raise InputError(
                f"{self.name}: {len(matches)} columns are called {wanted!r}; "
                f"give one's number, or one of: {', '.join(matches[:_COLUMNS_LISTED])}"
            )
        return matches[0] if matches else None

    def unknown_column(self, wanted: str) -> InputError:
        return UnknownColumnError(self.name, wanted, self.columns)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def listed_columns(columns: Column | Iterable[Column] | None) -> list[Column]:
    if columns is None:
        return []
    return [columns] if isinstance(columns, str | int) else list(columns)


def listed_conditions(where: str | Sequence[str] | None) -> Sequence[str]:
    return [where] if isinstance(where, str) else where or ()


def normal_name(name: str) -> str:
    """A column's name without what varies between exports: case, spaces and a leading #."""
    return "".join(unicodedata.normalize("NFC", name).split()).lstrip("#").casefold()


def _is_position(column: str) -> bool:
    return column.isdecimal() and len(column) < 10


def _distinct(names: Sequence[str]) -> list[str]:
    """A column without a name goes by its number; those that share one have theirs added."""
    uses = Counter(names)
    result = []
    for number, name in enumerate(names, 1):
        if not name or uses[name] > 1:
            name = f"{name}#{number}" if name else str(number)
            while name in uses:
                name += "#"
        result.append(name)
    return result
