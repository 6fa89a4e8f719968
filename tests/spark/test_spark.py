import datetime as dt
import os
import pickle
import subprocess
import sys
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import entrosketch
from entrosketch import EntropySketch, EntrosketchError, summarize
from entrosketch.sketches.spectrum_sketch import SpectrumSketch
from tests.databases.agreement import (
    CONDITION_ON_AWKWARD_TEXT,
    check_agreement,
    check_profile,
    check_streaming,
)
from tests.databases.engines import AWKWARD, generated
from tests.release.test_docs import run_examples
from tests.support import ROOT, program

# Short jobs never repay the optimising compiler, parallel collection or a growing heap.
QUICK_JAVA = (
    "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC "
    "-XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote "
    "-Xms700m -Xmn500m -XX:MetaspaceSize=400m "
    "-XX:+IgnoreUnrecognizedVMOptions -XX:+UseTransparentHugePages"
)


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    program("java")
    from benchmarks.spark_cluster import start_cluster

    settings = {
        "spark.sql.session.timeZone": "Asia/Kolkata",
        "spark.sql.shuffle.partitions": "3",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "700",
        "spark.driver.extraJavaOptions": QUICK_JAVA,
        "spark.executor.extraJavaOptions": QUICK_JAVA,
    }
    session = start_cluster(tmp_path_factory.mktemp("spark"), settings)
    yield session
    session.stop()


@pytest.fixture
def api(spark):
    import entrosketch.spark

    return entrosketch.spark


def local(keys, weights=None, blank=None):
    sketch = EntropySketch() if blank is None else blank.copy()
    sketch.update(keys, weights)
    return sketch


def frame(spark, folder, table):
    pq.write_table(table, folder / "rows.parquet")
    return spark.read.parquet(str(folder / "rows.parquet"))


@pytest.mark.parametrize("partitions", [1, 9])
def test_any_partitioning_gives_the_bytes_of_one_process(spark, api, partitions):
    rows = spark.range(20_000, numPartitions=partitions).where("id < 9000")  # leaves some empty
    rows = rows.selectExpr("nullif(id % 3000, 5) as k", "id % 7 as j", "id / 8 - 3 as w")
    ids = np.arange(9000)
    keys = [None if k == 5 else k for k in (ids % 3000).tolist()]
    plain = api.sketch_column(rows, "k")
    assert (plain.to_bytes(), plain.missing) == (local(keys).to_bytes(), 3)
    blank = entrosketch.CompressedCounting(32, seed=9)
    joint = api.sketch_column(rows, ["k", "j"], "w", sketch=blank)
    assert joint.to_bytes() == local(zip(keys, ids % 7, strict=True), ids / 8 - 3, blank).to_bytes()


def test_every_key_type(spark, api, tmp_path):
    paris = ZoneInfo("Europe/Paris")
    columns = {
        "byte": (pa.int8(), [-128, 7]),
        "long": (pa.int64(), [2**63 - 1, 7]),
        "float": (pa.float32(), [np.float32(0.1), -0.0]),
        "double": (pa.float64(), [0.1, 1e300]),
        "decimal": (pa.decimal128(38, 10), [Decimal("1.50"), Decimal(10**27)]),
        "text": (pa.string(), ["007", "é"]),
        "binary": (pa.binary(), [b"\xff\0", b"7"]),
        "flag": (pa.bool_(), [True, False]),
        "date": (pa.date32(), [dt.date(1500, 3, 1), dt.date(2024, 2, 29)]),
        "instant": (
            pa.timestamp("us", "UTC"),
            [dt.datetime(2024, 10, 27, 2, 30, 0, 5, paris, fold=fold) for fold in (0, 1)],
        ),
        "clock": (pa.timestamp("us"), [dt.datetime(2024, 3, 31, 2, 30), dt.datetime(1969, 1, 1)]),
        "list": (pa.list_(pa.int32()), [[1, 2], []]),
        "struct": (pa.struct({"a": pa.int8(), "b": pa.string()}), [(1, "x"), (2, "y")]),
    }
    table = pa.table({name: pa.array(values, kind) for name, (kind, values) in columns.items()})
    rows = frame(spark, tmp_path, table).selectExpr("*", "interval 90 seconds as span")
    expected = zip(*(v for _, v in columns.values()), [dt.timedelta(seconds=90)] * 2, strict=True)
    sketch = api.sketch_column(rows, rows.columns)
    assert (sketch.to_bytes(), sketch.total) == (local(expected).to_bytes(), 2)


TEXTS = [
    *(
        "",
        None,
        "0",
        "-0",
        "7",
        "007",
        "-7",
        "+7",
        "7\n",
        " 7",
        "7.0",
        "-",
        "é",
        "٣",
        "a",
        "A",
        ":",
    ),
    *(str(edge + step) for edge in (-(2**63), 2**63, 2**64, 10**18, 10**20) for step in (-1, 0)),
    *("0.0.0.0", "255.254.1.129", "256.0.0.1", "1.02.3.4", "1.2.3", "1.2.3.4.5", "1.2.3.4\n"),
]


@pytest.mark.parametrize(
    ("blank", "key", "weight"),
    [
        (EntropySketch(), "text", None),
        (EntropySketch(101, seed=2**64 - 1), ["text", "number"], "weight"),
        (SpectrumSketch(256, seed=3), "number", None),
        (SpectrumSketch(17), "text", "weight"),
    ],
)
def test_sql_alone_gives_the_bytes_of_one_process(spark, api, tmp_path, blank, key, weight):
    random, most = np.random.default_rng(7), blank.cells // 4
    texts = TEXTS + [f"key {n}" for n in range(5 * blank.cells)]
    # Groups on each side of the size at which a table folds, and one of missing keys alone.
    sizes = [2, most + 2, most + 3, len(TEXTS), len(texts)]
    rows = [
        (
            size % len(texts) or None,
            texts[n],
            None if n < 2 else (n - 9) * 3**29,
            int(2 ** (40 * x)),
        )
        for size in sizes
        for n, x in zip(range(size), random.random(size), strict=True)
    ]
    rows += rows[::3]
    table = pa.table(list(zip(*rows, strict=True)), names=["group", "text", "number", "weight"])
    source = frame(spark, tmp_path, table).repartition(2)
    source = source.withColumn("text", source.text.cast("string collate utf8_lcase"))

    def expected(part):
        return local(
            part.select(key) if isinstance(key, list) else part[key], weight and part[weight], blank
        )

    grouped = api.sketch_groups(source, "group", key, weight, sketch=blank)
    assert "Arrow" not in grouped._jdf.queryExecution().executedPlan().toString()
    found = {group: bytes(stored) for group, stored in grouped.collect()}
    groups = table["group"].to_pylist()
    assert found == {
        one: expected(table.filter([group == one for group in groups])).to_bytes()
        for one in set(groups)
    }
    whole = api.sketch_column(source, key, weight, sketch=blank)
    assert (whole.to_bytes(), whole.missing) == (
        expected(table).to_bytes(),
        expected(table).missing,
    )


def test_sql_deletes_and_refuses_too_much_weight(spark, api):
    rows = spark.range(9000).selectExpr("id % 3000 as k", "if(id < 4000, 1, -1) as w")
    ids = np.arange(9000)
    blank = SpectrumSketch()
    expected = local(ids % 3000, np.where(ids < 4000, 1, -1), blank)
    assert api.sketch_column(rows, "k", "w", sketch=blank) == expected
    with pytest.raises(Exception, match="would pass the limit"):
        api.sketch_column(rows.selectExpr("k", f"{2**50} as w"), "k", "w")


def test_a_frame_agrees_with_its_file(spark, tmp_path):
    rows = frame(spark, tmp_path, generated())
    check_streaming(rows)
    check_agreement(rows, keys="many_double", by="few_single")
    check_profile(rows, keys="many_clock", weight="share")
    check_agreement(rows, keys=["many_text", "few_date", "few_instant", "few_decimal"], joint=True)
    where = [CONDITION_ON_AWKWARD_TEXT, "few_date>=2024-04-01T12:00", "few_single<=0.9"]
    where += ["few_clock>2024-03-30T07:00", "few_instant<=2024-04-02T08:00+02:00"]
    check_agreement(rows, keys=AWKWARD, where=where)
    own = {"keys": ["many_long", "flag"], "by": "c0", "sketch": SpectrumSketch(1000)}
    assert summarize(rows, **own).to_bytes() == summarize(generated(), **own).to_bytes()


def test_no_rows_give_an_empty_sketch(spark, api):
    assert api.sketch_column(spark.range(0), "id").to_bytes() == EntropySketch().to_bytes()


def test_a_task_that_fails_midway_is_counted_once(spark, api, tmp_path):
    marker = tmp_path / "failed"

    def fail_once(batches):
        from pyspark import TaskContext

        task = TaskContext.get()
        for number, batch in enumerate(batches):
            if (task.partitionId(), task.attemptNumber(), number) == (1, 0, 3):
                marker.touch()
                raise RuntimeError("planned failure")
            yield batch

    rows = spark.range(10_000, numPartitions=2).mapInArrow(fail_once, "id long")
    assert api.sketch_column(rows, "id").to_bytes() == local(range(10_000)).to_bytes()
    assert marker.exists()


def test_daily_sketches_answer_any_range(spark, api, tmp_path):
    first = dt.date(2026, 1, 1)
    events = [(first + dt.timedelta(n % 5), ["a", "", None][n % 3], n % 2500) for n in range(9000)]
    table = pa.table(list(zip(*events, strict=True)), names=["day", "a.site", "user"])
    rows = frame(spark, tmp_path, table).repartition(3)
    api.sketch_groups(rows, ["day", "`a.site`"], "user").write.parquet(str(tmp_path / "daily"))
    daily = spark.read.parquet(str(tmp_path / "daily"))

    middle = api.merge_column(daily.where("day between '2026-01-02' and '2026-01-04'"))
    assert middle.to_bytes() == local(u for day, _, u in events if 2 <= day.day <= 4).to_bytes()
    sites = api.with_entropy(api.merge_groups(daily, "`a.site`")).collect()
    assert {row["a.site"] for row in sites} == {"a", "", None}
    for row in sites:
        expected = local(user for _, site, user in events if site == row["a.site"])
        assert (bytes(row.sketch), row.total) == (expected.to_bytes(), 3000)
        assert (row.entropy, row.unit) == (expected.entropy().value, "bits")
    with pytest.raises(EntrosketchError, match="no sketches"):
        api.merge_column(daily.limit(0))


def test_answers_replace_earlier_ones_but_never_a_users_column(spark, api):
    rows = spark.range(4).selectExpr("'kg' as unit", "7 as Total", "id")
    stored = api.sketch_groups(rows, ["unit", "Total"], "id")
    with pytest.raises(EntrosketchError, match="overwrite your column 'unit', 'Total'"):
        api.with_entropy(stored)
    once = api.with_entropy(stored, prefix="h_").drop("h_low")
    (row,) = api.with_entropy(once, base=4, prefix="h_").collect()
    assert (row.unit, row.Total, row.h_entropy, row.h_total) == ("kg", 7, 1, 4)


def test_spectra_give_their_orders_beside_other_sketches_and_nulls(spark, api):
    rows, blank = spark.range(3000).selectExpr("id < 10 as few", "id"), SpectrumSketch(256)
    stored = api.sketch_groups(rows, "few", "id", sketch=blank)
    others = [(None, None), (None, local(range(2)).to_bytes())]
    stored = stored.union(spark.createDataFrame(others, stored.schema)).coalesce(1)
    found = {row.total: row for row in api.with_entropy(stored, orders=[0.5]).collect()}
    many = local(range(10, 3000), blank=blank)
    assert (found[2990].renyi_0_5, found[2990].exact) == (many.renyi(0.5).value, False)
    assert [found[total].distinct for total in (10, 2, None)] == [10, 2, None]
    assert found[None].exact is None


def test_groups_follow_their_columns_collation(spark, api):
    rows = spark.range(12, numPartitions=2).selectExpr(
        "collate(array('eu', 'EU', 'us')[id % 3], 'UTF8_LCASE') as site", "id"
    )
    found = api.sketch_groups(rows, "site", "id").collect()
    totals = sorted((row.site.lower(), EntropySketch.from_bytes(row.sketch).total) for row in found)
    assert totals == [("eu", 8), ("us", 4)]


def test_the_manual(spark, tmp_path):
    names = {}
    run_examples(ROOT / "docs/spark.md", tmp_path, names)
    assert names["joint"].total == 40_000


def test_wrong_columns_fail_before_any_job(spark, api):
    rows = spark.range(1).selectExpr("id", "'x' as text", "array(id) as nested")
    for call in (
        lambda: api.sketch_column(rows, "id", "text"),
        lambda: api.sketch_groups(rows, "nested", "id"),
        lambda: api.with_entropy(rows, "id"),
    ):
        with pytest.raises(TypeError):
            call()


def test_groups_that_outgrow_a_task_are_handed_on_and_merged(monkeypatch):
    from entrosketch.spark import tasks

    monkeypatch.setattr(tasks, "_MOST_BYTES", 5000)
    monkeypatch.setattr(tasks, "_RUN_BYTES", 1000)
    groups, keys = np.random.default_rng(0).integers(0, [[40], [500]], (2, 3000))
    batches = pa.table({"c0": groups, "c1": keys}).to_batches(100)
    job = pickle.loads(pickle.dumps(tasks.Job(EntropySketch(64), 1, weighted=False)))
    parts = pa.Table.from_batches(tasks.sketch_grouped_rows(job, 1, batches))
    assert len(parts) > 400
    found = defaultdict(list)
    for batch in tasks.merge_sorted_groups(parts.sort_by("c0").to_batches(17)):
        for row in batch.to_pylist():
            found[row["c0"]].append(row["c1"])
    assert found == {g: [local(keys[groups == g], blank=job.blank).to_bytes()] for g in range(40)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hidden", "advice"), [("pyspark", 'pip install ".[spark]"'), ("grpc", "default-jre-headless")]
)
def test_what_is_absent_is_named(hidden, advice):
    code = f"import sys; sys.modules[{hidden!r}] = None; import entrosketch.spark"
    bare = {"PATH": str(Path(sys.executable).parent), "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", code], env=bare, capture_output=True, text=True)
    assert advice in done.stderr.splitlines()[-1]


def test_a_worker_that_cannot_see_java_imports_the_tasks():
    code = (
        "import sys; sys.modules['grpc'] = None; from pyspark import TaskContext; "
        "TaskContext._getOrCreate(); import entrosketch.spark.tasks"
    )
    bare = {"PATH": str(Path(sys.executable).parent), "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", code], env=bare, check=True)


def test_with_entropy_reads_megabytes_of_sketches_in_one_batch(spark, api):
    sketch = EntropySketch()
    sketch.update(range(5000))
    stored = [(sketch.to_bytes(),)] * 40 + [(None,)]
    rows = api.with_entropy(spark.createDataFrame(stored, "sketch binary").coalesce(1)).collect()
    expected = [(sketch.entropy().value, "bits")] * 40 + [(None, None)]
    assert [(row.entropy, row.unit) for row in rows] == expected
