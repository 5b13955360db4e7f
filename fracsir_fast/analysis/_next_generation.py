"""R0 of a declared model: the spectral radius of the next-generation matrix at a state without cases."""

import functools
import math
from itertools import product
from typing import NamedTuple

import numpy as np

from .._checks import brief
from .._types import FloatArray, Mask
from ..system._evaluation import Evaluator, memories_by_group
from ..system._system import FlowSystem
from ..system._ties import TieError, break_ties, break_ties_at
from ._conservation import trial_states
from ._disease_free import Population, infected_of, rows_in
from ._infections import entering, new_infections, split_rates, spreading_in
from ._stability import Characteristic

_NET_RATES = "If a rate is a gain less a loss, give each a flow of its own"
_CANCELLED = 1e-12  # a sum this small beside its terms is 0
_LONG = 1e6  # a second length for a stay with no finite mean


def r0_at_equilibrium(population: Population) -> float:
    """R0 where the population settles, if that is the same for any start."""
    _check_sources_of_infection(population.system)
    values = [_checked_radius(population.system, state) for _, state in population.disease_free_states()]
    if not values:
        raise ValueError(
            "r0 needs a disease-free equilibrium that the population settles at, and none was found: "
            "are there births without deaths?"
        )
    if not all(math.isclose(value, values[0], rel_tol=1e-9) for value in values):
        raise ValueError(
            "r0 depends on the size or the make-up of the population, which this model's flows do not "
            "fix: call model.reproduction_number(y0), or give --y0 on the command line"
        )
    return values[0]


def r0_at_state(system: FlowSystem, state: FloatArray) -> float:
    """R0 in a population that is held at a state without cases."""
    _check_sources_of_infection(system)
    return _checked_radius(system, state)


def _check_sources_of_infection(system: FlowSystem) -> None:
    declaration = system.declaration
    if not declaration.infected:
        raise ValueError("r0 needs to know the infected compartments: give the model infected=['I', ...]")
    inflows = entering(declaration, declaration.infected)
    if not inflows and not new_infections(declaration):
        raise ValueError("there is no R0, as no flow leads into the infected compartments from elsewhere")
    without_cases = trial_states(len(system.compartments), system.group_count) * ~infected_of(system)
    rates = Evaluator(system, [flow.rate for flow in inflows.values()])(without_cases)
    for name, rate in zip(inflows, rates.T.reshape(-1, system.group_count, len(rates)), strict=True):
        if (np.abs(rate) > 0).any():
            raise ValueError(
                f"there is no R0, as flow {name!r} goes on while nobody is infected: no case may be imported, "
                "and infected must list every compartment that is latent, is infectious or can relapse"
            )


def endless_stays(system: FlowSystem, state: FloatArray) -> dict[int, float]:
    """The rows of the state with an infinite mean stay, and the share of each that never leaves."""
    if not (stays := system.declaration.stays):
        return {}
    memories = memories_by_group(system)
    hazards = Evaluator(system, [stay.hazard for stay in stays.values()])(state[None])[0]
    is_endless = functools.cache(lambda one, name, hazard: np.isinf(one.time_in(name, hazard)))
    return {
        system.rows_of(name).start + group: one.remainder(name)
        for (name, (group, one)), hazard in zip(product(stays, enumerate(memories)), hazards, strict=True)
        if is_endless(one, name, hazard)
    }


class Matrices(NamedTuple):
    """F and V at one state, on the rows that act on others. The masks are by spreading row."""

    infections: FloatArray
    transitions: FloatArray
    acts: Mask
    is_lagged: Mask  # has a lagged outflow
    is_sojourn: Mask  # is left by lags alone


class NextGeneration:
    """The next-generation matrices of a system, at any states."""

    def __init__(self, system: FlowSystem) -> None:
        self.system, self._declaration = break_ties(system), system.declaration
        self.spreading = rows_in(system, spreading_in(self._declaration))
        self._evaluator = functools.cache(functools.partial(Evaluator, self.system))

    def matrices(self, state: FloatArray, t: float = 0, forever: float = 1.0) -> Matrices:
        """A stay or a lag with an infinite mean is taken to last ``forever``."""
        split = split_rates(self._declaration, forever)
        gains, moves, *by_lags = (
            self._evaluator(trees, forever).jacobian(state, t)[:, self.spreading]
            for trees in (split if split.lagged_losses else split[:2])
        )
        places = np.cumsum(self.spreading) - 1
        for row, share in endless_stays(self.system, state).items():
            moves[places[row], places[row]] -= share / forever * self.spreading[row]
        is_lagged, is_sojourn, acts = np.zeros((3, len(gains)), dtype=bool)
        if by_lags:
            acts, sizes = np.abs(by_lags[0]).max(axis=0) != 0, np.abs(by_lags[0]).max(axis=1)
            is_lagged, is_sojourn = sizes > 0, (np.abs(gains) + np.abs(moves)).max(axis=1) < _CANCELLED * sizes
            gains[is_sojourn], moves[is_sojourn] = (matrix[is_sojourn] for matrix in by_lags[1:])
        only_decays = (np.count_nonzero(moves, axis=0) == (moves.diagonal() < 0)) & ~gains.any(axis=0)
        acts |= ~only_decays
        block = np.ix_(acts, acts)
        return Matrices(gains[block], -moves[block], acts, is_lagged & acts, is_sojourn & acts)

    def radius(self, matrices: Matrices, state: FloatArray) -> float:
        """The spectral radius of ``F/V``, if they have the signs that the theory needs."""
        gains, losses = matrices[:2]
        if not (np.isfinite(gains).all() and np.isfinite(losses).all()):
            raise ValueError(
                f"there is no R0: the flows have no derivative at the disease-free state {_spelled(state)}"
            )
        rounding = _CANCELLED * np.abs(losses).max(initial=0)
        if gains.min(initial=0) < -rounding:
            raise ValueError(
                f"there is no R0: the new infections are negative near {_spelled(state)}. {_NET_RATES}"
            )
        if (losses - np.diag(losses.diagonal())).max(initial=0) > rounding:
            raise ValueError(
                f"there is no R0: near {_spelled(state)} an infected compartment loses people that it does not "
                "hold. A lagged outflow must be a share of an inflow"
            )
        rates = np.linalg.eigvals(losses).real
        if not gains.any() and not (rates < 0).any():
            return 0.0
        if rates.min() > 1e-14 * np.abs(rates).max():
            return float(np.abs(np.linalg.eigvals(np.linalg.solve(losses, gains))).max())
        system, new = self.system, new_infections(self._declaration)
        samples = Evaluator(system, [flow.rate for flow in new.values()])(
            trial_states(len(system.compartments), system.group_count)
        )
        if len(losses) == 1 and losses[0, 0] == 0 and not (samples < 0).any():
            return math.inf
        raise ValueError(
            f"there is no R0: even without the new cases of {', '.join(map(repr, new))}, some infected "
            f"compartment never empties. Name every flow that makes cases in infections. {_NET_RATES}"
        )


def _checked_radius(system: FlowSystem, state: FloatArray) -> float:
    """R0 at a state without cases, after checking that it tells whether a few cases grow."""
    generation = NextGeneration(system)
    try:
        break_ties_at(system, state, generation.spreading)
    except TieError as error:
        raise ValueError(f"there is no R0, as {error}") from None
    number = generation.radius(matrices := generation.matrices(state), state)
    if matrices.is_sojourn.any() or endless_stays(system, state):
        # R0 is infinite if it grows with the length of a stay that has no finite mean.
        longer = generation.radius(generation.matrices(state, forever=_LONG), state)
        number = math.inf if longer > number * (1 + 1e-9) else number
    # Without lagged outflows the linearised system is positive, and its threshold is R0 = 1 under any memory.
    # With them R0 > 1 still gives a real growing mode, unless a mean lag stands in below order 1.
    has_memory = system.declaration.derivatives or system.orders.min() < 1
    is_above = number > 1 + _CANCELLED
    is_doubtful = (matrices.is_sojourn.any() and has_memory) if is_above else matrices.is_lagged.any()
    if is_doubtful:
        slowest = matrices.transitions.diagonal().min() * abs(number - 1)
        dies_out = Characteristic(generation.system, state, generation.spreading).is_stable(slowest or math.inf)
        if dies_out == is_above:
            raise ValueError(
                f"there is no R0: the next-generation matrix gives {number:.6g}, but a few cases "
                f"{'die out' if dies_out else 'grow'}, as the lagged outflows do not act as a time of stay. "
                "They do if the order is 1, and each is a lagged inflow times the share that survives the lag"
            )
    return number


def _spelled(state: FloatArray) -> str:
    return str(state.tolist()) if len(state) <= 30 else brief(state.tolist())
