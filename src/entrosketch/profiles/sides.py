"""Profiles the two sides of a comparison in the same way, and pairs their columns.

A side may have been saved earlier. The other is then read with the same keys, weight, groups and
sketch. Whichever side is known first also tells the other what kind of values each column holds.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from entrosketch.errors import IncompatibleSketchError, InputError
from entrosketch.profiles.contents import NUMBER, TEXT, TIMESTAMP
from entrosketch.profiles.kinds import ExpectedKind, declared_type, kind_of, spelt_booleans
from entrosketch.profiles.observing import Expectations, count_columns
from entrosketch.profiles.profiling import Profile, as_table, state_of
from entrosketch.profiles.pushdown import profile_in_database
from entrosketch.profiles.state import ProfileState, comparable_blank, is_saved
from entrosketch.questions.groups import check_same_hash
from entrosketch.questions.question import ROW_NUMBER, UNNAMED, joined
from entrosketch.questions.summarize import Asked
from entrosketch.questions.summary import Summary, groups_of
from entrosketch.sketches.base import Sketch
from entrosketch.sketches.core import Core
from entrosketch.sketches.divergence import check_comparable, comparable
from entrosketch.sketches.spectrum_sketch import SpectrumCore
from entrosketch.sources.base import Column, Progress, ReadOptions, listed_conditions, normal_name
from entrosketch.sources.byte_stream import STANDARD_INPUT
from entrosketch.sources.inputs import Inputs

KeyPair = tuple[int | None, int | None]
"""A key's index on each side; None where that side lacks it."""


class Given(NamedTuple):
    """A side as the user gave it, with the conditions and the version that only it has."""

    data: Any
    where: str | Sequence[str] = ()
    version: int | str | None = None


class Sides(NamedTuple):
    before: ProfileState
    after: ProfileState
    pairs: list[KeyPair]
    warnings: list[str]


class _Unread(Inputs):
    """The inputs of a side that is still to be read."""

    absence: InputError | None = None

    def check(self) -> None:
        """Holds back the error that no record has some field, since the other side may have it."""
        try:
            super().check()
        except InputError as error:
            self.absence = error


def counted_sides(
    given: tuple[Given, Given],
    asked: Asked,
    sketch: Sketch | None,
    exact: bool,
    max_memory: int,
    progress: Progress | None,
    read_options: dict[str, Any],
) -> Sides:
    if all(isinstance(side.data, str) and side.data == STANDARD_INPUT for side in given):
        raise InputError("standard input can be only one of the two sides")
    saved = [_saved(side) for side in given]
    model = saved[0] or saved[1]
    blank = comparable_blank(sketch, exact) if model is None else _blank_like(model, sketch, exact)
    like = asked if model is None else _asked_like(model, asked)
    # A side that was saved with chosen keys says nothing of the other columns.
    chosen = [name for side in saved if side and not side.every_column for name in side.names]
    wanted = {normal_name(str(key)) for key in (asked.keys or chosen) if key and not asked.joint}
    options = replace(like.read_options(**read_options), data_only=True)
    if model and all(saved):
        options.use.note(model.name, "a saved profile")
    states, warnings = [], []
    if model and not all(saved) and (options.where or options.nulls):
        warnings.append(
            f"{model.name} is saved, so --where and --null apply only to the other side"
        )
    with ExitStack() as stack:
        unused = stack.enter_context(options.use.shared())
        sides = [
            done or stack.enter_context(_Unread(as_table(side.data), _options_of(side, options)))
            for side, done in zip(given, saved, strict=True)
        ]
        plans = [_asked_of(side, like, other) for side, other in (sides, sides[::-1])]
        for side, plan in zip(sides, plans, strict=True):
            if isinstance(side, ProfileState):
                states.append(side)
                continue
            warnings += [] if asked.keys else _left_out(side, plan)
            known = states[0] if states else sides[1]
            beside = known if isinstance(known, ProfileState) else (known, plans[1])
            pushed = profile_in_database(side, plan, blank, max_memory, beside=beside)
            expect = _expectations(known)
            states.append(
                pushed or count_columns(side, plan, blank, max_memory, progress, expect=expect)
            )
            if wanted and plan.keys:  # a key that was given by its number is paired by its name
                wanted |= set(map(normal_name, states[-1].names))
    before, after = states
    _check_alike(before, after)
    pairs = _paired(before, after, wanted, lone_keys_match=not asked.keys)
    for side in sides:
        if isinstance(side, _Unread) and side.absence and _one_is_nowhere(states, pairs):
            raise side.absence
    for key in asked.keys if all(saved) else ():
        if not any(_has(side, key) for side in states):
            raise InputError(f"neither {before.name} nor {after.name} has a column {key!r}")
    for one, other in pairs:
        if one is not None and other is not None:
            hashes = before.groups.hashed_by[one], after.groups.hashed_by[other]
            check_same_hash(before.names[one], *hashes)
    warnings += [*unused, *_differences(before, after, pairs)]
    found = Sides(before, after, pairs, warnings)
    return found if asked.keys else _without_bookkeeping(found, given)


def _options_of(side: Given, shared: ReadOptions) -> ReadOptions:
    version = shared.table_version if side.version is None else side.version
    where = [*listed_conditions(shared.where), *listed_conditions(side.where)]
    return replace(shared, where=where, table_version=version)


def _without_bookkeeping(sides: Sides, given: tuple[Given, Given]) -> Sides:
    """Leaves out a pandas index, and the columns in --before-where and --after-where."""
    names = {normal_name(name) for name in (*sides.before.indexes, *sides.after.indexes)}
    if conditions := [text for side in given for text in listed_conditions(side.where)]:
        from entrosketch.sources.conditions import Condition

        names |= {normal_name(Condition(text).column) for text in conditions}
    return sides._replace(pairs=_pairs_but(sides, names) or sides.pairs)


def _pairs_but(sides: Sides, unwanted: set[str]) -> list[KeyPair]:
    names = [list(map(normal_name, side.names)) for side in (sides.before, sides.after)]
    return [
        pair
        for pair in sides.pairs
        if all(at is None or side[at] not in unwanted for side, at in zip(names, pair, strict=True))
    ]


def without(sides: Sides, ignored: Sequence[Column]) -> Sides:
    """Columns are ignored by name alone, since one number may mean a different one on each side."""
    known = {
        normal_name(n) for side in (sides.before, sides.after) for n in (*side.names, *side.indexes)
    }
    unwanted = {normal_name(str(column)): column for column in ignored}
    for name in unwanted.keys() - known:
        sides.warnings.append(f"there is no column {unwanted[name]!r} to ignore")
    if not (pairs := _pairs_but(sides, set(unwanted))):
        raise InputError("every column is ignored, so there is nothing to compare")
    return sides._replace(pairs=pairs)


def _saved(given: Given) -> ProfileState | None:
    """None for a side that is still to be read."""
    side = given.data
    if isinstance(side, Profile):
        state = state_of(side)
    elif isinstance(side, Sketch):
        state = ProfileState.of("the sketch", groups_of(Summary.from_bytes(side.to_bytes())), {})
    elif isinstance(side, Summary):
        state = ProfileState.of("the summary", groups_of(side), {})
    elif is_saved(side):
        state = ProfileState.load(os.fspath(side))
    else:
        return None
    if given.where or given.version is not None:
        raise InputError(f"{state.name} is saved, so it has no rows or versions to choose from")
    return state


def _is_sketched(side: ProfileState) -> bool:
    """Whether any of its columns has too many values to be counted exactly."""
    return not side.groups.bank.is_table(side.groups.numbers(np.arange(len(side.groups)))).all()


def _blank_like(model: ProfileState, sketch: Sketch | None, exact: bool) -> Core:
    """An empty sketch for the unread side that can be compared with the saved side, `model`.

    If the saved side's counts are all exact, only the seed has to be the same.
    """
    theirs = model.groups.blank
    if sketch is None and not exact and (isinstance(theirs, SpectrumCore) or _is_sketched(model)):
        return theirs.empty()
    blank = comparable_blank(sketch, exact, theirs.seed)
    _check_sketches(model.name, theirs, blank, (_is_sketched(model), not exact))
    blank.private |= theirs.private
    return blank


def _asked_like(model: ProfileState, asked: Asked) -> Asked:
    """The user's question, with whatever it leaves open taken from the saved side."""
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
    """The question for one side, without the columns that only the other side has.

    A column that neither side has stays in, so that reading reports it as an error.
    """

    def applies(column: Column) -> bool:
        return _has(side, column) or not _has(other, column)

    return Asked(
        asked.keys if asked.joint else filter(applies, asked.keys),
        weight=asked.weight,
        given=asked.given,
        by=asked.by,
        joint=asked.joint,
        parse={column: kind for column, kind in asked.parse.items() if applies(column)},
    )


def _has(side: ProfileState | Inputs, column: Column) -> bool:
    if isinstance(side, ProfileState):
        return normal_name(str(column)) in map(normal_name, side.groups.question.key_columns)
    with suppress(InputError):
        return bool(side.first().resolve(column))
    return False


def _expectations(other: ProfileState | Inputs) -> Expectations:
    """How to read each column so that a value has the same hash as on the other side."""
    if isinstance(other, ProfileState):
        known = dict(_expected_beside(other))
        # A summary hashed its text as it was spelt, and so did a profile of version 0.2.0.
        usual = (
            ExpectedKind(as_spelt=True, finds_dates=False)
            if other.contents is None
            else ExpectedKind()
        )
        usual = next(iter(known.values())) if len(known) == 1 == len(other.names) else usual
    else:
        first, usual = other.first(), ExpectedKind()
        types = {c: found.type for c, found in other.declared_types(first.columns).items()}
        types = types or {c: first.key_type(c) for c in first.columns if first.typed}
        known = {
            normal_name(str(column)): ExpectedKind(
                kind_of(type), takes_codes=declared_type(type) == NUMBER
            )
            for column, type in types.items()
            if type is not None and kind_of(type) != TEXT
        }
    return lambda name: known.get(normal_name(name), usual)


def _expected_beside(other: ProfileState) -> Iterator[tuple[str, ExpectedKind]]:
    """For each column of a side that is already counted, how to read it on the other side."""
    alone = {key[0]: at for at, key in enumerate(other.groups.question.keys) if len(key) == 1}
    for name in other.groups.question.key_columns:
        contents = other.contents_of(alone[name]) if name in alone else None
        spelling = other.groups.spellings.get(name)
        kind = spelling if contents is None else contents.kind
        as_spelt = kind == TEXT if contents is None else contents.as_spelt
        if as_spelt and (contents or other.contents is None):
            yield normal_name(name), ExpectedKind(as_spelt=True, finds_dates=False)
        elif contents is None and kind == TEXT:
            # Nothing is known of the values of a column that only groups, or is part of a key.
            yield normal_name(name), ExpectedKind()
        else:
            certain = kind == TEXT and not _is_yes_or_no(other, alone[name])
            codes = spelling == NUMBER
            yield (
                normal_name(name),
                ExpectedKind(kind, certain, takes_codes=codes, finds_dates=kind != TIMESTAMP),
            )


def _is_yes_or_no(side: ProfileState, key: int) -> bool:
    """Whether a text column holds only words like Yes and No. The other side may have booleans."""
    spellings = spelt_booleans(side.groups.blank.seed).keys()
    return bool(side.tops and set() < set(side.tops[key].hashes.tolist()) <= spellings)


def _left_out(side: Inputs, plan: Asked) -> list[str]:
    """A warning that names the columns which go uncompared, because the saved side lacks them."""
    used = {normal_name(str(column)) for column in (*plan.keys, *plan.by, *plan.given, plan.weight)}
    first = side.first()
    others = [name for name in first.default_keys() if plan.keys and normal_name(name) not in used]
    if not others:
        return []
    return [f"{first.name}: not on the saved side, so not compared: {', '.join(others)}"]


def _check_alike(before: ProfileState, after: ProfileState) -> None:
    both = f"{before.name} and {after.name}"
    groupings = [joined(side.groups.question.by) or "nothing" for side in (before, after)]
    if normal_name(groupings[0]) != normal_name(groupings[1]):
        raise IncompatibleSketchError(f"{both} are grouped by {' and by '.join(groupings)}")
    blanks = before.groups.blank, after.groups.blank
    _check_sketches(both, *blanks, (_is_sketched(before), _is_sketched(after)))


def _check_sketches(name: str, one: Core, other: Core, sketched: tuple[bool, bool]) -> None:
    try:
        check_comparable(comparable(one), comparable(other), folded=sketched)
    except IncompatibleSketchError as error:
        raise IncompatibleSketchError(f"{name}: {error}") from None


def _paired(
    before: ProfileState, after: ProfileState, wanted: set[str], *, lone_keys_match: bool
) -> list[KeyPair]:
    """The keys that are `wanted`, or all if none is named, in the first side's order."""
    ours, theirs = before.names, after.names
    if lone_keys_match and len(ours) == len(theirs) == 1:
        return [(0, 0)]
    kept = [
        [
            at
            for at, name in enumerate(names)
            if not (wanted and name) or normal_name(name) in wanted
        ]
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
    spelt, like = ({spell(theirs[at]): at for at in kept[1]} for spell in (str, normal_name))
    pairs: list[KeyPair] = [
        (at, spelt.get(ours[at], like.get(normal_name(ours[at])))) for at in kept[0]
    ]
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


def _differences(before: ProfileState, after: ProfileState, pairs: list[KeyPair]) -> Iterator[str]:
    """Warnings of differences between the sides that are allowed, but may show as drift."""
    one, other = before.groups.question, after.groups.question
    if UNNAMED in (one, other):
        return
    if pairs == [(0, 0)] and normal_name(before.names[0]) != normal_name(after.names[0]):
        yield f"compared {before.names[0]} with {after.names[0]}"
    if normal_name(one.weight or "") != normal_name(other.weight or ""):
        yield f"compared weights from {one.weight or 'rows'} and from {other.weight or 'rows'}"
    theirs = {normal_name(name): kind for name, kind in after.groups.spellings.items()}
    for name, spelling in before.groups.spellings.items():
        kinds = {spelling, theirs.get(normal_name(name), spelling)}
        saved_as_text = before if spelling == TEXT else after
        if len(kinds) == 2 and TEXT in kinds and saved_as_text.contents is None:
            (kind,) = kinds - {TEXT}
            yield (
                f"{name} was saved as text and is {kind} on the other side, so a value spelt two "
                f"ways looks like drift; save it again with --parse {name}={kind}"
            )
