"""The flags that say what is asked of a table: its keys, weights and groups."""

import argparse
from typing import Any

from entrosketch.cli import options
from entrosketch.cli.output import note
from entrosketch.cli.text_options import add_time_options
from entrosketch.questions.parsing import KINDS
from entrosketch.questions.summarize import DEFAULT_MAX_MEMORY


def add_question_options(
    parser: argparse.ArgumentParser, *, given: bool = True, by: bool = True
) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("question", "Give a column by name, or by number from 1.")
    group.add_argument(
        "--key",
        action="append",
        metavar="K",
        help="Measure column K. Repeat it for several; without it, every column is measured.",
    )
    group.add_argument(
        "--weight",
        metavar="W",
        help="Count each row as often as column W says. A negative count deletes.",
    )
    group.add_argument("--joint", action="store_true", help="Measure the keys together, as one.")
    if given:
        group.add_argument(
            "--given",
            action="append",
            metavar="K",
            help="Give the entropy left once column K is known, and the mutual information.",
        )
    if by:
        group.add_argument(
            "--by", action="append", metavar="G", help="Give one result for each value of column G."
        )
        group.add_argument(
            "--max-memory",
            type=options.byte_size,
            default=DEFAULT_MAX_MEMORY,
            metavar="SIZE",
            help="Stop if the groups of --by need more memory than this. The default is 1GB.",
        )
    group.add_argument(
        "--parse",
        action="append",
        type=_parse_rule,
        default=[],
        metavar="K=KIND",
        help=f"Count text column K by value and not by spelling. The kinds are {', '.join(KINDS)}.",
    )
    add_time_options(group)
    return group


def question_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `summarize` that the flags set."""
    names = ("weight", "joint", "given", "by", "max_memory")
    chosen = {name: getattr(arguments, name) for name in names if name in arguments}
    parse = dict(arguments.parse)
    for column in dict.fromkeys(c for c, kind in arguments.parse if kind != parse[c]):
        note(f"warning: --parse names {column!r} twice; only the last, {parse[column]}, is used")
    return {"keys": arguments.key, "parse": parse, **chosen}


def _parse_rule(text: str) -> tuple[str, str]:
    column, _, kind = text.rpartition("=")
    if not column or kind not in KINDS:
        raise argparse.ArgumentTypeError(f"expected COLUMN={'|'.join(KINDS)}, not {text!r}")
    return column, kind
