"""From the free numbers to the expected observations and their derivatives.

`Predictor` is the model as a function, times any weekday factors. Its Jacobian costs most of a solve for each
free number. For a search in many numbers, `KeptJacobian` reuses the last Jacobian for the curvature, and takes
the gradient, which alone decides where the search ends, from the adjoint.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._bindings.system import Form
from .._types import FloatArray, Indices
from ..function._numbers import addresses_of
from ..function._prepared import Settings, Trajectory
from ..function._series import Request, prepare_series, with_delays
from ..solvers._errors import SolverError
from ..system._names import split_name
from ..system._rates import Table
from ._observed import days_of
from ._setup import Setup

# A search may stray where a solve takes very long. Such a point counts as failed after this many steps,
# and some more for each output time and each jump.
STEPS = 10_000

FEWEST_KNOTS = 40  # from which a kept Jacobian is quicker
# The same with a stay or a delay, whose reverse sweep is dear, and in a search with no dispersion to settle.
FEWEST_IF_DEAR = 100
_QUICK_FORMS = Form.INTEGRAL, Form.CONTINUOUS
_MAX_GROWTH = 1e3  # of an expected value, up to which its derivatives are taken to grow with it

Gradient = Callable[[FloatArray], FloatArray]  # of the sum of the expected values times some weights


def _knot_places(setup: Setup) -> Indices:
    """The places of the free numbers that are values of a `Linear` or `Steps` rate."""
    values = setup.system.values
    return np.flatnonzero([isinstance(values.get(split_name(name).parameter), Table) for name in setup.names])


class Predictor:
    """Some quantities as they are observed. A call raises SolverError if it fails.

    Any six free weekday factors are the last numbers, and the solver never sees them.
    """

    def __init__(self, setup: Setup, requests: Sequence[Request], steps: int = STEPS) -> None:
        system = with_delays(setup.system, (count for one, _, _ in requests for count in one.counts.values()))
        free = [addresses_of(system, name, setup.fractions)[0] for name in setup.without_week().names]
        last = max(t[-1] for _, t, _ in requests)
        span = setup.t0, float(last if last > setup.t0 else setup.end)
        settings = Settings(setup.rtol, max_step=setup.max_step)
        self.function = function = prepare_series(
            system, setup.start, free, setup.fractions, requests, span, setup.breakpoints, settings
        )
        steps += 20 * len(function.times) + 200 * len(function.layout.problem.system.breaks)
        steps += int(min(2 * (last - setup.t0) / setup.max_step, 1e6))
        function.settings = settings._replace(max_steps=steps)
        # The derivatives by another number than a knot, such as an initial value, change too fast to be kept.
        knots = _knot_places(setup)
        self.swept = knots[function.layout.is_swept[knots]]
        self._forward = tuple(sorted({*function.everything}.difference(self.swept.tolist())))
        self._count, self._week = len(free), setup.week
        if week := setup.week:
            # An eighth day, with the factor 1, is for the series without the pattern.
            days = [days_of(t) if one.text in week.series else np.full(len(t), 7) for one, t, _ in requests]
            self._days = np.concatenate(days)
            self._by_factors = np.column_stack([week.jacobian, np.zeros(6)])[:, self._days]

    def initial_state(self, x: FloatArray) -> FloatArray:
        """The compartments at the start."""
        return self.function.start_at(x[: self._count])

    def __call__(self, x: FloatArray, derivatives: bool = True, rtol: float = 0) -> FloatArray:
        """A row of expected values, followed if asked by a row of derivatives for each free number."""
        plain = self.function.checked(x[: self._count], self.function.everything if derivatives else (), rtol)
        if self._week is None:
            return plain
        reported = plain * self._factors(x)
        return np.vstack([reported, self._by_factors * plain[0]]) if derivatives else reported

    def _factors(self, x: FloatArray) -> FloatArray | float:
        return 1.0 if self._week is None else np.append(self._week.factors(x[-6:]), 1)[self._days]

    def pull_back(self, x: FloatArray, rtol: float = 0) -> tuple[FloatArray, Gradient]:
        """What a call returns, but for the rows of the `swept` numbers; and its gradient for any weights."""
        solve, factors = Trajectory(self.function, x[: self._count], self._forward, rtol), self._factors(x)
        out = np.zeros((1 + len(x), solve.out.shape[1]))
        out[[0, *(1 + k for k in self._forward)]] = solve.out * factors
        if self._week is not None:
            out[-6:] = self._by_factors * solve.out[0]
        by_factors = out[1 + self._count :].copy()

        def gradient_of(weights: FloatArray) -> FloatArray:
            if (gradient := solve.pull(weights * factors)) is None:
                raise SolverError("the reverse sweep failed")
            return np.append(gradient, by_factors @ weights)

        return out, gradient_of


class KeptJacobian:
    """The Jacobian that searches of one model and one set of times hand on. It is for one thread."""

    def __init__(self, fewest: int) -> None:
        self._fewest = fewest
        self._x, self._expected, self._rtol = np.empty(0), np.empty(0), 0.0

    @staticmethod
    def if_quicker(setup: Setup, *, for_refits: bool = False) -> "KeptJacobian | None":
        """None with few knots, or with no penalty: then valleys are flat, and the curvature changes fast."""
        if not setup.smooth or (for_refits and setup.loss == "squares"):  # normal noise moves a trough far
            return None
        is_dear = (
            (setup.loss == "poisson" and not for_refits)
            or bool(setup.delays)
            or any(row.memory.form not in _QUICK_FORMS for row in setup.system.declaration.rows)
        )
        fewest = FEWEST_IF_DEAR if is_dear else FEWEST_KNOTS
        return KeptJacobian(fewest) if len(_knot_places(setup)) >= fewest else None

    def start_from(self, x: FloatArray, expected: FloatArray) -> None:
        """Keep what the predictor has returned at its full accuracy. Copies can then search side by side."""
        self._x, self._expected, self._rtol = x, expected, 0.0

    def predict(
        self, predict: Predictor, x: FloatArray, rtol: float, exact: bool
    ) -> tuple[FloatArray, Gradient | None]:
        """What the predictor returns. If a gradient comes with it, the derivatives are only estimates."""
        if len(self._x):
            if rtol >= self._rtol and np.allclose(x, self._x, rtol=1e-14, atol=0):
                return self._expected, None
            if not exact and len(predict.swept) >= self._fewest:
                expected, gradient_of = predict.pull_back(x, rtol)
                # The logarithm of a count is nearly linear in the rates.
                growth = expected[0] / self._expected[0]
                growth[~((growth > 1 / _MAX_GROWTH) & (growth < _MAX_GROWTH))] = 1
                rows = 1 + predict.swept
                expected[rows] = self._expected[rows] * growth
                return expected, gradient_of
        self._x, self._expected, self._rtol = x, predict(x, rtol=rtol), rtol
        return self._expected, None
