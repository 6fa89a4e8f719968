"""The mathematics of Compressed Counting, as pure functions. Entropies here are in nats.

The source is Ping Li, "On Practical Algorithms for Entropy Estimation and the Improved Sample
Complexity of Compressed Counting". Throughout, alpha = 1 - delta and k counts projections.
"""

from entrosketch.theory._bounds import (
    minimum_bound,
    projections_needed,
    tail_bounds,
    tail_constants,
)
from entrosketch.theory._error_law import error_interval
from entrosketch.theory._estimators import ESTIMATORS, estimate_renyi, variance
from entrosketch.theory._stable import (
    approximate_cdf,
    cdf,
    g,
    sample,
    sample_deviations,
    stable_moment,
)

__all__ = [
    "ESTIMATORS",
    "approximate_cdf",
    "cdf",
    "error_interval",
    "estimate_renyi",
    "g",
    "minimum_bound",
    "projections_needed",
    "sample",
    "sample_deviations",
    "stable_moment",
    "tail_bounds",
    "tail_constants",
    "variance",
]
