"""Defaults of firms that are independent given the factors, at a cost per default.

Firms are sorted into groups that are alike enough to share one bound on their hazards. Skip
sampling finds the members whose exponential clocks are under the bound. Each of these defaults if
its clock is under its own hazard too (thinning).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints, scratch
from knockon.compute.cdf import hazard
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.streams import Key
from knockon.models.parts.groups import Groups
from knockon.models.parts.skip_sampling import (
    BATCH,
    SkipBuffer,
    first_cursor,
    rewound,
    skip_buffer,
    skip_sample,
)
from knockon.scenarios.events import FULL, emit, pack
from knockon.scenarios.factors import FactorDraw


def independent_defaults(
    groups: Groups,
    drawn: FactorDraw,
    key: Key,
    events: Ints,
    count: int,
    clocks: Floats | None = None,
    periods: float = 1.0,
) -> int:
    """Append events, and return their new count. A firm defaults once.

    With `clocks` (one per row of `events`), list every year in which a firm's clock is under
    `periods` times its hazard, and note the clock.
    """
    if not len(groups.firm) or count == FULL:
        return count
    # A cell is a scenario and a year, in that order.
    factors = np.ascontiguousarray(drawn.factors.transpose(0, 2, 1)).reshape(len(drawn.factors), -1)
    systematic, bound = scratch("group rows", (2, drawn.scale.size), np.float64)
    work = _Work(
        drawn.scale.T.ravel(),
        systematic,
        bound,
        skip_buffer(),
        np.empty(BATCH, np.bool_),
        scratch("group marks", (len(groups.firm),), np.int32),
        np.empty(0) if clocks is None else clocks,
        periods,
        len(drawn.scale),
    )
    work.last_default.fill(-1)
    return _sample(groups, factors, key, work, events, count)


class _Work(NamedTuple):
    scale: Floats  # (cells,), as are the next two
    systematic: Floats  # the value of the group's direction
    bound: Floats  # on the hazard of its members
    buffer: SkipBuffer
    falls: Flags  # of each pick
    last_default: Ints  # (members,) the scenario
    clocks: Floats
    periods: float
    years: int


@lean_kernel
def _sample(
    groups: Groups, factors: Floats, key: Key, work: _Work, events: Ints, count: int
) -> int:
    cursor, buffer = first_cursor(), work.buffer
    for group in range(groups.top_intercept.size):
        _bound(groups, group, factors, work)
        first, end, cursor = groups.first[group], groups.first[group + 1], rewound(cursor)
        firms = groups.firm[first:end]
        while cursor.cell < work.bound.size:
            if count + BATCH > len(events):
                return FULL
            found, cursor = skip_sample(work.bound, end - first, key, cursor, buffer)
            if not groups.alike[group]:
                found = _thin(groups, first, work, found)
            if work.years == 1:
                for pick in range(found):
                    firm = firms[np.uint32(buffer.member[pick])]
                    emit(events, count + pick, buffer.cell[pick], firm, pack(0, 0, 1), 1)
            else:
                marks = work.last_default[first:end]
                found = _list_years(firms, marks, work, found, events[count:])
            for pick in range(found if work.clocks.size else 0):
                work.clocks[np.uint64(count + pick)] = max(buffer.clock[pick], 0.0)
            count += found
    return count


@helper
def _bound(groups: Groups, group: int, factors: Floats, work: _Work) -> None:
    """For each cell, the highest hazard that any member of the group can have."""
    scale, systematic, bound = work.scale, work.systematic, work.bound
    for cell in range(systematic.size):
        systematic[cell] = 0.0
    rows = groups.direction
    for term in range(rows.first[group], rows.first[group + 1]):
        weight, factor = rows.weight[term], factors[rows.factor[term]]
        for cell in range(systematic.size):
            systematic[cell] += weight * factor[cell]
    top = groups.top_intercept[group]
    least, most = groups.least_slope[group], groups.most_slope[group]
    for cell in range(systematic.size):
        bound[cell] = top * scale[cell] - min(least * systematic[cell], most * systematic[cell])
    for cell in range(systematic.size):
        bound[cell] = work.periods * hazard(bound[cell])


@helper
def _thin(groups: Groups, first: int, work: _Work, found: int) -> int:
    """Keep the picks whose clocks are under their own hazards. Two passes are faster than one."""
    buffer, intercepts, slopes = work.buffer, groups.intercept[first:], groups.slope[first:]
    for pick in range(found):
        cell, member = np.uint32(buffer.cell[pick]), np.uint32(buffer.member[pick])
        intercept = intercepts[member] * work.scale[cell] - slopes[member] * work.systematic[cell]
        work.falls[pick] = buffer.clock[pick] < work.periods * hazard(intercept)
    kept = np.uint64(0)
    for pick in range(found):
        buffer.cell[kept], buffer.member[kept] = buffer.cell[pick], buffer.member[pick]
        buffer.clock[kept] = buffer.clock[pick]
        kept += np.uint64(work.falls[pick])
    return int64(kept)


@helper
def _list_years(firms: Ints, last_default: Ints, work: _Work, found: int, events: Ints) -> int:
    """List each firm's first pick in a scenario, or all of them if their clocks are wanted."""
    count, every = 0, work.clocks.size > 0
    for pick in range(found):
        cell, member = np.uint32(work.buffer.cell[pick]), np.uint32(work.buffer.member[pick])
        scenario = int64(cell // np.uint32(work.years))
        year = int64(cell) - scenario * work.years
        emit(events, count, scenario, firms[member], pack(year, 0, 1), 1)
        count += every | (last_default[member] != scenario)
        last_default[member] = scenario
    return count
