"""What -h prints: the flags that most people need, on one screen. --help has them all."""

import argparse
from typing import Any, NoReturn

_WHERE = "Keep only the rows that meet a test, such as year=2024."
_JSON = "Write one JSON object a line."
_KEY = "Measure column K; repeat it. The default is every column."
_BY = "Give one result for each value of column G."
_REPORT = "Write a page of charts to F, as one HTML file."

# Each text fits one line. A command that is not here is short enough as it is.
_USUAL_ARGUMENTS = {
    "estimate": {
        "FILE": "Read files, folders or a database table; - is a pipe.",
        "--key": _KEY,
        "--weight": "Count each row as often as column W says.",
        "--joint": "Measure the keys together, as one.",
        "--given": "Give the entropy left once column K is known.",
        "--by": _BY,
        "--where": _WHERE,
        "--error": "Size the sketch so that the entropy is within ±E.",
        "--exact": "Count exactly, in memory that grows with the keys.",
        "--skip-bad": "Skip and count bad rows instead of stopping.",
        "--save": "Save the sketches in F, to merge or compare later.",
        "--json": _JSON,
    },
    "merge": {
        "SKETCH": "Add these files, which --save or save() wrote.",
        "--minus": "Take this file out of the sum.",
        "--save": "Save the result in F, which may be one of the inputs.",
        "--json": _JSON,
    },
    "profile": {
        "FILE": "Read files, folders or a database table; - is a pipe.",
        "--key": _KEY,
        "--by": _BY,
        "--target": "Rank the other columns by what they tell of column K.",
        "--where": _WHERE,
        "--top": "Give each column's N commonest values.",
        "--save": "Save a reference for compare in F.",
        "--no-values": "Leave the data's values out of the saved file.",
        "--report": _REPORT,
        "--json": _JSON,
    },
    "compare": {
        "BEFORE": "The reference is a file, folder, table or saved profile.",
        "AFTER": "The new data is any of those too.",
        "--key": "Compare column K; repeat it. The default is all.",
        "--ignore": "Leave out column K, which is expected to change.",
        "--by": _BY,
        "--where": _WHERE,
        "--threshold": "Call it drift only if it passes chance by this much.",
        "--strict": "Also check types, missing values and new values.",
        "--check": "Exit with status 3 if there is any drift.",
        "--report": _REPORT,
        "--json": _JSON,
    },
    "watch": {
        "SOURCE": "Read captures, flows or logs, or udp://HOST:PORT.",
        "--window": "Use windows this long, such as 5m, 5000events or auto.",
        "--protect": "Name a network of your own, such as 192.0.2.0/24.",
        "--ignore": "Raise no flood or scan for this address or path.",
        "--sensitivity": "Raise more alarms (up to 4) or fewer (down to 0.25).",
        "--report": _REPORT,
        "--json": _JSON,
        "--serve": "Serve the report as a page that updates itself.",
        "--metrics": "Serve metrics for Prometheus.",
        "--state": "Keep what is learnt in F, and resume from it.",
        "--webhook": "Post each alert to this URL.",
    },
    "spikes": {
        "FILE": "Read text, NumPy, MATLAB or NWB files, or Phy folders.",
        "--time-unit": "Times are in s, ms, us, ns, or samples such as 30kHz.",
        "--units": "Measure these units, such as 3,10-20.",
        "--trial": "Column K says in which trial a spike came.",
        "--onsets": "Trials begin at these times: a file, or 0s,3s,6s.",
        "--duration": "Stop this long after the start, or after each onset.",
        "--condition": "Column K says which stimulus each trial had.",
        "--bin": "Cut time into bins of this length, such as 2ms.",
        "--length": "Measure words of this many bins, such as 8 or 1-20.",
        "--plot": "Draw the rates in a .png, .svg or .pdf file.",
        "--json": _JSON,
    },
    "plan": {
        "--error": "Allow the entropy to be off by ±E bits.",
        "--confidence": "Stay within the error this often, such as 0.99.",
        "--json": _JSON,
    },
}
_MOST_EXAMPLES = 2
_SCREEN_WIDTH = 80


def add_help_options(parser: argparse.ArgumentParser, command: str) -> None:
    class ShortHelp(argparse.Action):
        def __call__(self, *_: Any) -> NoReturn:
            print(_short_help(parser, _USUAL_ARGUMENTS[command]))
            parser.exit()

    if command not in _USUAL_ARGUMENTS:
        parser.add_argument("-h", "--help", action="help", help="Show this help.")
        return
    parser.add_argument(
        "-h", action=ShortHelp, nargs=0, default=argparse.SUPPRESS, help="Show the usual flags."
    )
    parser.add_argument("--help", action="help", help="Show all of the flags.")


def _short_help(parser: argparse.ArgumentParser, usual: dict[str, str]) -> str:
    spelt: dict[str, str] = {}
    for action in parser._actions:  # noqa: SLF001 - argparse has no public list of them
        spelt |= {flag: f"{flag} {action.metavar or ''}".strip() for flag in action.option_strings}
        if not action.option_strings:
            spelt[str(action.metavar)] = str(action.metavar)
    width = max(len(spelt[name]) for name in usual)
    examples = [
        line
        for line in (parser.epilog or "").splitlines()
        if line.startswith("  entrosketch") and len(line) < _SCREEN_WIDTH and line[-1] != "\\"
    ]
    paragraphs = [
        [f"usage: {parser.usage}"],
        [str(parser.description)],
        [f"  {spelt[name]:{width}}  {text}" for name, text in usual.items()],
        ["Examples:", *examples[:_MOST_EXAMPLES]],
        [f"{parser.prog} --help shows all of the flags."],
    ]
    return "\n\n".join(map("\n".join, paragraphs))
