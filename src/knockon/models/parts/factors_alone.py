"""Scenarios with no events, for a book that is infinitely fine. They cover one year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from knockon.compute.arrays import Floats
from knockon.engine.sampler import Block
from knockon.losses.model import LossModel
from knockon.models.base import Prepared
from knockon.models.importance import initial_shifts
from knockon.scenarios.events import Scenarios, ScenarioSampler
from knockon.scenarios.factors import FactorSampler


@dataclass(frozen=True, eq=False)
class _FactorsAlone(ScenarioSampler):
    factor_sampler: FactorSampler

    def sample(self, block: Block, drivers: Floats) -> Scenarios:
        drawn = self.factor_sampler.draw(block, drivers)
        return Scenarios(np.empty((0, 4), np.int32), drawn, drawn.weights)


def factors_alone(losses: LossModel) -> Prepared:
    """Every model takes its factors from the first drivers, and so shares these."""
    portfolio = losses.portfolio
    sampler = FactorSampler(portfolio.factors.root, 1, np.zeros(0, np.int64), 0)
    no_keys = np.zeros((0, sampler.rank))
    shifts = initial_shifts(sampler, portfolio, losses.stakes.size, no_keys, None)
    scenarios = _FactorsAlone(sampler, initial_shifts=shifts, cost=0.0)
    return Prepared(scenarios, expected=losses.expected(portfolio.firms.pd[None, :]))
