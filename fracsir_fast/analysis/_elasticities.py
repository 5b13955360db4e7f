"""The elasticities of R0 and of the endemic state, from symbolic derivatives of the rates."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._checks import as_names, brief, check_output_size, unknown_name
from .._optional import axes_types
from .._pickling import pickled_as
from .._types import FloatArray, Mask
from ..expressions._derivatives import derivative
from ..expressions._parser import check_names, parse
from ..expressions._terms import ROUNDING
from ..expressions._trees import Tree, names_in, product_of, share, substitute, sum_of, transform
from ..memory._derivative import Derivative
from ..memory._stay_laws import Distribution, Law
from ..plotting import _figures as figures
from ..solvers._errors import warn
from ..system._declaration import Flow, name_flow, net_flow, write_out
from ..system._evaluation import Evaluator, constants, population_name
from ..system._groups import is_matrix
from ..system._names import START, Name, split_name
from ..system._program import formulas_behind
from ..system._stays import Aged
from ..system._system import FlowSystem, State, bind
from ..system._ties import break_ties
from ._conservation import RightHandSide, effective_start, long_run_terms, long_run_terms_of
from ._equilibria import DISEASE_FREE, Theory, find_r0, theory_of
from ._infections import counters_in, split_rates
from ._next_generation import NextGeneration, endless_stays
from ._stability import spectrum

R0 = "R0"
# The numbers to differentiate by: each is a parameter, and one of its entries or the whole. "Changes" are
# derivatives by the logarithm of each, along the first axis of an array.
Numbers = Sequence[tuple[str, int | None]]
_STATE_ONLY = "", None  # a last number, with which only the state moves: see `_along_equilibrium`
_CANCELLED = 1e-9  # a sum this small beside its terms is 0
_NAME_THEM = "name the parameters that you want"
_REPEATED = 1e-7  # rounding can split a double eigenvalue by the root of its own size
_UPSET = 1e-9  # beside the largest change in a lagged outflow
_NEGLIGIBLE = 1e-14  # an elasticity this small is what rounding leaves of 0
_ARRAYS_HELD = 32  # of one number for each parameter and row, roughly


@pickled_as("Elasticities")
class Elasticities(dict[str, float]):
    """A dict from each parameter p to ``(p/x) dx/dp``, as returned by ``model.elasticities``.

    Attributes
    ----------
    of : str
        What x is: ``"R0"``, or a quantity at the endemic equilibrium.
    value : float
        Of x.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> found = fs.SIS(beta=0.8, gamma=0.2).elasticities()
    >>> found, found.of, found.value
    ({'beta': 1.0, 'gamma': -1.0}, 'R0', 4.0)
    """

    of: str
    value: float

    def plot(self, *, ax: axes_types.Axes | None = None) -> axes_types.Axes:
        """Draw a bar for each parameter, the largest first. Of more than 30, the rest are left out.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> len(fs.SEIR(0.6, 0.2, 0.3, birth=0.02, death=0.02).elasticities().plot().patches)
        6
        """
        what = figures.R0 if self.of == R0 else f"{figures.as_text(self.of)} at the endemic equilibrium"
        return figures.bars(list(self), {"": ([*self.values()], None)}, f"Elasticity of {what}", ax)


def names_r0(system: FlowSystem, text: Any) -> bool:
    """Whether text asks for R0. A compartment may have that name."""
    taken = (*system.compartments, *system.declaration.definitions)
    return isinstance(text, str) and text.strip().upper() == R0 and text.strip() not in taken


def find_elasticities(system: FlowSystem, of: Any, y0: State | None, parameters: Any) -> Elasticities:
    """Those of R0, or of an expression at the endemic equilibrium."""
    if of is not None and not isinstance(of, str):
        raise TypeError(f"of must be 'R0' or a compartment such as 'I', not {brief(of)}; a start goes in y0=")
    names = _default_names(system) if parameters is None else _read_names(system, parameters)
    by = [*map(system.address, names), _STATE_ONLY]
    check_output_size(_ARRAYS_HELD * len(by) * len(system.names), _NAME_THEM)
    found, missing = Elasticities(), []
    if of is None or names_r0(system, of):
        found.of, (found.value, changes) = R0, _of_r0(system, by, y0)
    else:
        found.of, (found.value, changes) = of, _of_endemic(system, by, y0, of)
    of_memory = {*system.declaration.order_names, *system.declaration.derivative_numbers}
    for name, (whole, _), change in zip(names, by, (changes / found.value).tolist(), strict=False):
        if not math.isfinite(change):
            missing.append(name)
        elif abs(change) > _NEGLIGIBLE:
            found[name] = change
        elif parameters is not None or whole not in of_memory:
            found[name] = 0.0
    if missing:
        message = (
            f"{found.of} has no derivative by {', '.join(missing[:30])}: the least change meets a kink or a "
            "jump, or takes the equilibrium away"
        )
        if parameters is not None or not found:
            raise ValueError(message)
        warn(f"{message}. The elasticities leave that out")
    return found


def _default_names(system: FlowSystem) -> list[str]:
    """Each constant parameter as a whole, and then by entry if it was given so."""
    names = []
    for name, value in system.values.items():
        entries = system.entries(name) if isinstance(value, tuple) else ()
        for entry in () if callable(value) else (None, *entries):
            with suppress(ValueError):  # an order that a derivative does not take
                system.address(text := str(Name(name, entry)))
                names.append(text)
    return names


def _read_names(system: FlowSystem, parameters: Any) -> list[str]:
    if not np.iterable(parameters):
        raise TypeError(f"parameters must be a list of names such as ['beta'], not {brief(parameters)}")
    if not (names := [*dict.fromkeys(as_names(parameters))]):
        raise ValueError("parameters is empty: leave it out to have them all")
    for name in names:
        whole, entry = system.address(name)
        if whole == START:
            raise ValueError(f"elasticities are by parameters, not by {name}; global_sensitivity varies starts")
        if whole == "alpha" and entry is not None:
            system.replace(**{name: system.number_at(name, np.empty(0))})  # it refuses if rates use the order
    return names


def _of_r0(system: FlowSystem, by: Numbers, y0: State | None) -> tuple[float, FloatArray]:
    """R0 and its changes."""
    number = find_r0(system, y0)
    if not 0 < number < math.inf:
        raise ValueError(f"R0 is {number:g}, so it has no elasticities, which are relative changes")
    theory = theory_of(system, "r0", y0)
    if formula := theory.formulas.get(R0):
        return number, _of_parameters(system, by, parse(formula, R0))
    state, moved = _disease_free_state(theory, by)
    return number, _along_equilibrium(state, moved, number, partial(_radius_changes, system, by, state, number))


def _along_equilibrium(
    state: FloatArray, moved: FloatArray, value: float, changes_of: Callable[[FloatArray], FloatArray]
) -> FloatArray:
    """The changes of a value, given those of the equilibrium at which it is taken.

    Where those are unknown (NaN), the value has a derivative only if the state has no effect on it. A random
    move of the state, in the row of `_STATE_ONLY`, tests that.
    """
    lost = np.isnan(moved).any(axis=1)
    moved[lost] = 0
    moved[-1] = state * np.random.default_rng(0).uniform(0.1, 1, len(state))
    changes = changes_of(moved)
    return changes if abs(changes[-1]) <= 1e-12 * abs(value) else np.where(lost, np.nan, changes)


def _of_parameters(system: FlowSystem, by: Numbers, tree: Tree) -> FloatArray:
    """The changes of an expression that does not read the state."""
    return _LogDerivatives(system, by, np.zeros(len(system.names)))([tree])[:, 0]


def _disease_free_state(theory: Theory, by: Numbers) -> tuple[FloatArray, FloatArray]:
    """The state at which R0 is taken, and its changes."""
    population = theory.population
    if (start := theory.start) is None:
        start, state = next(population.disease_free_states())
        fresh = population.made_susceptible(start)
        return state, _shift_of_equilibrium(theory, by, state, population.occupied, fresh)
    # The make-up of a given start stays, and just the size of each part follows births and deaths.
    state, fresh = population.at_steady_size(start), population.made_susceptible(start)
    settled, parts = population.steady_sizes(start)
    moved = np.zeros((len(by), len(state)))
    if parts:
        shift = _shift_of_equilibrium(theory, by, settled, population.occupied, fresh)
    for rows in parts:
        scaled = np.outer(shift[:, rows].sum(axis=1), state[rows] / state[rows].sum())
        moved[:, rows] = scaled if fresh[rows].any() else shift[:, rows]
    return state, moved


def _radius_changes(
    system: FlowSystem, by: Numbers, state: FloatArray, number: float, moved: FloatArray
) -> FloatArray:
    """With ``F v = R0 V v`` and w likewise on the left, R0 changes by ``w (dF - R0 dV) v / (w V v)``."""
    from scipy.linalg import eig

    generation = NextGeneration(system)
    gains, losses, acts, _, is_sojourn = generation.matrices(state)
    values, lefts, rights = eig(np.linalg.solve(losses, gains), left=True)
    (places,) = np.nonzero(np.abs(values - number) <= _REPEATED * number)
    if len(places) > 1:
        raise ValueError(
            f"R0 = {number:.6g} has no elasticities, as it is a repeated eigenvalue of the next-generation "
            "matrix: two strains or groups tie, and a rise in either counts while a fall does not"
        )
    if not len(places):
        raise ValueError("R0 has no elasticities, as the next-generation matrix has negative entries")
    left, right = np.linalg.solve(losses.T, lefts[:, places[0]].real), rights[:, places[0]].real
    direction, rows = np.zeros(len(state)), np.flatnonzero(generation.spreading)
    direction[rows[acts]] = right = right * np.sign(right.sum())
    response = _LogDerivatives(generation.system, by, state, moved, forever=1.0)
    split = split_rates(system.declaration, 1.0)
    gained, shifted, *by_lags = (response(trees, direction) for trees in split if trees)
    for row in endless_stays(system, state).keys() & rows:
        place, group = divmod(row, system.group_count)
        remainder = system.declaration.stays[system.compartments[place]].remainder
        shifted[:, rows.searchsorted(row)] -= response([remainder])[:, group] * direction[row]
    with np.errstate(invalid="ignore"):
        changes = gained + number * shifted
        if by_lags:  # no derivative by a number that unbalances a sojourn: some would then never leave
            is_upset = np.abs(gained) + np.abs(shifted) > _UPSET * np.abs(by_lags[0]).max(axis=0)
            changes = np.where(
                is_sojourn, np.where(is_upset, np.nan, by_lags[1] + number * by_lags[2]), changes
            )
        return np.asarray(changes[:, acts] @ left / (left @ losses @ right))


def _of_endemic(system: FlowSystem, by: Numbers, y0: State | None, of: str) -> tuple[float, FloatArray]:
    """The value of an expression at the endemic equilibrium, and its changes."""
    theory = theory_of(system, "an elasticity", y0)
    tree, group = _read_quantity(system, of)
    if not (found := _endemic_states(theory)) and (counters := _pure_counters(system)):
        theory = theory_of(system := _with_decay(system, counters), "an elasticity", y0)
        if (found := _endemic_states(theory)) and (read := {*system.declaration.names_behind(tree)} & counters):
            raise ValueError(f"{of} has no elasticities, as {min(read)} keeps growing at the endemic state")
    if not found:
        raise ValueError("there is no endemic equilibrium at these parameters, so it has no elasticities")
    if len(found) > 1:
        warn(
            f"{len(found)} equilibria could be meant: these elasticities are of the most infected, "
            f"{brief(found[-1].tolist())}"
        )
    state = found[-1]
    (values,) = Evaluator(system, [tree])(state[None])
    if group is None and np.ptp(values) > 0:
        raise ValueError(f"{of} differs by group: ask for 'sum({of})', or for one, as in '{system.names[0]}'")
    if not 0 < abs(value := float(values[group or 0])) < math.inf:
        raise ValueError(f"{of} is {value:g} at the endemic equilibrium, so it has no elasticities")
    if theory.formulas:
        formulas = [parse(theory.formulas[name], name) for name in system.compartments]
        moved = _LogDerivatives(system, by, theory.require_start())(formulas)
    else:
        moved = _shift_of_equilibrium(theory, by, state, np.ones(len(state), bool), theory.usual_start())
    return value, _along_equilibrium(
        state, moved, value, lambda moved: _LogDerivatives(system, by, state, moved)([tree])[:, group or 0]
    )


def _pure_counters(system: FlowSystem) -> set[str]:
    """The compartments, such as one of deaths, that nothing reads and nobody leaves."""
    sources = {flow.source for flow in system.declaration.flows.values()}
    return set() if system.declaration.is_built_in else {*counters_in(system.declaration) - sources}


def _with_decay(system: FlowSystem, counters: set[str]) -> FlowSystem:
    """The system in which these counters decay. They then have an equilibrium, and the others keep theirs."""
    declaration = system.declaration
    flows = {**declaration.flows, **{name_flow(x, None): Flow(x, None, x, x) for x in sorted(counters)}}
    rows = tuple(
        x._replace(slope=net_flow(x.name, flows)) if x.name in counters else x for x in declaration.rows
    )
    return bind(dataclasses.replace(declaration, flows=flows, rows=rows), dict(system.values))


def _read_quantity(system: FlowSystem, text: str) -> tuple[Tree, int | None]:
    """An expression, and the group that is meant, if one is."""
    whole, label = split_name(text) if system.groups else (text, None)
    definitions, tree = system.declaration.definitions, parse(whole, "of")
    if isinstance(tree, str) and tree not in (known := [*system.compartments, *definitions, R0]):
        raise ValueError(f"of: {unknown_name('quantity', text, known)}")
    numbers = [name for name, value in system.values.items() if not is_matrix(value)]
    check_names(tree, [*system.compartments, *definitions, *numbers], f"of = {brief(text)}")
    trees = tree, *formulas_behind(system.shape, names_in(tree)).values()
    for name in (name for each in trees for name in names_in(each)):
        if name == "t" or callable(system.values.get(name)):
            raise ValueError(f"elasticities are for an equilibrium, so nothing may vary in time as {name} does")
    group = system.groups.place(label, "of") if system.groups and label else None
    return write_out(tree, definitions), group


def _endemic_states(theory: Theory) -> list[FloatArray]:
    """Of several, just the stable ones if there are any."""
    found = [steady for steady in theory.states() if steady.name != DISEASE_FREE]
    if len(found) > 1:
        found = [steady for steady in found if theory.stability_of(steady).stable] or found
    return [steady.state for steady in found]


class _LogDerivatives:
    """The changes of expressions at an equilibrium, whose own changes are ``moved``.

    They are trees in further variables, which a program evaluates for one number after another: ``x#d`` is the
    change of x, and ``p#e`` is 1 for the parameter whose turn it is. A stay with no finite mean lasts
    ``forever``.
    """

    def __init__(
        self,
        system: FlowSystem,
        by: Numbers,
        state: FloatArray,
        moved: FloatArray | None = None,
        forever: float = math.inf,
    ) -> None:
        self._system, self._count = system, len(by)
        self._aged = {k: term for k, term in system.declaration.terms.items() if isinstance(term, Aged)}
        self._values: dict[str, Any] = {}  # of the variables that are the same for all numbers
        self._changes: dict[str, FloatArray] = {}  # of the others, as (numbers, groups)
        self._seeds: dict[str, Tree] = {}
        for name in system.compartments:
            self._values[name] = state[system.rows_of(name)]
            if moved is not None:
                self._seed(name, moved[:, system.rows_of(name)])
        for row, (name, entry) in enumerate(by):
            turns = self._changes.setdefault(f"{name}#e", np.zeros((len(by), system.group_count)))
            turns[row, slice(None) if entry is None or name == "alpha" else entry] = 1
            if is_matrix(system.values.get(name)):  # `_plain` gives each of its products the factor exp(0)
                self._values[f"{name}#log"], self._seeds[f"{name}#log"] = 0.0, f"{name}#e"
            else:
                self._seeds[name] = product_of(name, f"{name}#e")
        for name, formula in formulas_behind(system.shape, system.values).items():
            inherited = derivative(self._plain(formula), self._seeds, two_sided=True)
            self._seeds[name] = share(sum_of(self._seeds.get(name, 0.0), inherited))
        if self._aged:
            self._follow_stays(state, forever)

    def __call__(self, trees: Sequence[Tree], direction: FloatArray | None = None) -> FloatArray:
        """Those of some trees, or of their derivatives along a direction, with a column for each group."""
        trees = [*map(self._plain, trees)]
        if direction is not None:
            seeds = {name: f"{name}#v" for name in self._system.declaration.infected}
            self._values |= {seed: direction[self._system.rows_of(name)] for name, seed in seeds.items()}
            trees = [derivative(tree, seeds) for tree in trees]
        return self._evaluate(trees, self._changes, self._count)

    def net_changes(self) -> FloatArray:
        """Those of the model's right-hand side."""
        return self([net_flow(name, self._system.declaration.flows) for name in self._system.compartments])

    def _seed(self, name: str, changes: FloatArray) -> None:
        self._seeds[name], self._changes[f"{name}#d"] = f"{name}#d", changes

    def _plain(self, tree: Tree) -> Tree:
        """A tree without memory terms. At an equilibrium, an aged term is a rate times its compartment."""

        def scaled(part: Any) -> Tree:
            matrices = part[1:] if isinstance(part, tuple) and part[0] == "@" else ()
            logs = [log for x in matrices if isinstance(x, str) and (log := f"{x}#log") in self._seeds]
            return product_of(part, ("exp", logs[0])) if logs else part

        rates = {name: product_of(name, term.compartment) for name, term in self._aged.items()}
        return transform(substitute(self._system.declaration.without_lags(tree), rates), scaled)

    def _evaluate(self, trees: Sequence[Tree], changes: dict[str, FloatArray], count: int) -> FloatArray:
        """The changes of plain trees, for so many rows of the variables' changes. Those left out are 0."""
        system, trees = self._system, [derivative(tree, self._seeds, two_sided=True) for tree in trees]
        used = {name for tree in trees for name in names_in(tree)}
        names = (*self._values, *(name for name in self._changes if name in used))
        check_output_size(count * len(names) * system.group_count, _NAME_THEM)
        states = np.zeros((count, len(names), system.group_count))
        for k, name in enumerate(names):
            states[:, k] = self._values.get(name, changes.get(name, 0))
        declaration = dataclasses.replace(system.declaration, compartments=names, terms={})
        return Evaluator(dataclasses.replace(system, declaration=declaration), trees)(states.reshape(count, -1))

    def _follow_stays(self, state: FloatArray, forever: float) -> None:
        """Give each aged term's rate its value and its changes. A hazard may read a term that it thins."""
        system, arguments, partials, firsts = self._system, list[Tree](), [], []
        for name, term in self._aged.items():
            stay = system.declaration.stays[term.compartment]
            trees = [stay.hazard, stay.remainder, *term.law.arguments]
            trees += [tree for one in stay.exits for tree in (one.share, *one.law.arguments)]
            laws = term.law, *(one.law for one in stay.exits)
            by_group = Evaluator(system, trees, forever)(state[None]).reshape(len(trees), -1).T.tolist()
            self._values[name], *own = np.transpose([_rate_of_term(laws, forever, *x) for x in by_group])
            self._seed(name, np.zeros((self._count, system.group_count)))
            firsts.append(len(arguments))
            arguments += map(self._plain, trees)
            partials += own

        def of_rates(changes: dict[str, FloatArray], count: int) -> FloatArray:
            of_arguments = self._evaluate(arguments, changes, count).reshape(count, len(arguments), -1)
            return np.add.reduceat(_times(of_arguments, np.array(partials)), firsts, axis=1).reshape(count, -1)

        identity = np.eye(len(self._aged) * system.group_count)
        units = zip(self._aged, np.hsplit(identity, len(self._aged)), strict=True)
        loops = of_rates({f"{name}#d": unit for name, unit in units}, len(identity))
        total: Any = of_rates(self._changes, self._count)
        total = np.linalg.solve(identity - loops.T, total.T).T if loops.any() else total
        for name, changes in zip(self._aged, np.hsplit(total, len(self._aged)), strict=True):
            self._seed(name, changes)


@lru_cache(maxsize=256)
def _rate_of_term(laws: tuple[Law, ...], forever: float, *numbers: float) -> list[float]:
    """An aged term over its compartment, and its derivative by each number that `_follow_stays` lists."""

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
        value, partials = _complex_step(rate, numbers)
    return [value, partials[0] if numbers[0] else math.nan, *partials[1:]]


def _times(one: Any, other: Any) -> Any:
    """A product in which 0 wins over infinity and NaN: what does not move has no effect."""
    with np.errstate(invalid="ignore"):
        return np.where((one == 0) | (other == 0), 0.0, np.multiply(one, other))


def _complex_step(function: Callable[..., Any], numbers: Sequence[float]) -> tuple[Any, list[Any]]:
    """An analytic function's value, and its derivative by each number, exact to rounding (Squire and Trapp)."""
    partials = []
    for k, number in enumerate(numbers):
        step = 1e-30 * (abs(number) or 1)
        partials.append(np.imag(function(*numbers[:k], complex(number, step), *numbers[k + 1 :])) / step)
    return np.real(function(*numbers)), partials


def _shift_of_equilibrium(
    theory: Theory, by: Numbers, state: FloatArray, chosen: Mask, start: FloatArray
) -> FloatArray:
    """The changes of an equilibrium of the ``chosen`` rows: NaN where it is lost or jumps.

    It keeps the totals of ``start``. Unless the user gave that, it grows with the population's parameter.
    """
    system, growth = break_ties(theory.system), np.zeros(len(by))
    if theory.start is None and (name := population_name(system)):
        growth = _of_parameters(system, by, name) / constants(system, name)[0]
    equations, moved = RightHandSide(system, chosen), np.zeros((len(by), len(state)))
    forcing = _LogDerivatives(system, by, state).net_changes()[:, chosen]
    jacobian = equations.linearize(state[None, chosen])[1][0]
    if not (jacobian.any() or forcing.any()):
        return np.outer(growth, state)
    laws = equations.laws()
    lost = ~np.isfinite(forcing).all(axis=1)
    if not np.isfinite(jacobian).all() or not spectrum(jacobian, laws, np.abs(jacobian.diagonal()).max()).all():
        moved[forcing.any(axis=1) | (growth != 0)] = np.nan
        return moved
    if laws.pivots:
        anywhere = chosen * np.random.default_rng(0).uniform(0.1, 1, len(state)) * (state.max() or 1)
        elsewhere = _LogDerivatives(system, by, anywhere, forever=1.0).net_changes()[:, chosen]
        # A change may break a law, as when births balance deaths by their values alone.
        rounding = _CANCELLED * np.abs(elsewhere) @ np.abs(laws.weights.T)
        lost |= (np.abs(elsewhere @ laws.weights.T) > rounding).any(axis=1)
        level = laws.in_the_limit(long_run_terms(system)[:, chosen])
        of_orders, of_distances = _long_run_changes(system, by, state, start, np.outer(growth, start))
        totals = of_distances[:, chosen] @ level.weights.T
        for k, weights in enumerate(level.weights):  # only the lowest order counts, so a tie must stay one
            totals[np.ptp(of_orders[:, chosen][:, weights != 0], axis=1) > _CANCELLED, k] = np.nan
        jacobian[level.pivots], forcing[:, level.pivots] = level.weights, totals
        lost |= ~np.isfinite(totals).all(axis=1)
    scales = np.where(state[chosen] > 0, state[chosen], state.max() or 1)  # so a rare case keeps its digits
    sizes = np.abs(jacobian * scales).max(axis=1, keepdims=True)
    moved[:, chosen] = -np.linalg.solve(jacobian * scales / sizes, np.nan_to_num(forcing).T / sizes).T * scales
    moved[lost] = np.nan
    return moved


def _long_run_changes(
    system: FlowSystem, by: Numbers, state: FloatArray, start: FloatArray, of_start: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The changes of what a total is made of in the long run, while the state is held.

    Those are each row's order, and its ``factor*(state - effective_start)``, which is given over the factor.
    """
    count, declaration = system.group_count, system.declaration
    changes = np.zeros((3, len(by), len(system.compartments)))
    for k, (memory, order) in enumerate(zip(system.derivatives[::count], system.orders[::count], strict=True)):
        if memory.changes:  # then all compartments share it, and it cancels
            continue
        names = dict(declaration.derivatives[k].names) if declaration.derivatives else {}
        owners = [declaration.rows[k].order, *names.values()]
        numbers = [float(order), *(system.values[name] for name in names.values())]
        _, partials = _complex_step(partial(_terms_with, memory, names), numbers)
        for row, (parameter, entry) in enumerate(by):
            if parameter in owners and entry in (None, k):
                changes[:, row, k] = numbers[owners.index(parameter)] * partials[owners.index(parameter)]
    of_orders, of_factors, of_shares = changes.repeat(count, axis=2)
    _, factors, shares = long_run_terms(system)
    if shares.any() or of_shares.any():
        of_start = of_start - _times(shares, _LogDerivatives(system, by, start, of_start).net_changes())
        of_start -= of_shares * Evaluator(system)(start[None])[0]
    return of_orders, of_factors / factors * (state - effective_start(system, start)) - of_start


def _terms_with(memory: Derivative, names: Iterable[str], order: Any, *numbers: Any) -> tuple[Any, ...]:
    """`long_run_terms_of` with other numbers, which may be complex: the constructor would refuse those."""
    unchecked = copy.copy(memory)
    vars(unchecked).update(zip(names, numbers, strict=True))
    return long_run_terms_of(unchecked, order)
