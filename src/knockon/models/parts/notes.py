"""Warnings and refusals that several models share."""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Flags
from knockon.problems import InputError, Problem, some_of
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
    if migration is None:
        return []
    down = portfolio.firms.ids[portfolio.firms.grade == len(migration.grades) - 1]
    effect = "Such a firm's loss is counted, in year 1."
    if marked_to_market:
        effect = "Such a firm's value cannot change, so it loses nothing."
    return [f"Rated as in default from the start: {some_of(down)}. {effect}"] if len(down) else []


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
