"""The firms' states in equilibrium, from coalescing random walks along the links.

Followed backwards in time, a firm's state moves to partner j with probability shareᵢⱼ, or else
ends in a fresh draw. All walks move at the same rate, so only the order of their moves matters, and
nothing is cut off. Any subset of the firms can be sampled by itself.

A pool's members never meet each other, and each takes the state that a partner had at the time of
its one move. For a large pool the partner is *watched*: whenever it takes a new state, a walk
starts from it that stands for all who move there until the next change. That takes about
log(members) walks, and given their states the members are independent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from knockon.compute.arrays import Flags, Floats, Ints, Records, aligned, row_starts, sum_by
from knockon.compute.kernel import helper, int64, subroutine
from knockon.compute.lanes import prefetch, where
from knockon.compute.streams import Key, exponential, uniform
from knockon.models.parts.notices import refuse_links
from knockon.portfolio import LinkKind, Links, Portfolio

_LINGERING = 0.9  # of a firm's shares in total
_ROUNDING = 1e-9  # shares this close to a total of 1 leave no room for a fresh draw
u64 = np.uint64
_NODE = np.dtype(
    [
        ("total", "f8"),  # the last `reach`, or 0
        # The chance that a walk from here meets no other: 1 if it has no node; for a leaf, which
        # no walk reaches, that its first move ends it; else 0.
        ("alone", "f8"),
        ("node", "i4"),
        ("first", "u4"),
        ("end", "u4"),
        ("is_pool", "u4"),
    ]
)


class WalkGraph(NamedTuple):
    """A closed group, whose firms copy only each other, ends in one state. It is one node here."""

    node: Ints  # (firms,) where the firm's walk starts; -1 if it can meet no other
    first: Ints  # (firms + 1,) each node's links
    partner: Ints
    reach: Floats  # (links,) the node's shares, summed up to and with this one
    component: Ints  # (firms,) walks in different components never meet
    dead_end: Ints  # (firms,) the loop or lone firm that no link leads out of; -1 elsewhere
    nodes: Records  # (firms,) what a step needs, in one place
    lingers: bool  # in some dead end a walk can go on for long, and is better stopped once alone

    @classmethod
    def of(cls, portfolio: Portfolio, held: Sequence[int] = ()) -> WalkGraph:
        """A `held` firm copies only itself, so walks that reach it stay there."""
        refuse_links(
            portfolio.links,
            portfolio.links.kind != LinkKind.SHARE,
            "the voter model needs shares of business",
            "Give each link as a share, or use another --model.",
        )
        links, stay = portfolio.links, np.array(held, np.int64)
        links = links.where((links.value > 0) & ~np.isin(links.firm, stay))
        firm, partner = np.append(links.firm, stay), np.append(links.partner, stay)
        shares, unused = np.append(links.value, np.ones(len(stay))), np.zeros_like(firm)
        return cls._of(Links(firm, partner, unused, shares, unused), portfolio.firms.is_pool)

    @classmethod
    def _of(cls, links: Links, is_pool: Flags) -> WalkGraph:
        size = len(is_pool)
        matrix = sparse.csr_array((links.value, (links.firm, links.partner)), (size, size))
        _, component = connected_components(matrix, connection="weak")
        loops, loop = connected_components(matrix, connection="strong")
        total = sum_by(links.firm, links.value, size)
        has_exit, has_leak = np.zeros(loops, np.bool_), np.zeros(loops, np.bool_)
        has_exit[loop[links.firm[loop[links.firm] != loop[links.partner]]]] = True
        has_leak[loop[total < 1 - _ROUNDING]] = True
        is_closed = ~(has_exit | has_leak)[loop]
        node = np.where(is_closed, np.unique(loop, return_index=True)[1][loop], np.arange(size))

        open_links, closed = links.where(~is_closed[links.firm]), np.unique(node[is_closed])
        firm = np.concatenate([open_links.firm, closed])
        order = np.argsort(firm, kind="stable")
        partner = np.concatenate([node[open_links.partner], closed])[order]
        summed = np.cumsum(np.concatenate([open_links.value, np.ones(len(closed))])[order])
        first = row_starts(firm, size)
        reach = summed - np.append(0, summed)[first[firm[order]]]
        reach[first[1:][(np.diff(first) > 0) & (total >= 1 - _ROUNDING)] - 1] = 1
        node[np.bincount(component)[component] == 1] = -1
        dead_end = np.where(has_exit[loop], -1, loop).astype(np.int64)
        alone = np.where(total < 1 - _ROUNDING, 1 - total, 0.0)
        alone[links.partner] = 0
        alone[node < 0] = 1
        total = np.where(np.diff(first) > 0, np.append(reach, 0)[first[1:] - 1], 0)
        nodes = np.rec.fromarrays([total, alone, node, first[:-1], first[1:], is_pool], _NODE)
        lingers = bool((total[dead_end >= 0] > _LINGERING).any())
        by_firm = component.astype(np.int64), dead_end, aligned(np.asarray(nodes))
        return cls(node, first, partner, reach, *by_firm, lingers)

    def with_held(self, portfolio: Portfolio, held: Sequence[int]) -> WalkGraph:
        """Candidates are sifted alike in all years, so `alone` stays."""
        graph = self.of(portfolio, held) if held else self
        graph.nodes["alone"] = self.nodes["alone"]
        return graph

    @property
    def in_closed_group(self) -> Flags:
        """(firms,)."""
        starts = np.repeat(np.arange(len(self.node)), np.diff(self.first))
        return np.isin(self.node, starts[starts == self.partner])


class Walks(NamedTuple):
    """Work space. Those from `occupant` on have one entry per firm, and `merge` restores them."""

    origin: Ints  # (walks,) the firm that each walk starts from
    joined: Ints  # (walks,) on return, one walk of its cluster
    place: Ints
    moving: Ints
    mass: Floats  # from a watched node: the share of those moving there that the walk stands for
    occupant: Ints  # -1 throughout
    roaming: Ints  # 0 throughout: each component's walks outside dead ends
    inside: Ints  # 0 throughout: each dead end's walks
    latest: Ints  # -1 throughout: each watched node's last walk

    @classmethod
    def empty(cls, per_walk: Ints, firms: int) -> Walks:
        """`per_walk` has five rows."""
        origin, joined, place, moving, mass = per_walk
        occupant, latest = np.full((2, firms), -1, np.int32)
        roaming, inside = np.zeros((2, firms), np.int64)
        per_firm = occupant, roaming, inside, latest
        return cls(origin, joined, place, moving, mass.view(np.float64), *per_firm)


@helper
def next_node(graph: WalkGraph, node: int, choice: float) -> int:
    """Where a walk moves for this uniform draw; -1 if it ends."""
    if choice >= graph.nodes[u64(node)].total:
        return -1
    low, high = int64(graph.nodes[u64(node)].first), int64(graph.nodes[u64(node)].end)
    while high - low > 1:
        middle = (low + high) // 2
        is_before = choice < graph.reach[u64(middle - 1)]
        low, high = where(is_before, low, middle), where(is_before, middle, high)
    return int64(graph.partner[u64(low)])


@helper
def _count(graph: WalkGraph, walks: Walks, node: int, change: int) -> None:
    if not graph.lingers:
        return
    if graph.dead_end[node] < 0:
        walks.roaming[graph.component[node]] += change
    else:
        walks.inside[graph.dead_end[node]] += change


@helper
def _arrive(graph: WalkGraph, walks: Walks, walk: int, node: int) -> bool:
    """Whether the walk goes on by itself. A pool's members start at one node but do not meet."""
    if not graph.nodes[u64(node)].is_pool:
        if walks.occupant[u64(node)] >= 0:
            walks.joined[walk] = walks.occupant[u64(node)]
            return False
        walks.occupant[u64(node)] = walk
    walks.place[u64(walk)] = node
    prefetch(graph.reach, graph.nodes[u64(node)].first)
    prefetch(graph.partner, graph.nodes[u64(node)].first)
    _count(graph, walks, node, 1)
    return True


@helper
def watch(walks: Walks, node: int, size: int, still_to_move: float) -> int:
    """Add a walk from this node, for the share of the members who have not moved yet."""
    if walks.latest[node] >= 0:
        walks.mass[walks.latest[node]] -= still_to_move
    walks.origin[size], walks.joined[size], walks.mass[size] = node, size, still_to_move
    walks.latest[node] = size
    return size + 1


@subroutine
def merge(
    graph: WalkGraph, walks: Walks, size: int, sifted: tuple[int, int], until: float, key: Key
) -> int:
    """Run the first `size` walks to their ends. Those with the same `joined` share a state.

    The walks in the range `sifted` are known not to be `alone`. Nodes are watched up to the time
    `until`. Returns the new size, or -1 if there is no room.
    """
    left, drawn, now = 0, 0, 0.0
    for walk in range(size):
        walks.joined[walk], node = walk, int64(graph.nodes[u64(walks.origin[walk])].node)
        if node >= 0 and _arrive(graph, walks, walk, node):
            walks.moving[left], left = walk, left + 1
    while left:
        slot, choice = int(uniform(key, drawn) * left), uniform(key, drawn + 1)
        if now < until:
            now += exponential(key, -1 - drawn) / left
        walk, drawn = walks.moving[u64(slot)], drawn + 2
        node = walks.place[u64(walk)]
        walks.occupant[u64(node)] = -1
        _count(graph, walks, node, -1)
        end = graph.dead_end[node] if graph.lingers else -1
        alone = end >= 0 and walks.inside[end] == 0 and walks.roaming[graph.component[node]] == 0
        if sifted[0] <= walk < sifted[1]:  # no walk comes back to a leaf
            choice *= 1 - graph.nodes[u64(node)].alone * (node == walks.origin[u64(walk)])
        partner = -1 if alone and now >= until else next_node(graph, node, choice)
        if partner < 0 or not _arrive(graph, walks, walk, partner):
            left -= 1
            walks.moving[u64(slot)] = walks.moving[u64(left)]
        if now < until and walks.latest[node] >= 0:
            if size == walks.origin.size:
                return -1
            size = watch(walks, node, size, math.exp(-now))
            if _arrive(graph, walks, size - 1, node):
                walks.moving[left], left = size - 1, left + 1
    for walk in range(size):
        if until:
            walks.latest[walks.origin[walk]] = -1
        root = walk
        while walks.joined[root] != root:
            walks.joined[root] = walks.joined[walks.joined[root]]
            root = walks.joined[root]
        walks.joined[walk] = root
    return size
