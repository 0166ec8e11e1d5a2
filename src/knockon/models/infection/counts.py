"""The number of defaults in one sector.

Given k spontaneous defaults, each other firm falls with probability 1 − (1 − q)ᵏ. Nothing here
subtracts one probability from another, so small ones keep their digits.
"""

from __future__ import annotations

import math

import numpy as np

from knockon.compute.arrays import Floats
from knockon.compute.kernel import helper, kernel

NEGLIGIBLE = 1e-30  # a probability below this is dropped, unless the caller asks for less


def like_sector_defaults(
    firms: int, bare_pd: float, infection: float, negligible: float = 1e-300
) -> Floats:
    """(firms + 1,) the probability of each number of defaults among like firms."""
    return with_infections(binomial(firms, bare_pd, negligible), infection, negligible)


def like_total_pd(firms: int, bare_pd: float, infection: float) -> float:
    """1 − (1 − p)(1 − pq)ⁿ⁻¹."""
    if bare_pd >= 1:
        return 1.0
    return -math.expm1(math.log1p(-bare_pd) + (firms - 1) * math.log1p(-bare_pd * infection))


def binomial(trials: int, chance: float, negligible: float = NEGLIGIBLE) -> Floats:
    """(trials + 1,) the binomial probabilities."""
    out = np.zeros(trials + 1)
    _fill_binomial(float(chance), negligible, out)
    return out


def with_infections(spontaneous: Floats, infection: float, negligible: float) -> Floats:
    """The distribution of all defaults, from that of the spontaneous ones. Both span 0 to n."""
    out = np.zeros(len(spontaneous))
    spare = math.log1p(-infection) if infection < 1 else -math.inf
    _infect(spontaneous, spare, negligible, out, np.empty(len(out)))
    return out


def over_years(yearly: list[Floats]) -> Floats:
    """The number of like firms that have defaulted at least once, from each year's distribution.

    Years are independent, and each year's defaults are a random subset of the sector.
    """
    so_far = yearly[0]
    for year in yearly[1:]:
        out, among_rest = np.zeros(len(year)), year
        for fallen in range(int(np.flatnonzero(so_far)[-1]) + 1):
            out[fallen:] += so_far[fallen] * among_rest
            rest = len(among_rest) - 1
            hit = np.arange(rest + 1) / max(rest, 1)  # take one firm out of the count
            among_rest = (among_rest * (1 - hit))[:-1] + (among_rest * hit)[1:]
        so_far = out
    return so_far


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
def _fill_binomial(chance: float, negligible: float, out: Floats) -> None:
    _binomial_window(out.size - 1, chance, 1 - chance, negligible, out)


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
