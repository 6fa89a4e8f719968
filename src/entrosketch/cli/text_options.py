"""The flags that say how a text is written. Each sets the field of TextOptions of its name."""

import argparse

from entrosketch.sources.text_options import ORIENTS


def add_text_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "text", "These are otherwise found from the content. One that is given always wins."
    ).add_argument
    add("--encoding", metavar="NAME", help="Decode the text as this, such as cp1252 or utf-16.")
    add(
        "--delimiter",
        metavar="C",
        help=r"Split fields at this character. It may be given as tab, space or a code like \x01.",
    )
    add("--quote", metavar="C", help="Values may stand between two of this character, or none.")
    add(
        "--escape",
        metavar="KIND",
        help="With backslash, undo the escapes of a database dump. With quotes, undo only "
        r"\" and \\ inside quotes. With none, a backslash is a character like any other.",
    )
    add("--comment", metavar="C", help="Skip the lines that start with this character, or none.")
    add(
        "--null",
        action="append",
        default=[],
        dest="nulls",
        metavar="TEXT",
        help=r"Count this text, such as NA or \N, as a missing value. Repeat it for several.",
    )
    add(
        "--skip-rows",
        type=int,
        metavar="N",
        help="Skip the first N lines of each file, and take no others for titles.",
    )
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="Say whether the first row names the columns.",
    )
    add("--names", default=(), metavar="A,B,...", help="Give the columns these names.")
    add("--keep-totals", action="store_true", help="Keep a last row that looks like a total.")
    add(
        "--short-rows",
        action="store_true",
        help="Let rows leave off their last fields, and count those as missing.",
    )
    add("--decimal", choices=(".", ","), metavar="C", help="Read numbers with this decimal mark.")
    add(
        "--records",
        metavar="PATH",
        help="Find a JSON document's records at this dotted path. A lone dot is the top.",
    )
    add(
        "--orient",
        choices=ORIENTS,
        metavar="WAY",
        help="Read a JSON object as one record, as a member for each of the columns, or as an "
        "index with a member for each record.",
    )


def add_time_options(group: argparse._ActionsContainer) -> None:
    """For times that could mean two moments."""
    group.add_argument(
        "--time-unit",
        choices=("s", "ms", "us", "ns"),
        help="Read times that are numbers as so many of these since 1970.",
    )
    group.add_argument(
        "--time-format",
        metavar="FORMAT",
        help="Read times in this form, such as '%%d/%%m/%%Y %%H:%%M', in the notation of strptime.",
    )
    group.add_argument(
        "--timezone",
        metavar="ZONE",
        help="Take times that give no zone to be in this one, such as Europe/Paris, not in UTC.",
    )
