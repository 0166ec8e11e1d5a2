"""What each firm's failure costs in `factor` and `asset`, without simulation.

Given that j defaults, firm i ends under a threshold c with probability Φ₂(c, θⱼ; ρᵢⱼ) / pdⱼ. The
sum over all i comes from the series of Φ₂ in powers of ρ, which turns it into matrix products. The
few pairs with a high correlation are worked out one by one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.compute.normal import bivariate_cdf, normal_grid
from knockon.engine import progress
from knockon.models.base import FailureCosts
from knockon.models.parts.ladder import Ladder
from knockon.models.parts.notes import assumed_loadings
from knockon.models.parts.pricing import position_values
from knockon.models.parts.scene import Stage
from knockon.models.parts.valuation import Valuation
from knockon.models.threshold.returns import Returns
from knockon.problems import some_of
from knockon.study import Portfolio

_SERIES_ERROR = 1e-9
_CELLS = 200_000  # correlations held at once


@dataclass(frozen=True, eq=False)
class _Steps:
    """A firm loses `money[i, c]` more for each threshold `cuts[i, c]` that its return is under."""

    cuts: Floats  # (firms, thresholds); the last is that of default
    money: Floats
    scales: Floats  # quadrature over the t copula's scale; a single 1 if Gaussian
    weights: Floats

    def joint(self, firm: Ints, failed: Ints, rho: Floats) -> Floats:
        """E[firm's loss; `failed` defaults] at this correlation, less its value at 0."""
        total = np.zeros(len(firm))
        for scale, weight in zip(self.scales, self.weights, strict=True):
            cuts, limit = self.cuts[firm] * scale, self.cuts[failed, -1:] * scale
            extra = bivariate_cdf(cuts, limit, rho[:, None]) - ndtr(cuts) * ndtr(limit)
            total += weight * (self.money[firm] * extra).sum(axis=1)
        return total

    def series(self, terms: int) -> tuple[Floats, Floats]:
        """(terms, firms, scales) each: per power of ρ, the losers' and the failers' side."""
        at = np.clip(self.cuts[:, :, None] * self.scales, -39, 39)
        before, now = np.zeros_like(at), np.exp(-(at**2) / 2) / np.sqrt(2 * np.pi)
        losers, failing = np.empty((2, terms, len(at), len(self.scales)))
        for k in range(terms):  # Hermite functions, scaled to stay bounded
            losers[k] = (self.money[:, :, None] * now).sum(axis=1)
            failing[k] = now[:, -1] * self.weights / (k + 1)
            before, now = now, (at * now - np.sqrt(k) * before) / np.sqrt(k + 1)
        return losers, failing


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
    scales: Floats = np.ones(1)
    weights: Floats = np.ones(1)
    if dof is not None:
        nodes, weights = normal_grid(49 if dof < 6 else 25, 7.5)
        scales = Stage(portfolio.factors.root, 1, firms.count[:0], 0, dof).scale_at(nodes)
    steps = _Steps(cuts[:, costly], money[:, costly], scales, weights)

    pd = np.where(firms.pd > 0, firms.pd, np.nan)
    economy = _extra_loss(steps, Returns(portfolio.factors)) / pd
    # Under the t copula a default is news about the shared scale, too.
    chance = ndtr(steps.cuts[:, :, None] * scales)
    mean = (steps.money[:, :, None] * chance).sum(axis=1)
    others = mean.sum(axis=0) - mean
    news = (others * chance[:, -1]) @ weights / (
        chance[:, -1] @ weights + 1e-300
    ) - others @ weights
    knock_on = _extra_loss(steps, returns) / pd - economy if returns.layers else 0 * pd
    notes = assumed_loadings(portfolio)
    if np.isnan(pd).any():
        notes.append(
            "This model cannot condition on the default of a firm with a PD of 0, so only the "
            f"direct loss is given for {some_of(firms.ids[np.isnan(pd)])}."
        )
    direct = by_grade[:, -1] - valuation.expected_on(ladder).loss
    return FailureCosts(direct, economy + news * (dof is not None), knock_on, 0 * pd, notes)


def _extra_loss(steps: _Steps, returns: Returns) -> Floats:
    """(firms,) E[the others' loss; the firm defaults], less its value without any correlation."""
    everyone = np.arange(len(steps.cuts))
    terms = returns.terms(everyone, max(returns.negligible, 1e-7))
    # Firms without links that have the same loadings and thresholds are summed first.
    alone = ~np.isin(everyone, np.union1d(returns.linked, returns.partners))
    marks = np.column_stack([np.where(alone, -1, everyone), terms.economy, steps.cuts])
    _, leader, kind = np.unique(marks, axis=0, return_index=True, return_inverse=True)
    money = np.column_stack([sum_by(kind, column, len(leader)) for column in steps.money.T])
    kinds = _Steps(steps.cuts[leader], money, steps.scales, steps.weights)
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
