"""Differences and ratios between two distributions from one run, with their own errors."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from knockon.compute.arrays import Floats
from knockon.engine.tally import standard_error
from knockon.problems import refusal
from knockon.risk.distribution import LossDistribution, Points

Measure = Literal["mean", "sd", "var", "es", "capital"]
_WINDOW = 0.1  # of the tail's probability, on either side of the level


class Estimate(NamedTuple):
    """A figure and its standard error."""

    value: float
    se: float


def figure(points: Points, measure: Measure, level: float) -> tuple[float, Floats]:
    """A figure, and each replicate's part in its error."""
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


def uplift(model: Points, baseline: Points, measure: Measure, level: float) -> Estimate:
    """figure / baseline − 1. It is NaN where the baseline's figure is 0 and the model's is not."""
    (top, above), (bottom, below) = (figure(p, measure, level) for p in (model, baseline))
    if model is baseline or top == bottom == 0:
        return Estimate(0.0, 0.0)
    if bottom == 0:
        return Estimate(math.nan, math.nan)
    ratio = top / bottom
    error = float(standard_error(above - ratio * below)) / abs(bottom)
    if measure in ("var", "capital"):
        error = math.hypot(error, _roughness(model, baseline, level) / abs(bottom))
    return Estimate(ratio - 1, math.hypot(error, ratio * math.hypot(model.noise, baseline.noise)))


def difference(after: Points, before: Points, measure: Measure, level: float) -> Estimate:
    """after − before. A small change in VaR drowns in the noise of two single quantiles, so where
    both distributions are smooth it is averaged over the levels close by."""
    (new, above), (old, below) = (figure(p, measure, level) for p in (after, before))
    rough = 0.0
    if measure in ("var", "capital"):
        if _is_smooth(after, level) and _is_smooth(before, level):
            (new, above), (old, below) = (_smooth_var(p, measure, level) for p in (after, before))
        else:
            rough = _roughness(after, before, level)
    noise = max(after.noise, before.noise) * (new - old)
    return Estimate(new - old, math.hypot(float(standard_error(above - below)), rough, noise))


def _roughness(one: Points, other: Points, level: float) -> float:
    """The error that steps in the two quantile functions add to their difference."""
    spread = max(
        float(standard_error(p.tail_deviations(p.position(1 - level)))) for p in (one, other)
    )
    tails = 1 - level + spread * np.linspace(-2, 2, 17)
    gaps = [one.values[one.position(t)] - other.values[other.position(t)] for t in tails]
    steps = np.arange(len(gaps))
    return float(np.std(gaps - np.polyval(np.polyfit(steps, gaps, 1), steps))) if spread else 0.0


def _is_smooth(points: Points, level: float) -> bool:
    half = _WINDOW * min(level, 1 - level)
    window = slice(points.position(1 - level + half), points.position(1 - level - half) + 1)
    return points.counts is not None and bool(points.probabilities[window].max() < half / 2)


def _smooth_var(points: Points, measure: Measure, level: float) -> tuple[float, Floats]:
    half = _WINDOW * min(level, 1 - level)
    value, deviations = 0.0, np.zeros(1)
    for edge, sign in ((level - half, 1), (level + half, -1)):
        es, parts = figure(points, "es", edge)
        share = sign * (1 - edge) / (2 * half)
        value, deviations = value + share * es, deviations + share * parts
    if measure == "capital":
        return value - points.mean, deviations - points.mean_deviations()
    return value, deviations
