"""Firms and links, as the cascade's kernels read them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints, Records
from knockon.models.parts.records import LOADINGS, FurtherTerms

# Thresholds, pushes and loadings are all divided by the weight of the firm's own noise.
PROFILE = np.dtype(
    [
        ("count", "u4"),
        *LOADINGS,
        ("threshold", "f8"),  # in year 1
        ("screened", "f8"),  # the threshold at which candidates were found
        ("first_link", "u4"),  # the links on which others depend on the firm
        ("end_link", "u4"),
    ]
)
# A link holds what a first blow needs of its dependant: looking that up costs more than the sums.
LINK = np.dtype([("firm", "u4"), *LOADINGS, ("threshold", "f8"), ("push", "f8")])


class CascadeGraph(NamedTuple):
    profile: Records  # (firms,)
    threshold: Floats  # (years, firms)
    terms: FurtherTerms
    links: Records  # (years, links)
    # Looked at in every scenario: the named firms, which are down from day 0; those whose shock is
    # a driver; then pools, and firms whose threshold is above the screened one.
    always: Ints
    named: int  # how many are of the first kind
    drawn: int  # and of the first two
    periods: float
    epsilon_row: Ints  # (firms,) read for pools only: the row of their shock, or -1
    is_leaf: Flags  # (firms,) nobody depends on it
