"""From the links table to returns of unit variance, by fixed-point iteration.

    Aᵢ = aᵢ βᵢ·Z + bᵢ vᵢ (Σⱼ ξᵢⱼ Aⱼ + ηᵢ εᵢ)

Each round puts the last round's returns on the right, and finds a and b anew. Partners' returns are
held as terms on independent sources, in sparse rows, so a matrix of all pairs is formed only where
nearly all are linked.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.compute.fixed_point import Anderson
from knockon.compute.products import product, pruned
from knockon.models.asset import Asset
from knockon.models.base import Case
from knockon.models.parts.notices import refuse_links, unfit_shares
from knockon.models.threshold.returns import Layer, Returns
from knockon.models.threshold.schedule import dependency_order
from knockon.notices import Notice
from knockon.portfolio import Factors, LinkKind, Links, Portfolio
from knockon.problems import InputError, Problem, refusal, some_of
from knockon.scenarios.factors import carry_over
from knockon.system import progress

EXACT_UP_TO = 2500  # partners; with more, small terms are dropped
_NEGLIGIBLE, _NEGLIGIBLE_IF_LARGE = 1e-14, 5e-5
_MOST_ROUNDS = 20_000
_NEAR = 1e-3  # the change in a round under which the iteration is nearly linear
_MOST_TERMS = 100_000_000
_CHUNK = 2000  # firms whose brackets are held at once
SMALLEST_SHOCK = 1e-3  # with less weight on its own noise, Uⱼ drowns in the rounding of Aⱼ


def solve(portfolio: Portfolio, model: Asset, years: int, persistence: float = 0.0) -> Returns:
    keep_loadings = model.loading_basis == "total"
    weights, notices = link_weights(portfolio, model.residual, keep_loadings)
    if model.order == 0 or not len(weights.firms):
        return Returns(portfolio.factors, notices=notices)
    book = without_factors(portfolio) if keep_loadings else portfolio
    if model.lagged:
        words = (
            "With --lagged, returns are correlated over time, so PDs and migration probabilities "
            "are kept only roughly: on average over last year's rating moves, and not for each."
        )
        notices.append(Notice(words, "caveat"))
        returns = normalised_by_year(book, weights, years, persistence)
    else:
        returns = normalised(book, weights, model.order)
    returns = replace(returns, notices=notices)
    return with_factors(returns, portfolio.factors) if keep_loadings else returns


def solve_cases(
    cases: Sequence[Case], model: Asset, years: int, persistence: float
) -> list[Returns]:
    """The network is solved once for each distinct set of links and loadings."""
    solved: dict[tuple[Links, Factors, bytes, bool], Returns] = {}

    def returns_of(case: Case) -> Returns:
        book = case.portfolio
        if not (case.contagion or case.cycle):
            return Returns(book.factors)
        key = book.links, book.factors, book.firms.residual.tobytes(), case.feedback
        if key not in solved:
            variant = model if case.feedback else replace(model, order=1)
            solved[key] = solve(book, variant, years, persistence)
        if case.cycle:
            return solved[key].cycle_only()
        return replace(solved[key], notices=[*solved[key].notices, *unfit_shares(book)])

    found = []
    for done, case in enumerate(cases):
        with progress.part("Solving the network", done, len(cases)):
            found.append(returns_of(case))
    return found


class LinkWeights(NamedTuple):
    """ξ, the weights of partners' returns, and η, that of the firm's own shock."""

    firms: Ints  # those that depend on others, ascending
    partners: Any  # csr_array (those firms, all firms)
    own: Floats


def link_weights(
    portfolio: Portfolio, residual: float | None = None, keep_loadings: bool = False
) -> tuple[LinkWeights, list[Notice]]:
    """With s the total of a firm's shares, ξ = share / √s and η = √(1 − s). Also returns notes.

    With a `residual`, ξ = share, and η is the firm's own residual or else that one.
    """
    links, firms, size = portfolio.links, portfolio.firms, len(portfolio.firms)
    refuse_links(
        links,
        (links.kind == LinkKind.CONDITIONAL_PD) | (links.kind == LinkKind.PD_RATIO),
        "the asset model cannot use this kind of link",
        "Give a share or a weight, or use --model cascade.",
    )
    weighted = links.kind == LinkKind.WEIGHT
    total = sum_by(links.firm, links.value * ~weighted, size)
    by_weight = sum_by(links.firm, weighted * 1.0, size) > 0
    refuse_links(
        links,
        weighted & (total[links.firm] > 0),
        "this firm has both weights and shares",
        "Give all of a firm's links in one of the two forms.",
    )
    stated = firms.residual if residual is None else np.nan_to_num(firms.residual, nan=residual)
    if residual is not None:
        weighted[:] = by_weight[:] = True
    left = 1 - np.where(by_weight, sum_by(links.firm, links.value**2, size), total)
    implied = by_weight & np.isnan(stated)
    refuse_links(
        links,
        (implied & (left < -1e-9))[links.firm],
        "the squares of this firm's weights total more than 1, and it has no residual",
        "Give the weight of its own noise in the book's residual column.",
    )
    own = np.where(by_weight & ~implied, stated, np.sqrt(np.where(left > 1e-12, left, 0)))
    pull = links.value / np.sqrt(np.where(weighted | (links.value == 0), 1, total[links.firm]))
    own_weight = portfolio.factors.own_weight
    deaf = (pull != 0) & (own_weight[links.firm] == 0)
    mute = (pull != 0) & ~deaf & (own_weight[links.partner] < SMALLEST_SHOCK) & keep_loadings
    own = np.hypot(own, np.sqrt(sum_by(links.firm, pull**2 * mute, size)))
    acting = (pull != 0) & ~deaf & ~mute
    dependent, row = np.unique(links.firm[acting], return_inverse=True)
    places = row, links.partner[acting]
    partners = sparse.csr_array((pull[acting], places), (len(dependent), size))
    notices = []
    if implied.any():
        text = f"No residual is given for {some_of(firms.ids[implied])}, so it is taken as "
        notices.append(Notice(text + "√(1 − Σ weight²).", "assumption"))
    unused = {
        "The residual of {} is not used: it goes with weight links, or --residual.": (
            ~by_weight & ~np.isnan(firms.residual)
        ),
        "The links of {} have no effect, as a loading of 1 leaves no room for them.": (
            sum_by(links.firm, deaf * 1.0, size) > 0
        ),
        "A loading of 1 leaves {} no shock of their own to pass on, so with --loading-basis total "
        "links to them have no effect.": sum_by(links.partner, mute * 1.0, size) > 0,
    }
    for text, who in unused.items():
        if who.any():
            notices.append(Notice(text.format(some_of(firms.ids[who])), "unused"))
    return LinkWeights(dependent, partners, own[dependent]), notices


def closed_loops(portfolio: Portfolio, weights: LinkWeights) -> list[Problem]:
    """A loop with no noise of its own and no partner outside it has no solution."""
    rank, links = dependency_order(weights.firms, weights.partners), weights.partners.tocoo()
    is_open = np.ones(rank.max() + 1, bool)
    is_open[rank[weights.firms]] = False
    is_open[rank[weights.firms[weights.own != 0]]] = True
    dependent = rank[weights.firms[links.row]]
    is_open[dependent[dependent != rank[links.col]]] = True
    return [
        Problem(
            f"{some_of(portfolio.firms.ids[rank == loop], 20)} depend wholly on each other, with "
            "no noise of their own. Such a closed loop has no solution.",
            "Let the shares of one of them total less than 1, or give it a residual.",
            portfolio.links.file,
            int(portfolio.links.row[rank[portfolio.links.firm] == loop].min()),
        )
        for loop in np.flatnonzero(~is_open)[:20]
    ]


class _Terms(NamedTuple):
    """The partners' returns."""

    common: Floats  # (partners, sources)
    noise: Any  # csr_array (partners, sources)
    dropped: Floats  # (partners,) the variance of dropped terms, treated as independent

    @property
    def is_dense(self) -> bool:
        return bool(self.noise.nnz > max(10_000, len(self.common) ** 2 / 5))

    def values(self) -> Floats:
        return np.hstack([self.common, self.noise.toarray()]).ravel()

    def with_values(self, values: Floats) -> _Terms:
        common, noise = np.hsplit(values.reshape(len(self.common), -1), [self.common.shape[1]])
        return _Terms(common, sparse.csr_array(noise), self.dropped)


@dataclass(frozen=True, eq=False)
class _Normaliser:
    """One round of the iteration, in its parts."""

    portfolio: Portfolio
    weights: LinkWeights
    partners: Ints
    links: Any  # csr_array (dependent firms, partners)
    negligible: float

    @classmethod
    def of(cls, portfolio: Portfolio, weights: LinkWeights) -> _Normaliser:
        partners = np.unique(weights.partners.indices)
        negligible = _NEGLIGIBLE if len(partners) <= EXACT_UP_TO else _NEGLIGIBLE_IF_LARGE
        return cls(portfolio, weights, partners, weights.partners[:, partners], negligible)

    def systematic(self, firms: Ints) -> Floats:
        return np.asarray(self.portfolio.factors.loadings[firms] @ self.portfolio.factors.root)

    def layer(self, rows: Ints, a: Floats, b: Floats) -> Layer:
        firms = self.weights.firms[rows]
        size = b * self.portfolio.factors.own_weight[firms]
        partners = (sparse.diags_array(size) @ self.weights.partners[rows]).tocsr()
        loadings = (sparse.diags_array(a) @ self.portfolio.factors.loadings[firms]).tocsr()
        return Layer(firms, loadings, size * self.weights.own[rows], partners)

    def brackets(self, rows: Ints, held: _Terms, same_year: bool) -> tuple[_Terms, Floats]:
        """The partners' part of these firms' brackets, and b. In the same year, a firm's own
        noise may come back to it through a loop."""
        links, firms, own = self.links[rows], self.weights.firms[rows], self.weights.own[rows]
        noise = product(links, held.noise)
        part = _Terms(links @ held.common, noise, links.power(2) @ held.dropped)
        variance = np.square(part.common).sum(axis=1) + _row_squares(part.noise) + part.dropped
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

    def step(self, rows: Ints, held: _Terms) -> tuple[_Terms, Floats, Floats]:
        """The brackets, a and b of the next order."""
        part, b = self.brackets(rows, held, same_year=True)
        return part, self.on_factors(rows, part.common, b), b

    def on_factors(self, rows: Ints, common: Floats, b: Floats) -> Floats:
        """a, where the brackets have these covariances with the normals behind the factors."""
        firms, factors = self.weights.firms[rows], self.portfolio.factors
        overlap = b * factors.own_weight[firms] * (self.systematic(firms) * common).sum(axis=1)
        variance = factors.systematic_variance[firms]
        # The positive root of a² R + 2 a overlap − R = 0, in the form that does not cancel.
        larger = np.hypot(overlap, variance) + np.abs(overlap)
        with np.errstate(invalid="ignore", divide="ignore"):
            a = np.where(overlap >= 0, variance / larger, larger / variance)
        return np.where(variance > 0, a, 1.0)

    def last_layer(self, held: _Terms) -> Layer:
        rows = np.arange(len(self.weights.firms))
        chunks = [self.step(rows[at : at + _CHUNK], held)[1:] for at in range(0, len(rows), _CHUNK)]
        return self.layer(rows, *map(np.concatenate, zip(*chunks, strict=True)))

    def spread(
        self, rows: Ints, a: Floats, b: Floats, part: _Terms
    ) -> tuple[_Terms, Floats, Floats]:
        """For all partners: what they borrow from theirs, a, and the weight of their noise."""
        firms, count = self.weights.firms[rows], len(self.partners)
        own, place = self.portfolio.factors.own_weight, np.searchsorted(self.partners, firms)
        size = b * own[firms]
        lift = sparse.csr_array((size, (place, np.arange(len(rows)))), (count, len(rows)))
        on_factors, on_noise = np.ones(count), own[self.partners]
        on_factors[place], on_noise[place] = a, size * self.weights.own[rows]
        borrowed = _Terms(lift @ part.common, lift @ part.noise, lift.power(2) @ part.dropped)
        return borrowed, on_factors, on_noise

    def pruned(self, held: _Terms) -> _Terms:
        noise, before = held.noise.tocsr(), _row_squares(held.noise)
        if pruned(noise, self.negligible).nnz > _MOST_TERMS:
            raise refusal(
                "The network is too large and too tightly knit to solve in memory.",
                "Use --order 2, leave out the smallest links, or use --model cascade.",
            )
        dropped = np.maximum(before - _row_squares(noise), 0)
        return _Terms(held.common, noise, held.dropped + dropped)


def _row_squares(matrix: Any) -> Floats:
    return np.asarray(matrix.power(2) @ np.ones(matrix.shape[1]))


def normalised(portfolio: Portfolio, weights: LinkWeights, order: int | None) -> Returns:
    """The model of this order, or its limit. An order that has reached the limit is the limit."""
    unsolvable = closed_loops(portfolio, weights)
    if unsolvable and order is None:
        raise InputError(unsolvable)
    normaliser, factors = _Normaliser.of(portfolio, weights), portfolio.factors
    rows = np.flatnonzero(np.isin(weights.firms, normaliser.partners))
    systematic = normaliser.systematic(normaliser.partners)
    own = sparse.diags_array(factors.own_weight[normaliser.partners], format="csr")
    held, layers = _Terms(systematic, own, np.zeros(len(systematic))), []
    # Dropping terms makes the last digits flicker, so the rule for stopping allows for it.
    settled = max(1e-12, 4 * normaliser.negligible)
    # Only with many links to a firm does a round cost more than the arithmetic that saves some.
    is_knit = len(systematic) <= EXACT_UP_TO and normaliser.links.nnz > 20 * len(systematic)
    may_leap, anderson = order is None and is_knit, Anderson()
    for done in range(min(_MOST_ROUNDS, (order or _MOST_ROUNDS + 1) - 1) if len(rows) else 0):
        progress.tell("Solving the network", done, order or 0)
        part, a, b = normaliser.step(rows, held)
        if order is not None:
            layers.append(normaliser.layer(rows, a, b))
        borrowed, on_factors, on_noise = normaliser.spread(rows, a, b, part)
        common = borrowed.common + on_factors[:, None] * systematic
        noise = borrowed.noise + sparse.diags_array(on_noise, format="csr")
        before, held = held, normaliser.pruned(_Terms(common, noise, borrowed.dropped))
        change = np.abs(held.common - before.common).max(axis=1)
        change = np.maximum(change, abs(held.noise - before.noise).max(axis=1).toarray().ravel())
        if change.max() < settled and not unsolvable:
            break
        if may_leap and change.max() < _NEAR and held.is_dense:
            held = held.with_values(anderson.next(before.values(), held.values()))
    else:
        if order is not None and order <= _MOST_ROUNDS:
            layers.append(normaliser.last_layer(held))
            return Returns(factors, tuple(layers), "ordered", normaliser.negligible)
        if len(rows):
            names = some_of(portfolio.firms.ids[normaliser.partners[change >= settled]])
            raise refusal(
                f"The returns of {names} do not settle: "
                "their loop has next to no noise of its own.",
                "Lower the shares inside the loop, or use --order N.",
            )
    return Returns(factors, (normaliser.last_layer(held),), "closed", normaliser.negligible)


def normalised_by_year(
    portfolio: Portfolio, weights: LinkWeights, years: int, persistence: float
) -> Returns:
    """The lagged variant. Each year's bracket is scaled as if no history were known, so that
    last year's rating moves enter as news. Persistence ties it to this year's factors."""
    normaliser = _Normaliser.of(portfolio, weights)
    everyone = np.arange(len(weights.firms))
    rows = np.flatnonzero(np.isin(weights.firms, normaliser.partners))
    count, systematic = len(normaliser.partners), normaliser.systematic(normaliser.partners)
    held = _Terms(np.zeros((count, 0)), sparse.eye_array(count, format="csr"), np.zeros(count))
    layers, rank = [], systematic.shape[1]
    for year, carried in enumerate(carry_over(persistence, years)):
        part, b = normaliser.brackets(everyone, held, same_year=False)
        shared = carried[:year] @ part.common.reshape(len(b), year, rank)
        a = normaliser.on_factors(everyone, shared, b)
        layers.append(normaliser.layer(everyone, a, b))
        part = _Terms(part.common[rows], part.noise[rows], part.dropped[rows])
        borrowed, on_factors, on_noise = normaliser.spread(rows, a[rows], b[rows], part)
        noise = sparse.hstack([borrowed.noise, sparse.diags_array(on_noise)], format="csr")
        common = np.kron(carried[: year + 1], on_factors[:, None] * systematic)
        common[:, : year * rank] += borrowed.common
        held = normaliser.pruned(_Terms(common, noise, borrowed.dropped))
    return Returns(portfolio.factors, tuple(layers), "lagged", normaliser.negligible)


def without_factors(portfolio: Portfolio) -> Portfolio:
    none = sparse.csr_array((len(portfolio.firms), 1))
    picks, assumed = portfolio.factors.of_sector, portfolio.factors.assumed
    return replace(portfolio, factors=Factors(("none",), np.eye(1), none, picks, assumed))


def with_factors(shocks: Returns, factors: Factors) -> Returns:
    """`--loading-basis total`: only firm-specific shocks travel, so each firm keeps its loadings.

        Aᵢ = βᵢ·Z + vᵢ Uᵢ,    Uᵢ = bᵢ (Σⱼ ξᵢⱼ Uⱼ + ηᵢ εᵢ)

    The Uᵢ are the returns of the same links without factors. Putting Uⱼ = (Aⱼ − βⱼ·Z) / vⱼ turns
    their equations into ones between returns, which is all that the samplers know.
    """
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
