"""R0 of a declared model: the spectral radius of the next-generation matrix at its disease-free state."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._types import FloatArray
from ..analysis._laws import trial_states
from ..analysis._search import scatter, search
from ..analysis._stability import spectrum
from ._declaration import Flow, net_flow
from ._expression import add, names_in, terms_of
from ._field import ModelField, Probe, named_population, orders_of

if TYPE_CHECKING:
    from ._base import Model

ANY_TOTAL = np.geomspace(1e-2, 1e11, 14)
_NET_RATES = "If a rate is a gain less a loss, give each a flow of its own"


def infected_of(model: Model) -> NDArray[np.bool_]:
    """Which compartments carry the infection."""
    return np.isin(model.compartments, model.__dict__.get("_infected", ("I",)))


def counters_of(model: Model) -> NDArray[np.bool_]:
    """Which compartments no rate depends on."""
    used = {name for flow in model._declaration.flows.values() for name in names_in(flow.rate)}
    return np.array([name not in used for name in model.compartments])


def reproduction_number(model: Model, start: FloatArray | None) -> float:
    """R0, for the population of ``start`` where the flows do not fix the population."""
    infected = infected_of(model)
    if not infected.any():
        raise ValueError("r0 needs to know the infected compartments: give the model infected=['I', ...]")
    _check_sources_of_infection(model, infected)
    if start is not None:
        starts = [start]
    else:  # R0 has an answer only if it is the same for any population
        size = len(infected)
        shares = np.random.default_rng(0).uniform(0.1, 1, (2, size))
        totals = np.array([[1.0], [1e3]]) if (total := named_population(model)) is None else total
        starts = list(shares / shares.sum(axis=1, keepdims=True) * totals)
    values = [_radius(model, state, infected) for each in starts for state in disease_free_states(model, each)]
    if not values:
        raise ValueError(
            "r0 needs a disease-free equilibrium that the population settles at, and none was found: "
            "are there births without deaths?"
        )
    if not all(math.isclose(value, values[0], rel_tol=1e-9) for value in values):
        if start is None:
            raise ValueError(
                "r0 depends on the size or the make-up of the population, which this model's flows do not "
                "fix: call model.reproduction_number(y0), or give --y0 on the command line"
            )
        raise ValueError(f"there are several disease-free equilibria, with R0 = {sorted(values)[:5]}")
    return values[0]


def disease_free_states(model: Model, start: FloatArray) -> list[FloatArray]:
    """Where a population like ``start`` settles if nobody has ever been infected. Counters are left at 0."""
    infected = infected_of(model)
    naive = _never_infected(model, infected)
    if not naive.any():
        return [np.zeros(len(naive))]
    field = ModelField(model, naive)
    conserved, fresh = field.laws(), _made_susceptible(model, start, naive)[naive]
    laws = conserved.in_the_limit(orders_of(model)[naive])
    nobody = infected[naive]
    totals = np.array([fresh.sum()]) if len(laws.pivots) == len(fresh) else np.append(fresh.sum(), ANY_TOTAL)
    starts = np.vstack([fresh, scatter(len(fresh), totals, nobody, effort=0.25)])
    states = []
    for state in search(field, starts, laws, laws.weights @ fresh, nobody):
        jacobian = field.linearize(state[None])[1][0]
        if np.isfinite(jacobian).all() and not _has_growth(spectrum(jacobian, conserved, 0)):
            states.append(field.embed(state))
    return [state for state in states if state.any()] or states  # extinction counts only if it is certain


def _has_growth(eigenvalues: NDArray[np.complex128]) -> bool:
    """Whether an equilibrium repels at every order."""
    return bool(((eigenvalues.real > 0) & (eigenvalues.imag == 0)).any())


def _never_infected(model: Model, infected: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The compartments that matter and that people can be in without ever having been infected."""
    names, flows = model.compartments, model._declaration.flows.values()
    sick = set(np.compress(infected, names))
    entered = {flow.target for flow in flows}
    reached = {name for name in names if name not in entered}
    reached |= {flow.source for flow in flows if flow.target in sick and flow.source}
    reached |= {flow.target for flow in flows if flow.source is None and flow.target}
    reached -= sick
    while more := {f.target for f in flows if f.source in reached and f.target} - sick - reached:
        reached |= more
    return np.isin(names, list(reached)) & ~counters_of(model)


def _made_susceptible(model: Model, start: FloatArray, naive: NDArray[np.bool_]) -> FloatArray:
    """The state with the infected and the recovered of each group shared among its other compartments."""
    from scipy.sparse.csgraph import connected_components

    place = {name: k for k, name in enumerate(model.compartments)}
    links = np.zeros((len(place), len(place)), dtype=bool)
    for flow in model._declaration.flows.values():
        if flow.source and flow.target:
            links[place[flow.source], place[flow.target]] = True
    count, labels = connected_components(links, directed=False)
    fresh = np.zeros(len(start))
    for label in range(count):
        group = labels == label
        shares = start[group & naive] if start[group & naive].any() else np.ones((group & naive).sum())
        fresh[group & naive] = start[group].sum() * (shares / shares.sum())
    return fresh


def _entering(model: Model, sick: set[str]) -> dict[str, Flow]:
    return {k: f for k, f in model._declaration.flows.items() if f.target in sick and f.source not in sick}


def _check_sources_of_infection(model: Model, infected: NDArray[np.bool_]) -> None:
    entering = _entering(model, set(np.compress(infected, model.compartments)))
    if not entering:
        raise ValueError("there is no R0, as no flow leads into the infected compartments from elsewhere")
    rates = Probe(model, [flow.rate for flow in entering.values()])(trial_states(len(infected)) * ~infected)
    for name, rate in zip(entering, rates.T, strict=True):
        if (np.abs(rate) > 0).any():
            raise ValueError(
                f"there is no R0, as flow {name!r} goes on while nobody is infected: no case may be imported, "
                "and infected must list every compartment that is latent, is infectious or can relapse"
            )


def _new_infections(model: Model, sick: set[str]) -> dict[str, Flow]:
    """The flows that make new cases, as opposed to moving cases on or shedding into a reservoir."""
    healthy, entering = set(model.compartments) - sick, _entering(model, sick)
    contacts = {f.target for f in entering.values() if f.source or not healthy.isdisjoint(names_in(f.rate))}
    return {name: flow for name, flow in entering.items() if flow.target in contacts or not contacts}


def _gains_and_losses(model: Model, state: FloatArray, new: dict[str, Flow]) -> tuple[FloatArray, FloatArray]:
    """The Jacobian of the new infections, and minus that of everything else.

    A rate may be a net one, as ``beta*S*I - gamma*I`` is. A term that drains the flow's target and
    involves no other compartment is a loss.
    """
    names = model.compartments
    rest = {name: flow for name, flow in model._declaration.flows.items() if name not in new}
    losses = -Probe(model, [net_flow(name, rest) for name in names]).jacobian(state)
    gains = np.zeros_like(losses)
    terms = [(flow.target, add([term])) for flow in new.values() for term in terms_of(flow.rate)]
    gradients = Probe(model, [term for _, term in terms]).jacobian(state)
    for (target, term), gradient in zip(terms, gradients, strict=True):
        row = names.index(target)
        if gradient[row] < 0 and set(names_in(term)).intersection(names) == {target}:
            losses[row] -= gradient
        else:
            gains[row] += gradient
    return gains, losses


def _radius(model: Model, state: FloatArray, infected: NDArray[np.bool_]) -> float:
    infected = infected & ~counters_of(model)  # such as isolated cases, who infect nobody
    new = _new_infections(model, set(np.compress(infected, model.compartments)))
    gains, losses = (matrix[np.ix_(infected, infected)] for matrix in _gains_and_losses(model, state, new))
    if not (np.isfinite(gains).all() and np.isfinite(losses).all()):
        raise ValueError(
            f"there is no R0: the flows have no derivative at the disease-free state {state.tolist()}"
        )
    if gains.min(initial=0) < -1e-12 * np.abs(losses).max(initial=0):
        raise ValueError(f"there is no R0: the new infections are negative near {state.tolist()}. {_NET_RATES}")
    rates = np.linalg.eigvals(losses).real
    if not gains.any() and not (rates < 0).any():
        return 0.0
    if rates.min() > 1e-14 * np.abs(rates).max():
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(losses, gains))).max())
    samples = Probe(model, [flow.rate for flow in new.values()])(trial_states(len(state)))
    if len(losses) == 1 and losses[0, 0] == 0 and not (samples < 0).any():
        return math.inf
    raise ValueError(
        f"there is no R0: even without new cases, some infected compartment never empties. {_NET_RATES}"
    )
