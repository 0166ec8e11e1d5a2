"""What each firm's failure would cost, in closed form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from knockon.models.base import Case, FailureCosts, Setting
from knockon.models.infection.case import solve_cases
from knockon.models.infection.moments import total_pd
from knockon.study import Portfolio


def failure_costs(portfolio: Portfolio, setting: Setting) -> FailureCosts:
    """A sure default spares each other firm with probability 1 − q, in place of 1 − pq."""
    solved = next(solve_cases([Case(portfolio)], replace(setting, years=1)))
    direct, knock_on, none = np.zeros((3, len(portfolio.firms)))
    for sector in solved.sectors:
        chance, weights = solved.over_factor(sector)
        standing = sector.loss * (1 - total_pd(sector.count, chance, sector.infection))
        others = (standing @ sector.count)[:, None] - standing
        fells = sector.infection * (1 - chance) / np.maximum(1 - sector.infection * chance, 1e-300)
        direct[sector.firms] = weights @ standing
        knock_on[sector.firms] = weights @ (fells * others)
    return FailureCosts(direct, none, knock_on, none, solved.notes())
