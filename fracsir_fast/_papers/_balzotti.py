"""Balzotti, D'Ovidio, Lai and Loreti: SIS with mixed Caputo orders, and with a Caputo-Fabrizio derivative."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import plotting
from .._types import FloatArray
from ..models._model import Model
from ..models._sis import SIS, CaputoFabrizioSIS
from ._paper import Claim, Paper, Sheet, formula, one_legend, order_panels, panels, statement, with_total

_GAMMA, _START, _STEP = 0.2, [6, 4], 0.01
_PAIRS = ((0.5, 1), (0.5, 0.8), (0.5, 0.5), (0.8, 0.5), (1, 0.5))
_ORDERS, _INFECTED = (0.2, 0.4, 0.6, 0.8, 1), (2, 4, 6, 8)


def _run(model: Model, start: Sequence[float], times: FloatArray) -> FloatArray:
    """S, I and N, by the paper's explicit L1 scheme for the Caputo model."""
    options: dict[str, Any] = {"method": "glm", "dt": _STEP} if isinstance(model, SIS) else {}
    return with_total(model.solve((0, times[-1]), start, times, **options).y)


def _mixed_orders(beta: float, start: list[float], figure: Any) -> None:
    times = np.linspace(0, 10, 501)
    runs = [_run(SIS(beta, _GAMMA, alpha=pair), start, times) for pair in _PAIRS]
    order_panels(panels(figure, 1, 3), "SIN", times, runs, _PAIRS, symbol=r"$\alpha_1, \alpha_2$")


def _caputo_fabrizio(beta: float, by_order: bool, figure: Any) -> None:
    times, axes, runs = np.linspace(0, 20 if beta > _GAMMA else 50, 301), panels(figure, 1, 3), []
    values, symbol = (_ORDERS, r"$\alpha$") if by_order else (_INFECTED, "$I_0$")
    for value in values:
        order, start = (value, _START) if by_order else (0.5, [10 - value, value])
        model = CaputoFabrizioSIS(beta, _GAMMA, alpha=order)
        runs.append(_run(model, start, times))
        for ax, limit in zip(axes, with_total(model.limit(start)), strict=True):
            ax.axhline(limit, color="0.6", linewidth=0.5, zorder=0, label=None if runs[1:] else "limits")
    order_panels(axes, "SIN", times, runs, values, symbol=symbol)


def _both_operators(beta: float, figure: Any) -> None:
    times, axes = np.linspace(0, 20, 501), panels(figure, 3, 3)
    for k, order in enumerate((0.2, 0.5, 0.8)):
        models = SIS(beta, _GAMMA, alpha=(order, 1)), CaputoFabrizioSIS(beta, _GAMMA, alpha=order)
        runs = np.array([_run(model, _START, times) for model in models])
        for row, ax in enumerate(axes[3 * k : 3 * k + 3]):
            plotting.time_series(times, runs[:, row], labels=["Caputo", "Caputo-Fabrizio"], ax=ax)
            ax.set(ylabel="SIN"[row], title=rf"$\alpha$ = {order}")
            ax.lines[1].set_linestyle("--")
    one_legend(axes)


def _course(totals: FloatArray) -> str:
    """Whether a total first rises or falls, and whether it turns."""
    moves = np.diff(totals)
    signs = np.sign(moves[np.abs(moves) > 1e-7])
    turns = signs[np.flatnonzero(np.diff(signs, prepend=0))]
    return ", ".join("rises" if sign > 0 else "falls" for sign in turns) or "constant"


def _claims() -> Iterator[Claim]:
    times = np.linspace(0, 10, 101)
    for pair, printed in (((0.8, 0.5), "falls, rises"), ((0.5, 0.8), "rises, falls"), ((0.5, 0.5), "constant")):
        totals = _run(SIS(0.7, _GAMMA, alpha=pair), [8, 2], times)[2]
        yield statement(f"Fig. 1: N at orders {pair}", printed, _course(totals))
    mixed = SIS(0.7, _GAMMA, alpha=(0.5, 0.8))
    first = _run(mixed, [8, 2], np.array([0, _STEP]))[0, -1]
    yield formula("L1 indices: S after one step from 8", -math.gamma(1.5) * _STEP**0.5 * 0.72, first)
    printed_time = min((math.gamma(order) / 2.7) ** (1 / order) for order in (0.5, 0.8))
    yield formula("(6): existence time, orders (0.5, 0.8)", printed_time, mixed.existence_time([8, 2]))

    model = CaputoFabrizioSIS(0.7, _GAMMA, alpha=0.5)
    s, i = model.solve((0, 200), _START, rtol=1e-10).y[:, -1]
    yield formula(
        "Prop. 1: limit of I, Fig. 3, alpha = 0.5", 0.5 * model.invariant(_START) / (0.25 + _GAMMA), i
    )
    inverse = 1 - 7 * (s + i - 10) / (0.7 * 24 - 0.7 * 1.2 * 40 + 5 * (s + i))
    yield formula("inverse formula for alpha", inverse, model.order_from_population(_START, s + i))
    yield formula("Prop. 2: limit of N from (2, 8)", model.invariant([2, 8]), model.limit([2, 8]).sum())
    fading = CaputoFabrizioSIS(0.1, _GAMMA, alpha=0.5, normalization=0.75)
    yield formula("Prop. 1: limit of S, M = 0.75", fading.invariant(_START), fading.limit(_START)[0])
    yield statement("Fig. 3: N, alpha = 0.5", "rises", _course(_run(model, _START, times)[2]))
    dipping = _run(model.replace(beta=2), [9.9, 0.1], times)[2]
    yield statement("Prop. 2: N, beta = 2, from (9.9, 0.1)", "rises", _course(dipping))


PAPER = Paper(
    "Balzotti, D'Ovidio, Lai and Loreti",
    [
        f"Figs 1-2: the pairs of orders {_PAIRS}.",
        f"The time spans, and dt = {_STEP} for the corrected L1 scheme.",
    ],
    [
        Sheet(1, 1, "Caputo, beta = 0.7", partial(_mixed_orders, 0.7, [8, 2])),
        Sheet(2, 2, "Caputo, beta = 0.1", partial(_mixed_orders, 0.1, [2, 8])),
        Sheet(3, 3, "Caputo-Fabrizio, beta = 0.7", partial(_caputo_fabrizio, 0.7, True)),
        Sheet(4, 4, "Caputo-Fabrizio, beta = 0.1", partial(_caputo_fabrizio, 0.1, True)),
        Sheet(5, 5, "Caputo-Fabrizio, beta = 0.7, alpha = 0.5", partial(_caputo_fabrizio, 0.7, False)),
        Sheet(6, 6, "Caputo-Fabrizio, beta = 0.1, alpha = 0.5", partial(_caputo_fabrizio, 0.1, False)),
        Sheet(7, 7, "both operators, beta = 0.7", partial(_both_operators, 0.7)),
        Sheet(8, 8, "both operators, beta = 0.1", partial(_both_operators, 0.1)),
    ],
    _claims,
)
