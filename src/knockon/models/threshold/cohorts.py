"""Rating changes of like firms without links, at a cost per change.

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
from knockon.models.parts.groups import own_weights
from knockon.models.parts.ladder import Cuts, Ladder
from knockon.models.parts.scene import Scene
from knockon.study import Factors

_SMALLEST = 24  # firms; smaller cohorts are cheaper in the vector lanes
_MOST_CHANGE = 0.2  # and so are those that change grade more often than this
_BATCH = 2048  # random numbers drawn at a time, at least


class Cohorts(NamedTuple):
    """Firms with the same loadings, starting grade and PD."""

    first: Ints  # (cohorts + 1,)
    firm: Ints  # (members,)
    own: Floats  # (cohorts,) the weight of their own noise
    first_term: Ints  # (cohorts + 1,) their loadings
    factor: Ints
    loading: Floats
    listed_from: int  # only moves to this grade or worse are listed as events


def find_cohorts(factors: Factors, ladder: Ladder, firms: Ints, all_moves: bool) -> Cohorts:
    """The cohorts among these firms that are worth sampling by jumps."""
    calm = (ladder.change_chance <= _MOST_CHANGE) & (ladder.start < ladder.grades - 1)
    firms = firms[calm[firms]]
    probes = np.random.default_rng(0).uniform(-1, 1, (len(factors.names), 2))
    marks = (factors.loadings @ probes)[firms]
    alike = np.unique(marks[:, 0] + 1j * marks[:, 1], return_inverse=True)[1]
    label = alike * len(ladder.rows) + ladder.own_row[firms]
    _, cohort, size = np.unique(label, return_inverse=True, return_counts=True)
    order = np.argsort(cohort, kind="stable")
    members = firms[order[size[cohort[order]] >= _SMALLEST]].astype(np.int64)
    first = np.concatenate([[0], np.cumsum(size[size >= _SMALLEST])])
    loadings = factors.loadings[members[first[:-1]]]
    terms = loadings.indptr.astype(np.int64), loadings.indices.astype(np.int64), loadings.data + 0.0
    return Cohorts(
        first,
        members,
        own_weights(factors)[members[first[:-1]]],
        *terms,
        0 if all_moves else ladder.grades - 1,
    )


class _Work(NamedTuple):
    members: Ints  # by cohort; those who have not moved yet come first
    grade: Ints  # (members,) of those who have
    gaps: Floats  # a batch of exponentials
    picks: Floats  # and of uniforms to go with them
    normals: Floats
    odds: Floats  # (cuts,) of leaving for that cut's grade or worse
    change: Ints


def cohort_moves(
    cohorts: Cohorts, cuts: Cuts, scene: Scene, key: Key, events: Ints, count: int, change: Ints
) -> int:
    """Append events, and return their new count. `change` (years, scenarios, grades) gains the
    change since today in the number of firms in each grade."""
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
        change,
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
    for cohort in range(cohorts.own.size):
        first, end, own = cohorts.first[cohort], cohorts.first[cohort + 1], cohorts.own[cohort]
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
                for term in range(cohorts.first_term[cohort], cohorts.first_term[cohort + 1]):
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
                    if (new >= cohorts.listed_from) & (new != old):
                        emit(events, count, scenario, moved[at], pack(year, old, new), 1)
                        count += 1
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
                    if new >= cohorts.listed_from:
                        emit(events, count, scenario, firm, pack(year, start, new), 1)
                        count += 1
                gap -= left * rate

                change = work.change[year, scenario]
                change[start] -= end - staying
                for at in range(staying, end):
                    change[np.uint32(work.grade[np.uint64(at)])] += 1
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
