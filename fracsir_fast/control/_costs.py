"""Costs and limits as rows that are solved with the model, and the gradient of a cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.integrator import LOOSEST_RTOL
from .._bindings.system import Kernel
from .._checks import as_names, brief
from .._types import FloatArray, Indices
from ..expressions._parser import parse
from ..expressions._trees import Tree, names_in, operands_of, operation_of
from ..function._layout import Layout
from ..function._numbers import Start, addresses_of
from ..function._prepared import Prepared, Settings, Terms, Trajectory
from ..models._model import Model
from ..solvers._problem import ADAPTIVE, DEFAULT_RTOL, read_options
from ..system._declaration import CAPUTO, Row, RowMemory, write_out
from ..system._names import split_name
from ..system._program import formulas_behind
from ..system._system import FlowSystem, State, system_of

WHOLE_SEGMENT = 16  # the `Settings.opening` at which a segment is first tried in one step, as after a knot
_PRESENT = RowMemory(Kernel.IDENTITY)


class Costs:
    """The cost of a model over a span, and the rows that it and any limits add to the equations."""

    def __init__(self, system: FlowSystem, span: tuple[float, float], running: Any, final: Any) -> None:
        if running is None and final is None:
            raise ValueError("give a cost to integrate, as in 'I + 0.5*u**2', or a final_cost, as in 'R'")
        self._system, self.span = system, span
        self.added: tuple[Row, ...] = ()
        self.trees: list[Tree] = []
        rows = [] if running is None else [self.integral("cost", running)]
        self.final: Tree | None = None
        if final is not None:
            self.final = tree = self._single("final_cost", final)
            if _may_be_undefined(tree):  # such as I/N while N is 0, so it is evaluated only near the end
                tree = ("where", (">", "t", span[1] - (span[1] - span[0]) / 64), tree, 0.0)
            rows.append(self._add(tree, _PRESENT)[0])
        ones = np.ones(len(rows))
        self.terms = Terms(np.zeros_like(rows), np.array(rows), span[1] * ones, ones)

    def parts(self, trajectory: Trajectory) -> FloatArray:
        """The running and the final cost, as far as there are any."""
        return trajectory.dense(self.terms.times[:1])[self.terms.rows, 0]

    def integral(self, what: str, text: Any) -> int:
        """The row of an expression's ordinary integral."""
        return int(self._add(self._single(what, text), CAPUTO)[0])

    def curves(self, what: str, text: Any) -> Indices:
        """The rows of an expression: one, or one for each group."""
        system = self._system
        if system.groups and isinstance(text, str) and (name := split_name(text.strip())).entry is not None:
            return self.curves(what, name.parameter)[[system.groups.place(name.entry, f"{what} {text!r}")]]
        tree = self._read(what, text)
        return self._add(tree, _PRESENT)[: None if self._differs_by_group(tree) else 1]

    def _read(self, what: str, text: Any) -> Tree:
        if not isinstance(text, str):
            raise TypeError(f"{what} must be an expression such as 'I + 0.5*u**2', not {brief(text)}")
        declaration = self._system.declaration
        known = [*declaration.compartments, *declaration.parameters, *declaration.definitions]
        return write_out(parse(text, what, known), declaration.definitions)

    def _single(self, what: str, text: Any) -> Tree:
        if self._differs_by_group(tree := self._read(what, text)):
            raise ValueError(
                f"{what} = {brief(text)} has a value for each group, and must be one number: add them up, "
                "as in 'sum(I) + u**2'"
            )
        return tree

    def _differs_by_group(self, tree: Tree) -> bool:
        system = self._system
        if not system.groups:
            return False
        by_group = {*system.compartments, *system.declaration.terms}
        by_group.update(name for name, value in system.values.items() if isinstance(value, tuple))
        for name, formula in formulas_behind(system.shape, names_in(tree)).items():
            if _has_groups(formula, by_group):
                by_group.add(name)
        return _has_groups(tree, by_group)

    def _add(self, tree: Tree, memory: RowMemory) -> Indices:
        """The rows, one for each group, that hold a tree's integral or its present value."""
        system = self._system
        self.trees.append(tree)
        if memory == _PRESENT and tree in system.compartments:
            place = system.compartments.index(tree)
        else:
            place = len(system.compartments) + len(self.added)
            self.added += (Row(f"cost#{len(self.added)}", tree, memory=memory),)
        return place * system.group_count + np.arange(system.group_count)


def _may_be_undefined(tree: Tree) -> bool:
    """Whether a tree divides by a variable, or takes its logarithm or a negative power."""
    match tree:
        case ("*", *factors) if any(power < 0 and not isinstance(x, float) for power, x in factors):
            return True
        case ("**", _, exponent) if not isinstance(exponent, float) or exponent < 0:
            return True
    return operation_of(tree) == "log" or any(map(_may_be_undefined, operands_of(tree)))


def _has_groups(tree: Tree, by_group: set[str]) -> bool:
    """Whether a tree has a value for each group, if these names have."""
    if not isinstance(tree, tuple):
        return tree in by_group
    return tree[0] == "@" or (tree[0] != "sum" and any(_has_groups(one, by_group) for one in operands_of(tree)))


def cost_gradient(
    model: Model,
    t_span: ArrayLike,
    y0: State,
    parameters: str | Sequence[str],
    cost: str | None = None,
    *,
    final_cost: str | None = None,
    rtol: float = DEFAULT_RTOL,
) -> tuple[float, dict[str, Any]]:
    """Compute a cost and its derivatives, in a time that hardly grows with the count of numbers.

    Parameters
    ----------
    model : Model
    t_span, y0, rtol
        As for ``model.solve``.
    parameters : str or sequence of str
        The numbers to differentiate by, named as for ``sensitivities``. A parameter with several values, such
        as `Steps`, stands for all of them, and ``"y0"`` for the whole start.
    cost : str, optional
        An expression in the compartments, parameters, definitions and ``t``. Its ordinary integral over the
        span is taken, whatever the model's order. With groups it must be one number, such as ``"sum(I)"``.
    final_cost : str, optional
        Another, whose value at the end is added.

    Returns
    -------
    value : float
    gradient : dict
        For each name a float, or an array if it stands for several values.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model = fs.SIR(fs.Steps([10, 20], [0.6, 0.4, 0.5]), 0.3, alpha=0.9)
    >>> size, gradient = fs.cost_gradient(model, (0, 100), [0.99, 0.01, 0], ["beta", "gamma"], final_cost="R")
    >>> round(size, 4), gradient["beta"].round(4), round(gradient["gamma"], 4)
    (0.5596, array([0.032 , 0.1853, 0.9529]), -2.1355)
    """
    system = system_of(model)
    start = system.read_state(y0)
    options = read_options(len(start), (ADAPTIVE,), t_span, rtol=rtol)
    if not np.iterable(parameters):
        raise TypeError(f"parameters must be names such as ['beta', 'gamma'], not {brief(parameters)}")
    asked = {name: addresses_of(system, name) for name in as_names(parameters)}
    free = [*dict.fromkeys(address for own in asked.values() for address in own)]
    costs = Costs(system, (options.t0, options.t1), cost, final_cost)
    layout = Layout(system, Start(start, {}), free, options.t0, costs.added)
    opening = WHOLE_SEGMENT if system.orders.min() == 1 else 1
    settings = Settings(min(options.rtol, LOOSEST_RTOL), opening=opening)
    value, pull = Prepared.of_terms(layout, options.t1, settings, costs.terms).vjp(layout.given)
    by_address, gradient = dict(zip(free, pull(np.ones(1)).tolist(), strict=True)), {}
    for name, own in asked.items():
        has_entries = own[0] == (name, 0)
        gradient[name] = np.array([by_address[one] for one in own]) if has_entries else by_address[own[0]]
    return float(value[0]), gradient
