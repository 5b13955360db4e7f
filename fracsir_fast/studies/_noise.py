"""The scatter of counts: negative binomial, with a few wild reports such as holidays and backlogs."""

import math

import numpy as np

from .._types import FloatArray

_SHARES = np.array([0.98, 0.02])  # of ordinary reports, and of wild ones
_LARGEST_MEAN = 1e15  # that NumPy draws counts for
_log_gamma = np.vectorize(math.lgamma, otypes=[float])


class CountNoise:
    """Ordinary counts have the variance ``mean + (scatter*mean)**2``; wild ones add ``mean**2`` to that."""

    def __init__(self, values: FloatArray, scatter: float) -> None:
        self.values = values
        self.sizes = k = 1 / (scatter**2 + np.array([[0.0], [1.0]]))
        self.constants = np.log(_SHARES)[:, None] + _log_gamma(values + k) - _log_gamma(k) + k * np.log(k)

    def expand(self, log_means: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        """The log-likelihood up to a constant, its slopes, and curvatures that are always positive."""
        y, k, means = self.values, self.sizes, np.exp(log_means)
        total = means + k
        parts = self.constants + y * log_means - (y + k) * np.log(total)
        both = np.logaddexp(parts[0], parts[1])
        weights = np.exp(parts - both) * k / total
        return both.sum(), weights.sum(axis=0) * (y - means), (weights * (y + k) / total).sum(axis=0) * means


def draw_counts(rng: np.random.Generator, means: FloatArray, scatter: float | FloatArray) -> FloatArray:
    variances = scatter**2 + (rng.random(means.shape) < _SHARES[1])
    return rng.poisson(np.minimum(means * rng.gamma(1 / variances, variances), _LARGEST_MEAN)).astype(float)
