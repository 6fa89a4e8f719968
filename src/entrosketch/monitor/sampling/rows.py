"""The rows of a sample, and how to match and group them."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.questions.index import Index, numbered
from entrosketch.sources.network.headers import HEADER, TCP, UDP, Fragment, Mark

Rows = NDArray[Any]
Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]
Keys = NDArray[np.uint64]

ROW = np.dtype(
    [
        ("source", "u8"),  # the key's hash; 0 if it is missing
        ("target", "u8"),
        ("source_address", ">u8", 2),  # zeros if the key is no address
        ("target_address", ">u8", 2),
        *HEADER.descr,
        ("rank", "f4"),  # the sample keeps the rows of lowest rank
        ("priority", "f4"),
        ("scale", "f4"),  # how many events of the input the row stands for
        ("packets", "f4"),
        ("bytes", "f4"),
        ("weight", "f4"),
        ("seconds", "f4"),  # how long a flow record lasted
        ("place", "u4"),  # in its batch
        ("sent", "u1"),  # `Sent` bits: what its own side of the flow has sent
        ("heard", "u1"),  # and what the other side has
        ("ongoing", "?"),  # when it was drawn, its flow had been answered or had three packets
        # The detector fills in the rest.
        ("form", "u1"),
        ("outcome", "u1"),
        ("unused", "V3"),
        ("pace", "f4"),  # the share of a flow record that falls in one window
        ("observed", "f4"),  # the packets behind that share that the exporter really saw
    ]
)
# NumPy copies these several times faster than rows with fields.
RAW_ROW = np.dtype((np.void, ROW.itemsize))
_GOLDEN, _FOLD = np.uint64(0x9E3779B97F4A7C15), np.uint64(29)


class Sent(IntEnum):
    """What one side of a flow has sent, as native/monitor/flow_tracking.c notes it."""

    DATA = 3
    """Two bits that count its other packets, up to three."""
    SYN = 4
    SYN_ACK = 8
    RST = 16


def combined(first: Keys, second: NDArray[Any]) -> Keys:
    """One key for each pair of values. The first are hashes, so the seed carries over."""
    keys = first * _GOLDEN
    keys ^= keys >> _FOLD
    keys += second.astype(np.uint64, copy=False)
    return keys


def among(keys: NDArray[Any], others: NDArray[Any]) -> Mask:
    """As `np.isin`, which would sort both."""
    index = Index()
    index.add(others.astype(np.uint64, copy=False))
    return index.find(keys.astype(np.uint64, copy=False)) >= 0


def packets_of(rows: Rows) -> Floats:
    """How many of one window's packets each row stands for."""
    packets: Floats = np.multiply(rows["packets"], rows["scale"], dtype=np.float64) * rows["pace"]
    return packets


def weights_of(rows: Rows) -> Floats:
    """How much of its window's total each row stands for."""
    weights: Floats = np.multiply(rows["weight"], rows["scale"], dtype=np.float64)
    return weights


def has(rows: Rows, mark: Mark) -> Mask:
    found: Mask = rows["marks"] & mark.value != 0
    return found


def goes_on(rows: Rows) -> Mask:
    """Whether each row's own side of its flow has sent all the packets that are counted."""
    found: Mask = rows["sent"] & Sent.DATA.value == Sent.DATA.value
    return found


def has_ports(rows: Rows) -> Mask:
    ported = (rows["protocol"] == TCP) | (rows["protocol"] == UDP)
    found: Mask = ported & (rows["fragment"] != Fragment.LATER.value)
    return found


class Values(NamedTuple):
    """The distinct values of a field, the heaviest first."""

    places: NDArray[np.int64]
    """A row that has each."""
    weights: Floats
    counts: NDArray[np.int64]

    @classmethod
    def of(cls, values: NDArray[Any], weights: Floats) -> Values:
        numbers, firsts = numbered(values)
        sums = np.bincount(numbers, weights).astype(np.float64, copy=False)
        order = np.argsort(-sums, kind="stable")
        return cls(firsts[order], sums[order], np.bincount(numbers)[order])

    @property
    def shares(self) -> Floats:
        shares: Floats = self.weights / (self.weights.sum() or 1)
        return shares

    @property
    def bits(self) -> float:
        return -float(self.shares @ np.log2(self.shares))
