"""Draws the pictures of the reports and of the served page, from generated data.

Run `python -m experiments.page_figures`. It needs Chromium.
"""

import os
import struct
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from entrosketch import compare
from entrosketch.demo.flood import watch_generated_capture
from entrosketch.demo.generator import START, Site
from entrosketch.monitor.loop.pipes import StreamClock
from entrosketch.sources.times import SECOND
from experiments.attacks import Attacker
from tests.captures.build import ethernet, ipv4, pcap, udp
from tests.pages.browser import browser
from tests.service.running import InThread
from tests.support import ROOT

WINDOWS = 90
ROUTERS = ("192.0.2.1", "192.0.2.1", "192.0.2.2")
ONE_IN_1000 = 0x4000 | 1000


def netflow_record(row):
    addresses = bytes(row["src_ip"])[12:] + bytes(row["dst_ip"])[12:]
    fields = (row[name] for name in ("src_port", "dst_port", "tcp_flags", "protocol"))
    return addresses + struct.pack(">8x2I8x2HxBB9x", 1, row["size"], *fields)


def exports():
    """A capture of two routers' NetFlow v5, with one flood that ends and one that goes on."""
    site, frames, times = Site(0, rate=3000, bursts=0, downloads=0), [], []
    attacker, sent = Attacker(site), dict.fromkeys(ROUTERS, 0)
    for index in range(WINDOWS):
        parts, second = [site.window()], START // SECOND + 10 * index
        parts += [attacker.forged_syn(600, site.hosts[30])] if 30 <= index < 40 else []
        parts += [attacker.ntp_reflection(1200, site.hosts[25])] if index >= 78 else []
        rows = site.random.permutation(np.concatenate(parts))
        for number, start in enumerate(range(0, len(rows), 30)):
            router, part = ROUTERS[number % len(ROUTERS)], rows[start : start + 30]
            header = struct.pack(">HH4xI4xI2xH", 5, len(part), second, sent[router], ONE_IN_1000)
            sent[router] += len(part)
            payload = header + b"".join(map(netflow_record, part))
            frames.append(ethernet(0x0800, ipv4(udp(4000, 2055, payload), src=router)))
            times.append((second + 2, 0))
    return pcap(frames, times=times)


def orders(day, rows=20_000):
    """On the second day amounts are in cents, and times are five hours late."""
    random = np.random.default_rng(day)
    hours = 24 * day + (random.normal(14, 4, rows) + 5 * day) % 24
    return {
        "amount": (random.lognormal(4, 0.8, rows) * 100**day).round(2),
        "time": np.datetime64("2024-03-01", "s") + (hours * 3600).astype(int),
        "items": 1 + random.binomial(5, 0.3, rows),
    }


def main():
    figures = ROOT / "docs/figures"
    with tempfile.TemporaryDirectory() as folder, browser(folder) as tab:
        compare(*map(orders, (0, 1))).write_report(
            changes := Path(folder, "changes.html"), "Orders"
        )
        tab.open(changes)
        tab.wait_for("document.querySelector('.histogram .plot-container')")
        tab.screenshot(figures / "compare.png")
        watch_generated_capture(report := Path(folder, "report.html"))
        tab.open(report)
        tab.wait_for("listening")
        tab.screenshot(figures / "report.png")

        os.mkfifo(path := Path(folder, "pipe"))
        capture, title = exports(), "Generated flow exports"
        options = {"flows": True, "protect": "198.18.0.0/15", "seed": 0, "history": WINDOWS}
        still = mock.patch.object(StreamClock, "now", return_value=None)
        with open(os.open(path, os.O_RDWR), "wb") as pipe, still:
            pipe.write(capture[:4096])
            pipe.flush()
            with InThread(path, serve=0, title=title, **options) as running:
                pipe.write(capture[4096:])
                pipe.flush()
                tab.open(f"http://{running.address_of('page')}/")
                tab.wait_for(f"listening && data.seen == {WINDOWS - 1} && !byId('state').hidden")
                tab.screenshot(figures / "serve.png")


if __name__ == "__main__":
    main()
