"""``model.stepper``: a run whose clock and loop belong to the caller."""

import math
import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._bindings.stepper import StepperCore
from .._checks import as_integer, as_number, as_positive, brief, unknown_name
from .._core.program import Status
from .._pickling import pickled_as
from .._types import FloatArray
from ..system._groups import GroupedNames
from ..system._system import FlowSystem, State, check_change, shaping_parameters, system_of
from ._by_group import pick
from ._errors import SolverError
from ._fixed_step import SchemeEnding, scheme_failure, warn_of_negative
from ._lumps import check_lumps
from ._schemes import MOST_FIXED_STEPS, PRODUCT, check_resolution, rounding_in_steps
from ._stepper_file import FORMAT_VERSION, Snapshot, check_version, read_snapshot, write_snapshot
from ._systems import make_problem, methods_of, program_for, scheme_of


@pickled_as("Stepper")
class Stepper(StepperCore):
    """A model advanced a step at a time, at constant cost and in constant memory.

    Get one from ``model.stepper``, which describes the arguments. ``stepper["I"]`` is one compartment now.
    A call that fails changes nothing. A call that overlaps another raises RuntimeError.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> stepper = fs.SIR(0.6, 0.3, alpha=0.9).stepper([0.99, 0.01, 0], dt=0.01)
    >>> stepper.advance_to(10)
    >>> stepper.move("S", "R", fraction=0.3)
    >>> stepper.set(beta=0.4)
    >>> stepper.step(500)
    >>> stepper.t, stepper.y.round(3)
    (15.0, array([0.506, 0.057, 0.438]))
    """

    __iter__ = None  # compartments are looked up by name

    def __init__(self, model: Any, y0: State, dt: float, method: str | None = None, *, t0: float = 0) -> None:
        system = system_of(model)
        default = "l1" if "l1" in methods_of(system) else PRODUCT
        self._begin(model, system.read_state(y0), default if method is None else method, dt, t0)

    def _begin(self, model: Any, start: FloatArray | None, method: str, dt: float, t0: float) -> None:
        """Without a start, a state is to be restored."""
        system = system_of(model)
        rule = scheme_of(system, method).rule
        check_lumps(system.declaration, can_move=True)
        dt, t0 = as_positive("dt", dt), as_number("t0", t0)
        if not 1e-200 <= dt <= 1e200:
            raise ValueError(f"dt must be from 1e-200 to 1e200, not {dt}")
        check_resolution(dt, t0)
        if start is None:
            problem = make_problem(system, np.zeros(len(system.names)), method=method, t0=t0, under_way=True)
        else:
            problem = make_problem(system, start, method=method, t0=t0)
        self._open(problem.system, rule, t0, dt, problem.start, _quick_parameters(system, method))
        self._model, self._method, self._dt, self._t0 = model, method, dt, t0

    @property
    def dt(self) -> float:
        """The step."""
        return self._dt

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
            values = pick(names, compartment, lambda whole: self.y[names.block(whole), None])[..., 0]
            return values if values.ndim else float(values)
        if compartment not in self._model.compartments:
            raise KeyError(unknown_name("compartment", compartment, self._model.compartments))
        return float(self.y[self._row(compartment)])

    def __setattr__(self, name: str, value: Any) -> None:
        if "_model" in self.__dict__ and name in system_of(self._model).values:
            raise AttributeError(f"a parameter is changed by stepper.set({name}=...)")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<Stepper of {type(self._model).__name__} by {self._method!r} with dt = {self._dt:g}>"

    def advance_to(
        self, t: float, inflow: ArrayLike | Mapping[str, float] | None = None, *, exact: bool = True
    ) -> None:
        """Advance to a time. If a step fails or is interrupted, none is taken.

        Parameters
        ----------
        t : float
            A whole number of steps from the start, to rounding, and not in the past.
        inflow : array_like or mapping, optional
            As for `step`.
        exact : bool
            If false, ``t`` may fall within a step, and the stepper stops before that step.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> stepper = fs.SIS(0.7, 0.2, alpha=0.8).stepper([8, 2], dt=0.25)
        >>> stepper.advance_to(3.1, exact=False)
        >>> stepper.t
        3.0
        """
        t = as_number("t", t)
        place, slack = (t - self._t0) / self._dt, rounding_in_steps(self._t0, t, self._dt)
        with self._claim():
            done = self._now()[0]
            if place + slack < done:
                raise ValueError(f"t = {t} is in the past: the stepper is at {self._time(done):.15g}")
            if place - done > MOST_FIXED_STEPS:
                raise ValueError(f"t = {t} is more than the limit of {MOST_FIXED_STEPS:,} steps ahead")
            last = math.floor(place + slack)
            if exact and place - last > slack:
                raise ValueError(
                    f"t = {t} falls within the step from {self._time(last):.15g} to "
                    f"{self._time(last + 1):.15g}: give one of those, or exact=False to stop at the first"
                )
            self._run(last - done, None if inflow is None else self._read_inflow(inflow))

    def move(self, source: str, target: str, amount: float | None = None, *, fraction: Any = None) -> None:
        """Move people between two compartments at this instant, as in a pulse of vaccination.

        They take their share of the source's past with them, as if they had always been in the target.
        So the memory does not pull them back, and the population is conserved. If the two orders differ,
        they arrive with a constant past. They leave a compartment with stays, or the I of
        `MittagLefflerSIR`, evenly from all ages, and enter one at age 0.

        Parameters
        ----------
        source, target : str
            The compartments. With groups, name one of each, as in ``"S[65+]"``; or give bare names and a
            ``fraction``, which may differ by group, to move people within every group.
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
        names = system_of(self._model).names
        if (
            isinstance(names, GroupedNames)
            and amount is None
            and fraction is not None
            and {source, target} <= set(names.wholes)
        ):
            shares = names.groups.vector("fraction", fraction, complete=False).tolist()
            if not 0 <= min(shares) <= max(shares) <= 1:
                raise ValueError(f"fraction must be from 0 to 1, not {brief(fraction)}")
            for one, other, share in zip(
                names[names.block(source)], names[names.block(target)], shares, strict=True
            ):
                self.move(one, other, fraction=share)
            return
        rows = self._row(source), self._row(target)
        if rows[0] == rows[1]:
            raise ValueError(f"source and target must differ, but both are {source!r}")
        if (amount is None) == (fraction is None):
            raise TypeError("give either amount or fraction")
        with self._claim():
            held = float(self._now()[1][rows[0]])
            if fraction is not None and not 0 <= as_number("fraction", fraction) <= 1:
                raise ValueError(f"fraction must be from 0 to 1, not {fraction}")
            amount = as_number("amount", amount) if fraction is None else float(fraction) * max(held, 0)
            if not self._move(*rows, amount):
                raise ValueError(f"amount must be from 0 to the {held} that {source} holds, not {amount}")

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
            return Snapshot(self._current_model(), self._method, self._dt, self._t0, self._state())

    @classmethod
    def __restore__(
        cls, version: int, model: Any, method: str, dt: float, t0: float, state: FloatArray
    ) -> Self:
        check_version(version)
        stepper = cls.__new__(cls)
        stepper._begin(model, None, method, dt, t0)
        stepper._restore(state)
        return stepper

    _resume = __restore__  # the name in released pickles

    def _time(self, steps: int) -> float:
        return self._t0 + steps * self._dt

    def _row(self, name: str) -> int:
        if isinstance(names := system_of(self._model).names, GroupedNames):
            return names.index(name)
        if name not in self._model.compartments:
            raise ValueError(unknown_name("compartment", name, self._model.compartments))
        return self._model.compartments.index(name)

    def _current_model(self) -> Any:
        given = system_of(self._model).values
        turned = {name: value for name, value in self._live_values().items() if value != given[name]}
        if turned:
            self._model = self._model.replace(**turned)
        return self._model

    # StepperCore calls the rest.

    def _replace_model(self, changes: dict[str, Any]) -> None:
        old = self._current_model()
        model = old.replace(**changes)
        system = system_of(model)
        check_change(system_of(old), system, "start a new stepper")
        problem = make_problem(system, self._now()[1], method=self._method, t0=self._t0, under_way=True)
        self._install(problem.system, _quick_parameters(system, self._method))
        self._model = model

    def _read_count(self, n: Any) -> int:
        if not 0 <= as_integer("n, the number of steps,", n) <= MOST_FIXED_STEPS:
            raise ValueError(f"n must be from 0 to {MOST_FIXED_STEPS:,}, not {brief(n)}")
        return int(n)

    def _read_inflow(self, inflow: Any) -> FloatArray:
        return system_of(self._model).by_compartment("inflow", inflow)

    def _report(self, ending: SchemeEnding) -> None:
        done, y = self._now()
        if ending.status == Status.TOO_MANY_STEPS:
            raise ValueError("the memory of a stepper reaches back 2^40 steps, and this would pass that")
        problem = make_problem(
            system_of(self._current_model()), y, method=self._method, t0=self._t0, under_way=True
        )
        rule = scheme_of(system_of(self._model), self._method).rule
        if ending.status == Status.OK:
            warn_of_negative(ending, problem, rule, self._dt)
            return
        error = scheme_failure(ending, problem, rule, self._dt, None)
        if isinstance(error, SolverError):
            error.args = (f"{error}. The stepper is still at t = {self._time(done):.10g}",)
        raise error


def _quick_parameters(system: FlowSystem, method: str) -> tuple[tuple[bytes, int, float], ...]:
    """The numbers that need no check but of their sign, as _core/fixed_step.pxd takes them."""
    declaration, given, live = system.declaration, system.values, []
    fixed = {*declaration.order_names, *declaration.derivative_numbers, *shaping_parameters(system)}
    for column, name in enumerate(program_for(system, method).inputs):
        if not isinstance(given.get(name), float) or name in fixed:
            continue
        if name in declaration.non_negative:
            if all(margin >= 0 for margin in declaration.margins(given | {name: math.inf})):
                live.append((name.encode(), column, math.ulp(0) if name in declaration.positive else 0.0))
        elif declaration.order_per_compartment:  # a list of flows, whose other parameters may be any number
            live.append((name.encode(), column, -math.inf))
    return tuple(live)
