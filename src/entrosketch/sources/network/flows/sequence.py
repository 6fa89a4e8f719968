"""Tells loss from wrapping, reordering, duplicates and restarts in a 32-bit sequence."""

from entrosketch.sources.times import SECOND

_WRAP = 2**32
PATIENCE = 2 * SECOND
"""How long a gap may wait for its datagrams before it counts as loss."""
_MAX_GAPS = 64
# A leap in the sequence numbers is a restart if it is longer than the first of these, or passes
# zero and is longer than the second.
_LONGEST_GAP, _LONGEST_GAP_OVER_ZERO = 2**24, 2**12
_UPTIME_SLACK = 10_000  # milliseconds


class Sequence:
    """One sender's numbering. Positions are kept unwrapped."""

    __slots__ = ("_before", "_by_end", "_expected", "_gaps", "_lost", "_previous", "_uptime")

    def __init__(self) -> None:
        self._expected: int | None = None
        self._by_end: bool | None = None
        self._previous: tuple[int, int] | None = None
        self._uptime = 0
        self._lost = 0
        self._gaps: list[tuple[int, int, int]] = []  # start, end, when noticed
        # A step back is a restart or a stray datagram. This keeps the old place until that shows:
        # what was expected, the gaps then open, and when.
        self._before: tuple[int, list[tuple[int, int, int]], int] | None = None

    def observe(self, number: int, count: int | None, uptime: int, now: int) -> None:
        """A datagram holds positions `number` onward; `count` of them, if that is known.

        `uptime` is the exporter's, in milliseconds. IPFIX has none, and gives 0.
        """
        if count is None:
            self._lost = self.take_lost(None)
            self._expected = self._previous = None
            return
        if self._by_end is None and not uptime:
            self._learn_numbering(number, count)
        if self._by_end:
            number = (number - count) % _WRAP
        expected = self._expected
        if expected is None:
            self._expected = number + count
        elif number == expected % _WRAP and not self._before:
            self._expected = expected + count
        else:
            self._out_of_step(expected, number, count, uptime, now)
        self._uptime = uptime

    def next_in_step(self) -> tuple[int, bool, int | None] | None:
        """What a datagram must have for `step_ahead` to stand for `observe`, if any can.

        That is its position, whether it is numbered by its end, and its count if that matters.
        """
        if self._expected is None or self._before:
            return None
        # A datagram with another count of records would show whether the sender gives the number of
        # its first record or of the one after its last.
        learning = self._previous if self._by_end is None and not self._uptime else None
        return self._expected % _WRAP, bool(self._by_end), learning[1] if learning else None

    def step_ahead(self, positions: int, uptime: int) -> None:
        assert self._expected is not None
        self._expected += positions
        self._uptime = uptime
        if self._previous:
            self._previous = (self._previous[0] + positions) % _WRAP, self._previous[1]

    def take_lost(self, now: int | None) -> int:
        """What has newly proved lost by `now`, or by the end of the input."""
        if self._before and (now is None or now - self._before[2] > PATIENCE):
            self._lost += sum(end - start for start, end, _ in self._before[1])
            self._before = None
        if self._gaps:
            self._settle(sum(now is None or now - gap[2] > PATIENCE for gap in self._gaps))
        lost, self._lost = self._lost, 0
        return lost

    def _learn_numbering(self, number: int, count: int) -> None:
        """Some IPFIX exporters, softflowd among them, count a message's records into its number."""
        if self._previous and count not in (0, self._previous[1]):
            step = _leap(self._previous[0], number)
            if step == self._previous[1]:
                self._by_end = False
            elif step == count:
                self._by_end, self._expected = True, None
        self._previous = number, count

    def _out_of_step(self, expected: int, number: int, count: int, uptime: int, now: int) -> None:
        place = expected + _leap(expected, number)
        if place < expected and _fill(self._gaps, place, count):
            return
        if self._before:
            old, old_gaps, _ = self._before
            leap = _leap(old, number)
            if leap < 0 and _fill(old_gaps, old + leap, count):
                return
            if 0 <= leap <= _LONGEST_GAP_OVER_ZERO and not 0 <= place - expected < leap:
                expected, place, self._gaps, self._before = old, old + leap, old_gaps, None
        over_zero = number < expected % _WRAP
        rebooted = uptime + _UPTIME_SLACK < self._uptime < _WRAP - 100 * _UPTIME_SLACK
        longest = 0 if rebooted else _LONGEST_GAP_OVER_ZERO if over_zero else _LONGEST_GAP
        if 0 < place - expected <= longest:
            self._gaps.append((expected, place, now))
        elif place != expected:
            if self._before:
                self._gaps = []  # among strays, gaps mean nothing
            else:
                self._before, self._gaps = (expected, self._gaps, now), []
        self._settle(len(self._gaps) - _MAX_GAPS)
        self._expected = place + count

    def _settle(self, gaps: int) -> None:
        """Give up on the oldest gaps."""
        if gaps > 0:
            self._lost += sum(end - start for start, end, _ in self._gaps[:gaps])
            del self._gaps[:gaps]


def _leap(expected: int, number: int) -> int:
    return (number - expected + _WRAP // 2) % _WRAP - _WRAP // 2


def _fill(gaps: list[tuple[int, int, int]], place: int, count: int) -> bool:
    for index, (start, end, noticed) in enumerate(gaps):
        if start <= place < end:
            sides = [(start, place, noticed), (place + count, end, noticed)]
            gaps[index : index + 1] = [side for side in sides if side[0] < side[1]]
            del gaps[: -2 * _MAX_GAPS]  # splitting must not grow the list without end
            return True
    return False
