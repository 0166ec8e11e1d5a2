"""Lay out the samplers of a run so that all its cases share their random numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Flags, Floats, Ints, sum_by
from knockon.engine.tally import Sums
from knockon.models.base import Case, ModelFindings, Prepared, Setting
from knockon.models.parts.importance import RareNames, initial_shifts, key_firms
from knockon.models.parts.independent import SMALLEST_OWN_WEIGHT, Groups, directions, group_firms
from knockon.models.parts.notices import already_in_default, assumed_loadings
from knockon.models.parts.pricing import position_values
from knockon.models.parts.valuation import Valuation
from knockon.models.threshold.cohorts import Cohorts, find_cohorts
from knockon.models.threshold.returns import Returns
from knockon.models.threshold.sampler import ThresholdSampler, grade_table
from knockon.models.threshold.schedule import schedule_returns
from knockon.models.threshold.stress import (
    History,
    Intervention,
    PartnerInputs,
    informed_firms,
    stress_condition,
)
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
    rate: float,
) -> list[Prepared]:
    layout = _lay_out(cases, returns, setting, dof)
    return [_prepare(*pair, layout, rate) for pair in zip(cases, returns, strict=True)]


def _lay_out(
    cases: Sequence[Case], returns: Sequence[Returns], setting: Setting, dof: float | None
) -> _Layout:
    portfolio = cases[0].portfolio
    factors, transitions = portfolio.factors, RatingTransitions.of(portfolio)
    books = [case.portfolio for case in cases]
    keys: Ints = np.zeros(0, np.int64)
    rare = RareNames.of(books, np.max([book.severity for book in books], axis=0), setting.years)
    if setting.importance:
        follow = [_follow_chance(*pair) for pair in zip(cases, returns, strict=True)]
        keys = rare.among(key_firms(books, follow))
    informed = np.concatenate([informed_firms(*pair) for pair in zip(cases, returns, strict=True)])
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
        independent = find_cohorts(
            factors,
            transitions,
            np.flatnonzero(~is_dense),
            portfolio.values is not None or portfolio.spreads is not None,
        )
        dense = np.setdiff1d(np.arange(len(is_dense)), independent.firm)
    else:
        family, pd = directions(factors), portfolio.firms.pd
        is_dense |= sum_by(family, ~is_dense * 1.0, family.max() + 1)[family] < _SMALLEST_FAMILY
        independent = group_firms(factors, np.flatnonzero(~is_dense), quantiles(pd, dof), ndtri(pd))
        dense = np.flatnonzero(is_dense)
    sampler = FactorSampler(factors.root, setting.years, explicit, len(keys), dof)
    return _Layout(sampler, transitions, dense, independent, is_leaf, rare)


def _follow_chance(case: Case, returns: Returns) -> Floats:
    links = case.portfolio.links
    if not returns.layers:
        return np.zeros(len(links))
    layer = returns.layers[-1]
    row = np.minimum(np.searchsorted(layer.firms, links.firm), len(layer.firms) - 1)
    pull = np.clip(
        layer.partners[row, links.partner] * (layer.firms[row] == links.firm), -0.99, 0.99
    )
    threshold = ndtri(case.portfolio.firms.pd)
    bad = np.clip(threshold[links.partner], -3.5, -2.5)
    return np.asarray(ndtr((threshold[links.firm] - pull * bad) / np.sqrt(1 - pull**2)))


def _prepare(case: Case, returns: Returns, layout: _Layout, rate: float) -> Prepared:
    portfolio, sampler, transitions = case.portfolio, layout.factor_sampler, layout.transitions
    firms, years = portfolio.firms, sampler.years
    values = position_values(portfolio, years, rate)
    valuation = Valuation.of(portfolio, years, transitions.grades, values)
    history = History.of(portfolio, returns.partners) if returns.form == "lagged" else None
    condition = stress_condition(case, returns, sampler, history)
    reads, intervention = PartnerInputs.of(returns, case.stress.fails), None
    if len(reads.firm):
        intervention = Intervention.of(
            reads, returns, firms.pd, sampler.explicit_firms, sampler.dof
        )
    schedule = schedule_returns(
        returns, layout.dense, sampler, firms.is_pool, layout.is_leaf, reads
    )
    pools = np.flatnonzero(firms.is_pool)
    key_terms = returns.terms(sampler.explicit_firms[: sampler.keys], 1e-4)
    key_rows = np.hstack(
        [key_terms.common, key_terms.noise[:, sampler.explicit_firms[: sampler.keys]].toarray()]
    )
    chance = transitions.change_chance
    if isinstance(layout.independent, Cohorts) and not layout.independent.all_moves:
        chance = chance.copy()
        chance[layout.independent.firm] = firms.pd[layout.independent.firm] + 0.02
    events = chance.sum() + (transitions.grades - 1) * 4 * len(pools)
    vector_work = len(schedule.steps) + len(schedule.source) / 4 + 10 * len(sampler.explicit_firms)
    made = ThresholdSampler(
        sampler,
        condition,
        intervention,
        history,
        _with_certain_defaults(transitions, case.stress.named).for_kernels(sampler.dof),
        schedule,
        (
            pools,
            firms.count[pools].astype(np.int64),
            _pool_noise(returns, pools, years),
            sampler.rows_of(pools),
        ),
        layout.independent,
        valuation,
        initial_shifts(
            sampler, portfolio, key_rows, layout.rare, 0 if condition is None else condition.drivers
        ),
        years * (vector_work + 20 * events) + valuation.cost,
    )
    # Only the lagged variant bends the firms' own laws, and then only if returns have a past.
    bent = history is not None and (years > 1 or history.is_truncated.any())
    notices = assumed_loadings(portfolio) + already_in_default(portfolio, values is not None)
    return Prepared(
        made,
        expected=None if case.stress or bent else valuation.expected_on(transitions),
        notices=notices + valuation.notices(),
        rare=layout.rare,
        findings=partial(_findings, portfolio),
    )


def _with_certain_defaults(
    transitions: RatingTransitions, firms: Sequence[int]
) -> RatingTransitions:
    """They default whatever their returns, which a stress may leave alone, or round too high."""
    own_row = transitions.own_row.copy()
    own_row[list(firms)] = transitions.grades - 1
    return replace(transitions, own_row=own_row)


def _pool_noise(returns: Returns, pools: Ints, years: int) -> Floats:
    own = np.tile(returns.factors.own_weight[:, None], years)
    for year in range(years if returns.layers else 0):
        layer = returns.layers[year if returns.form == "lagged" else -1]
        own[layer.firms, year] = layer.own
    return np.maximum(own[pools], SMALLEST_OWN_WEIGHT)


def _findings(portfolio: Portfolio, sums: Sums) -> ModelFindings:
    if portfolio.migration is None:
        return ModelFindings()
    grades = portfolio.migration.grades
    today = sum_by(portfolio.firms.grade, portfolio.firms.count * 1.0, len(grades))
    return ModelFindings(tables={"grades": grade_table(sums, grades, today)})
