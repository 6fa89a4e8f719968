"""The mutual information of a key and a label, in nats, from one sketch of the key for each label.

H(K) + H(G) - H(K, G) hashes the key twice in unrelated ways, so the errors add up, however little
the label tells. Sketches of one seed put a key in the same place under every label, and the errors
of H(their sum) - Σ share · H(each) mostly cancel. docs/evidence/accuracy.md has the measured error.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from entrosketch.sketches.cell_core import CellCore
from entrosketch.sketches.divergence_cells import Mixture, interval
from entrosketch.sketches.frequencies import Floats


class LabelInformation(NamedTuple):
    value: float
    low: float
    high: float
    exact: bool


def label_information(cores: Iterable[CellCore], confidence: float) -> LabelInformation:
    """From compatible sketches. It is exact while each of them is."""
    cores = [core for core in cores if core.net_weight()]
    if len(cores) < 2:
        return LabelInformation(0.0, 0.0, 0.0, True)
    totals = np.array([core.net_weight() for core in cores])
    portions = totals / totals.sum()
    most = -float(portions @ np.log(portions))
    tables = [table for core in cores if (table := core.table()) is not None]
    if len(tables) == len(cores):
        hashes, weights = map(np.concatenate, zip(*tables, strict=True))
        labels = np.arange(len(tables)).repeat([len(table[0]) for table in tables])
        order = np.lexsort((labels, hashes))  # so that the tables' history changes no digit
        keys = np.unique(hashes[order], return_inverse=True)[1]
        nats = information_of_pairs(keys, labels[order], weights[order])
        return LabelInformation(nats, nats, nats, True)
    mixture = Mixture(cores, portions)
    (value, error), floor = mixture.estimate(), mixture.floor()
    ends = interval(min(max(value, floor), most), error, mixture.hidden(), confidence)
    value, low, high = ends.clip(floor, most).tolist()
    return LabelInformation(value, low, high, False)


def information_of_pairs(keys: np.ndarray, labels: np.ndarray, weights: Floats) -> float:
    """Exactly, from each distinct pair's key and label, both numbered from 0, and its weight."""
    shares = weights / weights.sum()
    given_label = weights / np.bincount(labels, weights)[labels]
    return max(float(shares @ np.log(given_label / np.bincount(keys, shares)[keys])), 0.0)
