"""Decide between exact computation and simulation, and carry out the exact one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from knockon.models.infection.bare import LONGEST_CHAIN
from knockon.models.infection.case import SolvedCase
from knockon.models.infection.exact import distribution
from knockon.models.infection.grid import Rounding
from knockon.models.infection.plan import Plan, plan_for
from knockon.models.infection.problem import ExactBook, Method
from knockon.models.infection.sector import principal_loadings
from knockon.problems import refusal, some_of
from knockon.risk.distribution import DiscreteLaw


class NotExactError(Exception):
    """Its text finishes the sentence "It was simulated because"."""


@dataclass(frozen=True, eq=False)
class ExactRun:
    book: ExactBook
    plan: Plan

    def loss(self, year: int, rounding: Rounding = "split") -> DiscreteLaw:
        """By the end of that year, counted from 1."""
        book = replace(self.book, bare_pd=self.book.bare_pd[:year])
        atoms = distribution(book, self.plan, rounding)
        if atoms is None:
            raise NotExactError("the loss moves too sharply with the factor for quadrature")
        return DiscreteLaw.exact(*atoms)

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
    losses, principal = solved.valuation.per_firm, principal_loadings(solved.loadings)
    if losses is None or solved.valuation.recoveries is not None:
        raise NotExactError("the LGD is random")
    if principal.shape[1] > 1:
        raise NotExactError("the firms load on several factors")
    if len(solved.bare_pd) > 1 and not (
        method == "exact"
        and solved.factors.loadings.nnz == 0
        and np.all(losses == losses[:, :1])
        and all(
            sector.has_like_losses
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
