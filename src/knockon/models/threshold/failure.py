"""What each firm's failure costs in `factor` and `asset`. `knock_on.py` has the part it causes.

Given that j defaults, firm i ends under a threshold c with probability Φ₂(c, θⱼ; ρᵢⱼ) / pdⱼ. The
sum over all i comes from the series of Φ₂ in powers of ρ, which turns it into matrix products. The
few pairs with a high correlation are worked out one by one.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from knockon.compute.arrays import Floats, sum_by
from knockon.engine import progress
from knockon.models.base import FailureCosts
from knockon.models.parts.ladder import Ladder
from knockon.models.parts.notes import assumed_loadings, never_default
from knockon.models.parts.pricing import position_values
from knockon.models.parts.valuation import Valuation
from knockon.models.threshold.knock_on import POINTS, knock_on_costs
from knockon.models.threshold.returns import Returns, Terms
from knockon.models.threshold.steps import Steps
from knockon.notices import Notice
from knockon.portfolio import Portfolio

_SERIES_ERROR = 1e-9
_CELLS = 200_000  # correlations held at once


def failure_costs(
    portfolio: Portfolio, returns: Returns, dof: float | None, rate: float
) -> FailureCosts:
    firms, ladder = portfolio.firms, Ladder.of(portfolio)
    valuation = Valuation.of(portfolio, 1, ladder.grades, position_values(portfolio, 1, rate))
    positions = valuation.positions
    by_grade = np.zeros((len(portfolio.facilities), ladder.grades))
    by_grade[:, -1] = positions.on_default[:, 0]
    by_grade += positions.in_grade[:, 0] if len(positions.in_grade) else 0
    by_grade = np.add.reduceat(by_grade, positions.first[:-1]) * firms.count[:, None]
    money, cuts = np.diff(by_grade, axis=1), ladder.thresholds(dof)[ladder.own_row]
    costly = np.append(money[:, :-1].any(axis=0), True)
    steps = Steps(cuts[:, costly], money[:, costly], dof)
    terms = returns.terms(np.arange(len(firms)), max(returns.negligible, 1e-7))
    knock_on, error = knock_on_costs(steps, returns, terms, firms.pd)

    pd = np.where(firms.pd > 0, firms.pd, np.nan)
    heard = _extra_loss(steps, returns, terms) / pd
    if dof is not None:  # a default is news about the shared scale, too
        chance, weights = ndtr(steps.cuts[:, :, None] * steps.scales), steps.weights
        mean = (steps.money[:, :, None] * chance).sum(axis=1)
        others = mean.sum(axis=0) - mean
        heard += (others * chance[:, -1]) @ weights / (chance[:, -1] @ weights + 1e-300)
        heard -= others @ weights
    notes = assumed_loadings(portfolio) + valuation.notes() + never_default(portfolio)
    if error.any():
        notes.append(
            Notice(
                "With --order 2 or more, some knock-on costs are simulated, and have errors.",
                "precision",
            )
        )
    direct = by_grade[:, -1] - valuation.expected_on(ladder).loss
    return FailureCosts(
        direct,
        heard - knock_on,
        knock_on,
        0 * error,
        error,
        error,
        notes,
        POINTS * bool(error.any()),
    )


def _extra_loss(steps: Steps, returns: Returns, terms: Terms) -> Floats:
    """(firms,) E[the others' loss; the firm defaults], less its value without any correlation."""
    everyone = np.arange(len(steps.cuts))
    # Firms without links that have the same loadings and thresholds are summed first.
    alone = ~np.isin(everyone, np.union1d(returns.linked, returns.partners))
    marks = np.column_stack([np.where(alone, -1, everyone), terms.economy, steps.cuts])
    _, leader, kind = np.unique(marks, axis=0, return_index=True, return_inverse=True)
    money = np.column_stack([sum_by(kind, column, len(leader)) for column in steps.money.T])
    kinds = Steps(steps.cuts[leader], money, steps.dof)
    economy, noise = terms.economy[leader], terms.noise[leader]
    shared, total, sides = noise.T.tocsr(), np.zeros(len(leader)), kinds.series(0)
    chunk = max(_CELLS // len(leader), 16)
    for first in range(0, len(leader), chunk):
        progress.tell("Failing each firm", first, len(leader))
        rows = slice(first, first + chunk)
        rho = (noise[rows] @ shared).toarray()
        np.fill_diagonal(rho[:, first:], 0)
        rho += economy[rows] @ economy.T
        size = np.abs(rho)
        failed, firm = np.nonzero(
            size > (0.35 if (size > 0.35).mean() * len(steps.scales) < 0.02 else 0.9)
        )
        exact = kinds.joint(firm, first + failed, rho[failed, firm])
        total[rows] = sum_by(failed, exact, len(rho))
        rho[failed, firm] = size[failed, firm] = 0
        count = int(np.log(_SERIES_ERROR) / np.log(max(size.max(), 1e-3))) + 1
        sides = sides if count <= len(sides[0]) else kinds.series(count + 8)
        power = rho.copy()
        for k in range(count):
            total[rows] += ((power @ sides[0][k]) * sides[1][k, rows]).sum(axis=1)
            power *= rho
    return total[kind] - steps.joint(everyone, everyone, np.square(terms.economy).sum(axis=1))
