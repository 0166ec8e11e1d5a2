"""One block of scenarios of `factor` or `asset`.

Moves of pools' members, by binomial draws: the cost does not grow with the pool.

How many firms are in each grade, by year.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.cdf import normal_cdf
from knockon.compute.kernel import kernel
from knockon.compute.streams import Key, draw
from knockon.compute.variates import driven_binomial
from knockon.engine.sampler import Block
from knockon.models.parts.independent import Groups, independent_defaults
from knockon.models.threshold.cohorts import Cohorts, cohort_defaults, cohort_moves
from knockon.models.threshold.evaluate import evaluate_returns
from knockon.models.threshold.findings import grade_sums
from knockon.models.threshold.schedule import ReturnSchedule
from knockon.models.threshold.stress import History, Intervention
from knockon.scenarios.conditioning import Condition
from knockon.scenarios.events import (
    FULL,
    Scenarios,
    ScenarioSampler,
    collect,
    emit,
    pack,
)
from knockon.scenarios.factors import FactorDraw, FactorSampler
from knockon.scenarios.transitions import RatingThresholds


@dataclass(frozen=True, eq=False)
class ThresholdSampler(ScenarioSampler):
    factor_sampler: FactorSampler
    condition: Condition | None
    intervention: Intervention | None
    history: History | None
    thresholds: RatingThresholds
    schedule: ReturnSchedule
    pools: tuple[Ints, Ints, Floats, Ints]
    independent: Groups | Cohorts

    def sample(self, block: Block, drivers: Floats) -> Scenarios:
        history = None if self.history is None else self.history.draw(block)
        drawn = self.factor_sampler.draw(block, drivers, self.condition, history)
        more = [] if self.intervention is None else [self.intervention.pushes(drawn, history)]
        more += [] if history is None else [history]
        pooled = np.empty((len(self.pools[0]), *drawn.scale.shape))
        thresholds, independent = self.thresholds, self.independent
        grades = thresholds.default + 1 if isinstance(independent, Cohorts) else 0
        moments, moves = np.empty((2, self.factor_sampler.years, grades, block.size)), 0

        def fill(events: Ints) -> int:
            nonlocal moves  # the first events, which are of firms whose every move is listed
            count, key = 0, block.key("noise")
            if len(self.schedule.steps):
                count = evaluate_returns(
                    self.schedule, thresholds, drawn, more, key, events, pooled
                )
            if len(pooled) and count != FULL:
                key, epsilon = block.key("pools"), drawn.idiosyncratic
                count = pool_moves(
                    self.pools, pooled, epsilon, thresholds, drawn.scale, key, events, count
                )
            if count == FULL:
                return FULL
            if isinstance(independent, Groups):
                return self._unlinked(independent, block, drawn, events, count)
            key = block.key("jumps")
            moments.fill(0)
            if independent.all_moves:
                moves = cohort_moves(independent, thresholds, drawn, key, events, count)
                return moves
            moves = count
            return cohort_defaults(independent, thresholds, drawn, key, events, count, moments)

        events = collect(fill)
        if not grades:
            return Scenarios(events, drawn, drawn.weights)
        by_grade = partial(grade_sums, events[:moves], moments)
        return Scenarios(events, drawn, drawn.weights, thresholds.default, statistics=by_grade)

    def _unlinked(
        self, groups: Groups, block: Block, drawn: FactorDraw, events: Ints, count: int
    ) -> int:
        """Append their defaults, which are the same in all cases that have the same economy."""
        shared, label = block.shared if self.condition is None else None, id(groups)
        if shared is None or label not in shared:
            end = independent_defaults(groups, drawn, block.key("jumps"), events, count)
            if shared is not None and end != FULL:
                shared[label] = events[count:end].copy()
            return end
        end = count + len(shared[label])
        if end > len(events):
            return FULL
        events[count:end] = shared[label]
        return end


@kernel
def pool_moves(
    pools: tuple[Ints, Ints, Floats, Ints],
    shared: Floats,
    epsilon: Floats,
    thresholds: RatingThresholds,
    scale: Floats,
    key: Key,
    events: Ints,
    count: int,
) -> int:
    """`pools` is (firm, members, weight of own noise by year, row of `epsilon` or -1), and `shared`
    their common returns."""
    firms, members, own, rows = pools
    years, scenarios = scale.shape
    before, after = (
        np.zeros(thresholds.default + 1, np.int64),
        np.zeros(thresholds.default + 1, np.int64),
    )
    for pool in range(firms.size):
        firm = firms[pool]
        start = thresholds.start[firm]
        for scenario in range(scenarios):
            if count + years * after.size**2 > len(events):
                return FULL
            if start == thresholds.default:
                emit(events, count, scenario, firm, pack(0, start, start), members[pool])
                count += 1
                continue
            stream = draw(draw(key, firm), scenario)
            for grade in range(after.size):
                after[grade] = members[pool] if grade == start else 0
            for year in range(years):
                for grade in range(after.size):
                    before[grade] = after[grade]
                for old in range(thresholds.default):
                    row = (thresholds.own_row[firm] if old == start else old) * thresholds.width
                    left, placed = before[old], 0.0
                    for new in range(thresholds.default, -1, -1):
                        if left == 0:
                            break
                        move, number = pack(year, old, new), left
                        if new > 0:
                            threshold = thresholds.values[row + new - 1] * scale[year, scenario]
                            below = normal_cdf(
                                (threshold - shared[pool, year, scenario]) / own[pool, year]
                            )
                            chance = (below - placed) / max(1 - placed, 1e-300)
                            driven = old == start and new == thresholds.default
                            at, placed = (rows[pool] if driven else -1, year, scenario), below
                            number = driven_binomial(epsilon, at, draw(stream, move), left, chance)
                        left -= number
                        if number and new != old:
                            emit(events, count, scenario, firm, move, number)
                            count += 1
                            after[old] -= number
                            after[new] += number
    return count
