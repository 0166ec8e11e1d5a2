"""Defaults and rating changes as a list: what kernels emit, and all that valuation needs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from knockon.compute.arrays import Ints, capacity, scratch
from knockon.compute.kernel import helper

# An event is a row of int32. Without a migration matrix the grades are 0 (alive) and 1 (default).
SCENARIO, FIRM, MOVE, NUMBER = range(4)
FULL = -1  # what a kernel returns in place of the count when it runs out of rows


@helper
def emit(events: Ints, row: int, scenario: int, firm: int, move: int, number: int) -> None:
    at = np.uint64(row)
    events[at, SCENARIO], events[at, FIRM] = scenario, firm
    events[at, MOVE], events[at, NUMBER] = move, number


@helper
def pack(year: int, old: int, new: int) -> int:
    """The MOVE of an event. Years count from 0."""
    return (year << 16) | (old << 8) | new


@helper
def unpack(move: int) -> tuple[int, int, int]:
    return move >> 16, (move >> 8) & 255, move & 255


def collect(fill: Callable[[Ints], int], name: str = "events") -> Ints:
    """Call `fill` on ever larger arrays until one holds its events. It must repeat itself."""
    rows = max(capacity(name) // 16, 1 << 16)
    while True:
        events = scratch(name, (rows, 4), np.int32)
        count = fill(events)
        if count != FULL:
            return events[:count]
        rows *= 2


def default_events(scenario: Ints, firm: Ints, year: Ints | int, number: Ints | int) -> Ints:
    """Events from arrays, for a model without grades. At most one per firm, year and scenario."""
    events = np.empty((len(firm), 4), np.int32)
    events[:, SCENARIO], events[:, FIRM] = scenario, firm
    events[:, MOVE], events[:, NUMBER] = (np.asarray(year) << 16) | 1, number
    return events
