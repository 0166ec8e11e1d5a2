"""Whose failure would cost most, which links matter most, and who belongs together?"""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

from knockon.analysis.failures import simulated_costs
from knockon.analysis.group_failures import ranked_by_group
from knockon.analysis.options import Request
from knockon.analysis.provenance import provenance_of
from knockon.analysis.simulation import open_workers, setting_of, simulate
from knockon.compute.arrays import Floats, sum_by
from knockon.engine.workers import threads
from knockon.models.base import Case, FailureCosts, Model
from knockon.notices import Notice
from knockon.portfolio import LinkKind, Portfolio
from knockon.problems import InputError, refusal
from knockon.reading.labels import first_of_each
from knockon.results.answers import Ranking
from knockon.results.directory import Directory, link_rows
from knockon.results.sections import Network
from knockon.risk.comparison import difference

_COSTS = ("direct", "economy", "knock_on", "knock_on_se")
_MOST_SIMULATED = 2000  # firms, for the costs of failure in the report of a run
_SLOW = (
    "On a book of this size that takes long. knockon rank gives it for every firm, and "
    "knockon run --fail ID for one."
)
_LINK_WORK = 2e9  # firm-scenarios over all the links measured, unless the user says otherwise


def rank_firms(request: Request, top: int, group_share: float) -> Ranking:
    portfolio = request.study.portfolio
    if request.run.years > 1:
        raise refusal("rank covers one year.", "For a longer view use run --fail ID --years N.")
    started = time.perf_counter()
    costs = failure_costs(portfolio, request)
    table, further = firm_table(portfolio, costs), {}
    if portfolio.groups is not None:
        table, further["members"], costs = ranked_by_group(table, costs, request)
    seconds = {"prepare": time.perf_counter() - started}
    links, scenarios, notices = _top_links(portfolio, request, costs, top)
    seconds["simulate"] = time.perf_counter() - started - seconds["prepare"]
    if portfolio.firms.is_pool.all():
        words = "Every row of the book is a pool, so there is no single firm to rank."
        notices.append(Notice(words, "caveat"))
    notices = [each for each in (*costs.notices, *notices) if each.subject != "expected_loss"]
    scenarios = scenarios or costs.scenarios
    provenance = provenance_of(request, scenarios, seconds, notices)
    tables = table, links, connected_groups(portfolio, group_share)
    return Ranking(
        provenance,
        *tables,
        firm_count=provenance.firms,
        order_by="direct + knock_on",
        _further=further,
        _directory=partial(Directory.of, portfolio),
    )


def failure_costs(portfolio: Portfolio, request: Request) -> FailureCosts:
    request.model.check_rankable()
    if reason := request.model.loss_model(portfolio).varies_by_scenario:
        return simulated_costs(portfolio, request, reason)
    with open_workers(request) as workers:
        return request.model.failure_costs(
            portfolio, replace(setting_of(request, workers), years=1)
        )


def network_of(portfolio: Portfolio, request: Request) -> Network | None:
    """For the report of a run: its links and `failure_costs`. None if it made no use of links."""
    firms, links = portfolio.firms, portfolio.links
    if not len(links) or "links" not in request.model.tables:
        return None
    losses = request.model.loss_model(portfolio)
    is_guaranteed = np.isin(np.arange(len(firms)), losses.stakes.guarantees.borrower)
    table = pd.DataFrame(
        {
            "sector": np.array(portfolio.sectors, dtype=object)[firms.sector],
            "severity": np.where(is_guaranteed, np.nan, losses.mean_loss),
            **dict.fromkeys(_COSTS, np.nan),
        }
    )
    try:
        costs, left_out = _quick_costs(portfolio, request, bool(losses.varies_by_scenario)), _SLOW
    except InputError as error:
        costs, left_out = None, f"{error.problems[0].message} {error.problems[0].advice}".strip()
    for name in _COSTS if costs else ():
        table[name] = np.where(firms.is_pool, np.nan, getattr(costs, name))
    return Network(table, link_rows(portfolio), "" if costs else left_out)


def _quick_costs(portfolio: Portfolio, request: Request, simulated: bool) -> FailureCosts | None:
    model = request.model
    if simulated and len(portfolio.firms) > _MOST_SIMULATED:
        return None
    if model.ranks_quickly(portfolio):
        return failure_costs(portfolio, request)
    model.check_rankable()
    with threads(1) as workers:  # it hands out no work, so it needs no cluster
        return model.caused_costs(portfolio, replace(setting_of(request, workers), years=1))


def firm_table(portfolio: Portfolio, costs: FailureCosts) -> pd.DataFrame:
    firms = portfolio.firms
    columns = {
        "id": firms.ids,
        "name": firms.names,
        "exposure": portfolio.exposure,
        "pd": firms.pd,
        "direct": costs.direct,
        "economy": costs.economy,
        "knock_on": costs.knock_on,
        "knock_on_se": costs.knock_on_se,
        "cost": costs.direct + costs.knock_on,
        "direct_se": costs.direct_se,
        "economy_se": np.where(np.isnan(costs.economy), np.nan, costs.economy_se),
        "cost_se": np.hypot(costs.direct_se, costs.knock_on_se),
    }
    table = pd.DataFrame(columns)[~firms.is_pool]
    return table.sort_values("cost", ascending=False, kind="stable", ignore_index=True)


def _top_links(
    portfolio: Portfolio, request: Request, costs: FailureCosts, top: int
) -> tuple[pd.DataFrame, int, list[Notice]]:
    """Take out each of the likeliest links in turn, on shared random numbers."""
    links, ids = portfolio.links, portfolio.firms.ids
    chosen = np.argsort(-_likely_effect(portfolio, request.model, costs), kind="stable")[:top]
    chosen = chosen if "links" in request.model.tables else chosen[:0]
    columns = {
        "firm": ids[links.firm[chosen]],
        "depends_on": ids[links.partner[chosen]],
        "kind": [LinkKind(kind).name.lower() for kind in links.kind[chosen]],
        "value": links.value[chosen],
    }
    added, scenarios, notices = np.zeros((0, 2)), 0, []
    if len(chosen):
        if request.engine.scenarios is None and request.engine.precision is None:
            size = np.clip(_LINK_WORK / len(chosen) / (len(ids) + 3 * len(links)), 4096, 65536)
            request = replace(
                request, engine=replace(request.engine, scenarios=int(size) // 64 * 64)
            )
        cases = [Case(portfolio)] + [
            Case(
                replace(portfolio, links=links.where(np.arange(len(links)) != link)),
                near_first=True,
            )
            for link in chosen
        ]
        simulation = simulate(request, cases)
        added = np.array(
            [
                difference(simulation.last(0), years[-1], "es", request.top_level)
                for years in simulation.years[1:]
            ]
        )
        scenarios, notices = simulation.schedule.scenarios, [*simulation.prepared[0].notices]
        notices += [notice for notice in simulation.notices if notice.kind == "self-check"]
    table = pd.DataFrame({**columns, "es_added": added[:, 0], "es_added_se": added[:, 1]})
    return table.sort_values("es_added", ascending=False, ignore_index=True), scenarios, notices


def _likely_effect(portfolio: Portfolio, model: Model, costs: FailureCosts) -> Floats:
    """A rough guess at what each link adds in a bad year, only to choose which ones to measure."""
    links, firms, factors = portfolio.links, portfolio.firms, portfolio.factors
    threshold = ndtri(np.clip(firms.pd, 1e-6, 1 - 1e-6)) + 2.5 * np.sqrt(
        factors.systematic_variance
    )
    threshold /= np.maximum(factors.own_weight, 0.1)
    own, partner = threshold[links.firm], threshold[links.partner]
    total = sum_by(links.firm, np.abs(links.value), len(firms))[links.firm]
    pull = np.where(links.kind == LinkKind.SHARE, links.value / np.sqrt(total + 1e-12), links.value)
    pull = np.clip(pull, -0.99, 0.99)
    follows = np.select(
        [links.kind == LinkKind.CONDITIONAL_PD, links.kind == LinkKind.PD_RATIO],
        [links.value, np.minimum(links.value * ndtr(own), 1)],
        ndtr((own - pull * (np.minimum(partner, 0) - 0.4)) / np.sqrt(1 - pull**2)),
    )
    stake = model.loss_model(portfolio).stakes.size * firms.count + np.maximum(costs.knock_on, 0)
    return np.asarray(
        (follows - ndtr(own)) * ndtr(partner) * stake[links.firm] * stake[links.partner]
    )


def connected_groups(portfolio: Portfolio, share: float) -> pd.DataFrame:
    """Firms tied by shares, or conditional PDs, of at least `share`, or by the book's groups.

    The largest come first. Each is named after a firm: a head, or the one with most dependants.
    """
    from scipy.sparse.csgraph import connected_components

    links, firms = portfolio.links, portfolio.firms
    comparable = (links.kind == LinkKind.SHARE) | (links.kind == LinkKind.CONDITIONAL_PD)
    strong = links.where(comparable & (links.value >= share))
    firm, partner, is_head = strong.firm, strong.partner, np.zeros(len(firms), bool)
    if portfolio.groups is not None:
        groups = portfolio.groups
        member = np.flatnonzero(groups.of_firm >= 0)
        first = first_of_each(groups.of_firm, len(groups.labels))
        head = np.where(groups.head < 0, first, groups.head)[groups.of_firm[member]]
        firm, partner = (
            np.append(firm, member[member != head]),
            np.append(partner, head[member != head]),
        )
        is_head[head] = True
    graph = sparse.csr_array((np.ones(len(firm)), (firm, partner)), (len(firms),) * 2)
    members = pd.DataFrame(
        {
            "label": connected_components(graph, directed=False)[1],
            "id": firms.ids,
            "firms": firms.count,
            "exposure": portfolio.exposure,
            "dependants": np.bincount(strong.partner, minlength=len(firms)),
            "is_head": is_head,
        }
    ).iloc[np.union1d(firm, partner)]
    order = ["is_head", "dependants", "exposure"]
    members = members.sort_values(order, ascending=False, kind="stable")
    table = members.groupby("label").agg(
        group=("id", "first"),
        firms=("firms", "sum"),
        exposure=("exposure", "sum"),
        members=("id", list),
    )
    table.insert(3, "share_of_book", table["exposure"] / (portfolio.exposure.sum() or 1.0))
    return table.sort_values("exposure", ascending=False, kind="stable", ignore_index=True)
