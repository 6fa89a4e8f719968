"""A column of times, in whatever form it comes, to nanoseconds since 1970."""

from __future__ import annotations

import contextlib
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.common.arrow import from_numpy, validity_of, values_of
from entrosketch.errors import EntrosketchError, InputError
from entrosketch.keys.key_column import as_arrow, is_text_or_bytes
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.masks import blank_out
from entrosketch.sources.times import SECOND
from entrosketch.sources.times.written import (
    DAY,
    FIRST_DAY,
    AmbiguousTimeError,
    BareNumber,
    TimeText,
    zone_named,
)

TICKS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
# A number tells its own unit only if it lies between 1990 and 2100 in that unit.
_EARLIEST, _LATEST = 631_152_000 * SECOND, 4_102_444_800 * SECOND
_DAY_1990, _DAY_2100 = 32_874, 73_051
_LIMIT = 2**63 - 2**12


class Times(NamedTuple):
    values: NDArray[np.int64]
    present: NDArray[np.bool_] | None
    """False where the time is missing, or outside the years 1678 to 2261."""

    @classmethod
    def missing(cls, count: int) -> Times:
        return cls(np.zeros(count, np.int64), np.zeros(count, np.bool_))


class BadTimeError(InputError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row

    @property
    def without_flags(self) -> str:
        """The cause, less the command's flags with which it may end."""
        return str(self).rpartition("; ")[0] if "--time" in str(self) else str(self)


def as_times(column: Any, unit: str | None = None) -> Times:
    try:
        return TimeReader(unit).read(as_arrow(column))
    except BadTimeError as error:
        advice = "give timestamps, ISO text, or numbers with time_unit"
        raise InputError(f"row {error.row}: {error.without_flags}; {advice}") from None


def times_of_day(texts: pa.Array, *, skip_bad: bool = False) -> pa.Array:
    """Texts such as 14:05 and 2:05:00 PM, as Arrow's times."""
    import pyarrow.compute as pc

    dated = pc.replace_substring_regex(texts, r"^\s*(\S)", rf"{FIRST_DAY} \1")
    try:
        times = TimeReader(skip_bad=skip_bad).read(dated)
    except BadTimeError as error:
        cause = f"{texts[error.row].as_py()!r:.80} is not a time of day"
        raise BadTimeError(error.row, cause) from None
    return _as_timestamps(times._replace(values=times.values % DAY), "ns").view(pa.time64("ns"))


class TimeReader:
    """Reads one source's times. With `skip_bad`, unreadable ones count as missing."""

    def __init__(
        self,
        unit: str | None = None,
        format: str | None = None,
        zone: str | None = None,
        *,
        skip_bad: bool = False,
    ) -> None:
        if unit is not None and unit not in TICKS:
            raise EntrosketchError(f"the time unit must be s, ms, us or ns, not {unit!r}")
        self._given_tick = TICKS.get(unit or "")
        self._usual_tick = self._given_tick
        self.text = TimeText(format, zone_named(zone))
        self._skip_bad = skip_bad

    @classmethod
    def of(cls, options: ReadOptions, *, skip_bad: bool = False, loose: bool = False) -> TimeReader:
        """As the user's options say. It tells them which of them it comes to use."""
        reader = cls(options.time_unit, options.time_format, options.timezone, skip_bad=skip_bad)
        reader.text.loose, reader.text.took = loose, options.use.took
        if reader.text.zone is None:  # UTC is the usual zone, so to name it is never in vain
            options.use.took("timezone")
        return reader

    def moment(self, text: str) -> int:
        (moment,) = self._parse([text.encode(errors="replace")])
        if moment is None:
            raise BadTimeError(0, f"{text!r} stands for no time")
        return moment

    def read(self, array: pa.Array) -> Times:
        kind = array.type
        if array.null_count == len(array):
            return Times.missing(len(array))
        in_utc = pa.types.is_timestamp(kind) and (kind.tz or self.text.zone is None)
        if in_utc or pa.types.is_duration(kind):
            return _scaled(values_of(array, np.int64), TICKS[kind.unit], validity_of(array))
        if is_text_or_bytes(kind):
            return self._read_text(array)
        if pa.types.is_temporal(kind):  # Arrow writes these its own way, whatever the format
            unformatted = copy(self)
            unformatted.text = replace(self.text, format=None)
            return unformatted._read_text(array.cast(pa.string()))  # noqa: SLF001
        if pa.types.is_decimal(kind) or (self.text.format and pa.types.is_integer(kind)):
            return self._read_text(array.cast(pa.string()))
        if pa.types.is_integer(kind) or pa.types.is_floating(kind):
            return self._read_numbers(values_of(array), validity_of(array))
        raise BadTimeError(0, f"a column of {kind} cannot hold times")

    def timestamps(self, texts: pa.Array) -> list[pa.Array]:
        """Texts as Arrow timestamps, with no far date lost. At most one array holds each row.

        Nanoseconds span only 584 years, so dates beyond those come apart, in microseconds.
        """
        typed = self._cast(texts, ("us", "ns"))
        if typed is not None and pa.types.is_timestamp(typed.type):
            return [typed]
        if typed is not None:
            return [_as_timestamps(self.read(typed), "ns")]
        moments, codes = self._parse_distinct(texts)
        far = [None if m is None or abs(m) < _LIMIT else m // TICKS["us"] for m in moments]
        return [
            _as_timestamps(_taken(moments, codes), "ns"),
            _as_timestamps(_taken(far, codes), "us"),
        ]

    def _read_text(self, texts: pa.Array) -> Times:
        typed = self._cast(texts, ("ns",))
        return _taken(*self._parse_distinct(texts)) if typed is None else self.read(typed)

    def _cast(self, texts: pa.Array, units: tuple[str, ...]) -> pa.Array | None:
        """Arrow reads a clean column much faster than the rules of TimeText do."""
        if self.text.format is None and texts.null_count < len(texts):
            for kind in self._likely_types(texts, units):
                with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                    return texts.cast(pa.large_string()).cast(kind)
        return None

    def _likely_types(self, texts: pa.Array, units: tuple[str, ...]) -> list[pa.DataType]:
        """Chosen by the first value, since a cast that fails throughout is slow."""
        first = texts.drop_null()[0].as_buffer().to_pybytes()
        if first.replace(b".", b"").isdigit():
            return [pa.float64()] if b"." in first else [pa.int64(), pa.float64()]
        zoned = first.endswith(b"Z") or b"+" in first or b"-" in first[11:]
        if first[4:5] != b"-" or (self.text.zone and not zoned):
            return []
        return [pa.timestamp(unit, "UTC" if zoned else None) for unit in units]

    def _parse_distinct(self, texts: pa.Array) -> tuple[list[int | None], NDArray[Any]]:
        """The nanoseconds of each distinct text, and each row's place among those."""
        distinct = texts.dictionary_encode(null_encoding="encode")
        codes = values_of(distinct.indices)
        try:
            return self._parse(distinct.dictionary.cast(pa.large_binary()).to_pylist()), codes
        except BadTimeError as error:
            raise BadTimeError(int((codes == error.row).argmax()), str(error)) from None

    def _parse(self, texts: list[bytes | None]) -> list[int | None]:
        moments: list[int | None] = [None] * len(texts)
        numbers: dict[int, float] = {}
        for row, text in enumerate(texts):
            try:
                parsed = self.text.parse((text or b"").decode(errors="replace"))
            except ValueError as error:
                if self._skip_bad and not isinstance(error, AmbiguousTimeError):
                    continue
                raise BadTimeError(row, str(error)) from None
            if isinstance(parsed, BareNumber):
                numbers[row] = parsed.value
            else:
                moments[row] = parsed
        if numbers:
            try:
                values, present = self._read_numbers(np.array(list(numbers.values())), None)
            except BadTimeError as error:
                raise BadTimeError(list(numbers)[error.row], str(error)) from None
            for index, row in enumerate(numbers):
                moments[row] = int(values[index]) if present is None or present[index] else None
        return moments

    def _read_numbers(self, numbers: NDArray[Any], present: NDArray[np.bool_] | None) -> Times:
        sizes = numbers.astype(np.float64)
        present = np.isfinite(sizes) & (True if present is None else present)
        if self._given_tick or not present.any():
            self.text.took("time_unit")
            return _scaled(numbers, self._given_tick or 1, present)
        ticks = np.zeros(len(numbers), np.int64)
        for tick in TICKS.values():
            ticks[present & (sizes >= _EARLIEST / tick) & (sizes < _LATEST / tick)] = tick
        told = ticks[ticks > 0]
        if self._usual_tick is None:
            self._check_unit_is_clear(numbers, present, len(told))
            self._usual_tick = int(np.sort(told)[len(told) // 2])
        # The odd value that fits no unit, such as 0, is taken to be in the usual one.
        return _scaled(numbers, np.where(ticks > 0, ticks, self._usual_tick), present)

    def _check_unit_is_clear(
        self, numbers: NDArray[Any], present: NDArray[np.bool_], told: int
    ) -> None:
        row = int(present.argmax())
        if not told and numbers[present].min() > _DAY_1990 and numbers[present].max() < _DAY_2100:
            raise BadTimeError(
                row,
                f"the time {numbers[row]} may be a spreadsheet's day number; if so, save the "
                "column as dates, and otherwise give --time-unit",
            )
        if 2 * told < present.sum() or _could_be_hours(numbers[present]):
            raise BadTimeError(
                row,
                f"cannot tell what the time {numbers[row]} counts; give --time-unit (s, ms, us or "
                "ns), or a --time-format such as %Y%m%d%H%M%S",
            )


def _taken(moments: list[int | None], codes: NDArray[Any]) -> Times:
    held = [moment is not None and abs(moment) < _LIMIT for moment in moments]
    values = [moment if fits else 0 for moment, fits in zip(moments, held, strict=True)]
    return Times(np.array(values, np.int64)[codes], np.array(held, np.bool_)[codes])


def _as_timestamps(times: Times, unit: str) -> pa.Array:
    array = from_numpy(times.values).view(pa.timestamp(unit))
    return array if times.present is None else blank_out(array, ~times.present)


def _could_be_hours(numbers: NDArray[Any]) -> bool:
    """Whether all read as YYYYMMDDHH before 2033, which as seconds would lie in the future."""
    if numbers.dtype.kind == "f" or not (
        2 * 10**9 <= numbers.min() <= numbers.max() < 2033 * 10**6
    ):
        return False
    return bool(((numbers % 100 < 24) & (numbers // 100 % 100 < 32)).all())


def _scaled(
    numbers: NDArray[Any], ticks: int | NDArray[np.int64], present: NDArray[np.bool_] | None
) -> Times:
    if numbers.dtype == np.int64 and isinstance(ticks, int) and ticks == 1:
        return Times(np.ascontiguousarray(numbers), present)
    fits = np.abs(numbers.astype(np.float64)) < _LIMIT / ticks
    numbers = np.where(fits, numbers, 0)
    whole = numbers.astype(np.int64)
    values = whole * ticks
    if numbers.dtype.kind == "f":
        # A double holds today's time to a fifth of a microsecond; the digits below are noise.
        values += np.rint((numbers - whole) * (ticks / 1000)).astype(np.int64) * 1000
    return Times(values, fits if present is None else fits & present)
