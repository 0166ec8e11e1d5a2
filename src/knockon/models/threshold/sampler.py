"""One block of scenarios of `factor` or `asset`.

Moves of pools' members, by binomial draws: the cost does not grow with the pool.

How many firms are in each grade, by year.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.compute.arrays import Floats, Ints
from knockon.compute.cdf import normal_cdf
from knockon.compute.kernel import kernel, lean_kernel
from knockon.compute.streams import Key, draw
from knockon.compute.variates import driven_binomial
from knockon.engine.sampler import Block, InitialShifts
from knockon.engine.tally import Sums, standard_error
from knockon.models.parts.independent import Groups, independent_defaults
from knockon.models.parts.valuation import EventOutcome, Valuation
from knockon.models.threshold.cohorts import Cohorts, cohort_defaults, cohort_moves
from knockon.models.threshold.evaluate import evaluate_returns
from knockon.models.threshold.schedule import ReturnSchedule
from knockon.models.threshold.stress import History, Intervention
from knockon.scenarios.conditioning import Condition
from knockon.scenarios.events import FULL, MOVE, NUMBER, SCENARIO, collect, emit, pack, unpack
from knockon.scenarios.factors import FactorDraw, FactorSampler
from knockon.scenarios.transitions import RatingThresholds


@dataclass(frozen=True, eq=False, kw_only=True)
class RatedOutcome(EventOutcome):
    moves: int  # the first events are of firms whose every move is listed
    moments: Floats  # the others' numbers in each grade

    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        return grade_sums(self.events[: self.moves], self.moments, weights)


@dataclass(frozen=True, eq=False)
class ThresholdSampler:
    factor_sampler: FactorSampler
    condition: Condition | None
    intervention: Intervention | None
    history: History | None
    thresholds: RatingThresholds
    schedule: ReturnSchedule
    pools: tuple[Ints, Ints, Floats, Ints]
    independent: Groups | Cohorts
    valuation: Valuation
    initial_shifts: InitialShifts
    cost: float

    def sample(self, block: Block, drivers: Floats) -> EventOutcome:
        history = None if self.history is None else self.history.draw(block)
        drawn = self.factor_sampler.draw(block, drivers, self.condition, history)
        further = [] if self.intervention is None else [self.intervention.pushes(drawn, history)]
        further += [] if history is None else [history]
        pooled = np.empty((len(self.pools[0]), *drawn.scale.shape))
        grades = self.thresholds.default + 1 if isinstance(self.independent, Cohorts) else 0
        moments, moves = np.empty((2, self.factor_sampler.years, grades, block.size)), 0

        def fill(events: Ints) -> int:
            nonlocal moves
            count = 0
            if len(self.schedule.steps):
                key = block.key("noise")
                count = evaluate_returns(
                    self.schedule, self.thresholds, drawn, further, key, events, pooled
                )
            if len(pooled) and count != FULL:
                key, epsilon = block.key("pools"), np.ascontiguousarray(drawn.idiosyncratic)
                count = pool_moves(
                    self.pools, pooled, epsilon, self.thresholds, drawn.scale, key, events, count
                )
            if count == FULL:
                return FULL
            if isinstance(self.independent, Groups):
                return self._unlinked(self.independent, block, drawn, events, count)
            key = block.key("jumps")
            moments.fill(0)
            if self.independent.all_moves:
                moves = cohort_moves(self.independent, self.thresholds, drawn, key, events, count)
                return moves
            moves = count
            return cohort_defaults(
                self.independent, self.thresholds, drawn, key, events, count, moments
            )

        events = collect(fill)
        losses = self.valuation.losses(events, block)
        found = self.valuation, block, events, losses, drawn.weights
        return (
            RatedOutcome(*found, moves=moves, moments=moments) if grades else EventOutcome(*found)
        )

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


def grade_sums(moves: Ints, moments: Floats, weights: Floats) -> dict[str, Floats]:
    """Of the change since today in each grade's number of firms. `moments` (2, years, grades,
    scenarios) is its mean and variance among the firms whose moves are not listed."""
    listed = np.zeros(moments.shape[1:], np.int64)
    _count(moves, listed)
    change = np.cumsum(listed, axis=0) + moments[0]
    squared = change**2 + moments[1]
    return {"grade change": change @ weights, "grade change squared": squared @ weights}


def grade_table(sums: Sums, names: tuple[str, ...], today: Floats) -> pd.DataFrame:
    change = sums.mean("grade change")
    variance = np.maximum(sums.mean("grade change squared") - change**2, 0)
    sd = np.sqrt(variance)
    of_variance = sums.deviations("grade change squared") - 2 * change * sums.deviations(
        "grade change"
    )
    return pd.DataFrame(
        {
            "year": np.repeat(np.arange(1, len(change) + 1), len(names)),
            "rating": list(names) * len(change),
            "mean": (today + change).ravel(),
            "mean_se": sums.error("grade change").ravel(),
            "sd": sd.ravel(),
            "sd_se": (standard_error(of_variance) / np.where(sd > 0, 2 * sd, np.inf)).ravel(),
        }
    )


@lean_kernel
def _count(events: Ints, change: Ints) -> None:
    for row in range(len(events)):
        year, old, new = unpack(events[row, MOVE])
        counts, scenario = change[np.uint32(year)], np.uint32(events[row, SCENARIO])
        counts[np.uint32(old), scenario] -= events[row, NUMBER]
        counts[np.uint32(new), scenario] += events[row, NUMBER]
