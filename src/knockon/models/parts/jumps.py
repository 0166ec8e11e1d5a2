"""Defaults of firms that are independent given the economy, at a cost per default.

Lay a group's hazards end to end, and jump along them by exponential gaps. A firm in whose stretch
a jump lands is a candidate, and how far in it lands is that firm's own exponential clock: it
defaults if the clock is under its own hazard. The unused part of a gap carries over, so groups
without a default use no random number.
"""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, lean_kernel
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, draw, fill_exponentials
from knockon.compute.tables import hazard
from knockon.models.parts.events import FULL, emit, pack
from knockon.models.parts.groups import Groups
from knockon.models.parts.scene import Scene

GAPS = 256  # drawn at a time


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
    rows = scratch("jump rows", (3, scene.scale.size), np.float64)
    last_default = scratch("jump marks", (len(groups.firm),), np.int32)
    last_default.fill(-1)
    work = rows, scratch("gaps", (GAPS,), np.float64), last_default
    factors = scene.factors.reshape(len(scene.factors), -1)
    noted = np.empty(0) if clocks is None else clocks
    return _jump(groups, factors, scene.scale, periods, key, work, events, count, noted)


@helper
def next_gap(key: Key, gaps: Floats, used: int) -> float:
    """Number `used` of a stream of exponentials that is read in order."""
    if used % GAPS == 0:
        fill_exponentials(draw(key, used), gaps)
    return float(gaps[np.uint64(used) % np.uint64(GAPS)])


@helper
def project(groups: Groups, group: int, factors: Floats, out: Floats) -> None:
    """The value of the group's direction in every year and scenario."""
    for cell in range(out.size):
        out[cell] = 0.0
    for term in range(groups.first_term[group], groups.first_term[group + 1]):
        weight, factor = groups.weight[term], factors[groups.factor[term]]
        for cell in range(out.size):
            out[cell] += weight * factor[cell]


@lean_kernel
def _jump(
    groups: Groups,
    factors: Floats,
    scale: Floats,
    periods: float,
    key: Key,
    work: tuple[Floats, Floats, Ints],
    events: Ints,
    count: int,
    clocks: Floats,
) -> int:
    rows, gaps, last_default = work
    economy, bounds, spans = rows[0], rows[1], rows[2]
    years, scenarios = scale.shape
    once = years > 1 and clocks.size == 0
    gap, used = next_gap(key, gaps, 0), 1
    for group in range(groups.top_level.size):
        first, size = groups.first[group], groups.first[group + 1] - groups.first[group]
        top, alike = groups.top_level[group], groups.alike[group]
        least, most = groups.least_slope[group], groups.most_slope[group]
        project(groups, group, factors, economy)
        for year in range(years):
            at = slice(year * scenarios, (year + 1) * scenarios)
            values, scales, out = economy[at], scale[year], bounds[at]
            for cell in range(scenarios):
                out[cell] = top * scales[cell] - min(least * values[cell], most * values[cell])
        for cell in range(bounds.size):
            bounds[cell] = periods * hazard(bounds[cell])
        for cell in range(bounds.size):
            spans[cell] = 1 / bounds[cell]

        for scenario in range(scenarios):
            for year in range(years):
                cell = np.uint64(year * scenarios + scenario)
                bound, span, left = bounds[cell], spans[cell], size
                while gap < left * bound:
                    skipped = min(np.int64(gap * span), left - 1)
                    member = np.uint64(first + size - left + skipped)
                    clock = gap - skipped * bound
                    left -= skipped + 1
                    gap, used = next_gap(key, gaps, used), used + 1
                    if count == len(events):
                        return FULL
                    falls = True
                    if not alike:
                        own = groups.level[member] * scale[year, scenario]
                        falls = clock < periods * hazard(own - groups.slope[member] * economy[cell])
                    if once and falls:
                        falls, last_default[member] = last_default[member] != scenario, scenario
                    emit(events, count, scenario, groups.firm[member], pack(year, 0, 1), 1)
                    if clocks.size:
                        clocks[count] = max(clock, 0.0)
                    count += falls
                gap -= left * bound
    return count
