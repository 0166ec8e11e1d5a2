"""Migration probabilities from yearly cohorts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from knockon.calibration.intervals import NORMAL_REACH, TAIL
from knockon.compute.arrays import Floats


class Proportions(NamedTuple):
    value: Floats
    se: Floats
    low: Floats
    high: Floats


def pooled(hits: Floats, trials: Floats) -> Proportions:
    """The share of `hits` over the first axis, the years. `trials` broadcasts against `hits`.

    Firms of one year share its economy, so a binomial interval would be too narrow. After Korn and
    Graubard (1998), this is Clopper and Pearson's interval for the number of independent firms that
    would scatter as much as the years do.
    """
    trials = np.broadcast_to(trials, hits.shape)
    total, years = trials.sum(axis=0), (trials > 0).sum(axis=0)
    share = hits.sum(axis=0) / total
    binomial, freedom = share * (1 - share) / total, np.maximum(years - 1, 1)
    between = np.square(hits - share * trials).sum(axis=0) * years / freedom / total**2
    widened = between * (stdtrit(freedom, 1 - TAIL) / NORMAL_REACH) ** 2
    effective = total / np.maximum(widened / np.maximum(binomial, 1e-300), 1)
    found, missed = share * effective, (1 - share) * effective
    low = np.where(found > 0, betaincinv(np.maximum(found, 1e-9), missed + 1, TAIL), 0.0)
    high = np.where(missed > 0, betaincinv(found + 1, np.maximum(missed, 1e-9), 1 - TAIL), 1.0)
    return Proportions(share, np.sqrt(np.maximum(between, binomial)), low, high)
