"""From events to money."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, row_starts
from knockon.compute.kernel import lean_kernel
from knockon.compute.scratch import scratch
from knockon.engine.sampler import Block, Entries
from knockon.models.base import Expected
from knockon.models.parts.events import FIRM, MOVE, NUMBER, SCENARIO, unpack
from knockon.models.parts.ladder import Ladder
from knockon.models.parts.recovery import Recoveries, add_surprises, random_recoveries
from knockon.problems import counted
from knockon.study import Portfolio


class _Positions(NamedTuple):
    first: Ints  # (firms + 1,) each firm's facilities
    on_default: Floats  # (facilities, years) the mean loss on default in that year; it then stays
    in_grade: (
        Floats  # (facilities, years, grades) the loss while alive; empty if only defaults cost
    )


@dataclass(frozen=True, eq=False)
class Valuation:
    """Turns events into losses. `default` is the grade that events use for default."""

    portfolio: Portfolio
    years: int
    default: int
    positions: _Positions
    recoveries: Recoveries | None
    per_firm: Floats | None  # (firms, years) the mean loss on default, if only defaults cost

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
        first = row_starts(facilities.firm, len(portfolio.firms))
        per_firm = np.add.reduceat(on_default, first[:-1]) if values is None else None
        positions, recoveries = (
            _Positions(first, on_default, in_grade),
            random_recoveries(facilities, exposure),
        )
        return cls(portfolio, years, grades - 1, positions, recoveries, per_firm)

    def __getstate__(self) -> dict[str, object]:
        """Workers need the numbers, not the book."""
        return {**self.__dict__, "portfolio": None}

    def losses(self, events: Ints, block: Block) -> Floats:
        """(years, scenarios), accumulated over the years."""
        losses, unlisted = np.zeros((self.years, block.size)), _entries(0)
        if self.per_firm is None:
            _revalue(events, self.positions, self.default, losses, unlisted)
        else:
            _add_defaults(events, self.per_firm, self.default, losses)
            losses = losses if self.years == 1 else np.cumsum(losses, axis=0)
        self._add_surprises(events, block, losses, unlisted)
        return losses

    def facility_losses(self, events: Ints, block: Block) -> Entries:
        entries = _entries(int(np.diff(self.positions.first)[events[:, FIRM]].sum()))
        losses = np.zeros((self.years, block.size))
        _revalue(events, self.positions, self.default, losses, entries)
        self._add_surprises(events, block, losses, entries)
        return entries

    def _add_surprises(self, events: Ints, block: Block, losses: Floats, entries: Entries) -> None:
        if self.recoveries is not None:
            first, key = self.positions.first, block.key("lgd")
            add_surprises(events, first, self.default, self.recoveries, key, losses, entries.amount)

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
            40 * self.years * (self.portfolio.per_firm(random * 1.0) * firms.count) @ firms.pd
        )

    def notes(self) -> list[str]:
        facilities = self.portfolio.facilities
        repaid = (facilities.maturity <= self.years - 1) & (facilities.exposure > 0)
        if not repaid.any():
            return []
        return [
            f"Repaid before year {self.years} starts: {counted(repaid.sum(), 'position')}. "
            "A repaid position loses nothing afterwards, and is not replaced."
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

    def default_counts(self) -> Ints:
        counts = np.zeros(self.block.size, np.int64)
        _count_defaults(self.events, self.valuation.default, counts)
        return counts

    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        return {}


def _entries(rows: int) -> Entries:
    places = scratch("places", (2, rows), np.int32)
    return Entries(places[0], places[1], scratch("amounts", (rows,), np.float64))


@lean_kernel
def _count_defaults(events: Ints, default: int, counts: Ints) -> None:
    for row in range(len(events)):
        fell = unpack(events[row, MOVE])[2] == default
        counts[np.uint32(events[row, SCENARIO])] += events[row, NUMBER] * fell


@lean_kernel
def _add_defaults(events: Ints, per_firm: Floats, default: int, losses: Floats) -> None:
    for row in range(len(events)):
        year, _, new = unpack(events[row, MOVE])
        if new == default:
            at, firm = np.uint32(year), np.uint32(events[row, FIRM])
            losses[at, np.uint32(events[row, SCENARIO])] += events[row, NUMBER] * per_firm[firm, at]


@lean_kernel
def _revalue(
    events: Ints, positions: _Positions, default: int, losses: Floats, entries: Entries
) -> None:
    """Add each event to the loss of its own and every later year; list the last year's if asked."""
    years, listed = len(losses), 0
    for row in range(len(events)):
        scenario, firm, number = events[row, SCENARIO], events[row, FIRM], events[row, NUMBER]
        year, old, new = unpack(events[row, MOVE])
        for facility in range(positions.first[firm], positions.first[firm + 1]):
            lasting = number * positions.on_default[facility, year] if new == default else 0.0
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
