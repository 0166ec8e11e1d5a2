"""What each position is worth at the end of each year, in each grade."""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Floats
from knockon.problems import refusal, some_of
from knockon.study import Portfolio


def position_values(portfolio: Portfolio, years: int, rate: float) -> Floats | None:
    """(facilities, years, grades) from `values` or `spreads`; None if the study has neither."""
    if portfolio.values is not None:
        if years > 1:
            raise refusal(
                f"The values table describes one horizon, but --years is {years}.",
                "Use --years 1, or give spreads and maturities in place of values.",
            )
        return np.asarray(portfolio.values[:, None, :])
    if portfolio.spreads is None:
        return None
    facilities = portfolio.facilities
    undated = np.isnan(facilities.maturity) & (facilities.exposure > 0)
    if undated.any():
        raise refusal(
            "Spreads need a maturity for every position, and there is none for "
            f"{some_of(portfolio.firms.ids[facilities.firm[undated]])}.",
            "Fill in the book's maturity column, in years from today.",
        )
    yields = rate + portfolio.spreads
    if yields.min() <= -1:
        raise refusal(f"--rate {rate} and the spreads give a yield of -100 % or less.")
    start = np.minimum(portfolio.firms.grade[facilities.firm], len(yields) - 1)
    coupon = np.where(np.isnan(facilities.coupon), yields[start], facilities.coupon)
    values = np.empty((len(facilities), years, len(yields) + 1))
    for year in range(years):
        remaining = np.maximum(np.nan_to_num(facilities.maturity) - (year + 1), 0)
        values[:, year, :-1] = _bullet_loan(remaining[:, None], coupon[:, None], yields)
    values[:, :, -1] = 1 - facilities.lgd[:, None]
    return values * facilities.exposure[:, None, None]


def _bullet_loan(remaining: Floats, coupon: Floats, yields: Floats) -> Floats:
    """Per unit lent: a coupon after each whole year, then the principal with the last interest."""
    whole = np.floor(remaining)
    with np.errstate(invalid="ignore", divide="ignore"):
        annuity = np.where(yields == 0, whole, -np.expm1(-whole * np.log1p(yields)) / yields)
    last = (1 + coupon) ** (remaining - whole)
    return np.asarray(coupon * annuity + last * (1 + yields) ** -remaining)
