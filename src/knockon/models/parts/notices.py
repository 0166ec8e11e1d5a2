"""Warnings and refusals that several models share.

Input that the formulas take as it is, with a result that its owner is unlikely to expect.
"""

from __future__ import annotations

import re

import numpy as np

from knockon.compute.arrays import Flags, Floats
from knockon.models.parts.pricing import lgd_basis
from knockon.notices import Notice
from knockon.portfolio import LinkKind, Links, Portfolio
from knockon.problems import InputError, Problem, counted, some_of

_MATERIAL = 0.1  # of the expected loss
_RETAIL = re.compile(
    r"qrre|\bcards?\b|consumer|household|personal|residential|\bhome\b|^(mortgages?|revolving)$",
    re.IGNORECASE,
)
_MASS_MARKET = 1000  # members; a pool of this many is hardly one of corporates
_NEAR_DEFAULT, _MAIN_SHARE, _NEARLY_ALL, _FAR_BETTER = 0.5, 0.1, 0.75, 0.5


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
    ids, notices = firms.ids[facilities.firm], []
    repaid = ~facilities.running(years)[:, -1] & (facilities.exposure > 0)
    if repaid.any():
        notices.append(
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
        notices.append(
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
        notices.append(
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
        notices.append(
            Notice(
                "The values table and the book's lgd disagree on the recovery of "
                f"{some_of(dict.fromkeys(ids[disputed]))}. The table sets its mean, and it "
                "scatters between 0 and the position's value.",
                "repair",
            )
        )
    return notices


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


def unfit_loadings(portfolio: Portfolio) -> list[Notice]:
    """Where the Basel corporate formula, which stands in for missing loadings, does not suit."""
    firms, factors, notices = portfolio.firms, portfolio.factors, []
    if not factors.assumed.any():
        return []
    retail = firms.count >= _MASS_MARKET
    for column, cells in portfolio.facilities.columns.items():
        labels = set(cells[:: 1 + len(cells) // 50_000])  # a label that matters is on many rows
        is_class = "class" in column.lower()  # elsewhere, retail means shops
        labels = {
            label
            for label in (labels if len(labels) <= 200 else ())
            if _RETAIL.search(str(label)) or (is_class and "retail" in str(label).lower())
        }
        if labels:
            retail[portfolio.facilities.firm[[cell in labels for cell in cells]]] = True
    if (retail := retail & factors.assumed & (portfolio.exposure > 0)).any():
        notices.append(
            Notice(
                "These look like retail loans, yet get the corporate correlation: "
                f"{some_of(firms.ids[retail], 3)}. That can treble their capital. Give them a "
                "loading: Basel's is 0.2 for credit cards, 0.39 for mortgages and 0.17 to 0.4 for "
                "other retail.",
                "caveat",
            )
        )
    own_factor = factors.assumed & ~firms.is_pool
    if len(factors.names) > 1 and own_factor.any():
        sector = np.array(portfolio.sectors, dtype=object)[firms.sector]
        own_factor &= (sector == firms.ids) | (sector == firms.names)
        if own_factor.sum() > len(factors.names) / 2:
            notices.append(
                Notice(
                    "The correlation table is between single firms, but is read as one between "
                    "factors: the Basel loadings then cut each entry to about a fifth. If it holds "
                    "asset correlations, give every firm a loading of 1.",
                    "caveat",
                )
            )
    return notices


def unfit_shares(portfolio: Portfolio, reports_contradictions: bool = False) -> list[Notice]:
    """Shares that cannot do what they seem to say, given the two firms' PDs."""
    links = portfolio.links.where(portfolio.links.kind == LinkKind.SHARE)
    ids, notices = portfolio.firms.ids, []
    own, partner = portfolio.firms.pd[links.firm], portfolio.firms.pd[links.partner]
    down = (partner >= _NEAR_DEFAULT) & (links.value >= _MAIN_SHARE) & (own < _NEAR_DEFAULT)
    if down.any():
        notices.append(
            Notice(
                f"In default, or nearly: {some_of(np.unique(ids[links.partner[down]]))}. A share "
                "passes on only surprises, so this does next to nothing to "
                f"{counted(len(np.unique(links.firm[down])), 'dependant')}. Raise their PDs if "
                "these do not reflect it yet, or give the links a conditional_pd and use --model "
                "cascade.",
                "caveat",
            )
        )
    above = ~down & (links.value >= _NEARLY_ALL) & (own < _FAR_BETTER * partner)
    if above.any() and not reports_contradictions:
        worst = int(np.argmin(np.where(above, own / np.maximum(partner, 1e-300), 1)))
        notices.append(
            Notice(
                "Rated far above the partner that they depend on almost wholly: "
                f"{some_of(ids[links.firm[above]])}. PDs are kept, so "
                f'"{ids[links.firm[worst]]}" follows "{ids[links.partner[worst]]}" into default in '
                f"about {own[worst] / partner[worst]:.0%} of cases at most. If it cannot survive "
                "alone, give it the partner's PD.",
                "caveat",
            )
        )
    return notices
