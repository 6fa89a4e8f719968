"""What the readers of typed tables share: declared types, and nested columns by dotted path."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.common.arrow import values_of
from entrosketch.errors import EntrosketchError, InputError
from entrosketch.sources.arrays import computable, decoded, is_text, picked, without_nulls
from entrosketch.sources.base import Batch, ReadOptions, Request
from entrosketch.sources.checking import CheckedSource, Fault, shown
from entrosketch.sources.masks import blank_out

# In the errors of a bucket, and of ORC's reader at a date that nanoseconds cannot hold.
_NO_DAMAGE = ("AWS Error", "google::cloud", "out of range for nanosecond")
# As PyArrow and Dask store an index without a name, and as pandas reads one back from CSV.
_INDEX_NAME = re.compile(r"__index_level_\d+__|__null_dask_index__|Unnamed: 0")


class Leaf(NamedTuple):
    """A column that is not a struct, and the way down to it."""

    names: tuple[str, ...]
    indices: tuple[int, ...]
    field: pa.Field


def leaves_of(fields: Iterable[pa.Field], above: Leaf | None = None) -> Iterator[Leaf]:
    names, indices = above[:2] if above else ((), ())
    for index, field in enumerate(fields):
        leaf = Leaf((*names, field.name), (*indices, index), field)
        if pa.types.is_struct(field.type):
            yield from leaves_of(field.type, leaf)
        else:
            yield leaf


def value_type(type: pa.DataType) -> pa.DataType:
    while pa.types.is_dictionary(type) or pa.types.is_run_end_encoded(type):
        type = type.value_type
    return type


def pandas_index(columns: Iterable[str], schema: pa.Schema) -> frozenset[str]:
    """pandas lists its index in a schema's metadata. Other writers keep only the name it gave."""
    listed = []
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        listed = list(json.loads((schema.metadata or {})[b"pandas"])["index_columns"])
    return frozenset(name for name in columns if name in listed or _INDEX_NAME.fullmatch(name))


def is_collection(type: pa.DataType) -> bool:
    type = value_type(type)
    return bool(pa.types.is_nested(getattr(type, "storage_type", type)))


@contextlib.contextmanager
def reporting_damage(name: str, kind: str | None) -> Iterator[None]:
    """Each library has errors of its own for bad data, so all are taken for that."""
    try:
        yield
    except (EntrosketchError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        if kind is None or any(sign in cause for sign in _NO_DAMAGE):
            raise InputError(f"{name}: it cannot be read ({cause})") from None
        raise InputError(f"{name}: damaged, cut short or not {kind} ({cause})") from None


class ColumnarSource(CheckedSource):
    typed = True
    kind: str | None = None
    """The file format, as a message names it."""

    def __init__(self, name: str, format: str, schema: pa.Schema, options: ReadOptions) -> None:
        leaves = list(leaves_of(schema))
        super().__init__(name, format, [".".join(leaf.names) for leaf in leaves], options)
        self.leaves = dict(zip(self.columns, leaves, strict=True))
        if options.data_only:
            self.not_data = pandas_index(self.columns, schema)
        self.held: list[Any] = []
        """What to close."""
        self.deleted: NDArray[np.int64] | None = None
        """The sorted numbers, from 0, of rows that a table's log says are gone."""
        self.conversions: dict[str, Callable[[pa.Array], pa.Array]] = {}
        """For columns that the table around this file holds as another type."""

    def key_type(self, column: str) -> pa.DataType:
        return value_type(self.leaves[column].field.type)

    def close(self) -> None:
        for resource in self.held:
            resource.close()

    def reporting_damage(self) -> contextlib.AbstractContextManager[None]:
        return reporting_damage(self.name, self.kind)

    def check_types(self, requests: Sequence[Request]) -> None:
        types = pa.types
        numeric = types.is_integer, types.is_floating, types.is_decimal, types.is_null, is_text
        for column, kind in requests:
            type = self.key_type(column)
            if kind == "number" and not any(accepts(type) for accepts in numeric):
                raise InputError(f"{self.name}: column {column!r} holds {type}, not numbers")

    def checked(self, arrays: list[pa.Array], requests: Sequence[Request], first_row: int) -> Batch:
        keys = [self._as_keys(array, r.column) for array, r in zip(arrays, requests, strict=True)]
        batch = Batch(keys, lambda row: f"row {first_row + row + 1}")
        if self.deleted is not None:
            start, end = self.deleted.searchsorted([first_row, first_row + len(keys[0])])
            alive = np.ones(len(keys[0]), np.bool_)
            alive[self.deleted[start:end] - first_row] = False
            batch = picked(batch, alive)
        faults: list[Fault] = []
        for index, (column, kind) in enumerate(requests):
            if kind == "number":
                numbers, found = self._as_numbers(batch.arrays[index], column, batch.locate)
                batch.arrays[index] = numbers
                faults += found
        return self.drop_faults(batch, faults, lambda row: first_row + row)

    def _as_keys(self, array: pa.Array, column: str) -> pa.Array:
        if column in self.conversions:
            array = self.conversions[column](array)
        # Polars hands over views, from which Arrow cannot pick rows.
        array = computable(array)
        if pa.types.is_dictionary(array.type) and array.type.value_type == pa.string_view():
            array = pa.DictionaryArray.from_arrays(array.indices, computable(array.dictionary))
        if is_collection(array.type):
            from entrosketch.sources.columnar.json_keys import json_keys

            array = json_keys(array)
        return without_nulls(array, self.options.nulls)

    def _as_numbers(
        self, array: pa.Array, column: str, locate: Callable[[int], str]
    ) -> tuple[pa.Array, list[Fault]]:
        if array.type == pa.int64():
            return array, []
        from entrosketch.sources.numbers import finite

        array = decoded(array)
        if is_text(array.type):
            return self.text_as_numbers(_without_empty(array), column, None, locate)
        if not pa.types.is_floating(array.type):
            with contextlib.suppress(pa.ArrowInvalid):
                return array.cast(pa.int64()), []
        if pa.types.is_decimal(array.type):
            # By way of text, a decimal becomes the very float that a CSV file would give.
            array = array.cast(pa.string())
        floats = array.cast(pa.float64(), safe=False)
        values, bad, _ = finite(floats)
        if bad is None:
            return values, []
        value = shown(floats[int(bad.argmax())].as_py())
        return values, [Fault(bad, f"{value} in column {column!r} is not a finite number")]


def _without_empty(strings: pa.Array) -> pa.Array:
    from pyarrow.compute import binary_length

    strings = strings.cast(pa.string())
    return blank_out(strings, values_of(binary_length(strings), np.int32) == 0)


def descend(array: pa.Array, steps: Sequence[int]) -> pa.Array:
    """A struct's field. Unlike `field`, `flatten` makes it missing where the struct is."""
    for step in steps:
        array = array.flatten()[step]
    return array
