"""Flags that several commands share, so that they mean the same everywhere."""

import argparse
import math
import re
import sys
from collections.abc import Iterable
from typing import Any

from entrosketch.cli.text_options import add_text_options
from entrosketch.errors import EntrosketchError

_BYTE_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_TABLE_FORMATS = (
    "arrow",
    "avro",
    "csv",
    "json",
    "jsonl",
    "lines",
    "orc",
    "parquet",
    "space",
    "tsv",
)


def add_read_options(parser: argparse.ArgumentParser, *, traffic: bool = True) -> None:
    """Without `traffic`, the help leaves out captures, flows and logs. They still parse."""
    from entrosketch.sources.opening import FORMATS

    offered = ", ".join(name for name in FORMATS if traffic or name in _TABLE_FORMATS)

    def known_format(name: str) -> str:
        if name not in FORMATS:
            raise argparse.ArgumentTypeError(f"invalid choice: {name!r} (choose from {offered})")
        return name

    add = parser.add_argument_group("reading").add_argument
    add(
        "--format",
        type=known_format,
        choices=FORMATS,
        metavar="NAME",
        help=f"Read the input as this format, whatever it looks like: {offered}.",
    )
    add(
        "--where",
        action="append",
        default=[],
        metavar="TEST",
        help="Keep only the rows that meet one comparison, such as year=2024 or 'size>=1000'. "
        "Repeat it for rows that meet several.",
    )
    add("--sheet", metavar="NAME", help="Read this sheet of a workbook, by name or by number.")
    add(
        "--table-version",
        metavar="N",
        help="Read this version of a Delta or Iceberg table; -1 is the one before the latest.",
    )
    add(
        "--inner",
        action="store_true",
        help="Measure the packets inside mirrored traffic (ERSPAN, VXLAN, Geneve) in a capture."
        if traffic
        else argparse.SUPPRESS,
    )
    add("--skip-bad", action="store_true", help="Skip and count bad rows instead of stopping.")
    add_text_options(parser)
    if not traffic:
        return
    flows = parser.add_argument_group("flow exports")
    flows.add_argument(
        "--flows", action="store_true", help="Read the NetFlow, IPFIX and sFlow inside a capture."
    )
    flows.add_argument(
        "--exporter",
        action="append",
        default=[],
        dest="exporters",
        metavar="ADDRESS",
        help="Accept flows only from this address or network. Repeat it for several.",
    )
    flows.add_argument(
        "--sampling-rate",
        action="append",
        default=[],
        dest="sampling_rates",
        metavar="[ADDRESS=]N",
        help="Take it that 1 packet in N was sampled, whatever the exporter says. "
        "Repeat it for several exporters.",
    )


def add_database_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("databases").add_argument
    add(
        "--stream",
        action="store_true",
        help="Fetch a database's rows and count them here, so that the sketches merge with those "
        "of files.",
    )
    add("--show-sql", action="store_true", help="Print the queries for a database, and run none.")


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of ReadOptions that the flags set."""
    from entrosketch.sources.base import READ_OPTION_NAMES

    return {name: value for name, value in vars(arguments).items() if name in READ_OPTION_NAMES}


def add_output_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="Write one JSON object a line.")
    group.add_argument(
        "--base",
        type=_base,
        default=2,
        metavar="B",
        help="Use logarithms to this base: 2 for bits (the default), or e for nats.",
    )
    group.add_argument(
        "--confidence",
        type=_confidence,
        default=0.95,
        metavar="C",
        help="Give intervals that hold the true value this often (default 0.95).",
    )
    return group


def files_or_pipe(files: list[str], verb: str = "read") -> list[str]:
    """Standard input if no file is named, unless that would wait for the user to type."""
    if not files and (sys.stdin is None or sys.stdin.isatty()):
        raise EntrosketchError(f"name a file to {verb}, or pipe one in")
    return files or ["-"]


def refuse(arguments: argparse.Namespace, flags: Iterable[str], when: str) -> None:
    """A flag that would have no effect is an error, not something to ignore."""
    for flag in flags:
        if getattr(arguments, flag) is not None:
            raise EntrosketchError(f"--{flag.replace('_', '-')} cannot be used {when}")


def positive(text: str) -> float:
    return _between(text, 0, math.inf, "a number above 0")


def byte_size(text: str) -> int:
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([kmgt]?)b?", text.lower())
    if not match:
        raise argparse.ArgumentTypeError(f"expected a size such as 500MB or 2GB, not {text!r}")
    return int(float(match[1]) * _BYTE_UNITS[match[2]])


def _base(text: str) -> float:
    return math.e if text == "e" else _between(text, 1, math.inf, "e or a number above 1")


def _confidence(text: str) -> float:
    return _between(text, 0, 1, "a number between 0 and 1, such as 0.95")


def _between(text: str, low: float, high: float, wanted: str) -> float:
    try:
        if low < float(text) < high:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")
