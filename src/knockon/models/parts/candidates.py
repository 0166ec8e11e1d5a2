"""The firms that come near enough to default to need a closer look, scenario by scenario.

All the cases of a run list the same candidates, at a bound on their thresholds, and each case then
decides among them. So the cases share their random numbers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.compute.kernel import helper, lean_kernel
from knockon.compute.scratch import scratch
from knockon.engine.sampler import Block, Hints
from knockon.models.base import Case, Setting
from knockon.models.parts.events import FIRM, MOVE, SCENARIO, collect, default_events
from knockon.models.parts.groups import Groups, group_firms, own_weights
from knockon.models.parts.hints import hints, key_firms
from knockon.models.parts.jumps import jump_defaults
from knockon.models.parts.rare import RareNames
from knockon.models.parts.scene import Scene, Stage
from knockon.portfolio import Factors, Portfolio


class Loads(NamedTuple):
    """Each firm's loadings, as compressed rows, and the weight of its own noise."""

    first: Ints
    factor: Ints
    weight: Floats
    own: Floats


class Listed(NamedTuple):
    """A candidate defaults if its clock is under the hazard of its `level`."""

    first: Ints  # (scenarios × years + 1,) where each year of each scenario starts
    firm: Ints
    clock: Floats


@helper
def level(
    loads: Loads, firm: int, threshold: float, factors: Floats, year: int, scenario: int
) -> float:
    """The firm's own noise below which it defaults."""
    for term in range(loads.first[firm], loads.first[firm + 1]):
        threshold -= loads.weight[term] * factors[loads.factor[term], year, scenario]
    return float(threshold / loads.own[firm])


@dataclass(frozen=True, eq=False)
class Candidates:
    """It covers single firms. Pools are left to the model."""

    stage: Stage
    loads: Loads
    groups: Groups
    exposed_bounds: Floats
    exposed_rows: Floats  # their returns, as terms on the independent factors and their own noise
    cost: float
    rare: RareNames

    @classmethod
    def of(
        cls,
        cases: Sequence[Case],
        factors: Factors,
        bounds: Floats,
        setting: Setting,
        rare: RareNames,
        key_pools: Sequence[int] = (),
    ) -> Candidates:
        """`bounds` is each firm's highest threshold in any case and year. The luck of the
        `key_pools` is among the drivers, like that of large firms and rare names."""
        portfolios = [case.portfolio.without_links() for case in cases]
        keys: Ints = np.zeros(0, np.int64)
        if setting.importance:
            keys = key_firms(portfolios, [np.zeros(0)] * len(cases))
            keys = rare.among(np.append(keys, key_pools))
        named = np.array([firm for case in cases for firm in case.stress.named], np.int64)
        exposed = np.concatenate([keys, np.setdiff1d(named, keys)])
        jumping = np.setdiff1d(np.flatnonzero(~portfolios[0].firms.is_pool), exposed)
        rows, own = factors.loadings, own_weights(factors)
        groups = group_firms(factors, jumping, bounds, bounds)
        loads = Loads(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data, own)
        terms = np.hstack([rows[exposed] @ factors.root, np.diag(own[exposed])])
        cost = 80 * ndtr(bounds[jumping]).sum() + 15 * (len(groups.top_level) + len(exposed))
        stage = Stage(factors.root, setting.years, exposed, len(keys))
        near = np.where(portfolios[0].firms.is_pool, -np.inf, bounds)[exposed]
        return cls(stage, loads, groups, near, terms, setting.years * float(cost), rare)

    def hints(self, portfolio: Portfolio, extra: int = 0) -> Hints:
        stage = self.stage
        key_rows = self.exposed_rows[: stage.keys, : stage.rank + stage.keys]
        return hints(stage, portfolio, key_rows, self.rare, extra)

    def draw(self, block: Block, scene: Scene) -> Listed:
        def clocks(rows: int) -> Floats:
            return scratch("candidates' clocks", (rows,), np.float64)

        key = block.key("jumps")
        jumped = collect(
            lambda rows: jump_defaults(self.groups, scene, key, rows, 0, clocks(len(rows))),
            "candidates",
        )
        near = np.zeros(scene.luck.shape, np.bool_)
        _mark_near(self.loads, self.stage.exposed, self.exposed_bounds, scene[:3], near)
        which, year, scenario = np.nonzero(near)
        exposed = default_events(scenario, self.stage.exposed[which], year, 1)
        clock = np.concatenate([clocks(len(jumped)), -log_ndtr(-scene.luck[near])])
        return by_cell(np.concatenate([jumped, exposed]), clock, self.stage.years, block.size)


def by_cell(found: Ints, clocks: Floats, years: int, scenarios: int) -> Listed:
    """From candidates as events. It is valid until this thread lists others."""
    listed = Listed(
        np.zeros(scenarios * years + 2, np.int64),
        scratch("listed firms", (len(found),), np.int64),
        scratch("listed clocks", (len(found),), np.float64),
    )
    _sort(found, clocks, years, listed)
    return listed


@lean_kernel
def _mark_near(
    loads: Loads, exposed: Ints, bounds: Floats, scene: tuple[Floats, Floats, Floats], near: Flags
) -> None:
    factors, _, luck = scene
    for which in range(exposed.size):
        for year in range(near.shape[1]):
            for scenario in range(near.shape[2]):
                limit = level(loads, exposed[which], bounds[which], factors, year, scenario)
                near[which, year, scenario] = luck[which, year, scenario] < limit


@lean_kernel
def _sort(found: Ints, clocks: Floats, years: int, out: Listed) -> None:
    for row in range(len(found)):
        out.first[np.uint64(found[row, SCENARIO] * years + (found[row, MOVE] >> 16) + 2)] += 1
    for later in range(2, out.first.size):
        out.first[later] += out.first[later - 1]
    for row in range(len(found)):
        cell = np.uint64(found[row, SCENARIO] * years + (found[row, MOVE] >> 16) + 1)
        place = np.uint64(out.first[cell])
        out.firm[place], out.clock[place] = found[row, FIRM], clocks[row]
        out.first[cell] += 1
