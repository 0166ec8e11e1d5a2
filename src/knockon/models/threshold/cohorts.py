"""Like firms without links, whose ratings can be sampled together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.models.parts.groups import own_weights
from knockon.models.parts.ladder import Ladder
from knockon.portfolio import Factors

# If every move is listed, smaller or livelier cohorts are cheaper in the vector lanes.
_SMALLEST = 24
_MOST_CHANGE = 0.2


class Cohorts(NamedTuple):
    """Firms with the same loadings, starting grade and PD. A family shares the loadings."""

    first: Ints  # (cohorts + 1,)
    firm: Ints  # (members,)
    first_cohort: Ints  # (families + 1,)
    own: Floats  # (families,) the weight of their own noise
    first_term: Ints  # (families + 1,) their loadings
    factor: Ints
    loading: Floats
    all_moves: bool  # False if only defaults cost money


def find_cohorts(factors: Factors, ladder: Ladder, firms: Ints, all_moves: bool) -> Cohorts:
    """The cohorts among these firms that are worth sampling together."""
    suits = ladder.start < ladder.grades - 1
    if all_moves:
        suits &= ladder.change_chance <= _MOST_CHANGE
    firms = firms[suits[firms]]
    probes = np.random.default_rng(0).uniform(-1, 1, (len(factors.names), 2))
    marks = (factors.loadings @ probes)[firms]
    family = np.unique(marks[:, 0] + 1j * marks[:, 1], return_inverse=True)[1]
    label = family * len(ladder.rows) + ladder.own_row[firms]
    _, cohort, size = np.unique(label, return_inverse=True, return_counts=True)
    kept = size[cohort] >= (_SMALLEST if all_moves else 2 * ladder.grades)
    if not all_moves:  # a family must repay working out its matrix in every scenario
        kept &= np.bincount(family, kept)[family] >= ladder.grades**2
    order = np.flatnonzero(kept)[np.argsort(label[kept], kind="stable")]
    first = _starts(label[order])
    first_cohort = _starts(family[order][first[:-1]])
    members = firms[order].astype(np.int64)
    leaders = members[first[first_cohort[:-1]]]
    loadings = factors.loadings[leaders]
    terms = loadings.indptr.astype(np.int64), loadings.indices.astype(np.int64), loadings.data + 0.0
    return Cohorts(first, members, first_cohort, own_weights(factors)[leaders], *terms, all_moves)


def _starts(labels: Ints) -> Ints:
    """Where each run of a sorted array starts, and where the last one ends."""
    return np.append(np.unique(labels, return_index=True)[1], len(labels)).astype(np.int64)
