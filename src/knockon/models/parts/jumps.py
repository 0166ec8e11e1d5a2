"""Defaults of firms that are independent given the economy, at a cost per default.

Jumps find the firms of a group whose clocks are under a bound on its hazards. Each of these
defaults if its clock is under its own hazard too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key
from knockon.compute.tables import hazard
from knockon.models.parts.events import FULL, emit, pack
from knockon.models.parts.groups import Groups
from knockon.models.parts.hits import BATCH, Hits, find_hits, first_walk, rewound, room_for_hits
from knockon.models.parts.scene import Scene


def jump_defaults(
    groups: Groups,
    scene: Scene,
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
    factors = np.ascontiguousarray(scene.factors.transpose(0, 2, 1)).reshape(len(scene.factors), -1)
    economy, bound = scratch("jump rows", (2, scene.scale.size), np.float64)
    work = _Work(
        scene.scale.T.ravel(),
        economy,
        bound,
        room_for_hits(),
        np.empty(BATCH, np.bool_),
        scratch("jump marks", (len(groups.firm),), np.int32),
        np.empty(0) if clocks is None else clocks,
        periods,
        len(scene.scale),
    )
    work.last_default.fill(-1)
    return _jump(groups, factors, key, work, events, count)


class _Work(NamedTuple):
    scale: Floats  # (cells,), as are the next two
    economy: Floats  # the value of the group's direction
    bound: Floats  # on the hazard of its members
    hits: Hits
    falls: Flags  # of each hit
    last_default: Ints  # (members,) the scenario
    clocks: Floats
    periods: float
    years: int


@lean_kernel
def _jump(groups: Groups, factors: Floats, key: Key, work: _Work, events: Ints, count: int) -> int:
    walk, hits = first_walk(), work.hits
    for group in range(groups.top_level.size):
        _bound(groups, group, factors, work)
        first, end, walk = groups.first[group], groups.first[group + 1], rewound(walk)
        firms = groups.firm[first:end]
        while walk.cell < work.bound.size:
            if count + BATCH > len(events):
                return FULL
            found, walk = find_hits(work.bound, end - first, key, walk, hits)
            if not groups.alike[group]:
                found = _sift(groups, first, work, found)
            if work.years == 1:
                for hit in range(found):
                    firm = firms[np.uint32(hits.member[hit])]
                    emit(events, count + hit, hits.cell[hit], firm, pack(0, 0, 1), 1)
            else:
                marks = work.last_default[first:end]
                found = _list_years(firms, marks, work, found, events[count:])
            for hit in range(found if work.clocks.size else 0):
                work.clocks[np.uint64(count + hit)] = max(hits.clock[hit], 0.0)
            count += found
    return count


@helper
def _bound(groups: Groups, group: int, factors: Floats, work: _Work) -> None:
    scale, economy, bound = work.scale, work.economy, work.bound
    for cell in range(economy.size):
        economy[cell] = 0.0
    for term in range(groups.first_term[group], groups.first_term[group + 1]):
        weight, factor = groups.weight[term], factors[groups.factor[term]]
        for cell in range(economy.size):
            economy[cell] += weight * factor[cell]
    top, least, most = groups.top_level[group], groups.least_slope[group], groups.most_slope[group]
    for cell in range(economy.size):
        bound[cell] = top * scale[cell] - min(least * economy[cell], most * economy[cell])
    for cell in range(economy.size):
        bound[cell] = work.periods * hazard(bound[cell])


@helper
def _sift(groups: Groups, first: int, work: _Work, found: int) -> int:
    """Keep the hits whose clocks are under their own hazards. Two passes are faster than one."""
    hits, levels, slopes = work.hits, groups.level[first:], groups.slope[first:]
    for hit in range(found):
        cell, member = np.uint32(hits.cell[hit]), np.uint32(hits.member[hit])
        level = levels[member] * work.scale[cell] - slopes[member] * work.economy[cell]
        work.falls[hit] = hits.clock[hit] < work.periods * hazard(level)
    kept = np.uint64(0)
    for hit in range(found):
        hits.cell[kept], hits.member[kept] = hits.cell[hit], hits.member[hit]
        hits.clock[kept] = hits.clock[hit]
        kept += np.uint64(work.falls[hit])
    return int64(kept)


@helper
def _list_years(firms: Ints, last_default: Ints, work: _Work, found: int, events: Ints) -> int:
    """List each firm's first hit in a scenario, or all of them if their clocks are wanted."""
    count, every = 0, work.clocks.size > 0
    for hit in range(found):
        cell, member = np.uint32(work.hits.cell[hit]), np.uint32(work.hits.member[hit])
        scenario = int64(cell // np.uint32(work.years))
        year = int64(cell) - scenario * work.years
        emit(events, count, scenario, firms[member], pack(year, 0, 1), 1)
        count += every | (last_default[member] != scenario)
        last_default[member] = scenario
    return count
