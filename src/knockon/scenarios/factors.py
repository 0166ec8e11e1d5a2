"""From the engine's drivers to the economy of each year and the luck of the key firms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr

from knockon.compute.arrays import Floats, Ints
from knockon.engine.proposal import standard_normals
from knockon.engine.sampler import Block
from knockon.scenarios.conditioning import Condition, condition_on

_GRID = np.linspace(-9, 9, 9001)


def t_scale(mixing: Floats, dof: float) -> Floats:
    """The t copula's scale √(χ² / ν) at the quantile Φ(mixing)."""
    return np.asarray(np.exp(np.interp(mixing, _GRID, _log_scales(dof))))


@cache
def _log_scales(dof: float) -> Floats:
    low, high = gammaincinv(dof / 2, ndtr(_GRID)), gammainccinv(dof / 2, ndtr(-_GRID))
    return np.asarray(np.log(np.where(_GRID < 0, low, high) / (dof / 2)) / 2)


class FactorDraw(NamedTuple):
    factors: Floats  # (factors, years, scenarios)
    scale: Floats  # (years, scenarios): √(χ² / ν), which multiplies thresholds; 1 if Gaussian
    idiosyncratic: Floats  # (exposed firms, years, scenarios): their own noise ε
    weights: Floats | None


@dataclass(frozen=True, eq=False)
class FactorSampler:
    """The layout of the drivers: factors, the t copula's mixing variable, then key firms, each
    for every year. `explicit` firms get their noise from here; the first `keys` are drivers.
    The noise of a pool among them sets its number of defaults."""

    root: Floats
    years: int
    explicit_firms: Ints
    keys: int
    dof: float | None = None

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    @property
    def first_key(self) -> int:
        return self.rank + (self.dof is not None)

    @property
    def key_firms(self) -> Ints:
        return self.explicit_firms[: self.keys]

    @property
    def drivers(self) -> int:
        return (self.first_key + self.keys) * self.years

    def rows_of(self, firms: Ints) -> Ints:
        """Each firm's place among the exposed ones; -1 if it has none."""
        if not len(self.explicit_firms):
            return np.full(len(firms), -1)
        order = np.argsort(self.explicit_firms)
        rows = order[
            np.minimum(np.searchsorted(self.explicit_firms, firms, sorter=order), len(order) - 1)
        ]
        return np.where(self.explicit_firms[rows] == firms, rows, -1)

    def scale_at(self, mixing: Floats) -> Floats:
        return t_scale(mixing, self.dof or 1.0)

    def condition(
        self,
        shocks: Mapping[int, float],
        returns: Floats | None = None,
        thresholds: Floats | None = None,
        known: Floats | None = None,
    ) -> Condition | None:
        """Year 1 given these factors' values, and these returns under their thresholds.

        `returns` are terms on the independent factors, the explicit firms' ε and any `history`.
        """
        if returns is None:
            returns = np.zeros((0, self.rank + len(self.explicit_firms)))
        if not (shocks or len(returns)):
            return None
        shocked = np.pad(self.root[list(shocks)], ((0, 0), (0, returns.shape[1] - self.rank)))
        rows, values = np.vstack([shocked, returns]), np.array(list(shocks.values()))
        return condition_on(rows, values, thresholds, known, self.scale_at if self.dof else None)

    def draw(
        self,
        block: Block,
        drivers: Floats,
        condition: Condition | None = None,
        history: Floats | None = None,
    ) -> FactorDraw:
        """`history` holds last year's returns in the lagged variant; a condition may move them."""
        rows = drivers[: self.drivers].reshape(-1, self.years, block.size)
        common, epsilon = rows[: self.rank], rows[self.first_key :]
        mixing = None if self.dof is None else rows[self.rank]
        others = len(self.explicit_firms) - self.keys
        if others:
            extra = standard_normals(block, "exposed", others * self.years)
            epsilon = np.concatenate([epsilon, extra.reshape(others, self.years, block.size)])
        weights: Floats | None = None
        if condition is not None:
            common, epsilon = common.copy(), epsilon.copy()
            scale: Floats = np.ones(block.size)
            weights = np.ones(block.size)
            if mixing is not None:
                mixing = mixing.copy()
                mixing[0], weights = condition.mixing(mixing[0])
                scale = self.scale_at(mixing[0])
            parts = [common[:, 0], epsilon[:, 0], *([] if history is None else [history])]
            weights = weights * condition.impose(parts, drivers[self.drivers :], scale)
        factors = self.root @ common.reshape(self.rank, -1)
        return FactorDraw(
            factors.reshape(-1, self.years, block.size),
            np.ones((self.years, block.size)) if mixing is None else self.scale_at(mixing),
            np.ascontiguousarray(epsilon),
            weights,
        )
