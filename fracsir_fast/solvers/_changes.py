"""Changing a run that is under way, as a stepper's host and an event's action do."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.system import CompiledSystem
from .._checks import as_number, as_vector, brief, unknown_name
from .._types import FloatArray
from ..expressions._trees import names_in
from ..system._groups import GroupedNames
from ..system._program import Compiled
from ..system._system import FlowSystem, check_change
from ._events import EventWatcher
from ._problem import Move, Pause, Problem, action_of

_NOWHERE = -1
_PILE = 10  # actions of one event, which pile up if they come within this share of the span:
_PILE_SPAN = 1e-5


def kernel_parameters(compiled: Compiled) -> set[str]:
    """The names that the arguments of a program's memories are made of."""
    return {name for row in compiled.rows for tree in row.memory.arguments for name in names_in(tree)}


def check_new_values(old: FlowSystem, new: FlowSystem, compiled: Compiled, remedy: str) -> None:
    """Refuse those that would need other memories than the program has."""
    check_change(old, new, remedy)
    for name in kernel_parameters(compiled) & old.values.keys():
        if new.values[name] != old.values[name]:
            raise ValueError(f"{name} cannot change, as the memory is built for it: {remedy}")


def rows_named(names: Sequence[str], name: str | int) -> int | range:
    """The row of a compartment or of one of its groups, or the rows of all its groups."""
    if isinstance(name, int | np.integer):
        return range(len(names))[name]
    if isinstance(names, GroupedNames):
        return range(len(names))[names.block(name)] if name in names.wholes else names.index(name)
    if name not in names:
        raise ValueError(unknown_name("compartment", name, names[:1000]))
    return names.index(name)


def _for_each(names: Sequence[str], what: str, value: Any, count: int) -> list[float]:
    if count > 1 and isinstance(names, GroupedNames):
        return names.groups.vector(what, value, complete=what not in ("amount", "fraction")).tolist()
    return [as_number(what, value)]


def read_moves(
    names: Sequence[str], y: FloatArray, source: str | int, target: str | int, amount: Any, fraction: Any
) -> list[tuple[int, int, float]]:
    """The arguments of ``move``, as pairs of rows with the amounts above 0 that go between them."""
    found = rows_named(names, source), rows_named(names, target)
    old, new = (rows if isinstance(rows, range) else range(rows, rows + 1) for rows in found)
    if old == new:
        raise ValueError(f"source and target must differ, but both are {source!r}")
    if len(old) != len(new):
        raise ValueError(f"source and target must be two compartments or two groups: {source!r}, {target!r}")
    if (amount is None) == (fraction is None):
        raise TypeError("give either amount or fraction")
    what, given = ("amount", amount) if fraction is None else ("fraction", fraction)
    sizes: Any
    if isinstance(given, dict) and len(old) > 1 and isinstance(names, GroupedNames):
        # The other groups cost nothing.
        places = names.groups.choose(list(given), what)
        sizes = zip(places, as_vector(what, [*given.values()]).tolist(), strict=True)
    else:
        sizes = enumerate(_for_each(names, what, given, len(old)))
    moves = []
    for place, size in sizes:
        row, other = old[place], new[place]
        held = max(float(y[row]), 0)
        if not 0 <= size <= (held if fraction is None else 1):
            most = f"the {held} that {names[row]} holds" if fraction is None else 1
            raise ValueError(f"{what} must be from 0 to {most}, not {size}")
        moves.append((row, other, size if fraction is None else size * held))
    return [move for move in moves if move[2] > 0]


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
        rows = rows_named(self._problem.names, compartment)
        return self._y[rows] if isinstance(rows, range) else float(self._y[rows])

    def __setitem__(self, compartment: str | int, value: ArrayLike) -> None:
        rows = np.ravel(rows_named(self._problem.names, compartment)).tolist()
        numbers = _for_each(self._problem.names, f"run[{compartment!r}]", value, len(rows))
        for row, number in zip(rows, numbers, strict=True):
            self._assign(row, number)

    def set(self, /, **changes: Any) -> None:
        """Change parameters from now on. The memory is kept."""
        if self._model is None:
            raise ValueError(
                "solve_fde has no parameters to set: carry the number as an equation with the rate 0, "
                "and assign to that"
            )
        model = self._model.replace(**changes)
        check_new_values(self._model, model, model.compiled, "end the solve there, and start another")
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
        for row, other, size in read_moves(self._problem.names, self._y, source, target, amount, fraction):
            self._shift(row, other, size / self._y[row])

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
        amount = size if source == _NOWHERE else size * self._y[source]
        if source != _NOWHERE:
            self._y[source] -= amount
        if target != _NOWHERE:
            self._y[target] += amount
        self._moves.append((source, target, float(size)))


class Actor:
    """Carries out the actions of a solve's events, and lists what they changed in ``pauses``."""

    def __init__(self, problem: Problem, span: float) -> None:
        if problem.varied:
            raise ValueError(
                "sensitivities do not follow the action of an event. Write the measure with where(...), or "
                "take differences of two solves"
            )
        if problem.model and problem.model.declaration.own_schemes and problem.model.declaration.derivatives:
            raise ValueError(  # its own schemes start afresh, where the default solver would jump
                f"{problem.model.declaration.name} takes no action, as its invariant needs an undisturbed run: "
                "use a stepper, or SIS with derivative="
            )
        self._problem, self._model, self._least_time = problem, problem.model, _PILE_SPAN * span
        self.guards = problem.guards
        self.pauses: list[Pause] = []

    def piles_up(self, watcher: EventWatcher) -> bool:
        """Whether an event that is due has acted too often in too short a time."""
        latest = [watcher.times[k][-_PILE:] for k in watcher.due if action_of(watcher.events[k])]
        return any(len(times) == _PILE and times[-1] - times[0] < self._least_time for times in latest)

    def act(self, watcher: EventWatcher, t: float, y: FloatArray) -> tuple[CompiledSystem | None, list[Move]]:
        """Call the actions that are due. Gives the new equations, if any, and the moves."""
        run = PausedRun(self._problem, self._model, t, y.copy())
        for index in watcher.due:
            action = action_of(watcher.events[index])
            if action is not None and (result := action(run)) is not None:
                raise TypeError(
                    f"an action returned {brief(result)}. It works through its argument, as in "
                    "run.set(beta=0.1), run.move('S', 'R', fraction=0.5) or run.y = [...]"
                )
        watcher.resume(t, y)
        changed, system = None if run._model is self._model else run._model, None
        if changed is not None:
            assert self._problem.remake is not None
            remade = self._problem.remake(changed)
            self._model, self.guards, system = changed, remade.guards, remade.system
        if changed is not None or run._moves:
            self.pauses.append((t, changed, tuple(run._moves)))
        return system, run._moves
