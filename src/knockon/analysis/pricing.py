"""What a loan should earn on its capital, and what it does earn."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from knockon.compute.arrays import Floats
from knockon.formats import money
from knockon.notices import Notice
from knockon.portfolio import Portfolio
from knockon.problems import some_of


def break_even_margin(
    mean: ArrayLike, capital: ArrayLike, exposure: ArrayLike, hurdle: float
) -> Floats:
    """The yearly margin that pays for the mean loss and the hurdle. NaN where nothing is lent."""
    cost = np.asarray(mean) + hurdle * np.asarray(capital)
    return np.asarray(cost / np.where(np.not_equal(exposure, 0), exposure, np.nan))


def raroc(income: ArrayLike, mean: ArrayLike, capital: ArrayLike) -> Floats:
    """The return on capital, after the mean loss. NaN where capital is not positive."""
    return np.asarray(np.subtract(income, mean) / np.where(np.greater(capital, 0), capital, np.nan))


def income_from(lent: Floats, margin: Floats) -> Floats:
    """(facilities,) NaN for a loan with no margin, and for all if none has one."""
    return np.where((lent == 0) & ~np.isnan(margin).all(), 0.0, lent * margin)


def missing_margins(portfolio: Portfolio, lent: Floats, margin: Floats) -> Iterator[Notice]:
    gaps = np.isnan(margin) & (lent != 0)
    if gaps.any() and not np.isnan(margin).all():
        ids = dict.fromkeys(portfolio.firms.ids[portfolio.facilities.firm[gaps]])
        yield Notice(
            f"No margin is given for {money(np.abs(lent[gaps]).sum())} lent to {some_of(ids, 3)}, "
            "so no RAROC is given for anything that holds these loans. Write 0 where one earns "
            "nothing.",
            "caveat",
        )
