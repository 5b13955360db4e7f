"""Seo, Zeb, Zaman and Jung: square-root incidence and its NSFD scheme."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import plotting
from ..models._sir import SqrtSIR
from ._paper import Claim, Paper, Sheet, formula, one_legend, order_panels, panels, statement, with_total

_BETA, _GAMMA, _BIRTH, _DEATH = 0.05, 0.03, 1.0, 0.04
_MODEL = SqrtSIR(_BETA, _GAMMA, birth=_BIRTH, death=_DEATH)
_START, _TIMES = [10, 1, 0], np.arange(201.0)
_PROBLEM = (0, 200), _START, _TIMES
_ORDERS = (0.75, 0.85, 0.95, 1)


def _order_one(figure: Any) -> None:
    axes = panels(figure, 2, 2, first=1)
    exact = with_total(_MODEL.solve(*_PROBLEM).y)
    scheme = with_total(_MODEL.solve(*_PROBLEM, method="nsfd", dt=1).y)
    for row, ax in enumerate(axes):
        plotting.time_series(_TIMES, exact[row], labels=["adaptive, rtol 1e-8"], ax=ax).set_ylabel("SIRN"[row])
        ax.plot(_TIMES[::6], scheme[row, ::6], "o", markersize=4, fillstyle="none", label="NSFD, h = 1")
    one_legend(axes)


def _several_orders(figure: Any) -> None:
    runs = [with_total(_MODEL.replace(alpha=one).solve(*_PROBLEM, method="nsfd", dt=0.1).y) for one in _ORDERS]
    order_panels(panels(figure, 2, 2, first=5), "SIRN", _TIMES, runs, _ORDERS)


def _printed_scheme_total(phi: float) -> float:
    """Where N ends with the root as printed, which has 1 + mu for 1 + phi*mu."""
    s, i, r = map(float, _START)
    for _ in range(5000):
        contact = _BETA * phi * math.sqrt(i)
        root = (math.sqrt(contact**2 + 4 * (1 + _DEATH) * (s + phi * _BIRTH)) - contact) / (
            2 + 2 * phi * _DEATH
        )
        s, i = root**2, (i + contact * root) / (1 + phi * (_DEATH + _GAMMA))
        r = (r + phi * _GAMMA * i) / (1 + phi * _DEATH)
    return s + i + r


def _claims() -> Iterator[Claim]:
    found = _MODEL.equilibria()
    leaving = _DEATH + _GAMMA
    s = _BIRTH * leaving / (_DEATH * leaving + _BETA**2)
    i = (_BETA / leaving) ** 2 * s
    end = _MODEL.solve((0, 2000), _START, rtol=1e-10).y[:, -1]
    for name, printed, ours in zip("SIR", (s, i, _GAMMA * i / _DEATH), end, strict=True):
        yield formula(f"{name}*: the formula, a long solve", printed, ours)
    yield statement("the endemic point is stable", True, found[-1].stable)
    yield statement("equilibria discussed, and found", 1, len(found))
    c, b = _BETA**2 / (2 * leaving), leaving / 2
    trace = np.trace(_MODEL.discretize(1).jacobian(found[-1].state)) - 3
    yield formula("(11): sum of the quadratic's roots", -(_DEATH + c) * b - b * c, trace + _DEATH)
    for phi in (0.5, 1, 2):
        step = math.log1p(_DEATH * phi) / _DEATH
        ours = _MODEL.solve((0, 5000 * step), _START, method="nsfd", dt=step).y[:, -1].sum()
        yield formula(f"NSFD root: limit of N at phi = {phi}", _printed_scheme_total(phi), ours)


PAPER = Paper(
    "Seo, Zeb, Zaman and Jung",
    [
        f"The start {_START}, t up to 200, and phi = (exp(mu h) - 1)/mu.",
        "Figs 1-4: the adaptive solver stands in for ODE45 and RK4.",
        "Figs 5-8: the paper has no scheme below order 1; this is our fractional NSFD, h = 0.1.",
    ],
    [Sheet(1, 4, "order 1", _order_one), Sheet(5, 8, "several orders", _several_orders)],
    _claims,
)
