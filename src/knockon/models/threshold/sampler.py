"""One block of scenarios of `factor` or `asset`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.engine.sampler import Block, Hints
from knockon.models.parts.condition import Condition
from knockon.models.parts.events import FULL, collect
from knockon.models.parts.groups import Groups
from knockon.models.parts.jumps import jump_defaults
from knockon.models.parts.ladder import Cuts
from knockon.models.parts.scene import Scene, Stage
from knockon.models.parts.valuation import EventOutcome, Valuation
from knockon.models.threshold.cohort_defaults import cohort_defaults
from knockon.models.threshold.cohort_moves import cohort_moves
from knockon.models.threshold.cohorts import Cohorts
from knockon.models.threshold.grades import grade_sums
from knockon.models.threshold.history import History
from knockon.models.threshold.intervention import Intervention
from knockon.models.threshold.lanes import run_program
from knockon.models.threshold.pools import pool_moves
from knockon.models.threshold.program import Program


@dataclass(frozen=True, eq=False, kw_only=True)
class RatedOutcome(EventOutcome):
    moves: int  # the first events are of firms whose every move is listed
    moments: Floats  # the others' numbers in each grade

    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        return grade_sums(self.events[: self.moves], self.moments, weights)


@dataclass(frozen=True, eq=False)
class ThresholdSampler:
    stage: Stage
    condition: Condition | None
    intervention: Intervention | None
    history: History | None
    cuts: Cuts
    program: Program
    pools: tuple[Ints, Ints, Floats, Ints]
    independent: Groups | Cohorts
    valuation: Valuation
    hints: Hints
    cost: float

    def sample(self, block: Block, drivers: Floats) -> EventOutcome:
        history = None if self.history is None else self.history.draw(block)
        scene = self.stage.scene(block, drivers, self.condition, history)
        further = [] if self.intervention is None else [self.intervention.pushes(scene, history)]
        further += [] if history is None else [history]
        pooled = np.empty((len(self.pools[0]), *scene.scale.shape))
        grades = self.cuts.default + 1 if isinstance(self.independent, Cohorts) else 0
        moments, moves = np.empty((2, self.stage.years, grades, block.size)), 0

        def fill(events: Ints) -> int:
            nonlocal moves
            count = 0
            if len(self.program.steps):
                key = block.key("noise")
                count = run_program(self.program, self.cuts, scene, further, key, events, pooled)
            if len(pooled) and count != FULL:
                key, luck = block.key("pools"), np.ascontiguousarray(scene.luck)
                count = pool_moves(
                    self.pools, pooled, luck, self.cuts, scene.scale, key, events, count
                )
            if count == FULL:
                return FULL
            if isinstance(self.independent, Groups):
                return self._unlinked(self.independent, block, scene, events, count)
            key = block.key("jumps")
            moments.fill(0)
            if self.independent.all_moves:
                moves = cohort_moves(self.independent, self.cuts, scene, key, events, count)
                return moves
            moves = count
            return cohort_defaults(self.independent, self.cuts, scene, key, events, count, moments)

        events = collect(fill)
        losses = self.valuation.losses(events, block)
        found = self.valuation, block, events, losses, scene.weights
        return (
            RatedOutcome(*found, moves=moves, moments=moments) if grades else EventOutcome(*found)
        )

    def _unlinked(
        self, groups: Groups, block: Block, scene: Scene, events: Ints, count: int
    ) -> int:
        """Append their defaults, which are the same in all cases that have the same economy."""
        shared, label = block.shared if self.condition is None else None, id(groups)
        if shared is None or label not in shared:
            end = jump_defaults(groups, scene, block.key("jumps"), events, count)
            if shared is not None and end != FULL:
                shared[label] = events[count:end].copy()
            return end
        end = count + len(shared[label])
        if end > len(events):
            return FULL
        events[count:end] = shared[label]
        return end
