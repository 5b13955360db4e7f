"""Speed of gradients and of optimal control, in solves."""

import functools
from collections.abc import Iterator

import numpy as np

from ...control._costs import cost_gradient
from ...control._optimal import optimal_control
from ...models._compartment import CompartmentModel
from ...models.builtin._sir import SIR
from ...system._rates import Steps
from .._timing import Figure, compared_seconds, cpu_clock

_SPAN, _START = (0, 180), [0.99, 0.01, 0]
_LEVELS = [f"beta[{k}]" for k in range(30)]


def _respiratory_virus(alpha: float) -> CompartmentModel:
    """Rosa and Torres, Mathematics 11 (2023) 1511, with treatment as the control."""
    flows = {"-> S": "mu*season", "S -> E": "beta*season*S*I", "E -> I": "eps*E", "I -> R": "(nu + u)*I"}
    flows |= {"R -> S": "waning*R"} | {f"{name} ->": f"mu*{name}" for name in "SEIR"}
    rates = {"mu": 0.0113, "nu": 36, "eps": 91, "waning": 1.8, "beta": 85}
    parameters = {name: rate**alpha for name, rate in rates.items()}
    season = "1 + 0.167*cos(2*pi*t + pi/2)"
    return CompartmentModel(list("SEIR"), flows, {**parameters, "u": 0, "season": season}, alpha=alpha)


def measure(quick: bool) -> Iterator[Figure]:
    for alpha in (0.9, 1):
        model = SIR(Steps(6 * np.arange(1, 30), 0.4 + 0.1 * np.sin(np.arange(30))), 0.3, alpha=alpha)
        solve, adjoint, forward = compared_seconds(
            functools.partial(model.solve, _SPAN, _START),
            functools.partial(cost_gradient, model, _SPAN, _START, _LEVELS, "I"),
            functools.partial(model.solve, _SPAN, _START, sensitivities=_LEVELS),
            rounds=3 if quick else 15,
            clock=cpu_clock,
        )
        yield Figure(
            f"gradient by 30 parameters at order {alpha}, time over one solve's", adjoint / solve, at_most=6
        )
        yield Figure("the same by forward sensitivities", forward / solve)
    virus, start = _respiratory_virus(0.995), [0.426282, 0.0109566, 0.0275076, 0.535254]
    best = functools.partial(optimal_control, virus, (0, 5), start, {"u": (0, 1)}, "I + 0.001*u**2")
    solve, search = compared_seconds(
        lambda: virus.solve((0, 5), start), best, rounds=1 if quick else 5, clock=cpu_clock
    )
    yield Figure("optimal control of Rosa and Torres, time over one solve's", search / solve, at_most=1000)
