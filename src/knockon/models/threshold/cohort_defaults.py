"""Cohorts of which only the defaults cost money, at a cost per default.

Given the economy, a cohort's firms follow one Markov chain independently. Its law is worked out
year by year, with scenarios along the vector lanes. Defaults are then found by jumps, and the
numbers in each grade enter the tallies by their exact mean and variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.lane_cdf import lane_cdf
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, minus_log
from knockon.models.parts.events import FULL, emit, pack
from knockon.models.parts.hits import BATCH, Hits, find_hits, first_walk, rewound, room_for_hits
from knockon.models.parts.ladder import Cuts
from knockon.models.parts.scene import Scene
from knockon.models.threshold.cohorts import Cohorts

f32 = np.float32
_MATRIX_CELLS = 1 << 15  # held at once, so that they stay in cache


class _Work(NamedTuple):
    shift: Floats  # (years, tile) the family's part of the economy
    beyond: Floats  # (years, live grades + 1, cuts, tile) the chance to end past each cut
    law: Floats  # (live grades, tile)
    worse: Floats  # (grades + 1, tile) the chance of each grade or a worse one: 1, ..., 0
    hazard: Floats  # (years, tile) of default by then
    hits: Hits


def cohort_defaults(
    cohorts: Cohorts, cuts: Cuts, scene: Scene, key: Key, events: Ints, count: int, moments: Floats
) -> int:
    """Append events, and return their new count. `moments` (2, years, grades, scenarios) gains the
    mean and the variance of the change since today in the number of firms in each grade."""
    if not len(cohorts.firm):
        return count
    years, live = len(scene.scale), cuts.default
    tile = 1 << int(np.clip(np.log2(_MATRIX_CELLS / years / live**2), 3, 7))
    work = _Work(
        scratch("cohort shifts", (years, tile), np.float64),
        scratch("cohort matrices", (years, live + 1, live, tile), f32),
        scratch("cohort law", (live, tile), f32),
        scratch("cohort sums", (live + 2, tile), f32),
        scratch("cohort hazards", (years, tile), np.float64),
        room_for_hits(),
    )
    work.worse[0], work.worse[-1] = 1, 0
    return _sample(cohorts, cuts, scene.factors, scene.scale, key, work, events, count, moments)


@lean_kernel
def _sample(
    cohorts: Cohorts,
    cuts: Cuts,
    factors: Floats,
    scale: Floats,
    key: Key,
    work: _Work,
    events: Ints,
    count: int,
    moments: Floats,
) -> int:
    (years, tile), live, walk = work.shift.shape, cuts.default, first_walk()
    for first in range(0, scale.shape[1], tile):
        lanes = min(tile, scale.shape[1] - first)
        for family in range(cohorts.own.size):
            _shift(cohorts, family, factors, first, lanes, work.shift)
            # The matrix's rows come first. Each cohort then puts its own row after them.
            for at in range(cohorts.first_cohort[family] - live, cohorts.first_cohort[family + 1]):
                slot = min(at - cohorts.first_cohort[family] + live, live)
                leader = cohorts.firm[cohorts.first[at]] if slot == live else 0
                row = cuts.values[(cuts.own_row[leader] if slot == live else slot) * cuts.width :]
                for year in range(years):
                    by, shift = scale[year, first:], work.shift[year]
                    for cut in range(live):
                        out = work.beyond[year, slot, cut]
                        _chances(row[cut], by, shift, 1 / cohorts.own[family], lanes, out)
                if slot < live:
                    continue
                members = cohorts.firm[cohorts.first[at] : cohorts.first[at + 1]]
                start, walk = cuts.start[leader], rewound(walk)
                _follow(start, members.size, first, lanes, work, moments)
                hazards = work.hazard[years - 1, :lanes]
                while walk.cell < lanes:
                    if count + BATCH > len(events):
                        return FULL
                    found, walk = find_hits(hazards, members.size, key, walk, work.hits)
                    count = _list(members, pack(0, start, live), first, found, work, events, count)
    return count


@helper
def _shift(
    cohorts: Cohorts, family: int, factors: Floats, first: int, lanes: int, out: Floats
) -> None:
    for year in range(len(out)):
        for lane in range(lanes):
            shift = 0.0
            for term in range(cohorts.first_term[family], cohorts.first_term[family + 1]):
                shift += cohorts.loading[term] * factors[cohorts.factor[term], year, first + lane]
            out[year, lane] = shift


@helper
def _chances(
    cut: float, scale: Floats, shift: Floats, per_own: float, lanes: int, out: Floats
) -> None:
    for lane in range(lanes):
        out[lane] = lane_cdf(f32((cut * scale[lane] - shift[lane]) * per_own))


@helper
def _follow(start: int, size: int, first: int, lanes: int, work: _Work, moments: Floats) -> None:
    """Carry a cohort's law through the years."""
    law, worse, live = work.law, work.worse, len(work.law)
    for year in range(len(work.hazard)):
        for cut in range(live):  # the last is default, so the others see last year's
            out, before = worse[cut + 1], worse[live] if year else work.beyond[0, live, cut]
            for lane in range(lanes):
                out[lane] = before[lane]
            for old in range(live if year else 0):
                there, chance = law[old], work.beyond[year, live if old == start else old, cut]
                for lane in range(lanes):
                    out[lane] += there[lane] * chance[lane]
        for grade in range(live + 1):
            mean, variance = moments[0, year, grade, first:], moments[1, year, grade, first:]
            upper, lower, today = worse[grade], worse[grade + 1], size * (grade == start)
            for lane in range(lanes):
                part = min(max(np.float64(upper[lane] - lower[lane]), 0.0), 1.0)
                mean[lane] += size * part - today
                variance[lane] += size * part * (1 - part)
            for lane in range(lanes if grade < live else 0):
                law[grade, lane] = max(upper[lane] - lower[lane], f32(0))
        hazard, lost = work.hazard[year], worse[live]
        for lane in range(lanes):
            hazard[lane] = minus_log(max(1 - np.float64(lost[lane]), 1e-18))


@helper
def _list(
    members: Ints, move: int, first: int, found: int, work: _Work, events: Ints, count: int
) -> int:
    """A firm defaults in the first year whose hazard passes its clock."""
    for hit in range(found):
        lane, year = np.uint32(work.hits.cell[hit]), 0
        for earlier in range(len(work.hazard) - 1):
            year += work.hits.clock[hit] >= work.hazard[earlier, lane]
        firm = members[np.uint32(work.hits.member[hit])]
        emit(events, count + hit, first + int64(lane), firm, move | pack(year, 0, 0), 1)
    return count + found
