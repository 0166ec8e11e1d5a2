"""One sector: its firms, how they load on the factors, and how infectious they are."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from knockon.compute.arrays import Floats, Ints
from knockon.compute.normal import normal_grid

_SOBOL_TERMS = 2**22  # firms × points, where several factors have to be integrated out


@dataclass(frozen=True, eq=False)
class Sector:
    """Arrays have one entry per firm or pool."""

    name: str
    infection: float
    firms: Ints  # index into the book's firms
    count: Ints
    loss: Floats  # mean loss of one default
    loadings: Floats  # (firms, factors) on independent standard normal factors
    own_weight: Floats

    @cached_property
    def size(self) -> int:
        return int(self.count.sum())

    @cached_property
    def has_like_losses(self) -> bool:
        return bool(np.ptp(self.loss) <= 1e-12 * self.loss.max())


def conditional_pd(bare_pd: Floats, systematic: Floats, own_weight: Floats) -> Floats:
    """Φ((Φ⁻¹(p) − β·Z) / v), for `systematic` = β·Z with the firms along its last axis."""
    given = ndtr((ndtri(bare_pd) - systematic) / np.maximum(own_weight, 1e-150))
    return np.where(own_weight == 1, bare_pd, given)


def principal_loadings(loadings: Floats) -> Floats:
    """The same firms' loadings on as few independent factors as will do, the strongest first."""
    if not loadings.any():
        return loadings[:, :0]
    _, strength, directions = np.linalg.svd(loadings, full_matrices=False)
    principal = loadings @ directions[strength > 1e-7 * strength[0]].T
    return np.asarray(principal * np.where(principal.sum(axis=0) < 0, -1.0, 1.0))


def factor_rule(loadings: Floats, own_weight: Floats) -> tuple[Floats, Floats]:
    """(nodes, firms) values of β·Z and (nodes,) weights, to average a sector's PDs over Z."""
    principal = principal_loadings(loadings)
    firms, factors = principal.shape
    if factors == 0:
        return np.zeros((1, firms)), np.ones(1)
    if factors == 1:
        steepness = np.max(np.abs(principal[:, 0]) / np.maximum(own_weight, 1e-9))
        nodes, weights = normal_grid(int(np.clip(150 * steepness, 37, 2001)), reach=8.0)
        return np.outer(nodes, principal), weights

    from scipy.stats import qmc

    points = int(np.clip(np.log2(_SOBOL_TERMS / firms), 9, 14))
    normals = ndtri(qmc.Sobol(factors, bits=52, seed=0).random_base2(points))
    normals[:, 0] *= 1.5  # widened and reweighted, since defaults come from the far tail
    weights = np.exp(-(normals[:, 0] ** 2) * (1 - 1.5**-2) / 2)
    return normals @ principal.T, weights / weights.sum()
