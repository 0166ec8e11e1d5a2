"""The systematic factors and each firm's loadings on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from knockon.compute.arrays import Flags, Floats, Ints


def basel_loading(pd: Floats) -> Floats:
    """The square root of the Basel corporate asset correlation."""
    weak = np.expm1(-50 * pd) / np.expm1(-50.0)
    return np.asarray(np.sqrt(0.12 * weak + 0.24 * (1 - weak)))


@dataclass(frozen=True, eq=False)
class Factors:
    """Z ~ N(0, correlation). Firm i's return is loadings[i]·Z plus its own noise."""

    names: tuple[str, ...]
    correlation: Floats  # (factors, factors), positive semidefinite, unit diagonal
    loadings: Any  # scipy.sparse.csr_array (firms, factors); systematic variance is at most 1
    of_sector: Ints  # (sectors,) the factor that each sector picks; -1 if it picks none
    assumed: Flags  # (firms,) the loading is the Basel formula's, because none was given

    @cached_property
    def root(self) -> Floats:
        """(factors, rank): Z = root @ independent standard normals, the strongest first."""
        variances, vectors = np.linalg.eigh(self.correlation)
        order = np.argsort(-variances, kind="stable")
        order = order[variances[order] > 1e-12]
        root = vectors[:, order] * np.sqrt(variances[order])
        return np.asarray(root * np.where(root.sum(axis=0) < 0, -1.0, 1.0))

    @cached_property
    def systematic_variance(self) -> Floats:
        """(firms,) βᵀΛβ."""
        variance = np.empty(self.loadings.shape[0])
        for start in range(0, len(variance), 50_000):
            rows = slice(start, start + 50_000)
            variance[rows] = np.square(self.loadings[rows] @ self.root).sum(axis=1)
        return np.where(variance > 1 - 1e-12, 1.0, variance)

    @cached_property
    def own_weight(self) -> Floats:
        """(firms,) v, the weight of the firm's own noise."""
        return np.asarray(np.sqrt(1 - self.systematic_variance))
