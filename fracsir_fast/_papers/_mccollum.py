"""McCollum and Tai: the Caputo SIR model and its map."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import plotting
from ..models._sir import SIR
from ._paper import Claim, Paper, Sheet, formula, number, one_legend, panels, statement

_MODEL = SIR(beta=3, gamma=1, birth=1, death=1, alpha=0.8)
_START, _STEP, _STEPS = [0.95, 0.03, 0.02], 0.01, 1000
_ORDERS = (0.8, 0.85, 0.9, 0.95, 1)


def _trajectories(figure: Any) -> None:
    times, axes = _STEP * np.arange(_STEPS + 1), panels(figure, 2, 3, first=2)
    models = [_MODEL.replace(alpha=order) for order in _ORDERS]
    orbits = np.array([model.discretize(_STEP).iterate(_START, _STEPS) for model in models])
    for ax, model, orbit in zip(axes[:-1], models, orbits, strict=True):
        plotting.time_series(times, orbit, labels=list("SIR"), ax=ax)
        exact = ax.plot(times, model.solve((0, times[-1]), _START, times).y.T, "k:", linewidth=1)
        exact[0].set_label("Caputo solution")
        ax.set_title(rf"$\alpha$ = {model.alpha:g}", loc="right")
    one_legend(axes)
    axes[-2].set_title("Conclusion", loc="left")
    plotting.order_series(times, orbits[:, 1], _ORDERS, name="I", ax=axes[-1])
    axes[-1].set_title("The maps together", loc="left")


def _claims() -> Iterator[Claim]:
    step_map = _MODEL.discretize(_STEP)
    free, endemic = step_map.equilibria()
    yield number("R0", "1.5", _MODEL.r0)
    for name, printed, ours in zip("SIR", ("0.6667", "0.1667", "0.1667"), endemic.state, strict=True):
        yield number(f"{name}*", printed, ours)
    yield statement("E0 is stable", False, free.stable)
    yield statement("E* is stable", True, endemic.stable)
    yield statement("the positivity conditions hold", True, step_map.positivity().holds)
    gain, jacobian = float(step_map.K), step_map.jacobian(endemic.state)
    yield formula("J(E*)[2,1], alpha = 0.8", 1 + gain / 3 * 2 * 0.5, jacobian[1, 0])
    fast = SIR(beta=30, gamma=10, birth=10, death=10, alpha=0.8).discretize(0.1)
    yield statement(
        "Theorem 2: E* stable (mu = gamma = 10, beta = 30, r = 0.1)", True, fast.equilibria()[1].stable
    )
    limit = _MODEL.discretize(1e-5).iterate(_START, 100_000)[0, -1]
    yield formula(
        "S(1), alpha = 0.8: map at r = 1e-5, Caputo solution", limit, _MODEL.solve((0, 1), _START)["S"][-1]
    )


PAPER = Paper(
    "McCollum and Tai",
    [
        f"The start {_START} and {_STEPS} steps.",
        "Not redrawn: Fig. 1 is a sketch, and the Ebola figure is taken from another paper.",
    ],
    [Sheet(2, 5, "the map at r = 0.01, and the Caputo solution", _trajectories)],
    _claims,
)
