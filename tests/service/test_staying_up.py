"""Readers that stall or go away, and logs on a full disk."""

import contextlib
import fcntl
import json
import os
import queue
import signal
import subprocess
import threading
import time

import pytest

from entrosketch.service import journal, listener, outlet
from entrosketch.service import running as service_loop
from entrosketch.service.state import load_state
from tests.flows.build import Flow, v5
from tests.service.running import (
    END,
    FLOOD,
    PATIENCE,
    InThread,
    bodies,
    live_traffic,
    send,
    traffic,
    wait_for,
    web_server,
)
from tests.support import COMMAND


@pytest.fixture(autouse=True)
def small_and_quick(monkeypatch):
    monkeypatch.setattr(outlet, "MAX_WAITING_BYTES", 3000)
    monkeypatch.setattr(service_loop, "STALL_SECONDS", 0.05)
    monkeypatch.setattr(service_loop, "LAST_TEXT_SECONDS", 0.05)


@contextlib.contextmanager
def small_pipe():
    reading, writing = os.pipe()
    fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 4096)
    with open(writing, "w") as writer, open(reading, "rb", 0) as reader:
        yield reader, writer


def test_a_stalled_reader_loses_whole_windows_and_each_is_counted():
    with small_pipe() as (reader, writer):
        with InThread(out=writer, window="1events", metrics=0) as running:
            send(running.urls[0], v5([Flow()] * 30), v5([Flow()] * 30, sequence=30))
            wait_for(lambda: len(running.windows) == 60)
            assert running.metrics()["output_failures_total stdout"] > 0
        written = [json.loads(line) for line in reader.read(4096).splitlines()]
    assert "warning: windows are dropped from standard output: its reader" in "".join(running.notes)
    assert running.notes[-1].endswith(f"dropped from standard output: {60 - len(written)}")


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["stalled", "gone", "full"])
def test_alerts_go_on_whatever_becomes_of_the_output_and_the_log(fault, tmp_path):
    with small_pipe() as (reader, writer), open("/dev/full", "w") as full, web_server() as server:
        stream, (url, requests) = full if fault == "full" else writer, server
        if fault == "gone":
            reader.close()
        with live_traffic(tmp_path, out=stream, log=stream, webhooks=[url]) as running:
            running.feed(0, END)
            wait_for(lambda: len(requests) == 2)
    assert [alert["event"] for alert in bodies(requests)] == ["start", "end"]


def test_a_command_that_prints_is_not_held_up_by_a_stalled_log(tmp_path):
    paged = tmp_path / "paged"
    command = f"sh -c 'seq 30000; cat >> {paged}'"  # more than any pipe holds
    with small_pipe() as (reader, writer):
        with live_traffic(tmp_path, log=writer, on_alarm=command) as running:
            running.feed(0, END)
            wait_for(lambda: paged.exists() and paged.read_text().count("\n") == 2)
        assert reader.read(4) == b"1\n2\n"


def test_lag_is_told_and_a_stop_counts_what_it_leaves_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "LAG_SECONDS", 0.2)
    monkeypatch.setattr(listener, "LAST_DECODING_SECONDS", 0)
    shown, go_on = queue.SimpleQueue(), threading.Semaphore(0)
    held = {"window": "1events", "show": lambda w: (shown.put(w), go_on.acquire(timeout=PATIENCE))}
    with InThread(state=tmp_path / "state", metrics=0, **held) as running:
        send(running.urls[0], v5([Flow()]))
        shown.get(timeout=PATIENCE)
        wait_for(lambda: running.metrics()["lag_seconds"] > 0.2)
        send(running.urls[0], v5([Flow()], sequence=1))
        go_on.release()
        shown.get(timeout=PATIENCE)
        assert any("s behind the input" in note for note in running.notes)
        send(running.urls[0], *(v5([Flow()], sequence=number) for number in range(2, 12)))
        running.service.stop()
        go_on.release()
    unread = running.watch.skipped[listener.UNREAD]
    assert (running.watch.flows.figures().datagrams, unread) == (2, 10)
    assert load_state(tmp_path / "state")["monitor"]


def test_a_stop_cuts_short_a_batch_of_slow_windows(monkeypatch):
    monkeypatch.setattr(service_loop, "LAST_WINDOW_SECONDS", 0)
    judged = []
    with InThread(window="1events", show=lambda w: (judged.append(w), time.sleep(0.2))) as running:
        send(running.urls[0], v5([Flow()] * 30))
        wait_for(lambda: judged)
        send(running.urls[0], v5([Flow()], sequence=30))
    assert len(judged) < 30
    assert running.watch.skipped == {listener.UNREAD: 1}
    assert "warning: no time was left to judge the last windows" in running.notes


def test_a_file_waits_for_a_slow_reader_and_loses_nothing(flood_capture):
    with small_pipe() as (reader, writer):
        running, data = InThread(flood_capture, out=writer, metrics=0), b""
        thread = threading.Thread(target=running.run)
        thread.start()
        wait_for(lambda: len(running.windows) > 5)
        time.sleep(0.2)
        while data.count(b"\n") < END:
            data += reader.read(4096)
        thread.join(PATIENCE)
    assert "dropped" not in "".join(running.notes)


def test_with_no_other_output_a_lost_reader_or_a_full_disk_ends_the_run(flood_capture):
    with small_pipe() as (reader, writer), open("/dev/full", "w") as full:
        reader.close()
        with pytest.raises(BrokenPipeError):
            InThread(flood_capture, out=writer).run()
        with pytest.raises(OSError, match=r"No space left.*standard output"):
            InThread(flood_capture, out=full).run()


def test_sigterm_ends_a_process_whose_output_and_log_have_both_stalled(tmp_path):
    command = [*COMMAND, "watch", "-", "--json", "--window", "5s"]
    command += ["--state", tmp_path / "state"]
    with small_pipe() as (_, writer):
        streams = {"stdin": subprocess.PIPE, "stdout": writer, "stderr": writer}
        with subprocess.Popen(command, **streams) as child:
            try:
                child.stdin.write(traffic(0, FLOOD[4]))
                child.stdin.flush()
                wait_for(
                    lambda: (state := load_state(tmp_path / "state")) and state["announced"]["open"]
                )
                child.send_signal(signal.SIGTERM)
                assert child.wait(PATIENCE) == 0
            finally:
                child.kill()
