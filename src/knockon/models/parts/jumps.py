"""Defaults of firms that are independent given the economy, at a cost per default.

Lay a group's hazards end to end, and jump along them by exponential gaps. A firm in whose stretch
a jump lands is a candidate, and how far in it lands is that firm's own exponential clock: it
defaults if the clock is under its own hazard. The unused part of a gap carries over, so groups
without a default use no random number.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, draw, exponential, fill_exponentials
from knockon.compute.tables import hazard
from knockon.models.parts.events import FULL, emit, pack
from knockon.models.parts.groups import Groups
from knockon.models.parts.scene import Scene

GAPS = 512  # drawn at a time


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
    economy, bound, span = scratch("jump rows", (3, scene.scale.size), np.float64)
    work = _Work(
        scene.scale.T.ravel(),
        economy,
        bound,
        span,
        scratch("gaps", (GAPS,), np.float64),
        scratch("jump marks", (len(groups.firm),), np.int32),
        np.empty(0) if clocks is None else clocks,
        periods,
        len(scene.scale),
    )
    work.last_default.fill(-1)
    return _jump(groups, factors, key, work, events, count)


class _Work(NamedTuple):
    scale: Floats  # (cells,), as are the next three
    economy: Floats  # the value of the group's direction
    bound: Floats  # on the hazard of its members
    span: Floats  # 1 / bound
    gaps: Floats
    last_default: Ints  # (members,) the scenario
    clocks: Floats
    periods: float
    years: int


class _Place(NamedTuple):
    """How far the walk along a group's hazards has come."""

    cell: int
    left: int  # members not yet passed in this cell
    gap: float
    used: int  # of the gaps at hand
    events: int


@lean_kernel
def _jump(groups: Groups, factors: Floats, key: Key, work: _Work, events: Ints, count: int) -> int:
    gap, used, refills = exponential(key, 0), GAPS, 0
    for group in range(groups.top_level.size):
        _bound(groups, group, factors, work)
        cell, left = 0, groups.first[group + 1] - groups.first[group]
        is_plain = groups.alike[group] and work.years == 1 and not work.clocks.size
        while cell < work.bound.size:
            if used == GAPS:
                if count + GAPS > len(events):
                    return FULL
                used, refills = 0, refills + 1
                fill_exponentials(draw(key, refills), work.gaps)
            place = _Place(cell, left, gap, used, count)
            # Two calls, so that the compiler makes a stripped-down loop for the usual case.
            if is_plain:
                cell, left, gap, used, count = _walk(groups, group, work, place, events, True)
            else:
                cell, left, gap, used, count = _walk(groups, group, work, place, events, False)
    return count


@helper
def _bound(groups: Groups, group: int, factors: Floats, work: _Work) -> None:
    scale, economy, bound, span = work.scale, work.economy, work.bound, work.span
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
    for cell in range(economy.size):
        span[cell] = 1 / bound[cell]


@helper
def _walk(
    groups: Groups, group: int, work: _Work, place: _Place, events: Ints, plain: bool
) -> _Place:
    """Go on until the cells or the gaps at hand run out."""
    cell, left, gap, used, count = place
    end, size = groups.first[group + 1], groups.first[group + 1] - groups.first[group]
    while cell < work.bound.size:
        bound, span = work.bound[np.uint64(cell)], work.span[np.uint64(cell)]
        while gap < left * bound:
            if used == GAPS:
                return _Place(cell, left, gap, used, count)
            skipped = min(int64(gap * span), left - 1)
            member, clock = np.uint64(end - left + skipped), gap - skipped * bound
            left, gap, used = left - skipped - 1, work.gaps[np.uint64(used)], used + 1
            scenario, year, falls = cell, 0, True
            if not plain:
                if not groups.alike[group]:
                    level = groups.level[member] * work.scale[np.uint64(cell)]
                    level -= groups.slope[member] * work.economy[np.uint64(cell)]
                    falls = clock < work.periods * hazard(level)
                if work.years > 1:
                    scenario, year = divmod(cell, work.years)
                if work.clocks.size:
                    work.clocks[np.uint64(count)] = max(clock, 0.0)
                elif work.years > 1 and falls:
                    falls = work.last_default[member] != scenario
                    work.last_default[member] = scenario
            emit(events, count, scenario, groups.firm[member], pack(year, 0, 1), 1)
            count += falls
        cell, left, gap = cell + 1, size, gap - left * bound
    return _Place(cell, left, gap, used, count)
