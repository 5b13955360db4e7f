"""A derivative whose order changes with the time."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from .._bindings.system import Kernel
from .._checks import Range, as_order, brief
from .._types import ComplexArray
from ..expressions._parser import parse
from ._derivative import RATES, Caputo, Derivative, kind

_KERNELS = {"derivative": Kernel.VARIABLE_DERIVATIVE, "integral": Kernel.VARIABLE_INTEGRAL}
NO_CRITERION = "No criterion of stability holds for an order that keeps changing."


@kind
@dataclass(frozen=True)
class VariableOrder(Derivative):
    """Caputo's derivative with an order ``a = a(t)``, taken at the present time. It takes no ``alpha``.

    Parameters
    ----------
    order : float, str, Steps, Linear or callable
        Any rate in ``t``, within (0, 1]. Sweeps, sensitivities and fits vary the model's parameters that its
        text uses, or ``"derivative.order"``, or an entry such as ``"derivative.order[0]"``.
    form : {"derivative", "integral"}
        The first solves ``integral of (t - s)**-a y'(s) ds / Gamma(1 - a) = f``, and the second
        ``y = y0 + integral of (t - s)**(a - 1) f(s) ds / Gamma(a)``. They differ unless the order is constant.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> rising = fs.VariableOrder("0.5 + t/4", form="integral")
    >>> print(fs.solve_fde(lambda t, y: [1], (0, 2), [0], derivative=rising).y[0, -1].round(6))  # t^a/a!
    2.0
    """

    order: Any
    form: str = field()  # type: ignore[assignment]  # no default, not even the base's

    ranges: ClassVar[dict[str, Range]] = {"order": Range(0.0, 1.0, excludes_low=True)}
    changes = True

    def __post_init__(self) -> None:
        if not isinstance(self.form, str) or self.form not in _KERNELS:
            raise ValueError(f"form must be 'derivative' or 'integral', not {brief(self.form)}")
        name = "the order of VariableOrder"
        order = parse(self.order, name) if isinstance(self.order, str) else self.order
        if callable(order):
            for value in order.values if type(order) in RATES.values() else ():
                as_order(name, value)
        elif isinstance(order, float) or not isinstance(self.order, str):
            object.__setattr__(self, "order", as_order(name, order))

    @property
    def kernel(self) -> Kernel:  # type: ignore[override]
        return _KERNELS[self.form]

    @property
    def own_order(self) -> float:
        return 1.0

    def in_long_run(self, order: float) -> tuple[Derivative, float]:
        return (Caputo(), self.order) if isinstance(self.order, float) else (self, 1.0)

    def transform(self, s: ComplexArray, order: float) -> ComplexArray:
        raise ValueError(NO_CRITERION)

    def near_zero(self, order: float) -> tuple[float, float]:
        return 1.0, 1.0  # the analysis takes only models whose compartments share it
