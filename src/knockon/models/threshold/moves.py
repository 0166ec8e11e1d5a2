"""Every change of grade in the cohorts, for marking to market.

A firm's grades in 64 scenarios are 64 bytes. One random byte each, against a bound on the chance to
leave that grade, rules out most of them at once. The others draw where they go, which may be
nowhere, from odds that are worked out once for the family.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, scratch
from knockon.compute.kernel import helper, lean_kernel, subroutine
from knockon.compute.lane_maths import (
    MASK_WIDTH,
    ROW_WIDTH,
    WIDTH,
    count_above,
    first_bits,
    lane_cdf,
    list_bits,
)
from knockon.compute.lanes import (
    ascending,
    convert,
    load,
    mask_of,
    prefetch,
    repeated,
    store,
    view,
    where,
)
from knockon.compute.streams import Key, draw, draws, uniforms
from knockon.models.threshold.cohorts import Cohorts, systematic
from knockon.scenarios.events import FULL, emit_lanes, pack
from knockon.scenarios.factors import FactorDraw
from knockon.scenarios.transitions import RatingThresholds

_BATCH = 48  # firms go through the years together: they stay in the cache, and a byte counts them
DOWN, LEAVING, STRETCH = range(3)
f32, i32, u8, u32, u64 = np.float32, np.int32, np.uint8, np.uint32, np.uint64


class _Tables(NamedTuple):
    """A family's. Each year has a slot for every live grade, then one for the cohort's start."""

    scale: Floats  # (years, lanes) over v
    shift: Floats  # β·Z / v
    bounds: Ints  # (years, slots, lanes) on the chance to leave, in 256ths
    odds: Floats  # (years, slots, lanes, width) as shares of that: to leave, then by threshold
    edges: Floats  # (width,) to work in, as is the next
    figures: Floats  # (3, lanes)


class _Batch(NamedTuple):
    grade: Ints  # (firms × lanes,)
    bytes: Ints  # the same, at random
    near: Ints  # the places where those reach the bound. The others are by pick too.
    old: Ints
    new: Ints
    row: Ints
    firm: Ints
    rank: Floats


def cohort_moves(
    cohorts: Cohorts,
    thresholds: RatingThresholds,
    drawn: FactorDraw,
    key: Key,
    events: Ints,
    count: int,
    moments: Floats,
) -> int:
    """Append events, and return their new count. `moments` is as for `cohort_defaults`."""
    if not len(cohorts.firm):
        return count
    (years, scenarios), grades = drawn.scale.shape, thresholds.default + 1
    scale, shift = scratch("family's lanes", (2, years, MASK_WIDTH), f32)
    tables = _Tables(
        scale,
        shift,
        scratch("family's bounds", (years, grades, MASK_WIDTH), u8),
        scratch("family's odds", (years, grades, MASK_WIDTH, thresholds.width), f32),
        np.full(thresholds.width, np.inf, f32),
        scratch("family's figures", (3, MASK_WIDTH), f32),
    )
    room = (_BATCH + 1) * MASK_WIDTH
    grade, random = scratch("batch's grades", (2, room), u8)
    near, old, new, row, firm, rank = scratch("batch's picks", (6, room), u32)
    batch = _Batch(grade, random, near, old, new, row, firm.view(i32), rank.view(f32))
    moved = np.zeros((-(-scenarios // MASK_WIDTH), years, grades, MASK_WIDTH), i32)
    count = _sample(cohorts, thresholds, drawn, key, tables, batch, events, count, moved)
    moments[0] += np.concatenate(moved, axis=-1)[..., :scenarios]
    return count


@lean_kernel
def _sample(
    cohorts: Cohorts,
    thresholds: RatingThresholds,
    drawn: FactorDraw,
    key: Key,
    tables: _Tables,
    batch: _Batch,
    events: Ints,
    count: int,
    moved: Ints,
) -> int:
    """`moved` (tiles, years, grades, lanes) gains the change since today in the number of firms."""
    (years, scenarios), live, loadings = drawn.scale.shape, thresholds.default, cohorts.loadings
    for tile in range(len(moved)):
        first = tile * MASK_WIDTH
        lanes = min(MASK_WIDTH, scenarios - first)
        for family in range(loadings.own.size):
            for year in range(years):
                for lane in range(MASK_WIDTH):
                    scenario, own = first + min(lane, lanes - 1), loadings.own[family]
                    tables.scale[year, lane] = drawn.scale[year, scenario] / own
                    tables.shift[year, lane] = (
                        systematic(loadings, family, drawn, year, scenario) / own
                    )
                for grade in range(live if year else 0):
                    _tabulate(thresholds, grade, grade, year, grade, lanes, tables)
            for at in range(cohorts.first_cohort[family], cohorts.first_cohort[family + 1]):
                leader, end = cohorts.firm[cohorts.first[at]], cohorts.first[at + 1]
                start, row = thresholds.start[leader], thresholds.own_row[leader]
                for year in range(years):
                    _tabulate(thresholds, row, start, year, live, lanes, tables)
                for member in range(cohorts.first[at], end, _BATCH):
                    firms = cohorts.firm[member : min(member + _BATCH, end)]
                    for year in range(years):
                        stream, place = (
                            draw(draw(draw(key, tile), member), year),
                            (first, year, start),
                        )
                        found = _screen(
                            batch, firms, place, lanes, tables.bounds[year], draw(stream, 0)
                        )
                        if count + found + WIDTH > len(events):
                            return FULL
                        odds, stream = tables.odds[year], draw(stream, 1)
                        count += _move(batch, found, place, odds, stream, events[count:])
                        _count(batch.grade, firms.size, start, moved[tile, year])
    return count


@subroutine
def _tabulate(
    thresholds: RatingThresholds,
    row: int,
    grade: int,
    year: int,
    slot: int,
    lanes: int,
    out: _Tables,
) -> None:
    """Fill in a slot for firms in this grade, from this row of the thresholds.

    Downgrades come first among the ranks, the worst at the start, so that rare ones keep their
    digits. The number of odds above a rank is then 1 more than the new grade, or 0 for no move.
    """
    figures, edges, width, odds = out.figures, out.edges, thresholds.width, out.odds[year, slot]
    scale, shift = out.scale[year], out.shift[year]
    for edge in range(1, width):
        edges[edge] = thresholds.values[row * width + edge - 1]
    for at in range(0, scale.size, WIDTH):
        by, less = load(scale, at, WIDTH), load(shift, at, WIDTH)
        down = lane_cdf(edges[grade + 1] * by - less)
        leaving = down + lane_cdf(less - edges[grade] * by)
        bound = min(convert(leaving * 256, i32), 255)
        store(out.bounds[year, slot], at, convert(bound, u8))
        store(figures[DOWN], at, down)
        store(figures[LEAVING], at, leaving)
        store(figures[STRETCH], at, 256 / convert(bound + 1, f32))
    for at in range(0, width, ROW_WIDTH):
        is_down, edge = ascending(i32, ROW_WIDTH) + at > grade, load(edges, at, ROW_WIDTH)
        for lane in range(lanes):
            room = edge * scale[lane] - shift[lane]
            beyond = lane_cdf(where(is_down, room, 0 - room))
            upward = max(figures[LEAVING, lane] - beyond, figures[DOWN, lane])
            store(odds, lane * width + at, where(is_down, beyond, upward) * figures[STRETCH, lane])


@subroutine
def _screen(
    batch: _Batch, firms: Ints, place: tuple[int, int, int], lanes: int, bounds: Ints, key: Key
) -> int:
    """Pick the firms and lanes whose random bytes reach the bound, and return their number."""
    (_, year, start), live, found = place, len(bounds) - 1, 0
    for at in range(0, firms.size * MASK_WIDTH, MASK_WIDTH):
        store(batch.bytes, at, view(draws(key, at), u8))
    for member in range(firms.size):
        at = member * MASK_WIDTH
        if not year:
            store(batch.grade, at, repeated(u8(start), MASK_WIDTH))
        grade, bound = (
            load(batch.grade, at, MASK_WIDTH),
            load(bounds, live * MASK_WIDTH, MASK_WIDTH),
        )
        other = where(grade == start, live, grade)
        for slot in range(0, live * MASK_WIDTH if year else 0, MASK_WIDTH):
            bound, other = where(other == 0, load(bounds, slot, MASK_WIDTH), bound), other - 1
        mask = mask_of((load(batch.bytes, at, MASK_WIDTH) <= bound) & (grade != live))
        store(batch.firm, found, repeated(i32(firms[member]), MASK_WIDTH))
        found = list_bits(mask & first_bits(lanes), at, batch.near, found)
    return found


@helper
def _count(grades: Ints, size: int, start: int, change: Ints) -> None:
    for grade in range(len(change)):
        there = repeated(u8(0), MASK_WIDTH)
        for at in range(0, size * MASK_WIDTH, MASK_WIDTH):
            there += convert(load(grades, at, MASK_WIDTH) == grade, u8)
        more = convert(there, i32) - size * (grade == start)
        store(change[grade], 0, load(change[grade], 0, MASK_WIDTH) + more)


@subroutine
def _move(
    batch: _Batch, found: int, place: tuple[int, int, int], odds: Floats, key: Key, events: Ints
) -> int:
    """Draw where the picks go, write the events, and return their number. The passes that take one
    pick at a time only fetch and put."""
    (first, year, start), (slots, _, width), stays = place, odds.shape, 0
    near, old, new, row = batch.near, batch.old, batch.new, batch.row
    for pick in range(found):
        old[pick] = batch.grade[near[pick]]
    for at in range(0, found, WIDTH):
        for line in range(0, 4 * WIDTH, 16):
            prefetch(events, 4 * at + line)
        store(batch.rank, at, uniforms(draws(key, at)))
        slot = where(load(old, at, WIDTH) == start, slots - 1, load(old, at, WIDTH))
        store(row, at, (slot * MASK_WIDTH + (load(near, at, WIDTH) & (MASK_WIDTH - 1))) * width)
    for pick in range(found):
        new[pick] = count_above(odds, row[pick], ROW_WIDTH, batch.rank[pick])
    for pick in range(found if width > ROW_WIDTH else 0):
        new[pick] += count_above(odds, row[pick] + ROW_WIDTH, width - ROW_WIDTH, batch.rank[pick])
    for at in range(0, found, WIDTH):
        before, above = load(old, at, WIDTH), load(new, at, WIDTH)
        after, lane = where(above > 0, above - 1, before), load(near, at, WIDTH) & (MASK_WIDTH - 1)
        move = view(pack(year, before, after), i32)
        emit_lanes(events, at, view(lane, i32) + first, load(batch.firm, at, WIDTH), move)
        stays = list_bits(mask_of(after == before) & first_bits(found - at), at, row, stays)
        store(new, at, after)
    for pick in range(found):
        batch.grade[near[pick]] = new[pick]
    for stay in range(stays):  # the last event takes the place of one that is none
        store(events, 4 * row[stays - 1 - stay], load(events, 4 * (found - 1 - stay), 4))
    return found - stays
