"""Works out where a JSON document keeps its records, if it is not itself one.

The evidence is the names that the user asked for, then the shape of the document's start. Where
another reading is plausible, a warning names the option that gives it.
"""

from __future__ import annotations

import re

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, normal_name
from entrosketch.sources.text.first_rows import MAX_COLUMNS
from entrosketch.sources.text.json_items import Value
from entrosketch.sources.text.json_places import (
    CERTAIN_PATHS,
    MEMBERS_LOOKED_AT,
    PlaceCandidate,
    RecordsPlace,
    candidates_in,
    has_usual_name,
    headings,
    is_a_list,
    tables_in,
)
from entrosketch.sources.text.recognition import json_start
from entrosketch.sources.text.stream import TextStream

_LINES_FILE = re.compile(r"(?i)\.(jsonl|ndjson)(\.\w+)?$")


def find_records(text: TextStream, options: ReadOptions, by_line: bool) -> RecordsPlace | None:
    """None if the records are the top-level values themselves."""
    if options.records not in (None, ".") or options.orient:
        return _as_given(text, options)
    start = json_start(text.sample)
    if text.complete and text.sample.startswith(b"[", start):
        items = [item for _, item in Value.at(text.sample, start).children(2)]
        if len(items) == 1 and items[0].is_object and not options.named_columns:
            _warn_of_one_record(text, items[0], list(candidates_in(items[0])))
    if options.format == "jsonl" or not text.sample.startswith(b"{", start):
        return None
    if not (document := _first_document(text, start, by_line)):
        return None
    asked = options.named_columns
    own_score = sum(_has(document, name) for name in asked)
    candidates = list(candidates_in(document))
    if options.records == ".":
        candidates = [c._replace(likely=True) for c in candidates if not c.place.path]
    scores = [sum(normal_name(name) in c.fields for name in asked) for c in candidates]
    best = _best(candidates, scores, own_score)
    if _LINES_FILE.search(text.name) or not _is_alone(text, document, wait=bool(best)):
        # In a file of many documents each is usually one record, even if it holds an array.
        named = bool(best) and max(scores) > own_score == 0
        certain = best and best.place.path in CERTAIN_PATHS and best.sure
        if not (best and best.place.way == "items" and (certain or (named and _is_usual(best)))):
            return None
    if not best:
        _warn_of_one_record(text, document, candidates)
        return None
    top = max(scores)
    settled = top > 0 and scores.count(top) == 1 and (top > own_score or not best.place.path)
    if not (best.sure or settled):
        text.warn(_guess(best.place))
    return best.place


def _as_given(text: TextStream, options: ReadOptions) -> RecordsPlace | None:
    path = "" if options.records in (None, ".") else f"{options.records}"
    if options.orient == "record":
        return RecordsPlace(path, "items") if path else None
    if options.orient:
        return RecordsPlace(path, "columns" if options.orient == "columns" else "index")
    document = _first_document(text, json_start(text.sample), by_line=False)
    if document and (value := document.find(path, MAX_COLUMNS)):
        if value.is_scalar:
            raise InputError(f"{text.name}: {path!r} holds a single value, and no records")
        asked = set(map(normal_name, options.named_columns))
        tables = list(tables_in(path, value, value.size)) if value.is_object else []
        if tables and _is_alone(text, document, wait=True):
            return max(tables, key=lambda table: len(table.fields & asked)).place
        return RecordsPlace(path, "items", headings(document, path, value))
    return RecordsPlace(path, "items")


def _first_document(text: TextStream, start: int, by_line: bool) -> Value | None:
    """The first document, as far as the sample can reach. None if it is a damaged line of many."""
    while (document := Value.at(text.sample, start)).end is None:
        if by_line and b"\n" in text.sample[start:].rstrip():
            return None
        if not text.extend_sample():
            break
    spans_lines = b"\n" in text.sample[start : document.end]
    return None if by_line and document.end and spans_lines else document


def _is_alone(text: TextStream, document: Value, wait: bool) -> bool:
    """Whether no other document follows this one, as far as the sample can tell."""
    while document.end is not None:
        if json_start(text.sample, document.end) < len(text.sample):
            return False
        if not wait or not text.extend_sample():
            return wait or text.complete
    return True


def _best(
    candidates: list[PlaceCandidate], scores: list[int], own_score: int
) -> PlaceCandidate | None:
    """A score counts the user's columns in a candidate, and `own_score` in the document itself."""
    top = max(scores, default=0)
    if own_score > top:
        return None
    tied = [c for c, score in zip(candidates, scores, strict=True) if score == top]
    if top <= own_score:
        # The document has the user's columns too, so an inner table wins only if it is certain.
        tied = [c for c in tied if c.likely and (not top or not c.place.path or c.sure)]
    return max(tied, key=lambda c: (c.likely, c.sure, c.size), default=None)


def _is_usual(candidate: PlaceCandidate) -> bool:
    return candidate.sure or has_usual_name(candidate.place.path)


def _has(value: Value, path: str) -> bool:
    if not path or value.is_array:
        return not path or path.partition(".")[0].isdecimal()
    return any(
        _has(child, path[len(name) + 1 :])
        for name, child in value.children(MAX_COLUMNS)
        if f"{path}.".casefold().startswith(f"{name}.".casefold())
    )


def _guess(place: RecordsPlace) -> str:
    whole = "--orient record reads the document as one record"
    if place.way == "items":
        return f"the items of {place.path!r} were read as the records; {whole}"
    where = repr(place.path) if place.path else "the outer object"
    taken, other = ("a record", "columns") if place.way == "index" else ("a column", "index")
    option = f"--records {where} --orient {other}" if place.path else f"--orient {other}"
    return f"each member of {where} was read as {taken}; {option} turns the table, and {whole}"


def _warn_of_one_record(
    text: TextStream, document: Value, candidates: list[PlaceCandidate]
) -> None:
    arrays = [
        (name, child) for name, child in document.children(MEMBERS_LOOKED_AT) if child.is_array
    ]
    sizes = {name: array.size for name, array in arrays if 4 * array.size > document.size}
    sizes |= {c.place.path: c.size for c in candidates if c.place.way == "items" and c.fields}
    if sizes:
        path = max(sizes, key=sizes.__getitem__)
        text.warn(f"this is one record; if the records are inside it, give --records {path!r}")
    elif is_a_list(document):
        text.warn("this is one record; if each of its members is one, give --orient index")
    elif len(members := document.children(2)) == 1 and len(members[0][1].children(2)) > 1:
        text.warn("this is one record; if its member is a column, give --orient columns")
