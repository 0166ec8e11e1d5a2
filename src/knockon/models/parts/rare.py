"""Names that seldom default, and are costly enough to reach the tail alone in an ordinary year.

Plain scenarios may hold none of their defaults, and the errors then show nothing amiss. So each
gets scenarios of its own, and the run checks their defaults against their PDs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.models.parts.ladder import Ladder
from knockon.portfolio import Portfolio

MOST_RARE_WAYS = 1024  # a name has one for each year
_RARE = 1e-3  # the yearly chance of a default, among all of a pool's members
_COMMON = 0.01  # the costliest names, once their PDs add up to this, show what is an ordinary loss
_BAD_YEAR = 2.33  # deviations


class RareNames(NamedTuple):
    """Those that matter most come first."""

    firms: Ints
    cost: Floats  # of one default
    sampled: Ints  # those with ways of their own, and their partners, whose trouble is a way too
    chance: Floats  # (sampled,) of a default in a year
    shares: Floats  # (sampled,) of the scenarios that go to these ways

    @classmethod
    def of(
        cls, portfolios: Sequence[Portfolio], costs: Floats, years: int, pd: Floats | None = None
    ) -> RareNames:
        """`costs` (firms,) are of one default, with all that follows from it in any portfolio.
        `pd` is the yearly chance of that, if it is not the stated one."""
        portfolio = portfolios[0]
        firms, factors = portfolio.firms, portfolio.factors
        if pd is None:
            moving = portfolio.migration is not None and years > 1
            pd = Ladder.of(portfolio).yearly_pds(years).mean(axis=0) if moving else firms.pd
        chance, uncertain = np.minimum(pd * firms.count, 1), pd < 1
        stressed = ndtri(pd) + _BAD_YEAR * np.sqrt(factors.systematic_variance)
        stressed = ndtr(stressed / np.maximum(factors.own_weight, 1e-9)) * firms.count * uncertain
        large = np.flatnonzero(costs > 0.5 * min(each.severity @ stressed for each in portfolios))
        large = large[np.argsort(-costs[large], kind="stable")]
        common = large[np.cumsum((chance * uncertain)[large]) > _COMMON]
        large = large[costs[large] > costs[common].max(initial=0)]
        rare = large[(chance[large] > 0) & (chance[large] < _RARE)]
        rare = rare[np.argsort(-(chance * costs**2)[rare], kind="stable")]

        room = max(MOST_RARE_WAYS // years, 32)
        stake: Floats = np.zeros(len(firms))
        stake[rare[:room]] = (chance * costs)[rare[:room]]
        links, passed = max((each.links for each in portfolios), key=len), stake
        partners = np.bincount(links.firm, minlength=len(firms))[links.firm]
        for _ in range(2 if len(rare) else 0):
            passed = sum_by(links.partner, 0.5 * passed[links.firm] / partners, len(firms))
            stake = stake + passed
        upstream = np.setdiff1d(np.flatnonzero(stake), rare[:room])
        upstream = upstream[np.argsort(-stake[upstream], kind="stable")]
        sampled = np.append(rare[:room], upstream)[:room]
        shares = 0.8 * stake[sampled] / (stake[sampled].sum() or 1) + 0.2 / max(len(sampled), 1)
        return cls(rare, costs[rare], sampled, chance[sampled], shares)

    def among(self, keys: Ints) -> Ints:
        """These key firms, followed by any of the sampled names that they lack."""
        return np.append(keys, self.sampled[~np.isin(self.sampled, keys)]).astype(np.int64)
