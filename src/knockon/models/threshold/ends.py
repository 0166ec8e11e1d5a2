"""Defaults of firms that nobody depends on, when only defaults matter.

Their return is never read, so a uniform against their default probability will do in place of a
normal. A cheap upper bound on Φ, in the vector lanes, rules out nearly all scenarios first.
"""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, int64
from knockon.compute.lane_cdf import cdf_bound
from knockon.compute.streams import Key, draw
from knockon.compute.tables import normal_cdf
from knockon.compute.vectors import MASK_WIDTH, first_bits, less_mask, lowest_bit
from knockon.models.parts.events import emit, pack

f32, i32 = np.float32, np.int32


@helper
def list_defaults(
    shared: Floats,
    place: tuple[int, int, int, int],
    firm: int,
    limit: tuple[np.float32, np.float32],
    scale: Floats,
    key: Key,
    spare: Floats,
    events: Ints,
    count: int,
) -> int:
    """`shared` holds the returns without own noise, and is used up. `limit` is the threshold and
    the weight of that noise."""
    first, lanes, tile, years = place
    threshold, per_own = limit[0], f32(1) / max(limit[1], f32(1e-9))
    half, size = years * tile // 2, years * tile
    early, late, bounds = spare[:half], spare[half:size], spare[size:]
    for at in range(half):
        bits = draw(key, at)
        early[at] = (f32(i32(bits >> np.uint64(33))) + f32(0.5)) * f32(2.0**-31)
        late[at] = (f32(i32(bits & np.uint64(0x7FFFFFFF))) + f32(0.5)) * f32(2.0**-31)
    for year in range(years):
        room, bound, by = shared[year * tile :], bounds[year * tile :], scale[year, first:]
        for lane in range(tile):
            room[lane] = (threshold * by[lane] - room[lane]) * per_own
            bound[lane] = cdf_bound(room[lane])
    for chunk in range(0, lanes, MASK_WIDTH):
        alive = first_bits(lanes - chunk)
        for year in range(years):
            start = year * tile + chunk
            near = less_mask(spare, start, bounds, start) & alive
            while near:
                lane = lowest_bit(near)
                near &= near - 1
                cell = np.uint64(start + lane)
                falls = spare[cell] <= normal_cdf(np.float64(shared[cell]))
                emit(events, count, first + chunk + lane, firm, pack(year, 0, 1), 1)
                count, alive = count + falls, alive & ~(int64(falls) << lane)
    return count
