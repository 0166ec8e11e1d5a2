"""Judged ratios as a graph: its least-squares values, and the loops in which they may conflict."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints


class Loop(NamedTuple):
    nodes: list[int]  # in order, without the return to the first
    judgements: list[int]
    log_product: float  # 0 if the judgements agree


class _LeastSquares(NamedTuple):
    log_values: Floats  # of nodes 1 and up
    variances: Floats  # of those, per unit variance of one judgement
    residuals: Floats  # of each judgement, in logarithms


@dataclass(frozen=True, eq=False)
class ComparisonGraph:
    """One firm's judgements, each value[upper] / value[lower] = exp(log_ratio).

    The partners are the nodes, numbered from 1, and each judgement is an edge. An absolute figure
    is a ratio to node 0, whose value is 1.
    """

    upper: Ints
    lower: Ints
    log_ratio: Floats

    @property
    def nodes(self) -> int:
        return int(max(self.upper.max(), self.lower.max())) + 1

    def unanchored(self) -> list[list[int]]:
        """The connected sets of partners that have no absolute figure."""
        neighbours, left, sets = self._neighbours(), set(range(self.nodes)), []
        while left:
            sets.append(sorted(_breadth_first(neighbours, min(left))))
            left -= set(sets[-1])
        return sets[1:]

    def solve(self) -> _LeastSquares:
        """Ordinary least squares for the logarithms of the nodes' values."""
        design = np.zeros((len(self.upper), self.nodes))
        rows = np.arange(len(design))
        design[rows, self.upper], design[rows, self.lower] = 1, -1
        design = design[:, 1:]
        inverse = np.linalg.inv(design.T @ design)
        values = inverse @ (design.T @ self.log_ratio)
        return _LeastSquares(values, np.diag(inverse), self.log_ratio - design @ values)

    def loops(self) -> list[Loop]:
        """The shortest loop through each judgement, and enough others to leave no conflict out."""
        if len(self.upper) < self.nodes:
            return []
        neighbours = self._neighbours()
        tree = {edge for _, edge in _breadth_first(neighbours, 0).values()}
        branches = [[step for step in steps if step[1] in tree] for steps in neighbours]
        found: dict[frozenset[int], Loop] = {}
        for edge in range(len(self.upper)):
            for graph in (neighbours, branches):
                loop = self._loop_through(edge, graph)
                if loop:
                    found.setdefault(frozenset(loop.judgements), loop)
        return list(found.values())

    def _loop_through(self, edge: int, graph: list[list[tuple[int, int]]]) -> Loop | None:
        start, node = int(self.upper[edge]), int(self.lower[edge])
        routes = _breadth_first(graph, start, without=edge, until=node)
        if node not in routes:
            return None
        nodes, edges, total = [start], [edge], float(self.log_ratio[edge])
        while node != start:
            nodes.append(node)
            before, step = routes[node]
            total += self.log_ratio[step] * (1 if self.upper[step] == node else -1)
            edges.append(step)
            node = before
        return Loop(nodes, edges, total)

    def _neighbours(self) -> list[list[tuple[int, int]]]:
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(self.nodes)]
        for edge, (one, other) in enumerate(
            zip(self.upper.tolist(), self.lower.tolist(), strict=True)
        ):
            neighbours[one].append((other, edge))
            neighbours[other].append((one, edge))
        return neighbours


def _breadth_first(
    neighbours: list[list[tuple[int, int]]], start: int, without: int = -1, until: int = -1
) -> dict[int, tuple[int, int]]:
    """For each node reached, the node before it and the edge between them."""
    routes, queue = {start: (start, -1)}, deque([start])
    while queue and until not in routes:
        node = queue.popleft()
        for other, edge in neighbours[node]:
            if edge != without and other not in routes:
                routes[other] = (node, edge)
                queue.append(other)
    return routes
