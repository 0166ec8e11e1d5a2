"""Skip sampling: which of many like firms have an exponential clock under a bound.

Lay the firms' bounds end to end, cell after cell, and run a Poisson process along them. The first
arrival in a firm's stretch picks it, and how far in it lands is that firm's clock. The cost is per
firm picked: a cell without an arrival uses no random number.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, scratch
from knockon.compute.kernel import helper, int64, subroutine
from knockon.compute.streams import Key, draw, fill_exponentials

BATCH = 512  # arrivals are drawn, and cells are laid out, at most this many at a time
_ONE = np.uint64(1)


class SkipBuffer(NamedTuple):
    """The picks of one batch, and room to work."""

    cell: Ints
    member: Ints
    clock: Floats
    arrivals: Floats  # where each of the batch lands, from the last of the batch before
    edges: Floats  # of the cells, on the same line


class SkipCursor(NamedTuple):
    """How far the Poisson process has come."""

    cell: int
    member: int  # the last one picked in this cell, or -1
    start: float  # of this cell
    used: int  # arrivals


def skip_buffer() -> SkipBuffer:
    places = scratch("picks' places", (2, BATCH), np.int32)
    figures = scratch("picks' clocks", (3, BATCH + 8), np.float64)  # with room to read ahead
    return SkipBuffer(places[0], places[1], figures[0], figures[1], figures[2])


@helper
def first_cursor() -> SkipCursor:
    return SkipCursor(0, -1, 0.0, 0)


@helper
def rewound(cursor: SkipCursor) -> SkipCursor:
    """For the next set of firms, on the same stream."""
    return SkipCursor(0, -1, cursor.start, cursor.used)


@subroutine
def skip_sample(
    bounds: Floats, size: int, key: Key, cursor: SkipCursor, buffer: SkipBuffer
) -> tuple[int, SkipCursor]:
    """Each cell has `size` firms with one bound. Returns the number of picks, and where to go on;
    call it until `walk.cell` is past the last cell."""
    if cursor.used % BATCH == 0 and cursor.start <= 0:
        fill_exponentials(draw(key, cursor.used), buffer.arrivals[:BATCH])
        total = 0.0
        for arrival in range(BATCH):
            total += buffer.arrivals[arrival]
            buffer.arrivals[arrival] = total
    if bounds[cursor.cell] > 1:
        count, further = _visit_all(bounds[cursor.cell], size, cursor, buffer)
    else:
        count, further = _skip_along(bounds[cursor.cell :], size, cursor, buffer)
    if further.used > cursor.used and further.used % BATCH == 0:
        start = further.start - buffer.arrivals[BATCH - 1]
        further = SkipCursor(further.cell, further.member, start, further.used)
    return count, further


@helper
def _visit_all(
    bound: float, size: int, cursor: SkipCursor, buffer: SkipBuffer
) -> tuple[int, SkipCursor]:
    """Most of this cell's firms would be picked many times over. Give each a gap for its clock."""
    cell, last, start, used = cursor
    arrivals, count = buffer.arrivals[used % BATCH : BATCH][: size - 1 - last], np.uint64(0)
    for arrival in range(arrivals.size):
        clock, start = arrivals[arrival] - start, arrivals[arrival]
        buffer.cell[count], buffer.member[count] = cell, last + 1 + arrival
        buffer.clock[count] = clock
        count += np.uint64(clock < bound)
    last, used = last + arrivals.size, used + arrivals.size
    cell, last = (cell + 1, -1) if last == size - 1 else (cell, last)
    return int64(count), SkipCursor(cell, last, start, used)


@helper
def _skip_along(
    bounds: Floats, size: int, cursor: SkipCursor, buffer: SkipBuffer
) -> tuple[int, SkipCursor]:
    """In short passes, none with a branch that is hard to predict."""
    arrivals, edges = buffer.arrivals[cursor.used % BATCH : BATCH], buffer.edges
    cells, most = np.uint64(0), np.uint64(min(bounds.size, BATCH))
    edge, farthest = cursor.start, arrivals[-1]
    edges[0] = edge
    while cells < most and edge <= farthest and bounds[cells] <= 1:
        edge += size * bounds[cells]
        cells += _ONE
        edges[cells] = abs(edge)  # rounding must not take it below 0

    landed, passed = _merge(buffer, cursor.used % BATCH, int64(cells))
    for pick in range(landed):
        cell = np.uint32(buffer.cell[pick])
        place, bound = arrivals[pick] - edges[cell], bounds[cell]
        member = min(int64(place / bound), size - 1)
        buffer.member[pick], buffer.clock[pick] = member, place - member * bound

    count, last = np.uint64(0), cursor.member
    for pick in range(landed):  # only a firm's first arrival counts
        offset, member = int64(buffer.cell[pick]), int64(buffer.member[pick])
        buffer.cell[count], buffer.member[count] = cursor.cell + offset, member
        buffer.clock[count] = buffer.clock[pick]
        count, last = count + np.uint64(offset * size + member != last), offset * size + member
    last = max(last - passed * size, -1)
    return int64(count), SkipCursor(cursor.cell + passed, last, edges[passed], cursor.used + landed)


@helper
def _merge(buffer: SkipBuffer, first: int, cells: int) -> tuple[int, int]:
    """Note each arrival's cell, until either runs out. Returns how many of each are behind.

    Numbers from 0 up keep their order as integers, which can be chosen between by a mask.
    """
    arrivals, ends = buffer.arrivals[first:], buffer.edges[1:]
    landed, passed, arrival, end = 0, 0, _bits(arrivals, 0), _bits(ends, 0)
    while passed < cells and landed < BATCH - first:
        buffer.cell[np.uint64(landed)] = passed
        next_arrival, next_end = _bits(arrivals, landed + 1), _bits(ends, passed + 1)
        inside = (arrival - end) >> 63  # all ones if the arrival is before the cell's end
        arrival = arrival ^ ((arrival ^ next_arrival) & inside)
        end = next_end ^ ((end ^ next_end) & inside)
        landed, passed = landed - inside, passed + 1 + inside
    return landed, passed


@helper
def _bits(values: Floats, at: int) -> int:
    return int64(np.float64(values[np.uint64(at)]).view(np.int64))
