"""Calibrate the cascade once per set of links, unstressed, and lay out its samplers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.models.base import Case, Prepared, Setting
from knockon.models.cascade import Cascade
from knockon.models.cascade.bare import Solution, Solver
from knockon.models.cascade.findings import adding_up, chains, findings, solver_notices
from knockon.models.cascade.rates import DAYS, Couplings, lone_pds, nominal_pds
from knockon.models.cascade.sampler import CascadeSampler, Screen, scenario_cost
from knockon.models.parts.importance import RareNames, default_costs, key_firms
from knockon.models.parts.notices import assumed_loadings, unfit_shares
from knockon.notices import Notice
from knockon.portfolio import Links, Portfolio
from knockon.problems import counted, some_of
from knockon.scenarios.factors import FactorSampler
from knockon.scenarios.transitions import RatingTransitions


@dataclass(frozen=True, eq=False)
class Calibrated:
    couplings: Couplings
    nominal: Floats  # (years, firms)
    solution: Solution | None

    def notices(self, portfolio: Portfolio) -> Iterator[Notice]:
        couplings, ids = self.couplings, portfolio.firms.ids
        yield from assumed_loadings(portfolio)
        if self.solution is not None:
            yield from solver_notices(portfolio, self.solution)
        if len(couplings.links):
            yield from unfit_shares(portfolio, bool(self.solution and self.solution.held.any()))
        passed = (couplings.is_ratio & (couplings.once_down(self.nominal) > 1)).any(axis=0)
        if passed.any():
            yield Notice(
                f"The pd_ratio of {counted(passed.sum(), 'link')} takes a PD above 1, so it is "
                f"held just under 1: {some_of(np.unique(ids[couplings.links.firm[passed]]))}.",
                "repair",
            )
        given = np.unique(portfolio.links.firm)
        fixed = given[np.isin(portfolio.firms.pd[given], (0, 1))]
        if len(fixed) and len(couplings.stated) == 1:
            words = f"Links do not move a firm whose PD is 0 or 1: {some_of(ids[fixed])}."
            yield Notice(words, "unused")


def calibrate(
    cases: Sequence[Case], setting: Setting, model: Cascade
) -> tuple[list[Calibrated], Screen]:
    """Stresses play no part here, so that none can be calibrated away."""
    portfolio, periods = cases[0].portfolio, DAYS if model.period == "day" else 1
    stated = RatingTransitions.of(portfolio).yearly_pds(setting.years)
    alone = nominal_pds(stated, portfolio.factors, periods) if setting.keep_pds else stated
    bare = portfolio.without_links()
    books = [case.portfolio if case.contagion else bare for case in cases]
    couplings = {book.links: Couplings.of(book, stated, periods, model.residual) for book in books}

    # Competitors push a bare PD above the stated one; leave room for that.
    highest = alone.max(axis=0)
    for each in couplings.values() if setting.keep_pds else ():
        helped = each.links.firm[(each.pushes(alone) < 0).any(axis=0)]
        highest[helped] = np.maximum(highest, np.minimum(1.5 * alone.max(axis=0), 0.9))[helped]

    def screen(firms: Ints, keys: Ints) -> Screen:
        sampler = FactorSampler(portfolio.factors.root, setting.years, keys, len(keys))
        return Screen.of(portfolio, sampler, firms, highest, periods, unlinked)

    follow = [_follow_chance(book, couplings[book.links], alone) for book in books]
    stakes = setting.stakes(cases)
    costs = list(map(default_costs, books, stakes, follow))
    ends = [end for each in couplings.values() for end in (each.links.firm, each.links.partner)]
    linked, solver = np.unique(np.concatenate(ends)), None
    named = [firm for case in cases for firm in case.stress.named]
    unlinked = (alone == highest).all(axis=0)
    unlinked[linked] = unlinked[named] = False
    if setting.keep_pds and len(linked):
        partners = np.unique(np.concatenate(ends[1::2]))
        hubs = key_firms(portfolio.firms, stakes, costs, among=partners)
        solver = Solver(screen(linked, hubs), linked, alone, setting)
    done: dict[Links, Calibrated] = {}
    for case, book in zip(cases, books, strict=True):
        own, solution = couplings[book.links], None
        if book.links in done:
            continue
        first = done.get(portfolio.links)
        if solver is not None and len(own.links):
            if case.near_first and first is not None and first.solution is not None:
                solution = solver.without_links(first.solution, portfolio, first.couplings, own)
            else:
                key = book.links, setting.years
                solution = setting.memo[key] = setting.memo.get(key) or solver.solve(book, own)
        nominal = alone if solution is None else solution.nominal
        done[book.links] = Calibrated(own, nominal, solution)
    rare = RareNames.of(books, stakes, costs, setting.years)
    keys = (
        rare.among(key_firms(portfolio.firms, stakes, costs)) if setting.importance else linked[:0]
    )
    whole = replace(screen(np.arange(len(highest)), keys), rare=rare)
    return [done[book.links] for book in books], whole


def _follow_chance(portfolio: Portfolio, couplings: Couplings, nominal: Floats) -> Floats:
    chance = np.zeros(len(portfolio.links))
    chance[couplings.source] = np.minimum(couplings.once_down(nominal)[0], 1) * 0.6
    return chance


def prepare_cases(cases: Sequence[Case], setting: Setting, model: Cascade) -> list[Prepared]:
    calibrated, screen = calibrate(cases, setting, model)
    return [_prepare(*pair, screen, setting) for pair in zip(cases, calibrated, strict=True)]


def _prepare(case: Case, calibrated: Calibrated, screen: Screen, setting: Setting) -> Prepared:
    portfolio, stress = case.portfolio, case.stress
    couplings, nominal, solution = calibrated.couplings, calibrated.nominal, calibrated.solution
    everyone, stated = np.arange(len(portfolio.firms)), couplings.stated
    graph = screen.graph(portfolio, couplings, nominal, everyone, stress.named)
    losses = setting.losses(portfolio)
    lgd_cost = float(40 * setting.years * losses.stakes.lgd_draws @ portfolio.firms.pd)
    yearly = None
    if not len(couplings.links):
        yearly = lone_pds(nominal, stated, portfolio.factors, screen.periods)
    elif solution is not None and not (solution.held | solution.unsettled).any():
        yearly = stated
    notices = [*calibrated.notices(portfolio), *losses.start_notices(), *losses.notices()]
    notices += adding_up(portfolio, couplings, nominal, stress.named)
    counted = portfolio.exposure > 0  # a firm with no exposure and no link is no part of a cascade
    counted[portfolio.links.firm] = counted[portfolio.links.partner] = True
    return Prepared(
        CascadeSampler(
            screen,
            graph,
            screen.factor_sampler.condition(stress.shocks),
            counted,
            initial_shifts=screen.initial_shifts(portfolio, losses.stakes.size),
            cost=scenario_cost(graph, stated, everyone) + lgd_cost,
        ),
        expected=None if yearly is None or stress else losses.expected_at(yearly),
        noise=0.0 if solution is None else solution.noise,
        notices=notices,
        rare=screen.rare,
        findings=partial(findings, portfolio, stated, solution),
        tail_tables=partial(chains, portfolio),
    )
