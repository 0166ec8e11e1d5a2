"""The loss distribution without simulation, by convolution or Panjer, and when it applies."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from knockon.compute.arrays import Floats
from knockon.models.infection import Method
from knockon.models.infection.bare import LONGEST_CHAIN
from knockon.models.infection.case import SolvedCase
from knockon.models.infection.grid import (
    DenseLaw,
    Rounding,
    SparseLaw,
    compound_poisson,
    convolve,
    heterogeneous_sector_loss,
    scaled,
)
from knockon.models.infection.plan import FACTOR_REACH, ExactBook, Plan, plan_for
from knockon.models.infection.sector import NEGLIGIBLE, principal_loadings
from knockon.problems import refusal, some_of
from knockon.risk.law import DiscreteLaw

_HALVINGS = 4
# Halving the step at least squares the error, so the finer result is then good to 1e-6 or better.
_SETTLED = 1e-3


class NotExactError(Exception):
    """Its text finishes the sentence "It was simulated because"."""


@dataclass(frozen=True, eq=False)
class ExactRun:
    book: ExactBook
    plan: Plan

    def loss(self, year: int, rounding: Rounding = "split") -> DiscreteLaw:
        """By the end of that year, counted from 1."""
        book = replace(self.book, bare_pd=self.book.bare_pd[:year])
        return distribution(book, self.plan, rounding)

    @cached_property
    def years(self) -> list[DiscreteLaw]:
        return [self.loss(year + 1) for year in range(len(self.book.bare_pd))]

    @cached_property
    def bounds(self) -> tuple[DiscreteLaw, DiscreteLaw]:
        """The last year's loss with all amounts rounded down, and with all rounded up."""
        last = len(self.book.bare_pd)
        return self.loss(last, "down"), self.loss(last, "up")


def exact_runs(
    cases: Sequence[SolvedCase], method: Method, unit: float | None
) -> list[ExactRun | None]:
    """One for each case whose distribution is wanted. Raises NotExactError unless all can be had.

    Cases that round do so to one grid, since their differences are what is looked at.
    """
    books = [_book(each, method) for each in cases]
    plans = [
        _plan(book, unit, method != "exact") if each.case.figures else None
        for book, each in zip(books, cases, strict=True)
    ]
    coarsest = max((plan.unit for plan in plans if plan and plan.rounds), default=0.0)
    runs = [
        plan and ExactRun(book, plan._replace(unit=coarsest) if plan.rounds else plan)
        for book, plan in zip(books, plans, strict=True)
    ]
    for run in filter(None, runs):
        run.years  # noqa: B018 - now, as the quadrature may yet fail
    return runs


def _plan(book: ExactBook, unit: float | None, insist: bool) -> Plan:
    plan = plan_for(book, unit, insist)
    if plan is None:
        grid = f" on a grid of {unit:g}" if unit else ""
        raise NotExactError(f"the book is too large to do exactly{grid}")
    return plan


def _book(solved: SolvedCase, method: Method) -> ExactBook:
    """The exact methods' input. Raises NotExactError if they do not apply."""
    principal = principal_loadings(solved.loadings)
    if reason := solved.losses.varies_by_scenario:
        raise NotExactError(reason)
    if solved.losses.lgds is not None:
        raise NotExactError("the LGD is random")
    if principal.shape[1] > 1:
        raise NotExactError("the firms load on several factors")
    if len(solved.bare_pd) > 1 and not (
        method == "exact"
        and solved.factors.loadings.nnz == 0
        and solved.losses.is_constant
        and all(
            sector.has_equal_losses
            and sector.size <= LONGEST_CHAIN
            and not np.ptp(solved.stated[:, sector.firms], axis=1).any()
            for sector in solved.sectors
        )
    ):
        raise NotExactError(
            f"several years are exact only for sectors of up to {LONGEST_CHAIN:,} like firms, "
            "with no factor and no repayments, by --method exact"
        )
    slope, own = principal.sum(axis=1), solved.factors.own_weight
    if method == "poisson-upper" and (sure := (solved.bare_pd[0] == 1) | (own == 0)).any():
        raise refusal(
            f"--method poisson-upper: {some_of(solved.portfolio.firms.ids[sure])} can default for "
            "sure, which makes the intensity −n log(1 − p) infinite.",
            "Use --method exact or poisson.",
        )
    return ExactBook(solved.sectors, method, solved.bare_pd, solved.fixed, slope, own)


def distribution(book: ExactBook, plan: Plan, rounding: Rounding = "split") -> DiscreteLaw:
    """Raises NotExactError if the quadrature over the factor does not settle."""
    if book.has_factor:
        window = _over_factor(book, plan, rounding)
    else:
        window = _given_factor(book, 0.0, plan.unit, rounding, NEGLIGIBLE)
    cells, chances = SparseLaw.of(window.chances, window.start)
    unit = Fraction(repr(plan.unit))  # so that three units of 0.1 are 0.3
    if unit.denominator > 1e12:
        return DiscreteLaw.exact(cells * plan.unit, chances)
    return DiscreteLaw.exact(cells * float(unit.numerator) / unit.denominator, chances)


def _given_factor(
    book: ExactBook, factor: float, unit: float, rounding: Rounding, negligible: float
) -> DenseLaw:
    """The book's loss given the factor: its sectors convolved, or compound Poisson."""
    parts: list[SparseLaw] = []
    by_loss: dict[float, list[SparseLaw]] = defaultdict(list)
    for sector, chance in book.given(factor):
        if not sector.has_equal_losses:
            part = heterogeneous_sector_loss(sector, chance, unit, rounding, negligible)
        else:
            part = SparseLaw.of(book.defaults(sector, chance, negligible))
            if book.method == "exact":
                by_loss[float(sector.loss[0])].append(part)
                continue
            part = scaled(part, sector.loss[0] / unit, rounding)
        parts.append(SparseLaw(part.cells, part.chances * book.intensity_ratio(sector, chance)))
    if book.method != "exact":
        return compound_poisson(parts, negligible)
    for loss, counts in by_loss.items():  # adding up counts first is cheaper, and rounds only once
        together = convolve(counts, negligible)
        parts.append(scaled(SparseLaw.of(together.chances, together.start), loss / unit, rounding))
    return convolve(parts, negligible)


def _over_factor(book: ExactBook, plan: Plan, rounding: Rounding) -> DenseLaw:
    """The trapezoid rule, with the step halved until no tail probability above 1e-13 moves."""

    def added(total: DenseLaw, factors: Floats, step: float) -> DenseLaw:
        for factor in factors:
            height = math.exp(-(factor**2) / 2)
            given = _given_factor(book, factor, plan.unit, rounding, 10 * NEGLIGIBLE / height)
            total = total.plus(given, step * height / math.sqrt(2 * math.pi))
        return total

    panels = math.ceil(2 * FACTOR_REACH / plan.step)
    factors, step = np.linspace(-FACTOR_REACH, FACTOR_REACH, panels + 1, retstep=True)
    coarse = added(DenseLaw(0, np.zeros(1)), factors, float(step))
    for _ in range(_HALVINGS):
        panels *= 2
        factors, step = np.linspace(-FACTOR_REACH, FACTOR_REACH, panels + 1, retstep=True)
        fine = added(DenseLaw(0, coarse.chances / 2), factors[1::2], float(step))
        tail, moved = (np.cumsum(w.chances[::-1]) for w in (fine, fine.plus(coarse, -1)))
        if np.all(np.abs(moved) <= _SETTLED * np.maximum(tail, 1e-13)):
            return fine
        coarse = fine
    raise NotExactError("the loss moves too sharply with the factor for quadrature")
