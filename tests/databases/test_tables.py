import json
import math
import os
import signal
import sqlite3
import sys
import threading
import time
from contextlib import closing
from hashlib import sha256
from types import SimpleNamespace

import ibis
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlglot

from benchmarks.postgres_server import PORT, programs, running_postgres
from entrosketch import (
    CorruptSketchError,
    IncompatibleSketchError,
    InputError,
    SpectrumSketch,
    Summary,
    compare,
    profile,
    summarize,
)
from entrosketch.cli.main import main
from entrosketch.databases import connections
from entrosketch.databases.table import DatabaseTable
from entrosketch.questions.summary import groups_of
from tests.databases import engines
from tests.databases.agreement import (
    CONDITIONS,
    QUESTIONS,
    check_agreement,
    check_profile,
    check_streaming,
    is_streamed,
)
from tests.databases.engines import AWKWARD, generated
from tests.support import slow


@pytest.fixture(scope="module")
def postgres():
    if programs() is None:
        pytest.skip("needs the program initdb")
    with running_postgres("TimeZone = 'Asia/Kolkata'", "DateStyle = 'German'") as url:
        yield engines.PostgreSQL(url)


@pytest.fixture(scope="module")
def duckdb(tmp_path_factory):
    return engines.DuckDB(tmp_path_factory.mktemp("duckdb"))


@pytest.fixture(scope="module")
def clickhouse(tmp_path_factory):
    engine = engines.ClickHouse(tmp_path_factory.mktemp("chdb"))
    yield engine
    engine.session.close()


@pytest.fixture(scope="module", params=["duckdb", slow("postgres"), slow("clickhouse")])
def engine(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def table(engine):
    return engine.hold(generated(), AWKWARD.partition("{")[0])  # ClickHouse takes no braces here


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_table_agrees_with_its_file(table, question):
    check_agreement(table, **question)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_condition_keeps_the_rows_that_it_keeps_in_a_file(table, condition):
    check_agreement(table, keys="few_long", where=condition)


@pytest.mark.slow
@pytest.mark.parametrize(
    "question",
    [
        {},
        {"keys": ["many_double", "many_clock", "few_text"], "weight": "share", "by": "c0"},
        {"keys": ["few_text", "few_date"], "joint": True, "where": "flag=true"},
    ],
)
def test_a_profile_agrees_with_its_files(table, question, monkeypatch):
    monkeypatch.setattr(connections._DuckDB, "streams_quickly", False)
    check_profile(table, **question)


def test_streamed_rows_give_the_bytes_of_a_file(table):
    check_streaming(table)
    check_streaming(table, keys="many_text", weight="share", by="few_date", where="few_small>1")


@pytest.fixture
def command(capfd):
    def run(*words):
        status = main(list(map(str, words)))
        return SimpleNamespace(status=status, **capfd.readouterr()._asdict())

    return run


def check_one_line(done, *parts):
    assert (done.status, done.out, done.err.count("\n")) == (1, "", 1), done.err
    assert all(part in done.err for part in parts), done.err


def test_hashes_tell_apart_keys_that_are_nearly_equal(engine):
    n = np.arange(count := 40_000)
    low, high = (n % 200).tolist(), (n // 200).tolist()
    pairs = list(zip(low, high, strict=True))
    columns = {
        "consecutive": n,
        "halves": (n % 200 << 32) + n // 200,
        "equal_halves": n * (2**32 + 1),
        "high_bits": n << 47,
        "floats": n / 1024,
        "numbered": [f"user-{i}" for i in n.tolist()],
        "blocks": [f"{a:08}{b:08}" for a, b in pairs],
        "short_blocks": [f"{a:08}{b:07}" for a, b in pairs],
        "long": [f"{'x' * 70}{a:03}{'y' * 61}{b:03}" for a, b in pairs],
    }
    table = engine.hold(pa.table(columns | {"low": low, "high": high}), "near")
    for keys, joint in ((list(columns), False), (["low", "high"], True)):
        for answer in summarize(table, keys, joint=joint, exact=True).answers(orders=[0]):
            assert answer.related["distinct"].value == count, answer.key
        summary = summarize(table, keys, joint=joint)
        for at, answer in enumerate(summary.answers(confidence=0.9999)):
            assert answer.entropy.low <= math.log2(count) <= answer.entropy.high + 1e-9, answer.key
            # Cells that fill too evenly would hide behind the cap at the number of rows.
            filled = np.count_nonzero(groups_of(summary).bank.core(at).cell_values())
            empty = np.exp(-count * 0.75 * 0.25 ** np.arange(12) / 4096)
            error = math.sqrt(4096 * (empty * (1 - empty)).sum())
            assert abs(filled - 4096 * (1 - empty).sum()) < 4 * error, answer.key


@pytest.mark.parametrize("name", ["duckdb", slow("postgres")])
def test_a_case_blind_collation_changes_no_key(request, name):
    engine = request.getfixturevalue(name)
    if name == "postgres":
        engine.run(
            "CREATE COLLATION nocase "
            "(provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
        )
    engine.run("CREATE TABLE blind (k text COLLATE nocase, g text COLLATE nocase)")
    engine.run("INSERT INTO blind VALUES ('a', 'x'), ('A', 'x'), ('a', 'X'), ('a', 'X')")
    table = f"{engine.url}#blind"
    found = {a.group["g"]: a.entropy.value for a in summarize(table, "k", by="g").answers()}
    assert found == {"x": 1, "X": 0}
    assert next(summarize(table, "k", where="g=x").answers()).events == 2


def test_saved_sketches_keep_their_hashes(engine):
    """A change here would make saved sketches disagree with new ones of the same fingerprint."""
    known = {
        "duckdb 64072b61": "1bee37f1",
        "postgres 88b17652": "a4fe1195",
        "clickhouse baab5892": "c50d74bc",
    }
    columns = [name for name in generated().column_names if name.startswith("few_")]
    table = engine.hold(generated().select([*columns, "flag"]), "pinned")
    groups = groups_of(summarize(table, joint=True, sketch=SpectrumSketch(seed=5)))
    name = groups.hashed_by[0].partition(" for ")[0]
    assert sha256(groups.bank.core(0).to_bytes()).hexdigest()[:8] == known[name]


def test_only_sketches_of_one_hash_merge(table, command, tmp_path):
    keys = ["many_text", "few_long"]
    total = summarize(table, keys, where="flag=true")
    for rest in ("flag=false", "flag="):
        total.merge(Summary.from_bytes(summarize(table, keys, where=rest).to_bytes()))
    assert total.to_bytes() == summarize(table, keys).to_bytes()
    with pytest.raises(IncompatibleSketchError, match=r"for text.*for integer.*--stream"):
        summarize(table, keys[0]).merge(summarize(table, keys[1]))

    pq.write_table(generated(), tmp_path / "rows.parquet")
    inputs = {
        "pushed": [table],
        "fetched": [table, "--stream"],
        "read": [tmp_path / "rows.parquet"],
    }
    for name, words in inputs.items():
        flags = "--key", "many_text", "--method", "spectrum", "--save", tmp_path / name
        assert command("estimate", *words, *flags).status == 0
    check_one_line(command("merge", tmp_path / "pushed", tmp_path / "read"), "--stream")
    assert command("merge", tmp_path / "fetched", tmp_path / "read").status == 0
    # Earlier releases know the families from 1 to 4, and refuse any other.
    assert (tmp_path / "pushed").read_bytes()[10] == 5
    with pytest.raises(CorruptSketchError, match="database's hash"):
        SpectrumSketch.load(tmp_path / "pushed")


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--given", "flag"], "--given"),
        (["--method", "cells"], "--method spectrum"),
        (["--where", "many_long>2001-01-01", "--time-unit", "us"], "--where"),
    ],
)
def test_what_has_no_sql_is_streamed_with_a_note(table, command, tmp_path, flags, reason):
    pq.write_table(generated(), tmp_path / "rows.parquet")
    done, read = (
        command("estimate", source, "--key", "few_text", "--json", *flags)
        for source in (table, tmp_path / "rows.parquet")
    )
    assert "fetched" in done.err
    assert reason in done.err
    ours, theirs = json.loads(done.out), json.loads(read.out)
    assert (ours["entropy"], ours["events"]) == (theirs["entropy"], theirs["events"])


@pytest.mark.slow
def test_a_table_compares_with_files_tables_and_profiles(engine, table, command, tmp_path):
    keys = ["many_text", "many_double", "few_text", "many_clock"]
    flags = [word for key in keys for word in ("--key", key)]
    pq.write_table(rows := generated().select(keys), file := tmp_path / "rows.parquet")
    scaled = rows.set_column(1, keys[1], pa.array(np.asarray(rows[1]) * 100))
    changed = engine.hold(scaled, "changed")
    for source, saved in ((table, "table.esk"), (file, "file.esk")):
        assert command("profile", source, *flags, "--save", tmp_path / saved).status == 0
    for before in (table, file, tmp_path / "table.esk", tmp_path / "file.esk"):
        assert not compare(before, table, keys).drift
        found = compare(before, changed, keys)
        assert [column.key for column in found if column.drift] == ["many_double"]
        is_of_file = before in (file, tmp_path / "file.esk")
        assert is_streamed(found) == (is_of_file and engine.name != "duckdb")
    assert not compare(table, file, keys).drift
    assert not is_streamed(found := compare(summarize(table, keys), table))
    assert not found.drift
    with pytest.raises(IncompatibleSketchError, match="--stream"):
        compare(summarize(table, keys), file)
    for words in (["profile", table], ["compare", table, changed], ["compare", file, table]):
        shown = command(*words, *flags, "--show-sql")
        assert (shown.status, shown.out[-3:]) == (0, ";\n\n"), shown.err


def test_padding_tells_keys_apart_but_is_no_drift(engine):
    table = engine.hold(rows := pa.table({"k": ["a", "a "] * 500}), "padded")
    assert next(summarize(table).answers()).entropy.value == 1
    assert not compare(table, rows).drift
    assert not compare(rows, table).drift


def test_profiles_of_one_engine_merge(postgres, command, tmp_path):
    table = postgres.hold(generated().select(["many_long", "id"]), "halves")
    for name, condition in (("a", "id<2000"), ("b", "id>=2000")):
        command("profile", table, "--where", condition, "--save", tmp_path / name)
    assert command("merge", tmp_path / "a", tmp_path / "b", "--save", tmp_path / "c").status == 0
    found = compare(tmp_path / "c", table)
    assert not is_streamed(found)
    assert [column.divergence.value for column in found] == pytest.approx([0, 0], abs=1e-9)


def test_a_duckdb_profile_compares_with_another_engine(duckdb, clickhouse):
    one, other = (e.hold(generated().select(["many_text"]), "both") for e in (duckdb, clickhouse))
    assert compare(profile(one), other)["many_text"].divergence.value == pytest.approx(0, abs=1e-9)


def test_show_sql_runs_no_query(engine, command, tmp_path):
    fails = {"duckdb": "error('ran')", "postgres": "1 / (k - k)", "clickhouse": "throwIf(k > 0)"}
    engine.hold(pa.table({"k": [1]}), "one")
    engine.run(f"CREATE VIEW fails AS SELECT CAST({fails[engine.name]} AS int) AS x FROM one")
    shown = command("estimate", f"{engine.url}#fails", "--show-sql", "--save", tmp_path / "f")
    assert (shown.status, shown.err, shown.out.count("GROUP BY")) == (0, "", 2)
    assert not (tmp_path / "f").exists()
    check_one_line(command("estimate", f"{engine.url}#fails"), "#fails")


def test_a_missing_table_is_one_line(engine, table, command):
    check_one_line(command("estimate", f"{engine.url}#no'such;table"), "no table or view")
    check_one_line(command("estimate", engine.url), "after a #")


def test_ctrl_c_cancels_the_query(engine, command):
    import polars  # noqa: F401 - its signal handler restarts any wait that has no time limit

    endless = {
        "duckdb": "SELECT i AS k FROM range(1000000000000) t(i)",
        "postgres": "SELECT generate_series(1, 1000000000000) AS k",
        "clickhouse": "SELECT number AS k FROM numbers(1000000000000)",
    }
    engine.run(f"CREATE VIEW endless AS {endless[engine.name]}")
    threads, rows, begun = threading.active_count(), DatabaseTable.rows, threading.Event()

    def watched(self, sql, **options):
        if "endless" in sql:
            begun.set()
        return rows(self, sql, **options)

    def interrupt():
        if begun.wait(20):
            time.sleep(0.3)
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DatabaseTable, "rows", watched)
        (thread := threading.Thread(target=interrupt)).start()
        assert command("estimate", f"{engine.url}#endless").status == 130
        thread.join()
    # An engine inside this process runs its query on a thread until it is cancelled.
    assert threading.active_count() == threads
    if engine.name == "postgres":
        active = "SELECT FROM pg_stat_activity WHERE state = 'active' AND pid != pg_backend_pid()"
        assert not engine.run(f"{active} AND query LIKE '%endless%'").rowcount


def after_each_query(monkeypatch, action):
    rows = DatabaseTable.rows

    def followed(self, sql):
        yield from rows(self, sql)
        action()

    monkeypatch.setattr(DatabaseTable, "rows", followed)


def test_a_table_that_grows_meanwhile(postgres, clickhouse, monkeypatch):
    """PostgreSQL has snapshots. ClickHouse has none, so there the change must be noticed."""
    rows = pa.table({"a": [1, 2], "b": [1, 1]})
    steady, changing = (engine.hold(rows, "grows") for engine in (postgres, clickhouse))
    after_each_query(
        monkeypatch,
        lambda: [e.run("INSERT INTO grows VALUES (3, 3)") for e in (postgres, clickhouse)],
    )
    assert [(a.events, a.entropy.value) for a in summarize(steady).answers()] == [(2, 1), (2, 0)]
    with pytest.raises(InputError, match="it changed while"):
        summarize(changing)


def test_postgres_sums_slots_on_each_core(postgres, command):
    table = postgres.hold(pa.table({"k": range(30_000)}), "cores")
    query = command("estimate", table, "--show-sql").out.split(";\n")[1]
    with postgres.con.transaction(force_rollback=True):
        postgres.run(
            "ANALYZE cores; SET min_parallel_table_scan_size = 0; SET parallel_setup_cost = 0"
        )
        assert "Partial HashAggregate" in str(postgres.run(f"EXPLAIN {query}").fetchall())


def test_an_engines_own_types_count_alike_when_fetched(engine):
    rows = {
        "duckdb": "uuid(), i::hugeint, i::ubigint, 'a'::enum('a'), [i], {'a': i}, map {1: i}, "
        "to_months(i), time '10:00' + to_hours(i), '\\xff'::blob, timestamp_ns '2020-01-01' "
        "FROM range(4) t(i)",
        "postgres": "gen_random_uuid(), '10.0.0.1'::inet + i, i / 3.0 a, 'NaN'::numeric, array[i], "
        "'{}'::json, i * interval '1 hour' b, time '10:00', 'ab'::char(4), ''::bytea, i::money c, "
        "point(1, i), null::int, 'infinity'::timestamptz, '-infinity'::date "
        "FROM generate_series(1, 4) i",
        "clickhouse": "generateUUIDv4(), number AS c1, number % 2 AS c0, toInt128(number), "
        "toIPv4(number), CAST('a', 'Enum(''a'' = 1)'), [number], map(1, number), "
        "toLowCardinality('x'), toDate(number), toDateTime(number, 'Asia/Tokyo') FROM numbers(4)",
    }
    stored = "ENGINE = Memory" * (engine.name == "clickhouse")
    engine.run(f"CREATE TABLE odd {stored} AS SELECT {rows[engine.name]}")
    pushed, fetched = (profile(f"{engine.url}#odd", stream=stream) for stream in (False, True))
    counted = summarize(f"{engine.url}#odd").answers()
    for ours, theirs, answer in zip(pushed, fetched, counted, strict=True):
        assert (ours.entropy, ours.missing) == (theirs.entropy, theirs.missing), ours.key
        assert (answer.entropy, answer.missing) == (theirs.entropy, theirs.missing), ours.key


def test_postgres_only_reads_and_tells_of_a_lost_connection(postgres, command, monkeypatch):
    postgres.run("CREATE SEQUENCE s; CREATE VIEW writes AS SELECT nextval('s') AS k")
    check_one_line(command("estimate", f"{postgres.url}#writes"), "read-only")
    table = postgres.hold(pa.table({"k": [1]}), "lost").replace("#", "?application_name=doomed#")
    doomed = "FROM pg_stat_activity WHERE application_name = 'doomed'"
    after_each_query(
        monkeypatch, lambda: postgres.run(f"SELECT pg_terminate_backend(pid, 9000) {doomed}")
    )
    check_one_line(command("estimate", table), "#lost", "connection")


def test_postgres_logins_rights_and_passwords(postgres, command, monkeypatch, tmp_path):
    postgres.run("CREATE USER guest PASSWORD 'hunter@2'; CREATE SCHEMA shop")
    postgres.run("CREATE TABLE shop.orders AS SELECT 1 AS open, 2 AS closed")
    postgres.run("GRANT USAGE ON SCHEMA shop TO guest; GRANT SELECT (open) ON shop.orders TO guest")

    def table(password):
        return postgres.url.replace("owner", f"guest:{password}") + "#shop.orders"

    right = table("hunter%402")
    flags = "--key", "open", "--report", (report := tmp_path / "report.html")
    for words in (["profile", right, "--save", tmp_path / "saved"], ["compare", right, right]):
        done = command(*words, *flags)
        assert done.status == 0
        assert "hunter" not in done.out + done.err + report.read_text()
    assert b"hunter" not in (tmp_path / "saved").read_bytes()
    failures = {
        right: "permission denied",
        table("hunter3"): "authentication failed",
        table("hunter%zz"): "percent-encoded",
        **{table(f"hunter{mark}2"): "%40" for mark in "@/?#"},
        right.replace(f":{PORT}", f":{PORT + 1}"): "failed",
    }
    for url, cause in failures.items():
        check_one_line(done := command("estimate", url), cause)
        assert "hunter" not in done.err
    usual = {"HOST": postgres.con.info.host, "PORT": PORT, "USER": "guest", "PASSWORD": "hunter@2"}
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    for name, value in usual.items():
        monkeypatch.setenv(f"PG{name}", str(value))
    assert command("estimate", "postgresql:///postgres#shop.orders", "--key", "open").status == 0


def test_clickhouse_over_http(clickhouse, command, monkeypatch):
    clickhouse.hold(generated(), "served")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with clickhouse.served("guest:hunter2") as host:
        check_agreement(f"clickhouse://guest:hunter2@{host}/default#served", **QUESTIONS[1])
        wrong = command("estimate", f"clickhouse://guest:hunter3@{host}/default#served")
        monkeypatch.setenv("CLICKHOUSE_USER", "guest")
        monkeypatch.setenv("CLICKHOUSE_PASSWORD", "hunter2")
        assert command("estimate", f"clickhouse://{host}#served", "--key", "flag").status == 0
    check_one_line(wrong, "Authentication failed")
    assert "hunter" not in wrong.err


def test_a_database_file_is_neither_made_nor_replaced(duckdb, command, tmp_path, monkeypatch):
    for engine in ("duckdb", "sqlite", "chdb"):
        check_one_line(command("estimate", f"{engine}://{tmp_path}/none#t"), "no database")
    assert not any(tmp_path.iterdir())
    table = duckdb.hold(pa.table({"k": [1]}), "kept")
    check_one_line(command("estimate", table, "--save", duckdb.path), "an input too")
    monkeypatch.setitem(sys.modules, "ibis", None)
    check_one_line(command("estimate", table), 'pip install ".[duckdb]"')


def test_an_ibis_expression_inside_its_owners_transaction():
    backend = ibis.duckdb.connect()
    backend.raw_sql("BEGIN; CREATE TABLE t AS SELECT i, {'a': i % 4} AS s FROM range(100) r(i)")
    rows = backend.table("t")
    summary = summarize(rows.filter(rows.i < 8), "s.a")
    assert (next(summary.answers()).entropy.value, is_streamed(summary)) == (2, False)
    backend.raw_sql("COMMIT")
    assert rows.count().execute() == 100
    assert next(summarize(ibis.memtable({"k": [1, 2]})).answers()).entropy.value == 1


def test_another_engine_streams_and_says_so(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as con:
        con.executescript("CREATE TABLE t (k text); INSERT INTO t VALUES ('a'), ('b'), ('c'), ('')")
    summary = summarize(f"sqlite://{tmp_path}/a.db#t", where="k!=c")
    assert "no sketch in the SQL of sqlite" in summary.warnings[0]
    assert next(summary.answers()).entropy.value == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "hash"), [("bigquery", "FARM_FINGERPRINT"), ("snowflake", "HASH")]
)
def test_the_warehouses_queries_compile(name, hash, capsys, monkeypatch):
    rows = ibis.table(generated().schema, name="t").drop(AWKWARD)
    backend = SimpleNamespace(name=name, compile=lambda table: ibis.to_sql(table, dialect=name))
    monkeypatch.setattr(ibis.Table, "get_backend", lambda _: backend)
    summarize(rows, weight="share", by="c0", where=CONDITIONS[:19], show_sql=True)
    queries = sqlglot.parse(capsys.readouterr().out, read=name)
    assert len(queries) > 2 * (len(rows.columns) - 2)
    assert hash in queries[-1].sql(name)
