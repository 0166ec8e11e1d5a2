"""The constants of the lattice economy, for any real dimension above 2.

Each is an integral over the time that a random walk has run. The integrands fall off like a power,
slowly near d = 2, so each is integrated in the logarithm of time and its far end in closed form.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.special import erf, ive

from knockon.compute.arrays import Floats
from knockon.economy.laws import gauss_legendre
from knockon.problems import InputError, refusal

_INSTANT = 1e-12  # integrands are constant below this time
_NORMAL_FROM = 1e6  # steps along one axis from which a walk's position is normal to 1e-12


def no_closed_form(dimension: float) -> InputError:
    return refusal(
        f"--dimension: the closed forms need a dimension above 2, not {dimension:g}. In one or two "
        "dimensions any two random walks meet for sure, so in the end all firms share one state "
        "and the loss is not close to normal.",
        "To watch that happen, use the simulator: knockon economy --simulate --dimension "
        f"{2 if dimension > 1 else 1}",
    )


@lru_cache(maxsize=256)
def escape_probability(dimension: float) -> float:
    """γ(d): the chance that a random walk never returns to where it started."""
    return 1 / _occupation_time(1.0, dimension, 0.0)


@lru_cache(maxsize=256)
def limit_constant(dimension: float) -> float:
    """c(d), the limit of V(n, d) / n^(d + 2)."""
    escape, power = escape_probability(dimension), dimension / 2 - 1
    times, weights = _log_rule(_INSTANT, 1e16 * dimension**2)
    # √t g(t) / (2√π), which rises from 0 to 1.
    overlap = erf(2 * np.sqrt(times)) + np.expm1(-4 * times) / (2 * np.sqrt(math.pi * times))
    head = (2 / math.sqrt(math.pi) * math.sqrt(_INSTANT)) ** dimension / _INSTANT / power
    return escape * dimension / 8 * float(head + weights @ (overlap**dimension / times**2))


@lru_cache(maxsize=256)
def box_variance(side: float, dimension: float, after: float = 0.0) -> float:
    """V(n, d): the sum of the states' correlations over all ordered pairs in a box of that side.

    With `after`, it is the part owed to walks that are together at or after that time, which
    bounds what a simulation loses by cutting the walks off there.
    """
    return escape_probability(dimension) * _occupation_time(side, dimension, 2 * after)


def _occupation_time(side: float, dimension: float, start: float) -> float:
    """∫ from `start` to ∞ of [Σ over |k| < n of (n − |k|) e^(−t/d) Iₖ(t/d)]ᵈ dt."""
    if not dimension > 2:
        raise no_closed_form(dimension)
    gaps = np.arange(math.ceil(side), dtype=np.float64)
    pairs = (side - gaps) * np.where(gaps > 0, 2, 1)
    end = max(1e8 * side**2 * dimension, 10 * start)
    times, weights = _log_rule(max(start, _INSTANT), end)
    along_axis = np.array([_pairs_together(gaps, pairs, time / dimension) for time in times])
    head = side**dimension * max(_INSTANT - start, 0.0)
    at_end = _pairs_together(gaps, pairs, end / dimension) ** dimension
    return float(head + weights @ along_axis**dimension + at_end * end / (dimension / 2 - 1))


def _pairs_together(gaps: Floats, pairs: Floats, steps: float) -> float:
    """Σ pairs × the chance that a walk on a line has moved by `gaps` after `steps` on average."""
    reach = int(12 * math.sqrt(steps)) + 30
    gaps, pairs = gaps[:reach], pairs[:reach]
    if steps < _NORMAL_FROM:
        return float(pairs @ ive(gaps, steps))
    square = gaps**2 / steps
    chance = np.exp(-square / 2) * (1 + (square * (square - 6) + 3) / (24 * steps))
    return float(pairs @ chance) / math.sqrt(2 * math.pi * steps)


def _log_rule(start: float, end: float) -> tuple[Floats, Floats]:
    """Nodes and weights for ∫ dt, evenly spread in log t."""
    low, high = math.log(start), math.log(end)
    logs, weights = gauss_legendre(np.linspace(low, high, math.ceil(high - low) + 1), 10)
    times = np.exp(logs)
    return times, weights * times
