"""From events to money."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints, row_starts
from knockon.compute.kernel import helper, lean_kernel
from knockon.engine.sampler import Block
from knockon.models.base import Expected
from knockon.models.parts.notices import position_notes
from knockon.models.parts.pricing import lgd_basis, position_losses
from knockon.models.parts.recovery import Recoveries, Totals, add_lgd_residuals, random_recoveries
from knockon.notices import Notice
from knockon.portfolio import Portfolio
from knockon.scenarios.events import FIRM, MOVE, NUMBER, SCENARIO, unpack
from knockon.scenarios.transitions import RatingTransitions

_NONE = np.empty((0, 0))


class _Positions(NamedTuple):
    first: Ints  # (firms + 1,) each firm's facilities
    on_default: Floats  # (facilities, years) the mean loss on default in that year; it then stays
    in_grade: Floats  # (facilities, years, grades) while alive; empty if only defaults cost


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
        on_default, in_grade = position_losses(portfolio, years, grades, values)
        first = row_starts(facilities.firm, len(portfolio.firms))
        per_firm = np.add.reduceat(on_default, first[:-1]) if values is None else None
        positions = _Positions(first, on_default, in_grade)
        recoveries = random_recoveries(facilities, years, *lgd_basis(portfolio, values is not None))
        return cls(portfolio, years, grades - 1, positions, recoveries, per_firm)

    def __getstate__(self) -> dict[str, object]:
        """Workers need the numbers, not the book."""
        return {**self.__dict__, "portfolio": None}

    def losses(self, events: Ints, block: Block) -> Floats:
        """(years, scenarios), accumulated over the years."""
        losses = np.zeros((self.years, block.size))
        if self.per_firm is None:
            _revalue(events, self.positions, self.default, losses)
        else:
            _add_defaults(events, self.per_firm, self.default, losses)
            losses = losses if self.years == 1 else np.cumsum(losses, axis=0)
        self._add_lgd_residuals(events, block, Totals(losses, _NONE, _NONE))
        return losses

    def facility_sums(self, events: Ints, block: Block, weights: Floats) -> Floats:
        sums = np.zeros((len(self.positions.on_default), weights.shape[1]))
        totals = Totals(_NONE, np.ascontiguousarray(weights), sums)
        costs = self.per_firm if self.default == 1 else None
        if costs is not None and sums.shape == (len(costs), 4):
            _attribute_defaults(events, costs, totals.weights, sums)
        else:
            _attribute(events, self.positions, self.default, totals.weights, sums)
        self._add_lgd_residuals(events, block, totals)
        return sums

    def _add_lgd_residuals(self, events: Ints, block: Block, totals: Totals) -> None:
        if self.recoveries is not None:
            first, key = self.positions.first, block.key("lgd")
            add_lgd_residuals(events, first, self.default, self.recoveries, key, totals)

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

    def expected_on(self, transitions: RatingTransitions) -> Expected:
        """When every firm keeps its stated law."""
        *_, last = transitions.distributions(self.years)
        return self.expected(transitions.cumulative_pds(self.years), last)

    @property
    def cost(self) -> float:
        """Rough nanoseconds per scenario spent on random LGDs."""
        firms, random = self.portfolio.firms, self.portfolio.facilities.lgd_sd > 0
        return float(
            40 * self.years * (self.portfolio.per_firm(random * 1.0) * firms.count) @ firms.pd
        )

    def notices(self) -> list[Notice]:
        return position_notes(self.portfolio, self.positions.on_default, self.per_firm is None)


@dataclass(frozen=True, eq=False)
class EventOutcome:
    """The Outcome of any model that emits events. Subclasses add statistics of their own."""

    valuation: Valuation
    block: Block
    events: Ints
    losses: Floats
    weights: Floats | None = None

    def facility_sums(self, weights: Floats) -> Floats:
        return self.valuation.facility_sums(self.events, self.block, weights)

    def default_sums(self, weights: Floats) -> Floats:
        sums = np.zeros(len(self.valuation.positions.first) - 1)
        _weigh_defaults(self.events, self.valuation.default, weights, sums)
        return sums

    def default_counts(self, counted: Flags) -> Ints:
        counts = np.zeros(self.block.size, np.int64)
        _count_defaults(self.events, self.valuation.default, counted, counts)
        return counts

    def statistics(self, weights: Floats) -> Mapping[str, Floats]:
        return {}


@lean_kernel
def _weigh_defaults(events: Ints, default: int, weights: Floats, sums: Floats) -> None:
    for row in range(len(events)):
        fell = events[row, NUMBER] * (unpack(events[row, MOVE])[2] == default)
        sums[np.uint32(events[row, FIRM])] += fell * weights[np.uint32(events[row, SCENARIO])]


@lean_kernel
def _count_defaults(events: Ints, default: int, counted: Flags, counts: Ints) -> None:
    for row in range(len(events)):
        fell = (unpack(events[row, MOVE])[2] == default) & counted[np.uint32(events[row, FIRM])]
        counts[np.uint32(events[row, SCENARIO])] += events[row, NUMBER] * fell


@lean_kernel
def _add_defaults(events: Ints, per_firm: Floats, default: int, losses: Floats) -> None:
    for row in range(len(events)):
        year, _, new = unpack(events[row, MOVE])
        if new == default:
            at, firm = np.uint32(year), np.uint32(events[row, FIRM])
            losses[at, np.uint32(events[row, SCENARIO])] += events[row, NUMBER] * per_firm[firm, at]


@lean_kernel
def _revalue(events: Ints, positions: _Positions, default: int, losses: Floats) -> None:
    """Add each event to the loss of its own and every later year."""
    for row in range(len(events)):
        scenario, firm = np.uint32(events[row, SCENARIO]), np.uint32(events[row, FIRM])
        move, number = events[row, MOVE], events[row, NUMBER]
        for facility in range(positions.first[firm], positions.first[firm + np.uint32(1)]):
            for year in range(unpack(move)[0], len(losses)):
                cost = _cost(positions, facility, move, default, year)
                losses[np.uint64(year), scenario] += number * cost


@lean_kernel
def _attribute(
    events: Ints, positions: _Positions, default: int, weights: Floats, sums: Floats
) -> None:
    last = positions.on_default.shape[1] - 1
    for row in range(len(events)):
        scenario, firm = np.uint32(events[row, SCENARIO]), np.uint32(events[row, FIRM])
        move, number = events[row, MOVE], events[row, NUMBER]
        for facility in range(positions.first[firm], positions.first[firm + np.uint32(1)]):
            amount = number * _cost(positions, facility, move, default, last)
            for column in range(weights.shape[1]):
                sums[np.uint64(facility), column] += amount * weights[scenario, column]


@lean_kernel
def _attribute_defaults(events: Ints, costs: Floats, weights: Floats, sums: Floats) -> None:
    """The usual case, in half the time: four weights, one facility a firm, and no grades."""
    for row in range(len(events)):
        firm, year = np.uint32(events[row, FIRM]), np.uint32(unpack(events[row, MOVE])[0])
        amount = events[row, NUMBER] * costs[firm, year]
        by = weights[np.uint32(events[row, SCENARIO])]
        one, two, three, four = by[0], by[1], by[2], by[3]
        sums[firm, 0] += amount * one
        sums[firm, 1] += amount * two
        sums[firm, 2] += amount * three
        sums[firm, 3] += amount * four


@helper
def _cost(positions: _Positions, facility: int, move: int, default: int, horizon: int) -> float:
    """What a move adds to a facility's loss at the end of that year or a later one."""
    (year, old, new), at = unpack(move), np.uint64(facility)
    cost = positions.on_default[at, np.uint32(year)] if new == default else 0.0
    if len(positions.in_grade):
        gaps = positions.in_grade[at, np.uint64(horizon)]
        cost += gaps[np.uint32(new)] - gaps[np.uint32(old)]
    return float(cost)
