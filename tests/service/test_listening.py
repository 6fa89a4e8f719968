"""Live input: UDP and pipes."""

import os
import signal
import socket
import subprocess
import threading

import pytest

from entrosketch.errors import InputError
from entrosketch.monitor.loop import first_times
from entrosketch.monitor.windows import fitting
from entrosketch.service import listener
from entrosketch.service.endpoints import Endpoint
from entrosketch.sources.network.flows.drops import Drop
from tests.captures.build import capture, pcap, rows_of
from tests.captures.test_files import FRAME
from tests.flows.build import Flow, v5
from tests.flows.test_datagrams import GOOD
from tests.flows.test_inputs import NEW, lines
from tests.service.running import PATIENCE, InThread, process, send, wait_for
from tests.support import bits_of_keys, program, run, shared

QUICK = {"window": "100ms", "lateness": "50ms"}
# One window that no test's run straddles.
ENDLESS = "1000000events"


def total(windows):
    return sum(window.total for window in windows)


def test_every_protocol_on_one_port_over_both_families():
    with InThread("udp://127.0.0.1:0", "udp://[::1]:0", **QUICK) as running:
        for url in running.urls:
            send(url, b"", b"junk" * 9, GOOD[0][:50], *GOOD)
        # No more traffic comes, so only the clock can close the window.
        wait_for(lambda: total(running.windows) == 2 * 4 * 3)
    assert running.watch.skipped == {Drop.MALFORMED: 4, Drop.UNKNOWN_VERSION: 2}
    assert any(note.startswith("skipped malformed datagrams") for note in running.notes)


def test_exporters_are_told_by_their_address():
    sources = "udp://127.0.0.1:0", "udp://[::1]:0"
    with InThread(*sources, exporters=["127.0.0.1"], window=ENDLESS) as running:
        send(running.urls[0], GOOD[0])
        send(running.urls[1], GOOD[0], GOOD[0])
    assert (total(running.windows), running.watch.skipped) == (3, {Drop.UNLISTED: 2})


def test_a_long_flow_is_paid_out_by_the_clock():
    with InThread(**QUICK) as running:
        send(running.urls[0], v5([Flow(packets=400, duration=400)]))
        wait_for(lambda: total(running.windows) == 400)
    assert [window.total for window in running.windows if window.total] == [100] * 4


def test_a_window_is_chosen_from_the_first_records_and_none_is_lost(monkeypatch):
    monkeypatch.setattr(first_times, "_LEAST_LISTENING_SECONDS", 0)
    monkeypatch.setattr(first_times, "ENOUGH_TIMES", 31)
    monkeypatch.setattr(fitting, "_ENOUGH_EVENTS", 1)  # or a pause between the sends would decide
    with InThread(window="auto", lateness="0s") as running:
        send(running.urls[0], v5([Flow(packets=1)] * 30))
        wait_for(lambda: running.watch.flows.figures().datagrams)
        assert running.watch.choosing
        send(running.urls[0], v5([Flow(packets=2000, duration=2000)], sequence=30))
        wait_for(lambda: total(running.windows) > 30)
    assert "chose --window 1s" in running.notes
    # The long flow was held whole, and then paid out a second at a time.
    assert max(window.total for window in running.windows) <= 1030
    assert "late events" not in running.watch.skipped


def test_under_overload_every_datagram_is_counted_or_reported(monkeypatch):
    monkeypatch.setattr(listener, "MAX_QUEUED_BYTES", 20_000)
    monkeypatch.setattr(listener, "SOCKET_BUFFER_BYTES", 50_000)
    stuck, go_on = threading.Event(), threading.Event()
    running = InThread(window="1events", show=lambda _: (stuck.set(), go_on.wait(PATIENCE)))
    send(running.urls[0], GOOD[0], *[b"x" * 100] * 999)  # before anything reads the socket
    with running:
        assert stuck.wait(PATIENCE)
        for _ in range(10):
            send(running.urls[0], *[b"x" * 1000] * 10)
        wait_for(lambda: Drop.QUEUE_FULL in running.watch.skipped)
        go_on.set()
    skipped = running.watch.skipped
    assert skipped[Drop.SOCKET_FULL] > 0
    taken = running.watch.flows.figures().datagrams
    assert taken + skipped[Drop.SOCKET_FULL] + skipped[Drop.QUEUE_FULL] == 1100


@pytest.mark.parametrize(
    ("data", "weight"),
    [(pcap([FRAME] * 3, times=[(5, 0)] * 3), 3), (lines(NEW | {"time_flow_start_ns": 0}), 200)],
    ids=["capture", "goflow"],
)
def test_windows_close_on_a_silent_pipe(data, weight, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDWR), "wb", 0) as pipe:
        pipe.write(data)
        with InThread(tmp_path / "pipe", **QUICK) as running:
            assert wait_for(lambda: running.windows)[0].total == weight


def test_sigterm_flushes_a_socket():
    with process("udp://127.0.0.1:0", "--window", ENDLESS) as child:
        send(child.next_note().split()[-1], *GOOD)
        child.send_signal(signal.SIGTERM)
        assert (child.next_window()["total"], child.wait(PATIENCE)) == (12, 0)


def test_an_interrupt_flushes_a_pipe_that_stays_open():
    with process("-", "--window", "2events") as child:
        child.stdin.write(pcap([FRAME] * 3))
        child.stdin.flush()
        assert child.next_window()["events"] == 2
        child.send_signal(signal.SIGINT)
        assert (child.next_window()["events"], child.wait(PATIENCE)) == (1, 130)


@pytest.mark.parametrize("version", [5, 9, 10])
def test_softflowd_replaying_a_capture(version, tmp_path):
    path = shared("data/pcap/tls2.pcap")
    packets = rows_of(capture(path.read_bytes()), "src_ip", "dst_ip", "dst_port")
    if version == 5:  # it has no room for IPv6
        packets = [packet for packet in packets if ":" not in packet[0]]
    exporter = [program("softflowd"), "-d", "-r", path, "-v", str(version), "-c", "none"]
    with InThread(window=ENDLESS) as running:
        exporter += ["-p", tmp_path / "pid", "-n", running.urls[0].removeprefix("udp://")]
        subprocess.run(exporter, check=True, capture_output=True, timeout=PATIENCE)
    (window,) = running.windows
    assert (window.total, running.watch.skipped) == (len(packets), {})
    found = [estimate.value for estimate in window.entropy.values()]
    assert found == pytest.approx([bits_of_keys(keys) for keys in zip(*packets, strict=True)])


@pytest.mark.parametrize(
    ("text", "endpoint"),
    [("9", "127.0.0.1:9"), (":9", "127.0.0.1:9"), ("[::1]:9/", "[::1]:9"), ("host:9", "host:9")],
)
def test_an_address_without_a_host_is_loopback(text, endpoint):
    assert str(Endpoint.parse(text)) == endpoint


@pytest.mark.parametrize("url", ["udp://", "udp://127.0.0.1", "udp://::1:9", "udp://:70000"])
def test_a_bad_address_is_explained(url):
    with pytest.raises(InputError, match="is not HOST:PORT"):
        InThread(url)


def test_a_port_in_use_is_explained():
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        done = run("watch", f"udp://127.0.0.1:{taken.getsockname()[1]}")
    assert done.returncode == 1
    assert "cannot listen: Address already in use" in done.stderr
