"""Gauss–Legendre rules on rows of panels."""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Floats


def panel_rule(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights for the panels between the sorted `edges` along the last axis."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[..., None] / 2
    middle = edges[..., :-1, None] + half
    shape = (*edges.shape[:-1], -1)
    return (middle + half * nodes).reshape(shape), (half * weights).reshape(shape)
