"""Printing a summary, for `estimate` and `merge`."""

import argparse
import sys
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from entrosketch.cli import output
from entrosketch.cli.answer_lines import answer_table_lines, json_lines
from entrosketch.common.printable import first_few
from entrosketch.questions.answering import AnswerBlock, Answerer
from entrosketch.questions.measuring import CORRECTED
from entrosketch.questions.summary import Summary, groups_of

_KEYS_NAMED = 8


def add_correct_option(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--correct",
        action="store_true",
        help="Also estimate the entropy of the source that the rows were drawn from, allowing for "
        "values never seen.",
    )


def print_summary(
    summary: Summary,
    arguments: argparse.Namespace,
    orders: Sequence[float] | None = None,
    correct: bool = False,
) -> None:
    answerer = Answerer(groups_of(summary), arguments.base, arguments.confidence, orders, correct)
    misleading = _Misleading(answerer)
    lines = json_lines if arguments.json else answer_table_lines
    sys.stdout.writelines(lines(answerer, misleading.noting(answerer.blocks())))
    output.print_notes([*misleading.warnings(), *summary.warnings], summary.skipped)


class _Misleading:
    """One warning for the run, if a correction is lacking or a mutual information is inflated.

    A plain entropy that is undersampled is still that of its rows, and is only marked in the table.
    """

    def __init__(self, answerer: Answerer) -> None:
        self._answerer = answerer
        self._keys = np.zeros(len(answerer.key_names), np.bool_)
        self._groups = 0

    def noting(self, blocks: Iterable[AnswerBlock]) -> Iterator[AnswerBlock]:
        for block in blocks:
            corrected = block.related.get(CORRECTED)
            flagged = block.undersampled if corrected is None else np.isnan(corrected.value)
            flagged = flagged.reshape(-1, len(self._keys))
            self._keys |= flagged.any(axis=0)
            self._groups += int(flagged.any(axis=1).sum())
            yield block

    def warnings(self) -> Iterator[str]:
        answerer = self._answerer
        if not (self._groups and (answerer.given or answerer.measurer.correct)):
            return
        names = [answerer.key_names[key] or "the sketch" for key in np.flatnonzero(self._keys)]
        which = first_few(names, _KEYS_NAMED)
        if answerer.groups.question.by:
            which += f" in {self._groups:,} of {len(answerer.groups):,} groups"
        if answerer.measurer.correct:
            yield (
                f"no corrected value for {which}: it needs whole weights, and either --exact or a "
                "sketch made with --correct and enough --cells"
            )
        else:
            yield (
                f"undersampled: {which}: with so few events for so many values, even unrelated "
                "columns seem to share information; in their source the conditional entropy is "
                "higher and the mutual information lower, and --correct estimates both"
            )
