"""entrosketch profile"""

import argparse
from collections.abc import Iterator

from entrosketch.cli import options, output
from entrosketch.cli.profile_options import (
    add_profile_options,
    distinct_text,
    name_cells,
    profile_options,
    type_text,
)
from entrosketch.common.printable import printable
from entrosketch.errors import EntrosketchError
from entrosketch.profiles.column_profile import ColumnProfile
from entrosketch.profiles.contents import TEXT
from entrosketch.profiles.profiling import Profile, profile
from entrosketch.profiles.wording import number_text, percent, value_text
from entrosketch.sources.overwriting import check_outputs


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "entrosketch profile [FILE ...] [--target K] [--save F] [options]"
    parser.epilog = (
        "Evenness is 1 if all of a column's values are equally common, and nears 0 as one takes "
        "over. A ~ marks an estimate.\n\n"
        "Examples:\n"
        "  entrosketch profile orders.parquet --report orders.html\n"
        "  entrosketch profile customers.csv --target churned\n"
        "  entrosketch profile march/ --save reference.esk --no-values"
    )
    parser.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="Read these files or folders, or show one saved profile; - is standard input.",
    )
    question, shown = add_profile_options(parser, "Give each column's N commonest values")
    question.add_argument(
        "--target",
        metavar="K",
        help="Rank the other columns by how much they tell of column K, beyond chance.",
    )
    shown.add_argument(
        "--save",
        metavar="F",
        help="Save a reference for compare in F. It holds each column's commonest values as text.",
    )
    shown.add_argument(
        "--no-values",
        action="store_true",
        help="Leave those values out of the saved file, and round its numbers.",
    )


def run(arguments: argparse.Namespace) -> None:
    files = options.files_or_pipe(arguments.files)
    if arguments.no_values and not arguments.save:
        raise EntrosketchError("--no-values cannot be used without --save")
    if arguments.exact and arguments.save:
        raise EntrosketchError("--save cannot be used with --exact")
    check_outputs([arguments.save, arguments.report], files)
    with output.ProgressLine() as progress:
        result = profile(
            files, target=arguments.target, progress=progress, **profile_options(arguments)
        )
    if arguments.show_sql:
        return
    if arguments.save:
        result.save(arguments.save, values=not arguments.no_values)
    if arguments.report:
        result.write_report(arguments.report)
    if arguments.json:
        for column in result:
            output.print_json(column.to_dict())
    elif result.columns:
        _print_tables(result)
    output.print_notes(result.warnings, result.skipped)
    if arguments.save and not arguments.no_values:
        output.note(f"{arguments.save} holds values from the data; --no-values leaves them out")


def _print_tables(result: Profile) -> None:
    first = result.columns[0]
    names = [*(first.group or ()), "column"]
    ranked = [f"tells of {first.target}"] if first.target is not None else []
    header = [*names, *ranked, "rows", "missing", "distinct", f"entropy ({first.entropy.unit})"]
    header += [output.interval_heading(first.entropy.confidence), "evenness"]
    output.print_table(header, (_row(column, bool(ranked)) for column in result), len(names))
    if settling := [column.key or "" for column in result if column.determines]:
        print()
        for key in settling:
            print(printable(f"{key} determines {first.target}."))
    if any(column.type for column in result):
        print()
        misfits = ["misfits"] * any(column.misfits for column in result)
        header = [*names, "type", "minimum", "median", "maximum", *misfits]
        output.print_table(header, (_range_row(c)[: len(header)] for c in result), len(names) + 1)
    if any(column.top for column in result):
        print()
        rows = (row for column in result for row in _top_rows(column))
        output.print_table([*names, "top value", "count", "share"], rows, len(names) + 1)


def _row(column: ColumnProfile, ranked: bool) -> list[str]:
    sampled = column.information is not None and not column.information.exact
    return [
        *name_cells(column),
        *["~" * sampled + percent(column.relevance)] * ranked,
        "-" if column.rows is None else f"{column.rows:,}",
        percent(column.missing_share),
        distinct_text(column),
        f"{column.entropy:.3f}",
        output.interval_text(column.entropy),
        "-" if column.evenness is None else f"{column.evenness:.2f}",
    ]


def _range_row(column: ColumnProfile) -> list[str]:
    lengths = column.type == TEXT and column.median is not None
    ends = [number_text(value) for value in (column.minimum, column.median, column.maximum)]
    ends[1] = "~" * bool(column.rank_error) + ends[1]
    misfits = percent(column.misfits / column.total) if column.misfits else ""
    return [*name_cells(column), type_text(column) + ", by length" * lengths, *ends, misfits]


def _top_rows(column: ColumnProfile) -> Iterator[list[str]]:
    names = name_cells(column)
    for value in column.top:
        ends = dict.fromkeys(
            f"{end:,.15g}" if end % 1 == 0 else f"{end:,.6g}" for end in (value.low, value.high)
        )
        yield [*names, value_text(value.value), " to ".join(ends), percent(value.share)]
        names = [""] * len(names)
