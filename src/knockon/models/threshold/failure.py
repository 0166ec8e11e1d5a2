"""What each firm's failure costs in `factor` and `asset`, in closed form.

What hearing of it adds comes from `news`.

Caused: with x the failed firm's return, r its correlation with a dependant's, and g the dependant's
response to it, the dependant ends under a threshold c with probability

    ∫ Φ((c − r x − g (h(x) − x)) / √(1 − r²)) φ(x) dx

Where partners read several versions of the return (`--order` 2 or more), x is a vector. That
integral is taken on randomised Sobol points, and has an error.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.compute.normal import normal_grid
from knockon.compute.products import product
from knockon.engine.workers import Workers
from knockon.losses.model import LossModel
from knockon.models.base import FailureCosts
from knockon.models.parts.notices import assumed_loadings, never_default
from knockon.models.threshold.loss_steps import LossSteps
from knockon.models.threshold.news import extra_loss
from knockon.models.threshold.returns import Returns, Terms
from knockon.models.threshold.stress import SMALLEST_PD, PartnerInputs, failed_return
from knockon.notices import Notice
from knockon.portfolio import Portfolio
from knockon.scenarios.transitions import RatingTransitions
from knockon.system import progress

_REACH, _WIDEST_STEP, _MOST_HALVINGS = 8.0, 0.5, 9
_FINEST_STEP = _WIDEST_STEP / 2**_MOST_HALVINGS
_CELLS = 1_000_000  # values of the integrand held at once
_PAIRS = 20_000  # whose correlations are worked out at once
_MOST_PAIRS = 0.1  # as a share of all pairs; with more, one product of matrices costs less
_REPLICATES, POINTS = 16, 4096


def failure_costs(
    portfolio: Portfolio,
    losses: LossModel,
    returns: Returns,
    dof: float | None,
    workers: Workers | None,
) -> FailureCosts:
    """Without `workers` the bad news, which takes most of the time, is left unknown."""
    firms, transitions = portfolio.firms, RatingTransitions.of(portfolio)
    by_grade = losses.by_grade(transitions.grades)
    money, thresholds = np.diff(by_grade, axis=1), transitions.thresholds(dof)[transitions.own_row]
    costly = np.append(money[:, :-1].any(axis=0), True)
    steps = LossSteps(thresholds[:, costly], money[:, costly], dof)
    terms = returns.terms(np.arange(len(firms)), max(returns.negligible, 1e-7))
    knock_on, error = knock_on_costs(steps, returns, terms, firms.pd)

    pd = np.where(firms.pd > 0, firms.pd, np.nan)
    heard = (extra_loss(steps, returns, terms, workers) if workers else np.nan) / pd
    if dof is not None:  # a default is news about the shared scale, too
        chance, weights = ndtr(steps.thresholds[:, :, None] * steps.scales), steps.weights
        mean = (steps.money[:, :, None] * chance).sum(axis=1)
        others = mean.sum(axis=0) - mean
        heard += (others * chance[:, -1]) @ weights / (chance[:, -1] @ weights + 1e-300)
        heard -= others @ weights
    notices = [*assumed_loadings(portfolio), *losses.notices(), *never_default(portfolio)]
    if error.any():
        words = "With --order 2 or more, some knock-on costs are simulated, and have errors."
        notices.append(Notice(words, "precision"))
    notices += returns.notices
    direct = by_grade[:, -1] - losses.expected_under(transitions).loss
    parts = direct, heard - knock_on, knock_on
    return FailureCosts(*parts, 0 * error, error, error, notices, POINTS * bool(error.any()))


def pairs_at_most(portfolio: Portfolio, steps: int) -> float:
    """A bound on the pairs of a firm and one that it depends on within so many links. A firm has
    no more of those than paths, nor than there are firms connected with it."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    links, size = portfolio.links, len(portfolio.firms)
    graph = sparse.csr_array((np.ones(len(links)), (links.firm, links.partner)), (size, size))
    group = connected_components(graph, directed=False)[1]
    reach, others = np.zeros(size), np.bincount(group)[group] - 1
    for _ in range(steps):
        reach = np.minimum(graph @ (1 + reach), others)
    return float(reach.sum())


def knock_on_costs(
    steps: LossSteps, returns: Returns, everyone: Terms, pd: Floats
) -> tuple[Floats, Floats]:
    """(firms,) the extra expected loss on all others, and its standard error."""
    cost, error = np.zeros((2, len(pd)))
    reads = PartnerInputs.of(returns, returns.partners)
    if not len(reads.firm):
        return cost, error
    negligible = max(returns.negligible, 1e-9)
    read, (response, among) = reads.terms(returns, negligible), reads.responses(returns, negligible)
    versions, response = np.bincount(reads.firm), response.tocsc()
    at_stake, pairs, own = np.abs(steps.money).sum(axis=1) > 0, response.tocoo(), among.diagonal()
    failed = reads.firm[pairs.col]
    wanted = np.flatnonzero(at_stake[pairs.row] & (pairs.row != failed) & (versions[failed] == 1))
    is_dense = len(wanted) > _MOST_PAIRS * len(pd) * len(reads.firm)
    every = _covariance(everyone, slice(None), read, slice(None)) if is_dense else None
    for first in range(0, len(wanted), _PAIRS):
        progress.tell("Failing each firm", first, len(wanted))
        at = wanted[first : first + _PAIRS]
        firm, column = pairs.row[at], pairs.col[at]
        if every is not None:
            r = every[firm, column]
        else:
            r = (everyone.common[firm] * read.common[column]).sum(axis=1)
            r += everyone.noise[firm].multiply(read.noise[column]).sum(axis=1)
        extra = _by_quadrature(steps, firm, pd[failed[at]], r, pairs.data[at] / own[column])
        cost += sum_by(failed[at], extra, len(pd))

    several = np.flatnonzero(versions > 1)
    points = _sobol_normals(versions.max() + 1) if len(several) else np.zeros(0)
    for done, hub in enumerate(several):
        progress.tell("Failing each firm", done, len(several))
        columns = np.flatnonzero(reads.firm == hub)
        moved = response[:, columns].tocsr()
        firms = np.setdiff1d(np.flatnonzero((np.diff(moved.indptr) > 0) & at_stake), hub)
        g = moved[firms].toarray() @ np.linalg.inv(among[columns][:, columns].toarray())
        inner = _covariance(read, columns, read, columns)
        outer = _covariance(everyone, firms, read, columns)
        means = _on_points(steps, firms, pd[hub], inner, outer, g, points)
        cost[hub], error[hub] = means.mean(), means.std(ddof=1) / np.sqrt(_REPLICATES)
    return cost, error


def _covariance(one: Terms, rows: Ints | slice, other: Terms, columns: Ints | slice) -> Any:
    noise = product(one.noise[rows], other.noise[columns].T).toarray()
    return one.common[rows] @ other.common[columns].T + noise


def _by_quadrature(steps: LossSteps, firm: Ints, pd: Floats, r: Floats, g: Floats) -> Floats:
    """Each pair's extra loss by the trapezoid rule, in steps as fine as its integrand needs."""
    rest, slope = np.sqrt(np.maximum(1 - r**2, 0)), np.abs(g)
    if steps.dof is not None:  # h is then steep, and has a sharp bend where the scale is small
        slope = slope * np.maximum(pd, SMALLEST_PD) ** (-1 / steps.dof)
    needed = np.log2(_WIDEST_STEP * (np.abs(r) + slope + 1e-9) / (0.9 * rest + 1e-9))
    halvings = np.clip(np.ceil(needed), 0 if steps.dof is None else 2, _MOST_HALVINGS)
    extra = np.zeros(len(firm))
    for count in np.unique(halvings):
        step, alike = _WIDEST_STEP / 2**count, np.flatnonzero(halvings == count)
        nodes, weights = normal_grid(round(2 * _REACH / step) + 1, _REACH)
        size = max(_CELLS // len(nodes), 1)
        for at in np.split(alike, range(size, len(alike), size)):
            pds, which = np.unique(pd[at], return_inverse=True)
            width = np.maximum(rest[at], _FINEST_STEP)[:, None]  # which smooths a jump
            for scale, weight in zip(steps.scales, steps.weights, strict=True):
                push = failed_return(nodes, pds[:, None], steps.dof, scale) - nodes
                mean = r[at, None] * nodes + g[at, None] * push[which]
                for threshold, money in zip(
                    steps.thresholds[firm[at]].T * scale, steps.money[firm[at]].T, strict=True
                ):
                    chance = ndtr((threshold[:, None] - mean) / width) @ weights
                    extra[at] += weight * money * (chance - ndtr(threshold))
    return extra


def _sobol_normals(dimensions: int) -> Floats:
    from scipy.stats import qmc

    size = POINTS // _REPLICATES
    sets = [qmc.Sobol(dimensions, seed=seed).random(size) for seed in range(_REPLICATES)]
    return np.asarray(ndtri(np.vstack(sets).T + 2.0**-31))


def _on_points(
    steps: LossSteps,
    firms: Ints,
    pd: Floats,
    inner: Floats,
    outer: Floats,
    g: Floats,
    points: Floats,
) -> Floats:
    """The extra loss by replicate. The reads' covariance is `inner`; with the firms, `outer`."""
    variances, vectors = np.linalg.eigh(inner)
    kept = np.flatnonzero(variances > 1e-6)[::-1]
    normals, sizes = points[1 : 1 + len(kept)], np.sqrt(variances[kept])
    drawn, slopes = vectors[:, kept] * sizes @ normals, outer @ vectors[:, kept] / sizes
    scale = steps.scale_at(points[0])
    push = failed_return(drawn, pd, steps.dof, scale) - drawn
    total, size = np.zeros(points.shape[1]), _CELLS // points.shape[1]
    for at in np.split(np.arange(len(firms)), range(size, len(firms), size)):
        rest = np.sqrt(np.maximum(1 - np.square(slopes[at]).sum(axis=1), 1e-12))[:, None]
        mean, moved = slopes[at] @ normals, g[at] @ push
        for threshold, money in zip(
            steps.thresholds[firms[at]].T, steps.money[firms[at]].T, strict=True
        ):
            room = threshold[:, None] * scale - mean
            total += money @ (ndtr((room - moved) / rest) - ndtr(room / rest))
    return np.asarray(total.reshape(_REPLICATES, -1).mean(axis=1))
