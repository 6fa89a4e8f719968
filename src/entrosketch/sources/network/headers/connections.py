"""What Zeek's `history` and `conn_state` say of each side's TCP flags, and of the reply.

A history has a letter for each first occurrence: capitals for the originator, and small letters
for the responder. The state is coarser, and serves where a log has no history.
"""

import re

from entrosketch.sources.network.headers import Flag, Reply

_SYN, _ACK, _FIN, _RST = Flag.SYN, Flag.ACK, Flag.FIN, Flag.RST
# H is a SYN-ACK, D is data, and I and Q are FIN or SYN together with RST.
_LETTERS = {
    "S": _SYN, "H": _SYN | _ACK, "A": _ACK, "D": _ACK | Flag.PSH, "F": _FIN | _ACK, "R": _RST,
    "I": _FIN | _RST, "Q": _SYN | _RST,
}  # fmt: skip
_HISTORY = re.compile(r"[\^SHADFRCGTWIQX]+", re.IGNORECASE | re.ASCII)
# For each state, the least that must have happened.
_HISTORY_OF_STATE = {
    "S0": "S", "S1": "ShA", "SF": "ShAFf", "REJ": "Sr", "S2": "ShAF", "S3": "ShAf",
    "RSTO": "ShAR", "RSTR": "ShAr", "RSTOS0": "SR", "RSTRH": "hr", "SH": "SF", "SHR": "hf",
    "OTH": "",
}  # fmt: skip


def of_history(text: str) -> int | None:
    """The originator's flags, the responder's and the `Reply`, a byte each from the lowest."""
    if not _HISTORY.fullmatch(text := text.strip()):
        return None
    spoken = [letter for letter in text if letter.upper() in _LETTERS]
    sent = {letter for letter in spoken if letter.isupper()}
    answered = {letter.upper() for letter in spoken if letter.islower()}
    if not spoken:
        reply = Reply.UNKNOWN
    elif spoken[0].islower() and sent <= {"R"}:
        reply = Reply.REVERSED
    elif not answered:
        reply = Reply.NONE
    elif answered == {"R"}:
        reply = Reply.REFUSED
    elif "H" in answered and sent <= {"S", "R"}:
        reply = Reply.HALF_OPEN
    else:
        reply = Reply.ANSWERED
    return _flags(sent) | _flags(answered) << 8 | reply << 16


def of_state(text: str) -> int | None:
    history = _HISTORY_OF_STATE.get(text.strip().upper())
    return None if history is None else of_history(history) or 0


def _flags(letters: set[str]) -> int:
    flags = 0
    for letter in letters:
        flags |= _LETTERS[letter].value
    return flags
