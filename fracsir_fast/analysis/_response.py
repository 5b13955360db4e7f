"""How a model's expressions, and its states of rest, respond to relative changes in its parameters."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._bindings.system import Form
from .._checks import check_output_size
from .._types import FloatArray, Mask
from ..expressions._derivatives import derivative
from ..expressions._terms import ROUNDING
from ..expressions._trees import Tree, add, multiply, names_in, substitute, transform
from ..memory._stay_laws import Distribution, Law
from ..system._declaration import net_flow
from ..system._evaluation import Evaluator
from ..system._groups import is_matrix
from ..system._program import formulas_behind
from ..system._stays import Aged
from ..system._system import FlowSystem
from ..system._ties import break_ties
from ._laws import Laws
from ._long_run import near_zero, remembered_start
from ._slopes import Slopes
from ._stability import spectrum

Address = tuple[str, int | None]  # a parameter, and one of its entries or the whole
_CANCELLED = 1e-9  # a sum this small beside its terms is 0


class Response:
    """Derivatives of expressions at an equilibrium, by the logarithm of each of the numbers ``by``.

    ``moved`` (numbers, rows) is how the state moves with each. A stay with no finite mean lasts ``forever``.
    The derivatives are trees in further variables, which a program evaluates for one number after another:
    ``x#d`` is the derivative of x, and ``p#e`` is 1 for the parameter whose turn it is.
    """

    def __init__(
        self,
        system: FlowSystem,
        by: Sequence[Address],
        state: FloatArray,
        moved: FloatArray | None = None,
        forever: float = math.inf,
    ) -> None:
        self._system, self._count = system, len(by)
        self._values: dict[str, Any] = {name: state[system.rows_of(name)] for name in system.compartments}
        self._changes: dict[str, FloatArray] = {}
        self._seeds: dict[str, Tree] = {}
        if moved is not None:
            for name in system.compartments:
                self._seed(name, moved[:, system.rows_of(name)])
        for row, (name, entry) in enumerate(by):
            turns = self._changes.setdefault(f"{name}#e", np.zeros((len(by), system.group_count)))
            turns[row, slice(None) if entry is None or name == "alpha" else entry] = 1
            if is_matrix(system.values.get(name)):  # `_plain` gives each of its products the factor exp(0)
                self._values[f"{name}#log"], self._seeds[f"{name}#log"] = 0.0, f"{name}#e"
            else:
                self._seeds[name] = multiply([(1, name), (1, f"{name}#e")])
        self._aged = {k: term for k, term in system.declaration.terms.items() if isinstance(term, Aged)}
        self._follow_formulas()
        if self._aged:
            self._follow_stays(state, forever)

    def values(self, trees: Sequence[Tree]) -> FloatArray:
        """With shape (trees, groups)."""
        return self._program([*map(self._plain, trees)])({}, 1)[0]

    def __call__(self, trees: Sequence[Tree], direction: FloatArray | None = None) -> FloatArray:
        """Those of some trees, or of their derivatives along a direction, as (numbers, trees, groups)."""
        trees = [*map(self._plain, trees)]
        if direction is not None:
            seeds = {name: f"{name}#v" for name in self._system.declaration.infected}
            self._values |= {seed: direction[self._system.rows_of(name)] for name, seed in seeds.items()}
            trees = [derivative(tree, seeds) for tree in trees]
        return self._derivatives(trees)(self._changes, self._count)

    def net_changes(self) -> FloatArray:
        """Those of the model's right-hand side, with shape (numbers, rows)."""
        flows = self._system.declaration.flows
        return self([net_flow(name, flows) for name in self._system.compartments]).reshape(self._count, -1)

    def _seed(self, name: str, changes: FloatArray) -> None:
        self._seeds[name], self._changes[f"{name}#d"] = f"{name}#d", changes

    def _plain(self, tree: Tree) -> Tree:
        """A tree without memory terms. At an equilibrium, an aged term is a rate times its compartment."""

        def scaled(part: Any) -> Tree:
            matrices = part[1:] if isinstance(part, tuple) and part[0] == "@" else ()
            logs = [log for x in matrices if isinstance(x, str) and (log := f"{x}#log") in self._seeds]
            return multiply([(1, part), (1, ("exp", logs[0]))]) if logs else part

        rates = {name: multiply([(1, name), (1, term.compartment)]) for name, term in self._aged.items()}
        return transform(substitute(self._system.declaration.without_lags(tree), rates), scaled)

    def _derivatives(self, trees: Sequence[Tree]) -> Callable[[Mapping[str, FloatArray], int], FloatArray]:
        return self._program([derivative(tree, self._seeds, two_sided=True) for tree in trees])

    def _program(self, trees: Sequence[Tree]) -> Callable[[Mapping[str, FloatArray], int], FloatArray]:
        """A function from so many rows of the variables' changes to the trees' values."""
        system, used = self._system, {name for tree in trees for name in names_in(tree)}
        names = (*self._values, *(name for name in self._changes if name in used))
        declaration = dataclasses.replace(system.declaration, compartments=names, terms={})
        evaluator = Evaluator(dataclasses.replace(system, declaration=declaration), trees)

        def evaluate(changes: Mapping[str, FloatArray], count: int) -> FloatArray:
            check_output_size(count * len(names) * system.group_count, "name the parameters that you want")
            states = np.zeros((count, len(names), system.group_count))
            for k, name in enumerate(names):
                states[:, k] = self._values.get(name, changes.get(name, 0))
            return evaluator(states.reshape(count, -1)).reshape(count, len(trees), -1)

        return evaluate

    def _follow_formulas(self) -> None:
        """Seed the parameters that are expressions of others. Each pass settles one more link of a chain."""
        formulas = formulas_behind(self._system.shape, self._system.values)
        own = [self._seeds.get(name, 0.0) for name in formulas]
        for name in formulas:
            self._seed(name, np.zeros((self._count, self._system.group_count)))
        through = [derivative(self._plain(tree), self._seeds, two_sided=True) for tree in formulas.values()]
        program = self._program([add([(1, a), (1, b)]) for a, b in zip(own, through, strict=True)])
        last = np.empty(0)
        while formulas and not np.array_equal(
            last, last := program(self._changes, self._count), equal_nan=True
        ):
            for k, name in enumerate(formulas):
                self._seed(name, last[:, k])

    def _follow_stays(self, state: FloatArray, forever: float) -> None:
        """Give each aged term's rate its value and its derivatives. A hazard may read a term that it thins."""
        system, blocks = self._system, []
        for name, term in self._aged.items():
            stay = system.declaration.stays[term.compartment]
            trees = [stay.hazard, stay.remainder, *term.law.arguments]
            trees += [tree for one in stay.exits for tree in (one.share, *one.law.arguments)]
            evaluator = Evaluator(system, trees)
            assert evaluator.rest is not None
            evaluator.rest.forever, laws = forever, (term.law, *(one.law for one in stay.exits))
            numbers = evaluator(state[None]).reshape(len(trees), -1).T.tolist()
            self._values[name], *partials = np.transpose([_rate_of_term(laws, forever, *x) for x in numbers])
            self._seed(name, np.zeros((self._count, system.group_count)))
            blocks.append((trees, np.array(partials)))
        programs = [(self._derivatives([*map(self._plain, trees)]), partials) for trees, partials in blocks]

        def of_rates(changes: Mapping[str, FloatArray], count: int) -> FloatArray:
            return np.hstack([_times(program(changes, count), x).sum(axis=1) for program, x in programs])

        size = len(self._aged) * system.group_count
        units = np.split(np.eye(size), len(self._aged), axis=1)
        loops = of_rates({f"{name}#d": unit for name, unit in zip(self._aged, units, strict=True)}, size)
        total = of_rates(self._changes, self._count)
        total = np.linalg.solve(np.eye(size) - loops.T, total.T).T if loops.any() else total
        for name, changes in zip(self._aged, np.split(total, len(self._aged), axis=1), strict=True):
            self._seed(name, changes)


@functools.lru_cache(maxsize=256)
def _rate_of_term(laws: tuple[Law, ...], forever: float, *numbers: float) -> list[float]:
    """An aged term over its compartment, and its derivative by each of the numbers that `Response` lists."""

    def parts(hazard: Any, remainder: Any, *others: Any) -> tuple[Any, Any]:
        """The transform of the term's density, and the mean time in the compartment."""
        given = iter(others)

        def transforms(law: Law) -> Any:
            return Distribution(law.kernel, tuple(next(given) for _ in law.arguments)).transforms(hazard)

        density, time = transforms(laws[0])[0], np.divide(remainder, hazard) if remainder else 0
        return density, time + sum(_times(next(given), transforms(law)[1]) for law in laws[1:])

    def rate(*numbers: Any) -> Any:
        density, time = parts(*numbers)
        return density / (forever if is_endless else time)

    numbers = numbers[0], numbers[1] * (numbers[1] > ROUNDING), *numbers[2:]
    with np.errstate(all="ignore"):
        is_endless = np.isinf(parts(*numbers)[1])
        value, partials = _complex_step(rate, [*numbers])
    return [value, partials[0] if numbers[0] else math.nan, *partials[1:]]


def _times(one: Any, other: Any) -> Any:
    """A product in which 0 wins over infinity and NaN: what does not move has no effect."""
    with np.errstate(invalid="ignore"):
        return np.where((one == 0) | (other == 0), 0.0, np.multiply(one, other))


def _complex_step(function: Callable[..., Any], numbers: list[float]) -> tuple[Any, list[Any]]:
    """An analytic function's value, and its derivative by each number, exact to rounding (Squire and Trapp)."""
    partials = []
    for k, number in enumerate(numbers):
        step = 1e-30 * (abs(number) or 1)
        partials.append(np.imag(function(*numbers[:k], complex(number, step), *numbers[k + 1 :])) / step)
    return np.real(function(*numbers)), partials


def shift_of_rest(
    system: FlowSystem,
    by: Sequence[Address],
    state: FloatArray,
    chosen: Mask,
    start: FloatArray,
    growth: FloatArray,
) -> FloatArray:
    """How an equilibrium of the ``chosen`` rows moves, as (numbers, rows): NaN where it is lost or jumps.

    It keeps the totals of ``start``, which grows by the share ``growth`` with each number.
    """
    system = break_ties(system)
    slopes, moved = Slopes(system, chosen), np.zeros((len(by), len(state)))
    pushes = Response(system, by, state).net_changes()[:, chosen]
    jacobian = slopes.linearize(state[None, chosen])[1][0]
    if not (jacobian.any() or pushes.any()):
        return np.outer(growth, state)
    laws = slopes.laws()
    lost = ~np.isfinite(pushes).all(axis=1)
    if not np.isfinite(jacobian).all() or not spectrum(jacobian, laws, np.abs(jacobian.diagonal()).max()).all():
        moved[pushes.any(axis=1) | (growth != 0)] = np.nan
        return moved
    if laws.pivots:
        anywhere = chosen * np.random.default_rng(0).uniform(0.1, 1, len(state)) * (state.max() or 1)
        elsewhere = Response(system, by, anywhere, forever=1.0).net_changes()[:, chosen]
        lost |= _breaks(laws.weights, elsewhere)  # as when births balance deaths by their values alone
        level = laws.in_the_limit(*near_zero(system)[:, chosen])
        totals = _changes_of_totals(system, by, state, chosen, start, growth, level)
        jacobian[level.pivots], pushes[:, level.pivots] = level.weights, totals
        lost |= ~np.isfinite(totals).all(axis=1)
    scales = np.where(state[chosen] > 0, state[chosen], state.max() or 1)  # so a rare case keeps its digits
    sizes = np.abs(jacobian * scales).max(axis=1, keepdims=True)
    moved[:, chosen] = -np.linalg.solve(jacobian * scales / sizes, np.nan_to_num(pushes).T / sizes).T * scales
    moved[lost] = np.nan
    return moved


def _breaks(weights: FloatArray, changes: FloatArray) -> Mask:
    return np.asarray(
        (np.abs(changes @ weights.T) > _CANCELLED * np.abs(changes) @ np.abs(weights.T)).any(axis=1)
    )


def _changes_of_totals(
    system: FlowSystem,
    by: Sequence[Address],
    state: FloatArray,
    chosen: Mask,
    start: FloatArray,
    growth: FloatArray,
    level: Laws,
) -> FloatArray:
    """Those of ``level.weights @ (state - remembered_start)``, which with mixed memories depends on each."""
    shares, (powers, factors, share_changes) = _long_run_changes(system, by)
    remembered = np.outer(growth, start)
    if shares.any() or share_changes.any():
        remembered = remembered - _times(shares, Response(system, by, start, remembered).net_changes())
        remembered -= share_changes * Evaluator(system)(start[None])[0]
    changes = factors / near_zero(system)[1] * (state - remembered_start(system, start)) - remembered
    totals = changes[:, chosen] @ level.weights.T
    for k, weights in enumerate(level.weights):  # only the lowest order counts, so a tie must stay one
        totals[np.ptp(powers[:, chosen][:, weights != 0], axis=1) > _CANCELLED, k] = np.nan
    return np.asarray(totals)


def _long_run_changes(system: FlowSystem, by: Sequence[Address]) -> tuple[FloatArray, FloatArray]:
    """The share of f that each row's start takes back, and the changes of `near_zero` and of that share."""
    count, uses = system.group_count, system.declaration.derivatives
    shares, changes = np.zeros(len(system.compartments)), np.zeros((3, len(by), len(system.compartments)))
    for k, (memory, order) in enumerate(zip(system.derivatives[::count], system.orders[::count], strict=True)):
        names = dict(uses[k].names) if uses else {}

        def long_run(order: Any, *numbers: Any, memory: Any = memory, names: Any = names) -> Any:
            unchecked = copy.copy(memory)  # its constructor takes no complex number
            vars(unchecked).update(zip(names, numbers, strict=True))
            return *unchecked.near_zero(order), unchecked.instant_share(order) * (
                unchecked.form == Form.CONTINUOUS
            )

        numbers = [float(order), *(system.values[name] for name in names.values())]
        (_, _, shares[k]), slopes = _complex_step(long_run, numbers)
        owners = [system.declaration.rows[k].order, *names.values()]
        for row, (parameter, entry) in enumerate(by):
            if parameter in owners and entry in (None, k):
                changes[:, row, k] = numbers[owners.index(parameter)] * slopes[owners.index(parameter)]
    return shares.repeat(count), changes.repeat(count, axis=2)
