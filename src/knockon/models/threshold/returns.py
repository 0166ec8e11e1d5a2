"""Firms' returns as linear functions of the factors, their own noise and each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Floats, Ints, distinct
from knockon.compute.products import product, pruned, summed_powers
from knockon.notices import Notice
from knockon.portfolio import Factors

_SMALLEST_LOADING = 1e-5


class Layer(NamedTuple):
    """Aᵢ = loadings @ Z + own εᵢ + partners @ A + earlier @ last year's Z, for the firms listed.

    Any other firm has the return of the `factor` model.
    """

    firms: Ints  # ascending
    loadings: Any  # csr_array (listed firms, factors)
    own: Floats
    partners: Any  # csr_array (listed firms, all firms)
    earlier: Any = None  # like `loadings`; in the lagged variant only, and not in year 1

    def placed(self, rows: Any, others: Any = None) -> Any:
        """A row for every firm: `rows` for those listed, and that of `others` or 0 for the rest."""
        size, listed = self.partners.shape[1], np.arange(len(self.firms))
        lift = sparse.csr_array((listed * 0 + 1.0, (self.firms, listed)), (size, len(listed)))
        if others is None:
            return lift @ rows
        unlisted = np.ones(size)
        unlisted[self.firms] = 0
        return (lift @ rows + sparse.diags_array(unlisted) @ others).tocsr()


class Terms(NamedTuple):
    """Some firms' returns in year 1, on the factors and on independent sources."""

    loadings: Any  # csr_array (firms, factors)
    common: Floats  # (firms, rank): the same, on the independent normals behind the factors
    noise: Any  # csr_array (firms, all firms)
    history: Any  # csr_array (firms, all firms) on last year's returns; zero unless lagged


def handed_on(layer: Layer, start: Any, negligible: float) -> Any:
    """`start`, plus all that comes of it through any number of the layer's links."""
    return summed_powers(layer.placed(layer.partners), start, negligible)


@dataclass(frozen=True, eq=False)
class Returns:
    """`ordered`: each layer reads the one before, the first the `factor` returns.
    `closed`: the one layer reads itself. `lagged`: a layer per year reads the year before."""

    factors: Factors
    layers: tuple[Layer, ...] = ()
    form: Literal["ordered", "closed", "lagged"] = "ordered"
    negligible: float = 1e-13  # terms under this are dropped where all firms' are needed
    notices: Sequence[Notice] = ()  # from reading the links

    @property
    def linked(self) -> Ints:
        return self.layers[-1].firms if self.layers else np.zeros(0, np.int64)

    @cached_property
    def partners(self) -> Ints:
        read = self.layers[-1].partners.indices if self.layers else self.linked
        return distinct(read, len(self.factors.own_weight))

    def terms(self, firms: Ints, negligible: float = 1e-13) -> Terms:
        """Follow the links backwards from these firms until nothing is left to follow."""
        factors, size = self.factors, len(self.factors.own_weight)
        places = np.arange(len(firms)), firms
        reach = sparse.csr_array((np.ones(len(firms)), places), shape=(len(firms), size))
        loadings = sparse.csr_array((len(firms), len(factors.names)))
        noise = sparse.csr_array((len(firms), size))
        unlinked = Layer(firms[:0], factors.loadings[:0], np.zeros(0), sparse.csr_array((0, size)))
        waiting = [self.layers[0]] if self.form == "lagged" else [unlinked, *self.layers]
        while waiting and reach.nnz:
            layer, reached = waiting.pop(), reach
            if self.form == "closed":
                backwards = layer.placed(layer.partners).T
                reached = summed_powers(backwards, reach.T, negligible).T.tocsr()
                reach = sparse.csr_array(reach.shape)
            else:
                reach = pruned(product(reach[:, layer.firms], layer.partners), negligible)
            on_noise = factors.own_weight.copy()
            on_noise[layer.firms] = layer.own
            loadings = loadings + reached @ layer.placed(layer.loadings, factors.loadings)
            noise = noise + reached @ sparse.diags_array(on_noise)
        return Terms(loadings, loadings @ factors.root, noise, reach)

    def cycle_only(self) -> Returns:
        """The `factor` model at the total loadings, which include all that partners hand on."""
        total = self.factors.loadings
        for layer in self.layers if self.form == "ordered" else ():
            total = layer.placed(layer.loadings + layer.partners @ total, self.factors.loadings)
        if self.form == "closed":
            (layer,) = self.layers
            total = handed_on(layer, layer.placed(layer.loadings, total), self.negligible / 1000)
        return Returns(replace(self.factors, loadings=pruned(total.copy(), _SMALLEST_LOADING)))
