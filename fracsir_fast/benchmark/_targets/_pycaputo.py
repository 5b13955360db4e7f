"""The default solver against pycaputo, at equal error."""

from collections.abc import Iterator
from importlib.util import find_spec

from .._contenders import own_contenders
from .._peers import PYCAPUTO_FOR_LONG_RUNS
from .._problems import problems
from .._timing import Figure
from .._work_precision import Effort, cost_at, trace

_PROBLEM, _ERROR = "sir-endemic", 1e-7


def measure(quick: bool) -> Iterator[Figure]:
    if find_spec("pycaputo") is None:
        return
    problem = problems(_PROBLEM)[_PROBLEM]
    # The full run allows pycaputo the time to get there, so that nothing is extrapolated.
    effort = Effort(True, 0.15, 0.004, _ERROR) if quick else Effort(False, 30, 0.1, _ERROR)
    contenders = PYCAPUTO_FOR_LONG_RUNS, *own_contenders(())
    curves = [trace(contender, problem, effort) for contender in contenders]
    theirs, model, python = (curve and cost_at(curve, _ERROR) for curve in curves)
    if not (theirs and model and python):
        raise ArithmeticError(f"a solver does not reach an error of {_ERROR:g}: {curves}")
    guessed = theirs.extrapolated
    yield Figure("endemic SIR to error 1e-7 by pycaputo, seconds", theirs.seconds, extrapolated=guessed)
    for label, ours, aim in (("a built-in model", model, 10_000), ("a Python right-hand side", python, 100)):
        ratio = theirs.seconds / ours.seconds
        yield Figure(f"{label}, times faster than pycaputo at error 1e-7", ratio, aim, extrapolated=guessed)
