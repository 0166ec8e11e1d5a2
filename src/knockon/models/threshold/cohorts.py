"""Rating changes of like firms without links, at a cost per change.

Jumps find the firms that leave their starting grade. Each is then followed through the years left.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, lean_kernel
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, draw, fill_normals, uniform
from knockon.compute.tables import normal_cdf
from knockon.compute.vectors import count_above
from knockon.models.parts.events import FULL, emit, pack
from knockon.models.parts.groups import own_weights
from knockon.models.parts.jumps import GAPS, next_gap
from knockon.models.parts.ladder import Cuts, Ladder
from knockon.models.parts.scene import Scene
from knockon.study import Factors

_SMALLEST = 24  # firms; smaller cohorts are cheaper in the vector lanes
_MOST_CHANGE = 0.13  # and so are those that change grade more often than this
_NORMALS = 1024  # drawn at a time


class Cohorts(NamedTuple):
    """Firms with the same loadings, starting grade and PD."""

    first: Ints  # (cohorts + 1,)
    firm: Ints  # (members,)
    own: Floats  # (cohorts,) the weight of their own noise
    first_term: Ints  # (cohorts + 1,) their loadings
    factor: Ints
    loading: Floats


def find_cohorts(factors: Factors, ladder: Ladder, firms: Ints) -> Cohorts:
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
    return Cohorts(first, members, own_weights(factors)[members[first[:-1]]], *terms)


def cohort_moves(
    cohorts: Cohorts, cuts: Cuts, scene: Scene, key: Key, events: Ints, count: int
) -> int:
    """Append events, and return their new count."""
    if not len(cohorts.firm) or count == FULL:
        return count
    work = (
        cohorts.firm.copy(),
        scratch("gaps", (GAPS,), np.float64),
        scratch("normals", (_NORMALS,), np.float32),
        np.zeros(cuts.width, np.float32),
        np.empty((2, len(scene.scale)), np.float32),
    )
    return _moves(cohorts, cuts, scene.factors, scene.scale, key, work, events, count)


@helper
def _leaving(cuts: Cuts, firm: int, shift: float, scale: float, own: float, odds: Floats) -> float:
    """The chance to leave the starting grade. odds[j] becomes that of leaving for j + 1 or worse."""
    start, row, per_own = cuts.start[firm], cuts.own_row[firm] * cuts.width, 1 / own
    down = normal_cdf((cuts.values[row + start] * scale - shift) * per_own)
    up = normal_cdf((shift - cuts.values[row + start - 1] * scale) * per_own) if start else 0.0
    for cut in range(cuts.default):
        gap = (cuts.values[row + cut] * scale - shift) * per_own
        odds[cut] = normal_cdf(gap) if cut >= start else down + (up - normal_cdf(-gap))
    return down + up


@lean_kernel
def _moves(
    cohorts: Cohorts,
    cuts: Cuts,
    factors: Floats,
    scale: Floats,
    key: Key,
    work: tuple[Ints, Floats, Floats, Floats, Floats],
    events: Ints,
    count: int,
) -> int:
    waiting, gaps, normals, odds, scaled = work
    years, scenarios = scale.shape
    gap_key, choice_key, normal_key = draw(key, 0), draw(key, 1), draw(key, 2)
    gap, used, spent = next_gap(gap_key, gaps, 0), 1, _NORMALS
    for cohort in range(cohorts.own.size):
        members = waiting[cohorts.first[cohort] : cohorts.first[cohort + 1]]
        leader, own = members[0], cohorts.own[cohort]
        start, own_row = cuts.start[leader], cuts.own_row[leader]
        for scenario in range(scenarios):
            if count + members.size * years >= len(events):
                return FULL
            for year in range(years):
                shift = 0.0
                for term in range(cohorts.first_term[cohort], cohorts.first_term[cohort + 1]):
                    shift += cohorts.loading[term] * factors[cohorts.factor[term], year, scenario]
                scaled[0, year] = shift / scale[year, scenario]
                scaled[1, year] = own / scale[year, scenario]
            staying = members.size  # members[:staying] have not moved yet
            for year in range(years):
                size = scale[year, scenario]
                chance = _leaving(cuts, leader, scaled[0, year] * size, size, own, odds)
                rate = -math.log1p(-chance) if chance < 1 else 1e18
                span, left = 1 / rate, staying
                while gap < left * rate:
                    left -= min(np.int64(gap * span), left - 1) + 1
                    gap, used = next_gap(gap_key, gaps, used), used + 1
                    staying -= 1
                    firm = members[np.uint64(left)]
                    members[np.uint64(left)], members[np.uint64(staying)] = (
                        members[np.uint64(staying)],
                        firm,
                    )
                    pick = np.float32(uniform(choice_key, used) * chance)
                    grade = count_above(odds, 0, cuts.width, pick)
                    emit(events, count, scenario, firm, pack(year, start, grade), 1)
                    count += 1
                    if spent + years > _NORMALS:
                        fill_normals(draw(normal_key, used), normals)
                        spent = 0
                    for later in range(year + 1, years):
                        at = np.uint64(later)
                        value = scaled[0, at] + scaled[1, at] * normals[np.uint64(spent)]
                        row = own_row if grade == start else grade
                        new = count_above(cuts.values, row * cuts.width, cuts.width, value)
                        emit(events, count, scenario, firm, pack(later, grade, new), 1)
                        count, grade, spent = count + (new != grade), new, spent + 1
                gap -= left * rate
    return count
