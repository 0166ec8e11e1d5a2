"""Where large losses are likely to come from: a starting point for importance sampling."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.engine.sampler import Hints, RareWays
from knockon.models.parts.ladder import quantiles
from knockon.models.parts.rare import RareNames
from knockon.models.parts.scene import Stage
from knockon.portfolio import Portfolio

MOST_KEY_FIRMS = 32
_MOST_FACTORS = 6
_DEPTH = 3.0  # deviations: about where the levels that matter lie


def default_costs(portfolio: Portfolio, follow: Floats) -> Floats:
    """(firms,) about what one default costs. `follow` is, for each link, the rough chance that the
    firm follows its partner into default."""
    firms, links = portfolio.firms, portfolio.links
    cost = portfolio.severity
    for _ in range(3):
        lost = (cost * firms.count)[links.firm] * follow
        cost = portfolio.severity + sum_by(links.partner, lost, len(firms))
    return cost


def key_firms(
    portfolios: Sequence[Portfolio], follow: Sequence[Floats], among: Ints | None = None
) -> Ints:
    """The firms whose own luck matters most, worst first. `follow` is by portfolio."""
    score = np.zeros(len(portfolios[0].firms))
    for portfolio, chance in zip(portfolios, follow, strict=True):
        firms, own, cost = portfolio.firms, portfolio.severity, default_costs(portfolio, chance)
        uncertain = np.minimum(firms.pd, 1 - firms.pd)
        uncertain = np.where(cost > own, np.maximum(uncertain, 1e-4), uncertain)
        score = np.maximum(score, cost * uncertain**0.25 * ~firms.is_pool)
    if among is not None:
        score = score * np.isin(np.arange(len(score)), among)
    worst = np.argsort(-score, kind="stable")[:MOST_KEY_FIRMS]
    return worst[score[worst] > 0]


def hints(
    stage: Stage, portfolio: Portfolio, key_rows: Floats, rare: RareNames | None, extra: int = 0
) -> Hints:
    """Shifts toward a bad economy, a slump in each main factor, and each key firm's default.

    `key_rows` is (keys, rank + keys): the key firms' returns as terms on the factors' and their
    own drivers. `extra` drivers follow those of the stage.
    """
    threshold = np.clip(ndtri(portfolio.firms.pd), -6, 6)
    sensitivity = portfolio.severity * portfolio.firms.count * np.exp(-(threshold**2) / 2)
    by_factor = portfolio.factors.loadings.T @ sensitivity
    main = np.argsort(-np.abs(by_factor), kind="stable")[:_MOST_FACTORS]
    slumps = [by_factor @ stage.root, *(by_factor[main, None] * stage.root[main])]
    shifts = []

    def shift(economy: Floats, years: slice, mixing: float = 0, luck: Floats | float = 0) -> None:
        rows = np.zeros((stage.first_key + stage.keys, stage.years))
        rows[: stage.rank, years] = economy[:, None]
        rows[stage.rank : stage.first_key, years] = mixing
        rows[stage.first_key :, years] = np.reshape(luck, (-1, 1))
        shifts.append(np.append(rows, np.zeros(extra)))

    each_year = _DEPTH / np.sqrt(stage.years)
    for slump in slumps if len(main) > 1 else slumps[:1]:
        if np.linalg.norm(slump) > 0:
            shift(-each_year * slump / np.linalg.norm(slump), slice(None))
    if stage.dof is not None:
        economy = -slumps[0] / (np.linalg.norm(slumps[0]) or 1.0)
        for year in range(min(stage.years, 10)):
            shift(economy * _DEPTH * 0.6, slice(year, year + 1), -_DEPTH * 0.8)
    for key, row in enumerate(key_rows[: max(MOST_KEY_FIRMS // stage.years, 4)]):
        toward = row * min(threshold[stage.exposed[key]], -2)
        for year in range(min(stage.years, 10)):
            shift(toward[: stage.rank], slice(year, year + 1), 0, toward[stage.rank :])
    ways = _rare_ways(stage, key_rows, rare, extra) if rare and stage.keys else None
    return Hints(np.array(shifts).reshape(len(shifts), stage.drivers + extra), ways)


def _rare_ways(stage: Stage, key_rows: Floats, rare: RareNames, extra: int) -> RareWays | None:
    """The likeliest point at which each name defaults, in each year."""
    if not len(rare.sampled):
        return None
    depth, mixing = np.clip(quantiles(rare.chance, stage.dof), -1e12, -2), np.zeros(0)
    if stage.dof is not None:  # a rare default then comes mostly from a small scale
        trials = np.linspace(-8, 0, 81)
        needed = np.outer(depth, stage.scale_at(trials))
        best = np.argmin(trials**2 + needed**2, axis=1)
        depth, mixing = depth * stage.scale_at(trials[best]), trials[best]
    toward = key_rows[stage.rows_of(rare.sampled)] * np.maximum(depth, -9)[:, None]
    if stage.dof is not None:
        toward = np.insert(toward, stage.rank, mixing, axis=1)
    # Drivers are laid out by row and then by year, which is the order of a Kronecker product.
    shifts = sparse.kron(sparse.csr_array(toward), sparse.eye_array(stage.years), format="csr")
    shifts.resize((shifts.shape[0], stage.drivers + extra))
    moving = np.flatnonzero(shifts.power(2).sum(axis=1) > 1e-6)
    shares = np.repeat(rare.shares, stage.years)[moving]
    return RareWays(shifts[moving], shares) if len(moving) else None
