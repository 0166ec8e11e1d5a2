"""Solve the network once for each distinct set of links in a run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from knockon.engine import progress
from knockon.engine.tally import Sums
from knockon.models.asset.blend import blend_of
from knockon.models.asset.correlation import added_correlation
from knockon.models.asset.normalise import normalised, normalised_by_year
from knockon.models.base import Case, Findings, Prepared
from knockon.models.threshold.returns import Returns
from knockon.study import Links, Portfolio


def solve(portfolio: Portfolio, order: int | None, lagged_years: int) -> tuple[Returns, list[str]]:
    progress.tell("Solving the network")
    blend, notes = blend_of(portfolio)
    if order == 0 or not len(blend.firms):
        return Returns(portfolio.factors), notes
    if lagged_years:
        notes.append(
            "With --lagged, returns are correlated over time, so PDs and migration probabilities "
            "are kept only roughly."
        )
        return normalised_by_year(portfolio, blend, lagged_years), notes
    return normalised(portfolio, blend, order), notes


def with_returns(
    cases: Sequence[Case],
    order: int | None,
    lagged_years: int,
    prepare: Callable[[Sequence[Returns]], list[Prepared]],
) -> list[Prepared]:
    solved: dict[tuple[Links, int | None], tuple[Returns, list[str]]] = {}
    results: list[tuple[Returns, list[str]]] = []
    for case in cases:
        key = case.portfolio.links, order if case.feedback else 1
        if case.contagion and key not in solved:
            solved[key] = solve(case.portfolio, key[1], lagged_years)
        results.append(solved[key] if case.contagion else (Returns(case.portfolio.factors), []))
    prepared = prepare([returns for returns, _ in results])
    return [
        replace(
            each,
            warnings=[*each.warnings, *notes],
            findings=partial(_findings, each.findings, case.portfolio, returns),
        )
        for case, each, (returns, notes) in zip(cases, prepared, results, strict=True)
    ]


def _findings(
    common: Callable[[Sums], Findings], portfolio: Portfolio, returns: Returns, sums: Sums
) -> Findings:
    found = common(sums)
    if not returns.layers or returns.form == "lagged":
        return found
    return replace(found, later=added_correlation(portfolio, returns))
