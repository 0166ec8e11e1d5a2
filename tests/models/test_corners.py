"""Features in combination, where one kernel hands over to another."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import knockon
from tests.models.checks import (
    LIVELY,
    STABLE,
    agree,
    agree_in_law,
    agree_on_pds,
    agree_with_sample,
    as_factor,
    both_samplings,
    every_model,
    knot,
    per_firm,
    run,
    settings,
    star,
)
from tests.twins import asset, cascade, exact
from tests.twins.world import World


@pytest.mark.parametrize("matrix", [None, STABLE], ids=["defaults", "migration"])
@pytest.mark.parametrize(("dof", "sampling"), [(None, "importance"), (1, "plain")])
def test_a_stressed_network_among_many_firms_without_links(dof, matrix, sampling):
    grade = np.append([2] * 8, np.arange(90) % 3)
    world = knot(
        pd=np.append(knot().pd, STABLE[grade[8:], -1]),
        exposure=np.append(knot().exposure, np.ones(90)),
        loading=np.append(knot().loading, np.full(90, 0.5)),
        sector=np.append(knot().sector, np.arange(90) // 30),
        matrix=matrix,
        grade=grade,
    )
    copula = {"copula": "t", "dof": dof} if dof else {}
    stress = {"default": ["F4"], "shock": {"S2": -1.5}}
    result = run(world, years=2, sampling=sampling, scenarios=10_000, **stress, **copula)
    grades = asset.simulate(world, 20_000, years=2, dof=dof, default=[4], shocks={2: -1.5})
    agree_with_sample(result.loss, asset.default_losses(world, grades)[-1], 0.9)


@every_model
def test_own_pds_of_zero_and_one_with_a_matrix(model):
    world = World([0, 1, 0.5, 0], [1, 2, 4, 8], 0.3, matrix=LIVELY, grade=[2, 0, 0, 0])
    result = run(world, model, years=3)
    rows, start = world.rows()
    chance = np.linalg.matrix_power(rows, 3)[np.arange(4), start, -1]
    assert result.expected_loss == pytest.approx(chance @ world.exposure)
    firms = per_firm(result, world.ids)
    agree(firms["model_pd"], chance, firms["model_pd_se"])


@both_samplings
@pytest.mark.parametrize("loading", [1, 0.98])
def test_a_cascade_with_no_own_noise(loading, sampling):
    world = World([0.2, 0.05, 0.01], [4, 2, 1], loading, links=[(1, 0, "conditional_pd", 0.15)])
    world.links.append((2, 1, "pd_ratio", 10))
    loss = run(world, pd_basis="bare", sampling=sampling).loss
    with np.errstate(divide="ignore"):
        fell = cascade.simulate(world, 20_000)
    agree_with_sample(loss, cascade.default_losses(world, fell)[0], 0.8)


@both_samplings
def test_a_large_pool_with_a_partner_and_a_competitor(sampling):
    links = [(2, 0, "conditional_pd", 0.4), (2, 1, "pd_ratio", 0.1), (1, 0, "pd_ratio", 3)]
    world = World([0.1, 0.2, 0.03], [0, 0, 1], [0.4, 0.3, 0.3], links=links, count=[1, 1, 100_000])
    pair = World(world.pd[[0, 1, 2, 2]], 1, [0.4, 0.3, 0.3, 0.3], links=links)
    pair.links = [*links, *((3, *link[1:]) for link in links[:2])]
    chances, states = exact.cascade_chances(pair), exact.patterns(4)
    one, both = chances @ states[:, 2], chances @ (states[:, 2] * states[:, 3])
    loss = run(world, pd_basis="bare", sampling=sampling, scenarios=20_000).loss
    deviation = np.sqrt(1e5 * (one - both) + 1e10 * (both - one**2))
    agree([loss.mean, loss.sd], [1e5 * one, deviation], [loss.mean_se, loss.sd_se])


@both_samplings
@pytest.mark.parametrize("model", ["asset", "cascade"])
def test_a_tail_driven_by_a_rare_hub(model, sampling):
    world = star(values=(0.9, 0.8, 0.7), pd=[0.002, 0.01, 0.008, 0.02, 0.001], loading=0)
    chances = exact.asset_chances(world) if model == "asset" else exact.cascade_chances(world)
    basis = "bare" if model == "cascade" else "total"
    loss = run(world, model, pd_basis=basis, sampling=sampling, scenarios=200_000).loss
    losses = exact.patterns(5) @ world.exposure
    truth, error = exact.measures(losses, chances, 0.999), loss.es_se(0.999)
    if sampling == "plain":  # it often sees no loss beyond the VaR, so take the exact error
        excess = np.maximum(losses - truth["var"], 0) / 0.001
        error = np.sqrt((chances @ excess**2 - (chances @ excess) ** 2) / 200_000)
    agree([loss.mean, loss.es(0.999)], [truth["mean"], truth["es"]], [loss.mean_se, error])


@every_model
def test_a_shock_to_one_of_several_loadings(model):
    book = pd.DataFrame({"id": ["a", "b"], "exposure": 1, "lgd": 1, "pd": 0.03})
    book = book.assign(loading_oil=[0.5, -0.3], loading_land=[0.3, 0.6])
    correlation = pd.DataFrame([[1, 0.4], [0.4, 1]], ["land", "oil"], ["land", "oil"])
    study = knockon.Study(book, correlation=correlation)
    result = run(study, model, shock={"oil": -3}, **as_factor(model))
    pull, firms = np.array([0.62, -0.06]), per_firm(result, ["a", "b"])
    agree(
        firms["model_pd"],
        ndtr((ndtri(0.03) + 3 * pull) / np.sqrt(1 - pull**2)),
        firms["model_pd_se"],
    )


@both_samplings
def test_a_lagged_pool_is_its_members(sampling):
    world = knot(count=[1] * 6 + [20, 3])
    pooled, apart = (
        run(each, lagged=True, years=3, sampling=sampling, baseline=False).loss
        for each in (world, world.written_out())
    )
    agree_in_law(pooled, apart)


@both_samplings
def test_lagged_under_a_shock(sampling):
    result = run(knot(), lagged=True, years=2, shock={"S0": -2.5}, sampling=sampling)
    grades = asset.simulate_lagged(knot(), 40_000, years=2, shocks={0: -2.5})
    agree_on_pds(result, knot(), grades[-1] == 1)


@pytest.mark.parametrize("period", ["year", "day"])
@pytest.mark.parametrize("basis", ["bare", "total"])
def test_rank_in_a_cascade_with_loops_and_competitors(basis, period):
    links = [(1, 0, "conditional_pd", 0.5), (2, 1, "pd_ratio", 3), (0, 2, "share", 0.3)]
    links += [(3, 0, "pd_ratio", 0.2), (3, 2, "conditional_pd", 0.4)]
    world = World([0.1, 0.15, 0.08, 0.2], [8, 4, 2, 1], [0.3, 0.2, 0.4, 0.1], links=links)
    table = knockon.rank(world.study(), top=0, period=period, pd_basis=basis, **settings()).table
    before, *after = (
        exact.cascade_chances(world, period=period, keep_pds=basis == "total", default=down)
        @ (exact.patterns(4) * world.exposure)
        for down in ([], [0], [1], [2], [3])
    )
    extra, table = np.array(after) - before, table.set_index("id").loc[world.ids]
    agree(table["knock_on"], extra.sum(axis=1) - np.diag(extra), table["knock_on_se"])
    assert table["direct"].to_numpy() == pytest.approx(np.diag(extra), rel=0.005)


def test_a_default_under_the_t_copula_hurts_even_without_loadings():
    loss = run(World([1e-6, 0.01], [0, 1], 0), copula="t", dof=6, default=["F0"]).loss
    mixer = np.geomspace(1e-4, 4, 2000)
    first, second = ndtr(stats.t.ppf([[1e-6], [0.01]], 6) * mixer)
    mass = first * stats.chi2.pdf(6 * mixer**2, 6) * mixer**2
    agree(loss.mean, mass @ second / mass.sum(), loss.mean_se)


@every_model
@pytest.mark.parametrize("chance", [0.002, 0.3, 0.9])
def test_many_like_firms_default_binomially(model, chance):
    loss = run(World(np.full(700, chance), 1, 0.0), model, sampling="plain", scenarios=20_000).loss
    counts = np.arange(701)
    truth = exact.measures(counts, stats.binom.pmf(counts, 700, chance), 0.95)
    agree(
        [loss.mean, loss.sd, loss.es(0.95)],
        [truth["mean"], np.sqrt(700 * chance * (1 - chance)), truth["es"]],
        [loss.mean_se, loss.sd_se, loss.es_se(0.95)],
    )
