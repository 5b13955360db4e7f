"""The laws of a stay or a lag: how each is written, its limits, its mean and its Laplace transform."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import unknown_name
from .._types import ComplexArray
from ..expressions._parser import parse
from ..expressions._text import spell
from ..expressions._trees import Tree, substitute

# The trapezoid rule errs by exp(-2 pi strip/step) on a function analytic in a strip (Trefethen and Weideman
# 2014). This step, as a part of the strip, makes that 1e-20.
_STEP = 0.135
_MAX_VALUES = 2**20  # of an integrand, held at once


class Family(NamedTuple):
    """A family of densities, in terms of the arguments that the compiled core takes.

    Elasticities give those a tiny imaginary part, to differentiate by them.
    """

    name: str  # in the core
    mean: Callable[..., float]
    transforms: Callable[..., tuple[ComplexArray, ComplexArray]]  # of the density, and of 1 less it
    mean_text: str  # the mean in the rate language, of the arguments a and b and of inf


def _exponentiated(logarithm: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    return np.exp(logarithm), -np.expm1(logarithm)


def _gamma(s: ComplexArray, shape: float, scale: float) -> tuple[ComplexArray, ComplexArray]:
    from scipy.special import log1p  # NumPy's loses digits on complex numbers

    return _exponentiated(-shape * log1p(scale * s))


def _mittag_leffler(s: ComplexArray, order: float, scale: float) -> tuple[ComplexArray, ComplexArray]:
    power = (scale * s) ** order
    return 1 / (1 + power), power / (1 + power)


def _weibull(s: ComplexArray, shape: float, scale: float) -> tuple[ComplexArray, ComplexArray]:
    span = -42.0, math.log(70 + 12 / shape.real)
    return _by_quadrature(s * scale, lambda z: np.exp(z - np.exp(z)), 1 / shape, math.pi / 4, span)


def _lognormal(s: ComplexArray, mu: float, sigma: float) -> tuple[ComplexArray, ComplexArray]:
    span = -9.5, 9.5 + sigma.real
    return _by_quadrature(s * np.exp(mu), lambda z: np.exp(-z * z / 2) / math.tau**0.5, sigma, 1.2, span)


def _by_quadrature(
    s: ComplexArray, density: Callable[[Any], Any], spread: float, strip: float, span: tuple[float, float]
) -> tuple[ComplexArray, ComplexArray]:
    """For a time ``exp(spread*z)``, where the density of z stays small within twice ``strip`` of the axis.

    The path of z is shifted against the argument of s, so that the integrand decays where it would oscillate.
    """
    strip = min(strip, math.pi / 2 / spread.real)
    step = _STEP * strip
    nodes = span[0] + step * np.arange(math.ceil((span[1] - span[0]) / step))
    sums = []
    for part in np.array_split(s.reshape(-1, 1), 1 + s.size * len(nodes) // _MAX_VALUES):
        z = nodes - 1j * strip * np.angle(part) / (math.pi / 2)
        weights = step * density(z)
        sums.append([(weights * f).sum(axis=1) for f in _exponentiated(-part * np.exp(spread * z))])
    whole, rest = np.concatenate(sums, axis=1)
    return whole.reshape(s.shape), rest.reshape(s.shape)


def _weibull_mean(shape: float, scale: float) -> float:
    from scipy.special import gamma

    return scale * gamma(1 + 1 / shape) if isinstance(shape, complex) else scale * math.gamma(1 + 1 / shape)


def _lognormal_mean(mu: float, sigma: float) -> float:
    exponent = mu + sigma**2 / 2
    return np.exp(exponent) if isinstance(exponent, complex) else math.exp(exponent)


def _mittag_leffler_mean(order: float, scale: float) -> Any:
    if order.real < 1:
        return math.inf
    return scale if order == 1 else scale + 1j * math.nan  # it has no derivative by the order


GAMMA = Family("GAMMA", lambda shape, scale: shape * scale, _gamma, "a*b")
WEIBULL = Family("WEIBULL", _weibull_mean, _weibull, "b*Gamma(1 + 1/a)")
LOGNORMAL = Family("LOGNORMAL", _lognormal_mean, _lognormal, "exp(a + b*b/2)")
MITTAG_LEFFLER = Family("MITTAG_LEFFLER", _mittag_leffler_mean, _mittag_leffler, "where(a < 1, inf, b)")
DELAY = Family("DELAY", lambda time: time, lambda s, time: _exponentiated(-time * s), "a")

# For each law, the ways to write it: the keywords, and the kernel's arguments in terms of them.
_SPELLINGS: dict[str, tuple[Family, dict[tuple[str, ...], tuple[str, ...]]]] = {
    "exponential": (GAMMA, {("mean",): ("1", "mean")}),
    "gamma": (
        GAMMA,
        {
            ("mean", "shape"): ("shape", "mean/shape"),
            ("mean", "sd"): ("(mean/sd)**2", "sd*sd/mean"),
            ("shape", "scale"): ("shape", "scale"),
        },
    ),
    "weibull": (WEIBULL, {("shape", "scale"): ("shape", "scale")}),
    "lognormal": (
        LOGNORMAL,
        {("mean", "sd"): ("log(mean) - log(1 + (sd/mean)**2)/2", "sqrt(log(1 + (sd/mean)**2))")},
    ),
    "mittag_leffler": (MITTAG_LEFFLER, {("order", "scale"): ("order", "scale")}),
}

# Beyond these a law is a fixed time, or is spread over more orders of magnitude than a float has.
SPREADS = 1e-4, 30.0  # of sd over mean
LIMITS = {
    ("gamma", "shape"): (1e-3, 1e8),
    ("weibull", "shape"): (0.01, 1e4),
    ("mittag_leffler", "order"): (0.01, 1),
}


class Law(NamedTuple):
    """A law as it was written. The name of a plain time is "", and its one keyword is "time"."""

    name: str
    given: tuple[tuple[str, Tree], ...]  # by keyword; each must be positive, and within LIMITS
    kernel: Family
    arguments: tuple[Tree, ...]  # the kernel's

    def __str__(self) -> str:
        if not self.name:
            return spell(self.arguments[0])
        return f"{self.name}({', '.join(f'{key}={spell(tree)}' for key, tree in self.given)})"

    @property
    def mean(self) -> Tree:
        numbers = dict(zip("ab", self.arguments, strict=False))
        return substitute(parse(self.kernel.mean_text, "the mean"), numbers | {"inf": math.inf})

    @property
    def time_scale(self) -> Tree:
        """The argument that is the mean of the exponential law, where the family includes that."""
        given = dict(self.given)
        return next(given[key] for key in ("mean", "scale", "time") if key in given)


def read_law(tree: Tree) -> Law:
    """The law that an argument of after, aged or lagged stands for."""
    if not (isinstance(tree, tuple) and "(" in tree[0]):
        return Law("", (("time", tree),), DELAY, (tree,))
    name, listed = tree[0].rstrip(")").split("(")
    if name not in _SPELLINGS:
        raise ValueError(unknown_name("law", name, _SPELLINGS))
    kernel, spellings = _SPELLINGS[name]
    keywords = listed.split(",")[: len(tree) - 1]
    in_place = next(iter(spellings))[: None if len(spellings) == 1 else 1]  # gamma(5, 2) could mean any
    keywords = [key or (in_place[k] if k < len(in_place) else "") for k, key in enumerate(keywords)]
    for keys, formulas in spellings.items():
        if sorted(keys) == sorted(keywords):
            given = dict(zip(keywords, tree[1:], strict=True))
            arguments = tuple(substitute(parse(formula, name), given) for formula in formulas)
            return Law(name, tuple((key, given[key]) for key in keys), kernel, arguments)
    ways = (f"{name}({', '.join(f'{key}=...' for key in keys)})" for keys in spellings)
    raise ValueError(f"write {spell(tree)} as {' or '.join(ways)}")


class Distribution(NamedTuple):
    """A law with its numbers."""

    kernel: Family
    arguments: tuple[float, ...]

    @property
    def mean(self) -> float:
        return self.kernel.mean(*self.arguments)

    def transforms(self, s: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
        """The Laplace transforms of the density and of the survival function, for Re s >= 0."""
        points = np.asarray(s, dtype=complex)
        with np.errstate(all="ignore"):
            density, rest = self.kernel.transforms(points, *self.arguments)
            return np.where(points == 0, 1, density), np.where(points == 0, self.mean, rest / points)
