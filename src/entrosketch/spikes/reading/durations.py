"""Units of time and lengths of time, as labs write them."""

import math
import re

from entrosketch.errors import EntrosketchError

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_WORDS = {"sec": "s", "second": "s", "msec": "ms", "millisecond": "ms"}
_WORDS |= {"usec": "us", "microsecond": "us", "nanosecond": "ns"}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)? ?([a-z]*)")


def _split(text: str) -> tuple[float | None, str]:
    match = _QUANTITY.fullmatch(re.sub("[µμ]", "u", text.strip().lower()))
    if not match:
        return None, ""
    return float(match[1]) if match[1] else None, _WORDS.get(match[2].removesuffix("s"), match[2])


def tick_of(unit: str | float) -> float:
    """The seconds in a unit such as "ms", "10ms" or "30kHz", or given as a number."""
    if isinstance(unit, str):
        number, name = _split(unit)
        if name in ("hz", "khz") and number:
            tick = 1 / number / (1000 if name == "khz" else 1)
        else:
            tick = _SECONDS.get(name, math.nan) * (1 if number is None else number)
    else:
        tick = unit
    if not 0 < tick < math.inf:
        raise EntrosketchError(
            f"the time unit must be s, ms, us, ns, a length such as 10ms or a rate such as 30kHz, "
            f"not {unit!r}"
        )
    return tick


def seconds_of(length: str | float, tick: float | None) -> float:
    """Text such as "2ms" or "30samples", where a sample is one `tick`; or seconds."""
    if isinstance(length, str):
        number, name = _split(length)
        scale = _SECONDS.get(name)
        if name in ("sample", "samples"):
            if tick is None:
                raise EntrosketchError(
                    f"the files' samples differ, so {length!r} has no one length"
                )
            scale = tick
        if number is None or (scale is None and (number or name)):
            raise EntrosketchError(
                f"expected a time with its unit, such as 2ms or 30samples, not {length!r}"
            )
        length = number * (scale or 0)
    if not math.isfinite(length):
        raise EntrosketchError(f"a time must be finite, not {length}")
    return length


def tick_in_name(name: str) -> float | None:
    """The unit that a name such as `time (ms)` or `spike_times_s` states."""
    match = re.search(r"[ _(\[]([a-zµμ]+)[)\]]?$", name.strip().lower())
    return _SECONDS.get(_split(match[1])[1]) if match else None
