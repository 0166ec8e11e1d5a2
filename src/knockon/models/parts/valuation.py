"""From events to money."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, row_starts
from knockon.compute.kernel import lean_kernel
from knockon.compute.scratch import scratch
from knockon.compute.streams import Key, draw
from knockon.compute.variates import beta, beta_shapes
from knockon.engine.sampler import Block, Entries
from knockon.models.base import Expected
from knockon.models.parts.events import FIRM, MOVE, NUMBER, SCENARIO, unpack
from knockon.models.parts.ladder import Ladder
from knockon.study import Portfolio


class _Positions(NamedTuple):
    first: Ints  # (firms + 1,) each firm's facilities
    on_default: Floats  # (facilities, years) the mean loss on default in that year; it then stays
    in_grade: (
        Floats  # (facilities, years, grades) the loss while alive; empty if only defaults cost
    )
    at_risk: Floats  # (facilities, years) the exposure to a random LGD; 0 if fixed or repaid
    lgd: Floats
    shapes: Floats  # (facilities, 3) of the beta distribution


@dataclass(frozen=True, eq=False)
class Valuation:
    """Turns events into losses. `default` is the grade that events use for default."""

    portfolio: Portfolio
    years: int
    default: int
    positions: _Positions
    per_firm: Floats | None  # (firms, years) the loss on default, if that is all there is to it

    @classmethod
    def of(
        cls, portfolio: Portfolio, years: int, grades: int = 2, values: Floats | None = None
    ) -> Valuation:
        """`values` is (facilities, years, grades) if rating changes cost money too."""
        facilities = portfolio.facilities
        running = ~(facilities.maturity[:, None] <= np.arange(years))
        exposure = facilities.exposure[:, None] * running
        if values is None:
            on_default, in_grade = exposure * facilities.lgd[:, None], np.empty((0, years, grades))
        else:
            start = portfolio.firms.grade[facilities.firm]
            in_grade = np.take_along_axis(values, start[:, None, None], axis=2) - values
            in_grade *= running[:, :, None]
            on_default = in_grade[:, :, -1].copy()
            in_grade[:, :, -1] = 0
        random = facilities.lgd_sd > 0
        shapes = np.zeros((len(facilities), 3))
        shapes[random] = beta_shapes(facilities.lgd[random], facilities.lgd_sd[random])
        first = row_starts(facilities.firm, len(portfolio.firms))
        at_risk = exposure * random[:, None]
        positions = _Positions(first, on_default, in_grade, at_risk, facilities.lgd + 0.0, shapes)
        simple = values is None and not at_risk.any()
        per_firm = np.add.reduceat(on_default, first[:-1]) if simple else None
        return cls(portfolio, years, grades - 1, positions, per_firm)

    def __getstate__(self) -> dict[str, object]:
        """Workers need the numbers, not the book."""
        return {**self.__dict__, "portfolio": None}

    def losses(self, events: Ints, block: Block) -> Floats:
        """(years, scenarios), accumulated over the years."""
        losses = np.zeros((self.years, block.size))
        if self.per_firm is None:
            self._revalue(events, block, losses, 0)
            return losses
        _add_defaults(events, self.per_firm, self.default, losses)
        return losses if self.years == 1 else np.cumsum(losses, axis=0)

    def facility_losses(self, events: Ints, block: Block) -> Entries:
        rows = int(np.diff(self.positions.first)[events[:, FIRM]].sum())
        return self._revalue(events, block, np.zeros((self.years, block.size)), rows)

    def _revalue(self, events: Ints, block: Block, losses: Floats, rows: int) -> Entries:
        places = scratch("places", (2, rows), np.int32)
        entries = Entries(places[0], places[1], scratch("amounts", (rows,), np.float64))
        _revalue(events, self.positions, self.default, block.key("lgd"), losses, entries)
        return entries

    def expected(self, cumulative_pds: Floats, grades: Floats | None = None) -> Expected:
        """From (years, firms) PDs and, if changes cost money, the last (firms, grades) law."""
        firm = self.portfolio.facilities.firm
        yearly = np.diff(cumulative_pds, axis=0, prepend=0)
        loss = (yearly.T[firm] * self.positions.on_default).sum(axis=1)
        if grades is not None and len(self.positions.in_grade):
            loss += (grades[firm] * self.positions.in_grade[:, -1]).sum(axis=1)
        return Expected(
            cumulative_pds[-1], self.portfolio.per_firm(loss) * self.portfolio.firms.count
        )

    def expected_on(self, ladder: Ladder) -> Expected:
        """When every firm keeps its stated law."""
        *_, last = ladder.distributions(self.years)
        return self.expected(ladder.cumulative_pds(self.years), last)

    @property
    def cost(self) -> float:
        """Rough nanoseconds per scenario spent on random LGDs."""
        firms, random = self.portfolio.firms, self.portfolio.facilities.lgd_sd > 0
        return float(
            100 * self.years * (self.portfolio.per_firm(random * 1.0) * firms.count) @ firms.pd
        )

    def notes(self) -> list[str]:
        facilities = self.portfolio.facilities
        repaid = (facilities.maturity <= self.years - 1) & (facilities.exposure > 0)
        if not repaid.any():
            return []
        return [
            f"{repaid.sum():,} positions are repaid before year {self.years} starts. "
            "They lose nothing afterwards and are not replaced."
        ]


@dataclass(frozen=True, eq=False)
class EventOutcome:
    """The Outcome of any model that emits events. Subclasses add statistics of their own."""

    valuation: Valuation
    block: Block
    events: Ints
    losses: Floats
    weights: Floats | None = None

    def facility_losses(self) -> Entries:
        return self.valuation.facility_losses(self.events, self.block)

    def defaults(self) -> Entries:
        fell = (self.events[:, MOVE] & 255) == self.valuation.default
        number = self.events[:, NUMBER] * fell.astype(np.float64)
        return Entries(self.events[:, SCENARIO].copy(), self.events[:, FIRM].copy(), number)

    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        return {}


@lean_kernel
def _add_defaults(events: Ints, per_firm: Floats, default: int, losses: Floats) -> None:
    for row in range(len(events)):
        year, _, new = unpack(events[row, MOVE])
        if new == default:
            at, firm = np.uint32(year), np.uint32(events[row, FIRM])
            losses[at, np.uint32(events[row, SCENARIO])] += events[row, NUMBER] * per_firm[firm, at]


@lean_kernel
def _revalue(
    events: Ints, positions: _Positions, default: int, key: Key, losses: Floats, entries: Entries
) -> None:
    """Add each event to the loss of its own and every later year; list the last year's if asked."""
    years, listed = len(losses), 0
    for row in range(len(events)):
        scenario, firm, number = events[row, SCENARIO], events[row, FIRM], events[row, NUMBER]
        year, old, new = unpack(events[row, MOVE])
        for facility in range(positions.first[firm], positions.first[firm + 1]):
            lasting = number * positions.on_default[facility, year] if new == default else 0.0
            if new == default and positions.at_risk[facility, year] > 0:
                stream = draw(draw(draw(key, scenario), facility), events[row, MOVE])
                shape, drawn = positions.shapes[facility], 0.0
                for member in range(number):
                    drawn += beta(draw(stream, member), shape[0], shape[1], shape[2])
                surprise = drawn - number * positions.lgd[facility]
                lasting += positions.at_risk[facility, year] * surprise
            amount = lasting
            for later in range(year, years):
                if len(positions.in_grade):
                    gaps = positions.in_grade[facility, later]
                    amount = lasting + number * (gaps[new] - gaps[old])
                losses[later, scenario] += amount
            if len(entries.amount):
                entries.scenario[listed], entries.item[listed] = scenario, facility
                entries.amount[listed] = amount
                listed += 1
