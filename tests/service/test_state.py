"""Restarts, the seed, and saved windows."""

import errno
import json
import os
import shutil
import threading
from pathlib import Path

import pytest

from entrosketch.cli.main import main
from entrosketch.errors import InputError
from entrosketch.service import backlog, files
from entrosketch.service.secret_files import read_seed
from entrosketch.service.state import encoded, load_state
from tests.flows.build import USUAL, V9, Flow, flow_set, in_capture, usual, v5
from tests.service.running import (
    END,
    FLOOD,
    TARGET,
    InThread,
    bodies,
    live_traffic,
    process,
    send,
    traffic,
    wait_for,
    web_server,
)
from tests.service.test_listening import ENDLESS, QUICK, total
from tests.support import bits_of_weights

SEED = 12345678901234567890
GOLDEN = Path(__file__).with_name("golden")


def test_after_kill_9_an_open_episode_goes_on(tmp_path):
    state, rest = tmp_path / "state", tmp_path / "rest.pcap"
    with process("-", "--state", state) as child:
        child.stdin.write(traffic(0, FLOOD[3]))
        child.stdin.flush()
        while not (alarm := child.next_window()["alarm"]):
            pass
    rest.write_bytes(traffic(FLOOD[3]))
    windows = InThread(rest, state=state).run().windows
    assert (windows[0].alarm.id, windows[0].alarm.target) == (alarm["id"], TARGET)
    assert [episode for window in windows for episode in window.started] == []
    assert [e.to_dict()["start"] for window in windows for e in window.ended] == [alarm["start"]]
    assert state.stat().st_mode & 0o777 == 0o600


def test_after_kill_9_templates_are_known_though_no_window_had_closed(tmp_path):
    state = tmp_path / "state"
    with process("udp://127.0.0.1:0", "--state", state, "--window", ENDLESS) as child:
        send(child.next_note().split()[-1], V9.message(V9.template(256, USUAL)))
        wait_for(lambda: load_state(state)["exporters"])
    seed = load_state(state)["seed"]
    with InThread(state=state, window=ENDLESS) as running:
        send(running.urls[0], V9.message(flow_set(256, usual(Flow())), sequence=900))
    assert (total(running.windows), running.watch.skipped) == (3, {})
    assert running.windows[0].sketches["src_ip"].seed == seed


def test_a_stored_state_of_version_1_still_resumes(tmp_path):
    """It was saved during an alarm, with a template, a sampling rate and a long flow."""
    state = shutil.copy(GOLDEN / "state-1.json", tmp_path)
    data = V9.message(flow_set(256, usual(Flow())))
    (tmp_path / "next").write_bytes(in_capture([data], [1_700_000_240]))
    running = InThread(tmp_path / "next", flows=True, state=state)
    assert not running.watch.monitor.learning
    assert [(e.kind, e.target, e.status) for e in running.watch.monitor.episodes] == [
        ("flood", TARGET, "open")
    ]
    assert total(running.run().windows) == 3 * 10 + 5


def test_what_version_0_2_left_open_is_resolved_under_its_own_key(tmp_path):
    """It had told PagerDuty of one flood, and then on a full disk left a mark of another."""
    state = shutil.copy(GOLDEN / "state-0.2.0.json", tmp_path / "state")
    (tmp_path / ".state.mark.c3RhcnQgMiAxNzAwMDAwMjM1MDAwMDAwMDAwIGZsb29kIDE5OC4xOC4wLjc4").touch()
    flows = [Flow(f"192.0.2.{n}", f"198.51.100.{n % 10}", packets=1) for n in range(30)]
    calm = [v5(flows, sequence=30 * n) for n in range(20)]
    (tmp_path / "next").write_bytes(in_capture(calm, range(1_700_000_241, 1_700_000_441, 10)))
    with web_server() as (url, requests):
        InThread(
            tmp_path / "next", flows=True, state=state, webhooks=[(url, "pagerduty", "k")]
        ).run()
    last = {body["payload"].get("component"): body for body in bodies(requests)}
    assert last[TARGET]["dedup_key"] == "entrosketch-a6a79379256ce222e5309a79f1cc5543"
    assert [last[host]["event_action"] for host in (TARGET, "198.18.0.78")] == ["resolve"] * 2


@pytest.fixture(scope="module")
def saved_state(tmp_path_factory, flood_capture):
    path = tmp_path_factory.mktemp("saved") / "state"
    InThread(flood_capture, state=path, seed=SEED).run()
    return path


@pytest.fixture
def state(tmp_path, saved_state):
    return shutil.copy(saved_state, tmp_path / "state")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[: len(data) // 2], "checksum"),
        (lambda data: data.replace(b"12345", b"12346", 1), "checksum"),
        (lambda data: data.replace(b'"version": 1', b'"version": 2', 1), "version 2"),
        (lambda data: b'{"my": "notes"}', "not a state file"),
    ],
)
def test_a_damaged_state_is_refused_and_kept(damage, cause, state, flood_capture):
    state.write_bytes(damaged := damage(state.read_bytes()))
    with pytest.raises(InputError, match=f"{state}: .*{cause}.*move it away"):
        InThread(flood_capture, state=state)
    assert state.read_bytes() == damaged


def test_a_state_that_lacks_a_part_is_refused(state, flood_capture):
    state.write_bytes(encoded({"seed": 1, "weight": None}))
    with pytest.raises(InputError, match="damaged"):
        InThread(flood_capture, state=state)


@pytest.mark.parametrize(
    "change", [{"seed": 5}, {"window": "5s"}, {"keys": "src_ip"}, {"weight": "bytes"}]
)
def test_other_settings_are_refused_without_showing_the_seed(change, state, flood_capture):
    before = state.read_bytes()
    with pytest.raises(InputError, match="cannot resume") as refusal:
        InThread(flood_capture, state=state, **change)
    assert str(SEED) not in str(refusal.value)
    assert state.read_bytes() == before


def test_a_full_disk_destroys_nothing_and_stops_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    state, report = tmp_path / "state", tmp_path / "report.html"
    outputs = {"state": state, "report": report, "save_windows": tmp_path / "windows"}
    running = InThread(metrics=0, **outputs, **QUICK)
    before = state.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with running:
            send(running.urls[0], V9.message(V9.template(256, USUAL), flow_set(256, usual(Flow()))))
            names = [f"output_failures_total {name}" for name in ("state", "report", "windows")]
            wait_for(lambda: running.windows and all(map(running.metrics().get, names)))
            assert state.read_bytes() == before
            patch.undo()
    assert any(f"cannot write {state}: No space left" in note for note in running.notes)
    assert load_state(state)["exporters"]
    assert not list(tmp_path.rglob("*.tmp"))


def fill_the_disk(patch):
    """As on a real one, an empty file can still be made."""

    def refuse(path, *_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), path)

    patch.setattr(files, "replace_file", refuse)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("saved_until", "restarts"),
    [
        (FLOOD[0] - 1, [(FLOOD[3], END)]),  # in the flood
        (FLOOD[0] - 1, [(FLOOD[2], FLOOD[4]), (FLOOD[4], END)]),  # twice
        (FLOOD[0] - 1, [(FLOOD.stop, END - 8), (5, 17)]),  # after it, which it never saw end
        (FLOOD[2], [(END - 1, END)]),  # after its end was told, though the state has it open
    ],
)
def test_restarts_on_a_full_disk_tell_a_start_and_an_end_once(
    saved_until, restarts, tmp_path, monkeypatch
):
    def run(start, stop):
        (tmp_path / "part").write_bytes(traffic(start, stop))
        InThread(tmp_path / "part", state=tmp_path / "state", webhooks=[url]).run()

    with web_server() as (url, requests):
        run(0, saved_until)
        with monkeypatch.context() as patch:
            fill_the_disk(patch)
            for start, stop in [(saved_until, restarts[0][0]), *restarts[:-1]]:
                if start == FLOOD.stop:  # the disk has room again, and what the marks said is kept
                    patch.undo()
                    run(start, stop)
                    continue
                with pytest.raises(OSError, match="No space"):
                    run(start, stop)
        run(*restarts[-1])
    start, end = bodies(requests)
    assert (start["event"], end["event"], start["target"]) == ("start", "end", TARGET)
    assert [end[n] for n in ("id", "start", "target")] == [start["id"], start["start"], TARGET]
    assert sorted(os.listdir(tmp_path)) == ["part", "state"]


def test_a_disk_that_hangs_holds_up_no_alert(tmp_path, monkeypatch):
    freed, write = threading.Event(), files.replace_file
    monkeypatch.setattr(backlog, "STALL_SECONDS", 0.05)
    outputs = {"state": tmp_path / "state", "save_windows": tmp_path / "windows"}
    with web_server() as (url, requests), live_traffic(tmp_path, webhooks=[url], **outputs) as live:
        monkeypatch.setattr(files, "replace_file", lambda *a, **k: (freed.wait(), write(*a, **k)))
        try:
            live.feed(0, END)
            wait_for(lambda: len(requests) == 2)
        finally:
            freed.set()
    assert len(os.listdir(tmp_path / "windows")) == END


def test_a_chosen_window_is_kept_with_the_state(tmp_path, flood_capture):
    options = {"state": tmp_path / "state", "window": "auto"}
    with InThread(**options):
        pass
    assert load_state(tmp_path / "state")["monitor"] is None
    (tmp_path / "state").unlink()
    InThread(flood_capture, state=tmp_path / "state", window="20s").run()
    resumed = InThread(flood_capture, **options).run()
    assert {window.end - window.start for window in resumed.windows} == {20 * 10**9}


def test_each_live_run_draws_its_own_seed():
    seeds = set()
    for _ in range(2):
        with InThread(window=ENDLESS) as running:
            send(running.urls[0], v5([Flow()]))
        seeds.add(running.windows[0].sketches["src_ip"].seed)
    assert len(seeds) == 2


def test_collectors_that_share_a_seed_merge_and_show_it_nowhere(tmp_path, capfd):
    (tmp_path / "seed").write_text(f"{SEED}\n")
    for name, sources in [("east", [1, 2]), ("west", [2, 3, 3])]:
        export = v5([Flow(f"192.0.2.{n}") for n in sources])
        (tmp_path / f"{name}.pcap").write_bytes(in_capture([export], [1_700_000_001]))
        flags = {"seed-file": "seed", "save-windows": name, "report": f"{name}.html"}
        words = [f"--{flag}={tmp_path / value}" for flag, value in flags.items()]
        assert main(["watch", str(tmp_path / f"{name}.pcap"), "--flows", *words]) == 0
    shown = "".join(capfd.readouterr()) + (tmp_path / "east.html").read_text()
    assert str(SEED) not in shown

    saved = sorted(tmp_path.glob("*/20231114T221320Z.esk"))
    assert [path.stat().st_mode & 0o777 for path in saved] == [0o600] * 2
    assert main(["merge", *map(str, saved), "--json"]) == 0
    result = json.loads(capfd.readouterr().out.splitlines()[0])
    assert (result["key"], result["events"], result["total"]) == ("src_ip", 5, 15)
    assert result["entropy"] == pytest.approx(bits_of_weights([1, 2, 2]))


def test_a_window_saved_twice_overwrites_nothing(tmp_path):
    (tmp_path / "input").write_bytes(in_capture([v5([Flow()])]))
    for _ in range(2):
        InThread(tmp_path / "input", save_windows=tmp_path / "out").run()
    assert sorted(os.listdir(tmp_path / "out")) == [
        "19700101T000000Z-2.esk",
        "19700101T000000Z.esk",
    ]


@pytest.mark.parametrize("text", ["hunter2", "-1", str(2**64), "1 2"])
def test_a_bad_seed_file_is_not_quoted(text, tmp_path):
    (tmp_path / "seed").write_text(text)
    with pytest.raises(
        InputError, match=r"seed: a seed file holds one whole number, from 0 to 2\^64 - 1$"
    ):
        read_seed(tmp_path / "seed")
