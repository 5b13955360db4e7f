"""``forecast``."""

from typing import Any

from .._checks import as_count, as_positive, as_seed
from ._counts import read_counts
from ._generation import read_generation_time
from ._outlook import Outlook, Question, make_outlook

_USUAL_HORIZONS = {1: 14, 7: 4}  # by step
_MOST_DAYS_AHEAD = 182


def forecast(
    data: Any,
    population: float,
    generation_time: float | str,
    horizon: int | None = None,
    *,
    counts: str | None = None,
    gaps: str | None = None,
    reporting: float = 1,
    seed: int = 0,
) -> Outlook:
    """Estimate R and forecast daily or weekly counts, with a renewal equation whose transmission drifts.

    Parameters
    ----------
    data : CaseSeries, pandas.Series, array_like or tuple
        One column from `read_series`, counts indexed by date, those of consecutive days, or a pair
        ``(dates or days, counts)``. NaN is a gap, and a negative count is left out.
    population : float
        Those who were susceptible when the data begin.
    generation_time : float or str
        The mean days from one infection to the next, for a gamma law whose sd is half of that. Or any law of
        a stay, such as ``"lognormal(mean=5, sd=2)"`` or ``"mittag_leffler(order=0.8, scale=5)"``.
    horizon : int, optional
        The days ahead, or the weeks for weekly counts: 14 or 4 by default, and at most half a year.
    counts : {"new", "cumulative"}, optional
        What the data are, if `read_series` was not told. New by default, unless they look like a total.
    gaps : {"since", "unknown", "zero"}, optional
        What a count covers after missing days or NaN, as for `read_series`, if that was not told.
    reporting : float
        The share of infections that are counted. It sets how fast the susceptible run out.
    seed : int
        The same arguments and seed give the same result.

    Returns
    -------
    Outlook

    Examples
    --------
    >>> import fracsir_fast as fs
    >>> cases = [12, 9, 17, 15, 24, 19, 31, 28, 41, 37, 55, 49, 70, 66]
    >>> outlook = fs.forecast(cases, population=1e6, generation_time=5, horizon=7)
    >>> low, middle, high = outlook.r_now
    >>> 1 < low < middle < high < 3, outlook.quantiles.shape
    (True, (7, 23))
    """
    seen, remarks = read_counts(data, counts, gaps)
    horizon = _USUAL_HORIZONS[seen.step] if horizon is None else horizon
    question = Question(
        seen,
        as_positive("population", population),
        as_positive("reporting", reporting),
        read_generation_time(generation_time),
        as_count("horizon", horizon, 1, _MOST_DAYS_AHEAD // seen.step),
        as_seed(seed),
    )
    if question.reporting > 1:
        raise ValueError(f"reporting is a share, so it must be at most 1, not {reporting}")
    if (infections := seen.by_day().sum() / question.reporting) >= question.population:
        raise ValueError(
            f"the counts imply {infections:,.0f} infections, and the population is {population:,.0f}. Check "
            "it, and that these are new cases, not a running total or the number who are ill. If people are "
            "infected again, start later"
        )
    return make_outlook(question, remarks)
