"""A flag that takes one value and is given two: the last holds, and the user is told."""

import argparse
import re
from typing import Any

_STORING = (None, "store", "store_const", "store_true", "store_false")
# Anything but a word may be a command or a URL with a secret in it.
_WORD = re.compile(r"[\w.#-]{1,40}")


def watch_repeats(parser: argparse.ArgumentParser) -> None:
    """Call it before adding flags. The parsed arguments get `overridden`, a dict of warnings."""
    earlier: dict[str, tuple[str, Any]] = {}
    warnings: dict[str, str] = {}
    parser.set_defaults(overridden=warnings)

    def watched(kind: Any) -> type:
        def call(self: Any, parser: Any, arguments: Any, values: Any, flag: Any = None) -> None:
            kind.__call__(self, parser, arguments, values, flag)
            value = getattr(arguments, self.dest)
            first, first_value = earlier.setdefault(self.dest, (flag, value))
            if first_value != value or self.dest in warnings:
                warnings[self.dest] = _warning(first, flag, value)

        return type(kind.__name__, (kind,), {"__call__": call})

    for name in (*_STORING, argparse.BooleanOptionalAction):
        parser.register("action", name, watched(parser._registry_get("action", name, name)))  # noqa: SLF001


def _warning(first: str, last: str, value: object) -> str:
    if first != last:
        return f"{first} and {last} are both given; only the last, {last}, is used"
    named = f", {value}," if isinstance(value, str) and _WORD.fullmatch(value) else ""
    return f"{last} is given more than once; only the last{named} is used"
