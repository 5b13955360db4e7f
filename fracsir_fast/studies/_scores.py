"""The forecast hubs' quantiles and score, and the forecast that any other must beat."""

import numpy as np

from .._types import FloatArray

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
MEDIAN = len(LEVELS) // 2
BANDS = {95: [1, -2], 50: [6, -7]}  # the places of their ends in LEVELS
_REMEMBERED = 12  # the seasons whose errors spread the forecast of no change


def _logarithm(values: FloatArray) -> FloatArray:
    return np.log1p(np.maximum(values, 0))


def interval_scores(quantiles: FloatArray, seen: FloatArray, of_logs: bool = True) -> FloatArray:
    """The weighted interval score of each row (Bracher et al. 2021).

    It is of the counts, or of log(1 + count) (Bosse et al. 2023).
    """
    misses = _logarithm(seen)[:, None] - _logarithm(quantiles) if of_logs else seen[:, None] - quantiles
    return 2 * np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean(axis=1)


def no_change(past: FloatArray, ahead: int, season: int) -> FloatArray:
    """Quantiles for a later step: the latest value at its place in the season, spread by this rule's errors.

    ``past`` has a value or NaN for each step, and ends with a value.
    """
    logs = _logarithm(past)
    back = next((k for k in range(-(-ahead // season) * season, len(logs) + ahead, season)
                 if not np.isnan(logs[ahead - k - 1])), ahead)  # fmt: skip
    lag = min(back, len(logs) - 1)
    errors = logs[lag:] - logs[:-lag]
    errors = errors[~np.isnan(errors)][-_REMEMBERED * season :]
    spread = np.quantile(np.append(errors, -errors), LEVELS) if len(errors) else np.zeros(len(LEVELS))
    centre = logs[ahead - back - 1]
    return np.maximum(np.expm1(centre + spread), 0)
