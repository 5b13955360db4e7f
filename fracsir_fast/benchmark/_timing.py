"""Timing calls against each other."""

import math
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

# For work on one thread: other programs disturb it less than the wall clock, but Windows counts it coarsely.
cpu_clock = time.perf_counter if sys.platform == "win32" else time.thread_time
_TURN_SECONDS = 0.02


class Figure(NamedTuple):
    """A measured value, with the bound that it is meant to keep, if any."""

    label: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    extrapolated: bool = False


def best_seconds(call: Callable[[], object], burst: float, clock: Callable[[], float]) -> float:
    """The shortest time of a call that is repeated for ``burst`` seconds."""
    best, deadline = math.inf, clock() + burst
    while True:
        start = clock()
        call()
        end = clock()
        best = min(best, end - start)
        if end >= deadline:
            return best


def compared_seconds(
    *calls: Callable[[], object], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The time of each call, for ratios that a busy or a quiet spell of the machine does not move.

    The calls take turns. The first call's time is its median over the rounds, and each other's is
    that times its median ratio to the first within a round.
    """
    turns = [[best_seconds(call, _TURN_SECONDS, clock) for call in calls] for _ in range(rounds)]
    first = median(turn[0] for turn in turns)
    return [first * median(turn[index] / turn[0] for turn in turns) for index in range(len(calls))]
