"""A flag that takes one value and is given two: the last holds, and the user is told."""

import argparse
import re
from typing import Any

from entrosketch.cli.output import note

_STORING = (None, "store", "store_const", "store_true", "store_false")
# Anything but a word may be a command or a URL with a secret in it.
_WORD = re.compile(r"[\w.#-]{1,40}")


def warn_of_repeats(parser: argparse.ArgumentParser) -> None:
    """Call it before adding flags. It covers every kind that replaces an earlier value."""
    earlier: dict[str, tuple[str, Any]] = {}

    def watched(kind: Any) -> type:
        def call(self: Any, parser: Any, arguments: Any, values: Any, flag: Any = None) -> None:
            kind.__call__(self, parser, arguments, values, flag)
            value = getattr(arguments, self.dest)
            if self.dest in earlier and earlier[self.dest][1] != value:
                warn_of_override(earlier[self.dest][0], flag, value)
            earlier[self.dest] = flag, value

        return type(kind.__name__, (kind,), {"__call__": call})

    for name in (*_STORING, argparse.BooleanOptionalAction):
        kind = parser._registry_get("action", name, name)  # noqa: SLF001
        parser.register("action", name, watched(kind))


def warn_of_override(first: str, last: str, value: object) -> None:
    named = f", {value}," if isinstance(value, str) and _WORD.fullmatch(value) else ""
    if first == last:
        note(f"warning: {last} is given more than once; only the last{named} is used")
    else:
        note(f"warning: {first} and {last} are both given; only {last} is used")
