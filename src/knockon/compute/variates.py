"""Binomial and beta draws for kernels. Each takes a stream of its own."""

from __future__ import annotations

import math

import numpy as np

from knockon.compute.arrays import Floats
from knockon.compute.kernel import subroutine
from knockon.compute.streams import Key, minus_log, uniform


@subroutine
def binomial(key: Key, trials: int, chance: float) -> int:
    if trials == 0 or chance <= 0:
        return 0
    if chance >= 1:
        return trials
    rare = min(chance, 1 - chance)
    hits = (
        _by_inversion(key, trials, rare) if trials * rare < 30 else _by_rejection(key, trials, rare)
    )
    return hits if chance <= 0.5 else trials - hits


@subroutine
def _by_inversion(key: Key, trials: int, chance: float) -> int:
    left, hits, odds = uniform(key, 0), 0, chance / (1 - chance)
    mass = math.exp(trials * math.log1p(-chance))
    while left > mass > 1e-20 and hits < trials:
        left -= mass
        mass *= odds * (trials - hits) / (hits + 1)
        hits += 1
    return hits


@subroutine
def _by_rejection(key: Key, trials: int, chance: float) -> int:
    """Transformed rejection with squeeze (Hörmann, 1993)."""
    spread = math.sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    mode, index = math.floor((trials + 1) * chance), 0
    while True:
        u, v = uniform(key, index) - 0.5, uniform(key, index + 1)
        index += 2
        edge = 0.5 - abs(u)
        place = (2 * a / edge + b) * u + trials * chance + 0.5
        if not 0 <= place < trials + 1:
            continue
        hits = int(place)
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return hits
        height = math.lgamma(mode + 1.0) + math.lgamma(trials - mode + 1.0)
        height -= math.lgamma(hits + 1.0) + math.lgamma(trials - hits + 1.0)
        height += (hits - mode) * math.log(chance / (1 - chance))
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)) <= height:
            return hits


def beta_shapes(mean: Floats, sd: Floats) -> Floats:
    """(n, 3) rows for `beta`: its two shapes and the width of its envelope."""
    size = mean * (1 - mean) / sd**2 - 1
    a, b = mean * size, (1 - mean) * size
    with np.errstate(invalid="ignore", divide="ignore"):
        peaked = np.sqrt((2 * a * b - size) / (size - 2))
    return np.column_stack([a, b, np.where(np.minimum(a, b) > 1, peaked, np.minimum(a, b))])


@subroutine
def beta(key: Key, a: float, b: float, width: float) -> float:
    """Rejection from a log-logistic envelope (Cheng, 1978), valid for any shapes."""
    index = 0
    while True:
        u, v = uniform(key, index), uniform(key, index + 1)
        index += 2
        log_odds = minus_log((1 - u) / u) / width
        small = math.exp(-abs(log_odds))
        top, bottom = (a, a + b * small) if log_odds > 0 else (a * small, a * small + b)
        height = (a + b) * (math.log((a + b) / bottom) - max(log_odds, 0.0)) + (
            a + width
        ) * log_odds
        if height >= -minus_log(4 * u * u * v):
            return top / bottom
