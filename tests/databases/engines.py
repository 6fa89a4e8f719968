"""Generated tables, and each engine's way to hold one."""

import base64
import datetime as dt
import re
import threading
from contextlib import contextmanager
from decimal import Decimal
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

AWKWARD = 'it\'s "x"; DROP TABLE t; -- `y` \\ %s {z} ${HOME}'
ROWS = 6000


@cache
def generated():
    """Each type has a column of few values and one of many, with nulls. Rows are skewed."""
    random = np.random.default_rng(24)
    start = dt.datetime(2024, 3, 30)
    texts = ["", "a", "A", "a b", "é", "7", "7.0", "007", "10.0.0.1", "NA", "2024-04-01", AWKWARD]
    makers = {
        "small": (pa.int16(), lambda n: n - 3),
        "long": (pa.int64(), lambda n: (n - 5) * (2**32 + 1)),
        "single": (pa.float32(), lambda n: {1: -0.0, 2: np.nan}.get(n, n / 10)),
        "double": (pa.float64(), lambda n: {1: -0.0, 2: np.nan, 5: np.inf}.get(n, n * -1.25)),
        "decimal": (pa.decimal128(20, 2), lambda n: Decimal(n - 2) / 4),
        "text": (pa.string(), lambda n: texts[n] if n < len(texts) else f"user-{n}"),
        "date": (pa.date32(), lambda n: start.date() + dt.timedelta(n)),
        "clock": (pa.timestamp("us"), lambda n: start + dt.timedelta(hours=7 * n, microseconds=n)),
        "instant": (pa.timestamp("us", "UTC"), lambda n: start + dt.timedelta(minutes=450 * n)),
    }

    def column(kind, make, numbers):
        values = [make(n) for n in numbers.tolist()]
        return pa.array(values, kind, mask=random.random(ROWS) < 0.03)

    columns = {}
    for name, maker in makers.items():
        columns[f"few_{name}"] = column(*maker, random.integers(0, 14, ROWS))
        columns[f"many_{name}"] = column(*maker, (random.random(ROWS) ** 4 * 5000).astype(int))
    columns["flag"] = column(pa.bool_(), bool, random.integers(0, 2, ROWS))
    columns["weight"] = column(pa.int32(), int, random.integers(0, 9, ROWS))
    columns["share"] = column(pa.float64(), lambda n: n / 8, random.integers(0, 30, ROWS))
    regions = ["big", "Big", None, "", AWKWARD]
    columns["c0"] = column(
        pa.string(), regions.__getitem__, random.geometric(0.7, ROWS).clip(max=5) - 1
    )
    columns["id"] = pa.array(np.arange(ROWS))
    # One stray value must not make the buckets of all the others coarse.
    columns["created_at"] = pa.array([0, *(1_700_000_000 + random.random(ROWS - 1) * 9e4)])
    columns[AWKWARD] = columns["few_text"]
    return pa.table(columns)


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


class DuckDB:
    name = "duckdb"

    def __init__(self, folder):
        self.path = folder / "ware house.duckdb"
        self.url = f"duckdb://{self.path}"

    def run(self, sql, rows=None):
        import duckdb

        with duckdb.connect(self.path) as con:
            con.execute(sql)

    def hold(self, table, name):
        self.run(f"CREATE TABLE {quoted(name)} AS FROM rows", table)
        return f"{self.url}#{name}"


class PostgreSQL:
    name = "postgres"

    def __init__(self, url):
        import psycopg

        self.url, self.con = url, psycopg.connect(url, autocommit=True)
        self.run = self.con.execute
        self.run("SET TimeZone = 'UTC'")

    def hold(self, table, name):
        import ibis
        from ibis.backends.sql.datatypes import PostgresType

        kinds = ibis.Schema.from_pyarrow(table.schema).items()
        columns = ", ".join(f"{quoted(c)} {PostgresType.to_string(kind)}" for c, kind in kinds)
        self.run(f"CREATE TABLE {quoted(name)} ({columns})")
        with self.con.cursor().copy(f"COPY {quoted(name)} FROM STDIN") as copy:
            for row in zip(*table.to_pydict().values(), strict=True):
                copy.write_row(row)
        return f"{self.url}#{name}"


class ClickHouse:
    name = "clickhouse"

    def __init__(self, folder):
        from chdb.session import Session

        self.folder, self.url = folder, f"chdb://{folder / 'data'}"
        self.session = Session(str(folder / "data"))
        self.run = self.session.query

    def hold(self, table, name):
        pq.write_table(table, path := self.folder / "rows.parquet")
        self.run(f"CREATE TABLE new ENGINE = MergeTree ORDER BY () AS FROM file('{path}') SELECT *")
        self.run("RENAME TABLE new TO " + quoted(name.replace("\\", "\\\\")))
        return f"{self.url}#{name}"

    @contextmanager
    def served(self, login):
        """The host and port of a stand-in for a server's HTTP interface, on loopback."""
        run, wanted = self.run, f"Basic {base64.b64encode(login.encode()).decode()}"

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                sql = self.rfile.read(int(self.headers["Content-Length"])).decode()
                sql, format = re.fullmatch(r"(?s)(.*?)(?:\s+FORMAT (\w+))?", sql).groups("TSV")
                known = self.headers["Authorization"] == wanted
                body = run(sql, format).bytes() if known else b"Code: 516. Authentication failed"
                self.send_response(200 if known else 403)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        with HTTPServer(("127.0.0.1", 0), Handler) as server:
            (thread := threading.Thread(target=server.serve_forever, args=[0.01])).start()
            try:
                yield f"127.0.0.1:{server.server_port}"
            finally:
                server.shutdown()
                thread.join()
