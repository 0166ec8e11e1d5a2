"""Reverse Monte Carlo: the link strength whose simulated histories look like the observed one.

A history is summed up by the mean and deviation of its yearly default count, and scored by how
likely those are among simulated histories of the same length (Wood, 2010). The interval holds
every strength at which the score trails the best by no more than it does in 95 % of that
strength's own histories.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from knockon.calibration.intervals import TAIL, Estimate
from knockon.compute.arrays import Floats

# The yearly default counts that can occur, and their probabilities.
Counts = tuple[Floats, Floats]

_HISTORIES = 1000
_FIRST_RUNS = (0.0, 0.06, 0.12, 0.25, 0.5, 0.75, 1.0)  # as parts of the greatest strength
_REFINEMENTS = 2
_BETWEEN = 6  # strengths scored from one run to the next, as mixtures of the two


class Match(NamedTuple):
    strength: Estimate
    chance: float  # that the best strength gives a history which fits no better than the real one
    trials: Floats  # the strengths that were scored
    statistics: Floats  # (trials, 3, 2): the 2.5 %, 50 % and 97.5 % points of mean and deviation


def match_strength(
    observed: Floats, simulate: Callable[[float], Counts], top: float, seed: int = 0
) -> Match:
    """Search from 0 to `top`. `simulate` runs the model, which is costly, at one strength."""
    runs = {top * part: simulate(top * part) for part in _FIRST_RUNS}
    chances = np.random.default_rng(seed).random((2, _HISTORIES, len(observed)))
    for _ in range(_REFINEMENTS):
        found = _score(observed, runs, chances).strength
        for point in (found.value, found.low, found.high):
            strength = top * round(point / top, 2)
            if min(abs(strength - known) for known in runs) > (found.high - found.low) / 8:
                runs[strength] = simulate(strength)
    return _score(observed, runs, chances)


def _statistics(counts: Floats) -> Floats:
    return np.stack([counts.mean(axis=-1), counts.std(axis=-1, ddof=1)], axis=-1)


def _score(observed: Floats, runs: dict[float, Counts], chances: Floats) -> Match:
    knots, drawn = sorted(runs), []
    for knot in knots:
        counts, probabilities = runs[knot]
        drawn.append(counts[np.searchsorted(np.cumsum(probabilities)[:-1], chances[0])])
    trials, simulated = [knots[0]], [_statistics(drawn[0])]
    for left in range(len(knots) - 1):
        for part in np.arange(1, _BETWEEN + 1) / _BETWEEN:
            trials.append(knots[left] + part * (knots[left + 1] - knots[left]))
            simulated.append(_statistics(np.where(chances[1] < part, drawn[left + 1], drawn[left])))

    offset = 1 / np.sqrt(len(observed))  # keeps the logarithm of a history without defaults finite
    features = np.log(np.array(simulated) + offset)
    centres = features.mean(axis=1)
    spreads = np.array([np.cov(one.T) for one in features]) + 1e-8 * np.eye(2)
    inverses, volumes = np.linalg.inv(spreads), np.log(np.linalg.det(spreads))

    pulls = np.einsum("tij,tj->ti", inverses, centres)
    constants = (pulls * centres).sum(axis=1) + volumes

    def misfit(points: Floats) -> Floats:
        """(..., trials) minus twice the normal log-density, multiplied out for speed."""
        squares = (points[..., None] * points[..., None, :]).reshape(*points.shape[:-1], 4)
        return np.asarray(squares @ inverses.reshape(-1, 4).T - 2 * points @ pulls.T + constants)

    seen = misfit(np.log(_statistics(observed) + offset))
    best, allowed, chance = int(np.argmin(seen)), np.empty(len(trials)), 1.0
    for trial, own in enumerate(features):
        misfits = misfit(own)
        least = misfits.min(axis=1)
        allowed[trial] = np.quantile(misfits[:, trial] - least, 1 - 2 * TAIL)
        if trial == best:
            chance = float(np.mean(least >= seen[best]))
    inside = np.flatnonzero(seen - seen[best] <= allowed)
    grid = np.array(trials)
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    strength = Estimate.within(trials[best], float(edges[inside[0]]), float(edges[inside[-1] + 1]))
    points = np.quantile(simulated, [TAIL, 0.5, 1 - TAIL], axis=1)
    return Match(strength, chance, grid, np.swapaxes(points, 0, 1))
