"""From a source's batches to the hashes of a question's terms. Any thread may do it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.common.arrow import from_numpy, looked_up, validity_of, values_of
from entrosketch.errors import EntrosketchError, InputError, WeightOverflowError
from entrosketch.keys.chunks import CHUNK_ROWS
from entrosketch.keys.hashing import Hashes, hash_keys
from entrosketch.keys.weights import Weights, as_weights
from entrosketch.questions.groups import Groups
from entrosketch.questions.index import Numbers
from entrosketch.questions.parsing import Parser, UnparsedError, hash_parsed, spelling_of
from entrosketch.questions.question import ROW_NUMBER, Question, combined
from entrosketch.sources.base import Batch, Column, ReadOptions, Request, Source

if TYPE_CHECKING:
    import pyarrow as pa

# Integers are tallied if there are this many rows for each value in their range, and rows enough
# to repay the calls. A glance at a few turns most other columns away.
_ROWS_A_VALUE, _FEWEST_TALLIED, _GLANCE = 8, 4096, 16


class KeyRows(NamedTuple):
    """Some rows of one key, as an observer sees them. Repeated values may come summed."""

    hashes: Hashes
    weights: Weights | None
    columns: Mapping[str, Any]
    """By name: what the observer's `read` made of each column of these rows."""
    beside: Hashes | None = None
    identities: Hashes | None = None
    """Each row's group, if there are groups."""


class Observer(Protocol):
    """Sees the rows of a count as they pass, to learn what the sketches do not keep."""

    beside: Sequence[Column]
    """Columns whose joint hashes it wants with every key's. `count_inputs` resolves their names."""

    def begin(self, question: Question) -> None: ...

    def read(
        self, name: str, array: pa.Array, counts: Numbers | None, parser: Parser | None, typed: bool
    ) -> tuple[Hashes | None, Any]:
        """On any thread: hashes in place of the usual ones, if any, and what `look` will be given.

        `counts` is how often each value comes, and `typed` whether its source declares types.
        """

    def look(self, key: int, rows: KeyRows) -> Any:
        """Any thread may call this."""

    def take(self, key: int, seen: Any) -> None:
        """On the counting thread, in the order of the rows: what `look` returned."""


class Reading(NamedTuple):
    """The settings that are the same for every source in one count."""

    options: ReadOptions
    parsers: Mapping[str, Parser]
    observer: Observer | None


class Term(NamedTuple):
    number: int
    """The number of its sketch among those of a group."""
    hashes: Hashes
    weights: Weights | None


@dataclass
class Hashed:
    """Rows that are ready to be added to sketches."""

    rows: int
    """0 if another part counts these rows."""
    terms: list[Term]
    missing: dict[int, int] = field(default_factory=dict)
    """How many values are missing, for each key that lacks any."""
    seen: list[tuple[int, Any]] = field(default_factory=list)
    identities: Hashes | None = None
    labels: list[pa.Array] = field(default_factory=list)


class RowHasher:
    """Hashes the rows of one source, for some of a question's keys."""

    def __init__(
        self,
        groups: Groups,
        keys: slice,
        source: Source,
        names: Mapping[str, str],
        weight: str | None,
        reading: Reading,
    ) -> None:
        self._question = replace(groups.question, keys=groups.question.keys[keys])
        self._first_key: int = keys.start
        self._seed, self._spellings = groups.blank.seed, groups.spellings
        self._name, self._typed, self._weight = source.name, source.typed, weight
        self._options, self._parsers, self._observer = reading
        self._beside = [str(name) for name in self._observer.beside] if self._observer else []
        wanted = dict.fromkeys([*self._question.key_columns, *self._beside])
        self._numbers_rows = ROW_NUMBER in wanted
        self._columns = [name for name in wanted if name != ROW_NUMBER]
        self.requests = [Request(names[name]) for name in self._columns]
        if weight is not None:
            self.requests.append(Request(weight, "number"))
        self._rows_numbered = 0

    def hashed(self, batch: Batch) -> Iterator[Hashed]:
        """By chunks, so that a chunk's hashes are still in the cache when they are counted."""
        rows = len(batch.arrays[0])
        arrays = dict(zip(self._columns, batch.arrays, strict=False))
        question, part = self._question, Hashed(0 if self._first_key else rows, [])
        keys = dict(enumerate(question.keys, self._first_key))
        if not (self._weight or question.given or question.by or self._beside):
            for key, (name, *others) in list(keys.items()):
                if name in arrays and not others and (tally := self._tally(name, arrays[name])):
                    self._add_summed(part, key, name, batch, *tally)
                    part.missing[key] += arrays.pop(name).null_count
                    del keys[key]
            if keys and len(keys) < len(question.keys):
                question = replace(question, keys=tuple(keys.values()))
        if not question.by:
            yield part
        dictionaries = {
            name: self._hash_column(name, array.dictionary, batch, 0)
            for name, array in arrays.items()
            if self._hashes_by_dictionary(name, array)
        }
        for start in range(0, rows if keys else 0, CHUNK_ROWS):
            chunk = {name: array.slice(start, CHUNK_ROWS) for name, array in arrays.items()}
            if self._numbers_rows:
                first = self._rows_numbered
                self._rows_numbered += min(rows - start, CHUNK_ROWS)
                chunk[ROW_NUMBER] = from_numpy(np.arange(first, self._rows_numbered))
            columns, read = {}, {}
            for name, array in chunk.items():
                hashes, read[name] = self._observed(name, array)
                if hashes is None:
                    hashes = self._hash_column(name, array, batch, start, dictionaries.get(name))
                columns[name] = hashes
            weights = self._weights(batch.arrays[-1].slice(start, CHUNK_ROWS))
            yield self._part(question, list(keys), chunk, columns, read, weights)

    def _part(
        self,
        question: Question,
        keys: list[int],
        chunk: Mapping[str, pa.Array],
        columns: Mapping[str, Hashes],
        read: Mapping[str, Any],
        weights: Weights | None,
    ) -> Hashed:
        terms, width = question.terms(columns, self._seed, weights), question.terms_a_key
        numbers = (key * width + term for key in keys for term in range(width))
        part = Hashed(0, [Term(*term, weights) for term in zip(numbers, terms, strict=True)])
        beside = combined(self._beside, columns, self._seed) if self._beside else None
        if question.by:
            part.rows, part.identities = len(terms[0]), question.group_hashes(columns, self._seed)
            part.labels = [chunk[name] for name in question.by]
        for key, hashes in zip(keys, terms[::width], strict=True):
            if missing := len(hashes) - np.count_nonzero(hashes):
                part.missing[key] = int(missing)
            if self._observer:
                rows = KeyRows(hashes, weights, read, beside, part.identities)
                part.seen.append((key, self._observer.look(key, rows)))
        return part

    def _hashes_by_dictionary(self, name: str, array: pa.Array) -> bool:
        """A parser must see only the values that occur, and say in which row a bad one does."""
        dictionary = getattr(array, "dictionary", ())
        return 0 < len(dictionary) <= len(array) and name not in self._parsers

    def _tally(self, name: str, array: pa.Array) -> tuple[pa.Array, Numbers] | None:
        """A column's possible values and how often each comes, if that is quicker than hashing."""
        if not self._hashes_by_dictionary(name, array):
            return _tally_of_integers(array)
        codes, counts = _present(array.indices), np.zeros(len(array.dictionary), np.int64)
        try:
            _native.tally_codes(np.require(codes, np.int32, ["C", "A"]), counts)
        except ValueError as error:
            raise InputError(f"{self._name}: column {name!r}: {error}") from None
        return array.dictionary, counts

    def _add_summed(
        self, part: Hashed, key: int, name: str, batch: Batch, values: pa.Array, counts: Numbers
    ) -> None:
        hashes, read = self._observed(name, values, counts)
        if hashes is None:
            hashes = self._hash_column(name, values, batch, 0)
        used = (counts > 0) & (hashes > 0)
        part.terms.append(Term(key, hashes[used], Weights(counts[used])))
        part.missing[key] = int(counts[hashes == 0].sum())
        if self._observer:
            rows = KeyRows(hashes, Weights(counts), {name: read})
            part.seen.append((key, self._observer.look(key, rows)))

    def _observed(
        self, name: str, array: pa.Array, counts: Numbers | None = None
    ) -> tuple[Hashes | None, Any]:
        if self._observer is None:
            return None, None
        return self._observer.read(name, array, counts, self._parsers.get(name), self._typed)

    def _hash_column(
        self, name: str, array: pa.Array, batch: Batch, start: int, dictionary: Hashes | None = None
    ) -> Hashes:
        """`dictionary` has the hashes of the array's dictionary, if they are known."""
        parser, spelling = self._parsers.get(name), spelling_of(array.type)
        if spelling:
            self._spellings[name] = parser.kind if parser else spelling
        if parser and spelling == "text":
            try:
                return hash_parsed(array, parser.kind, self._seed, self._options)
            except UnparsedError as error:
                raise InputError(
                    f"{self._name}, {batch.locate(start + error.row)}: {error} in column {name!r} "
                    f"is not a {parser.kind}, {parser.reason}{error.cause and ': '}{error.cause}"
                ) from None
        try:
            return (
                hash_keys(array, self._seed) if dictionary is None else looked_up(dictionary, array)
            )
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"{self._name}: column {name!r}: {error}") from None

    def _weights(self, array: pa.Array) -> Weights | None:
        try:
            return None if self._weight is None else as_weights(array)
        except WeightOverflowError:
            raise
        except (TypeError, EntrosketchError) as error:
            raise InputError(f"{self._name}: column {self._weight!r}: {error}") from None


def _present(numbers: pa.Array) -> NDArray[Any]:
    valid = validity_of(numbers)
    return values_of(numbers) if valid is None else values_of(numbers)[valid]


def _tally_of_integers(array: pa.Array) -> tuple[pa.Array, Numbers] | None:
    from pyarrow.types import is_integer

    if len(array) - array.null_count < _FEWEST_TALLIED or not is_integer(array.type):
        return None
    most = len(array) // _ROWS_A_VALUE
    glance = _present(array.slice(0, _GLANCE)).tolist()
    if max(glance, default=0) - min(glance, default=0) > most:
        return None
    values = _present(array)
    low, high = int(values.min()), int(values.max())
    if high - low > most:
        return None
    counts, wide = np.zeros(high - low + 1, np.int64), values.itemsize == 8
    codes = np.require(values, values.dtype if wide else np.int32, ["C", "A"])
    _native.tally_codes(codes, counts, wide, low % 2**32)
    possible = np.arange(len(counts)).astype(values.dtype) + values.dtype.type(low)
    return from_numpy(possible), counts
