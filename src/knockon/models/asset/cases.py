"""Solve the network once for each distinct set of links in a run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from knockon.engine import progress
from knockon.engine.tally import Sums
from knockon.models.asset import Asset
from knockon.models.asset.blend import blend_of
from knockon.models.asset.correlation import added_correlation
from knockon.models.asset.kept_loadings import with_economy, without_economy
from knockon.models.asset.normalise import normalised, normalised_by_year
from knockon.models.base import Case, ModelFindings, Prepared
from knockon.models.parts.surprises import unfit_shares
from knockon.models.threshold.returns import Returns
from knockon.notices import Notice
from knockon.portfolio import Links, Portfolio


def solve(portfolio: Portfolio, model: Asset, years: int) -> tuple[Returns, list[Notice]]:
    progress.tell("Solving the network")
    keep_loadings = model.loading_basis == "total"
    blend, notes = blend_of(portfolio, model.residual, keep_loadings)
    notes += unfit_shares(portfolio)
    if model.order == 0 or not len(blend.firms):
        return Returns(portfolio.factors), notes
    book = without_economy(portfolio) if keep_loadings else portfolio
    if model.lagged:
        notes.append(
            Notice(
                "With --lagged, returns are correlated over time, so PDs and migration "
                "probabilities are kept only roughly: on average over last year's rating moves, "
                "and not for each.",
                "caveat",
            )
        )
        returns = normalised_by_year(book, blend, years)
    else:
        returns = normalised(book, blend, model.order)
    return with_economy(returns, portfolio.factors) if keep_loadings else returns, notes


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
            notices=[*each.notices, *notes],
            findings=partial(_findings, each.findings, case.portfolio, returns),
        )
        for case, each, (returns, notes) in zip(cases, prepared, results, strict=True)
    ]


def _findings(
    common: Callable[[Sums], ModelFindings], portfolio: Portfolio, returns: Returns, sums: Sums
) -> ModelFindings:
    found = common(sums)
    if not returns.layers or returns.form == "lagged":
        return found
    return replace(found, later=added_correlation(portfolio, returns))
