"""Random numbers for kernels, from SplitMix64 (Steele, Lea and Flood, 2014).

A stream is a 64-bit key, and its n-th number is a pure function of the key and n. So a draw can be
addressed by what it is for (block, firm, scenario), whatever else was drawn before it.

Binomial and beta draws for kernels. Each takes a stream of its own.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from knockon.compute.arrays import Floats
from knockon.compute.cdf import normal_cdf
from knockon.compute.kernel import helper, int64, lean_kernel, subroutine
from knockon.compute.lane_maths import WIDTH, lane_log
from knockon.compute.lanes import Lanes, ascending, convert, load, polynomial, sqrt, store, view

Key: TypeAlias = np.uint64
Keys: TypeAlias = NDArray[np.uint64]

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(6))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7))
f32, i32, u64 = np.float32, np.int32, np.uint64


@helper
def _mixed(bits: Lanes) -> Lanes:
    bits = (bits ^ (bits >> u64(30))) * _FIRST
    bits = (bits ^ (bits >> u64(27))) * _SECOND
    return bits ^ (bits >> u64(31))


@helper
def draw(key: Key, index: int) -> Key:
    """The stream's 64 bits at `index`. They also serve as the key of a stream of their own."""
    return u64(_mixed(u64(key) + (u64(index) + u64(1)) * _STEP))


@helper
def draws(key: Key, first: int) -> Lanes:
    """Eight from `first` on: 32 bits for each of WIDTH lanes, or 8 for each of MASK_WIDTH."""
    return _mixed(u64(key) + (u64(first) + u64(1)) * _STEP + ascending(u64, 8) * _STEP)


@helper
def draws_at(key: Key, indices: Lanes) -> Lanes:
    return _mixed(u64(key) + _STEP + indices * _STEP)


@helper
def uniforms(bits: Lanes) -> Lanes:
    """One in single precision from each 32 bits. They are above 0, and may be rounded up to 1."""
    return convert(view(bits, i32) & 0x7FFFFFFF, f32) * 2.0**-31 + 2.0**-32


@helper
def uniform(key: Key, index: int) -> float:
    """Uniform on the open interval (0, 1)."""
    one_to_two = u64((draw(key, index) >> u64(12)) | u64(0x3FF0000000000000)).view(np.float64)
    return float(one_to_two) - (1 - 2.0**-53)


@helper
def minus_log(value: float) -> float:
    """−log(value) to 1e-12, without a library call, so that loops over it use vectors."""
    bits = np.float64(value).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # leaves a mantissa between √½ and √2
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    fourth = square * square
    late = (2 / 9 + square * (2 / 11)) + fourth * (2 / 13)
    series = (2 + square * (2 / 3)) + fourth * ((2 / 5 + square * (2 / 7)) + fourth * late)
    return float(-np.float64(i32(power)) * math.log(2) - ratio * series)


@helper
def exponential(key: Key, index: int) -> float:
    return minus_log(uniform(key, index))


@lean_kernel
def fill_normals(key: Key, out: Floats) -> None:
    """Fill a single-precision vector by Box and Muller's method, out to ±7.5. Its length is a
    multiple of 2 WIDTH. Short passes run twice as fast as one long chain of dependent steps."""
    for at in range(0, out.size, WIDTH):
        store(out, at, view(draws(key, at), f32))
    for at in range(0, out.size, 2 * WIDTH):
        high, low = view(load(out, at, WIDTH), i32), view(load(out, at + WIDTH, WIDTH), i32)
        rank = convert(high & 0x7FFFFFFF, f32) + (convert(low & 255, f32) * 2.0**-8 + 2.0**-9)
        store(out, at, abs(2 * lane_log(rank * 2.0**-31)))
    for at in range(0, out.size, 2 * WIDTH):
        # A point on the circle: half a turn from bits 8 to 30, mirrored by bit 31.
        radius, bits = sqrt(load(out, at, WIDTH)), view(load(out, at + WIDTH, WIDTH), i32)
        angle = (convert((bits >> 8) & 0x7FFFFF, f32) - (2.0**22 - 0.5)) * (math.pi / 2.0**23)
        cosine = view(view(polynomial(angle * angle, _COSINE), i32) ^ (bits & -(2**31)), f32)
        store(out, at, radius * (angle * polynomial(angle * angle, _SINE)))
        store(out, at + WIDTH, radius * cosine)


@subroutine
def binomial(key: Key, trials: int, chance: float) -> int:
    if trials == 0 or chance <= 0:
        return 0
    if chance >= 1:
        return trials
    rare = min(chance, 1 - chance)
    if trials * rare < 30:
        successes = binomial_at(uniform(key, 0), trials, rare)
    else:
        successes = _by_rejection(key, trials, rare)
    return successes if chance <= 0.5 else trials - successes


@helper
def driven_binomial(
    normals: Floats, at: tuple[int, int, int], key: Key, trials: int, chance: float
) -> int:
    """Set by `normals[at]`, of which a low one gives many successes, so that it can be
    importance sampled. If the first index is -1, or successes are common, the key decides."""
    if at[0] < 0 or not 0 < chance <= 0.5 or trials * chance >= 30:
        return binomial(key, trials, chance)
    return binomial_at(1 - normal_cdf(normals[at]), trials, chance)


@subroutine
def binomial_at(left: float, trials: int, chance: float) -> int:
    """The quantile at the level `left`. The chance of no success must be above e^-45."""
    successes, odds = 0, chance / (1 - chance)
    mass = math.exp(trials * math.log1p(-chance))
    while left > mass > 1e-20 and successes < trials:
        left -= mass
        mass *= odds * (trials - successes) / (successes + 1)
        successes += 1
    return successes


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
        successes = int(place)
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return successes
        height = math.lgamma(mode + 1.0) + math.lgamma(trials - mode + 1.0)
        height -= math.lgamma(successes + 1.0) + math.lgamma(trials - successes + 1.0)
        height += (successes - mode) * math.log(chance / (1 - chance))
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)) <= height:
            return successes


def beta_shapes(mean: Floats, sd: Floats) -> Floats:
    """(n, 3) rows for `fill_betas`: its two shapes and the width of its envelope."""
    size = mean * (1 - mean) / sd**2 - 1
    a, b = mean * size, (1 - mean) * size
    with np.errstate(invalid="ignore", divide="ignore"):
        peaked = np.sqrt((2 * a * b - size) / (size - 2))
    return np.column_stack([a, b, np.where(np.minimum(a, b) > 1, peaked, np.minimum(a, b))])


BETA_ROWS = 7  # of the work array: the three from `beta_shapes`, then spare ones


@lean_kernel
def fill_betas(keys: Keys, work: Floats, out: Floats) -> None:
    """One draw per key, by rejection from a log-logistic envelope (Cheng, 1978), for any shapes.

    `keys` and `work` are used up: the draws that fail close ranks and try again, all at once.
    """
    a, b, width, place = work[0], work[1], work[2], work[3]
    log_odds, needed, value = work[4], work[5], work[6]
    for at in range(out.size):
        place[at] = at
    size, index = out.size, 0
    while size:
        for at in range(size):
            u = uniform(keys[at], index)
            log_odds[at], needed[at] = (1 - u) / u, 4 * u * u * uniform(keys[at], index + 1)
        for at in range(size):
            log_odds[at] = minus_log(log_odds[at]) / width[at]
        for at in range(size):
            needed[at] = -minus_log(needed[at]) - (a[at] + width[at]) * log_odds[at]
        for at in range(size):
            value[at] = exp_of_minus(abs(log_odds[at]))
        for at in range(size):
            odds, total = log_odds[at], a[at] + b[at]
            top = a[at] * (1.0 if odds > 0 else value[at])
            bottom = top + b[at] * (value[at] if odds > 0 else 1.0)
            height = total * (minus_log(bottom / total) - max(odds, 0.0))
            value[at] = top / bottom if height >= needed[at] else -1.0
        left = np.uint64(0)
        for at in range(size):
            out[np.uint32(place[at])] = value[at]
            keys[left], place[left] = keys[at], place[at]
            a[left], b[left], width[left] = a[at], b[at], width[at]
            left += np.uint64(value[at] < 0)
        size, index = int64(left), index + 2


@helper
def exp_of_minus(x: float) -> float:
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
