"""Which of many like firms have an exponential clock under a bound, at a cost per firm found.

Lay the firms' bounds end to end, cell after cell, and jump along them by exponential gaps. The
first jump that lands in a firm's stretch is a hit, and how far in it lands is that firm's clock.
A gap carries over from cell to cell, so cells without a hit use no random number.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, int64, subroutine
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, draw, exponential, fill_exponentials

BATCH = 512  # gaps are drawn, and hits are found, at most this many at a time


class Hits(NamedTuple):
    cell: Ints
    member: Ints
    clock: Floats
    gaps: Floats


class Walk(NamedTuple):
    """How far the jumps have come."""

    cell: int
    member: int  # the last one hit in this cell, or -1
    place: float  # of the next jump, from the start of this cell
    used: int  # gaps


def room_for_hits() -> Hits:
    places, figures = (
        scratch("hits", (2, BATCH), np.int32),
        scratch("hits' clocks", (2, BATCH), np.float64),
    )
    return Hits(places[0], places[1], figures[0], figures[1])


@helper
def first_walk(key: Key) -> Walk:
    return Walk(0, -1, exponential(key, -1), 0)


@helper
def rewound(walk: Walk) -> Walk:
    """For the next set of firms, on the same stream."""
    return Walk(0, -1, walk.place, walk.used)


@subroutine
def find_hits(bounds: Floats, size: int, key: Key, walk: Walk, hits: Hits) -> tuple[int, Walk]:
    """Each cell has `size` firms with one bound. Returns the number of hits, and where to go on;
    call it until `walk.cell` is past the last cell."""
    (cell, last, place, used), count = walk, np.uint64(0)
    at, gaps, one = np.uint64(used % BATCH), hits.gaps, np.uint64(1)
    used -= int64(at)
    if at == 0:
        fill_exponentials(draw(key, used), gaps)
    while cell < bounds.size:
        bound = bounds[np.uint64(cell)]
        if bound > 1:  # most firms are hit, and would be many times over: give each its clock
            while last < size - 1 and at < BATCH:
                last += 1
                hits.cell[count], hits.member[count], hits.clock[count] = cell, last, gaps[at]
                count, at = count + np.uint64(gaps[at] < bound), at + one
            if last < size - 1:
                break
        else:
            length = size * bound
            while place < length and at < BATCH:
                member = min(int64(place / bound), size - 1)
                hits.cell[count], hits.member[count] = cell, member
                hits.clock[count] = place - member * bound
                count, last = count + np.uint64(member != last), member
                place, at = place + gaps[at], at + one
            if place < length:
                break
            place -= length
        cell, last = cell + 1, -1
    return int64(count), Walk(cell, last, place, used + int64(at))
