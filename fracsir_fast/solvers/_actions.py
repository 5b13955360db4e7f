"""Events that change a solve and let it go on.

The compiled solver shows each step to a watcher before it keeps it. If the watcher then has a finite ``pause``,
the step is taken again to end at that time, where ``intervene`` gives the changes and the next known pause.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.system import CompiledSystem
from .._checks import as_number, as_vector, brief, unknown_name
from .._types import FloatArray
from ..expressions._trees import names_in
from ..system._groups import is_by_group
from ..system._system import FlowSystem, check_change
from ._events import EventWatcher
from ._problem import Event, Move, Pause, Problem, action_of

Changes = tuple[CompiledSystem | None, Sequence[Move], float]

_NOWHERE = -1
_PILE = 10  # actions of one event, which pile up if they come within this share of the span:
_PILE_SPAN = 1e-5


class PausedRun:
    """What the action of an event is given: the solve at that instant, with the methods of a `Stepper`.

    ``run["I"]`` and ``run.y`` can be read and assigned. With groups, "I" is all of them and "I[65+]" one.
    """

    __slots__ = ("_model", "_moves", "_problem", "_t", "_y")

    def __init__(self, problem: Problem, model: FlowSystem | None, t: float, y: FloatArray) -> None:
        self._problem, self._model, self._t, self._y = problem, model, t, y
        self._moves: list[Move] = []

    @property
    def t(self) -> float:
        """The time of the event."""
        return self._t

    @property
    def y(self) -> FloatArray:
        """A read-only copy of the state."""
        state = self._y.copy()
        state.flags.writeable = False
        return state

    @y.setter
    def y(self, state: ArrayLike) -> None:
        values = as_vector("y", state) if self._model is None else self._model.read_state(state)
        if len(values) != len(self._y):
            raise ValueError(f"y must have {len(self._y)} values, not {len(values)}")
        for row, value in enumerate(values.tolist()):
            self._assign(row, value)

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Those that hold now."""
        return MappingProxyType({} if self._model is None else self._model.values)

    def __getitem__(self, compartment: str | int) -> Any:
        rows = self._rows(compartment)
        return self._y[rows] if isinstance(rows, range) else float(self._y[rows])

    def __setitem__(self, compartment: str | int, value: ArrayLike) -> None:
        rows = np.ravel(self._rows(compartment)).tolist()
        for row, number in zip(rows, self._for_each(f"run[{compartment!r}]", value, len(rows)), strict=True):
            self._assign(row, number)

    def set(self, /, **changes: Any) -> None:
        """Change parameters from now on. The memory is kept."""
        if self._model is None:
            raise ValueError(
                "solve_fde has no parameters to set: carry the number as an equation with the rate 0, "
                "and assign to that"
            )
        model = self._model.replace(**changes)
        check_change(self._model, model, "end the solve there, and start another")
        for row in model.compiled.rows:
            for name in changes.keys() & {name for tree in row.memory.arguments for name in names_in(tree)}:
                if model.values[name] != self._model.values[name]:
                    raise ValueError(f"{name} cannot change, as the memory is built for it")
        self._model = model

    def move(
        self,
        source: str | int,
        target: str | int,
        amount: ArrayLike | None = None,
        *,
        fraction: ArrayLike | None = None,
    ) -> None:
        """Move people, who take their share of the source's past along."""
        old, new = (np.ravel(self._rows(name)).tolist() for name in (source, target))
        if old == new or len(old) != len(new):
            raise ValueError(
                f"source and target must be two compartments or two groups: {source!r}, {target!r}"
            )
        if (amount is None) == (fraction is None):
            raise TypeError("give either amount or fraction")
        name, given = ("amount", amount) if fraction is None else ("fraction", fraction)
        for row, other, size in zip(old, new, self._for_each(name, given, len(old)), strict=True):
            most = max(float(self._y[row]), 0) if fraction is None else 1
            if not 0 <= size <= most:
                raise ValueError(f"{name} must be from 0 to {most} for {self._problem.names[row]}, not {size}")
            if self._y[row] > 0:
                self._shift(row, other, size / most)

    def _rows(self, name: str | int) -> int | range:
        names, model = self._problem.names, self._model
        if isinstance(name, int | np.integer):
            return range(len(names))[name]
        if model is not None and model.groups and name in model.compartments:
            return range(len(names))[model.rows_of(name)]
        if name not in names:
            raise ValueError(unknown_name("compartment", name, names[:1000]))
        return names.index(name)

    def _for_each(self, name: str, value: Any, count: int) -> list[float]:
        if count == 1 or self._model is None or self._model.groups is None or not is_by_group(value):
            return [as_number(name, value)] * count
        return as_vector(name, self._model.groups.parameter(name, value)).tolist()

    def _assign(self, row: int, value: float) -> None:
        held = float(self._y[row])
        if self._model is not None and value < min(held, 0):
            raise ValueError(f"{self._problem.names[row]} must not be negative, but is set to {value}")
        if self._model is not None and 0 <= value < held:  # people leave, and their past with them
            self._shift(row, _NOWHERE, 1 - value / held)
        else:
            self._shift(_NOWHERE, row, value - held)

    def _shift(self, source: int, target: int, size: float) -> None:
        if size == 0:
            return
        for row in {source, target} - {_NOWHERE}:
            if not self._problem.system.can_move(row):
                raise ValueError(
                    f"an action cannot change {self._problem.names[row]}, which has stays, or a tempered or "
                    "general derivative. It can set a rate, and a stepper can move people"
                )
        amount = size if source == _NOWHERE else size * self._y[source]
        if source != _NOWHERE:
            self._y[source] -= amount
        if target != _NOWHERE:
            self._y[target] += amount
        self._moves.append((source, target, float(size)))


class ActingWatcher(EventWatcher):
    """Also carries out the events' actions, and lists them in ``pauses``."""

    first_pause = math.inf

    def __init__(self, events: tuple[Event, ...], problem: Problem, t0: float, t1: float) -> None:
        if problem.model and problem.model.declaration.own_schemes and problem.model.declaration.derivatives:
            raise ValueError(  # its own schemes start afresh, where the default solver would jump
                f"{problem.model.declaration.name} takes no action, as its invariant needs an undisturbed run: "
                "use a stepper, or SIS with derivative="
            )
        self._problem, self._least_time = problem, _PILE_SPAN * (t1 - t0)
        super().__init__(events, problem.args, len(problem.names), t1)

    def _reset(self, start: float) -> None:
        super()._reset(start)
        self.pauses: list[Pause] = []
        self.piled_up = False
        self.guards, self._model = self._problem.guards, self._problem.model

    def __call__(self, record: FloatArray, number: int) -> bool:
        if super().__call__(record, number):
            return True
        for index in self.due if self.pause < math.inf else ():
            times = self.times[index][-_PILE:]
            if (
                action_of(self.events[index])
                and len(times) == _PILE
                and times[-1] - times[0] < self._least_time
            ):
                self.end, self.piled_up = self.pause, True
        return self.piled_up

    def intervene(self, t: float, y: FloatArray) -> Changes:
        run = PausedRun(self._problem, self._model, t, y.copy())
        for index in self.due:
            action = action_of(self.events[index])
            if action is not None and (result := action(run)) is not None:
                raise TypeError(
                    f"an action returned {brief(result)}. It works through its argument, as in "
                    "run.set(beta=0.1), run.move('S', 'R', fraction=0.5) or run.y = [...]"
                )
        self.resume(t, y)
        changed, system = None if run._model is self._model else run._model, None
        if changed is not None:
            assert self._problem.remake is not None
            remade = self._problem.remake(changed)
            self._model, self.guards, system = changed, remade.guards, remade.system
        if changed is not None or run._moves:
            self.pauses.append((t, changed, tuple(run._moves)))
        return system, run._moves, math.inf


class RepeatedActions:
    """Repeats the changes of an earlier solve, at the same times."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._times = problem, [*(pause[0] for pause in problem.replayed), math.inf]
        self.first_pause = self._times[0]

    def __call__(self, record: FloatArray, number: int) -> bool:
        return False

    def intervene(self, t: float, y: FloatArray) -> Changes:
        place = bisect_right(self._times, t)
        _, model, moves = self._problem.replayed[place - 1]
        assert self._problem.remake is not None
        return None if model is None else self._problem.remake(model).system, moves, self._times[place]
