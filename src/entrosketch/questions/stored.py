"""A summary as a bundle: a JSON manifest, then its sketches. docs/format.md specifies it."""

from dataclasses import asdict
from typing import Any, TypeVar

from entrosketch.errors import CorruptSketchError, EntrosketchError
from entrosketch.questions.question import Question
from entrosketch.questions.summary import UNGROUPED, UNNAMED, Group, Summary
from entrosketch.sketches import storage
from entrosketch.sketches.base import load_sketch, sketch_class
from entrosketch.sketches.entropy_sketch import ExactCounter

Field = TypeVar("Field")


def encode(summary: Summary) -> bytes:
    if isinstance(summary._blank, ExactCounter):
        raise EntrosketchError("exact counts cannot be saved, since their size has no bound")
    identities = sorted(summary._groups)
    groups = list(map(summary._groups.__getitem__, identities))
    sketches = (sketch.to_bytes() for group in groups for sketch in group.sketches)
    if summary._question == UNNAMED:
        return next(sketches)
    manifest = {
        **asdict(summary._question),
        "family": summary._blank._family,
        "parameters": summary._blank._parameters(),
        "counts_rows": summary._counts_rows,
        "skipped": summary.skipped,
        "spellings": summary._spellings,
        "groups": [
            (i, g.labels, g.rows, g.missing) for i, g in zip(identities, groups, strict=True)
        ],
    }
    return storage.seal_bundle(manifest, sketches)


def decode(data: storage.Stored) -> Summary:
    family, body = storage.unseal(data)
    if family is not storage.Family.BUNDLE:
        return Summary._of_bare_sketch(load_sketch(data))
    manifest, sketches = storage.open_bundle(body)
    try:
        return _summary(manifest, sketches)
    except CorruptSketchError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        raise CorruptSketchError("the description of its sketches is malformed") from None


def _summary(manifest: Any, stored: list[memoryview]) -> Summary:
    question = Question(
        keys=tuple(tuple(_all(str, key)) for key in manifest["keys"]),
        weight=None if manifest["weight"] is None else _all(str, [manifest["weight"]])[0],
        given=tuple(_all(str, manifest["given"])),
        by=tuple(_all(str, manifest["by"])),
    )
    rows, terms = manifest["groups"], question.term_count
    _require(terms > 0 and all(question.keys) and len(stored) == len(rows) * terms)
    _require(bool(question.by) or [row[0] for row in rows] == [UNGROUPED])
    blank = sketch_class(storage.Family(manifest["family"]))(**manifest["parameters"])
    summary = Summary(question, blank)
    summary._counts_rows = bool(manifest["counts_rows"])
    skipped, spellings = manifest["skipped"], manifest["spellings"]
    summary.skipped = dict(zip(skipped, _all(int, list(skipped.values())), strict=True))
    summary._spellings = dict(zip(spellings, _all(str, list(spellings.values())), strict=True))
    for index, (identity, labels, count, missing) in enumerate(rows):
        sketches = [blank.from_bytes(part) for part in stored[index * terms : (index + 1) * terms]]
        for sketch in sketches:
            blank._check_compatible(sketch)
        _all(int, [identity, count, *missing])
        _all(str, [label for label in labels if label is not None])
        _require((len(labels), len(missing)) == (len(question.by), len(question.keys)))
        summary._groups[identity] = Group(tuple(labels), sketches, count, missing)
    _require(len(summary._groups) == len(rows))
    return summary


def _all(kind: type[Field], values: Any) -> list[Field]:
    _require(isinstance(values, list) and all(isinstance(value, kind) for value in values))
    return list(values)


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError
