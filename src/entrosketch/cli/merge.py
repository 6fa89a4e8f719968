"""entrosketch merge"""

import argparse

from entrosketch.cli import options
from entrosketch.cli.answers import add_correct_option, print_summary
from entrosketch.cli.sketch_options import add_order_option
from entrosketch.questions.summary import merge_files
from entrosketch.sources.overwriting import check_outputs


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "entrosketch merge SKETCH [SKETCH ...] [--minus SKETCH]... [options]"
    parser.epilog = (
        "Examples:\n"
        "  entrosketch merge monday.esk\n"
        "  entrosketch merge monday.esk tuesday.esk --save week.esk\n"
        "  entrosketch merge week.esk --minus monday.esk"
    )
    parser.add_argument(
        "sketches",
        nargs="+",
        metavar="SKETCH",
        help="Add these files, which --save or save() wrote.",
    )
    parser.add_argument(
        "--minus",
        action="append",
        default=[],
        metavar="SKETCH",
        help="Take this file out of the sum. Repeat it for several.",
    )
    output = options.add_output_options(parser)
    add_order_option(output)
    add_correct_option(output)
    output.add_argument(
        "--save", metavar="F", help="Save the result in F, which may be one of the inputs."
    )


def run(arguments: argparse.Namespace) -> None:
    check_outputs([arguments.save])
    summary = merge_files(arguments.sketches, arguments.minus)
    if arguments.save:
        from entrosketch.profiles.state import save_merged

        save_merged(summary, arguments.sketches, arguments.minus, arguments.save)
    print_summary(summary, arguments, arguments.order, arguments.correct)
