"""A fit refuses bad input with a message that names it."""

import numpy as np
import pytest
from outbreaks import ILL, SCHOOL, SCHOOL_DAYS, fit_influenza

import fracsir_fast as fs

BAD_VALUES = [
    ({"free": []}, "at least one number"),
    ({"free": ["betta"]}, "'betta'.*beta"),
    ({"free": ["I"]}, r"'y0\[I\]'"),
    ({"free": ["beta", "beta"]}, "beta twice"),
    ({"free": ["alpha", "alpha[I]"]}, "twice"),
    ({"model": SCHOOL.replace(beta="1 + t")}, "not a number"),
    ({"loss": "normal"}, "'normal'.*squares"),
    ({"bounds": {"death": (0, 1)}}, "death, which is not in free"),
    ({"bounds": {"beta": (2, 1)}}, r"must be \(low, high\)"),
    ({"bounds": {"alpha": (1, 2)}}, "leave it room"),
    ({"bounds": {"beta": (np.nan, 1)}}, "a bound of beta"),
    ({"t": SCHOOL_DAYS[::-1]}, "t must"),
    ({"t": SCHOOL_DAYS[1:]}, "one value for each of 13 times"),
    ({"t": None}, r"a pair \(times, values\)"),
    ({"t0": 3}, "t starts at 1, before t0 = 3"),
    ({"observed": {}}, "at least one series"),
    ({"observed": {"X": ILL}}, "'X'"),
    ({"observed": {"beta": ILL}}, "no compartment"),
    ({"observed": {"S -> I": ILL}}, r"write 'new\(S -> I\)'"),
    ({"observed": {"new(S -> R)": ILL}}, "'S -> R'"),
    ({"observed": {"cumulative(S -> I, 7)": ILL}}, "only new takes a period"),
    ({"observed": {"new(S -> I)": ILL}, "t0": 1}, "covers no time"),
    ({"observed": {"I": ILL * np.nan}}, "has no values"),
    ({"observed": {"I": ILL * np.inf}}, "finite values"),
    ({"observed": {"I": ([1, 2, 3], ILL[:3])}}, "3 free numbers need more than the 3 values"),
    ({"observed": {"I": ILL - 5}, "loss": "poisson"}, "is -2 at t = 1, and a count cannot be negative"),
    ({"observed": {"I": ILL / 763}, "loss": "poisson"}, "stays below 1"),
    ({"observed": {"rho*I": ILL}}, "declared in reporting"),
    ({"reporting": {"rho": 0.5}}, "which no series uses"),
    ({"weights": {"R": 1}}, "not among the series"),
    ({"weights": {"I": 0}}, "must be positive"),
    ({"weights": {"I": 1}, "loss": "poisson"}, "weights are for the loss 'squares'"),
    ({"y0": [762, 1]}, "y0 must have 3 values"),
    ({"y0": ["I - 2", 1, 0]}, "not negative, but is -1"),
    ({"y0": ["763 - I", 1, 0], "free": ["y0[S]"]}, "cannot be free"),
    ({"starts": 0}, "starts must be from 1"),
    ({"seed": -1}, "seed must be from 0"),
    ({"rtol": 0.1}, "rtol must be from"),
]
BAD_TYPES = [
    ({"model": fs.SIR}, "model must be a model"),
    ({"observed": ILL}, "observed must be a dict"),
    ({"observed": {0: ILL}}, "named by text"),
    ({"t": np.datetime64("1978-01-22") + np.arange(14).astype("m8[D]")}, "not dates"),
    ({"free": {"beta": 1}}, "free must be a list"),
    ({"bounds": [(0, 1)]}, "bounds must be a dict"),
    ({"bounds": {"beta": 5}}, "must be a pair"),
    ({"reporting": 0.5}, "reporting must be a dict"),
    ({"starts": 2.5}, "starts must be an integer"),
]


@pytest.mark.parametrize(
    ("error", "options", "message"),
    [(ValueError, *case) for case in BAD_VALUES] + [(TypeError, *case) for case in BAD_TYPES],
)
def test_a_bad_argument(error, options, message):
    with pytest.raises(error, match=message):
        fit_influenza(**options)


def test_a_series_that_cannot_be_computed():
    with pytest.raises(fs.SolverError, match=r"cannot be solved from .* 'log\(-I\)'"):
        fit_influenza(observed={"log(-I)": ILL}, starts=2)


def test_the_interval_of_a_fixed_number():
    with pytest.raises(ValueError, match="'death'"):
        fit_influenza().interval("death")


def test_the_arguments_are_left_unchanged_and_not_kept():
    t, values, y0 = SCHOOL_DAYS.copy(), ILL.copy(), np.array([762.0, 1, 0])
    result = fit_influenza(t=t, observed={"I": values}, y0=y0)
    assert (values == ILL).all()
    t[:] = values[:] = y0[:] = 1
    assert result.to_json() == fit_influenza().to_json()
