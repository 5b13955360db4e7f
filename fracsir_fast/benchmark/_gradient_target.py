"""The speed of a model as a function, as a sampler calls it."""

import itertools
from collections.abc import Callable

import numpy as np

from .._types import FloatArray
from ..function._function import ModelFunction
from ..models._compartment import CompartmentModel
from ..models._sir import SIR
from ..system._rates import Linear
from ._timing import Figure, Figures, compared_seconds, cpu_clock

_START, _DAYS = [762, 1, 0], np.arange(1.0, 15)


def _calls(f: ModelFunction) -> tuple[Callable[[], FloatArray], Callable[[], FloatArray]]:
    """For a value and for a gradient, each at a new point, so that no table of an order serves twice."""
    points = itertools.cycle(f.p0 * np.random.default_rng(0).uniform(0.999, 1, (101, len(f.p0))))

    def pull_back() -> FloatArray:
        y, pull = f.vjp(next(points))
        return pull(y)

    return lambda: f(next(points)), pull_back


def gradient(quick: bool) -> Figures:
    """Speed of a value and of a gradient."""
    rounds, school = 3 if quick else 21, SIR(1.7, 0.45, population=763, alpha=0.95)
    f = school.function(_DAYS, _START, ["beta", "gamma"], observe="I")
    calls = _calls(f)[0], lambda: school.solve((0, 14), _START, _DAYS)
    value, solve = compared_seconds(*calls, rounds=rounds, clock=cpu_clock)
    yield Figure("fractional influenza model as a function, microseconds", 1e6 * value)
    yield Figure("the same, time over a solve's", value / solve, at_most=1.1)
    flows = {"S -> I": "beta*S*I/763", "I -> R": "after(gamma(mean=days, shape=shape))"}
    stay = CompartmentModel(list("SIR"), flows, {"beta": 1.3, "days": 2.4, "shape": 3.5})
    weekly = school.replace(beta=Linear(np.arange(0, 365, 7), 0.25 + 0.05 * np.sin(np.arange(53))), gamma=0.2)
    for label, model, free, t, most in (
        ("two rates and the order", school, ["beta", "gamma", "alpha"], _DAYS, 3.5),
        ("a rate and a gamma stay's two numbers", stay, ["beta", "days", "shape"], _DAYS, 5),
        ("53 knots", weekly, ["beta"], np.arange(1.0, 365), 4),
    ):
        f = model.function(t, _START, free, observe=["I", "new(S -> I)"])
        value, both = compared_seconds(*_calls(f), rounds=rounds, clock=cpu_clock)
        yield Figure(f"gradient by {label}, time over a value's", both / value, at_most=most)
