"""Stochastic runs as the members of a sweep."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._bindings.sweep import Stochastic
from ..._checks import as_generator, as_integer, check_output_size
from ..._core.program import Status
from ..._types import FloatArray
from ...system._names import START, split_name
from ...system._process import flows_of, process_of
from ...system._program import Compiled
from ...system._system import NO_BREAKS, FlowSystem, build_system
from .._errors import Ending, RateError, SolverError, failure
from .._problem import Options, Problem
from ._members import Alike, Job, read_job

MAX_EVENTS = 10_000_000  # by default: a run that explodes is given up in about a second
_MAX_PEOPLE = 1e15  # in a compartment; floats count exactly up to 9e15

Seed = int | np.random.SeedSequence | np.random.Generator | None


@dataclasses.dataclass
class Runs(Job):
    """Consecutive runs. Each draws from the stream that the key and its own number open."""

    key: tuple[int, ...]
    most_events: int

    def member(self, row: int) -> tuple[FlowSystem, FloatArray]:
        system, start = super().member(row)
        flows_of(system)
        return system, start

    def lay_out(self, system: FlowSystem, start: FloatArray) -> tuple[Problem, Compiled]:
        compiled = process_of(system, self.names).compiled
        return Problem(build_system(system, compiled), start, self.compartments, compiled.guards), compiled

    def method(self, alike: Alike) -> Stochastic:
        """The kernel for some of these runs."""
        _, moves, exits = process_of(self.member(alike.members[0])[0], self.names)
        span = self.options.t0, self.options.t1
        return Stochastic(*span, self.times, moves, exits, self.most_events, self.key, self.members.start)

    def failure(self, ending: Ending, flows: tuple[str, ...]) -> Exception:
        """The exception for a run that did not reach the end."""
        when = f"t = {ending.t:.10g}"
        if ending.status == Status.NO_MEMORY:
            return failure(ending, flows, None)
        if ending.status == Status.TOO_MANY_STEPS:
            return SolverError(
                f"the run passed max_events = {self.most_events:,} at {when}, with {ending.size:,.0f} people "
                "in its largest compartment. If it does not explode, raise max_events, or use solve",
                ending.t,
            )
        flow, rate = flows[ending.bad_guard], ending.bad_value
        subject = f"the rate of flow {flow!r}"
        if ending.status == Status.STEP_TOO_SMALL:
            return RateError(f"{subject} has no bound just after {when}; cap it with min", ending.t)
        if 0 < rate < math.inf and (source := flow.split("->")[0].strip()):
            cause = f"though {source} is empty. Make it vanish with {source}, as by a factor min({source}, 1)"
        else:
            cause = "but must be finite and not negative" + ". A move back needs its own flow" * (rate < 0)
        return RateError(f"{subject} is {rate:.6g} at {when}, {cause}", ending.t)


def read_runs(
    system: FlowSystem, y0: Any, parameters: Any, options: Options, runs: Any, seed: Any, max_events: Any
) -> Runs:
    """The checked runs."""
    job = read_job(system, y0, parameters, NO_BREAKS, options)
    count = len(job.members) if runs is None else _as_count("runs", runs)
    if len(job.members) not in (1, count):
        raise ValueError(
            f"runs is {count:,}, but y0 or parameters has {len(job.members):,} values. Give one for each run; "
            "numpy.repeat makes several runs of each"
        )
    check_output_size(count * len(job.compartments) * len(job.times), "ask for fewer runs, or times in t_eval")
    checked = Runs(**vars(job), key=(), most_events=min(_as_count("max_events", max_events), 2**62))
    checked.check()
    for name, people in _starts(job):
        if len(wrong := people[(people != np.floor(people)) | (people > _MAX_PEOPLE)]):
            raise ValueError(
                f"simulate counts whole people, up to {_MAX_PEOPLE:g}, but {name} is {float(wrong[0])}. Give "
                "counts such as [990, 10, 0], and divide the incidence by their total, as population=1000 does"
            )
    return dataclasses.replace(
        checked,
        table=np.repeat(job.table, count // len(job.members), axis=0),
        forms={name: np.broadcast_to(column, count) for name, column in job.forms.items()},
        members=range(count),
        key=_read_key(seed),
    )


def _starts(job: Job) -> Iterator[tuple[str, FloatArray]]:
    yield from ((f"y0[{name}]", job.start[k : k + 1]) for k, name in enumerate(job.compartments))
    yield from (item for item in zip(job.names, job.table.T, strict=True) if split_name(item[0])[0] == START)


def _as_count(name: str, value: Any) -> int:
    if (count := as_integer(name, value)) < 1:
        raise ValueError(f"{name} must be at least 1, not {count}")
    return count


def _read_key(seed: Any) -> tuple[int, ...]:
    return tuple(as_generator(seed).integers(2**64, size=4, dtype=np.uint64).tolist())
