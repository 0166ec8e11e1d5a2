"""A loss distribution known from plain, equally likely draws."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from knockon.compute.arrays import Floats
from knockon.risk.distribution import DiscreteLaw


def mean_and_error(draws: Floats) -> tuple[float, float]:
    return float(draws.mean()), float(draws.std(ddof=1)) / math.sqrt(len(draws))


class Drawn:
    """It answers like a `Mixture`, and its errors are those of sampling."""

    def __init__(self, draws: Floats) -> None:
        self.draws = np.sort(draws)
        values, times = np.unique(draws, return_counts=True)
        self._points = DiscreteLaw.exact(values, times / len(draws))
        self.mean, self.mean_se = mean_and_error(draws)
        self.sd = float(draws.std(ddof=1))
        self.sd_se = mean_and_error((draws - self.mean) ** 2)[1] / (2 * self.sd or 1)

    def var(self, level: float) -> float:
        return self._points.quantile(level)

    def var_interval(self, level: float) -> tuple[float, float]:
        """A 95 % interval from order statistics. With too few draws it is open at an end."""
        from scipy.stats import binom

        low, high = binom.interval(0.95, len(self.draws), level)
        padded = np.concatenate([[-np.inf], self.draws, [np.inf]])
        return float(padded[int(low)]), float(padded[int(high) + 1])

    def es(self, level: float) -> float:
        return self.var(level) + self._points.stop_loss(self.var(level)) / (1 - level)

    def es_se(self, level: float) -> float:
        """NaN if too few draws lie in the tail to tell."""
        if len(self.draws) * (1 - level) < 4.999:
            return math.nan
        return mean_and_error(np.maximum(self.draws - self.var(level), 0))[1] / (1 - level)

    def capital(self, level: float) -> float:
        return self.var(level) - self.mean

    def tail(self, losses: ArrayLike) -> Floats:
        """P(L > loss) for each loss."""
        below = np.searchsorted(self.draws, np.asarray(losses, np.float64), "right")
        return np.asarray(1 - below / len(self.draws))

    def density(self, losses: ArrayLike) -> Floats:
        """The share of draws near each loss, per unit of loss."""
        width = min(3.5 * self.sd / len(self.draws) ** (1 / 3), float(np.ptp(self.draws)) / 12) or 1
        if np.array_equal(self.draws, np.rint(self.draws)):
            width = math.ceil(width)  # or some windows would hold one more whole number than others
        centres = np.asarray(losses, np.float64)
        return (self.tail(centres - width / 2) - self.tail(centres + width / 2)) / width
