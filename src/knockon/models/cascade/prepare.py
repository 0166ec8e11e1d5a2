"""Calibrate the cascade once per set of links, lay out its samplers, and report its findings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri

from knockon.compute.arrays import Floats, Ints, distinct, sum_by
from knockon.engine.tally import Sums, standard_error
from knockon.losses.pricing import PricedScenarios
from knockon.models.base import Case, ModelFindings, Prepared, Replay, Setting
from knockon.models.cascade import Cascade
from knockon.models.cascade.bare import Sample, Solution, Solver
from knockon.models.cascade.rates import DAYS, Couplings, lone_pds, nominal_pds
from knockon.models.cascade.sampler import GENERATIONS, CascadeSampler, Screen, scenario_cost
from knockon.models.importance import RareNames, default_costs, key_firms, with_rare_names
from knockon.models.parts.notices import assumed_loadings, contradictions, unfit_shares
from knockon.notices import Notice
from knockon.portfolio import Links, Population, Portfolio, populations
from knockon.portfolio_edits import odds_of
from knockon.problems import counted, some_of
from knockon.scenarios.events import FIRM, SCENARIO
from knockon.scenarios.transitions import RatingTransitions

_NOISY = 0.03
_LONGEST = 6
_CHAINS = 20
_PICKING = 0.25  # of the blocks
_MIXERS = np.random.default_rng(0).integers(1, 2**63, _LONGEST) | 1  # a chain's label is its hash
_COLUMNS = ["chain", "length", "share_of_tail", "share_of_tail_se", "scenarios"]


@dataclass(frozen=True, eq=False)
class Calibrated:
    couplings: Couplings
    nominal: Floats  # (years, firms)
    solution: Solution | None
    screen: Screen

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


@dataclass(frozen=True, eq=False)
class _Rates:
    """Those of one population. Arrays are (years, firms)."""

    book: Portfolio
    alone: Floats  # the nominal PDs without links
    highest: Floats  # (firms,) that any may come to
    couplings: dict[Links, Couplings]

    @classmethod
    def of(cls, books: Sequence[Portfolio], setting: Setting, model: Cascade) -> _Rates:
        book, periods = books[0], _periods(model)
        stated = RatingTransitions.of(book).yearly_pds(setting.years)
        alone = nominal_pds(stated, book.factors, periods) if setting.keep_pds else stated
        couplings = {b.links: Couplings.of(b, stated, periods, model.residual) for b in books}
        # Competitors push a bare PD above the stated one; leave room for that.
        highest = alone.max(axis=0)
        raised = np.maximum(highest, np.minimum(1.5 * highest, 0.9))
        for each in couplings.values() if setting.keep_pds else ():
            helped = each.links.firm[(each.pushes(alone) < 0).any(axis=0)]
            highest[helped] = raised[helped]
        return cls(book, alone, highest, couplings)


def calibrate(cases: Sequence[Case], setting: Setting, model: Cascade) -> list[Calibrated]:
    """Stresses play no part here, so that none can be calibrated away."""
    none = Links.none()
    books = [c.portfolio if c.contagion else replace(c.portfolio, links=none) for c in cases]
    rates = {
        population: _Rates.of([books[at] for at in places], setting, model)
        for population, places in populations(books).items()
    }
    couplings = [rates[book.population].couplings[book.links] for book in books]
    ends = [end for each in couplings for end in (each.links.firm, each.links.partner)]
    is_free = np.ones(len(books[0].firms), bool)
    linked = distinct(np.concatenate(ends), len(is_free))
    is_free[linked] = is_free[[firm for case in cases for firm in case.stress.named]] = False

    follow = map(_follow_chance, books, couplings, (rates[b.population].alone for b in books))
    stakes = setting.stakes(cases)
    costs = list(map(default_costs, books, stakes, follow))
    solvers: dict[Population, Solver] = {}
    if setting.keep_pds and len(linked):
        hubs = key_firms(books, stakes, costs, among=np.concatenate(ends[1::2]))
        solvers = _solvers(rates, linked, hubs, setting, _periods(model))
    rare = RareNames.by_case(books, stakes, costs, setting.guarantees(cases), setting.years)
    largest = key_firms(books, stakes, costs)
    keys = with_rare_names(largest, rare) if setting.importance else largest[:0]
    is_free &= np.all([(each.alone == each.highest).all(axis=0) for each in rates.values()], axis=0)
    each_once, highest = [r.book for r in rates.values()], [r.highest for r in rates.values()]
    screens = Screen.each(each_once, highest, keys, setting, _periods(model), is_free)
    whole = dict(zip(rates, screens, strict=True))
    done: list[Calibrated] = []
    for case, book, own, names in zip(cases, books, couplings, rare, strict=True):
        solver, solution = solvers.get(book.population), None
        if solver is not None and len(own.links):
            if case.near_first and done and (first := done[0]).solution is not None:
                solution = solver.without_links(first.solution, books[0], first.couplings, own)
            else:
                key = book.links, book.population, setting.years
                solution = setting.memo[key] = setting.memo.get(key) or solver.solve(book, own)
        nominal = rates[book.population].alone if solution is None else solution.nominal
        done.append(Calibrated(own, nominal, solution, replace(whole[book.population], rare=names)))
    return done


def _solvers(
    rates: Mapping[Population, _Rates], linked: Ints, hubs: Ints, setting: Setting, periods: int
) -> dict[Population, Solver]:
    books = [odds_of(each.book, linked) for each in rates.values()]
    highest, keys = [each.highest[linked] for each in rates.values()], linked.searchsorted(hubs)
    independent_years, sample = replace(setting, persistence=0.0), Sample()
    screens = Screen.each(
        books, highest, keys, independent_years, periods, np.zeros(len(linked), bool)
    )
    return {
        population: Solver(screen, book, linked, rates[population].alone, setting, sample)
        for population, screen, book in zip(rates, screens, books, strict=True)
    }


def _periods(model: Cascade) -> int:
    return DAYS if model.period == "day" else 1


def _follow_chance(portfolio: Portfolio, couplings: Couplings, nominal: Floats) -> Floats:
    """(links,) about the chance that the firm follows its partner within the year."""
    chance = np.zeros(len(portfolio.links))
    chance[couplings.source] = np.minimum(couplings.once_down(nominal)[0], 1) * 0.6
    return chance


def prepare_cases(cases: Sequence[Case], setting: Setting, model: Cascade) -> list[Prepared]:
    calibrated = calibrate(cases, setting, model)
    return [_prepare(*pair, setting) for pair in zip(cases, calibrated, strict=True)]


def _prepare(case: Case, calibrated: Calibrated, setting: Setting) -> Prepared:
    portfolio, stress, screen = case.portfolio, case.stress, calibrated.screen
    couplings, nominal, solution = calibrated.couplings, calibrated.nominal, calibrated.solution
    stated = couplings.stated
    graph = screen.graph(portfolio, couplings, nominal, stress.named)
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
            cost=scenario_cost(graph, stated) + lgd_cost,
        ),
        expected=None if yearly is None or stress else losses.expected_at(yearly),
        noise=0.0 if solution is None else solution.noise,
        notices=notices,
        rare=screen.rare,
        findings=partial(findings, portfolio, stated, solution),
        tail_tables=partial(chains, portfolio),
    )


def findings(
    portfolio: Portfolio, stated: Floats, solution: Solution | None, sums: Sums
) -> ModelFindings:
    tables = {"generations": _generations(sums)}
    if solution is not None:
        pds = {"bare_pd": solution.nominal, "model_pd": solution.pd, "model_pd_se": solution.pd_se}
        tables["contradictions"] = contradictions(portfolio, solution.held, pd=stated, **pds)
    return ModelFindings(tables=tables)


def solver_notices(portfolio: Portfolio, solution: Solution) -> Iterator[Notice]:
    ids, noisy = portfolio.firms.ids, (solution.pd_se > _NOISY * solution.pd) & ~solution.held
    if len(held := ids[solution.held.any(axis=0)]):
        yield Notice(
            f"Rating and links contradict each other for {counted(len(held), 'firm')}: "
            f"{some_of(held)}. The stated PD is out of reach, so the bare PD is held at a tenth of "
            "it (or at its cap, among competitors). The result's contradictions table has the PDs "
            "that follow.",
            "repair",
        )
    if len(unsettled := ids[solution.unsettled.any(axis=0)]):
        yield Notice(
            f"The bare PDs did not settle for {counted(len(unsettled), 'firm')}, so the stated "
            f"ones may be missed: {some_of(unsettled)}. The network may be at the brink of "
            "collapse.",
            "precision",
            "grave",
        )
    if len(vague := ids[noisy.any(axis=0)]):
        yield Notice(
            f"The solved PDs of {counted(len(vague), 'firm')} have a standard error above 3%, "
            f"because they hang on rare defaults: {some_of(vague)}. The errors of the loss allow "
            "for it.",
            "precision",
        )


def _generations(sums: Sums) -> pd.DataFrame:
    """The mean number of defaults that are spontaneous, first knock-on, second, and so on."""
    mean = sums.mean("generations")
    names = ["spontaneous", *(f"knock-on {step}" for step in range(1, GENERATIONS))]
    names[-1] += " or later"
    share, deviations = mean / (mean.sum() or 1.0), sums.deviations("generations")
    of_share = (deviations - np.outer(deviations.sum(axis=1), share)) / (mean.sum() or 1.0)
    table = {
        "generation": names,
        "defaults": mean,
        "defaults_se": sums.error("generations"),
        "share": share,
        "share_se": standard_error(of_share),
    }
    return pd.DataFrame(table).iloc[: np.flatnonzero(mean).max(initial=0) + 1]


def adding_up(
    portfolio: Portfolio, couplings: Couplings, nominal: Floats, named: Sequence[int]
) -> Iterator[Notice]:
    """Where several named partners' couplings take a firm far beyond what each does alone."""
    links, size = couplings.links, len(portfolio.firms)
    down = np.isin(links.partner, named) & ~np.isin(links.firm, named)
    if not down.any():
        return
    firm, push = links.firm[down], np.clip(couplings.pushes(nominal)[0, down], -40, 40)
    threshold = ndtri(np.clip(nominal[0] / couplings.periods, 1e-300, 1 - 1e-16))

    def hazard(at: Floats) -> Floats:
        return np.asarray(-couplings.periods * log_ndtr(-at))

    together = -np.expm1(-hazard(threshold + sum_by(firm, push, size)))
    separately = -np.expm1(-sum_by(firm, hazard(threshold[firm] + push), size))
    far = (np.bincount(firm, minlength=size) > 1) & (together > 1.5 * separately + 0.05)
    if far.any():
        worst = int(np.argmax((together - separately) * far))
        yield Notice(
            "Couplings add up, so several defaults hurt far more than each in turn, and hurt a "
            f"sound firm most: {some_of(portfolio.firms.ids[far])}. The PD of "
            f'"{portfolio.firms.ids[worst]}" goes to about {together[worst]:.0%}, where separate '
            f"blows would give {separately[worst]:.0%}. If they are one blow, keep one link.",
            "caveat",
        )


class _Tail(NamedTuple):
    """One block's tail. The first three are by distinct chain."""

    paths: Ints  # (chains, _LONGEST): the last firm to fall, then its causes in turn, then -1
    weight: Floats  # of the scenarios that hold it
    squares: Floats  # of those weights
    weights: Floats  # of all its scenarios


def chains(portfolio: Portfolio, var: float, replay: Replay) -> dict[str, pd.DataFrame]:
    """The chains of defaults found in the most scenarios that lose the VaR or more.

    The first scenarios pick the chains and the others measure them, since whatever leads a noisy
    count is too high in that count.
    """
    blocks: list[_Tail] = (
        replay(partial(_tail, var, len(portfolio.firms))) if len(portfolio.links) else []
    )
    cut = int(np.ceil(_PICKING * len(blocks)))
    if not sum(len(block.weights) for block in blocks[cut:]):
        return {"chains": pd.DataFrame([], columns=_COLUMNS)}
    picking, measuring = (
        _Tail(*map(np.concatenate, zip(*part, strict=True)))
        for part in (blocks[:cut], blocks[cut:])
    )
    _, first, chain = np.unique(picking.paths @ _MIXERS, return_index=True, return_inverse=True)
    # Less one error, or a single heavy scenario would pick all of its chains.
    totals = sum_by(chain, picking.weight, len(first))
    totals -= np.sqrt(sum_by(chain, picking.squares, len(first)))
    labels, rows = measuring.paths @ _MIXERS, []
    whole, squares = measuring.weights.sum(), np.square(measuring.weights).sum()
    for path in picking.paths[first[np.argsort(-totals, kind="stable")[:_CHAINS]]]:
        found = labels == path @ _MIXERS
        share, inside = measuring.weight[found].sum() / whole, measuring.squares[found].sum()
        variance = (1 - share) ** 2 * inside + share**2 * max(squares - inside, 0)
        # Few scenarios say little about those not seen, so allow for one more of a typical weight.
        error = np.sqrt(variance + (squares / whole) ** 2) / whole
        names = portfolio.firms.names[path[path >= 0][::-1]]
        rows.append((" → ".join(names), len(names), share, error, len(measuring.weights)))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table = table.sort_values("share_of_tail", ascending=False, kind="stable", ignore_index=True)
    return {"chains": table}


def _tail(var: float, firms: int, outcome: PricedScenarios, weights: Floats) -> _Tail:
    in_tail = (outcome.losses[-1] >= var * (1 - 1e-12)) & (outcome.losses[-1] > 0)
    events, blamed = outcome.scenarios.events, outcome.scenarios.causes
    assert blamed is not None
    rows = np.flatnonzero(blamed >= 0)
    rows = rows[in_tail[events[rows, SCENARIO]]]
    scenario = events[rows, SCENARIO].astype(np.int64)
    fallen, causes = events[rows, FIRM], blamed[rows]
    places = scenario * firms + fallen
    order = np.argsort(places, kind="stable")
    paths = np.full((len(rows), _LONGEST), -1)
    paths[:, 0], paths[:, 1], going = fallen, causes, np.arange(len(rows))
    for step in range(2, _LONGEST):
        wanted = scenario[going] * firms + paths[going, step - 1]
        found = order[np.minimum(np.searchsorted(places, wanted, sorter=order), len(rows) - 1)]
        going, found = going[places[found] == wanted], found[places[found] == wanted]
        paths[going, step] = causes[found]
    labels = paths @ _MIXERS
    once = np.unique(labels + scenario, return_index=True)[1]  # a pool may lose members every year
    _, first, chain = np.unique(labels[once], return_index=True, return_inverse=True)
    weight = weights[scenario[once]]
    sums = (sum_by(chain, values, len(first)) for values in (weight, weight**2))
    return _Tail(paths[once[first]], next(sums), next(sums), weights[in_tail])
