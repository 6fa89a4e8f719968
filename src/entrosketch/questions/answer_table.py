"""A summary's answers as an Arrow table, with flat columns that any data frame can take."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from entrosketch.questions.answering import AnswerBlock, Answerer
from entrosketch.questions.measuring import ENTROPY


def answer_table(answerer: Answerer) -> pa.Table:
    blocks = answerer.blocks() if len(answerer.groups) else [answerer.block(np.arange(0))]
    return pa.Table.from_batches(_batch(answerer, block) for block in blocks)


def _batch(answerer: Answerer, block: AnswerBlock) -> pa.RecordBatch:
    answers = dict(_columns(answerer, block))
    by, labels = answerer.groups.question.by, {}
    for name, column in zip(by, block.labels, strict=True):
        free = name
        while free in answers or (free != name and (free in by or free in labels)):
            free = f"group_{free}"
        labels[free] = pa.array(column, pa.string())
    return pa.record_batch(labels | answers)


def _columns(answerer: Answerer, block: AnswerBlock) -> Iterator[tuple[str, Any]]:
    count, measurer = len(block.keys), answerer.measurer
    yield "key", pa.array(answerer.key_names, pa.string()).take(block.keys)
    if answerer.given:
        yield "given", pa.repeat(answerer.given, count)
    yield from zip(("entropy", "low", "high"), block.entropy, strict=False)
    yield "unit", pa.repeat(measurer.unit(ENTROPY), count)
    yield "exact", block.entropy.exact
    yield "perplexity", block.perplexity
    unknown = np.full(count, not answerer.groups.counts_rows)
    yield "events", pa.array(block.events, mask=unknown)
    yield "missing", pa.array(block.missing, mask=unknown)
    yield "total", block.totals
    yield "undersampled", block.undersampled
    for field, found in block.related.items():
        for suffix, part in zip(("", "_low", "_high"), found, strict=False):
            yield field.column + suffix, pa.array(part, mask=np.isnan(found.value))
