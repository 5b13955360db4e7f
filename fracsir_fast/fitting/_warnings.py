"""What a reader of a fit should know before trusting it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._types import FloatArray
from ..models._model import Model
from ..series._periods import read_gaps
from ..system._system import system_of
from ._descent import Optimum
from ._information import scaled_gradients
from ._losses import LEAST_MEAN, Poisson
from ._objective import Objective
from ._observed import Series
from ._profile import IntervalEnd, contenders
from ._setup import Setup

_SINGULAR = 1e-6  # derivatives are good to more digits than this
_MANY_ZEROS = 7
_WIDE = 100  # the ratio of the ends of an interval that says next to nothing


def find_rival(
    objective: Objective, ends: Sequence[Optimum], intervals: Sequence[tuple[IntervalEnd, IntervalEnd]]
) -> Optimum | None:
    """The end of another search that is not significantly worse, yet outside the best one's own intervals."""
    for end in contenders(objective, ends, 0.95):
        inside = (low.value <= value <= high.value for value, (low, high) in zip(end.x, intervals, strict=True))
        if not all(inside):
            return end
    return None


def not_converged(setup: Setup, is_doubtful: bool) -> str:
    advice = "Try other starting values, bounds, or fewer free numbers."
    if is_doubtful and setup.starts is None:
        advice = "That of a doubtful fit is cut short, unless starts is given."
    return f"The search ended before it reached a minimum. {advice}"


def about_search(
    objective: Objective, best: Optimum, rival: Optimum | None, least_misfit: float, is_doubtful: bool
) -> Iterator[str]:
    """Signs that the estimate is not the one best fit. ``least_misfit`` is the best met in any refit."""
    if not best.converged:
        yield not_converged(objective.setup, is_doubtful)
    if (gain := (best.misfit - least_misfit) / 2) > max(0.01, 1e-7 * abs(best.misfit)):
        yield (
            f"A refit came upon a better fit, by {gain:.3g} in log-likelihood, so this one is not the best. "
            "Raise starts, or start from other values."
        )
    if rival is not None:
        values = ", ".join(f"{name} = {x:.4g}" for name, x in zip(objective.setup.names, rival.x, strict=True))
        yield f"A separate fit is about as good, so the answer is not unique and intervals span both: {values}."


def about_numbers(
    objective: Objective, best: Optimum, intervals: Mapping[str, tuple[IntervalEnd, IntervalEnd]]
) -> Iterator[str]:
    """Numbers on a bound, and those that the data do not determine. ``intervals`` may be empty."""
    idle, tied = _undetermined(objective, best)
    for name in idle:
        yield f"{name} is not identifiable: it has no effect on the fitted values."
    if tied:
        yield (
            f"{', '.join(tied)} are not identifiable: a change in one is made up for by the rest. "
            "Fix one of them, or observe another series."
        )
    for place, unknown in enumerate(objective.setup.unknowns):
        name = unknown.name
        if name in idle or name not in intervals:
            continue
        low, high = intervals[name]
        bound = objective.space.bound_reached(best.x, place)
        ran_off = "open" in (low.kind, high.kind) and best.x[place] in unknown.reach and best.x[place] != 0
        if bound and not ran_off:
            meaning = ", where it adds no memory" if unknown.is_order and best.x[place] == 1 else ""
            yield f"{name} is at {bound}{meaning}."
        if name in tied:
            continue
        if "failed" in (low.kind, high.kind):
            yield f"The interval of {name} may be wider: it ends where refits could not be carried further."
        elif "open" in (low.kind, high.kind):
            side = "upper" if high.kind == "open" else "lower"
            yield f"{name} is not identifiable from these data, which set it no {side} limit."
        elif low.kind == high.kind == "bound":
            yield f"{name} is not identifiable from these data, which allow every value within its bounds."
        elif low.kind == "found" and high.value > _WIDE * low.value > 0:
            yield f"{name} is hardly identifiable from these data: its interval spans a factor of over {_WIDE}."
        elif not bound and (low.kind == "bound" or high.kind == "bound") and not unknown.is_order:
            end = low if low.kind == "bound" else high
            yield f"The interval of {name} is cut off by its bound, {end.value:.6g}, and not by the data."


def _undetermined(objective: Objective, best: Optimum) -> tuple[list[str], list[str]]:
    """The numbers without effect, and those whose effect the others can cancel."""
    names, rows = np.array(objective.setup.names), scaled_gradients(objective, best)
    lengths = np.linalg.norm(rows, axis=1)
    idle = lengths == 0
    if idle.all():
        return names.tolist(), []
    vectors, values, _ = np.linalg.svd(rows[~idle] / lengths[~idle, None], full_matrices=False)
    shares = np.linalg.norm(vectors[:, values < _SINGULAR], axis=1)
    return names[idle].tolist(), names[~idle][shares > 1e-3].tolist()


def about_data(objective: Objective, best: Optimum) -> Iterator[str]:
    """Assumptions made about the series, and values that the model cannot explain."""
    loss = objective.loss
    for one, part in zip(objective.setup.series, loss.parts, strict=True):
        mean = best.mean[part]
        if one.quantity.follows_times:
            yield from _uneven_periods(one)
        if one.quantity.counts and mean.min() < -max(loss.resolution, 1e-4 * mean.max()):
            yield negative_count(one.name, one.t[mean.argmin()])
        if not isinstance(loss, Poisson):
            continue
        if (zeros := int(np.argmax(one.values > 0))) > _MANY_ZEROS and mean[0] < 1e-3:
            yield (
                f"{one.name!r} starts with {zeros} zeros, which the model meets with a sliver of a case. "
                f"Its rates before t = {one.t[zeros]:g}, and so R0, are a guess: start at the first case."
            )
        if (one.values % 1).any():
            yield f"{one.name!r} holds values that are not whole, though the loss is for counts."
        if (unexplained := (mean < LEAST_MEAN) & (one.values > 0)).any():
            yield (
                f"The model expects no {one.name!r} at t = {one.t[unexplained][0]:g}, where some were counted. "
                "Such values can rule the fit and its likelihood: check y0 and t0."
            )


def negative_count(name: str, time: float) -> str:
    return (
        f"The model's {name!r} is negative at t = {time:g}. Below order 1 a flow's total can fall, as its "
        "memory fades; MittagLefflerSIR has memory without that."
    )


def about_start(model: Model, y0: FloatArray) -> Iterator[str]:
    """An initial state that holds other people than the population by which the incidence is divided."""
    population = system_of(model).values.get("population")
    if isinstance(population, float) and abs(y0.sum() - population) > 0.01 * population:
        yield (
            f"y0 sums to {y0.sum():.6g}, but the population is {population:.6g}. Unless that is meant, make "
            "them agree: the rate of transmission makes up for the difference."
        )


def _uneven_periods(series: Series) -> Iterator[str]:
    periods, usual = series.t - series.previous, series.usual_period
    longer = periods > 1.5 * usual
    # Where nearly all periods are equal, a long one is a missing report unless its count is large to match.
    regular = np.isclose(periods, usual).mean() > 0.7
    if longer.any() and regular and read_gaps(periods / usual, series.values, True) == "unknown":
        first = int(longer.argmax())
        flow = next(count.flow for count in series.quantity.counts.values() if count.new)
        yield (
            f"The count of {series.name!r} at t = {series.t[first]:g} is taken to cover all the time since "
            f"t = {series.previous[first]:g}. If each count covers {usual:g}, write 'new({flow}, {usual:g})'."
        )
