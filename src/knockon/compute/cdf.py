"""Φ and the normal hazard −log(1 − Φ) for kernels.

In double precision they come from cubic tables, with a relative error under 2e-6. Loops over vector
lanes, where looking up a table is slow, get Φ in single precision from polynomials.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from knockon.compute.arrays import Floats
from knockon.compute.kernel import helper

_REACH, _PER_UNIT = 10.0, 64
_GRID = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 2) / _PER_UNIT
_LOG_DENSITY = -(_GRID**2) / 2 - math.log(2 * math.pi) / 2
f32, i32 = np.float32, np.int32


def _cubics(values: Floats, slopes: Floats) -> Floats:
    """Hermite coefficients for each step of the grid. Below its reach the function is 0."""
    rise, left, right = np.diff(values), slopes[:-1] / _PER_UNIT, slopes[1:] / _PER_UNIT
    table = np.column_stack(
        [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )
    table[0] = 0
    return table.ravel()


_CDF = _cubics(ndtr(_GRID), np.exp(_LOG_DENSITY))
_HAZARD = _cubics(-log_ndtr(-_GRID), np.exp(_LOG_DENSITY - log_ndtr(-_GRID)))


@helper
def _look_up(table: Floats, x: float) -> float:
    place = (min(max(x, -_REACH), _REACH) + _REACH) * _PER_UNIT
    step = np.int64(place)
    part, row = place - step, np.uint64(4 * step)
    early = table[row] + part * table[row + np.uint64(1)]
    late = table[row + np.uint64(2)] + part * table[row + np.uint64(3)]
    return float(early + part * part * late)


@helper
def normal_cdf(x: float) -> float:
    return _look_up(_CDF, x)


@helper
def hazard(x: float) -> float:
    """−log(1 − Φ(x)). It is finite for any x, and huge where default is certain."""
    if x > _REACH:
        x = min(x, 1e9)
        return x * x / 2 + math.log(x * math.sqrt(2 * math.pi)) + (1 - 2.5 / (x * x)) / (x * x)
    return _look_up(_HAZARD, x)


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
