"""Speed of a bifurcation diagram."""

from collections.abc import Iterator

import numpy as np

from ..._types import FloatArray
from ...models._sir import SIR
from .._timing import Figure, best_seconds

_START, _KEEP = (0.94, 0.04, 0.02), 128


def _numpy_diagram(gain: float, betas: FloatArray, steps: int) -> FloatArray:
    """Figure 4 of Selvam and Vianny, vectorised over beta, with the constants folded."""
    s, i, r = (np.full(len(betas), value) for value in _START)
    contact, kept = gain * betas, np.empty((_KEEP, 3, len(betas)))
    births, stay, stay_infected, recover = 0.8 * gain, 1 - 0.2 * gain, 1 - 0.3 * gain, 0.1 * gain
    for step in range(_KEEP - steps, _KEEP):
        new = contact * s * i
        s, i, r = births + stay * s - new, stay_infected * i + new, stay * r + recover * i
        if step >= 0:
            kept[step] = s, i, r
    return kept


def measure(quick: bool) -> Iterator[Figure]:
    step_map = SIR(0.7, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1)
    betas, steps = np.linspace(0.65, 0.97, 2000), 5000
    ours, theirs = best_seconds(
        lambda: step_map.bifurcation("beta", betas, _START, steps=steps, keep=_KEEP),
        lambda: _numpy_diagram(float(step_map.K), betas, steps),
        rounds=2 if quick else 15,
    )
    yield Figure("bifurcation diagram of 2,000 values by 5,000 steps, milliseconds", 1e3 * ours)
    yield Figure("the same, times faster than NumPy vectorised over the values", theirs / ours, at_least=3)
