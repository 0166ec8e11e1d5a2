"""A case that has a few links fewer than the first: only the firms that feel it are drawn again.

Each firm's random numbers are its own, so the events are those of drawing the whole case.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints, scratch
from knockon.compute.kernel import lean_kernel
from knockon.compute.lanes import load, store
from knockon.engine.sampler import Block
from knockon.models.base import Case
from knockon.scenarios.events import FIRM, Scenarios, ScenarioSampler


def narrowed(case: Case, first: Case) -> tuple[Case, Flags]:
    """The case with only the links that reach the firms that feel its change, and those firms."""
    links, size = case.portfolio.links, len(case.portfolio.firms)
    counts = (np.bincount(each.firm, minlength=size) for each in (links, first.portfolio.links))
    feels = links.downstream(np.flatnonzero(np.not_equal(*counts)).tolist(), size)
    needed = links.where(links.upstream(feels)[links.firm])
    return replace(case, portfolio=replace(case.portfolio, links=needed)), feels


@dataclass(frozen=True, eq=False)
class NearbySampler(ScenarioSampler):
    first: ScenarioSampler
    redrawn: ScenarioSampler  # of the firms that feel the change, and any others
    feels: Flags

    def sample(self, block: Block, drivers: Floats) -> Scenarios:
        shared = {} if block.shared is None else block.shared
        if (whole := shared.get(self.first)) is None:
            whole = self.first.sample_once(block, drivers)
            kept = scratch("events of the first case", whole.events.shape, np.int32)
            kept[:] = whole.events
            whole = shared[self.first] = Scenarios(kept, whole.drawn, whole.weights, whole.default)
        fresh = self.redrawn.sample(block, drivers).events
        events = scratch("merged events", (len(whole.events) + len(fresh) + 1, 4), np.int32)
        count = _select(whole.events, self.feels, False, events, 0)
        return replace(whole, events=events[: _select(fresh, self.feels, True, events, count)])


@lean_kernel
def _select(events: Ints, flags: Flags, wanted: bool, out: Ints, count: int) -> int:
    for row in range(len(events)):
        store(out, 4 * count, load(events, 4 * row, 4))
        count += flags[np.uint32(events[row, FIRM])] == wanted
    return count
