"""What the forecast believes before it sees counts: how transmission and reporting wander."""

from typing import NamedTuple

import numpy as np

from .._types import FloatArray


class Scales(NamedTuple):
    """The sizes of the wanderings, which are learnt from each series. Spreads are those of logarithms."""

    swing: float  # of R about 1, in smooth waves
    swing_time: float  # in generations
    jolt: float  # of R, in sudden changes that fade
    weekday: float  # of reporting, by the day of the week
    weekday_time: float  # the days in which that pattern changes
    spell: float  # of reporting, for a few days on end
    scatter: float  # of each count, beyond Poisson's
    feedback: float  # the fall of log R as the burden rises by its capacity


# Each scale is lognormal. With these medians R is mostly between 0.5 and 2, and a wave takes a few months.
LOG_MEDIANS = np.log(Scales(0.35, 8.0, 0.08, 0.15, 200.0, 0.04, 0.12, 0.3))
LOG_SPREADS = np.array(Scales(0.5, 0.7, 0.7, 1.2, 0.8, 0.9, 1.2, 1.2))
_JOLT_GENERATIONS = 3.0
_SPELL_DAYS = 3.0
# A new measure or variant: one in 20 generations, which changes R by about a half and fades as a wave does.
_JUMP_RATE, _JUMP_SPREAD, _JUMP_GENERATIONS = 0.05, 0.4, 8.0


def transmission_covariance(scales: Scales, generations: FloatArray) -> FloatArray:
    """Of log R at times so far apart: Matern's of order 3/2, whose trends last a while, and of order 1/2."""
    apart = np.sqrt(3) * generations / scales.swing_time
    waves = scales.swing**2 * (1 + apart) * np.exp(-apart)
    return waves + scales.jolt**2 * np.exp(-generations / _JOLT_GENERATIONS)


def draw_jumps(rng: np.random.Generator, days: int, count: int, generation: float) -> FloatArray:
    """Rare sudden changes of log R on the days to come, which a calm past does not rule out."""
    happen = rng.random((days, count)) < _JUMP_RATE / generation
    jumps = happen * rng.normal(0, _JUMP_SPREAD, happen.shape)
    for day in range(1, days):
        jumps[day] += jumps[day - 1] * np.exp(-1 / (_JUMP_GENERATIONS * generation))
    return jumps


def reporting_covariance(scales: Scales, days: FloatArray, has_weekdays: bool) -> FloatArray:
    """Of the logarithm of the share reported, on days so far apart. A week's pattern sums to about 0."""
    pattern = ((days % 7 == 0) - 1 / 7) * np.exp(-days / scales.weekday_time)
    return has_weekdays * scales.weekday**2 * pattern + scales.spell**2 * np.exp(-days / _SPELL_DAYS)
