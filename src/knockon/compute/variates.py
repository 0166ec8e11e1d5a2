"""Binomial and beta draws for kernels. Each takes a stream of its own."""

from __future__ import annotations

import math

import numpy as np

from knockon.compute.arrays import Floats
from knockon.compute.kernel import helper, lean_kernel, subroutine
from knockon.compute.streams import Key, Keys, minus_log, uniform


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
    """(n, 3) rows for `fill_betas`: its two shapes and the width of its envelope."""
    size = mean * (1 - mean) / sd**2 - 1
    a, b = mean * size, (1 - mean) * size
    with np.errstate(invalid="ignore", divide="ignore"):
        peaked = np.sqrt((2 * a * b - size) / (size - 2))
    return np.column_stack([a, b, np.where(np.minimum(a, b) > 1, peaked, np.minimum(a, b))])


@lean_kernel
def fill_betas(keys: Keys, shapes: Floats, out: Floats) -> None:
    """One draw per key; `shapes` is (3, draws). Most succeed at the first, vectorised, attempt."""
    a, b, width = shapes[0], shapes[1], shapes[2]
    for at in range(out.size):
        out[at] = _attempt(keys[at], 0, a[at], b[at], width[at])
    for at in range(out.size):
        index = 0
        while out[at] < 0:
            index += 2
            out[at] = _attempt(keys[at], index, a[at], b[at], width[at])


@helper
def _attempt(key: Key, index: int, a: float, b: float, width: float) -> float:
    """Rejection from a log-logistic envelope (Cheng, 1978), for any shapes. -1 if rejected."""
    u, v = uniform(key, index), uniform(key, index + 1)
    log_odds = minus_log((1 - u) / u) / width
    small = _exp_of_minus(abs(log_odds))
    top = a if log_odds > 0 else a * small
    bottom = top + (b * small if log_odds > 0 else b)
    height = (a + b) * (minus_log(bottom / (a + b)) - max(log_odds, 0.0)) + (a + width) * log_odds
    return top / bottom if height >= -minus_log(4 * u * u * v) else -1.0


@helper
def _exp_of_minus(x: float) -> float:
    """e^(−x) for x ≥ 0, without a library call."""
    x = min(x, 700.0)
    halvings = np.int32(x * (1 / math.log(2)) + 0.5)
    rest = halvings * math.log(2) - x
    square = rest * rest
    odd = 1 / 5040 + square * (1 / 362880 + square * (1 / 39916800))
    odd = 1 + square * (1 / 6 + square * (1 / 120 + square * odd))
    even = 1 / 40320 + square * (1 / 3628800 + square * (1 / 479001600))
    even = 1 + square * (1 / 2 + square * (1 / 24 + square * (1 / 720 + square * even)))
    return (even + rest * odd) * float(np.int64((1023 - halvings) << 52).view(np.float64))
