"""The number of defaults in one sector.

Given k spontaneous defaults, each other firm falls with probability 1 − (1 − q)ᵏ. Nothing here
subtracts one probability from another, so small ones keep their digits.
"""

from __future__ import annotations

import math

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper, kernel

NEGLIGIBLE = 1e-24  # a probability below this is dropped, unless the caller asks for less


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
    """The distribution of the number of defaults among groups of `count` firms with unlike PDs."""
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
        living, least = len(fallen) - 1 - before, NEGLIGIBLE / fallen[before]
        out[before:] += fallen[before] * like_sector_defaults(living, bare_pd, infection, least)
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
        low, high = _binomial_window(
            count[group], chance[group], 1 - chance[group], negligible, terms
        )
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
