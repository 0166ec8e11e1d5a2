"""A loss distribution, simulated or exact, with its risk measures and their errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from scipy.special import stdtrit

from knockon.compute.arrays import Floats, Ints
from knockon.engine.histogram import COUNT, MOMENT, VALUE, WEIGHT
from knockon.engine.tally import LossTally, standard_error
from knockon.problems import refusal
from knockon.risk.replicates import Replicates

if TYPE_CHECKING:
    import pandas as pd

Method = TypeVar("Method", bound=Callable[..., Any])

SCORES = np.linspace(-4, 4, 161)  # standard errors of the tail's probability
_WIDE_GAP = 0.15  # of the VaR


def covering_error(offsets: Floats) -> float:
    """The least standard error by which each offset lies within its score, or 2, of nothing."""
    return float(np.max(np.abs(offsets) / np.maximum(np.abs(SCORES), 1.96)))


def _remembered(method: Method) -> Method:
    """Each takes a pass over the points, and a document asks for the same ones many times."""

    @wraps(method)
    def remembering(self: DiscreteLaw, *arguments: float) -> Any:
        memory, key = vars(self).setdefault("_memory", {}), (method.__name__, *arguments)
        if key not in memory:
            memory[key] = method(self, *arguments)
        return memory[key]

    return cast(Method, remembering)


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

    @cached_property
    def beyond(self) -> Floats:
        """P(L > value), summed from the top so that small tails keep their digits."""
        return np.append(np.cumsum(self.probabilities[:0:-1])[::-1], 0.0)

    @_remembered
    def position(self, tail: float) -> int:
        """The first point with no more than `tail` probability beyond it."""
        return int(np.argmax(self.beyond <= max(tail, 0) * (1 + 1e-10)))

    def quantile(self, level: float) -> float:
        if not 0 < level < 1:
            raise refusal(f"The level {level} is not between 0 and 1.", "Write 99.9 % as 0.999.")
        return float(self.values[self.position(1 - level)])

    @_remembered
    def stop_loss(self, threshold: float) -> float:
        return float((self.probabilities * np.maximum(self.means - threshold, 0)).sum())

    # Each replicate's part in the error of an estimate. Those of two distributions from one run
    # may be combined, which gives the error of their difference or ratio.

    def deviations(self, height: Floats, slope: Floats | None = None) -> Floats:
        if self.replicates is None:
            return np.zeros(1)
        slope = np.zeros(len(height)) if slope is None else slope
        return self.replicates.deviations(self.probabilities, height * 1.0, slope * 1.0)

    @_remembered
    def mean_deviations(self) -> Floats:
        return self.deviations(self.means - self.mean, np.ones(len(self.means)))

    @_remembered
    def sd_deviations(self) -> Floats:
        apart = (self.means - self.mean) / (self.sd or 1.0)
        return self.deviations(self.sd * apart**2 / 2, apart)

    @_remembered
    def stop_loss_deviations(self, threshold: float) -> Floats:
        excess = np.maximum(self.means - threshold, 0)
        return self.deviations(excess, np.sign(excess))

    def es_deviations(self, level: float) -> Floats:
        return self.stop_loss_deviations(self.quantile(level)) / (1 - level)

    @_remembered
    def tail_deviations(self, position: int) -> Floats:
        return self.deviations((np.arange(len(self.values)) > position) * 1.0)

    def var_deviations(self, level: float) -> Floats:
        """Those of the tail's probability, scaled to match the interval for VaR."""
        position = self.position(1 - level)
        tail = self.tail_deviations(position) + self.tail_deviations(position - 1)
        low, high = self.var_bounds(level)
        error = (high - low) / 2 / self.reach
        # At a step or a gap the error is all on one side. It must cover the value beyond.
        to_cover = covering_error(self.values[self.rivals(level)] - self.quantile(level))
        error = max(error, to_cover) if self.has_steps(level) else error
        return tail * error / (float(standard_error(tail)) or 1.0)

    @_remembered
    def rivals(self, level: float) -> Ints:
        """Where the VaR would lie if the tail's probability were off by each of `SCORES` errors."""
        position = self.position(1 - level)
        above, below = (standard_error(self.tail_deviations(position - n)) for n in (0, 1))
        tails = np.maximum(1 - level - SCORES * np.where(SCORES > 0, above, below), 0)
        return np.searchsorted(-self.beyond, -tails * (1 + 1e-10))

    def has_steps(self, level: float) -> bool:
        """Whether the range in which the VaR may lie spans a gap, or is largely one step."""
        rivals = self.values[self.rivals(level)]
        is_step = np.diff(rivals).max() > 0.25 * (rivals[-1] - rivals[0])
        return bool(is_step or self.gap_at(level))

    def gap_at(self, level: float) -> tuple[float, float] | None:
        """The ends of that range, if it is wide, and wider than any smooth tail would make it."""
        low, high = self.values[self.rivals(level)[[0, -1]]].tolist()
        error = standard_error(self.tail_deviations(self.position(1 - level))) / (1 - level)
        smooth = np.ptp(SCORES) * error * min(abs(low), abs(high))
        return (low, high) if high - low > max(smooth, _WIDE_GAP * max(-low, high)) else None

    def var_bounds(self, level: float) -> tuple[float, float]:
        """The quantiles at the levels that cannot be told from this one, at 95 %."""
        position = self.position(1 - level)
        above, below = (
            self.reach * float(standard_error(self.tail_deviations(point)))
            for point in (position, position - 1)
        )
        low = self.values[self.position(1 - level + below)]
        return float(low), float(self.values[self.position(1 - level - above)])

    @property
    def reach(self) -> float:
        """The half-width of a 95 % interval, in standard errors."""
        count = 0 if self.replicates is None else len(self.replicates.weight)
        return float(stdtrit(count - 1, 0.975)) if count > 1 else 1.96

    def error(self, deviations: Floats, figure: float) -> float:
        return float(np.hypot(standard_error(deviations), self.noise * figure))

    def tail_scenarios(self, level: float) -> float:
        """About how many scenarios the figures at this level rest on."""
        if self.counts is None:
            return np.inf
        tail = slice(self.position(1 - level), None)
        return float(self.counts[tail].sum() * (1 - level) / self.probabilities[tail].sum())


class LossDistribution:
    """The distribution of a loss. Standard errors (`_se`) are 0 where it is exact."""

    def __init__(self, points: DiscreteLaw) -> None:
        self._points = points

    def __repr__(self) -> str:
        return f"<LossDistribution: mean {self.mean:,.6g}, 99.9 % ES {self.es(0.999):,.6g}>"

    @property
    def mean(self) -> float:
        return self._points.mean

    @property
    def mean_se(self) -> float:
        return self._points.error(self._points.mean_deviations(), self.mean)

    @property
    def sd(self) -> float:
        return self._points.sd

    @property
    def sd_se(self) -> float:
        return self._points.error(self._points.sd_deviations(), self.sd)

    def var(self, level: float) -> float:
        """Value at risk: the smallest loss x with P(L ≤ x) ≥ level."""
        return self._points.quantile(level)

    def var_se(self, level: float) -> float:
        """Near a step or a gap it is large enough to cover the value on the other side."""
        return self._points.error(self._points.var_deviations(level), self.var(level))

    def var_interval(self, level: float) -> tuple[float, float]:
        """A 95 % interval for the value at risk."""
        var, (low, high) = self.var(level), self._points.var_bounds(level)
        margin = self._points.reach * self._points.noise * var
        if not margin:
            return low, high
        return var - float(np.hypot(var - low, margin)), var + float(np.hypot(high - var, margin))

    def es(self, level: float) -> float:
        """Expected shortfall: VaR + E[(L − VaR)⁺] / (1 − level), which is right with ties."""
        var = self.var(level)
        return var + self._points.stop_loss(var) / (1 - level)

    def es_se(self, level: float) -> float:
        return self._points.error(self._points.es_deviations(level), self.es(level))

    def capital(self, level: float) -> float:
        """Value at risk less the mean."""
        return self.var(level) - self.mean

    def capital_se(self, level: float) -> float:
        deviations = self._points.var_deviations(level) - self._points.mean_deviations()
        return self._points.error(deviations, self.capital(level))

    def tail_probability(self, loss: float) -> float:
        """P(L > loss)."""
        return float(self._points.probabilities[self._exceeds(loss)].sum())

    def tail_probability_se(self, loss: float) -> float:
        deviations = self._points.deviations(self._exceeds(loss) * 1.0)
        return self._points.error(deviations, self.tail_probability(loss))

    def to_frame(self) -> pd.DataFrame:
        """`loss`, its `probability`, and the `tail_probability` of a larger one."""
        import pandas as pd

        points = self._points
        return pd.DataFrame(
            {
                "loss": points.values,
                "probability": points.probabilities,
                "tail_probability": points.beyond,
            }
        )

    def _exceeds(self, loss: float) -> np.typing.NDArray[np.bool_]:
        return self._points.values > loss + 1e-12 * abs(loss)  # rounding noise is no excess


def law_of(distribution: LossDistribution) -> DiscreteLaw:
    """The arrays behind the public face, for use inside the package."""
    return distribution._points
