"""Reference problems on which to score any solver of fractional differential equations.

Examples
--------
>>> import fracsir_fast as fs
>>> def solver(problem):
...     return fs.solve_fde(problem.fun, problem.t_span, problem.y0, problem.alpha, t_eval=problem.t)
>>> fs.benchmark.score(solver, ["relaxation"])["relaxation"].error < 1e-8
True
"""

from ._csv import export_csv, score_csv
from ._problems import Problem, problems
from ._scoring import Score, score

__all__ = ["Problem", "Score", "export_csv", "problems", "score", "score_csv"]
