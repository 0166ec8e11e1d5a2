"""Defaults of firms that nobody depends on, when only defaults matter.

Their return is never read, so a uniform against their default probability will do in place of a
normal. Its first 8 bits and a cheap upper bound on Φ, in the vector lanes, rule out nearly all
scenarios. Only the others get the remaining bits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, int64
from knockon.compute.lane_cdf import cdf_bound
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, Keys, draw, uniform
from knockon.compute.tables import normal_cdf
from knockon.compute.vectors import MASK_WIDTH, at_most_mask, first_bits, lowest_bit
from knockon.models.parts.events import emit, pack

f32, i32 = np.float32, np.int32


class Spare(NamedTuple):
    words: Keys
    coarse: Ints  # the same memory as bytes: each cell's uniform, in 256ths
    bounds: Ints  # and its probability's bound


def room_for_ends(cells: int) -> Spare:
    coarse, bounds = scratch("ends", (2, cells), np.uint8)
    return Spare(coarse.view(np.uint64), coarse, bounds)


@helper
def list_defaults(
    shared: Floats,
    place: tuple[int, int, int, int],
    firm: int,
    limit: tuple[np.float32, np.float32],
    scale: Floats,
    key: Key,
    spare: Spare,
    events: Ints,
    count: int,
) -> int:
    """`shared` holds the returns without own noise. `limit` is the threshold and the weight of
    that noise."""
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
