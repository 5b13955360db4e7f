"""``model.stepper``: a run whose clock and loop belong to the caller."""

import math
import os
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.stepper import MAX_RUN, StepperCore
from .._bindings.system import Form
from .._checks import as_integer, as_number, as_positive, brief, unknown_name
from .._core.program import Status
from .._pickling import pickled_as
from .._types import FloatArray
from ..memory._caputo_memory import FINEST_TOLERANCE, read_reach, steps_within
from ..system._groups import GroupedNames, Groups, is_by_group
from ..system._names import split_name
from ..system._system import FlowSystem, State, shaping_parameters, system_of
from ._adaptive import kernel_settings
from ._changes import check_new_values, kernel_parameters, read_moves
from ._errors import SolverError, failure, warn_of_noise
from ._fixed_step import SchemeEnding, check_dirac_masses, scheme_failure, warn_of_negative
from ._problem import (
    ADAPTIVE,
    DEFAULT_RTOL,
    MAX_FIXED_STEPS,
    PRODUCT,
    Problem,
    check_resolution,
    read_tolerances,
)
from ._solution import pick
from ._stepper_file import FORMAT_VERSION, Snapshot, check_version, read_snapshot, write_snapshot
from ._systems import make_problem, methods_of, program_for, scheme_of


@pickled_as("Stepper")
class Stepper(StepperCore):
    """A model that the caller advances, to a tolerance or by even steps, at a cost that does not grow.

    Get one from ``model.stepper``, which describes the arguments. ``stepper["I"]`` is one compartment now.
    A call that fails changes nothing. A call that overlaps another raises RuntimeError.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> stepper = fs.SIR(0.6, 0.3, alpha=0.9).stepper([0.99, 0.01, 0], rtol=1e-8)
    >>> stepper.advance_to(10)
    >>> stepper.move("S", "R", fraction=0.3)
    >>> stepper.set(beta=0.4)
    >>> stepper.advance_to(15)
    >>> stepper.t, stepper.y.round(3)
    (15.0, array([0.506, 0.056, 0.437]))
    """

    __iter__ = None  # compartments are looked up by name

    def __init__(
        self,
        model: Any,
        y0: State,
        dt: float | None = None,
        method: str | None = None,
        *,
        t0: float = 0,
        rtol: float | None = None,
        atol: ArrayLike | None = None,
        horizon: float | None = None,
        tolerance: float | None = None,
    ) -> None:
        system = system_of(model)
        if method is None:
            method = ADAPTIVE if dt is None else "l1" if "l1" in methods_of(system) else PRODUCT
        if tolerance is None and dt is not None and (system.groups or horizon is not None):
            tolerance = FINEST_TOLERANCE
        self._begin(model, system.read_state(y0), method, dt, t0, rtol, atol, horizon, tolerance)

    def _begin(
        self, model: Any, start: FloatArray | None, method: str, dt: Any, t0: float, *accuracy: Any
    ) -> None:
        """Without a start, a state is to be restored. Without a tolerance, it is laid out as in version 3."""
        rtol, atol, horizon, tolerance = accuracy
        system, rule, t0 = system_of(model), 0, as_number("t0", t0)
        state = np.zeros(len(system.names)) if start is None else start
        if dt is None and isinstance(method, str) and method == ADAPTIVE:
            rtol, atol = read_tolerances(DEFAULT_RTOL if rtol is None else rtol, atol, len(state))
            if math.ulp(t0) > 1:
                raise ValueError(f"times near t0 = {t0:g} are too coarse to step by: count them from nearer")
            if horizon is not None or tolerance is not None:
                raise ValueError("horizon and tolerance are for even steps: give dt, or else just rtol")
        else:
            rule = scheme_of(system, method).rule
            check_dirac_masses(system.declaration, can_move=True)
            if dt is None or rtol is not None or atol is not None:
                raise ValueError(f"method {method!r} takes even steps: give it dt, and no rtol or atol")
            if not 1e-200 <= (dt := as_positive("dt", dt)) <= 1e200:
                raise ValueError(f"dt must be from 1e-200 to 1e200, not {dt}")
            check_resolution(dt, t0)
            if horizon is not None or tolerance is not None:
                horizon, tolerance = read_reach(horizon, tolerance, dt)
        problem = make_problem(system, state, method=method, t0=t0, under_way=start is None)
        tight, floors = (None, None) if dt else kernel_settings(rtol, atol, len(problem.start))
        first = None if start is None and dt is None else problem.start
        live = _quick_parameters(system, method)
        steps = steps_within(horizon, dt or 1)
        ending = self._open(problem.system, rule, t0, dt, tight, floors, first, live, steps, tolerance or 0)
        if ending is not None:
            raise failure(ending, problem.guards, None)
        self._model, self._method, self._dt, self._t0 = model, method, dt, t0
        self._rtol, self._atol, self._horizon, self._tolerance = rtol, atol, horizon, tolerance
        are_counted = system.groups is not None and isinstance(system.groups.labels, range)
        self._describe("\0".join(system.compartments).encode(), _bar_to_reset(system, dt).encode(), are_counted)

    @property
    def dt(self) -> float | None:
        """The step, or None if the steps are chosen to meet `rtol`."""
        return self._dt

    @property
    def rtol(self) -> float | None:
        """The tolerance, or None if the steps are even."""
        return self._rtol

    @property
    def method(self) -> str:
        """The name of the scheme."""
        return self._method

    @property
    def model(self) -> Any:
        """The model, with the parameters that hold now."""
        with self._claim():
            return self._current_model()

    def __getitem__(self, compartment: str) -> Any:
        if isinstance(names := system_of(self._model).names, GroupedNames):
            with self._claim():
                values = pick(names, compartment, self._now()[1][:, None])
                values = values[..., 0].copy()
            values.flags.writeable = False
            return values if values.ndim else float(values)
        if compartment not in self._model.compartments:
            raise KeyError(unknown_name("compartment", compartment, self._model.compartments))
        return float(self.y[self._model.compartments.index(compartment)])

    def __setattr__(self, name: str, value: Any) -> None:
        if "_model" in self.__dict__ and name in system_of(self._model).values:
            raise AttributeError(f"a parameter is changed by stepper.set({name}=...)")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        setting = f"rtol = {self._rtol:g}" if self._dt is None else f"dt = {self._dt:g}"
        return f"<Stepper of {type(self._model).__name__} by {self._method!r} with {setting}>"

    def advance_to(
        self, t: float, inflow: ArrayLike | Mapping[str, float] | None = None, *, exact: bool = True
    ) -> None:
        """Advance to a time. If a step fails or is interrupted, none is taken.

        Parameters
        ----------
        t : float
            Not in the past. To a tolerance, it may be up to 1e12 after the start. With ``dt``, it must be a
            whole number of steps from the start, to rounding.
        inflow : array_like or mapping, optional
            As for `step`.
        exact : bool
            If false, ``t`` may fall within a step of ``dt``, and the stepper stops before that step.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> stepper = fs.SIS(0.7, 0.2, alpha=0.8).stepper([8, 2], dt=0.25)
        >>> stepper.advance_to(3.1, exact=False)
        >>> stepper.t
        3.0
        """
        with self._claim():
            self._advance(as_number("t", t), inflow, exact)

    def move(self, source: str, target: str, amount: Any = None, *, fraction: Any = None) -> None:
        """Move people between two compartments at this instant, as in a pulse of vaccination.

        They take their share of the source's past with them, as if they had always been in the target.
        So the memory does not pull them back, and the population is conserved. If the two orders differ,
        they arrive with a constant past. They leave a compartment with stays, or the I of
        `MittagLefflerSIR`, evenly from all ages, and enter one at age 0.

        Parameters
        ----------
        source, target : str
            The compartments. With groups, name one of each, as in ``"S[65+]"``; or give bare names and a
            size that may differ by group, to move people within every group.
        amount : float, optional
            How many; at most what the source holds.
        fraction : float, optional
            Or what share of the source, from 0 to 1.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> stepper = fs.SIR(0.6, 0.3, alpha=0.7).stepper([1, 0, 0], dt=0.1)
        >>> stepper.step(50)
        >>> stepper.move("S", "R", 0.25)
        >>> stepper.step(50)
        >>> stepper.y
        array([0.75, 0.  , 0.25])
        """
        with self._claim():
            for move in read_moves(
                system_of(self._model).names, self._now()[1], source, target, amount, fraction
            ):
                if not self._move(*move):
                    raise ValueError(f"{target} cannot hold {move[2]} more")

    def reset(self, groups: Any, y0: State) -> None:
        """Start some groups afresh at this instant, with no past, as for a birth or a new infection.

        Each then goes on as in a stepper that started now, with its parameters as they are. The clock, which
        a rate in ``t`` reads, is shared and runs on. A model with ``past`` or ``initial_growth`` is refused,
        and without ``dt`` so is one with a lag or a continuous start.

        Parameters
        ----------
        groups : label, sequence of labels, or array of bool
            The labels of counted groups are their numbers. A mask has an entry for every group.
        y0 : array_like or mapping
            As at the start, but for these groups alone, in the order given.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> model = fs.CompartmentModel(["V"], {"V ->": "V"}, groups=3, alpha=0.5)
        >>> stepper = model.stepper({"V": 1}, dt=0.01)
        >>> stepper.step(300)
        >>> stepper.reset([0, 2], {"V": [1, 10]})
        >>> stepper.step(100)
        >>> stepper["V"].round(2)
        array([0.43, 0.26, 4.28])
        """
        with self._claim():
            system = system_of(self._model)
            if bar := _bar_to_reset(system, self._dt):
                raise ValueError(bar)
            assert system.groups is not None
            if places := system.groups.choose(groups):
                chosen = Groups(tuple(system.groups.labels[place] for place in places))
                starts = GroupedNames(system.compartments, chosen).read("y0", y0, least=0)
                self._reset(places, starts.reshape(-1, len(places)).T.copy())

    def copy(self) -> Self:
        """Make an independent stepper that goes on exactly as this one would.

        Returns
        -------
        Stepper

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> stepper = fs.SIS(0.7, 0.2, alpha=0.8).stepper([8, 2], dt=0.25)
        >>> branch = stepper.copy()
        >>> branch.step(4)
        >>> stepper.t, branch.t
        (0.0, 1.0)
        """
        return self.__restore__(FORMAT_VERSION, *self._snapshot())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, whole or not at all. It holds no pickle, so no rate may be a Python function.

        Parameters
        ----------
        path : str or path-like

        Examples
        --------
        >>> import fracsir_fast as fs, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "run.stepper")
        ...     fs.SIS(0.7, 0.2, alpha=0.8).stepper([8, 2], dt=0.25).save(path)
        ...     fs.Stepper.load(path).y
        array([8., 2.])
        """
        write_snapshot(path, self._snapshot())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Resume from a checkpoint. See `save` for an example.

        Parameters
        ----------
        path : str or path-like

        Returns
        -------
        Stepper

        Raises
        ------
        ValueError
            If the file is not a checkpoint, is damaged, or is from a newer release.
        """
        try:
            return cls.__restore__(FORMAT_VERSION, *read_snapshot(path))
        except ValueError as error:
            raise ValueError(f"cannot load {os.fspath(path)}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return self.__restore__, (FORMAT_VERSION, *self._snapshot())

    def _snapshot(self) -> Snapshot:
        with self._claim():
            accuracy = self._rtol, self._atol, self._horizon, self._tolerance
            return Snapshot(self._current_model(), self._method, self._dt, self._t0, self._state(), *accuracy)

    @classmethod
    def __restore__(cls, version: int, *fields: Any) -> Self:
        check_version(version)
        stepper, (model, method, dt, t0, state, *accuracy) = cls.__new__(cls), Snapshot(*fields)
        stepper._begin(model, None, method, dt, t0, *accuracy)
        stepper._restore(state)
        return stepper

    _resume = __restore__  # the name in released pickles

    def _current_model(self) -> Any:
        given = system_of(self._model).values
        turned = {name: value for name, value in self._live_values().items() if value != given[name]}
        if turned:
            self._model = self._model.replace(**turned)
        return self._model

    # StepperCore calls the rest.

    def _set_slowly(self, changes: dict[str, Any]) -> None:
        groups = system_of(self._model).groups
        plain = [_as_plain(groups, *change) for change in changes.items()] if groups else []
        if plain and all(self._set_plainly(*change, False) for change in plain):
            for change in sorted(plain, key=lambda change: change[1]):  # a group's own value wins
                self._set_plainly(*change, True)
            return
        old = self._current_model()
        model = old.replace(**changes)
        system = system_of(model)
        check_new_values(system_of(old), system, program_for(system, self._method), "start a new stepper")
        self._install(self._problem(system).system, _quick_parameters(system, self._method))
        self._model = model

    def _read_count(self, n: Any) -> int:
        if not 0 <= as_integer("n, the number of steps,", n) <= MAX_FIXED_STEPS:
            raise ValueError(f"n must be from 0 to {MAX_FIXED_STEPS:,}, not {brief(n)}")
        return int(n)

    def _read_inflow(self, inflow: Any) -> FloatArray:
        return system_of(self._model).by_compartment("inflow", inflow)

    def _problem(self, system: FlowSystem) -> Problem:
        return make_problem(system, self._now()[1].copy(), method=self._method, t0=self._t0, under_way=True)

    def _fail(self, ending: SchemeEnding, inflow: FloatArray | None) -> NoReturn:
        problem, now = self._problem(system_of(self._current_model())), self._now()[0]
        if ending.status == Status.NO_OUTFLOW:
            name = problem.names[ending.bad_guard]
            raise ValueError(
                f"the inflow of {name} is negative. To take people evenly from all ages of its stay, the model "
                "needs an outflow from it at a rate, which may be 0. Or use move"
            )
        if self._dt is None and ending.t >= self._t0 + MAX_RUN:
            raise ValueError(f"these steps would pass the limit of {MAX_RUN:g} after the start")
        if problem.rule is None or self._dt is None:
            error = failure(ending, problem.guards, None)
        elif ending.status == Status.TOO_MANY_STEPS:
            reach = "2^40 steps" if self._horizon is None else f"its horizon of {self._horizon:g}"
            raise ValueError(f"the memory of this stepper reaches back {reach}, and this would pass that")
        else:
            error = scheme_failure(ending, problem, problem.rule, self._dt, None)
        if isinstance(error, SolverError):
            drained = [] if inflow is None else [problem.names[row] for row in np.flatnonzero(inflow < 0)[:5]]
            hint = f". A negative inflow may have overdrawn {' or '.join(drained)}" if drained else ""
            error.args = (f"{error}{hint}. The stepper is still at t = {now:.10g}",)
        raise error

    def _warn_of_negative(self, ending: SchemeEnding) -> None:
        problem = self._problem(system_of(self._current_model()))
        assert problem.rule is not None
        assert self._dt is not None
        warn_of_negative(ending, problem, problem.rule, self._dt)

    def _warn_of_noise(self, used: float) -> None:
        assert self._rtol is not None
        warn_of_noise(self._rtol, used)


def _as_plain(groups: Groups, name: str, value: Any) -> tuple[str, int, Any]:
    """A change as `_set_plainly` takes it, if it is of numbers. Any fault is left for ``replace`` to name."""
    parameter, label = split_name(name)
    try:
        group = -1 if label is None else groups.place(label, name)
        return parameter, group, groups.vector(name, value) if is_by_group(value) else as_number(name, value)
    except (TypeError, ValueError):
        return name, -1, None


def _bar_to_reset(system: FlowSystem, dt: float | None) -> str:
    if system.groups is None:
        return "reset is for a model with groups: to start this one afresh, make a new stepper"
    if system.declaration.past is not None or system.declaration.growth:
        return "reset leaves a group no past, but this model gives one, by past or initial_growth"
    if dt is None and any(row.memory.form in (Form.LAGGED, Form.CONTINUOUS) for row in system.compiled.rows):
        return "a lag or a continuous start can be reset only with even steps: give the stepper dt"
    return ""


def _quick_parameters(system: FlowSystem, method: str) -> tuple[tuple[bytes, int, int, float, bool], ...]:
    """As _core/stepper.pxd takes them. Only numbers that need no check but of their sign have columns."""
    declaration, given, compiled, live = system.declaration, system.values, program_for(system, method), {}
    fixed = {*declaration.order_names, *declaration.derivative_numbers, *shaping_parameters(system)}
    fixed |= kernel_parameters(compiled)
    for name in compiled.inputs:
        if not isinstance(given.get(name), float | tuple) or name in fixed:
            continue
        if name in declaration.non_negative:
            if not all(margin >= 0 for margin in declaration.margins(given | {name: math.inf})):
                continue
            least = math.ulp(0) if name in declaration.positive else 0.0
        elif declaration.order_per_compartment:  # a list of flows, whose other parameters may be any number
            least = -math.inf
        else:
            continue
        columns = compiled.columns(name)
        live[name] = columns.start, columns.stop - columns.start, least, name in compiled.by_group
    return tuple((name.encode(), *live.get(name, (0, 0, 0.0, False))) for name in given)
