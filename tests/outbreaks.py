"""Published and synthetic outbreaks for the tests of fitting."""

import numpy as np

import fracsir_fast as fs

# Boys in bed with influenza on days 1 to 14, of 763 (BMJ 1978;1:587, as tabulated by De Vries et al. 2006).
ILL = np.array([3.0, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])
SCHOOL_DAYS = np.arange(1.0, 15)
SCHOOL = fs.SIR(1, 0.3, population=763, alpha=0.9)
RATES_AND_ORDER = ["beta", "gamma", "alpha"]

TOWN = fs.SIR(0.6, 0.2, population=10_000, alpha=0.85)
TOWN_START = [9990, 10, 0]
DAYS = np.arange(1.0, 41)


def fit_influenza(model=SCHOOL, t=SCHOOL_DAYS, observed=None, y0=(762, 1, 0), **options):
    observed = {"I": ILL} if observed is None else observed
    return fs.fit(model, t, observed, y0, **{"free": RATES_AND_ORDER} | options)


def solved(model=TOWN, y0=TOWN_START, t=DAYS):
    return model.solve((0, t[-1]), y0, t, rtol=1e-11)


def fit_town(observed, t=DAYS, **options):
    """From a wrong guess, with one search."""
    guess = TOWN.replace(beta=0.8, gamma=0.3, alpha=0.95)
    return fs.fit(guess, t, observed, TOWN_START, **{"free": RATES_AND_ORDER, "starts": 1} | options)


def with_noise(mean, loss, seed):
    rng = np.random.default_rng(seed)
    if loss == "squares":
        return rng.normal(mean, 40)
    return rng.poisson(mean) if loss == "poisson" else rng.negative_binomial(20, 20 / (20 + mean))
