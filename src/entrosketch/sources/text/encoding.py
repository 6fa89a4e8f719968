"""Turns text in any encoding into UTF-8.

Bytes that cannot be decoded come out as invalid UTF-8, so that the reader can name their line.
"""

import codecs
from collections.abc import Callable, Iterator
from itertools import chain

from entrosketch.errors import InputError

# The marks of UTF-32 start with those of UTF-16, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_USUAL_CODE_PAGE = "cp1252"
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)), "gb18030"]
# In Shift JIS these are often followed by an ASCII byte, and so form no run.
_KANA_LEADS = b"\x82\x83"
_GUESS_SIZE = 1 << 15
_KEEP_INVALID = "entrosketch.keep-invalid"


def _keep_invalid(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return "\udcff", error.end


codecs.register_error(_KEEP_INVALID, _keep_invalid)


def marked_encoding(head: bytes, chosen: str | None) -> tuple[str | None, int]:
    """The encoding that the text's start or the user states, and the size of its mark."""
    if chosen is not None:
        try:
            "a".encode(chosen).decode(chosen, _KEEP_INVALID)
        except (LookupError, ValueError):
            raise InputError(f"no text encoding {chosen!r}; try utf-8, cp1252 or utf-16") from None
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, len(mark)
    if chosen is None:
        return _unmarked_utf16(head), 0
    name = codecs.lookup(chosen).name
    if name in ("utf-16", "utf-32"):
        name += "-be" if head.startswith(b"\0") else "-le"
    return name, 0


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits, delimiters and Latin letters leave every second byte zero."""
    even, odd = head[0:4096:2], head[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return encoding
    return None


def as_utf8(
    chunks: Iterator[bytes], encoding: str | None, warn: Callable[[str], None]
) -> Iterator[bytes]:
    """Without an `encoding`, the first bytes outside ASCII decide, however late they come."""
    if encoding is None:
        for chunk in chunks:
            if not chunk.isascii():
                break
            yield chunk
        else:
            return
        # The deciding character may be split between two chunks.
        while chunk[:-3].isascii() and not chunk.endswith(b"\n") and (more := next(chunks, b"")):
            chunk += more
        encoding = _likely_encoding(chunk)
        chunks = chain([chunk], chunks)
        if encoding != "utf-8":
            warn(f"not UTF-8, so read as {encoding}; if that is wrong, give --encoding")
    if encoding == "utf-8":
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)(_KEEP_INVALID)
    for chunk in chunks:
        yield decoder.decode(chunk).encode("utf-8", "surrogatepass")
    yield decoder.decode(b"", final=True).encode("utf-8", "surrogatepass")


def _likely_encoding(chunk: bytes) -> str:
    text = codecs.getincrementaldecoder("utf-8")(_KEEP_INVALID).decode(chunk)
    invalid = text.count("\udcff")
    valid = len(text) - invalid - len(text.encode("ascii", "ignore"))
    # Legacy text is rarely valid UTF-8 by chance, so this is UTF-8 with stray bytes at worst.
    if valid >= invalid:
        return "utf-8"

    telling = b"\n".join(line for line in chunk.splitlines() if not line.isascii())
    if len(telling) > _GUESS_SIZE:
        telling = telling[:_GUESS_SIZE].rpartition(b"\n")[0] or telling[:_GUESS_SIZE]
    # Western text has an accent here and there, where other scripts have runs of high bytes.
    # Its code pages differ in too few letters to tell apart reliably.
    high = telling.translate(bytes(128) + b"\1" * 128)
    in_runs = high.count(b"\1\1") + sum(map(telling.count, _KANA_LEADS))
    if in_runs < high.count(1) / 4 and _decodes(telling, _USUAL_CODE_PAGE):
        return _USUAL_CODE_PAGE

    from charset_normalizer import from_bytes

    best = from_bytes(telling, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def _decodes(text: bytes, encoding: str) -> bool:
    return "\udcff" not in text.decode(encoding, _KEEP_INVALID)
