"""Where large losses are likely to come from: the starting point of importance sampling."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.engine.sampler import InitialShifts, RareShifts
from knockon.losses.model import Guarantees
from knockon.portfolio import Portfolio, pd_in_bad_year, populations
from knockon.scenarios.factors import FactorSampler, carry_over
from knockon.scenarios.transitions import RatingTransitions, quantiles

MOST_RARE_SHIFTS = 1024  # a name has one for each year
_RARE = 1e-3  # the yearly chance of a default, among all of a pool's members
_COMMON = 0.01  # the costliest names, once their PDs add up to this, show what is an ordinary loss
_MOST_PAIRS = 128  # of a borrower and its guarantor, in one year; fewer over several
_MOST_YEARS_APART = 4  # between their two defaults
MOST_KEY_FIRMS = 32
_MOST_FACTORS = 6
_DEPTH = 3.0  # deviations: about where the levels that matter lie
_DEEPEST = 9.0


class RareNames(NamedTuple):
    """Names that seldom default, and are costly enough to reach the tail in an ordinary year.

    Plain sampling may see none of their defaults, and the errors then show nothing amiss. So each
    gets scenarios of its own, and the run checks their defaults against their PDs. Those that
    matter most come first.
    """

    firms: Ints
    cost: Floats  # of one default
    sampled: Ints  # those with shifts of their own, and their partners, who get one too
    chance: Floats  # (sampled,) of a default in a year
    shares: Floats  # (sampled,) of the scenarios that go to these shifts
    pairs: Ints  # (pairs, 2) borrowers and guarantors, as places in `sampled`: both must default

    @classmethod
    def by_case(
        cls,
        books: Sequence[Portfolio],
        stakes: Sequence[Floats],
        costs: Sequence[Floats],
        guarantees: Sequence[Guarantees],
        years: int,
        pds: Sequence[Floats] = (),
    ) -> list[RareNames]:
        """The lists are by case. A cost is that of one default with all that follows from it.
        `pds` are the yearly chances of that, if they are not the stated ones."""
        found = {}
        for population, places in populations(books).items():
            lists: Any = [
                [each[at] for at in places] for each in (books, stakes, costs, guarantees)
            ]
            found[population] = cls._of(years, pds[places[0]] if pds else None, *lists)
        return [found[book.population] for book in books]

    @classmethod
    def _of(
        cls,
        years: int,
        pd: Floats | None,
        portfolios: Sequence[Portfolio],
        stakes: Sequence[Floats],
        case_costs: Sequence[Floats],
        guarantees: Sequence[Guarantees],
    ) -> RareNames:
        portfolio, costs = portfolios[0], np.max(case_costs, axis=0)
        firms, factors = portfolio.firms, portfolio.factors
        if pd is None and portfolio.migration is not None and years > 1:
            pd = RatingTransitions.of(portfolio).yearly_pds(years).mean(axis=0)
        pd = firms.pd if pd is None else pd
        chance, uncertain = np.minimum(pd * firms.count, 1), pd < 1
        stressed = pd_in_bad_year(pd, factors) * firms.count * uncertain
        ordinary = min(float(each @ stressed) for each in stakes)
        large = np.flatnonzero(costs > 0.5 * ordinary)
        large = large[np.argsort(-costs[large], kind="stable")]
        common = large[np.cumsum((chance * uncertain)[large]) > _COMMON]
        large = large[costs[large] > costs[common].max(initial=0)]
        rare = large[(chance[large] > 0) & (chance[large] < _RARE)]
        rare = rare[np.argsort(-(chance * costs**2)[rare], kind="stable")]

        room = max(MOST_RARE_SHIFTS // years, 32)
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
        pairs, at_stake = _costly_pairs(guarantees, chance, 0.25 * ordinary)
        pairs = pairs[: max(_MOST_PAIRS // years, 8)]
        np.add.at(stake, pairs, at_stake[: len(pairs), None])
        sampled = np.append(sampled, np.setdiff1d(pairs, sampled))
        place = np.zeros(len(firms), np.int64)
        place[sampled] = np.arange(len(sampled))
        shares = 0.8 * stake[sampled] / (stake[sampled].sum() or 1) + 0.2 / max(len(sampled), 1)
        return cls(rare, costs[rare], sampled, chance[sampled], shares, place[pairs])


def with_rare_names(keys: Ints, rare: Sequence[RareNames]) -> Ints:
    """These key firms, followed by any of the sampled names that they lack."""
    for each in rare:
        keys = np.append(keys, each.sampled[~np.isin(each.sampled, keys)])
    return keys.astype(np.int64)


def _costly_pairs(
    guarantees: Sequence[Guarantees], chance: Floats, least: float
) -> tuple[Ints, Floats]:
    """Borrowers and guarantors with more than `least` between them, and about the expected loss of
    their joint default. Those that matter most come first."""
    size = len(chance)
    largest = sparse.csr_array((size, size))
    for borrower, guarantor, amount in guarantees:
        if len(amount):
            largest = largest.maximum(
                sparse.csr_array((amount, (borrower, guarantor)), (size, size))
            )
    between = largest.tocoo()
    pairs = np.column_stack([between.row, between.col]).astype(np.int64)
    both = chance[pairs].prod(axis=1) ** 0.75  # a guess at their correlation
    costly = np.flatnonzero((between.data > least) & (both > 0) & (both < _COMMON))
    costly = costly[np.argsort(-(both * between.data**2)[costly], kind="stable")]
    return pairs[costly], (both * between.data)[costly]


def default_costs(portfolio: Portfolio, stake: Floats, follow: Floats) -> Floats:
    """(firms,) about what one default costs, three links deep. `follow` is, for each link, the
    rough chance that the firm follows its partner into default."""
    firms, links, cost = portfolio.firms, portfolio.links, stake
    for _ in range(3):
        lost = (cost * firms.count)[links.firm] * follow
        cost = stake + sum_by(links.partner, lost, len(firms))
    return cost


def key_firms(
    books: Sequence[Portfolio],
    stakes: Sequence[Floats],
    costs: Sequence[Floats],
    among: Ints | None = None,
) -> Ints:
    """The firms whose idiosyncratic shock matters most, worst first. The lists are by case."""
    score = np.zeros(len(books[0].firms))
    for firms, own, cost in zip((book.firms for book in books), stakes, costs, strict=True):
        uncertain = np.minimum(firms.pd, 1 - firms.pd)
        uncertain = np.where(cost > own, np.maximum(uncertain, 1e-4), uncertain)
        score = np.maximum(score, cost * uncertain**0.25 * ~firms.is_pool)
    if among is not None:
        score = score * np.isin(np.arange(len(score)), among)
    worst = np.argsort(-score, kind="stable")[:MOST_KEY_FIRMS]
    return worst[score[worst] > 0]


def initial_shifts(
    sampler: FactorSampler,
    portfolio: Portfolio,
    stake: Floats,
    key_rows: Floats,
    rare: RareNames | None,
    extra: int = 0,
) -> InitialShifts:
    """Shifts toward a general slump, a slump in each main factor, and each key firm's default.

    `key_rows` is (keys, rank + keys): the key firms' returns as terms on the factors' and their
    own drivers. `extra` drivers follow those of the `sampler`.
    """
    threshold = np.clip(ndtri(portfolio.firms.pd), -6, 6)
    sensitivity = stake * portfolio.firms.count * np.exp(-(threshold**2) / 2)
    by_factor = portfolio.factors.loadings.T @ sensitivity
    main = np.argsort(-np.abs(by_factor), kind="stable")[:_MOST_FACTORS]
    slumps = [by_factor @ sampler.root, *(by_factor[main, None] * sampler.root[main])]
    shifts, carried = [], carry_over(sampler.persistence, sampler.years)

    def shift(common: Floats, years: slice, mixing: float = 0, epsilon: Floats | float = 0) -> None:
        rows = np.zeros((sampler.first_key + sampler.keys, sampler.years))
        path = carried[years].sum(axis=0)
        rows[: sampler.rank] = np.outer(common, path / np.linalg.norm(path))
        rows[sampler.rank : sampler.first_key, years] = mixing
        rows[sampler.first_key :, years] = np.reshape(epsilon, (-1, 1))
        shifts.append(np.append(rows, np.zeros(extra)))

    for slump in slumps if len(main) > 1 else slumps[:1]:
        if np.linalg.norm(slump) > 0:
            shift(-_DEPTH * slump / np.linalg.norm(slump), slice(None))
    if sampler.dof is not None:
        common = -slumps[0] / (np.linalg.norm(slumps[0]) or 1.0)
        for year in range(min(sampler.years, 10)):
            shift(common * _DEPTH * 0.6, slice(year, year + 1), -_DEPTH * 0.8)
    for key, row in enumerate(key_rows[: max(MOST_KEY_FIRMS // sampler.years, 4)]):
        toward = row * min(threshold[sampler.explicit_firms[key]], -2)
        for year in range(min(sampler.years, 10)):
            shift(toward[: sampler.rank], slice(year, year + 1), 0, toward[sampler.rank :])
    by_name = _rare_shifts(sampler, key_rows, rare, extra) if rare and sampler.keys else None
    return InitialShifts(np.array(shifts).reshape(len(shifts), sampler.drivers + extra), by_name)


def _rare_shifts(
    sampler: FactorSampler, key_rows: Floats, rare: RareNames, extra: int
) -> RareShifts | None:
    """The likeliest point at which each name defaults, or each pair does, in each year."""
    if not len(rare.sampled):
        return None
    rows, years = key_rows[sampler.rows_of(rare.sampled)], sampler.years
    depth = np.clip(quantiles(rare.chance, sampler.dof), -1e12, -2)
    alone = _by_year(sampler, rows * depth[:, None])
    shifts, shares = [alone], [np.repeat(rare.shares, years)]
    if len(rare.pairs):
        borrower, guarantor = rare.pairs.T
        share = 4 * rare.shares[rare.pairs].min(axis=1)  # either default alone costs little
        both = np.array([_nearest_under(rows[pair], depth[pair]) for pair in rare.pairs])
        shifts.append(_by_year(sampler, both))
        shares.append(np.repeat(share, years))
        for apart in range(1, min(years, _MOST_YEARS_APART + 1)):  # the guarantor falls first
            first = np.arange(years - apart)
            early, late = (
                np.add.outer(who * years, first).ravel() for who in (guarantor, borrower)
            )
            shifts.append(alone[early] + alone[late + apart])
            shares.append(np.repeat(share / 2, len(first)))
    stacked = sparse.vstack(shifts, format="csr")
    stacked.resize((stacked.shape[0], sampler.drivers + extra))
    moving = np.flatnonzero(stacked.power(2).sum(axis=1) > 1e-6)
    return RareShifts(stacked[moving], np.concatenate(shares)[moving]) if len(moving) else None


def _nearest_under(rows: Floats, depth: Floats) -> Floats:
    """The shortest shift that takes both of two returns down to their depths."""
    rho = float(np.clip(rows[0] @ rows[1], -0.9, 0.99))
    pulls = (depth - rho * depth[::-1]) / (1 - rho**2)
    if pulls.max() > 0:  # the deeper one takes the other along
        pulls = depth * (depth == depth.min())
    return np.asarray(pulls @ rows)


def _by_year(sampler: FactorSampler, toward: Floats) -> Any:
    """From shifts of one year's factors and key firms to those of the drivers, for each year."""
    length, mixing = np.linalg.norm(toward, axis=1), np.zeros((len(toward), 0))
    if sampler.dof is not None:  # a rare default then comes mostly from a small scale
        trials = np.linspace(-8, 0, 81)
        needed = np.outer(length, sampler.scale_at(trials))
        mixing = trials[np.argmin(trials**2 + needed**2, axis=1), None]
        toward = toward * sampler.scale_at(mixing)
    toward = toward / np.maximum(np.linalg.norm(toward, axis=1) / _DEEPEST, 1)[:, None]
    common, own = toward[:, : sampler.rank], np.hstack([mixing, toward[:, sampler.rank :]])
    # Drivers are laid out by row and then by year, which is the order of a Kronecker product.
    parts = (common, carry_over(sampler.persistence, sampler.years)), (own, np.eye(sampler.years))
    return sparse.hstack([sparse.kron(*map(sparse.csr_array, part)) for part in parts], "csr")
