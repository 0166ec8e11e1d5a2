"""Moves of pools' members, by binomial draws: the cost does not grow with the pool."""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import kernel
from knockon.compute.streams import Key, draw
from knockon.compute.tables import normal_cdf
from knockon.compute.variates import driven_binomial
from knockon.models.parts.events import FULL, emit, pack
from knockon.models.parts.ladder import Cuts


@kernel
def pool_moves(
    pools: tuple[Ints, Ints, Floats, Ints],
    shared: Floats,
    luck: Floats,
    cuts: Cuts,
    scale: Floats,
    key: Key,
    events: Ints,
    count: int,
) -> int:
    """`pools` is (firm, members, weight of own noise by year, row of `luck` or -1), and `shared`
    their common returns."""
    firms, members, own, rows = pools
    years, scenarios = scale.shape
    before, after = np.zeros(cuts.default + 1, np.int64), np.zeros(cuts.default + 1, np.int64)
    for pool in range(firms.size):
        firm = firms[pool]
        start = cuts.start[firm]
        for scenario in range(scenarios):
            if count + years * after.size**2 > len(events):
                return FULL
            if start == cuts.default:
                emit(events, count, scenario, firm, pack(0, start, start), members[pool])
                count += 1
                continue
            stream = draw(draw(key, firm), scenario)
            for grade in range(after.size):
                after[grade] = members[pool] if grade == start else 0
            for year in range(years):
                for grade in range(after.size):
                    before[grade] = after[grade]
                for old in range(cuts.default):
                    row = (cuts.own_row[firm] if old == start else old) * cuts.width
                    left, placed = before[old], 0.0
                    for new in range(cuts.default, -1, -1):
                        if left == 0:
                            break
                        move, number = pack(year, old, new), left
                        if new > 0:
                            cut = cuts.values[row + new - 1] * scale[year, scenario]
                            below = normal_cdf(
                                (cut - shared[pool, year, scenario]) / own[pool, year]
                            )
                            chance = (below - placed) / max(1 - placed, 1e-300)
                            driven = old == start and new == cuts.default
                            at, placed = (rows[pool] if driven else -1, year, scenario), below
                            number = driven_binomial(luck, at, draw(stream, move), left, chance)
                        left -= number
                        if number and new != old:
                            emit(events, count, scenario, firm, move, number)
                            count += 1
                            after[old] -= number
                            after[new] += number
    return count
