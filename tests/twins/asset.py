"""The asset model with dense matrices and one draw per firm, year and scenario.

Returns are A = on_factors Z + on_noise ε. Order 0 is the factor model.
"""

from collections import deque

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr, ndtri


def blend(world):
    """The partners' weights ξ and each firm's residual η."""
    shares, weights = np.zeros((2, world.size, world.size))
    for firm, partner, column, value in world.links:
        {"share": shares, "weight": weights}[column][firm, partner] = value
    if world.options.get("residual") is not None:
        own = np.full(world.size, np.nan) if world.residual is None else np.array(world.residual)
        residual = np.where(np.isnan(own), world.options["residual"], own)
        return weights + shares, np.where((weights + shares).any(axis=1), residual, 1)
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


def keeps_loadings(world):
    return world.options.get("loading_basis") == "total"


def orders(world, order=None):
    """For order 0, 1, ...: (on_factors, on_noise), and the weight of each partner's return."""
    weights, residual = blend(world)
    betas, own, matrix = world.betas, world.own_part, world.correlation
    on_factors, on_noise = betas, np.diag(own)
    yield on_factors, on_noise, 0 * weights
    for _ in range(100_000 if order is None else order):
        before = on_noise, on_factors
        if keeps_loadings(world):
            shocks = weights @ (on_noise / own[:, None]) + np.diag(residual)
            scale = (own / np.linalg.norm(shocks, axis=1))[:, None]
            on_noise, on_partners = scale * shocks, scale * weights / own
        else:
            factors, noise = weights @ on_factors, weights @ on_noise + np.diag(residual)
            variance = np.einsum("ik,kl,il->i", factors, matrix, factors) + (noise**2).sum(axis=1)
            scale = (own / np.sqrt(variance))[:, None]
            cross = np.einsum("ik,kl,il->i", betas, matrix, scale * factors)
            on_factors = positive_root(world.loading**2, cross)[:, None] * betas + scale * factors
            on_noise, on_partners = scale * noise, scale * weights
        yield on_factors, on_noise, on_partners
        if max(abs(on_noise - before[0]).max(), abs(on_factors - before[1]).max()) < 1e-14:
            break


def coefficients(world, order=None):
    """(on_factors, on_noise) at that order, or in the limit."""
    return deque(orders(world, order), 1)[0][:2]


def failed(world, returns, firms, dof, mixer):
    """h of these firms' returns, by (scenario, firm)."""
    law = stats.norm if dof is None else stats.t(dof)
    pd = np.maximum(world.pd[firms], 1e-4)
    return mixer * law.ppf(pd * law.cdf(returns[:, firms] / mixer))


def year_with_failures(world, order, factors, noise, fail, dof, mixer):
    """The others' equations solved again, order by order, with h wherever these firms are read."""
    steps = list(orders(world, order))
    moved = np.zeros_like(noise)
    for on_factors, on_noise, on_partners in steps[-1:] if order is None else steps:
        usual = factors @ on_factors.T + noise @ on_noise.T
        push = failed(world, usual, fail, dof, mixer) - usual[:, fail]
        for _ in range(300 if order is None else 1):
            before, moved = moved, moved @ on_partners.T
            moved[:, fail] = push
            if abs(moved - before).max() < 1e-14:
                break
    return usual + moved


def knock_on(world, firm, order=None):
    """The others' extra PDs if a firm without partners fails, or any firm in the full model."""
    steps = list(orders(world, order))
    response = np.eye(world.size)[firm]
    for _, _, on_partners in steps[-1:] * 300 if order is None else steps[1:]:
        response = on_partners @ response
        response[firm] = 1
    extra, pd = np.zeros(world.size), max(world.pd[firm], 1e-4)
    for other in np.setdiff1d(np.flatnonzero(response), firm):
        r, g, cut = correlation(world, order)[other, firm], response[other], ndtri(world.pd[other])

        def given(x, r=r, g=g, cut=cut):
            mean = r * x + g * (ndtri(pd * ndtr(x)) - x)
            return ndtr((cut - mean) / np.sqrt(1 - r * r)) * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)

        extra[other] = integrate.quad(given, -9, 9, epsabs=1e-12)[0] - world.pd[other]
    return extra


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


def simulate(
    world, scenarios, *, order=None, years=1, dof=None, default=(), fail=(), shocks=None, seed=1
):
    """Grades by (year, scenario, firm). Scenarios in which a named firm lives are thrown away."""
    rng = np.random.default_rng(seed)
    on_factors, on_noise = coefficients(world, order)
    cuts = thresholds(world, dof)
    grades, history = np.tile(world.rows()[1], (scenarios, 1)), []
    for year in range(years):
        factors = world.draw_factors(rng, len(grades), None if year else shocks)
        noise = rng.standard_normal(grades.shape)
        mixer = 1 if dof is None else np.sqrt(rng.chisquare(dof, (len(grades), 1)) / dof)
        returns = (factors @ on_factors.T + noise @ on_noise.T) / mixer
        if year == 0:
            named = list(default)
            kept = (returns[:, named] < cuts[named, grades[0, named], -1]).all(axis=1)
            if fail:
                returns = year_with_failures(world, order, factors, noise, fail, dof, mixer) / mixer
                returns[:, [*named, *fail]] = -1e30
            grades, returns = grades[kept], returns[kept]
        grades = move(cuts, grades, returns)
        history.append(grades)
    return np.array(history)


def simulate_lagged(
    world, scenarios, *, years=1, dof=None, default=(), fail=(), shocks=None, seed=1
):
    """As `simulate`, with last year's returns in the bracket, scaled as if none were known."""
    rng = np.random.default_rng(seed)
    weights, residual = blend(world)
    cuts, start = thresholds(world, dof), world.rows()[1]
    low, high = np.full(world.size, -np.inf), np.full(world.size, np.inf)
    if world.previous is not None:
        # Last year's move was by the matrix: a firm's own PD is that of today.
        worse = np.cumsum(np.pad(world.matrix, [(0, 0), (0, 1)])[:, ::-1], axis=1)[:, ::-1]
        edges = ndtri(np.where(worse > 1 - 1e-14, 1, worse))
        low, high = edges[world.previous, start + 1], edges[world.previous, start]
    read = stats.truncnorm(low, high).rvs((scenarios, world.size), random_state=rng)
    covariance = np.eye(world.size)
    grades, history = np.tile(start, (scenarios, 1)), []
    for year in range(years):
        inner = weights @ covariance @ weights.T + np.diag(residual**2)
        scale = 1 / np.sqrt(np.diag(inner))
        bracket = scale * (read @ weights.T + residual * rng.standard_normal(grades.shape))
        systematic = world.draw_factors(rng, len(grades), None if year else shocks) @ world.betas.T
        read = systematic + world.own_part * bracket
        mixer = 1 if dof is None else np.sqrt(rng.chisquare(dof, (len(grades), 1)) / dof)
        grades = move(cuts, grades, read / mixer)
        if year == 0 and fail:
            grades[:, fail], read[:, fail] = cuts.shape[-1], failed(world, read, fail, dof, mixer)
        covariance = np.outer(scale, scale) * inner
        if keeps_loadings(world):
            read = (read - systematic) / world.own_part
        else:
            covariance *= np.outer(world.own_part, world.own_part)
            covariance += world.betas @ world.correlation @ world.betas.T
        if year == 0:
            kept = (grades[:, list(default)] == cuts.shape[-1]).all(axis=1)
            grades, read = grades[kept], read[kept]
        history.append(grades)
    return np.array(history)


def default_losses(world, grades):
    """Losses so far by (year, scenario)."""
    return (grades == world.rows()[0].shape[-1] - 1) @ (world.exposure * world.lgd)
