"""A book as the exact methods see it: sectors that are independent given at most one factor."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from knockon.compute.arrays import Floats
from knockon.models.infection.counts import a_year_on, sector_defaults
from knockon.models.infection.moments import mean_and_variance, upper_intensity_ratio
from knockon.models.infection.sector import Sector, conditional_pd

Method = Literal["exact", "poisson", "poisson-upper"]


@dataclass(frozen=True, eq=False)
class ExactBook:
    """Several years are allowed only for sectors of like firms, without a factor."""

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
