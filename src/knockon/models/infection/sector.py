"""One sector: its firms, its closed forms, and the law of its number of defaults.

Given k spontaneous defaults, each other firm falls with probability 1 − (1 − q)ᵏ. The laws never
subtract one probability from another, so small ones keep their digits. Firms run along the last
axis of `bare_pd`, and `count` weighs them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, kernel
from knockon.compute.normal import normal_grid

_SOBOL_TERMS = 2**22  # firms × points, where several factors have to be integrated out
_ALMOST_SURE = 1 - 2.0**-53
NEGLIGIBLE = 1e-24  # a probability below this is dropped, unless the caller asks for less


@dataclass(frozen=True, eq=False)
class Sector:
    """Arrays have one entry per firm or pool."""

    name: str
    infection: float
    firms: Ints  # index into the book's firms
    count: Ints
    loss: Floats  # mean loss of one default
    loadings: Floats  # (firms, factors) on independent standard normal factors
    own_weight: Floats

    @cached_property
    def size(self) -> int:
        return int(self.count.sum())

    @cached_property
    def has_equal_losses(self) -> bool:
        return bool(np.ptp(self.loss) <= 1e-12 * self.loss.max())


def conditional_pd(bare_pd: Floats, systematic: Floats, own_weight: Floats) -> Floats:
    """Φ((Φ⁻¹(p) − β·Z) / v), for `systematic` = β·Z with the firms along its last axis."""
    given = ndtr((ndtri(bare_pd) - systematic) / np.maximum(own_weight, 1e-150))
    return np.where(own_weight == 1, bare_pd, given)


def principal_loadings(loadings: Floats) -> Floats:
    """The same firms' loadings on as few independent factors as will do, the strongest first."""
    if not loadings.any():
        return loadings[:, :0]
    _, strength, directions = np.linalg.svd(loadings, full_matrices=False)
    principal = loadings @ directions[strength > 1e-7 * strength[0]].T
    return np.asarray(principal * np.where(principal.sum(axis=0) < 0, -1.0, 1.0))


def factor_rule(loadings: Floats, own_weight: Floats) -> tuple[Floats, Floats]:
    """(nodes, firms) values of β·Z and (nodes,) weights, to average a sector's PDs over Z."""
    principal = principal_loadings(loadings)
    firms, factors = principal.shape
    if factors == 0:
        return np.zeros((1, firms)), np.ones(1)
    if factors == 1:
        steepness = np.max(np.abs(principal[:, 0]) / np.maximum(own_weight, 1e-9))
        nodes, weights = normal_grid(int(np.clip(150 * steepness, 37, 2001)), reach=8.0)
        return np.outer(nodes, principal), weights

    from scipy.stats import qmc

    points = int(np.clip(np.log2(_SOBOL_TERMS / firms), 9, 14))
    normals = ndtri(qmc.Sobol(factors, bits=52, seed=0).random_base2(points))
    normals[:, 0] *= 1.5  # widened and reweighted, since defaults come from the far tail
    weights = np.exp(-(normals[:, 0] ** 2) * (1 - 1.5**-2) / 2)
    return normals @ principal.T, weights / weights.sum()


def to_hazard(chance: Floats) -> Floats:
    """−log(1 − chance), kept finite."""
    return -np.log1p(-np.minimum(chance, _ALMOST_SURE))


def total_pd(count: Ints, bare_pd: Floats, infection: float) -> Floats:
    """1 − (1 − pᵢ) Πⱼ≠ᵢ (1 − pⱼ q)."""
    spread = to_hazard(infection * bare_pd)
    infected = -np.expm1(np.minimum(spread - (spread @ count)[..., None], 0))
    return np.asarray(bare_pd + (1 - bare_pd) * infected)


def covariance_with_sector(count: Ints, bare_pd: Floats, loss: Floats, infection: float) -> Floats:
    """The covariance of one firm's default with its sector's loss.

    Two firms both survive with probability (1 − pᵢ)(1 − pⱼ) Πₖ (1 − pₖ (1 − (1 − q)²)), over the
    other firms k. Its excess over independence is formed from logarithms, for small PDs' sake.
    """
    on_one = to_hazard(infection * bare_pd)
    on_two = to_hazard(infection * (2 - infection) * bare_pd)
    all_on_one, all_on_two = (on_one @ count)[..., None], (on_two @ count)[..., None]
    survives = (1 - bare_pd) * np.exp(np.minimum(on_one - all_on_one, 0))
    shared = np.expm1(np.minimum(2 * all_on_one - all_on_two, 500))
    own = np.expm1(on_two - on_one)

    def over_others(values: Floats) -> Floats:
        return np.asarray((values @ count)[..., None] - values)

    kept, kept_own = over_others(loss * survives), over_others(loss * survives * own)
    with_others = shared * (1 + own) * (kept + kept_own) + own * kept + (1 + own) * kept_own
    return np.asarray(survives * (loss * total_pd(count, bare_pd, infection) + with_others))


def mean_and_variance(
    count: Ints, bare_pd: Floats, loss: Floats, infection: float
) -> tuple[Floats, Floats]:
    """Of the sector's loss."""
    mean = total_pd(count, bare_pd, infection) @ (count * loss)
    variance = covariance_with_sector(count, bare_pd, loss, infection) @ (count * loss)
    return mean, np.maximum(variance, 0)


def upper_intensity_ratio(count: Ints, bare_pd: Floats) -> Floats:
    """The outbreaks' intensity in `poisson-upper`, over the chance of an outbreak."""
    intensity = np.maximum(to_hazard(bare_pd) @ count, 1e-300)
    return np.asarray(intensity / -np.expm1(-intensity))


def like_sector_defaults(
    firms: int, bare_pd: float, infection: float, negligible: float = 1e-240
) -> Floats:
    """(firms + 1,) the probability of each number of defaults among like firms."""
    return sector_defaults(np.array([firms]), np.array([bare_pd]), infection, negligible)


def like_total_pd(firms: int, bare_pd: float, infection: float) -> float:
    """1 − (1 − p)(1 − pq)ⁿ⁻¹."""
    if bare_pd >= 1:
        return 1.0
    return -math.expm1(math.log1p(-bare_pd) + (firms - 1) * math.log1p(-bare_pd * infection))


def with_infections(spontaneous: Floats, infection: float, negligible: float) -> Floats:
    """The distribution of all defaults, from that of the spontaneous ones. Both span 0 to n."""
    out = np.zeros(len(spontaneous))
    spare = math.log1p(-infection) if infection < 1 else -math.inf
    _infect(spontaneous, spare, negligible, out, np.empty(len(out)))
    return out


def like_bare_pd(firms: int, total_pd: float, infection: float) -> float:
    """The inverse of `like_total_pd`."""
    from scipy.optimize import brentq

    def excess(bare_pd: float) -> float:
        return like_total_pd(firms, bare_pd, infection) - total_pd

    if excess(total_pd) <= 0:
        return total_pd
    return float(brentq(excess, 0, total_pd, xtol=1e-300, maxiter=500))


def sector_defaults(
    count: Ints, bare_pd: Floats, infection: float, negligible: float = NEGLIGIBLE
) -> Floats:
    """The distribution of the number of defaults among groups of `count` firms, each at its PD."""
    return with_infections(spontaneous_defaults(count, bare_pd, negligible), infection, negligible)


def spontaneous_defaults(count: Ints, bare_pd: Floats, negligible: float) -> Floats:
    """(all firms + 1,) the distribution of a sum of binomials."""
    out = np.zeros(int(count.sum()) + 1)
    _add_binomials(count.astype(np.int64), bare_pd.astype(np.float64), negligible, out)
    return out


def a_year_on(fallen: Floats, bare_pd: float, infection: float) -> Floats:
    """The number of like firms in default after one more year, in which only the living act."""
    out = np.zeros(len(fallen))
    for before in np.flatnonzero(fallen > NEGLIGIBLE).tolist():
        survivors, least = len(fallen) - 1 - before, NEGLIGIBLE / fallen[before]
        out[before:] += fallen[before] * like_sector_defaults(survivors, bare_pd, infection, least)
    return out


@helper
def _binomial_window(
    trials: int, chance: float, miss: float, least: float, out: Floats
) -> tuple[int, int]:
    """Write the binomial terms that are above `least` times the largest, and return their range."""
    mode = min(int((trials + 1) * chance), trials)
    low = high = mode
    out[mode] = total = 1.0
    while high < trials and out[high] > least:
        out[high + 1] = out[high] * ((trials - high) * chance / ((high + 1) * miss))
        high += 1
        total += out[high]
    while low > 0 and out[low] > least:
        out[low - 1] = out[low] * (low * miss / ((trials - low + 1) * chance))
        low -= 1
        total += out[low]
    for count in range(low, high + 1):
        out[count] /= total
    return low, high + 1


@kernel
def _add_binomials(count: Ints, chance: Floats, negligible: float, out: Floats) -> None:
    terms, before = np.empty(out.size), np.empty(out.size)
    out[0], start, stop = 1.0, 0, 1
    for group in range(count.size):
        trials, own = count[group], chance[group]
        low, high = _binomial_window(trials, own, 1 - own, negligible, terms)
        for total in range(start, stop):
            before[total], out[total] = out[total], 0.0
        for more in range(low, high):
            for total in range(start, stop):
                out[total + more] += terms[more] * before[total]
        start, stop = start + low, stop + high - 1
        while stop > start + 1 and out[stop - 1] < negligible:
            out[stop - 1], stop = 0.0, stop - 1
        while stop > start + 1 and out[start] < negligible:
            out[start], start = 0.0, start + 1


@kernel
def _infect(
    spontaneous: Floats, log_spare: float, negligible: float, out: Floats, scratch: Floats
) -> None:
    """Mix Binomial(n − k, 1 − (1 − q)ᵏ) over the number k of spontaneous defaults."""
    firms = out.size - 1
    out[0] = spontaneous[0]
    for sources in range(1, firms + 1):
        weight = spontaneous[sources]
        if weight > negligible:
            falls, spared = -math.expm1(sources * log_spare), math.exp(sources * log_spare)
            least = negligible / weight
            low, high = _binomial_window(firms - sources, falls, spared, least, scratch)
            for infected in range(low, high):
                out[sources + infected] += weight * scratch[infected]
