"""What each facility loses on a default or a change of rating, by year. Loan terms go here."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats, Ints, row_starts
from knockon.portfolio import Facilities, Portfolio
from knockon.problems import refusal, some_of

_SAME_LGD = 0.005  # what rounding may leave between the book's LGD and the values table's
MOST_LGD_DRAWS = 64  # for one pool in one year, times the LGD's squared skewness if that is above 1


class Positions(NamedTuple):
    """What each facility loses, as the pricing kernels read it."""

    first: Ints  # (firms + 1,) each firm's facilities
    on_default: Floats  # (facilities, years) the mean loss on default in that year; it then stays
    by_firm: Floats  # (firms, years) the same, summed
    in_grade: Floats  # (facilities, years, grades) while alive; empty if only defaults cost

    @classmethod
    def of(cls, portfolio: Portfolio, years: int, values: Floats | None) -> Positions:
        """With `values`, a loss is the value in the starting grade less that in the new one."""
        facilities = portfolio.facilities
        if values is None:
            on_default, in_grade = loss_at_par(facilities, years), np.empty((0, 0, 0))
        else:
            start = portfolio.firms.grade[facilities.firm]
            in_grade = np.take_along_axis(values, start[:, None, None], axis=2) - values
            in_grade *= facilities.running(years)[:, :, None]
            on_default = in_grade[:, :, -1].copy()
            in_grade[:, :, -1] = 0
        first = row_starts(facilities.firm, len(portfolio.firms))
        return cls(first, on_default, np.add.reduceat(on_default, first[:-1]), in_grade)


def exposure_at_default(facilities: Facilities, years: int) -> Floats:
    """(facilities, years) the EAD: the exposure while the loan runs, and 0 once it is repaid."""
    return facilities.exposure[:, None] * facilities.running(years)


def loss_at_par(facilities: Facilities, years: int) -> Floats:
    """(facilities, years) EAD × LGD."""
    return exposure_at_default(facilities, years) * facilities.lgd[:, None]


def market_values(portfolio: Portfolio, years: int, rate: float) -> Floats | None:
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


def valued_lgds(portfolio: Portfolio, values: Floats) -> tuple[Floats, Floats]:
    """(facilities,) under a `values` table: the amount of which the LGD is a share, and its mean.

    The table sets the mean recovery. Where the book's LGD agrees, the amount is the exposure as
    usual. Otherwise it is the position's value, so that it loses between nothing and all of it.
    """
    facilities = portfolio.facilities
    start = portfolio.firms.grade[facilities.firm]
    worth, recovered = values[np.arange(len(start)), start], values[:, -1]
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
