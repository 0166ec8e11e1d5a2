"""Run a program with scenarios along the vector lanes, and list the moves that result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, lean_kernel
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, draw, fill_normals
from knockon.compute.vectors import MASK_WIDTH, count_above, first_bits, less_mask, lowest_bit
from knockon.models.parts.events import FULL, emit, pack
from knockon.models.parts.ladder import Cuts
from knockon.models.parts.scene import Scene
from knockon.models.threshold.ends import Spare, list_defaults, room_for_ends
from knockon.models.threshold.program import (
    FIRM,
    ITSELF,
    LATER,
    NOISE,
    NOTHING,
    SPAN,
    TARGET,
    YEAR,
    Program,
)

TILE = 256


def run_program(
    program: Program,
    cuts: Cuts,
    scene: Scene,
    further: Sequence[Floats],
    key: Key,
    events: Ints,
    pooled: Floats,
) -> int:
    """Write events and return their count. `pooled` (pools, years, scenarios) gets pools' returns
    without their members' own noise. `further` are the inputs that follow those of the scene."""
    years, scenarios = scene.scale.shape
    tile = min(TILE, -(-scenarios // MASK_WIDTH) * MASK_WIDTH)
    parts = [scene.factors, scene.luck, *further]
    inputs = np.concatenate([part.reshape(-1, scenarios) for part in parts], dtype=np.float32)
    scale = np.ones((years, -(-scenarios // tile) * tile), np.float32)
    scale[:, :scenarios] = scene.scale
    work = (
        scratch("cells", (program.cells * tile,), np.float32),
        scratch("spare", (3 * MASK_WIDTH,), np.float32),
        scratch("grades", (MASK_WIDTH,), np.int64),
    )
    return _run(
        program, cuts, inputs, scale, key, work, room_for_ends(years * tile), events, pooled
    )


@lean_kernel
def _run(
    program: Program,
    cuts: Cuts,
    inputs: Floats,
    scale: Floats,
    key: Key,
    work: tuple[Floats, Floats, Ints],
    spare: Spare,
    events: Ints,
    pooled: Floats,
) -> int:
    memory, count = work[0], 0
    years, scenarios, tile = pooled.shape[1], inputs.shape[1], memory.size // program.cells
    for first in range(0, scenarios, tile):
        lanes, stream = min(tile, scenarios - first), draw(key, first)
        place = (first, lanes, tile, years)
        for cell in range(len(inputs)):
            given, out = inputs[cell, first:], memory[cell * tile :]
            for lane in range(tile):
                out[lane] = given[lane] if lane < lanes else 0
        for step in range(len(program.steps)):
            _compute(program, step, memory, tile, stream)
            firm = program.steps[step, FIRM]
            if firm < 0:
                continue
            returns = memory[(program.steps[step, TARGET] - program.steps[step, YEAR]) * tile :]
            if program.pool[firm] >= 0:
                for year in range(years):
                    for lane in range(lanes):
                        pooled[program.pool[firm], year, first + lane] = returns[year * tile + lane]
            elif count + years * tile > len(events):
                return FULL
            elif program.steps[step, NOISE] == LATER:
                limit = cuts.values[cuts.own_row[firm] * cuts.width], program.weight[step]
                own = draw(stream, firm)
                count = list_defaults(returns, place, firm, limit, scale, own, spare, events, count)
            else:
                count = _list_moves(returns, place, firm, cuts, scale, work, events, count)
    return count


@helper
def _compute(program: Program, step: int, memory: Floats, tile: int, key: Key) -> None:
    span, noise = program.steps[step, SPAN], program.steps[step, NOISE]
    out, weight = memory[program.steps[step, TARGET] * tile :][: span * tile], program.weight[step]
    term, end = program.first_term[step], program.first_term[step + 1]
    if noise <= NOTHING:
        one, a = memory, np.float32(0)
        if term < end:
            one, a = memory[program.source[term] * tile :], program.coefficient[term]
        for lane in range(out.size):
            out[lane] = a * one[lane] if term < end else np.float32(0)
        term, weight = term + 1, np.float32(1)
    elif noise != ITSELF:
        for year in range(span):
            stream = draw(draw(key, noise), program.steps[step, YEAR] + year)
            fill_normals(stream, out[year * tile : (year + 1) * tile])
    # Two terms a pass halves the loads and stores of `out`.
    while term + 1 < end:
        one, other = (
            memory[program.source[term] * tile :],
            memory[program.source[term + 1] * tile :],
        )
        a, b = program.coefficient[term], program.coefficient[term + 1]
        for lane in range(out.size):
            out[lane] = weight * out[lane] + a * one[lane] + b * other[lane]
        term, weight = term + 2, np.float32(1)
    if term < end:
        one, a = memory[program.source[term] * tile :], program.coefficient[term]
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
    cuts: Cuts,
    scale: Floats,
    work: tuple[Floats, Floats, Ints],
    events: Ints,
    count: int,
) -> int:
    """Walk 64 scenarios at a time through the years, touching only those that leave their grade."""
    first, lanes, tile, years = place
    floor, ceiling = work[1][:MASK_WIDTH], work[1][MASK_WIDTH:]
    values, grades = work[1][2 * MASK_WIDTH :], work[2]
    start, own_row, stale = cuts.start[firm], cuts.own_row[firm], True
    for chunk in range(0, lanes, MASK_WIDTH):
        if stale:
            low, high = _stay_between(cuts, own_row, start)
            if start == cuts.default:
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
            if cuts.default > 1:
                moved |= ~less_mask(values, 0, ceiling, 0)
            moved &= in_use
            while moved:
                lane = lowest_bit(moved)
                moved &= moved - 1
                old = grades[lane] if year else start
                row = own_row if old == start else old
                new = count_above(cuts.values, row * cuts.width, cuts.width, values[lane])
                emit(events, count, first + chunk + lane, firm, pack(year, old, new), 1)
                count += 1
                if years > 1:
                    row = own_row if new == start else new
                    floor[lane], ceiling[lane] = _stay_between(cuts, row, new)
                    grades[lane], stale = new, True
    return count


@helper
def _stay_between(cuts: Cuts, row: int, grade: int) -> tuple[np.float32, np.float32]:
    at = row * cuts.width + grade
    unbounded = grade == 0 or grade == cuts.default
    return cuts.values[at], np.float32(np.inf) if unbounded else cuts.values[at - 1]
