"""Losses as points with probabilities, and the replicates from which their errors come."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy.special import stdtrit

from knockon.compute.arrays import Floats, Ints
from knockon.engine.tally import (
    COUNT,
    MOMENT,
    REPLICATE_BITS,
    REPLICATES,
    VALUE,
    WEIGHT,
    LossTally,
    bin_of,
    standard_error,
)
from knockon.problems import refusal

Method = TypeVar("Method", bound=Callable[..., Any])

Z_SCORES = np.linspace(-4, 4, 161)  # standard errors of the tail's probability
_WIDE_GAP = 0.15  # of the VaR


@dataclass(frozen=True, eq=False)
class Replicates:
    """Coarse histograms, one per replicate, in units of the run's total weight."""

    cell: Ints  # (points,) the cell that holds each point of the distribution
    weight: Floats  # (replicates, cells)
    excess: Floats  # (replicates, cells): weight times (loss - the cell's pooled mean loss)

    @classmethod
    def of(cls, tally: LossTally, values: Floats) -> Replicates:
        coarse = tally.coarse
        bins, replicate = np.divmod(coarse.keys[: coarse.used], REPLICATES)
        cells, cell = np.unique(bins, return_inverse=True)
        weight, moment = np.zeros((2, replicate.max() + 1, len(cells)))
        weight[replicate, cell] = coarse.column(WEIGHT) / tally.moments[0]
        moment[replicate, cell] = coarse.column(MOMENT) / tally.moments[0]
        excess = moment - weight * moment.sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300)
        holder = np.searchsorted(cells, bin_of(values - tally.centre, REPLICATE_BITS))
        return cls(np.minimum(holder, len(cells) - 1), weight, excess)

    @cached_property
    def _runs(self) -> tuple[Ints, Ints]:
        """The cells that hold points, and each one's first point. Both ascend."""
        return np.unique(self.cell, return_index=True)

    @cached_property
    def _shares(self) -> Floats:
        return np.asarray(self.weight.sum(axis=0))

    def deviations(self, probabilities: Floats, height: Floats, slope: Floats | None) -> Floats:
        """Each replicate's part in the error of E g(L), by linearising g within each cell."""
        cells, (held, first) = self.weight.shape[1], self._runs
        mass = np.add.reduceat(probabilities, first)
        # A cell with no point of its own lies inside a neighbour's bin.
        filled = np.flatnonzero(mass > 0)
        nearest = filled[np.searchsorted(held[filled], np.arange(cells)).clip(0, len(filled) - 1)]

        def mean_by_cell(values: Floats) -> Floats:
            return np.asarray(
                np.add.reduceat(probabilities * values, first)[nearest] / mass[nearest]
            )

        heights = mean_by_cell(height)
        level = self.weight @ (heights - self._shares @ heights)
        return np.asarray(level if slope is None else level + self.excess @ mean_by_cell(slope))


def covering_error(offsets: Floats) -> float:
    """The least standard error s with |offset| ≤ s × max(|z|, 1.96) at each of `Z_SCORES`."""
    return float(np.max(np.abs(offsets) / np.maximum(np.abs(Z_SCORES), 1.96)))


def _memoised(method: Method) -> Method:
    """Cache per instance: each call takes a pass over the points, and reports repeat them."""

    @wraps(method)
    def memoised(self: DiscreteLaw, *arguments: float) -> Any:
        memory, key = vars(self).setdefault("_memory", {}), (method.__name__, *arguments)
        if key not in memory:
            memory[key] = method(self, *arguments)
        return memory[key]

    return cast(Method, memoised)


@dataclass(frozen=True, eq=False)
class DiscreteLaw:
    """The distribution as arrays. A point is one loss, or a bin of losses too close to matter."""

    values: Floats  # ascending; for a bin, a loss that occurred in it
    probabilities: Floats
    means: Floats  # of the losses in each bin
    mean: float
    sd: float
    counts: Floats | None = None  # scenarios behind each point; None if exact
    replicates: Replicates | None = None
    resolution: float = 0.0  # the width of a bin, relative to its value
    noise: float = 0.0  # relative error that the model's own calibration adds to every figure

    @classmethod
    def exact(cls, values: Floats, probabilities: Floats) -> DiscreteLaw:
        mean = float(probabilities @ values)
        sd = float(np.sqrt(probabilities @ np.square(values - mean)))
        values = np.asarray(values, np.float64)
        return cls(values, probabilities, values, mean, sd)

    @classmethod
    def of(cls, tally: LossTally, noise: float = 0.0) -> DiscreteLaw:
        fine = tally.fine
        order = np.argsort(fine.keys[: fine.used])
        order = order[fine.column(WEIGHT)[order] > 0]
        values, weights = fine.column(VALUE)[order], fine.column(WEIGHT)[order]
        means = fine.column(MOMENT)[order] / weights
        first, second = tally.moments[1:] / tally.moments[0]
        return cls(
            values,
            weights / weights.sum(),
            np.where(np.abs(means - values) <= 1e-11 * np.abs(values), values, means),
            float(tally.centre + first),
            float(np.sqrt(max(second - first**2, 0))),
            fine.column(COUNT)[order],
            Replicates.of(tally, values),
            2.0**-fine.bits,
            noise,
        )

    def with_exact_mean(self, mean: float) -> DiscreteLaw:
        """With a mean that is known from elsewhere, and so has no error. It is not for saving."""
        own: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        own["mean"] = mean
        return _WithExactMean(**own)

    @cached_property
    def survival(self) -> Floats:
        """P(L > value), summed from the top so that small tails keep their digits."""
        return np.append(np.cumsum(self.probabilities[:0:-1])[::-1], 0.0)

    @cached_property
    def _rising(self) -> Floats:
        """Minus the survival, in order even where rounding has left a probability below 0."""
        return np.maximum.accumulate(-self.survival)

    def position(self, tail: float) -> int:
        """The first point with no more than `tail` probability beyond it."""
        return int(np.searchsorted(self._rising, -max(tail, 0) * (1 + 1e-10)))

    def quantile(self, level: float) -> float:
        if not 0 < level < 1:
            raise refusal(f"The level {level} is not between 0 and 1.", "Write 99.9 % as 0.999.")
        return float(self.values[self.position(1 - level)])

    @_memoised
    def stop_loss(self, threshold: float) -> float:
        """E[(L − threshold)⁺]."""
        return float((self.probabilities * np.maximum(self.means - threshold, 0)).sum())

    # Each replicate's part in the error of an estimate. Those of two distributions from one run
    # may be combined, which gives the error of their difference or ratio.

    def deviations(self, height: Floats, slope: Floats | None = None) -> Floats:
        if self.replicates is None:
            return np.zeros(1)
        return self.replicates.deviations(self.probabilities, height, slope)

    @_memoised
    def mean_deviations(self) -> Floats:
        return self.deviations(self.means - self.mean, np.ones(len(self.means)))

    @_memoised
    def sd_deviations(self) -> Floats:
        apart = (self.means - self.mean) / (self.sd or 1.0)
        return self.deviations(self.sd * apart**2 / 2, apart)

    @_memoised
    def stop_loss_deviations(self, threshold: float) -> Floats:
        excess = np.maximum(self.means - threshold, 0)
        return self.deviations(excess, (excess > 0) * 1.0)

    def es_deviations(self, level: float) -> Floats:
        return self.stop_loss_deviations(self.quantile(level)) / (1 - level)

    @_memoised
    def tail_deviations(self, position: int) -> Floats:
        beyond = np.zeros(len(self.values))
        beyond[position + 1 :] = 1
        return self.deviations(beyond)

    @_memoised
    def var_deviations(self, level: float) -> Floats:
        """Those of P(L > VaR), scaled to the width of `var_bounds` (Woodruff's method)."""
        position = self.position(1 - level)
        tail = self.tail_deviations(position) + self.tail_deviations(position - 1)
        low, high = self.var_bounds(level)
        error = (high - low) / 2 / self.t_quantile
        # At a step or a gap the error is all on one side. It must cover the value beyond.
        to_cover = covering_error(self.values[self.var_candidates(level)] - self.quantile(level))
        error = max(error, to_cover) if self.is_stepped_at(level) else error
        return tail * error / (float(standard_error(tail)) or 1.0)

    @_memoised
    def var_candidates(self, level: float) -> Ints:
        """The VaR's position if P(L > VaR) were off by each of `Z_SCORES` standard errors."""
        position = self.position(1 - level)
        above, below = (standard_error(self.tail_deviations(position - n)) for n in (0, 1))
        tails = np.maximum(1 - level - Z_SCORES * np.where(Z_SCORES > 0, above, below), 0)
        return np.searchsorted(self._rising, -tails * (1 + 1e-10))

    @_memoised
    def is_stepped_at(self, level: float) -> bool:
        """Whether the range in which the VaR may lie spans a gap, or is largely one step."""
        candidates = self.values[self.var_candidates(level)]
        is_step = np.diff(candidates).max() > 0.25 * (candidates[-1] - candidates[0])
        return bool(is_step or self.gap_at(level))

    def gap_at(self, level: float) -> tuple[float, float] | None:
        """The ends of that range, if it is wide, and wider than any smooth tail would make it."""
        low, high = self.values[self.var_candidates(level)[[0, -1]]].tolist()
        error = standard_error(self.tail_deviations(self.position(1 - level))) / (1 - level)
        smooth = np.ptp(Z_SCORES) * error * min(abs(low), abs(high))
        return (low, high) if high - low > max(smooth, _WIDE_GAP * max(-low, high)) else None

    def var_bounds(self, level: float) -> tuple[float, float]:
        """A 95 % interval for the VaR, by inverting the one for the tail's probability."""
        position = self.position(1 - level)
        above, below = (
            self.t_quantile * float(standard_error(self.tail_deviations(point)))
            for point in (position, position - 1)
        )
        low = self.values[self.position(1 - level + below)]
        return float(low), float(self.values[self.position(1 - level - above)])

    @property
    def t_quantile(self) -> float:
        """Student's t at 97.5 %: the half-width of a 95 % interval, in standard errors."""
        count = 0 if self.replicates is None else len(self.replicates.weight)
        return float(stdtrit(count - 1, 0.975)) if count > 1 else 1.96

    def error(self, deviations: Floats, figure: float) -> float:
        """The standard error: those of sampling and of calibration, in quadrature."""
        return float(np.hypot(standard_error(deviations), self.noise * figure))

    def tail_scenarios(self, level: float) -> float:
        """About how many scenarios the figures at this level rest on."""
        if self.counts is None:
            return np.inf
        tail = slice(self.position(1 - level), None)
        return float(self.counts[tail].sum() * (1 - level) / self.probabilities[tail].sum())


class _WithExactMean(DiscreteLaw):
    def mean_deviations(self) -> Floats:
        return 0 * super().mean_deviations()
