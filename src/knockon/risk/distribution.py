"""A loss distribution, simulated or exact, with its risk measures and their errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from knockon.compute.arrays import Flags
from knockon.risk.law import DiscreteLaw

if TYPE_CHECKING:
    import pandas as pd


class LossDistribution:
    """The distribution of a loss L, simulated or exact, with its risk measures.

    Results hold these, as `Result.loss` and `Result.baseline`. Amounts are in the book's money.
    Each figure has a standard error, named with `_se`, which is 0 if the distribution is exact.
    Any confidence level can be asked for, but sampling is tuned to the levels of the run.

    Parameters
    ----------
    points : DiscreteLaw
        The losses and their probabilities. It is internal: take a distribution from a result.

    Examples
    --------
    >>> import knockon
    >>> loss = knockon.run(knockon.example("infection")).loss
    >>> round(loss.mean, 2), loss.mean_se
    (13.02, 0.0)
    >>> loss.var(0.99), round(loss.es(0.99), 1)
    (64.0, 74.8)
    """

    def __init__(self, points: DiscreteLaw) -> None:
        self._points = points

    def __repr__(self) -> str:
        return f"<LossDistribution: mean {self.mean:,.6g}, 99.9 % ES {self.es(0.999):,.6g}>"

    @property
    def mean(self) -> float:
        """The mean loss, E[L]."""
        return self._points.mean

    @property
    def mean_se(self) -> float:
        """The standard error of `mean`."""
        return self._points.error(self._points.mean_deviations(), self.mean)

    @property
    def sd(self) -> float:
        """The standard deviation of the loss."""
        return self._points.sd

    @property
    def sd_se(self) -> float:
        """The standard error of `sd`."""
        return self._points.error(self._points.sd_deviations(), self.sd)

    def var(self, level: float) -> float:
        """Value at risk: the smallest loss x with P(L ≤ x) ≥ level.

        Parameters
        ----------
        level : float
            The confidence level, above 0 and below 1: 0.999 for 99.9 %.

        Returns
        -------
        float
            In the book's money. The mean is not taken off: see `capital`.

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> loss.var(0.99)
        64.0
        """
        return self._points.quantile(level)

    def var_se(self, level: float) -> float:
        """The standard error of `var`.

        Near a step or a gap it is large enough to cover the value on the other side.

        Parameters
        ----------
        level : float
            The confidence level, above 0 and below 1: 0.999 for 99.9 %.

        Returns
        -------
        float
            0 if the distribution is exact.

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> loss.var_se(0.99)
        0.0
        """
        return self._points.error(self._points.var_deviations(level), self.var(level))

    def var_interval(self, level: float) -> tuple[float, float]:
        """A 95 % confidence interval for `var`, which need not be symmetric.

        Parameters
        ----------
        level : float
            The confidence level, above 0 and below 1: 0.999 for 99.9 %.

        Returns
        -------
        tuple of float
            The lower and the upper end. Both are the VaR if the distribution is exact.

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> loss.var_interval(0.99)
        (64.0, 64.0)
        """
        var, (low, high) = self.var(level), self._points.var_bounds(level)
        margin = self._points.t_quantile * self._points.noise * var
        if not margin:
            return low, high
        return var - float(np.hypot(var - low, margin)), var + float(np.hypot(high - var, margin))

    def es(self, level: float) -> float:
        """Expected shortfall: VaR + E[(L − VaR)⁺] / (1 − level), which is right with ties.

        Parameters
        ----------
        level : float
            The confidence level, above 0 and below 1: 0.999 for 99.9 %.

        Returns
        -------
        float
            The mean loss in the worst 1 − level of outcomes.

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> round(loss.es(0.99), 1)
        74.8
        """
        var = self.var(level)
        return var + self._points.stop_loss(var) / (1 - level)

    def es_se(self, level: float) -> float:
        """The standard error of `es`.

        Parameters
        ----------
        level : float
            The confidence level, above 0 and below 1: 0.999 for 99.9 %.

        Returns
        -------
        float
            0 if the distribution is exact.

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> loss.es_se(0.99)
        0.0
        """
        return self._points.error(self._points.es_deviations(level), self.es(level))

    def capital(self, level: float) -> float:
        """Economic capital: the value at risk less the mean.

        Parameters
        ----------
        level : float
            The confidence level, above 0 and below 1: 0.999 for 99.9 %.

        Returns
        -------
        float
            Negative if the mean lies above the VaR.

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> round(loss.capital(0.99), 1)
        51.0
        """
        return self.var(level) - self.mean

    def capital_se(self, level: float) -> float:
        """The standard error of `capital`, which allows for the covariance of its two terms.

        Parameters
        ----------
        level : float
            The confidence level, above 0 and below 1: 0.999 for 99.9 %.

        Returns
        -------
        float
            0 if the distribution is exact.

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> loss.capital_se(0.99)
        0.0
        """
        deviations = self._points.var_deviations(level) - self._points.mean_deviations()
        return self._points.error(deviations, self.capital(level))

    def tail_probability(self, loss: float) -> float:
        """The probability of losing more than an amount.

        Parameters
        ----------
        loss : float
            An amount in the book's money.

        Returns
        -------
        float
            P(L > loss).

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> round(loss.tail_probability(50), 3)
        0.031
        """
        return float(self._points.probabilities[self._exceeds(loss)].sum())

    def tail_probability_se(self, loss: float) -> float:
        """The standard error of `tail_probability`.

        Parameters
        ----------
        loss : float
            An amount in the book's money.

        Returns
        -------
        float
            0 if the distribution is exact.

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> loss.tail_probability_se(50)
        0.0
        """
        deviations = self._points.deviations(self._exceeds(loss) * 1.0)
        return self._points.error(deviations, self.tail_probability(loss))

    def to_frame(self) -> pd.DataFrame:
        """The whole distribution, with one row per loss in ascending order.

        Returns
        -------
        pandas.DataFrame
            The `loss`, its `probability`, and the `tail_probability` of a larger one. In a
            simulation, a row may stand for a narrow bin of losses.

        Examples
        --------
        >>> import knockon
        >>> loss = knockon.run(knockon.example("infection")).loss
        >>> list(loss.to_frame())
        ['loss', 'probability', 'tail_probability']
        """
        import pandas as pd

        points = self._points
        return pd.DataFrame(
            {
                "loss": points.values,
                "probability": points.probabilities,
                "tail_probability": points.survival,
            }
        )

    def _exceeds(self, loss: float) -> Flags:
        return self._points.values > loss + 1e-12 * abs(loss)  # rounding noise is no excess


def law_of(distribution: LossDistribution) -> DiscreteLaw:
    """The arrays of a distribution, for use inside the package."""
    return distribution._points
