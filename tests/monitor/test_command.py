import csv
import datetime as dt
import gc
import gzip
import io
import json
import os
import subprocess
import threading
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from entrosketch.cli.main import main
from entrosketch.demo import flood as demo
from entrosketch.demo.generator import PCAP_HEADER, Site, addresses, in_time, pcap_records
from entrosketch.errors import InputError
from entrosketch.monitor import Watch
from entrosketch.sources.base import Source
from entrosketch.sources.network.captures import capture_file
from experiments.attacks import Attacker, text_of
from tests.monitor.support import FEATURES, traffic, write_capture
from tests.support import COMMAND, bits_of_keys, shared


@pytest.fixture(scope="module")
def flooded():
    site = Site(0, rate=400, servers=20, bursts=0, downloads=0)
    batches = traffic(site, 27, lambda n: site.flood(n, site.hosts[9]), range(11, 14))
    return np.concatenate(list(batches)), text_of(site.hosts[9])


@pytest.fixture
def watch(capsys):
    def run(*arguments, status=0):
        assert main(["watch", *map(str, arguments)]) == status
        return capsys.readouterr()

    return run


def lines(output):
    return [json.loads(line) for line in output.out.splitlines()]


def write_table(path, rows, header, time):
    with path.open("w") as table:
        print(header, file=table)
        for row in rows:
            fields = time(int(row["time"])), text_of(row["src_ip"]), text_of(row["dst_ip"])
            print(*fields, row["dst_port"], sep=",", file=table)
    return path


def test_the_three_outputs(flooded, tmp_path, watch):
    rows, victim = flooded
    path = write_capture(tmp_path / "flood.pcap", [rows])
    windows = lines(watch(path, "--json"))
    first = rows[: windows[0]["events"]]
    assert (windows[0]["start"], windows[0]["end"]) == (1_767_268_800, 1_767_268_810)
    assert (windows[0]["time"], windows[0]["unit"]) == ("2026-01-01T12:00:00Z", "bits")
    exact = {name: bits_of_keys(first[name].tolist()) for name in FEATURES}
    assert windows[0]["entropy"] == pytest.approx(exact)
    alarms = [w["alarm"] and (w["alarm"]["kind"], w["alarm"]["target"]) for w in windows]
    assert alarms == [None] * 11 + [("flood", victim)] * 3 + [None] * 13
    assert windows[25]["ended"][0]["end"] == windows[13]["end"]

    table = list(csv.DictReader(io.StringIO(watch(path, "--csv").out)))
    assert [float(row["dst_ip"]) for row in table] == [w["entropy"]["dst_ip"] for w in windows]
    assert (table[11]["alarm"], table[11]["target"]) == ("flood", victim)

    text = watch(path, "--base", "e").out
    assert "src_ip (nats)" in text
    assert text.count(f"flood on {victim}") == 5  # three windows, the list and the details


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "time", "flags"),
    [
        ("ts,src_ip,dst_ip,dst_port", lambda ns: f"{ns / 1e9:.6f}", ""),
        ("Timestamp,Source IP,Destination IP,Destination Port", lambda ns: ns // 10**6, ""),
        (
            "when,a,b,c",
            lambda ns: f"{dt.datetime.fromtimestamp(ns // 10**9 + 3600, dt.UTC):%d/%m/%y %H:%M:%S}",
            "--time=when|--source=a|--target=3|--port=c|--timezone=+01:00|"
            "--time-format=%d/%m/%y %H:%M:%S",
        ),
    ],
)
def test_a_table_gives_what_its_capture_gives(flooded, tmp_path, watch, header, time, flags):
    def summary(output):
        return [
            (w["start"], list(w["entropy"].values()), w["alarm"] and w["alarm"]["target"])
            for w in lines(output)
        ]

    table = write_table(tmp_path / "flows.csv", flooded[0], header, time)
    capture = write_capture(tmp_path / "flood.pcap", [flooded[0]])
    found = summary(watch(table, "--json", *filter(None, flags.split("|"))))
    assert found == summary(watch(capture, "--json"))


def test_several_sources_are_read_in_order_of_time(flooded, tmp_path):
    def summary(files):
        watch = Watch(files)
        found = [(w.start, w.events, w.sketches, w.alarm and w.alarm.target) for w in watch]
        assert watch.skipped == {}
        return found

    rows = flooded[0]
    whole = summary(write_capture(tmp_path / "whole.pcap", [rows]))
    rotated = [
        write_capture(tmp_path / f"{i}.pcap", [p]) for i, p in enumerate(np.array_split(rows, 3))
    ]
    rotated[0].write_bytes(gzip.compress(rotated[0].read_bytes()))
    (tmp_path / "empty").touch()
    assert summary([tmp_path / "empty", *rotated[::-1]]) == whole
    tap = write_capture(tmp_path / "tap.pcap", [rows[::2]])
    log = write_table(tmp_path / "log.csv", rows[1::2], "time,src,dst,dport", str)
    assert summary([tap, log]) == whole


def test_a_pipe_gives_each_window_as_it_closes(flooded):
    command = [*COMMAND, "watch", "-", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(PCAP_HEADER + pcap_records(flooded[0][:700]))
        process.stdin.flush()
        first = json.loads(process.stdout.readline())
        rest = process.communicate(timeout=60)[0].splitlines()
    assert first["events"] + sum(json.loads(line)["events"] for line in rest) == 700


@pytest.mark.parametrize(
    ("name", "window", "windows", "events", "total"),
    [
        ("pcap/tls2.pcap", "10s", 16, 7451, 7451),
        ("pcap/raw_ip.pcap", "10s", 3, 100, 100),
        ("pcap/pcapng-example.pcapng", "10s", 5, 58, 58),
        ("logs/apache_combined.log", "10s", 504, 10_000, 10_000),
        ("logs/apache_common.log", "1h", 84, 10_000, 10_000),
        ("flows/nfdump_tls2.csv", "1m", 4, None, 7451),
        ("flows/zeek_conn.log", "1h", 2, 13, 13),
        ("flows/zeek_conn.jsonl", "10s", 1, 2, 2),
    ],
)
def test_real_files_need_no_flags(name, window, windows, events, total):
    watch = Watch(shared(f"data/{name}"), window=window)
    found = list(watch)
    assert (len(found), sum(window.total for window in found)) == (windows, total)
    assert events in (None, sum(window.events for window in found))
    assert "late events" not in watch.skipped
    # One visitor fetching a hundred slides in a minute is the only thing out of the ordinary.
    assert {e.source for e in watch.monitor.episodes} <= {"198.18.0.97"}


def test_absurd_times_are_counted(watch):
    notes = watch(shared("data/pcap/pcapng-example.pcapng")).err
    assert "skipped events with no time: 100" in notes
    assert "skipped events with a stray time: 1" in notes


def test_windows_by_count_need_no_times(tmp_path, watch):
    windows = lines(watch(shared("data/pcap/pcapng-example.pcapng"), "--window=50events", "--json"))
    assert [window["events"] for window in windows] == [50, 50, 50, 9]
    path = tmp_path / "steps.csv"
    path.write_text("time,user\n" + "".join(f"{i},u{i % 2}\n" for i in range(6)))
    windows = lines(watch(path, "--window=4events", "--json"))
    assert [(w["start"], w["end"], w["time"]) for w in windows] == [(0, 4, None), (4, 6, None)]


def test_a_file_in_reverse_order_says_what_to_do(flooded, tmp_path, watch):
    path = write_capture(tmp_path / "reversed.pcap", [flooded[0][::-1]])
    assert "sort the input by time" in watch(path).err


def test_a_typed_time_column_is_found_whatever_its_name(tmp_path):
    table = pa.table({"seen": np.arange(40).astype("M8[s]"), "user": np.arange(40) % 4})
    pq.write_table(table, tmp_path / "t.parquet")
    assert [w.entropy["user"].value for w in Watch(tmp_path / "t.parquet", window="20s")] == [2, 2]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("user,n\na,1\nb,2\n", "", "name it with --time"),
        ("time,user\n2026-01-01,a\n01/02/2026,b\n", "", "line 3: in column 'time', the date in"),
        ("time,user,n\n2026-01-01,a,1\n2026-01-01,b,-2\n", "--weight n", "line 3: in column 'n'"),
        ("time,user\n2026-01-01,a\n", "--key usr", "Did you mean 'user'"),
        ("time,user\n2026-01-01,a\n", "--window 10", "needs a number and a unit"),
        ("time,user\n2026-01-01,a\n", "--timezone Mars/Olympus", "unknown time zone"),
        ("time,user\n2026-01-01,a\n", "--json --csv", "choose one"),
        ("time,user\n2026-01-01,a\n", "--report {}", "this is an input too"),
        ('{"time": 1767268800, "user": 1}\n', "--key usr", "no column 'usr'"),
        ("", "", "nothing to watch"),
    ],
)
def test_faults_are_named(tmp_path, watch, content, flags, message):
    path = tmp_path / "input"
    path.write_text(content)
    assert message in watch(path, *flags.format(path).split(), status=1).err


def test_keys_stay_text_in_a_terminal_and_a_spreadsheet(tmp_path, watch):
    keys = [*(f"user{i % 50}" for i in range(1200)), *["=1+1\x1b[2J"] * 100]
    path = tmp_path / "users.jsonl"
    path.write_text("".join(json.dumps({"user": key}) + "\n" for key in keys))
    assert "towards =1+1\\x1b[2J" in watch(path, "--window", "100events").out
    assert ",shift,'=1+1\\x1b[2J," in watch(path, "--window", "100events", "--csv").out


@pytest.mark.slow
def test_the_demo_finds_its_flood_and_ignores_its_download(tmp_path):
    outcome = demo.watch_generated_capture(tmp_path / "report.html")
    truth = "flood", outcome.victim, outcome.flood_start, outcome.flood_end
    assert [(e.kind, e.target, e.start, e.end) for e in outcome.episodes] == [truth]
    assert outcome.victim in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("flag", ["--report", "--state"])
def test_no_output_replaces_an_input(flag, tmp_path, watch):
    (folder := tmp_path / "logs").mkdir()
    (folder / "a.csv").write_text(content := "time,user\n2026-01-01,a\n")
    (tmp_path / "link").symlink_to(folder / "a.csv")
    for output in (folder / "a.csv", tmp_path / "link"):
        assert "this is an input too" in watch(folder, flag, output, status=1).err
    (seed := tmp_path / "seed").write_text("7")
    assert "this is an input too" in watch(folder, "--seed-file", seed, flag, seed, status=1).err
    assert ((folder / "a.csv").read_text(), seed.read_text()) == (content, "7")


def test_finished_files_are_let_go(tmp_path):
    for hour in range(24):
        rows = "".join(f"{1767225600 + 3600 * hour + n},u{n}\n" for n in range(50))
        (tmp_path / f"{hour}.csv").write_text("time,user\n" + rows)

    def held():
        gc.collect()
        return sum(
            issubclass(type(thing), Source) and thing.reader is thing for thing in gc.get_objects()
        )

    before = held()
    with Watch(tmp_path, window="1h") as watch:
        assert sum(window.events for window in islice(watch, 20)) == 20 * 50
        assert held() - before <= 3


@pytest.mark.parametrize("last_row", ["junk,a", "1767225999,a,b,c"])
def test_a_bad_last_row_loses_neither_the_windows_nor_the_report(last_row, tmp_path, watch):
    rows = "".join(f"{1767225600 + n // 10},u{n % 7}\n" for n in range(500))
    (tmp_path / "a.csv").write_text(f"time,user\n{rows}{last_row}\n")
    output = watch(tmp_path / "a.csv", "--json", "--report", tmp_path / "r.html", status=1)
    assert "line 502" in output.err
    assert sum(window["events"] for window in lines(output)) == 500
    assert '"seen": 5,' in (tmp_path / "r.html").read_text()


def test_an_input_that_gives_only_a_fault_keeps_the_old_report(tmp_path, watch):
    (tmp_path / "a.csv").write_text("time,user\n01/02/2026,a\n")
    (tmp_path / "r.html").write_text("old")
    watch(tmp_path / "a.csv", "--report", tmp_path / "r.html", status=1)
    assert (tmp_path / "r.html").read_text() == "old"


@pytest.mark.slow
def test_a_window_is_advised_and_chosen_alike_for_a_file_its_parts_and_a_pipe(tmp_path, watch):
    rows = [f"{1767225600 + n},u{n % 7}\n" for n in range(30_000)]
    (tmp_path / "whole").write_text(content := "time,user\n" + "".join(rows))
    (tmp_path / "parts").mkdir()
    for n in range(3):
        (tmp_path / f"parts/{n}").write_text("time,user\n" + "".join(rows[n::3]))
    (tmp_path / "start").write_text("time,user\n" + "".join(rows[:2000]))
    assert "try --window 1m, or --window auto" in watch(tmp_path / "start").err

    def summary(files, window):
        found = Watch(files, window=window, seed=0)
        return [(w.start, w.events, w.sketches) for w in found], found.window, found.skipped

    wanted = summary(tmp_path / "whole", "5m")
    assert summary(tmp_path / "whole", "auto") == summary(tmp_path / "parts", "auto") == wanted
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=[content], daemon=True).start()
    assert summary(tmp_path / "pipe", "auto") == wanted
    assert "chose --window 5m" in watch(tmp_path / "whole", "--window", "auto").err
    assert (
        "cannot go with auto"
        in watch(tmp_path / "whole", "--window=auto", "--step=1s", status=1).err
    )


@pytest.fixture
def attack_alone(tmp_path):
    """Half a second of NTP replies to 192.0.2.7, and nothing else."""
    rows = Attacker(site := Site(0)).ntp_reflection(2000, addresses("192.0.2.7", 0))
    return write_capture(tmp_path / "attack.pcap", [in_time(rows, 0, 5 * 10**8, site.random)])


def test_a_capture_of_only_an_attack_gives_its_victim_and_filter(attack_alone, watch):
    episode = lines(watch(attack_alone, "--json"))[0]["alarm"]
    output = watch(attack_alone)
    assert output.err == ""
    assert "flood on 192.0.2.7 (NTP reflection)" in output.out
    for notation in ("pcap", "nftables", "flowspec"):
        assert f"  {episode['filter'][notation]}\n" in output.out
    (row,) = csv.DictReader(io.StringIO(watch(attack_alone, "--csv").out))
    assert list(row)[17:20] == ["alarm", "target", "source"]  # where they have always been
    assert (row["alarm_vector"], row["alarm_filter"]) == (
        "NTP reflection",
        episode["filter"]["pcap"],
    )
    assert float(row["alarm_packets_per_second"]) == pytest.approx(4000, rel=0.05)


@pytest.mark.parametrize(
    ("flags", "directions"),
    [
        ("--protect 198.51.100.0/24 --protect 192.0.2.0/24", ["inbound"]),
        ("--protect 198.51.100.0/24", []),
        ("--ignore 192.0.2.7", []),
        ("--min-rate 100", [None]),
        ("--min-rate 10000", []),
    ],
)
def test_the_controls_reach_the_detector(flags, directions, attack_alone, watch):
    (window,) = lines(watch(attack_alone, "--json", *flags.split()))
    assert [episode["direction"] for episode in window["started"]] == directions


def test_on_live_input_the_filter_follows_the_first_alarm(attack_alone, tmp_path, watch):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[attack_alone.read_bytes()], daemon=True).start()
    windows = watch(pipe).out.partition("\n\n")[0]
    assert "    pcap       dst host 192.0.2.7 and udp" in windows


@pytest.mark.parametrize("step", ["10s", "5s"])
def test_the_command_gives_the_windows_of_watch_and_loses_none_before_a_fault(
    watch, flooded, tmp_path, monkeypatch, step
):
    monkeypatch.setattr(capture_file, "CHUNK_BYTES", 50_000)
    path = write_capture(tmp_path / "damaged.pcap", [flooded[0]])
    path.write_bytes(path.read_bytes() + b"\xff" * 100)
    in_turn = []
    with pytest.raises(InputError, match="damaged"):
        in_turn.extend(json.loads(json.dumps(w.to_dict())) for w in Watch(path, step=step))
    threads = set(threading.enumerate())
    ahead = lines(watch(path, "--json", "--step", step, status=1))
    assert ahead == in_turn
    assert any(window["alarm"] for window in ahead)
    assert not [t for t in set(threading.enumerate()) - threads if "Executor" in t.name]
