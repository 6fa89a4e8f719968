"""The ways in which a text might be split into fields: the usual ones, or those the user gave."""

from entrosketch import _native
from entrosketch.sources.text.first_rows import Dialect, Escapes, Quoting
from entrosketch.sources.text.scanning import ScanNote
from entrosketch.sources.text_options import TextOptions

# In order of preference. No value holds a Ctrl-A, which Hive writes, or a unit separator.
_RARE_DELIMITERS = (b"\x01", b"\x1f")
_DELIMITERS = {
    None: (*_RARE_DELIMITERS, b"\t", b";", b"|", b",", b" "),
    "nfdump": (b",",),
    "csv": (*_RARE_DELIMITERS, b";", b",", b"\t", b"|"),
    "tsv": (b"\t",),
    "space": (b" ",),
    "lines": (),
}
_ESCAPES = {"none": Escapes.NONE, "quotes": Escapes.IN_QUOTES, "backslash": Escapes.ALL}


def likely_delimiters(format: str | None, sample: bytes) -> list[bytes]:
    delimiters = _DELIMITERS.get(format, _DELIMITERS[None])
    return [mark for mark in delimiters if mark not in _RARE_DELIMITERS or mark in sample]


def as_given(dialect: Dialect, options: TextOptions) -> Dialect:
    """With the user's quote and escapes in place of its own."""
    if options.quote == "none":
        dialect = dialect._replace(quoting=Quoting.NONE)
    elif options.quote:
        dialect = dialect._replace(quoting=Quoting.STRICT, quote=options.quote.encode())
    return dialect._replace(escapes=_ESCAPES.get(options.escape or "", dialect.escapes))


def dialect_for(delimiter: bytes, sample: bytes, options: TextOptions) -> Dialect:
    """Spark and others write \\" for a quote in a value. Rows that only that can read show it."""
    dialect = as_given(Dialect.usual(delimiter), options)
    if options.escape or dialect.quoting is Quoting.NONE or b"\\" + dialect.quote not in sample:
        return dialect
    escaped = dialect._replace(escapes=Escapes.IN_QUOTES)
    # Where a quote may be part of a value, a text that reads well either way proves little.
    allowed = _badly_quoted(sample, dialect) if dialect.quoting is Quoting.STRICT else 1
    bad = _badly_quoted(sample, escaped)
    return escaped if bad < allowed and bad < _badly_quoted(sample, dialect) else dialect


def _badly_quoted(sample: bytes, dialect: Dialect) -> int:
    strict = dialect._replace(quoting=Quoting.STRICT)
    rows = sample[: _native.whole_rows(sample, strict, False)] or sample
    any_width = 1, len(sample), 0
    notes = _native.scan_delimited(rows, 0, b"", strict, (0, b"#"), any_width, b"", b"")[2]
    return memoryview(notes).cast("i")[1::3].tolist().count(ScanNote.QUOTE)
