"""The flags and the wording that `profile` and `compare` share."""

import argparse
from typing import Any

from entrosketch.cli import options
from entrosketch.cli.question_options import add_question_options, question_options
from entrosketch.profiles.column_profile import ColumnProfile
from entrosketch.profiles.profiling import DEFAULT_TOP
from entrosketch.sketches.cell_core import DEFAULT_CELLS
from entrosketch.sketches.spectrum_sketch import SpectrumSketch


def add_profile_options(
    parser: argparse.ArgumentParser, top: str
) -> tuple[argparse._ArgumentGroup, argparse._ArgumentGroup]:
    """Returns the groups of flags for the question and for the output."""
    question = add_question_options(parser, given=False)
    sketch = parser.add_argument_group("sketch")
    sketch.add_argument(
        "--cells",
        type=int,
        metavar="N",
        help=f"Give each sketch N cells. Four times as many halve the error, and a column of up "
        f"to N/4 values is exact (default {DEFAULT_CELLS}).",
    )
    sketch.add_argument(
        "--seed",
        type=int,
        metavar="N",
        help="Seed the hash with N. Only sketches of one seed compare (default 0).",
    )
    sketch.add_argument(
        "--exact", action="store_true", help="Count exactly, in memory that grows with the keys."
    )
    options.add_read_options(parser)
    options.add_database_options(parser)
    output = options.add_output_options(parser)
    output.add_argument(
        "--top", type=int, default=DEFAULT_TOP, metavar="N", help=f"{top} (default {DEFAULT_TOP})."
    )
    output.add_argument(
        "--report", metavar="F", help="Write a page of charts to F, as one HTML file."
    )
    return question, output


def profile_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `profile` and `compare` that those flags set."""
    if arguments.exact:
        options.refuse(arguments, ("cells", "seed"), "with --exact")
    size = {name: getattr(arguments, name) for name in ("cells", "seed")}
    size = {name: value for name, value in size.items() if value is not None}
    chosen = {name: getattr(arguments, name) for name in ("exact", "top", "base", "confidence")}
    chosen["sketch"] = SpectrumSketch(**size) if size else None
    return chosen | question_options(arguments) | options.read_options(arguments)


def name_cells(column: Any) -> list[str]:
    """A result's group labels, and then its key."""
    labels = ["(missing)" if label is None else label for label in (column.group or {}).values()]
    return [*labels, column.key or "(unnamed)"]


def distinct_text(column: ColumnProfile | None) -> str:
    if column is None or column.distinct is None:
        return "-"
    return f"{'' if column.distinct.exact else '~'}{column.distinct.value:,.0f}"


def type_text(column: ColumnProfile) -> str:
    return f"{column.type or '-'}{' as text' * column.stored_as_text}"
