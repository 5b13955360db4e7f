"""The Mittag-Leffler function against pymittagleffler. Every call fits its own table: none is kept."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...special import mittag_leffler
from .._timing import Figure, compared_seconds

_ALPHA = 0.8


class _Case(NamedTuple):
    label: str
    z: NDArray[Any]
    alpha: NDArray[np.float64] | None  # None for _ALPHA at every point
    at_least: float
    one_by_one: bool = False


def _cases(quick: bool) -> list[_Case]:
    random = np.random.default_rng(0)
    count = 2000 if quick else 10**5
    axis = -(10 ** random.uniform(-3, 3, 10**6))
    plane = 10 ** random.uniform(-2, 1.5, count) * np.exp(1j * random.uniform(-np.pi, np.pi, count))
    return [
        _Case("a million negative reals", axis, None, 300),
        _Case("the complex plane", plane, None, 5),
        _Case("one scalar a call", axis[:2000], None, 1, one_by_one=True),
        _Case("a different alpha at each point", axis[:count], random.uniform(0.1, 1, count), 1),
    ]


def _in_one_call(function: Callable[..., Any], case: _Case, count: int) -> Callable[[], object]:
    return partial(function, case.z[:count], _ALPHA if case.alpha is None else case.alpha[:count], 1.0)


def _one_by_one(function: Callable[..., Any], case: _Case, count: int) -> Callable[[], object]:
    orders = [_ALPHA] * count if case.alpha is None else case.alpha[:count].tolist()
    points = list(zip(case.z[:count].tolist(), orders, strict=True))
    return lambda: [function(z, alpha, 1.0) for z, alpha in points]


def measure(quick: bool) -> Iterator[Figure]:
    peer = import_module("pymittagleffler").mittag_leffler if find_spec("pymittagleffler") else None
    for case in _cases(quick):
        count = len(case.z)
        peer_count = min(count, 2000 if quick else 20_000)  # its time a point does not depend on the count
        calls = [(_one_by_one if case.one_by_one else _in_one_call)(mittag_leffler, case, count)]
        if peer:  # it takes one alpha a call
            is_looped = case.one_by_one or case.alpha is not None
            calls.append((_one_by_one if is_looped else _in_one_call)(peer, case, peer_count))
        ours, *theirs = compared_seconds(*calls, rounds=2 if quick else 7)
        yield Figure(f"Mittag-Leffler, {case.label}, nanoseconds a point", 1e9 * ours / count)
        if theirs:
            ratio = theirs[0] / peer_count / (ours / count)
            yield Figure("the same, times faster than pymittagleffler", ratio, at_least=case.at_least)
