"""Loadings that reproduce how much yearly default rates scatter.

On a short history this estimate is low more often than not, because the bad years that make most
of the variance are rare. So its interval is not read off around the estimate: it holds every
loading whose simulated histories would give an estimate like the one seen. Those histories are
given the mean rate that was seen, since the true PD is not known either.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from knockon.calibration.intervals import TAIL, Estimate, student_reach
from knockon.calibration.panel import TOP_LOADING, FactorFit, Panel, conditional_pd
from knockon.compute.arrays import Flags, Floats
from knockon.compute.normal import normal_grid

_HISTORIES = 800
_NODES, _WEIGHTS = normal_grid(81, reach=7.5)


def moment_loading(panel: Panel) -> float:
    """One loading for all of the panel's groups, each of which has had a default."""
    scatter = _Scatter(panel)
    observed = scatter.observed(panel.rates)

    def excess(loading: float) -> float:
        return float(scatter.expected(scatter.pd, loading) - observed)

    if excess(TOP_LOADING) <= 0:
        return TOP_LOADING
    return 0.0 if excess(0.0) >= -1e-20 else float(brentq(excess, 0.0, TOP_LOADING, xtol=1e-12))


def fit_moments(panel: Panel, seed: int = 0) -> FactorFit:
    """That loading and the groups' PDs, with their intervals."""
    scatter, loading = _Scatter(panel), moment_loading(panel)

    def simulate(truth: float, histories: int = _HISTORIES) -> tuple[Floats, Floats]:
        random = np.random.default_rng(seed)
        factors = random.standard_normal((histories, len(panel.rates), 1))
        rates = panel.simulate(_pd_behind(panel, truth, factors), truth, factors, random)
        means = np.nanmean(rates, axis=1)
        usable = ((means > 0) & (means < 1)).any(axis=1)  # as the real history had to be
        return means[usable], scatter.observed(rates[usable])

    def share_below(truth: float) -> float:
        """How often a history with this true loading gives an estimate at most the one seen."""
        means, simulated = simulate(truth)
        return float(np.mean(simulated <= scatter.expected(means, loading))) if len(means) else 1.0

    low = _crossing(lambda truth: share_below(truth) > 1 - TAIL, 0.0, loading)
    high = _crossing(lambda truth: share_below(truth) > TAIL, loading, TOP_LOADING)
    means, simulated = simulate(loading, _HISTORIES // 4)
    repeats = bisect(
        lambda trial: scatter.expected(means, trial[:, None, None]) < simulated,
        np.zeros(len(means)),
        np.full(len(means), TOP_LOADING),
        steps=12,
    )
    se = float(np.std(repeats)) if loading > 0 else np.nan
    pds = [_mean_rate(panel.only([group]), loading) for group in range(len(scatter.pd))]
    return FactorFit(pds, Estimate.within(loading, low, high, se))


def _pd_behind(panel: Panel, loading: float, factors: Floats) -> Floats:
    """(histories, 1, groups) the PDs with which these factors give the panel's mean rates."""
    own = np.sqrt(1 - loading**2)
    swings, share = -loading / own * factors, panel.seen / panel.seen.sum(axis=0)
    wanted = ndtri(np.nanmean(panel.rates, axis=0))
    level = wanted - np.where(panel.seen, swings, -np.inf).max(axis=1, keepdims=True)
    for _ in range(30):  # Newton's method on the probit of the mean rate, which is nearly linear
        yearly = level + swings
        reached = ndtri(np.clip((ndtr(yearly) * share).sum(axis=1, keepdims=True), 0, 1 - 1e-16))
        if np.abs(reached - wanted).max() < 0.01:
            break
        slope = (np.exp((reached**2 - yearly**2) / 2) * share).sum(axis=1, keepdims=True)
        level = level + (wanted - reached) / np.maximum(slope, 0.2)
    return np.asarray(ndtr(level * own))


def bisect(too_low: Callable[[Floats], Flags], low: Floats, high: Floats, steps: int) -> Floats:
    """Many roots at once."""
    for _ in range(steps):
        middle = (low + high) / 2
        rise = too_low(middle)
        low, high = np.where(rise, middle, low), np.where(rise, high, middle)
    return (low + high) / 2


def _crossing(too_low: Callable[[float], bool], low: float, high: float) -> float:
    if low == high or not too_low(low):
        return low
    if too_low(high):
        return high
    return float(bisect(lambda x: np.array(too_low(float(x))), np.array(low), np.array(high), 8))


def _inverse_size(panel: Panel) -> Floats:
    """(groups,) the mean of 1 / firms, which scales the binomial noise."""
    if panel.firms is None:
        return np.zeros(panel.rates.shape[1])
    return np.asarray(np.nanmean(1 / np.where(panel.seen, panel.firms, np.nan), axis=0))


def _covariance(pd: Floats, loading: Floats | float, inverse_size: Floats) -> Floats:
    """(..., groups, groups) of yearly rates: Φ₂(t, u; β²) − mm, and the binomial noise."""
    swings = conditional_pd(pd[..., None], loading, _NODES) - pd[..., None]
    covariance = (swings * _WEIGHTS) @ np.swapaxes(swings, -1, -2)
    own = np.arange(pd.shape[-1])
    covariance[..., own, own] += inverse_size * (pd * (1 - pd) - covariance[..., own, own])
    return np.asarray(covariance)


class _Scatter:
    """The sum of squares, over years, of a weighted sum of the groups' centred rates.

    For one group that is its sample variance, up to a constant.
    """

    def __init__(self, panel: Panel) -> None:
        self.pd = np.nanmean(panel.rates, axis=0)
        self._inverse_size = _inverse_size(panel)
        sizes = 1.0 if panel.firms is None else 1 / self._inverse_size
        signal = sizes * np.exp(-(ndtri(self.pd) ** 2) / 2) / (self.pd * (1 - self.pd))
        self._weights = signal / signal.sum()  # each group's response to the factor over its noise
        seen = panel.seen.astype(np.float64)
        both, years = seen.T @ seen, seen.sum(axis=0)
        freedom = both * (1 - 1 / years - 1 / years[:, None] + both / np.outer(years, years))
        self._pairs = freedom * np.outer(self._weights, self._weights)

    def observed(self, rates: Floats) -> Floats:
        centred = np.nan_to_num(rates - np.nanmean(rates, axis=-2, keepdims=True))
        return np.asarray(np.square(centred @ self._weights).sum(axis=-1))

    def expected(self, pd: Floats, loading: Floats | float) -> Floats:
        covariance = _covariance(pd, loading, self._inverse_size)
        return np.asarray((covariance * self._pairs).sum(axis=(-1, -2)))


def _mean_rate(group: Panel, loading: float) -> Estimate:
    """Like Wilson's interval: each trial PD is judged by the scatter that it would itself cause."""
    years, mean = len(group.rates), float(group.rates.mean())
    inverse_size = _inverse_size(group)

    def modelled(pd: float) -> float:
        return float(_covariance(np.array([pd]), loading, inverse_size)[0, 0])

    # A loading shared with other groups may explain less than this one's own scatter.
    variance = max(modelled(mean), float(group.rates.var(ddof=1)))
    if modelled(mean) < 1e-20:
        se = (variance / years) ** 0.5
        reach = student_reach(years - 1) * se
        return Estimate(mean, se, max(mean - reach, 0.0), min(mean + reach, 1.0))
    allowed = student_reach(years - 1) ** 2 * variance / modelled(mean) / years

    def beyond(pd: float) -> float:
        return (pd - mean) ** 2 - allowed * modelled(pd)

    low, high = (
        brentq(beyond, mean, end, xtol=1e-14) if beyond(end) > 0 else end
        for end in (1e-12, 1 - 1e-12)
    )
    return Estimate(mean, (variance / years) ** 0.5, low, high)
