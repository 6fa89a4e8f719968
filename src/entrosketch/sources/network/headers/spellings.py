"""The ways in which logs and tables write numbers, protocols and TCP flags.

Each parser takes one text and gives its number, or None. `parsed` applies one to a column.
"""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.common.arrow import validity_of, values_of
from entrosketch.keys.key_column import is_text_or_bytes
from entrosketch.sources.network.headers import Flag

Parser = Callable[[str], int | None]

ABSENT, UNREADABLE = -1, -2
"""What `parsed` gives for an empty cell, and for one that its parser cannot read."""

_BLANKS = {"", "-", "na", "n/a", "nan", "null", "none", "(empty)", "unknown", "unknown_transport"}
_LARGEST = 2**53
_LONGEST_TEXT = 256

# IANA's keywords, and what nfdump, GoFlow2, Zeek, Argus and Azure write instead; letters only.
_PROTOCOLS = {
    "hopopt": 0, "icmp": 1, "icmpv4": 1, "igmp": 2, "ggp": 3, "ipv4": 4, "ipip": 4, "ipencap": 4,
    "st": 5, "tcp": 6, "t": 6, "egp": 8, "igp": 9, "pup": 12, "udp": 17, "u": 17, "rdp": 27,
    "dccp": 33, "ipv6": 41, "ipv6route": 43, "ipv6frag": 44, "frag6": 44, "rsvp": 46, "gre": 47,
    "esp": 50, "ah": 51, "icmpv6": 58, "icmp6": 58, "ipv6icmp": 58, "ipv6nonxt": 59,
    "ipv6opts": 60, "eigrp": 88, "ospf": 89, "ospfigp": 89, "etherip": 97, "pim": 103,
    "ipcomp": 108, "vrrp": 112, "carp": 112, "l2tp": 115, "isis": 124, "sctp": 132,
    "udplite": 136, "mplsinip": 137,
}  # fmt: skip
_FLAG_WORDS = {name: flag.value for name, flag in Flag.__members__.items()} | {
    "PUSH": Flag.PSH.value,
    "RESET": Flag.RST.value,
    "ECN": Flag.ECE.value,
    "NS": 0,
    "AE": 0,
}
# W is tcpdump's letter for CWR, and N is the ninth flag, which is not kept.
_FLAG_LETTERS = dict(zip("FSRPAUECWN", [1, 2, 4, 8, 16, 32, 64, 128, 128, 0], strict=True))
_FLAG_WORD = re.compile("|".join(sorted(_FLAG_WORDS, key=len, reverse=True)))
_DURATION = re.compile(r"(?:(\d+)d +)?(?:(\d+):(\d+):)?(\d+(?:\.\d*)?)", re.ASCII)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.]\d{3})+")
# Tools that give each flag a place of its own write at least this many.
_FEWEST_PLACES = 6


def number(text: str) -> int | None:
    """Decimal or 0x hexadecimal. Of a list, as tshark writes nested headers, the outermost."""
    text = text.partition(",")[0].strip().lower()
    if text in ("true", "false", "set", "not set"):
        return int(text in ("true", "set"))
    try:
        value = int(text, 16) if text.startswith("0x") else float(text)
    except ValueError:
        return None
    return int(value) if 0 <= value < _LARGEST else None


def count(text: str) -> int | None:
    """Like `number`, but thousands may be grouped, and nfdump's "1.2 M" is understood."""
    digits = re.sub(r"[\s'_]", "", text)
    digits = re.sub("[,.]", "", digits) if _GROUPED.fullmatch(digits) else digits.replace(",", ".")
    scale = 1000 ** ("KMGT".find(digits[-1:].upper() or "?") + 1)
    try:
        value = float(digits[:-1] if scale > 1 else digits) * scale
    except ValueError:
        return None
    return round(value) if 0 <= value < _LARGEST else None


def milliseconds(text: str) -> int | None:
    """From a duration in seconds, or as nfdump's "1d 02:03:04.500"."""
    match = _DURATION.fullmatch(text.strip().replace(",", "."))
    if not match:
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return min(round((((days * 24 + hours) * 60 + minutes) * 60 + seconds) * 1000), _LARGEST)


def port(text: str) -> int | None:
    """A spreadsheet may have grouped its thousands."""
    grouped = _GROUPED.fullmatch(re.sub(r"[\s']", ",", text.strip()))
    return count(text) if grouped else number(text)


def icmp_in_port(text: str) -> int | None:
    """A port's column, where nfdump writes an ICMP type and code as "3.1"."""
    kind, point, code = text.strip().partition(".")
    if point and kind.isdecimal() and code.isdecimal() and int(kind) < 256 and len(code) < 3:
        return int(kind) << 8 | int(code)
    return port(text)


def protocol(text: str) -> int | None:
    """By number or by name, or both, as in "TCP (6)"."""
    named = _PROTOCOLS.get(re.sub(r"\(.*|[^a-z0-9]", "", text.lower()))
    return number(text) if named is None else named


def hexadecimal(text: str) -> int | None:
    return number("0x" + text.strip().lower().removeprefix("0x"))


def tcp_flags(text: str) -> int | None:
    """18, 0x012, "SYN,ACK", "SA", nfdump's "...A..S." and tcpdump's "[S.]" are all the same."""
    if (value := number(text.partition("(")[0])) is not None:
        return value & 0xFF if value < 1 << 16 else None
    text = text.upper().strip("[]()<>'\"")
    if text.count(",") == 1 and "·" in text:
        text = text.partition(",")[0]
    letters = re.sub(r"[\s.·*,;|+/_'\"-]", "", text)
    if letters and not _FLAG_WORD.sub("", letters):
        return sum({_FLAG_WORDS[word] for word in _FLAG_WORD.findall(letters)})
    if not set(letters) <= _FLAG_LETTERS.keys():
        return None
    dot_is_ack = text.count(".") == 1 and len(text) < _FEWEST_PLACES
    return sum({_FLAG_LETTERS[letter] for letter in letters + "A" * dot_is_ack})


def parsed(array: pa.Array, parser: Parser, *, plain_digits: bool = True) -> NDArray[np.int64]:
    """Each row's number, ABSENT or UNREADABLE. A parser sees each distinct text once.

    With `plain_digits`, what is or looks like a plain number stands for itself.
    """
    if array.null_count == len(array):
        return np.full(len(array), ABSENT, np.int64)
    if pa.types.is_nested(array.type):  # a list of flags, say
        array = pa.array([None if value is None else str(value) for value in array.to_pylist()])
    if is_text_or_bytes(array.type) and plain_digits and _starts_with_digits(array):
        with suppress(pa.ArrowInvalid):
            array = array.cast(pa.large_string()).cast(pa.int64())
    if plain_digits and (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
        raw = values_of(array)
        values = np.where((raw >= 0) & (raw < float(_LARGEST)), raw, 0).astype(np.int64)
        values[~(raw >= 0)] = ABSENT  # -1 and NaN are common ways to leave a number out
    else:
        coded = (
            array if is_text_or_bytes(array.type) else array.cast(pa.string())
        ).dictionary_encode()
        texts = coded.dictionary.cast(pa.large_binary()).to_pylist()
        meanings = np.array([_meaning(text[:_LONGEST_TEXT], parser) for text in texts], np.int64)
        values = meanings.take(values_of(coded.indices), mode="clip")
    if (present := validity_of(array)) is not None:
        values[~present] = ABSENT
    return values


def _starts_with_digits(texts: pa.Array) -> bool:
    """A cast that fails is slow, so the first value chooses."""
    first = texts[0] if texts[0].is_valid else texts.drop_null()[0]
    return bool(first.as_buffer().to_pybytes().isdigit())


@lru_cache(maxsize=4096)  # each batch has much the same spellings as the last
def _meaning(raw: bytes, parser: Parser) -> int:
    text = unicodedata.normalize("NFKC", raw.decode(errors="replace"))
    if text.strip().lower() in _BLANKS:
        return ABSENT
    value = parser(text)
    return UNREADABLE if value is None else value
