"""Everything that a model needs to know about a study."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from knockon.compute.arrays import Floats, sum_by
from knockon.portfolio.book import Facilities, Firms
from knockon.portfolio.factors import Factors
from knockon.portfolio.links import Links
from knockon.portfolio.migration import Migration


@dataclass(frozen=True, eq=False)
class Portfolio:
    """With a migration matrix, every firm has a grade, and those in default have a PD of 1."""

    firms: Firms
    facilities: Facilities
    factors: Factors
    links: Links
    sectors: tuple[str, ...]
    infection: Floats | None = None  # (sectors,) q; None without that column
    migration: Migration | None = None
    values: Floats | None = None  # (facilities, grades): each position's value at the horizon
    spreads: Floats | None = None  # (grades - 1,): yearly spread of each grade but default

    def per_firm(self, amounts: Floats) -> Floats:
        """Amounts per facility, summed per firm."""
        return sum_by(self.facilities.firm, amounts, len(self.firms))

    @cached_property
    def exposure(self) -> Floats:
        """(firms,) over all facilities, and all members of a pool."""
        return self.per_firm(self.facilities.exposure) * self.firms.count

    @cached_property
    def severity(self) -> Floats:
        """(firms,) the mean loss when the firm, or one member of a pool, defaults in year 1."""
        facilities = self.facilities
        return self.per_firm(facilities.exposure * facilities.running(1)[:, 0] * facilities.lgd)

    def without_links(self) -> Portfolio:
        return replace(self, links=Links.none())
