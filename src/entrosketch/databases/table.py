"""A table in a database: its columns and conditions as SQL, and its rows if they must come here."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from pyarrow import types

from entrosketch.databases.connections import Batches, Connection
from entrosketch.databases.dialects import SqlDialect
from entrosketch.errors import EntrosketchError, InputError
from entrosketch.keys.text import key_text
from entrosketch.sources.base import Piece, ReadOptions, Request, listed_conditions
from entrosketch.sources.columnar.batches import BatchedSource
from entrosketch.sources.columnar.typed_table import is_collection

if TYPE_CHECKING:
    from entrosketch.sources.conditions import Condition

NUMBERS = ("integer", "unsigned", "float", "double", "decimal")
TEXTS = ("text", "other")

# A condition that SQL cannot state is tried here on each value of a column that has this few.
_MOST_VALUES_TRIED = 10_000
_LONGEST_CAUSE = 400
# A marker of missing values that may be the key of a date, a time or a boolean.
_TYPED_MARKER = re.compile(r"\d+[-:].*|-?[\d.]+s|true|false")


class NotInSqlError(Exception):
    """Says why the rows must come here, as in "--given has no SQL form"."""


def kind_of(field: pa.Field) -> str:
    """The sort of column by which a dialect chooses its templates."""
    type = field.type
    if types.is_timestamp(type):
        return "nanoseconds" if type.unit == "ns" else "instant" if type.tz else "timestamp"
    if field.metadata and field.metadata.get(b"kind") == b"other":
        return "other"
    tests = {
        "unsigned": types.is_uint64,
        "integer": types.is_integer,
        "float": types.is_float32,
        "double": types.is_float64,
        "decimal": types.is_decimal,
        "boolean": types.is_boolean,
        "date": types.is_date,
        "time": types.is_time,
        "duration": lambda type: types.is_duration(type) or types.is_interval(type),
        "binary": types.is_binary,
        "collection": is_collection,
    }
    return next((kind for kind, test in tests.items() if test(type)), "text")


@contextmanager
def reporting_failure(name: str, secrets: Iterable[str] = ()) -> Iterator[None]:
    """Each driver has errors of its own. Their later lines quote the query, or trace the server."""
    try:
        yield
    except (EntrosketchError, MemoryError, NotInSqlError, BrokenPipeError):
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        for secret in secrets:
            cause = cause.replace(secret, "…")
        raise InputError(f"{name}: {cause[:_LONGEST_CAUSE]}") from None


class DatabaseTable(BatchedSource):
    def __init__(self, name: str, connection: Connection, options: ReadOptions) -> None:
        super().__init__(name, "database", connection.schema, options)
        self.connection = connection
        self.reason_to_stream = "it is read beside other inputs"
        """What the user is told if its rows are fetched. Empty if that is the best way."""
        self._aliases = {column: f"c{at}" for at, column in enumerate(self.columns)}
        self._relations: dict[tuple[str, ...], str] = {}  # Ibis takes milliseconds for each

    @property
    def dialect(self) -> SqlDialect:
        if self.connection.dialect is None:
            raise NotInSqlError(f"there is no sketch in the SQL of {self.connection.engine}")
        return self.connection.dialect

    def kind_of(self, column: str) -> str:
        return kind_of(self.leaves[column].field)

    def value(self, column: str, *, keep_nan: bool = False) -> str:
        """SQL for a column's values, with NULL for each that a file's reader would call missing."""
        kind, value = (
            self.kind_of(column),
            (self._column if keep_nan else self._plain_value)(column),
        )
        if marked := list(self._marks(kind, value)):
            return f"CASE WHEN NOT ({' OR '.join(marked)}) THEN {value} END"
        return value

    def source(self, columns: Iterable[str], conditions: Sequence[str]) -> str:
        """The FROM and WHERE clauses of a query of these columns."""
        compared = (self.resolve(condition.column) for condition in self._conditions)
        chosen = {self._aliases[column]: self.leaves[column] for column in (*columns, *compared)}
        if (aliases := tuple(chosen)) not in self._relations:
            self._relations[aliases] = self.connection.relation(chosen)
        where = f"\n    WHERE {' AND '.join(conditions)}" if conditions else ""
        return f"FROM {self._relations[aliases]} AS t{where}"

    def where(self) -> list[str]:
        return [self._condition(condition) for condition in self._conditions]

    def rows(self, sql: str, *, many: bool = False) -> Batches:
        if self.options.show_sql:
            print(f"{sql};\n")
            return
        run = self.connection.many_rows if many else self.connection.rows
        with self.snapshot(), closing(run(sql)) as batches:
            yield from filter(len, batches)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        with reporting_failure(self.name), self.connection.snapshot():
            yield

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        if self.reason_to_stream and not self.options.stream:
            note = f"its rows were fetched and counted here, since {self.reason_to_stream}"
            self.warn_once("fetched", 0, lambda: f"{self.name}: {note}")
        if self.connection.dialect is None:
            yield from super().pieces(requests)
            return
        self.check_types(requests)
        columns = [request.column for request in requests]
        conditions: list[str] = []
        for condition in self._conditions:  # the reader applies them all again
            with suppress(NotInSqlError):
                conditions.append(self._condition(condition))
        chosen = ", ".join(f"{self._fetched(r)} AS v{at}" for at, r in enumerate(requests))
        first_row = 0
        for batch in self.rows(f"SELECT {chosen}\n  {self.source(columns, conditions)}", many=True):
            yield partial(self._read, batch.columns, requests, first_row)
            first_row += len(batch)

    def batches(self, fields: list[int]) -> Iterator[Sequence[pa.Array]]:
        if self.options.show_sql:
            raise InputError(f"{self.name}: there is no SQL to show, since {self.reason_to_stream}")
        with reporting_failure(self.name):
            names = [self.connection.schema.names[at] for at in fields]
            yield from (batch.columns for batch in self.connection.fields(names))

    def _column(self, column: str) -> str:
        return f"{self.dialect.quote}{self._aliases[column]}{self.dialect.quote}"

    def _plain_value(self, column: str) -> str:
        return self.dialect.value(self.kind_of(column), self._column(column))

    def _fetched(self, request: Request) -> str:
        """The reader spells a collection in its own way, and refuses a weight that is NaN."""
        as_it_is = request.kind == "number" or self.kind_of(request.column) == "collection"
        return (self._column if as_it_is else self._plain_value)(request.column)

    def _marks(self, kind: str, value: str) -> Iterator[str]:
        """A test for each --null that can be the key of such a value."""
        for marker in self.options.nulls:
            if kind in TEXTS:
                yield self._comparison(kind, value, "=", marker)
            elif kind in NUMBERS:
                with suppress(ArithmeticError):
                    if key_text(Decimal(marker)) == marker:
                        yield self._comparison(kind, value, "=", Decimal(marker))
            elif kind in ("binary", "collection") or _TYPED_MARKER.fullmatch(marker):
                raise NotInSqlError(f"--null {marker!r} has no SQL form for every column")

    @cached_property
    def _conditions(self) -> list[Condition]:
        from entrosketch.sources.conditions import Condition

        return [Condition(text, self.options) for text in listed_conditions(self.options.where)]

    def _condition(self, condition: Condition) -> str:
        from entrosketch.sources.conditions import UnfitError

        column = self.resolve(condition.column)
        kind, value = self.kind_of(column), self.value(column)
        if not condition.value:
            return f"{value} IS {'NOT ' * (condition.operator == '!=')}NULL"
        with suppress(UnfitError, NotInSqlError):  # the reader will say what does not fit
            limit = condition.typed(self.key_type(column))
            if limit is not None:
                return self._narrowed(column, condition.operator, limit)
            if kind in TEXTS:
                return self._values_that_meet(condition, column)
        raise NotInSqlError(f"--where {condition.text!r} has no SQL form")

    def _narrowed(self, column: str, operator: str, limit: Any) -> str:
        kind = self.kind_of(column)
        test = self._comparison(kind, self.value(column), operator, limit)
        if (kind, operator) != ("text", "="):
            return test
        # Only a test under the column's own collation can use its index.
        own = self.dialect.text.format(self._column(column))
        return f"{self._comparison(kind, own, operator, limit)} AND {test}"

    def _values_that_meet(self, condition: Condition, column: str) -> str:
        """Text that is compared by value, so that 7.0 is 7, is left to the reader's own rules."""
        value, most = self.value(column), _MOST_VALUES_TRIED
        sql = f"SELECT DISTINCT {value} AS v\n  {self.source([column], ())} LIMIT {most + 1}"
        texts = [text for batch in self.rows(sql) for text in batch[0].to_pylist()]
        if len(texts) > most:
            raise NotInSqlError
        array = pa.array(texts, pa.string())
        met = array.filter(condition.holds(array)).to_pylist()
        return f"{value} IN ({', '.join(map(self.dialect.string, met))})" if met else "1 = 0"

    def _comparison(self, kind: str, value: str, operator: str, limit: Any) -> str:
        if kind in TEXTS:
            return f"{value} {operator} {self.dialect.string(limit)}"
        if kind == "boolean":
            return f"{value} {operator} {str(limit).upper()}"
        is_between = False
        if kind in ("float", "double"):
            with np.errstate(over="ignore"):
                limit = float(np.float32(limit) if kind == "float" else limit)
        elif kind in NUMBERS:
            # Engines read longer numerals as floats.
            if not limit.is_finite() or abs(limit) >= 2**64 or limit.as_tuple().exponent < -18:
                raise NotInSqlError(f"the number {limit} has no SQL form")
            if kind != "decimal":
                is_between, limit = Fraction(limit) % 1 != 0, Decimal(math.floor(limit))
            limit = format(limit, "f")
        elif kind not in self.dialect.literals:
            raise NotInSqlError
        elif kind == "date":
            is_between, limit = limit.time() != dt.time(), limit.date()
        else:
            limit = limit.replace(tzinfo=None)
        if is_between and operator in ("=", "!="):
            return "1 = 0" if operator == "=" else f"{value} IS NOT NULL"
        if is_between:
            operator = ">" if ">" in operator else "<="
        if kind == "float":
            kind, value = "double", self.dialect.double.format(value)
        if kind in self.dialect.literals:
            limit = self.dialect.literals[kind].format(self.dialect.string(str(limit)))
        return f"{value} {operator} {limit}"
