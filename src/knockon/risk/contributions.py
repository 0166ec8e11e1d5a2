"""Each facility's part in the mean, deviation, VaR and ES (Euler's allocation)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.engine.sampler import Outcome
from knockon.engine.tally import Sums, standard_error
from knockon.risk.comparison import Measure, figure
from knockon.risk.distribution import Points

MEASURES: tuple[Measure, ...] = ("mean", "sd", "var", "es")
_WINDOW = 0.25  # of the tail's probability, on either side of a VaR that is no atom


@dataclass(frozen=True)
class ContributionObserver:
    """Looks at a run's scenarios again, now that its mean and VaR are known."""

    mean: float
    beyond: float  # losses above this are in the tail
    near: tuple[float, float]  # and those in this range stand for the VaR

    @classmethod
    def of(cls, points: Points, level: float) -> ContributionObserver:
        at, tail = points.position(1 - level), 1 - level
        low = high = at
        seen = np.inf if points.counts is None else points.counts[at]
        if seen < 30 or points.probabilities[at] < 0.01 * tail:
            half = _WINDOW * min(level, tail)
            low, high = points.position(tail + half), points.position(tail - half)
        margins = max(points.resolution, 1e-12) * np.abs(points.values)
        near = points.values[low] - margins[low], points.values[high] + margins[high]
        return cls(points.mean, points.values[at] + margins[at], near)

    def __call__(self, outcome: Outcome, weights: Floats) -> Mapping[str, Floats]:
        loss = outcome.losses[-1]
        near, beyond = (self.near[0] <= loss) & (loss <= self.near[1]), loss > self.beyond
        factors = np.column_stack([loss * 0 + 1, loss - self.mean, near, beyond]) * weights[:, None]
        return {"parts": outcome.facility_sums(factors), "totals": factors.sum(axis=0)}


@dataclass(frozen=True, eq=False)
class Contributions:
    """Per facility, in the order of MEASURES. Each column adds up to the book's figure."""

    values: Floats  # (facilities, 4)
    deviations: Floats  # (replicates, facilities, 4): each replicate's part in the error

    @classmethod
    def of(cls, sums: Sums, points: Points, level: float) -> Contributions:
        parts, totals = sums.mean("parts"), sums.mean("totals")
        errors, total_errors = sums.deviations("parts"), sums.deviations("totals")
        values = np.zeros_like(parts)
        values[:, 0] = parts[:, 0]

        sd = points.sd or np.inf
        values[:, 1] = (parts[:, 1] - parts[:, 0] * totals[1]) / sd
        errors[:, :, 1] = (errors[:, :, 1] - np.outer(total_errors[:, 1], parts[:, 0])) / sd

        near = totals[2] or np.inf
        values[:, 2] = parts[:, 2] / near
        errors[:, :, 2] = (errors[:, :, 2] - np.outer(total_errors[:, 2], values[:, 2])) / near

        # Losses that tie at the VaR fill what the scenarios beyond it leave of the tail.
        tied = 1 - totals[3] / (1 - level)
        values[:, 3] = parts[:, 3] / (1 - level) + tied * values[:, 2]
        errors[:, :, 3] -= np.outer(total_errors[:, 3], values[:, 2])
        errors[:, :, 3] = errors[:, :, 3] / (1 - level) + tied * errors[:, :, 2]

        for column, measure in enumerate(MEASURES):
            total, error = figure(points, measure, level)
            error = sum_by(np.arange(len(error)) % len(errors), error, len(errors))
            share = np.abs(values[:, column]) / (np.abs(values[:, column]).sum() or 1.0)
            values[:, column] += share * (total - values[:, column].sum())
            errors[:, :, column] += np.outer(error - errors[:, :, column].sum(axis=1), share)
        return cls(values, errors.astype(np.float32))

    def grouped(self, group: Ints, groups: int) -> tuple[Floats, Floats]:
        """(groups, 4) sums and their standard errors."""
        member = sparse.csr_array(
            (np.ones(len(group)), (group, np.arange(len(group)))), (groups, len(group))
        )
        return member @ self.values, standard_error(np.array([member @ d for d in self.deviations]))
