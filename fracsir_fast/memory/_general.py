"""A derivative that is given by its symbol."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np

from .._bindings.system import Kernel
from .._checks import brief
from .._pickling import pickled_as
from .._types import ComplexArray, FloatArray
from ._derivative import Derivative

# ---- The kernel of a symbol, by numerical inversion of its Laplace transform.
#
# Bromwich's integral is taken by the trapezoid rule on hyperbolas ``s*age = size*(1 + sin(i*u - angle))``,
# after Weideman and Trefethen (2007). Theirs use the fewest nodes. These keep exp(s*age) small, so that little
# is lost to rounding, and are steep, so that they pass to the right of most singularities. One that they miss
# crosses each hyperbola at another age, and so makes them disagree.

_ANGLE = 0.3  # beyond the imaginary axis; the rule converges in a strip as wide to either side
_SPACING = 0.045  # the error is about exp(-2*pi*_ANGLE/_SPACING)
_SIZES = (1.3, 2.0, 3.1)
_MIN_EXPONENT = -40  # of exp(s*age), where a hyperbola ends
_TOLERANCE = 1e-12  # between the two closest results, beside the sum of the sizes of their terms
_STRAY_TOLERANCE = 1e-9  # for the third, which may have a node where the symbol's formula cancels
# Below the least age the kernel is continued as a power. It is the first of these where no overflow is near.
_MIN_AGES = np.array([1e-150, 1e-100, 1e-60, 1e-30])
_FIRST_AGES = 1e-20, 10.0  # the range that is checked at once
_AGES_PER_DECADE = 4
_MAX_REMEMBERED = 2**14
_PROBES = np.array([0.37 + 0.61j, 0.37 - 0.61j, 0.013 + 0.029j, 0.013 - 0.029j, 43 + 17j, 43 - 17j])


def _hyperbola(size: float) -> tuple[ComplexArray, ComplexArray]:
    """The nodes and the weights of the upper half."""
    end = math.acosh((1 - _MIN_EXPONENT / size) / math.sin(_ANGLE))
    turn = 1j * np.arange(_SPACING / 2, end, _SPACING) - _ANGLE
    nodes = size * (1 + np.sin(turn))
    return nodes, _SPACING / math.pi * size * np.cos(turn) * np.exp(nodes)


_NODES, _WEIGHTS = map(np.concatenate, zip(*map(_hyperbola, _SIZES), strict=True))
_FIRST_NODES = np.cumsum([0, *(len(_hyperbola(size)[0]) for size in _SIZES[:-1])])


class InverseTransform:
    """The function of the age whose Laplace transform is ``1/symbol``. Near 0 it is like age^(exponent - 1)."""

    def __init__(self, symbol: Callable[[ComplexArray], Any]) -> None:
        if not callable(symbol):
            raise TypeError(f"symbol must be a function such as lambda s: s**0.9, not {brief(symbol)}")
        self._symbol = symbol
        self._known: dict[bytes, FloatArray] = {}
        values = self._evaluate(_PROBES)
        if not np.allclose(values[::2], values[1::2].conj(), rtol=1e-10, atol=0):
            raise ValueError(
                f"the symbol must be real for real s, as its kernel must be; but it is {1 / values[0]:.6g} at "
                f"{_PROBES[0]} and {1 / values[1]:.6g} at {_PROBES[1]}, which are not conjugate"
            )
        self.samples = tuple(values.tolist())
        self._checked_age = _FIRST_AGES[0]
        self._check_up_to(_FIRST_AGES[1])
        self._least_age = next((age for age in _MIN_AGES if self._is_finite_at(1e3 / age)), _MIN_AGES[-1])
        self.exponent, self._least_value = self._start()

    def transform(self, s: ComplexArray) -> ComplexArray:
        """``1/symbol(s)``, which is finite."""
        if not np.allclose(self._evaluate(_PROBES), self.samples, rtol=1e-13, atol=0):
            raise ValueError(
                "the symbol gives other values than when the derivative was made. If it reads a variable "
                "that has changed, bind the value, as in lambda s, a=a: s**a"
            )
        return self._evaluate(s)

    def __call__(self, ages: FloatArray) -> FloatArray:
        """The kernel at positive ages."""
        ages = np.asarray(ages, dtype=float)
        if (values := self._known.get(key := ages.tobytes())) is None:
            values = self._least_value * np.minimum(ages / self._least_age, 1) ** (self.exponent - 1)
            if (later := ages > self._least_age).any():
                self._check_up_to(ages.max())
                values[later] = self._invert(ages[later])
            if len(self._known) >= _MAX_REMEMBERED:
                self._known.clear()
            self._known[key] = values
        return values

    def _evaluate(self, s: ComplexArray) -> ComplexArray:
        with np.errstate(all="ignore"):
            try:
                result = self._symbol(s.flatten())
            except TypeError as error:
                raise TypeError(
                    f"symbol must take an array of complex s, as NumPy's functions do: {error}"
                ) from error
            given = np.asarray(result)
            if given.dtype.kind not in "fciu" or given.shape != (s.size,):
                raise ValueError(f"symbol must return one number for each s, not {brief(result)}")
            values = 1 / given.astype(complex)
        if not (finite := np.isfinite(values)).all():
            at = np.argmin(finite)
            raise ValueError(f"the symbol must be finite and not 0, but is {given[at]} at s = {s.flat[at]:.6g}")
        return values.reshape(s.shape)

    def _is_finite_at(self, s: float) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self._symbol(np.array([s, 1j * s]))).all())

    def _invert(self, ages: FloatArray, of_integral: bool = False) -> FloatArray:
        """The kernel, or its integral from 0."""
        terms = self.transform(_NODES / ages[:, None]) * (_WEIGHTS / _NODES if of_integral else _WEIGHTS)
        low, middle, high = np.sort(np.add.reduceat(terms.real, _FIRST_NODES, axis=1)).T
        scale = np.abs(terms).sum(axis=1) / len(_SIZES)
        closest = np.minimum(middle - low, high - middle)
        fails = ~((closest <= _TOLERANCE * scale) & (high - low <= _STRAY_TOLERANCE * scale))
        if fails.any():
            at = np.argmax(fails)
            raise ValueError(
                f"the symbol cannot be inverted to {_TOLERANCE:g}: at the age {ages[at]:.3g}, contours "
                f"disagree by {(high - low)[at] / scale[at]:.1g}. It has a zero, a pole or a cut far from the "
                "negative axis, or is not analytic, or its formula loses digits"
            )
        return middle if of_integral else middle / ages

    def _check_up_to(self, age: float) -> None:
        """Try ages so close together that no singularity can cross all the hyperbolas between two of them."""
        if age > (start := self._checked_age):
            self._invert(np.geomspace(start, age, 2 + int(_AGES_PER_DECADE * math.log10(age / start))))
            self._checked_age = age

    def _start(self) -> tuple[float, float]:
        """The exponent and the value at the least age. The power must hold what the kernel does below it."""
        age = self._least_age
        far, near = self._evaluate(np.array([1, 1e-10], dtype=complex) / age).real
        if not (far > 0 and near > 0):
            raise ValueError(
                f"the symbol must be positive for large real s, but is {1 / far:.3g} at {1 / age:g}"
            )
        exponent, least = math.log(near / far, 1e10), np.array([age])
        value, (mass, whole) = self._invert(least)[0], self._invert(np.append(least, 1), of_integral=True)
        if exponent < 1e-6 or abs(value * age / exponent - mass) > _TOLERANCE * abs(whole):
            raise ValueError(
                f"the symbol must grow like a power of s, but is {1 / near:.3g} at {1e-10 / age:g} and "
                f"{1 / far:.3g} at {1 / age:g}: its kernel is not integrable, or has too much weight at the "
                "age 0. For a bounded symbol use CaputoFabrizio or AtanganaBaleanu"
            )
        return exponent, float(value)


# ---- The derivative.

_NEAR_ZERO = np.array([1e-60, 1e-40], dtype=complex)
_LONG_RUN = 1e6  # the age up to which an analysis checks the symbol


@pickled_as("GeneralDerivative")
@dataclass(frozen=True, eq=False)
class GeneralDerivative(Derivative):
    """The derivative whose Laplace symbol takes the place of Caputo's ``s**alpha``.

    ``D y = f`` is solved as ``y = y0 + k * f``, where k is the inverse Laplace transform of ``1/symbol``.
    This covers multi-term equations, distributed orders and Scarpi's operator. For an order a(t) in place of
    ``alpha``, see `VariableOrder`. It takes no ``alpha``, and only pickles can hold it.

    Parameters
    ----------
    symbol : callable
        Takes an array of complex s, and returns as many values. It must be real and positive for large real
        s, grow without bound, and have no zero, pole or cut farther than 55 degrees from the negative axis.

    Raises
    ------
    ValueError
        If the kernel cannot be found to 1e-12. A fault that shows only at great ages is raised by the solve
        that reaches them.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> scarpi = fs.GeneralDerivative(lambda s: s ** ((0.6 * s + 0.8 * 2) / (s + 2)))  # from order 0.6 to 0.8
    >>> print(fs.solve_fde(lambda t, y: -4 * y, (0, 1), [1], derivative=scarpi).y[0, -1].round(6))
    0.106621
    """

    symbol: Callable[[ComplexArray], Any]

    kernel = Kernel.SYMBOL

    def __post_init__(self) -> None:
        self.__dict__["_inverse"] = InverseTransform(self.symbol)

    @property
    def own_order(self) -> float:
        return min(self.own_kernel.exponent, 1.0)

    @property
    def own_kernel(self) -> InverseTransform:
        return self.__dict__["_inverse"]

    def transform(self, s: ComplexArray, order: float) -> ComplexArray:
        return self.own_kernel.transform(s)

    def near_zero(self, order: float) -> tuple[float, float]:
        self.own_kernel(np.array([_LONG_RUN]))
        values = 1 / self.own_kernel.transform(_NEAR_ZERO).real
        ratio = values[1] / values[0]
        power = round(math.log(ratio, 1e20), 10) if values[0] > 0 and ratio > 0 else 0
        if power <= 0:
            raise ValueError(
                "R0 and equilibria need a symbol that is positive for small s and tends to 0 with it, but at "
                f"s = 1e-60 it is {values[0]:.3g}. With any other, a model does not rest where its flows "
                "balance"
            )
        return power, float(values[0] / _NEAR_ZERO[0].real ** power)

    def spell(self) -> NoReturn:
        raise TypeError("the symbol of a GeneralDerivative is a Python function, which a file cannot hold")

    # One function can stand for many symbols in turn, through a variable that it reads.
    def __eq__(self, other: object) -> bool:
        if not isinstance(other, GeneralDerivative):
            return NotImplemented
        return self.symbol == other.symbol and self.own_kernel.samples == other.own_kernel.samples

    def __hash__(self) -> int:
        return hash(self.own_kernel.samples)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.__restore__, (self.symbol,)

    @classmethod
    def __restore__(cls, symbol: Callable[[ComplexArray], Any]) -> Self:
        return cls(symbol)
