"""Other ways to simulate the factor model on the bank book, to measure knockon against.

Each returns a function that simulates the given number of scenarios.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.books import LOADING, SECTORS

CELLS = 250_000  # firm-scenarios at a time, which stay in cache
OWN = (1 - LOADING**2) ** 0.5


def _arrays(tables):
    book = tables["book"]
    root = np.linalg.cholesky(tables["correlation"].to_numpy()) * LOADING / OWN
    severity = (book["exposure"] * book["lgd"]).to_numpy("f4")
    return SECTORS.searchsorted(book["sector"]), ndtri(book["pd"].to_numpy()) / OWN, severity, root


def normal_per_firm(tables):
    """The yardstick: NumPy as usually written, with a float32 normal per firm and scenario."""
    sector, threshold, severity, root = _arrays(tables)
    threshold, random = threshold.astype("f4"), np.random.default_rng(0)
    rows = max(CELLS // len(sector), 1)

    def simulate(scenarios):
        for _ in range(scenarios // rows):
            economy = (random.standard_normal((rows, len(root))) @ root.T).astype("f4")
            returns = random.standard_normal((rows, len(sector)), dtype="f4")
            returns += economy[:, sector]
            (returns < threshold) @ severity

    return simulate


def uniform_per_firm(tables):
    """Faster NumPy: float32 uniforms against the conditional PD of each group of like firms."""
    sector, threshold, severity, root = _arrays(tables)
    kinds, kind = np.unique(np.column_stack([sector, threshold]), axis=0, return_inverse=True)
    severity, sizes = severity[np.argsort(kind)], np.bincount(kind)
    random, rows = np.random.default_rng(0), max(CELLS // len(sector), 1)

    def simulate(scenarios):
        for _ in range(scenarios // rows):
            economy = random.standard_normal((rows, len(root))) @ root.T
            chance = ndtr(kinds[:, 1] - economy[:, kinds[:, 0].astype(int)]).astype("f4")
            (
                random.random((rows, len(sector)), dtype="f4") < chance.repeat(sizes, axis=1)
            ) @ severity

    return simulate


def credit_risk_engine(tables):
    """The PyPI package creditriskengine; None if it is not installed."""
    try:
        from creditriskengine.portfolio.copula import simulate_multi_factor
    except ImportError:
        return None
    sector, _, _, root = _arrays(tables)
    columns = [tables["book"][name].to_numpy() for name in ("pd", "lgd", "exposure")]

    def simulate(scenarios):
        for seed in range(scenarios // 500):  # it holds all of a call's scenarios in memory
            simulate_multi_factor(*columns, root[sector] * OWN, n_simulations=500, seed=seed)

    return simulate
