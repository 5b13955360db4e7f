"""Global sensitivity analysis: which uncertain inputs an output depends on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_count, as_generator, as_level, brief, check_output_size
from .._optional import axes_types
from .._pickling import pickled_as
from .._types import FloatArray
from ..analysis._elasticities import R0, names_r0
from ..models._model import Model
from ..plotting import _figures as figures
from ..solvers._errors import SolverError, warn
from ..solvers._members import Seed, read_job
from ..solvers._problem import DEFAULT_RTOL, read_options
from ..solvers._sweeps import read_resources
from ..system._names import START, split_name
from ..system._system import NO_BREAKS, State, system_of
from ._indices import PROBES, latin_hypercube, non_monotone, prcc, read_inputs, sobol, sobol_design
from ._outputs import measure_members, read_output

PRCC, SOBOL = "prcc", "sobol"
_SPARE_SAMPLES = 4  # beyond one for each input, the fewest that give an interval
_BRIEF = 0.05  # a curve may be non-monotone at this share of its times, as when an effect changes sign
_MAX_SAMPLES = 2**24
_ROUNDING = 1e-12  # the relative noise in an output that needs no solve


@pickled_as("GlobalSensitivity")
@dataclass(frozen=True, eq=False, repr=False)
class GlobalSensitivity:
    """How much each input matters to an output, as returned by `global_sensitivity`. It prints as a table.

    Each dict is by input. Its numbers are floats, or for a curve arrays over ``t``.

    Attributes
    ----------
    method, output : str
        What was asked for.
    indices : dict
        The partial rank correlation coefficients, or the first-order Sobol indices.
    intervals : dict of pairs
        Their confidence intervals, at the probability ``level``.
    total, total_intervals : dict or None
        The total Sobol indices, which count an input's interactions too.
    p_values : dict or None
        For PRCC, of the test that it is 0.
    non_monotone : tuple of str
        The inputs that were seen both to raise and to lower the output, so that PRCC understates them.
    t : ndarray or None
        The times of a curve.
    inputs : dict of ndarray
        Each member's values.
    outputs : ndarray, shape (members,) or (members, times)
        NaN for a member that failed.
    failures : dict of int to SolverError
        Why each of those did.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> ranges = {"beta": (0.4, 0.8), "gamma": (0.2, 0.3)}
    >>> print(fs.global_sensitivity(fs.SIR(0.6, 0.3), None, None, ranges, "R0", samples=200))
    PRCC of R0, from 200 members
                PRCC       95% interval   p-value
    beta       0.9...
    gamma     -0.9...
    """

    method: str
    output: str
    level: float
    indices: dict[str, Any]
    intervals: dict[str, tuple[Any, Any]]
    total: dict[str, Any] | None
    total_intervals: dict[str, tuple[Any, Any]] | None
    p_values: dict[str, Any] | None
    non_monotone: tuple[str, ...]
    t: FloatArray | None
    inputs: dict[str, FloatArray]
    outputs: FloatArray
    failures: dict[int, Exception]

    def _series(self) -> dict[str, Any]:
        """By title: the indices, and their intervals."""
        if self.method == PRCC:
            return {"PRCC": (self.indices, self.intervals)}
        return {"first order": (self.indices, self.intervals), "total": (self.total, self.total_intervals)}

    def __repr__(self) -> str:
        series, width = self._series(), max(map(len, self.indices))
        failed = f", of which {len(self.failures):,} failed" if self.failures else ""
        what = "PRCC" if self.method == PRCC else "Sobol indices"
        title = f"{what} of {self.output}, from {len(self.outputs):,} members{failed}"
        header = " " * width + "".join(f"{name:>12}{f'{100 * self.level:g}% interval':>19}" for name in series)
        lines = [title if self.t is None else f"{title}; each input where it matters most"]
        lines.append(header + "   p-value" * bool(self.p_values) + "      at t" * (self.t is not None))
        for name, ranking in (self.total or self.indices).items():
            at, line = np.argmax(np.abs(ranking)), f"{name:<{width}}"
            for values, intervals in series.values():
                value, low, high = np.reshape([values[name], *intervals[name]], (3, -1))[:, at]
                line += f"{value:z12.3f}{f'{low:z.3f} to {high:z.3f}':>19}"
            if self.p_values:
                p = np.ravel(self.p_values[name])[at]
                line += f"{'< 1e-16' if p < 1e-16 else f'{p:.2g}':>10}"
            line += "" if self.t is None else f"{self.t[at]:10.4g}"
            lines.append(line + "  not monotone" * (name in self.non_monotone))
        return "\n".join(lines)

    def plot(self, *, ax: axes_types.Axes | None = None) -> axes_types.Axes:
        """Draw the indices with their intervals: as bars, or for a curve against time.

        Over time, the Sobol indices drawn are the total ones. The largest 30 bars or 10 curves are shown.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fracsir_fast as fs
        >>> ranges = {"beta": (0.4, 0.8), "alpha": (0.8, 1)}
        >>> study = fs.global_sensitivity(fs.SIR(0.6, 0.3), (0, 9), [0.99, 0.01, 0], ranges, "R", samples=64)
        >>> study.plot().get_ylabel()
        'PRCC of R'
        """
        output = figures.R0 if self.output == "R0" else figures.as_text(self.output)
        series = {key: ([*one.values()], [*ends.values()]) for key, (one, ends) in self._series().items()}
        if self.t is None:
            names = [name + " (not monotone)" * (name in self.non_monotone) for name in self.indices]
            label = f"{'PRCC' if self.method == PRCC else 'Sobol index'} of {output}"
            return figures.bars(names, series, label, ax)
        label = f"{'PRCC' if self.method == PRCC else 'Total Sobol index'} of {output}"
        values, intervals = (np.array(part, dtype=float) for part in [*series.values()][-1])
        varies = np.any(values != 0, axis=0)  # the start, for one, depends on no parameter
        return figures.bands(
            self.t[varies], [*self.indices], values[:, varies], intervals[..., varies], label, ax
        )


def global_sensitivity(
    model: Model,
    t_span: ArrayLike | None,
    y0: State | None,
    parameters: Mapping[str, Any],
    output: str | Callable[[Any], Any],
    *,
    method: str = PRCC,
    samples: int = 1024,
    seed: Seed = 0,
    level: float = 0.95,
    t_eval: ArrayLike | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike | None = None,
    workers: int = -1,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> GlobalSensitivity:
    """Find which inputs an output depends on, as they all vary at once and independently.

    Parameters
    ----------
    model : Model
        With the values of all that is not varied.
    t_span, y0
        As for ``model.solve``. For R0 both may be None; with ``y0`` it is ``model.reproduction_number(y0)``.
    parameters : mapping
        For each input, a range ``(low, high)`` or a `scipy.stats` distribution. The names are those of a
        sweep, such as ``"beta"``, ``"alpha"``, ``"gamma[65+]"``, ``"y0[I]"`` or ``"derivative.rate"``.
    output : str or callable
        ``"R0"``, ``"peak(I)"``, ``"peak_time(I)"``, ``"final(I)"``, or ``"I"`` for the curve over time. In
        place of I may stand a definition, a flow's total such as ``S -> I``, ``I[65+]`` or ``sum(I)``. A
        function takes a member's `Solution`, and gives a number or a value for each of its times. If
        ``t_span`` is None, it takes the member's model.
    method : {"prcc", "sobol"}
        Partial rank correlation on a Latin hypercube, or first-order and total Sobol indices.
    samples : int
        The points of the hypercube. For Sobol indices it is rounded up to a power of two, and each takes two
        more members than there are inputs.
    seed : int, numpy.random.Generator, SeedSequence or None
        One seed gives the same result, however the work is divided. None gives another each time.
    level : float
        The probability of the intervals.
    t_eval : array_like, optional
        The times of a curve; by default 201, evenly spaced.
    rtol, atol, workers, executor, progress
        As for ``model.sweep``.

    Returns
    -------
    GlobalSensitivity

    Warns
    -----
    RuntimeWarning
        If members fail, or PRCC meets an output that is not monotone in an input.

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> model, ranges = fs.SIR(0.6, 0.3), {"beta": (0.4, 0.9), "gamma": (0.2, 0.3), "alpha": (0.8, 1)}
    >>> study = fs.global_sensitivity(model, (0, 100), [0.99, 0.01, 0], ranges, "peak(I)", samples=256)
    >>> max(study.indices, key=study.indices.get)
    'beta'
    """
    system = system_of(model)
    laws, random = read_inputs(system, parameters), as_generator(seed)
    if not isinstance(method, str) or (method := method.lower()) not in (PRCC, SOBOL):
        raise ValueError(f"method must be {PRCC!r} or {SOBOL!r}, not {brief(method)}")
    samples = as_count("samples", samples, len(laws) + _SPARE_SAMPLES, _MAX_SAMPLES)
    level = as_level(level)
    if callable(output):
        name, is_solved = getattr(output, "__name__", ""), t_span is not None
        name = name if name.isidentifier() else "the output"
    elif names_r0(system, output):
        name, is_solved = R0, False
    else:
        name, is_solved = output, True
        read_output(system, output)
    if is_solved and (t_span is None or y0 is None):
        raise ValueError(f"the output {brief(name)} comes from a solution, which needs t_span and y0")
    for start in (each for each in laws if split_name(each).parameter == START):
        if y0 is None or (callable(output) and not is_solved):
            raise ValueError(f"{start} is varied, which needs {'y0' if y0 is None else 't_span'}")

    if method == SOBOL:
        samples = 1 << (samples - 1).bit_length()
    members = samples * (len(laws) + 2) if method == SOBOL else samples + PROBES * len(laws)
    check_output_size(members * len(laws), "ask for fewer samples or inputs")
    shares = (sobol_design if method == SOBOL else latin_hypercube)(samples, len(laws), random)
    columns = {each: law(column) for (each, law), column in zip(laws.items(), shares.T, strict=True)}
    size, resources = len(system.names), read_resources(workers, executor, None, progress)
    if not is_solved:
        t_span, t_eval = (0, 1), None
    options = read_options(size, model.methods, t_span, t_eval, rtol=rtol, atol=atol)
    state = np.ones(size) if y0 is None else system.read_state(y0)
    try:
        job = read_job(system, state, columns, NO_BREAKS, options)
    except ValueError as error:
        if not str(error).startswith("member"):
            raise
        raise ValueError(
            f"the ranges or distributions reach values that the model refuses, in {error}"
        ) from None
    outputs, failures = measure_members(job, model, output, is_solved, y0 is not None, resources)
    times = job.times if outputs.shape[1] > 1 else None
    tolerance = options.rtol if is_solved else _ROUNDING
    return _estimate(method, name, level, columns, outputs, failures, samples, times, tolerance, random)


def _estimate(
    method: str,
    name: str,
    level: float,
    columns: dict[str, FloatArray],
    outputs: FloatArray,
    failures: dict[int, Exception],
    samples: int,
    times: FloatArray | None,
    tolerance: float,
    random: np.random.Generator,
) -> GlobalSensitivity:
    """The indices, from each member's inputs and its ``outputs`` (members, times)."""
    # Saltelli's blocks, or the hypercube as one block, without the probes of monotonicity that follow it
    blocks = outputs[: None if method == SOBOL else samples].reshape(-1, samples, outputs.shape[1])
    members, kept = len(blocks) * samples, _complete_samples(blocks, failures, columns)
    blocks = blocks[:, kept]
    noise = tolerance * np.abs(blocks).max(axis=(0, 1))
    if not (varies := np.ptp(blocks, axis=(0, 1)) > noise).any():
        raise ValueError(
            f"{name} does not depend on {', '.join(columns)} within these ranges: it stays at "
            f"{blocks[0, 0, -1]:.6g}"
        )
    blocks *= varies  # so that the indices are 0 at a time at which only the solver's error varies

    def by_input(values: FloatArray) -> dict[str, Any]:
        return dict(zip(columns, values[:, 0].tolist() if times is None else values, strict=True))

    def with_intervals(estimate: FloatArray) -> tuple[Any, Any]:
        values, lows, highs = map(by_input, estimate)
        return values, {each: (lows[each], highs[each]) for each in columns}

    total, p_values, turning = (None, None), None, {}
    if method == SOBOL:
        first, total = map(with_intervals, sobol(blocks, level, random))
    else:
        table = np.array([*columns.values()])
        estimate, p = prcc(table[:, :samples].T[kept], blocks[0], level, random)
        first, p_values = with_intervals(estimate), by_input(p)
        found = zip(columns, non_monotone(table, outputs, samples, noise), strict=True)
        turning = {each: where for each, where in found if where.mean() > _BRIEF}
    if turning:
        spans = [
            each + ("" if times is None else " (within t = {:.4g} to {:.4g})".format(*times[where][[0, -1]]))
            for each, where in turning.items()
        ]
        warn(
            f"{name} is not monotone in {', '.join(spans)}: it rises in places and falls in others, "
            "so PRCC understates the effect. Sobol indices (method 'sobol') do not need it to be monotone"
        )
    return GlobalSensitivity(
        method,
        name,
        level,
        *first,
        *total,
        p_values,
        tuple(turning),
        times,
        {each: column[:members] for each, column in columns.items()},
        outputs[:members, 0] if times is None else outputs[:members],
        {member: why for member, why in failures.items() if member < members},
    )


def _complete_samples(
    blocks: FloatArray, failures: dict[int, Exception], columns: dict[str, FloatArray]
) -> Any:
    """A mask of the samples whose members all succeeded. Others cause a warning, or an error if too many."""
    kept: Any = ~np.isnan(blocks).any(axis=(0, 2))
    if failures:
        first, why = next(iter(failures.items()))
        values = ", ".join(f"{name} = {column[first]:.6g}" for name, column in columns.items())
        members = len(blocks) * len(kept)
        probes = sum(member >= members for member in failures)
        failed = f"{len(failures) - probes:,} of {members:,} members failed"
        failed += f", and {probes:,} of the extra ones that check for a monotone output" * bool(probes)
        example = f"The first is member {first}, with {values}: {why}"
        if kept.sum() < len(columns) + _SPARE_SAMPLES:
            raise SolverError(f"{failed}, which leaves too few. {example}")
        warn(
            f"{failed}; see .failures. The indices rest on {kept.sum():,} of {len(kept):,} samples, and "
            f"say nothing of where the others lie. {example}"
        )
    return kept
