"""Solve the network once for each distinct set of links in a run.

The correlation between firms' returns that the links add to the `factor` model's.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from knockon.compute.arrays import Floats, Ints
from knockon.engine import progress
from knockon.engine.tally import Sums
from knockon.models.asset import Asset
from knockon.models.asset.normalise import (
    link_weights,
    normalised,
    normalised_by_year,
    with_factors,
    without_factors,
)
from knockon.models.base import Case, ModelFindings, Prepared
from knockon.models.parts.notices import unfit_shares
from knockon.models.threshold.returns import Returns, Terms
from knockon.notices import Notice
from knockon.portfolio import Links, Portfolio

LARGEST_MATRIX = 200  # firms
_MOST_SEARCHED = 2000  # firms
_PAIRS = 100


def solve(portfolio: Portfolio, model: Asset, years: int) -> tuple[Returns, list[Notice]]:
    progress.tell("Solving the network")
    keep_loadings = model.loading_basis == "total"
    weights, notices = link_weights(portfolio, model.residual, keep_loadings)
    notices += unfit_shares(portfolio)
    if model.order == 0 or not len(weights.firms):
        return Returns(portfolio.factors), notices
    book = without_factors(portfolio) if keep_loadings else portfolio
    if model.lagged:
        notices.append(
            Notice(
                "With --lagged, returns are correlated over time, so PDs and migration "
                "probabilities are kept only roughly: on average over last year's rating moves, "
                "and not for each.",
                "caveat",
            )
        )
        returns = normalised_by_year(book, weights, years)
    else:
        returns = normalised(book, weights, model.order)
    return with_factors(returns, portfolio.factors) if keep_loadings else returns, notices


def with_returns(
    cases: Sequence[Case],
    model: Asset,
    years: int,
    prepare: Callable[[Sequence[Returns]], list[Prepared]],
) -> list[Prepared]:
    solved: dict[tuple[Links, bool], tuple[Returns, list[Notice]]] = {}
    results: list[tuple[Returns, list[Notice]]] = []
    for case in cases:
        key = case.portfolio.links, case.feedback
        if (case.contagion or case.cycle) and key not in solved:
            solved[key] = solve(
                case.portfolio, model if case.feedback else replace(model, order=1), years
            )
        if case.cycle:
            results.append((solved[key][0].cycle_only(), []))
        else:
            results.append(solved[key] if case.contagion else (Returns(case.portfolio.factors), []))
    prepared = prepare([returns for returns, _ in results])
    return [
        replace(
            each,
            notices=[*each.notices, *notices],
            findings=partial(_findings, each.findings, case.portfolio, returns),
        )
        for case, each, (returns, notices) in zip(cases, prepared, results, strict=True)
    ]


def _findings(
    common: Callable[[Sums], ModelFindings], portfolio: Portfolio, returns: Returns, sums: Sums
) -> ModelFindings:
    found = common(sums)
    if not returns.layers or returns.form == "lagged":
        return found
    return replace(found, later=added_correlation(portfolio, returns))


def added_correlation(
    portfolio: Portfolio, returns: Returns
) -> dict[str, Callable[[], pd.DataFrame]]:
    """The largest pairs, and for a small book the whole matrix."""
    tables = {"added_correlation": partial(_largest_pairs, portfolio, returns)}
    if len(portfolio.firms) <= LARGEST_MATRIX:
        tables["added_correlation_matrix"] = partial(_matrix, portfolio, returns)
    return dict(tables)


def _correlations(
    returns: Returns, firms: Ints, terms: Terms, rows: slice
) -> tuple[Floats, Floats]:
    """Without links and with them, between firms[rows] and firms."""
    unlinked = returns.factors.loadings[firms] @ returns.factors.root
    linked = terms.common[rows] @ terms.common.T + (terms.noise[rows] @ terms.noise.T).toarray()
    return unlinked[rows] @ unlinked.T, linked


def _matrix(portfolio: Portfolio, returns: Returns) -> pd.DataFrame:
    firms = np.arange(len(portfolio.firms))
    unlinked, linked = _correlations(returns, firms, returns.terms(firms), slice(None))
    added = linked - unlinked
    np.fill_diagonal(added, 0)
    ids = pd.Index(portfolio.firms.ids, dtype="str")
    return pd.DataFrame(added, ids.rename("id"), ids)


def _largest_pairs(portfolio: Portfolio, returns: Returns) -> pd.DataFrame:
    """Among the firms with links. In a very large network, among those with the strongest."""
    layer = returns.layers[-1]
    links = layer.partners.tocoo()
    strongest = np.zeros(len(portfolio.firms))
    for end in (layer.firms[links.row], links.col):
        np.maximum.at(strongest, end, np.abs(links.data))
    firms = np.argsort(-strongest, kind="stable")[:_MOST_SEARCHED]
    firms = np.sort(firms[strongest[firms] > 0])
    terms, found = returns.terms(firms, max(returns.negligible, 1e-8)), []
    for first in range(0, len(firms), 500):
        unlinked, linked = _correlations(returns, firms, terms, slice(first, first + 500))
        size = np.triu(np.abs(linked - unlinked), first + 1).ravel()
        top = np.argpartition(-size, min(_PAIRS, size.size - 1))[:_PAIRS]
        row, column = np.divmod(top[size[top] > 1e-9], len(firms))
        ids = portfolio.firms.ids
        columns = {"firm": ids[firms[first + row]], "other": ids[firms[column]]}
        values = {"baseline": unlinked[row, column], "correlation": linked[row, column]}
        found.append(pd.DataFrame(columns | values))
    pairs = pd.concat(found).assign(added=lambda table: table["correlation"] - table["baseline"])
    pairs = pairs.sort_values("added", key=abs, ascending=False, kind="stable")
    return pairs.head(_PAIRS).reset_index(drop=True)
