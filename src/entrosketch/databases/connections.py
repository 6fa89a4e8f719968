"""Running queries on each engine: from one snapshot, as Arrow batches, and stopped by Ctrl-C."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from functools import reduce
from itertools import islice
from operator import getitem
from typing import Any, TypeVar

import pyarrow as pa

from entrosketch.databases import dialects
from entrosketch.databases.spark_dialect import Spark
from entrosketch.sources.columnar.typed_table import Leaf, leaves_of

Result = TypeVar("Result")
Batches = Generator[pa.RecordBatch, None, None]

_BATCH_ROWS = 1 << 17
_POSTGRES_ROWS = 1 << 14  # these pass through Python objects
# These come as text, since Python has no infinite time. That becomes the first or the last day.
_POSTGRES_TIMES = {
    "date": (pa.date32(), ""),
    "timestamp": (pa.timestamp("us"), ""),
    "timestamptz": (pa.timestamp("us", "UTC"), " 00:00:00+00"),
}
_POSTGRES_SETTINGS = (
    "standard_conforming_strings = on",
    "TimeZone = 'UTC'",
    "DateStyle = 'ISO'",
    "extra_float_digits = 1",
)


class Connection:
    """To an Ibis table. This class serves the engines that have none of their own below."""

    dialect: dialects.SqlDialect | None = None
    streams_quickly = False
    """Whether to fetch its rows takes less time than the many queries of a profile."""

    def __init__(self, table: Any) -> None:
        self._table, self._backend = table, table.get_backend()
        self.engine: str = self._backend.name
        warehouses = {"bigquery": dialects.BigQuery(), "snowflake": dialects.Snowflake()}
        self.dialect = self.dialect or warehouses.get(self.engine)
        self.schema = pa.schema(map(_field, table.schema().items()))

    def relation(self, columns: Mapping[str, Leaf]) -> str:
        """SQL for some of the table's columns, under new names."""
        chosen = {name: reduce(getitem, leaf.names, self._table) for name, leaf in columns.items()}
        for name, column in chosen.items():
            if column.type().is_geospatial():  # Ibis would call on an extension that may be absent
                chosen[name] = column.cast("string")
        return f"({self._backend.compile(self._table.select(**chosen))})"

    def rows(self, sql: str) -> Batches:
        yield from self._backend.sql(sql).to_pyarrow_batches(chunk_size=_BATCH_ROWS)

    def many_rows(self, sql: str) -> Batches:
        """Runs a query whose result may be as large as the table."""
        return self.rows(sql)

    def fields(self, names: list[str]) -> Batches:
        """Whole columns, for an engine with no dialect."""
        yield from self._table.select(names).to_pyarrow_batches(chunk_size=_BATCH_ROWS)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Queries inside it see the table at one moment, if the engine can promise that."""
        yield


def _field(column: tuple[str, Any]) -> pa.Field:
    """A type that Arrow lacks comes as the engine's text for it."""
    name, kind = column
    if kind.is_struct():
        return pa.field(name, pa.struct(map(_field, kind.items())))
    plain = kind.is_numeric() or kind.is_boolean() or kind.is_temporal() or kind.is_string()
    with suppress(TypeError, NotImplementedError, ValueError):
        if plain or kind.is_binary() or kind.is_array() or kind.is_map() or kind.is_interval():
            return pa.field(name, kind.to_pyarrow())
    return pa.field(name, pa.string(), metadata={"kind": "other"})


class _DuckDB(Connection):
    dialect = dialects.DuckDB()
    streams_quickly = True

    def rows(self, sql: str) -> Batches:
        con = self._backend.con
        yield from _interruptible(lambda: con.sql(sql).to_arrow_reader(_BATCH_ROWS), con.interrupt)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        con = self._backend.con
        # A second BEGIN would abort the transaction that is open.
        if len({con.execute("SELECT txid_current()").fetchall()[0] for _ in range(2)}) == 1:
            yield
            return
        con.execute("BEGIN TRANSACTION READ ONLY")
        try:
            yield
        finally:
            con.execute("ROLLBACK")


class _PostgreSQL(Connection):
    dialect = dialects.PostgreSQL()

    def rows(self, sql: str) -> Batches:
        """A cursor on the server would use one core. The driver itself cancels at Ctrl-C."""
        from psycopg import capabilities
        from psycopg.types.string import TextLoader

        with self._backend.con.cursor() as cursor:
            for kind in _POSTGRES_TIMES:
                cursor.adapters.register_loader(kind, TextLoader)
            size = _POSTGRES_ROWS if capabilities.has_stream_chunked() else 1
            with closing(cursor.stream(sql, size=size)) as rows:
                while part := list(islice(rows, _POSTGRES_ROWS)):
                    kinds = [column.type_display.partition("(")[0] for column in cursor.description]
                    arrays = list(map(_postgres_array, zip(*part, strict=True), kinds))
                    yield pa.record_batch(arrays, kinds)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        con = self._backend.con
        is_first = con.info.transaction_status.name == "IDLE"
        with con.transaction(force_rollback=True):
            con.execute(
                "SET TRANSACTION READ ONLY" + is_first * ", ISOLATION LEVEL REPEATABLE READ"
            )
            con.execute("; ".join(f"SET LOCAL {setting}" for setting in _POSTGRES_SETTINGS))
            yield


def _postgres_array(values: tuple[Any, ...], kind: str) -> pa.Array:
    if kind not in _POSTGRES_TIMES:
        return pa.array(values, pa.float32() if kind == "float4" else None)
    type, midnight = _POSTGRES_TIMES[kind]
    ends = {"-infinity": f"0001-01-01{midnight}", "infinity": f"9999-12-31{midnight}"}
    return pa.array([ends.get(value, value) for value in values], pa.string()).cast(type)


class _ClickHouse(Connection):
    dialect = dialects.ClickHouse()

    def rows(self, sql: str) -> Batches:
        client, name = self._backend.con, str(uuid.uuid4())

        def batches() -> Batches:
            with client.query_arrow_stream(f"/* {name} */ {sql}", use_strings=True) as stream:
                yield from stream

        def cancel() -> None:
            """A session runs one query at a time, so this needs another."""
            kill = f"KILL QUERY WHERE startsWith(query, '/* {name} */')"
            if client.uri.startswith("chdb:"):
                with type(client)(path=client.path) as other:
                    other.command(kill)
            else:
                client.command(kill, settings={"session_id": name})

        yield from _interruptible(batches, cancel)


class SparkConnection(Connection):
    """It needs no Ibis. Spark itself cancels its jobs at Ctrl-C."""

    dialect = Spark()

    def __init__(self, frame: Any) -> None:
        self.engine, self.schema = "spark", frame.limit(0).toArrow().schema
        # Its own names may repeat, or hold what Spark would read as a variable.
        leaves = list(leaves_of(self.schema))
        frame = frame.toDF(*(f"f{at}" for at in range(len(self.schema))))
        self._names = {leaf.indices: f"f{at}" for at, leaf in enumerate(leaves)}
        columns = (reduce(getitem, leaf.names[1:], frame[leaf.indices[0]]) for leaf in leaves)
        self._frame = frame.select(*columns).toDF(*self._names.values())

    def relation(self, columns: Mapping[str, Leaf]) -> str:
        chosen = (f"{self._names[leaf.indices]} AS {name}" for name, leaf in columns.items())
        return f"(SELECT {', '.join(chosen)} FROM {{frame}})"

    def _run(self, sql: str) -> Any:
        escaped = sql.replace("{", "{{").replace("}", "}}").replace("{{frame}}", "{frame}")
        return self._frame.sparkSession.sql(escaped, frame=self._frame)

    def rows(self, sql: str) -> Batches:
        yield from self._run(sql).toArrow().to_batches()

    def many_rows(self, sql: str) -> Batches:
        """A partition at a time."""

        def serialised(batches: Batches) -> Batches:
            for batch in batches:
                parts = [[part.serialize().to_pybytes()] for part in (batch.schema, batch)]
                yield pa.record_batch(parts, ["head", "body"])

        parts = self._run(sql).mapInArrow(serialised, "head binary, body binary")
        for head, body in parts.toLocalIterator():
            yield pa.ipc.read_record_batch(
                pa.py_buffer(body), pa.ipc.read_schema(pa.py_buffer(head))
            )


def connection_to(table: Any) -> Connection:
    backend = table.get_backend()
    if backend.name == "pyspark":
        return SparkConnection(backend.raw_sql(backend.compile(table)))
    own = {"duckdb": _DuckDB, "postgres": _PostgreSQL, "clickhouse": _ClickHouse}
    return own.get(backend.name, Connection)(table)


def _interruptible(start: Callable[[], Any], cancel: Callable[[], object]) -> Batches:
    batches = iter(_aside(start, cancel))
    while (batch := _aside(lambda: next(batches, None), cancel)) is not None:
        yield batch


def _aside(work: Callable[[], Result], cancel: Callable[[], object]) -> Result:
    """On another thread, since a driver that waits in C would not see Ctrl-C."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        # Once Polars is loaded, its signal handler restarts any wait that has no time limit.
        while not wait([future], timeout=1).done:
            pass
        return future.result()
    except KeyboardInterrupt:
        with suppress(Exception):  # the user hears of the interruption, whatever else goes wrong
            while thread.is_alive():  # the query may not have begun at the first try
                cancel()
                thread.join(1)
        raise
