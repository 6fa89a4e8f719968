"""Counting the two sides of a comparison alike, and pairing their keys.

A side that was saved settles the question and the sketch for a side that is still to be read.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np

from entrosketch.errors import IncompatibleSketchError, InputError
from entrosketch.profiles.profiling import Profile, state_of
from entrosketch.profiles.state import ProfileState, blank_for, count_columns, is_saved
from entrosketch.questions.parsing import KINDS, Parser, spelling_of
from entrosketch.questions.question import ROW_NUMBER, UNNAMED, joined
from entrosketch.questions.summarize import Asked
from entrosketch.questions.summary import Summary, groups_of
from entrosketch.sketches.base import Sketch
from entrosketch.sketches.core import Core
from entrosketch.sketches.divergence import check_comparable, comparable
from entrosketch.sketches.spectrum_sketch import SpectrumCore
from entrosketch.sources.base import Column, Progress, folded
from entrosketch.sources.byte_stream import STANDARD_INPUT
from entrosketch.sources.inputs import Inputs

KeyPair = tuple[int | None, int | None]
"""A key's index on each side; None where that side lacks it."""


class Sides(NamedTuple):
    before: ProfileState
    after: ProfileState
    pairs: list[KeyPair]
    doubts: list[str]


class _Unread(Inputs):
    absence: InputError | None = None

    def check(self) -> None:
        """A field that one side never has is a change to report, and no error."""
        try:
            super().check()
        except InputError as error:
            self.absence = error


class _AskedBeside(Asked):
    """Text is also parsed where the other side's column has a type."""

    typed: Mapping[str, Parser]

    def parsers(self, inputs: Inputs, columns: Mapping[str, Column]) -> dict[str, Parser]:
        theirs = {name: self.typed[folded(name)] for name in columns if folded(name) in self.typed}
        return theirs | super().parsers(inputs, columns)


def counted_sides(
    given: tuple[Any, Any],
    asked: Asked,
    sketch: Sketch | None,
    exact: bool,
    max_memory: int,
    progress: Progress | None,
    read_options: dict[str, Any],
) -> Sides:
    if all(isinstance(side, str) and side == STANDARD_INPUT for side in given):
        raise InputError("standard input can be only one of the two sides")
    saved = [_saved(side) for side in given]
    model = saved[0] or saved[1]
    blank = blank_for(sketch, exact) if model is None else _blank_like(model, sketch, exact)
    like = asked if model is None else _asked_like(model, asked)
    # A side that was saved with chosen keys says nothing of the other columns.
    chosen = [name for side in saved if side and not side.every_column for name in _names(side)]
    wanted = {folded(str(key)) for key in (asked.keys or chosen) if key and not asked.joint}
    state, doubts = [], []
    with ExitStack() as stack:
        sides = [
            done or stack.enter_context(_Unread(side, like.read_options(**read_options)))
            for side, done in zip(given, saved, strict=True)
        ]
        plans = [_asked_of(side, like, other) for side, other in (sides, sides[::-1])]
        for side, plan in zip(sides, plans, strict=True):
            if isinstance(side, ProfileState):
                state.append(side)
                continue
            doubts += [] if asked.keys else _left_out(side, plan)
            state.append(count_columns(side, plan, blank, max_memory, progress))
            if wanted and plan.keys:  # by their own names, if they were asked for by number
                wanted |= set(map(folded, _names(state[-1])))
    before, after = state
    _check_alike(before, after)
    pairs = _paired(before, after, wanted, lone_keys_match=not asked.keys)
    for side in sides:
        if isinstance(side, _Unread) and side.absence and _one_is_nowhere(state, pairs):
            raise side.absence
    for key in asked.keys if all(saved) else ():
        if not any(_has(side, key) for side in state):
            raise InputError(f"neither {before.name} nor {after.name} has a column {key!r}")
    return Sides(before, after, pairs, [*doubts, *_doubts(before, after, pairs)])


def without(sides: Sides, ignored: Sequence[Column]) -> Sides:
    """Columns go by name alone, since a number may mean two on the two sides."""
    names = [list(map(folded, _names(side))) for side in (sides.before, sides.after)]
    unwanted = {folded(str(column)): column for column in ignored}
    for name in unwanted.keys() - {*names[0], *names[1]}:
        sides.doubts.append(f"there is no column {unwanted[name]!r} to ignore")
    pairs = [
        pair
        for pair in sides.pairs
        if all(at is None or side[at] not in unwanted for side, at in zip(names, pair, strict=True))
    ]
    if not pairs:
        raise InputError("every column is ignored, so there is nothing to compare")
    return sides._replace(pairs=pairs)


def _saved(side: Any) -> ProfileState | None:
    if isinstance(side, Profile):
        return state_of(side)
    if isinstance(side, Sketch):
        return ProfileState.of("the sketch", groups_of(Summary.from_bytes(side.to_bytes())), {})
    if isinstance(side, Summary):
        return ProfileState.of("the summary", groups_of(side), {})
    return ProfileState.load(os.fspath(side)) if is_saved(side) else None


def _names(side: ProfileState) -> list[str]:
    return [joined(key) for key in side.groups.question.keys]


def _is_folded(side: ProfileState) -> bool:
    return not side.groups.bank.is_table(side.groups.numbers(np.arange(len(side.groups)))).all()


def _blank_like(model: ProfileState, sketch: Sketch | None, exact: bool) -> Core:
    """Exact tables compare with any sketch of their seed, so then the better family is used."""
    theirs = model.groups.blank
    if sketch is None and not exact and (isinstance(theirs, SpectrumCore) or _is_folded(model)):
        return theirs.empty()
    blank = blank_for(sketch, exact, theirs.seed)
    _check_sketches(model.name, theirs, blank, (_is_folded(model), not exact))
    blank.private |= theirs.private
    return blank


def _asked_like(model: ProfileState, asked: Asked) -> Asked:
    question = model.groups.question
    if asked.by and not question.by:
        raise InputError(f"{model.name} was saved without groups; save it again with --by")
    if asked.joint and len(question.keys) > 1:
        raise InputError(f"{model.name} has its keys apart; save it again with --joint")
    named = [name for key in question.keys for name in key if name != ROW_NUMBER]
    return Asked(
        asked.keys or (None if model.every_column else named),
        weight=question.weight if asked.weight is None else asked.weight,
        given=question.given,
        by=asked.by or question.by,
        joint=asked.joint or len(question.keys[0]) > 1,
        parse=asked.parse,
    )


def _asked_of(side: ProfileState | Inputs, asked: Asked, other: ProfileState | Inputs) -> Asked:
    """Without the columns that only the other side has. One that neither has is still an error."""

    def applies(column: Column) -> bool:
        return _has(side, column) or not _has(other, column)

    plan = _AskedBeside(
        asked.keys if asked.joint else filter(applies, asked.keys),
        weight=asked.weight,
        given=asked.given,
        by=asked.by,
        joint=asked.joint,
        parse={column: kind for column, kind in asked.parse.items() if applies(column)},
    )
    plan.typed = dict(_typed_columns(other))
    return plan


def _has(side: ProfileState | Inputs, column: Column) -> bool:
    if isinstance(side, ProfileState):
        return folded(str(column)) in map(folded, side.groups.question.key_columns)
    with suppress(InputError):
        return bool(side.first().resolve(column))
    return False


def _typed_columns(side: ProfileState | Inputs) -> Iterator[tuple[str, Parser]]:
    kinds: Iterable[tuple[Column, str | None]]
    if isinstance(side, ProfileState):
        name, kinds = side.name, side.groups.spellings.items()
    else:
        first = side.first()
        types = {c: found.type for c, found in side.declared_types(first.columns).items()}
        types = types or {c: first.key_type(c) for c in first.columns if first.typed}
        name, kinds = first.name, ((c, spelling_of(t)) for c, t in types.items() if t is not None)
    for column, kind in kinds:
        if kind is not None and kind in KINDS:
            yield folded(str(column)), Parser(kind, f"as it is in {name}")


def _left_out(side: Inputs, plan: Asked) -> list[str]:
    used = {folded(str(column)) for column in (*plan.keys, *plan.by, *plan.given, plan.weight)}
    first = side.first()
    others = [name for name in first.default_keys() if plan.keys and folded(name) not in used]
    if not others:
        return []
    return [f"{first.name}: not on the saved side, so not compared: {', '.join(others)}"]


def _check_alike(before: ProfileState, after: ProfileState) -> None:
    both = f"{before.name} and {after.name}"
    groupings = [joined(side.groups.question.by) or "nothing" for side in (before, after)]
    if folded(groupings[0]) != folded(groupings[1]):
        raise IncompatibleSketchError(f"{both} are grouped by {' and by '.join(groupings)}")
    blanks = before.groups.blank, after.groups.blank
    _check_sketches(both, *blanks, (_is_folded(before), _is_folded(after)))


def _check_sketches(name: str, one: Core, other: Core, are_folded: tuple[bool, bool]) -> None:
    try:
        check_comparable(comparable(one), comparable(other), folded=are_folded)
    except IncompatibleSketchError as error:
        raise IncompatibleSketchError(f"{name}: {error}") from None


def _paired(
    before: ProfileState, after: ProfileState, wanted: set[str], *, lone_keys_match: bool
) -> list[KeyPair]:
    """In the first side's order. With nothing `wanted`, all are."""
    ours, theirs = _names(before), _names(after)
    if lone_keys_match and len(ours) == len(theirs) == 1:
        return [(0, 0)]
    kept = [
        [at for at, name in enumerate(names) if not (wanted and name) or folded(name) in wanted]
        for names in (ours, theirs)
    ]
    for one, other in ((before, after), (after, before)):
        if one.groups.question == UNNAMED:
            if len(kept[0]) != 1 or len(kept[1]) != 1:
                raise InputError(
                    f"{one.name} is one sketch with no name; give the one key of {other.name} to "
                    "compare it with"
                )
            return [(kept[0][0], kept[1][0])]
    spelt, like = ({spell(theirs[at]): at for at in kept[1]} for spell in (str, folded))
    pairs: list[KeyPair] = [(at, spelt.get(ours[at], like.get(folded(ours[at])))) for at in kept[0]]
    matched = {other for _, other in pairs}
    return pairs + [(None, at) for at in kept[1] if at not in matched]


def _one_is_nowhere(sides: Sequence[ProfileState], pairs: list[KeyPair]) -> bool:
    """Whether some key has no value on either side."""
    return any(
        all(
            key is None or (side.groups.missing[:, key] == side.groups.rows).all()
            for side, key in zip(sides, pair, strict=True)
        )
        for pair in pairs
    )


def _doubts(before: ProfileState, after: ProfileState, pairs: list[KeyPair]) -> Iterator[str]:
    """Differences that are allowed, but may show as drift."""
    one, other = before.groups.question, after.groups.question
    if UNNAMED in (one, other):
        return
    if pairs == [(0, 0)] and folded(_names(before)[0]) != folded(_names(after)[0]):
        yield f"compared {_names(before)[0]} with {_names(after)[0]}"
    if folded(one.weight or "") != folded(other.weight or ""):
        yield f"compared weights from {one.weight or 'rows'} and from {other.weight or 'rows'}"
    theirs = {folded(name): kind for name, kind in after.groups.spellings.items()}
    for name, spelling in before.groups.spellings.items():
        kinds = {spelling, theirs.get(folded(name), spelling)}
        if len(kinds) == 2 and "text" in kinds:
            (kind,) = kinds - {"text"}
            yield (
                f"{name} was saved as text and is {kind} on the other side, so a value spelt two "
                f"ways looks like drift; save it again with --parse {name}={kind}"
            )
