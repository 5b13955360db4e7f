"""The endemic SIR that most targets are timed on."""

from typing import Any

import numpy as np

from ..._types import FloatArray

RATES: dict[str, Any] = {"beta": 0.6, "gamma": 0.3, "birth": 0.025, "death": 0.03}
START = [0.95, 0.03, 0.02]
SPAN = (0.0, 200.0)
DAYS = np.arange(201.0)


def field(y: FloatArray, t: float) -> list[float]:
    """The right-hand side, as a user of odeint would write it."""
    s, i, r = y
    new = 0.6 * s * i
    return [0.025 - new - 0.03 * s, new - 0.33 * i, 0.3 * i - 0.03 * r]
