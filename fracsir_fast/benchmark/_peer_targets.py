"""Speed targets against the packages of the ``peers`` extra. A figure is left out if its peer is absent."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..models._compartment import CompartmentModel
from ..models._model import Model
from ..models._sir import SIR
from ..special import mittag_leffler
from ._contenders import PYCAPUTO_FOR_LONG_RUNS, own_contenders
from ._problems import problems
from ._timing import Figure, Figures, compared_seconds, cpu_clock
from ._work_precision import Effort, cost_at, measure_curve

_PROBLEM, _ERROR = "sir-endemic", 1e-7


def against_pycaputo(quick: bool) -> Figures:
    """The default solver against pycaputo, at equal error."""
    if find_spec("pycaputo") is None:
        return
    problem = problems(_PROBLEM)[_PROBLEM]
    # The full run allows pycaputo the time to get there, so that nothing is extrapolated.
    effort = Effort(True, 0.15, 0.004, _ERROR) if quick else Effort(False, 30, 0.1, _ERROR)
    contenders = PYCAPUTO_FOR_LONG_RUNS, *own_contenders(())
    curves = [measure_curve(contender, problem, effort) for contender in contenders]
    theirs, model, python = (curve and cost_at(curve, _ERROR) for curve in curves)
    if not (theirs and model and python):
        raise ArithmeticError(f"a solver does not reach an error of {_ERROR:g}: {curves}")
    guessed = theirs.extrapolated
    yield Figure("endemic SIR to error 1e-7 by pycaputo, seconds", theirs.seconds, extrapolated=guessed)
    for label, ours, aim in (("a built-in model", model, 10_000), ("a Python right-hand side", python, 100)):
        ratio = theirs.seconds / ours.seconds
        yield Figure(f"{label}, times faster than pycaputo at error 1e-7", ratio, aim, extrapolated=guessed)


# One long outbreak, so that only events count: some 300,000 of them.
_SIZE, _CASES, _BETA, _GAMMA, _END = 200_000, 100, 0.6, 0.3, 200

Outbreak = Callable[[], float]  # runs the same one each time, and gives its count of events


def _events(susceptible: float, recovered: float) -> float:
    return float(_SIZE - _CASES - susceptible + recovered)


def _own(model: Model) -> float:
    start = [_SIZE - _CASES, _CASES, 0]
    runs = model.simulate((0, _END), start, t_eval=[_END], seed=0, workers=1, progress=False)
    return _events(runs["S"][0, -1], runs["R"][0, -1])


def _by_rebop(sparse: bool) -> Outbreak:
    """With mass action, which it prefers to expressions, and past its wrapper, which builds an xarray."""
    import rebop

    system = rebop.Gillespie()
    system.add_reaction(_BETA / _SIZE, ["S", "I"], ["I", "I"])
    system.add_reaction(_GAMMA, ["I"], ["R"])
    system.gillespie.set_init({"S": _SIZE - _CASES, "I": _CASES})

    def outbreak() -> float:
        _, counts = system.gillespie.run(_END, 1, params={}, seed=0, sparse=sparse)
        return _events(counts["S"][-1], counts["R"][-1])

    return outbreak


def simulate(quick: bool) -> Figures:
    """The cost of an event in a stochastic run, against rebop's."""
    markov = SIR(_BETA, _GAMMA, population=_SIZE)
    flows = {"S -> I": f"{_BETA / _SIZE}*S*I", "I -> R": f"after(gamma(mean={1 / _GAMMA}, shape=4))"}
    models = {
        "a Markov SIR": markov,
        "an SIR with a gamma stay": CompartmentModel(["S", "I", "R"], flows),
        "a seasonal SIR": markov.replace(beta=f"{_BETA}*(1 + 0.2*cos(2*pi*t/365))"),
    }
    outbreaks: list[Outbreak] = [partial(_own, model) for model in models.values()]
    if find_spec("rebop") is not None:
        outbreaks += [_by_rebop(sparse=False), _by_rebop(sparse=True)]
    seconds = compared_seconds(*outbreaks, rounds=3 if quick else 15, clock=cpu_clock)
    costs = [1e9 * time / outbreak() for time, outbreak in zip(seconds, outbreaks, strict=True)]
    for label, cost in zip(models, costs, strict=False):
        yield Figure(f"a stochastic event of {label}, nanoseconds", cost)
    if theirs := costs[len(models) :]:
        ratio = costs[0] / min(theirs)
        yield Figure("a stochastic event of a Markov SIR, time over rebop's", ratio, at_most=1.5)


_ALPHA = 0.8


def _evaluation(function: Callable[..., Any], z: Any, alpha: Any, is_looped: bool) -> Callable[[], object]:
    """A Mittag-Leffler function at many points, in one call or in a call for each."""
    if not is_looped:
        return partial(function, z, alpha, 1.0)
    points = list(zip(z.tolist(), np.resize(alpha, len(z)).tolist(), strict=True))
    return lambda: [function(point, order, 1.0) for point, order in points]


def mittag_leffler_speed(quick: bool) -> Figures:
    """The Mittag-Leffler function against pymittagleffler. Every call fits its own table: none is kept."""
    peer = import_module("pymittagleffler").mittag_leffler if find_spec("pymittagleffler") else None
    random = np.random.default_rng(0)
    count, peer_count, rounds = (2000, 2000, 2) if quick else (10**5, 20_000, 7)
    axis = -(10 ** random.uniform(-3, 3, 10**6))
    plane = 10 ** random.uniform(-2, 1.5, count) * np.exp(1j * random.uniform(-np.pi, np.pi, count))
    for label, z, alpha, is_looped, aim in (
        ("a million negative reals", axis, _ALPHA, False, 300),
        ("the complex plane", plane, _ALPHA, False, 5),
        ("one scalar a call", axis[:2000], _ALPHA, True, 1),
        ("a different alpha at each point", axis[:count], random.uniform(0.1, 1, count), False, 1),
    ):
        calls, fewer = [_evaluation(mittag_leffler, z, alpha, is_looped)], z[:peer_count]
        if peer:  # it takes one alpha a call, and its time a point does not depend on their count
            calls.append(_evaluation(peer, fewer, alpha, is_looped or np.ndim(alpha) > 0))
        ours, *theirs = compared_seconds(*calls, rounds=rounds)
        yield Figure(f"Mittag-Leffler, {label}, nanoseconds a point", 1e9 * ours / len(z))
        if theirs:
            ratio = theirs[0] / len(fewer) / (ours / len(z))
            yield Figure("the same, times faster than pymittagleffler", ratio, at_least=aim)
