"""Loan terms and persistent factors, written out literally on top of the asset twin."""

import numpy as np
import pandas as pd
from scipy import stats

from tests.twins import asset


def factor_paths(world, rng, scenarios, years, persistence=0.0, cells=None):
    """(years, scenarios, factors), jointly normal, given `cells` by (factor, year from 0)."""
    span, size = max([years, *(year + 1 for _, year in cells or {})]), len(world.correlation)
    apart = abs(np.subtract.outer(np.arange(span), np.arange(span)))
    joint = np.kron(persistence**apart, world.correlation)
    drawn = rng.multivariate_normal(np.zeros(len(joint)), joint, scenarios, method="eigh")
    if cells:
        fixed = [year * size + factor for factor, year in cells]
        slope = np.linalg.solve(joint[np.ix_(fixed, fixed)], joint[fixed])
        drawn += (np.array(list(cells.values())) - drawn[:, fixed]) @ slope
    return drawn.reshape(scenarios, span, size).swapaxes(0, 1)[:years]


def exposure_in(loan, year):
    """Years count from 1."""
    if loan.get("maturity", np.nan) <= year - 1:
        return 0.0
    drawn = loan["exposure"]
    if loan.get("repayment") == "linear":
        drawn *= 1 - (year - 1) / loan["maturity"]
    return drawn + np.nan_to_num(loan.get("undrawn", 0) * loan.get("ccf", 0.4))


def simulate(
    world, scenarios, loans, *, years=1, lgd_cycle=0.0, dof=None, default=(), seed=1, **economy
):
    """The loss by the last year, and who has defaulted, each by (scenario, firm).

    `loans` holds further columns of the book, which has one row per firm and no pools.
    """
    rng, law = np.random.default_rng(seed), stats.norm if dof is None else stats.t(dof)
    book = world.tables(**loans)["book"].to_dict("records")
    on_factors, on_noise = asset.coefficients(world)
    own = np.sqrt(1 - np.einsum("ik,kl,il->i", on_factors, world.correlation, on_factors))
    rows, start = world.rows()
    cuts, grades = asset.thresholds(world, dof), np.tile(start, (scenarios, 1))
    lost, last, kept = np.zeros(grades.shape), rows.shape[-1] - 1, slice(None)
    for year, factors in enumerate(factor_paths(world, rng, scenarios, years, **economy), 1):
        mixer = np.ones(scenarios) if dof is None else np.sqrt(rng.chisquare(dof, scenarios) / dof)
        systematic = factors @ on_factors.T
        returns = (systematic + rng.standard_normal(grades.shape) @ on_noise.T) / mixer[:, None]
        before, grades = grades, asset.move(cuts, grades, returns)
        if year == 1:
            kept = (grades[:, list(default)] == last).all(axis=1)
        for firm, loan in enumerate(book):
            falls = np.flatnonzero((grades[:, firm] == last) & (before[:, firm] != last))
            pds, lgd = rows[firm, :, -1], loan["lgd"]
            given = [
                stats.norm.cdf(
                    (
                        law.ppf(pds * share)[before[falls, firm]] * mixer[falls]
                        - systematic[falls, firm]
                    )
                    / own[firm]
                )
                for share in (lgd, 1)
            ]
            cycle = np.nan_to_num(loan.get("lgd_cycle", np.nan), nan=lgd_cycle)
            drawn = np.clip((1 - cycle) * lgd + cycle * given[0] / given[1], 0, 1)
            if loan.get("lgd_sd"):
                shapes = lgd * (1 - lgd) / loan["lgd_sd"] ** 2 - 1
                drawn = rng.beta(drawn * shapes + 1e-12, (1 - drawn) * shapes + 1e-12)
            if not pd.isna(guarantor := loan.get("guarantor")):
                pays = grades[falls, world.ids.index(guarantor)] != last
                drawn = drawn * (1 - loan.get("guaranteed", 1) * pays)
            lost[falls, firm] = exposure_in(loan, year) * drawn
    return lost[kept], (grades == last)[kept]
