"""Comparing a solver's answer with the reference."""

import math
import time
from collections.abc import Callable, Iterable
from decimal import Context, Decimal
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_floats, brief
from .._pickling import pickled_as
from .._types import FloatArray
from ._problems import Problem, problems

_ALL_DIGITS = 17  # of a double
_TIME_SLACK = 1e-9  # of the span: room for a time built up by t += dt


@pickled_as("benchmark.Score")
class Score(NamedTuple):
    """How a solver did on one problem.

    Attributes
    ----------
    error : float
        The largest difference from the reference at any of the problem's times, each component
        being divided by its largest size at those times. It is infinite unless ``status`` is "ok".
    seconds : float
        The time of the one call of the solver; NaN for a file.
    status : {"ok", "skipped", "failed"}
        "ok" means that there was a whole, finite answer, however poor.
    reason : str
        Why the status is not "ok", or that a file's digits limit its score.

    Examples
    --------
    >>> from fracsir_fast import benchmark
    >>> benchmark.score(lambda problem: ([0, 5], [1, 0]), "relaxation")["relaxation"]
    Score(error=inf, seconds=..., status='failed', reason='no value at t = 0.25 ...')
    """

    error: float
    seconds: float
    status: str = "ok"
    reason: str = ""


def no_score(status: str, reason: object) -> Score:
    """For a problem that was skipped, or failed."""
    return Score(math.inf, math.nan, status, str(reason))


def score(
    solver: Callable[[Problem], Any], names: str | Iterable[str] | None = None, *, at_end: bool = False
) -> dict[str, Score]:
    """Run a solver on the reference problems, and measure its errors.

    Parameters
    ----------
    solver : callable
        ``solver(problem)`` returns the solution at ``problem.t``, as (components, times) or the
        transpose. If it has its own times, which must include those, it returns a pair ``(t, y)`` or
        an object with these two attributes. To skip a problem it returns None or raises
        NotImplementedError. Any other exception fails that problem, and the rest are still run.
    names : str or sequence of str, optional
        Which problems; all by default.
    at_end : bool
        Score only the end of the span, for a solver that chooses its own mesh and has no dense output.
        It may then return the last state alone. Compare such a score only with others at the end.

    Returns
    -------
    dict of Score
        By the problem's name.

    Examples
    --------
    >>> from scipy.integrate import solve_ivp
    >>> from fracsir_fast import benchmark
    >>> def ordinary(problem):
    ...     if (problem.alpha == 1).all():
    ...         return solve_ivp(problem.fun, problem.t_span, problem.y0, t_eval=problem.t, rtol=1e-6)
    >>> scores = benchmark.score(ordinary)
    >>> scores["sir-classical"].error < 1e-3, scores["relaxation"].status
    (True, 'skipped')
    """
    if not callable(solver):
        raise TypeError(f"solver must be a function of a problem, not {brief(solver)}; score_csv scores files")
    return {
        name: attempt(solver, problem, time.perf_counter, at_end) for name, problem in problems(names).items()
    }


def attempt(
    solver: Callable[[Problem], Any], problem: Problem, clock: Callable[[], float], at_end: bool = False
) -> Score:
    """Score one call."""
    start = clock()
    try:
        answer = solver(problem)
    except NotImplementedError as error:
        return no_score("skipped", str(error) or "not implemented")
    except Exception as error:
        return Score(math.inf, clock() - start, "failed", f"{type(error).__name__}: {error}")
    seconds = clock() - start
    if answer is None:
        return no_score("skipped", "the solver returned None")
    return judge(problem.name, lambda reference: answer, at_end)._replace(seconds=seconds)


def judge(name: str, get_answer: Callable[[Problem], Any], at_end: bool, from_text: bool = False) -> Score:
    """Score an answer against a copy of the reference that no solver has touched."""
    problem = problems(name)[name]
    scored = slice(-1 if at_end else 0, None)
    try:
        values = _at_scored_times(problem, *_times_and_values(problem, get_answer(problem), at_end))
    except (ValueError, TypeError) as error:
        return no_score("failed", error)
    peaks = np.abs(problem.y).max(axis=1, keepdims=True)
    with np.errstate(over="ignore"):
        errors = np.abs(values - problem.y) / peaks
    times = problem.t[scored]
    if len(missing := times[np.isnan(values[0, scored])]):
        reason = f"no value at t = {missing[0]:g} ({len(missing)} of the {len(times)} times are missing)"
        if at_end:
            reason = f"no value at t = {missing[0]:g}, the end of the span"
        elif missing[-1] != times[-1]:
            reason += f"; scored at the end alone (at_end, --at-end), the error is {errors[:, -1].max():.2e}"
        return no_score("failed", reason)
    remark = _limit_of_digits(values[:, scored], errors[:, scored], peaks) if from_text else ""
    return Score(float(errors[:, scored].max()), math.nan, "ok", remark)


def _times_and_values(problem: Problem, answer: Any, at_end: bool) -> tuple[FloatArray, FloatArray]:
    size, times = len(problem.y0), None
    if hasattr(answer, "t") and hasattr(answer, "y"):
        times, answer = answer.t, answer.y
    elif (
        isinstance(answer, tuple)
        and len(answer) == 2
        and (size != 2 or np.shape(answer[0]) != np.shape(answer[1]))
    ):
        times, answer = answer
    y = np.atleast_2d(as_floats("the answer", answer))
    if times is None:
        times = problem.t[-1:] if at_end and y.size == size else problem.t
    t = as_floats("the answer's t", times).ravel()
    if y.shape == (size, len(t)):
        return t, y
    if y.shape == (len(t), size):
        return t, y.T
    raise ValueError(f"the answer has the shape {y.shape}, not (components, times) = {size, len(t)}")


def _at_scored_times(problem: Problem, t: FloatArray, y: FloatArray) -> FloatArray:
    """The values at the nearest times, or NaN if there is none. Of several at one time, the worst counts."""
    if not np.isfinite(t).all():
        raise ValueError(f"a time is {t[~np.isfinite(t)][0]}")
    if not np.isfinite(y).all():
        column, row = np.argwhere(~np.isfinite(y.T))[0]
        raise ValueError(f"{problem.components[row]} is {y[row, column]} at t = {t[column]:g}")
    values = np.full_like(problem.y, math.nan)
    for column, wanted in enumerate(problem.t):
        distances = np.abs(t - wanted)
        nearest = distances.min(initial=math.inf)
        if nearest <= _TIME_SLACK * problem.t[-1]:
            given = y[:, distances == nearest]
            values[:, column] = given[range(len(y)), np.abs(given - problem.y[:, [column]]).argmax(axis=1)]
    return values


def _limit_of_digits(values: FloatArray, errors: FloatArray, peaks: FloatArray) -> str:
    """A remark if rounding, to as many digits or decimals as any value shows, may be over half of the error."""
    written = [Decimal(repr(value)).normalize(Context()) for value in values[values != 0].tolist()]
    if not written:
        return ""
    digits = max(len(number.as_tuple().digits) for number in written)
    last_place = min(number.adjusted() + 1 - len(number.as_tuple().digits) for number in written)
    with np.errstate(divide="ignore"):
        places = np.maximum(np.floor(np.log10(np.abs(values))) + 1 - digits, last_place)
    if digits < _ALL_DIGITS and max((errors - 10**places / 2 / peaks).max(), 0) < errors.max() / 2:
        return f"limited by the file's {digits} significant digits; write {_ALL_DIGITS}"
    return ""
