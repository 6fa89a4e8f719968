"""Subclasses of containers, whole columns, and labels."""

import datetime as dt
import uuid
from ipaddress import ip_address

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from entrosketch import entropy
from entrosketch.keys.address_type import ADDRESS
from entrosketch.keys.hashing import hash_keys
from entrosketch.keys.key_column import KeyColumn
from entrosketch.keys.labels import labels_of


def subclass_of(kind):
    return type("Mine", (kind,), {"__module__": "a_users_module"})


@pytest.mark.parametrize(
    "keys",
    [
        subclass_of(pd.DataFrame)({"k": [1, 1, 2, 2]}, index=list("abcd")),
        subclass_of(pd.Series)([1, "1", 2.0, 2], index=list("abcd")),
        subclass_of(pl.DataFrame)({"k": pl.Series([1, 1, 2, 2], dtype=pl.Int128)}),
        subclass_of(pl.Series)([1, 1, 2, 2], dtype=pl.Int128),
        [subclass_of(uuid.UUID)(int=1), uuid.UUID(int=1), "b", "b"],
    ],
    ids=["pandas frame", "pandas series", "polars frame", "polars series", "uuid"],
)
def test_a_subclass_is_read_as_its_parent_is(keys):
    assert entropy(keys).value == 1


@pytest.mark.parametrize(
    ("keys", "labels"),
    [
        ([1.0, True, 2.5, None, ""], ["1", "true", "2.5", None, None]),
        ([("a", 1), ("a", 2)], ["('a', 1)", "('a', 2)"]),
        ([ip_address("::ffff:1.2.3.4"), b"\xff", 2**70], ["1.2.3.4", "\\xff", str(2**70)]),
        ([2**70, 1], [str(2**70), "1"]),
        ([dt.date(2024, 3, 2)], ["2024-03-02"]),
        ([], []),
    ],
)
def test_a_column_follows_the_sketches_rules(keys, labels):
    for container in (list, iter, lambda values: pd.Series(values, dtype=object)):
        column = KeyColumn(container(keys))
        assert column.hashes(7).tolist() == hash_keys(keys, 7).tolist()
        assert (len(column), labels_of(column.names())) == (len(keys), labels)


def test_booleans_are_named_alike_in_a_list_and_in_numpy():
    for container in (list, np.array):
        names = KeyColumn(container([True, False, True])).names()
        assert labels_of(names) == ["true", "false", "true"]


def test_a_column_of_addresses_keeps_its_type():
    addresses = pa.ExtensionArray.from_storage(ADDRESS, pa.array([bytes(16)], pa.binary(16)))
    assert labels_of(KeyColumn(pa.chunked_array([addresses] * 2)).names()) == ["::", "::"]


def test_a_label_is_the_keys_text_in_every_arrow_type():
    times = np.array([1], "M8[ns]")
    assert labels_of(pa.array(times)) == ["1970-01-01 00:00:00.000000001"]
    assert labels_of(pa.array([0.1, None], pa.float32()).dictionary_encode()) == ["0.1", None]
    assert labels_of(pa.array([b"a", b"\xff"]).view(pa.string())[1:]) == ["\\xff"]
