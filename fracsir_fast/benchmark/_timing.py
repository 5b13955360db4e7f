"""Measuring: the times of calls against each other, their peak memory, and the machine that they ran on."""

import math
import multiprocessing
import os
import platform
import re
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from .._bindings.system import INSTRUCTION_SET
from .._version import __version__
from ..solvers._sweeps import usable_cores

# For work on one thread: other programs disturb it less than the wall clock, but Windows counts it coarsely.
cpu_clock = time.perf_counter if sys.platform == "win32" else time.thread_time
_TURN_SECONDS = 0.02


class Figure(NamedTuple):
    """A measured value, with the one bound that it is meant to keep, if any."""

    label: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    extrapolated: bool = False

    @property
    def met(self) -> bool | None:
        """Whether it keeps its bound; None if it has none."""
        if self.at_least is not None:
            return bool(self.value >= self.at_least)
        return None if self.at_most is None else bool(self.value <= self.at_most)


Figures = Iterator[Figure]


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


_STATUS = Path("/proc/self/status")


def peak_megabytes(label: str, function: Callable[..., object], *arguments: Any) -> Figures:
    """How far a call raises the resident memory of a fresh process, where the system tells."""
    if _STATUS.exists():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            megabytes = pool.submit(_rise, function, *arguments).result()
        yield Figure(f"{label}, peak megabytes", megabytes)


def _rise(function: Callable[..., object], *arguments: Any) -> float:
    before = _megabytes("VmRSS")
    function(*arguments)
    return _megabytes("VmHWM") - before


def _megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", _STATUS.read_text())[0]) * 1024 / 1e6


_PACKAGES = ("numpy", "scipy", "heyoka", "pycaputo", "fodeint", "pymittagleffler", "rebop")


def hardware() -> dict[str, Any]:
    """The processor, and how busy it was in the last minute."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if named := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = named[1]
    return {
        "processor": processor,
        "cores": usable_cores(),
        "instructions": INSTRUCTION_SET,
        "system": f"{platform.system()} {platform.machine()}",
        "load": round(os.getloadavg()[0], 2) if hasattr(os, "getloadavg") else None,
    }


def versions() -> dict[str, str | None]:
    """The versions of this package and its peers. None stands for one that is not installed."""
    found: dict[str, str | None] = {"fracsir-fast": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = None
    return found
