"""entrosketch estimate"""

import argparse
import sys

from entrosketch.cli import options
from entrosketch.cli.answers import print_summary
from entrosketch.cli.output import ProgressLine
from entrosketch.errors import EntrosketchError, NegativeWeightError
from entrosketch.questions.parsing import KINDS
from entrosketch.questions.summarize import DEFAULT_MAX_MEMORY, summarize
from entrosketch.sketches.base import Sketch


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "entrosketch estimate [FILE ...] [--key K]... [options]"
    parser.epilog = (
        "Keys are values, weights are counts: a column of 1, 2, 3, 4, 5 is 2.322 bits as --key "
        "(five different values) and 2.149 bits as --weight (five values, seen that often)."
    )
    parser.add_argument("files", nargs="*", metavar="FILE", help="files, folders, or - for a pipe")
    ask = parser.add_argument_group("question", "Columns go by name, or by number from 1.")
    ask.add_argument(
        "--key", action="append", metavar="K", help="a column to measure; repeat it (default: all)"
    )
    ask.add_argument("--weight", metavar="W", help="a column of counts; negative ones delete")
    ask.add_argument("--joint", action="store_true", help="measure the keys together, as one")
    ask.add_argument(
        "--given", action="append", metavar="K", help="conditional entropy and mutual information"
    )
    ask.add_argument("--by", action="append", metavar="G", help="one result for each value of G")
    ask.add_argument(
        "--parse",
        action="append",
        type=_parse_rule,
        default=[],
        metavar="K=KIND",
        help=f"count a text column by value, not by spelling: {', '.join(KINDS)}",
    )
    sketch = options.add_size_options(parser)
    sketch.add_argument(
        "--method",
        choices=("cells", "projections"),
        help="projections is Compressed Counting: slower, but adds Rényi, Tsallis and the moment",
    )
    sketch.add_argument(
        "--projections", type=int, metavar="K", help="how many, for that method (default 1024)"
    )
    sketch.add_argument(
        "--delta", type=float, metavar="D", help="its order is 1 - D; from 0 to 0.5 (default 1e-6)"
    )
    sketch.add_argument("--exact", action="store_true", help="count exactly, in growing memory")
    sketch.add_argument(
        "--max-memory",
        type=options.byte_size,
        default=DEFAULT_MAX_MEMORY,
        metavar="SIZE",
        help="for the groups of --by (default 1GB)",
    )
    options.add_read_options(parser)
    output = options.add_output_options(parser)
    output.add_argument("--save", metavar="F", help="keep the sketches, for merge")


def run(arguments: argparse.Namespace) -> None:
    if not arguments.files and (sys.stdin is None or sys.stdin.isatty()):
        raise EntrosketchError("name a file to read, or pipe one in")
    sketch = _chosen_sketch(arguments)
    with ProgressLine() as progress:
        summary = summarize(
            arguments.files or "-",
            arguments.key,
            weight=arguments.weight,
            by=arguments.by,
            joint=arguments.joint,
            given=arguments.given,
            sketch=sketch,
            exact=arguments.exact,
            parse=dict(arguments.parse),
            max_memory=arguments.max_memory,
            progress=progress,
            **options.read_options(arguments),
        )
    if arguments.save:
        summary.save(arguments.save)
    try:
        print_summary(summary, arguments)
    except NegativeWeightError as error:
        # A file of deletions has no entropy of its own, but is worth merging.
        saved = f" (saved to {arguments.save} all the same)" if arguments.save else ""
        raise NegativeWeightError(f"{error}{saved}") from None


def _chosen_sketch(arguments: argparse.Namespace) -> Sketch | None:
    if arguments.save:
        options.check_writable(arguments.save, arguments.files)
    if arguments.exact:
        sizes = ("cells", "error", "seed", "method", "projections", "delta")
        options.refuse(arguments, ("save", *sizes), "with --exact")
        return None
    if arguments.method == "projections":
        return _projections(arguments)
    options.refuse(arguments, ("projections", "delta"), "without --method projections")
    return options.sized_sketch(arguments)


def _projections(arguments: argparse.Namespace) -> Sketch:
    from entrosketch import CompressedCounting

    options.refuse(arguments, ("cells",), "with --method projections")
    flags = {"k": arguments.projections, "delta": arguments.delta, "seed": arguments.seed}
    given = {name: value for name, value in flags.items() if value is not None}
    if arguments.error is None:
        return CompressedCounting(**given)
    options.refuse(arguments, ("projections",), "with --error")
    return CompressedCounting.for_error(
        arguments.error, arguments.confidence, base=arguments.base, **given
    )


def _parse_rule(text: str) -> tuple[str, str]:
    column, _, kind = text.rpartition("=")
    if not column or kind not in KINDS:
        raise argparse.ArgumentTypeError(f"expected COLUMN={'|'.join(KINDS)}, not {text!r}")
    return column, kind
