"""A derivative that gives way to another at given times."""

import dataclasses
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

from .._bindings.system import Kernel
from .._checks import Range, as_vector, brief
from ..expressions._trees import Tree
from ._derivative import Caputo, Derivative, as_derivative, kind

MAX_TIMES = 50


@kind
@dataclass(frozen=True)
class Piecewise(Derivative):
    """One derivative after another. Each starts its memory afresh, from the state that has been reached.

    Parameters
    ----------
    times : array_like
        When each gives way to the next: increasing, and at most 50. Sweeps, sensitivities and fits name them
        like ``"derivative.times[0]"``.
    derivatives : sequence
        One more than ``times``. None is the ordinary derivative, and those that take an order take ``alpha``.
        Their numbers are named like ``"derivative.derivatives[1].rate"``.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> crossover = fs.Piecewise([1], [None, fs.Caputo()])
    >>> sol = fs.solve_fde(lambda t, y: -y, (0, 2), [1], 0.5, derivative=crossover)
    >>> print(sol.y[0, -1].round(6))  # exp(-1) * exp(1)*erfc(1)
    0.157299
    """

    times: Any
    derivatives: Any

    kernel = Kernel.PIECEWISE
    changes = True

    def __post_init__(self) -> None:
        times, given = tuple(as_vector("the times of Piecewise", self.times).tolist()), self.derivatives
        if len(times) > MAX_TIMES:
            raise ValueError(f"Piecewise has {len(times):,} times; the limit is {MAX_TIMES}")
        for earlier, later in pairwise(times):
            if not earlier < later:
                raise ValueError(f"the times of Piecewise must increase, but {later} follows {earlier}")
        if not isinstance(given, list | tuple) or len(given) != len(times) + 1:
            raise ValueError(f"Piecewise needs a list of {len(times) + 1} derivatives, not {brief(given)}")
        pieces = tuple(None if one is None else as_derivative(one) for one in given)
        if any(isinstance(one, Piecewise) for one in pieces):
            raise ValueError("a piece cannot be Piecewise itself: put all the times in one list")
        vars(self).update(times=times, derivatives=pieces)

    @property
    def parts(self) -> list[Derivative]:
        return [one for one in self.derivatives if one is not None]

    @property
    def numbers(self) -> dict[str, Any]:
        return {f"times[{k}]": time for k, time in enumerate(self.times)} | self._of_pieces("numbers")

    @property
    def ranges(self) -> dict[str, Range]:  # type: ignore[override]
        return dict.fromkeys(self.numbers, Range()) | self._of_pieces("ranges")

    def _of_pieces(self, table: str) -> dict[str, Any]:
        pieces = [(k, one) for k, one in enumerate(self.derivatives) if one is not None]
        return {f"derivatives[{k}].{n}": getattr(one, table)[n] for k, one in pieces for n in one.numbers}

    @property
    def own_order(self) -> float | None:
        return 1.0 if all(one.own_order for one in self.parts) else None

    def with_numbers(self, numbers: dict[str, Any]) -> Self:
        values = iter((self.numbers | numbers).values())
        times = [next(values) for _ in self.times]
        pieces = [one and one.with_numbers({n: next(values) for n in one.numbers}) for one in self.derivatives]
        return dataclasses.replace(self, times=times, derivatives=pieces)

    def without_numbers(self) -> Self:
        pieces = [one and one.without_numbers() for one in self.derivatives]
        return dataclasses.replace(self, times=range(len(self.times)), derivatives=pieces)

    def arguments(self, symbols: Sequence[Any], names: Sequence[Tree]) -> tuple[Tree, ...]:
        """As _core/program.pxd lists them, each chosen by the time."""
        rest, chosen = iter(names[len(self.times) :]), list[Tree]()
        for one, since in zip(self.derivatives, [-sys.float_info.max, *names], strict=False):
            piece = one or Caputo()
            argument = *piece.arguments(symbols, [next(rest) for _ in piece.numbers]), -1.0
            order = piece.own_order or float(one is None)
            own = [argument[0], float(piece.kernel + Kernel.PIECEWISE * piece.row_form), order, since]
            chosen = [("where", ("<", "t", since), a, b) for a, b in zip(chosen, own, strict=False)] or own
        return tuple(chosen)

    def in_long_run(self, order: float) -> tuple[Derivative, float]:
        last = self.derivatives[-1]
        return (Caputo(), 1.0) if last is None else last.in_long_run(order)
