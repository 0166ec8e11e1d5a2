"""One block of scenarios of the cascade."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Flags, Floats, Ints, row_starts
from knockon.compute.kernel import int64, lean_kernel
from knockon.compute.scratch import aligned, scratch
from knockon.engine.sampler import Block, Hints
from knockon.models.cascade.rates import Couplings, thresholds
from knockon.models.cascade.spread import (
    GENERATION,
    PROFILE,
    STATE,
    Network,
    Work,
    spread,
)
from knockon.models.parts.candidates import by_cell
from knockon.models.parts.condition import Condition
from knockon.models.parts.events import FIRM, FULL, MOVE, NUMBER, SCENARIO, collect, emit
from knockon.models.parts.groups import Groups, group_firms, own_weights
from knockon.models.parts.hints import hints
from knockon.models.parts.jumps import jump_defaults
from knockon.models.parts.rare import RareNames
from knockon.models.parts.scene import Stage
from knockon.models.parts.valuation import EventOutcome, Valuation
from knockon.portfolio import Portfolio

GENERATIONS = 11  # the last stands for all later ones too


@dataclass(frozen=True, eq=False)
class Screen:
    """Finds the firms whose clocks could matter. Cases that share it share every firm's clock."""

    stage: Stage
    groups: Groups
    level: Floats  # (firms,) -inf for firms that it does not cover
    periods: int
    apart: Flags  # (firms,) no link touches them and their PD stays: a candidate is a default
    rare: RareNames | None = None

    @classmethod
    def of(
        cls,
        portfolio: Portfolio,
        stage: Stage,
        firms: Ints,
        highest: Floats,
        periods: int,
        apart: Ints,
    ) -> Screen:
        """`highest` (all firms,) are the nominal PDs to screen at."""
        firms = np.setdiff1d(firms[~portfolio.firms.is_pool[firms]], stage.exposed)
        threshold = thresholds(highest, portfolio.firms.pd, periods)
        typical = thresholds(np.minimum(highest, 1), portfolio.firms.pd, 1)
        level = np.full(len(highest), -np.inf)
        level[firms] = (threshold / own_weights(portfolio.factors))[firms]
        groups = group_firms(portfolio.factors, firms, threshold, typical)
        return cls(stage, groups, level, periods, np.isin(np.arange(len(level)), apart))

    def network(
        self,
        portfolio: Portfolio,
        couplings: Couplings,
        nominal: Floats,
        firms: Ints,
        named: Sequence[int] = (),
    ) -> Network:
        """For these firms; any others never default."""
        own, links = own_weights(portfolio.factors), couplings.links
        level = thresholds(nominal, couplings.stated, self.periods) / own
        loadings = (sparse.diags_array(1 / own) @ portfolio.factors.loadings).tocsr()
        watched = portfolio.firms.is_pool | (level > self.level).any(axis=0)
        keys, profile = self.stage.exposed, np.zeros(len(own), PROFILE)
        terms, first_link = loadings.indptr, row_starts(links.partner, len(own))
        loaded = np.diff(terms) > 0
        profile["level"], profile["screened"], profile["count"] = (
            level[0],
            self.level,
            portfolio.firms.count,
        )
        profile["loading"][loaded] = loadings.data[terms[:-1][loaded]]
        profile["factor"][loaded] = loadings.indices[terms[:-1][loaded]]
        profile["next_term"], profile["end_term"] = terms[:-1] + loaded, terms[1:]
        profile["first_link"], profile["end_link"] = first_link[:-1], first_link[1:]
        return Network(
            aligned(profile),
            level,
            loadings.indices.astype(np.int64),
            loadings.data,
            links.firm.astype(np.int64),
            np.ascontiguousarray(couplings.pushes(nominal) / own[links.firm]),
            np.concatenate(
                [np.array(named, np.int64), keys, np.setdiff1d(firms[watched[firms]], keys)]
            ),
            len(named),
            len(named) + len(keys),
            float(self.periods),
            self.stage.rows_of(np.arange(len(own))),
        )

    def hints(self, portfolio: Portfolio) -> Hints:
        factors, keys = portfolio.factors, self.stage.exposed
        rows = np.hstack([factors.loadings[keys] @ factors.root, np.diag(factors.own_weight[keys])])
        return hints(self.stage, portfolio, rows, self.rare)

    def run(
        self,
        network: Network,
        block: Block,
        drivers: Floats,
        condition: Condition | None = None,
        weights: Floats | None = None,
    ) -> tuple[Ints, Ints, Floats]:
        """Events, the origins of those that links can touch (they come first) and, given
        `weights`, the default probability that each link adds."""
        scene, years, firms = (
            self.stage.scene(block, drivers, condition),
            self.stage.years,
            len(self.level),
        )
        made: dict[str, Floats] = {}

        def screen(rows: Ints) -> int:
            made["clocks"] = scratch("clocks", (len(rows),), np.float64)
            key = block.key("jumps")
            return jump_defaults(
                self.groups, scene, key, rows, 0, made["clocks"], float(self.periods)
            )

        found = collect(screen, "candidates")
        sure, marks = scratch("sure", found.shape, np.int32), scratch("marks", (firms,), np.int32)
        marks.fill(-1)
        unsure, count = _set_apart(found, made["clocks"], self.apart, marks, sure)
        candidates = by_cell(found[:unsure], made["clocks"], years, block.size)
        economy = np.ascontiguousarray(scene.factors.transpose(2, 1, 0))
        work = Work(
            scratch("cascade states", (firms,), STATE),
            scratch("touched", (firms,), np.int64),
            scratch("fallen", (firms,), np.int64),
            scratch("queue", (firms + len(network.dependant),), np.int64),
            np.zeros(3, np.int64),
            np.empty(0) if weights is None else weights,
            np.empty((0 if weights is None else years, len(network.dependant))),
        )

        linked = 0

        def fill(events: Ints) -> int:
            nonlocal linked
            work.excess.fill(0)
            origins = scratch("origins", (len(events), 2), np.int32)
            luck, key = np.ascontiguousarray(scene.luck), block.key("cascade")
            linked = spread(network, economy, luck, candidates, key, work, events, origins)
            if linked == FULL or linked + count > len(events):
                return FULL
            events[linked : linked + count] = sure[:count]
            return linked + count

        events = collect(fill)
        return events, scratch("origins", (linked, 2), np.int32), work.excess


@lean_kernel
def _set_apart(
    found: Ints, clocks: Floats, apart: Flags, last: Ints, sure: Ints
) -> tuple[int, int]:
    """Move the defaults of firms apart to `sure`, and close up the rest. Returns both counts.
    `last` (firms,) is the scenario in which each was last found: a firm defaults once."""
    unsure, count = 0, 0
    for row in range(len(found)):
        scenario, firm, move = found[row, SCENARIO], np.uint32(found[row, FIRM]), found[row, MOVE]
        emit(sure, count, scenario, int64(firm), move, 1)
        emit(found, unsure, scenario, int64(firm), move, 1)
        clocks[np.uint64(unsure)] = clocks[row]
        unsure, count = unsure + (not apart[firm]), count + (apart[firm] & (last[firm] != scenario))
        last[firm] = scenario
    return unsure, count


@dataclass(frozen=True, eq=False, kw_only=True)
class CascadeOutcome(EventOutcome):
    origins: Ints  # (the first events, 2); the other defaults are spontaneous
    counted: Flags

    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        sums = np.zeros(GENERATIONS)
        _by_generation(self.events, self.origins, self.counted, weights, sums)
        return {"generations": sums}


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
class CascadeSampler:
    screen: Screen
    network: Network
    condition: Condition | None
    valuation: Valuation
    hints: Hints
    counted: Flags  # (firms,) in the generations
    cost: float

    def sample(self, block: Block, drivers: Floats) -> CascadeOutcome:
        events, origins, _ = self.screen.run(self.network, block, drivers, self.condition)
        losses = self.valuation.losses(events, block)
        return CascadeOutcome(
            self.valuation, block, events, losses, origins=origins, counted=self.counted
        )


def scenario_cost(network: Network, stated: Floats, firms: Ints) -> float:
    """Rough nanoseconds per scenario, allowing for the bad years that sampling favours."""
    chance = np.minimum(4 * stated.sum(axis=0), 1)
    touches = (
        chance @ (network.profile["end_link"] - network.profile["first_link"]) + chance[firms].sum()
    )
    return float(30 * touches + len(stated) * (30 * len(network.always) + 100))
