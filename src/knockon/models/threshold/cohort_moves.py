"""Cohorts whose every rating change costs money, at a cost per change.

Jumps find the firms that leave their starting grade. Each is then followed through the years left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.scratch import scratch
from knockon.compute.streams import (
    Key,
    draw,
    exponential,
    fill_exponentials,
    fill_normals,
    minus_log,
    uniform,
)
from knockon.compute.tables import normal_cdf
from knockon.compute.vectors import count_above
from knockon.models.parts.events import FULL, emit, pack
from knockon.models.parts.ladder import Cuts
from knockon.models.parts.scene import Scene
from knockon.models.threshold.cohorts import Cohorts

_BATCH = 2048  # random numbers drawn at a time, at least


class _Work(NamedTuple):
    members: Ints  # by cohort; those who have not moved yet come first
    grade: Ints  # (members,) of those who have
    gaps: Floats  # a batch of exponentials
    picks: Floats  # and of uniforms to go with them
    normals: Floats
    odds: Floats  # (cuts,) of leaving for that cut's grade or worse


def cohort_moves(
    cohorts: Cohorts, cuts: Cuts, scene: Scene, key: Key, events: Ints, count: int
) -> int:
    """Append events, and return their new count."""
    if not len(cohorts.firm):
        return count
    batch = _BATCH + 2 * int(np.diff(cohorts.first).max())
    work = _Work(
        cohorts.firm.astype(np.int32),
        scratch("cohort grades", (len(cohorts.firm),), np.int32),
        scratch("gaps", (batch,), np.float64),
        scratch("picks", (batch,), np.float32),
        scratch("normals", (batch,), np.float32),
        np.zeros(cuts.width, np.float32),
    )
    return _moves(cohorts, cuts, scene.factors, scene.scale, key, work, events, count)


@lean_kernel
def _moves(
    cohorts: Cohorts,
    cuts: Cuts,
    factors: Floats,
    scale: Floats,
    key: Key,
    work: _Work,
    events: Ints,
    count: int,
) -> int:
    years, scenarios = scale.shape
    batch = work.gaps.size
    gap, used, spent, refills = exponential(key, 0), batch, batch, 0
    family = 0
    for cohort in range(cohorts.first.size - 1):
        family += cohort == cohorts.first_cohort[family + 1]
        first, end, own = cohorts.first[cohort], cohorts.first[cohort + 1], cohorts.own[family]
        start, own_row = cuts.start[work.members[first]], cuts.own_row[work.members[first]]
        for scenario in range(scenarios):
            if count + (end - first) * years >= len(events):
                return FULL
            staying = end
            for year in range(years):
                if used + staying - first > batch:
                    used, refills = 0, refills + 2
                    fill_exponentials(draw(key, refills - 1), work.gaps)
                    for at in range(batch):
                        work.picks[at] = uniform(draw(key, refills), at)
                if spent + end - staying > batch:
                    spent, refills = 0, refills + 1
                    fill_normals(draw(key, refills), work.normals)
                shift, size = 0.0, scale[year, scenario]
                for term in range(cohorts.first_term[family], cohorts.first_term[family + 1]):
                    shift += cohorts.loading[term] * factors[cohorts.factor[term], year, scenario]
                chance = _leaving(cuts, start, own_row, shift, size, own, work.odds)
                rate = minus_log(1 - chance) if chance > 1e-4 else chance * (1 + chance / 2)
                rate = rate if chance < 1 else 1e18

                centre, spread = np.float32(shift / size), np.float32(own / size)
                moved, grades = work.members[staying:end], work.grade[staying:end]
                normals = work.normals[spent:]
                for at in range(moved.size):
                    old = int64(grades[at])
                    row = (own_row if old == start else old) * cuts.width
                    new = count_above(cuts.values, row, cuts.width, centre + spread * normals[at])
                    grades[at] = new
                    emit(events, count, scenario, moved[at], pack(year, old, new), 1)
                    count += new != old
                spent += moved.size

                span, left = 1 / rate, staying - first
                while gap < left * rate:
                    left, staying = left - min(int64(gap * span), left - 1) - 1, staying - 1
                    here, there, drawn = (
                        np.uint64(first + left),
                        np.uint64(staying),
                        np.uint64(used),
                    )
                    firm, work.members[here] = work.members[here], work.members[there]
                    new = count_above(
                        work.odds, 0, cuts.width, work.picks[drawn] * np.float32(chance)
                    )
                    work.members[there], work.grade[there] = firm, new
                    gap, used = work.gaps[drawn], used + 1
                    emit(events, count, scenario, firm, pack(year, start, new), 1)
                    count += 1
                gap -= left * rate
    return count


@helper
def _leaving(
    cuts: Cuts, start: int, own_row: int, shift: float, scale: float, own: float, odds: Floats
) -> float:
    """The chance to leave the starting grade. Also fills in the odds of where to."""
    row, per_own = cuts.values[own_row * cuts.width :], 1 / own
    down = normal_cdf((row[start] * scale - shift) * per_own)
    up = normal_cdf((shift - row[start - 1] * scale) * per_own) if start else 0.0
    for cut in range(cuts.default):
        side = 1.0 if cut >= start else -1.0
        beyond = normal_cdf(side * (row[cut] * scale - shift) * per_own)
        odds[cut] = beyond if cut >= start else down + (up - beyond)
    return down + up
