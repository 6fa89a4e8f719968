"""What callers can do with every sketch: update, combine, compare and store it."""

from __future__ import annotations

from typing import Any, ClassVar, Self, TypeVar

from entrosketch.common.checks import checked_integer
from entrosketch.common.files import StrPath, is_private, replace_file
from entrosketch.errors import CorruptSketchError, EntrosketchError
from entrosketch.keys.chunks import Chunk, chunks_of, hashed
from entrosketch.sketches import storage
from entrosketch.sketches.core import Core
from entrosketch.sketches.result import Estimate

AnySketch = TypeVar("AnySketch", bound="Sketch")


class Sketch:
    """A linear summary of (key, weight) updates. Threads may share one."""

    __hash__: ClassVar[None] = None  # type: ignore[assignment]

    _core_class: ClassVar[type[Core]]
    _core: Core

    @property
    def seed(self) -> int:
        """Only sketches of one seed can be combined."""
        return self._core.seed

    @property
    def total(self) -> int | float:
        """The net weight of all keys: an int if it is whole."""
        return self._core.total

    @property
    def missing(self) -> int:
        """How many updates were skipped for a missing key or weight. It is not stored."""
        return self._core.missing

    def entropy(self, base: float = 2, confidence: float = 0.95) -> Estimate:
        """The Shannon entropy of the keys' shares of the total. An empty sketch gives 0."""
        return self._core.entropy(base, confidence)

    def add(self, key: object, weight: float = 1) -> None:
        """Add `weight` to one key. A negative weight deletes."""
        self._add_any(key, weight)

    def _add_any(self, key: object, weight: float = 1) -> None:
        weights = None if type(weight) is int and weight == 1 else [weight]
        self._core.absorb(*hashed(Chunk([key], weights), self.seed))

    def update(self, keys: Any, weights: Any = None) -> None:
        """Add many keys: all of them or, on an error, none.

        `keys` is an iterable, a NumPy or Arrow array, a pandas or Polars column, a table or Arrow
        stream (its rows are the keys), or a mapping of keys to weights. `weights` is one number
        for all, or one for each key in any of those forms.
        """
        self._core.update(chunks_of(keys, weights))

    def merge(self, other: Self) -> None:
        """Add another sketch's stream to this one."""
        self._core.combine(self._compatible_core(other))

    def subtract(self, other: Self) -> None:
        """Take another sketch's stream out of this one."""
        self._core.combine(self._compatible_core(other), subtract=True)

    def _compatible_core(self, other: Sketch) -> Core:
        self._core.check_compatible(core_of(other))
        return core_of(other)

    def copy(self) -> Self:
        return wrapped(type(self), self._core.copy())

    __copy__ = copy

    def __add__(self, other: Self) -> Self:
        return self.copy().__iadd__(other)

    def __sub__(self, other: Self) -> Self:
        return self.copy().__isub__(other)

    def __radd__(self, other: int) -> Self:
        """Lets `sum(sketches)` start from 0."""
        return self.copy() if type(other) is int and other == 0 else NotImplemented

    def __iadd__(self, other: Self) -> Self:
        if not isinstance(other, Sketch):
            return NotImplemented
        self.merge(other)
        return self

    def __isub__(self, other: Self) -> Self:
        if not isinstance(other, Sketch):
            return NotImplemented
        self.subtract(other)
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        ours, theirs = self._core, core_of(other)
        alike = ours.family == theirs.family and ours.parameters() == theirs.parameters()
        return alike and ours.canonical() == theirs.canonical()

    def __repr__(self) -> str:
        parameters = ", ".join(f"{n}={value!r}" for n, value in self._core.parameters().items())
        try:
            answer = str(self.entropy())
        except EntrosketchError as error:
            answer = str(error)
        return f"<{type(self).__name__}({parameters}): total {self.total:,}, {answer}>"

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + self._core.__sizeof__()

    def to_bytes(self) -> bytes:
        """The stored form, which every later release opens."""
        return self._core.to_bytes()

    @classmethod
    def from_bytes(cls, data: storage.Stored) -> Self:
        """The reverse of `to_bytes`. It also takes a command's saved file of one sketch."""
        family, body = storage.unseal_one(data)
        if family != cls._core_class.family:
            raise CorruptSketchError(f"this was saved from {family.title}, not {cls.__name__}")
        return wrapped(cls, cls._core_class.from_body(body))

    def save(self, path: StrPath) -> None:
        """Write `to_bytes()` to a file, replacing it atomically.

        The file holds the seed. If that came from a file that only its owner may read, by way of
        `load` and any copies or merges, then only its owner may read this one.
        """
        replace_file(path, self.to_bytes(), private=self._core.private)

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """The reverse of `save`."""
        with storage.reading(path) as data:
            sketch = cls.from_bytes(data)
        core_of(sketch).private = is_private(path)
        return sketch

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"missing": self.missing, "private": self._core.private}
        return type(self).from_bytes, (self.to_bytes(),), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._core.missing, self._core.private = state["missing"], state.get("private", False)


def core_of(sketch: Sketch) -> Core:
    """The internal state of a sketch, for use within the package."""
    if not isinstance(sketch, Sketch):
        raise TypeError(f"expected a sketch, not {type(sketch).__name__}; use update for keys")
    return sketch._core  # noqa: SLF001


def wrapped(kind: type[AnySketch], core: Core) -> AnySketch:
    """A sketch around `core`. A caller's own `kind` is constructed as usual."""
    ours = kind.__module__.startswith("entrosketch")
    sketch = kind.__new__(kind) if ours else kind(**core.parameters())
    sketch._core = core  # noqa: SLF001
    return sketch


def checked_seed(seed: int) -> int:
    return checked_integer("seed", seed, 0, 2**64 - 1)
