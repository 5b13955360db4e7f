"""The forecast's priors and noise, and draws of R and of the counts to come, given the counts so far.

For given hyperparameters the drift of log R and the logarithm of the share reported are Gaussian processes.
Laplace's approximation gives their posterior and the marginal likelihood (Rasmussen and Williams 2006, chapter
3). The hyperparameters are integrated out by adaptive importance sampling, and each of its rounds linearises
the renewal equation about the best path so far.

It is all NumPy: SciPy would take as long to load as the forecast takes.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._types import FloatArray
from ._renewal import Renewal, toeplitz

_SHARES = np.array([0.98, 0.02])  # of ordinary reports, and of outliers such as holidays and backlogs
_MAX_MEAN = 1e15  # that NumPy draws counts for
_log_gamma = np.vectorize(math.lgamma, otypes=[float])
_ROUNDS = 48, 48, 48, 48, 48, 128  # the samples in each round of importance sampling
_MIN_EFFECTIVE = 12  # the weights are tempered until the effective sample size is this
_PICKS, _DRAWS_EACH = 40, 100  # the samples that are kept, and the paths drawn for each
_EARLIER_SD = 2.0  # of the logarithm of the factor on the cases before the window
_NEWTON_STEPS, _NEWTON_TOLERANCE, _MAX_STEP = 25, 0.02, 1.5  # in logarithms of counts


class Hyperparameters(NamedTuple):
    """What is learnt from each series. The standard deviations (sd) are those of logarithms."""

    wave_sd: float  # of R, in smooth waves
    wave_time: float  # their correlation time, in generations
    shock_sd: float  # of R, in sudden changes that fade
    weekday_sd: float  # of reporting, by the day of the week
    weekday_time: float  # the days in which that pattern changes
    reporting_sd: float  # of reporting, in spells of a few days
    dispersion: float  # a count's coefficient of variation, beyond Poisson's
    feedback: float  # the fall of log R as the burden rises by its capacity


# Each has a lognormal prior. With these medians R is mostly between 0.5 and 2, and a wave takes a few months.
_LOG_MEDIANS = np.log(Hyperparameters(0.35, 8.0, 0.08, 0.15, 200.0, 0.04, 0.12, 0.4))
_LOG_SDS = np.array(Hyperparameters(0.5, 0.7, 0.7, 1.2, 0.8, 0.9, 1.2, 0.8))
_SHOCK_GENERATIONS = 3.0
_SPELL_DAYS = 3.0
# A new measure or variant: one in 20 generations, which changes R by about a half and fades as a wave does.
_JUMP_RATE, _JUMP_SD, _JUMP_GENERATIONS = 0.05, 0.4, 8.0


def transmission_covariance(hyper: Hyperparameters, generations: FloatArray) -> FloatArray:
    """Of log R by lag: a Matern 3/2 kernel for waves, whose trends last a while, and 1/2 for shocks."""
    apart = np.sqrt(3) * generations / hyper.wave_time
    waves = hyper.wave_sd**2 * (1 + apart) * np.exp(-apart)
    return waves + hyper.shock_sd**2 * np.exp(-generations / _SHOCK_GENERATIONS)


def draw_jumps(rng: np.random.Generator, days: int, count: int, generation: float) -> FloatArray:
    """Rare sudden changes of log R on the days to come, which a calm past does not rule out."""
    happen = rng.random((days, count)) < _JUMP_RATE / generation
    jumps = happen * rng.normal(0, _JUMP_SD, happen.shape)
    for day in range(1, days):
        jumps[day] += jumps[day - 1] * np.exp(-1 / (_JUMP_GENERATIONS * generation))
    return jumps


def reporting_covariance(hyper: Hyperparameters, days: FloatArray, has_weekdays: bool) -> FloatArray:
    """Of the logarithm of the share reported, on days so far apart. A week's pattern sums to about 0."""
    pattern = ((days % 7 == 0) - 1 / 7) * np.exp(-days / hyper.weekday_time)
    return has_weekdays * hyper.weekday_sd**2 * pattern + hyper.reporting_sd**2 * np.exp(-days / _SPELL_DAYS)


class CountNoise:
    """A mixture of negative binomials, of variance ``mean + (dispersion*mean)**2``, or ``mean**2`` more."""

    def __init__(self, values: FloatArray, dispersion: float) -> None:
        self.values = values
        self.sizes = k = 1 / (dispersion**2 + np.array([[0.0], [1.0]]))
        self.constants = np.log(_SHARES)[:, None] + _log_gamma(values + k) - _log_gamma(k) + k * np.log(k)

    def expand(self, log_means: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        """The log-likelihood up to a constant, its gradient, and a positive stand-in for minus its Hessian."""
        y, k, means = self.values, self.sizes, np.exp(log_means)
        total = means + k
        parts = self.constants + y * log_means - (y + k) * np.log(total)
        both = np.logaddexp(parts[0], parts[1])
        weights = np.exp(parts - both) * k / total
        return both.sum(), weights.sum(axis=0) * (y - means), (weights * (y + k) / total).sum(axis=0) * means


class Draws(NamedTuple):
    """A column for each draw."""

    reproduction: FloatArray  # by day
    expected: FloatArray  # by day
    counts: FloatArray  # by step ahead


class Mode(NamedTuple):
    """Laplace's approximation for given hyperparameters: the mode, and the variances of normal pseudo-data."""

    hyper: Hyperparameters
    evidence: float  # the logarithm of the marginal likelihood
    log_means: FloatArray
    coefficients: FloatArray  # the prior covariance times this is the shift from the prior mean
    variances: FloatArray
    covariance: FloatArray  # the prior's plus those variances


class Posterior:
    """Laplace's approximation for one series. It keeps the latest linearisation, and Newton's next start."""

    def __init__(self, renewal: Renewal) -> None:
        self.renewal = renewal
        self.averages = renewal.covers / renewal.covers.sum(axis=1, keepdims=True)
        self.logs = renewal.guess
        self.linear = renewal.linearize(self.logs)
        self.start = np.log(renewal.covers @ np.exp(self.logs[1:]))

    def covariances(self, hyper: Hyperparameters, days: int) -> tuple[FloatArray, FloatArray]:
        """Of the drift and of the reporting, over the first days."""
        lags = np.arange(float(days))
        drift = np.zeros((days + 1, days + 1))
        drift[0, 0] = _EARLIER_SD**2
        drift[1:, 1:] = (
            toeplitz(transmission_covariance(hyper, lags / self.renewal.time_unit)) * self.renewal.amplitude**2
        )
        return drift, toeplitz(reporting_covariance(hyper, lags, self.renewal.counts.step == 1))

    def prior_mean(self, hyper: Hyperparameters) -> FloatArray:
        """Of the drift on the days with data, whose burden is known."""
        return np.append(0, hyper.feedback * self.renewal.feedback_effect(self.renewal.burden[:-1]))

    def mode(self, hyper: Hyperparameters) -> Mode:
        """Newton's method, with steps cut short where a count is far from its mean."""
        drift, reporting = self.covariances(hyper, self.renewal.known)
        jacobian = self.linear.counts_by_drift
        mean = self.linear.counts + jacobian @ self.prior_mean(hyper)
        prior = jacobian @ drift @ jacobian.T + self.averages @ reporting @ self.averages.T
        noise, point = CountNoise(self.renewal.counts.values, hyper.dispersion), self.start
        for _ in range(_NEWTON_STEPS):
            _, gradient, curvature = noise.expand(point)
            variances = 1 / np.maximum(curvature, 1e-9) + 1e-8
            covariance = prior + np.diag(variances)
            coefficients = np.linalg.solve(covariance, point + gradient * variances - mean)
            log_means = mean + prior @ coefficients
            step = log_means - point
            point = point + np.clip(step, -_MAX_STEP, _MAX_STEP)
            if np.abs(step).max() < _NEWTON_TOLERANCE:
                break
        volume = np.log(np.linalg.cholesky(covariance).diagonal()).sum() - np.log(variances).sum() / 2
        evidence = (
            noise.expand(np.clip(log_means, -200, 200))[0] - coefficients @ (log_means - mean) / 2 - volume
        )
        return Mode(hyper, evidence, point, coefficients, variances, covariance)

    def relinearize(self, hyper: Hyperparameters) -> None:
        """Linearise about the mode again and again (Gauss-Newton), until the path stops moving."""
        for _ in range(_NEWTON_STEPS):
            mode = self.mode(hyper)
            drift = self.covariances(hyper, self.renewal.known)[0] @ (
                mode.coefficients @ self.linear.counts_by_drift
            )
            drift += self.prior_mean(hyper)
            step = self.linear.logs + self.linear.logs_by_drift @ drift - self.logs
            self.logs = self.logs + step / max(1, np.abs(step).max() / _MAX_STEP)
            self.linear, self.start = self.renewal.linearize(self.logs), mode.log_means
            if np.abs(step).max() < _NEWTON_TOLERANCE:
                break

    def sample_modes(self, rng: np.random.Generator) -> tuple[list[Mode], FloatArray]:
        """Importance samples of the hyperparameters, and their weights. Points have a standard normal prior."""
        centre, spread = np.zeros(len(_LOG_MEDIANS)), np.ones(len(_LOG_MEDIANS))
        for size in _ROUNDS:
            self.relinearize(_at(centre))
            strata = np.tile([[NormalDist().inv_cdf((k + 0.5) / size)] for k in range(size)], len(centre))
            offsets = rng.permuted(strata, axis=0)  # a Latin hypercube
            points = centre + spread * offsets
            modes = [self.mode(_at(point)) for point in points]
            evidence = np.array([mode.evidence for mode in modes])
            weights = _tempered(evidence + (offsets**2 - points**2).sum(axis=1) / 2)
            centre = weights @ points
            spread = np.sqrt(weights @ (points - centre) ** 2 + spread**2 / 8)  # so that it cannot collapse
        return modes, weights

    def draw_paths(self, mode: Mode, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Draws of the drift and the reporting, by Matheron's rule: prior draws, corrected by their misfit."""
        covariances = self.covariances(mode.hyper, len(self.renewal.days))
        operators = self.linear.counts_by_drift, self.averages
        paths = [
            np.linalg.cholesky(one + 1e-10 * np.eye(len(one))) @ rng.standard_normal((len(one), _DRAWS_EACH))
            for one in covariances
        ]
        seen = np.sqrt(mode.variances)[:, None] * rng.standard_normal((len(mode.coefficients), _DRAWS_EACH))
        for operator, path in zip(operators, paths, strict=True):
            seen += operator @ path[: operator.shape[1]]
        coefficients = mode.coefficients[:, None] - np.linalg.solve(mode.covariance, seen)
        for operator, path, covariance in zip(operators, paths, covariances, strict=True):
            path += covariance[:, : operator.shape[1]] @ (operator.T @ coefficients)
        paths[0][: self.renewal.known + 1] += self.prior_mean(mode.hyper)[:, None]
        return paths[0], paths[1]


def _at(point: FloatArray) -> Hyperparameters:
    """Those at a point of the standard normal prior."""
    return Hyperparameters(*np.exp(_LOG_MEDIANS + _LOG_SDS * point))


def _tempered(log_weights: FloatArray) -> FloatArray:
    """Weights that sum to 1, flattened until their effective sample size is large enough."""
    log_weights = log_weights - log_weights.max()
    while True:
        weights = np.exp(log_weights) / np.exp(log_weights).sum()
        if not _MIN_EFFECTIVE * (weights @ weights) > 1:
            return weights
        log_weights *= 0.8


def draw(renewal: Renewal, seed: int) -> Draws:
    """Sample the hyperparameters, then paths for each sample, and then the counts to come."""
    rng, posterior = np.random.default_rng(seed), Posterior(renewal)
    modes, weights = posterior.sample_modes(rng)
    # Systematic resampling
    modes = [modes[pick] for pick in np.cumsum(weights).searchsorted((np.arange(_PICKS) + 0.5) / _PICKS)]
    paths = [posterior.draw_paths(mode, rng) for mode in modes]
    drift, reporting = (np.hstack(part) for part in zip(*paths, strict=True))
    logs = posterior.linear.logs[:, None] + posterior.linear.logs_by_drift @ drift[: renewal.known + 1]
    ahead = len(renewal.days) - renewal.known
    drift[-ahead:] += renewal.amplitude * draw_jumps(rng, ahead, drift.shape[1], renewal.time_unit)
    hyper = Hyperparameters(*np.repeat([mode.hyper for mode in modes], _DRAWS_EACH, axis=0).T)
    reproduction, expected = renewal.simulate(logs, drift, reporting, hyper.feedback)
    means = expected[renewal.known :].reshape(-1, renewal.counts.step, drift.shape[1]).sum(axis=1)
    variances = hyper.dispersion**2 + (rng.random(means.shape) < _SHARES[1])  # CountNoise, as a gamma mixture
    counts = rng.poisson(np.minimum(means * rng.gamma(1 / variances, variances), _MAX_MEAN))
    return Draws(reproduction, expected, np.minimum(counts, np.floor(renewal.left)))
