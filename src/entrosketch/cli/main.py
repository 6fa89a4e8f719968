"""Chooses the command, and turns failures into one line and an exit status."""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from entrosketch import __version__
from entrosketch.cli.repeats import overridden, watch_repeats
from entrosketch.cli.short_help import add_help_options
from entrosketch.common.printable import log_line
from entrosketch.errors import EntrosketchError, without_secrets

# Each is a module here with `configure(parser)` and `run(arguments)`, which may return an exit
# status. Only the chosen one is imported.
COMMANDS = {
    "estimate": "Measure the entropy of columns in files or a pipe.",
    "merge": "Add or subtract saved sketches.",
    "profile": "Describe each column's entropy, distinct count and top values.",
    "compare": "Measure how far each column has changed between two tables.",
    "watch": "Follow entropy over time, and raise alarms that name the target.",
    "spikes": "Measure the entropy and entropy rate of spike trains.",
    "plan": "Show the memory that each sketch needs for a given error.",
    "demo": "Try it on generated data, beside the true answer.",
}

_FAILED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


class _Formatter(argparse.HelpFormatter):
    """Wraps paragraphs, but leaves indented lines, such as example commands, as they are."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        fill = super()._fill_text
        return "\n".join(
            line if line.startswith(" ") else fill(line, width, indent) for line in text.split("\n")
        )


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_secrets(message))


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="entrosketch",
        description="Measure the entropy of streams too large to count, in fixed memory.",
        epilog="Examples:\n  entrosketch demo\n  entrosketch estimate events.parquet\n"
        "  entrosketch watch -h",
        formatter_class=_Formatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"entrosketch {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        # An abbreviation that works today would break when a later flag shares its start.
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            formatter_class=_Formatter,
            allow_abbrev=False,
            add_help=False,
        )
        if name == chosen:
            module = import_module(f"entrosketch.cli.{name}")
            add_help_options(command, name)
            watch_repeats(command)
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # Nothing here needs BLAS threads, and they spin for a while after NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed, as some init scripts leave it
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115 - open until the exit
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a key that the terminal cannot show
    if not words:
        build_parser(None).print_help(sys.stderr)
        return _MISUSED
    try:
        arguments = build_parser(words[0]).parse_args(words)
        for warning in overridden(arguments):
            print(log_line(f"warning: {warning}"), file=sys.stderr)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status: int | None = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes again at exit, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except EntrosketchError as error:
        return _fail(str(error))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}")
    except MemoryError:
        return _fail("out of memory")
    return status or 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """The library's warnings, such as of weights that round to 0, without a line of its source."""
    print(log_line(f"warning: {message}"), file=sys.stderr)


def script() -> int:
    """`main`, as a process of its own."""
    status = main()
    gc.freeze()  # spares the exit a search of every library's objects for cycles
    return status


def _fail(message: str) -> int:
    print(log_line(message), file=sys.stderr)
    return _FAILED
