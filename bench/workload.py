"""Repeat one of the headline tasks for a few seconds, for a profiler to watch.

perf record python bench/workload.py endemic && perf report --sort symbol
"""

import argparse
import time

import numpy as np

import fracsir_fast as fs
from fracsir_fast.benchmark import problems
from fracsir_fast.benchmark._targets import DAYS, RATES, SPAN, START, solve_places


def field(t, y):
    """As a user would write it."""
    s, i, r = y
    new = 0.6 * s * i
    return [0.025 - new - 0.03 * s, new - 0.33 * i, 0.3 * i - 0.03 * r]


ENDEMIC = fs.SIR(**RATES, alpha=0.9)
STAYS = problems("seir-stays")["seir-stays"]
NEGATIVE_AXIS = -(10 ** np.random.default_rng(0).uniform(-3, 3, 10**6))
TASKS = {
    "endemic": lambda: ENDEMIC.solve(SPAN, START, DAYS, rtol=1e-9),
    "stays": lambda: STAYS.model.solve(SPAN, STAYS.y0, DAYS, rtol=1e-10),
    "places": lambda: solve_places(2000),
    "python": lambda: fs.solve_fde(field, SPAN, START, 0.9, t_eval=DAYS, rtol=1e-7),
    "glm": lambda: fs.SIR(**RATES, alpha=0.9).solve(SPAN, START, DAYS, method="glm", dt=2e-4),
    "mittag-leffler": lambda: fs.mittag_leffler(NEGATIVE_AXIS, 0.8),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("--seconds", type=float, default=10)
    arguments = parser.parse_args()
    end = time.perf_counter() + arguments.seconds
    while time.perf_counter() < end:
        TASKS[arguments.task]()


if __name__ == "__main__":
    main()
