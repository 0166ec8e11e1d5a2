"""The correlation between firms' returns that the links add to the `factor` model's."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from knockon.compute.arrays import Floats, Ints
from knockon.models.threshold.returns import Returns, Terms
from knockon.portfolio import Portfolio

LARGEST_MATRIX = 200  # firms
_MOST_SEARCHED = 2000  # firms
_PAIRS = 100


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
    plain = returns.factors.loadings[firms] @ returns.factors.root
    linked = terms.economy[rows] @ terms.economy.T + (terms.noise[rows] @ terms.noise.T).toarray()
    return plain[rows] @ plain.T, linked


def _matrix(portfolio: Portfolio, returns: Returns) -> pd.DataFrame:
    firms = np.arange(len(portfolio.firms))
    plain, linked = _correlations(returns, firms, returns.terms(firms), slice(None))
    added = linked - plain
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
        plain, linked = _correlations(returns, firms, terms, slice(first, first + 500))
        size = np.triu(np.abs(linked - plain), first + 1).ravel()
        top = np.argpartition(-size, min(_PAIRS, size.size - 1))[:_PAIRS]
        row, column = np.divmod(top[size[top] > 1e-9], len(firms))
        ids = portfolio.firms.ids
        columns = {"firm": ids[firms[first + row]], "other": ids[firms[column]]}
        values = {"baseline": plain[row, column], "correlation": linked[row, column]}
        found.append(pd.DataFrame(columns | values))
    pairs = pd.concat(found).assign(added=lambda table: table["correlation"] - table["baseline"])
    pairs = pairs.sort_values("added", key=abs, ascending=False, kind="stable")
    return pairs.head(_PAIRS).reset_index(drop=True)
