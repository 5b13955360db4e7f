"""The kinds of derivative that have a formula, what every kind supplies, and how one is spelled in a file."""

import ast
import dataclasses
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

from .._bindings.system import Form, Kernel
from .._checks import POSITIVE, SCALES, Range, as_within, brief, unknown_name
from .._pickling import pickled_as
from .._types import ComplexArray, FloatArray
from ..expressions._trees import Tree
from ..operators._mixtures import usual_normalization

_KINDS: dict[str, Any] = {}  # by their names in text, such as "caputo-fabrizio"
RATES: dict[str, Any] = {}  # the tables that an order may be, likewise; they lie above, and sign up
_Kind = TypeVar("_Kind", bound=type)
_MAX_CHARACTERS = 20_000


@dataclasses.dataclass(frozen=True)
class Derivative:
    """A way to read ``D y = f``: as ``y = y0 + k * f``, where the kernel k depends on the order.

    A kind is a frozen dataclass, marked with `kind`, whose fields are its numbers and its options.
    """

    kernel: ClassVar[Kernel]
    form = Form.INTEGRAL
    ranges: ClassVar[dict[str, Range]] = {}  # of its numbers, in the order in which the core takes them
    idle_at_order_one: ClassVar[tuple[str, ...]] = ()  # the numbers that have no effect there
    changes: ClassVar[bool] = False  # with the time, so that it is no one kernel

    def __post_init__(self) -> None:
        for name, value in self.numbers.items():
            allowed = self.ranges[name]._replace(high=min(self.ranges[name].high, SCALES.high))
            number = as_within(f"the {name} of {type(self).__name__}", value, allowed)
            object.__setattr__(self, name, number)

    @property
    def numbers(self) -> dict[str, Any]:
        """Its numbers by name, which sweeps and fits can vary."""
        return {name: getattr(self, name) for name in self.ranges}

    @property
    def row_form(self) -> Form:
        """How the core's row uses the kernel."""
        return Form.INTEGRAL if self.changes else self.form

    @property
    def own_order(self) -> float | None:
        """None if it takes ``alpha``, and otherwise the order that its kernel starts like."""
        return None

    @property
    def own_kernel(self) -> Callable[[FloatArray], FloatArray] | None:
        """The kernel as a function of ages, if the core has no formula for it."""
        return None

    @property
    def parts(self) -> "list[Derivative]":
        """Itself, or those that it is made of."""
        return [self]

    def arguments(self, symbols: Sequence[Any], names: Sequence[Tree]) -> tuple[Tree, ...]:
        """Its row's arguments: the ``names`` of its numbers, or its kernel's place in ``symbols``."""
        return tuple(names) if self.own_kernel is None else (float(symbols.index(self.own_kernel)),)

    def in_long_run(self, order: float) -> "tuple[Derivative, float]":
        """The derivative and the order that the analysis goes by."""
        return self, order

    def transform(self, s: ComplexArray, order: float) -> ComplexArray:
        """K(s), the Laplace transform of the kernel, for Re s >= 0."""
        raise NotImplementedError

    def near_zero(self, order: float) -> tuple[float, float]:
        """The power p and the factor m with which 1/K(s) vanishes like ``m*s**p``. They rule the long run."""
        raise NotImplementedError

    def instant_share(self, order: float) -> float:
        """K at infinity: how much of f enters y with no delay."""
        return 0.0

    def with_numbers(self, numbers: dict[str, Any]) -> Self:
        """A checked copy."""
        return dataclasses.replace(self, **numbers) if numbers else self

    def without_numbers(self) -> Self:
        """A copy that is the same for all values of its numbers, so that they share a compiled program."""
        return self.with_numbers(dict.fromkeys(self.numbers, 1.0))

    def spell(self) -> str:
        """The text that `as_derivative` reads."""
        fields = [f"{name}={_spell(value)}" for name, value in vars(self).items() if value is not None]
        text = _name_of(type(self)) + (f"({', '.join(fields)})" if fields else "")
        if len(text) >= _MAX_CHARACTERS:
            raise ValueError(
                f"a file holds a derivative of under {_MAX_CHARACTERS:,} characters, not {len(text):,}"
            )
        return text


def _spell(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_spell, value))}]"
    if isinstance(value, Derivative):
        return value.spell()
    if callable(value) and type(value) not in RATES.values():
        raise TypeError("the order is a Python function, which a file cannot hold: use an expression of t")
    return repr(str(value)) if isinstance(value, str) and value not in _FORMS else str(value)


def kind(derivative: _Kind) -> _Kind:
    """Let files, pickles and the command hold a kind of derivative by its name."""
    _KINDS[_name_of(derivative)] = derivative
    return pickled_as(derivative.__name__)(derivative)


def _name_of(derivative: type) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", "-", derivative.__name__).lower()


def kind_names() -> list[str]:
    """The kinds that text can name."""
    return sorted(_KINDS)


def as_derivative(value: Any) -> Derivative:
    """A derivative, or one spelled like "atangana-baleanu" or "tempered(rate=0.05)"."""
    if isinstance(value, Derivative):
        return value
    if isinstance(value, str):
        return _read(value)
    if isinstance(value, type) and issubclass(value, Derivative):
        raise TypeError(f"derivative needs brackets after the class, as in {value.__name__}(...)")
    hint = "; a symbol goes in GeneralDerivative(symbol)" if callable(value) else ""
    raise TypeError(f"a derivative is such as AtanganaBaleanu() or 'tempered(0.05)', not {brief(value)}{hint}")


def _read(text: str) -> Derivative:
    name, bracket, rest = text.strip().partition("(")
    if (derivative := _named(name, _KINDS)) is None:
        hint = "The ordinary one is Caputo's at order 1, or None as a piece"
        raise ValueError(f"{unknown_name('derivative', name, kind_names())}. {hint}")
    fields = ", ".join(f"{field.name}=..." for field in dataclasses.fields(derivative))
    try:
        source = f"f({rest}" if bracket else "f()"
        call = ast.parse(source, mode="eval").body if len(text) < _MAX_CHARACTERS else 0
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            return _call(derivative, call, source)
    except (SyntaxError, TypeError, RecursionError, MemoryError):
        pass
    raise ValueError(f"derivative {brief(text)} cannot be read: write {_name_of(derivative)}({fields})")


def _named(name: str, table: dict[str, Any]) -> Any:
    return {known.replace("-", ""): one for known, one in table.items()}.get(re.sub("[-_ ]", "", name.lower()))


def _call(made: Any, call: ast.Call, source: str) -> Any:
    keywords = {keyword.arg or "**": _literal(keyword.value, source) for keyword in call.keywords}
    if len(keywords) < len(call.keywords):
        raise TypeError
    return made(*(_literal(argument, source) for argument in call.args), **keywords)


def _literal(node: ast.expr, source: str) -> Any:
    """A number, a list or a table; or text, with or without quotes."""
    if isinstance(node, ast.List | ast.Tuple):
        return [_literal(one, source) for one in node.elts]
    if isinstance(node, ast.Call) and (table := _named(getattr(node.func, "id", ""), RATES)):
        return _call(table, node, source)
    try:
        return ast.literal_eval(node)
    except ValueError:
        return ast.get_source_segment(source, node)


# ---- Caputo's derivative.


@kind
@dataclass(frozen=True)
class Caputo(Derivative):
    """The default derivative, whose memory falls like a power of the age: ``y = y0 + J^alpha f``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> fs.SIR(0.6, 0.3, alpha=0.9, derivative=fs.Caputo()) == fs.SIR(0.6, 0.3, alpha=0.9)
    True
    """

    kernel = Kernel.POWER_LAW

    def transform(self, s: ComplexArray, order: float) -> ComplexArray:
        return s**-order

    def near_zero(self, order: float) -> tuple[float, float]:
        return order, 1.0


# ---- What the derivatives with a bounded kernel share: ``y = y0 + (1 - a)/B (f - f0) + a/B J^p f``.

_FORMS = {"jump": Form.INTEGRAL, "continuous": Form.CONTINUOUS}


@dataclass(frozen=True)
class NonSingular(Derivative):
    """A kind gives p and a/B through `near_zero`."""

    normalization: float | None
    start: str

    ranges: ClassVar[dict[str, Range]] = {"normalization": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.start, str) or self.start not in _FORMS:
            raise ValueError(f"start must be 'jump' or 'continuous', not {brief(self.start)}")

    @property
    def form(self) -> Form:  # type: ignore[override]
        return _FORMS[self.start]

    def transform(self, s: ComplexArray, order: float) -> ComplexArray:
        power, factor = self.near_zero(order)
        return self.instant_share(order) + s**-power / factor

    def instant_share(self, order: float) -> float:
        return (1 - order) / (order * self.near_zero(order)[1])


# ---- The derivative of Caputo and Fabrizio (2015).


@kind
@dataclass(frozen=True)
class CaputoFabrizio(NonSingular):
    """A derivative whose memory fades exponentially, at the rate ``alpha/(1 - alpha)``.

    ``D y = f`` is solved as ``y = y0 + (1 - alpha)/M * (f - f0) + alpha/M * integral of f``. So y jumps
    wherever a rate does, and there may be no solution once ``(1 - alpha)/M`` times a growth rate reaches 1.

    Parameters
    ----------
    normalization : float
        M. Sweeps, sensitivities and fits call it ``"derivative.normalization"``.
    start : {"continuous", "jump"}
        With the first, f0 is f at the start, as in Balzotti et al. With the second it is 0, and y jumps
        just after the start.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> sol = fs.solve_fde(lambda t, y: -y, (0, 1), [1], 0.8, derivative=fs.CaputoFabrizio())
    >>> print(sol.y[0, -1].round(6))  # exp(-0.8/1.2)
    0.513417
    """

    normalization: float = 1.0
    start: str = "continuous"

    kernel = Kernel.CAPUTO_FABRIZIO

    def near_zero(self, order: float) -> tuple[float, float]:
        return 1.0, self.normalization / order


# ---- The derivative of Atangana and Baleanu (2016), in Caputo's sense.


@kind
@dataclass(frozen=True)
class AtanganaBaleanu(NonSingular):
    """A derivative whose memory fades like a Mittag-Leffler function.

    ``D y = f`` is solved as ``y = y0 + (1 - alpha)/B * (f - f0) + alpha/B * J^alpha f``. So y jumps
    wherever a rate does, and there may be no solution once ``(1 - alpha)/B`` times a growth rate reaches 1.

    Parameters
    ----------
    normalization : float, optional
        B; by default ``1 - alpha + alpha/Gamma(alpha)``. If it is given, sweeps, sensitivities and fits call
        it ``"derivative.normalization"``.
    start : {"jump", "continuous"}
        With the first, f0 is 0, as in the usual codes, and y jumps just after the start. With the second,
        f0 is f at the start.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> sol = fs.solve_fde(lambda t, y: -y, (0, 1), [1], 0.8, derivative=fs.AtanganaBaleanu(normalization=1))
    >>> print(sol.y[0, -1].round(6))
    0.430475
    """

    normalization: float | None = None
    start: str = "jump"

    kernel = Kernel.ATANGANA_BALEANU

    @property
    def numbers(self) -> dict[str, float]:
        return {} if self.normalization is None else super().numbers

    def near_zero(self, order: float) -> tuple[float, float]:
        return order, (self.normalization or usual_normalization(order)) / order


# ---- Caputo's derivative with its memory cut off.


@kind
@dataclass(frozen=True)
class Tempered(Derivative):
    """Caputo's derivative with its kernel multiplied by ``exp(-rate*age)``.

    It is Caputo's over times short beside ``1/rate``, and ``rate**(alpha - 1)`` times the ordinary derivative
    over long ones. The derivative of a constant is 0, so equilibria and conserved totals carry over.

    Parameters
    ----------
    rate : float
        Not negative. Sweeps, sensitivities and fits call it ``"derivative.rate"``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SIR(0.6, 0.3, alpha=0.7, derivative=fs.Tempered(0.05))
    >>> model.replace(**{"derivative.rate": 0.2}).derivative
    Tempered(rate=0.2)
    """

    rate: float

    kernel = Kernel.TEMPERED_POWER
    ranges: ClassVar[dict[str, Range]] = {"rate": Range(0.0)}
    idle_at_order_one = ("rate",)

    def transform(self, s: ComplexArray, order: float) -> ComplexArray:
        return (s + self.rate) ** (1 - order) / s

    def near_zero(self, order: float) -> tuple[float, float]:
        return (1.0, self.rate ** (order - 1)) if self.rate else (order, 1.0)
