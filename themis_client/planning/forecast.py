"""The next value of a short, noisy series that may have a trend."""

from collections.abc import Sequence
from math import exp, log
from typing import NamedTuple

# Standard deviations of one period's chance change, and of the trend: for a series that moves
# steadily, and for one that wanders.
_HABITS = ((0.02, 0.12), (0.08, 0.04))
_FURTHEST_TREND = 3  # periods over which a trend is carried past the last reading


class Reading(NamedTuple):
    """One past period's measurement of demand, `age` periods ago."""

    age: int
    value: float
    variance: float


class Forecast(NamedTuple):
    """The expected demand, and how well the readings support it."""

    value: float
    evidence: float  # the log likelihood of the readings, up to a constant


def forecast(readings: Sequence[Reading]) -> Forecast:
    """The value at age 0, with each habit weighed by how well it explains the readings."""
    oldest_first = sorted(readings, reverse=True)
    guesses = [_filter(oldest_first, *habit) for habit in _HABITS]
    best = max(guess.evidence for guess in guesses)
    weights = [exp(guess.evidence - best) for guess in guesses]
    value = sum(w * guess.value for w, guess in zip(weights, guesses, strict=True)) / sum(weights)
    return Forecast(value, best + log(sum(weights)))


def _filter(readings: Sequence[Reading], chance: float, spread: float) -> Forecast:
    """A Kalman filter for a level that moves by a fixed trend and by chance."""
    age, level, level_variance = readings[0]
    trend, trend_variance, covariance, evidence = 0.0, spread**2, 0.0, 0.0
    for reading in readings[1:]:
        periods, age = age - reading.age, reading.age
        level += periods * trend
        level_variance += periods * (2 * covariance + periods * trend_variance + chance**2)
        covariance += periods * trend_variance
        surprise, variance = reading.value - level, level_variance + reading.variance
        evidence -= (surprise**2 / variance + log(variance)) / 2
        level += surprise * level_variance / variance
        trend += surprise * covariance / variance
        trend_variance -= covariance**2 / variance
        covariance *= reading.variance / variance
        level_variance *= reading.variance / variance
    return Forecast(level + trend * min(age, _FURTHEST_TREND), evidence)
