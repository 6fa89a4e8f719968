"""Users' text, made safe to show."""

from collections.abc import Iterable

from entrosketch.errors import without_secrets


def printable(text: str) -> str:
    """`text` with control characters escaped, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def log_line(message: str) -> str:
    """A message as standard error gets it, without the line's end."""
    return f"entrosketch: {printable(without_secrets(message))}"


def first_few(names: Iterable[str], most: int = 12) -> str:
    """A list for a message, such as "a, b, c and 4 more"."""
    every = list(names)
    return ", ".join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)
