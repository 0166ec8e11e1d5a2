"""Sort firms into groups that are alike enough to share one bound on their default probability."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from knockon.compute.arrays import Floats, Ints
from knockon.compute.normal import normal_grid
from knockon.portfolio import Factors

SMALLEST_OWN_WEIGHT = 1e-9  # stands in for 0 where a kernel divides by it
_WORTH_A_SPLIT = 0.4  # false candidates per scenario that cost as much as one more group
_NODES, _WEIGHTS = normal_grid(21, 5.0)


class Groups(NamedTuple):
    """A firm defaults with probability Φ(level × scale − slope × y), y being its direction's
    value. A group's firms share the direction."""

    first: Ints  # (groups + 1,) each group's members
    top_level: Floats  # (groups,)
    least_slope: Floats
    most_slope: Floats
    alike: Ints  # 1 if the bound is every member's own probability
    first_term: Ints  # (groups + 1,) the direction, as terms on the factors
    factor: Ints  # (terms,)
    weight: Floats
    firm: Ints  # (members,)
    level: Floats
    slope: Floats


def own_weights(factors: Factors) -> Floats:
    return np.maximum(factors.own_weight, SMALLEST_OWN_WEIGHT)


def directions(factors: Factors) -> Ints:
    """(firms,) a label shared by firms whose loadings are positive multiples of each other."""
    size = np.sqrt(factors.systematic_variance)
    probes = np.random.default_rng(0).uniform(-1, 1, (len(factors.names), 2))
    marks = np.round(factors.loadings @ probes / np.where(size > 0, size, np.inf)[:, None], 10)
    return np.unique(marks[:, 0] + 1j * marks[:, 1], return_inverse=True)[1]


def group_firms(factors: Factors, firms: Ints, thresholds: Floats, typical: Floats) -> Groups:
    """`thresholds` (all firms,) are used; `typical` are normal ones that guide the grouping."""
    own, size = own_weights(factors), np.sqrt(factors.systematic_variance)
    level, slope, guide = thresholds / own, size / own, np.clip(typical, -40, 40) / own
    firms = firms[thresholds[firms] > -np.inf]
    label = directions(factors)[firms]
    order = np.argsort(label, kind="stable")
    families = np.split(firms[order], np.flatnonzero(np.diff(label[order])) + 1)
    chance = ndtr(typical)
    parts = [p for family in families if len(family) for p in _split(family, guide, slope, chance)]
    members = np.concatenate(parts) if parts else firms
    first = np.cumsum([0, *map(len, parts)])
    leaders = members[first[:-1]]
    unit = (
        factors.loadings[leaders].multiply(1 / np.maximum(size[leaders], 1e-300)[:, None]).tocsr()
    )
    top, bottom, most, least = (
        extreme.reduceat(values[members], first[:-1])
        for values in (level, slope)
        for extreme in (np.maximum, np.minimum)
    )
    alike = ((top == bottom) & (most == least)).astype(np.int64)
    terms = unit.indptr.astype(np.int64), unit.indices.astype(np.int64), unit.data + 0.0
    own_figures = members.astype(np.int64), level[members], slope[members]
    return Groups(first, top, least, most, alike, *terms, *own_figures)


def _split(firms: Ints, level: Floats, slope: Floats, chance: Floats) -> Iterator[Ints]:
    """Halve a family's range of levels or of slopes for as long as that pays."""

    def candidates(part: Ints) -> float:
        slopes = np.where(_NODES > 0, slope[part].min(), slope[part].max())
        return len(part) * float(ndtr(level[part].max() - slopes * _NODES) @ _WEIGHTS)

    waiting = [firms]
    while waiting:
        part = waiting.pop()
        if len(part) == 1 or candidates(part) - chance[part].sum() < _WORTH_A_SPLIT:
            yield part
            continue
        halves = []
        for values in (level[part], slope[part]):
            upper = values > (values.min() + values.max()) / 2
            if upper.any():
                halves.append((part[upper], part[~upper]))
        if halves:
            waiting.extend(min(halves, key=lambda pair: sum(map(candidates, pair))))
        else:
            yield part
