"""Links made weaker or stronger, all at once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from knockon.compute.arrays import sum_by
from knockon.notices import Notice
from knockon.portfolio import LinkKind, Portfolio

_MOST_SHARES = 0.99


def scale_links(portfolio: Portfolio, strength: float) -> Portfolio:
    """Scale shares and weights, and what a conditional PD or a ratio adds to the firm's PD.

    A firm's shares stop at a total of 0.99, which keeps loops solvable. A competitor's ratio is
    raised to the power instead, so that it stays above 0.
    """
    links = portfolio.links
    if strength == 0:
        return portfolio.without_links()
    pd, value = portfolio.firms.pd[links.firm], links.value
    is_share = links.kind == LinkKind.SHARE
    total = sum_by(links.firm, value * is_share, len(portfolio.firms))[links.firm]
    conditional = links.kind == LinkKind.CONDITIONAL_PD
    ratio = np.where(conditional, value / np.maximum(pd, 1e-300), np.abs(value))
    ratio = np.where(ratio < 1, np.minimum(ratio, 1) ** strength, 1 + strength * (ratio - 1))
    scaled = np.select(
        [is_share, conditional, links.kind == LinkKind.PD_RATIO],
        [
            value * np.minimum(strength, np.maximum(_MOST_SHARES / (total + 1e-300), 1)),
            np.minimum(ratio * pd, 1),
            ratio,
        ],
        value * strength,
    )
    return replace(portfolio, links=replace(links, value=value if strength == 1 else scaled))


def capped_shares(portfolio: Portfolio, strength: float) -> list[Notice]:
    links = portfolio.links
    total = sum_by(links.firm, links.value * (links.kind == LinkKind.SHARE), len(portfolio.firms))
    capped = (total * strength > _MOST_SHARES).sum() if strength > 1 else 0
    words = f"The shares of {capped:,} firms stop at a total of {_MOST_SHARES}."
    return [Notice(words, "repair")] if capped else []
