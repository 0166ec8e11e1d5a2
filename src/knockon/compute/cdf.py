"""Φ and the normal hazard −log(1 − Φ) for kernels, from cubic tables, to 2e-6 of themselves."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from knockon.compute.arrays import Floats
from knockon.compute.kernel import helper

_REACH, _PER_UNIT = 10.0, 64
_GRID = np.arange(-_REACH * _PER_UNIT, _REACH * _PER_UNIT + 2) / _PER_UNIT
_LOG_DENSITY = -(_GRID**2) / 2 - math.log(2 * math.pi) / 2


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
def hazard_bound(x: float) -> float:
    """At least `hazard`, and much cheaper."""
    root = max(x + 3.75, 0.0)
    return 0.0038 * (root * root) * (root * root) + 0.001
