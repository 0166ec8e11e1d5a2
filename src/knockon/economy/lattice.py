"""A box of firms in the infinite lattice, simulated through time and in equilibrium."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.compute.arrays import Flags, Floats, Ints
from knockon.economy.constants import box_variance, escape_probability
from knockon.economy.drawn import Drawn, mean_and_error
from knockon.economy.firm_loss import FirmLoss, Given
from knockon.economy.options import LatticeOptions
from knockon.economy.walks import Box
from knockon.problems import refusal

_USUAL_FIRMS, _MOST_FIRMS = 500, 2**22
_WANTED_ERROR, _LONGEST_CUTOFF = 0.01, 10_000.0
_PICTURE = 44, 104  # rows and columns


@dataclass(frozen=True)
class Cutoff:
    """What is lost by stopping the walks at `time`: at most the chance that they meet later."""

    time: float
    correlation_error: float  # no pair's correlation is too low by more than this
    variance_error: float  # nor the variance of the stressed count, by more than this share

    @classmethod
    def at(cls, time: float, side: int, dimension: int) -> Cutoff:
        variance = box_variance(side, dimension, time) / box_variance(side, dimension)
        return cls(time, box_variance(1, dimension, time), variance)

    @classmethod
    def sufficient(cls, side: int, dimension: int) -> Cutoff:
        for time in (10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0, _LONGEST_CUTOFF):
            if (cutoff := cls.at(time, side, dimension)).variance_error <= _WANTED_ERROR:
                break
        return cutoff


@dataclass(frozen=True, eq=False)
class Lattice:
    side: int
    dimension: int
    cutoff: Cutoff | None  # None up to two dimensions, where equilibrium is known exactly
    through_time: pd.DataFrame  # its last row, at an infinite time, is the equilibrium
    loss: Drawn  # in equilibrium
    baseline: Drawn

    def pictures(self, share: float, seed: int) -> dict[float, Flags]:
        """Who is stressed in a flat slice of the lattice, at up to four of the finite times."""
        shape = (1, 256) if self.dimension == 1 else _PICTURE
        times = self.through_time["time"].tolist()[:-1][-4:]
        box = Box(shape[-self.dimension :], self.dimension)
        random = np.random.default_rng(seed)
        stressed = random.random(math.prod(shape)) < share
        clusters = box.clusters(times, random)
        return {t: stressed[roots].reshape(shape) for t, roots in zip(times, clusters, strict=True)}


def box_side(firms: int | None, dimension: float) -> int:
    """The side of the box that is nearest to holding so many firms."""
    if not float(dimension).is_integer():
        raise refusal(
            f"--dimension: a lattice can be simulated only in whole dimensions, not {dimension:g}.",
            "Round it, or drop --simulate: the closed forms take any dimension above 2.",
        )
    side = max(round((firms or _USUAL_FIRMS) ** (1 / dimension)), 2)
    if side ** int(dimension) > _MOST_FIRMS:
        raise refusal(
            f"A box of side {side:,} in {dimension:g} dimensions has more than {_MOST_FIRMS:,} "
            "firms, which is too many to simulate.",
            "Lower --firms or --dimension, or drop --simulate.",
        )
    return side


def simulate(loss: FirmLoss, side: int, dimension: int, options: LatticeOptions) -> Lattice:
    times, firms, scenarios = sorted(set(options.times)), side**dimension, options.scenarios
    cutoff = None
    if dimension > 2:
        time = options.cutoff or max([Cutoff.sufficient(side, dimension).time, *times])
        if times and time < times[-1]:
            raise refusal(
                f"--cutoff {time:g} comes before the last of --times, {times[-1]:g}.",
                "Raise the cutoff, or give earlier --times.",
            )
        cutoff = Cutoff.at(time, side, dimension)

    random = np.random.default_rng(options.seed)
    drawn = loss.given(*(law.draw(random, scenarios) for law in loss.laws))
    given = Given(*np.broadcast_arrays(*drawn))
    shape = (side,) * dimension
    box = Box(shape, dimension)
    measures, stressed = np.empty((len(times) + 1, 4, scenarios)), np.empty(scenarios, np.int64)
    for scenario, share in enumerate(given.share.tolist()):
        clusters = list(box.clusters([*times, cutoff.time] if cutoff else times, random))
        if cutoff is None:
            clusters.append(np.zeros(firms, np.int64))
        for look, roots in enumerate(clusters):
            sizes, grid = np.bincount(roots), roots.reshape(side, -1)
            count = np.count_nonzero(sizes)
            together = np.mean(grid[1:] == grid[:-1])
            agree = share**count + (1 - share) ** count
            measures[look, :, scenario] = together, sizes @ sizes / firms, count, agree
        stressed[scenario] = sizes @ (random.random(len(sizes)) < share)

    names = ("neighbour_correlation", "variance_ratio", "clusters", "all_agree")
    table = pd.DataFrame({"time": [*times, math.inf]})
    for position, name in enumerate(names):
        table[[name, f"{name}_se"]] = [mean_and_error(row) for row in measures[:, position]]
    with_contagion, without = (
        Drawn(_losses(given, count, firms, loss.counts_defaults, random))
        for count in (stressed, random.binomial(firms, given.share))
    )
    return Lattice(side, dimension, cutoff, table, with_contagion, without)


def in_theory(side: int, dimension: int) -> dict[str, float]:
    """What the last row of `through_time` estimates."""
    if dimension <= 2:
        return {"neighbour_correlation": 1.0, "variance_ratio": float(side**dimension)}
    return {
        "neighbour_correlation": 1 - escape_probability(dimension),
        "variance_ratio": box_variance(side, dimension) / side**dimension,
    }


def _losses(
    given: Given, stressed: Ints, firms: int, defaults: bool, random: np.random.Generator
) -> Floats:
    sound = firms - stressed
    if defaults:
        return 1.0 * random.binomial(sound, given.sound) + random.binomial(stressed, given.stressed)
    variance = sound * given.sound_variance + stressed * given.stressed_variance
    return random.normal(sound * given.sound + stressed * given.stressed, np.sqrt(variance))
