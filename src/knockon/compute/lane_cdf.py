"""Φ in single precision, for loops over vector lanes, where looking up a table is slow."""

from __future__ import annotations

import math

import numpy as np

from knockon.compute.kernel import helper

f32, i32 = np.float32, np.int32


@helper
def lane_cdf(x: np.float32) -> np.float32:
    """To 1e-6 of itself down to -3.5, to 1e-5 down to -10, and 0 below.

    Both polynomials are least-squares fits: of Φ(-v) e^(v²/2) in t, and of 2^-rest.
    """
    v = min(abs(x), f32(10))
    t = f32(1) / (f32(1) + f32(0.3) * v)
    ratio = f32(0.223873977) + t * (f32(-0.167197517) + t * f32(0.0380425525))
    ratio = f32(0.0970914763) + t * (f32(0.1375417) + t * (f32(-0.0701758405) + t * ratio))
    ratio = t * (f32(0.119596699) + t * (f32(0.121227019) + t * ratio))
    halvings = v * v * f32(0.5 / math.log(2))
    whole = i32(halvings + f32(0.5))
    rest = halvings - f32(whole)
    power = f32(-0.0555083456) + rest * (f32(0.00966679734) + rest * f32(-0.00132168488))
    power = f32(1) + rest * (f32(-0.693146937) + rest * (f32(0.240223176) + rest * power))
    tail = ratio * power * i32(i32(i32(127) - whole) << i32(23)).view(f32)
    tail = tail if v < 10 else f32(0)
    return f32(tail if x < 0 else f32(1) - tail)


@helper
def cdf_bound(x: np.float32) -> np.float32:
    """At least Φ(x). Below 0, log Φ lies under its parabola at 0, and 2^f under 1 + f."""
    low = max(x, f32(-12))
    bend = f32(math.sqrt(2 / math.pi) / math.log(2)) - low * f32(1 / math.pi / math.log(2))
    return i32((f32(126.001) + low * bend) * f32(2**23)).view(f32) if x < 0 else f32(2)
