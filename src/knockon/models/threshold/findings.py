"""What `factor` and `asset` report beside the loss: firms by grade, and added correlation."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.compute.kernel import lean_kernel
from knockon.compute.products import product
from knockon.engine.tally import Sums, standard_error
from knockon.models.base import ModelFindings
from knockon.models.threshold.returns import Returns, Terms
from knockon.portfolio import Portfolio
from knockon.scenarios.events import MOVE, NUMBER, SCENARIO, unpack

LARGEST_MATRIX = 200  # firms
_MOST_SEARCHED = 2000  # firms
_PAIRS = 100


def findings(portfolio: Portfolio, returns: Returns, sums: Sums) -> ModelFindings:
    tables, later, firms = {}, {}, portfolio.firms
    if portfolio.migration is not None:
        grades = portfolio.migration.grades
        today = sum_by(firms.grade, firms.count * 1.0, len(grades))
        tables["grades"] = _grade_table(sums, grades, today)
    if returns.layers and returns.form != "lagged":
        later["added_correlation"] = partial(_largest_pairs, portfolio, returns)
        if len(firms) <= LARGEST_MATRIX:
            later["added_correlation_matrix"] = partial(_matrix, portfolio, returns)
    return ModelFindings(tables=tables, later=later)


def grade_sums(moves: Ints, moments: Floats, weights: Floats) -> dict[str, Floats]:
    """Of the change since today in each grade's number of firms. `moments` (2, years, grades,
    scenarios) is its mean and variance among the firms in cohorts."""
    listed = np.zeros(moments.shape[1:], np.int64)
    _count(moves, listed)
    change = np.cumsum(listed, axis=0) + moments[0]
    squared = change**2 + moments[1]
    return {"grade change": change @ weights, "grade change squared": squared @ weights}


def _grade_table(sums: Sums, names: tuple[str, ...], today: Floats) -> pd.DataFrame:
    change = sums.mean("grade change")
    variance = np.maximum(sums.mean("grade change squared") - change**2, 0)
    sd = np.sqrt(variance)
    of_change = sums.deviations("grade change")
    of_variance = sums.deviations("grade change squared") - 2 * change * of_change
    return pd.DataFrame(
        {
            "year": np.repeat(np.arange(1, len(change) + 1), len(names)),
            "rating": list(names) * len(change),
            "mean": (today + change).ravel(),
            "mean_se": sums.error("grade change").ravel(),
            "sd": sd.ravel(),
            "sd_se": (standard_error(of_variance) / np.where(sd > 0, 2 * sd, np.inf)).ravel(),
        }
    )


@lean_kernel
def _count(events: Ints, change: Ints) -> None:
    for row in range(len(events)):
        year, old, new = unpack(events[row, MOVE])
        counts, scenario = change[np.uint32(year)], np.uint32(events[row, SCENARIO])
        counts[np.uint32(old), scenario] -= events[row, NUMBER]
        counts[np.uint32(new), scenario] += events[row, NUMBER]


def _correlations(
    returns: Returns, firms: Ints, terms: Terms, rows: slice
) -> tuple[Floats, Floats]:
    """Without links and with them, between firms[rows] and firms."""
    unlinked = returns.factors.loadings[firms] @ returns.factors.root
    linked = (
        terms.common[rows] @ terms.common.T + product(terms.noise[rows], terms.noise.T).toarray()
    )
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
