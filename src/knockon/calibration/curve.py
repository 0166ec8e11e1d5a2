"""A bank's curve from score to PD: given as points, or fitted to the defaults at each score."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit

from knockon.calibration.intervals import NORMAL_REACH, Peak, student_reach
from knockon.compute.arrays import Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class GivenCurve:
    """Straight in log-odds between its points, which are ascending."""

    scores: Floats
    pds: Floats

    def at(self, scores: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The PDs, their standard errors and their intervals, of which this curve has none."""
        unknown = np.full(len(scores), np.nan)
        return expit(np.interp(scores, self.scores, logit(self.pds))), unknown, unknown, unknown


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """Log-odds that are a straight line in the score."""

    centre: float
    scale: float
    line: Floats  # intercept and slope, in the standardised score
    errors: list[tuple[Floats, float]]  # covariances of `line`, each with its intervals' reach
    dispersion: float  # the scatter about the line, over that of independent firms

    @classmethod
    def fit(cls, scores: Floats, firms: Floats, defaults: Floats, year: Ints | None) -> FittedCurve:
        """Defaulters' and survivors' scores must overlap.

        Firms of one year share its economy. With `year`, the errors are at least those that the
        scatter between the years implies.
        """
        centre = float(np.average(scores, weights=firms))
        scale = float(np.average((scores - centre) ** 2, weights=firms) ** 0.5)
        design, total = np.stack([np.ones(len(scores)), (scores - centre) / scale]), defaults.sum()

        def surface(line: Floats) -> tuple[float, Floats]:
            odds = line @ design
            height = defaults @ log_expit(odds) + (firms - defaults) @ log_expit(-odds)
            return float(height / total), design @ (defaults - firms * expit(odds)) / total

        start = np.array([logit(total / firms.sum()), 0.0])
        line = Peak.climb(surface, start, [(-500.0, 500.0)] * 2).point
        pds = expit(line @ design)
        variance, misses = firms * pds * (1 - pds), defaults - firms * pds
        covariance = np.linalg.inv((design * variance) @ design.T)
        telling = variance > 3  # rows with enough defaults for a χ² of their own
        pearson = float(np.sum(misses[telling] ** 2 / variance[telling]))
        dispersion = pearson / (telling.sum() - 2) if telling.sum() > 4 else 1.0
        errors = [(covariance, NORMAL_REACH)]
        if year is not None and (years := int(year.max()) + 1) > 1:
            pulls = covariance @ np.array([sum_by(year, row * misses, years) for row in design])
            errors.append((pulls @ pulls.T * years / (years - 1), student_reach(years - 1)))
        elif dispersion > 1:
            errors = [(covariance * dispersion, NORMAL_REACH)]
        return cls(centre, scale, line, errors, dispersion)

    def at(self, scores: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        design = np.stack([np.ones(len(scores)), (scores - self.centre) / self.scale])
        odds, pds = self.line @ design, expit(self.line @ design)
        ses = [
            np.sqrt((design * (covariance @ design)).sum(axis=0)) for covariance, _ in self.errors
        ]
        reach = np.max([se * far for se, (_, far) in zip(ses, self.errors, strict=True)], axis=0)
        return pds, np.max(ses, axis=0) * pds * (1 - pds), expit(odds - reach), expit(odds + reach)
