"""Random numbers for kernels, from SplitMix64 (Steele, Lea and Flood, 2014).

A stream is a 64-bit key, and its n-th number is a pure function of the key and n. So a draw can be
addressed by what it is for (block, firm, scenario), whatever else was drawn before it.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from knockon.compute.arrays import Floats
from knockon.compute.kernel import helper, lean_kernel

Key: TypeAlias = np.uint64
Keys: TypeAlias = NDArray[np.uint64]

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
f32, i32, u64 = np.float32, np.int32, np.uint64


@helper
def draw(key: Key, index: int) -> Key:
    """The stream's 64 bits at `index`. They also serve as the key of a stream of their own."""
    bits = u64(key) + (u64(index) + u64(1)) * _STEP
    bits = (bits ^ (bits >> u64(30))) * _FIRST
    bits = (bits ^ (bits >> u64(27))) * _SECOND
    return bits ^ (bits >> u64(31))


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


# The fills work in several short passes: one long chain of dependent steps runs half as fast.


@lean_kernel
def fill_exponentials(key: Key, out: Floats) -> None:
    for index in range(out.size):
        out[index] = uniform(key, index)
    for index in range(out.size):
        out[index] = minus_log(out[index])


@lean_kernel
def fill_normals(key: Key, out: Floats) -> None:
    """Fill a single-precision vector of even length by Box and Muller's method, out to ±7.5."""
    half = out.size // 2
    first, second = out[:half], out[half:]
    for index in range(half):
        bits = draw(key, index)
        first[index] = i32(bits >> u64(33)).view(f32)
        second[index] = i32(bits).view(f32)
    for index in range(half):
        first[index] = _radius(f32(first[index]).view(i32), f32(second[index]).view(i32))
    for index in range(half):
        sine, cosine = _direction(f32(second[index]).view(i32))
        second[index] = first[index] * cosine
        first[index] *= sine


@helper
def _radius(high: np.int32, low: np.int32) -> np.float32:
    """√(−2 log u), with u from the 31 bits of `high` and the last 8 of `low`."""
    fine = (f32(i32(low & i32(255))) + f32(0.5)) * f32(2.0**-8)
    bits = f32((f32(high) + fine) * f32(2.0**-31)).view(i32)
    power = i32(i32(bits - i32(0x3F3504F3)) >> i32(23))
    mantissa = i32(bits - i32(power << i32(23))).view(f32)
    ratio = (mantissa - f32(1)) / (mantissa + f32(1))
    square = ratio * ratio
    series = (f32(4) + square * f32(4 / 3)) + square * square * (f32(4 / 5) + square * f32(4 / 7))
    return f32(np.sqrt(abs(f32(power) * f32(2 * math.log(2)) + ratio * series)))


@helper
def _direction(bits: np.int32) -> tuple[np.float32, np.float32]:
    """A point on the circle: half a turn from bits 8 to 30, mirrored by bit 31."""
    steps = i32(i32(bits >> i32(8)) & i32(0x7FFFFF))
    angle = (f32(steps) - f32(2.0**22 - 0.5)) * f32(math.pi / 2.0**23)
    square = angle * angle
    sine = f32(-1 / 5040) + square * (f32(1 / 362880) - square * f32(1 / 39916800))
    sine = angle * (f32(1) + square * (f32(-1 / 6) + square * (f32(1 / 120) + square * sine)))
    cosine = f32(1 / 40320) + square * (f32(-1 / 3628800) + square * f32(1 / 479001600))
    cosine = f32(1 / 24) + square * (f32(-1 / 720) + square * cosine)
    cosine = f32(1) + square * (f32(-1 / 2) + square * cosine)
    return sine, i32(f32(cosine).view(i32) ^ i32(bits & i32(-(2**31)))).view(f32)
