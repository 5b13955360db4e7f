"""Sampling designs, and the estimators of PRCC and Sobol indices.

Outputs have a column for each time. An estimate has the shape (3, inputs, times): the indices, and the lower
and the upper ends of their intervals.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import as_range, brief
from .._types import FloatArray, Mask
from ..analysis._diagrams import check_varied
from ..system._system import FlowSystem

Quantiles = Callable[[FloatArray], FloatArray]
PROBES = 48  # the extra members for each input that test whether the output is monotone in it
_EDGE = 2.0**-40  # a probability is kept this far from 0 and 1, where a quantile may be infinite
_RESAMPLES, _RANKINGS = 1000, 200  # the bootstraps' sizes, for Sobol indices and for PRCC
_RESAMPLED_AT_ONCE = 2**22  # the most weights that a bootstrap holds in memory
# An input is not monotone if its moves against its trend shift the output's rank by these parts, on average:
_CONTRARY_SHARE = 0.1  # of what its moves with the trend do
_CONTRARY_RANKS = 0.005  # of the whole range of ranks


def read_inputs(system: FlowSystem, parameters: Any) -> dict[str, Quantiles]:
    """For each name, the function that turns probabilities into its values."""
    if not hasattr(parameters, "keys"):
        raise TypeError(f"parameters must be a dict such as {{'beta': (0.3, 0.9)}}, not {brief(parameters)}")
    if not len(given := dict(parameters)):
        raise ValueError("parameters is empty: give what to vary, as in {'beta': (0.3, 0.9)}")
    for name in given:
        check_varied(system, name, may_be_start=True)
    return {name: _read_input(name, law) for name, law in given.items()}


def _read_input(name: str, law: Any) -> Quantiles:
    inverse = getattr(law, "ppf", None) or getattr(law, "icdf", None)
    if inverse is None:
        low, high = as_range(name, law, " or a scipy.stats distribution")
        return lambda shares: low + (high - low) * shares

    def quantiles(shares: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            values = np.asarray(inverse(np.clip(shares, _EDGE, 1 - _EDGE)), dtype=float)
        if not np.isfinite(values).all() or values.min() == values.max():
            raise ValueError(f"the distribution of {name} has no spread of finite values: check its arguments")
        return values

    try:
        is_single = np.ndim(inverse(0.5)) == 0
    except TypeError:
        raise TypeError(
            f"the distribution of {name} needs its arguments, as in stats.gamma(2, scale=3)"
        ) from None
    if not is_single:
        raise ValueError(f"the distribution of {name} must be of one number")
    return quantiles


def _points(design: str, samples: int, dimensions: int, random: np.random.Generator) -> FloatArray:
    """In the unit cube, by one of SciPy's quasi-random designs."""
    from scipy.stats import qmc

    engine = getattr(qmc, design)
    keyword = "rng" if "rng" in inspect.signature(engine).parameters else "seed"  # renamed in SciPy 1.15
    return engine(dimensions, **{keyword: random}).random(samples)


def latin_hypercube(samples: int, inputs: int, random: np.random.Generator) -> FloatArray:
    """The hypercube; then for each input, its first points again with that input drawn afresh."""
    cube, fresh = (_points("LatinHypercube", size, inputs, random) for size in (samples, min(PROBES, samples)))
    return np.vstack([cube, *_swapped(cube[:PROBES], fresh)])


def sobol_design(samples: int, inputs: int, random: np.random.Generator) -> FloatArray:
    """Saltelli's blocks: A, B, and for each input A with that column of B."""
    first, second = np.hsplit(_points("Sobol", samples, 2 * inputs, random), 2)
    return np.vstack([first, second, *_swapped(first, second)])


def _swapped(points: FloatArray, others: FloatArray) -> list[FloatArray]:
    return [np.where(column, others, points) for column in np.eye(points.shape[1], dtype=bool)]


def prcc(
    inputs: FloatArray, outputs: FloatArray, level: float, random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Partial rank correlations, and the p-values of Student's test that they are 0.

    Fisher's interval holds a strong PRCC only about half the time, as the noise in the ranks both biases and
    scatters it. So a bootstrap that ranks afresh gives the scatter, and the interval stretches over its bias.
    """
    from scipy import stats

    (samples, count), table = inputs.shape, np.hstack([inputs, outputs]).T
    order = np.argsort(table, axis=1)
    # A resample's mid-ranks come from cumulative sums of its counts in this order, with no new sort. These are
    # the places in those sums, flattened, at which each value's ties begin and end.
    offsets = (samples + 1) * np.arange(len(table))[:, None]
    firsts, stops = (stats.rankdata(table, way, axis=1).astype(np.intp) + offsets for way in ("min", "max"))
    running = np.zeros((len(table), samples + 1))

    def ratios(counts: FloatArray) -> FloatArray:
        """``r/sqrt(1 - r**2)``, with each sample counted so many times."""
        np.cumsum(counts[order], axis=1, out=running[:, 1:])
        x, y = np.split((running.take(firsts - 1) + running.take(stops) - samples) * np.sqrt(counts), [count])
        inverse, products, total = np.linalg.pinv(x @ x.T, hermitian=True), x @ y.T, (y * y).sum(axis=1)
        coefficients = inverse @ products
        # If one input explains all, what is left is rounding, which must not correlate with the others.
        unexplained = np.maximum(total - (coefficients * products).sum(axis=0), 1e-13 * total)
        return coefficients / (np.sqrt(np.abs(np.outer(inverse.diagonal(), unexplained))) + 1e-300)

    if np.linalg.matrix_rank(np.corrcoef(stops[:count]) if np.ptp(inputs, axis=0).all() else 0) < count:
        raise ValueError("the samples do not tell the inputs apart: take more of them")
    found, freedom = ratios(np.ones(samples)), samples - count - 1
    fisher = np.arcsinh(found)
    again = np.arcsinh([ratios(_resample(samples, random)) for _ in range(_RANKINGS)])
    half_width = stats.norm.ppf((1 + level) / 2) * np.maximum(again.std(axis=0), (freedom - 1) ** -0.5)
    half_width, unbiased = half_width * (np.ptp(outputs, axis=0) > 0), 2 * fisher - again.mean(axis=0)
    ends = np.minimum(fisher, unbiased) - half_width, np.maximum(fisher, unbiased) + half_width
    return np.tanh([fisher, *ends]), 2 * stats.t.sf(np.abs(found) * freedom**0.5, freedom)


def _resample(samples: int, random: np.random.Generator) -> FloatArray:
    """How often a bootstrap draws each sample."""
    return np.bincount(random.integers(samples, size=samples), minlength=samples).astype(float)


def non_monotone(inputs: FloatArray, outputs: FloatArray, samples: int, noise: FloatArray) -> Mask:
    """Where raising an input sometimes raises the output and sometimes lowers it, by enough to matter.

    ``inputs`` (inputs, members) and ``outputs``, which may hold NaN, follow the design of `latin_hypercube`.
    A change within ``noise`` is none. The result has the shape (inputs, times).
    """
    count = len(inputs)
    probed = outputs[samples:].reshape(count, -1, outputs.shape[1])
    steps = inputs[:, samples:].reshape(count, count, -1).diagonal().T - inputs[:, : probed.shape[1]]
    found = np.zeros(probed.shape[::2], dtype=bool)
    for k, column in enumerate(outputs[:samples].T):
        ranked, before, after = np.sort(column[~np.isnan(column)]), column[: steps.shape[1]], probed[..., k]
        moves = (ranked.searchsorted(after) - ranked.searchsorted(before)) * np.sign(steps) / len(ranked)
        moves = np.where(np.abs(after - before) > noise[k], moves, 0)
        contrary, trend = np.sort(np.maximum([moves, -moves], 0).mean(axis=2), axis=0)
        found[:, k] = contrary > np.maximum(_CONTRARY_SHARE * trend, _CONTRARY_RANKS)
    return found


def sobol(blocks: FloatArray, level: float, random: np.random.Generator) -> list[FloatArray]:
    """First-order and total indices from the outputs (inputs + 2, samples, times) at Saltelli's blocks.

    The estimators are Saltelli's and Jansen's, and the intervals are percentiles of a bootstrap.
    SciPy's ``sobol_indices`` has the same estimators, but cannot leave out a sample that failed.
    """
    blocks = blocks - blocks[:2].mean(axis=(0, 1))
    blocks /= np.maximum(np.abs(blocks).max(axis=(0, 1)), 1e-300)
    first, second, mixed = blocks[0], blocks[1], blocks[2:]
    moments = [(first + second) / 2, (first**2 + second**2) / 2]
    terms = np.concatenate([moments, second * (mixed - first), (mixed - first) ** 2 / 2]).swapaxes(0, 1)
    samples, flat = len(terms), terms.reshape(len(terms), -1)
    means = [flat.mean(axis=0)[None]]
    at_once = 1 + _RESAMPLED_AT_ONCE // samples
    for done in range(0, _RESAMPLES, at_once):
        counts = np.array([_resample(samples, random) for _ in range(min(at_once, _RESAMPLES - done))])
        means.append(counts @ flat / samples)
    sums = np.concatenate(means).reshape(-1, *terms.shape[1:])
    variance = (sums[:, 1] - sums[:, 0] ** 2)[:, None]
    shares = sums[:, 2:] / np.where(variance > 0, variance, np.inf)
    both = np.array([shares[0], *np.quantile(shares[1:], [(1 - level) / 2, (1 + level) / 2], axis=0)])
    return np.hsplit(both, 2)
