"""Diagnostics of a fit: identifiability, plausibility, the residuals, and the warnings that report them.

A fit is *doubtful* if `diagnose` finds anything. That needs no refits, so a search can ask on its way.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from .._bindings.system import Kernel
from .._types import FloatArray, Mask
from ..expressions._trees import factors_of, names_in
from ..models._model import Model
from ..series._periods import read_gaps
from ..system._names import START, split_name
from ..system._system import system_of
from ._derived import theory_at_start
from ._forecast import negative_count
from ._intervals import Interval
from ._likelihoods import MIN_MEAN, Poisson, Squares
from ._objective import Objective, Optimum, inverse_information
from ._observed import Series
from ._setup import Setup

_MAX_ERROR = math.log(100) / 4  # the standard error of a logarithm whose 95% interval spans a factor of 100
# Factors by which the other numbers inflate a standard error. The second is exact collinearity, as far as the
# accuracy of the derivatives can tell.
_COLLINEAR, _SINGULAR = 10, 1e6
_MAX_ERROR_BESIDE_PENALTY = 0.1  # the relative standard error of an order or a stay, by the data alone
_BRIEF, _LONG = 0.2, 100  # a stay, as a share of the time between values and as a multiple of their span
_MAX_MISSED = 0.2  # the share of a series' slow variation that a fit may leave unexplained
_MAX_R0 = 100  # measles has about 15
_MAX_PEOPLE = 1e10

_STRONG = 0.5  # an autocorrelation that triples the variance of a mean
_MILD = 0.2  # one that adds half to it
_WRONG_LOSS = 4  # times the variance that the loss allows, or times the standard deviation of other values
_BLOCK, _MIN_BLOCKS = 7, 20  # values that are averaged to remove a weekday pattern
_BEYOND_WEEKLY = 0.75  # an autocorrelation; that of a weekday pattern is at most 0.62
_RARE = 0.001  # the false-alarm rate of each check

_MANY_ZEROS = 7
_WIDE = 100  # the ratio of the ends of an interval that says next to nothing


def diagnose(objective: Objective, at: Optimum) -> list[str]:
    """Sentences on lack of fit, numbers that the data do not identify, and estimates that cannot be true."""
    checks = _missed_shapes, _not_identified, set_by_penalty, _implausible
    return [text for check in checks for text in check(objective, at)]


def _missed_shapes(objective: Objective, at: Optimum) -> Iterator[str]:
    if objective.loss.is_met_by(at.mean):
        return
    for one, mean in objective.by_series(at.mean):
        if (share := missed_share(one, mean)) > _MAX_MISSED:
            advice = (
                "Give the rate more knots, or fit a shorter time."
                if objective.setup.smooth
                else "Constant rates give one wave: let transmission change in time, or fit one wave alone."
            )
            amount = "all" if share > 0.95 else f"{share:.0%}"
            yield f"The fit misses the shape of {one.name!r} ({amount} of its slow variation). {advice}"


def _undetermined(
    rows: FloatArray, free: Mask, min_inflation: float, min_errors: FloatArray | float = 0
) -> Mask:
    """Which of the ``free`` numbers are not identifiable, by their rows of sensitivities.

    Those have a relative standard error above ``min_errors``, and ``min_inflation`` times or more what it would
    be if the others were known. That ratio is the square root of the variance inflation factor.
    """
    errors = np.zeros(len(rows))
    errors[free] = np.sqrt(np.diag(inverse_information(rows[free])))
    return (errors > min_errors) & (errors * np.linalg.norm(rows, axis=1) >= min_inflation)


def _not_identified(objective: Objective, at: Optimum) -> Iterator[str]:
    setup, rows, names = objective.setup, objective.sensitivities(at), objective.setup.names
    # A number on a bound is held there.
    free = np.array([row.any() and not objective.space.bound_reached(at.x, k) for k, row in enumerate(rows)])
    # The first cases are an extrapolation back in time, and are vague in most sound fits.
    limits = _MAX_ERROR * np.array([4 if split_name(name).parameter == START else 1 for name in names])
    if objective.loss.penalty is not None:  # the values of a smoothed rate are meant to be correlated
        limits[objective.loss.penalty.matrix.any(axis=0)] = np.inf
    stays = _stays(setup)

    def difficulty(place: int) -> int:
        """The rank of a number by how hard it is to know from elsewhere."""
        name = names[place]
        known = (name in stays, name == "population", name in setup.fractions, place in objective.orders)
        return (*known, True).index(True)

    found, fixed = _undetermined(rows, free, _COLLINEAR, limits), []
    while (left := _undetermined(rows, free, _COLLINEAR, limits)).any():
        place = min(np.flatnonzero(left).tolist(), key=difficulty)
        free[place] = False
        fixed.append(names[place])
    if fixed:
        yield (
            f"The data do not determine {_listed(compress(names, found))}, as a change in one number is made "
            f"up for by others. Fix {_listed(fixed)} at what is known from elsewhere, or observe another "
            "series."
        )


def orders_and_stays(objective: Objective) -> list[int]:
    """The places of the free orders, and of the free numbers that set how long cases stay."""
    stays, names = _stays(objective.setup), objective.setup.names
    return [k for k in objective.space.moving.tolist() if k in objective.orders or names[k] in stays]


def set_by_penalty(
    objective: Objective, at: Optimum, limit: float = _MAX_ERROR_BESIDE_PENALTY
) -> Iterator[str]:
    """A sentence on orders and stays that the data leave to the penalty of a smoothed rate.

    A lower order or a shorter stay lets a flatter rate give the same curve, and the penalty rewards that. Such
    an estimate slides far from the truth, while the penalty makes it look precise.
    """
    if not (objective.setup.smooth and (places := orders_and_stays(objective))):
        return
    rows = objective.sensitivities(at)
    rows[:, len(at.mean) :] = 0  # the data alone
    found = _undetermined(rows, np.ones(len(rows), bool), 0, limit)
    if names := [objective.setup.names[k] for k in places if found[k]]:
        yield (
            f"The data do not determine {_listed(names)} beside a smoothed rate, which can give the same curve "
            "at other values: an estimate is merely the one that makes the rate flattest. "
            f"Fix {_listed(names)} at what is known from elsewhere, or observe another series."
        )


def _listed(names: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def _stays(setup: Setup) -> dict[str, tuple[str, int]]:
    """The parameters that set how long cases stay: the compartment, and 1 for a time or -1 for a rate."""
    declaration, found = setup.system.declaration, {}
    for flow in declaration.flows.values():
        others = [factor for factor in factors_of(flow.rate) if factor != (1, flow.source)]
        is_plain = len(others) == 1 < len(factors_of(flow.rate)) and isinstance(others[0][1], str)
        if is_plain and flow.source in declaration.infected and flow.target is not None:
            found[str(others[0][1])] = str(flow.source), -others[0][0]
    for name, stay in declaration.stays.items():
        for way in stay.exits if name in declaration.infected else ():
            if isinstance(way.law.time_scale, str):
                found[way.law.time_scale] = name, 1
    for row in declaration.rows:  # a built-in model's own memory
        if row.start_of and declaration.is_built_in and "tau" in map(str, row.memory.arguments):
            found["tau"] = row.start_of, 1
    return found


def _implausible(objective: Objective, at: Optimum) -> Iterator[str]:
    setup = objective.setup
    found = [*_odd_stays(setup, at.x)]
    if (people := setup.by_name(at.x).get("population", 0)) > _MAX_PEOPLE:
        found.append(f"a population of {people:.3g}")
    with suppress(ValueError):  # many models have none
        r0 = theory_at_start(objective, at.x).reproduction_number()
        # A heavy-tailed stay makes R0 huge or infinite by its nature.
        rows = setup.system.declaration.rows
        if r0 > _MAX_R0 and all(row.memory.kernel != Kernel.MITTAG_LEFFLER for row in rows):
            found.append(f"R0 = {r0:.3g}")
    if found:
        yield (
            f"The estimates are implausible, with {_listed(found)}. That is how a model makes up for what it "
            "lacks, most often a fall in transmission or cases that go unreported. Fix the length of a stay at "
            "its known value, and let transmission change in time or add a reporting fraction."
        )


def _odd_stays(setup: Setup, x: FloatArray) -> Iterator[str]:
    """Fitted sojourn times far shorter than the spacing of the data, or far longer than their span."""
    system, numbers = system_of(setup.model_at(x)), setup.by_name(x)
    times: FloatArray = np.unique([setup.t0, *np.concatenate([one.t for one in setup.series])])
    spacing, span = float(np.median(np.diff(times))), float(times[-1] - times[0])
    flows = system.declaration.flows.values()
    for name, (compartment, power) in _stays(setup).items():
        if name not in numbers:
            continue
        order = np.broadcast_to(system.values["alpha"], len(system.compartments))
        with np.errstate(all="ignore"):
            exponent = 1 if power > 0 else -1 / order[system.compartments.index(compartment)]
            stay = float(np.float64(numbers[name]) ** exponent)
        # One way out of several may well be slow.
        ways = [flow for flow in flows if flow.source == compartment and flow.target is not None]
        is_only = all(name in names_in(flow.rate) for flow in ways) or len(ways) == 1
        what = f"a stay in {compartment} of {stay:.2g} ({name} = {numbers[name]:.3g})"
        if stay < _BRIEF * min(spacing, span / 50):
            yield f"{what} where values are {spacing:.3g} apart"
        elif stay > _LONG * span and is_only:
            yield f"{what} where the data span {span:.3g}"


class NoiseFault(NamedTuple):
    """A way in which the noise is not as assumed, and about how many times that inflates a test statistic."""

    text: str
    inflation: float
    is_wrong_loss: bool = False  # so clearly that the test for memory gives no verdict


def autocorrelation(residuals: FloatArray) -> float:
    """The autocorrelation at lag 1, about zero rather than about their mean: an offset is a lack of fit too."""
    squares = residuals @ residuals
    return float(residuals[1:] @ residuals[:-1] / squares) if squares > 0 else 0.0


def is_strong(correlation: float, count: int) -> bool:
    """Whether an autocorrelation is both large and unlikely to be chance: over two standard errors."""
    return correlation > max(_STRONG, 2 / count**0.5)


def missed_share(series: Series, mean: FloatArray) -> float:
    """How much of a series' slow variation the fit lacks, as when one wave is fitted to several.

    It is 0 where noise could explain that. A running total is judged by its increases.
    """
    values = series.values
    if series.quantity.is_total:
        later = np.diff(series.t) > 0
        values, mean = (np.diff(line)[later] / np.diff(series.t)[later] for line in (values, mean))
    width = min(_BLOCK, len(values) // _MIN_BLOCKS)
    if not width:
        return 0.0
    # The means of blocks are free of a weekday pattern, but they would hide waves of a few values each.
    return max(_slow_share(values, mean, width, _STRONG), _slow_share(values, mean, 1, _BEYOND_WEEKLY))


def _slow_share(values: FloatArray, mean: FloatArray, width: int, least: float) -> float:
    """In means of ``width`` values, the share of the variance that autocorrelated residuals hold."""
    seen, fitted = (line[len(line) % width :].reshape(-1, width).mean(axis=1) for line in (values, mean))
    errors = seen - fitted
    correlation = autocorrelation(errors)
    if not (seen.var() > 0 and correlation > max(least, -special.ndtri(_RARE) / len(errors) ** 0.5)):
        return 0.0
    return float(correlation * np.mean(errors**2) / seen.var())


def noise_faults(objective: Objective, best: Optimum) -> list[NoiseFault]:
    """Every check that the residuals fail. An infinite inflation means that no test can be trusted."""
    loss = objective.loss
    if loss.is_met_by(best.mean):
        return []
    if isinstance(loss, Squares):
        scaled = (loss.y - best.mean) / np.sqrt(best.dispersion)
        found = _unequal_scatter(objective, best, scaled)
    else:
        scaled = -loss.residuals(best.mean, best.dispersion)[0]
        found = [] if loss.noise_parameters else _overdispersion(scaled, len(best.x))
    for one, residuals in objective.by_series(scaled):
        found += _dependence(one, residuals)
    return found


def _dependence(series: Series, scaled: FloatArray) -> list[NoiseFault]:
    correlation, count = autocorrelation(scaled), len(scaled)
    is_total = series.quantity.is_total
    advice = "Fit the new counts instead of their running total" if is_total else "The model misses a pattern"
    if is_strong(correlation, count):
        text = f"The residuals of {series.name!r} are strongly autocorrelated ({correlation:.2f} at lag 1)"
        return [NoiseFault(f"{text}, so intervals and bands are too narrow. {advice}.", np.inf)]
    # A short running total can hide its dependence, as the fit takes up most of it.
    if is_total and count > 1 and np.diff(series.values).min() >= 0 and correlation > -_MILD:
        text = f"{series.name!r} is a running total, whose errors carry over from one time to the next"
        return [NoiseFault(f"{text}, so intervals and bands may be too narrow. {advice}.", np.inf)]
    if correlation > max(_MILD, 2 / count**0.5):
        text = f"The residuals of {series.name!r} are autocorrelated ({correlation:.2f} at lag 1)"
        inflation = (1 + correlation) / (1 - correlation)  # of the variance of a mean, under AR(1) noise
        return [NoiseFault(f"{text}, so intervals are about {inflation**0.5:.1f} times too narrow.", inflation)]
    return []


def _overdispersion(scaled: FloatArray, unknowns: int) -> list[NoiseFault]:
    freedom = len(scaled) - unknowns
    ratio = float(scaled @ scaled) / freedom
    if ratio < 1.3 or special.chdtrc(freedom, ratio * freedom) > _RARE:  # 1.3 widens intervals by a seventh
        return []
    text = (
        f"The counts have {ratio:,.1f} times the variance that a Poisson loss allows, so intervals are about "
        f"{ratio**0.5:,.1f} times too narrow. Use the loss 'negative-binomial'."
    )
    return [NoiseFault(text, ratio, ratio > _WRONG_LOSS)]


def _unequal_scatter(objective: Objective, best: Optimum, scaled: FloatArray) -> list[NoiseFault]:
    """Heteroscedasticity, between series or between the largest third of the values and the smallest."""
    groups = sorted(objective.by_series(scaled), key=lambda pair: np.mean(pair[1] ** 2))
    (calm, least), (wild, most) = groups[0], groups[-1]
    if ratio := _variance_ratio(most, least):
        text = (
            f"{wild.name!r} scatters {ratio**0.5:,.1f} times as much as {calm.name!r}, but the loss gives "
            "them one variance, so intervals and bands are unreliable. Give weights, or use a loss for counts."
        )
        return [NoiseFault(text, float(np.mean(most**2)), ratio > _WRONG_LOSS**2)]
    small, _, large = np.array_split(scaled[np.argsort(best.mean)], 3)
    if len(large) and (ratio := _variance_ratio(large, small)):
        text = (
            f"The larger values scatter {ratio**0.5:,.1f} times as much as the smaller, but the loss gives "
            "them one variance, so intervals are too narrow. For counts use the loss 'negative-binomial'."
        )
        # The values that carry the information have more than the average variance.
        influence = (best.gradients**2 / best.dispersion).T
        inflation = float(np.max(scaled**2 @ influence / (influence.sum(axis=0) + 1e-300), initial=1))
        return [NoiseFault(text, inflation, ratio > _WRONG_LOSS**2)]
    return []


def _variance_ratio(wild: FloatArray, calm: FloatArray) -> float | None:
    """The ratio of two groups' variances, if the scatter is double and an F test is clear."""
    ratio = float(np.mean(wild**2)) / max(float(np.mean(calm**2)), 1e-12)
    return ratio if ratio > 4 and special.fdtrc(len(wild), len(calm), ratio) < _RARE else None


def not_converged(setup: Setup, is_doubtful: bool) -> str:
    """The warning about a search that ended too soon."""
    advice = "Try other starting values, bounds, or fewer free numbers."
    if is_doubtful and setup.starts is None:
        advice = "That of a doubtful fit is cut short, unless starts is given."
    return f"The search ended before it reached a minimum. {advice}"


def about_search(
    objective: Objective, best: Optimum, rival: Optimum | None, min_neg2ll: float, is_doubtful: bool
) -> Iterator[str]:
    """Signs that the estimate is not the one best fit. ``min_neg2ll`` is the best met in any refit."""
    if not best.converged:
        yield not_converged(objective.setup, is_doubtful)
    if (gain := (best.neg2ll - min_neg2ll) / 2) > max(0.01, 1e-7 * abs(best.neg2ll)):
        yield (
            f"A refit came upon a better fit, by {gain:.3g} in log-likelihood, so this one is not the best. "
            "Raise starts, or start from other values."
        )
    if rival is not None:
        values = ", ".join(f"{name} = {x:.4g}" for name, x in zip(objective.setup.names, rival.x, strict=True))
        yield f"A separate fit is about as good, so the answer is not unique and intervals span both: {values}."


def about_numbers(objective: Objective, best: Optimum, intervals: Mapping[str, Interval]) -> Iterator[str]:
    """Numbers on a bound, and those that the data do not determine. ``intervals`` may be empty."""
    rows, names = objective.sensitivities(best), np.array(objective.setup.names)
    lengths = np.linalg.norm(rows, axis=1)
    # Exact collinearity does not depend on the noise: give all rows one length, at which the prior is lost.
    rows *= 1e3 / np.where(lengths, lengths, 1)[:, None]
    idle, tied = names[lengths == 0].tolist(), names[_undetermined(rows, lengths > 0, _SINGULAR)].tolist()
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
        x, kinds, bound = best.x[place], {low.kind, high.kind}, objective.space.bound_reached(best.x, place)
        ran_off = "open" in kinds and x in unknown.reach and x != 0  # to the edge of the search, not to a bound
        if bound and not ran_off:
            meaning = ", where it adds no memory" if unknown.is_order and x == 1 else ""
            yield f"{name} is at {bound}{meaning}."
        if name in tied:
            continue
        if "failed" in kinds:
            yield f"The interval of {name} may be wider: it ends where refits could not be carried further."
        elif "open" in kinds:
            side = "upper" if high.kind == "open" else "lower"
            yield f"{name} is not identifiable from these data, which set it no {side} limit."
        elif kinds == {"bound"}:
            yield f"{name} is not identifiable from these data, which allow every value within its bounds."
        elif low.kind == "found" and high.value > _WIDE * low.value > 0:
            yield f"{name} is hardly identifiable from these data: its interval spans a factor of over {_WIDE}."
        elif not bound and "bound" in kinds and not unknown.is_order:
            end = low if low.kind == "bound" else high
            yield f"The interval of {name} is cut off by its bound, {end.value:.6g}, and not by the data."


def about_data(objective: Objective, best: Optimum) -> Iterator[str]:
    """Assumptions made about the series, and values that the model cannot explain."""
    loss = objective.loss
    for one, mean in objective.by_series(best.mean):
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
        if (unexplained := (mean < MIN_MEAN) & (one.values > 0)).any():
            yield (
                f"The model expects no {one.name!r} at t = {one.t[unexplained][0]:g}, where some were counted. "
                "Such values can rule the fit and its likelihood: check y0 and t0."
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
    """A count that is taken to cover a long period, where reports seem rather to be missing."""
    periods, usual = series.periods, series.usual_period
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
