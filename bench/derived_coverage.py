"""Count how often the 95% intervals of derived numbers and of smoothed rates hold the truth.

python bench/derived_coverage.py [OUTBREAKS]

It prints the figures for derived numbers and smoothed rates in docs/intervals.md.
"""

import sys

import numpy as np
from fit_coverage import DRAWS, NOISE

import fracsir_fast as fs

START = [9990, 10, 0]
UNTIL, R_DAY = 120, 15
NAMES = ["R0", "R(t)", "peak time", "peak size", "final size"]
OUTBREAKS = [  # the loss, the series, the days observed and the order, which is free if it is below 1
    ("squares", "I", 60, 1),
    ("poisson", "new(S -> I, 1)", 16, 1),
    ("negative-binomial", "new(S -> I, 1)", 40, 1),
    ("negative-binomial", "I", 60, 0.85),
]
DAYS, KNOTS = np.arange(1, 85), np.arange(0, 85, 7)
RATES = {
    "waves": lambda rng: 0.22 * np.exp(0.4 * np.cos(KNOTS / rng.uniform(7, 14) + rng.uniform(0, 6.3))),
    "a random walk": lambda rng: 0.24 * np.exp(np.cumsum(rng.normal(0, 0.08, len(KNOTS)))),
    "a sudden fall": lambda rng: np.where(rng.uniform(20, 45) > KNOTS, 0.32, 0.16),
}


def derived_hits(loss, series, last, order, rng):
    truth, t = fs.SIR(0.6, 0.2, population=sum(START), alpha=order), np.arange(100 * UNTIL + 1) / 100
    run = truth.solve((0, UNTIL), START, t, rtol=1e-10)
    total = run.cumulative("S -> I")
    curve = run["I"] if series == "I" else total - np.interp(t - 1, t, total)
    true = [3, 3 * run["S"][100 * R_DAY] / sum(START), t[curve.argmax()], curve.max(), total[-1]]
    days, free = np.arange(1, last + 1), ["beta", "gamma", "alpha"][: 2 + (order < 1)]
    observed = {series: NOISE[loss](rng, curve[100 * days])}
    result = fs.fit(truth.replace(beta=1, gamma=0.3), days, observed, START, free=free, loss=loss)
    found = result.derived([R_DAY], until=UNTIL, draws=DRAWS, seed=int(rng.integers(2**32))).intervals
    return [found[name].min() <= value <= found[name].max() for name, value in zip(NAMES, true, strict=True)]


def smoothed_hits(shape, loss, rng):
    true = RATES[shape](rng)
    model = fs.SIR(fs.Linear(KNOTS, true), 0.2, population=1e7)
    mean = np.diff(model.solve((0, DAYS[-1]), [1e7 - 500, 500, 0], DAYS).cumulative("S -> I"), prepend=0)
    guess = model.replace(beta=fs.Linear(KNOTS, [0.25] * len(KNOTS)))
    observed, start = {"new(S -> I)": NOISE[loss](rng, mean)}, {"S": "population - I", "I": 300}
    result = fs.fit(guess, DAYS, observed, start, free=["beta", "y0[I]"], smooth=["beta"], loss=loss)
    low, high = np.transpose([result.interval(f"beta[{k}]") for k in range(len(KNOTS))])
    hits = (low <= true) & (true <= high)
    return hits.mean(), hits[-1]


def print_table(titles, rows, hits, outbreaks):
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for number, row in enumerate(rows):
        shares = np.mean([hits(*row, np.random.default_rng([number, k])) for k in range(outbreaks)], axis=0)
        print("|", " | ".join([*map(str, row), *(f"{share:.0%}" for share in shares)]), "|", flush=True)
    print()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print_table(["Loss", "Series", "Days", "True order", *NAMES], OUTBREAKS, derived_hits, count)
    pairs = [(shape, loss) for shape in RATES for loss in ("poisson", "negative-binomial")]
    print_table(["True rate", "Loss", "All knots", "Last knot"], pairs, smoothed_hits, count)
