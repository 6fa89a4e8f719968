import pytest

from benchmarks.postgres_server import programs, running_postgres
from tests.databases import engines
from tests.databases.agreement import CONDITIONS, QUESTIONS, check_agreement, check_streaming
from tests.databases.engines import AWKWARD, generated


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


@pytest.fixture(scope="module", params=["duckdb", "postgres", "clickhouse"])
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


def test_streamed_rows_give_the_bytes_of_a_file(table):
    check_streaming(table)
    check_streaming(table, keys="many_text", weight="share", by="few_date", where="few_small>1")
