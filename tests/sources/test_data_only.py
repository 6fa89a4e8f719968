"""A pandas index and a sheet's empty margin are columns only for those who count every column."""

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from tests.sources.reading import read_all

FRAME = pd.DataFrame({"a": ["x", "y", "z"], "b": ["p", "q", "r"]}, index=[7, 2, 4])
ROWS = [("x", "p"), ("y", "q"), ("z", "r")]


def as_arrow(frame, path):
    table = pa.table(frame)
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write(table)


def read_back(frame, path):
    frame.to_csv(path)
    return pd.read_csv(path)


WRITERS = {
    "parquet": pd.DataFrame.to_parquet,
    "named": lambda frame, path: frame.rename_axis("row").to_parquet(path),
    "two levels": lambda frame, path: frame.set_index(frame.a, append=True).to_parquet(path),
    "arrow": as_arrow,
    "table": lambda frame, path: pa.table(frame),
    "delta": lambda frame, path: write_deltalake(path, pa.table(frame)),
    "csv": pd.DataFrame.to_csv,
    "read back": read_back,
    "saved twice": lambda frame, path: read_back(frame, path).to_csv(path),
    "sheet": lambda frame, path: frame.to_excel(path, startrow=2, startcol=3),
}


@pytest.mark.parametrize("name", WRITERS)
def test_an_index_is_no_data(tmp_path, name):
    path = tmp_path / ("t.xlsx" if name == "sheet" else "t")
    table = WRITERS[name](FRAME, path)
    table = path if table is None else table
    assert read_all(table, data_only=True).rows == ROWS
    assert len(read_all(table).rows[0]) > 2


def test_the_margin_of_a_sheet_without_a_header_is_no_data(tmp_path):
    book = openpyxl.Workbook()
    for n in range(5):
        book.active.append([None, None, n, n + 10])
    book.save(tmp_path / "t.xlsx")
    assert read_all(tmp_path / "t.xlsx", data_only=True).rows[1] == ("1", "11")
    assert read_all(tmp_path / "t.xlsx", 3, data_only=True).values[1] == "1"
