"""What every kind of derivative supplies, and how one is spelled in a file or on the command line."""

import ast
import dataclasses
import re
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

from .._bindings.system import Form, Kernel
from .._checks import SCALES, Range, as_within, brief, unknown_name
from .._pickling import pickled_as
from .._types import ComplexArray, FloatArray

_KINDS: dict[str, Any] = {}  # by their names in text, such as "caputo-fabrizio"
_Kind = TypeVar("_Kind", bound=type)
_MAX_CHARACTERS = 1000


@dataclasses.dataclass(frozen=True)
class Derivative:
    """A way to read ``D y = f``: as ``y = y0 + k * f``, where the kernel k depends on the order.

    A kind is a frozen dataclass, marked with `kind`, whose fields are its numbers and its options.
    """

    kernel: ClassVar[Kernel]
    ranges: ClassVar[dict[str, Range]] = {}  # of its numbers, in the order in which the core takes them
    idle_at_order_one: ClassVar[tuple[str, ...]] = ()  # the numbers that have no effect there

    def __post_init__(self) -> None:
        for name, value in self.numbers.items():
            allowed = self.ranges[name]._replace(high=min(self.ranges[name].high, SCALES.high))
            number = as_within(f"the {name} of {type(self).__name__}", value, allowed)
            object.__setattr__(self, name, number)

    @property
    def numbers(self) -> dict[str, float]:
        """Those that sweeps and fits can vary."""
        return {name: getattr(self, name) for name in self.ranges}

    @property
    def form(self) -> Form:
        """How the core's row uses the kernel."""
        return Form.INTEGRAL

    @property
    def own_order(self) -> float | None:
        """If it takes no ``alpha``: the order that its kernel starts like."""
        return None

    @property
    def own_kernel(self) -> Callable[[FloatArray], FloatArray] | None:
        """If the core has to ask for it: k at some ages."""
        return None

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

    def spell(self) -> str:
        """The text that `as_derivative` reads."""
        fields = [f"{name}={value}" for name, value in dataclasses.asdict(self).items() if value is not None]
        return _name_of(type(self)) + (f"({', '.join(fields)})" if fields else "")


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
    by_letters = {known.replace("-", ""): derivative for known, derivative in _KINDS.items()}
    derivative = by_letters.get(re.sub(r"[-_ ]", "", name.lower()))
    if derivative is None:
        raise ValueError(unknown_name("derivative", name, kind_names()))
    fields = ", ".join(f"{field.name}=..." for field in dataclasses.fields(derivative))
    try:
        call = (
            ast.parse(f"f({rest}" if bracket else "f()", mode="eval").body
            if len(text) < _MAX_CHARACTERS
            else 0
        )
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            keywords = {keyword.arg or "**": _literal(keyword.value) for keyword in call.keywords}
            arguments = [_literal(argument) for argument in call.args]
            if len(keywords) == len(call.keywords):
                return derivative(*arguments, **keywords)
    except (SyntaxError, TypeError, RecursionError, MemoryError):
        pass
    raise ValueError(f"derivative {brief(text)} cannot be read: write {_name_of(derivative)}({fields})")


def _literal(node: ast.expr) -> Any:
    """A number, or a word with or without quotes."""
    try:
        return node.id if isinstance(node, ast.Name) else ast.literal_eval(node)
    except ValueError:
        raise TypeError from None
