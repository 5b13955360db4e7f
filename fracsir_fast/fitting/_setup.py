"""The checked arguments of a fit."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import as_count, as_number, as_positive, as_seed, as_span, brief, unknown_name
from .._pickling import pickled_as
from .._types import FloatArray
from ..expressions._trees import Tree, names_in
from ..models._model import Model
from ..solvers._problem import LEAST_RTOL, read_breakpoints
from ..system._declaring import check_declared_names
from ..system._layout import NO_BREAKS
from ..system._names import START, split_name
from ..system._system import system_of
from ._delay import with_delays
from ._losses import LOSSES
from ._observed import Series, read_observed
from ._penalty import read_smoothing
from ._start import Start, read_start
from ._unknowns import Unknown, read_unknowns
from ._week import Week, read_week

MOST_STARTS = 10_000
_MOST_RTOL = 1e-4


@pickled_as("FitResult.Setup")
@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that defines a fit. The model, the start and the fractions hold the starting values."""

    model: Model
    start: Start
    t0: float
    fractions: Mapping[str, float]
    series: tuple[Series, ...]
    unknowns: tuple[Unknown, ...]
    loss: str
    starts: int | None
    seed: int
    rtol: float
    breakpoints: FloatArray
    max_step: float
    week: Week | None = None  # its factors are the last six unknowns
    smooth: tuple[tuple[str, float], ...] = ()  # each smoothed rate, and its drift

    @property
    def names(self) -> list[str]:
        return [unknown.name for unknown in self.unknowns]

    def model_at(self, numbers: Mapping[str, float]) -> Model:
        """The model with those of the named numbers that belong to it."""
        others = {*self.fractions, *(self.week.names if self.week else ())}
        own = {k: v for k, v in numbers.items() if k not in others and split_name(k).parameter != START}
        return self.model.replace(**own)

    def without_week(self) -> "Setup":
        """The fit with no weekday pattern."""
        return dataclasses.replace(self, unknowns=self.unknowns[:-6], week=None) if self.week else self

    @property
    def delays(self) -> list[Tree]:
        """The laws of the counts that are reported late."""
        return [c.delay for one in self.series for c in one.quantity.counts.values() if c.delay is not None]


def read_setup(
    model: Any,
    t: Any,
    observed: Any,
    *,
    y0: Any,
    free: Any,
    t0: Any,
    loss: Any,
    bounds: Any,
    reporting: Any,
    weights: Any,
    starts: Any,
    seed: Any,
    rtol: Any,
    breakpoints: Any,
    max_step: Any,
    weekday: Any = False,
    gaps: Any = None,
    smooth: Any = None,
) -> Setup:
    """Check the arguments of `fit`."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model with starting values, such as SIR(1, 0.3), not {brief(model)}")
    if not isinstance(loss, str) or loss not in LOSSES:
        raise ValueError(unknown_name("loss", loss, LOSSES))
    if weights is not None and loss != "squares":
        raise ValueError(f"weights are for the loss 'squares'; {loss!r} weighs each count by its variance")
    t0, rtol = as_number("t0", t0), as_number("rtol", rtol)
    if not LEAST_RTOL <= rtol <= _MOST_RTOL:
        raise ValueError(f"rtol must be from {LEAST_RTOL} to {_MOST_RTOL} in a fit, not {rtol}")
    fractions = {} if reporting is None else _read_fractions(model, reporting)
    start = read_start(model, y0, fractions)
    has_weekdays = weekday is not False and weekday is not np.False_
    series = read_observed(model, t, observed, t0, fractions, weights, gaps, has_weekdays)
    _, end = as_span((t0, max(one.t[-1] for one in series)))
    reported = with_delays(model, (count for one in series for count in one.quantity.counts.values()))
    unknowns = read_unknowns(system_of(reported), start, fractions, free, bounds, end - t0)
    drifts = {} if smooth is None else read_smoothing(system_of(model), [u.name for u in unknowns], smooth)
    week = None
    if has_weekdays:
        week, factors = read_week(weekday, series)
        unknowns += factors
    for name in fractions:
        if not any(name in names_in(one.quantity.tree) for one in series):
            raise ValueError(f"reporting names {name}, which no series uses; write '{name}*{series[0].name}'")
    if (count := sum(len(one.t) for one in series)) <= len(unknowns):
        raise ValueError(f"{len(unknowns)} free numbers need more than the {count} values observed")
    return Setup(
        model,
        start,
        t0,
        fractions,
        series,
        unknowns,
        loss,
        None if starts is None else as_count("starts", starts, 1, MOST_STARTS),
        as_seed(seed),
        rtol,
        NO_BREAKS if breakpoints is None else read_breakpoints(breakpoints),
        math.inf if max_step is None or max_step == math.inf else as_positive("max_step", max_step),
        week,
        tuple(drifts.items()),
    )


def _read_fractions(model: Model, reporting: Any) -> dict[str, float]:
    if not hasattr(reporting, "keys"):
        raise TypeError(
            f"reporting must be a dict such as {{'rho': 0.5}}, for a series 'rho*I', not {brief(reporting)}"
        )
    fractions = {name: as_positive(f"reporting[{brief(name)}]", reporting[name]) for name in reporting}
    check_declared_names(
        model.compartments,
        (*(name for name in system_of(model).values if name != "alpha" and name.isidentifier()), *fractions),
    )
    return fractions
