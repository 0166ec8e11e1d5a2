"""Differences and ratios between two distributions from one run, with their own errors."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from knockon.compute.arrays import Floats
from knockon.engine.tally import standard_error
from knockon.problems import refusal
from knockon.risk.distribution import LossDistribution
from knockon.risk.law import Z_SCORES, DiscreteLaw, covering_error

Measure = Literal["mean", "sd", "var", "es", "capital"]
_WINDOWS = (0.1, 0.25, 0.5)  # of the tail's probability, on either side of the level
_BEND = 0.08  # times a window's width squared: about its bias in a bent tail, over the change
_SHARP = 0.03  # a change with this relative error needs no wider one


class Estimate(NamedTuple):
    """A figure with its standard error, as `Result.uplift` and `Result.split` give them.

    Attributes
    ----------
    value : float
        The figure. It is NaN where it has no meaning, as for an uplift over a baseline of 0.
    se : float
        Its standard error, which is 0 if the figure is exact.

    Examples
    --------
    >>> import knockon
    >>> uplift = knockon.run(knockon.example("infection")).uplift(0.99)
    >>> value, se = uplift
    >>> value > 0, se
    (True, 0.0)
    """

    value: float
    se: float


def linearised(points: DiscreteLaw, measure: Measure, level: float) -> tuple[float, Floats]:
    """A measure's value, and each replicate's part in its error by the delta method."""
    loss = LossDistribution(points)
    match measure:
        case "mean":
            return loss.mean, points.mean_deviations()
        case "sd":
            return loss.sd, points.sd_deviations()
        case "var":
            return loss.var(level), points.var_deviations(level)
        case "es":
            return loss.es(level), points.es_deviations(level)
        case "capital":
            return loss.capital(level), points.var_deviations(level) - points.mean_deviations()
    raise refusal(f'"{measure}" is not a measure.', "Choose mean, sd, var, es or capital.")


def uplift(model: DiscreteLaw, baseline: DiscreteLaw, measure: Measure, level: float) -> Estimate:
    """figure / baseline − 1. It is NaN unless the baseline's figure is above 0."""
    (top, above), (bottom, below) = (linearised(p, measure, level) for p in (model, baseline))
    if not bottom > 1e-12 * abs(baseline.mean):  # a sure loss leaves a capital of rounding noise
        return Estimate(math.nan, math.nan)
    if model is baseline:
        return Estimate(0.0, 0.0)
    ratio = top / bottom
    error = float(standard_error(above - ratio * below)) / abs(bottom)
    if measure in ("var", "capital"):
        error = math.hypot(error, _step_error(model, baseline, level) / abs(bottom))
    return Estimate(ratio - 1, math.hypot(error, ratio * math.hypot(model.noise, baseline.noise)))


class Difference(NamedTuple):
    """An estimate that can be added to others from the same random numbers."""

    value: float
    deviations: Floats  # each replicate's part in its error
    unseen: float = 0.0  # the error that they do not show: from steps in a law, or calibration

    @classmethod
    def zero(cls) -> Difference:
        return cls(0.0, np.zeros(1))

    @classmethod
    def of(cls, points: DiscreteLaw, measure: Measure, level: float) -> Difference:
        """The figure itself, as a difference from nothing."""
        value, deviations = linearised(points, measure, level)
        return cls(value, deviations, points.noise * abs(value))

    @property
    def se(self) -> float:
        return math.hypot(float(standard_error(self.deviations)), self.unseen)

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.value, self.se)

    def plus(self, other: Difference, sign: int = 1) -> Difference:
        deviations = self.deviations + sign * other.deviations
        unseen = math.hypot(self.unseen, other.unseen)
        return Difference(self.value + sign * other.value, deviations, unseen)


def difference(after: DiscreteLaw, before: DiscreteLaw, measure: Measure, level: float) -> Estimate:
    """after − before."""
    return pointwise_difference(after, before, measure, level).estimate


def pointwise_difference(
    after: DiscreteLaw, before: DiscreteLaw, measure: Measure, level: float
) -> Difference:
    if after is before:
        return Difference.zero()
    (new, above), (old, below) = (linearised(p, measure, level) for p in (after, before))
    steps = _step_error(after, before, level) if measure in ("var", "capital") else 0.0
    noise = max(after.noise, before.noise) * (new - old)
    return Difference(new - old, above - below, math.hypot(steps, noise))


def smoothed_difference(
    after: DiscreteLaw, before: DiscreteLaw, measure: Measure, level: float
) -> Difference:
    """after − before, with the VaR averaged over a window of levels (range VaR).

    A small change drowns in the noise of two single quantiles, so the window widens until the
    change is sharp. Both distributions must be smooth in it, and the change must stay within three
    errors of the last one.
    """
    found = pointwise_difference(after, before, measure, level)
    for width in _WINDOWS if measure in ("var", "capital") and found.se else ():
        window = _window(level, width)
        if not (_is_smooth(after, window) and _is_smooth(before, window)):
            if after.is_stepped_at(level) or before.is_stepped_at(level):
                break
            continue  # a narrow window may be rough by chance
        (new, above), (old, below) = (_window_var(p, measure, window) for p in (after, before))
        if abs(new - old - found.value) > 3 * found.se:
            break
        unseen = math.hypot(max(after.noise, before.noise), _BEND * width**2) * abs(new - old)
        found = Difference(new - old, above - below, unseen)
        if found.se <= _SHARP * abs(found.value):
            break
    return found


def _step_error(one: DiscreteLaw, other: DiscreteLaw, level: float) -> float:
    """The error that steps in the two quantile functions add to their difference."""
    gaps = one.values[one.var_candidates(level)] - other.values[other.var_candidates(level)]
    gaps = gaps - gaps[len(gaps) // 2]
    if one.is_stepped_at(level) or other.is_stepped_at(level):
        return covering_error(gaps)
    scores, gaps = Z_SCORES[np.abs(Z_SCORES) <= 2], gaps[np.abs(Z_SCORES) <= 2]
    return float(np.std(gaps - np.polyval(np.polyfit(scores, gaps, 1), scores)))


def _window(level: float, width: float) -> tuple[float, float]:
    """Its two levels. The lower lies further off, so that an exponential tail gives no bias."""
    half = width * min(level, 1 - level)
    return level - half * (1 + width / 3), level + half


def _is_smooth(points: DiscreteLaw, window: tuple[float, float]) -> bool:
    """Whether the quantiles rise about evenly over the window: no atom, gap or sharp bend."""
    tails = np.geomspace(1 - window[0], 1 - window[1], 5)
    rises = np.diff(points.values[[points.position(tail) for tail in tails]])
    return points.counts is not None and bool(rises.max() < 2 * rises.min())


def _window_var(
    points: DiscreteLaw, measure: Measure, window: tuple[float, float]
) -> tuple[float, Floats]:
    """The mean VaR over the window, as a difference of two expected shortfalls."""
    value, deviations = 0.0, np.zeros(1)
    for edge, sign in zip(window, (1, -1), strict=True):
        es, parts = linearised(points, "es", edge)
        share = sign * (1 - edge) / (window[1] - window[0])
        value, deviations = value + share * es, deviations + share * parts
    if measure == "capital":
        return value - points.mean, deviations - points.mean_deviations()
    return value, deviations
