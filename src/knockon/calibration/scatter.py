"""The voter model's dimension, from how far portfolios' stressed shares scatter within a year.

Given the economy's stressed share ρ, that of a portfolio of r firms has the variance
ρ(1 − ρ) V(r^(1/d), d) / r². The shares are taken as normal, and each year's unknown ρ is integrated
out (restricted maximum likelihood). The parameter is 2 / d, which runs from 0 for independent firms
to 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import chdtri

from knockon.calibration.intervals import TAIL, Estimate, Peak, spread_drops, student_reach
from knockon.compute.arrays import Flags, Floats, Ints, sum_by
from knockon.economy.constants import box_variance

_CLOSENESS = np.array([0, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.58, 2 / 3, 0.74, 0.8, 0.87, 0.94, 0.995])
_SIZES = 4  # at which V is worked out, when portfolios have more sizes than this


@dataclass(frozen=True, eq=False)
class Shares:
    """One entry per portfolio and year. `year` and `group`, the contagion class, count from 0."""

    year: Ints
    group: Ints
    firms: Floats
    share: Floats

    def per_year(self, values: Floats) -> Floats:
        return sum_by(self.year, values, int(self.year.max()) + 1)

    @property
    def economy(self) -> Floats:
        """(years,) the stressed share over all portfolios."""
        return self.per_year(self.firms * self.share) / self.per_year(self.firms)

    @property
    def telling(self) -> Flags:
        """The entries that have another portfolio to differ from."""
        mixed = (self.economy > 0) & (self.economy < 1)
        return (mixed & (np.bincount(self.year) > 1))[self.year]


class Inflation:
    """log(V / r) for each entry: how much more its count varies than that of independent firms."""

    def __init__(self, firms: Floats) -> None:
        sizes = np.unique(firms)
        sizes = sizes if len(sizes) <= _SIZES else np.geomspace(sizes[0], sizes[-1], _SIZES)
        table = np.zeros((len(_CLOSENESS), len(sizes)))
        for row, closeness in enumerate(_CLOSENESS[1:], start=1):
            table[row] = [
                math.log(box_variance(r ** (closeness / 2), 2 / closeness) / r) for r in sizes
            ]
        if len(sizes) > 1:
            table = PchipInterpolator(np.log(sizes), table, axis=1)(np.log(firms))
        self._curve = PchipInterpolator(_CLOSENESS, table * np.ones(len(firms)), axis=0)

    def __call__(self, closeness: Floats, group: Ints, derivative: int = 0) -> Floats:
        return np.asarray(self._curve(closeness, derivative)[group, np.arange(len(group))])


def fit_closeness(shares: Shares, inflation: Inflation) -> list[Estimate]:
    """2 / d for each class. Every class needs telling entries."""
    telling, classes = shares.telling, int(shares.group.max()) + 1
    economy = shares.economy[shares.year]
    independent = np.where(telling, economy * (1 - economy), 1.0) / shares.firms

    def surface(closeness: Floats) -> tuple[float, Floats]:
        weight = 1 / (independent * np.exp(inflation(closeness, shares.group)))
        total = shares.per_year(weight)[shares.year]
        centre = shares.per_year(weight * shares.share)[shares.year] / total
        misfit = weight * (shares.share - centre) ** 2
        log = np.log(weight) - misfit - np.log(total) * weight / total
        slope = (misfit + weight / total - 1) * inflation(closeness, shares.group, 1)
        return float(log @ telling) / 2, sum_by(shares.group, slope * telling, classes) / 2

    peak = Peak.climb(surface, np.full(classes, 0.5), [(0.0, _CLOSENESS[-1])] * classes)
    freedom = sum_by(
        shares.group, telling * (1 - 1 / np.bincount(shares.year))[shares.year], classes
    )
    # The restricted likelihood has already paid for the yearly means, so both ends get the same.
    drops = [float(np.mean(spread_drops(max(round(count), 1) + 1))) for count in freedom]
    return [peak.profile(group, (drop, drop)) for group, drop in enumerate(drops)]


def dimension_of(closeness: Estimate) -> Estimate:
    """Infinite where the firms may as well be independent."""
    value, high, low = (
        2 / x if x > 1e-6 else math.inf for x in (closeness.value, closeness.low, closeness.high)
    )
    se = closeness.se * value**2 / 2 if math.isfinite(value) else math.nan
    return Estimate(value, se, 2.0 if closeness.high >= _CLOSENESS[-1] else low, high)


def fit_economy(shares: Shares, log_inflation: Floats) -> tuple[Estimate, Estimate]:
    """The mean and deviation of Q, less the part of the yearly shares' scatter that is sampling."""
    yearly, firms = shares.economy, shares.per_year(shares.firms)
    years, mean, variance = len(yearly), float(yearly.mean()), float(yearly.var(ddof=1))
    noise = min(
        float(np.mean(shares.per_year(shares.firms * np.exp(log_inflation)) / firms**2)), 0.99
    )

    def deviation(observed: float) -> float:
        most = mean * (1 - mean)
        return math.sqrt(np.clip((observed - noise * most) / (1 - noise), 0, most))

    se = math.sqrt(variance / years)
    reach = student_reach(years - 1) * se
    low, high = (deviation(variance * (years - 1) / chdtri(years - 1, t)) for t in (TAIL, 1 - TAIL))
    return (
        Estimate(mean, se, max(mean - reach, 0.0), min(mean + reach, 1.0)),
        Estimate.within(deviation(variance), low, high),
    )
