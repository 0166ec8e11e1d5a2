"""Closed forms for one sector. Firms run along the last axis of `bare_pd`; `count` weighs them."""

from __future__ import annotations

import numpy as np

from knockon.compute.arrays import Floats, Ints

_ALMOST_SURE = 1 - 2.0**-53


def hazard(chance: Floats) -> Floats:
    """−log(1 − chance), kept finite."""
    return -np.log1p(-np.minimum(chance, _ALMOST_SURE))


def total_pd(count: Ints, bare_pd: Floats, infection: float) -> Floats:
    """1 − (1 − pᵢ) Πⱼ≠ᵢ (1 − pⱼ q)."""
    spread = hazard(infection * bare_pd)
    infected = -np.expm1(np.minimum(spread - (spread @ count)[..., None], 0))
    return np.asarray(bare_pd + (1 - bare_pd) * infected)


def covariance_with_sector(count: Ints, bare_pd: Floats, loss: Floats, infection: float) -> Floats:
    """The covariance of one firm's default with its sector's loss.

    Two firms both survive with probability (1 − pᵢ)(1 − pⱼ) Πₖ (1 − pₖ (1 − (1 − q)²)), over the
    other firms k. Its excess over independence is formed from logarithms, for small PDs' sake.
    """
    on_one, on_two = hazard(infection * bare_pd), hazard(infection * (2 - infection) * bare_pd)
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
    intensity = np.maximum(hazard(bare_pd) @ count, 1e-300)
    return np.asarray(intensity / -np.expm1(-intensity))
