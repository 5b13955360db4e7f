"""Running the measurements, and gathering them as plain data: the JSON of ``fracsir bench``."""

import datetime
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from .._checks import unknown_name
from . import _peer_targets, _targets
from ._contenders import PEERS, Contender, own_contenders
from ._everyday import against_heyoka
from ._problems import SET_FORMAT, Problem, problems
from ._scoring import Score
from ._timing import Figures, hardware, versions
from ._work_precision import Effort, cost_at, measure_curve

FORMAT = 2
SCORES_FORMAT = 1
ERRORS = (1e-4, 1e-7, 1e-10)
_QUICK, _FULL = Effort(True, long_run=0.004, timing=0.001), Effort(False, long_run=0.15, timing=0.02)

Record = dict[str, Any]

# By the names of ``fracsir bench --targets``. Each takes ``quick``.
TARGETS: dict[str, Callable[[bool], Figures]] = {
    "agents": _targets.agents,
    "bifurcation": _targets.bifurcation,
    "control": _targets.control,
    "fit": _targets.fit_speed,
    "functions": _targets.functions,
    "gradient": _targets.gradient,
    "groups": _targets.groups,
    "heyoka": against_heyoka,
    "kinds-of-memory": _targets.kinds_of_memory,
    "memory": _targets.memory,
    "mittag-leffler": _peer_targets.mittag_leffler_speed,
    "operators": _targets.operators,
    "pycaputo": _peer_targets.against_pycaputo,
    "schemes": _targets.schemes,
    "simulate": _peer_targets.simulate,
    "solve": _targets.solve,
    "stiff": _targets.stiff,
    "sweep": _targets.sweep,
    "tolerance": _targets.tolerance,
}


def new_report(quick: bool) -> Record:
    """A report with no measurements yet."""
    return {
        "format": FORMAT,
        "date": datetime.date.today().isoformat(),
        "quick": quick,
        "hardware": hardware(),
        "versions": versions(),
        "errors": list(ERRORS),
        "curves": [],
        "declined": [],
        "figures": [],
        "failures": [],
    }


def contenders(names: Sequence[str] | None = None) -> list[Contender]:
    """Those named, or every method of this package and every installed peer."""
    methods = dict.fromkeys(method for p in problems().values() if p.model for method in p.model.methods)
    known = {contender.name: contender for contender in (*own_contenders(methods), *PEERS)}
    absent = {peer.name for peer in PEERS if find_spec(peer.package) is None}
    for name in names or ():
        if name not in known:
            raise ValueError(unknown_name("solver", name, known))
        if name in absent:
            raise ValueError(f"{name} is not installed; it comes with the 'peers' extra of fracsir-fast")
    return [known[name] for name in (known if names is None else dict.fromkeys(names)) if name not in absent]


def measure_curves(report: Record, problem: Problem, solvers: Iterable[Contender]) -> None:
    """Add the curve of each solver that can take the problem, and note those that cannot."""
    for solver in solvers:
        try:
            curve = measure_curve(solver, problem, _QUICK if report["quick"] else _FULL)
        except ImportError as error:
            report["failures"].append(f"{solver.name} on {problem.name}: {error}")
            continue
        if curve is None:
            report["declined"].append({"problem": problem.name, "solver": solver.name})
        else:
            costs = [cost_at(curve, error) for error in report["errors"]]
            record: Record = {"problem": problem.name, "solver": solver.name, "package": solver.package}
            record |= curve._asdict() | {"points": [point._asdict() for point in curve.points]}
            report["curves"].append(record | {"costs": [cost and cost._asdict() for cost in costs]})


def measure_target(report: Record, name: str) -> None:
    """Add a target's figures. One that breaks is noted, so that the rest of a long run is not lost."""
    try:
        for figure in TARGETS[name](report["quick"]):
            value = float(figure.value) if math.isfinite(figure.value) else None
            report["figures"].append({"target": name, **figure._asdict(), "value": value, "met": figure.met})
    except Exception as error:
        report["failures"].append(f"the target {name}: {type(error).__name__}: {error}")


def curves_of(report: Record, problem: str) -> Iterator[Record]:
    """The curves of one problem."""
    return (curve for curve in report["curves"] if curve["problem"] == problem)


def declined_by(report: Record, problem: str) -> list[str]:
    """The solvers that cannot take a problem. A report in format 1 does not name them."""
    return [entry["solver"] for entry in report.get("declined", ()) if entry["problem"] == problem]


def score_report(scores: Mapping[str, Score], at_end: bool) -> Record:
    """The JSON of ``fracsir bench --score``."""
    records = {
        name: {
            "error": score.error if math.isfinite(score.error) else None,
            "status": score.status,
            "reason": score.reason,
        }
        for name, score in scores.items()
    }
    return {"format": SCORES_FORMAT, "problem_set": SET_FORMAT, "at_end": at_end, "scores": records}
