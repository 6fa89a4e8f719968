"""Delta and Iceberg tables give their live rows, and other lakes are refused."""

import datetime as dt
import json
import shutil
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyarrow import fs
from pyiceberg.types import DoubleType, StringType

from entrosketch.errors import InputError
from entrosketch.sources.lakes import delta, table_file
from entrosketch.sources.overwriting import check_outputs
from entrosketch.sources.stores import buckets
from tests.sources import lakes, servers
from tests.sources.reading import read_all

NOON = dt.datetime(2024, 3, 1, 12, tzinfo=dt.UTC)
PLACES = ["a b/c%20", "é=:+", None]
TABLE = pa.table(
    {
        "place": PLACES * 2,
        "n": pa.array(range(6), pa.int32()),
        "at": pa.array([NOON] * 6, pa.timestamp("us", "UTC")),
        "user": [{"id": n} for n in range(6)],
    }
)


def rows_of(table, *keys, **options):
    return sorted(read_all(table, *keys, **options).rows, key=str)


def expected(*numbers):
    return sorted(((PLACES[n % 3], n) for n in numbers), key=str)


@pytest.fixture
def without_extra(monkeypatch):
    for module in (delta, table_file):
        monkeypatch.setattr(module, "find_spec", lambda name: None)


@pytest.mark.parametrize(
    "mapping", [{}, {"delta.columnMapping.mode": "name"}, {"delta.columnMapping.mode": "id"}]
)
def test_delta_after_appends_deletes_and_a_checkpoint(tmp_path, mapping):
    write_deltalake(tmp_path, TABLE, partition_by=["place", "at"], configuration=mapping)
    assert rows_of(tmp_path, "place", "user.id") == expected(*range(6))
    assert read_all(tmp_path).columns == ["place", "n", "at", "user.id"]
    appended = {at.replace(tzinfo=dt.UTC) for at in read_all(tmp_path, "at").values}
    DeltaTable(tmp_path).delete("n = 0 or n = 4")
    DeltaTable(tmp_path).create_checkpoint()
    (tmp_path / "_delta_log" / f"{0:020}.json").unlink()
    assert rows_of(tmp_path, "place", weight="n") == expected(1, 2, 3, 5)
    assert appended == set(read_all(tmp_path, "at").values) == {NOON}
    result = read_all(tmp_path, "n", where="place=é=:+")
    assert (result.values, result.skipped) == ([1], {"files that --where left out": 2})


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_each_version_has_the_rows_and_columns_that_it_had(tmp_path, kind):
    root, tables = tmp_path / "t", [pa.table({"a": [1, 2]}), pa.table({"a": [3]})]
    wider = pa.table({"a": [4], "b": ["x"]})
    if kind == "delta":
        for table in tables:
            write_deltalake(root, table, mode="append")
        write_deltalake(root, wider, mode="overwrite", schema_mode="overwrite")
        versions = [[0, "0", -2], [1, "-1"], [2]]
    else:
        iceberg = lakes.iceberg_table(tmp_path, tables[0].schema)
        for table in tables:
            iceberg.append(table)
        first = iceberg.snapshots()[0].snapshot_id
        iceberg.manage_snapshots().create_tag(first, "audited").commit()
        with iceberg.update_schema() as schema:
            schema.add_column("b", StringType())
        iceberg.overwrite(wider)  # it deletes in one snapshot, and appends in the next
        versions = [[1, first, "audited", -3], [2, "-2"], [4, "main"]]
    contents = [[(1,), (2,)], [(1,), (2,), (3,)], [(4, "x")]]
    for names, rows in zip(versions, contents, strict=True):
        assert [rows_of(root, table_version=name) for name in names] == [rows] * len(names)
    for version in (9, -9, "yesterday"):
        with pytest.raises(InputError, match=f"no version {version}; .*(0 to 2|4, 3, 2, 1)"):
            read_all(root, table_version=version)


def test_a_version_is_refused_if_it_was_cleaned_away_or_there_is_no_table(tmp_path):
    for n in range(3):
        write_deltalake(tmp_path / "t", pa.table({"n": [n]}), mode="overwrite")
        if n == 1:
            DeltaTable(tmp_path / "t").create_checkpoint()
    (tmp_path / "t/_delta_log" / f"{0:020}.json").unlink()
    assert read_all(tmp_path / "t", table_version=-1).values == [1]
    with pytest.raises(InputError, match="holds versions 1 to 2"):
        read_all(tmp_path / "t", table_version=0)
    pq.write_table(TABLE, tmp_path / "plain.parquet")
    with pytest.raises(InputError, match=r"plain\.parquet: only a Delta or Iceberg table"):
        read_all(tmp_path, table_version=1)


@pytest.mark.parametrize("deletes", [False, True])
def test_binary_partition_values(tmp_path, deletes):
    values = [b"\0\xff", b"ab", rb"\u0041", "é".encode(), None]
    write_deltalake(tmp_path, pa.table({"b": values, "n": range(5)}), partition_by=["b"])
    if deletes:
        DeltaTable(tmp_path).delete("n = 4")
    assert dict(rows_of(tmp_path, "n", "b")) == dict(enumerate(values[: 5 - deletes]))


@pytest.mark.parametrize("has_region", [False, True])
def test_deltalake_is_told_the_region_of_the_bucket(tmp_path, monkeypatch, has_region):
    write_deltalake(tmp_path / "t", TABLE)
    DeltaTable(tmp_path / "t").create_checkpoint()
    with servers.running() as server:
        server.serve(tmp_path)
        for name in ("AWS_PROFILE", "AWS_DEFAULT_REGION"):
            monkeypatch.delenv(name, raising=False)
        for name, value in servers.confining_environment(server.address).items():
            monkeypatch.setenv(name, value)
        if not has_region:
            monkeypatch.delenv("AWS_REGION")
        # As if the look-up, which only Amazon answers, had found this region.
        system = fs.S3FileSystem(endpoint_override=server.address, region="eu-north-1")
        monkeypatch.setattr(buckets, "_s3", lambda *_: system)
        assert len(read_all(f"s3://{servers.BUCKET}/t").rows) == 6
    assert {login.split("/")[2] for login in server.logins} == {"eu-north-1"}


@pytest.mark.parametrize("name", ["a b%", "a%41", "a%2Fb\\c#?"])
def test_delta_deletion_vectors_in_a_folder_of_any_name(tmp_path, name):
    root = tmp_path / "t"
    table = pa.table({"place": ["x y%"] * 70_000, "n": [float("nan"), *range(1, 70_000)]})
    settings = {"delta.enableDeletionVectors": "true"}
    write_deltalake(root, table, partition_by=["place"], configuration=settings)
    (added,) = (action["add"] for action in lakes.actions_of(root, 0) if "add" in action)
    lakes.delete_by_vector(root, 1, added, [0, 2, 65_536])
    root = root.rename(tmp_path / name)
    alive = [n for n in range(70_000) if n not in (0, 2, 65_536)]
    assert [n for _, n in read_all(root, "place", weight="n").rows] == alive
    assert len(read_all(root, "place").rows) == len(alive)


def test_delta_with_new_and_renamed_columns_and_no_rows(tmp_path):
    write_deltalake(tmp_path / "new", pa.table({"a": [1]}))
    write_deltalake(
        tmp_path / "new", pa.table({"a": [2], "b": [3]}), mode="append", schema_mode="merge"
    )
    assert rows_of(tmp_path / "new") == [(1, None), (2, 3)]
    DeltaTable(tmp_path / "new").delete()
    assert read_all(tmp_path / "new")[1:3] == (["a", "b"], [])

    root = tmp_path / "renamed"
    table = pa.table({"old": [[{"x": 1}], None]})
    write_deltalake(root, table, configuration={"delta.columnMapping.mode": "name"})
    (metadata,) = (action for action in lakes.actions_of(root, 0) if "metaData" in action)
    lakes.commit(root, 1, [json.loads(json.dumps(metadata).replace("old", "new"))])
    assert read_all(root, "new").values == ['[{"x":1}]', None]


def test_a_delta_feature_that_nothing_here_knows_is_refused(tmp_path):
    write_deltalake(tmp_path, TABLE)
    features = {"readerFeatures": ["future"], "writerFeatures": ["future"]}
    lakes.commit(
        tmp_path, 1, [{"protocol": {"minReaderVersion": 3, "minWriterVersion": 7} | features}]
    )
    with pytest.raises(InputError, match="future"):
        read_all(tmp_path)


def test_without_the_extra_only_an_append_only_delta_table_is_read(tmp_path, without_extra):
    for _ in range(2):
        write_deltalake(tmp_path, TABLE, partition_by=["n"], mode="append")
    DeltaTable(tmp_path).create_checkpoint()
    pq.write_table(TABLE, tmp_path / "never-committed.parquet")
    assert rows_of(tmp_path, "place", "n") == expected(*range(6), *range(6))
    assert rows_of(tmp_path / "n=1", "place") == [(PLACES[1],)] * 2
    DeltaTable(tmp_path).delete("n = 0")
    with pytest.raises(InputError, match=r"dead files.*pip install deltalake"):
        read_all(tmp_path)


def test_the_inside_of_a_table_points_to_its_root(tmp_path):
    root = tmp_path / "t"
    for _ in range(2):
        write_deltalake(root, TABLE, partition_by=["n"], mode="overwrite")
    for inside in (root / "n=1", root / "*", root / "**/*.parquet"):
        with pytest.raises(InputError, match=f"Delta table {root}, and some may be dead"):
            read_all(inside)
    assert read_all(list(root.glob("n=1/*"))).warns(f"a file of the Delta table {root}")
    assert len(read_all(tmp_path).rows) == len(read_all(tmp_path / "t*").rows) == 6
    with pytest.raises(InputError, match="an input too"):
        check_outputs([str(root / "_delta_log" / f"{0:020}.json")], [str(tmp_path)])
    shutil.make_archive(tmp_path / "zipped", "zip", root)
    with pytest.raises(InputError, match="Delta table; unpack"):
        read_all(tmp_path / "zipped.zip")


@pytest.mark.parametrize(
    ("kind", "folders"),
    [
        ("Hudi", ".hoodie"),
        ("Paimon", "snapshot schema manifest"),
        ("Hive", "delta_0000001_0000001_0000"),
    ],
)
def test_other_lakes_are_refused_by_name(tmp_path, kind, folders):
    for folder in [*folders.split(), "2024/01"]:
        (tmp_path / folder).mkdir(parents=True)
    pq.write_table(TABLE, tmp_path / "2024/01/a.parquet")
    for path in (tmp_path, tmp_path / "2024/01"):
        with pytest.raises(InputError, match=f"{kind} table"):
            read_all(path)


@pytest.fixture
def iceberg(tmp_path):
    table = lakes.iceberg_table(tmp_path, TABLE.schema)
    with table.update_spec() as spec:
        spec.add_identity("place")
    table.append(TABLE)
    return table


def test_iceberg_after_a_delete_and_a_move(tmp_path, iceberg):
    before = iceberg.metadata_location
    iceberg.delete("n = 0")
    assert rows_of(before, "place", "n") == expected(*range(6))
    root = (tmp_path / "t").rename(tmp_path / "moved")
    assert rows_of(root, "place", weight="user.id") == expected(1, 2, 3, 4, 5)
    assert read_all(root, "n", where="place=").values == [2, 5]
    with pytest.raises(InputError, match=f"Iceberg table {root}, and some may be dead"):
        read_all(root / "data")
    latest = max(root.glob("metadata/*.json"))
    shutil.copy(latest, latest.with_name(f"{latest.name[:5]}-failed.metadata.json"))
    with pytest.raises(InputError, match="which version"):
        read_all(root)


@pytest.mark.parametrize("kind", ["positions", "vector", "equality"])
def test_iceberg_delete_files(tmp_path, iceberg, kind):
    (task,) = (task for task in iceberg.scan().plan_files() if task.file.partition[0] == PLACES[1])
    lakes.add_deletes(iceberg, task, [1], kind)
    if kind == "equality":
        with pytest.raises(InputError, match="has equality deletes"):
            read_all(tmp_path / "t")
    else:
        assert rows_of(tmp_path / "t", "place", "n") == expected(0, 1, 2, 3, 5)


def test_iceberg_columns_go_by_number_through_every_change(tmp_path):
    id = uuid.UUID(int=5)
    first = pa.table(
        {
            "a": ["old"],
            "b": ["dropped"],
            "f": pa.array([0.1], pa.float32()),
            "id": pa.array([id.bytes], pa.uuid()),
            "price": [Decimal("1.50")],
        }
    )
    table = lakes.iceberg_table(tmp_path, first.schema)
    table.append(first)
    pq.write_table(first.select(["price"]), tmp_path / "imported.parquet")
    table.add_files([str(tmp_path / "imported.parquet")])
    with table.update_schema() as schema:
        schema.delete_column("b").update_column("f", DoubleType())
    with table.update_schema() as schema:
        schema.rename_column("a", "b").rename_column("price", "cost")
    with table.update_schema() as schema:
        schema.add_column("a", StringType())
    assert rows_of(tmp_path / "t") == [
        ("old", 0.10000000149011612, id, Decimal("1.50"), None),
        (None, None, None, Decimal("1.50"), None),
    ]


def test_iceberg_needs_the_extra(tmp_path, iceberg, without_extra):
    with pytest.raises(InputError, match=r"Iceberg table may hold dead files.*pip install"):
        read_all(tmp_path / "t")
