"""Which of a user's inputs are tables in databases. It imports no driver."""

from __future__ import annotations

import os
import re
from functools import partial
from typing import Any

from entrosketch.errors import InputError, without_secrets
from entrosketch.keys.text import is_instance_of
from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.listing import Input

_URL = re.compile(
    "(postgres(ql)?|duckdb|clickhouse|chdb|bigquery|snowflake|athena|databricks|druid|exasol"
    "|impala|materialize|mssql|mysql|oracle|risingwave|singlestoredb|sqlite|trino)://"
)
# A driver would take part of a password with a bare @, /, ? or # for a host, and then show it.
_WELL_FORMED = re.compile(
    r"(duckdb|chdb|sqlite):|\w+://([^@/?#]*@)?(\[[^]@]*]|[^@/?#:[]|:(?=\d+([,/?#]|$)))*"
    r"(/[^@?#]*([?#]|$)|[?#][^@]*$|$)"
)


def is_table(given: object) -> bool:
    """Whether it is a database's URL, an Ibis table or a Spark frame."""
    if isinstance(given, str):
        return bool(_URL.match(given)) and not os.path.lexists(given)
    return is_instance_of(given, "ibis", "Table") or is_instance_of(
        given, "pyspark.sql", "DataFrame"
    )


def with_tables(files: Any) -> Any:
    """What a user named as input, with an `Input` in the place of each table."""
    if isinstance(files, list | tuple):
        return [with_tables(each) if is_table(each) else each for each in files]
    if not is_table(files):
        return files
    if isinstance(files, str):
        url, mark, table = files.partition("#")
        if not _WELL_FORMED.match(files):
            raise InputError(
                f"cannot tell the host from the password in a {url.partition(':')[0]} URL; in a "
                "user's name or password, write @ as %40, / as %2F, ? as %3F and # as %23"
            )
        name = without_secrets(url) + mark + table
    else:
        name = "the Ibis table" if is_instance_of(files, "ibis", "Table") else "the Spark frame"
    return Input(name, partial(_open, files, name))


def _open(given: Any, name: str, options: ReadOptions) -> Source:
    from entrosketch.databases.opening import open_table

    return open_table(given, name, options)
