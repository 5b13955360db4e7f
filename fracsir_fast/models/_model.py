"""What every model is, and all that it can do."""

import math
import os
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Executor
from types import MappingProxyType
from typing import Any, ClassVar, NoReturn, Self

from numpy.typing import ArrayLike

from .._checks import brief
from .._files import atomic_writer
from ..analysis._diagrams import DIAGRAM_POINTS, MAP_POINTS, EquilibriumDiagram, R0Map
from ..analysis._elasticities import Elasticities, find_elasticities
from ..analysis._equilibria import Equilibrium, find_equilibria, find_r0
from ..analysis.maps._step_map import StepMap
from ..function._function import ModelFunction
from ..solvers._members import MAX_EVENTS, Seed, count_people, read_job, repeat_runs
from ..solvers._noise import add_noise
from ..solvers._problem import ADAPTIVE, DEFAULT_RTOL, PRODUCT, Event, read_breakpoints, read_options
from ..solvers._solution import Solution
from ..solvers._stepper import Stepper
from ..solvers._sweeps import Sweep, read_resources, sweep_in_chunks, sweep_whole
from ..solvers._systems import CAPUTO_METHODS, convergence_of, methods_of, solve_system
from ..solvers._threads import time_bar
from ..system._declaration import Declaration
from ..system._declaring import with_parameters
from ..system._groups import comparable
from ..system._printing import Equations, equations_of
from ..system._saving import ARGUMENTS, as_toml, keywords_of
from ..system._system import NO_BREAKS, FlowSystem, State, bind

Starts = ArrayLike | Mapping[str, ArrayLike]
Parameters = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None

# An earlier release let a parameter have these names, so such a parameter takes the method's place.
_LATER_METHODS = {"simulate", "equations", "elasticities", "equilibrium_diagram", "r0_map"}
_LATER_METHODS |= {"to_toml", "from_equations", "function"}
_MAX_DRAWN = 60  # flows and parameters of a model that a notebook draws unasked


class Model:
    """The base of all models. They are immutable, comparable and picklable.

    Each parameter is also an attribute, as in ``model.beta``. Declare one of your own with `CompartmentModel`.

    Attributes
    ----------
    methods : tuple of str
        Those that `solve` takes; the first is the adaptive one.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> isinstance(fs.SIR(0.6, 0.3), fs.Model)
    True
    """

    methods: ClassVar[tuple[str, ...]] = CAPUTO_METHODS
    __system__: FlowSystem

    def __init__(self) -> None:
        raise TypeError("Model is only a base: use a built-in model such as SIR, or declare a CompartmentModel")

    def _bind(
        self, declaration: Declaration, values: dict[str, Any], derivative: Any = None, own: Any = None
    ) -> None:
        if own is not None and not hasattr(own, "keys"):
            raise TypeError(f"parameters must be a dict such as {{'k': 0.01}}, not {brief(own)}")
        if own is not None and len(own):
            declaration, values = with_parameters(declaration, tuple(own.keys())), values | dict(own)
        self._take(bind(declaration, values, derivative))

    def _take(self, system: FlowSystem) -> None:
        own = self.__dict__
        own["__system__"] = system
        if system.declaration.derivatives or system.declaration.terms:
            own["methods"] = methods_of(system)
        if not _LATER_METHODS.isdisjoint(system.values):
            own |= {name: system.values[name] for name in _LATER_METHODS & system.values.keys()}

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, in the order of ``y``."""
        return self.__system__.declaration.compartments

    @property
    def flows(self) -> Mapping[str, str]:
        """Each flow's name and rate; for a model from equations, those found in them."""
        return MappingProxyType({name: flow.text for name, flow in self.__system__.declaration.flows.items()})

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter's name and value, without the orders and the numbers of the derivative."""
        declaration = self.__system__.declaration
        orders = {*declaration.order_names, *declaration.derivative_numbers}
        return MappingProxyType({k: v for k, v in self.__system__.values.items() if k not in orders})

    def replace(self, /, **changes: Any) -> Self:
        """Make a copy with some parameters or orders changed.

        Parameters
        ----------
        **changes
            New values by name. One entry can be changed too, as in ``**{"alpha[I]": 0.8}``, and so can
            ``derivative``, or one of its numbers: ``**{"derivative.rate": 0.1}``.

        Returns
        -------
        model
            Of the same class.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIS(0.7, 0.2).replace(alpha=(0.5, 0.8))
        SIS(beta=0.7, gamma=0.2, alpha=(0.5, 0.8))
        """
        system, kind = self.__system__, type(self)
        # A subclass may do more in its constructor than bind numbers.
        if kind.__module__ == "fracsir_fast" and (changed := system.with_numbers(changes)) is not None:
            model = kind.__new__(kind)
            model._take(changed)
            return model
        others = changes.keys() - system.values.keys()
        shared = {name: changes.pop(name) for name in others if name in ARGUMENTS and ARGUMENTS[name].built_in}
        if shared and (numbers := {name: changes.pop(name) for name in list(changes) if "." in name}):
            return self.replace(**changes, **shared).replace(**numbers)
        return kind(**keywords_of(system.declaration, system.changed(changes)) | shared)

    def equations(self) -> Equations:
        """Write out the equations, with the derivatives, stays, definitions and parameters.

        Returns
        -------
        str
            Plain text. Its attribute ``latex`` has the same as LaTeX, which a notebook draws.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> print(fs.SIS(0.7, 0.2, alpha=0.8).equations())
        D^alpha S = -beta*S*I/(S + I) + gamma*I
        D^alpha I = beta*S*I/(S + I) - gamma*I
                D = the derivative Caputo
             beta = 0.7
            gamma = 0.2
            alpha = 0.8
        """
        return equations_of(self.__system__)

    def to_toml(self, path: str | os.PathLike[str], y0: State | None = None) -> None:
        """Write a model file, which `read_model` and the command open.

        Parameters
        ----------
        path : str or path
            The file is written whole or not at all.
        y0 : array_like or mapping, optional
            An initial state to store with the model.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import fracsir_fast as fs
        >>> model, path = fs.SIS(0.7, 0.2, alpha=0.8), pathlib.Path(tempfile.mkdtemp(), "sis.toml")
        >>> model.to_toml(path, y0=[9, 1])
        >>> fs.read_model(path)
        (SIS(beta=0.7, gamma=0.2, alpha=0.8), [9.0, 1.0])
        """
        system = self.__system__
        content = as_toml(system.declaration, system.values, None if y0 is None else system.read_state(y0))
        with atomic_writer(path) as stream:
            stream.write(content)

    def _repr_latex_(self) -> str | None:
        system = self.__system__
        is_small = len(system.declaration.flows) + len(system.values) <= _MAX_DRAWN
        return equations_of(system)._repr_latex_() if is_small else None

    def solve(
        self,
        t_span: ArrayLike,
        y0: State,
        t_eval: ArrayLike | None = None,
        rtol: float = DEFAULT_RTOL,
        atol: ArrayLike | None = None,
        *,
        method: str = ADAPTIVE,
        dt: float | None = None,
        history: str = "auto",
        events: Event | Sequence[Event] | None = None,
        breakpoints: ArrayLike | None = None,
        max_step: float = math.inf,
        sensitivities: str | Sequence[str] | None = None,
        progress: bool = False,
    ) -> Solution:
        """Solve the model, with memory from the start of the span.

        Parameters
        ----------
        t_span : pair of float
            The start and the end.
        y0 : array_like or mapping
            The compartments at the start, in order or by name. A name left out starts at 0. With groups, each
            is a value for every group, or one for all.
        t_eval : array_like, optional
            Sorted output times.
        rtol : float
            The tolerance, from 1e-14 to 0.1.
        atol : float or array_like, optional
            An error that is small enough whatever the size of a compartment. By default each is held
            to ``rtol`` of its own size, so that one case in a billion still counts.
        method : str
            ``"radau"`` is adaptive. The others in ``model.methods`` take the fixed step ``dt``.
        dt : float, optional
            The step of a fixed-step method.
        history : {"auto", "direct"}
            How a fixed-step method sums the past: in constant time a step, or term by term.
        events : callable or sequence of callable, optional
            Functions ``event(t, y)`` whose sign changes are located, with the optional attributes
            ``terminal`` and ``direction`` of `scipy.integrate.solve_ivp`. A third, ``action``, is called as
            ``action(run)`` at each occurrence, and the solve goes on. It may read ``run.t``, ``run.y`` and
            ``run["I"]``, assign the last two, and call ``run.set`` and ``run.move`` as on a `Stepper`.
        breakpoints : array_like, optional
            Times at which a Python function jumps or has a kink. Those of `Steps` and expressions are known.
        max_step : float, optional
            The longest step. Only a brief pulse in a Python function needs it: none in an expression is missed.
        sensitivities : sequence of str, optional
            Numbers to differentiate the solution by: ``"beta"``, ``"alpha"``, one compartment's order
            ``"alpha[I]"``, one value of `Steps` ``"beta[1]"``, an initial value ``"y0[I]"``, or a number of
            the derivative, ``"derivative.rate"`` (``"derivative[I].rate"`` if each compartment has its own).
            With groups, one group's value is ``"gamma[65+]"`` and its start ``"y0[I[65+]]"``.
        progress : bool, optional
            Whether to show a bar on standard error. It is for the adaptive method.

        Returns
        -------
        Solution

        Raises
        ------
        SolverError
            If the end cannot be reached. It holds the solution so far.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> model = fs.SIR(beta=0.6, gamma=0.3, birth=0.025, death=0.03, alpha=0.9)
        >>> sol = model.solve((0, 200), [0.95, 0.03, 0.02], rtol=1e-12, sensitivities=["alpha"])
        >>> print(f"{sol['I'][-1]:.11f}")
        0.02682107882
        >>> sol.sensitivities["alpha"].shape == sol.y.shape
        True
        """
        system = self.__system__
        start = system.read_state(y0)
        options = read_options(
            len(start), self.methods, t_span, t_eval, method, rtol, atol, max_step, dt, history, events
        )
        if progress is False:
            return solve_system(system, start, options, read_breakpoints(breakpoints), sensitivities)
        with time_bar(options, progress) as show:
            return solve_system(system, start, options, read_breakpoints(breakpoints), sensitivities, show)

    def sweep(
        self,
        t_span: ArrayLike,
        y0: Starts,
        parameters: Parameters = None,
        t_eval: ArrayLike | None = None,
        rtol: float = DEFAULT_RTOL,
        atol: ArrayLike | None = None,
        *,
        method: str = ADAPTIVE,
        dt: float | None = None,
        history: str = "auto",
        breakpoints: ArrayLike | None = None,
        max_step: float = math.inf,
        workers: int = -1,
        executor: Executor | None = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
    ) -> Sweep:
        """Solve the model for many parameter sets and initial states.

        Each member gets exactly the numbers of its own `solve`, however the work is divided. An invalid
        member is refused before any is solved. One that fails on the way is recorded, with a warning.

        Parameters
        ----------
        t_span : pair of float
            The start and the end.
        y0 : array_like or mapping
            One initial state, or one per member as ``(members, compartments)``, or columns by name.
        parameters : mapping, DataFrame or list of mappings, optional
            For each name, a value per member or one for all. A name is a parameter, ``"alpha"``, one
            compartment's order ``"alpha[I]"``, one value of `Steps` ``"beta[1]"``, ``"y0[I]"``, or a number
            of the derivative, such as ``"derivative.rate"``.
        t_eval : array_like, optional
            Sorted output times; by default 201, evenly spaced.
        rtol, atol, method, dt, history, breakpoints, max_step
            As for `solve`.
        workers : int
            How many threads: -1 is one per core, -2 one fewer. With an executor, its tasks at once.
        executor : concurrent.futures.Executor, optional
            Where to solve chunks of members, in place of this process's threads. A Dask client will do.
        chunk_size : int, optional
            The members in each of the executor's tasks. By default it follows the time that they take.
        progress : bool, optional
            Whether to show a bar on standard error. By default, only if that is a terminal.

        Returns
        -------
        Sweep

        Examples
        --------
        >>> import numpy as np
        >>> import fracsir_fast as fs
        >>> model = fs.SIR(beta=0.6, gamma=0.3, alpha=0.9)
        >>> runs = model.sweep((0, 100), [0.99, 0.01, 0], {"beta": np.linspace(0.4, 0.8, 500)}, range(101))
        >>> runs.y.shape
        (500, 3, 101)
        >>> low, median, high = runs.quantiles([0.025, 0.5, 0.975], "I")
        """
        options = read_options(
            len(self.__system__.names), self.methods, t_span, t_eval, method, rtol, atol, max_step, dt, history
        )
        job = read_job(self.__system__, y0, parameters, read_breakpoints(breakpoints), options)
        return sweep_whole(job, read_resources(workers, executor, chunk_size, progress))

    def sweep_chunks(
        self,
        t_span: ArrayLike,
        y0: Starts,
        parameters: Parameters = None,
        t_eval: ArrayLike | None = None,
        rtol: float = DEFAULT_RTOL,
        atol: ArrayLike | None = None,
        *,
        method: str = ADAPTIVE,
        dt: float | None = None,
        history: str = "auto",
        breakpoints: ArrayLike | None = None,
        max_step: float = math.inf,
        workers: int = -1,
        executor: Executor | None = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
    ) -> Generator[Sweep, None, None]:
        """Sweep a chunk of members at a time, so that the whole need not fit in memory.

        The arguments are those of `sweep`. A chunk has ``chunk_size`` members, or by default about 16 MB at
        most. An executor's chunks come in the order in which they finish. Leaving the loop ends the sweep.

        Yields
        ------
        Sweep
            Whose ``members`` says which these are.

        Examples
        --------
        >>> import numpy as np
        >>> import fracsir_fast as fs
        >>> model, betas, peaks = fs.SIR(0.6, 0.3), np.linspace(0.4, 0.8, 500), np.empty(500)
        >>> for chunk in model.sweep_chunks((0, 100), [0.99, 0.01, 0], {"beta": betas}, chunk_size=64):
        ...     peaks[chunk.members] = chunk["I"].max(axis=1)
        >>> peaks[[0, -1]].round(3)
        array([0.042, 0.261])
        """
        options = read_options(
            len(self.__system__.names), self.methods, t_span, t_eval, method, rtol, atol, max_step, dt, history
        )
        job = read_job(self.__system__, y0, parameters, read_breakpoints(breakpoints), options)
        return sweep_in_chunks(job, read_resources(workers, executor, chunk_size, progress))

    def simulate(
        self,
        t_span: ArrayLike,
        y0: Starts,
        parameters: Parameters = None,
        t_eval: ArrayLike | None = None,
        *,
        noise: Mapping[str, str | float] | None = None,
        dt: float | None = None,
        runs: int | None = None,
        seed: Seed = None,
        max_events: int = MAX_EVENTS,
        workers: int = -1,
        executor: Executor | None = None,
        chunk_size: int | None = None,
        progress: bool | None = None,
    ) -> Sweep:
        """Draw stochastic runs: exact ones with whole people, or of the equations with white ``noise``.

        With whole people, a flow's rate is the chance of a move per unit of time, and ``after`` draws each
        person's stay. A run that fails on the way is recorded, with a warning. So is one that noise takes
        below 0, which goes on. A ``dt`` too long for the model's fastest rate gives a warning with one to use.

        Parameters
        ----------
        t_span : pair of float
            The start and the end.
        y0 : array_like or mapping
            One state, or one per run as for `sweep`. Without noise, in whole numbers of people.
        parameters : mapping, DataFrame or list of mappings, optional
            For each name, a value per run or one for all, as for `sweep`.
        t_eval : array_like, optional
            Sorted output times; by default 201, evenly spaced.
        noise : mapping, optional
            For some compartments or flows, an expression g: the rate gains ``g dW/dt``, in Ito's sense. Each
            key has its own W, in each group. Noise on a flow keeps the population. The derivative must be
            Caputo's, a tempered or a general one, of an order above 1/2.
        dt : float, optional
            The step, with noise. An output time takes the state at the nearest step.
        runs : int, optional
            How many; by default one, or one for each value in ``y0`` and ``parameters``.
        seed : int, numpy.random.Generator or SeedSequence, optional
            One seed gives the same runs, however the work is divided. By default they differ each time.
        max_events : int
            A run with whole people that needs more fails, so that one that explodes comes to an end.
        workers, executor, chunk_size, progress
            As for `sweep`.

        Returns
        -------
        Sweep
            With a member for each run.

        Raises
        ------
        ValueError
            Without noise: if the model has a fractional derivative, which describes no process of people; or
            if it uses groups, ``aged``, ``lagged``, ``initial_growth`` or a Python function. With noise: if it
            is on a compartment with an order of 1/2 or less, a bounded kernel, or times of stay.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> model = fs.SIR(beta=0.6, gamma=0.3, population=1000)
        >>> runs = model.simulate((0, 200), [999, 1, 0], runs=4000, seed=1)
        >>> print(f"{(runs['R'][:, -1] < 100).mean():.1f} of the outbreaks die out early")
        0.5 of the outbreaks die out early
        >>> model, noise = fs.SIR(0.6, 0.2, alpha=0.9), {"S -> I": "0.1*S*I"}
        >>> runs = model.simulate((0, 20), [0.99, 0.01, 0], noise=noise, dt=0.1, runs=500, seed=1)
        >>> print(f"{runs['I'][:, -1].mean():.2f} +- {runs['I'][:, -1].std():.2f}")
        0.23 +- 0.01
        """
        if (noise is None) != (dt is None):
            raise ValueError("noise and dt go together: noise needs a step, and runs of whole people have none")
        method = ADAPTIVE if noise is None else PRODUCT
        options = read_options(len(self.__system__.names), [method], t_span, t_eval, method, dt=dt)
        job = read_job(self.__system__, y0, parameters, NO_BREAKS, options)
        job = count_people(job, max_events) if noise is None else add_noise(job, noise)
        resources = read_resources(workers, executor, chunk_size, progress)
        return sweep_whole(repeat_runs(job, runs, seed), resources)

    def stepper(
        self,
        y0: State,
        dt: float | None = None,
        method: str | None = None,
        *,
        t0: float = 0,
        rtol: float | None = None,
        atol: ArrayLike | None = None,
        horizon: float | None = None,
        tolerance: float | None = None,
    ) -> Stepper:
        """Start a run that the caller advances, with no end fixed in advance.

        Parameters
        ----------
        y0 : array_like or mapping
            The compartments at the start, in order or by name.
        dt : float, optional
            For even steps of this length. Without it the steps are chosen to meet a tolerance.
        method : str, optional
            With ``dt``, one of the fixed-step methods in ``model.methods``. By default ``"l1"`` where that
            applies, and otherwise ``"product"``.
        t0 : float
            The time at the start, where the memory begins.
        rtol, atol : optional
            Without ``dt``: as for `solve`, and with the same defaults.
        horizon, tolerance : float, optional
            With ``dt``: the longest time that it will run for, and the relative error of a power law's weights
            on the past, as for `CaputoMemory`. They save space and time with many groups.

        Returns
        -------
        Stepper

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> stepper = fs.SIR(0.6, 0.3, alpha=0.9).stepper([0.99, 0.01, 0], rtol=1e-10)
        >>> stepper.advance_to(10.41)
        >>> round(stepper["I"], 4)
        0.1
        >>> stepper = fs.SIR(0.6, 0.3, alpha=0.9).stepper([0.99, 0.01, 0], dt=0.01)
        >>> while stepper["I"] < 0.1:
        ...     stepper.step()
        >>> round(stepper.t, 2)
        10.41
        """
        return Stepper(self, y0, dt, method, t0=t0, rtol=rtol, atol=atol, horizon=horizon, tolerance=tolerance)

    def function(
        self,
        t: ArrayLike,
        y0: State,
        free: str | Sequence[str],
        *,
        observe: str | Sequence[str] | None = None,
        t0: float = 0,
        rtol: float = DEFAULT_RTOL,
        reporting: Mapping[str, float] | None = None,
        breakpoints: ArrayLike | None = None,
        max_step: float | None = None,
        workers: int = -1,
    ) -> ModelFunction:
        """Prepare the model as a differentiable function of some numbers, for a sampler or an optimiser.

        Parameters
        ----------
        t : array_like
            The times of the values, ascending.
        y0, free, reporting
            As for `fit`: the start, which may hold expressions; the names of the function's arguments; and
            numbers that only the series use.
        observe : str or sequence of str, optional
            The series, named as for `fit`, such as ``"I"`` or ``"new(S -> I)"``. By default, the compartments.
            One that differs by group stands for a series of each group.
        t0 : float
            The time of ``y0``.
        rtol, breakpoints, max_step
            As for `solve`.
        workers : int
            The most threads for a batch, as for `sweep`.

        Returns
        -------
        ModelFunction

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> f = fs.SIR(0.6, 0.3, alpha=0.9).function([10, 20], [0.99, 0.01, 0], ["beta", "alpha"], observe="I")
        >>> f([0.6, 0.9]).round(4)
        array([[0.0945, 0.136 ]])
        """
        options = {"observe": observe, "t0": t0, "rtol": rtol, "reporting": reporting, "workers": workers}
        return ModelFunction(self, t, y0, free, breakpoints=breakpoints, max_step=max_step, **options)

    def convergence_order(self, method: str) -> float:
        """Give the power of ``dt`` in a fixed-step method's error, at a fixed time after the start.

        Parameters
        ----------
        method : str
            One of ``model.methods``, other than the adaptive one.

        Returns
        -------
        float

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> model = fs.SIS(0.7, 0.2, alpha=(0.5, 0.8))
        >>> model.convergence_order("glm"), model.convergence_order("pece")
        (1.0, 1.5)
        """
        return convergence_of(self.__system__, method)

    @property
    def r0(self) -> float:
        """The basic reproduction number: the new cases that one case causes in a population without immunity.

        It is taken at the disease-free equilibrium, which is unstable if R0 > 1. For a `CompartmentModel`
        it is the spectral radius of the next-generation matrix. A closed population is taken to be as large
        as the parameter ``population``, ``N`` or ``size`` that divides its incidence.

        Raises
        ------
        ValueError
            If there is none: rates vary in time, the incidence has no derivative at I = 0, ``infected``
            is not given, or R0 depends on a population that only `reproduction_number` can be told.

        Warns
        -----
        RuntimeWarning
            If there are no births, and the population reaches that equilibrium only when most of the
            susceptible have been vaccinated or have died. An outbreak can come first.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> round(fs.SIR(0.6, 0.3, birth=0.025, death=0.03).r0, 6)
        1.515152
        """
        return find_r0(self.__system__, None)

    def reproduction_number(self, y0: State) -> float:
        """Compute R0 for the population of a start, to tell whether an outbreak takes off in it.

        Parameters
        ----------
        y0 : array_like or mapping
            A state. Its infected and recovered count as susceptible, even if the recovered can be
            reinfected. Everyone else, such as the vaccinated, stays as given. Where births and deaths fix
            the size of the population, the state is scaled to that size.

        Returns
        -------
        float

        Warns
        -----
        RuntimeWarning
            If that scaling takes the number across 1, or changes it more than 1.5 times.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> round(fs.SIR(beta=0.002, gamma=0.5).reproduction_number([762, 1, 0]), 6)
        3.052
        """
        return find_r0(self.__system__, y0)

    def equilibria(self, y0: State | None = None) -> list[Equilibrium]:
        """Find the non-negative equilibria and their local stability.

        The built-in models have closed forms. A `CompartmentModel` is searched by Newton's method from
        hundreds of starts, which cannot prove that it has found all. One point stands for a continuum
        of equilibria, and its ``note`` says so.

        Parameters
        ----------
        y0 : array_like or mapping, optional
            The start. A closed population needs it, as its equilibria depend on its size.

        Returns
        -------
        list of Equilibrium
            From the least infected to the most. It is empty if the model cannot come to rest, as with
            births and no deaths.

        Raises
        ------
        ValueError
            If rates vary in time, or ``y0`` is needed.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> for each in fs.SIS(beta=0.8, gamma=0.2, alpha=0.5).equilibria([8, 2]):
        ...     print(each.name, each.state, each.stable)
        disease-free [10.  0.] False
        endemic [2.5 7.5] True
        """
        return find_equilibria(self.__system__, y0)

    def elasticities(
        self, of: str | None = None, y0: State | None = None, *, parameters: Sequence[str] | None = None
    ) -> Elasticities:
        """Compute the normalised sensitivity index ``(p/R0) dR0/dp`` of each parameter p, exact to rounding.

        Parameters
        ----------
        of : str, optional
            In place of R0, a compartment, a definition or an expression at the endemic equilibrium, such as
            ``"I"``. With groups, it is like ``"I[65+]"`` or ``"sum(I)"``.
        y0 : array_like or mapping, optional
            The start, as for `reproduction_number` and `equilibria`.
        parameters : sequence of str, optional
            Which to take, such as ``"beta"`` or ``"beta[65+]"``. By default all, and any orders that matter.

        Returns
        -------
        Elasticities
            A dict by name, with a method ``plot``.

        Raises
        ------
        ValueError
            If R0 is 0, infinite or a repeated eigenvalue, or there is no endemic equilibrium.

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> model = fs.SIR(0.6, 0.3, birth=0.025, death=0.03)
        >>> round(model.elasticities()["gamma"], 6), round(model.elasticities("I")["beta"], 6)
        (-0.909091, 1.941176)
        """
        return find_elasticities(self.__system__, of, y0, parameters)

    def equilibrium_diagram(
        self,
        parameter: str,
        span: tuple[float, float],
        y0: State | None = None,
        *,
        points: int = DIAGRAM_POINTS,
    ) -> EquilibriumDiagram:
        """Follow the equilibria and their stability as one number changes, and locate the thresholds.

        Parameters
        ----------
        parameter : str
            Such as ``"beta"``, ``"alpha"``, ``"gamma[65+]"`` or ``"derivative.rate"``.
        span : pair of float
            Its lowest and its highest value.
        y0 : array_like or mapping, optional
            As for `equilibria`.
        points : int
            How many even values to start from. Two changes that undo each other between them can be missed.

        Returns
        -------
        EquilibriumDiagram

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> (threshold,) = fs.SIS(0.7, 0.2).equilibrium_diagram("gamma", (0.1, 1), [9, 1]).thresholds
        >>> threshold.kind, round(threshold.value, 9), round(threshold.r0, 9)
        ('transcritical', 0.7, 1.0)
        """
        return EquilibriumDiagram(self.__system__, parameter, span, y0, points)

    def r0_map(
        self, ranges: Mapping[str, tuple[float, float]], y0: State | None = None, *, points: int = MAP_POINTS
    ) -> R0Map:
        """Compute R0 on a grid of two parameters, for a contour map.

        Parameters
        ----------
        ranges : mapping
            Two names, each with its ``(low, high)``. The first runs across the map.
        y0 : array_like or mapping, optional
            A start, for `reproduction_number` in place of `r0`.
        points : int
            How many values of each.

        Returns
        -------
        R0Map

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> fs.SIR(0.6, 0.3).r0_map({"beta": (0.1, 1), "gamma": (0.1, 0.5)})
        <R0Map over beta and gamma: 0.2 to 10>
        """
        return R0Map(self.__system__, ranges, y0, points)

    def discretize(self, h: float) -> StepMap:
        """Make the map ``x + K*f(x)`` with ``K = h**alpha / Gamma(1 + alpha)``.

        This is the map of McCollum and Tai, and of Selvam and Vianny. It has no memory: it is Euler's
        method with step K, and below order 1 it does not converge to the Caputo solution as h shrinks.
        Use `solve` for that.

        Parameters
        ----------
        h : float
            The step.

        Returns
        -------
        StepMap

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> round(fs.SIR(0.6, 0.3, alpha=0.9).discretize(0.1).K, 10)
        0.1308972902
        """
        return StepMap(self, h)

    def __getattr__(self, name: str) -> Any:
        if "__system__" in self.__dict__ and name in self.__system__.values:
            return self.__system__.values[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}", name=name, obj=self)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *filter(str.isidentifier, self.__system__.values)]

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a model cannot change; model.replace({name}=...) gives a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a model cannot change")

    def _keywords(self) -> dict[str, Any]:
        return keywords_of(self.__system__.declaration, self.__system__.values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return type(self) is type(other) and self._comparable() == other._comparable()

    def _comparable(self) -> dict[str, Any]:
        system = self.__system__
        return keywords_of(system.declaration, {name: comparable(v) for name, v in system.values.items()})

    def __hash__(self) -> int:
        numbers = frozenset((k, comparable(v)) for k, v in self.__system__.values.items() if not callable(v))
        return hash((type(self), self.compartments, numbers))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.__restore__, (self._keywords(),)

    @classmethod
    def __restore__(cls, keywords: dict[str, Any]) -> Self:
        return cls(**keywords)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._keywords().items())})"
