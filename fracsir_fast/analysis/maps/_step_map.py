"""The map of a model, as ``model.discretize`` gives it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import as_count, as_number, as_positive, as_vector, brief, check_output_size
from ..._pickling import pickled_as
from ..._types import FloatArray
from ...solvers._errors import SolverError, warn
from ...system._evaluation import Evaluator
from ...system._system import FlowSystem, State, system_of
from ._bifurcations import BifurcationPoint, find_bifurcations
from ._fixed_points import FixedPoint, find_fixed_points, gains_of
from ._orbits import MAX_STEPS, MIN_STEPS, MIN_TAIL, STEP, BifurcationDiagram, OrbitFamily, Tail
from ._positivity import Positivity, check_positivity

MAX_PERIOD = 4096


@pickled_as("StepMap")
@dataclass(frozen=True)
class StepMap:
    """The memoryless map of a Caputo model, as returned by ``model.discretize``.

    Step n, counted from 0, takes its rates at ``t = n*h``.

    Attributes
    ----------
    model
    h : float

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> step_map = fs.SIR(3, 1, birth=1, death=1, alpha=0.8).discretize(0.01)
    >>> step_map.iterate([0.95, 0.03, 0.02], 100)[:, -1].round(6)
    array([0.751019, 0.145926, 0.103055])
    """

    model: Any
    h: float

    def __post_init__(self) -> None:
        declaration = self._system.declaration
        if not declaration.order_per_compartment:
            raise TypeError(f"the map is for Caputo models, and {type(self.model).__name__} is not one")
        if declaration.terms:
            raise TypeError(
                "the map has no memory, so it cannot hold after, aged or lagged: use solve or stepper"
            )
        if declaration.derivatives:
            raise TypeError("the map is for Caputo's derivative, and this model has another: use solve")
        if declaration.groups:
            raise TypeError("the map does not take groups: use solve or stepper")
        object.__setattr__(self, "h", as_positive(STEP, self.h))

    @property
    def K(self) -> float | FloatArray:
        """``h**alpha / Gamma(1 + alpha)``: one number, or one for each compartment's order."""
        return self._gains if isinstance(self.model.alpha, tuple) else float(self._gains[0])

    @property
    def _system(self) -> FlowSystem:
        return system_of(self.model)

    @property
    def _gains(self) -> FloatArray:
        return gains_of(self.h, self._system.orders)

    def _family(self, y0: State, name: str = "", values: FloatArray | None = None) -> OrbitFamily:
        return OrbitFamily(self._system, self.h, self._system.read_state(y0), name, values)

    def iterate(self, y0: State, steps: int) -> FloatArray:
        """Compute an orbit.

        Parameters
        ----------
        y0 : array_like or mapping
            The start.
        steps : int

        Returns
        -------
        ndarray, shape (compartments, steps + 1)
            Negative values are kept, with a RuntimeWarning.

        Raises
        ------
        SolverError
            If the orbit overflows.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIS(0.5, 0.25).discretize(1).iterate([0.75, 0.25], 1)
        array([[0.75   , 0.71875],
               [0.25   , 0.28125]])
        """
        steps = as_count("steps", steps, 0, MAX_STEPS)
        check_output_size((steps + 1) * len(self.model.compartments), "take fewer steps")
        states, lowest, _ = self._family(y0).follow(0, steps + 1)
        orbit = states[:, 0]
        if not np.isfinite(orbit[:, -1]).all():
            step = int(np.argmin(np.isfinite(orbit).all(axis=0)))
            raise SolverError(f"the orbit diverges: it is not finite at step {step:,}. Lower h", step * self.h)
        if lowest[0] < 0:
            step = int(np.argmax((orbit < 0).any(axis=0)))
            _warn(f"{self.model.compartments[orbit[:, step].argmin()]} turns negative at step {step:,}")
        return orbit

    def period(self, y0: State, *, steps: int = 1_000_000, max_period: int = 256) -> int | None:
        """Find the period of the cycle that an orbit settles on.

        Parameters
        ----------
        y0 : array_like or mapping
            The start.
        steps : int
            How long the orbit has to settle. A very small h needs more.
        max_period : int
            The longest period sought; at most 4,096.

        Returns
        -------
        int or None
            1 for an equilibrium. None in chaos, on a torus, or if the orbit has yet to settle. An
            orbit that diverges (None) or turns negative gives a RuntimeWarning.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIR(0.8, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1).period([0.4, 2.4, 1.2])
        2
        """
        keep = 2 * as_count("max_period", max_period, 1, MAX_PERIOD)
        tail = self._family(y0).tail(
            as_count("steps", steps, MIN_STEPS, MAX_STEPS) + keep, max(keep, MIN_STEPS)
        )
        _warn_of(tail)
        return int(tail.periods[0]) if 0 < tail.periods[0] <= max_period else None

    def lyapunov(self, y0: State, *, steps: int = 200_000, whole: bool = False) -> float:
        """Estimate an orbit's largest Lyapunov exponent, which is positive in chaos.

        Two kinds of direction would hide how strongly the epidemic's cycle attracts, and are left out:
        a change in a conserved total, whose exponent is 0, and a compartment that acts on no other and
        only decays, such as R, whose exponent is ``log|1 - K*death|``.

        Parameters
        ----------
        y0 : array_like or mapping
            The start.
        steps : int
            How many are averaged over, after as many in which the orbit settles.
        whole : bool
            Count those directions too.

        Returns
        -------
        float
            Per step. An orbit that turns negative gives a RuntimeWarning.

        Raises
        ------
        SolverError
            If the orbit diverges, or meets a state without a Jacobian.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> round(fs.SIS(0.75, 0.25).discretize(1).lyapunov([0.9, 0.1]), 6)
        -0.693147
        """
        steps, family = as_count("steps", steps, MIN_STEPS, MAX_STEPS), self._family(y0)
        tail = family.tail(steps, MIN_STEPS)
        exponent = float(family.exponents(tail.states[:, :, -1].T, steps, steps, whole)[0])
        if tail.diverged[0] or np.isnan(exponent):
            cause = "diverges" if tail.diverged[0] else "diverges or meets a state without a Jacobian"
            raise SolverError(f"there is no Lyapunov exponent: the orbit {cause}")
        _warn_of(tail)
        return exponent

    def equilibria(self, y0: State | None = None) -> list[FixedPoint]:
        """Find the non-negative fixed points, which are the model's equilibria, and their nature.

        Parameters
        ----------
        y0 : array_like or mapping, optional
            The start, which a closed population needs.

        Returns
        -------
        list of FixedPoint

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> [each.kind for each in fs.SIR(3, 1, birth=1, death=1).discretize(0.01).equilibria()]
        ['saddle', 'sink']
        """
        return find_fixed_points(self._system, self._gains, y0)

    def largest_stable_step(self, y0: State | None = None) -> float:
        """Find the h above which no equilibrium is stable.

        Parameters
        ----------
        y0 : array_like or mapping, optional
            The start, which a closed population needs.

        Returns
        -------
        float

        Raises
        ------
        ValueError
            If no equilibrium is known to be stable at any step.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> round(fs.SIR(3, 1, birth=1, death=1).discretize(0.01).largest_stable_step(), 12)
        1.5
        """
        step = max((point.largest_step or 0 for point in self.equilibria(y0)), default=0)
        if step == 0:
            raise ValueError("there is no largest stable step: no equilibrium of this map attracts at any h")
        return step

    def positivity(self, y0: State | None = None) -> Positivity:
        """Test conditions that keep every compartment non-negative for ever.

        For `SIR` they are ``K*(beta*N/population + death) <= 1`` and ``K*(gamma + death) <= 1``, where
        N bounds the population.

        Parameters
        ----------
        y0 : array_like or mapping, optional
            The start. By default, any whose total is at most ``birth/death``, or else ``population``.

        Returns
        -------
        holds, losses, population, largest_step
            A named tuple: the verdict, the left side for each compartment, N, and the h up to which
            the conditions hold (None with mixed orders).

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIR(3, 1, birth=1, death=1).discretize(0.125).positivity()
        Positivity(holds=True, losses={'S': 0.5, 'I': 0.25, 'R': 0.125}, population=1.0, largest_step=0.25)
        """
        return check_positivity(self._system, self._gains, y0)

    def bifurcation(
        self, parameter: str, values: ArrayLike, y0: State, *, steps: int = 5000, keep: int = 128
    ) -> BifurcationDiagram:
        """Compute a bifurcation diagram.

        Parameters
        ----------
        parameter : str
            A parameter, ``"h"``, ``"alpha"``, or an entry such as ``"alpha[I]"`` or ``"y0[I]"``.
        values : array_like
            Its values.
        y0 : array_like or mapping
            The start of every orbit.
        steps, keep : int
            The length of each orbit, and how many of its last states are kept.

        Returns
        -------
        BifurcationDiagram
            It marks the orbits that diverge or turn negative.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIS(3, 0.5).discretize(1).bifurcation("h", [0.5, 0.9, 1], [0.9, 0.1]).periods
        array([1, 2, 4])
        """
        numbers = as_vector("values", values)
        if not len(numbers):
            raise ValueError("values must not be empty")
        steps = as_count("steps", steps, MIN_STEPS, MAX_STEPS // len(numbers))
        keep = as_count("keep", keep, 1, steps + 1)
        size = len(numbers) * max(keep, MIN_TAIL) * len(self.model.compartments)
        check_output_size(size, "give fewer values, or lower keep")
        return BifurcationDiagram(self._family(y0, parameter, numbers), steps, keep)

    def bifurcation_points(
        self, parameter: str, span: ArrayLike, y0: State | None = None, *, max_period: int = 1
    ) -> list[BifurcationPoint]:
        """Locate the values of a parameter at which an equilibrium changes its nature.

        Two crossings that undo each other within a hundredth of the span can be missed.

        Parameters
        ----------
        parameter : str
            A parameter, ``"h"``, ``"alpha"``, or one compartment's order such as ``"alpha[I]"``.
        span : pair of float
            The lowest and the highest value.
        y0 : array_like or mapping, optional
            The start, which a closed population needs.
        max_period : int
            Above 1, the stable cycles that flips give rise to are followed too, up to this period
            (at most 64).

        Returns
        -------
        list of BifurcationPoint
            By rising ``value``. The ``kind`` is "flip", "Neimark-Sacker", "transcritical" or "fold".

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> step_map = fs.SIR(0.7, 0.1, birth=0.8, death=0.2, alpha=0.5).discretize(1)
        >>> [(p.kind, round(p.value, 9)) for p in step_map.bifurcation_points("beta", (0, 0.9), max_period=2)]
        [('transcritical', 0.075), ('flip', 0.784810501), ('flip', 0.897701979)]
        """
        ends = as_vector("span", span).tolist()
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise ValueError(f"span must be a pair (low, high) with low < high, not {brief(span)}")
        if parameter == STEP:
            as_positive(STEP, ends[0])
        max_period = as_count("max_period", max_period, 1, 64)
        return find_bifurcations(self._system, self.h, parameter, y0, ends[0], ends[1], max_period)

    def jacobian(self, state: State, t: float = 0) -> FloatArray:
        """Compute the map's Jacobian.

        Parameters
        ----------
        state : array_like or mapping
            Any state, negative ones too.
        t : float
            The time, if rates vary.

        Returns
        -------
        ndarray, shape (compartments, compartments)

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIS(0.5, 0.25).discretize(1).jacobian([1, 0])
        array([[ 1.  , -0.25],
               [ 0.  ,  1.25]])
        """
        point = self._system.by_compartment("state", state)
        jacobian = Evaluator(self._system).jacobian(point, as_number("t", t))
        if not np.isfinite(jacobian).all():
            raise ValueError(f"the map has no Jacobian at {brief(point.tolist())}")
        return np.eye(len(point)) + self._gains[:, None] * jacobian

    def characteristic_polynomial(self, state: State, t: float = 0) -> FloatArray:
        """Compute the coefficients of ``det(x - jacobian)``, from the highest power down.

        Parameters
        ----------
        state, t
            As for `jacobian`.

        Returns
        -------
        ndarray, shape (compartments + 1,)

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIS(0.5, 0.25).discretize(1).characteristic_polynomial([1, 0])
        array([ 1.  , -2.25,  1.25])
        """
        return np.poly(self.jacobian(state, t)).real.astype(float)


def _warn_of(tail: Tail) -> None:
    if tail.diverged[0]:
        _warn("the orbit diverges")
    elif tail.lowest[0] < 0:
        _warn(f"the orbit turns negative, down to {tail.lowest[0]:.3g}")


def _warn(message: str) -> None:
    warn(f"{message}; see step_map.positivity(y0) for a safe step")
