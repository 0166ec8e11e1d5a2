"""Last year's returns, from which the lagged variant starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.engine.proposal import standard_normals
from knockon.engine.sampler import Block
from knockon.models.parts.ladder import Ladder
from knockon.portfolio import Portfolio
from knockon.problems import refusal, some_of


@dataclass(frozen=True, eq=False)
class History:
    """Independent normals, each cut to the interval that the firm's last rating move implies."""

    firms: Ints
    low: Floats
    high: Floats

    @classmethod
    def of(cls, portfolio: Portfolio, firms: Ints) -> History:
        low, high = np.full(len(firms), -np.inf), np.full(len(firms), np.inf)
        before, now = portfolio.firms.previous_grade[firms], portfolio.firms.grade[firms]
        known = before >= 0
        if known.any():
            cuts = Ladder.of(portfolio).thresholds(None)
            edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf))
            low[known], high[known] = (edges[before[known], now[known] + step] for step in (1, 0))
        if (low >= high).any():
            raise refusal(
                "The migration matrix gives no chance to the move from previous_rating to rating "
                f"of {some_of(portfolio.firms.ids[firms[low >= high]])}.",
                "Correct or clear their previous_rating, or give that move a small probability.",
            )
        return cls(firms, low, high)

    @property
    def is_cut(self) -> Flags:
        return np.asarray(np.isfinite(self.low) | np.isfinite(self.high))

    def draw(self, block: Block) -> Floats:
        returns, cut = standard_normals(block, "history", len(self.firms)), self.is_cut
        low, high = ndtr(self.low[cut, None]), ndtr(self.high[cut, None])
        returns[cut] = ndtri(np.clip(low + (high - low) * ndtr(returns[cut]), 1e-300, 1 - 1e-16))
        return returns
