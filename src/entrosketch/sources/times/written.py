"""One written time. A form that could mean two moments is refused, never guessed."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from entrosketch.errors import EntrosketchError
from entrosketch.sources.times import SECOND
from entrosketch.sources.times.zones import UTC_NAMES, abbreviations, zone_of_abbreviation

DAY = 86_400 * SECOND
FIRST_DAY = "1970-01-01"

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:letters]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for letters in (3, 4, None)
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
CALENDAR_WORD = re.compile(
    rf"({'|'.join(_MONTHS)}|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?)(?![a-z])"
)
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
)
_OFFSET = r"(?:utc|gmt)?(?P<offset>[+-]\d\d?(?::?\d\d)?)"
_ZONE = rf"(?: ?(?:{_OFFSET}(?: \(?[a-z]+\)?)?|(?P<zone>[a-z]{{1,5}})))?"
_THEN_CLOCK = rf"(?:(?:t|,? +|[:_]){_CLOCK}{_ZONE})?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"(?P<day>\d\d?)[-/ ](?P<month>[a-z]+)\.?[-/ ](?P<year>\d{{4}}){_THEN_CLOCK}",
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_THEN_CLOCK}",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{{4}}){_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<day>\d\d?) (?P<month>[a-z]+) (?P<year>\d{{4}}){_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<month>[a-z]+)\.? +(?P<day>\d\d?),? (?P<year>\d{{4}}){_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<month>[a-z]+) +(?P<day>\d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})-(?P<month>\d\d)-(?P<day>\d\d)[t ](?P<hour>\d\d)"
        rf"(?:(?P<zone>z)|{_OFFSET})?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)"
        rf"(?:(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?{_ZONE}",
    )
]
_NUMBER = re.compile(r"[+-]?\d{1,25}(?:[.,]\d{1,25})?(?:e\+?\d\d?)?", re.ASCII)
_EITHER_ORDER = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d", re.ASCII)
# MySQL and nfdump write a date of zeros where there is none.
_NO_TIME = re.compile(r"-?|0000-00-00([ T]00:00:00(\.0+)?)?")
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_LONGEST = 80
# A date with the month's name, in a form that the parser does not know, as in 01-Apr-24.
_NAMED_MONTH = re.compile(rf"\d*\W*({'|'.join(_MONTHS)})\W*\d")
# The parts of a format that a condition's value may leave off, with what sets them apart.
_FINER_PARTS = re.compile(r"[ T,:._-]*%[HIMSfzZ]")
_ZONE_WORD = re.compile(r"(?<![A-Za-z])([A-Z]{3,5}|(?<=\d)Z)(?![A-Za-z])")
# The calendar repeats after this long, which reaches the year 0 that Python's dates lack.
_CYCLE_YEARS, _CYCLE_SECONDS = 400, 146_097 * 86_400


class BareNumber(NamedTuple):
    """A time whose unit only its size, or the user, can tell."""

    value: int | float


class AmbiguousTimeError(ValueError):
    """A flag would settle it, so it is no bad row to skip."""


def zone_named(name: str | None) -> dt.tzinfo | None:
    """None stands for UTC."""
    if name is None or name.lower() in ("utc", "gmt", "z"):
        return None
    from zoneinfo import ZoneInfo

    try:
        match = re.fullmatch(_OFFSET, name.lower())
        return _offset(match["offset"]) if match else ZoneInfo(name)
    except (ValueError, LookupError, OSError):
        raise EntrosketchError(
            f"unknown time zone {name!r}; give one such as Europe/Paris or +02:00"
        ) from None


def time_of_day(text: str) -> int | None:
    """Nanoseconds since midnight; None for any other text."""
    with suppress(ValueError):
        if ":" in text and isinstance(moment := TimeText().parse(f"{FIRST_DAY} {text}"), int):
            return moment
    return None


def is_clear_time(text: str) -> bool:
    with suppress(ValueError):
        return isinstance(TimeText().parse(text), int)
    return False


def looks_like_time(text: str) -> bool:
    """Also if it could mean two moments, or needs a format."""
    unclear = _EITHER_ORDER.fullmatch(re.split(r"(?<=\d\d)(?:\d\d)?(?:[ T]|$)", text)[0])
    return bool(unclear or _NAMED_MONTH.match(text.lower())) or is_clear_time(text)


@dataclass
class TimeText:
    format: str | None = None
    zone: dt.tzinfo | None = None
    loose: bool = False
    """Whether a time may leave off the format's clock, or be in a form that starts otherwise."""
    took: Callable[[str], None] = lambda option: None
    """Told of each option as it is used."""

    def parse(self, text: str) -> int | BareNumber | None:
        """Nanoseconds since 1970, however many; None if the text stands for no time."""
        text = " ".join(text.split()).strip("[]")
        if _NO_TIME.fullmatch(text):
            return None
        if len(text) > _LONGEST:
            raise ValueError(f"{text[:_LONGEST] + '…'!r} is not a time")
        if self.format:
            for format in _shortened(self.format) if self.loose else [self.format]:
                if (moment := self._formatted(text, format)) is not None:
                    self.took("time_format")
                    return self._nanoseconds(moment, text)
            # The order of day and month is the format's to say, and no other form's.
            if not self.loose or _EITHER_ORDER.match(text):
                raise ValueError(f"the time {text!r} does not fit {self.format!r}")
        lowered = text.lower()
        if _NUMBER.fullmatch(lowered):
            exact = lowered.isdigit() and int(lowered) < 2**63
            return BareNumber(int(lowered) if exact else float(lowered.replace(",", ".")))
        for form in _FORMS:
            if match := form.fullmatch(lowered):
                return self._from_fields(match.groupdict(), text)
        if _EITHER_ORDER.match(text):
            raise AmbiguousTimeError(
                f"the date in {text!r} could be written day first or month first; say which, as "
                "in --time-format '%d/%m/%Y %H:%M:%S'"
            )
        raise ValueError(f"cannot read {text!r} as a time; describe its form with --time-format")

    def _from_fields(self, fields: dict[str, str | None], text: str) -> int:
        year, day, hour, minute, second = (
            int(fields.get(name) or 0) for name in ("year", "day", "hour", "minute", "second")
        )
        if half := fields.get("half"):
            hour = hour % 12 + 12 * (half == "p")
        month = fields["month"] or ""
        # A leap second, and the 24:00 that ends a day, each run on into what follows.
        extra = (second == 60) + 86_400 * ((hour, minute, second) == (24, 0, 0))
        clock = (0, 0, 0) if extra > 1 else (hour, minute, second - extra)
        zone = _offset(fields["offset"]) if fields["offset"] else None
        try:
            number = int(month) if month.isdigit() else _MONTHS[month]
            moment = dt.datetime(year or _CYCLE_YEARS, number, day, *clock, tzinfo=zone)
        except (KeyError, ValueError):
            raise ValueError(f"{text!r} is not a real date and time") from None
        if fields["zone"]:
            moment = self._zoned(moment, fields["zone"], text)
        extra -= 0 if year else _CYCLE_SECONDS
        fraction = int((fields.get("fraction") or "").ljust(9, "0")[:9])
        return self._nanoseconds(moment, text) + extra * SECOND + fraction

    def on_local_clock(self, moment: int) -> int:
        """What the zone's clocks show at a moment, counted as if they were in UTC."""
        if self.zone is None:
            return moment
        self.took("timezone")
        # Far dates get the offset of the nearest that Python can hold.
        seconds = min(max(moment // SECOND, -(6 * 10**10)), 2 * 10**11)
        offset = (_EPOCH + dt.timedelta(seconds=seconds)).astimezone(self.zone).utcoffset()
        return moment + (offset or dt.timedelta()) // dt.timedelta(seconds=1) * SECOND

    def _formatted(self, text: str, format: str) -> dt.datetime | None:
        # Python's %Z knows only this machine's zones, and forgets the one that it read.
        words = _ZONE_WORD.findall(text)
        for word in reversed(words) if "%Z" in format else [""]:
            try:
                moment = dt.datetime.strptime(text, format.replace("%Z", word or "%Z"))
            except (ValueError, re.error):
                continue
            if self.loose and text.isdigit() and moment.strftime(format) != text:
                return None  # strptime would take the number 150025 for a day of the year 1500
            if not word and self.zone:  # the format may spell the zone out
                word = next((w for w in words if w in format and _is_zone(w, moment.year)), "")
            return moment if moment.tzinfo or not word else self._zoned(moment, word, text)
        return None

    def _zoned(self, moment: dt.datetime, abbreviation: str, text: str) -> dt.datetime:
        """The text's zone holds. The user's only tells what its abbreviation means."""
        if abbreviation.upper() in UTC_NAMES:
            return moment.replace(tzinfo=dt.UTC)
        if self.zone is None:
            raise AmbiguousTimeError(
                f"the zone in {text!r} is an abbreviation, and those have several meanings; "
                "give it with --timezone, as in America/Chicago or +08:00"
            )
        if (zone := zone_of_abbreviation(abbreviation.upper(), self.zone, moment)) is None:
            raise AmbiguousTimeError(
                f"{text!r} states the zone {abbreviation.upper()}, which is not {self.zone}; "
                "give --timezone the zone or the offset that it stands for"
            )
        self.took("timezone")
        return moment.replace(tzinfo=zone)

    def _nanoseconds(self, moment: dt.datetime, text: str) -> int:
        if moment.tzinfo is None:
            self.took("timezone")
            moment = moment.replace(tzinfo=self.zone or dt.UTC)
            if self.zone and moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise AmbiguousTimeError(
                    f"{text!r} occurs twice or never in {self.zone}, as the clocks change; "
                    "give --timezone a fixed offset, such as +01:00"
                )
        return (moment - _EPOCH) // dt.timedelta(microseconds=1) * 1000


@cache
def _shortened(format: str) -> list[str]:
    """A format, and then ever less of its clock."""
    cuts = reversed([part.start() for part in _FINER_PARTS.finditer(format)])
    return [format, *(format[:cut] for cut in cuts if re.search("%[Yy]", format[:cut]))]


def _is_zone(word: str, year: int) -> bool:
    return word in UTC_NAMES or word in abbreviations(year)


def _offset(text: str) -> dt.timezone:
    digits = text[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    if int(hours) > 23 or int(minutes) > 59:
        raise ValueError(f"{text} is not an offset from UTC")
    offset = dt.timedelta(hours=int(hours), minutes=int(minutes))
    return dt.timezone(-offset if text[0] == "-" else offset)
