"""The cascade, one day at a time."""

import numpy as np
from scipy import integrate
from scipy.special import ndtr, ndtri

DAYS = 365
ALIVE = 10**6  # the day of default of a firm that never falls


def both_below(first, second, correlation):
    """The bivariate normal distribution function, by quadrature."""
    if correlation >= 1:
        return ndtr(min(first, second))

    def given(x):
        chance = ndtr((first - correlation * x) / np.sqrt(1 - correlation**2))
        return chance * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)

    return integrate.quad(given, -12, min(second, 12), epsabs=0, epsrel=1e-10)[0]


def yearly_pds(world, years):
    """(year, firm): the chance to default in that year, having lived until it."""
    rows, start = world.rows()
    state, pds = np.eye(rows.shape[-1])[start], []
    for _ in range(years):
        after = np.einsum("ig,igh->ih", state, rows)
        alive = 1 - state[:, -1]
        pds.append(
            np.divide(after[:, -1] - state[:, -1], alive, np.ones(len(alive)), where=alive > 0)
        )
        state = after
    return np.array(pds)


def couplings(world, stated, bare, periods):
    totals = np.zeros(world.size)
    for firm, _, column, value in world.links:
        totals[firm] += value if column == "share" else 0
    coupling = np.zeros((world.size, world.size))
    for firm, partner, column, value in world.links:
        if stated[firm] in (0, 1):
            continue
        if column == "share":
            edges = ndtri(stated[firm]), ndtri(stated[partner])
            after = both_below(*edges, value / np.sqrt(totals[firm])) / stated[partner]
        else:
            after = value * bare[firm] if column == "pd_ratio" else value
        after = np.clip(after / periods, 1e-12, 1 - 1e-12)
        coupling[firm, partner] = ndtri(after) - ndtri(bare[firm] / periods)
        if column == "conditional_pd" and value == 1:
            coupling[firm, partner] = 1e3
    return coupling


def simulate(world, scenarios, *, period="year", years=1, default=(), shocks=None, seed=1):
    """The day of each firm's default, by (scenario, firm), with the stated PDs taken as bare.

    A firm falls on the first day on which its chance to have lived so long drops below a uniform.
    Daily chances are worked out again only where a default has changed them.
    """
    rng = np.random.default_rng(seed)
    periods = {"year": 1, "day": DAYS}[period]
    fell = np.full((scenarios, world.size), ALIVE)
    fell[:, list(default)] = 0
    uniforms, lived = rng.random(fell.shape), np.ones(fell.shape)
    for year, pds in enumerate(yearly_pds(world, years)):
        coupling = couplings(world, pds, pds, periods)
        systematic = world.draw_factors(rng, scenarios, None if year else shocks) @ world.betas.T
        survival, changed = np.empty(fell.shape), np.arange(scenarios)
        for day in range(year * DAYS + 1, (year + 1) * DAYS + 1):
            push = (fell[changed] < day) @ coupling.T
            gap = (ndtri(pds / periods) + push - systematic[changed]) / world.own_part
            survival[changed] = ndtr(-gap) ** (periods / DAYS)
            lived *= survival
            scenario, firm = np.divmod(np.flatnonzero(lived < uniforms), world.size)
            fell[scenario, firm] = np.minimum(fell[scenario, firm], day)
            uniforms[scenario, firm] = -1
            changed = np.unique(scenario)
    return fell


def default_losses(world, fell, years=1):
    """Losses so far by (year, scenario)."""
    return np.array([(fell <= DAYS * (t + 1)) @ (world.exposure * world.lgd) for t in range(years)])
