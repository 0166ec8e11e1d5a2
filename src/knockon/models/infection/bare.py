"""Bare PDs that keep the stated ones, year by year, and the PDs that bare ones lead to.

Only living firms default and infect. So from the second year on, a firm's risk of infection is an
average over who is left. That is exact for like firms without a factor. Otherwise the average is
taken over simulated histories, reweighted to have the known mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from knockon.compute.arrays import Flags, Floats, Ints, sum_by
from knockon.models.infection.sector import (
    NEGLIGIBLE,
    Sector,
    a_year_on,
    conditional_pd,
    factor_rule,
    like_bare_pd,
    like_total_pd,
    to_hazard,
)

HELD_SHARE = 0.1  # of its stated PD, for a firm whose sector alone implies more than that PD
LONGEST_CHAIN = 2000  # like firms whose survivors are followed exactly from year to year

_HISTORY_TERMS = 4_000_000  # histories × (kinds of firm + nodes), over the whole book
_ROUNDS = 400


class Solved(NamedTuple):
    """Each is (years, firms). PDs are for a firm that is alive when the year starts."""

    bare_pd: Floats
    total_pd: Floats
    held: Flags


def solve_sectors(sectors: list[Sector], stated: Floats, keep: bool) -> Solved:
    """`stated` is (years, firms): the total PDs if they are to be kept, else the bare ones."""
    solved = Solved(stated.copy(), stated.copy(), np.zeros(stated.shape, np.bool_))
    infectious = [sector for sector in sectors if sector.infection > 0 and sector.size > 1]
    for number, sector in enumerate(infectious):
        traits = np.column_stack([stated[:, sector.firms].T, sector.loadings])
        if len(stated) == 1 and not sector.loadings.any() and np.all(traits == traits[0]):
            given = traits[0, 0]
            own = like_bare_pd(sector.size, given, sector.infection) if keep else given
            solved.bare_pd[0, sector.firms] = own
            solved.total_pd[0, sector.firms] = like_total_pd(sector.size, own, sector.infection)
            continue
        _, first, kind = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        survivors = _Survivors(sector, first, kind, _HISTORY_TERMS // len(infectious), number)
        for year, pd in enumerate(stated[:, sector.firms[first]]):
            bare, held = _keep(survivors, pd) if keep else (pd, np.zeros(len(pd), np.bool_))
            total = bare + (1 - bare) * survivors.infected(bare)
            for whole, part in zip(solved, (bare, total, held), strict=True):
                whole[year, sector.firms] = part[kind]
            if year + 1 < len(stated):
                survivors.advance(bare, total)
    return solved


class _Survivors:
    """Who is alive in a sector when a year starts: weighted histories of counts by kind of firm."""

    def __init__(self, sector: Sector, first: Ints, kind: Ints, terms: int, seed: int) -> None:
        self.infection = sector.infection
        self.count = sum_by(kind, sector.count * 1.0, len(first))
        self.mean_alive = self.count
        self._loadings, self._own = sector.loadings[first], sector.own_weight[first]
        self._systematic, self._node_weights = factor_rule(self._loadings, self._own)
        self._alive: Floats = self.count[None, :]
        self._weights: Floats = np.ones(1)
        # Histories of one kind of firm repeat, so that many more of them cost next to nothing.
        width = 1 if len(first) == 1 else len(first) + len(self._node_weights)
        self._histories = int(np.clip(terms // width, 256, 2**17))
        self._drawn: Ints | None = None
        self._seed = seed

    def infected(self, bare: Floats) -> Floats:
        """The chance that a living firm which does not default by itself is infected."""
        chance = conditional_pd(bare, self._systematic, self._own)
        if len(chance) > 1:  # scale away the rule's error in the mean, which is known
            mean = np.maximum(self._node_weights @ chance, 1e-300)
            chance = np.minimum(chance * (bare / mean), 1)
        spread = to_hazard(self.infection * chance)  # (nodes, kinds)
        reached = -np.expm1(-spread @ self._alive.T)  # (nodes, histories), were the firm one more
        seen = self._weights[:, None] * self._alive
        reached = np.clip(reached @ (seen / np.maximum(seen.sum(axis=0), 1e-300)), 0, 1)
        by_others = np.maximum(reached - (1 - reached) * np.expm1(spread), 0)
        spared = self._node_weights[:, None] * (1 - chance)
        return np.asarray((spared * by_others).sum(axis=0) / np.maximum(spared.sum(axis=0), 1e-300))

    def advance(self, bare: Floats, total: Floats) -> None:
        self.mean_alive = self.mean_alive * (1 - total)
        if len(bare) == 1 and len(self._node_weights) == 1 and self.count[0] <= LONGEST_CHAIN:
            fallen: Floats = np.zeros(int(self.count[0]) + 1)
            fallen[(self.count[0] - self._alive[:, 0]).astype(np.int64)] = self._weights
            fallen = a_year_on(fallen, float(bare[0]), self.infection)
            likely = np.flatnonzero(fallen > NEGLIGIBLE)
            self._alive, self._weights = self.count - likely[:, None], fallen[likely]
            return
        alive, times = self._simulate(bare), np.ones(self._histories)
        if len(bare) == 1:
            distinct, repeats = np.unique(alive, return_counts=True)
            alive, times = distinct[:, None], repeats.astype(np.float64)
        self._alive, self._weights = alive.astype(np.float64), times / times.sum()
        danger = np.where(bare < 1, bare, 0)
        apart = self._alive @ danger - self._weights @ self._alive @ danger
        if self._weights @ apart**2 > 1e-18 * (self.count @ danger) ** 2:
            missed = (self.mean_alive - self._weights @ self._alive) @ danger
            self._weights *= np.maximum(1 + missed * apart / (self._weights @ apart**2), 0.1)
            self._weights /= self._weights.sum()

    def _simulate(self, bare: Floats) -> Ints:
        if self._drawn is None:
            self._random = np.random.default_rng(self._seed)
            self._drawn = np.tile(self.count.astype(np.int64), (self._histories, 1))
        factors = self._random.standard_normal((self._histories, self._loadings.shape[1]))
        chance = conditional_pd(bare, factors @ self._loadings.T, self._own)
        spontaneous = self._random.binomial(self._drawn, chance)
        spared = (1 - self.infection) ** spontaneous.sum(axis=1, keepdims=True)
        self._drawn = np.asarray(self._random.binomial(self._drawn - spontaneous, spared))
        return self._drawn


def _keep(survivors: _Survivors, pd: Floats) -> tuple[Floats, Flags]:
    """Solve, hold the firms that have no solution, and solve again until none is added."""
    held = np.zeros(len(pd), np.bool_)
    others = max(float(survivors.mean_alive.sum()) - 1, 0)
    bare = np.where(pd < 1, pd / (1 + survivors.infection * others), 1)
    while True:
        bare = _balance(survivors, pd, np.where(held, HELD_SHARE * pd, bare), held | (pd == 1))
        beyond = ~held & (bare == 0) & (survivors.infected(bare) > pd * (1 + 1e-7))
        if not beyond.any():
            return bare, held
        held |= beyond


def _balance(survivors: _Survivors, pd: Floats, bare: Floats, fixed: Flags) -> Floats:
    """Bare PDs, none below 0, at which own hazard + hazard of infection = stated hazard.

    Plain iteration diverges once a default infects more than one firm. Each round therefore takes
    every firm's hazard of infection to move with the sector's total force of infection, and solves
    for that one number.
    """
    wanted, elasticity = to_hazard(pd), 1.0
    last: tuple[float, float] | None = None
    for _ in range(_ROUNDS):
        own, caught = to_hazard(bare), to_hazard(survivors.infected(bare))
        miss = np.where(fixed, 0, np.minimum(own + caught - wanted, own))
        if np.all(np.abs(miss) <= 1e-12 * wanted):
            break
        spread = to_hazard(survivors.infection * bare)
        force = float(survivors.mean_alive @ spread)
        felt = float(survivors.mean_alive @ caught)
        if last and force > 0 and felt > 0 and abs(np.log(force / last[0])) > 1e-7:
            elasticity = np.clip(np.log(felt / last[1]) / np.log(force / last[0]), 0.1, 1)
        last = (force, felt) if force > 0 and felt > 0 else None
        per_own = np.divide(spread, own, out=np.full(len(pd), survivors.infection), where=own > 0)
        slope = elasticity * caught / np.maximum(force - spread, 1e-9 * force + 1e-300)
        net = np.maximum(1 - slope * per_own, 1e-6)
        step = _step(own, wanted - own - caught, slope, net, survivors.mean_alive * per_own, fixed)
        rise = float(survivors.mean_alive * per_own @ step)
        if rise < -0.75 * force or rise > 3 * force > 0:  # too far for the slopes to hold
            step *= (3 if rise > 0 else -0.75) * force / rise
        bare = np.where(fixed, bare, -np.expm1(-np.clip(own + step, 0, wanted)))
    return bare


def _step(
    own: Floats, short: Floats, slope: Floats, net: Floats, weight: Floats, fixed: Flags
) -> Floats:
    """Solve net × step + slope × Σ weight × step = short, with own + step ≥ 0."""

    def step_for(rise: float) -> Floats:
        return np.where(fixed, 0, np.maximum((short - slope * rise) / net, -own))

    at_rest = float(weight @ step_for(0.0))
    if at_rest == 0:
        return step_for(0.0)
    rise = brentq(lambda r: weight @ step_for(r) - r, 0, 2 * at_rest, xtol=1e-300, disp=False)
    return step_for(rise)
