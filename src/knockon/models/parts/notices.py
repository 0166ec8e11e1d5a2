"""Notices and refusals about loadings and links, which several models share."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from knockon.compute.arrays import Flags, Floats
from knockon.notices import Notice
from knockon.portfolio import LinkKind, Links, Portfolio
from knockon.problems import InputError, Problem, counted, some_of

_RETAIL = re.compile(
    r"qrre|\bcards?\b|consumer|household|personal|residential|\bhome\b|^(mortgages?|revolving)$",
    re.IGNORECASE,
)
CORPORATE_LOADINGS = "corporate loadings"  # the subject of notices that say these are assumed
_MASS_MARKET = 1000  # members; a pool of this many is hardly one of corporates
_NEAR_DEFAULT, _MAIN_SHARE, _NEARLY_ALL, _FAR_BETTER = 0.5, 0.1, 0.75, 0.5


def assumed_loadings(portfolio: Portfolio) -> Iterator[Notice]:
    if assumed := int(portfolio.factors.assumed.sum()):
        yield Notice(
            f"No loading is given for {assumed:,} of {len(portfolio.firms):,} firms, so the Basel "
            "corporate formula sets theirs from their PDs.",
            "assumption",
            subject=CORPORATE_LOADINGS,
        )
        yield from unfit_loadings(portfolio)


def never_default(portfolio: Portfolio) -> Iterator[Notice]:
    if len(never := portfolio.firms.ids[(portfolio.firms.pd == 0) & ~portfolio.firms.is_pool]):
        yield Notice(
            "This model cannot condition on the default of a firm with a PD of 0, so no bad news "
            f"is given for {some_of(never)}.",
            "caveat",
        )


def contradictions(portfolio: Portfolio, held: Flags, **columns: Floats) -> pd.DataFrame:
    """The firms whose stated PD is out of reach. `held` and the columns are (years, firms)."""
    year, firm = np.nonzero(held)
    who = {"id": portfolio.firms.ids[firm], "name": portfolio.firms.names[firm], "year": year + 1}
    return pd.DataFrame(who | {name: values[held] for name, values in columns.items()})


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


def looks_retail(portfolio: Portfolio) -> Flags:
    """(firms,) those that are lent to, and that a label or a huge pool marks as retail."""
    retail = portfolio.firms.count >= _MASS_MARKET
    columns = portfolio.facilities.columns
    for column in columns:
        labels = columns.sample(column, 50_000)  # a label that matters is on many rows
        is_class = "class" in column.lower()  # elsewhere, retail means shops
        labels = {
            label
            for label in (labels if len(labels) <= 200 else ())
            if _RETAIL.search(str(label)) or (is_class and "retail" in str(label).lower())
        }
        if labels:
            retail[portfolio.facilities.firm[[cell in labels for cell in columns[column]]]] = True
    return np.asarray(retail & (portfolio.exposure > 0))


def unfit_loadings(portfolio: Portfolio) -> Iterator[Notice]:
    """Where the Basel corporate formula, which stands in for missing loadings, does not suit."""
    firms, factors = portfolio.firms, portfolio.factors
    if not factors.assumed.any():
        return
    if (retail := looks_retail(portfolio) & factors.assumed).any():
        yield Notice(
            "These look like retail loans, yet get the corporate correlation: "
            f"{some_of(firms.ids[retail], 3)}. That can treble their capital. Give them a "
            "loading: Basel's is 0.2 for credit cards, 0.39 for mortgages and 0.17 to 0.4 for "
            "other retail.",
            "caveat",
            subject=CORPORATE_LOADINGS,
        )
    own_factor = factors.assumed & ~firms.is_pool
    if len(factors.names) > 1 and own_factor.any():
        sector = np.array(portfolio.sectors, dtype=object)[firms.sector]
        own_factor &= (sector == firms.ids) | (sector == firms.names)
        if own_factor.sum() > len(factors.names) / 2:
            yield Notice(
                "The correlation table is between single firms, but is read as one between "
                "factors: the Basel loadings then cut each entry to about a fifth. If it holds "
                "asset correlations, give every firm a loading of 1.",
                "caveat",
            )


def unfit_shares(portfolio: Portfolio, reports_contradictions: bool = False) -> Iterator[Notice]:
    """Shares that cannot do what they seem to say, given the two firms' PDs."""
    links = portfolio.links.where(portfolio.links.kind == LinkKind.SHARE)
    ids = portfolio.firms.ids
    own, partner = portfolio.firms.pd[links.firm], portfolio.firms.pd[links.partner]
    down = (partner >= _NEAR_DEFAULT) & (links.value >= _MAIN_SHARE) & (own < _NEAR_DEFAULT)
    if down.any():
        yield Notice(
            f"In default, or nearly: {some_of(np.unique(ids[links.partner[down]]))}. A share "
            "passes on only surprises, so this does next to nothing to "
            f"{counted(len(np.unique(links.firm[down])), 'dependant')}. Raise their PDs if "
            "these do not reflect it yet, or give the links a conditional_pd and use --model "
            "cascade.",
            "caveat",
        )
    above = ~down & (links.value >= _NEARLY_ALL) & (own < _FAR_BETTER * partner)
    if above.any() and not reports_contradictions:
        worst = int(np.argmin(np.where(above, own / np.maximum(partner, 1e-300), 1)))
        yield Notice(
            "Rated far above the partner that they depend on almost wholly: "
            f"{some_of(ids[links.firm[above]])}. PDs are kept, so "
            f'"{ids[links.firm[worst]]}" follows "{ids[links.partner[worst]]}" into default in '
            f"about {own[worst] / partner[worst]:.0%} of cases at most. If it cannot survive "
            "alone, give it the partner's PD.",
            "caveat",
        )
