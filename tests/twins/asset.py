"""The asset model with dense matrices and one draw per firm, year and scenario.

Returns are A = on_factors Z + on_noise ε. Order 0 is the factor model.
"""

import numpy as np
from scipy import stats


def blend(world):
    """The partners' weights ξ and each firm's residual η."""
    shares, weights = np.zeros((2, world.size, world.size))
    for firm, partner, column, value in world.links:
        {"share": shares, "weight": weights}[column][firm, partner] = value
    total = shares.sum(axis=1)
    weights += shares / np.sqrt(np.where(total > 0, total, 1))[:, None]
    residual = np.sqrt(np.maximum(1 - np.where(total > 0, total, (weights**2).sum(axis=1)), 0))
    if world.residual is not None:
        residual = np.where(np.isnan(world.residual), residual, world.residual)
    return weights, residual


def positive_root(systematic, cross):
    """The a with a² systematic + 2 a cross = systematic."""
    safe = np.where(systematic > 0, systematic, 1)
    return (np.sqrt(cross**2 + systematic**2) - cross) / safe


def coefficients(world, order=None):
    """(on_factors, on_noise) at that order, or in the limit."""
    weights, residual = blend(world)
    betas, own, matrix = world.betas, world.own_part, world.correlation
    on_factors, on_noise = betas, np.diag(own)
    for _ in range(100_000 if order is None else order):
        factors, noise = weights @ on_factors, weights @ on_noise + np.diag(residual)
        variance = np.einsum("ik,kl,il->i", factors, matrix, factors) + (noise**2).sum(axis=1)
        scale = (own / np.sqrt(variance))[:, None]
        cross = np.einsum("ik,kl,il->i", betas, matrix, scale * factors)
        before = on_noise, on_factors
        on_factors = positive_root(world.loading**2, cross)[:, None] * betas + scale * factors
        on_noise = scale * noise
        if max(abs(on_noise - before[0]).max(), abs(on_factors - before[1]).max()) < 1e-14:
            break
    return on_factors, on_noise


def correlation(world, order=None):
    on_factors, on_noise = coefficients(world, order)
    return on_factors @ world.correlation @ on_factors.T + on_noise @ on_noise.T


def thresholds(world, dof=None):
    """[firm, from, k]: below it the firm ends in grade k + 1 or worse."""
    worse = np.cumsum(world.rows()[0][..., ::-1], axis=-1)[..., ::-1][..., 1:]
    worse = np.where(worse > 1 - 1e-14, 1, worse)
    return stats.norm.ppf(worse) if dof is None else stats.t.ppf(worse, dof)


def move(cuts, grades, returns):
    rows = grades + cuts.shape[1] * np.arange(len(cuts))
    return sum(returns < cuts[..., k].ravel()[rows] for k in range(cuts.shape[2]))


def simulate(world, scenarios, *, order=None, years=1, dof=None, default=(), shocks=None, seed=1):
    """Grades by (year, scenario, firm). Scenarios in which a named firm lives are thrown away."""
    rng = np.random.default_rng(seed)
    on_factors, on_noise = coefficients(world, order)
    cuts = thresholds(world, dof)
    grades, history = np.tile(world.rows()[1], (scenarios, 1)), []
    for year in range(years):
        factors = world.draw_factors(rng, len(grades), None if year else shocks)
        returns = factors @ on_factors.T + rng.standard_normal(grades.shape) @ on_noise.T
        if dof is not None:
            returns /= np.sqrt(rng.chisquare(dof, (len(grades), 1)) / dof)
        if year == 0:
            named = list(default)
            kept = (returns[:, named] < cuts[named, grades[0, named], -1]).all(axis=1)
            grades, returns = grades[kept], returns[kept]
        grades = move(cuts, grades, returns)
        history.append(grades)
    return np.array(history)


def simulate_lagged(world, scenarios, *, years=1, dof=None, default=(), shocks=None, seed=1):
    """As `simulate`, with last year's returns in the bracket, which is centred and scaled."""
    rng = np.random.default_rng(seed)
    weights, residual = blend(world)
    cuts, start = thresholds(world, dof), world.rows()[1]
    low, high = np.full(world.size, -np.inf), np.full(world.size, np.inf)
    if world.previous is not None:
        edges = np.pad(thresholds(world), [(0, 0), (0, 0), (1, 1)])
        edges[..., 0], edges[..., -1] = np.inf, -np.inf
        firms = np.arange(world.size)
        low, high = edges[firms, world.previous, start + 1], edges[firms, world.previous, start]
    first = stats.truncnorm(low, high)
    returns = first.rvs((scenarios, world.size), random_state=rng)
    mean, covariance = first.mean(), np.diag(first.var())
    grades, history = np.tile(start, (scenarios, 1)), []
    for year in range(years):
        inner = weights @ covariance @ weights.T + np.diag(residual**2)
        scale = world.own_part / np.sqrt(np.diag(inner))
        bracket = (returns - mean) @ weights.T + residual * rng.standard_normal(grades.shape)
        factors = world.draw_factors(rng, len(grades), None if year else shocks)
        returns = factors @ world.betas.T + scale * bracket
        mean = 0
        covariance = world.betas @ world.correlation @ world.betas.T
        covariance += np.outer(scale, scale) * inner
        mixer = 1 if dof is None else np.sqrt(rng.chisquare(dof, (len(grades), 1)) / dof)
        grades = move(cuts, grades, returns / mixer)
        if year == 0:
            kept = (grades[:, list(default)] == cuts.shape[-1]).all(axis=1)
            grades, returns = grades[kept], returns[kept]
        history.append(grades)
    return np.array(history)


def default_losses(world, grades):
    """Losses so far by (year, scenario)."""
    return (grades == world.rows()[0].shape[-1] - 1) @ (world.exposure * world.lgd)
