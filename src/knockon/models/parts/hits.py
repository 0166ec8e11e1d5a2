"""Which of many like firms have an exponential clock under a bound, at a cost per firm found.

Lay the firms' bounds end to end, cell after cell, and jump along them by exponential gaps. The
first jump that lands in a firm's stretch is a hit, and how far in it lands is that firm's clock.
Cells without a hit use no random number.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, int64, subroutine
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, draw, fill_exponentials

BATCH = 512  # jumps are drawn, and cells are laid out, at most this many at a time
_ONE = np.uint64(1)


class Hits(NamedTuple):
    cell: Ints
    member: Ints
    clock: Floats
    jumps: Floats  # where each of the batch lands, from the last of the batch before
    edges: Floats  # of the cells, on the same line


class Walk(NamedTuple):
    """How far the jumps have come."""

    cell: int
    member: int  # the last one hit in this cell, or -1
    start: float  # of this cell
    used: int  # jumps


def room_for_hits() -> Hits:
    places = scratch("hits", (2, BATCH), np.int32)
    figures = scratch("hits' clocks", (3, BATCH + 8), np.float64)  # with room to read ahead
    return Hits(places[0], places[1], figures[0], figures[1], figures[2])


@helper
def first_walk() -> Walk:
    return Walk(0, -1, 0.0, 0)


@helper
def rewound(walk: Walk) -> Walk:
    """For the next set of firms, on the same stream."""
    return Walk(0, -1, walk.start, walk.used)


@subroutine
def find_hits(bounds: Floats, size: int, key: Key, walk: Walk, hits: Hits) -> tuple[int, Walk]:
    """Each cell has `size` firms with one bound. Returns the number of hits, and where to go on;
    call it until `walk.cell` is past the last cell."""
    if walk.used % BATCH == 0 and walk.start <= 0:
        fill_exponentials(draw(key, walk.used), hits.jumps[:BATCH])
        total = 0.0
        for jump in range(BATCH):
            total += hits.jumps[jump]
            hits.jumps[jump] = total
    if bounds[walk.cell] > 1:
        count, further = _visit_all(bounds[walk.cell], size, walk, hits)
    else:
        count, further = _jump_along(bounds[walk.cell :], size, walk, hits)
    if further.used > walk.used and further.used % BATCH == 0:
        start = further.start - hits.jumps[BATCH - 1]
        further = Walk(further.cell, further.member, start, further.used)
    return count, further


@helper
def _visit_all(bound: float, size: int, walk: Walk, hits: Hits) -> tuple[int, Walk]:
    """Most of this cell's firms would be hit many times over. Give each a gap for its clock."""
    cell, last, start, used = walk
    jumps, count = hits.jumps[used % BATCH : BATCH][: size - 1 - last], np.uint64(0)
    for jump in range(jumps.size):
        clock, start = jumps[jump] - start, jumps[jump]
        hits.cell[count], hits.member[count], hits.clock[count] = cell, last + 1 + jump, clock
        count += np.uint64(clock < bound)
    last, used = last + jumps.size, used + jumps.size
    cell, last = (cell + 1, -1) if last == size - 1 else (cell, last)
    return int64(count), Walk(cell, last, start, used)


@helper
def _jump_along(bounds: Floats, size: int, walk: Walk, hits: Hits) -> tuple[int, Walk]:
    """In short passes, none with a branch that is hard to predict."""
    jumps, edges = hits.jumps[walk.used % BATCH : BATCH], hits.edges
    cells, most = np.uint64(0), np.uint64(min(bounds.size, BATCH))
    edge, farthest = walk.start, jumps[-1]
    edges[0] = edge
    while cells < most and edge <= farthest and bounds[cells] <= 1:
        edge += size * bounds[cells]
        cells += _ONE
        edges[cells] = abs(edge)  # rounding must not take it below 0

    landed, passed = _merge(hits, walk.used % BATCH, int64(cells))
    for hit in range(landed):
        cell = np.uint32(hits.cell[hit])
        place, bound = jumps[hit] - edges[cell], bounds[cell]
        member = min(int64(place / bound), size - 1)
        hits.member[hit], hits.clock[hit] = member, place - member * bound

    count, last = np.uint64(0), walk.member
    for hit in range(landed):  # only a firm's first hit counts
        offset, member = int64(hits.cell[hit]), int64(hits.member[hit])
        hits.cell[count], hits.member[count] = walk.cell + offset, member
        hits.clock[count] = hits.clock[hit]
        count, last = count + np.uint64(offset * size + member != last), offset * size + member
    last = max(last - passed * size, -1)
    return int64(count), Walk(walk.cell + passed, last, edges[passed], walk.used + landed)


@helper
def _merge(hits: Hits, first: int, cells: int) -> tuple[int, int]:
    """Note each jump's cell, until jumps or cells run out. Returns how many of each are behind.

    Numbers from 0 up keep their order as integers, which can be chosen between by a mask.
    """
    jumps, ends = hits.jumps[first:], hits.edges[1:]
    landed, passed, jump, end = 0, 0, _bits(jumps, 0), _bits(ends, 0)
    while passed < cells and landed < BATCH - first:
        hits.cell[np.uint64(landed)] = passed
        next_jump, next_end = _bits(jumps, landed + 1), _bits(ends, passed + 1)
        inside = (jump - end) >> 63  # all ones if the jump lands before the cell's end
        jump, end = jump ^ ((jump ^ next_jump) & inside), next_end ^ ((end ^ next_end) & inside)
        landed, passed = landed - inside, passed + 1 + inside
    return landed, passed


@helper
def _bits(values: Floats, at: int) -> int:
    return int64(np.float64(values[np.uint64(at)]).view(np.int64))
