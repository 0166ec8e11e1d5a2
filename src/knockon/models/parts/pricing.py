"""What each position is worth at the end of each year in each grade, and so what it can lose."""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Floats
from knockon.portfolio import Portfolio
from knockon.problems import refusal, some_of

_SAME_LGD = 0.005  # what rounding may leave between the book's LGD and the values table's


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


def position_losses(
    portfolio: Portfolio, years: int, grades: int, values: Floats | None
) -> tuple[Floats, Floats]:
    """(facilities, years) the mean loss on default in that year, and (facilities, years, grades)
    the loss while alive. The second is empty without `values`, as only defaults cost then."""
    facilities, running = portfolio.facilities, portfolio.facilities.running(years)
    if values is None:
        on_default = facilities.exposure[:, None] * running * facilities.lgd[:, None]
        return on_default, np.empty((0, years, grades))
    start = portfolio.firms.grade[facilities.firm]
    in_grade = np.take_along_axis(values, start[:, None, None], axis=2) - values
    in_grade *= running[:, :, None]
    on_default = in_grade[:, :, -1].copy()
    in_grade[:, :, -1] = 0
    return on_default, in_grade


def lgd_basis(portfolio: Portfolio, marked_to_market: bool) -> tuple[Floats, Floats]:
    """(facilities,) the amount of which a random LGD is a share, and that share's mean.

    A `values` table sets the mean recovery. Where the book's LGD agrees, the amount is the exposure
    as usual. Otherwise it is the position's value, so that it loses between nothing and all of it.
    """
    facilities = portfolio.facilities
    if portfolio.values is None or not marked_to_market:
        return facilities.exposure, facilities.lgd
    start = portfolio.firms.grade[facilities.firm]
    worth, recovered = portfolio.values[np.arange(len(start)), start], portfolio.values[:, -1]
    apart = np.abs(facilities.exposure * (1 - facilities.lgd) - recovered)
    amount = np.where(apart <= _SAME_LGD * facilities.exposure, facilities.exposure, worth)
    return amount, np.clip(1 - recovered / np.where(amount > 0, amount, np.inf), 0, 1)


def _bullet_loan(remaining: Floats, coupon: Floats, yields: Floats) -> Floats:
    """Per unit lent: a coupon after each whole year, then the principal with the last interest."""
    whole = np.floor(remaining)
    with np.errstate(invalid="ignore", divide="ignore"):
        annuity = np.where(yields == 0, whole, -np.expm1(-whole * np.log1p(yields)) / yields)
    last = (1 + coupon) ** (remaining - whole)
    return np.asarray(coupon * annuity + last * (1 + yields) ** -remaining)
