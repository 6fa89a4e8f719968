"""The order in which groups are shown: numbers by value, then text, then the missing."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.questions.index import Numbers

Labels = NDArray[np.object_]
"""The text of each group's value in one column, or None."""

# This pattern matches every text that `float` accepts, and little else. A failed `float` costs
# several times more.
_MAY_BE_NUMBER = re.compile(r"\s*[-+]?(?:[\d_.]++(?:e[-+]?[\d_]++)?|inf|infinity)\s*", re.I)


def label_order(columns: Sequence[Labels]) -> Numbers:
    """The places that would sort the groups by their first column, then their second, and so on."""
    keys = [key for column in columns for key in _sort_keys(column)]
    return keys[0].argsort() if len(keys) == 1 else np.lexsort(keys[::-1])


def _sort_keys(labels: Labels) -> list[NDArray[Any]]:
    try:
        numbers = labels.astype(np.float64)  # None becomes NaN, which sorts last
    except ValueError:
        numbers = np.fromiter(map(_number, labels), np.float64, len(labels))
    rising = np.sort(numbers)
    if (rising[:-1] < rising[1:]).all():
        return [numbers]
    ranks = np.full(len(labels), len(labels))
    present = np.flatnonzero(np.not_equal(labels, np.array(None)))
    texts = labels[present].tolist()
    order = present[sorted(range(len(texts)), key=texts.__getitem__)]
    in_order = labels[order]
    ranks[order] = np.concatenate([[0], np.cumsum(in_order[1:] != in_order[:-1])])
    return [numbers, ranks]


def _number(label: str | None) -> float:
    try:
        return float(label) if label and _MAY_BE_NUMBER.fullmatch(label) else math.nan
    except ValueError:
        return math.nan
