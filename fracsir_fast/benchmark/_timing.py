"""Timing calls against each other."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple


class Figure(NamedTuple):
    """A measured value, with the bound that it is meant to keep, if any."""

    label: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    extrapolated: bool = False


def best_seconds(*calls: Callable[[], object], rounds: int = 5, burst: float = 0.02) -> list[float]:
    """The shortest time of each call.

    The calls take turns, so that a busy spell of the machine hits them alike. In its turn a call is
    repeated for ``burst`` seconds.
    """
    best = [math.inf] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            deadline = time.perf_counter() + burst
            while True:
                start = time.perf_counter()
                call()
                end = time.perf_counter()
                best[index] = min(best[index], end - start)
                if end >= deadline:
                    break
    return best
