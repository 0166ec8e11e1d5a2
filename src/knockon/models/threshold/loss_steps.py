"""Each firm's loss in year 1 as a function of its return, for the closed forms of failure costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from knockon.compute.arrays import Floats, Ints
from knockon.compute.normal import bivariate_cdf, normal_grid
from knockon.scenarios.factors import t_scale


@dataclass(frozen=True, eq=False)
class LossSteps:
    """A firm's loss in year 1 as a step function: `money[i, c]` more under `thresholds[i, c]`."""

    thresholds: Floats  # (firms, thresholds); the last is that of default
    money: Floats
    dof: float | None

    def scale_at(self, mixing: Floats) -> Floats:
        return np.ones(len(mixing)) if self.dof is None else t_scale(mixing, self.dof)

    @cached_property
    def scales(self) -> Floats:
        """Nodes of the quadrature over the t copula's scale; a single 1 if Gaussian."""
        return self.scale_at(self._grid[0])

    @property
    def weights(self) -> Floats:
        return self._grid[1]

    @cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        return normal_grid(1 if self.dof is None else 49 if self.dof < 6 else 25, 7.5)

    def joint(self, firm: Ints, failed: Ints, rho: Floats) -> Floats:
        """E[firm's loss; `failed` defaults] at this correlation, less its value at 0."""
        total = np.zeros(len(firm))
        for scale, weight in zip(self.scales, self.weights, strict=True):
            thresholds, limit = self.thresholds[firm] * scale, self.thresholds[failed, -1:] * scale
            extra = bivariate_cdf(thresholds, limit, rho[:, None]) - ndtr(thresholds) * ndtr(limit)
            total += weight * (self.money[firm] * extra).sum(axis=1)
        return total

    def series(self, terms: int) -> tuple[Floats, Floats]:
        """(terms, firms, scales) each: per power of ρ, the losers' and the failers' side."""
        at = np.clip(self.thresholds[:, :, None] * self.scales, -39, 39)
        before, now = np.zeros_like(at), np.exp(-(at**2) / 2) / np.sqrt(2 * np.pi)
        losers, failing = np.empty((2, terms, len(at), len(self.scales)))
        for k in range(terms):  # Hermite functions, scaled to stay bounded
            losers[k] = (self.money[:, :, None] * now).sum(axis=1)
            failing[k] = now[:, -1] * self.weights / (k + 1)
            before, now = now, (at * now - np.sqrt(k) * before) / np.sqrt(k + 1)
        return losers, failing
