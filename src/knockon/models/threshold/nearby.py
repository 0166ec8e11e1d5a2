"""A case that has a few links fewer than the first: only the firms that feel it are drawn again.

Each firm's random numbers are its own, so the events are those of drawing the whole case.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Flags, Floats, Ints, scratch
from knockon.compute.kernel import lean_kernel
from knockon.compute.lanes import load, store
from knockon.engine.sampler import Block
from knockon.models.base import Case
from knockon.portfolio import Links
from knockon.scenarios.events import FIRM, Scenarios, ScenarioSampler


def narrowed(case: Case, first: Case) -> tuple[Case, Flags]:
    """The case with only the links that reach the firms that feel its change, and those firms."""
    links, size = case.portfolio.links, len(case.portfolio.firms)
    counts = (np.bincount(each.firm, minlength=size) for each in (links, first.portfolio.links))
    feels = _reached(np.not_equal(*counts), links.partner, links.firm)
    needed: Links = links.where(_reached(feels, links.firm, links.partner)[links.firm])
    return replace(case, portfolio=replace(case.portfolio, links=needed)), feels


def _reached(starts: Flags, tails: Ints, heads: Ints) -> Flags:
    """The starts, and all that any path of these edges leads to from one of them."""
    from scipy.sparse.csgraph import breadth_first_order

    root, first = len(starts), np.flatnonzero(starts)
    edges = np.append(tails, first * 0 + root), np.append(heads, first)
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), (root + 1, root + 1))
    found = np.zeros(root + 1, bool)
    found[breadth_first_order(graph, root, return_predecessors=False)] = True
    return found[:root]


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
