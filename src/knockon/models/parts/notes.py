"""Warnings and refusals that several models share."""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Flags, Floats
from knockon.models.parts.pricing import lgd_basis
from knockon.models.parts.surprises import unfit_loadings
from knockon.notices import Notice
from knockon.portfolio import LinkKind, Links, Portfolio
from knockon.problems import InputError, Problem, counted, some_of

_MATERIAL = 0.1  # of the expected loss


def assumed_loadings(portfolio: Portfolio) -> list[Notice]:
    assumed = int(portfolio.factors.assumed.sum())
    if not assumed:
        return []
    return [
        Notice(
            f"No loading is given for {assumed:,} of {len(portfolio.firms):,} firms, so the Basel "
            "corporate formula sets theirs from their PDs.",
            "assumption",
        ),
        *unfit_loadings(portfolio),
    ]


def already_in_default(portfolio: Portfolio, marked_to_market: bool) -> list[Notice]:
    migration = portfolio.migration
    if migration is None:
        return []
    down = portfolio.firms.ids[portfolio.firms.grade == len(migration.grades) - 1]
    effect = "Such a firm's loss is counted, in year 1."
    if marked_to_market:
        effect = "Such a firm's value cannot change, so it loses nothing."
    return (
        [Notice(f"Rated as in default from the start: {some_of(down)}. {effect}", "caveat")]
        if len(down)
        else []
    )


def position_notes(
    portfolio: Portfolio, on_default: Floats, marked_to_market: bool
) -> list[Notice]:
    """`on_default` is (facilities, years): the mean loss on a default in that year."""
    facilities, firms, years = portfolio.facilities, portfolio.firms, on_default.shape[1]
    ids, notes = firms.ids[facilities.firm], []
    repaid = ~facilities.running(years)[:, -1] & (facilities.exposure > 0)
    if repaid.any():
        notes.append(
            Notice(
                f"Repaid before year {years} starts: {counted(repaid.sum(), 'position')}. "
                "A repaid position loses nothing afterwards, and is not replaced.",
                "caveat",
            )
        )
    pd = np.where(firms.pd < 1, firms.pd * firms.count, 0)[facilities.firm]
    expected = np.maximum(on_default, 0) * pd[:, None]
    after_repayment = np.nan_to_num(
        np.clip(np.arange(1, years + 1) - facilities.maturity[:, None], 0, 1)
    )
    if (excess := (expected * after_repayment).sum()) > _MATERIAL * expected.sum():
        notes.append(
            Notice(
                "A position that matures within a year carries that whole year's PD, as if it were "
                f"rolled over. About {excess / expected.sum():.0%} of the expected loss falls "
                "after maturity. If such loans are not renewed, scale their PDs down to their "
                "terms.",
                "assumption",
            )
        )
    gaining = (on_default < -1e-9 * facilities.exposure[:, None]).any(axis=1)
    if gaining.any():
        notes.append(
            Notice(
                f"A default is a gain on {counted(gaining.sum(), 'position')}, because the "
                f"recovery exceeds the position's value: {some_of(dict.fromkeys(ids[gaining]))}. "
                "Check their LGD, which is a share of the exposure and not of the market value.",
                "caveat",
            )
        )
    mean = lgd_basis(portfolio, marked_to_market)[1]
    disputed = (np.abs(mean - facilities.lgd) > 0.01) & (
        facilities.lgd_sd * facilities.exposure > 0
    )
    if disputed.any():
        notes.append(
            Notice(
                "The values table and the book's lgd disagree on the recovery of "
                f"{some_of(dict.fromkeys(ids[disputed]))}. The table sets its mean, and it "
                "scatters between 0 and the position's value.",
                "repair",
            )
        )
    return notes


def never_default(portfolio: Portfolio) -> list[Notice]:
    never = portfolio.firms.ids[(portfolio.firms.pd == 0) & ~portfolio.firms.is_pool]
    note = Notice(
        "This model cannot condition on the default of a firm with a PD of 0, so no bad news is "
        f"given for {some_of(never)}.",
        "caveat",
    )
    return [note] if len(never) else []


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
