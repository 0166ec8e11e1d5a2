"""The terms by which a default's loss depends on its scenario: guarantees and the LGD cycle.

A guaranteed share is lost only if the guarantor has defaulted by the end of the same year.

The mean LGD follows the factors, after Frye and Jacobs (2012). With F the law of the return,

    LGD(Z) = (1 − X) lgd + X · P(A < F⁻¹(pd · lgd) | Z) / P(A < F⁻¹(pd) | Z)
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints, scratch
from knockon.compute.cdf import hazard, normal_cdf
from knockon.compute.kernel import helper, int64, lean_kernel
from knockon.portfolio import Factors, Portfolio
from knockon.scenarios.events import FIRM, MOVE, NUMBER, SCENARIO, Scenarios, unpack
from knockon.scenarios.transitions import RatingTransitions, quantiles

Index: TypeAlias = int | np.uint32  # an unsigned one spares a kernel the test for a negative
GUARANTOR, GUARANTEED, CYCLE, LGD = range(4)
_SMALLEST_OWN_WEIGHT = 1e-6
_TABLE_ENDS = -9.0  # under this, Φ is too small to divide by


class Totals(NamedTuple):
    """What a pricing kernel adds to. Either the first or the other two are empty."""

    losses: Floats  # (years, scenarios)
    weights: Floats  # (scenarios, k)
    sums: Floats  # (facilities, k)


class ScenarioTerms(NamedTuple):
    """For kernels. Thresholds and loadings are over the weight of the firm's own shock."""

    first: Ints  # (firms + 1,) each firm's facilities
    facility: Floats  # (facilities, 4): GUARANTOR or -1, GUARANTEED, CYCLE and LGD
    money: Floats  # (facilities, years, 2): the usual loss, and the amount that the LGD is of
    thresholds: Floats  # (facilities, states, 2): F⁻¹(pd · lgd) and F⁻¹(pd)
    by_grade: int  # 1 if a state is the grade at the year's start
    by_year: int  # 1 if it is the year
    first_loading: Ints  # (firms + 1,)
    factor: Ints
    loading: Floats
    guarantees: Flags  # (firms,) it is a guarantor; empty if none is

    @classmethod
    def of(
        cls,
        portfolio: Portfolio,
        money: Floats,
        factors: Factors,
        dof: float | None,
        follows_ratings: bool,
    ) -> ScenarioTerms:
        """`factors` hold the loadings through which the economy reaches each return."""
        facilities, terms, years = portfolio.facilities, portfolio.facilities.terms, money.shape[1]
        table = np.zeros((len(facilities), 4))
        table[:, GUARANTOR], table[:, LGD] = -1, facilities.lgd
        guarantees = np.zeros(0, np.bool_)
        if terms.guarantor is not None:
            table[:, GUARANTOR], table[:, GUARANTEED] = terms.guarantor, terms.guaranteed
            guarantees = np.isin(np.arange(len(portfolio.firms)), terms.guarantor)
        pds, moves = portfolio.firms.pd[:, None], False
        if terms.lgd_cycle is not None:
            table[:, CYCLE] = terms.lgd_cycle
            if moves := portfolio.migration is not None and years > 1:
                transitions = RatingTransitions.of(portfolio)
                pds = transitions.grade_pds if follows_ratings else transitions.yearly_pds(years).T
        own = np.maximum(factors.own_weight, _SMALLEST_OWN_WEIGHT)
        pds = pds[facilities.firm]
        thresholds = np.stack([quantiles(p, dof) for p in (pds * table[:, LGD, None], pds)], -1)
        thresholds /= own[facilities.firm, None, None]
        rows = factors.loadings.multiply(1 / own[:, None]).tocsr()
        return cls(
            np.searchsorted(facilities.firm, np.arange(len(own) + 1)),
            table,
            money,
            thresholds,
            int(moves and follows_ratings),
            int(moves and not follows_ratings),
            rows.indptr.astype(np.int64),
            rows.indices.astype(np.int64),
            rows.data,
            guarantees,
        )


class Circumstances(NamedTuple):
    """The terms, with what they read of one block. It is valid until the thread prices again."""

    terms: ScenarioTerms
    factors: Floats  # (factors, years, scenarios)
    scale: Floats  # (years, scenarios)
    fallen: Ints  # a hash table of the guarantors' defaults: (scenario, firm) << 8 | year, or -1

    @classmethod
    def of(cls, terms: ScenarioTerms, scenarios: Scenarios) -> Circumstances:
        assert scenarios.drawn is not None
        events = scenarios.events if len(terms.guarantees) else scenarios.events[:0]
        found = scratch("guarantors' defaults", (len(events) + 1,), np.int64)
        count = _list_guarantors(events, scenarios.default, terms.guarantees, found)
        fallen = scratch("fallen guarantors", (4 << count.bit_length(),), np.int64)
        fallen.fill(-1)
        _index(found[:count], fallen)
        return cls(terms, scenarios.drawn.factors, scenarios.drawn.scale, fallen)


@lean_kernel
def add_defaults(events: Ints, default: int, given: Circumstances, totals: Totals) -> None:
    """Add each default's mean loss in its scenario: to its own year alone, or to its facility."""
    terms = given.terms
    for row in range(len(events)):
        move, firm = events[row, MOVE], np.uint32(events[row, FIRM])
        year, _, new = unpack(move)
        if new != default:
            continue
        scenario, at = np.uint32(events[row, SCENARIO]), np.uint32(year)
        for facility in range(np.uint64(terms.first[firm]), np.uint64(terms.first[firm + 1])):
            usual, at_risk = terms.money[facility, at, 0], terms.money[facility, at, 1]
            if usual == 0 and at_risk == 0:
                continue
            lgd = mean_lgd(given, scenario, firm, facility, move)
            loss = usual + at_risk * (lgd - terms.facility[facility, LGD])
            loss *= events[row, NUMBER] * uncovered(given, scenario, facility, year)
            if len(totals.losses):
                totals.losses[at, scenario] += loss
            for column in range(totals.sums.shape[1]):
                totals.sums[facility, column] += loss * totals.weights[scenario, column]


@helper
def mean_lgd(given: Circumstances, scenario: Index, firm: Index, facility: int, move: int) -> float:
    """LGD(Z), held to [0, 1]. A PD of 0 keeps the stated one."""
    terms, (year, old, _) = given.terms, unpack(move)
    cycle, lgd = terms.facility[facility, CYCLE], terms.facility[facility, LGD]
    state, at = np.uint32(old * terms.by_grade + year * terms.by_year), np.uint32(year)
    low, high = terms.thresholds[facility, state, 0], terms.thresholds[facility, state, 1]
    if cycle == 0 or high == -np.inf:
        return float(lgd)
    systematic, start = 0.0, np.uint64(terms.first_loading[firm])
    for term in range(start, np.uint64(terms.first_loading[firm + 1])):
        factor = np.uint64(terms.factor[term])
        systematic += terms.loading[term] * given.factors[factor, at, scenario]
    scale = given.scale[at, scenario]
    low, high = low * scale - systematic, high * scale - systematic
    if low > _TABLE_ENDS:
        ratio = normal_cdf(low) / normal_cdf(high)
    else:
        ratio = math.exp(hazard(-high) - hazard(-low))
    return float(min(max(lgd + cycle * (ratio - lgd), 0.0), 1.0))


@helper
def uncovered(given: Circumstances, scenario: Index, facility: int, year: int) -> float:
    """The share of the loss that stays with the bank."""
    guarantor = int64(given.terms.facility[facility, GUARANTOR])
    if guarantor < 0:
        return 1.0
    entry = given.fallen[_slot(given.fallen, int64(scenario) << 32 | guarantor)]
    is_down = (entry >= 0) & ((entry & 255) <= year)
    return 1.0 if is_down else float(1.0 - given.terms.facility[facility, GUARANTEED])


@helper
def _slot(fallen: Ints, pair: int) -> np.uint64:
    """That of this scenario and firm, or else the empty one where it belongs."""
    mask = np.uint64(fallen.size - 1)
    slot = (np.uint64(pair) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32) & mask
    while (fallen[slot] >= 0) & (fallen[slot] >> 8 != pair):
        slot = (slot + np.uint64(1)) & mask
    return slot


@lean_kernel
def _list_guarantors(events: Ints, default: int, guarantees: Flags, found: Ints) -> int:
    count = np.uint64(0)
    for row in range(len(events)):
        (year, _, new), firm = unpack(events[row, MOVE]), events[row, FIRM]
        found[count] = (int64(events[row, SCENARIO]) << 32 | firm) << 8 | year
        count += np.uint64((new == default) & guarantees[np.uint32(firm)])
    return int64(count)


@lean_kernel
def _index(found: Ints, fallen: Ints) -> None:
    for entry in found:
        fallen[_slot(fallen, entry >> 8)] = entry
