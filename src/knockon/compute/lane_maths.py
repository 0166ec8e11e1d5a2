"""Functions in single precision for lanes, where a table or a library call would be slow."""

from __future__ import annotations

import math

import numpy as np

from knockon.compute.arrays import Floats, Ints
from knockon.compute.kernel import helper
from knockon.compute.lanes import (
    Lanes,
    convert,
    count_bits,
    load,
    lowest_bit,
    mask_of,
    polynomial,
    view,
    where,
)

WIDTH = 16  # lanes that a formula takes at once: more would not stay in the registers
MASK_WIDTH = 64
ROW_WIDTH = 8
f32, i32 = np.float32, np.int32

# Least-squares fits: of Φ(−v) e^(v²/2) / t in t = 1 / (1 + 0.3 v), and of 2^−x within ±½.
_MILLS = (0.119596699, 0.121227019, 0.0970914763, 0.1375417, -0.0701758405, 0.223873977)
_MILLS += (-0.167197517, 0.0380425525)  # type: ignore[assignment]
_HALVING = 1.0, -0.693146937, 0.240223176, -0.0555083456, 0.00966679734, -0.00132168488
_ATANH = 2.0, 2 / 3, 2 / 5, 2 / 7
_EXPM1 = 1.0, -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720
_ALMOST_ONE = 1 - 2.0**-24


@helper
def halved(times: Lanes) -> Lanes:
    """2^−times, for times from 0 to 125."""
    whole = convert(times + f32(0.5), i32)
    power = view(convert((127 - whole) << 23, i32), f32)
    return polynomial(times - convert(whole, f32), _HALVING) * power


@helper
def lane_cdf(x: Lanes) -> Lanes:
    """Φ, to 1e-6 of itself down to -3.5, to 1e-5 down to -10, and 0 below. x may be one number."""
    v = min(abs(x), f32(10))
    t = f32(1) / (f32(1) + f32(0.3) * v)
    tail = t * polynomial(t, _MILLS) * halved(v * v * f32(0.5 / math.log(2)))
    tail = where(v < 10, tail, 0)
    return where(x < 0, tail, f32(1) - tail)


@helper
def cdf_bound(x: Lanes, times: np.float32) -> Lanes:
    """0.75 (x × times + 3.75)⁴. With b its whole part, Φ(x × times) is at most (b + 1) / 256."""
    root = max(x * (times * f32(0.75**0.25)) + 3.75 * 0.75**0.25, 2**-8)
    return (root * root) * (root * root)


@helper
def log_ratio(x: Lanes) -> Lanes:
    """log((1 + x) / (1 − x)), for x within ±0.172."""
    return x * polynomial(x * x, _ATANH)


@helper
def lane_log(x: Lanes) -> Lanes:
    bits = view(x, i32)
    power = (bits - 0x3F3504F3) >> 23  # leaves a mantissa between √½ and √2
    mantissa = view(bits - (power << 23), f32)
    return convert(power, f32) * math.log(2) + log_ratio((mantissa - 1) / (mantissa + 1))


@helper
def to_hazard(chance: Lanes) -> Lanes:
    """−log(1 − chance), which stops at 16.6. A small chance keeps its digits."""
    chance = min(chance, _ALMOST_ONE)
    spared = 1 - chance
    return (chance - (1 - spared)) - lane_log(spared)  # the bracket is what rounding took


@helper
def to_chance(hazard: Lanes) -> Lanes:
    """1 − exp(−hazard). A small hazard keeps its digits."""
    large = 1 - halved(min(hazard, 80) * (1 / math.log(2)))
    return where(hazard < 0.25, hazard * polynomial(hazard, _EXPM1), large)


@helper
def count_above(values: Floats, start: int, width: int, limit: float) -> int:
    """How many of `width` single-precision values (a multiple of 8) exceed the limit."""
    count: int = count_bits(mask_of(load(values, start, ROW_WIDTH) > limit))
    while width > ROW_WIDTH:
        width -= ROW_WIDTH
        count += count_bits(mask_of(load(values, start + width, ROW_WIDTH) > limit))
    return count


@helper
def first_bits(count: int) -> int:
    return -1 if count >= MASK_WIDTH else (1 << count) - 1


@helper
def list_bits(mask: int, offset: int, places: Ints, found: int) -> int:
    """Append offset + k for each bit k that is set, and return the new length. Four are written
    at a time, set or not, which spares the branch that is hard to predict."""
    end: int = found + count_bits(mask)
    while True:
        for turn in range(4):
            places[np.uint64(found + turn)], mask = offset + lowest_bit(mask), mask & (mask - 1)
        found += 4
        if not mask:
            return end
