"""When to try an HTTP request again, for reading files and for sending alerts alike."""

import datetime as dt
import time
from email.message import Message
from email.utils import parsedate_to_datetime

FIRST_PAUSE = 0.5
# A server that has recovered is found within this time.
LONGEST_PAUSE = 30.0


def may_pass(status: int) -> bool:
    return status >= 500 or status in (408, 429)


def next_pause(last: float) -> float:
    """In seconds. `last` is 0 after the first failure."""
    return min(max(2 * last, FIRST_PAUSE), LONGEST_PAUSE)


def retry_after(headers: Message) -> float:
    """The seconds that a response asks us to wait, or 0."""
    text = headers.get("Retry-After", "").strip()
    if text.replace(".", "", 1).isdecimal():
        return float(text)
    until = _moment(text)
    # A date is on the server's clock, which may differ from ours.
    return max(0.0, until - (_moment(headers.get("Date", "")) or time.time())) if until else 0.0


def _moment(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp()
