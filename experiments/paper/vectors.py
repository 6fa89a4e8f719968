"""The data: for each word, how often it occurs in each document."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from entrosketch.cli.output import print_notes
from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, Request
from entrosketch.sources.opening import open_source

DOCUMENTS = 2**16

# The paper's table: the share of documents that hold the word, and the entropy in nats.
TABLE = {
    "TWIST": (0.004, 5.4873),
    "FRIDAY": (0.034, 7.0487),
    "FUN": (0.047, 7.6519),
    "BUSINESS": (0.126, 8.3995),
    "NAME": (0.144, 8.5162),
    "HAVE": (0.267, 8.9782),
    "THIS": (0.423, 9.3893),
    "A": (0.596, 9.5463),
}


class Vector(NamedTuple):
    word: str
    documents: np.ndarray
    counts: np.ndarray

    def entropy(self):
        return float(stats.entropy(self.counts))

    def renyi(self, delta):
        shares = self.counts / self.counts.sum()
        return float(np.log1p(shares @ np.expm1(-delta * np.log(shares))) / delta)


def generated():
    """Vectors with the table's sparsities and entropies. The paper's crawl is not public."""
    generator = np.random.default_rng(0)
    vectors = []
    for word, (sparsity, entropy) in TABLE.items():
        size = round(sparsity * DOCUMENTS)
        documents = generator.choice(DOCUMENTS, size, replace=False)
        vectors.append(Vector(word, documents, _counts_with_entropy(size, entropy)))
    return vectors


def _counts_with_entropy(size, entropy):
    """Evenly spaced quantiles of a log-normal law, rounded up, with the spread that fits."""
    normal = special.ndtri((np.arange(size) + 0.5) / size)

    def counts(spread):
        return np.ceil(np.exp(spread * normal))

    return counts(optimize.brentq(lambda s: stats.entropy(counts(s)) - entropy, 1e-3, 4))


def read(path):
    """Vectors from any table whose first three columns are word, document and count."""
    counts, numbers = defaultdict(Counter), {}
    with open_source(path, ReadOptions(columns=("1", "2", "3"), numbers=("3",))) as source:
        kinds = enumerate(("key", "key", "number"), 1)
        requests = [Request(source.resolve(column), kind) for column, kind in kinds]
        for batch in (batch for piece in source.pieces(requests) for batch in piece()):
            rows = zip(*(array.to_pylist() for array in batch.arrays), strict=True)
            for row, (word, document, count) in enumerate(rows):
                if {word, document, count} <= {None, ""}:
                    source.skipped.add("empty rows")
                    continue
                if word in (None, "") or document in (None, "") or count is None or count < 0:
                    raise InputError(
                        f"{path}, {batch.locate(row)}: expected a word, a document and a count "
                        "of 0 or more"
                    )
                counts[str(word)][numbers.setdefault(document, len(numbers))] += count
    print_notes(source.warnings, source.skipped.counts())
    return _checked(path, {word: +row for word, row in counts.items()})


def _checked(path, counts):
    if not 1 <= len(counts) <= 16:
        raise InputError(f"{path}: the figures need 1 to 16 words, not {len(counts):,}")
    for word, row in counts.items():
        if len(row) < 2:
            raise InputError(f"{path}: {word!r} is in under two documents, so its entropy is 0")
    return [
        Vector(word, np.array(list(row)), np.array(list(row.values()), float))
        for word, row in counts.items()
    ]
