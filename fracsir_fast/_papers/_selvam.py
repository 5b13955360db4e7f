"""Selvam and Vianny: stability and bifurcations of the SIR map."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import plotting
from .._types import FloatArray
from ..analysis.maps._step_map import StepMap
from ..models._sir import SIR
from ._paper import (
    PANEL_INCHES,
    Claim,
    Paper,
    Sheet,
    compared,
    number,
    one_legend,
    order_panels,
    panels,
    statement,
)

_START, _WILD_START = [0.95, 0.03, 0.02], [0.94, 0.04, 0.02]
_ORDERS = (0.6, 0.7, 0.8, 0.9)
_EXAMPLES = {
    "Ex. 4.3, d = 0.02": SIR(0.1, 0.2, birth=0.02, death=0.02, alpha=0.9),
    "Ex. 4.3, d = 0.03": SIR(0.1, 0.2, birth=0.02, death=0.03, alpha=0.9),
    "Ex. 4.6": SIR(0.6, 0.3, birth=0.025, death=0.03, alpha=0.9),
}
_PRINTED = [  # R0, P(1), P(-1), a3
    ("0.4545", "1.0765e-7", "-7.9164", "-0.9791"),
    ("0.2899", "3.2969e-7", "-7.8834", "-0.9709"),
    ("1.5152", "2.3708e-5", "-7.9607", "-0.9902"),
]
_FLIPS = SIR(0.7, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1)
_CIRCLE = SIR(0.45, 0.24, birth=1.2, death=0.4, alpha=0.7).discretize(4)
_BETAS, _STEPS = (0.7, 0.85, 0.92, 0.95), (4.0, 4.5, 4.66, 4.9)


def _series(model: SIR, axes: list[Any]) -> FloatArray:
    orbits = np.array([model.replace(alpha=order).discretize(0.1).iterate(_START, 2000) for order in _ORDERS])
    order_panels(axes, "SIR", np.arange(2001), orbits, _ORDERS)
    for ax in axes[:3]:
        ax.set_xlabel("step")
    return orbits


def _disease_free(model: SIR, figure: Any) -> None:
    _series(model, panels(figure, 1, 3))


def _endemic(figure: Any) -> None:
    model, axes = _EXAMPLES["Ex. 4.6"], panels(figure, 2, 3)
    orbits, endemic = _series(model, axes), model.equilibria()[1].state
    for ax, (x, y) in zip(axes[3:], ((0, 1), (0, 2), (2, 1)), strict=True):
        names = "SIR"[x], "SIR"[y]
        plotting.phase_portrait(orbits[:, x], orbits[:, y], names=names, equilibria=endemic[[x, y]], ax=ax)


def _bifurcations(
    step_map: StepMap, name: str, span: tuple[float, float], marked: tuple[float, ...], shown: str, figure: Any
) -> None:
    figure.set_size_inches(3.2 * PANEL_INCHES[0], 2.6 * PANEL_INCHES[1])
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.07)
    upper, lower = figure.subfigures(2, height_ratios=(2, 1))
    diagram = step_map.bifurcation(name, np.linspace(*span, 1200), _WILD_START)
    symbol = r"$\beta$" if name == "beta" else name
    pairs = upper.subplots(2, len(shown), sharex=True, height_ratios=(3, 1)).T
    for compartment, pair in zip(shown, pairs, strict=True):
        top, bottom = diagram.plot(compartment, ax=pair)
        bottom.set_xlabel(symbol)
        if compartment != shown[0] and (legend := top.get_legend()):
            legend.remove()
    orbits = step_map.bifurcation(name, marked, _WILD_START, steps=100, keep=101).states
    axes = lower.subplots(1, 4, sharey=True)
    for k, ax in enumerate(axes):
        plotting.time_series(np.arange(101), orbits[: len(shown), k], labels=list(shown), ax=ax)
        ax.set(xlabel="step", title=f"({'abcd'[k]}) {symbol} = {marked[k]}")
        ax.axhline(0, color="0.6", linewidth=0.6)
        for line in ax.lines:
            line.set_linewidth(0.7)
    one_legend(axes)


def _claims() -> Iterator[Claim]:
    for (label, model), printed in zip(_EXAMPLES.items(), _PRINTED, strict=True):
        point = model.discretize(0.1).equilibria()[-1]
        ours = (model.r0, *(point.jury or ())[:3])
        for subject, text, value in zip(("R0", "P(1)", "P(-1)", "a3"), printed, ours, strict=True):
            yield number(f"{label}: {subject}", text, value)
        yield statement(f"{label}: the {point.name} point", "sink", point.kind)
    flips = _FLIPS.bifurcation_points("beta", (0.65, 1), max_period=8)
    yield number("Fig. 4: period 2 from beta", "0.79", flips[0].value)
    yield number("Fig. 4: period 4 from beta", "0.89", flips[1].value)
    yield number("Fig. 4: period 8 up to beta", "0.93", flips[3].value)
    for figure, step_map, name, values, printed_kinds in (
        (4, _FLIPS, "beta", _BETAS, ("steady", "period 2", "period 4", "chaos")),
        (5, _CIRCLE, "h", _STEPS, ("steady", "periodic", "periodic", "chaos")),
    ):
        diagram = step_map.bifurcation(name, values, _WILD_START, steps=50_000)
        for k, (printed_kind, period) in enumerate(zip(printed_kinds, diagram.periods, strict=True)):
            aperiodic = "chaos" if diagram.lyapunov[k] > 0.01 else "no period"
            found = {0: aperiodic, 1: "steady"}.get(period, f"period {period}")
            agrees = period > 1 if printed_kind == "periodic" else found == printed_kind
            yield compared(f"Fig. {figure}: {name} = {values[k]}", printed_kind, found, agrees)
        yield statement(f"Fig. {figure}: no negative values (implied)", True, not diagram.negative.any())
    endemic = _CIRCLE.model.discretize(4.5).equilibria()[1]
    yield statement("Theorem 4.4: E1 is stable (Fig. 5, h = 4.5)", True, endemic.stable)
    (diverges,) = _FLIPS.bifurcation("beta", [1], _WILD_START).diverged
    yield statement("Fig. 4: bounded up to beta = 1 (implied)", True, not diverges)


PAPER = Paper(
    "Selvam and Vianny",
    [
        f"Figs 1-3: the orders {_ORDERS} and 2,000 steps.",
        "Figs 4-5: 1,200 values, the last 128 of 5,000 steps; 100 steps in the time plots.",
    ],
    [
        Sheet(1, 1, "Example 4.3, d = 0.02", partial(_disease_free, _EXAMPLES["Ex. 4.3, d = 0.02"])),
        Sheet(2, 2, "Example 4.3, d = 0.03", partial(_disease_free, _EXAMPLES["Ex. 4.3, d = 0.03"])),
        Sheet(3, 3, "Example 4.6", _endemic),
        Sheet(4, 4, "period doubling", partial(_bifurcations, _FLIPS, "beta", (0.65, 1), _BETAS, "SI")),
        Sheet(5, 5, "a Neimark-Sacker point", partial(_bifurcations, _CIRCLE, "h", (4, 5), _STEPS, "SIR")),
    ],
    _claims,
)
