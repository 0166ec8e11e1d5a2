"""From PDs and links to thresholds and couplings.

A nominal PD q sets the threshold Φ⁻¹(q / periods). With one period a year it is the firm's PD with
every partner alive. With daily periods that PD is a little lower.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from knockon.compute.arrays import Flags, Floats, Ints, sum_by
from knockon.compute.normal import bivariate_cdf, normal_grid
from knockon.models.parts.notices import refuse_links
from knockon.portfolio import Factors, LinkKind, Links, Portfolio

DAYS = 365
_EDGE = 1e-12  # conditional PDs stay this far from 0 and 1
_NODES, _WEIGHTS = normal_grid(121, 8.0)


def thresholds(nominal: Floats, stated: Floats, periods: int) -> Floats:
    """θ = Φ⁻¹(nominal PD / periods)."""
    return np.where(stated >= 1, np.inf, ndtri(nominal / periods))


def lone_pds(nominal: Floats, stated: Floats, factors: Factors, periods: int) -> Floats:
    """(years, firms): the PD over a year in which no partner is down."""
    if periods == 1:
        return nominal
    pairs = nominal + 1j * factors.systematic_variance
    kinds, which = np.unique(pairs, return_inverse=True)
    chunks = np.array_split(kinds, len(kinds) // 20_000 + 1)
    lone = np.concatenate([_over_a_year(ndtri(c.real / periods), c.imag, periods) for c in chunks])
    return np.where(stated >= 1, 1.0, lone[which].reshape(nominal.shape))


def _over_a_year(threshold: Floats, variance: Floats, periods: int) -> Floats:
    """Integrate over the factor, or over the worst day's own shock, whichever is smoother."""
    threshold, loading = threshold[:, None], np.sqrt(variance)[:, None]
    own = np.sqrt(1 - variance)[:, None]
    worst_day = ndtri(-np.expm1(log_ndtr(-_NODES) / periods))
    with np.errstate(divide="ignore", invalid="ignore"):
        by_factor = -np.expm1(periods * log_ndtr((loading * _NODES - threshold) / own))
        by_noise = ndtr((threshold - own * worst_day) / loading)
    return np.asarray(np.where(variance[:, None] < 0.15, by_factor, by_noise) @ _WEIGHTS)


def nominal_pds(stated: Floats, factors: Factors, periods: int) -> Floats:
    """The nominal PDs at which firms on their own have the stated ones."""
    if periods == 1:
        return stated
    free = (stated > 0) & (stated < 1)
    goal = np.log(-np.log1p(-np.where(free, stated, 0.5)))
    threshold = ndtri(-np.expm1(-np.exp(goal) / periods))

    def miss(trial: Floats) -> Floats:
        lone = lone_pds(periods * ndtr(trial), stated * 0, factors, periods)
        return np.asarray(np.log(-np.log1p(-np.clip(lone, 1e-300, 1 - 1e-16))) - goal)

    for _ in range(50):
        gap = miss(threshold)
        if np.abs(gap).max() < 1e-9:
            break
        threshold -= np.clip(gap * 1e-4 / np.maximum(miss(threshold + 1e-4) - gap, 1e-12), -1, 1)
    return np.where(free, periods * ndtr(threshold), stated)


@dataclass(frozen=True, eq=False)
class Couplings:
    """The links that can move a firm, sorted by partner."""

    links: Links
    source: Ints  # (links,) each one's place in the study's links
    stated: Floats  # (years, firms)
    conditional: Floats  # (years, links): the firm's PD once the partner is down; unused for ratios
    periods: int

    @classmethod
    def of(
        cls, portfolio: Portfolio, stated: Floats, periods: int, residual: float | None = None
    ) -> Couplings:
        links = portfolio.links
        refuse_links(
            links,
            links.kind == LinkKind.WEIGHT,
            "the cascade model cannot use a weight",
            "Give a share, a conditional_pd or a pd_ratio, or use --model asset.",
        )
        is_share = links.kind == LinkKind.SHARE
        total = sum_by(links.firm, links.value * is_share, len(portfolio.firms))
        movable = ((stated > 0) & (stated < 1))[:, links.firm].any(axis=0)
        is_one = (links.kind == LinkKind.PD_RATIO) & (links.value == 1)
        idle = np.where(is_share, links.value == 0, is_one)
        kept = np.flatnonzero(movable & ~idle)
        kept = kept[np.lexsort((links.firm[kept], links.partner[kept]))]
        links, is_share = links.where(kept), is_share[kept]
        conditional = np.tile(links.value, (len(stated), 1))
        shares = links.where(is_share)
        partner_pd = np.maximum(stated[:, shares.partner], _EDGE)
        pull = shares.value / np.sqrt(total[shares.firm])
        if residual is not None:
            own = np.nan_to_num(portfolio.firms.residual[shares.firm], nan=residual)
            pull = shares.value / np.hypot(shares.value, own)
        joint = bivariate_cdf(ndtri(stated[:, shares.firm]), ndtri(partner_pd), pull)
        conditional[:, is_share] = joint / partner_pd
        return cls(links, kept, stated, conditional, periods)

    def where(self, kept: Flags) -> Couplings:
        links, conditional = self.links.where(kept), self.conditional[:, kept]
        return Couplings(links, self.source[kept], self.stated, conditional, self.periods)

    @cached_property
    def is_ratio(self) -> Flags:
        return np.asarray(self.links.kind == LinkKind.PD_RATIO)

    def once_down(self, nominal: Floats) -> Floats:
        """(years, links): the firm's nominal PD once the partner is down, before any clipping."""
        by_ratio = nominal[:, self.links.firm] * self.links.value
        return np.where(self.is_ratio, by_ratio, self.conditional)

    def pushes(self, nominal: Floats) -> Floats:
        """(years, links): w, by which the partner's default raises the firm's threshold."""
        wanted, own = self.once_down(nominal), nominal[:, self.links.firm]
        stated = self.stated[:, self.links.firm]
        highest = np.where(self.is_ratio, np.maximum(own, 1 - _EDGE), 1 - _EDGE)
        with np.errstate(invalid="ignore"):
            push = ndtri(np.clip(wanted, _EDGE, highest) / self.periods) - ndtri(own / self.periods)
        push = np.where(~self.is_ratio & (wanted >= 1 - _EDGE), np.inf, push)
        return np.where((stated > 0) & (stated < 1), push, 0.0)
