"""Whose failure would cost most, which links matter most, and who belongs together?"""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr, ndtri

from knockon.analysis.answer import Answer
from knockon.analysis.options import NOT_IN_RANK, RankOptions, Request, resolve_options
from knockon.analysis.provenance import Provenance
from knockon.analysis.simulation import open_workers, setting_of, simulate
from knockon.compute.arrays import Floats, sum_by
from knockon.models.base import Case, FailureCosts, Model
from knockon.portfolio import LinkKind, Portfolio
from knockon.problems import refusal
from knockon.reading.study import Study
from knockon.risk.comparison import difference

_LINK_WORK = 2e9  # firm-scenarios over all the links measured, unless the user says otherwise


def rank(study: Study, model: Model | str | None = None, **options: Any) -> Answer:
    """For every firm, the extra expected loss in year 1 if it fails.

    The table `firms` splits that into `direct`, the `knock_on` that the failure causes, and the
    bad news that it brings (`economy`). Its order is by the first two, worst first. The others are
    `top_links` (those that add most to ES) and `groups` (connected firms). Options are those of
    `knockon rank`.
    """
    request = resolve_options(study, model, options, RankOptions, NOT_IN_RANK)
    own, portfolio = RankOptions.pick(request.own), study.portfolio
    if request.run.years > 1:
        raise refusal("rank covers one year.", "For a longer view use run --fail ID --years N.")
    started = time.perf_counter()
    costs = failure_costs(portfolio, request)
    seconds = {"prepare": time.perf_counter() - started}
    links, scenarios, notes = _top_links(portfolio, request, costs, own.top)
    seconds["simulate"] = time.perf_counter() - started - seconds["prepare"]
    if portfolio.firms.is_pool.all():
        notes.append("Every row of the book is a pool, so there is no single firm to rank.")
    tables = {
        "firms": firm_table(portfolio, costs),
        "top_links": links,
        "groups": connected_groups(portfolio, own.group_share),
    }
    provenance = Provenance.of(
        study, request, scenarios or costs.scenarios, seconds, [*costs.notices, *notes]
    )
    return Answer(
        "rank",
        tables,
        {"firm_count": provenance.firms, "order_by": "direct + knock_on"},
        provenance,
    )


def failure_costs(portfolio: Portfolio, request: Request) -> FailureCosts:
    with open_workers(request) as workers:
        return request.model.failure_costs(
            portfolio, replace(setting_of(request, workers), years=1)
        )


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
) -> tuple[pd.DataFrame, int, list[Any]]:
    """Take out each of the likeliest links in turn, on shared random numbers."""
    links, ids = portfolio.links, portfolio.firms.ids
    chosen = np.argsort(-_promise(portfolio, request.model, costs), kind="stable")[:top]
    chosen = chosen if "links" in request.model.tables else chosen[:0]
    columns = {
        "firm": ids[links.firm[chosen]],
        "depends_on": ids[links.partner[chosen]],
        "kind": [LinkKind(kind).name.lower() for kind in links.kind[chosen]],
        "value": links.value[chosen],
    }
    added, scenarios, notes = np.zeros((0, 2)), 0, []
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
        scenarios, notes = (
            simulation.schedule.scenarios,
            [
                *simulation.prepared[0].notices,
                *(n for n in simulation.notices if n.kind == "self-check"),
            ],
        )
    table = pd.DataFrame({**columns, "es_added": added[:, 0], "es_added_se": added[:, 1]})
    return table.sort_values("es_added", ascending=False, ignore_index=True), scenarios, notes


def _promise(portfolio: Portfolio, model: Model, costs: FailureCosts) -> Floats:
    """A rough guess at what each link adds in a bad year, only to choose which ones to measure."""
    links, firms, factors = portfolio.links, portfolio.firms, portfolio.factors
    level = ndtri(np.clip(firms.pd, 1e-6, 1 - 1e-6)) + 2.5 * np.sqrt(factors.systematic_variance)
    level /= np.maximum(factors.own_weight, 0.1)
    own, partner = level[links.firm], level[links.partner]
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
    """Firms tied by shares, or conditional PDs, of at least `share`. The largest come first."""
    from scipy.sparse.csgraph import connected_components

    links, firms = portfolio.links, portfolio.firms
    comparable = (links.kind == LinkKind.SHARE) | (links.kind == LinkKind.CONDITIONAL_PD)
    strong = links.where(comparable & (links.value >= share))
    graph = sparse.csr_array(
        (np.ones(len(strong)), (strong.firm, strong.partner)), (len(firms),) * 2
    )
    members = pd.DataFrame(
        {
            "label": connected_components(graph, directed=False)[1],
            "id": firms.ids,
            "firms": firms.count,
            "exposure": portfolio.exposure,
            "dependants": np.bincount(strong.partner, minlength=len(firms)),
        }
    ).iloc[np.union1d(strong.firm, strong.partner)]
    members = members.sort_values(["dependants", "exposure"], ascending=False, kind="stable")
    table = members.groupby("label").agg(
        group=("id", "first"),
        firms=("firms", "sum"),
        exposure=("exposure", "sum"),
        members=("id", list),
    )
    table.insert(3, "share_of_book", table["exposure"] / (portfolio.exposure.sum() or 1.0))
    return table.sort_values("exposure", ascending=False, kind="stable", ignore_index=True)
