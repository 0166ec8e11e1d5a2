"""Yearly default rates of several groups, as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.calibration.intervals import Estimate
from knockon.compute.arrays import Flags, Floats

TOP_LOADING = 0.99


@dataclass(frozen=True, eq=False)
class Panel:
    """Both arrays are (years, groups). A gap has the rate NaN."""

    rates: Floats
    firms: Floats | None = None  # None if only rates are known; 0 in a gap

    @classmethod
    def of_counts(cls, defaults: Floats, firms: Floats) -> Panel:
        return cls(defaults / np.where(firms > 0, firms, np.nan), firms.astype(np.float64))

    @property
    def seen(self) -> Flags:
        return ~np.isnan(self.rates)

    @property
    def defaults(self) -> Floats:
        assert self.firms is not None
        return np.asarray(np.round(np.nan_to_num(self.rates) * self.firms))

    def only(self, groups: list[int]) -> Panel:
        """These groups, over the years in which any of them was seen."""
        keep = np.ix_(np.flatnonzero(self.seen[:, groups].any(axis=1)), np.array(groups))
        return Panel(self.rates[keep], None if self.firms is None else self.firms[keep])

    def simulate(
        self, pd: Floats, loading: Floats | float, factors: Floats, random: np.random.Generator
    ) -> Floats:
        """Rates with this panel's sizes and gaps, given factors (..., years, groups or 1)."""
        rates = conditional_pd(pd, loading, factors)
        if self.firms is not None:
            rates = random.binomial(self.firms.astype(np.int64), rates) / np.maximum(self.firms, 1)
        return np.where(self.seen, rates, np.nan)


class FactorFit(NamedTuple):
    """Groups that share one factor and one loading; often a single group."""

    pds: list[Estimate]
    loading: Estimate


def conditional_pd(pd: Floats | float, loading: Floats | float, factor: Floats) -> Floats:
    return np.asarray(ndtr((ndtri(pd) - loading * factor) / np.sqrt(1 - np.square(loading))))
