"""The infection model's p and q by maximum likelihood from one sector's yearly counts.

A count can be a few large outbreaks or many small ones, so the likelihood may have several peaks
in q. It is therefore searched on a grid, and an interval spans every peak that fits.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, logit

from knockon.calibration.intervals import Estimate, level_drops
from knockon.calibration.mixture import log_choose
from knockon.compute.arrays import Floats
from knockon.models.infection.counts import like_total_pd

_TOP = 1 - 1e-9
_ODDS = 30.0  # the log-odds of p stay within this


class InfectionFit(NamedTuple):
    bare_pd: Estimate
    infection: Estimate
    pd: Estimate  # in all, at the history's mean number of firms
    log_likelihood: float


class Outbreaks:
    """The likelihood, with one term for each year and each number of spontaneous defaults."""

    def __init__(self, defaults: Floats, firms: Floats) -> None:
        lengths = np.maximum(defaults, 1).astype(np.int64)
        self._starts = np.cumsum(lengths) - lengths
        self._year = np.repeat(np.arange(len(firms)), lengths)
        fallen, size = defaults[self._year], firms[self._year]
        self._sources = np.arange(len(fallen)) - self._starts[self._year] + (fallen > 0) * 1.0
        self._infected, self._spared = fallen - self._sources, size - fallen
        self._ways = log_choose(size, fallen) + log_choose(fallen, self._sources)
        self._defaults, self._firms = defaults, firms

    def log_likelihood(self, bare_pd: float, infection: float) -> float:
        return self._at(float(logit(bare_pd)), self._given(infection))[0]

    def fit(self) -> InfectionFit:
        least = 0.005 / self._firms.max()
        grid = np.append(0.0, np.geomspace(least, _TOP, int(-math.log(least) / 0.1)))
        heights = {q: self._best(self._given(q), q)[0] for q in grid}

        def height(q: float) -> float:
            if q not in heights:
                heights[q] = self._best(self._given(q), q)[0]
            return heights[q]

        found = np.array(list(heights.values()))
        around = np.pad(found, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((found >= around[:-2]) & (found >= around[2:]))
        for peak in peaks[np.argsort(-found[peaks])][:3]:
            low, high = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
            close = {"xatol": 1e-5 * (high - low)}
            minimize_scalar(lambda q: -height(q), bounds=(low, high), options=close)
        best = max(heights, key=lambda q: heights[q] + 1e-9 * (q == 0))
        floor = heights[best] - level_drops(len(self._firms))[0]

        tried = np.array(sorted(heights))
        inside = np.flatnonzero([heights[q] >= floor for q in tried])
        low, high = (
            brentq(lambda q: height(q) - floor, tried[last], tried[beyond], rtol=1e-6)
            if 0 <= beyond < len(tried)
            else tried[last]
            for last, beyond in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1))
        )
        size = round(float(self._firms.mean()))
        across = [best, *np.linspace(low, high, 17), *grid[found >= floor][::2]]
        edge = [(p, like_total_pd(size, p, q)) for q in across for p in self._range(q, floor)]
        (p_low, pd_low), (p_high, pd_high) = np.min(edge, axis=0), np.max(edge, axis=0)
        bare_pd = float(expit(self._best(self._given(best), best)[1]))
        return InfectionFit(
            Estimate.within(bare_pd, p_low, p_high),
            Estimate.within(float(best), low, round(high, 8) if high == _TOP else high),
            Estimate.within(like_total_pd(size, bare_pd, best), pd_low, pd_high),
            heights[best],
        )

    def _given(self, infection: float) -> Floats:
        """The part of each term that does not depend on p."""
        escape = self._sources * math.log1p(-infection)
        caught = np.log(np.maximum(-np.expm1(escape), 1e-300))
        return np.asarray(self._ways + self._infected * caught + self._spared * escape)

    def _at(self, odds: float, given: Floats) -> tuple[float, float, float]:
        """The log-likelihood, and the mean and variance of the number of spontaneous defaults."""
        log = given + self._sources * odds
        top = np.maximum.reduceat(log, self._starts)
        weights = np.exp(log - top[self._year])
        total, first, second = (
            np.add.reduceat(weights * self._sources**power, self._starts) for power in range(3)
        )
        height = (top + np.log(total)).sum() - self._firms.sum() * np.logaddexp(0, odds)
        mean = first / total
        return float(height), float(mean.sum()), float((second / total - mean**2).sum())

    def _best(self, given: Floats, infection: float) -> tuple[float, float]:
        """The greatest log-likelihood at this q, and the log-odds of the p that gives it."""
        firms = self._firms.sum()
        # Each year with defaults had at least one spontaneous default, and at most all.
        low, high = logit(
            np.array([np.count_nonzero(self._defaults), self._defaults.sum()]) / firms
        )
        high = min(high, _ODDS)
        odds = max(low, high - math.log1p(infection * self._firms.mean()))
        for _ in range(60):
            height, mean, variance = self._at(odds, given)
            p = float(expit(odds))
            slope, bend = mean - firms * p, firms * p * (1 - p) - variance
            if slope**2 < 1e-11 * bend or high - low < 1e-9:
                break
            low, high = (odds, high) if slope > 0 else (low, odds)
            step = odds + slope / bend if bend > 0 else math.inf
            odds = step if low <= step <= high else (low + high) / 2
        return height, float(odds)

    def _range(self, infection: float, floor: float) -> list[float]:
        """The least and greatest p whose log-likelihood at this q reaches `floor`, if any does."""
        given = self._given(infection)
        height, odds = self._best(given, infection)
        if height <= floor:
            return []

        def above(trial: float) -> float:
            return self._at(trial, given)[0] - floor

        return [
            float(expit(brentq(above, odds, end, xtol=1e-4) if above(end) < 0 else end))
            for end in (-_ODDS, _ODDS)
        ]
