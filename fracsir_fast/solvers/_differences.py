"""Sensitivities to the numbers that shape a tabulated kernel or a lag, or that move a jump of ``where``.

They are differences of whole solves: of fourth order and one-sided, so that a lag or a rate of 0 and an
order of 1 have them too.
"""

import functools
from collections.abc import Callable

import numpy as np

from .._bindings.integrator import Integrator
from .._bindings.system import CompiledSystem
from .._types import FloatArray
from ._errors import SolverError, failure
from ._problem import Directions

Settings = tuple[float, FloatArray | None, float, int]  # rtol, atol, the longest step and the most steps

_WEIGHTS = np.array([-25, 48, -36, 16, -3]) / 12
_TIGHTER = 1e-3  # than the tolerance asked for, as differences lose that many digits
_TIGHTEST = 1e-13
_ROUGHNESS = np.array([1, -4, 6, -4, 1])  # the fourth difference, which shows a jump among the five solves
_SMOOTH = 1e-6  # of a row's largest derivative
_SHORTER = (-1, 1 / 16, -1 / 16, 1 / 256, -1 / 256, 1 / 4096, -1 / 4096)


def fill_differences(
    y: FloatArray,
    system: CompiledSystem,
    start: FloatArray,
    directions: Directions,
    span: tuple[float, float],
    times: FloatArray,
    settings: Settings,
) -> None:
    """Overwrite the blocks of ``y`` that the compiled sensitivities leave incomplete."""
    program = system.program
    if program is None or not len(times):
        return
    if not (
        program.shaping_inputs
        or program.shaping_orders
        or program.switching_inputs
        or program.switches_on_state
    ):
        return
    rtol, atol, max_step, most_steps = settings
    rtol, atol = max(rtol * _TIGHTER, _TIGHTEST), None if atol is None else atol * _TIGHTER

    def solve(k: int, shift: float) -> FloatArray:
        values = system.values.ravel() + shift * inputs[:, k].ravel()
        orders = system.orders + shift * np.reshape(directions.orders, (count, -1))[k]
        moved = CompiledSystem.from_program(
            program, orders, values, system.breaks, system.callables, system.symbols
        )
        first = start + shift * np.reshape(directions.starts, (count, -1))[k]
        run = Integrator(moved, *span, first, times, rtol, atol, max_step, most_steps, None, False).advance(
            span[1]
        )
        if run.status:
            raise failure(run, ("a rate",) * (run.bad_guard + 1), None)
        return run.y

    count, unmoved = len(directions.units), None
    inputs = np.reshape(directions.inputs, (len(system.breaks) + 1, count, -1))
    for k in range(count):
        by_order = np.reshape(directions.orders, (count, -1))[k, list(program.shaping_orders)]
        by_input = inputs[0, k, list(program.shaping_inputs)]
        switches = program.switches_on_state or inputs[:, k, list(program.switching_inputs)].any()
        if not (by_order.any() or by_input.any() or switches):
            continue
        # An order moves down and anything else up, which is away from their limits.
        by_any_order = np.reshape(directions.orders, (count, -1))[k].sum()
        by_any_order += inputs[0, k, list(program.order_inputs)].sum()
        sign = -np.sign(by_any_order) if by_any_order else np.sign(by_input.sum()) or 1
        step = sign * 0.1 * rtol**0.2 / directions.units[k]
        unmoved = solve(k, 0) if unmoved is None else unmoved
        difference = functools.partial(_difference, functools.partial(solve, k), unmoved, rtol)
        slopes, doubts = difference(step)
        # A time that a jump passes over needs the other side, and one soon after a jump a shorter step.
        for factor in _SHORTER if switches else ():
            scales = np.abs(slopes).max(axis=1) + np.abs(unmoved).max(axis=1) * directions.units[k] + 1e-300
            worst = (doubts / scales[:, None]).max(axis=0)
            if worst.max() <= max(_SMOOTH, 100 * rtol**0.6):
                break
            if factor < 0 and (by_any_order or by_input.any()):
                continue
            try:
                others, other_doubts = difference(step * factor)
            except SolverError:  # a number has left its range
                continue
            better = (other_doubts / scales[:, None]).max(axis=0) < worst
            slopes[:, better], doubts[:, better] = others[:, better], other_doubts[:, better]
        y[(k + 1) * len(unmoved) : (k + 2) * len(unmoved)] = slopes


def _difference(
    solve: Callable[[float], FloatArray], unmoved: FloatArray, rtol: float, step: float
) -> tuple[FloatArray, FloatArray]:
    """The derivative, and an estimate of its error."""
    changes = [solve(multiple * step) - unmoved for multiple in range(1, len(_WEIGHTS))]
    doubts = np.abs(np.tensordot(_ROUGHNESS[1:], changes, 1)) + rtol * np.abs(unmoved)
    return np.tensordot(_WEIGHTS[1:], changes, 1) / step, doubts / abs(step)
