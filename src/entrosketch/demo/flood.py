"""A generated capture with a flood in it, watched and reported."""

import ipaddress
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from entrosketch.common.files import StrPath
from entrosketch.demo.generator import PCAP_HEADER, START, Site, in_time, pcap_records
from entrosketch.monitor.results import Episode
from entrosketch.monitor.watching import Watch
from entrosketch.sources.times import SECOND

_WINDOW = 10 * SECOND
_WINDOWS = 180
_DOWNLOAD, _FLOOD = range(28, 37), range(110, 134)
_FLOOD_PACKETS = 12_000


class FloodResult(NamedTuple):
    packets: int
    victim: str
    flood_start: int
    flood_end: int
    episodes: list[Episode]


def watch_generated_capture(report: StrPath) -> FloodResult:
    """Half an hour of traffic, with one large download and, later, a flood of spoofed sources."""
    site = Site(seed=0, rate=20_000, bursts=0.01, downloads=0)
    victim, download = site.hosts[25], site.download(25_000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "generated.pcap")
        with path.open("wb") as capture:
            capture.write(PCAP_HEADER)
            for index in range(_WINDOWS):
                parts = [site.window()]
                parts += [download] if index in _DOWNLOAD else []
                parts += [site.flood(_FLOOD_PACKETS, victim)] if index in _FLOOD else []
                rows = in_time(np.concatenate(parts), index, _WINDOW, site.random)
                capture.write(pcap_records(rows))
        with Watch(path) as watch:
            packets = sum(window.events for window in watch)
    watch.monitor.write_report(report, "Generated traffic: a download, then a flood")
    name = str(ipaddress.IPv4Address(bytes(victim)[-4:]))
    start, end = (START + index * _WINDOW for index in (_FLOOD.start, _FLOOD.stop))
    return FloodResult(packets, name, start, end, watch.monitor.episodes)
