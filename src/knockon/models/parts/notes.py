"""Warnings and refusals that several models share."""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Flags
from knockon.problems import InputError, Problem
from knockon.study import LinkKind, Links, Portfolio


def assumed_loadings(portfolio: Portfolio) -> list[str]:
    assumed = int(portfolio.factors.assumed.sum())
    if not assumed:
        return []
    return [
        f"No loading is given for {assumed:,} of {len(portfolio.firms):,} firms, so the Basel "
        "corporate formula sets theirs from their PDs."
    ]


def already_in_default(portfolio: Portfolio, marked_to_market: bool) -> list[str]:
    migration = portfolio.migration
    count = 0 if migration is None else (portfolio.firms.grade == len(migration.grades) - 1).sum()
    if not count:
        return []
    if marked_to_market:
        return [
            f"{count:,} firms start in default. Their value cannot change, so they lose nothing."
        ]
    return [f"{count:,} firms start in default. Their loss is counted, in year 1."]


def refuse_links(links: Links, bad: Flags, reason: str, advice: str) -> None:
    """Raise an error that points at the first few of the bad links, if there are any."""
    rows = np.flatnonzero(bad)
    problems = [
        Problem(
            f"{links.value[link]:g}: {reason}.",
            advice if link == rows[:5][-1] else "",
            links.file,
            int(links.row[link]),
            LinkKind(links.kind[link]).name.lower(),
        )
        for link in rows[:5]
    ]
    if len(rows) > 5:
        problems.append(Problem(f"{len(rows) - 5:,} more rows have this problem.", file=links.file))
    if problems:
        raise InputError(problems)
