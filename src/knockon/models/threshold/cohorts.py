"""Like firms without links, whose ratings are sampled together.

Given the factors, a cohort's firms follow one Markov chain independently. If only defaults cost
money, its law is worked out year by year, with scenarios along the vector lanes. Defaults are then
picked at the last year's chance, and the numbers in each grade enter the tallies by their exact
mean and variance. If every move costs money, `moves.py` takes over.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, scratch
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.lane_maths import lane_cdf
from knockon.compute.streams import Key, draw, uniform
from knockon.losses.model import Stakes
from knockon.models.parts.groups import Loadings, own_weights
from knockon.models.parts.picking import (
    CELL,
    MEMBER,
    MOST_MEMBERS,
    Picks,
    empty_picks,
    pick_members,
)
from knockon.portfolio import Factors
from knockon.scenarios.events import FIRM, FULL, MOVE, SCENARIO, emit, pack, pack_unlisted, unpack
from knockon.scenarios.factors import FactorDraw
from knockon.scenarios.transitions import RatingThresholds, RatingTransitions

f32 = np.float32
_MATRIX_CELLS = 1 << 15  # held at once, so that they stay in cache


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
    firms = firms[transitions.start[firms] < transitions.grades - 1]
    probes = np.random.default_rng(0).uniform(-1, 1, (len(factors.names), 2))
    marks = (factors.loadings @ probes)[firms]
    family = np.unique(marks[:, 0] + 1j * marks[:, 1], return_inverse=True)[1]
    label = family * len(transitions.rows) + transitions.own_row[firms]
    _, cohort, size = np.unique(label, return_inverse=True, return_counts=True)
    all_moves = any(each.moves_matter for each in stakes)
    # A cohort must repay working out its row in every scenario, and a family its matrix.
    kept = size[cohort] >= (1 if all_moves else 2) * transitions.grades
    kept &= np.bincount(family, kept)[family] >= transitions.grades**2
    order = np.flatnonzero(kept)[np.argsort(label[kept], kind="stable")]
    first = _starts(label[order])
    within = np.arange(len(order)) - np.repeat(first[:-1], np.diff(first))
    first = np.append(np.flatnonzero(within % MOST_MEMBERS == 0), len(order))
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
    # (years, live grades + 1, tile) the chance of default by then, as each grade's are added
    lost: Floats
    picks: Picks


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
        scratch("cohort defaults", (years, live + 1, tile), f32),
        empty_picks(),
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
    (years, tile), live = work.shift.shape, thresholds.default
    scale, loadings = drawn.scale, cohorts.loadings
    for first in range(0, scale.shape[1], tile):
        lanes = min(tile, scale.shape[1] - first)
        for family in range(loadings.own.size):
            for year in range(years):
                for lane in range(lanes):
                    work.shift[year, lane] = systematic(loadings, family, drawn, year, first + lane)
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
                start, stream = thresholds.start[leader], draw(draw(key, first), at)
                _follow(start, members.size, first, lanes, work, moments)
                for lane in range(lanes):
                    work.picks.chance[lane] = min(work.lost[years - 1, live, lane], f32(1))
                found = pick_members(work.picks, lanes, members.size, draw(stream, 0))
                if count + found > len(events):
                    return FULL
                listed, count = events[count : count + found], count + found
                _list(members, pack(0, start, live), first, draw(stream, 1), work, listed)
                if cohorts.with_grades:
                    _draw_grades(first, draw(key, -1), work.lost, listed)
    return count


@helper
def systematic(
    loadings: Loadings, family: int, drawn: FactorDraw, year: int, scenario: int
) -> float:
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
    for year in range(len(work.lost)):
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
        lost, so_far = worse[live], work.lost[year, live]
        for lane in range(lanes):
            so_far[lane] = lost[lane]


@helper
def _list(members: Ints, move: int, first: int, key: Key, work: _ChainWork, events: Ints) -> None:
    """A firm defaults in the first year whose chance passes its rank."""
    picks, lost = work.picks, work.lost[:, -1]
    for pick in range(len(events)):
        lane, year = picks.pairs[2 * pick + CELL], 0
        rank = uniform(key, pick) * picks.chance[lane]
        for earlier in range(len(lost) - 1):
            year += rank >= lost[earlier, lane]
        firm = members[picks.pairs[2 * pick + MEMBER]]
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
