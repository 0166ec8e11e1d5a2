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
from knockon.models.threshold.grades import grade_sums
from knockon.models.threshold.history import History
from knockon.models.threshold.lanes import run_program
from knockon.models.threshold.pools import pool_moves
from knockon.models.threshold.program import Program


class MigrationOutcome(EventOutcome):
    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        return grade_sums(self.events, len(self.losses), self.valuation.default + 1, weights)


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
    counts_grades: bool
    hints: Floats
    cost: float

    def sample(self, block: Block, drivers: Floats) -> EventOutcome:
        history = None if self.history is None else self.history.draw(block)
        scene = self.stage.scene(block, drivers, self.condition, history)
        pooled = np.empty((len(self.pools[0]), *scene.scale.shape))

        def fill(events: Ints) -> int:
            count = 0
            if len(self.program.steps):
                key = block.key("noise")
                count = run_program(self.program, self.cuts, scene, history, key, events, pooled)
            if len(pooled) and count != FULL:
                key = block.key("pools")
                count = pool_moves(self.pools, pooled, self.cuts, scene.scale, key, events, count)
            key = block.key("jumps")
            if isinstance(self.independent, Groups):
                return jump_defaults(self.independent, scene, key, events, count)
            return cohort_moves(self.independent, self.cuts, scene, key, events, count)

        events = collect(fill)
        kind = MigrationOutcome if self.counts_grades else EventOutcome
        return kind(
            self.valuation, block, events, self.valuation.losses(events, block), scene.weights
        )
