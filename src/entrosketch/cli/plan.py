"""entrosketch plan"""

import argparse

from entrosketch.cli import options, output
from entrosketch.sketches.compressed_counting import DEFAULT_DELTA, MOST_PROJECTIONS
from entrosketch.sketches.result import unit_of
from entrosketch.sketches.sizing import Size, sizes_for

_BASES = """
simulated  from the variance seen in simulations; not proved
computed   from the exact law of the error, integrated numerically
proved     a proved bound for every stream, given ideal random variates

CompressedCounting's error is that of the Rényi entropy of order 1 - {delta:g}."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--error",
        type=options.positive,
        required=True,
        metavar="E",
        help="the entropy may be off by ±E, in bits unless --base says otherwise",
    )
    parser.add_argument(
        "--delta",
        type=float,
        default=DEFAULT_DELTA,
        metavar="D",
        help=f"of CompressedCounting, from 0 to 0.5 (default {DEFAULT_DELTA:g})",
    )
    options.add_output_options(parser)


def run(arguments: argparse.Namespace) -> None:
    error, confidence, unit = arguments.error, arguments.confidence, unit_of(arguments.base)
    sizes = sizes_for(error, confidence, arguments.base, arguments.delta)
    if arguments.json:
        for size in sizes:
            output.print_json(
                {**size._asdict(), "error": error, "unit": unit, "confidence": confidence}
            )
        return
    print(f"For an error within ±{error:g} {unit} with {confidence * 100:g}% confidence:\n")
    output.print_table(["sketch", "basis", "size", "memory", "buffer"], map(_row, sizes), 2)
    print(_BASES.format(delta=arguments.delta))
    if not all(size.available for size in sizes):
        print(f"It takes at most {MOST_PROJECTIONS:,} projections.")


def _row(size: Size) -> list[str]:
    parts = "cells" if size.sketch == "EntropySketch" else "projections"
    buffer = f"up to {_memory(size.buffer_bytes)}" if size.buffer_bytes else "none"
    return [size.sketch, size.basis, f"{size.size:,} {parts}", _memory(size.bytes), buffer]


def _memory(count: int) -> str:
    return f"{count / 2**10:,.1f} KiB" if count < 2**20 else f"{count / 2**20:,.1f} MiB"
