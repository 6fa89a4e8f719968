"""The errors a caller can act on. The command prints each as one line, without a traceback."""

import re

_SCHEME = r"[a-z0-9]{2}://?"  # a path that was tidied has lost one slash
# A colon that no port follows starts a password, in which people leave any character unescaped.
_PASSWORD = r"[^\s/:?\[]*:(?!\d*(?:[\s/?#]|[:,'\")]+\s|$))[^@\n]{0,200}"
# So it is taken to run to the last "@" before a query or another URL, though that may hide a path.
_MORE = r"(?:@(?:(?!://|https?:/|\?[\w.%-]+=).){0,200})?"
_LOGIN = re.compile(rf"({_SCHEME})(?:{_PASSWORD}{_MORE}|[^\s/?#]*)@", re.IGNORECASE)
# A value ends with its word, less the punctuation of the sentence around it.
_VALUE = r"\S*?(?=[:,'\")]{0,3}(?:\s|$))"
# In a bucket, "?" alone is a pattern. A path or a query may hold spaces.
_QUERY = re.compile(
    rf"(https?:/[^\s?#]{{0,2000}})[?#]{_VALUE}|[?&;][\w.%-]+={_VALUE}", re.IGNORECASE
)


def without_secrets(text: str) -> str:
    """A URL, or a message that quotes some, without their logins and queries."""
    if not (url := re.search(rf"[a-z]{{0,3}}{_SCHEME}", text, re.IGNORECASE)):
        return text
    return text[: url.start()] + _QUERY.sub(r"\1", _LOGIN.sub(r"\1", text[url.start() :]))


class EntrosketchError(ValueError):
    """Base of the errors below. Its message shows no URL's login or query."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_secrets(a) if isinstance(a, str) else a for a in args))


class InputError(EntrosketchError):
    """Input that cannot be read. The message names the file, the place and the cause."""


class IncompatibleSketchError(EntrosketchError):
    """Two sketches differ in family, size or seed, so they cannot be combined."""


class CorruptSketchError(EntrosketchError):
    """Stored bytes are damaged, cut short, or not a sketch that this release can open."""


class NegativeWeightError(EntrosketchError):
    """More of some key was deleted than was added, so the entropy is undefined."""

    def __init__(self, *args: object) -> None:
        cause = "some key has a negative net weight: more of it was deleted than was added"
        super().__init__(*args or [cause])


class WeightOverflowError(EntrosketchError, OverflowError):
    """A weight or the total would pass the sketch's limit."""


# Pickles and tracebacks name the errors by their public path.
for _error in (EntrosketchError, *EntrosketchError.__subclasses__()):
    _error.__module__ = "entrosketch"
