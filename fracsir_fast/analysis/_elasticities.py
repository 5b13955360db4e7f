"""The elasticities of R0 and of the endemic state."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import brief, check_output_size, unknown_name
from .._optional import axes_types
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._parser import check_names, parse
from ..expressions._trees import Tree, add, names_in
from ..plotting import _figures as figures
from ..solvers._errors import warn
from ..system._declaration import Flow, name_flow, net_flow, write_out
from ..system._evaluation import constants, population_name
from ..system._groups import is_matrix
from ..system._names import START, Name, split_name
from ..system._program import formulas_behind
from ..system._system import FlowSystem, State, bind
from . import _next_generation
from ._equilibria import r0_from, r0_of, theory_of
from ._infections import counters_in
from ._response import Address, Response, shift_of_rest
from ._theory import DISEASE_FREE, Theory

R0 = "R0"
_NOWHERE: Address = ("", None)  # a row in which only the state moves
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
    by = [*map(system.address, names), _NOWHERE]
    check_output_size(_ARRAYS_HELD * len(by) * len(system.names), "name the parameters that you want")
    of, is_r0 = (R0, True) if of is None else (of, names_r0(system, of))
    value, changes = _of_r0(system, by, y0) if is_r0 else _of_endemic(system, by, y0, of)
    found = Elasticities()
    found.of, found.value, missing = R0 if is_r0 else of, value, []
    of_memory = {*system.declaration.order_names, *system.declaration.derivative_numbers}
    for name, (whole, _), change in zip(names, by, (changes / value).tolist(), strict=False):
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
        if name == "alpha" and system.declaration.symbols:
            pairs = zip(system.compartments, system.declaration.rows, strict=False)
            orders = [compartment for compartment, row in pairs if row.order]
            names += [name, *(str(Name(name, entry)) for entry in entries if entry in orders)] if orders else []
        elif not callable(value):
            names += [name, *(str(Name(name, entry)) for entry in entries)]
    return names


def _read_names(system: FlowSystem, parameters: Any) -> list[str]:
    if not isinstance(parameters, str) and not np.iterable(parameters):
        raise TypeError(f"parameters must be a list of names such as ['beta'], not {brief(parameters)}")
    names = [parameters] if isinstance(parameters, str) else list(dict.fromkeys(parameters))
    if not names:
        raise ValueError("parameters is empty: leave it out to have them all")
    for name in names:
        whole, entry = system.address(name)
        if whole == START:
            raise ValueError(f"elasticities are by parameters, not by {name}; global_sensitivity varies starts")
        if whole == "alpha" and entry is not None:
            system.replace(**{name: system.number_at(name, np.empty(0))})  # it refuses if rates use the order
    return names


def _of_r0(system: FlowSystem, by: Sequence[Address], y0: State | None) -> tuple[float, FloatArray]:
    number = r0_of(system) if y0 is None else r0_from(system, y0)
    if not 0 < number < math.inf:
        raise ValueError(f"R0 is {number:g}, so it has no elasticities, which are relative changes")
    theory = theory_of(system, "r0", y0)
    if formula := theory.formulas.get(R0):
        return number, Response(system, by, np.zeros(len(system.names)))([parse(formula, R0)])[:, 0, 0]
    state, moved = _free_state(theory, by)
    return number, _along(moved, state, number, lambda moved: _radius_changes(system, by, state, moved, number))


def _along(
    moved: FloatArray, state: FloatArray, size: float, changes_of: Callable[..., FloatArray]
) -> FloatArray:
    """The changes as the state moves. Where that move is unknown, they stand only if no move would matter."""
    lost = np.isnan(moved).any(axis=1)
    moved[lost] = 0
    moved[-1] = state * np.random.default_rng(0).uniform(0.1, 1, len(state))
    changes = changes_of(moved)
    return changes if abs(changes[-1]) <= 1e-12 * abs(size) else np.where(lost, np.nan, changes)


def _growth_of_population(system: FlowSystem, by: Sequence[Address]) -> FloatArray:
    """The relative change in the parameter that stands for the size of a population without a start."""
    if (name := population_name(system)) is None:
        return np.zeros(len(by))
    return Response(system, by, np.zeros(len(system.names)))([name])[:, 0, 0] / constants(system, name)[0]


def _free_state(theory: Theory, by: Sequence[Address]) -> tuple[FloatArray, FloatArray]:
    """The state at which R0 is taken, and how it moves."""
    system, population = theory.system, theory.population
    chosen = population.naive & ~population.counters
    if theory.start is None:
        start, state = next(_next_generation.free_states(population))
        growth = _growth_of_population(system, by)
        return state, shift_of_rest(system, by, state, chosen, population.made_susceptible(start), growth)
    state, fresh = population.at_lasting_size(theory.start), population.made_susceptible(theory.start)
    moved = np.zeros((len(by), len(state)))
    lasting, parts = population.lasting_parts(theory.start)
    if parts:
        shift = shift_of_rest(system, by, lasting, chosen, fresh, np.zeros(len(by)))
    for rows in parts:
        scaled = np.outer(shift[:, rows].sum(axis=1), state[rows] / state[rows].sum())
        moved[:, rows] = scaled if fresh[rows].any() else shift[:, rows]
    return state, moved


def _radius_changes(
    system: FlowSystem, by: Sequence[Address], state: FloatArray, moved: FloatArray, number: float
) -> FloatArray:
    """With ``F v = R0 V v`` and w likewise on the left, R0 changes by ``w (dF - R0 dV) v / (w V v)``."""
    from scipy.linalg import eig

    generation = _next_generation.NextGeneration(system)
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
    response = Response(generation.system, by, state, moved, forever=1.0)
    gained, shifted, *by_lags = (
        response(trees, direction).reshape(len(by), -1) for trees in filter(None, generation.split)
    )
    for row in set(_next_generation.endless_stays(system, state)).intersection(rows):
        place, group = divmod(row, system.group_count)
        remainder = system.declaration.stays[system.compartments[place]].remainder
        shifted[:, rows == row] -= response([remainder])[:, :, group] * direction[row]
    with np.errstate(invalid="ignore"):
        changes = gained + number * shifted
        if by_lags:  # a number that upsets the balance of a sojourn leaves some people there for ever
            is_upset = np.abs(gained) + np.abs(shifted) > _UPSET * np.abs(by_lags[0]).max(axis=0)
            changes = np.where(
                is_sojourn, np.where(is_upset, np.nan, by_lags[1] + number * by_lags[2]), changes
            )
        return np.asarray(changes[:, acts] @ left / (left @ losses @ right))


def _of_endemic(
    system: FlowSystem, by: Sequence[Address], y0: State | None, of: str
) -> tuple[float, FloatArray]:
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
    (values,) = Response(system, by, state).values([tree])
    if group is None and np.ptp(values) > 0:
        raise ValueError(f"{of} differs by group: ask for 'sum({of})', or for one, as in '{system.names[0]}'")
    if not 0 < abs(value := float(values[group or 0])) < math.inf:
        raise ValueError(f"{of} is {value:g} at the endemic equilibrium, so it has no elasticities")
    if theory.formulas:
        formulas = [parse(theory.formulas[name], name) for name in system.compartments]
        moved = Response(system, by, theory.require_start())(formulas)[:, :, 0]
    else:
        growth = _growth_of_population(system, by) * (theory.start is None)
        moved = shift_of_rest(system, by, state, np.ones(len(state), bool), theory.usual_start(), growth)
    return value, _along(
        moved, state, value, lambda x: Response(system, by, state, x)([tree])[:, 0, group or 0]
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
    return add([(1, write_out(tree, definitions))]), group


def _endemic_states(theory: Theory) -> list[FloatArray]:
    """Of several, just the stable ones if there are any."""
    found = [steady for steady in theory.states() if steady.name != DISEASE_FREE]
    if len(found) > 1:
        found = [steady for steady in found if theory.judge(steady).stable] or found
    return [steady.state for steady in found]
