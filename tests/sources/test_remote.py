"""URLs as inputs, against a server on loopback."""

import contextlib
import gzip
import json
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from hypothesis import given
from hypothesis import strategies as st

from entrosketch import EntropySketch, Profile, Summary
from entrosketch.cli.main import main
from entrosketch.errors import InputError, without_secrets
from entrosketch.sources.stores import ranged, web
from tests.sources import lakes, servers
from tests.sources.reading import read_all
from tests.sources.test_folders import fill, zipped
from tests.support import run_process

KEYS = [f"key{number}" for number in range(9000)]
TEXT = "k,n\n" + "".join(f"{key},1\n" for key in KEYS)


@pytest.fixture(scope="module")
def running():
    with servers.running() as server:
        yield server


@pytest.fixture
def server(running, tmp_path, monkeypatch):
    for name, value in servers.confining_environment(running.address).items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    monkeypatch.setattr(ranged, "_RANGE_SIZE", 30_000)
    running.serve(tmp_path)
    running.pauses = pauses = []
    clock = SimpleNamespace(sleep=pauses.append, monotonic=lambda: sum(pauses))
    monkeypatch.setattr(web, "time", clock)
    return running


@pytest.fixture(params=["http", "s3"])
def site(request, server):
    return server.address if request.param == "http" else f"{request.param}://{servers.BUCKET}"


def test_text_archives_and_empty_files(site, tmp_path):
    fill(tmp_path, {"a b.csv": TEXT, "packed": gzip.compress(TEXT.encode()), "empty": ""})
    zipped(tmp_path / "two.zip", {"a.csv": TEXT, "b.csv": TEXT})
    zipped(tmp_path / "unnamed", {"a.csv": TEXT})
    names = ["a b.csv", "empty", "packed", "two.zip", "unnamed"]
    assert read_all([f"{site}/{name}" for name in names], "k").values == KEYS * 5
    with pytest.raises(InputError, match=r"absent: (no such file|the server answered 404)"):
        read_all(f"{site}/absent")


def test_only_the_parquet_columns_needed_are_fetched(site, server, tmp_path):
    noise = np.random.default_rng(0).random((2, 100_000))
    table = pa.table({"before": noise[0], "k": np.arange(100_000) % 3, "after": noise[1]})
    pq.write_table(table, tmp_path / "t", row_group_size=50_000)
    assert read_all(f"{site}/t", "k").values == table["k"].to_pylist()
    assert server.sent < (tmp_path / "t").stat().st_size / 10


def test_a_broken_transfer_is_an_error(site, server, tmp_path):
    fill(tmp_path, {"a.csv": TEXT})
    server.breaks_at = TEXT.index("key8000")
    with pytest.raises(InputError, match=r"a\.csv: the transfer failed"):
        read_all(f"{site}/a.csv", "k", skip_bad=True)


def test_a_file_replaced_meanwhile_is_an_error(site, server, tmp_path):
    path = fill(tmp_path, {"a.csv": TEXT}) / "a.csv"
    server.after_get = lambda: os.utime(path, ns=(0, server.sent))
    with pytest.raises(InputError, match=r"replaced|transfer failed"):
        read_all(f"{site}/a.csv", "k")


def test_a_web_server_without_ranges_or_lengths(server, tmp_path):
    pq.write_table(pa.table({"k": KEYS}), tmp_path / "t")
    server.ranges = False
    assert read_all(f"{server.address}/t")[2:4] == ([(key,) for key in KEYS], [])
    server.breaks_at = 1000
    with pytest.raises(InputError, match="the transfer failed"):
        read_all(f"{server.address}/t")
    server.lengths = server.breaks_at = False
    assert read_all(f"{server.address}/t").warns("broken transfer could not be noticed")


def test_a_urls_secrets_are_sent_and_never_shown(server):
    server.refusal = 403
    with pytest.raises(InputError) as raised:
        read_all(server.address.replace("//", "//me:secret@") + "/a.csv?signature=secret")
    assert str(raised.value) == f"{server.address}/a.csv: the server answered 403 Forbidden"
    assert server.logins == ["Basic bWU6c2VjcmV0"]
    with pytest.raises(InputError, match="access was denied"):
        read_all(f"s3://{servers.BUCKET}/a.csv")


@given(
    scheme=st.sampled_from(["https://", "HTTP://", "https:/", "postgresql+psycopg://"]),
    login=st.sampled_from(["", "Z@", "Z@Z@"])
    | st.text("Z9@:/?# %&'", max_size=8)
    .filter(lambda text: "://" not in text)
    .map("me:Z{}Z@".format),
    place=st.sampled_from(["host", "host:8080/a b.csv", "[::1]:5/db", "host/a@b/d=1/x"]),
    query=st.sampled_from(["", "?sig=Z", "?a=1&password=Z%2F:Z", "?X-Amz-Signature=Z/Z@Z"]),
    sentence=st.sampled_from(["{}", "{}: no such file", "to '{}' (why?)", "{0} and {0}: differ"]),
)
def test_no_error_shows_a_login_or_a_query(scheme, login, place, query, sentence):
    message = str(InputError(sentence.format(scheme + login + place + query)))
    assert "Z" not in message
    if "@" not in place:
        assert message == sentence.format(scheme + place)


@pytest.mark.parametrize(
    "text",
    ["s3://b/t/*/?.csv", "udp://[::1]:9: in use by a@b", "http://h:80/a@b", "a?b=c", "C:/a@b"],
)
def test_what_is_no_secret_stays(text):
    assert without_secrets(text) == text


def test_a_refused_redirect_and_a_bad_url_show_no_secret(server):
    for scheme in ("gopher", "ftp"):
        server.script = [(302, {"Location": f"{scheme}://me:secret@127.0.0.1:1/a?sig=secret"})]
        with pytest.raises(InputError, match="answered 302") as raised:
            read_all(f"{server.address}/a.csv")
        assert "secret" not in str(raised.value)
    with pytest.raises(InputError, match="not a valid URL") as raised:
        read_all(server.address.replace("//", "//me:secret/secret@"))
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize("words", ["merge {url}", "merge a --no-such-flag={url}"])
def test_no_command_prints_a_urls_secrets(words, server, capsys):
    url = server.address.replace("//", "//me:secret@") + "/a?signature=secret"
    with contextlib.suppress(SystemExit):
        main(words.format(url=url).split())
    message = capsys.readouterr().err
    assert f"{server.address}/a" in message
    assert "secret" not in message


@pytest.mark.parametrize("load", [EntropySketch.load, Summary.load, Profile.load])
def test_loading_a_url_as_a_path_shows_no_secret(load, server):
    with pytest.raises(FileNotFoundError) as raised:
        load(server.address.replace("//", "//me:secret@") + "/a?signature=secret")
    assert str(raised.value).endswith(f"'{server.address}/a'")


def test_a_login_follows_a_redirect_to_the_same_server_only(server, tmp_path):
    fill(tmp_path, {"a.csv": "k,n\nx,1\n"})
    url = server.address.replace("//", "//me:secret@") + "/moved"
    with servers.running() as other:
        other.serve(tmp_path)
        server.script = [(302, {"Location": to}) for to in ("/b", f"{other.address}/a.csv")]
        assert read_all(url, "k").values == ["x"]
    assert (server.logins, other.logins) == (["Basic bWU6c2VjcmV0"] * 2, [None])


def test_an_outage_is_waited_out_and_retry_after_is_obeyed(server, tmp_path):
    fill(tmp_path, {"a.csv": TEXT})
    server.script = [(503, {})] * 5 + [(429, {"Retry-After": "120"})]

    def fail_once_midway():
        server.script, server.after_get = [(None, {})], lambda: None

    server.after_get = fail_once_midway
    assert read_all(f"{server.address}/a.csv", "k").values == KEYS
    assert server.pauses == [0.5, 1, 2, 4, 8, 120, 0.5]


def test_waiting_has_its_limits(server):
    server.script = [(429, {"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"})]
    with pytest.raises(InputError, match="429 Too Many Requests, and asked for a wait of"):
        read_all(f"{server.address}/a.csv")
    assert server.pauses == []
    server.refusal = 503
    with pytest.raises(InputError, match="answered 503"):
        read_all(f"{server.address}/a.csv")
    assert 60 < sum(server.pauses) <= web.RETRY_SECONDS


def test_folders_and_patterns_in_a_bucket(server, tmp_path):
    fill(tmp_path, {"t/d=a%20b/1.csv": "k,n\nx,1\n", "t/d=c/2.csv": "k,n\ny,1\n", "t/_SUCCESS": ""})
    for path in ("", "/t", "/t/", "/t/*/?.csv", "/**/*.csv"):
        url = f"s3://{servers.BUCKET}{path}"
        assert read_all(url, "k", "d").rows == [("x", "a b"), ("y", "c")]


def test_lake_tables_in_a_bucket(server, tmp_path):
    table = pa.table({"k": [1, 2, 3], "p": ["a b", "a b", "c"]})
    write_deltalake(tmp_path / "delta", table, partition_by=["p"])
    assert len(read_all(f"s3://{servers.BUCKET}/delta").rows) == 3
    DeltaTable(tmp_path / "delta").delete("k = 2")
    iceberg = lakes.iceberg_table(tmp_path, table.schema)
    iceberg.append(table)
    iceberg.delete("k = 2")
    for root, inside in (("delta", "p=c"), ("t", "data")):
        url = f"s3://{servers.BUCKET}/{root}"
        assert sorted(read_all(url).rows) == [(1, "a b"), (3, "c")]
        with pytest.raises(InputError, match=f"table {url}, and some may be dead"):
            read_all(f"{url}/{inside}")


@pytest.mark.slow
def test_google_cloud_storage(server, tmp_path):
    """In another process: Google's client holds the GIL while it waits for our server."""
    fill(tmp_path, {"t/d=1/a.csv": TEXT, "t/d=2/_SUCCESS": ""})
    pq.write_table(pa.table({"k": KEYS[:5]}), tmp_path / "t/d=2/b.parquet")
    url = f"gs://{servers.BUCKET}/t"
    lines = run_process("estimate", url, "--key", "k", "--by", "d", "--json").stdout.splitlines()
    assert [json.loads(line)["events"] for line in lines] == [9000, 5]
    server.breaks_at = 20_000
    impatient = (
        "import sys, entrosketch, entrosketch.sources.stores.buckets as buckets;"
        "buckets._RETRY_SECONDS = 1; entrosketch.summarize(sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", impatient, url], capture_output=True, check=False)
    assert re.search(rb"InputError: .*a\.csv: the transfer failed", done.stderr)
    server.refusal = 403
    assert "access was denied" in run_process("estimate", url).stderr
