"""Draws of the factors, the t copula's scale and some firms' idiosyncratic shocks.

With a persistence φ, Zₜ = φ Zₜ₋₁ + √(1 − φ²) eₜ. The normals that are drawn are the eₜ.

A stress gives some factors' values, in any year, and some firms' defaults in year 1. These
quantities are linear in the normals. They are drawn first, one after another from their truncated
laws (the GHK sampler of Geweke, Hajivassiliou and Keane), and the normals are then moved to agree
with them. So a rare default costs no more than a common one. Weights make the law exact; they are
all equal for one firm under the Gaussian copula.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, cast

import numpy as np
from scipy.special import gammainccinv, gammaincinv, log_ndtr, logsumexp, ndtr, ndtri_exp

from knockon.compute.arrays import Floats, Ints
from knockon.engine.sampler import Block, standard_normals
from knockon.portfolio import Firms
from knockon.problems import refusal, some_of
from knockon.scenarios.stress import Stress

_GRID = np.linspace(-9, 9, 9001)
_EDGES = np.linspace(-9, 9, 361)  # of the cells in which the t copula's mixing variable is drawn
_IMPOSSIBLE = -600.0  # a log probability


def t_scale(mixing: Floats, dof: float) -> Floats:
    """The t copula's scale √(χ² / ν) at the quantile Φ(mixing)."""
    return np.asarray(np.exp(np.interp(mixing, _GRID, _log_scales(dof))))


@cache
def _log_scales(dof: float) -> Floats:
    low, high = gammaincinv(dof / 2, ndtr(_GRID)), gammainccinv(dof / 2, ndtr(-_GRID))
    return np.asarray(np.log(np.where(_GRID < 0, low, high) / (dof / 2)) / 2)


def carry_over(persistence: float, years: int) -> Floats:
    """(years, years) the weight of each year's e in each year's Z. Row t is Zₜ."""
    lags = np.subtract.outer(np.arange(years), np.arange(years))
    weights = np.tril(persistence ** np.maximum(lags, 0) * 1.0)
    weights[:, 1:] *= np.sqrt(1 - persistence**2)
    return weights


def shocked_rows(
    root: Floats, shocks: Mapping[tuple[int, int], float], persistence: float
) -> tuple[Floats, Floats]:
    """The shocked factors' terms on the normals: on year 1's, and on the later years' in turn."""
    factor, year = np.array(list(shocks), np.int64).reshape(-1, 2).T
    weights = carry_over(persistence, year.max(initial=0) + 1)[year]
    later = weights[:, 1:, None] * root[factor, None, :]
    return weights[:, :1] * root[factor], later.reshape(len(year), np.prod(later.shape[1:]))


class FactorDraw(NamedTuple):
    """The systematic part of a block of scenarios, and the shocks that are drawn with it."""

    factors: Floats  # (factors, years, scenarios)
    scale: Floats  # (years, scenarios): √(χ² / ν), which multiplies thresholds; 1 if Gaussian
    idiosyncratic: Floats  # (explicit firms, years, scenarios): their shocks ε
    weights: Floats  # (scenarios,) that make the law under a stress exact; else 1


@dataclass(frozen=True, eq=False)
class FactorSampler:
    """From the engine's drivers to a FactorDraw.

    The drivers are the factors, the t copula's mixing variable, then the key firms' idiosyncratic
    shocks, each for every year. `explicit_firms` get their shocks from here and not in a kernel;
    the first `keys` of them are the key firms. A pool's shock sets its number of defaults.
    """

    root: Floats
    years: int
    explicit_firms: Ints
    keys: int
    dof: float | None = None
    persistence: float = 0.0

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    @property
    def first_key(self) -> int:
        return self.rank + (self.dof is not None)

    @property
    def key_firms(self) -> Ints:
        return self.explicit_firms[: self.keys]

    @property
    def drivers(self) -> int:
        return (self.first_key + self.keys) * self.years

    def rows_of(self, firms: Ints) -> Ints:
        """Each firm's place among the explicit firms; -1 if it has none."""
        if not len(self.explicit_firms):
            return np.full(len(firms), -1)
        order = np.argsort(self.explicit_firms)
        places = np.searchsorted(self.explicit_firms, firms, sorter=order)
        rows = order[np.minimum(places, len(order) - 1)]
        return np.where(self.explicit_firms[rows] == firms, rows, -1)

    def scale_at(self, mixing: Floats) -> Floats:
        return t_scale(mixing, self.dof or 1.0)

    def condition(
        self,
        shocks: Mapping[tuple[int, int], float],
        returns: Floats | None = None,
        thresholds: Floats | None = None,
        known: Floats | None = None,
    ) -> Condition | None:
        """Given these factors' values, and these returns under their thresholds in year 1.

        `returns` are terms on the independent factors, the explicit firms' ε and any `history`.
        """
        if returns is None:
            returns = np.zeros((0, self.rank + len(self.explicit_firms)))
        if not (shocks or len(returns)):
            return None
        first, later = shocked_rows(self.root, shocks, self.persistence)
        between = np.zeros((len(first), returns.shape[1] - self.rank))
        wider = (0, 0), (0, later.shape[1])
        rows = np.vstack([np.hstack([first, between, later]), np.pad(returns, wider)])
        values, scale_at = np.array(list(shocks.values())), self.scale_at if self.dof else None
        known = None if known is None else np.pad(known, wider)
        condition = condition_on(rows, values, thresholds, known, scale_at)
        return replace(condition, later_years=later.shape[1] // self.rank)

    def draw(
        self,
        block: Block,
        drivers: Floats,
        condition: Condition | None = None,
        history: Floats | None = None,
    ) -> FactorDraw:
        """`history` holds last year's returns in the lagged variant; a condition may move them."""
        if condition is not None or block.shared is None:
            return self._draw(block, drivers, condition, history)
        if self not in block.shared:
            block.shared[self] = self._draw(block, drivers, None, history)
        return cast(FactorDraw, block.shared[self])

    def _draw(
        self, block: Block, drivers: Floats, condition: Condition | None, history: Floats | None
    ) -> FactorDraw:
        rows = drivers[: self.drivers].reshape(-1, self.years, block.size)
        common, epsilon = rows[: self.rank], rows[self.first_key :]
        mixing = None if self.dof is None else rows[self.rank]
        others = len(self.explicit_firms) - self.keys
        if others:
            extra = standard_normals(block, "exposed", others * self.years)
            epsilon = np.concatenate([epsilon, extra.reshape(others, self.years, block.size)])
        weights: Floats = np.ones(block.size)
        if condition is not None:
            common, epsilon = common.copy(), epsilon.copy()
            scale: Floats = np.ones(block.size)
            if mixing is not None:
                mixing = mixing.copy()
                mixing[0], weights = condition.mixing(mixing[0])
                scale = self.scale_at(mixing[0])
            parts = [common[:, 0], epsilon[:, 0], *([] if history is None else [history])]
            parts += [common[:, year] for year in range(1, self.years)][: condition.later_years]
            if (beyond := condition.later_years + 1 - self.years) > 0:
                parts.append(standard_normals(block, "beyond the horizon", beyond * self.rank))
            weights = weights * condition.impose(parts, drivers[self.drivers :], scale)
        if self.persistence and self.years > 1:
            common = carry_over(self.persistence, self.years) @ common
        factors = (self.root @ common.reshape(self.rank, -1)).reshape(-1, self.years, block.size)
        scales = np.ones((self.years, block.size)) if mixing is None else self.scale_at(mixing)
        return FactorDraw(factors, scales, np.ascontiguousarray(epsilon), weights)


@dataclass(frozen=True, eq=False)
class Condition:
    """The stressed quantities are `lower @ (basis @ normals) + known @ values`, shocks first."""

    basis: Floats  # (quantities, normals), orthonormal rows
    lower: Floats  # (quantities, quantities)
    shocks: Floats  # (shocks,) the values of the first rows of basis @ normals
    thresholds: Floats  # (defaults,)
    known: Floats  # (defaults, normals): terms on values that are not normal, and stay as drawn
    tilts: Floats  # (defaults,) mean shifts that even out the weights
    log_chance: float = 0.0  # about that of the defaults, to keep weights near 1
    cells: Floats | None = None  # cumulative probabilities at _EDGES
    later_years: int = 0  # whose factors' normals come last among the normals

    @property
    def drivers(self) -> int:
        return len(self.thresholds)

    def mixing(self, normals: Floats) -> tuple[Floats, Floats]:
        """The t copula's mixing variable, drawn about as the defaults imply, and its weights."""
        if self.cells is None:
            return normals, np.ones(len(normals))
        rank = np.clip(ndtr(normals), 1e-15, 1 - 1e-15)
        cell = np.searchsorted(self.cells, rank, side="right") - 1
        mass, width = np.diff(self.cells)[cell], _EDGES[1] - _EDGES[0]
        drawn = _EDGES[cell] + width * (rank - self.cells[cell]) / mass
        return drawn, np.exp(-(drawn**2) / 2) / np.sqrt(2 * np.pi) * width / mass

    def impose(self, parts: Sequence[Floats], drivers: Floats, scale: Floats) -> Floats:
        """Move the normals in place (`parts`, stacked, are the vector), and return weights."""
        normals = np.concatenate(parts)
        limits = np.outer(self.thresholds, scale) - self.known @ normals
        wanted, log_weights = self.draw(limits, drivers)
        moves = self.basis.T @ (wanted - self.basis @ normals)
        first = 0
        for part in parts:
            part += moves[first : first + len(part)]
            first += len(part)
        return np.asarray(np.exp(log_weights - self.log_chance))

    def draw(self, limits: Floats, drivers: Floats) -> tuple[Floats, Floats]:
        """The GHK recursion: the stressed quantities' normals, and their log weights."""
        wanted = np.empty((len(self.lower), limits.shape[1]))
        wanted[: len(self.shocks)] = self.shocks[:, None]
        log_weights = np.zeros(limits.shape[1])
        for which, tilt in enumerate(self.tilts):
            row = len(self.shocks) + which
            room = (limits[which] - self.lower[row, :row] @ wanted[:row]) / self.lower[row, row]
            log_room = log_ndtr(np.maximum(room - tilt, -60))
            wanted[row] = tilt + ndtri_exp(log_room + log_ndtr(drivers[which]))
            log_weights += log_room + tilt * (tilt / 2 - wanted[row])
        return wanted, log_weights


def conditioned_firms(firms: Firms, stress: Stress) -> Ints:
    """The firms whose default is news, the soundest first."""
    named = np.array(stress.defaults, np.int64)
    if (firms.pd[named] == 0).any():
        raise refusal(
            f"--default: {some_of(firms.ids[named[firms.pd[named] == 0]])} has a PD of 0, and this "
            "model cannot condition on what never happens.",
            "Use --fail, or give the firm a small PD.",
        )
    named = named[firms.pd[named] < 1]
    return named[np.argsort(firms.pd[named], kind="stable")]


def condition_on(
    rows: Floats,
    shocks: Floats,
    thresholds: Floats | None = None,
    known: Floats | None = None,
    scale_at: Callable[[Floats], Floats] | None = None,
) -> Condition:
    """`rows` are the shocked factors' and then the named firms' terms on the normals."""
    thresholds = np.zeros(0) if thresholds is None else thresholds
    lower = np.linalg.cholesky(rows @ rows.T + 1e-12 * np.eye(len(rows)))
    fixed = np.linalg.solve(lower[: len(shocks), : len(shocks)], shocks)
    if np.abs(fixed).max(initial=0) > 40:
        raise refusal(
            "The factors' correlations rule out the values of this --shock or --macro-scenario "
            "together.",
            "Of factors or years that move as one, give one only; the others follow.",
        )
    known = np.zeros((len(thresholds), rows.shape[1])) if known is None else known
    basis, tilts = np.linalg.solve(lower, rows), np.zeros(len(thresholds))
    condition = Condition(basis, lower, fixed, thresholds, known, tilts)
    return _evened(condition, scale_at) if len(thresholds) else condition


def _evened(condition: Condition, scale_at: Callable[[Floats], Floats] | None) -> Condition:
    """Choose the tilts and the law of the mixing variable. They affect noise only."""
    trial = np.random.default_rng(0).standard_normal((condition.drivers, 256))

    def log_weights(candidate: Condition, scale: float) -> Floats:
        limits = np.outer(candidate.thresholds * scale, np.ones(trial.shape[1]))
        return candidate.draw(limits, trial)[1]

    def log_chance(candidate: Condition, scale: float) -> float:
        return float(logsumexp(log_weights(candidate, scale), b=1 / trial.shape[1]))

    middles = (_EDGES[1:] + _EDGES[:-1]) / 2
    scales: Floats = np.ones(1)
    log_prior = np.zeros(1)
    if scale_at is not None:
        scales, log_prior = scale_at(middles), -(middles**2) / 2 - logsumexp(-(middles**2) / 2)
    log_mass = log_prior + np.array([log_chance(condition, scale) for scale in scales])
    if condition.drivers > 1 and log_mass.max() > _IMPOSSIBLE:
        from scipy.optimize import minimize

        likeliest = scales[np.argmax(log_mass)]
        best = minimize(
            lambda tilts: -log_weights(replace(condition, tilts=tilts), likeliest).mean(),
            condition.tilts,
            method="L-BFGS-B",
            bounds=[(-8, 8)] * condition.drivers,
        )
        condition = replace(condition, tilts=best.x)
        log_mass = log_prior + np.array([log_chance(condition, scale) for scale in scales])
    total = float(logsumexp(log_mass))
    if total < _IMPOSSIBLE:
        raise refusal(
            "--default: in this model these defaults cannot happen under this stress.",
            "Name fewer firms, drop the shock, or use --model cascade.",
        )
    cells = None
    if scale_at is not None:
        mass = np.exp(log_mass - total) + 1e-12
        cells = np.concatenate([[0], np.cumsum(mass)]) / mass.sum()
    return replace(condition, log_chance=total, cells=cells)
