"""Find the factors a and b that give every return unit variance.

Aᵢ = aᵢ βᵢ·Z + bᵢ vᵢ (Σⱼ ξᵢⱼ Aⱼ + ηᵢ εᵢ). Partners' returns are held as terms on independent
sources, in sparse rows, so no matrix of all pairs is ever formed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Floats, Ints
from knockon.models.asset.blend import Blend, closed_loops
from knockon.models.threshold.returns import Layer, Returns, pruned
from knockon.portfolio import Portfolio
from knockon.problems import InputError, refusal, some_of

EXACT_UP_TO = 2500  # partners; with more, small terms are dropped
_NEGLIGIBLE, _NEGLIGIBLE_IF_LARGE = 1e-14, 5e-5
_MOST_ROUNDS = 20_000
_MOST_TERMS = 100_000_000
_CHUNK = 2000  # firms whose brackets are held at once


class _Held(NamedTuple):
    """The partners' returns."""

    economy: Floats  # (partners, sources)
    noise: Any  # csr_array (partners, sources)
    dropped: Floats  # (partners,) the variance of dropped terms, treated as independent


@dataclass(frozen=True, eq=False)
class _Network:
    portfolio: Portfolio
    blend: Blend
    partners: Ints
    links: Any  # csr_array (dependent firms, partners)
    negligible: float

    @classmethod
    def of(cls, portfolio: Portfolio, blend: Blend) -> _Network:
        partners = np.unique(blend.partners.indices)
        negligible = _NEGLIGIBLE if len(partners) <= EXACT_UP_TO else _NEGLIGIBLE_IF_LARGE
        return cls(portfolio, blend, partners, blend.partners[:, partners], negligible)

    def systematic(self, firms: Ints) -> Floats:
        return np.asarray(self.portfolio.factors.loadings[firms] @ self.portfolio.factors.root)

    def layer(self, rows: Ints, a: Floats, b: Floats) -> Layer:
        firms = self.blend.firms[rows]
        size = b * self.portfolio.factors.own_weight[firms]
        partners = (sparse.diags_array(size) @ self.blend.partners[rows]).tocsr()
        loadings = (sparse.diags_array(a) @ self.portfolio.factors.loadings[firms]).tocsr()
        return Layer(firms, loadings, size * self.blend.own[rows], partners)

    def brackets(self, rows: Ints, held: _Held, same_year: bool) -> tuple[_Held, Floats]:
        """The partners' part of these firms' brackets, and b. In the same year, a firm's own
        noise may come back to it through a loop."""
        links, firms, own = self.links[rows], self.blend.firms[rows], self.blend.own[rows]
        part = _Held(links @ held.economy, links @ held.noise, links.power(2) @ held.dropped)
        variance = np.square(part.economy).sum(axis=1) + _row_squares(part.noise) + part.dropped
        variance += own**2
        if same_year:
            place = np.minimum(np.searchsorted(self.partners, firms), len(self.partners) - 1)
            echo = part.noise[np.arange(len(rows)), place] * (self.partners[place] == firms)
            variance += 2 * own * echo
        if (variance < 1e-24).any():
            raise refusal(
                f"The weights of {some_of(self.portfolio.firms.ids[firms[variance < 1e-24]])} "
                "cancel out, which leaves nothing to drive their returns.",
                "Give them a residual above 0.",
            )
        return part, 1 / np.sqrt(variance)

    def step(self, rows: Ints, held: _Held) -> tuple[_Held, Floats, Floats]:
        """The brackets, a and b of the next order."""
        part, b = self.brackets(rows, held, same_year=True)
        firms, factors = self.blend.firms[rows], self.portfolio.factors
        overlap = (
            b * factors.own_weight[firms] * (self.systematic(firms) * part.economy).sum(axis=1)
        )
        variance = factors.systematic_variance[firms]
        # The positive root of a² R + 2 a overlap − R = 0, in the form that does not cancel.
        larger = np.hypot(overlap, variance) + np.abs(overlap)
        with np.errstate(invalid="ignore", divide="ignore"):
            a = np.where(overlap >= 0, variance / larger, larger / variance)
        return part, np.where(variance > 0, a, 1.0), b

    def last_layer(self, held: _Held) -> Layer:
        rows = np.arange(len(self.blend.firms))
        chunks = [self.step(rows[at : at + _CHUNK], held)[1:] for at in range(0, len(rows), _CHUNK)]
        return self.layer(rows, *map(np.concatenate, zip(*chunks, strict=True)))

    def spread(self, rows: Ints, a: Floats, b: Floats, part: _Held) -> tuple[_Held, Floats, Floats]:
        """For all partners: what they borrow from theirs, a, and the weight of their noise."""
        firms, count = self.blend.firms[rows], len(self.partners)
        own, place = self.portfolio.factors.own_weight, np.searchsorted(self.partners, firms)
        size = b * own[firms]
        lift = sparse.csr_array((size, (place, np.arange(len(rows)))), (count, len(rows)))
        on_factors, on_noise = np.ones(count), own[self.partners]
        on_factors[place], on_noise[place] = a, size * self.blend.own[rows]
        borrowed = _Held(lift @ part.economy, lift @ part.noise, lift.power(2) @ part.dropped)
        return borrowed, on_factors, on_noise

    def pruned(self, held: _Held) -> _Held:
        noise, before = held.noise.tocsr(), _row_squares(held.noise)
        if pruned(noise, self.negligible).nnz > _MOST_TERMS:
            raise refusal(
                "The network is too large and too tightly knit to solve in memory.",
                "Use --order 2, leave out the smallest links, or use --model cascade.",
            )
        return _Held(
            held.economy, noise, held.dropped + np.maximum(before - _row_squares(noise), 0)
        )


def _row_squares(matrix: Any) -> Floats:
    return np.asarray(matrix.power(2) @ np.ones(matrix.shape[1]))


def normalised(portfolio: Portfolio, blend: Blend, order: int | None) -> Returns:
    """The model of this order, or its limit. An order that has reached the limit is the limit."""
    unsolvable = closed_loops(portfolio, blend)
    if unsolvable and order is None:
        raise InputError(unsolvable)
    network, factors = _Network.of(portfolio, blend), portfolio.factors
    rows = np.flatnonzero(np.isin(blend.firms, network.partners))
    systematic = network.systematic(network.partners)
    own = sparse.diags_array(factors.own_weight[network.partners], format="csr")
    held, layers = _Held(systematic, own, np.zeros(len(systematic))), []
    # Dropping terms makes the last digits flicker, so the rule for stopping allows for it.
    settled = max(1e-12, 4 * network.negligible)
    for _ in range(min(_MOST_ROUNDS, (order or _MOST_ROUNDS + 1) - 1) if len(rows) else 0):
        part, a, b = network.step(rows, held)
        if order is not None:
            layers.append(network.layer(rows, a, b))
        borrowed, on_factors, on_noise = network.spread(rows, a, b, part)
        economy = borrowed.economy + on_factors[:, None] * systematic
        noise = borrowed.noise + sparse.diags_array(on_noise, format="csr")
        before, held = held, network.pruned(_Held(economy, noise, borrowed.dropped))
        change = np.abs(held.economy - before.economy).max(axis=1)
        change = np.maximum(change, abs(held.noise - before.noise).max(axis=1).toarray().ravel())
        if change.max() < settled and not unsolvable:
            break
    else:
        if order is not None and order <= _MOST_ROUNDS:
            return Returns(
                factors, (*layers, network.last_layer(held)), "ordered", network.negligible
            )
        if len(rows):
            names = some_of(portfolio.firms.ids[network.partners[change >= settled]])
            raise refusal(
                f"The returns of {names} do not settle: "
                "their loop has next to no noise of its own.",
                "Lower the shares inside the loop, or use --order N.",
            )
    return Returns(factors, (network.last_layer(held),), "closed", network.negligible)


def normalised_by_year(portfolio: Portfolio, blend: Blend, years: int) -> Returns:
    """The lagged variant. Each year's bracket is scaled as if no history were known, so that
    last year's rating moves enter as news."""
    network = _Network.of(portfolio, blend)
    everyone = np.arange(len(blend.firms))
    rows = np.flatnonzero(np.isin(blend.firms, network.partners))
    count, systematic = len(network.partners), network.systematic(network.partners)
    held = _Held(np.zeros((count, 0)), sparse.eye_array(count, format="csr"), np.zeros(count))
    layers = []
    for _ in range(years):
        part, b = network.brackets(everyone, held, same_year=False)
        layers.append(network.layer(everyone, np.ones(len(b)), b))
        part = _Held(part.economy[rows], part.noise[rows], part.dropped[rows])
        borrowed, _, on_noise = network.spread(rows, np.ones(len(rows)), b[rows], part)
        noise = sparse.hstack([borrowed.noise, sparse.diags_array(on_noise)], format="csr")
        held = network.pruned(
            _Held(np.hstack([borrowed.economy, systematic]), noise, borrowed.dropped)
        )
    return Returns(portfolio.factors, tuple(layers), "lagged", network.negligible)
