"""entrosketch estimate"""

import argparse

from entrosketch.cli import options
from entrosketch.cli.answers import add_correct_option, print_summary
from entrosketch.cli.output import ProgressLine
from entrosketch.cli.question_options import add_question_options, question_options
from entrosketch.cli.sketch_options import add_method_options, chosen_sketch
from entrosketch.databases.naming import is_table
from entrosketch.errors import EntrosketchError, NegativeWeightError
from entrosketch.questions.summarize import summarize
from entrosketch.sketches.correction import CELLS_TO_CORRECT
from entrosketch.sources.overwriting import check_outputs


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "entrosketch estimate [FILE ...] [--key K]... [options]"
    parser.epilog = (
        "Keys are values, weights are counts: a column of 1, 2, 3, 4, 5 is 2.322 bits as --key "
        "(five different values) and 2.149 bits as --weight (five values, seen that often).\n\n"
        "Examples:\n"
        "  entrosketch estimate visits.csv\n"
        "  entrosketch estimate logs/ --key url --by user --save week.esk\n"
        "  entrosketch estimate visits.parquet --key url --given query"
    )
    parser.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="Read these files or folders, or a table such as postgresql://host/db#table; - is "
        "standard input.",
    )
    add_question_options(parser)
    add_method_options(parser)
    options.add_read_options(parser)
    options.add_database_options(parser)
    output = options.add_output_options(parser)
    add_correct_option(output)
    output.add_argument(
        "--save", metavar="F", help="Save the sketches in F, to merge or compare later."
    )


def run(arguments: argparse.Namespace) -> None:
    files = options.files_or_pipe(arguments.files)
    check_outputs([arguments.save], files)
    orders = arguments.order
    if arguments.correct and not arguments.exact:
        orders = orders or (None if arguments.method else ())
        _choose_for_correction(arguments)
    # SpectrumSketch is the only sketch that a database can make.
    if any(map(is_table, files)) and not (arguments.exact or arguments.given):
        arguments.method = arguments.method or "spectrum"
    sketch = chosen_sketch(arguments)
    with ProgressLine() as progress:
        summary = summarize(
            files,
            sketch=sketch,
            exact=arguments.exact,
            progress=progress,
            **question_options(arguments),
            **options.read_options(arguments),
        )
    if arguments.show_sql:
        return
    if arguments.save:
        summary.save(arguments.save)
    try:
        print_summary(summary, arguments, orders, arguments.correct)
    except NegativeWeightError as error:
        # A file of deletions has no entropy of its own, but is worth merging.
        saved = f" (saved to {arguments.save} all the same)" if arguments.save else ""
        raise NegativeWeightError(f"{error}{saved}") from None


def _choose_for_correction(arguments: argparse.Namespace) -> None:
    if arguments.method not in (None, "spectrum"):
        raise EntrosketchError(f"--correct cannot be used with --method {arguments.method}")
    arguments.method = "spectrum"
    # Groups would multiply the memory, and a saved file should merge with those of the usual size.
    if all(getattr(arguments, flag) is None for flag in ("cells", "error", "save", "by")):
        arguments.cells = CELLS_TO_CORRECT
