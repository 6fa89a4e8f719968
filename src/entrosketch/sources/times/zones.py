"""What an abbreviation such as PST means, once the user has named a zone."""

import datetime as dt
from collections.abc import Iterator
from functools import lru_cache

UTC_NAMES = ("Z", "UT", "UTC", "GMT")


def zone_of_abbreviation(word: str, given: dt.tzinfo, moment: dt.datetime) -> dt.tzinfo | None:
    """None if the abbreviation is that of another zone than the one given."""
    sides = [moment.replace(tzinfo=given, fold=fold) for fold in (0, 1)]
    own = [*((side.tzname(), side.utcoffset()) for side in sides), *_names(given, moment.year)]
    offset = next((offset for name, offset in own if name == word), None)
    if offset is None and sides[0].utcoffset() == sides[1].utcoffset():
        offset, known = sides[0].utcoffset(), abbreviations(moment.year).get(word)
        # The database lacks many, such as SGT. Their zones, like plain offsets, have no name.
        is_nameless = not any((name or "").isalpha() for name, _ in own)
        if offset not in known if known else not is_nameless:
            return None
    return None if offset is None else dt.timezone(offset)


@lru_cache(maxsize=256)
def abbreviations(year: int) -> dict[str | None, set[dt.timedelta | None]]:
    """The offsets for which each stands, by the time zone database."""
    found: dict[str | None, set[dt.timedelta | None]] = {}
    for zone in _every_zone():
        for name, offset in _names(zone, year):
            found.setdefault(name, set()).add(offset)
    return found


@lru_cache(maxsize=1)
def _every_zone() -> list[dt.tzinfo]:
    from zoneinfo import ZoneInfo, available_timezones

    return list(map(ZoneInfo, available_timezones()))


def _names(zone: dt.tzinfo, year: int) -> Iterator[tuple[str | None, dt.timedelta | None]]:
    """The zone's abbreviation and offset, in winter and in summer."""
    for month in (1, 7):
        moment = dt.datetime(year, month, 15, tzinfo=zone)
        yield moment.tzname(), moment.utcoffset()
