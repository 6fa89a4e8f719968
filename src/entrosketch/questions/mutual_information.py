"""The mutual information of two columns, in one call."""

import warnings
from typing import Any

import numpy as np

from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.keys.chunks import hash_part, paired_chunks
from entrosketch.keys.text import is_instance_of
from entrosketch.keys.weights import as_weights
from entrosketch.questions.answering import Answerer
from entrosketch.questions.bank import Runs
from entrosketch.questions.groups import UNGROUPED, Groups
from entrosketch.questions.label_sketches import absorb_by_label
from entrosketch.questions.question import Question
from entrosketch.sketches.cell_core import DEFAULT_CELLS
from entrosketch.sketches.counts import are_probabilities, is_table_of_counts
from entrosketch.sketches.entropy import NO_CORRECTION, blank_for
from entrosketch.sketches.result import Estimate

_QUESTION = Question(keys=(("x",),), given=("y",))


@public("entrosketch")
def mutual_information(
    x: Any,
    y: Any,
    weights: Any = None,
    *,
    correct: bool = False,
    exact: bool = False,
    base: float = 2,
    confidence: float = 0.95,
    cells: int = DEFAULT_CELLS,
    seed: int = 0,
) -> Estimate:
    """How much two columns of keys tell of each other. They go together by position.

    It is scikit-learn's `mutual_info_score`, in bits unless you pass `base=math.e`. Each distinct
    value is a category, so bin measurements first. The rows of a table are one joint key, and a row
    with a missing value is left out, with a warning. The other arguments are those of `entropy`.
    """
    if any(is_table_of_counts(side) or are_probabilities(side) for side in (x, y)):
        _warn(
            "these look like counts or probabilities, but mutual information needs each event's "
            "two values; pass the counts of pairs as weights, or compare two distributions with "
            "divergence(counts=(p, q))"
        )
    if _in_other_orders(x, y):
        _warn("x and y have one index in two orders, but are paired by position; align them first")
    blank = blank_for(cells, seed, exact=exact, correct=correct, every_order=False)
    groups = Groups(_QUESTION, blank)
    for rows, amounts in paired_chunks(x, y, weights):
        columns = {n: hash_part(part, seed) for n, part in zip("xy", rows.columns, strict=True)}
        weighed = None if amounts is None else as_weights(amounts)
        terms = _QUESTION.terms(columns, seed, weighed)
        absorb_by_label(groups.by_label, [(n, hashes, weighed) for n, hashes in enumerate(terms)])
        for number, hashes in enumerate(terms):
            groups.bank.absorb(Runs(np.array([len(rows)]), len(terms), number), hashes, weighed)
        groups.rows[UNGROUPED] += len(rows)
        groups.missing[UNGROUPED] += len(rows) - np.count_nonzero(terms[0])

    (answer,) = Answerer(groups, base, confidence, (), correct).answers()
    if answer.missing:
        _warn(
            f"{answer.missing:,} of {groups.rows[UNGROUPED]:,} rows have a missing value, and are "
            "left out; fill them in if being missing may tell something"
        )
    plain = answer.related["mutual_information"]
    found = answer.related.get("corrected_mutual_information") if correct else plain
    if found is None:
        raise EntrosketchError(NO_CORRECTION)
    # Where values hardly repeat, the correction takes little off, and cannot rule out 0.
    if answer.undersampled and (not correct or (found.low == 0 and found > plain / 2)):
        _warn(
            "undersampled: with so few events for so many values, even unrelated columns seem to "
            "share information; bin measurements first"
            + ("" if correct else ", or try correct=True")
        )
    return found


def _in_other_orders(x: Any, y: Any) -> bool:
    if not all(is_instance_of(side, "pandas", "Series", "DataFrame") for side in (x, y)):
        return False
    return not x.index.equals(y.index) and len(x) == len(y) and bool(x.index.isin(y.index).all())


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
