"""Metrics, the live report, and the files for deployment."""

import re
import shlex
import subprocess

import pytest

from entrosketch.cli.main import build_parser
from entrosketch.service import files
from entrosketch.service import running as service_loop
from entrosketch.sources.network.flows.drops import Drop
from tests.flows.build import Flow, v5
from tests.service.running import END, FLOOD, InThread, live_traffic, send, wait_for
from tests.service.test_listening import QUICK
from tests.service.test_state import SEED
from tests.support import ROOT, program

RULES = ROOT / "deploy/alerts.yml"


def check_with_promtool(text):
    subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)


def test_metrics_follow_an_episode(tmp_path):
    with live_traffic(tmp_path, metrics=0, base=10, protect="198.18.0.0/15") as running:
        assert running.metrics()["learning"] == 1
        running.feed(0, FLOOD[-1])
        during, window = running.metrics(), running.windows[-1]
        check_with_promtool(running.scrape())
        running.feed(FLOOD[-1], END)
        later = running.metrics()
    in_bits = pytest.approx(window.entropy["dst_ip"].value / 0.30103, rel=1e-5)
    assert during["entropy dst_ip"] == in_bits
    assert during["entropy_low src_ip"] < during["entropy_high src_ip"]
    assert during["entropy dst_ip"] < during["baseline dst_ip"] - 1
    states = ("learning", "alarm dst_ip", "open_episodes flood", "episodes_total flood")
    assert (during["open_major_episodes flood"], later["open_major_episodes flood"]) == (1, 0)
    assert [during[name] for name in states] == [0, 1, 1, 1]
    assert [later[name] for name in states] == [0, 0, 0, 1]
    attack = f"attack_packets_per_second inbound flood {window.alarm.vector}"
    assert during[attack] == pytest.approx(1500, rel=0.2)
    assert not [name for name in later if name.startswith("attack_")]


def test_metrics_count_drops_keep_their_labels_and_satisfy_promtool():
    with InThread(metrics=0, window="2events", seed=SEED, on_alarm="true") as running:
        send(running.urls[0], v5([Flow(), Flow("192.0.2.2")]), b"junk")
        wait_for(lambda: running.windows and running.metrics()["datagrams_total"] == 2)
        metrics, text = running.metrics(), running.scrape()
    names = (
        "events_total",
        "window_weight",
        "entropy src_ip",
        "dropped_total malformed_datagrams",
    )
    assert [metrics[name] for name in names] == [2, 6, pytest.approx(1), 1]
    assert metrics["dropped_total lost_records"] == 0
    assert "192.0.2" not in text
    assert str(SEED)[1:12] not in text
    assert set(re.findall(r"entrosketch_\w+", RULES.read_text())) <= set(re.findall(r"\w+", text))
    check_with_promtool(text)


def test_the_alert_rules_satisfy_promtool():
    subprocess.run([program("promtool"), "check", "rules", RULES], check=True)


def test_the_unit_runs_a_valid_command():
    unit = (ROOT / "deploy/entrosketch.service").read_text().replace("\\\n", "")
    words = shlex.split(re.search(r"(?m)^ExecStart=(.*)", unit)[1])[1:]
    assert build_parser("watch").parse_args(words).sources == ["udp://127.0.0.1:2055"]


def test_the_report_is_rewritten_over_a_bounded_history(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_LEAST_REPORT_SECONDS", 0)
    monkeypatch.setattr(service_loop, "LIVE_HISTORY", 3)
    report = tmp_path / "report.html"
    with InThread(report=report, history=1000, **QUICK) as running:
        wait_for(report.exists)
        empty = report.read_bytes()
        send(running.urls[0], v5([Flow(packets=60, duration=600)]))
        wait_for(lambda: len(running.windows) >= 6 and report.read_bytes() != empty)
    assert len(running.watch.report("").rows) == 3


def test_the_manual_lists_every_drop():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert [reason for reason in Drop if f"| {reason} |" not in manual] == []
