"""Which stimulus each trial had, and which trials `--where` keeps, from a table of the trials."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.arrow import from_numpy
from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.sources.base import Column, ReadOptions
from entrosketch.sources.inputs import Inputs
from entrosketch.spikes.reading.names import (
    CONDITION_NAME,
    DURATION_NAME,
    END_NAME,
    START_NAME,
    named,
)
from entrosketch.spikes.reading.onsets import TrialTable
from entrosketch.spikes.reading.recording import Recording, label_text
from entrosketch.spikes.reading.rows import ArrayNames
from entrosketch.spikes.reading.sorters import read_labels
from entrosketch.spikes.reading.tables import WholeColumns

Texts = NDArray[np.str_]
AskedCondition = list[Column] | NDArray[Any] | bool
"""Columns or files; each trial's label; True to go by the usual names; or False to pool."""

_UNLABELLED = "(none)"
_ROW = "(row)"


def asked_condition(given: Any) -> AskedCondition:
    """A list that repeats a value holds labels, since columns would each be named once."""
    if given is None or isinstance(given, bool):
        return given is not False
    if isinstance(given, os.PathLike):
        return [os.fspath(given)]
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    if isinstance(given, list | tuple) and len(set(given)) == len(given):
        return list(given) or True
    return np.asarray(given).ravel()


def conditions_of(
    recording: Recording, table: TrialTable, kept: NDArray[np.bool_], asked: AskedCondition
) -> Texts:
    """Each trial's condition, or "" for all if they are repeats of one. Only the trials that are
    `kept` decide which columns matter.
    """
    pooled = np.full(len(kept), "")
    if asked is False:
        return pooled
    columns = {name: _texts(values) for name, values in table.items()}
    if isinstance(asked, np.ndarray):
        chosen = [_one_a_trial(_texts(asked), len(kept), "the conditions")]
    elif asked is not True and not (recording.conditions and str(asked[0]).isdecimal()):
        chosen = [_given(recording, columns, column, len(kept)) for column in asked]
    elif known := [columns[name] for name in recording.conditions if name in columns]:
        chosen = known
    else:
        chosen = _by_usual_names(
            recording, {n: values[kept] for n, values in columns.items()}, columns
        )
    conditions = _joined(chosen) if chosen else pooled
    times = [
        name for kind in (START_NAME, END_NAME, DURATION_NAME) for name in named(columns, kind)
    ]
    if dividing := [
        name
        for name, values in columns.items()
        if name not in times and _divides(values[kept], conditions[kept]) and _repeats(values[kept])
    ]:
        recording.warn(
            f"trials that differ in {first_few(dividing)} were taken as repeats; if that tells the "
            f"stimulus, give it as in --condition {dividing[0]}, and otherwise --no-condition"
            if not chosen
            else f"trials of one condition also differ in {first_few(dividing)}; to keep those "
            "apart, give --condition for each column that matters"
        )
    return conditions


def _given(recording: Recording, columns: dict[str, Texts], wanted: Column, trials: int) -> Texts:
    if wanted not in columns and os.path.isfile(str(wanted)):
        return _one_a_trial(_texts(read_labels(str(wanted), trials).texts()), trials, str(wanted))
    # A column may be named with its table, as for --onsets.
    own = str(wanted).rpartition("/")[2] if wanted in recording.extras else wanted
    if not columns:
        raise InputError(
            f"{recording.name}: --condition {wanted} is no file, and no column or array has a "
            f"value for each of the {trials:,} trials"
        )
    return columns[
        ArrayNames(f"{recording.name}, its trials", "arrays", list(columns)).resolve(own)
    ]


def _one_a_trial(labels: Texts, trials: int, place: str) -> Texts:
    if len(labels) != trials:
        raise InputError(f"{place}: {len(labels):,} conditions for {trials:,} trials")
    return labels


def _by_usual_names(
    recording: Recording, kept: dict[str, Texts], every: dict[str, Texts]
) -> list[Texts]:
    """All such columns together, but for those that only say the same again."""
    names: list[str] = []
    for name in named(kept, CONDITION_NAME):
        so_far = _joined([np.full(len(kept[name]), ""), *(kept[n] for n in names)])
        names += [name] * _divides(kept[name], so_far)
    if names and not _repeats(_joined([kept[name] for name in names])):
        raise InputError(
            f"{recording.name}: by {first_few(names)}, few trials repeat a stimulus; say which "
            "column is the condition with --condition, or take all as repeats with --no-condition"
        )
    if names:
        recording.warn(
            f"its trials were sorted into conditions by {' and '.join(names)}; --condition "
            "chooses another column, and --no-condition takes all as repeats of one stimulus"
        )
    return [every[name] for name in names]


def _texts(values: NDArray[Any]) -> Texts:
    # NumPy's own text has the digits that the type holds, so a single 0.1 stays 0.1.
    texts = map(label_text, values.astype(str) if values.dtype.kind == "f" else values.tolist())
    return np.array([_UNLABELLED if text in ("", "nan") else text for text in texts], str)


def _joined(columns: Sequence[Texts]) -> Texts:
    return np.array(["/".join(parts) for parts in zip(*columns, strict=True)], str)


def _divides(values: Texts, groups: Texts) -> bool:
    return len(set(zip(values, groups, strict=True))) > len(set(groups))


def _repeats(values: Texts) -> bool:
    """Whether each value comes twice on average, which measurements and times do not."""
    return 2 * len(set(values)) <= len(values)


def meeting(recording: Recording, table: TrialTable, options: ReadOptions) -> NDArray[np.bool_]:
    """Which trials meet `--where`, just as the rows of any table would."""
    import pyarrow as pa

    from entrosketch.sources.arrays import text_array

    if not table:
        raise InputError(f"{recording.name}: --where needs a table, and its trials have none")
    rows = len(next(iter(table.values())))
    arrays = {
        name: from_numpy(np.ascontiguousarray(values))
        if values.dtype.kind in "iuf"
        else text_array(list(map(label_text, values.tolist())))
        for name, values in (table | {_ROW: np.arange(rows)}).items()
    }
    try:
        with Inputs(pa.table(arrays), ReadOptions(where=options.where)) as inputs:
            (kept,) = WholeColumns(inputs.first(), [_ROW], ()).numbers.values()
    except InputError as error:
        cause = str(error).replace(f", {_ROW}", "").partition(": ")[2]
        raise InputError(f"{recording.name}, its trials: {cause}") from None
    if not len(kept):
        raise InputError(f"{recording.name}: none of its {rows:,} trials meets --where")
    recording.skipped["trials that fail --where"] += rows - len(kept)
    return np.isin(np.arange(rows), kept)
