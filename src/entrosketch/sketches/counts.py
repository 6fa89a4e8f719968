"""Counts or probabilities that a caller already has, as SciPy's `entropy` takes them."""

import math
import warnings
from collections.abc import Mapping, ValuesView
from typing import Any

import numpy as np

from entrosketch.errors import EntrosketchError, NegativeWeightError
from entrosketch.keys.chunks import Rows, pieces_of
from entrosketch.keys.labels import label_of
from entrosketch.keys.text import is_instance_of
from entrosketch.keys.weights import is_number, numbers_of
from entrosketch.sketches.frequencies import Floats

# What `value_counts` calls its numbers in pandas and Polars, and in Arrow; and Polars' `len`.
_COUNT_NAMES = ("count", "proportion", "counts", "len")
# Lets three shares of 0.33 pass for probabilities.
_ROUNDING = 0.011
# Keys that are not probabilities nearly always show it this early, and are read no further.
_FIRST_KEYS = 16
# A histogram of bytes has this many counts. Longer columns of numbers are taken for events.
_MOST_BINS = 256
# So few numbers are hardly a sample, even if they repeat, as in [25, 25, 25, 25].
_FEW_BINS = 8
# Shares below this are raised to it, so that their reciprocals cannot overflow.
_LEAST_SHARE = 1e-280


def counts_of(counts: Any) -> Floats:
    """Checked, with a null as 0."""
    values = _numbers(counts)
    if not np.isfinite(values).all():
        raise EntrosketchError(f"a count must be finite, not {values[~np.isfinite(values)][0]}")
    if values.min(initial=0) < 0:
        raise NegativeWeightError(f"a count cannot be negative, as {values.min():g} is")
    return values


def _numbers(counts: Any) -> Floats:
    if isinstance(counts, Mapping):
        counts = counts.values()
    elif (column := _count_column(counts)) is not None:
        counts = column
    if isinstance(counts, str | bytes) or is_number(counts):
        raise TypeError(f"counts must be a collection of numbers, not one {type(counts).__name__}")
    return np.concatenate([np.empty(0), *map(_floats, pieces_of(counts))])


def are_whole(counts: Floats) -> bool:
    """Whether they can be numbers of events."""
    return bool((counts % 1 == 0).all() and counts.max(initial=0) <= 2**53)


def scaled(counts: Floats) -> Floats:
    """By a power of two, so that their sum cannot overflow."""
    shares = np.ldexp(counts, -math.frexp(counts.max(initial=0))[1])
    return np.where(counts > 0, shares.clip(_LEAST_SHARE), 0.0)


def matched_counts(pair: Any) -> Floats:
    """A row for each of two sides: matched by their labels if they have any, or else by place."""
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2 or is_number(pair[0]):
        raise TypeError("counts must be a pair, with one collection of numbers for each side")
    if any(isinstance(side, ValuesView) for side in pair):
        raise TypeError("pass the mappings themselves, since their values may be in any order")
    sides, labels = [counts_of(side) for side in pair], [_labels(side) for side in pair]
    if labels[0] is None or labels[1] is None:
        if any(names not in (None, [str(n) for n in range(len(names or ()))]) for names in labels):
            raise EntrosketchError(
                "one side's counts have labels and the other's have none, so they cannot be "
                "matched; give both as mappings, or both as lists in the same order"
            )
        if len(sides[0]) != len(sides[1]):
            raise EntrosketchError(
                f"counts without labels go together by position, but one side has "
                f"{len(sides[0]):,} and the other {len(sides[1]):,}"
            )
        return np.array(sides)
    places: dict[object, int] = {}
    found = [[places.setdefault(name, len(places)) for name in names or ()] for names in labels]
    return np.array(
        [
            np.bincount(np.array(at, np.intp), side, len(places))
            for at, side in zip(found, sides, strict=True)
        ]
    )


def _labels(counts: Any) -> list[object] | None:
    names: Any
    if isinstance(counts, Mapping):
        names = counts.keys()
    elif is_instance_of(counts, "pandas", "Series"):
        names = counts.index
    elif _count_column(counts) is None:
        return None
    elif is_instance_of(counts, "pyarrow", "StructArray"):
        names = counts.field(0).to_pylist()
    else:
        columns = [counts[name] for name in counts.columns[:-1]]
        names = zip(*columns, strict=True) if len(columns) > 1 else columns[0]
    return list(map(_label, names))


def _label(name: object) -> object:
    """Equal where the keys would be, as 1, 1.0 and "1" are."""
    if isinstance(name, tuple):
        return tuple(map(_label, name))
    try:
        return label_of(name)
    except TypeError:  # such as the intervals of pandas.cut
        return name


def _floats(piece: Any) -> Floats:
    if isinstance(piece, Rows):
        raise TypeError("counts must be one column")
    values, present = numbers_of(piece)
    if values.dtype.kind not in "iubf":
        raise TypeError(f"counts must be numbers, not {values.dtype}")
    return (values if present is None else np.where(present, values, 0)).astype(np.float64)


def _count_column(table: Any) -> Any | None:
    """The numbers in what a library's `value_counts` returns; None for anything else."""
    if is_instance_of(table, "pandas", "Series"):
        named = isinstance(table.name, str) and table.name in _COUNT_NAMES
        named |= table.name is None and None not in table.index.names  # `groupby(...).size()`
        counted = named and table.dtype.kind in "iuf" and table.index.is_unique
        return table if counted else None
    if is_instance_of(table, "pyarrow", "StructArray"):
        names = [field.name for field in table.type]
        return table.field(1) if names == ["values", "counts"] else None
    if any(is_instance_of(table, library, "DataFrame") for library in ("pandas", "polars")):
        names = list(table.columns)
        counted = len(names) > 1 and isinstance(names[-1], str) and names[-1] in _COUNT_NAMES
        return table[names[-1]] if counted else None
    return None


def is_table_of_counts(keys: Any) -> bool:
    return _count_column(keys) is not None


def mistaken_for_keys(keys: Any) -> str | None:
    """What `keys` look like, if the caller probably meant them as counts."""
    if is_table_of_counts(keys):
        return "a table of counts"
    if are_probabilities(keys):
        return "probabilities"
    if isinstance(keys, list | tuple) and keys and isinstance(keys[0], list | np.ndarray):
        return "rows of probabilities" if are_probabilities(keys[0]) else None
    if (first := _first_numbers(keys, _MOST_BINS + 1)) is None or not 1 < len(first) <= _MOST_BINS:
        return None
    # Three signs of real keys: class labels are whole numbers no larger than the number of events,
    # events repeat, and IDs often rise by 1.
    like_classes = are_whole(first) and first.max() <= len(first)
    repeat = len(first) > _FEW_BINS and 2 * len(set(first.tolist())) <= len(first)
    like_keys = like_classes or repeat or (len(first) > 2 and (np.diff(first) == 1).all())
    return "counts" if isinstance(keys, ValuesView) or not like_keys else None


def are_probabilities(keys: Any) -> bool:
    for count in (_FIRST_KEYS, None):
        values = _first_numbers(keys, count)
        if values is None or len(values) < 2 or values.sum() > 1 + _ROUNDING:
            return False
    assert values is not None
    # Whole numbers with a single 1 are more likely a rare label.
    first = next(iter(keys))
    return bool(values.sum() > 1 - _ROUNDING and (values.max() < 1 or isinstance(first, float)))


def _first_numbers(keys: Any, count: int | None) -> Floats | None:
    """None unless they are of one column that can be read twice, and could be counts."""
    if isinstance(keys, ValuesView):
        keys = list(keys)
    series = any(is_instance_of(keys, library, "Series") for library in ("pandas", "polars"))
    arrow = is_instance_of(keys, "pyarrow", "Array", "ChunkedArray")
    if not (series or arrow or isinstance(keys, list | tuple | np.ndarray)):
        return None
    try:
        first = keys if count is None else keys.head(count) if series else keys[:count]
        values = _numbers(first)
        return counts_of(values[~np.isnan(values)])
    except (TypeError, ValueError, IndexError):
        return None


def warn_of_counts(likeness: str, call: str, as_keys: str) -> None:
    """The warning names the line of the caller's caller."""
    warnings.warn(
        f"these keys look like {likeness}, but each is counted as one event; pass them as {call} "
        f"if so, or {as_keys} if they really are keys",
        stacklevel=3,
    )
