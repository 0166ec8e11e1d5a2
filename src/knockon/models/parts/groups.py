"""Groups of firms that are alike enough to share one bound on their default probabilities.

Where cases differ in PDs or loadings, a group's bound covers them all. The same members are then
picked in each, and only the thinning differs.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.compute.normal import normal_grid
from knockon.models.parts.picking import MOST_MEMBERS
from knockon.portfolio import Factors

SMALLEST_OWN_WEIGHT = 1e-9  # stands in for 0 where a kernel divides by it
_WORTH_A_SPLIT = 0.4  # false candidates per scenario that cost as much as one more group
_NODES, _WEIGHTS = normal_grid(21, 5.0)


class Loadings(NamedTuple):
    """Loadings as compressed rows, for kernels."""

    first: Ints  # (rows + 1,)
    factor: Ints  # (terms,)
    weight: Floats
    own: Floats  # (rows,) the weight of the idiosyncratic shock

    @classmethod
    def of(cls, rows: Any, own: Floats) -> Loadings:
        return cls(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data, own)


class Groups(NamedTuple):
    """A firm defaults with probability Φ(intercept × scale − slope × y), y being its
    direction's value. A group's firms share the direction."""

    first: Ints  # (groups + 1,) each group's members
    top_intercept: Floats  # (groups,)
    least_slope: Floats
    most_slope: Floats
    alike: Ints  # 1 if the bound is every member's own probability
    direction: Loadings  # (groups,)
    firm: Ints  # (members,)
    intercept: Floats
    slope: Floats


def own_weights(factors: Factors) -> Floats:
    return np.maximum(factors.own_weight, SMALLEST_OWN_WEIGHT)


class Odds(NamedTuple):
    """One population. `thresholds` are used; `typical` are normal ones that guide the grouping."""

    factors: Factors
    thresholds: Floats  # (all firms,)
    typical: Floats


class _Lines(NamedTuple):
    """By firm, the terms of `Groups`. Over several populations, their extremes."""

    intercept: Floats
    guide: Floats  # the intercept at the typical threshold
    least_slope: Floats
    most_slope: Floats

    @classmethod
    def of(cls, odds: Odds) -> _Lines:
        own = own_weights(odds.factors)
        slope = np.sqrt(odds.factors.systematic_variance) / own
        return cls(odds.thresholds / own, np.clip(odds.typical, -40, 40) / own, slope, slope)

    def only(self, firms: Flags, others: _Lines) -> _Lines:
        """The rest never default, and take the others' slopes."""
        rest = others._replace(intercept=np.full(len(firms), -np.inf))
        return _Lines(*(np.where(firms, a, b) for a, b in zip(self, rest, strict=True)))

    def chances(self) -> Floats:
        """Of coming under the firm's own bound."""
        chance = np.zeros(len(self.guide))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            slope = self.least_slope if node > 0 else self.most_slope
            chance += weight * ndtr(self.guide - slope * node)
        return chance


def group_firms(firms: Ints, populations: Sequence[Odds]) -> list[Groups]:
    """For each population. A firm that loads on other factors than in most comes last, apart."""
    lines = list(map(_Lines.of, populations))
    if len(populations) == 1:
        (odds,), (own,) = populations, lines
        parts = _parts(firms, odds.factors, own, ndtr(odds.typical))
        return [_groups(parts, odds.factors, own, own)]
    along = [[_same_direction(a.factors, b.factors) for b in populations] for a in populations]
    usual = int(np.argmax(np.sum(along, axis=(1, 2))))
    kept = [own.only(same, lines[usual]) for own, same in zip(lines, along[usual], strict=True)]
    top, guide, least, most = np.swapaxes(kept, 0, 1)
    bound = _Lines(top.max(axis=0), guide.max(axis=0), least.min(axis=0), most.max(axis=0))
    parts, groups = _parts(firms, populations[usual].factors, bound, bound.chances()), []
    for odds, own, shared, same in zip(populations, lines, kept, along[usual], strict=True):
        apart = _parts(firms[~same[firms]], odds.factors, own, ndtr(odds.typical))
        first = _groups(parts, populations[usual].factors, shared, bound)
        groups.append(_joined(first, _groups(apart, odds.factors, own, own)))
    return groups


def _same_direction(one: Factors, other: Factors) -> Flags:
    if one is other:
        return np.ones(one.loadings.shape[0], bool)
    gap = _directions(one, slice(None)) - _directions(other, slice(None))
    return np.asarray(abs(gap).sum(axis=1) < 1e-9)


def _directions(factors: Factors, firms: Ints | slice) -> Any:
    """csr_array: the loadings, scaled to a variance of 1."""
    size = np.sqrt(factors.systematic_variance[firms])
    return factors.loadings[firms].multiply(1 / np.maximum(size, 1e-300)[:, None]).tocsr()


def _parts(firms: Ints, factors: Factors, bound: _Lines, chance: Floats) -> list[Ints]:
    firms = firms[bound.intercept[firms] > -np.inf]
    label = factors.direction[firms]
    order = np.argsort(label, kind="stable")
    families = np.split(firms[order], np.flatnonzero(np.diff(label[order])) + 1)
    parts = (part for family in families if len(family) for part in _split(family, bound, chance))
    return [
        piece for part in parts for piece in np.array_split(part, -(-len(part) // MOST_MEMBERS))
    ]


def _groups(parts: Sequence[Ints], factors: Factors, own: _Lines, bound: _Lines) -> Groups:
    members = np.concatenate([np.zeros(0, np.int64), *parts]).astype(np.int64)
    first = np.cumsum([0, *map(len, parts)])
    top, bottom, most, least = (
        extreme.reduceat(values[members], first[:-1])
        for extreme, values in (
            (np.maximum, bound.intercept),
            (np.minimum, own.intercept),
            (np.maximum, bound.most_slope),
            (np.minimum, bound.least_slope),
        )
    )
    alike, leaders = ((top == bottom) & (most == least)).astype(np.int64), members[first[:-1]]
    direction = Loadings.of(_directions(factors, leaders), own_weights(factors)[leaders])
    with np.errstate(over="ignore"):
        top, least, most = (each.astype(np.float32) for each in (top, least, most))
        by_member = [each[members].astype(np.float32) for each in (own.intercept, own.most_slope)]
    return Groups(first, top, least, most, alike, direction, members.astype(np.int32), *by_member)


def _joined(one: Groups, other: Groups) -> Groups:
    def joined(a: Any, b: Any) -> Any:
        rest = (
            joined(x, y) if isinstance(x, Loadings) else np.append(x, y)
            for x, y in zip(a[1:], b[1:], strict=True)
        )
        return type(a)(np.append(a.first, a.first[-1] + b.first[1:]), *rest)

    return joined(one, other) if len(other.firm) else one


def _split(firms: Ints, bound: _Lines, chance: Floats) -> Iterator[Ints]:
    """Halve a family's range of intercepts or of slopes for as long as that pays."""
    _, intercept, least, most = bound

    def candidates(part: Ints) -> float:
        slopes = np.where(_NODES > 0, least[part].min(), most[part].max())
        return len(part) * float(ndtr(intercept[part].max() - slopes * _NODES) @ _WEIGHTS)

    waiting = [firms]
    while waiting:
        part = waiting.pop()
        if len(part) == 1 or candidates(part) - chance[part].sum() < _WORTH_A_SPLIT:
            yield part
            continue
        halves = []
        for values in (intercept[part], (least[part] + most[part]) / 2):
            upper = values > (values.min() + values.max()) / 2
            if upper.any():
                halves.append((part[upper], part[~upper]))
        if halves:
            waiting.extend(min(halves, key=lambda pair: sum(map(candidates, pair))))
        else:
            yield part
