"""The sketches that answer a question, for every group: they merge, subtract and store as one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from entrosketch.common.files import StrPath, replace_file
from entrosketch.common.pickling import public
from entrosketch.errors import IncompatibleSketchError
from entrosketch.questions import stored
from entrosketch.questions.answer import Answer
from entrosketch.questions.answering import Answerer
from entrosketch.questions.groups import UNGROUPED, Groups
from entrosketch.questions.question import Question
from entrosketch.sketches import storage
from entrosketch.sketches.base import Sketch, core_of

if TYPE_CHECKING:
    import pyarrow as pa


@public("entrosketch")
class Summary:
    """What `summarize` returns, and what `entrosketch estimate --save` writes."""

    def __init__(self, groups: Groups) -> None:
        """Not for callers: use `summarize` or `load`."""
        self._groups = groups

    @property
    def skipped(self) -> dict[str, int]:
        """What the readers passed over, by reason."""
        return self._groups.skipped

    @skipped.setter
    def skipped(self, counts: dict[str, int]) -> None:
        self._groups.skipped = counts

    @property
    def warnings(self) -> list[str]:
        """What the command would have printed as warnings."""
        return self._groups.warnings

    @warnings.setter
    def warnings(self, messages: list[str]) -> None:
        self._groups.warnings = messages

    def answers(
        self,
        base: float = 2,
        confidence: float = 0.95,
        *,
        orders: Sequence[float] | None = None,
        correct: bool = False,
    ) -> Iterator[Answer]:
        """One answer for each key in each group, in the order of the groups' values.

        `orders` adds those Rényi and Tsallis entropies and moments, and the distinct count. It
        needs exact counts or a SpectrumSketch, for which the default is 0, 1 and 2. `correct` adds
        an estimate for the source that the rows were drawn from.
        """
        yield from Answerer(self._groups, base, confidence, orders, correct).answers()

    def to_arrow(
        self,
        base: float = 2,
        confidence: float = 0.95,
        *,
        orders: Sequence[float] | None = None,
        correct: bool = False,
    ) -> pa.Table:
        """The same answers as an Arrow table, a row for each. It is far quicker for many."""
        from entrosketch.questions.answer_table import answer_table

        return answer_table(Answerer(self._groups, base, confidence, orders, correct))

    def merge(self, other: Summary) -> None:
        """Add another summary of the same question. On an error, neither changes."""
        self._groups.combine(groups_of(other), 1)

    def subtract(self, other: Summary) -> None:
        """Take out a summary that was merged in."""
        self._groups.combine(groups_of(other), -1)

    def to_bytes(self) -> bytes:
        """The stored form, which every later release opens."""
        return stored.encode(self._groups)

    @staticmethod
    def from_bytes(data: storage.Stored) -> Summary:
        """The reverse of `to_bytes`. It also takes a sketch that was saved on its own."""
        return Summary(stored.decode(data))

    def save(self, path: StrPath) -> None:
        """Write `to_bytes()` to a file, replacing it atomically.

        The file holds the seed. If that came from a file that only its owner may read, then only
        its owner may read this one.
        """
        replace_file(path, stored.chunks(self._groups), private=self._groups.blank.private)

    @staticmethod
    def load(path: StrPath) -> Summary:
        """The reverse of `save`."""
        with stored.opened(path) as saved:
            return Summary(saved.groups())

    def __getstate__(self) -> dict[str, Any]:
        return stored.pickled(self._groups)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._groups = stored.unpickled(state)

    def __repr__(self) -> str:
        question = self._groups.question
        groups = f", {len(self._groups):,} groups" if question.by else ""
        return f"<Summary of {str(question) or 'one sketch'}{groups}>"


class Group:
    """Pickles from version 0.1.0 name this."""


def groups_of(summary: Summary) -> Groups:
    """The internal state of a summary, for use within the package."""
    if not isinstance(summary, Summary):
        raise TypeError(f"expected a Summary, not {type(summary).__name__}")
    return summary._groups  # noqa: SLF001


def summary_of_sketches(
    sketches: Mapping[str, Sketch], rows: int, weight: str | None = None
) -> Summary:
    """Sketches of columns that were counted elsewhere, over the same rows."""
    cores = list(map(core_of, sketches.values()))
    groups = Groups(Question(tuple((name,) for name in sketches), weight), cores[0].empty())
    for number, core in enumerate(cores):
        groups.bank.add(number, core)
    groups.rows[UNGROUPED] = rows
    groups.missing[UNGROUPED] = [core.missing for core in cores]
    return Summary(groups)


def merge_files(paths: Sequence[StrPath], minus: Sequence[StrPath] = ()) -> Summary:
    """The sum of saved files, less others."""
    total = Summary.load(paths[0])
    for sign, path in [*((1, path) for path in paths[1:]), *((-1, path) for path in minus)]:
        try:
            with stored.opened(path) as saved:
                saved.add_to(groups_of(total), sign)
        except (IncompatibleSketchError, OverflowError) as error:
            raise type(error)(f"{path} and {paths[0]}: {error}") from None
    return total
