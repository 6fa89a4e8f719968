"""Sketching Spark DataFrames on the executors. No row reaches the driver; no key is shuffled."""

from __future__ import annotations

import os
import shutil
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeVar, overload

from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.questions.measuring import Measurer
from entrosketch.sketches.base import Sketch, core_of
from entrosketch.sketches.entropy_sketch import EntropySketch
from entrosketch.sketches.families import sketch_of
from entrosketch.spark import tasks

try:
    from pyspark import TaskContext
    from pyspark.sql import Window, functions, types
    from pyspark.sql.pandas.functions import pandas_udf
    from pyspark.sql.utils import is_remote

    from entrosketch.spark.sql import SqlSketcher, can_sketch
except ImportError as error:
    raise ImportError(
        "entrosketch.spark needs PySpark and Java 17 or later: "
        'run pip install ".[spark]" in the entrosketch checkout'
    ) from error

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame

    Columns = str | Column | Sequence[str | Column]

__all__ = ["merge_column", "merge_groups", "sketch_column", "sketch_groups", "with_entropy"]

AnySketch = TypeVar("AnySketch", bound=Sketch)

_TREE_DEPTH = 3
# Without RDDs, partitions merge into this many sketches on the executors, and those on the driver.
_BRANCHES = 256
# In a column's metadata, this says that `with_entropy` made it, and may replace it.
_MARK = "entrosketch"


def _require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which(os.path.join(home, "bin", "java") if home else "java")
    # A driver that Java started needs none of its own, nor does a Spark Connect client.
    if not (java or "PYSPARK_GATEWAY_PORT" in os.environ or find_spec("grpc")):
        raise ImportError(
            "entrosketch.spark needs Java 17 or later: install it (on Debian, "
            "apt install default-jre-headless), or set JAVA_HOME to where it is"
        )


# An executor's worker comes here on its way to `tasks`, and need not see the Java that started it.
if TaskContext.get() is None:
    _require_java()


@overload
def sketch_column(
    dataframe: DataFrame, key: Columns, weight: str | Column | None = None
) -> EntropySketch: ...
@overload
def sketch_column(
    dataframe: DataFrame, key: Columns, weight: str | Column | None = None, *, sketch: AnySketch
) -> AnySketch: ...
@public("entrosketch.spark")
def sketch_column(
    dataframe: DataFrame,
    key: Columns,
    weight: str | Column | None = None,
    *,
    sketch: Sketch | None = None,
) -> Sketch:
    """One sketch of a column, or of several as a joint key.

    `sketch` is copied for its family, size and seed; the default is `EntropySketch()`.
    """
    job, rows = _job(sketch, key, weight), _select(dataframe, [], key, weight)
    if can_sketch(rows, 0, job):
        sketched = tasks.from_part(SqlSketcher(rows, 0, job).whole())
        core_of(sketched).private = core_of(job.blank).private
        return sketched
    parts = rows.mapInArrow(partial(tasks.sketch_rows, job), tasks.PART)
    if is_remote():  # Spark Connect has no RDDs
        merged = _merge_parts(parts)
    else:  # with few partitions this needs no second stage
        merged = parts.rdd.map(tasks.from_part).treeAggregate(
            None, tasks.add, tasks.add, _TREE_DEPTH
        )
    return job.blank if merged is None else merged


@public("entrosketch.spark")
def sketch_groups(
    dataframe: DataFrame,
    by: Columns,
    key: Columns,
    weight: str | Column | None = None,
    *,
    sketch: Sketch | None = None,
    column: str = "sketch",
) -> DataFrame:
    """A row for each group: its `by` columns, and its stored sketch in `column`."""
    labels = _label_fields(dataframe, by, column)
    job, rows = _job(sketch, key, weight), _select(dataframe, _listed(by), key, weight)
    if can_sketch(rows, len(labels), job):
        stored = SqlSketcher(rows, len(labels), job).grouped()
        return stored.toDF(*(field.name for field in labels), column)
    task = partial(tasks.sketch_grouped_rows, job, len(labels))
    return _merge_grouped_parts(rows.mapInArrow(task, _grouped_schema(labels)), labels, column)


@public("entrosketch.spark")
def merge_column(dataframe: DataFrame, column: str = "sketch") -> Sketch:
    """The sum of a column of stored sketches. Nulls are passed over."""
    parts = _stored(dataframe, [], column).withColumn("missing", functions.lit(0).cast("long"))
    merged = _merge_parts(parts.mapInArrow(tasks.merge_parts, tasks.PART))
    if merged is None:
        raise EntrosketchError(f"there are no sketches to merge in column {column!r}")
    return merged


@public("entrosketch.spark")
def merge_groups(dataframe: DataFrame, by: Columns, column: str = "sketch") -> DataFrame:
    """The sum of each group's stored sketches: daily ones into monthly, say."""
    labels = _label_fields(dataframe, by, column)
    return _merge_grouped_parts(_stored(dataframe, _listed(by), column), labels, column)


@public("entrosketch.spark")
def with_entropy(
    dataframe: DataFrame,
    column: str = "sketch",
    *,
    base: float = 2,
    confidence: float = 0.95,
    orders: Sequence[float] = (),
    prefix: str = "",
) -> DataFrame:
    """Adds `entropy`, `low`, `high`, `unit`, `exact` and `total`, read from stored sketches.

    `orders`, for SpectrumSketches, adds `distinct` and columns such as `renyi_0_5`, each with its
    `_low` and `_high`. Every name gets the `prefix`. The columns of an earlier call are replaced;
    your own never are.
    """
    orders = Measurer(base, confidence, orders).orders
    _check_binary(dataframe, column)
    kinds = tasks.answer_fields(orders)
    _check_free(dataframe, {prefix + name: kind for name, kind in kinds.items()})
    schema = ", ".join(f"`{name}` {kind}" for name, kind in kinds.items())
    # Spark reads a function's type hints, and fails on a partial.
    task: Any = lambda stored: tasks.read_sketches(base, confidence, orders, stored)  # noqa: E731
    read: Any = pandas_udf(task, schema)  # type: ignore[call-overload]
    spare = "_" * (max(map(len, dataframe.columns)) + len(prefix)) + "answer"
    # Spark would otherwise be free to call it once for each field.
    answered = dataframe.withColumn(spare, read.asNondeterministic()(column))
    added = {prefix + name: answered[spare][name] for name in kinds}
    answered = answered.withColumns(added).drop(spare)
    for name in added:
        answered = answered.withMetadata(name, {_MARK: True})
    return answered


def _check_free(dataframe: DataFrame, kinds: dict[str, str]) -> None:
    exact_case = dataframe.sparkSession.conf.get("spark.sql.caseSensitive") == "true"
    spell = str if exact_case else str.lower
    wanted = set(map(spell, kinds))
    taken = [field for field in dataframe.schema.fields if spell(field.name) in wanted]
    # A whole earlier answer is known without its marks, which some file formats drop.
    if {field.name: field.dataType.simpleString() for field in taken} == kinds:
        return
    if names := [repr(field.name) for field in taken if _MARK not in field.metadata]:
        raise EntrosketchError(
            f"with_entropy would overwrite your column {', '.join(names)}; rename or drop it, "
            'or pass a prefix for the new columns, such as prefix="sketch_"'
        )


def _listed(columns: Columns) -> list[Any]:
    listed = list(columns) if isinstance(columns, list | tuple) else [columns]
    if not listed:
        raise EntrosketchError("name at least one column")
    return listed


def _job(sketch: Sketch | None, key: Columns, weight: object) -> tasks.Job:
    blank = EntropySketch() if sketch is None else sketch_of(core_of(sketch).empty())
    return tasks.Job(blank, len(_listed(key)), weight is not None)


def _numbered(dataframe: DataFrame) -> DataFrame:
    """Plain names, whatever dots or repeats the user's have."""
    return dataframe.toDF(*(f"c{index}" for index in range(len(dataframe.columns))))


def _select(
    dataframe: DataFrame, by: list[Any], key: Columns, weight: str | Column | None
) -> DataFrame:
    rows = _numbered(dataframe.select(*by, *_listed(key), *([] if weight is None else [weight])))
    last = rows.schema.fields[-1].dataType
    if weight is not None and not isinstance(last, types.NumericType | types.BooleanType):
        raise TypeError(f"weights must be numbers, not {last.simpleString()}")
    return rows


def _check_binary(dataframe: DataFrame, column: str) -> None:
    kind = dataframe.select(column).schema.fields[0].dataType
    if not isinstance(kind, types.BinaryType):
        raise TypeError(f"column {column!r} holds {kind.simpleString()}, not stored sketches")


def _stored(dataframe: DataFrame, by: list[Any], column: str) -> DataFrame:
    _check_binary(dataframe, column)
    return _numbered(dataframe.where(functions.isnotnull(column)).select(*by, column))


def _label_fields(dataframe: DataFrame, by: Columns, column: str) -> list[types.StructField]:
    fields = dataframe.select(*_listed(by)).schema.fields
    for field in fields:
        if not isinstance(field.dataType, types.AtomicType):
            raise TypeError(f"cannot group by {field.name!r}, which is nested; name its fields")
        if field.name == column:
            raise EntrosketchError(f"{column!r} cannot name both a group and its sketch")
    return list(fields)


def _grouped_schema(labels: list[types.StructField]) -> types.StructType:
    kinds = [*(field.dataType for field in labels), types.BinaryType()]
    return types.StructType([types.StructField(f"c{i}", kind) for i, kind in enumerate(kinds)])


def _merge_parts(parts: DataFrame) -> Sketch | None:
    branches = parts.withColumn("branch", functions.spark_partition_id() % _BRANCHES)
    merged = branches.repartition("branch").drop("branch").mapInArrow(tasks.merge_parts, tasks.PART)
    return tasks.merged(merged.collect())


def _merge_grouped_parts(
    parts: DataFrame, labels: list[types.StructField], column: str
) -> DataFrame:
    names = parts.columns[:-1]
    parts = parts.repartition(*names)
    for name, field in zip(names, labels, strict=True):
        # Tasks compare bytes, so the spellings that a collation takes for equal must become one.
        if getattr(field.dataType, "collation", "UTF8_BINARY") != "UTF8_BINARY":
            parts = parts.withColumn(name, functions.first(name).over(Window.partitionBy(*names)))
    ordered = parts.sortWithinPartitions(*names)
    merged = ordered.mapInArrow(tasks.merge_sorted_groups, _grouped_schema(labels))
    return merged.toDF(*(field.name for field in labels), column)
