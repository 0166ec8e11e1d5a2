"""Like firms without links, whose ratings are sampled together.

Given the factors, a cohort's firms follow one Markov chain independently. If only defaults cost
money, its law is worked out year by year, with scenarios along the vector lanes. Defaults are then
found by skip sampling, and the numbers in each grade enter the tallies by their exact mean and
variance. If every move costs money, skip sampling finds the firms that leave their starting grade,
and each is followed through the years left.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, scratch
from knockon.compute.cdf import lane_cdf, normal_cdf
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.streams import (
    Key,
    draw,
    exponential,
    fill_exponentials,
    fill_normals,
    minus_log,
    uniform,
)
from knockon.compute.vectors import count_above
from knockon.losses.model import Stakes
from knockon.models.parts.groups import Loadings, own_weights
from knockon.models.parts.skip_sampling import (
    BATCH,
    SkipBuffer,
    first_cursor,
    rewound,
    skip_buffer,
    skip_sample,
)
from knockon.portfolio import Factors
from knockon.scenarios.events import FIRM, FULL, MOVE, SCENARIO, emit, pack, pack_unlisted, unpack
from knockon.scenarios.factors import FactorDraw
from knockon.scenarios.transitions import RatingThresholds, RatingTransitions

f32 = np.float32
# If every move is listed, smaller or livelier cohorts are cheaper in the vector lanes.
_SMALLEST = 24
_MOST_CHANGE = 0.2
_MATRIX_CELLS = 1 << 15  # held at once, so that they stay in cache
_BATCH = 2048  # random numbers drawn at a time, at least


class Cohorts(NamedTuple):
    """Firms with the same loadings, starting grade and PD. A family shares the loadings."""

    first: Ints  # (cohorts + 1,)
    firm: Ints  # (members,)
    first_cohort: Ints  # (families + 1,)
    loadings: Loadings  # (families,)
    all_moves: bool  # False if only defaults cost money
    with_grades: bool  # and then, whether to draw the grade that each came from


def find_cohorts(
    factors: Factors, transitions: RatingTransitions, firms: Ints, stakes: Sequence[Stakes]
) -> Cohorts:
    """The cohorts among these firms that are worth sampling together. `stakes` are by case."""
    suits = transitions.start < transitions.grades - 1
    all_moves = any(each.moves_matter for each in stakes)
    if all_moves:
        suits &= transitions.change_chance <= _MOST_CHANGE
    firms = firms[suits[firms]]
    probes = np.random.default_rng(0).uniform(-1, 1, (len(factors.names), 2))
    marks = (factors.loadings @ probes)[firms]
    family = np.unique(marks[:, 0] + 1j * marks[:, 1], return_inverse=True)[1]
    label = family * len(transitions.rows) + transitions.own_row[firms]
    _, cohort, size = np.unique(label, return_inverse=True, return_counts=True)
    kept = size[cohort] >= (_SMALLEST if all_moves else 2 * transitions.grades)
    if not all_moves:  # a family must repay working out its matrix in every scenario
        kept &= np.bincount(family, kept)[family] >= transitions.grades**2
    order = np.flatnonzero(kept)[np.argsort(label[kept], kind="stable")]
    first = _starts(label[order])
    first_cohort = _starts(family[order][first[:-1]])
    members = firms[order].astype(np.int64)
    leaders = members[first[first_cohort[:-1]]]
    loadings = Loadings.of(factors.loadings[leaders], own_weights(factors)[leaders])
    with_grades = any(each.grades_matter for each in stakes)
    return Cohorts(first, members, first_cohort, loadings, all_moves, with_grades)


def _starts(labels: Ints) -> Ints:
    """Where each run of a sorted array starts, and where the last one ends."""
    return np.append(np.unique(labels, return_index=True)[1], len(labels)).astype(np.int64)


class _ChainWork(NamedTuple):
    shift: Floats  # (years, tile) the family's β·Z
    beyond: Floats  # (years, live grades + 1, thresholds, tile) the chance to end under each
    law: Floats  # (live grades, tile)
    worse: Floats  # (grades + 1, tile) the chance of each grade or a worse one: 1, ..., 0
    hazard: Floats  # (years, tile) of default by then
    lost: Floats  # (years, live grades + 1, tile) its chance, as each grade's defaults are added
    buffer: SkipBuffer


def cohort_defaults(
    cohorts: Cohorts,
    thresholds: RatingThresholds,
    drawn: FactorDraw,
    key: Key,
    events: Ints,
    count: int,
    moments: Floats,
) -> int:
    """Append events, and return their new count. `moments` (2, years, grades, scenarios) gains the
    mean and the variance of the change since today in the number of firms in each grade."""
    if not len(cohorts.firm):
        return count
    years, live = len(drawn.scale), thresholds.default
    tile = 1 << int(np.clip(np.log2(_MATRIX_CELLS / years / live**2), 3, 7))
    work = _ChainWork(
        scratch("cohort shifts", (years, tile), np.float64),
        scratch("cohort matrices", (years, live + 1, live, tile), f32),
        scratch("cohort law", (live, tile), f32),
        scratch("cohort sums", (live + 2, tile), f32),
        scratch("cohort hazards", (years, tile), np.float64),
        scratch("cohort defaults", (years, live + 1, tile), f32),
        skip_buffer(),
    )
    work.worse[0], work.worse[-1] = 1, 0
    return _sample_defaults(cohorts, thresholds, drawn, key, work, events, count, moments)


@lean_kernel
def _sample_defaults(
    cohorts: Cohorts,
    thresholds: RatingThresholds,
    drawn: FactorDraw,
    key: Key,
    work: _ChainWork,
    events: Ints,
    count: int,
    moments: Floats,
) -> int:
    (years, tile), live, cursor = work.shift.shape, thresholds.default, first_cursor()
    scale, loadings = drawn.scale, cohorts.loadings
    for first in range(0, scale.shape[1], tile):
        lanes = min(tile, scale.shape[1] - first)
        for family in range(loadings.own.size):
            for year in range(years):
                for lane in range(lanes):
                    work.shift[year, lane] = _shift(loadings, family, drawn, year, first + lane)
            # The matrix's rows come first. Each cohort then puts its own row after them.
            for at in range(cohorts.first_cohort[family] - live, cohorts.first_cohort[family + 1]):
                slot = min(at - cohorts.first_cohort[family] + live, live)
                leader = cohorts.firm[cohorts.first[at]] if slot == live else 0
                which = thresholds.own_row[leader] if slot == live else slot
                row = thresholds.values[which * thresholds.width :]
                for year in range(years):
                    by, shift = scale[year, first:], work.shift[year]
                    for edge in range(live):
                        out = work.beyond[year, slot, edge]
                        _chances(row[edge], by, shift, 1 / loadings.own[family], lanes, out)
                if slot < live:
                    continue
                members = cohorts.firm[cohorts.first[at] : cohorts.first[at + 1]]
                start, cursor = thresholds.start[leader], rewound(cursor)
                _follow(start, members.size, first, lanes, work, moments)
                hazards = work.hazard[years - 1, :lanes]
                while cursor.cell < lanes:
                    if count + BATCH > len(events):
                        return FULL
                    found, cursor = skip_sample(hazards, members.size, key, cursor, work.buffer)
                    listed, count = events[count : count + found], count + found
                    _list(members, pack(0, start, live), first, work, listed)
                    if cohorts.with_grades:
                        _draw_grades(first, draw(key, -1), work.lost, listed)
    return count


@helper
def _shift(loadings: Loadings, family: int, drawn: FactorDraw, year: int, scenario: int) -> float:
    """β·Z."""
    shift = 0.0
    for term in range(loadings.first[family], loadings.first[family + 1]):
        shift += loadings.weight[term] * drawn.factors[loadings.factor[term], year, scenario]
    return shift


@helper
def _chances(
    edge: float, scale: Floats, shift: Floats, per_own: float, lanes: int, out: Floats
) -> None:
    """Φ((threshold × scale − β·Z) / v) along the lanes."""
    for lane in range(lanes):
        out[lane] = lane_cdf(f32((edge * scale[lane] - shift[lane]) * per_own))


@helper
def _follow(
    start: int, size: int, first: int, lanes: int, work: _ChainWork, moments: Floats
) -> None:
    """Carry a cohort's law through the years."""
    law, worse, live = work.law, work.worse, len(work.law)
    for year in range(len(work.hazard)):
        for edge in range(live):  # the last is default, so the others see last year's
            out, before = worse[edge + 1], worse[live] if year else work.beyond[0, live, edge]
            for lane in range(lanes):
                out[lane] = before[lane]
            for old in range(live if year else 0):
                there, chance = law[old], work.beyond[year, live if old == start else old, edge]
                so_far = work.lost[year, old]
                for lane in range(lanes if edge == live - 1 else 0):
                    so_far[lane] = out[lane]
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
        hazard, lost, so_far = work.hazard[year], worse[live], work.lost[year, live]
        for lane in range(lanes):
            hazard[lane] = minus_log(max(1 - np.float64(lost[lane]), 1e-18))
            so_far[lane] = lost[lane]


@helper
def _list(members: Ints, move: int, first: int, work: _ChainWork, events: Ints) -> None:
    """A firm defaults in the first year whose hazard passes its clock."""
    for pick in range(len(events)):
        lane, year = np.uint32(work.buffer.cell[pick]), 0
        for earlier in range(len(work.hazard) - 1):
            year += work.buffer.clock[pick] >= work.hazard[earlier, lane]
        firm = members[np.uint32(work.buffer.member[pick])]
        emit(events, pick, first + int64(lane), firm, move | pack(year, 0, 0), 1)


@helper
def _draw_grades(first: int, key: Key, lost: Floats, events: Ints) -> None:
    """Draw the grade that each default came from, by the grades' shares in that year's defaults."""
    for row in range(len(events)):
        year, start, live = unpack(events[row, MOVE])
        if year:
            scenario = int64(events[row, SCENARIO])
            so_far, old = lost[year, :, scenario - first], 0
            rank = uniform(key, scenario << 32 | events[row, FIRM])
            for grade in range(1, live):
                old += so_far[grade] - so_far[0] <= rank * (so_far[live] - so_far[0])
            events[row, MOVE] = pack_unlisted(year, start, old, live)


class _MoveWork(NamedTuple):
    members: Ints  # by cohort; those who have not moved yet come first
    grade: Ints  # (members,) of those who have
    gaps: Floats  # a batch of exponentials
    picks: Floats  # and of uniforms to go with them
    normals: Floats
    odds: Floats  # (thresholds,) of leaving for that threshold's grade or worse


def cohort_moves(
    cohorts: Cohorts,
    thresholds: RatingThresholds,
    drawn: FactorDraw,
    key: Key,
    events: Ints,
    count: int,
) -> int:
    """Append events, and return their new count."""
    if not len(cohorts.firm):
        return count
    batch = _BATCH + 2 * int(np.diff(cohorts.first).max())
    work = _MoveWork(
        cohorts.firm.astype(np.int32),
        scratch("cohort grades", (len(cohorts.firm),), np.int32),
        scratch("gaps", (batch,), np.float64),
        scratch("picks", (batch,), np.float32),
        scratch("normals", (batch,), np.float32),
        np.zeros(thresholds.width, np.float32),
    )
    return _sample_moves(cohorts, thresholds, drawn, key, work, events, count)


@lean_kernel
def _sample_moves(
    cohorts: Cohorts,
    thresholds: RatingThresholds,
    drawn: FactorDraw,
    key: Key,
    work: _MoveWork,
    events: Ints,
    count: int,
) -> int:
    years, scenarios = drawn.scale.shape
    batch, width = work.gaps.size, thresholds.width
    gap, used, spent, refills = exponential(key, 0), batch, batch, 0
    family = 0
    for cohort in range(cohorts.first.size - 1):
        family += cohort == cohorts.first_cohort[family + 1]
        first, end = cohorts.first[cohort], cohorts.first[cohort + 1]
        leader, own = work.members[first], cohorts.loadings.own[family]
        start, own_row = thresholds.start[leader], thresholds.own_row[leader]
        edges = thresholds.values[own_row * width :][: thresholds.default]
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
                shift = _shift(cohorts.loadings, family, drawn, year, scenario)
                size = drawn.scale[year, scenario]
                chance = _leaving(edges, start, shift, size, own, work.odds)
                rate = minus_log(1 - chance) if chance > 1e-4 else chance * (1 + chance / 2)
                rate = rate if chance < 1 else 1e18

                centre, spread = np.float32(shift / size), np.float32(own / size)
                moved, grades = work.members[staying:end], work.grade[staying:end]
                normals = work.normals[spent:]
                for at in range(moved.size):
                    old = int64(grades[at])
                    row = (own_row if old == start else old) * width
                    new = count_above(thresholds.values, row, width, centre + spread * normals[at])
                    grades[at] = new
                    emit(events, count, scenario, moved[at], pack(year, old, new), 1)
                    count += new != old
                spent += moved.size

                span, left = 1 / rate, staying - first
                while gap < left * rate:
                    left, staying = left - min(int64(gap * span), left - 1) - 1, staying - 1
                    here, there, pick = np.uint64(first + left), np.uint64(staying), np.uint64(used)
                    firm, work.members[here] = work.members[here], work.members[there]
                    new = count_above(work.odds, 0, width, work.picks[pick] * np.float32(chance))
                    work.members[there], work.grade[there] = firm, new
                    gap, used = work.gaps[pick], used + 1
                    emit(events, count, scenario, firm, pack(year, start, new), 1)
                    count += 1
                gap -= left * rate
    return count


@helper
def _leaving(
    row: Floats, start: int, shift: float, scale: float, own: float, odds: Floats
) -> float:
    """The chance to leave the starting grade. Also fills in the odds of where to."""
    per_own = 1 / own
    down = normal_cdf((row[start] * scale - shift) * per_own)
    up = normal_cdf((shift - row[start - 1] * scale) * per_own) if start else 0.0
    for edge in range(row.size):
        side = 1.0 if edge >= start else -1.0
        beyond = normal_cdf(side * (row[edge] * scale - shift) * per_own)
        odds[edge] = beyond if edge >= start else down + (up - beyond)
    return down + up
