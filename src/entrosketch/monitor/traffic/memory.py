"""A fading set of hashed keys in fixed memory, from which strangers are told."""

import base64
import zlib

import numpy as np

from entrosketch.monitor.sampling.rows import Keys, Mask, combined

_SLOT_BITS = 18  # half a megabyte
_LIFETIME = 2 * 86_400


class FadingSet:
    """Each key has one slot, for 16 bits of it. It is lost when another key takes that slot, or
    when the sweep that clears the table once in two days comes by.
    """

    def __init__(self) -> None:
        self._prints = np.zeros(1 << _SLOT_BITS, np.uint16)
        self._swept = 0.0

    def holds(self, keys: Keys) -> Mask:
        slots, prints = _slots_and_prints(keys)
        found: Mask = self._prints[slots] == prints
        return found

    def add(self, keys: Keys) -> None:
        slots, prints = _slots_and_prints(keys)
        self._prints[slots] = prints

    def fade(self, seconds: float) -> None:
        start, size = int(self._swept), len(self._prints)
        self._swept += size * seconds / _LIFETIME
        self._prints[start : int(self._swept)] = 0
        self._swept *= self._swept < size

    def snapshot(self) -> tuple[str, float]:
        packed = zlib.compress(self._prints.astype("<u2").tobytes(), 1)
        return base64.b64encode(packed).decode(), self._swept

    def restore(self, state: tuple[str, float]) -> None:
        try:
            packed = zlib.decompressobj().decompress(base64.b64decode(state[0]), 2 << _SLOT_BITS)
        except zlib.error as error:
            raise ValueError(error) from None
        self._prints[:] = np.frombuffer(packed, "<u2").reshape(self._prints.shape)
        self._swept = abs(int(state[1])) % len(self._prints) + state[1] % 1


def _slots_and_prints(keys: Keys) -> tuple[Keys, Keys]:
    mixed = combined(keys, np.zeros(1, np.uint64))
    return mixed >> np.uint64(64 - _SLOT_BITS), mixed & np.uint64(0xFFFF) | np.uint64(1)
