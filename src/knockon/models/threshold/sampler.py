"""One block of scenarios of `factor` or `asset`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.engine.sampler import Block
from knockon.models.parts.condition import Condition
from knockon.models.parts.events import FULL, collect
from knockon.models.parts.groups import Groups
from knockon.models.parts.jumps import jump_defaults
from knockon.models.parts.ladder import Cuts
from knockon.models.parts.scene import Stage
from knockon.models.parts.valuation import EventOutcome, Valuation
from knockon.models.threshold.cohorts import Cohorts, cohort_moves
from knockon.models.threshold.grades import grade_changes, grade_sums
from knockon.models.threshold.history import History
from knockon.models.threshold.lanes import run_program
from knockon.models.threshold.pools import pool_moves
from knockon.models.threshold.program import Program


@dataclass(frozen=True, eq=False)
class ThresholdOutcome(EventOutcome):
    grade_change: Ints | None = None

    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        return {} if self.grade_change is None else grade_sums(self.grade_change, weights)


@dataclass(frozen=True, eq=False)
class ThresholdSampler:
    stage: Stage
    condition: Condition | None
    history: History | None
    cuts: Cuts
    program: Program
    pools: tuple[Ints, Ints, Floats]
    independent: Groups | Cohorts
    valuation: Valuation
    hints: Floats
    cost: float

    def sample(self, block: Block, drivers: Floats) -> EventOutcome:
        history = None if self.history is None else self.history.draw(block)
        scene = self.stage.scene(block, drivers, self.condition, history)
        pooled = np.empty((len(self.pools[0]), *scene.scale.shape))

        change = None

        def fill(events: Ints) -> int:
            nonlocal change
            count = 0
            if len(self.program.steps):
                key = block.key("noise")
                count = run_program(self.program, self.cuts, scene, history, key, events, pooled)
            if len(pooled) and count != FULL:
                key = block.key("pools")
                count = pool_moves(self.pools, pooled, self.cuts, scene.scale, key, events, count)
            if count == FULL:
                return FULL
            key = block.key("jumps")
            if isinstance(self.independent, Groups):
                return jump_defaults(self.independent, scene, key, events, count)
            change = grade_changes(
                events[:count], self.stage.years, block.size, self.cuts.default + 1
            )
            return cohort_moves(self.independent, self.cuts, scene, key, events, count, change)

        events = collect(fill)
        losses = self.valuation.losses(events, block)
        return ThresholdOutcome(self.valuation, block, events, losses, scene.weights, change)
