"""One block of scenarios of the cascade."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Flags, Floats, Ints, aligned, row_starts, scratch
from knockon.compute.kernel import int64, lean_kernel
from knockon.engine.sampler import Block, InitialShifts
from knockon.models.cascade.rates import Couplings, thresholds
from knockon.models.cascade.spread import (
    CAUSE,
    GENERATION,
    PROFILE,
    STATE,
    CascadeGraph,
    Work,
    spread,
)
from knockon.models.importance import RareNames, initial_shifts
from knockon.models.parts.candidates import by_cell, list_candidates
from knockon.models.parts.groups import Groups, Odds, group_firms, own_weights
from knockon.portfolio import Portfolio
from knockon.scenarios.events import (
    FIRM,
    FULL,
    MOVE,
    NUMBER,
    SCENARIO,
    Scenarios,
    ScenarioSampler,
    collect,
    emit,
)
from knockon.scenarios.factors import Condition, FactorDraw, FactorSampler

GENERATIONS = 11  # the last stands for all later ones too


@dataclass(frozen=True, eq=False)
class Screen:
    """Finds the firms whose clocks could matter. Cases that share it share every firm's clock."""

    factor_sampler: FactorSampler
    groups: Groups
    threshold: Floats  # (firms,) -inf for firms that it does not cover
    periods: int
    unlinked: Flags  # (firms,) no link touches them and their PD stays: a candidate is a default
    rare: RareNames | None = None

    @classmethod
    def each(
        cls,
        books: Sequence[Portfolio],
        samplers: Sequence[FactorSampler],
        firms: Ints,
        highest: Sequence[Floats],
        periods: int,
        unlinked: Sequence[Flags],
    ) -> list[Screen]:
        """The lists are by population. `highest` (all firms,) are the nominal PDs to screen at."""
        firms = np.setdiff1d(firms[~books[0].firms.is_pool[firms]], samplers[0].explicit_firms)
        odds = [
            Odds(
                book.factors,
                thresholds(pds, book.firms.pd, periods),
                thresholds(np.minimum(pds, 1), book.firms.pd, 1),
            )
            for book, pds in zip(books, highest, strict=True)
        ]
        screens = []
        for at, groups in enumerate(group_firms(firms, odds)):
            threshold = np.full(len(highest[at]), -np.inf)
            threshold[firms] = (odds[at].thresholds / own_weights(odds[at].factors))[firms]
            screens.append(cls(samplers[at], groups, threshold, periods, unlinked[at]))
        return screens

    def graph(
        self,
        portfolio: Portfolio,
        couplings: Couplings,
        nominal: Floats,
        firms: Ints,
        named: Sequence[int] = (),
    ) -> CascadeGraph:
        """For these firms; any others never default."""
        own, links = own_weights(portfolio.factors), couplings.links
        threshold = thresholds(nominal, couplings.stated, self.periods) / own
        loadings = (sparse.diags_array(1 / own) @ portfolio.factors.loadings).tocsr()
        watched = portfolio.firms.is_pool | (threshold > self.threshold).any(axis=0)
        keys, profile = self.factor_sampler.explicit_firms, np.zeros(len(own), PROFILE)
        terms, first_link = loadings.indptr, row_starts(links.partner, len(own))
        loaded = np.diff(terms) > 0
        profile["threshold"], profile["screened"] = threshold[0], self.threshold
        profile["count"] = portfolio.firms.count
        profile["loading"][loaded] = loadings.data[terms[:-1][loaded]]
        profile["factor"][loaded] = loadings.indices[terms[:-1][loaded]]
        profile["next_term"], profile["end_term"] = terms[:-1] + loaded, terms[1:]
        profile["first_link"], profile["end_link"] = first_link[:-1], first_link[1:]
        always = [np.array(named, np.int64), keys, np.setdiff1d(firms[watched[firms]], keys)]
        return CascadeGraph(
            aligned(profile),
            threshold,
            loadings.indices.astype(np.int64),
            loadings.data,
            links.firm.astype(np.int64),
            np.ascontiguousarray(couplings.pushes(nominal) / own[links.firm]),
            np.concatenate(always),
            len(named),
            len(named) + len(keys),
            float(self.periods),
            self.factor_sampler.rows_of(np.arange(len(own))),
        )

    def initial_shifts(self, portfolio: Portfolio, stake: Floats) -> InitialShifts:
        factors, keys = portfolio.factors, self.factor_sampler.explicit_firms
        rows = np.hstack([factors.loadings[keys] @ factors.root, np.diag(factors.own_weight[keys])])
        return initial_shifts(self.factor_sampler, portfolio, stake, rows, self.rare)

    def run(
        self, graph: CascadeGraph, block: Block, drawn: FactorDraw, weights: Floats | None = None
    ) -> tuple[Ints, Ints, Floats]:
        """Events, the origins of those that links can touch (they come first) and, given
        `weights`, the default probability that each link adds."""
        years, firms = self.factor_sampler.years, len(self.threshold)
        found, clocks = list_candidates(self.groups, block, drawn, float(self.periods))
        sure, marks = scratch("sure", found.shape, np.int32), scratch("marks", (firms,), np.int32)
        marks.fill(-1)
        unsure, count = _split_unlinked(found, clocks, self.unlinked, marks, sure)
        candidates = by_cell(found[:unsure], clocks, years, block.size)
        systematic = np.ascontiguousarray(drawn.factors.transpose(2, 1, 0))
        work = Work(
            scratch("cascade states", (firms,), STATE),
            scratch("touched", (firms,), np.int64),
            scratch("fallen", (firms,), np.int64),
            scratch("queue", (firms + len(graph.dependant),), np.int64),
            np.zeros(3, np.int64),
            np.empty(0) if weights is None else weights,
            np.empty((0 if weights is None else years, len(graph.dependant))),
        )
        epsilon, key, linked = drawn.idiosyncratic, block.key("cascade"), 0

        def fill(events: Ints) -> int:
            nonlocal linked
            work.excess.fill(0)
            origins = scratch("origins", (len(events), 2), np.int32)
            linked = spread(graph, systematic, epsilon, candidates, key, work, events, origins)
            if linked == FULL or linked + count > len(events):
                return FULL
            events[linked : linked + count] = sure[:count]
            return linked + count

        events = collect(fill)
        return events, scratch("origins", (linked, 2), np.int32), work.excess


@lean_kernel
def _split_unlinked(
    found: Ints, clocks: Floats, unlinked: Flags, last: Ints, sure: Ints
) -> tuple[int, int]:
    """Move the defaults of unlinked firms to `sure`, and close up the rest. Returns both counts.
    `last` (firms,) is the scenario in which each was last found: a firm defaults once."""
    unsure, count = 0, 0
    for row in range(len(found)):
        scenario, firm, move = found[row, SCENARIO], np.uint32(found[row, FIRM]), found[row, MOVE]
        emit(sure, count, scenario, int64(firm), move, 1)
        emit(found, unsure, scenario, int64(firm), move, 1)
        clocks[np.uint64(unsure)] = clocks[row]
        unsure += not unlinked[firm]
        count += unlinked[firm] & (last[firm] != scenario)
        last[firm] = scenario
    return unsure, count


@lean_kernel
def _by_generation(
    events: Ints, origins: Ints, counted: Flags, weights: Floats, sums: Floats
) -> None:
    spontaneous = 0.0
    for row in range(len(events)):
        number = events[row, NUMBER] * weights[np.uint32(events[row, SCENARIO])]
        number *= counted[np.uint32(events[row, FIRM])]
        if row < len(origins) and origins[row, GENERATION]:
            sums[min(origins[row, GENERATION], GENERATIONS - 1)] += number
        else:
            spontaneous += number
    sums[0] = spontaneous


@dataclass(frozen=True, eq=False)
class CascadeSampler(ScenarioSampler):
    screen: Screen
    graph: CascadeGraph
    condition: Condition | None
    counted: Flags  # (firms,) in the generations

    def sample(self, block: Block, drivers: Floats) -> Scenarios:
        drawn = self.screen.factor_sampler.draw(block, drivers, self.condition)
        events, origins, _ = self.screen.run(self.graph, block, drawn)

        def generations(weights: Floats) -> dict[str, Floats]:
            sums = np.zeros(GENERATIONS)
            _by_generation(events, origins, self.counted, weights, sums)
            return {"generations": sums}

        causes = origins[:, CAUSE]
        return Scenarios(events, drawn, drawn.weights, causes=causes, statistics=generations)


def scenario_cost(graph: CascadeGraph, stated: Floats, firms: Ints) -> float:
    """Rough nanoseconds per scenario, allowing for the bad years that sampling favours."""
    chance = np.minimum(4 * stated.sum(axis=0), 1)
    dependants = graph.profile["end_link"] - graph.profile["first_link"]
    touches = chance @ dependants + chance[firms].sum()
    return float(30 * touches + len(stated) * (30 * len(graph.always) + 100))
