import os
import pty
import signal
import subprocess
import time

import pytest

from entrosketch import EntropySketch
from tests.support import COMMAND, run, run_json, run_process, shared


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("name,count\nann,1\nbob,1\ncy,2\n,5\n")
    return path


def test_the_main_job():
    words = shared("data/text/en_wordfreq_82765.txt")
    (result,) = run_json("estimate", words, "--key", 1, "--weight", 2)
    assert result["low"] < 11.271354 < result["high"]
    assert (result["events"], result["total"], result["exact"]) == (82834, 541808760578, False)
    (exact,) = run_json("estimate", words, "--key", 1, "--weight", 2, "--exact")
    assert (round(exact["entropy"], 6), exact["exact"]) == (11.271354, True)


def test_the_table_names_its_unit_and_counts_what_is_missing(table):
    assert run("estimate", table, "--key", "name", "--weight", "count").stdout.splitlines() == [
        "key   entropy (bits)  95% interval  effective values  events  total weight  missing  note",
        "name           1.500         exact              2.83       3             4        1"
        "  undersampled",
    ]


def test_a_pipe_with_another_base_and_size():
    lines = "".join(f"{n}\n" for n in range(20_000)).encode()
    (result,) = run_json("estimate", "--base", "e", "--error", 0.1, stdin=lines)
    assert (result["unit"], result["events"]) == ("nats", 20_000)
    assert 0 < result["entropy"] - result["low"] <= 0.1


def test_save_merge_and_minus(table, tmp_path):
    day, own, both = (tmp_path / name for name in ("day.esk", "own.esk", "both.esk"))
    run_json("estimate", table, "--key", "name", "--save", day)
    sketch = EntropySketch()
    sketch.add("dee")
    sketch.save(own)
    own.chmod(0o600)
    assert run_json("merge", day, own, "--save", both)[0]["entropy"] == 2
    assert both.stat().st_mode & 0o777 == 0o600
    assert run_json("merge", both, "--minus", day)[0]["total"] == 1

    before = own.read_bytes()
    wrong = run("merge", own, "--minus", day, "--save", own)
    assert (wrong.returncode, own.read_bytes()) == (1, before)
    assert "negative net weight" in wrong.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("estimate t.csv --key nme", "Its columns are: name, count"),
        ("estimate absent.csv", "absent.csv: "),
        ("estimate t.csv --key count --weight name", "t.csv, line 2"),
        ("estimate t.csv --cells 3", "cells must be from 16"),
        ("estimate t.csv --exact --save x", "--save cannot be used with --exact"),
        ("estimate t.csv --save t.csv", "an input too"),
        ("estimate . --save t.csv", "an input too"),
        ("estimate t.csv --save no/x", "no/x: its folder"),
        ("merge t.csv", "t.csv: not a saved sketch"),
        ("merge 0.esk 1.esk", "1.esk and 0.esk: cannot combine sketches that differ in seed"),
    ],
)
def test_mistakes_get_one_line(table, arguments, message, monkeypatch):
    monkeypatch.chdir(table.parent)
    for seed in (0, 1):
        EntropySketch(seed=seed).save(table.with_name(f"{seed}.esk"))
    done = run(*arguments.split())
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 1)
    assert message in done.stderr


def test_no_command_lists_the_commands():
    done = run_process()
    assert done.returncode == 2
    assert all(name in done.stderr for name in ("estimate", "merge", "watch", "spikes"))


def test_keys_cannot_steer_the_terminal(table):
    table.write_text("group,key\n" + "plain,1\n" * 200 + '"\x1b[2Jé\n",1\n')
    done = run_process(
        "estimate", table, "--by", "group", env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert r"\x1b[2J\xe9\n" in done.stdout


def test_a_closed_pipe_is_quiet(table):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "estimate", table], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_progress_on_a_terminal_then_a_quiet_interrupt():
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    with subprocess.Popen(
        [*COMMAND, "estimate"], stdin=subprocess.PIPE, stderr=terminal
    ) as process:
        shown = b""
        for _ in range(500):
            process.stdin.write(b"12345\n" * 100_000)
            time.sleep(0.01)
            try:
                shown += os.read(screen, 4096)
                break
            except BlockingIOError:
                continue
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    shown += os.read(screen, 65536)
    os.close(screen)
    os.close(terminal)
    assert b" rows" in shown
    assert shown.endswith(b"\r\x1b[K")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_command_never_loads_pandas_or_scipy(table, suffix):
    import pyarrow.csv
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.csv.read_csv(table), table.with_suffix(".parquet"))
    profiled = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = run_process(
        "estimate", table.with_suffix(f".{suffix}"), "--weight", "count", env=profiled
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert loaded & {"numpy", "pandas", "scipy"} == {"numpy"}
