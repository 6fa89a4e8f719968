"""From a URL, an Ibis table or a Spark frame to an open table. Every failure is one line."""

from __future__ import annotations

import os
import re
import warnings
from contextlib import ExitStack, suppress
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from entrosketch.databases.connections import SparkConnection, connection_to
from entrosketch.databases.table import DatabaseTable, reporting_failure
from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions

_EXTRAS = ("postgres", "duckdb", "clickhouse", "chdb", "bigquery", "snowflake")


def open_table(given: Any, name: str, options: ReadOptions) -> DatabaseTable:
    # What a driver deprecates is Ibis's concern, and not the user's.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return _opened(given, name, options)


def _opened(given: Any, name: str, options: ReadOptions) -> DatabaseTable:
    if not isinstance(given, str):
        with reporting_failure(name):
            if hasattr(type(given), "sparkSession"):
                return DatabaseTable(name, SparkConnection(given), options)
            if not options.show_sql:  # Ibis gives the engine its tables in memory at the first run
                given.limit(0).to_pyarrow()
            return DatabaseTable(name, connection_to(given), options)
    url, _, table = given.partition("#")
    if not table:
        raise InputError(f"{name}: name a table or view after a #, as in {name.rstrip('#')}#orders")
    with ExitStack() as stack:
        with reporting_failure(name, _passwords(url)):
            backend = _connect(url, name)
            stack.callback(backend.disconnect)
            source = DatabaseTable(name, connection_to(_table(backend, table, name)), options)
        source.held.append(stack.pop_all())
        return source


def _connect(url: str, name: str) -> Any:
    engine = url.partition(":")[0].replace("postgresql", "postgres")
    try:
        import ibis

        if engine == "postgres":
            import psycopg

            # Ibis would ignore PGPORT, and more of what libpq reads in a URL.
            return ibis.postgres.from_connection(psycopg.connect(url, autocommit=True))
        if engine == "clickhouse":
            parts = urlsplit(url)
            said = {"host": parts.hostname, "user": parts.username, "password": parts.password}
            unsaid = (key for key in said if not said[key] and key not in parse_qs(parts.query))
            usual = {key: os.environ.get(f"CLICKHOUSE_{key.upper()}") for key in unsaid}
            return ibis.connect(url, **{key: value for key, value in usual.items() if value})
        if engine not in ("duckdb", "chdb", "sqlite"):
            return ibis.connect(url)
        path, _, settings = url.partition("://")[2].partition("?")
        if not os.path.exists(path := unquote(path)):  # it would be made
            raise InputError(f"{name}: there is no database at {path!r}")
        chosen: dict[str, Any] = {key: values[-1] for key, values in parse_qs(settings).items()}
        if engine == "chdb":
            from clickhouse_connect import get_client

            return ibis.clickhouse.from_connection(
                get_client(interface="chdb", path=path, **chosen)
            )
        if engine == "sqlite":
            return ibis.sqlite.connect(path, **chosen)
        backend = ibis.duckdb.connect(os.path.abspath(path), read_only=True, **chosen)
        backend.raw_sql("SET perfect_ht_threshold = 17; SET enable_progress_bar = false")
        return backend
    except ImportError:
        remedy = f'pip install "ibis-framework[{engine}]"'
        if engine in _EXTRAS:
            remedy = f'pip install ".[{engine}]" in the entrosketch checkout'
        raise InputError(f"{name}: its driver is not installed; run {remedy}") from None


def _table(backend: Any, wanted: str, name: str) -> Any:
    """A dot is part of a table's name if there is such a table, and otherwise ends its schema's."""
    from ibis.common.exceptions import TableNotFound

    with suppress(TableNotFound):
        return backend.table(wanted)
    *places, table = wanted.split(".")
    if 0 < len(places) <= 2:
        with suppress(TableNotFound):
            return backend.table(table, database=tuple(places) if places[1:] else places[0])
    raise InputError(f"{name}: no table or view {wanted!r}; one in another schema is #schema.table")


def _passwords(url: str) -> list[str]:
    """A driver that cannot read a URL may quote any part of it."""
    found = re.findall(r"://[^:/@]*:([^@/]+)@|password=([^&]+)", url)
    return [form for pair in found for form in ("".join(pair), unquote("".join(pair)))]
