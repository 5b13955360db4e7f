"""Speed of the operators on samples."""

from collections.abc import Iterator

import numpy as np

from ...operators import caputo_derivative
from .._timing import Figure, compared_seconds


def measure(quick: bool) -> Iterator[Figure]:
    count = 10**5 if quick else 10**7
    graded = np.linspace(0, 1, count) ** 3
    y = np.sin(graded)
    few, sparse = y[::10].copy(), graded[::10].copy()
    even, even_tenth, uneven, uneven_tenth = compared_seconds(
        lambda: caputo_derivative(y, 0.9),
        lambda: caputo_derivative(few, 0.9),
        lambda: caputo_derivative(y, 0.9, t=graded),
        lambda: caputo_derivative(few, 0.9, t=sparse),
        rounds=3,
    )
    for grid, whole, tenth in (("even", even, even_tenth), ("graded", uneven, uneven_tenth)):
        yield Figure(f"Caputo derivative of {count:,} {grid} samples, seconds", whole)
        yield Figure(f"the same, time over that of a tenth of the {grid} samples", whole / tenth, at_most=15)
