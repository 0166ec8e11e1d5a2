"""Scenarios of `voter`, and the thresholds that keep each firm's PD.

A firm's state matters only if its return falls between its two thresholds. So walks start from
those few firms alone, and a scenario costs about as much as its defaults.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Flags, Floats, Ints, scratch
from knockon.compute.cdf import normal_cdf
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.lanes import prefetch
from knockon.compute.streams import Key, binomial, draw, driven_binomial
from knockon.engine.sampler import Block
from knockon.models.base import Case, ModelFindings, Prepared, Setting
from knockon.models.importance import RareNames
from knockon.models.parts.candidates import CandidateList, Candidates, noise_threshold
from knockon.models.parts.groups import Groups, Loadings, Odds, group_firms
from knockon.models.parts.independent import Law, unlinked_defaults
from knockon.models.parts.notices import assumed_loadings, unfit_shares
from knockon.models.voter.sieve import FALLS, Sieve, own_draw, sift
from knockon.models.voter.walks import WalkGraph, Walks, merge, watch
from knockon.notices import Notice
from knockon.portfolio import Population, Portfolio, populations
from knockon.problems import some_of
from knockon.scenarios.events import FULL, Scenarios, ScenarioSampler, collect, emit, pack
from knockon.scenarios.factors import Condition, FactorDraw, conditioned_firms
from knockon.scenarios.transitions import RatingTransitions

_AS_ONE = 0.1  # of the scenarios have all named firms stressed, and as many have all sound
_MOST_WALKS = 30  # per link of a pool; with more members undecided, its partners are watched
# Partners are watched until time log(members) + this. Later changes are missed, which touches one
# member in about 1,000 scenarios, and no PD.
_WATCHED_FURTHER = 7.0


class LiquidityStress(NamedTuple):
    share: float  # ρ, of stressed firms
    shift: float  # of their thresholds

    def pd(self, sound: Floats) -> Floats:
        """(1 − ρ) Φ(θ) + ρ Φ(θ + shift)."""
        return np.asarray((1 - self.share) * ndtr(sound) + self.share * ndtr(sound + self.shift))

    def thresholds(self, pd: Floats, keep: bool) -> Floats:
        """θ that gives this PD over both states or, with bare PDs, when sound."""
        if not keep:
            return np.asarray(ndtri(pd))
        distinct, which = np.unique(pd, return_inverse=True)
        sound = ndtri(distinct) - self.shift / 2
        for halving in range(2, 52):
            sound += np.where(self.pd(sound) < distinct, self.shift, -self.shift) / 2**halving
        return np.asarray(sound[which].reshape(pd.shape))


def prepare_cases(
    cases: Sequence[Case], stress: LiquidityStress, setting: Setting
) -> list[Prepared]:
    @cache
    def odds(population: Population, keep: bool) -> tuple[Floats, Floats]:
        """(years, firms) the thresholds when sound, and the PDs that follow."""
        book = next(book for book in books if book.population == population)
        stated = RatingTransitions.of(book).yearly_pds(setting.years)
        sound = stress.thresholds(stated, keep)
        return sound, stated if keep else stress.pd(sound)

    books, stakes = [case.portfolio.without_links() for case in cases], setting.stakes(cases)
    found = [odds(c.portfolio.population, setting.keep_pds or not c.contagion) for c in cases]
    bounds = [sound.max(axis=0) + stress.shift for sound, _ in found]
    rare = RareNames.by_case(books, stakes, stakes, setting.guarantees(cases), setting.years)
    # A firm without links, whose thresholds are the same in all years and cases, needs no state.
    places, is_free = populations(books), ~books[0].firms.is_pool
    for own in places.values():
        is_free &= np.all([found[at][0] == found[own[0]][0][0] for at in own], axis=(0, 1))
    for case in cases:
        is_free[case.portfolio.links.firm] = is_free[case.portfolio.links.partner] = False
    candidates = Candidates.by_case(cases, books, bounds, setting, rare, left_out=is_free)
    free = np.setdiff1d(np.flatnonzero(is_free), candidates[0].factor_sampler.explicit_firms)
    firsts = [(books[own[0]].factors, found[own[0]]) for own in places.values()]
    groups = group_firms(free, [Odds(f, sound[0], ndtri(pds[0])) for f, (sound, pds) in firsts])
    unlinked = dict(zip(places, groups, strict=True))
    return [
        _prepare(case, setting, stress, *own, listed, unlinked[case.portfolio.population])
        for case, own, listed in zip(cases, found, candidates, strict=True)
    ]


def link_notices(portfolio: Portfolio, graph: WalkGraph) -> Iterator[Notice]:
    if not len(graph.partner):
        words = "There are no links, so the voter model has no contagion to show."
        yield Notice(words, "caveat", model="voter")
        return
    yield from unfit_shares(portfolio)
    if (closed := graph.in_closed_group).any():
        yield Notice(
            f"{some_of(portfolio.firms.ids[closed])} lie in loops whose shares total 1 and lead "
            "nowhere else. The firms of each such loop are stressed all together or not at all.",
            "caveat",
        )


def _prepare(
    case: Case,
    setting: Setting,
    stress: LiquidityStress,
    sound: Floats,
    pds: Floats,
    candidates: Candidates,
    unlinked: Groups,
) -> Prepared:
    portfolio, firms, losses = case.portfolio, case.portfolio.firms, setting.losses(case.portfolio)
    linked = portfolio if case.contagion else portfolio.without_links()
    graph, stressed_pds = WalkGraph.of(linked), ndtr(sound + stress.shift)
    named, held = conditioned_firms(firms, case.stress), np.array(case.stress.fails, np.int64)
    pools = np.flatnonzero(firms.is_pool)
    members, rows = firms.count[pools].astype(np.int64), candidates.factor_sampler.rows_of(pools)
    most = _MOST_WALKS * np.maximum(np.diff(graph.first), 1)
    walks = np.minimum(stressed_pds * firms.count, most)[:, graph.node >= 0].sum()
    lgd_draws = pds.sum(axis=0) @ losses.stakes.lgd_draws
    sampler = VoterSampler(
        candidates,
        unlinked,
        _condition(case, named, sound[0], stress.shift, candidates),
        np.minimum(stress.share * stressed_pds[0, named] / pds[0, named], 1),
        VoterInputs(
            sound, float(stress.share), float(stress.shift), pools, members, rows, named, held
        ),
        Sieve.of(portfolio.factors, sound, stress.share, stress.shift, graph, case.stress.named),
        (graph.with_held(linked, case.stress.fails), graph),
        initial_shifts=candidates.initial_shifts(portfolio, losses.stakes.size, len(named)),
        cost=candidates.cost
        + 20 * pds[:, unlinked.firm].sum()
        + 200 * setting.years * len(pools)
        + 150 * walks
        + 100 * lgd_draws,
    )
    notices = [*assumed_loadings(portfolio), *losses.start_notices(), *losses.notices()]
    notices += link_notices(portfolio, graph) if case.contagion else ()

    def findings(_: object) -> ModelFindings:
        facts = {"stressed": stress.share, "stress_shift": stress.shift}
        facts["firms_in_closed_loops"] = int(graph.in_closed_group.sum())
        by_state = {"sound_pd": ndtr(sound[0]), "stressed_pd": stressed_pds[0]}
        table = pd.DataFrame({"id": firms.ids, "pd": firms.pd, **by_state})
        return ModelFindings({"voter": facts}, {"state_pds": table})

    return Prepared(
        sampler,
        expected=None if case.stress else losses.expected_at(pds),
        notices=notices,
        rare=candidates.rare,
        findings=findings,
    )


def _condition(
    case: Case, named: Ints, sound: Floats, shift: float, candidates: Candidates
) -> Condition | None:
    """On the factors, the explicit firms' shocks, and last the named firms' states."""
    sampler = candidates.factor_sampler
    returns = candidates.explicit_returns[sampler.rows_of(named)]
    rows = np.pad(returns, ((0, 0), (0, len(named))))
    states = np.hstack([np.zeros_like(returns), -shift * np.eye(len(named))])
    return sampler.condition(case.stress.shocks, rows, sound[named], states)


class VoterInputs(NamedTuple):
    thresholds: Floats  # (years, firms) when sound
    share: float
    shift: float
    pools: Ints
    members: Ints  # (pools,)
    epsilon_row: Ints  # (pools,) of the shock that sets its defaults; -1 for none
    named: Ints  # the firms that are known to default in the first year
    held: Ints  # and those that fail in it for a reason of their own, and stay stressed


class _Work(NamedTuple):
    walks: Walks
    down_in: Ints  # (firms,) the last scenario in which each fell
    fallen: Ints  # (firms,) a pool's defaults in this year
    in_stress: Floats  # (firms,) the share of those moving to a watched node who find it stressed
    alive: Ints  # (pools,)
    waiting: Ints  # (pools,) undecided members of one whose partners are watched


@dataclass(frozen=True, eq=False)
class VoterSampler(ScenarioSampler):
    """Under `--default`, the named firms' states are drawn first and the factors given them. The
    weights then allow for how well those states fit the clusters that the walks form."""

    candidates: Candidates
    unlinked: Groups
    condition: Condition | None
    posterior: Floats  # (named,) the chance that each is stressed, given its own default
    book: VoterInputs
    sieve: Sieve
    graphs: tuple[WalkGraph, WalkGraph]  # in the first year, and later

    def sample(self, block: Block, drivers: Floats) -> Scenarios:
        states, chance = self._named_states(block)
        drawn = self.candidates.factor_sampler.draw(block, drivers, self.condition, states * 1.0)
        keys, fit = (
            (block.key("pools"), block.key("walks"), block.key("states")),
            np.empty(block.size),
        )
        found, clocks = self.candidates.listed(block, drawn)

        def fill(events: Ints) -> int:
            if len(found) > len(events):
                return FULL
            count, listed = sift(self.sieve, found, clocks, drawn, keys[2], events)
            given = self.candidates.loadings, drawn, listed, states
            per_walk = scratch("walks", (5, len(events)), np.int64)
            firms = len(self.graphs[0].node)
            by_firm = np.full(firms, -1, np.int32), np.zeros(firms, np.int64), np.zeros(firms)
            by_pool = np.zeros((2, len(self.book.pools)), np.int64)
            work = _Work(Walks.empty(per_walk, firms), *by_firm, *by_pool)
            count = _defaults(self.book, self.graphs, given, work, keys, events, count, fit)
            if count == FULL:
                return FULL
            law, is_stressed = (
                Law(1.0, self.book.share, self.book.shift),
                self.condition is not None,
            )
            return unlinked_defaults(self.unlinked, block, drawn, events, count, law, is_stressed)

        events = collect(fill)
        return Scenarios(events, drawn, drawn.weights * fit / chance)

    def _named_states(self, block: Block) -> tuple[Flags, Floats]:
        """(named, scenarios) the states, and (scenarios,) the chance of drawing them."""
        if len(self.posterior) == 0:
            return np.zeros((0, block.size), np.bool_), np.ones(block.size)
        random, posterior = block.generator("named states"), self.posterior[:, None]
        states = random.random((len(posterior), block.size)) < posterior
        as_one, choice = _AS_ONE * (len(posterior) > 1), random.random(block.size)
        states[:, choice < 2 * as_one] = choice[choice < 2 * as_one] < as_one
        apart = np.where(states, posterior, 1 - posterior).prod(axis=0)
        return states, (1 - 2 * as_one) * apart + as_one * (states == states[0]).all(axis=0)


@helper
def _fit(walks: Walks, states: Flags, share: float, known: Ints) -> float:
    """The chance of the named firms' states given the clusters, whose states are then `known`."""
    chance = 1.0
    for walk in range(states.size):
        cluster = walks.joined[walk]
        if known[cluster] < 0:
            known[cluster], chance = states[walk], chance * (share if states[walk] else 1 - share)
        elif known[cluster] != states[walk]:
            chance = 0.0
    return chance


@helper
def _watch_partners(pools: Ints, graph: WalkGraph, work: _Work, size: int) -> tuple[int, float]:
    """The new number of walks, and the time up to which to watch."""
    most = 0
    for pool in range(pools.size):
        firm = pools[pool]
        for link in range(graph.first[firm], graph.first[firm + 1] if work.waiting[pool] else 0):
            node, most = graph.partner[link], max(most, work.waiting[pool])
            if work.walks.latest[node] < 0:
                size, work.in_stress[node] = watch(work.walks, node, size, 1.0), 0.0
    return size, math.log(most) + _WATCHED_FURTHER if most else 0.0


@helper
def _stressed_share(graph: WalkGraph, pool: int, in_stress: Floats, fresh: float) -> float:
    """The chance that one member is stressed, given all that its partners went through."""
    chance, reached = 0.0, 0.0
    for link in range(graph.first[pool], graph.first[pool + 1]):
        reach = min(graph.reach[link], 1.0)
        chance, reached = chance + (reach - reached) * in_stress[graph.partner[link]], reach
    return chance + (1 - reached) * fresh


@lean_kernel
def _defaults(
    book: VoterInputs,
    graphs: tuple[WalkGraph, WalkGraph],
    given: tuple[Loadings, FactorDraw, CandidateList, Flags],
    work: _Work,
    keys: tuple[Key, Key, Key],
    events: Ints,
    count: int,
    fit: Floats,
) -> int:
    """Walks decide the states of the firms between their thresholds, which `sift` left open."""
    loadings, drawn, listed, named_states = given
    (years, scenarios), firms = drawn.scale.shape, graphs[0].node.size
    walks, down_in, fallen, in_stress, alive, waiting = work
    for scenario in range(scenarios):
        for year in range(years):
            if count + firms > len(events):
                return FULL
            factors, epsilon = drawn.factors[:, year, scenario], drawn.idiosyncratic
            cell, move = scenario * years + year, pack(year, 0, 1)
            graph, heard = graphs[min(year, 1)], book.named.size
            named = size = 0 if year else heard + book.held.size
            for walk in range(named):
                firm = book.named[walk] if walk < heard else book.held[walk - heard]
                walks.origin[walk] = firm
                emit(events, count, scenario, firm, move, 1)
                down_in[firm], count = scenario, count + 1
            for row in range(listed.first[cell], listed.first[cell + 1]):
                firm = int64(listed.firm[row])
                if down_in[firm] == scenario:
                    continue
                if listed.clock[row] == FALLS:
                    emit(events, count, scenario, firm, move, 1)
                    down_in[firm], count = scenario, count + 1
                else:
                    walks.origin[size], size = firm, size + 1
                    prefetch(graph.nodes, firm)
            singles = size
            for pool in range(book.pools.size):
                firm = book.pools[pool]
                alive[pool] = alive[pool] if year else book.members[pool]
                limit = noise_threshold(loadings, firm, book.thresholds[year, firm], factors)
                sound = normal_cdf(limit)
                stressed = normal_cdf(limit + book.shift / loadings.own[firm])
                stream = draw(draw(keys[0], cell), firm)
                at = book.epsilon_row[pool], year, scenario
                near = driven_binomial(epsilon, at, draw(stream, 0), alive[pool], stressed)
                fallen[firm] = binomial(draw(stream, 1), near, sound / max(stressed, 1e-300))
                undecided, waiting[pool] = near - fallen[firm], 0
                if undecided > _MOST_WALKS * (graph.first[firm + 1] - graph.first[firm]):
                    waiting[pool] = undecided
                elif size + undecided > walks.origin.size:
                    return FULL
                else:
                    for _ in range(undecided):
                        walks.origin[size], size = firm, size + 1
            members = size
            if members + firms > walks.origin.size:
                return FULL
            watched, until = _watch_partners(book.pools, graph, work, members)
            size = merge(graph, walks, watched, (named, singles), until, draw(keys[1], cell))
            if size < 0:
                return FULL
            known = walks.place  # the places are no longer needed
            for walk in range(size):
                known[walk] = -1
            for walk in range(heard, named):
                known[walks.joined[walk]] = 1
            if year == 0:
                fit[scenario] = _fit(walks, named_states[:, scenario], book.share, known)
            for walk in range(named, size):
                firm, cluster = walks.origin[walk], walks.joined[walk]
                if known[cluster] < 0:  # its first firm's own draw, as in the baseline
                    whose = firm if walk < singles else firms + walk
                    known[cluster] = own_draw(keys[2], cell, whose) <= book.share
                if walk >= members:
                    in_stress[firm] += known[cluster] * walks.mass[walk]
                elif walk >= singles:
                    fallen[firm] += known[cluster]
                elif known[cluster]:
                    emit(events, count, scenario, firm, move, 1)
                    down_in[firm], count = scenario, count + 1
            for pool in range(book.pools.size):
                firm = book.pools[pool]
                if waiting[pool]:
                    chance = _stressed_share(graph, firm, in_stress, book.share)
                    own = draw(draw(draw(keys[0], cell), firm), 2)
                    fallen[firm] += binomial(own, waiting[pool], chance)
                if fallen[firm]:
                    emit(events, count, scenario, firm, move, fallen[firm])
                    alive[pool], count = alive[pool] - fallen[firm], count + 1
    return count
