"""Evaluate a ReturnSchedule with scenarios along the vector lanes, and list the moves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, scratch
from knockon.compute.cdf import cdf_bound, normal_cdf
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.streams import Key, Keys, draw, fill_normals, uniform
from knockon.compute.vectors import (
    MASK_WIDTH,
    at_most_mask,
    count_above,
    first_bits,
    less_mask,
    lowest_bit,
)
from knockon.models.threshold.schedule import (
    FIRM,
    ITSELF,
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

TILE = 256
f32, i32 = np.float32, np.int32


class LeafBuffer(NamedTuple):
    words: Keys
    coarse: Ints  # the same memory as bytes: each cell's uniform, in 256ths
    bounds: Ints  # and its probability's bound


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
    parts = [drawn.factors, drawn.idiosyncratic, *further]
    inputs = np.concatenate([part.reshape(-1, scenarios) for part in parts], dtype=np.float32)
    scale = np.ones((years, -(-scenarios // tile) * tile), np.float32)
    scale[:, :scenarios] = drawn.scale
    coarse, bounds = scratch("leaves", (2, years * tile), np.uint8)
    spare = LeafBuffer(coarse.view(np.uint64), coarse, bounds)
    work = (
        scratch("cells", (schedule.cells * tile,), np.float32),
        scratch("spare", (3 * MASK_WIDTH,), np.float32),
        scratch("grades", (MASK_WIDTH,), np.int64),
    )
    return _evaluate(schedule, thresholds, inputs, scale, key, work, spare, events, pooled)


@lean_kernel
def _evaluate(
    schedule: ReturnSchedule,
    thresholds: RatingThresholds,
    inputs: Floats,
    scale: Floats,
    key: Key,
    work: tuple[Floats, Floats, Ints],
    spare: LeafBuffer,
    events: Ints,
    pooled: Floats,
) -> int:
    memory, count = work[0], 0
    years, scenarios, tile = pooled.shape[1], inputs.shape[1], memory.size // schedule.cells
    for first in range(0, scenarios, tile):
        lanes, stream = min(tile, scenarios - first), draw(key, first)
        place = (first, lanes, tile, years)
        for cell in range(len(inputs)):
            given, out = inputs[cell, first:], memory[cell * tile :]
            for lane in range(tile):
                out[lane] = given[lane] if lane < lanes else 0
        for step in range(len(schedule.steps)):
            _compute(schedule, step, memory, tile, stream)
            firm = schedule.steps[step, FIRM]
            if firm < 0:
                continue
            returns = memory[(schedule.steps[step, TARGET] - schedule.steps[step, YEAR]) * tile :]
            if schedule.pool[firm] >= 0:
                for year in range(years):
                    out = pooled[schedule.pool[firm], year, first:]
                    for lane in range(lanes):
                        out[lane] = returns[year * tile + lane]
            elif count + years * tile > len(events):
                return FULL
            elif schedule.steps[step, NOISE] == LATER:
                threshold = thresholds.values[thresholds.own_row[firm] * thresholds.width]
                limit, own = (threshold, schedule.weight[step]), draw(stream, firm)
                count = leaf_defaults(returns, place, firm, limit, scale, own, spare, events, count)
            else:
                count = _list_moves(returns, place, firm, thresholds, scale, work, events, count)
    return count


@helper
def _compute(schedule: ReturnSchedule, step: int, memory: Floats, tile: int, key: Key) -> None:
    """One step: target = weight × noise + Σ coefficient × source."""
    span, noise = schedule.steps[step, SPAN], schedule.steps[step, NOISE]
    out = memory[schedule.steps[step, TARGET] * tile :][: span * tile]
    weight = schedule.weight[step]
    term, end = schedule.first_term[step], schedule.first_term[step + 1]
    if noise <= NOTHING:
        one, a = memory, np.float32(0)
        if term < end:
            one, a = memory[schedule.source[term] * tile :], schedule.coefficient[term]
        for lane in range(out.size):
            out[lane] = a * one[lane] if term < end else np.float32(0)
        term, weight = term + 1, np.float32(1)
    elif noise != ITSELF:
        for year in range(span):
            stream = draw(draw(key, noise), schedule.steps[step, YEAR] + year)
            fill_normals(stream, out[year * tile : (year + 1) * tile])
    # Two terms a pass halves the loads and stores of `out`.
    while term + 1 < end:
        one = memory[schedule.source[term] * tile :]
        other = memory[schedule.source[term + 1] * tile :]
        a, b = schedule.coefficient[term], schedule.coefficient[term + 1]
        for lane in range(out.size):
            out[lane] = weight * out[lane] + a * one[lane] + b * other[lane]
        term, weight = term + 2, np.float32(1)
    if term < end:
        one, a = memory[schedule.source[term] * tile :], schedule.coefficient[term]
        for lane in range(out.size):
            out[lane] = weight * out[lane] + a * one[lane]
    elif weight != 1:
        for lane in range(out.size):
            out[lane] *= weight


@helper
def _list_moves(
    returns: Floats,
    place: tuple[int, int, int, int],
    firm: int,
    thresholds: RatingThresholds,
    scale: Floats,
    work: tuple[Floats, Floats, Ints],
    events: Ints,
    count: int,
) -> int:
    """Walk 64 scenarios at a time through the years, touching only those that leave their grade."""
    first, lanes, tile, years = place
    floor, ceiling = work[1][:MASK_WIDTH], work[1][MASK_WIDTH:]
    values, grades = work[1][2 * MASK_WIDTH :], work[2]
    start, own_row, stale = thresholds.start[firm], thresholds.own_row[firm], True
    for chunk in range(0, lanes, MASK_WIDTH):
        if stale:
            low, high = _stay_between(thresholds, own_row, start)
            if start == thresholds.default:
                low = np.float32(np.inf)  # so that the default is listed, once
            for lane in range(MASK_WIDTH):
                floor[lane], ceiling[lane] = low, high
            for lane in range(MASK_WIDTH if years > 1 else 0):
                grades[lane] = start
            stale = False
        in_use = first_bits(lanes - chunk)
        for year in range(years):
            unscaled, by = returns[year * tile + chunk :], scale[year, first + chunk :]
            for lane in range(MASK_WIDTH):
                values[lane] = unscaled[lane] / by[lane]
            moved = less_mask(values, 0, floor, 0)
            if thresholds.default > 1:
                moved |= ~less_mask(values, 0, ceiling, 0)
            moved &= in_use
            while moved:
                lane = lowest_bit(moved)
                moved &= moved - 1
                old = grades[lane] if year else start
                row = own_row if old == start else old
                new = count_above(
                    thresholds.values, row * thresholds.width, thresholds.width, values[lane]
                )
                emit(events, count, first + chunk + lane, firm, pack(year, old, new), 1)
                count += 1
                if years > 1:
                    row = own_row if new == start else new
                    floor[lane], ceiling[lane] = _stay_between(thresholds, row, new)
                    grades[lane], stale = new, True
    return count


@helper
def _stay_between(
    thresholds: RatingThresholds, row: int, grade: int
) -> tuple[np.float32, np.float32]:
    at = row * thresholds.width + grade
    unbounded = grade == 0 or grade == thresholds.default
    return thresholds.values[at], np.float32(np.inf) if unbounded else thresholds.values[at - 1]


@helper
def leaf_defaults(
    shared: Floats,
    place: tuple[int, int, int, int],
    firm: int,
    limit: tuple[np.float32, np.float32],
    scale: Floats,
    key: Key,
    spare: LeafBuffer,
    events: Ints,
    count: int,
) -> int:
    """Defaults of a leaf firm: one that nobody depends on, when only defaults matter.

    Its return is never read, so a uniform against its default probability will do in place of a
    normal. The first 8 bits and a cheap upper bound on Φ rule out nearly all scenarios, and only
    the others get the remaining bits. `shared` holds the returns without the idiosyncratic shock.
    `limit` is the threshold and the weight of that shock.
    """
    first, lanes, tile, years = place
    threshold, per_own = limit[0], f32(1) / max(limit[1], f32(1e-9))
    words, coarse, bounds = spare
    for at in range(years * tile // 8):
        words[at] = draw(key, at)
    for year in range(years):
        returns, bound, by = shared[year * tile :], bounds[year * tile :], scale[year, first:]
        for lane in range(tile):
            chance = cdf_bound((threshold * by[lane] - returns[lane]) * per_own)
            bound[lane] = min(i32(chance * f32(256)), i32(255))
    for chunk in range(0, lanes, MASK_WIDTH):
        alive = first_bits(lanes - chunk)
        for year in range(years):
            start = year * tile + chunk
            near = at_most_mask(coarse, start, bounds, start) & alive
            while near:
                lane = lowest_bit(near)
                near &= near - 1
                cell, scenario = np.uint64(start + lane), np.uint64(first + chunk + lane)
                room = (threshold * scale[np.uint64(year), scenario] - shared[cell]) * per_own
                drawn = coarse[cell] + uniform(key, -1 - start - lane)
                falls = drawn <= 256 * normal_cdf(np.float64(room))
                emit(events, count, int64(scenario), firm, pack(year, 0, 1), 1)
                count, alive = count + falls, alive & ~(int64(falls) << lane)
    return count
