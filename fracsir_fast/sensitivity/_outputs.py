"""What a sensitivity study measures of each member, and the sweep that measures it."""

import contextlib
import dataclasses
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._checks import as_floats, brief, check_output_size, unknown_name
from .._types import FloatArray
from ..analysis._elasticities import names_r0
from ..analysis._equilibria import R0Family
from ..models._model import Model
from ..solvers._errors import SolverError
from ..solvers._members import Job, Measured
from ..solvers._problem import Options
from ..solvers._solution import search_peak
from ..solvers._sweeps import Resources, largest_chunk, solved_chunks
from ..solvers._systems import SystemSource, solve_problem, solve_system
from ..system._evaluation import just_after
from ..system._saving import keywords_of
from ..system._system import NO_BREAKS, FlowSystem

PEAK, PEAK_TIME, FINAL, CURVE = "peak", "peak_time", "final", ""
_KINDS = "'R0', 'peak(I)', 'peak_time(I)', 'final(I)', a curve such as 'I', or a function"
_SUMMARY = re.compile(r"(?!sum\()(\w+)\((.*)\)")
_QUANTITY = re.compile(r"sum\((?P<summed>.*)\)|(?P<whole>[^\[]*)(?:\[(?P<label>.*)\])?", re.DOTALL)
_MEASURED_AT_ONCE = 16  # the members between two updates of the progress bar

Measure = Callable[[FlowSystem, FloatArray], Any]


def read_output(system: FlowSystem, text: Any) -> tuple[str, tuple[str, ...], slice]:
    """Parse text such as "peak(I)".

    It gives the kind, any flow or definition that needs a row of its own, and the rows that sum to the curve.
    """
    if not isinstance(text, str):
        raise TypeError(f"output must be {_KINDS}, not {brief(text)}")
    kind, name = match.groups() if (match := _SUMMARY.fullmatch(text.strip())) else (CURVE, text)
    if kind not in (PEAK, PEAK_TIME, FINAL, CURVE) or not (parts := _QUANTITY.fullmatch(name.strip())):
        raise ValueError(f"output must be {_KINDS}, not {brief(text)}")
    whole = (parts["summed"] or parts["whole"] or "").strip()
    label = parts["label"]
    declaration = system.declaration
    if "->" in whole.replace("\N{RIGHTWARDS ARROW}", "->"):
        whole = declaration.flow_name(whole)
    elif whole not in (known := [*system.compartments, *declaration.definitions]):
        raise ValueError(
            f"output: {unknown_name('compartment or definition', whole, known)}. An output is {_KINDS}"
        )
    added = () if whole in system.compartments else (whole,)
    first = len(system.names) if added else system.rows_of(whole).start
    if label is not None:
        if system.groups is None:
            raise ValueError(f"output {brief(text)} names a group, but the model has none")
        first += system.groups.place(label, "output")
    elif system.groups and not parts["summed"]:
        raise ValueError(f"{whole} has groups: ask for 'sum({whole})' or '{whole}[{system.groups.labels[0]}]'")
    return kind, added, slice(first, first + (system.group_count if label is None else 1))


def _of_curve(
    kind: str, added: tuple[str, ...], rows: slice, options: Options, system: FlowSystem, start: FloatArray
) -> Any:
    solution = solve_problem(SystemSource(system, start, NO_BREAKS, options).problem(added), options)
    is_defined = not system.declaration.definitions.keys().isdisjoint(added)

    def curve(times: FloatArray) -> FloatArray:
        return solution._interpolant(just_after(times, options.t1) if is_defined else times)[rows].sum(0)

    if kind in (FINAL, CURVE):
        return curve(solution.t)
    times = solution._interpolant.drawing_times()
    landings = curve(just_after(times, options.t1))  # where a jump takes the curve
    peaks = search_peak(curve, times), (times[landings.argmax()], landings.max())
    time, value = max(peaks, key=lambda peak: peak[1])
    return value if kind == PEAK else time


def _of_r0(family: R0Family, system: FlowSystem, start: FloatArray) -> float:
    try:
        return family(system, start)
    except ValueError as error:
        raise SolverError(str(error)) from None


def _of_function(
    function: Any, kind: type[Model], options: Options | None, system: FlowSystem, start: FloatArray
) -> FloatArray:
    """The user's function of the solution or, if nothing is to be solved, of the model."""
    if options is None:
        answer = function(kind(**keywords_of(system.declaration, system.values)))
    else:
        answer = function(solve_system(system, start, options, NO_BREAKS, None))
    numbers = as_floats("the output", float(answer) if isinstance(answer, bool | np.bool_) else answer)
    if numbers.shape not in ((), (1,), np.shape(options.t_eval) if options else ()):  # type: ignore[arg-type]
        curve = " or a value for each of sol.t" if options else ""
        raise ValueError(f"the output function must give one number{curve}, not shape {numbers.shape}")
    return numbers


def measure_members(
    job: Job, model: Model, output: Any, has_span: bool, has_start: bool, resources: Resources
) -> tuple[FloatArray, dict[int, Exception]]:
    """The outputs as (members, values), with NaN for those that failed, and why they did."""
    system, rows, size = job.system, slice(None), 1
    measure: Measure | None = None
    if callable(output):
        measure = partial(_of_function, output, type(model), job.options if has_span else None)
        size = _size_of(job, measure)
    elif names_r0(system, output):
        measure = partial(_of_r0, R0Family.among(map(job.member, range(len(job.members))), has_start))
    else:
        kind, added, rows = read_output(system, output)
        if kind != CURVE:
            options = dataclasses.replace(job.options, t_eval=np.array([job.options.t1]))
            job = dataclasses.replace(job, options=options, times=np.array([options.t1]))
        if added or kind in (PEAK, PEAK_TIME):  # else the compiled sweep gives the rows
            measure, rows = partial(_of_curve, kind, added, rows, job.options), slice(None)
        size = len(job.times)
    check_output_size(len(job.members) * size, "ask for fewer samples, or fewer times in t_eval")
    if measure is not None:
        job = Measured(**vars(job), measure=measure, size=size)
    outputs, failures = np.empty((len(job.members), size)), dict[int, Exception]()
    at_once = max(largest_chunk(job), resources.workers) if measure is None else _MEASURED_AT_ONCE
    with contextlib.closing(solved_chunks(job, resources, at_once)) as chunks:
        for part, solved in chunks:
            outputs[part.members.start : part.members.stop] = solved.y[:, rows].sum(axis=1)
            failures |= solved.failures
    outputs[list(failures)] = np.nan
    return outputs, dict(sorted(failures.items()))


def _size_of(job: Job, measure: Measure) -> int:
    """How many numbers the first member that succeeds has."""
    for row in range(len(job.members)):
        with contextlib.suppress(SolverError):
            return int(np.size(measure(*job.member(row))))
    return 1
