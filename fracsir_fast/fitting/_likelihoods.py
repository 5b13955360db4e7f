"""The likelihoods, each written as a sum of squared residuals, and the penalty on smoothed rates.

The *dispersion* of a value is the parameter that its noise has beside the mean: the variance under squares, and
for counts the ``a`` of the variance ``mean + a*mean**2``. ``neg2ll`` is -2 log L throughout.
"""

import math
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from .._checks import brief
from .._types import FloatArray
from ..system._rates import Steps, Table
from ._setup import LOSSES, Setup

# An expected count may be zero or, in a Caputo model, negative. Below this it is mapped smoothly to a
# positive one, so that the search keeps a gradient. It is negligible beside any whole count.
MIN_MEAN = 1e-6


class Penalty(NamedTuple):
    """A random-walk prior on the logarithm of a rate, as the residuals ``matrix @ asinh(x/knees) - target``.

    asinh takes the place of the logarithm, so that a rate may be 0.
    """

    matrix: FloatArray
    knees: FloatArray
    target: FloatArray
    rates: tuple[str, ...]  # the rate that each residual belongs to

    def residuals(self, x: FloatArray) -> FloatArray:
        return self.matrix @ np.arcsinh(x / self.knees) - self.target

    def gradients(self, x: FloatArray) -> FloatArray:
        """The derivatives of the residuals, with a row for each free number."""
        return (self.matrix / np.hypot(x, self.knees)).T

    def drawn(self, rng: np.random.Generator, x: FloatArray) -> "Penalty":
        """With a random target, so that bootstrap refits scatter about ``x`` as the posterior does."""
        return self._replace(target=self.residuals(x) + rng.normal(size=len(self.target)))


def _penalty_for(setup: Setup) -> Penalty:
    """A rate's drift is the standard deviation of the change of its logarithm in a unit of time."""
    names, knees = setup.names, np.ones(len(setup.unknowns))
    blocks, rates = [], []
    for name, drift in setup.smooth:
        gaps = _gaps(setup.system.values[name])
        places = [names.index(f"{name}[{k}]") for k in range(len(gaps) + 1)]
        knees[places] = 1e-3 * max(setup.unknowns[place].typical for place in places)
        blocks.append(np.diff(np.eye(len(names))[places], axis=0) / (drift * np.sqrt(gaps))[:, None])
        rates += [name] * len(gaps)
    return Penalty(np.vstack(blocks), knees, np.zeros(len(rates)), tuple(rates))


def _gaps(rate: Table) -> FloatArray:
    """The time from each value to the next. For steps it is from middle to middle."""
    if not isinstance(rate, Steps):
        return np.diff(rate.times)
    lengths = np.pad(np.diff(rate.breaks), 1, mode="edge")
    return (lengths[1:] + lengths[:-1]) / 2


class Loss:
    """The data of all series end to end, and how far expected values are from them."""

    dispersion_moves_optimum = False  # so that the two must be fitted in turn
    noise_parameters = 0  # how many dispersions are estimated

    def __init__(self, setup: Setup) -> None:
        series = setup.series
        self.y = np.concatenate([one.values for one in series])
        self.weights = np.concatenate([one.weights for one in series])
        self.parts = [slice(*ends) for ends in pairwise(accumulate((len(one.t) for one in series), initial=0))]
        # Errors below this may be the solver's own.
        self.resolution = 10 * setup.rtol * (float(np.abs(self.y).max()) or 1.0)
        self.first_dispersion = np.zeros(len(self.y))  # which a search starts with
        self.penalty = _penalty_for(setup) if setup.smooth else None

    def unit(self, dispersion: FloatArray) -> float:
        """The size of a residual that is one standard deviation."""
        return 1.0

    def is_met_by(self, mean: FloatArray) -> bool:
        """Whether the data are matched as closely as the solver can tell."""
        return bool(np.abs(mean - self.y).max() <= self.resolution)

    def residuals(self, mean: FloatArray, dispersion: FloatArray) -> tuple[FloatArray, Any]:
        """Residuals whose sum of squares is least where the likelihood is greatest, and their derivatives."""
        raise NotImplementedError

    def best_dispersion(self, mean: FloatArray) -> FloatArray:
        """The dispersion of greatest likelihood."""
        raise NotImplementedError

    def neg2ll(self, mean: FloatArray, dispersion: FloatArray) -> float:
        """Minus twice the logarithm of the likelihood."""
        raise NotImplementedError

    def variance(self, mean: FloatArray, dispersion: FloatArray) -> FloatArray:
        """The variance of each observation."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, mean: FloatArray, dispersion: FloatArray) -> FloatArray:
        """Random observations."""
        raise NotImplementedError


class Squares(Loss):
    """Normal errors, with one unknown variance over the weights."""

    noise_parameters = 1

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._roots = np.sqrt(self.weights)
        self._least_variance = max((10 * setup.rtol * np.abs(self._roots * self.y).max()) ** 2, 1e-290)
        if self.penalty is not None:  # the variance then weighs the data against the penalty
            self.dispersion_moves_optimum = True
            self.first_dispersion = self.best_dispersion(0.9 * self.y)  # errors of a tenth, until estimated

    def unit(self, dispersion: FloatArray) -> float:
        return math.sqrt(dispersion[0] * self.weights[0])

    def residuals(self, mean: FloatArray, dispersion: FloatArray) -> tuple[FloatArray, Any]:
        return (mean - self.y) * self._roots, self._roots

    def best_dispersion(self, mean: FloatArray) -> FloatArray:
        return max(self.weights @ (mean - self.y) ** 2 / len(mean), self._least_variance) / self.weights

    def neg2ll(self, mean: FloatArray, dispersion: FloatArray) -> float:
        return float(np.log(2 * np.pi * math.e * dispersion).sum())  # the dispersion is always the best one

    def variance(self, mean: FloatArray, dispersion: FloatArray) -> FloatArray:
        return dispersion

    def draw(self, rng: np.random.Generator, mean: FloatArray, dispersion: FloatArray) -> FloatArray:
        return rng.normal(mean, np.sqrt(dispersion))


class Poisson(Loss):
    """Counts whose variance is their mean, with the deviance residuals of McCullagh and Nelder (1989)."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        for one in setup.series:
            if one.values.min() < 0:
                raise ValueError(
                    f"series {brief(one.name)} is {one.values.min():g} at t = {one.t[one.values.argmin()]:g}, "
                    "and a count cannot be negative: set it to NaN to leave it out, or use the loss 'squares'"
                )
            if 0 < one.values.max() < 1:
                raise ValueError(
                    f"series {brief(one.name)} stays below 1, so it holds no counts: use the loss 'squares'"
                )

    def _deviances(self, mean: FloatArray, dispersion: FloatArray) -> FloatArray:
        return _deviance(self.y, mean, mean - self.y)

    def residuals(self, mean: FloatArray, dispersion: FloatArray) -> tuple[FloatArray, Any]:
        mean, by_mean = _positive(mean)
        excess, variance = mean - self.y, mean + dispersion * mean**2
        close = np.abs(excess) < 1e-5 * mean  # where the deviance cancels
        roots = np.sqrt(np.where(close, excess**2 / variance, np.abs(self._deviances(mean, dispersion))))
        derivatives = np.where(close | (roots == 0), variance**-0.5, np.abs(excess) / (variance * roots))
        return np.copysign(roots, excess), derivatives * by_mean

    def best_dispersion(self, mean: FloatArray) -> FloatArray:
        return self.first_dispersion

    def neg2ll(self, mean: FloatArray, dispersion: FloatArray) -> float:
        mean = _positive(mean)[0]
        return sum(_count_neg2ll(self.y[part], mean[part], dispersion[part.start]) for part in self.parts)

    def variance(self, mean: FloatArray, dispersion: FloatArray) -> FloatArray:
        mean = _positive(mean)[0]
        return mean + dispersion * mean**2

    def draw(self, rng: np.random.Generator, mean: FloatArray, dispersion: FloatArray) -> FloatArray:
        rate = np.maximum(mean, 0)
        if dispersion.any():
            shape = np.broadcast_to(1 / np.maximum(dispersion, 1e-30), rate.shape)
            rate = rng.gamma(shape, rate / shape)
        return np.where(rate < 1e15, rng.poisson(np.minimum(rate, 1e15)), rate)  # NumPy refuses huge means


class NegativeBinomial(Poisson):
    """Counts that scatter more, with one unknown dispersion for each series."""

    dispersion_moves_optimum = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.first_dispersion += 0.1  # large counts scatter by a third, until it is estimated
        self.noise_parameters = len(setup.series)

    def _deviances(self, mean: FloatArray, dispersion: FloatArray) -> FloatArray:
        size, excess = 1 / np.maximum(dispersion, 1e-100), mean - self.y
        return _deviance(self.y, mean, excess) - _deviance(self.y + size, mean + size, excess)

    def best_dispersion(self, mean: FloatArray) -> FloatArray:
        mean, dispersion = _positive(mean)[0], np.empty(len(mean))
        for part in self.parts:
            dispersion[part] = _best_dispersion(self.y[part], mean[part])
        return dispersion


class Logarithms(Squares):
    """Squares on a logarithmic scale. They are nearly quadratic in a growth rate, so they guide poor starts."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # Values below 0.3% of the largest are compared linearly, so that zeros and outliers do not dominate.
        self._knees = np.concatenate(
            [np.full(len(one.t), 0.003 * np.abs(one.values).max() or 1.0) for one in setup.series]
        )
        self._logarithms = np.arcsinh(self.y / self._knees)

    def unit(self, dispersion: FloatArray) -> float:
        return 0.3  # counts scatter by about a third

    def residuals(self, mean: FloatArray, dispersion: FloatArray) -> tuple[FloatArray, Any]:
        return np.arcsinh(mean / self._knees) - self._logarithms, 1 / np.hypot(mean, self._knees)


LIKELIHOODS = dict(zip(LOSSES, (Squares, Poisson, NegativeBinomial), strict=True))


def _positive(mean: FloatArray) -> tuple[FloatArray, Any]:
    """The mean kept above 0, and the derivative of that map."""
    if mean.min() >= MIN_MEAN:
        return mean, 1.0
    ratio = MIN_MEAN / (2 * MIN_MEAN - np.minimum(mean, MIN_MEAN))
    return np.maximum(mean, MIN_MEAN * ratio), ratio**2


def _deviance(y: FloatArray, mean: FloatArray, excess: FloatArray) -> FloatArray:
    """The Poisson deviance, given ``excess = mean - y`` without rounding."""
    base = np.where(y > 0, y, 1)
    share = excess / base
    logarithm = np.where(share > -0.5, np.log1p(np.maximum(share, -0.5)), np.log(mean / base))
    return 2 * (base * share - y * logarithm)


def _count_neg2ll(y: FloatArray, mean: FloatArray, dispersion: float) -> float:
    """Of negative binomial counts, or of Poisson ones if the dispersion is 0."""
    if dispersion == 0:
        saturated = 2 * (special.gammaln(y + 1) - special.xlogy(y, y) + y).sum()
        return float(_deviance(y, mean, mean - y).sum() + saturated)
    size = 1 / dispersion
    ways = special.betaln(size, y + 1) + np.log(size + y)  # minus the logarithm of the binomial coefficient
    return 2 * float((ways + size * np.log1p(mean / size) + y * np.log1p(size / mean)).sum())


def _best_dispersion(y: FloatArray, mean: FloatArray) -> float:
    least = 1e-4 / max(y.max(), 1.0)  # it adds a ten-thousandth to the variance
    found = optimize.minimize_scalar(
        lambda exponent: _count_neg2ll(y, mean, math.exp(exponent)),
        bounds=(math.log(least), math.log(1e4)),
        method="bounded",
    )
    return math.exp(found.x) if found.fun < _count_neg2ll(y, mean, 0) else 0.0
