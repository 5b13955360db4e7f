"""Speed of a bifurcation diagram."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._types import FloatArray
from ...models._sir import SIR
from .._timing import Figure, compared_seconds

_START, _VALUES, _STEPS, _KEEP = (0.94, 0.04, 0.02), 2000, 5000, 128
Step = Callable[..., tuple[FloatArray, ...]]


def _as_printed(gain: float, betas: FloatArray) -> Step:
    """The map of Figure 4 of Selvam and Vianny."""

    def step(s: FloatArray, i: FloatArray, r: FloatArray) -> tuple[FloatArray, ...]:
        new = betas * s * i
        return s + gain * (0.8 - new - 0.2 * s), i + gain * (new - 0.3 * i), r + gain * (0.1 * i - 0.2 * r)

    return step


def _folded(gain: float, betas: FloatArray) -> Step:
    """The same in the fewest operations."""
    contact, births, recover = gain * betas, 0.8 * gain, 0.1 * gain
    stay, stay_infected = 1 - 0.2 * gain, 1 - 0.3 * gain

    def step(s: FloatArray, i: FloatArray, r: FloatArray) -> tuple[FloatArray, ...]:
        new = contact * s * i
        return births + stay * s - new, stay_infected * i + new, stay * r + recover * i

    return step


def _numpy_diagram(step: Step) -> FloatArray:
    state, kept = tuple(np.full(_VALUES, value) for value in _START), np.empty((_KEEP, 3, _VALUES))
    for number in range(_KEEP - _STEPS, _KEEP):
        state = step(*state)
        if number >= 0:
            kept[number] = state
    return kept


def measure(quick: bool) -> Iterator[Figure]:
    step_map = SIR(0.7, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1)
    gain, betas = float(step_map.K), np.linspace(0.65, 0.97, _VALUES)
    ours, printed, folded = compared_seconds(
        lambda: step_map.bifurcation("beta", betas, _START, steps=_STEPS, keep=_KEEP),
        lambda: _numpy_diagram(_as_printed(gain, betas)),
        lambda: _numpy_diagram(_folded(gain, betas)),
        rounds=2 if quick else 15,
    )
    yield Figure("bifurcation diagram of 2,000 values by 5,000 steps, milliseconds", 1e3 * ours)
    yield Figure("the same, times faster than NumPy vectorised over the values", printed / ours, at_least=3)
    yield Figure("the same, with NumPy's constants folded by hand", folded / ours)
