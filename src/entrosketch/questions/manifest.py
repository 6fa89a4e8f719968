"""The JSON at the front of a stored summary. docs/format.md specifies it.

Its list of groups is written and read some thousands at a time, since as Python objects a million
of them would take more memory than their sketches do.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import chain
from json.encoder import encode_basestring_ascii as _quoted
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import CorruptSketchError
from entrosketch.questions.groups import UNGROUPED, Roster
from entrosketch.questions.index import Numbers
from entrosketch.questions.label_sketches import LabelSketches
from entrosketch.questions.question import Question
from entrosketch.sketches.families import core_class
from entrosketch.sketches.storage import Family

MALFORMED = "the description of its sketches is malformed"

_GROUPS_A_STEP, _BYTES_A_STEP = 4096, 1 << 16
_GROUPS_BEGIN, _BETWEEN_GROUPS = b',"groups":[', b"]],["
_ENCODER = json.JSONEncoder(separators=(",", ":"), sort_keys=True, check_circular=False)


def write_manifest(roster: Roster, places: Numbers, extra: Mapping[str, Any]) -> Iterator[bytes]:
    fields = {
        **extra,
        **asdict(roster.question),
        "family": roster.blank.family,
        "parameters": roster.blank.parameters(),
        "counts_rows": roster.counts_rows,
        "skipped": roster.skipped,
        "spellings": roster.spellings,
    }
    if any(roster.hashed_by):
        fields["hashed_by"] = roster.hashed_by
    if not all(sketches.dropped for sketches in roster.by_label):
        fields["by_label"] = [sketches.stored() for sketches in roster.by_label]
    yield _json({n: v for n, v in fields.items() if n < "groups"})[:-1] + _GROUPS_BEGIN
    by, keys = (",".join(["{}"] * len(part)) for part in (roster.labels, roster.question.keys))
    form = f"[{{}},[{by}],{{}},[{keys}]]"
    for start in range(0, len(places), _GROUPS_A_STEP):
        step = places[start : start + _GROUPS_A_STEP]
        labels = (
            ["null" if t is None else _quoted(t) for t in c[step].tolist()] for c in roster.labels
        )
        columns = roster.identities[step].tolist(), *labels, roster.rows[step].tolist()
        rows = map(form.format, *columns, *roster.missing[step].T.tolist())
        yield b"," * (start > 0) + ",".join(rows).encode()
    yield b"]," + _json({n: v for n, v in fields.items() if n > "groups"})[1:]


def _json(value: object) -> bytes:
    return _ENCODER.encode(value).encode()


def read_manifest(text: bytes) -> Roster:
    try:
        fields, steps = _parsed(text)
        roster = _roster(fields)
        while steps:
            step = steps.pop()
            _require(step[2].shape[1] == len(roster.question.keys))
            _require(len(step[3]) == len(roster.question.by))
            roster.append(*step)
        identities = np.sort(roster.identities)
        _require(bool((identities[:-1] < identities[1:]).all()))
        _require(bool(roster.question.by) or identities.tolist() == [UNGROUPED])
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        raise CorruptSketchError(MALFORMED) from None
    return roster


def _parsed(text: bytes) -> tuple[dict[str, Any], list[Any]]:
    """The fields, and columns of groups, last first. A cut is right if what it cuts off parses."""
    steps = []
    begin = start = text.find(_GROUPS_BEGIN) + len(_GROUPS_BEGIN)
    if begin >= len(_GROUPS_BEGIN) and _or_none(text[:begin] + b"]}") is not None:
        while (end := text.find(_BETWEEN_GROUPS, start + _BYTES_A_STEP)) > 0:
            if (rows := _or_none(b"[" + text[start : end + 2] + b"]")) is None:
                break
            steps.append(_columns(rows))
            start = end + 3
    fields = json.loads(text[:begin] + text[start:])
    if rows := _all(list, fields.pop("groups")):
        steps.append(_columns(rows))
    return fields, steps[::-1]


def _or_none(text: bytes) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return None


def _columns(rows: list[Any]) -> tuple[Any, ...]:
    _require(set(map(len, _all(list, rows))) == {4})
    identities, labels, counts, missing = (list(map(itemgetter(at), rows)) for at in range(4))
    return (
        np.array(_all(int, identities), np.uint64),
        np.array(_all(int, counts), np.int64),
        _matrix(int, missing, np.int64),
        _matrix(str | None, labels, object).T,
    )


def _matrix(kind: Any, rows: list[Any], dtype: Any) -> NDArray[Any]:
    (width,) = set(map(len, _all(list, rows)))
    return np.array(_all(kind, list(chain.from_iterable(rows))), dtype).reshape(len(rows), width)


def _roster(fields: dict[str, Any]) -> Roster:
    question = Question(
        keys=tuple(tuple(_all(str, key)) for key in fields.pop("keys")),
        weight=_all(str | None, [fields.pop("weight")])[0],
        given=tuple(_all(str, fields.pop("given"))),
        by=tuple(_all(str, fields.pop("by"))),
    )
    _require(question.term_count > 0 and all(question.keys))
    roster = Roster(question, core_class(Family(fields.pop("family")))(**fields.pop("parameters")))
    roster.counts_rows = bool(fields.pop("counts_rows"))
    roster.skipped, roster.spellings = fields.pop("skipped"), fields.pop("spellings")
    _all(int, list(roster.skipped.values()))
    _all(str, list(roster.spellings.values()))
    roster.hashed_by = _all(str, fields.pop("hashed_by", roster.hashed_by))
    _require(len(roster.hashed_by) == len(question.keys))
    by_label = fields.pop("by_label", [None] * len(roster.by_label))
    _require(len(by_label) == len(roster.by_label))
    roster.by_label = [LabelSketches.restored(roster.blank, rows) for rows in by_label]
    roster.extra = fields
    return roster


def _all(kind: Any, values: Any) -> list[Any]:
    _require(isinstance(values, list))
    _require(all(issubclass(each, kind) for each in set(map(type, values))))
    found: list[Any] = values
    return found


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError
