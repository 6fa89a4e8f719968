"""A flag that takes one value and is given two: the last holds, and the user is told."""

import argparse
import re
from collections.abc import Iterator
from typing import Any

_STORING = (None, "store", "store_const", "store_true", "store_false")
# Anything but a word may be a command or a URL with a secret in it.
_WORD = re.compile(r"[\w.#-]{1,40}")


def watch_repeats(parser: argparse.ArgumentParser) -> None:
    """Call it before adding flags. It covers every kind that replaces an earlier value."""

    def watched(kind: Any) -> type:
        def call(self: Any, parser: Any, arguments: Any, values: Any, flag: Any = None) -> None:
            kind.__call__(self, parser, arguments, values, flag)
            uses = vars(arguments).setdefault("uses", {}).setdefault(self.dest, [])
            uses.append((flag, getattr(arguments, self.dest)))

        return type(kind.__name__, (kind,), {"__call__": call})

    for name in (*_STORING, argparse.BooleanOptionalAction):
        parser.register("action", name, watched(parser._registry_get("action", name, name)))  # noqa: SLF001


def is_given(arguments: argparse.Namespace, setting: str) -> bool:
    """Even if its value is the default."""
    return setting in getattr(arguments, "uses", {})


def overridden(arguments: argparse.Namespace) -> Iterator[str]:
    """A warning for each setting that was given different values."""
    for *earlier, (last, value) in getattr(arguments, "uses", {}).values():
        lost = next((flag for flag, other in earlier if other != value), None)
        if lost and lost == last:
            named = f", {value}," if isinstance(value, str) and _WORD.fullmatch(value) else ""
            yield f"{last} is given more than once; only the last{named} is used"
        elif lost:
            yield f"{lost} and {last} are both given; only the last, {last}, is used"
