"""What is asked of a table, and which sketches answer it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from entrosketch.errors import IncompatibleSketchError
from entrosketch.keys.hashing import Hashes, hash_tuples
from entrosketch.keys.weights import Weights
from entrosketch.sources.base import normal_name

ROW_NUMBER = "(row)"
"""The key of a file of bare counts, in which each row stands for one value."""


@dataclass(frozen=True)
class Question:
    """Columns by their real names. Each of `keys` gets an answer; several names make it joint."""

    keys: tuple[tuple[str, ...], ...]
    weight: str | None = None
    given: tuple[str, ...] = ()
    by: tuple[str, ...] = ()

    @property
    def key_columns(self) -> list[str]:
        """Every column that is hashed, once."""
        named = [name for key in self.keys for name in key]
        return list(dict.fromkeys([*named, *self.given, *self.by]))

    @property
    def terms_a_key(self) -> int:
        return 3 if self.given else 1

    @property
    def term_count(self) -> int:
        """How many sketches one group has."""
        return len(self.keys) * self.terms_a_key

    def terms(
        self, columns: Mapping[str, Hashes], seed: int, weights: Weights | None
    ) -> list[Hashes]:
        """The hashes for each sketch: of each key and, with `given`, of the condition and both."""
        keys = [combined(key, columns, seed) for key in self.keys]
        if weights is not None and weights.present is not None:
            keys = [key * weights.present for key in keys]
        if not self.given:
            return keys
        # As a tuple of one, the condition hashes apart from a key that holds the same values.
        # That keeps the errors of the three terms independent.
        given = hash_tuples([combined(self.given, columns, seed)], seed)
        terms = []
        for key in keys:
            both = hash_tuples([key, given], seed)
            present = both != 0
            terms += [key * present, given * present, both]
        return terms

    def group_hashes(self, columns: Mapping[str, Hashes], seed: int) -> Hashes:
        """Rows with a missing `by` value form a group too, so none of these is 0."""
        parts = (columns[name] for name in self.by)
        return hash_tuples([p if p.min(initial=1) else p.clip(1) for p in parts], seed)

    def __str__(self) -> str:
        text = "; ".join(map(joined, self.keys))
        for word, names in (("given", self.given), ("by", self.by)):
            text += f" {word} {joined(names)}" if names else ""
        return text


UNNAMED = Question(keys=((),))
"""The question of a sketch that was saved on its own."""


def _normal_names(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(map(normal_name, names))


def matching_keys(ours: Question, theirs: Question) -> list[int]:
    """For each of our keys, the index of theirs. A lone key may go by two names."""
    if (_normal_names(ours.given), _normal_names(ours.by)) == (
        _normal_names(theirs.given),
        _normal_names(theirs.by),
    ):
        for spell in (tuple, _normal_names):
            our_keys, their_keys = ([spell(key) for key in q.keys] for q in (ours, theirs))
            if sorted(our_keys) == sorted(their_keys):
                return [their_keys.index(key) for key in our_keys]
        widths = [len(key) for key in (*ours.keys, *theirs.keys)]
        if len(widths) == 2 and (0 in widths or widths == [1, 1]):
            return [0]
    raise IncompatibleSketchError(
        f"they answer different questions: {str(theirs) or 'one sketch'!r} and "
        f"{str(ours) or 'one sketch'!r}"
    )


def differences(one: Question, other: Question) -> Iterator[str]:
    """What two matching questions may differ in, though it can be a mistake."""
    if UNNAMED in (one, other):
        return
    if sorted(map(_normal_names, one.keys)) != sorted(map(_normal_names, other.keys)):
        yield f"combined sketches of {str(one)!r} and of {str(other)!r}"
    if normal_name(one.weight or "") != normal_name(other.weight or ""):
        yield f"combined weights from {one.weight or 'rows'} and from {other.weight or 'rows'}"


def joined(names: Sequence[str]) -> str:
    return ",".join(names)


def combined(names: Sequence[str], columns: Mapping[str, Hashes], seed: int) -> Hashes:
    parts = [columns[name] for name in names]
    return parts[0] if len(parts) == 1 else hash_tuples(parts, seed)
