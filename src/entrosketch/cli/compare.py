"""entrosketch compare"""

import argparse
from collections.abc import Iterator
from contextlib import suppress

from entrosketch.cli import output
from entrosketch.cli.profile_options import (
    add_profile_options,
    distinct_text,
    name_cells,
    profile_options,
)
from entrosketch.profiles.changes import ColumnChange
from entrosketch.profiles.checks import STRICT_CHECKS
from entrosketch.profiles.comparison import Comparison, compare, summary_lines
from entrosketch.profiles.verdicts import VALUES
from entrosketch.profiles.wording import percent, value_text
from entrosketch.sketches.divergence import DEFAULT_THRESHOLD
from entrosketch.sources.overwriting import check_outputs

_DRIFTED = 3
_SIDES = ("before", "after")
# With many groups, more would push the verdict's table off any screen. --json has them all.
_MOST_EXPLAINED = 20
_RAREST_SHOWN = 0.001


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "entrosketch compare BEFORE AFTER [--key K]... [--check] [options]"
    parser.set_defaults(usage_error=parser.error)
    parser.epilog = (
        "The divergence is 0 bits for the same shares of the same values, and 1 bit for no value "
        "in common. Chance is what two samples of one source would give. A column drifts if its "
        "values, their order or its missing share pass chance by more than the threshold, or if "
        "it came or went. A time that only moves on does not drift.\n\n"
        "Examples:\n"
        "  entrosketch compare march.parquet april.parquet --report changes.html\n"
        "  entrosketch compare reference.esk today/ --check --strict --rows 0.5,2\n"
        "  entrosketch compare orders/ --before-where day=2024-03-01 --after-where day=2024-03-02\n"
        "  entrosketch compare old.log new.log --key path --by status"
    )
    sides = "is a file, a folder, or what profile or estimate saved; - is standard input."
    parser.add_argument("before", metavar="BEFORE", help=f"The reference {sides}")
    parser.add_argument(
        "after",
        nargs="?",
        metavar="AFTER",
        help="The new data is any of those too. Leave it out to compare two parts of one table.",
    )
    parts = parser.add_argument_group("two parts of one table")
    for side in _SIDES:
        parts.add_argument(
            f"--{side}-where",
            action="append",
            default=[],
            metavar="TEST",
            help=f"As --where, for the {side} side alone. Its column is not compared.",
        )
        parts.add_argument(
            f"--{side}-version", metavar="N", help=f"As --table-version, for the {side} side alone."
        )
    question, shown = add_profile_options(parser, "Name the N values that gained and lost most")
    question.add_argument(
        "--ignore",
        action="append",
        metavar="K",
        help="Leave out the column named K, which is expected to change. Repeat it.",
    )
    shown.add_argument(
        "--threshold",
        type=_threshold,
        action="append",
        default=[],
        metavar="[K=]BITS",
        help=f"Call a change drift only if it passes chance by this much, in column K or in all. "
        f"The default of {DEFAULT_THRESHOLD} is what moving 2%% of the rows to new values gives.",
    )
    shown.add_argument(
        "--strict",
        action="store_true",
        help="Also call it drift if a type changes, more values are missing, a column of few "
        "values gets a new one, or a unique column no longer is.",
    )
    shown.add_argument(
        "--rows",
        type=_ratios,
        metavar="LOW,HIGH",
        help="Call it drift unless AFTER has from LOW to HIGH times the rows of BEFORE.",
    )
    shown.add_argument(
        "--check", action="store_true", help=f"Exit with status {_DRIFTED} if there is any drift."
    )


def _threshold(text: str) -> tuple[str, float]:
    column, _, bits = text.rpartition("=")
    try:
        return column, float(bits)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected BITS or COLUMN=BITS, not {text!r}") from None


def _ratios(text: str) -> tuple[float, float]:
    with suppress(ValueError):
        low, high = map(float, text.split(","))
        if 0 <= low <= high:
            return low, high
    raise argparse.ArgumentTypeError(f"expected two rising ratios, such as 0.5,2, not {text!r}")


def run(arguments: argparse.Namespace) -> int:
    names = [f"{side}_{part}" for side in _SIDES for part in ("where", "version")]
    parts = {name: getattr(arguments, name) for name in names}
    if arguments.after is None and not any(parts.values()):
        arguments.usage_error("give AFTER, or choose two parts of BEFORE, as with --before-where")
    sides = arguments.before, arguments.before if arguments.after is None else arguments.after
    check_outputs([arguments.report], sides)
    thresholds = dict(arguments.threshold)
    overridden = ["--threshold was given twice, and the last holds"]
    overridden *= len(thresholds) < len(arguments.threshold)
    with output.ProgressLine() as progress:
        result = compare(
            sides[0],
            sides[1],
            ignore=arguments.ignore,
            threshold=thresholds.pop("", DEFAULT_THRESHOLD),
            thresholds=thresholds,
            strict=arguments.strict,
            rows=arguments.rows,
            progress=progress,
            **parts,
            **profile_options(arguments),
        )
    if arguments.show_sql:
        return 0
    if arguments.report:
        result.write_report(arguments.report)
    if arguments.json:
        for column in result:
            output.print_json(column.to_dict() | {"rows_drift": result.rows_drift})
    else:
        print_comparison(result)
    output.print_notes([*overridden, *result.warnings], result.skipped)
    return _DRIFTED if arguments.check and result.drift else 0


def print_comparison(result: Comparison) -> None:
    side = next((column.before or column.after for column in result), None)
    if side is None:
        print("Neither side has any rows.")
        return
    names = [*(side.group or ()), "column"]
    header = [*names, "drift", f"divergence ({side.entropy.unit})"]
    header += [output.interval_heading(side.entropy.confidence), "chance"]
    output.print_table(
        [*header, "entropy", "distinct", "missing"], map(_row, result), len(names) + 1
    )
    found = [column for column in result if column.findings]
    if found := found[:_MOST_EXPLAINED] if side.group else found:
        print()
        rows = (row for column in found for row in _finding_rows(column))
        output.print_table([*names, "finding"], rows, len(names) + 1)
    moved = list(filter(_has_telling_moves, result))[:_MOST_EXPLAINED]
    if moved:
        print()
        rows = (row for column in moved for row in _value_rows(column))
        output.print_table([*names, "", "value", "before", "after"], rows, len(names) + 2)
    print("", *summary_lines(result), sep="\n")


def _has_telling_moves(column: ColumnChange) -> bool:
    """A measurement's values are so rare that those which moved most are noise."""
    shares = [max(move.before, move.after) for move in (*column.gained, *column.lost)]
    return VALUES in column.reasons and max(shares, default=0) > _RAREST_SHOWN


def _finding_rows(column: ColumnChange) -> Iterator[list[str]]:
    names = name_cells(column)
    for check, text in column.findings:
        lenient = check in STRICT_CHECKS and not column.drift
        yield [*names, text + " (drift with --strict)" * lenient]
        names = [""] * len(names)


def _row(column: ColumnChange) -> list[str]:
    found, sides = column.divergence, (column.before, column.after)
    measured = ["-"] * 3
    if found is not None:
        chance = "unknown" if found.chance is None else f"{found.chance:.4f}"
        measured = [f"{found.value:.4f}", output.interval_text(found, ".4f"), chance]
    both = (
        ["-" if side is None else f"{side.entropy:.2f}" for side in sides],
        map(distinct_text, sides),
        [percent(side.missing_share if side else None) for side in sides],
    )
    return [
        *name_cells(column),
        ", ".join(column.reasons) or ("unknown" if column.unknown else "no"),
        *measured,
        *map(" → ".join, both),
    ]


def _value_rows(column: ColumnChange) -> Iterator[list[str]]:
    names = name_cells(column)
    for word, moves in (("gained", column.gained), ("lost", column.lost)):
        for place, move in enumerate(moves):
            shares = map(percent, (move.before, move.after))
            yield [*names, "" if place else word, value_text(move.value), *shares]
            names = [""] * len(names)
