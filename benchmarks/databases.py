"""The sketch's query beside each engine's own exact answer, on generated rows.

python -m benchmarks.databases [ROWS [ENGINE ...]]
"""

import io
import json
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import NamedTuple

from benchmarks.harness import ENTROSKETCH, print_machine, print_table, run_process
from benchmarks.postgres_server import running_postgres
from entrosketch import summarize

COLUMNS = ("number", "text")
HEADER = (
    *("engine", "keys", "exact, s", "sketch, s", "× as fast"),
    *("exact, MB", "sketch, MB", "command, s", "error, bits"),
)

# Each query has a process of its own, whose peak memory is then the engine's.
_TIMED = """
import json, sys, time
{connect}
start = time.perf_counter()
first = ({run}).column(0)[0].as_py()
print(json.dumps([time.perf_counter() - start, first]))
"""
_DUCKDB = _TIMED.format(
    connect="import duckdb, pyarrow; con = duckdb.connect(sys.argv[1], read_only=True)\n"
    "con.execute('SET perfect_ht_threshold = 17; SET enable_progress_bar = false')",
    run="con.sql(sys.argv[2]).to_arrow_table()",
)
_CHDB = _TIMED.format(
    connect="import chdb.session, pandas, pyarrow; con = chdb.session.Session(sys.argv[1])\n"
    "con.query('SELECT count() FROM t', 'ArrowTable')",
    run="con.query(sys.argv[2], 'ArrowTable')",
)


class Timed(NamedTuple):
    seconds: float
    megabytes: float
    first: float


class Engine(NamedTuple):
    table: str
    exact: str
    """A query for the entropy in bits of the column {0}."""
    run: Callable[[str, int], Timed]


def in_process(program: str, path: str, sql: str, repeats: int) -> Timed:
    runs = [run_process([sys.executable, "-c", program, path, sql], 1) for _ in range(repeats)]
    seconds, first = min(json.loads(run.output) for run in runs)
    return Timed(seconds, max(run.megabytes for run in runs), first)


@contextmanager
def duckdb(rows: int) -> Iterator[Engine]:
    import duckdb

    with tempfile.TemporaryDirectory() as folder:
        with duckdb.connect(path := f"{folder}/rows.duckdb") as con:
            con.execute(
                f"CREATE TABLE t AS SELECT CAST(hash(i) % {rows // 2} AS BIGINT) AS number, "
                f"'user-' || number AS text FROM range({rows}) r(i)"
            )
        exact = "SELECT entropy({0}) FROM t"
        yield Engine(f"duckdb://{path}#t", exact, partial(in_process, _DUCKDB, path))


@contextmanager
def clickhouse(rows: int) -> Iterator[Engine]:
    from chdb.session import Session

    with tempfile.TemporaryDirectory() as folder:
        with Session(folder) as session:
            session.query(
                "CREATE TABLE t ENGINE = MergeTree ORDER BY () AS SELECT n AS number, "
                f"'user-' || toString(n) AS text FROM (SELECT toInt64(rand64() % {rows // 2}) AS n "
                f"FROM numbers({rows})) ; OPTIMIZE TABLE t FINAL"
            )
        exact = "SELECT entropy({0}) FROM t"
        yield Engine(f"chdb://{folder}#t", exact, partial(in_process, _CHDB, folder))


@contextmanager
def postgres(rows: int) -> Iterator[Engine]:
    """With its default settings. Its megabytes are those that it spills to disk."""
    import psycopg

    with running_postgres() as url, psycopg.connect(url, autocommit=True) as con:
        con.execute(
            "CREATE UNLOGGED TABLE t AS SELECT number, 'user-' || number AS text FROM (SELECT "
            f"CAST(random() * {rows // 2} AS int8) AS number FROM generate_series(1, {rows})) r"
        )
        con.execute("VACUUM ANALYZE t")

        def spilled() -> int:
            con.execute("SELECT pg_stat_force_next_flush()")
            return con.execute("SELECT sum(temp_bytes) FROM pg_stat_database").fetchone()[0]

        def once(sql: str) -> Timed:
            before, start = spilled(), time.perf_counter()
            first = con.execute(sql).fetchall()[0][0]
            return Timed(time.perf_counter() - start, float(spilled() - before) / 1e6, first)

        exact = (
            "SELECT (ln(sum(n)) - sum(n * ln(n)) / sum(n)) / ln(2) "
            "FROM (SELECT CAST(count(*) AS float8) AS n FROM t GROUP BY {0}) counts"
        )
        yield Engine(f"{url}#t", exact, lambda sql, repeats: min(map(once, [sql] * repeats)))


def measured(name: str, engine: Engine, column: str, repeats: int = 2) -> list[str]:
    with redirect_stdout(io.StringIO()) as shown:
        summarize(engine.table, column, show_sql=True)
    sketch = engine.run(shown.getvalue().split(";\n")[1], repeats)
    exact = engine.run(engine.exact.format(column), 1)
    command = run_process([*ENTROSKETCH, "estimate", engine.table, "--key", column, "--json"], 1)
    return [
        *(name, column, f"{exact.seconds:.2f}", f"{sketch.seconds:.2f}"),
        f"{exact.seconds / sketch.seconds:.1f}",
        *(f"{exact.megabytes:,.0f}", f"{sketch.megabytes:,.0f}", f"{command.seconds:.2f}"),
        f"{abs(json.loads(command.output)['entropy'] - exact.first):.3f}",
    ]


def results(rows: int, names: list[str]) -> Iterator[list[str]]:
    for holding in (duckdb, clickhouse, postgres):
        if holding.__name__ in names or not names:
            with holding(rows) as engine:
                yield from (measured(holding.__name__, engine, column) for column in COLUMNS)


if __name__ == "__main__":
    print_machine("duckdb", "chdb", "ibis-framework")
    print_table(HEADER, results(int(sys.argv[1]) if sys.argv[1:] else 20_000_000, sys.argv[2:]))
