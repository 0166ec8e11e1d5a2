"""The asset model against its dense twin."""

from dataclasses import replace

import numpy as np
import pytest

import knockon
from knockon.models.asset import newton
from knockon.models.asset.solve import solve
from knockon.system import progress
from tests.models.checks import (
    SEED,
    agree,
    agree_in_law,
    agree_on_pds,
    agree_with_sample,
    both_samplings,
    knot,
    rated_knot,
    run,
    warned,
)
from tests.twins import asset
from tests.twins.world import World


def random_network(seed, size, weights=False):
    rng = np.random.default_rng([SEED, seed])
    links = []
    for firm in np.flatnonzero(rng.random(size) < 0.85):
        partners = rng.choice(np.delete(np.arange(size), firm), rng.integers(1, 4), replace=False)
        total = 1 if firm % 5 == 0 and (partners % 5).any() else rng.uniform(0.05, 0.95)
        values = rng.normal(0, 0.7, 3) if weights else total * rng.dirichlet(np.ones(len(partners)))
        kind = "weight" if weights else "share"
        links += [(firm, j, kind, value) for j, value in zip(partners, values, strict=False)]
    return knot(
        pd=rng.uniform(0.01, 0.1, size),
        exposure=rng.random(size),
        loading=rng.uniform(0, 0.95, size) * (rng.random(size) < 0.9),
        sector=np.arange(size) % 3,
        links=links,
        residual=rng.uniform(0.2, 1, size) if weights else None,
    )


def engine_covariance(world, order):
    """Rebuilt densely from the layers that the engine simulates."""
    returns = solve(world.study().portfolio, knockon.Asset(order=order, **world.options), 1)
    root = np.linalg.cholesky(world.correlation)
    unlinked = np.hstack([world.betas @ root, np.diag(world.own_part)])
    terms = unlinked
    for layer in returns.layers:
        direct, partners = unlinked.copy(), np.zeros((world.size, world.size))
        direct[layer.firms, :3] = layer.loadings @ root
        direct[layer.firms, 3 + layer.firms] = layer.own
        partners[layer.firms] = layer.partners.toarray()
        if returns.form == "closed":
            terms = np.linalg.solve(np.eye(world.size) - partners, direct)
        else:
            terms = direct + partners @ terms
    return terms @ terms.T


@pytest.mark.parametrize(
    ("weights", "options"),
    [
        (False, {}),
        (True, {}),
        (True, {"residual": 0.4}),
        (False, {"residual": 0.4}),
        (False, {"loading_basis": "total"}),
        (False, {"loading_basis": "total", "residual": 0.4}),
    ],
    ids=str,
)
@pytest.mark.parametrize("order", [1, 2, 5, None])
def test_returns_have_unit_variance_and_the_twins_correlations(order, weights, options):
    for seed, size in enumerate([4, 6, 10, 25, 60]):
        world = replace(random_network(seed, size, weights), options=options)
        covariance = engine_covariance(world, order)
        assert np.diag(covariance) == pytest.approx(1, abs=1e-8)
        assert abs(covariance - asset.correlation(world, order)).max() < 1e-7


def test_unit_variance_among_two_thousand_firms():
    assert np.diag(engine_covariance(random_network(9, 2000), None)) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(("share", "loading"), [(0.9, 0), (0.9999, 0.5)])
def test_a_loop_that_is_all_but_closed(share, loading):
    links = [(0, 1, "share", 1), (1, 2, "share", 1), (2, 0, "share", share)]
    world = knot(pd=[0.1] * 3, exposure=1, loading=loading, sector=[0, 1, 2], links=links)
    assert np.diag(engine_covariance(world, None)) == pytest.approx(1, abs=1e-8)
    loss = run(world, baseline=False, sampling="plain", scenarios=20_000).loss
    agree(loss.mean, 0.15, loss.mean_se)


@both_samplings
@pytest.mark.parametrize("weights", [False, True])
def test_links_leave_the_mean_alone(weights, sampling):
    for seed in range(3):
        world = random_network(seed, 30, weights)
        result = run(world, sampling=sampling, scenarios=20_000)
        assert result.expected_loss == pytest.approx(world.pd @ world.exposure * world.lgd)
        agree(result.loss.mean, result.expected_loss, result.loss.mean_se)


@both_samplings
@pytest.mark.parametrize(("order", "dof"), [(1, None), (3, 4), (None, None), (None, 4)])
def test_losses_are_the_twins(order, dof, sampling):
    world, model = knot(), knockon.Asset(order=order, copula="t" if dof else "gaussian", dof=dof)
    result = run(world, model, years=2, sampling=sampling)
    sample = asset.default_losses(
        world, asset.simulate(world, 60_000, order=order, dof=dof, years=2)
    )
    for year, losses in zip(result.years, sample, strict=True):
        agree_with_sample(year.loss, losses, 0.99)
    unlinked = asset.simulate(world, 40_000, order=0, dof=dof, years=2)
    agree_with_sample(result.baseline, asset.default_losses(world, unlinked)[-1], 0.99)


@both_samplings
def test_negative_weights_and_pools(sampling):
    links = [(0, 1, "weight", -0.7), (1, 0, "weight", 0.5), (6, 1, "weight", -0.6)]
    links += [(6, 2, "weight", 0.6), (7, 0, "weight", 1.0)]
    world = knot(links=links, count=[1] * 6 + [9, 4])
    result, apart = run(world, sampling=sampling), world.written_out()
    assert warned(result, "No residual")
    agree_with_sample(result.loss, asset.default_losses(apart, asset.simulate(apart, 60_000))[0])


def test_a_closed_loop_is_named():
    links = [(1, 2, "share", 1), (2, 1, "share", 1), (0, 1, "share", 0.5)]
    with pytest.raises(knockon.InputError, match="closed loop") as refusal:
        run(World([0.1] * 3, 1, 0.3, links=links))
    assert [name in str(refusal.value) for name in ("F0", "F1", "F2")] == [False, True, True]


@pytest.mark.parametrize("order", [1, None])
def test_added_correlation(order):
    world = knot()
    tables = run(world, "asset", order=order, scenarios=100, sampling="plain").tables
    added = asset.correlation(world, order) - asset.correlation(world, 0)
    assert tables["added_correlation_matrix"].to_numpy() == pytest.approx(added, abs=1e-8)
    pairs = tables["added_correlation"]
    first, second = ([world.ids.index(name) for name in pairs[end]] for end in ("firm", "other"))
    assert pairs["added"].to_numpy() == pytest.approx(added[first, second], abs=1e-6)
    assert pairs["added"].iloc[0] == pytest.approx(added.max(), abs=1e-6)


def test_feedback_compares_with_order_one():
    result, first = run(knot(), feedback=True, years=2), run(knot(), order=1, years=2).loss
    found = result.facts["feedback"][-1]["order_1"]["levels"]["0.99"]
    agree(found["es"], first.es(0.99), found["es_se"], first.es_se(0.99))
    assert result.loss.es(0.99) > found["es"]


def test_order_zero_is_the_factor_model():
    agree_in_law(run(knot(), order=0).loss, run(knot(), "factor").loss)


@both_samplings
@pytest.mark.parametrize("past", ["unrated", "uncut", "cut", "t", "kept loadings"])
def test_lagged(past, sampling):
    previous = [0, 2, 1, 1, 1, 0, 2, 0] if past not in ("unrated", "uncut") else None
    world = knot() if past == "unrated" else rated_knot(previous=previous)
    world.options = {"loading_basis": "total"} if past == "kept loadings" else {}
    copula = {"copula": "t", "dof": 5} if past == "t" else {}
    result = run(world, knockon.Asset(lagged=True, **copula), years=3, sampling=sampling)
    assert warned(result, "only roughly")
    grades = asset.simulate_lagged(world, 60_000, years=3, dof=copula.get("dof"))
    for year, losses in zip(result.years, asset.default_losses(world, grades), strict=True):
        agree_with_sample(year.loss, losses, what=f"year {year.year}")
    agree_on_pds(result, world, grades[-1] == grades.max())


@pytest.mark.parametrize(("size", "share"), [(3, 0.999), (3, 1 - 1e-7), (150, 0.9999)])
def test_a_nearly_closed_ring_settles_on_its_closed_form_in_few_rounds(size, share):
    """Without factors, firms k steps apart have the correlation (cᵏ + cⁿ⁻ᵏ) / (1 + cⁿ)."""
    from scipy.optimize import brentq

    links = [(firm, (firm + 1) % size, "share", share) for firm in range(size)]
    world = knot(pd=[0.1] * size, exposure=1, loading=0, sector=[0] * size, links=links)
    rounds = []
    with progress.listening(lambda step, done, planned: rounds.append(done)):
        covariance = engine_covariance(world, None)

    def variance(c):  # of A = c A' + c √((1 − share) / share) ε, less 1
        return c**2 * (1 - share) / share / (1 - c**2) * (1 + c**size) / (1 - c**size) - 1

    c, apart = brentq(variance, 0.5, 1 - 1e-12, xtol=1e-15), np.arange(size)
    assert covariance[0] == pytest.approx(
        (c**apart + c ** (size - apart)) / (1 + c**size), abs=1e-8
    )
    assert max(rounds) < 20


@pytest.mark.parametrize("weights", [False, True])
def test_newtons_method_finds_the_limit_of_the_plain_rounds(weights, monkeypatch):
    world = random_network(3, 60, weights)
    leaping = engine_covariance(world, None)
    monkeypatch.setattr(newton.Loops, "limit", lambda *given: None)
    assert leaping == pytest.approx(engine_covariance(world, None), abs=1e-10)
