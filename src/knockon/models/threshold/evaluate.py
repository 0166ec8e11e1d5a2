"""Evaluate a ReturnSchedule with scenarios along the vector lanes, and list the moves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, scratch
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.lane_maths import (
    MASK_WIDTH,
    ROW_WIDTH,
    WIDTH,
    cdf_bound,
    count_above,
    first_bits,
    lane_cdf,
    list_bits,
)
from knockon.compute.lanes import (
    convert,
    load,
    lowest_bit,
    mask_of,
    prefetch,
    repeated,
    store,
    view,
    where,
)
from knockon.compute.streams import Key, draw, draws, draws_at, fill_normals, uniforms
from knockon.models.threshold.schedule import (
    FIRM,
    LATER,
    NOISE,
    NOTHING,
    SPAN,
    TARGET,
    YEAR,
    ReturnSchedule,
)
from knockon.scenarios.events import FULL, emit, pack
from knockon.scenarios.factors import FactorDraw
from knockon.scenarios.transitions import RatingThresholds

TILE = 512
_AHEAD = 6  # steps or terms, whose figures are fetched early
_WAITING = 256  # leaves' cells that are decided together
f32, i32, u8, u32, u64 = np.float32, np.int32, np.uint8, np.uint32, np.uint64


class _Near(NamedTuple):
    """The cells in which a leaf's uniform is within the bound on its probability."""

    cell: Ints
    firm: Ints
    room: Floats  # the threshold for its idiosyncratic shock
    rank: Floats  # in 256ths


class _Work(NamedTuple):
    memory: Floats  # (cells × tile,)
    scale: Floats  # (years × tile,), as are the next two
    per_scale: Floats
    coarse: Ints  # a leaf's uniform, in 256ths
    near: _Near
    down: Ints  # (tile,) the last leaf that fell in each scenario
    limits: Floats  # (3 × MASK_WIDTH,) between which a firm keeps its grade, and its returns
    grades: Ints  # (MASK_WIDTH,)


class _Tile(NamedTuple):
    first: int  # scenario
    lanes: int  # that are in use
    size: int
    years: int
    key: Key


def evaluate_returns(
    schedule: ReturnSchedule,
    thresholds: RatingThresholds,
    drawn: FactorDraw,
    further: Sequence[Floats],
    key: Key,
    events: Ints,
    pooled: Floats,
) -> int:
    """Write events and return their count. `pooled` (pools, years, scenarios) gets pools' returns
    without their members' own noise. `further` are the inputs that follow those `drawn`."""
    years, scenarios = drawn.scale.shape
    tile = min(TILE, -(-scenarios // MASK_WIDTH) * MASK_WIDTH)
    parts = [drawn.factors, drawn.idiosyncratic, *further, drawn.scale]
    inputs = np.concatenate([part.reshape(-1, scenarios) for part in parts], dtype=f32)
    near = scratch("near", (4, _WAITING + years * tile + WIDTH), u32)
    scale, per_scale = scratch("scales", (2, years * tile), f32)
    work = _Work(
        scratch("cells", (schedule.cells * tile,), f32),
        scale,
        per_scale,
        scratch("leaves", (years * tile,), u8),
        _Near(near[0], near[1], near[2].view(f32), near[3].view(f32)),
        scratch("leaves down", (tile,), u32),
        scratch("grade limits", (3 * MASK_WIDTH,), f32),
        scratch("grades", (MASK_WIDTH,), u8),
    )
    return _evaluate(schedule, thresholds, inputs, key, work, events, pooled)


@lean_kernel
def _evaluate(
    schedule: ReturnSchedule,
    thresholds: RatingThresholds,
    inputs: Floats,
    key: Key,
    work: _Work,
    events: Ints,
    pooled: Floats,
) -> int:
    years, scenarios, size, count = pooled.shape[1], inputs.shape[1], work.down.size, int64(0)
    for first in range(0, scenarios, size):
        tile = _Tile(first, min(size, scenarios - first), size, years, draw(key, first))
        for row in range(len(inputs)):
            year = row + years - len(inputs)  # of the scale, which comes last
            out = work.memory[row * size :] if year < 0 else work.scale[year * size :]
            for lane in range(size):
                out[lane] = inputs[row, u64(first + min(lane, tile.lanes - 1))]
        for at in range(0, years * size, WIDTH):
            store(work.per_scale, at, 1 / load(work.scale, at, WIDTH))
        for at in range(0, size, WIDTH):
            store(work.down, at, repeated(u32(2**32 - 1), WIDTH))
        waiting = int64(0)  # a bare 0 would have the helpers compiled twice
        for step in range(len(schedule.steps) + 1):
            if waiting > _WAITING or step == len(schedule.steps):
                count, waiting = _leaf_defaults(tile, work, waiting, events, count), int64(0)
                if step == len(schedule.steps):
                    break
            soon = int64(schedule.steps[u64(min(step + _AHEAD, len(schedule.steps) - 1)), FIRM])
            prefetch(thresholds.own_row, soon)
            prefetch(thresholds.start, soon)
            prefetch(schedule.pool, soon)
            _compute(schedule, step, work.memory, tile)
            firm = int64(schedule.steps[step, FIRM])
            if firm < 0:
                continue
            start = (schedule.steps[step, TARGET] - schedule.steps[step, YEAR]) * size
            returns = work.memory[u64(start) :]
            if count + waiting + years * size > len(events):
                return FULL
            if schedule.steps[step, NOISE] == LATER:
                threshold = thresholds.values[thresholds.own_row[firm] * thresholds.width]
                limit = threshold, f32(1) / max(schedule.weight[step], f32(1e-9))
                waiting = _screen_leaf(returns, tile, firm, limit, work, waiting)
            elif schedule.pool[firm] < 0:
                count = _list_moves(returns, tile, firm, thresholds, work, events, count)
            else:
                for year in range(years):
                    for lane in range(tile.lanes):
                        pooled[schedule.pool[firm], year, first + lane] = returns[
                            year * size + lane
                        ]
    return count


@helper
def _compute(schedule: ReturnSchedule, step: int, memory: Floats, tile: _Tile) -> None:
    """One step: target = weight × noise + Σ coefficient × source."""
    span, noise = schedule.steps[step, SPAN], schedule.steps[step, NOISE]
    target, weight = schedule.steps[step, TARGET] * tile.size, schedule.weight[step]
    for year in range(span if noise >= 0 else 0):
        stream = draw(draw(tile.key, int64(noise)), schedule.steps[step, YEAR] + year)
        fill_normals(stream, memory[u64(target + year * tile.size) :][: u64(tile.size)])
    terms = range(u64(schedule.first_term[step]), u64(schedule.first_term[step + 1]))
    for at in range(0, span * tile.size, MASK_WIDTH):
        value = repeated(f32(0), MASK_WIDTH)
        if noise > NOTHING:
            value = weight * load(memory, target + at, MASK_WIDTH)
        for term in terms:
            source = load(memory, schedule.source[term] * tile.size + at, MASK_WIDTH)
            value += schedule.coefficient[term] * source
            soon = schedule.source[min(term + u64(_AHEAD), u64(schedule.source.size - 1))]
            for line in range(0, MASK_WIDTH, WIDTH):
                prefetch(memory, soon * tile.size + at + line)
        store(memory, target + at, value)


@helper
def _list_moves(
    returns: Floats,
    tile: _Tile,
    firm: int,
    thresholds: RatingThresholds,
    work: _Work,
    events: Ints,
    count: int,
) -> int:
    """Walk 64 scenarios at a time through the years, touching only those that leave their grade."""
    start, own_row = thresholds.start[firm], thresholds.own_row[firm]
    low, high = _stay_between(thresholds, own_row, start)
    if start == thresholds.default:
        low = f32(np.inf)  # so that the default is listed, once
    limits, grades, width = work.limits, work.grades, thresholds.width
    for chunk in range(0, tile.lanes, MASK_WIDTH):
        if tile.years > 1 or not chunk:
            store(limits, 0, repeated(low, MASK_WIDTH))
            store(limits, MASK_WIDTH, repeated(high, MASK_WIDTH))
            store(grades, 0, repeated(u8(start), MASK_WIDTH))
        for year in range(tile.years):
            at = year * tile.size + chunk
            values = load(returns, at, MASK_WIDTH) * load(work.per_scale, at, MASK_WIDTH)
            store(limits, 2 * MASK_WIDTH, values)
            floor, ceiling = load(limits, 0, MASK_WIDTH), load(limits, MASK_WIDTH, MASK_WIDTH)
            moved = mask_of((values < floor) | (values >= ceiling)) & first_bits(tile.lanes - chunk)
            while moved:
                lane, moved = lowest_bit(moved), moved & (moved - 1)
                old, value = int64(grades[u64(lane)]), limits[u64(2 * MASK_WIDTH + lane)]
                row = own_row if old == start else old
                new = count_above(thresholds.values, row * width, width, value)
                emit(events, count, tile.first + chunk + lane, firm, pack(year, old, new), 1)
                count += 1
                if year + 1 < tile.years:
                    stay = _stay_between(thresholds, own_row if new == start else new, new)
                    limits[u64(lane)], limits[u64(MASK_WIDTH + lane)] = stay
                    grades[u64(lane)] = new
    return count


@helper
def _stay_between(
    thresholds: RatingThresholds, row: int, grade: int
) -> tuple[np.float32, np.float32]:
    at = row * thresholds.width + grade
    unbounded = grade == 0 or grade == thresholds.default
    return thresholds.values[at], f32(np.inf) if unbounded else thresholds.values[at - 1]


@helper
def _screen_leaf(
    shared: Floats,
    tile: _Tile,
    firm: int,
    limit: tuple[np.float32, np.float32],
    work: _Work,
    waiting: int,
) -> int:
    """A leaf is a firm that nobody depends on, when only defaults matter.

    Its return is never read, so a uniform against its default probability will do in place of a
    normal. The first 8 bits and a cheap upper bound on Φ rule out nearly all scenarios. The others
    join those `waiting` for the remaining bits. `shared` holds the returns without the
    idiosyncratic shock, and `limit` is the threshold and 1 over the weight of that shock.
    """
    (threshold, per_own), key, near, found = limit, draw(tile.key, firm), work.near, waiting
    for at in range(0, tile.years * tile.size, MASK_WIDTH):
        store(work.coarse, at, view(draws(key, at), u8))
    for year in range(tile.years):
        for chunk in range(0, tile.lanes, MASK_WIDTH):
            at = year * tile.size + chunk
            room = threshold * load(work.scale, at, MASK_WIDTH) - load(shared, at, MASK_WIDTH)
            mask = mask_of(
                convert(load(work.coarse, at, MASK_WIDTH), f32) <= cdf_bound(room, per_own)
            )
            found = list_bits(mask & first_bits(tile.lanes - chunk), at, near.cell, found)
    for pick in range(u64(waiting), u64(found)):
        cell = near.cell[pick]
        near.room[pick] = (threshold * work.scale[cell] - shared[cell]) * per_own
        near.firm[pick], near.rank[pick] = firm, work.coarse[cell]
    return found


@helper
def _leaf_defaults(tile: _Tile, work: _Work, waiting: int, events: Ints, count: int) -> int:
    near, key = work.near, draw(tile.key, -1)
    for at in range(0, waiting, WIDTH):
        store(near.room, at, lane_cdf(load(near.room, at, WIDTH)))
    for at in range(0, waiting, ROW_WIDTH):
        firm, cell = load(near.firm, at, ROW_WIDTH), load(near.cell, at, ROW_WIDTH)
        bits = draws_at(key, convert(firm, u64) << 32 | convert(cell, u64))
        rank = load(near.rank, at, ROW_WIDTH) + uniforms(convert(bits, u32))
        store(near.rank, at, rank - 256 * load(near.room, at, ROW_WIDTH))
    for pick in range(waiting if tile.years == 1 else 0):
        emit(events, count, tile.first + near.cell[pick], near.firm[pick], pack(0, 0, 1), 1)
        count += near.rank[pick] <= 0
    for pick in range(waiting if tile.years > 1 else 0):
        firm, (year, lane) = near.firm[pick], divmod(near.cell[pick], u32(tile.size))
        falls = (near.rank[pick] <= 0) & (work.down[lane] != firm)
        work.down[lane] = where(falls, firm, work.down[lane])
        emit(events, count, tile.first + int64(lane), firm, pack(int64(year), 0, 1), 1)
        count += falls
    return count
