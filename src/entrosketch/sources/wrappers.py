"""Sources with more columns than their files hold: from folder names, or from other files."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial

import pyarrow as pa

from entrosketch.errors import InputError
from entrosketch.sources.arrays import decoded, repeated, without_nulls
from entrosketch.sources.base import Batch, Piece, Request, Source, UnknownColumnError, normal_name

_PASSED_ON = (
    *("skipped", "warnings", "typed", "by_columns", "folder_columns"),
    *("default_weight", "watched_weight", "default_time", "usual_lateness", "also_watched"),
)


class Wrapper(Source):
    """Each column is one of `constants`, or the inner source's, perhaps under another name."""

    def __init__(self, inner: Source, columns: Sequence[str]) -> None:
        super().__init__(inner.name, inner.format, columns)
        for attribute in _PASSED_ON:
            setattr(self, attribute, getattr(inner, attribute))
        self.inner = inner
        self.own_names: dict[str, str] = {}
        self.constants: dict[str, pa.Array] = {}

    @property
    def reader(self) -> Source:
        return self.inner.reader

    def constant(self, column: str) -> pa.Array | None:
        """As an array of one, if the column is known to be the same in every row."""
        if column in self.constants or not isinstance(self.inner, Wrapper):
            return self.constants.get(column)
        return self.inner.constant(column)

    def key_type(self, column: str) -> pa.DataType | None:
        return None if column in self.constants else self.inner.key_type(column)

    def cheapest_column(self) -> str:
        return self.inner.cheapest_column()

    def never_seen(self) -> list[str]:
        return self.inner.never_seen()

    def progress(self) -> float | None:
        return self.inner.progress()

    def close(self) -> None:
        self.inner.close()

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        fixed = {
            place: self._as_asked(request)
            for place, request in enumerate(requests)
            if request.column in self.constants
        }
        own = [
            Request(self.own_names.get(column, column), kind)
            for column, kind in requests
            if column not in self.constants
        ]
        if not fixed:
            return self.inner.pieces(own)
        pieces = self.inner.pieces(own or [Request(self._row_counter)])
        return (partial(_filled, piece, fixed, len(requests)) for piece in pieces)

    @cached_property
    def _row_counter(self) -> str:
        return self.inner.cheapest_column()

    def _as_asked(self, request: Request) -> pa.Array:
        value = self.constants[request.column]
        return value if request.kind == "key" else self._as_number(request.column, value)

    def _as_number(self, column: str, value: pa.Array) -> pa.Array:
        from entrosketch.sources.numbers import read_numbers

        numbers, bad, _ = read_numbers(decoded(value).cast(pa.string()), ".", ".")
        if bad is not None and bad.any():
            raise InputError(f"{self.name}: its {column!r} is {value[0].as_py()!r}, not a number")
        return numbers


def _filled(piece: Piece, fixed: dict[int, pa.Array], count: int) -> Iterator[Batch]:
    for batch in piece():
        rows, own = len(batch.arrays[0]), iter(batch.arrays)
        arrays = [repeated(fixed[at], rows) if at in fixed else next(own) for at in range(count)]
        yield Batch(arrays, batch.locate)


class WithoutNulls(Wrapper):
    """Applies `--null` for a reader that does not."""

    def __init__(self, inner: Source, markers: Sequence[str]) -> None:
        super().__init__(inner, inner.columns)
        self._markers = markers

    def default_keys(self) -> list[str]:
        return self.inner.default_keys()

    def resolve(self, column: str | int) -> str:
        return self.inner.resolve(column)

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        return (partial(self._read, piece) for piece in self.inner.pieces(requests))

    def _read(self, piece: Piece) -> Iterator[Batch]:
        for batch in piece():
            yield batch._replace(arrays=[without_nulls(a, self._markers) for a in batch.arrays])


class Partitioned(Wrapper):
    """A file in folders named like `year=2024`. A column of the file's own wins over its folder.

    The `unlisted` can be asked for by name, but are not among "every column".
    """

    def __init__(self, inner: Source, values: Mapping[str, pa.Array], unlisted: set[str]) -> None:
        super().__init__(inner, ())
        self._values, self._unlisted = values, unlisted
        self._place_columns()

    def _place_columns(self) -> None:
        own = set(map(normal_name, self.inner.columns))
        self.constants = {
            name: v for name, v in self._values.items() if normal_name(name) not in own
        }
        self.folder_columns = tuple(name for name in self.constants if name not in self._unlisted)
        self.columns = [*self.inner.columns, *self.folder_columns]

    def default_keys(self) -> list[str]:
        keys = self.inner.default_keys()
        self._place_columns()  # a longer look at JSON may have shown more fields
        return [*keys, *self.folder_columns]

    def resolve(self, column: str | int) -> str:
        for name in self.constants:
            if normal_name(name) == normal_name(str(column)):
                return name
        for number, name in enumerate(self.folder_columns, len(self.inner.columns) + 1):
            if str(column) == str(number) and column not in self.inner.columns:
                return name
        try:
            return self.inner.resolve(column)
        except UnknownColumnError:
            raise self.unknown_column(str(column)) from None


class OneOfMany(Wrapper):
    """A column that only other inputs have is missing in this one.

    `elsewhere` gives the name of such a column, or None; `every_key` lists those of all inputs.
    """

    def __init__(
        self,
        inner: Source,
        elsewhere: Callable[[str], str | None],
        every_key: Callable[[], list[str]],
    ) -> None:
        super().__init__(inner, inner.columns)
        self._elsewhere, self._every_key = elsewhere, every_key
        self._lacked: set[str] = set()
        # A table without a header cannot be said to lack a name: it may well have the column.
        own = [name for name in inner.columns if name not in inner.folder_columns]
        self._spellings = {normal_name(name.partition("#")[0] or name) for name in inner.columns}
        self._has_names = not all(map(str.isdecimal, own))

    def default_keys(self) -> list[str]:
        keys = self.inner.default_keys()
        self.columns = self.inner.columns
        if not self._has_names:
            return keys
        known = set(map(normal_name, keys)) | set(map(normal_name, self.columns))
        others = [self.resolve(key) for key in self._every_key() if normal_name(key) not in known]
        in_folders = [key for key in keys if key in self.folder_columns]
        return [*(key for key in keys if key not in in_folders), *others, *in_folders]

    def resolve(self, column: str | int) -> str:
        try:
            return self.inner.resolve(column)
        except InputError:
            # If several columns share the name, it is ambiguous and not missing.
            lacks = normal_name(str(column)) not in self._spellings
            by_name = lacks and self._has_names and not str(column).isdecimal()
            if not by_name or (name := self._elsewhere(str(column))) is None:
                raise
        self.constants[name] = pa.nulls(1)
        return name

    def constant(self, column: str) -> pa.Array | None:
        self._lacked.update({column} & set(self.constants))
        return super().constant(column)

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        self._lacked.update(column for column, _ in requests if column in self.constants)
        return super().pieces(requests)

    def never_seen(self) -> list[str]:
        return [*self.inner.never_seen(), *sorted(self._lacked)]
