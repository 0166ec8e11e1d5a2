"""Every pattern of defaults in a tiny one-factor book, and its probability by quadrature."""

import itertools

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from tests.twins import asset, cascade

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def patterns(size):
    return np.array(list(itertools.product([0, 1], repeat=size)))


def asset_chances(world, order=None):
    """For a star around F0: given the factor and F0's noise, the others are independent.

    Also for order 0. F0's own noise is integrated on each side of its threshold.
    """
    on_factor, on_noise = asset.coefficients(world, order)
    assert all(partner == 0 for _, partner, _, _ in world.links)
    cuts, states = ndtri(world.pd), patterns(world.size)
    points, spans = np.polynomial.legendre.leggauss(64)
    chances = np.zeros(len(states))
    for factor, weight in zip(NODES, WEIGHTS, strict=True):
        edge = np.clip((cuts[0] - on_factor[0, 0] * factor) / on_noise[0, 0], -9, 9)
        for fell, (low, high) in enumerate([(edge, 9), (-9, edge)]):
            noise = low + (high - low) * (points + 1) / 2
            mass = spans * (high - low) / 2 * np.exp(-(noise**2) / 2) / np.sqrt(2 * np.pi)
            gap = cuts - on_factor[:, 0] * factor - noise[:, None] * on_noise[:, 0]
            pd = ndtr(gap / np.diag(on_noise))
            pd[:, 0] = fell
            chances += weight * mass @ np.where(states, pd[:, None], 1 - pd[:, None]).prod(axis=2)
    return chances


def cascade_chances(world, *, period="year", default=(), keep_pds=False):
    """The 365th power of the matrix of daily moves between patterns."""
    periods, states = {"year": 1, "day": 365}[period], patterns(world.size)

    def year_end(bare, default):
        coupling = cascade.couplings(world, world.pd, bare, periods)
        gap = ndtri(bare / periods) + states @ coupling.T - NODES[:, None, None] * world.loading
        lives = ndtr(-gap / world.own_part) ** (periods / 365) * (1 - states)
        step = np.where(states, 1 - lives[:, :, None], lives[:, :, None]).prod(axis=3)
        start = sum(2 ** (world.size - 1 - firm) for firm in default)
        return WEIGHTS @ np.linalg.matrix_power(step, 365)[:, start]

    bare = world.pd
    for _ in range(50 if keep_pds else 0):
        before = bare
        bare = np.maximum(bare * world.pd / (year_end(bare, ()) @ states), world.pd / 10)
        if np.allclose(bare, before, rtol=1e-6, atol=0):
            break
    return year_end(bare, default)


def _given_factor(world, thresholds):
    """(nodes, ..., patterns): the chance of each pattern, if firms fall below these thresholds."""
    factor = NODES.reshape(-1, *[1] * np.ndim(thresholds))
    pd = ndtr((thresholds - factor * world.loading) / world.own_part)[..., None, :]
    return np.where(patterns(world.size), pd, 1 - pd).prod(axis=-1)


def infection_chances(world):
    """In one sector, with PDs kept: each pattern of spontaneous defaults, then whom they infect."""
    states, bare = patterns(world.size), world.pd
    falls = np.maximum(states, 1 - (1 - world.infection) ** states.sum(axis=1, keepdims=True))
    spread = np.where(states, falls[:, None], 1 - falls[:, None]).prod(axis=2)
    for _ in range(50):
        chances = WEIGHTS @ _given_factor(world, ndtri(bare)) @ spread
        bare = bare * world.pd / (chances @ states)
    return chances


def voter_states(share, shares, held=()):
    """All states, and their probabilities after running the chain forwards from independence."""
    states = patterns(len(shares))
    stressed = states @ shares.T + share * (1 - shares.sum(axis=1))
    stressed[:, list(held)] = 1
    step, at = np.zeros((len(states), len(states))), np.arange(len(states))
    for firm in range(len(shares)):
        flips = np.where(states[:, firm], 1 - stressed[:, firm], stressed[:, firm]) / len(shares)
        step[at, at ^ (1 << (len(shares) - 1 - firm))] += flips
    step += np.diag(1 - step.sum(axis=1))
    start = np.where(states, share, 1 - share).prod(axis=1)
    return states, start @ np.linalg.matrix_power(step, 2**14)


def voter_chances(world, share=0.2, shift=0.5):
    """With PDs kept, over the equilibrium of the firms' states."""
    shares = np.zeros((world.size, world.size))
    for firm, partner, _, value in world.links:
        shares[firm, partner] = value
    states, chances = voter_states(share, shares)
    sound = [
        brentq(lambda t, pd=pd: (1 - share) * ndtr(t) + share * ndtr(t + shift) - pd, -9, 9)
        for pd in world.pd
    ]
    return WEIGHTS @ (chances @ _given_factor(world, sound + shift * states))


def measures(losses, chances, level):
    """Mean, deviation, VaR and ES."""
    order = np.argsort(losses)
    var = losses[order][np.searchsorted(np.cumsum(chances[order]), level)]
    mean = chances @ losses
    return {
        "mean": mean,
        "sd": np.sqrt(chances @ (losses - mean) ** 2),
        "var": var,
        "es": var + chances @ np.maximum(losses - var, 0) / (1 - level),
    }


def contributions(firm_losses, chances, level):
    """Euler's parts of each measure. Losses that tie with the VaR fill the tail pro rata."""
    losses = firm_losses.sum(axis=1)
    total = measures(losses, chances, level)
    at, above = chances * (losses == total["var"]), chances * (losses > total["var"])
    at_var = at @ firm_losses / at.sum()
    return {
        "mean": chances @ firm_losses,
        "sd_contribution": chances * (losses - total["mean"]) @ firm_losses / total["sd"],
        "var_contribution": at_var,
        "es_contribution": (above @ firm_losses + (1 - level - above.sum()) * at_var) / (1 - level),
    }
