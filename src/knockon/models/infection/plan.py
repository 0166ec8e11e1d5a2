"""The exact methods' input, and the grid and quadrature that an estimate of the work allows.

Work is counted in the multiply-adds of a convolution, of which a core does billions a second.
It depends on the book alone, so every machine makes the same choice.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats
from knockon.models.infection import Method
from knockon.models.infection.sector import (
    NEGLIGIBLE,
    Sector,
    a_year_on,
    conditional_pd,
    mean_and_variance,
    sector_defaults,
    spontaneous_defaults,
    upper_intensity_ratio,
)

FACTOR_REACH = 8.5
WIDEST_GAP = 0.05  # between the means of the two bounds, as a share of the mean

_WORK_UNROUNDED, _WORK_ROUNDED, _WORK_ASKED = 4e10, 1.2e10, 6e11
_MOST_CELLS, _MOST_CELLS_ROUNDED = 2**23, 2**19
_PER_SECTOR, _PER_FIRM, _PER_TABLE_CELL = 3e5, 1e3, 1.5
_DEVIATIONS = 21  # the width of a bell that is cut off at NEGLIGIBLE


@dataclass(frozen=True, eq=False)
class ExactBook:
    """Sectors that are independent given at most one factor.

    Several years are allowed only for sectors of like firms, without a factor.
    """

    sectors: list[Sector]
    method: Method
    bare_pd: Floats  # (years, firms)
    fixed: Floats  # (firms,) the part of β·Z that a shock fixes
    slope: Floats  # (firms,) the loading on the one factor that is left
    own_weight: Floats  # (firms,)
    _chains: dict[str, list[Floats]] = field(default_factory=dict)  # years already worked out

    @property
    def has_factor(self) -> bool:
        return bool(self.slope.any())

    def given(self, factor: Floats | float) -> Iterator[tuple[Sector, Floats]]:
        """Each sector, and its firms' first-year bare PDs along the last axis, given the factor."""
        systematic = self.fixed + np.multiply.outer(factor, self.slope)
        chance = conditional_pd(self.bare_pd[0], systematic, self.own_weight)
        return ((sector, chance[..., sector.firms]) for sector in self.sectors)

    def defaults(self, sector: Sector, chance: Floats, negligible: float) -> Floats:
        """The distribution of the sector's number of defaults by the end of the last year."""
        years = len(self.bare_pd)
        chain = self._chains.setdefault(sector.name, []) if years > 1 else []
        if not chain:
            chain.append(sector_defaults(sector.count, chance, sector.infection, negligible))
        for later in self.bare_pd[len(chain) :]:
            chain.append(a_year_on(chain[-1], float(later[sector.firms[0]]), sector.infection))
        return chain[years - 1]

    def intensity_ratio(self, sector: Sector, chance: Floats) -> Floats:
        """What the sector's probabilities are multiplied by to give the outbreaks' intensities."""
        if self.method == "poisson-upper":
            return upper_intensity_ratio(sector.count, chance)
        return np.ones(chance.shape[:-1])

    def moments(self, factor: Floats) -> tuple[Floats, Floats]:
        """(sectors, factor values) the closed-form mean and variance of the first year's loss."""
        means, variances = [], []
        for sector, chance in self.given(factor):
            mean, variance = mean_and_variance(sector.count, chance, sector.loss, sector.infection)
            ratio = self.intensity_ratio(sector, chance)
            means.append(ratio * mean)
            variances.append(variance if self.method == "exact" else ratio * (variance + mean**2))
        return np.array(means), np.array(variances)

    def counting_defaults(self) -> ExactBook:
        """The same book with a loss of 1 for every default."""
        return replace(self, sectors=[replace(s, loss=np.ones(len(s.loss))) for s in self.sectors])


class Plan(NamedTuple):
    unit: float
    rounds: bool  # some loss is not a multiple of the unit
    step: float  # between the factor's values in the first, coarse pass; 0 without a factor


def plan_for(book: ExactBook, unit: float | None = None, insist: bool = False) -> Plan | None:
    """None if the book is too large. With `insist`, more work and a coarser grid are accepted."""
    step, probes = 0.0, np.zeros(1)
    if book.has_factor:
        step, probes = _factor_step(book), np.array([-6.5, -3.0, 0.0, 3.0, 6.5])
    passes = 4 * FACTOR_REACH / step if step else 1.0
    most = _WORK_ASKED if insist or unit else _WORK_UNROUNDED
    if passes * _overhead(book) > most or max(s.size for s in book.sectors) > _MOST_CELLS:
        return None
    shapes = [_shape(book, probe) for probe in probes]

    def fits(size: float, rounds: bool, work: float, cells: int) -> bool:
        each = np.mean([shape.work(size, book.method == "exact") for shape in shapes])
        needed = passes * (_overhead(book) + each) * (4 if rounds else 1)
        return bool(needed <= work and max(shape.cells(size) for shape in shapes) <= cells)

    losses = np.concatenate([sector.loss for sector in book.sectors])
    if unit:
        rounds = not _are_whole(losses / unit)
        return Plan(unit, rounds, step) if fits(unit, rounds, most, _MOST_CELLS) else None
    common = common_unit(losses)
    if common and fits(common, False, _WORK_UNROUNDED, _MOST_CELLS):
        return Plan(common, False, step)
    usual = shapes[len(shapes) // 2]
    coarsest = WIDEST_GAP * usual.mean / usual.roundings if usual.roundings else losses.max()
    tries = [(_WORK_ROUNDED, coarsest), (_WORK_UNROUNDED, coarsest), (_WORK_ASKED, coarsest)]
    for work, largest in [*tries, (_WORK_ASKED, losses.max())] if insist else tries[:2]:
        for size in _round_units(losses.max() * 1e-6, largest):
            if fits(size, True, work, _MOST_CELLS_ROUNDED):
                return Plan(size, not _are_whole(losses / size), step)
    return None


def common_unit(losses: Floats) -> float | None:
    """The largest amount of which every loss is a whole multiple, if there is a usable one."""
    losses = np.unique(losses[losses > 0])
    if len(losses) == 0:
        return 1.0
    for base in (1.0, float(losses[0])):
        for decimals in range(10):
            multiples = losses / base * 10**decimals
            if multiples[-1] < 1e15 and _are_whole(multiples):
                divisor = np.gcd.reduce(np.rint(multiples).astype(np.int64))
                return float(base * divisor / 10**decimals)
    return None


def _are_whole(values: Floats) -> bool:
    return bool(np.all(np.abs(values - np.rint(values)) <= 1e-14 * values))


def _round_units(smallest: float, largest: float) -> list[float]:
    """1, 2, 5, 10 and so on, between these."""
    if not 0 < smallest <= largest:
        return []
    powers = range(math.floor(math.log10(smallest)), math.ceil(math.log10(largest)) + 1)
    units = [float(f"{lead}e{power}") for power in powers for lead in (1, 2, 5)]
    return [unit for unit in units if unit <= largest]


def _overhead(book: ExactBook) -> float:
    return sum(_PER_SECTOR + _PER_FIRM * len(s.firms) + 30 * s.size for s in book.sectors)


def _factor_step(book: ExactBook) -> float:
    """A step over which the loss given the factor moves by no more than about its deviation."""
    values = np.linspace(-7, 7, 29)
    mean, variance = (moment.sum(axis=0) for moment in book.moments(values))
    sd = np.sqrt(np.maximum(variance[1:], variance[:-1]))
    moves = np.abs(np.diff(mean)) / (values[1] - values[0])
    matters = moves > 1e-9 * mean.max()
    by_book = np.min(1.4 * sd[matters] / moves[matters], initial=1.0)
    by_firm = np.min(book.own_weight / np.maximum(np.abs(book.slope), 1e-9)) / 2
    return max(float(min(by_book, by_firm, 0.5)), 1e-9)


@dataclass
class _Shape:
    """The sizes that decide the work at one value of the factor. Spans are in money."""

    mean: float
    variance: float
    spans: list[float] = field(default_factory=list)  # of each part that is convolved
    terms: list[float] = field(default_factory=list)  # the most distinct losses it can have
    tables: float = 0.0  # rows × firms × span, over the heterogeneous sectors
    widest_table: float = 0.0  # rows × span
    steady: float = 0.0  # work that the unit does not change
    roundings: float = 0.0  # expected number of amounts that are rounded

    def work(self, unit: float, convolves: bool) -> float:
        terms = np.minimum(self.terms, np.array(self.spans) / unit + 1).sum()
        bell = _DEVIATIONS * math.sqrt(self.variance)
        if convolves:
            adding = 0.6 * terms * min(sum(self.spans), bell + max(self.spans)) / unit
        else:
            reach = self.mean + bell / 2 + 4 * max(self.spans)
            adding = 3 * min(6 * terms, max(self.spans) / unit) * reach / unit
        return float(adding + _PER_TABLE_CELL * self.tables / unit + self.steady)

    def cells(self, unit: float) -> float:
        reach = self.mean + _DEVIATIONS / 2 * math.sqrt(self.variance) + max(self.spans)
        return max(reach, self.widest_table / 16) / unit


def _shape(book: ExactBook, factor: float) -> _Shape:
    years = len(book.bare_pd)
    means, variances = (years * moment[:, 0] for moment in book.moments(np.array([factor])))
    shape = _Shape(float(means.sum()), float(variances.sum()))
    like: dict[tuple[float, int], list[tuple[int, float, float]]] = defaultdict(list)
    for number, (sector, chance) in enumerate(book.given(factor)):
        sources = np.flatnonzero(spontaneous_defaults(sector.count, chance, NEGLIGIBLE))
        spared = (1 - sector.infection) ** sources[[0, -1]]
        fewest, most = sector.size - (sector.size - sources[[0, -1]]) * spared
        spread = _DEVIATIONS / 2 * math.sqrt((most - sources[-1]) * spared[-1])
        most = min(years * (most + spread + 1), sector.size)
        terms = int(most - (fewest if sources[0] and years == 1 else 0)) + 1
        shape.steady += 30 * len(sources) * (2 * spread + 1) * (1 + (years - 1) * terms)
        shape.steady += 5 * len(sources) * len(chance) + 1e5 * (years - 1) * terms
        if sector.has_equal_losses:
            group = (float(sector.loss[0]), 0 if book.method == "exact" else number)
            like[group].append((terms, means[number], variances[number]))
            continue
        typical = float(sector.count @ sector.loss) / sector.size
        span = min(sector.size * typical, most * typical + 3 * sector.loss.max())
        rows = float((sources + 1).sum()) if sector.infection else 1.0
        shape.spans.append(span)
        shape.terms.append(math.exp(min(np.log1p(sector.count).sum(), 30)))
        shape.tables += rows * (sector.size + 10) * span
        shape.widest_table = max(shape.widest_table, min(rows, sources[-1] + 1) * span)
        shape.roundings += means[number] / typical
    for (loss, _), members in like.items():
        widths, mean, variance = np.array(members).T
        bell = _DEVIATIONS * math.sqrt(variance.sum()) / (loss or 1)
        together = min(widths.sum(), bell + widths.max())
        shape.spans.append(together * loss)
        shape.terms.append(together)
        shape.steady += (widths.sum() - widths.max()) * together
        shape.roundings += min(mean.sum() / (loss or 1), 1)
    return shape
