"""The whole command on generated logs, and the text scanner beside PyArrow's CSV reader.

python -m benchmarks.logs
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import (
    ENTROSKETCH,
    best_seconds,
    duckdb_command,
    print_machine,
    print_table,
    run_process,
)
from entrosketch.sources.base import Request
from entrosketch.sources.opening import open_source

ROWS = 5_000_000
AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Safari/537.36"

PYTHON_LOOP = r"""
import math, re, sys
from collections import Counter
entry = re.compile(r'(\S+) \S+ \S+ \[([^]]+)\] "(\S+) (\S+)[^"]*" (\d+) (\S+)')
counts = Counter()
with open(sys.argv[1]) as log:
    for line in log:
        if match := entry.match(line):
            counts[match[4]] += 1
total = counts.total()
print(-sum(count / total * math.log2(count / total) for count in counts.values()))
"""


def log_line(second: int, client: str, page: int, size: int) -> str:
    time = f"17/May/2024:{second // 3600 % 24:02}:{second // 60 % 60:02}:{second % 60:02} +0000"
    return f'{client} - - [{time}] "GET /page/{page} HTTP/1.1" 200 {size} "-" "{AGENT}"\n'


def json_line(second: int, client: str, page: int, size: int) -> str:
    request = f'{{"method":"GET","path":"/page/{page}"}}'
    return f'{{"ts":{second}.25,"client":"{client}","request":{request},"bytes":{size}}}\n'


def write_logs(small: Path, large: Path, line) -> None:
    """The large file is the small one ten times. Repeats spare the exact peers work, not us."""
    random = np.random.default_rng(0)
    rows = ROWS // 10
    clients = (f"10.{a}.{b}.7" for a, b in random.integers(0, 256, (rows, 2)).tolist())
    pages = (random.zipf(1.2, rows) % 10**6).tolist()
    sizes = random.integers(100, 100_000, rows).tolist()
    text = "".join(map(line, range(rows), clients, pages, sizes)).encode()
    small.write_bytes(text)
    with large.open("wb") as file:
        file.writelines([text] * 10)


def compare(name: str, small: Path, large: Path, key: str, peer: str, command: list) -> list[str]:
    tenth, ours = (
        run_process([*ENTROSKETCH, "estimate", path, "--key", key, "--json"])
        for path in (small, large)
    )
    theirs = run_process(command, repeats=2)
    error = json.loads(ours.output)["entropy"] - float(theirs.output)
    return [
        f"{name}, {large.stat().st_size / 1e6:.0f} MB",
        f"{ours.seconds:.2f} s",
        f"{peer}: {theirs.seconds:.2f} s, {theirs.megabytes:.0f} MB",
        f"{theirs.seconds / ours.seconds:.1f}×",
        f"{ours.megabytes:.0f} MB",
        f"{tenth.megabytes:.0f} MB",
        f"{error:+.3f}",
    ]


def compare_csv_readers(path: Path) -> None:
    random = np.random.default_rng(0)
    columns = {
        name: random.integers(0, 10**digits, ROWS)
        for name, digits in zip("kuw", (7, 3, 2), strict=True)
    }
    pyarrow.csv.write_csv(pa.table(columns), path)

    def scanner() -> None:
        with open_source(path) as source:
            for piece in source.pieces([Request("k")]):
                list(piece())

    def arrow() -> None:
        one_thread = pyarrow.csv.ReadOptions(use_threads=False)
        as_text = pyarrow.csv.ConvertOptions(include_columns=["k"], column_types={"k": pa.string()})
        pyarrow.csv.read_csv(path, one_thread, convert_options=as_text)

    readers = {"entrosketch": scanner, "pyarrow.csv": arrow}
    rows = [[name, f"{best_seconds(read) / ROWS * 1e9:.1f}"] for name, read in readers.items()]
    print_table(["One of three CSV columns as text, one thread", "ns a row"], rows)


def main() -> None:
    print_machine("duckdb", "pyarrow")
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        write_logs(small, large, json_line)
        duckdb = duckdb_command(f"select entropy(request.path) from read_ndjson('{large}')")
        rows = [compare("JSON Lines", small, large, "request.path", "DuckDB", duckdb)]
        write_logs(small, large, log_line)
        loop = [sys.executable, "-c", PYTHON_LOOP, large]
        rows.append(compare("Access log", small, large, "path", "Python loop", loop))
        header = ["Time", "Peer", "Speed-up", "Peak memory", "At a tenth", "Error, bits"]
        print_table([f"{ROWS:,} generated rows", *header], rows)
        compare_csv_readers(large)


if __name__ == "__main__":
    main()
