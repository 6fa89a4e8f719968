"""One small generated table, written as every kind of input."""

import gzip
import json
import subprocess
import zipfile
from collections.abc import Callable
from typing import NamedTuple

import fastavro
import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pyarrow.parquet as pq
import scipy.io
from deltalake import write_deltalake

from entrosketch import profile
from tests.captures.build import ethernet, ipv4, mirrored, pcap, tunnels, udp
from tests.flows.build import Flow, in_capture, v5
from tests.sources.lakes import iceberg_table
from tests.support import program

NAMES = ("time", "key", "n")
# Some keys become one under another quote or escape, and 1.500 is larger with a decimal comma.
KEYS = ["x", "'x'", r"a\-b", "a-b", "53", "x", "53", "x"]
ROWS = [
    (f"2024-03-02T10:00:0{at}", key, {2: "1.500", 3: "4.5", 7: "53"}.get(at, str(at + 1)))
    for at, key in enumerate(KEYS)
]


class Sample(NamedTuple):
    write: Callable
    """Takes a path and rows."""
    key: str | None = "key"
    number: str | None = "n"
    flags: tuple = ()


def text(line, head="", encode=str.encode):
    def write(path, rows):
        lines = (line.format(*row) if len(row) == 3 else row[0] for row in rows)
        path.write_bytes(encode(head + "".join(f"{line}\n" for line in lines)))

    return write


def records(rows, names=NAMES, **more):
    return [dict(zip(names, row, strict=False)) | more for row in rows]


def json_lines(names=NAMES, **more):
    return lambda path, rows: path.write_text(
        "".join(json.dumps(record) + "\n" for record in records(rows, names, **more))
    )


def table(rows):
    return pa.Table.from_pylist(records(rows))


def typed(write):
    return Sample(lambda path, rows: write(table(rows), str(path)))


def avro(path, rows):
    fields = [{"name": name, "type": ["null", "string"]} for name in NAMES]
    with path.open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "r", "fields": fields}, records(rows))


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in (NAMES, *rows):
        book.active.append(row)
    book.save(path)


CSV = text("{},{},{}", "time,key,n\n")


def folder(path, rows):
    for day, part in enumerate((rows[:4], rows[4:])):
        (path / f"day={day}").mkdir(parents=True)
        CSV(path / f"day={day}/a.csv", part)


def archive(path, rows):
    CSV(path, rows)
    content = path.read_bytes()
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("a.csv", content)


def delta(path, rows):
    for part in (rows[:4], rows[4:]):
        write_deltalake(path, table(part), mode="append")


def iceberg(path, rows):
    (home := path.with_name(f"{path.name}.home")).mkdir()
    lake = iceberg_table(home, table(rows).schema)
    for part in (rows[:4], rows[4:]):
        lake.append(table(part))
    path.symlink_to(home / "t")


def capture(path, rows):
    frames = [ethernet(0x0800, ipv4(udp(9, port, bytes(port)))) for port in (53, 53, 1, 2, 3)]
    frames.append(mirrored(*tunnels(ipv4(udp(9, 53)))["vxlan"]))
    # A frame of 53 bytes, and a packet of 53.
    frames += [ethernet(0x0800, ipv4(udp(9, size, bytes(size)))) for size in (11, 25)]
    path.write_bytes(pcap(frames) + b"\xff" * 64 * (rows != ROWS))


def exports(path, rows):
    flows = [Flow(dst_port=port, bytes=100 * port) for port in (53, 53, 1, 2, 3)]
    path.write_bytes(in_capture([v5(flows)]) + b"\xff" * 64 * (rows != ROWS))


def nfcapd(path, rows):
    path.mkdir()
    capture(packets := path.with_suffix(".pcap"), ROWS)
    subprocess.run([program("nfpcapd"), "-r", packets, "-w", path], check=True, capture_output=True)


def goflow(path, rows):
    ports = [(9, 53 if row[-2:][0] == "x" else 1, row[-1].replace(".", "")) for row in rows]
    more = {"src_addr": "192.0.2.1", "dst_addr": "198.51.100.7", "sampler_address": "192.0.2.9"}
    more |= {"time_received_ns": 17 * 10**17, "proto": "UDP", "packets": 1}
    json_lines(("src_port", "dst_port", "bytes"), **more)(path, ports)


def saved(path, rows):
    profile(table(ROWS), "key", weight="n").save(path)


SPIKES = np.array([1.0, 2, 4, 7, 8, 53])


def array(path, rows):
    with path.open("wb") as file:
        np.save(file, SPIKES)


def nwb(path, rows):
    with h5py.File(path, "w") as file:
        file["units/id"], file["units/spike_times_index"] = [0], [len(SPIKES)]
        file["units/spike_times"] = SPIKES


def phy(path, rows):
    path.mkdir()
    np.save(path / "spike_times.npy", SPIKES.astype(np.int64))
    np.save(path / "spike_clusters.npy", np.zeros(len(SPIKES), np.int32))


ZEEK = "#separator \\x09\n#fields\tts\tkey\tn\n"
VPC = "version account-id interface-id key n log-status\n"
BALANCER = '{}Z {} 198.51.100.7:5000 10.0.0.1:80 {} 0.002 0.000 200 200 0 57 "GET / HTTP/1.1"'
ACCESS = '{1} - - [02/Mar/2024:10:00:00 +0000] "GET / HTTP/1.1" 200 5 "{2}" "-"'

SAMPLES = {
    "csv": Sample(CSV),
    "tsv": Sample(text("{}\t{}\t{}", "time\tkey\tn\n")),
    "space": Sample(text("{} {} {}", "time key n\n")),
    "lines": Sample(text("{2}", "n\n"), "n"),
    "json": Sample(
        lambda path, rows: path.write_text(json.dumps({"data": records(rows)}, indent=1))
    ),
    "jsonl": Sample(json_lines()),
    "json rows": Sample(lambda p, rows: p.write_text("\n".join(map(json.dumps, [NAMES, *rows])))),
    "zeek": Sample(text("1709373600\t{1}\t{2}", ZEEK)),
    "nfdump": Sample(text("{0},0,192.0.2.1,198.51.100.7,1,{1},{2}", "ts,td,sa,da,ipkt,key,n\n")),
    "w3c": Sample(text("2024-03-02 10:00:00 {1} {2}", "#Version: 1.0\n#Fields: date time key n\n")),
    "vpc-flow": Sample(text("2 1 eni-0a1b2c3d {1} {2} OK", VPC)),
    "load-balancer": Sample(text(BALANCER), "elb", "request_processing_time"),
    "access-log": Sample(text(ACCESS), "client", "referrer"),
    "goflow2": Sample(goflow, "dst_port", "bytes"),
    "pcap": Sample(capture, "dst_port", "bytes"),
    "flows": Sample(exports, "dst_port", "bytes", ("--flows",)),
    "nfcapd": Sample(nfcapd, "dp", "ibyt"),
    "parquet": typed(pq.write_table),
    "orc": typed(pa.orc.write_table),
    "arrow": typed(pa.feather.write_feather),
    "avro": Sample(avro),
    "workbook": Sample(workbook),
    "gzip": Sample(text("{},{},{}", "time,key,n\n", lambda text: gzip.compress(text.encode()))),
    "zip": Sample(archive),
    "folder": Sample(folder),
    "delta": Sample(delta),
    "iceberg": Sample(iceberg),
    "saved": Sample(saved, None, None),
    "numpy": Sample(array, None, None),
    "matlab": Sample(lambda p, _: scipy.io.savemat(p, {"t": SPIKES}, appendmat=False), None, None),
    "nwb": Sample(nwb, None, None),
    "phy": Sample(phy, None, None),
    "trains": Sample(lambda p, _: p.write_text("1 2 53 54\n2 5 7\n2.500 4 6 8 9\n"), None, None),
}
