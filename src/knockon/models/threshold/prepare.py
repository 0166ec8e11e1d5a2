"""Lay out the samplers of a run so that all its cases share their random numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Flags, Floats, Ints, sum_by
from knockon.losses.model import LossModel
from knockon.models.base import Case, Prepared, Setting
from knockon.models.parts.importance import RareNames, default_costs, initial_shifts, key_firms
from knockon.models.parts.independent import SMALLEST_OWN_WEIGHT, Groups, directions, group_firms
from knockon.models.parts.notices import assumed_loadings
from knockon.models.threshold.cohorts import Cohorts, find_cohorts
from knockon.models.threshold.findings import findings
from knockon.models.threshold.returns import Returns
from knockon.models.threshold.sampler import ThresholdSampler
from knockon.models.threshold.schedule import schedule_returns
from knockon.models.threshold.stress import (
    History,
    Intervention,
    PartnerInputs,
    informed_firms,
    stress_condition,
)
from knockon.notices import Notice
from knockon.portfolio import Portfolio
from knockon.scenarios.factors import FactorSampler
from knockon.scenarios.transitions import RatingTransitions, quantiles

_SMALLEST_FAMILY = 8  # firms with one direction of loadings; fewer are cheaper in the vector lanes


@dataclass(frozen=True, eq=False)
class _Layout:
    factor_sampler: FactorSampler
    transitions: RatingTransitions
    dense: Ints  # the firms and pools that the programs cover
    independent: Groups | Cohorts  # all others
    is_leaf: Flags  # only the firm's default matters, in every case
    rare: RareNames


def prepare_cases(
    cases: Sequence[Case],
    returns: Sequence[Returns],
    setting: Setting,
    dof: float | None,
    notices: Sequence[Notice],
) -> list[Prepared]:
    layout = _lay_out(cases, returns, setting, dof)
    return [
        _prepare(case, own, setting.losses(case.portfolio), layout, notices)
        for case, own in zip(cases, returns, strict=True)
    ]


def _lay_out(
    cases: Sequence[Case], returns: Sequence[Returns], setting: Setting, dof: float | None
) -> _Layout:
    portfolio = cases[0].portfolio
    factors, transitions = portfolio.factors, RatingTransitions.of(portfolio)
    books, stakes = [case.portfolio for case in cases], setting.stakes(cases)
    keys: Ints = np.zeros(0, np.int64)
    rare = RareNames.of(books, stakes, stakes, setting.years)
    if setting.importance:
        costs = list(map(default_costs, books, stakes, map(_follow_chance, books, returns)))
        keys = rare.among(key_firms(portfolio.firms, stakes, costs))
    informed = np.concatenate(list(map(informed_firms, cases, returns)))
    explicit = np.concatenate([keys, np.setdiff1d(informed, keys)])
    is_dense = portfolio.firms.is_pool.copy()
    is_dense[explicit] = True
    is_leaf = ~is_dense & (portfolio.migration is None)
    for case, own in zip(cases, returns, strict=True):
        is_dense[own.linked] = is_dense[own.partners] = is_dense[list(case.stress.named)] = True
        is_leaf[own.partners] = False
        is_leaf[own.linked] &= own.form != "lagged"
    independent: Groups | Cohorts
    if portfolio.migration is not None:
        all_moves = setting.losses(portfolio).stakes.moves_matter
        independent = find_cohorts(factors, transitions, np.flatnonzero(~is_dense), all_moves)
        dense = np.setdiff1d(np.arange(len(is_dense)), independent.firm)
    else:
        family, pd = directions(factors), portfolio.firms.pd
        is_dense |= sum_by(family, ~is_dense * 1.0, family.max() + 1)[family] < _SMALLEST_FAMILY
        independent = group_firms(factors, np.flatnonzero(~is_dense), quantiles(pd, dof), ndtri(pd))
        dense = np.flatnonzero(is_dense)
    sampler = FactorSampler(factors.root, setting.years, explicit, len(keys), dof)
    return _Layout(sampler, transitions, dense, independent, is_leaf, rare)


def _follow_chance(portfolio: Portfolio, returns: Returns) -> Floats:
    """(links,) about the chance that the firm defaults, given that its partner does."""
    links = portfolio.links
    if not returns.layers:
        return np.zeros(len(links))
    layer = returns.layers[-1]
    row = np.minimum(np.searchsorted(layer.firms, links.firm), len(layer.firms) - 1)
    pull = layer.partners[row, links.partner] * (layer.firms[row] == links.firm)
    pull = np.clip(pull, -0.99, 0.99)
    threshold = ndtri(portfolio.firms.pd)
    bad = np.clip(threshold[links.partner], -3.5, -2.5)
    return np.asarray(ndtr((threshold[links.firm] - pull * bad) / np.sqrt(1 - pull**2)))


def _prepare(
    case: Case, returns: Returns, losses: LossModel, layout: _Layout, notices: Sequence[Notice]
) -> Prepared:
    portfolio, sampler, transitions = case.portfolio, layout.factor_sampler, layout.transitions
    firms, years, stakes = portfolio.firms, sampler.years, losses.stakes
    history = History.of(portfolio, returns.partners) if returns.form == "lagged" else None
    condition = stress_condition(case, returns, sampler, history)
    reads = PartnerInputs.of(returns, case.stress.fails)
    schedule = schedule_returns(
        returns, layout.dense, sampler, firms.is_pool, layout.is_leaf, reads
    )
    pools = np.flatnonzero(firms.is_pool)
    members = firms.count[pools].astype(np.int64)
    key_terms = returns.terms(sampler.key_firms, 1e-4)
    key_rows = np.hstack([key_terms.common, key_terms.noise[:, sampler.key_firms].toarray()])
    extra = 0 if condition is None else condition.drivers
    chance = transitions.change_chance
    if isinstance(layout.independent, Cohorts) and not layout.independent.all_moves:
        chance = chance.copy()
        chance[layout.independent.firm] = firms.pd[layout.independent.firm] + 0.02
    events = chance.sum() + (transitions.grades - 1) * 4 * len(pools)
    vector_work = len(schedule.steps) + len(schedule.source) / 4 + 10 * len(sampler.explicit_firms)
    scenarios = ThresholdSampler(
        sampler,
        condition,
        Intervention.of(reads, returns, firms.pd, sampler) if len(reads.firm) else None,
        history,
        transitions.with_certain_defaults(case.stress.named).for_kernels(sampler.dof),
        schedule,
        (pools, members, _pool_noise(returns, pools, years), sampler.rows_of(pools)),
        layout.independent,
        initial_shifts=initial_shifts(
            sampler, portfolio, stakes.size, key_rows, layout.rare, extra
        ),
        cost=years * (vector_work + 20 * events) + float(40 * years * stakes.lgd_draws @ firms.pd),
    )
    # Only the lagged variant bends the firms' own laws, and then only if returns have a past.
    bent = history is not None and (years > 1 or history.is_truncated.any())
    about_book = [*assumed_loadings(portfolio), *losses.start_notices(), *losses.notices()]
    return Prepared(
        scenarios,
        expected=None if case.stress or bent else losses.expected_under(transitions),
        notices=[*about_book, *notices, *returns.notices],
        rare=layout.rare,
        findings=partial(findings, portfolio, returns),
    )


def _pool_noise(returns: Returns, pools: Ints, years: int) -> Floats:
    own = np.tile(returns.factors.own_weight[:, None], years)
    for year in range(years if returns.layers else 0):
        layer = returns.layers[year if returns.form == "lagged" else -1]
        own[layer.firms, year] = layer.own
    return np.maximum(own[pools], SMALLEST_OWN_WEIGHT)
