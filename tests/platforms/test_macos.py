"""The Python, with Linux's own calls taken away and others behaving as macOS documents them.

This is a simulation. `make lint` also has mypy look for any call that macOS lacks.
"""

import errno
import fcntl
import io
import json
import os
import resource
import select
import socket
import subprocess
import sys
import threading
import types
import zipfile
from contextlib import closing

import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pyarrow.parquet
import pytest

from entrosketch import InputError, summarize
from entrosketch.sources.byte_stream import FileStream
from entrosketch.sources.overwriting import check_outputs
from tests.flows.build import Flow, v5
from tests.service.running import InThread, send

MOST_SOCKET_BUFFER = 8 << 20  # kern.ipc.maxsockbuf
MOST_OPEN_FILES = 24  # it allows 256, but a smaller limit shows the same sooner
KEYS = [f"user{n % 8}" for n in range(80)]
TABLE, LINES = pa.table({"key": KEYS}), ["key", *KEYS]


class SysOfMacOS(types.ModuleType):
    @property
    def platform(self):
        """Other packages would look for modules that only a Mac has."""
        caller = sys._getframe(1).f_globals["__name__"]
        return "darwin" if caller.startswith("entrosketch") else vars(self)["platform"]


class SocketOfMacOS(socket.socket):
    def setsockopt(self, level, option, value):
        if level == socket.SOL_SOCKET:
            assert option in (socket.SO_RCVBUF, socket.SO_REUSEADDR), "an option of Linux's own"
            if option == socket.SO_RCVBUF and value >= MOST_SOCKET_BUFFER:
                raise OSError(errno.ENOBUFS, os.strerror(errno.ENOBUFS))
            if option == socket.SO_RCVBUF:
                self.granted.append(value)
        super().setsockopt(level, option, value)

    def getsockopt(self, *_):
        raise AssertionError("only Linux counts a socket's drops")


@pytest.fixture(autouse=True)
def macos(monkeypatch):
    def open_file(path, reopen=pa.OSFile):
        """Opening /dev/fd/N duplicates the descriptor, so both have one position: see fd(4)."""
        file = reopen(path)
        if path.startswith("/dev/fd/"):
            os.dup2(int(path.removeprefix("/dev/fd/")), file.fileno())
        return file

    monkeypatch.setattr(sys, "__class__", SysOfMacOS)
    monkeypatch.setattr(pa, "OSFile", open_file)
    monkeypatch.setattr(socket, "socket", SocketOfMacOS)
    monkeypatch.setattr(SocketOfMacOS, "granted", [], raising=False)
    monkeypatch.setattr(select, "PIPE_BUF", 512)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.delattr(fcntl, "F_SETPIPE_SZ", raising=False)


def write_workbook(path):
    book = openpyxl.Workbook()
    for cell in LINES:
        book.active.append([cell])
    book.save(path)


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("keys.csv", "\n".join(LINES))


WRITERS = {
    "arrow": lambda path: pyarrow.feather.write_feather(TABLE, path),
    "csv": lambda path: path.write_text("\n".join(LINES)),
    "orc": lambda path: pyarrow.orc.write_table(TABLE, path),
    "parquet": lambda path: pyarrow.parquet.write_table(TABLE, path),
    "xlsx": write_workbook,
    "zip": write_zip,
}


def entropy_in(path):
    (answer,) = summarize(path, "key").answers()
    return answer.entropy.value


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_and_a_pipe_are_read(kind, tmp_path):
    file, pipe = tmp_path / f"keys.{kind}", tmp_path / "pipe"
    WRITERS[kind](file)
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[file.read_bytes()], daemon=True).start()
    assert [entropy_in(file), entropy_in(pipe)] == pytest.approx([3, 3])


def test_a_file_that_was_looked_at_is_handed_on_from_its_start(tmp_path):
    """nfdump reads from wherever the descriptor stands."""
    (tmp_path / "file").write_bytes(b"head and tail")
    with closing(FileStream(str(tmp_path / "file"))) as stream:
        stream.peek(4)
        with stream.random_access() as file:
            assert os.read(file.fileno(), 99) == b"head and tail"


@pytest.mark.parametrize("kind", ["csv", "parquet", "zip"])
def test_a_folder_may_hold_more_files_than_can_be_open(kind, tmp_path):
    for number in range(2 * MOST_OPEN_FILES):
        WRITERS[kind](tmp_path / f"{number}.{kind}")
    (tmp_path / ".DS_Store").write_bytes(b"\0\0\0\1Bud1")
    (tmp_path / f"._0.{kind}").write_bytes(b"\0\5\x16\7")
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    already_open = len(os.listdir("/dev/fd"))
    resource.setrlimit(resource.RLIMIT_NOFILE, (already_open + MOST_OPEN_FILES, hard))
    try:
        assert entropy_in(tmp_path) == pytest.approx(3)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_a_workbook_is_read_where_memory_cannot_be_limited(tmp_path):
    refusing = """
import resource, runpy
def setrlimit(kind, limits):
    if kind == resource.RLIMIT_AS:
        raise ValueError("current limit exceeds maximum limit")
resource.setrlimit = setrlimit
runpy.run_module("entrosketch.sources.workbooks.to_csv", run_name="__main__")
"""
    write_workbook(book := io.BytesIO())
    command = [sys.executable, "-c", refusing, json.dumps([1 << 32, None])]
    lines = subprocess.check_output(command, input=book.getvalue()).decode().splitlines()
    assert lines[1:] == LINES


def test_outputs_whose_names_differ_only_in_case_are_one_file(tmp_path):
    with pytest.raises(InputError, match="two outputs"):
        check_outputs([str(tmp_path / "Out"), str(tmp_path / "out")])


def test_the_service_listens_with_the_largest_buffer_that_it_is_given(tmp_path):
    with InThread(state=tmp_path / "state", metrics=0, window="100events") as running:
        send(running.urls[0], v5([Flow(packets=1)] * 3))
    assert sum(window.events for window in running.windows) == 3
    assert SocketOfMacOS.granted == [MOST_SOCKET_BUFFER // 2]
