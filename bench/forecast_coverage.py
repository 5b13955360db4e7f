"""Score `forecast` on simulated outbreaks whose R is known: python bench/forecast_coverage.py [OUTBREAKS]."""

import sys
import warnings

import numpy as np
from scipy import stats

import fracsir_fast as fs
from fracsir_fast.forecasting._backtest import BANDS, interval_scores, no_change

DAYS = np.arange(200)
KINDS = ("waves", "sudden measures", "closed outbreak", "few cases")


def outbreak(kind, rng):
    """Random infections by age, none of them drawn from the forecast's prior, and their reports."""
    generation = rng.uniform(3, 10)
    weights = np.diff(stats.gamma.cdf(DAYS + 0.5, 4, scale=generation / 4))
    population, share, seeds = 1e8, rng.uniform(0.2, 1), 300
    if kind == "sudden measures":
        spells = np.searchsorted(np.cumsum(rng.uniform(4, 10, 20) * generation), DAYS)
        transmission = np.exp(rng.uniform(0.1, 0.45, 20) * (-1) ** np.arange(20))[spells]
    elif kind == "closed outbreak":
        population, seeds, transmission = 1e5, 10, np.full(len(DAYS), 1 + generation * rng.uniform(0.04, 0.1))
    else:
        phase = 2 * np.pi * (DAYS / (generation * rng.uniform(15, 40)) + rng.random())
        transmission, seeds = np.exp(rng.uniform(0.1, 0.35) * np.sin(phase)), 300 if kind == "waves" else 8
    infections, r = [seeds] * 30, []
    for rate in transmission:
        r.append(rate * max(1 - sum(infections) / population, 0))
        recent = infections[::-1][: len(weights)]
        infections.append(rng.poisson(r[-1] * (weights[: len(recent)] @ recent)))
    means = share * np.array(infections[30:]) * np.exp(rng.normal(0, rng.uniform(0, 0.3), 7))[DAYS % 7]
    size = rng.uniform(10, 200)
    return rng.poisson(means * rng.gamma(size, 1 / size, len(DAYS))), np.array(r), population, generation


def trial(kind, step, rng):
    reports, r, population, generation = outbreak(kind, rng)
    counts, horizon = reports[:196].reshape(-1, step).sum(axis=1).astype(float), 14 if step == 1 else 3
    cut = rng.integers(35 // step, len(counts) - horizon)
    outlook = fs.forecast((step * np.arange(cut), counts[:cut]), population, generation, horizon)
    seen = counts[cut : cut + horizon]
    naive = np.array([no_change(counts[:cut], ahead + 1, 7 // step) for ahead in range(horizon)])
    bands = [outlook.quantiles[:, BANDS[level]].T for level in (50, 95)]
    return (
        *(interval_scores(quantiles, seen).mean() for quantiles in (outlook.quantiles, naive)),
        *(np.mean((low <= seen) & (seen <= high)) for low, high in bands),
        outlook.r_now[0] <= r[cut * step - 1] <= outlook.r_now[2],
    )


def main(outbreaks):
    warnings.filterwarnings("ignore", ".*running total")
    print("| Outbreaks | Counts | Score over no change | 50% band | 95% band | R in its interval |")
    print("|---|---|---|---|---|---|")
    for number, kind in enumerate(KINDS):
        for step, name in ((1, "daily"), (7, "weekly")):
            trials = [trial(kind, step, np.random.default_rng([number, step, k])) for k in range(outbreaks)]
            score, naive, *shares = np.mean(trials, axis=0)
            cells = kind, name, f"{score / naive:.2f}", *(f"{share:.0%}" for share in shares)
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
