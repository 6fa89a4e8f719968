"""Decoding flow exports beside the `netflow` package, and the service under load on loopback.

python -m benchmarks.flows [--live | --soak SECONDS]
"""

import argparse
import contextlib
import http.client
import re
import signal
import socket
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from typing import NamedTuple

import netflow
import numpy as np

from benchmarks.harness import ENTROSKETCH, best_seconds, print_machine, print_table
from entrosketch.sources.base import ReadOptions, Request
from entrosketch.sources.network.flows.exports import ExportSource
from entrosketch.sources.network.flows.records import DATAGRAM, Datagrams

RECORDS_A_DATAGRAM = 30
POOL = 2000
RATES = [500_000, 1_000_000, 2_000_000, 4_000_000]
LOAD_SECONDS = 8
SOAK_RATE = 1_000_000
# More than this still queued at the end means that the rate could not be held for long.
MOST_BACKLOG_SECONDS = 0.25

# NetFlow v5's record. The templates describe the same 48 bytes, by element and length.
FIELDS = {
    "src": (8, 4), "dst": (12, 4), "hop": (15, 4), "in": (10, 2), "out": (14, 2),
    "packets": (2, 4), "bytes": (1, 4), "first": (22, 4), "last": (21, 4),
    "src_port": (7, 2), "dst_port": (11, 2), "ttl": (52, 1), "flags": (6, 1),
    "protocol": (4, 1), "tos": (5, 1), "src_as": (16, 2), "dst_as": (17, 2),
    "src_mask": (9, 1), "dst_mask": (13, 1), "vlan": (58, 2),
}  # fmt: skip
RECORD = np.dtype([(name, f">u{length}") for name, (_, length) in FIELDS.items()])
TEMPLATE = struct.pack(">HH", 256, len(FIELDS)) + b"".join(
    struct.pack(">HH", *field) for field in FIELDS.values()
)


def generated_records(random: np.random.Generator) -> np.ndarray:
    """Every source is new, targets are skewed, one flow in ten is a bare SYN, and one in twenty
    lasts a minute.
    """
    records = np.zeros((POOL, RECORDS_A_DATAGRAM), RECORD)
    shape = records.shape
    records["src"] = random.integers(0xF0000000, 0xFFFFFFFF, shape)
    records["dst"] = 0xC6120000 + (4096 * random.random(shape) ** 4).astype(int)
    records["src_port"] = random.integers(1024, 65536, shape)
    records["dst_port"] = random.choice([443, 80, 53, 22], shape)
    records["protocol"] = 6
    records["flags"] = np.where(random.random(shape) < 0.1, 0x02, 0x1B)
    records["packets"] = random.geometric(0.1, shape)
    records["bytes"] = 700 * records["packets"]
    records["last"] = np.where(random.random(shape) < 0.05, 60_000, 200)
    return records


def datagram(version: int, number: int, records: bytes) -> bytes:
    """The first of each thousand also carries the template."""
    if version == 5:
        first = number * RECORDS_A_DATAGRAM
        return struct.pack(">HH12xI4x", 5, RECORDS_A_DATAGRAM, first) + records
    sets = struct.pack(">HH", 256, 4 + len(records)) + records
    if number % 1000 == 0:
        sets = struct.pack(">HH", 0 if version == 9 else 2, 4 + len(TEMPLATE)) + TEMPLATE + sets
    if version == 9:
        return struct.pack(">HH8xI4x", 9, RECORDS_A_DATAGRAM, number) + sets
    return struct.pack(">HH4xI4x", 10, 16 + len(sets), number * RECORDS_A_DATAGRAM) + sets


class InMemory(ExportSource):
    def __init__(self, payloads: list[bytes]) -> None:
        super().__init__("generated", ReadOptions())
        self._payloads = payloads

    def arrivals(self) -> Iterator[Datagrams]:
        entries = np.zeros(len(self._payloads), DATAGRAM)
        entries["end"] = np.cumsum([len(payload) for payload in self._payloads])
        entries["start"][1:] = entries["end"][:-1]
        yield Datagrams(b"".join(self._payloads), entries)


def decode_ours(payloads: list[bytes]) -> int:
    """All the way to Arrow arrays of every column."""
    source = InMemory(payloads)
    pieces = source.pieces([Request(name) for name in source.columns])
    return sum(len(batch.arrays[0]) for piece in pieces for batch in piece())


def decode_theirs(payloads: list[bytes]) -> int:
    templates: dict = {"netflow": {}, "ipfix": {}}
    return sum(len(netflow.parse_packet(payload, templates).flows) for payload in payloads)


def compare_decoding() -> None:
    records, rows = generated_records(np.random.default_rng(1)), []
    for name, version in [("NetFlow v5", 5), ("NetFlow v9", 9), ("IPFIX", 10)]:
        payloads = [datagram(version, n, body.tobytes()) for n, body in enumerate(records)]
        assert decode_ours(payloads) == decode_theirs(payloads) == records.size
        ours = records.size / best_seconds(lambda: decode_ours(payloads), 9)  # noqa: B023
        theirs = records.size / best_seconds(lambda: decode_theirs(payloads), 3)  # noqa: B023
        rows.append([name, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.0f}×"])
    print_table(["Records decoded a second", "entrosketch", "netflow", "Ratio"], rows)


class Collector:
    """The command, with all its files, and a sender of NetFlow v9 to it."""

    def __init__(self, process: subprocess.Popen) -> None:
        self.process = process
        # It announces its metrics, its page and its socket, in that order.
        self._metrics_port, _, self._port = (
            int(re.findall(r"127\.0\.0\.1:(\d+)", next(process.stderr))[0]) for _ in range(3)
        )
        self._random = np.random.default_rng(2)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._bodies: list[bytes] = []
        self.sent = 0

    def send(self, rate: float, seconds: float) -> float:
        """Returns the records a second that were really sent."""
        start, first = time.perf_counter(), self.sent
        while (elapsed := time.perf_counter() - start) < seconds:
            due = first + int(elapsed * rate / RECORDS_A_DATAGRAM)
            for number in range(self.sent, min(due, self.sent + 500)):
                self._bodies = self._bodies or [
                    r.tobytes() for r in generated_records(self._random)
                ]
                payload = datagram(9, number, self._bodies.pop())
                self._socket.sendto(payload, ("127.0.0.1", self._port))
                self.sent += 1
            if self.sent >= due:
                time.sleep(0.001)
        return (self.sent - first) * RECORDS_A_DATAGRAM / elapsed

    def reading(self) -> "Reading":
        client = http.client.HTTPConnection("127.0.0.1", self._metrics_port, timeout=30)
        with contextlib.closing(client):
            client.request("GET", "/metrics")
            text = client.getresponse().read().decode()

        def total(pattern: str) -> float:
            return sum(map(float, re.findall(rf"(?m)^{pattern} (\S+)$", text)))

        return Reading(
            taken=int(total("entrosketch_datagrams_total")),
            dropped=int(total('entrosketch_dropped_total{reason="datagrams_over_.*}')),
            megabytes=total("process_resident_memory_bytes") / 1e6,
            cpu_seconds=total("process_cpu_seconds_total"),
        )

    def settled(self) -> "Reading":
        """Once every datagram is accounted for, or after ten seconds."""
        for _ in range(100):
            reading = self.reading()
            if reading.taken + reading.dropped >= self.sent:
                break
            time.sleep(0.1)
        return reading


class Reading(NamedTuple):
    taken: int
    dropped: int
    megabytes: float
    cpu_seconds: float


@contextlib.contextmanager
def collector(window: str) -> Iterator[Collector]:
    with tempfile.TemporaryDirectory() as folder:
        command = [*ENTROSKETCH, "watch", "udp://127.0.0.1:0", "--metrics", "127.0.0.1:0"]
        command += ["--window", window, "--state", "state", "--report", "report.html"]
        command += ["--serve", "127.0.0.1:0"]
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=folder, text=True, **streams) as process:
            try:
                yield Collector(process)
            finally:
                process.terminate()


def find_highest_rate() -> None:
    rows, held = [], 0.0
    for rate in RATES:
        with collector("2s") as service:
            before = service.reading()
            sent_rate = service.send(rate, LOAD_SECONDS)
            loaded, end = service.reading(), service.settled()
        backlog = (service.sent - loaded.taken - loaded.dropped) * RECORDS_A_DATAGRAM / sent_rate
        if end.taken == service.sent and backlog <= MOST_BACKLOG_SECONDS:
            held = max(held, sent_rate)
        cores = (loaded.cpu_seconds - before.cpu_seconds) / LOAD_SECONDS
        counts = [sent_rate, service.sent, end.dropped, service.sent - end.taken - end.dropped]
        figures = [f"{backlog:.2f}", f"{cores:.2f}", f"{loaded.megabytes:.0f}"]
        rows.append([*(f"{count:,.0f}" for count in counts), *figures])
    header = ["Records a second", "Datagrams", "Reported dropped", "Unaccounted for"]
    print_table([*header, "Backlog, s", "Cores", "MB"], rows)
    print(f"Highest rate held with no loss: {held:,.0f} records a second\n")


def overload() -> None:
    """One sender may be unable to outrun the service, so the service is stopped for a while."""
    with collector("2s") as service:
        service.send(SOAK_RATE, 1)
        service.process.send_signal(signal.SIGSTOP)
        try:
            service.send(SOAK_RATE, 2)
        finally:
            service.process.send_signal(signal.SIGCONT)
        end = service.settled()
    print(
        f"Stopped for 2 s at {SOAK_RATE:,} records a second: of {service.sent:,} datagrams, "
        f"{end.taken:,} were taken in and {end.dropped:,} reported dropped"
    )


def soak(seconds: int) -> None:
    rows = []
    with collector("10s") as service:
        for second in range(30, seconds + 1, 30):
            rate, reading = service.send(SOAK_RATE, 30), service.reading()
            rows.append([second, f"{rate:,.0f}", reading.dropped, f"{reading.megabytes:.0f}"])
        missing = service.sent - service.settled().taken
    print_table(["Second", "Records a second", "Datagrams dropped", "MB"], rows)
    print(f"Datagrams not taken in: {missing:,} of {service.sent:,}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--live", action="store_true", help="measure only the service")
    parser.add_argument("--soak", type=int, metavar="SECONDS", help="follow its memory instead")
    arguments = parser.parse_args()
    print_machine("netflow")
    if arguments.soak:
        soak(arguments.soak)
        return
    if not arguments.live:
        compare_decoding()
    find_highest_rate()
    overload()


if __name__ == "__main__":
    main()
