"""Draws of R and of the counts to come, given the counts so far.

For given scales the drift and the reporting are Gaussian processes, and Laplace's approximation gives their
posterior and the evidence (Rasmussen and Williams 2006, chapter 3). The scales are averaged over by adaptive
importance sampling, and each of its rounds linearises the renewal equation about the best path so far.

It is all NumPy: SciPy would take as long to load as the forecast takes.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._types import FloatArray
from ._renewal import Renewal, Tangent, by_lag

_SHARES = np.array([0.98, 0.02])  # of ordinary reports, and of wild ones
_LARGEST_MEAN = 1e15  # that NumPy draws counts for
_log_gamma = np.vectorize(math.lgamma, otypes=[float])
_ROUNDS = 48, 48, 48, 48, 48, 128  # the sets of scales tried in each
_FEWEST_EFFECTIVE = 12  # of those sets; weights are flattened until so many count
_PICKS, _DRAWS_EACH = 40, 100
_EARLIER_SPREAD = 2.0  # of the logarithm of the factor on the cases before the window
_NEWTON_STEPS, _NEWTON_TOLERANCE, _LONGEST_STEP = 25, 0.02, 1.5  # in logarithms of counts


class Scales(NamedTuple):
    """The sizes of the wanderings, which are learnt from each series. Spreads are those of logarithms."""

    swing: float  # of R about 1, in smooth waves
    swing_time: float  # in generations
    jolt: float  # of R, in sudden changes that fade
    weekday: float  # of reporting, by the day of the week
    weekday_time: float  # the days in which that pattern changes
    spell: float  # of reporting, for a few days on end
    scatter: float  # of each count, beyond Poisson's
    feedback: float  # the fall of log R as the burden rises by its capacity


# Each scale is lognormal. With these medians R is mostly between 0.5 and 2, and a wave takes a few months.
LOG_MEDIANS = np.log(Scales(0.35, 8.0, 0.08, 0.15, 200.0, 0.04, 0.12, 0.3))
LOG_SPREADS = np.array(Scales(0.5, 0.7, 0.7, 1.2, 0.8, 0.9, 1.2, 1.2))
_JOLT_GENERATIONS = 3.0
_SPELL_DAYS = 3.0
# A new measure or variant: one in 20 generations, which changes R by about a half and fades as a wave does.
_JUMP_RATE, _JUMP_SPREAD, _JUMP_GENERATIONS = 0.05, 0.4, 8.0


def transmission_covariance(scales: Scales, generations: FloatArray) -> FloatArray:
    """Of log R at times so far apart: Matern's of order 3/2, whose trends last a while, and of order 1/2."""
    apart = np.sqrt(3) * generations / scales.swing_time
    waves = scales.swing**2 * (1 + apart) * np.exp(-apart)
    return waves + scales.jolt**2 * np.exp(-generations / _JOLT_GENERATIONS)


def draw_jumps(rng: np.random.Generator, days: int, count: int, generation: float) -> FloatArray:
    """Rare sudden changes of log R on the days to come, which a calm past does not rule out."""
    happen = rng.random((days, count)) < _JUMP_RATE / generation
    jumps = happen * rng.normal(0, _JUMP_SPREAD, happen.shape)
    for day in range(1, days):
        jumps[day] += jumps[day - 1] * np.exp(-1 / (_JUMP_GENERATIONS * generation))
    return jumps


def reporting_covariance(scales: Scales, days: FloatArray, has_weekdays: bool) -> FloatArray:
    """Of the logarithm of the share reported, on days so far apart. A week's pattern sums to about 0."""
    pattern = ((days % 7 == 0) - 1 / 7) * np.exp(-days / scales.weekday_time)
    return has_weekdays * scales.weekday**2 * pattern + scales.spell**2 * np.exp(-days / _SPELL_DAYS)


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


class Draws(NamedTuple):
    """A column for each draw."""

    reproduction: FloatArray  # by day
    expected: FloatArray  # by day
    counts: FloatArray  # by step ahead


class Mode(NamedTuple):
    """The likeliest expected counts for one set of scales, and the normal noise that mimics their own."""

    scales: Scales
    evidence: float
    log_means: FloatArray
    pull: FloatArray  # the prior covariance times this is the shift from the prior mean
    variances: FloatArray
    covariance: FloatArray  # the prior's plus those variances


class Posterior:
    def __init__(self, renewal: Renewal) -> None:
        self.renewal = renewal
        self.averages = renewal.covers / renewal.covers.sum(axis=1, keepdims=True)
        self.logs = renewal.guess
        self.tangent: Tangent = renewal.tangent(self.logs)
        self.start = np.log(renewal.covers @ np.exp(self.logs[1:]))

    def covariances(self, scales: Scales, days: int) -> tuple[FloatArray, FloatArray]:
        """Of the drift and of the reporting, over the first days."""
        lags = np.arange(float(days))
        drift = np.zeros((days + 1, days + 1))
        drift[0, 0] = _EARLIER_SPREAD**2
        drift[1:, 1:] = (
            by_lag(transmission_covariance(scales, lags / self.renewal.clock)) * self.renewal.pace**2
        )
        return drift, by_lag(reporting_covariance(scales, lags, self.renewal.counts.step == 1))

    def prior_mean(self, scales: Scales) -> FloatArray:
        """Of the drift on the days with data, whose burden is known."""
        return np.append(0, scales.feedback * self.renewal.relief(self.renewal.burden[:-1]))

    def mode(self, scales: Scales) -> Mode:
        """Newton's method, with steps cut short where a count is far from its mean."""
        drift, reporting = self.covariances(scales, self.renewal.known)
        slopes = self.tangent.counts_by_drift
        mean = self.tangent.counts + slopes @ self.prior_mean(scales)
        prior = slopes @ drift @ slopes.T + self.averages @ reporting @ self.averages.T
        noise, point = CountNoise(self.renewal.counts.values, scales.scatter), self.start
        for _ in range(_NEWTON_STEPS):
            _, slope, curvature = noise.expand(point)
            variances = 1 / np.maximum(curvature, 1e-9) + 1e-8
            covariance = prior + np.diag(variances)
            pull = np.linalg.solve(covariance, point + slope * variances - mean)
            log_means = mean + prior @ pull
            step = log_means - point
            point = point + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            if np.abs(step).max() < _NEWTON_TOLERANCE:
                break
        volume = np.log(np.linalg.cholesky(covariance).diagonal()).sum() - np.log(variances).sum() / 2
        evidence = noise.expand(np.clip(log_means, -200, 200))[0] - pull @ (log_means - mean) / 2 - volume
        return Mode(scales, evidence, point, pull, variances, covariance)

    def settle(self, scales: Scales) -> None:
        """Move the tangent to the likeliest path for these scales."""
        for _ in range(_NEWTON_STEPS):
            mode = self.mode(scales)
            drift = self.covariances(scales, self.renewal.known)[0] @ (mode.pull @ self.tangent.counts_by_drift)
            drift += self.prior_mean(scales)
            step = self.tangent.logs + self.tangent.logs_by_drift @ drift - self.logs
            self.logs = self.logs + step / max(1, np.abs(step).max() / _LONGEST_STEP)
            self.tangent, self.start = self.renewal.tangent(self.logs), mode.log_means
            if np.abs(step).max() < _NEWTON_TOLERANCE:
                break

    def likely_modes(self, rng: np.random.Generator) -> tuple[list[Mode], FloatArray]:
        """Modes for many sets of scales, and their probabilities. A point's prior is standard normal."""
        centre, spread = np.zeros(len(LOG_MEDIANS)), np.ones(len(LOG_MEDIANS))
        for size in _ROUNDS:
            self.settle(Scales(*np.exp(LOG_MEDIANS + LOG_SPREADS * centre)))
            strata = np.tile([[NormalDist().inv_cdf((k + 0.5) / size)] for k in range(size)], len(centre))
            offsets = rng.permuted(strata, axis=0)  # a Latin hypercube
            points = centre + spread * offsets
            modes = [self.mode(Scales(*np.exp(LOG_MEDIANS + LOG_SPREADS * point))) for point in points]
            evidence = np.array([mode.evidence for mode in modes])
            weights = _flattened(evidence + (offsets**2 - points**2).sum(axis=1) / 2)
            centre = weights @ points
            spread = np.sqrt(weights @ (points - centre) ** 2 + spread**2 / 8)  # lest it shrink by chance
        return modes, weights

    def draw_paths(self, mode: Mode, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Draws of the drift and the reporting: those of the prior, corrected by the counts they would give."""
        covariances = self.covariances(mode.scales, len(self.renewal.days))
        views = self.tangent.counts_by_drift, self.averages
        paths = [
            np.linalg.cholesky(one + 1e-10 * np.eye(len(one))) @ rng.standard_normal((len(one), count))
            for one in covariances
        ]
        seen = np.sqrt(mode.variances)[:, None] * rng.standard_normal((len(mode.pull), count))
        for view, path in zip(views, paths, strict=True):
            seen += view @ path[: view.shape[1]]
        pull = mode.pull[:, None] - np.linalg.solve(mode.covariance, seen)
        for view, path, covariance in zip(views, paths, covariances, strict=True):
            path += covariance[:, : view.shape[1]] @ (view.T @ pull)
        paths[0][: self.renewal.known + 1] += self.prior_mean(mode.scales)[:, None]
        return paths[0], paths[1]


def _flattened(log_weights: FloatArray) -> FloatArray:
    log_weights = log_weights - log_weights.max()
    while True:
        weights = np.exp(log_weights) / np.exp(log_weights).sum()
        if not _FEWEST_EFFECTIVE * (weights @ weights) > 1:
            return weights
        log_weights *= 0.8


def draw(renewal: Renewal, seed: int) -> Draws:
    rng, posterior = np.random.default_rng(seed), Posterior(renewal)
    modes, weights = posterior.likely_modes(rng)
    picks = np.searchsorted(np.cumsum(weights), (np.arange(_PICKS) + 0.5) / _PICKS)
    paths = [posterior.draw_paths(modes[pick], _DRAWS_EACH, rng) for pick in picks]
    drift, reporting = (np.hstack(part) for part in zip(*paths, strict=True))
    logs = posterior.tangent.logs[:, None] + posterior.tangent.logs_by_drift @ drift[: renewal.known + 1]
    ahead = len(renewal.days) - renewal.known
    drift[-ahead:] += renewal.pace * draw_jumps(rng, ahead, drift.shape[1], renewal.clock)
    scales = Scales(*np.repeat([modes[pick].scales for pick in picks], _DRAWS_EACH, axis=0).T)
    reproduction, expected = renewal.run_on(logs, drift, reporting, scales.feedback)
    means = expected[renewal.known :].reshape(-1, renewal.counts.step, drift.shape[1]).sum(axis=1)
    return Draws(
        reproduction, expected, np.minimum(draw_counts(rng, means, scales.scatter), np.floor(renewal.left))
    )
