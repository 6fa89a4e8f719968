"""A column's commonest values, with their names and certain bounds on their counts.

Each chunk of rows gives the exact weights of its common values, and a `slack`: the most that any
other value can weigh in it. A value's true weight is what was counted of it, plus at most the slack
of the chunks in which it was not. This is lossy counting, a chunk at a time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.common.arrow import take
from entrosketch.keys.hashing import Hashes
from entrosketch.keys.labels import labels_of, shortened
from entrosketch.sketches.frequencies import Floats

if TYPE_CHECKING:
    import pyarrow as pa

MOST_VALUES = 1024
"""As many as a default sketch counts exactly, so that all of those have names."""
# This is four times a bucket's mean load. A bucket that holds only rare values almost never reaches
# it.
_LEAST_SHARE = 1 / 2048
_COMMON_KEY = np.dtype([("hash", "u8"), ("weight", "f8"), ("row", "i8")])


class Common(NamedTuple):
    """The common values of one chunk, in the order of their hashes."""

    hashes: Hashes
    weights: Floats
    values: list[pa.Array]
    slack: float
    deletes: bool


def common_values(hashes: Hashes, weights: Floats | None, values: list[pa.Array]) -> Common:
    """Any thread may call it. `values` are the key's columns, row for row with `hashes`."""
    keys = np.empty(len(hashes), _COMMON_KEY)
    found, slack = _native.find_common_keys(
        hashes, b"" if weights is None else weights, _LEAST_SHARE, MOST_VALUES, keys.data
    )
    keys = keys[np.flatnonzero(np.abs(keys["weight"][:found]) > slack)]
    keys = keys[keys["hash"].argsort()]
    taken = [take(column, keys["row"].copy()) for column in values] if len(keys) else []
    deletes = weights is not None and bool(weights.min(initial=0) < 0)
    return Common(keys["hash"], keys["weight"], taken, slack, deletes)


class TopValues:
    """Held in the order of their hashes. A name is None where it was not saved."""

    def __init__(self) -> None:
        self.hashes: Hashes = np.empty(0, np.uint64)
        self.names: NDArray[np.object_] = np.empty(0, object)
        self._counted: Floats = np.empty(0)
        self._covered: Floats = np.empty(0)
        """The slack of the chunks in which each was counted."""
        self.slack = 0.0
        """The most that a value which is not here can weigh."""
        self._deletes = False

    def add(self, chunk: Common) -> None:
        self.slack += chunk.slack
        self._deletes |= chunk.deletes
        if not len(chunk.hashes):
            return
        places = places_in(self.hashes, chunk.hashes)
        known = places >= 0
        self._counted[places[known]] += chunk.weights[known]
        self._covered[places[known]] += chunk.slack
        if not len(new := np.flatnonzero(~known)):
            return
        names = _names([take(column, new) for column in chunk.values], len(new))
        places = self.hashes.searchsorted(chunk.hashes[new])
        self.hashes = np.insert(self.hashes, places, chunk.hashes[new])
        self.names = np.insert(self.names, places, names)
        self._counted = np.insert(self._counted, places, chunk.weights[new])
        self._covered = np.insert(self._covered, places, chunk.slack)
        if len(self.hashes) > 2 * MOST_VALUES:
            self.keep(MOST_VALUES)

    def plus(self, other: TopValues, sign: int) -> TopValues:
        """Of both tables together or, with -1, of this one less the other."""
        top = TopValues()
        top.hashes = np.union1d(self.hashes, other.hashes)
        top.names = np.full(len(top.hashes), None, object)
        for part in (other, self):
            named = part.names.astype(np.bool_)
            top.names[top.hashes.searchsorted(part.hashes[named])] = part.names[named]
        ours, theirs = self.bounds(top.hashes), other.bounds(top.hashes)[::sign]
        low, high = ((one + sign * two).clip(0) for one, two in zip(ours, theirs, strict=True))
        top.slack = self.slack + other.slack * (sign > 0)
        top._counted, top._covered = low, top.slack - (high - low)
        top.keep(MOST_VALUES)
        return top

    def keep(self, count: int) -> None:
        """Forget all but the `count` that may weigh most. The bounds still hold."""
        if len(self.hashes) <= count:
            return
        beyond_slack = np.abs(self._counted) - self._covered
        order = np.argsort(-beyond_slack, kind="stable")
        lost, kept = max(float(beyond_slack[order[count]]), 0), np.sort(order[:count])
        self.hashes, self.names = self.hashes[kept], self.names[kept]
        self._counted, self._covered = self._counted[kept], self._covered[kept] + lost
        self.slack += lost

    def bounds(self, hashes: Hashes) -> tuple[Floats, Floats]:
        """The least and the most that each value can weigh, whether it is here or not."""
        places = places_in(self.hashes, hashes)
        known = places >= 0
        counted, unseen = np.zeros(len(hashes)), np.full(len(hashes), self.slack)
        counted[known] = self._counted[places[known]]
        unseen[known] = (self.slack - self._covered[places[known]]).clip(0)
        return (counted - unseen * self._deletes).clip(0), (counted + unseen).clip(0)

    def stored(self, count: int, *, names: bool) -> dict[str, Any]:
        """The `count` commonest, as JSON values. docs/format.md specifies them."""
        top = TopValues()
        vars(top).update(vars(self))
        top.keep(count)
        low, high = top.bounds(top.hashes)
        return {
            # As text, since many JSON readers round large numbers.
            "hashes": [f"{key:016x}" for key in top.hashes.tolist()],
            "names": top.names.tolist() if names else [None] * len(low),
            "low": low.tolist(),
            "high": high.tolist(),
            "rest": top.slack,
        }

    @classmethod
    def restored(cls, fields: Any) -> TopValues:
        """Raises ValueError, TypeError or KeyError if the fields are not as `stored` gives them."""
        top = cls()
        top.hashes = np.array([int(key, 16) for key in fields["hashes"]], np.uint64)
        low, high = np.array([fields["low"], fields["high"]], np.float64)
        names, top.slack = list(fields["names"]), float(fields["rest"])
        if not (
            low.shape == top.hashes.shape == (len(names),)
            and (top.hashes[1:] > top.hashes[:-1]).all()
            and ((low >= 0) & (low <= high) & (high < np.inf)).all()
            and 0 <= top.slack < np.inf
            and all(isinstance(name, str | None) for name in names)
        ):
            raise ValueError
        top.names = np.array(names, object)
        top._counted, top._covered = low, top.slack - (high - low)
        return top


def places_in(held: Hashes, hashes: Hashes) -> NDArray[np.intp]:
    """Where each hash is among those held, which rise; -1 if it is not."""
    if not len(held):
        return np.full(len(hashes), -1)
    places = held.searchsorted(hashes)
    return np.where(held.take(places, mode="clip") == hashes, places, -1)


def _names(columns: list[pa.Array], count: int) -> NDArray[np.object_]:
    """A joint key's parts are set side by side. A row of bare counts has no column, so no name."""
    rows = zip(*map(labels_of, columns), strict=True)
    names = [shortened(", ".join(part or "" for part in row)) for row in rows]
    return np.array(names if columns else [None] * count, object)
