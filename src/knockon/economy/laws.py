"""The distribution of one uncertain number: a list of atoms, or a smooth quantile function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import gammainc, gammaincc, gammainccinv, ndtr, ndtri

from knockon.compute.arrays import Floats, sum_by
from knockon.economy.quadrature import panel_rule

REACH = 8.5  # normal scores beyond this hold less than 1e-16 of the probability
_GAMMA_CELLS = 2**14


@dataclass(frozen=True, eq=False)
class Atoms:
    values: Floats
    weights: Floats
    mergeable: bool = True

    @classmethod
    def point(cls, value: float) -> Atoms:
        return cls(np.array([float(value)]), np.ones(1))

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> Atoms:
        distinct, which = np.unique(values[weights > 0], return_inverse=True)
        return cls(distinct, sum_by(which, weights[weights > 0], len(distinct)))

    def nodes(self) -> tuple[Floats, Floats]:
        return self.values, self.weights

    def draw(self, random: np.random.Generator, size: int) -> Floats:
        return random.choice(self.values, size, p=self.weights)

    def merged(self, most: int) -> Atoms:
        """At most so many atoms: two for each range of values, which keep its first 3 moments."""
        if len(self.values) <= most or not self.mergeable:
            return self
        edges = np.linspace(self.values[0], self.values[-1], most // 4 + 1)[1:-1]
        edges = np.union1d(edges, np.quantile(self.values, np.arange(1, most // 4) / (most // 4)))
        _, group = np.unique(np.searchsorted(edges, self.values), return_inverse=True)
        mass = np.bincount(group, self.weights)
        share = self.weights / mass[group]
        mean = np.bincount(group, share * self.values)
        apart = self.values - mean[group]
        sd = np.sqrt(np.bincount(group, share * apart**2))
        lean = np.bincount(group, share * apart**3) / np.maximum(2 * sd**3, 1e-300)
        below, above = lean - np.hypot(1, lean), lean + np.hypot(1, lean)
        values = np.concatenate([mean + sd * below, mean + sd * above])
        weights = np.concatenate([above, -below]) * np.tile(mass / (above - below), 2)
        return Atoms.of(np.clip(values, self.values[0], self.values[-1]), weights)


@dataclass(frozen=True, eq=False)
class Smooth:
    """A continuous law, as an increasing function of a standard normal score."""

    at_score: Callable[[Floats], Floats]
    bounded: bool = False

    @classmethod
    def tabulated(cls, law: Any, bounded: bool = False) -> Smooth:
        """From a frozen SciPy distribution, whose own quantiles are too slow to integrate."""
        lower = np.linspace(-REACH, 0, 2001)
        values = np.concatenate([law.ppf(ndtr(lower)), law.isf(ndtr(lower[-2::-1]))])
        scores = np.concatenate([lower, -lower[-2::-1]])
        known = np.isfinite(values)
        with np.errstate(over="ignore", divide="ignore"):
            curve = PchipInterpolator(scores[known], np.maximum.accumulate(values[known]))
        least, most = values[known].min(), values[known].max()
        return cls(lambda score: np.clip(curve(score), least, most), bounded)

    def nodes(self) -> tuple[Floats, Floats]:
        scores, weights = score_rule(np.linspace(-REACH, REACH, 35))
        return self.at_score(scores), weights

    def on_nodes(self, count: int) -> Atoms:
        """Gauss–Hermite nodes, which will do for what changes slowly with this law."""
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
        values = self.at_score(np.clip(scores, -REACH, REACH))
        return Atoms(values, weights / weights.sum(), mergeable=False)

    def draw(self, random: np.random.Generator, size: int) -> Floats:
        return self.at_score(np.clip(random.standard_normal(size), -REACH, REACH))


Law: TypeAlias = Atoms | Smooth


def score_rule(edges: Floats) -> tuple[Floats, Floats]:
    """Nodes and weights for the mean over a standard normal score, on the given panels."""
    scores, widths = panel_rule(edges, 6)
    weights = widths * np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum(axis=-1, keepdims=True)


def normal(mean: float, sd: float) -> Law:
    return Smooth(lambda score: mean + sd * score) if sd > 0 else Atoms.point(mean)


def uniform(low: float, high: float) -> Law:
    if high == low:
        return Atoms.point(low)
    return Smooth(lambda score: low + (high - low) * ndtr(score), bounded=True)


def gamma_sum(shapes: Floats, scales: Floats) -> Law:
    """The sum of independent gamma variables. A negative scale subtracts its variable."""
    from scipy.stats import gamma

    scales, which = np.unique(scales, return_inverse=True)
    shapes = np.bincount(which, shapes)[scales != 0]
    scales = scales[scales != 0]
    if len(scales) == 0:
        return Atoms.point(0.0)
    if len(scales) == 1:
        one, scale = Smooth.tabulated(gamma(shapes[0])), scales[0]
        return Smooth(lambda score: scale * one.at_score(np.sign(scale) * score))

    reaches = gammainccinv(shapes, 1e-17) * np.abs(scales)
    step = float(np.hypot.reduce(reaches)) / _GAMMA_CELLS
    total, first = np.ones(1), 0
    for shape, scale, reach in zip(shapes, scales, reaches, strict=True):
        part = _gamma_on_grid(shape, step / abs(scale), int(reach / step) + 2)
        total = np.convolve(total, part if scale > 0 else part[::-1])
        first -= len(part) - 1 if scale < 0 else 0
    below, above = np.cumsum(total)[:-1], np.cumsum(total[::-1])[-2::-1]
    with np.errstate(invalid="ignore"):
        scores = np.where(below < 0.5, ndtri(below), -ndtri(above))
    edges, known = (first + 0.5 + np.arange(len(scores))) * step, np.isfinite(scores)
    scores, edges = scores[known], edges[known]
    lowest = 0.0 if scales.min() > 0 and known[0] else edges[0]  # the cell at 0 is an atom there
    highest = 0.0 if scales.max() < 0 and known[-1] else edges[-1]
    return Smooth(lambda score: np.interp(score, scores, edges, lowest, highest))


def _gamma_on_grid(shape: float, step: float, cells: int) -> Floats:
    """A unit gamma law on multiples of `step`. Each cell's mass goes to its ends, keeping means."""
    edges = np.arange(cells + 1) * step

    def mass(order: float) -> Floats:
        rising, falling = np.diff(gammainc(order, edges)), -np.diff(gammaincc(order, edges))
        return np.asarray(np.where(edges[1:] < order, rising, falling))

    cell = mass(shape)
    upper = np.clip((shape * mass(shape + 1) - edges[:-1] * cell) / step, 0, cell)
    return np.asarray(np.append(cell - upper, 0) + np.append(0, upper))
