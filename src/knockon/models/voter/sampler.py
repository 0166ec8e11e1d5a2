"""Scenarios of `voter`.

A firm's state matters only if its return falls between its two thresholds. So walks start from
those few firms alone, and a scenario costs about as much as its defaults.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.compute.kernel import helper, lean_kernel
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, draw, uniform
from knockon.compute.tables import hazard, normal_cdf
from knockon.compute.variates import binomial, driven_binomial
from knockon.engine.sampler import Block, Hints
from knockon.models.parts.candidates import Candidates, Listed, Loads, level
from knockon.models.parts.condition import Condition
from knockon.models.parts.events import FULL, collect, emit, pack
from knockon.models.parts.valuation import EventOutcome, Valuation
from knockon.models.voter.network import Network, Walks, merge

_AS_ONE = 0.1  # of the scenarios have all named firms stressed, and as many have all sound


class Book(NamedTuple):
    thresholds: Floats  # (years, firms) when sound
    share: float
    shift: float
    pools: Ints
    members: Ints  # (pools,)
    luck_row: Ints  # (pools,) of the luck that sets its defaults; -1 for none
    named: Ints  # the firms that are known to default in the first year
    held: Ints  # and those that fail in it for a reason of their own, and stay stressed


@dataclass(frozen=True, eq=False)
class VoterSampler:
    """Under `--default`, the named firms' states are drawn first and the economy given them. The
    weights then allow for how well those states fit the clusters that the walks form."""

    candidates: Candidates
    condition: Condition | None
    suspicion: Floats  # (named,) the chance that each is stressed, given its own default
    book: Book
    networks: tuple[Network, Network]  # in the first year, and later
    valuation: Valuation
    hints: Hints
    cost: float

    def sample(self, block: Block, drivers: Floats) -> EventOutcome:
        states, chance = self._named_states(block)
        scene = self.candidates.stage.scene(block, drivers, self.condition, states * 1.0)
        listed, fit = self.candidates.draw(block, scene), np.empty(block.size)
        keys = block.key("pools"), block.key("walks"), block.key("states")
        given = (
            self.candidates.loads,
            scene.factors,
            np.ascontiguousarray(scene.luck),
            listed,
            states,
        )

        def fill(events: Ints) -> int:
            per_walk = scratch("walks", (4, len(events)), np.int64)
            firms = len(self.networks[0].node)
            tallies = np.full(firms, -1), np.zeros(firms, np.int64), self.book.members.copy()
            work = Walks.empty(per_walk, firms), *tallies
            return _defaults(self.book, self.networks, given, work, keys, events, fit)

        events = collect(fill)
        weights = (
            scene.weights * fit / chance if len(states) and scene.weights is not None else None
        )
        losses = self.valuation.losses(events, block)
        return EventOutcome(self.valuation, block, events, losses, weights)

    def _named_states(self, block: Block) -> tuple[Flags, Floats]:
        """(named, scenarios) the states, and (scenarios,) the chance of drawing them."""
        if len(self.suspicion) == 0:
            return np.zeros((0, block.size), np.bool_), np.ones(block.size)
        random, suspicion = block.generator("named states"), self.suspicion[:, None]
        states = random.random((len(suspicion), block.size)) < suspicion
        as_one, way = _AS_ONE * (len(suspicion) > 1), random.random(block.size)
        states[:, way < 2 * as_one] = way[way < 2 * as_one] < as_one
        apart = np.where(states, suspicion, 1 - suspicion).prod(axis=0)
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


@lean_kernel
def _defaults(
    book: Book,
    networks: tuple[Network, Network],
    given: tuple[Loads, Floats, Floats, Listed, Flags],
    work: tuple[Walks, Ints, Ints, Ints],
    keys: tuple[Key, Key, Key],
    events: Ints,
    fit: Floats,
) -> int:
    loads, factors, luck, listed, named_states = given
    (years, scenarios), firms = factors.shape[1:], networks[0].node.size
    walks, down_in, fallen, alive = work  # down_in is the last scenario in which each firm fell
    count = 0
    for scenario in range(scenarios):
        for year in range(years):
            if count + firms > len(events):
                return FULL
            cell, move = scenario * years + year, pack(year, 0, 1)
            network, heard = networks[min(year, 1)], book.named.size
            named = size = 0 if year else heard + book.held.size
            for walk in range(named):
                firm = book.named[walk] if walk < heard else book.held[walk - heard]
                walks.origin[walk] = firm
                emit(events, count, scenario, firm, move, 1)
                down_in[firm], count = scenario, count + 1
            for row in range(listed.first[cell], listed.first[cell + 1]):
                firm, clock = listed.firm[row], listed.clock[row]
                limit = level(loads, firm, book.thresholds[year, firm], factors, year, scenario)
                if down_in[firm] == scenario:
                    continue
                if clock < hazard(limit):
                    emit(events, count, scenario, firm, move, 1)
                    down_in[firm], count = scenario, count + 1
                elif clock < hazard(limit + book.shift / loads.own[firm]):
                    walks.origin[size], size = firm, size + 1
            singles = size
            for pool in range(book.pools.size):
                firm = book.pools[pool]
                alive[pool] = alive[pool] if year else book.members[pool]
                limit = level(loads, firm, book.thresholds[year, firm], factors, year, scenario)
                sound, stressed = (
                    normal_cdf(limit),
                    normal_cdf(limit + book.shift / loads.own[firm]),
                )
                stream = draw(draw(keys[0], cell), firm)
                at = book.luck_row[pool], year, scenario
                near = driven_binomial(luck, at, draw(stream, 0), alive[pool], stressed)
                fallen[firm] = binomial(draw(stream, 1), near, sound / max(stressed, 1e-300))
                undecided = near - fallen[firm]
                if network.node[firm] < 0:
                    fallen[firm] += binomial(draw(stream, 2), undecided, book.share)
                elif size + undecided > walks.origin.size:
                    return FULL
                else:
                    for _ in range(undecided):
                        walks.origin[size], size = firm, size + 1

            merge(network, walks, size, draw(keys[1], cell))
            known, stream = walks.place, draw(keys[2], cell)  # the places are no longer needed
            for walk in range(size):
                known[walk] = -1
            for walk in range(heard, named):
                known[walks.joined[walk]] = 1
            if year == 0:
                fit[scenario] = _fit(walks, named_states[:, scenario], book.share, known)
            for walk in range(named, size):
                firm, cluster = walks.origin[walk], walks.joined[walk]
                if known[cluster] < 0:  # its first firm's own draw, as in the baseline
                    known[cluster] = (
                        uniform(stream, firm if walk < singles else firms + walk) < book.share
                    )
                if walk >= singles:
                    fallen[firm] += known[cluster]
                elif known[cluster]:
                    emit(events, count, scenario, firm, move, 1)
                    down_in[firm], count = scenario, count + 1
            for pool in range(book.pools.size):
                firm = book.pools[pool]
                if fallen[firm]:
                    emit(events, count, scenario, firm, move, fallen[firm])
                    alive[pool], count = alive[pool] - fallen[firm], count + 1
    return count
