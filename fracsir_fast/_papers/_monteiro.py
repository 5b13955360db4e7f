"""Monteiro and Mazorche: the SIR model with Mittag-Leffler infectious periods."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import plotting
from .._types import FloatArray
from ..models._mittag_leffler_sir import MittagLefflerSIR
from ._paper import Claim, Paper, Sheet, formula, one_legend, panels, statement

_BASE = MittagLefflerSIR(omega=4.5, tau=7, alpha=0.9, alpha_infectivity=0.9, death=0.004)
# The peak moves with the orders as the paper says only if omega is below about 3.
_MILD = _BASE.replace(omega=2.5)
_START, _STEP = [999_999, 1, 0], 0.1
_TIMES, _AGES = np.linspace(0, 2000, 4001), np.linspace(0.5, 50, 200)
_COMBINED = ((0.0005, 0.005), (0.001, 0.02))  # a and b


class _Study(NamedTuple):
    """Models that differ in one number."""

    symbol: str
    values: tuple[float, ...]
    models: list[MittagLefflerSIR]
    shown_days: int = 250


def _vary(symbol: str, name: str, *values: float, base: MittagLefflerSIR = _MILD) -> _Study:
    return _Study(symbol, values, [base.replace(**{name: value}) for value in values])


def _with_omega(a: float, b: float) -> MittagLefflerSIR:
    return _BASE.replace(omega=f"4.5*exp(-{a}*t)*cos({b}*pi*t)**2") if a or b else _BASE


def _studies() -> dict[str, _Study]:
    decays, waves = (0, 0.01, 0.02, 0.03), (0, 0.005, 0.01, 0.02)
    return {
        "alpha": _vary(r"$\alpha$", "alpha", 0.6, 0.7, 0.8, 0.9),
        "beta": _vary(r"$\beta$", "alpha_infectivity", 0.5, 0.7, 0.9, 1, base=_MILD.replace(alpha=0.5)),
        "omega": _vary(r"$\omega$", "omega", 2, 2.5, 3.5, 4.5),
        "tau": _vary(r"$\tau$", "tau", 7, 8, 9, 10),
        "gamma": _vary(r"$\gamma$", "death", 0.004, 0.01, 0.02, 0.04),
        "a": _Study("a", decays, [_with_omega(a, 0) for a in decays], 400),
        "b": _Study("b", waves, [_with_omega(0, b) for b in waves], 600),
    }


def _run(model: MittagLefflerSIR) -> FloatArray:
    """By the paper's scheme, in shares of N."""
    return model.solve((0, _TIMES[-1]), _START, _TIMES, method="l1", dt=_STEP).y / sum(_START)


def _draw(name: str, first: int, contents: tuple[str, ...], figure: Any) -> None:
    symbol, values, models, days = _studies()[name]
    axes, runs = panels(figure, 2, len(contents) // 2, first), np.array([_run(model) for model in models])
    constant = [model for model in models if isinstance(model.omega, float)]
    equilibria = [model.equilibria(_START)[-1].state[:2] / sum(_START) for model in constant]
    early = days >= _TIMES
    for ax, content in zip(axes, contents, strict=True):
        if content in ("phi", "rho"):
            curves = [(m.survival if content == "phi" else m.infectivity)(_AGES) for m in models]
            plotting.order_series(_AGES, curves, values, name=rf"$\{content}$", symbol=symbol, ax=ax)
        elif content == "phase":
            plotting.phase_portrait(runs[:, 0], runs[:, 1], names=("S/N", "I/N"), equilibria=equilibria, ax=ax)
        elif content == "zoom":
            late = runs[0][:, _TIMES >= 300]
            plotting.phase_portrait(late[0], late[1], names=("S/N", "I/N"), equilibria=equilibria[0], ax=ax)
            ax.set_title(f"{symbol} = {values[0]}, from t = 300", loc="right")
            ax.locator_params(nbins=4)
        else:
            shares = runs[:, "SIR".index(content), early]
            plotting.order_series(_TIMES[early], shares, values, name=f"{content}/N", symbol=symbol, ax=ax)
    one_legend(axes)


def _combined(figure: Any) -> None:
    axes = panels(figure, 2, 2, first=35)
    for series, phase, (a, b) in zip(axes[:2], axes[2:], _COMBINED, strict=True):
        run = _run(_with_omega(a, b))
        plotting.time_series(_TIMES, run, labels=["S/N", "I/N", "R/N"], ax=series)
        plotting.phase_portrait(run[0], run[1], names=("S/N", "I/N"), equilibria=[1, 0], ax=phase)
        for ax in (series, phase):
            ax.set_title(f"a = {a}, b = {b}", loc="right")
    one_legend(axes)


def _trend(values: Sequence[float], rising: str, falling: str) -> str:
    moves = np.diff(values)
    if (moves > 0).all():
        return rising
    return falling if (moves < 0).all() else "neither"


def _claims() -> Iterator[Claim]:
    studies = _studies()
    for name, figures, printed in (
        ("alpha", "3-5", "lower, earlier"),
        ("beta", "8-10", "higher, later"),
        ("omega", "13-15", "higher, earlier"),
        ("tau", "19-21", "lower, later"),
        ("gamma", "23-25", "lower, later"),
    ):
        peaks = [m.solve((0, 300), _START, method="l1", dt=_STEP).peak("I") for m in studies[name].models]
        times, heights = zip(*peaks, strict=True)
        ours = f"{_trend(heights, 'higher', 'lower')}, {_trend(times, 'later', 'earlier')}"
        yield statement(f"Figs {figures}: the peak as {name} grows", printed, ours)
    end = _BASE.solve((0, 20_000), _START, rtol=1e-10).y[:, -1]
    for name, printed_value, ours_value in zip("SIR", _BASE.equilibria(_START)[1].state, end, strict=True):
        yield formula(f"(24): {name}*, and a long solve", printed_value, ours_value)
    weak = _BASE.replace(omega=0.5, alpha=0.5, alpha_infectivity=0.6)
    yield formula("threshold of omega, orders (0.5, 0.6)", 0.028**0.5 + 0.028, weak.omega / weak.r0)
    yield statement("so omega = 0.5 is endemic", True, bool(weak.solve((0, 5000), _START)["I"][-1] > 1))
    rho = [float(_BASE.replace(alpha_infectivity=1, tau=tau).infectivity(5)) for tau in (7, 14)]
    yield statement("at beta = 1, tau affects rho", False, rho[0] != rho[1])
    scheme = _BASE.solve((0, 10), _START, method="l1", dt=_STEP)["I"][-1]
    exact = _BASE.solve((0, 10), _START)["I"][-1]
    yield formula("I(10): the scheme at dt = 0.1, the model", scheme, exact)


_COMPARTMENTS = ("I", "S", "R", "phase")


def _sheet(name: str, first: int, *contents: str) -> Sheet:
    return Sheet(
        first, first + len(contents) - 1, f"the effect of {name}", partial(_draw, name, first, contents)
    )


PAPER = Paper(
    "Monteiro and Mazorche",
    [
        "The whole base set of parameters: tau = 7, gamma = 0.004, alpha = beta = 0.9.",
        "omega = 2.5 in Figs 1-26 and for their peaks, which at 4.5 move the other way in height as an order "
        "grows. Elsewhere omega = 4.5.",
        "Each figure's values (see its legend), its time span, and t up to 2,000 in the phase portraits.",
        "Figs 7-12: alpha = 0.5, as the paper's beta = 0.5 with alpha = 0.9 makes the infectivity negative.",
    ],
    [
        _sheet("alpha", 1, "phi", "rho", *_COMPARTMENTS),
        _sheet("beta", 7, "rho", *_COMPARTMENTS, "zoom"),
        _sheet("omega", 13, *_COMPARTMENTS),
        _sheet("tau", 17, "phi", "rho", *_COMPARTMENTS),
        _sheet("gamma", 23, *_COMPARTMENTS),
        _sheet("a", 27, *_COMPARTMENTS),
        _sheet("b", 31, *_COMPARTMENTS),
        Sheet(35, 38, "oscillation with decay", _combined),
    ],
    _claims,
)
