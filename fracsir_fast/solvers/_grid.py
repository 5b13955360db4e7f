"""The states of a fixed-step solve between its output times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_output_size
from .._kernels import Run, run_scheme
from .._pickling import pickled_as
from .._types import FloatArray
from ._problem import Problem
from ._schemes import StepRule

_MAX_CACHED = 2**22  # values, or 32 MiB
_MAX_DRAWN = 20_000
_NO_PLACES = np.empty(0)


@pickled_as("StepGrid")
@dataclass(frozen=True, slots=True)
class StepGrid:
    """Evenly spaced times, and how a scheme is run on them."""

    t0: float
    t1: float
    steps: int
    dt: float
    rule: StepRule
    direct: bool

    def places(self, times: FloatArray) -> FloatArray:
        """Times, counted in steps from the start. One within rounding of a step's end is that end."""
        places = (times - self.t0) / self.dt
        whole = np.rint(places)
        slack = min(4e-16 * (abs(self.t0) + abs(self.t1)) / self.dt, 0.01)
        return np.minimum(np.where(np.abs(places - whole) <= slack, whole, places), self.steps)

    def times(self, places: Any) -> Any:
        """The times at these counts of steps."""
        return np.where(places == self.steps, self.t1, self.t0 + places * self.dt)

    def run(self, problem: Problem, places: FloatArray = _NO_PLACES, *, keep: bool = False) -> Run:
        """Solve for the states at ascending ``places``, and with ``keep`` at every step."""
        return run_scheme(
            problem.system, self.rule, self.t0, self.dt, self.steps, problem.start, places, self.direct, keep
        )


@pickled_as("PiecewiseLinear")
class PiecewiseLinear:
    """Straight lines between the steps. States that were not kept are found by solving again."""

    def __init__(self, problem: Problem, grid: StepGrid, run: Run, states: FloatArray | None) -> None:
        self.problem: Problem | None = problem if states is None else None
        self.grid, self.states, self.done, self.last = grid, states, run.steps, run.last
        self.peaks, self.peak_steps = run.peaks, run.peak_steps

    def __call__(self, times: FloatArray) -> FloatArray:
        places = np.minimum(self.grid.places(times), self.done)
        if self.states is None and len(self.last) * self.grid.steps <= _MAX_CACHED:
            self.states = self._all_states()
        if self.states is None:
            order = np.argsort(places)
            return self._again(places[order]).y[:, np.argsort(order)]
        before, after = np.floor(places).astype(np.intp), np.ceil(places).astype(np.intp)
        share = places - before
        return self.states[:, before] * (1 - share) + self.states[:, after] * share

    def peak(self, row: int) -> tuple[float, float]:
        """The time and the value of a row's maximum."""
        return float(self.grid.times(self.peak_steps[row])), float(self.peaks[row])

    def drawing_times(self) -> FloatArray:
        """Every step, or as many as a plot can show, with the peaks."""
        places = np.rint(np.linspace(0, self.done, min(self.done, _MAX_DRAWN) + 1))
        return self.grid.times(np.union1d(places, self.peak_steps))

    def _again(self, places: FloatArray = _NO_PLACES, *, keep: bool = False) -> Run:
        assert self.problem is not None
        run = self.grid.run(self.problem, places, keep=keep)
        if run.steps != self.done or not np.allclose(run.last, self.last, rtol=1e-9, atol=0):
            raise RuntimeError(
                "the states between the times of t_eval were not kept, and solving again gave another "
                "result: the right-hand side has changed since. Put the times that you need in t_eval"
            )
        return run

    def _all_states(self) -> FloatArray:
        check_output_size(len(self.last) * (self.grid.steps + 1), "pickle sol.t and sol.y instead")
        states = self._again(keep=True).grid
        assert states is not None
        return states[:, : self.done + 1]

    def __getstate__(self) -> dict[str, Any]:
        if self.problem is not None and self.problem.recipe is not None:
            return self.__dict__ | {"problem": self.problem.recipe, "states": None}
        return self.__dict__ | {
            "problem": None,
            "states": self._all_states() if self.states is None else self.states,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, problem=state["problem"] and state["problem"]())
