"""Firms' returns as linear functions of the factors, their own noise and each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Floats, Ints
from knockon.study import Factors


class Layer(NamedTuple):
    """Aᵢ = systematic βᵢ·Z + own εᵢ + partners @ A + offset, for the firms listed.

    Any other firm has the return of the `factor` model.
    """

    firms: Ints  # ascending
    systematic: Floats
    own: Floats
    partners: Any  # csr_array (listed firms, all firms)
    offset: Floats | None = None


class Terms(NamedTuple):
    """Some firms' returns in year 1, on independent sources."""

    economy: Floats  # (firms, rank)
    noise: Any  # csr_array (firms, all firms)
    history: Any  # csr_array (firms, all firms) on last year's returns; zero unless lagged
    offset: Floats


@dataclass(frozen=True, eq=False)
class Returns:
    """`ordered`: each layer reads the one before, the first the `factor` returns.
    `closed`: the one layer reads itself. `lagged`: a layer per year reads the year before."""

    factors: Factors
    layers: tuple[Layer, ...] = ()
    form: Literal["ordered", "closed", "lagged"] = "ordered"
    negligible: float = 1e-13  # terms under this are dropped where all firms' are needed

    @property
    def linked(self) -> Ints:
        return self.layers[-1].firms if self.layers else np.zeros(0, np.int64)

    @property
    def partners(self) -> Ints:
        return np.unique(self.layers[-1].partners.indices) if self.layers else self.linked

    def terms(self, firms: Ints, negligible: float = 1e-13) -> Terms:
        """Follow the links backwards from these firms until nothing is left to follow."""
        size = len(self.factors.own_weight)
        places = np.arange(len(firms)), firms
        reach = sparse.csr_array((np.ones(len(firms)), places), shape=(len(firms), size))
        empty = sparse.csr_array((len(firms), size))
        systematic, noise, offset = empty, empty, np.zeros(len(firms))
        plain = Layer(firms[:0], np.zeros(0), np.zeros(0), sparse.csr_array((0, size)))
        waiting = [self.layers[0]] if self.form == "lagged" else [plain, *self.layers]
        while waiting and reach.nnz:
            layer = waiting[-1] if self.form == "closed" else waiting.pop()
            on_factors, on_noise = np.ones(size), self.factors.own_weight.copy()
            on_factors[layer.firms], on_noise[layer.firms] = layer.systematic, layer.own
            systematic = systematic + reach @ sparse.diags_array(on_factors)
            noise = noise + reach @ sparse.diags_array(on_noise)
            reach = reach[:, layer.firms]
            if layer.offset is not None:
                offset = offset + reach @ layer.offset
            reach = reach @ layer.partners
            reach.data[np.abs(reach.data) < negligible] = 0
            reach.eliminate_zeros()
        economy = (systematic @ self.factors.loadings) @ self.factors.root
        return Terms(economy, noise, reach, offset)
