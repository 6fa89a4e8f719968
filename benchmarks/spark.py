"""sketch_column and sketch_groups beside exact groupBy().count(), on 20M generated rows."""

import json
import math
import tempfile
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path
from unittest import mock

from pyspark.sql import DataFrame, SparkSession, functions

from benchmarks.harness import best_seconds, print_machine, print_table
from benchmarks.spark_cluster import start_cluster
from entrosketch import SpectrumSketch
from entrosketch.spark import sketch_column, sketch_groups, with_entropy

ROWS, POSSIBLE_KEYS, GROUPS = 20_000_000, 10_000_000, 1000
WARM_UP_ROWS, QUICK_SECONDS = 100_000, 10


def sketched(rows: DataFrame) -> float:
    return sketch_column(rows, "key").entropy().value


def spectrum(rows: DataFrame) -> float:
    return sketch_column(rows, "key", sketch=SpectrumSketch()).entropy().value


def exact(rows: DataFrame) -> float:
    count = functions.col("count")
    sums = rows.groupBy("key").count().agg(functions.sum(count * functions.log2(count)))
    return math.log2(ROWS) - sums.first()[0] / ROWS


def sketched_groups(rows: DataFrame) -> float:
    """The mean of the groups' entropies, so that all must be worked out."""
    groups = with_entropy(sketch_groups(rows, "host", "key"))
    return groups.agg(functions.mean("entropy")).first()[0]


def exact_groups(rows: DataFrame) -> float:
    count, events = functions.col("count"), functions.sum("count")
    bits = functions.log2(events) - functions.sum(count * functions.log2(count)) / events
    groups = rows.groupBy("host", "key").count().groupBy("host").agg(bits.alias("bits"))
    return groups.agg(functions.mean("bits")).first()[0]


def through_python(job: Callable[[DataFrame], float]) -> Callable[[DataFrame], float]:
    """The route that keys of other types take."""

    def run(rows: DataFrame) -> float:
        with mock.patch("entrosketch.spark.can_sketch", return_value=False):
            return job(rows)

    return run


def shuffled_bytes(spark: SparkSession) -> int:
    time.sleep(1)  # the status store lags the job
    context = spark.sparkContext
    address = f"{context.uiWebUrl}/api/v1/applications/{context.applicationId}/stages"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(address, timeout=30) as reply:
        return sum(stage["shuffleWriteBytes"] for stage in json.load(reply))


def measure(spark: SparkSession, rows: DataFrame, job: Callable[[DataFrame], float]) -> tuple:
    job(rows.limit(WARM_UP_ROWS))
    before, values = shuffled_bytes(spark), []
    seconds = best_seconds(lambda: values.append(job(rows)), 1)
    shuffled = shuffled_bytes(spark) - before
    if seconds < QUICK_SECONDS:
        seconds = min(seconds, best_seconds(lambda: job(rows), 2))
    return seconds, shuffled, values[0]


def compare(spark: SparkSession, rows: DataFrame, title: str, jobs: dict[str, Callable]) -> None:
    """The first job is the exact one."""
    results = {name: measure(spark, rows, job) for name, job in jobs.items()}
    slowest, _, truth = next(iter(results.values()))
    print_table(
        [title, "seconds", "× as fast", "shuffled bytes", "error, bits"],
        (
            [
                name,
                f"{s:.2f}",
                f"{slowest / s:.1f}",
                f"{b:,}",
                f"{abs(h - truth):.3f}",
            ]
            for name, (s, b, h) in results.items()
        ),
    )


if __name__ == "__main__":
    print_machine("pyspark")
    with tempfile.TemporaryDirectory() as folder:
        spark = start_cluster(Path(folder), {"spark.ui.enabled": "true", "spark.ui.port": "0"})
        key = (functions.rand(0) * POSSIBLE_KEYS).cast("long").alias("key")
        host = (functions.rand(100) * GROUPS).cast("long").alias("host")
        rows = spark.range(ROWS, numPartitions=2).select(key, host)
        rows.selectExpr("*", "'user-' || key as text").write.parquet(f"{folder}/rows")
        table = spark.read.parquet(f"{folder}/rows")
        jobs = {
            "groupBy().count()": exact,
            "EntropySketch": sketched,
            "SpectrumSketch": spectrum,
            "EntropySketch through Python": through_python(sketched),
        }
        compare(spark, table.select("key"), "Integers", jobs)
        compare(spark, table.selectExpr("text as key"), "Text", jobs)
        jobs = {
            "groupBy().count()": exact_groups,
            "sketch_groups": sketched_groups,
            "sketch_groups through Python": through_python(sketched_groups),
        }
        compare(spark, table, f"In {GROUPS:,} groups", jobs)
        spark.stop()
