"""Timing calls against each other."""

import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

# For work on one thread: other programs disturb it less than the wall clock, but Windows counts it coarsely.
cpu_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


class Figure(NamedTuple):
    """A measured value, with the bound that it is meant to keep, if any."""

    label: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    extrapolated: bool = False


def best_seconds(
    *calls: Callable[[], object],
    rounds: int = 5,
    burst: float = 0.02,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """The shortest time of each call.

    The calls take turns, so that a busy spell of the machine hits them alike. In its turn a call is
    repeated for ``burst`` seconds.
    """
    best = [math.inf] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            deadline = clock() + burst
            while True:
                start = clock()
                call()
                end = clock()
                best[index] = min(best[index], end - start)
                if end >= deadline:
                    break
    return best
