"""entrosketch plan"""

import argparse

from entrosketch.cli import options, output
from entrosketch.cli.repeats import is_given
from entrosketch.cli.sketch_options import add_order_option
from entrosketch.sketches.compressed_counting import DEFAULT_DELTA, MOST_PROJECTIONS
from entrosketch.sketches.result import unit_of
from entrosketch.sketches.sizing import SketchSize, sizes_for, spectrum_size
from entrosketch.sketches.spectrum import check_estimable
from entrosketch.sketches.spectrum_sketch import SpectrumCore

_BASES = """
simulated  from the largest variance of any stream; the coverage is simulated
computed   from the exact law of the error, integrated numerically
proved     a proved bound for every stream, given ideal random variates

CompressedCounting's error is that of the Rényi entropy of order 1 - {delta:g}."""
_SPECTRUM = "SpectrumSketch's error holds at every order from 0 to 2. Its files are far smaller."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "entrosketch plan --error E [options]"
    parser.epilog = (
        "Examples:\n  entrosketch plan --error 0.05\n"
        "  entrosketch plan --error 0.01 --base e --confidence 0.99 --json\n"
        "  entrosketch plan --error 0.02 --order 0,2"
    )
    parser.add_argument(
        "--error",
        type=options.positive,
        required=True,
        metavar="E",
        help="Allow the entropy to be off by ±E, in bits unless --base says otherwise.",
    )
    parser.add_argument(
        "--delta",
        type=float,
        default=DEFAULT_DELTA,
        metavar="D",
        help=f"Size projections for order 1 - D, with D up to 0.5 (default {DEFAULT_DELTA:g}).",
    )
    add_order_option(parser, "Size only the SpectrumSketch, which gives these orders from 0 to 2.")
    options.add_output_options(parser)


def run(arguments: argparse.Namespace) -> None:
    error, confidence, unit = arguments.error, arguments.confidence, unit_of(arguments.base)
    if arguments.order:
        check_estimable(max(arguments.order))
        if is_given(arguments, "delta"):
            output.note("warning: --delta did nothing, since --order sizes no projections")
    sizes = [] if arguments.order else sizes_for(error, confidence, arguments.base, arguments.delta)
    if arguments.order or not arguments.json:  # programs expect the three lines of version 0.1.0
        sizes.append(spectrum_size(error, confidence, arguments.base))
    if arguments.json:
        for size in sizes:
            output.print_json(
                {**size._asdict(), "error": error, "unit": unit, "confidence": confidence}
            )
        return
    print(f"For an error within ±{error:g} {unit} with {confidence * 100:g}% confidence:\n")
    output.print_table(["sketch", "basis", "size", "memory", "buffer"], map(_row, sizes), 2)
    print("" if arguments.order else _BASES.format(delta=arguments.delta))
    print(_SPECTRUM)
    for name in dict.fromkeys(size.sketch for size in sizes if not size.available):
        most = SpectrumCore.most_cells if name == "SpectrumSketch" else MOST_PROJECTIONS
        print(f"{name} takes at most {most:,} {_parts(name)}.")


def _parts(sketch: str) -> str:
    return "projections" if sketch == "CompressedCounting" else "cells"


def _row(size: SketchSize) -> list[str]:
    buffer = f"up to {_memory(size.buffer_bytes)}" if size.buffer_bytes else "none"
    return [
        size.sketch,
        size.basis,
        f"{size.size:,} {_parts(size.sketch)}",
        _memory(size.bytes),
        buffer,
    ]


def _memory(count: int) -> str:
    return f"{count / 2**10:,.1f} KiB" if count < 2**20 else f"{count / 2**20:,.1f} MiB"
