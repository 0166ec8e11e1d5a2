"""`--loading-basis total`: only firm-specific shocks travel, so each firm keeps its loadings.

    Aᵢ = βᵢ·Z + vᵢ Uᵢ,    Uᵢ = bᵢ (Σⱼ ξᵢⱼ Uⱼ + ηᵢ εᵢ)

The Uᵢ are the returns of the same network without an economy. Putting Uⱼ = (Aⱼ − βⱼ·Z) / vⱼ turns
their equations into ones between returns, which is all that the samplers know.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from knockon.models.threshold.returns import Layer, Returns
from knockon.portfolio import Factors, Portfolio

SMALLEST_SHOCK = 1e-3  # with less weight on its own noise, Uⱼ drowns in the rounding of Aⱼ


def without_economy(portfolio: Portfolio) -> Portfolio:
    none = sparse.csr_array((len(portfolio.firms), 1))
    factors = replace(portfolio.factors, names=("none",), correlation=np.eye(1), loadings=none)
    return replace(portfolio, factors=factors)


def with_economy(shocks: Returns, factors: Factors) -> Returns:
    own = factors.own_weight
    per_own = sparse.diags_array(1 / np.maximum(own, SMALLEST_SHOCK))

    def converted(step: int, layer: Layer) -> Layer:
        loadings, noise = factors.loadings[layer.firms], own[layer.firms] * layer.own
        partners = (sparse.diags_array(own[layer.firms]) @ layer.partners).tocsr()
        if shocks.form == "lagged" and step == 0:  # the first ones are independent: shocks already
            return Layer(layer.firms, loadings, noise, partners)
        partners = (partners @ per_own).tocsr()
        if shocks.form == "lagged":
            return Layer(layer.firms, loadings, noise, partners, -(partners @ factors.loadings))
        return Layer(layer.firms, loadings - partners @ factors.loadings, noise, partners)

    layers = tuple(converted(*each) for each in enumerate(shocks.layers))
    return replace(shocks, factors=factors, layers=layers)
