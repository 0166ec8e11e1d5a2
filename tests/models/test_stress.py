"""Conditioning on defaults and shocks, and the split of the extra loss."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import knockon
from tests.models.checks import (
    agree,
    agree_on_pds,
    agree_with_sample,
    as_factor,
    both_samplings,
    every_model,
    every_sampler,
    knot,
    per_firm,
    rated_knot,
    run,
    star,
)
from tests.twins import asset, exact
from tests.twins.cascade import both_below
from tests.twins.world import World

STRESSES = {
    "one": {"default": [0]},
    "a loner": {"default": [7]},
    "three": {"default": [0, 2, 6]},
    "shock": {"shocks": {1: -2}},
    "two shocks": {"shocks": {0: -1.5, 2: -1}},
    "a failure": {"fail": [0]},
    "failures in a loop": {"fail": [0, 1, 6]},
    "all three kinds": {"default": [4], "fail": [1], "shocks": {2: -1}},
    "both": {"default": [3, 4], "shocks": {0: -2}},
}


def options_of(default=(), fail=(), shocks=None, dof=None):
    return {
        "default": [f"F{firm}" for firm in default],
        "fail": [f"F{firm}" for firm in fail],
        "shock": {f"S{sector}": size for sector, size in (shocks or {}).items()},
        **({"copula": "t", "dof": dof} if dof else {}),
    }


@pytest.mark.parametrize(
    ("name", "dof"),
    [
        *((name, None) for name in STRESSES),
        ("one", 4),
        ("three", 4),
        ("both", 4),
        ("failures in a loop", 4),
    ],
)
def test_a_stress_is_the_twins(name, dof):
    world, stress = rated_knot(), STRESSES[name] | {"dof": dof}
    draws = 150_000 if "default" in stress else 30_000
    linked, unlinked = (asset.simulate(world, draws, years=2, order=n, **stress) for n in (None, 0))
    for sampling in ("plain", "importance"):
        result = run(world, years=2, sampling=sampling, scenarios=20_000, **options_of(**stress))
        assert result.expected_loss is None
        for year, losses in zip(result.years, asset.default_losses(world, linked), strict=True):
            agree_with_sample(year.loss, losses, 0.9, f"{sampling}, year {year.year}")
        agree_with_sample(
            result.baseline, asset.default_losses(world, unlinked)[-1], 0.9, "baseline"
        )
        agree_on_pds(result, world, linked[-1] == 3)


@pytest.mark.parametrize(
    ("stress", "sampling"),
    [
        ({"default": [0]}, "plain"),
        ({"default": [1, 6]}, "importance"),
        ({"fail": [0, 1]}, "importance"),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "variant", ["order 2", "order 3 total", "lagged", "lagged t", "lagged total"]
)
def test_a_default_in_the_variants(variant, stress, sampling):
    world = rated_knot(
        previous=[0, 2, 1, 1, 1, 0, 2, 0], pd=[0.15, 0.2, 0.2, 0.01, 0.15, 0.04, 0.2, 0.01]
    )
    world.options = {"loading_basis": "total"} if "total" in variant else {}
    stress = stress | {"dof": 5 if variant == "lagged t" else None}
    if variant.startswith("order"):
        model = {"order": int(variant.split()[1])}
        grades = asset.simulate(world, 100_000, years=2, **model, **stress)
    else:
        model, grades = {"lagged": True}, asset.simulate_lagged(world, 100_000, years=2, **stress)
    result = run(
        world, years=2, sampling=sampling, scenarios=20_000, **model, **options_of(**stress)
    )
    agree_with_sample(result.loss, asset.default_losses(world, grades)[-1], 0.9)
    agree_on_pds(result, world, grades[-1] == 3)


def given_default(world, order, firm=0):
    cuts, matrix = ndtri(world.pd), asset.correlation(world, order)
    both = [both_below(cut, cuts[firm], r) for cut, r in zip(cuts, matrix[firm], strict=True)]
    return np.array(both) / world.pd[firm]


@both_samplings
@pytest.mark.parametrize("pd", [0.05, 1e-6])
@pytest.mark.parametrize(("model", "order"), [("factor", 0), ("asset", None)])
def test_the_split_has_its_closed_form(model, order, pd, sampling):
    world = knot(exposure=[6, 7, 3, 11, 5, 2, 8, 4], count=[1] * 6 + [20, 10])
    world.pd[0] = pd
    result = run(world, model, default=["F0"], sampling=sampling)
    severity, after = world.exposure * world.count * world.lgd, given_default(world, order)
    knock_on = asset.knock_on(world, 0, order) @ severity
    expected = {
        "direct": 3 * (1 - pd),
        "economy": (after - world.pd)[1:] @ severity[1:] - knock_on,
        "knock_on": knock_on,
        "extra_expected_loss": (after - world.pd) @ severity,
    }
    split = result.facts["stress"]
    for name, figure in expected.items():
        agree(split[name], figure, split[f"{name}_se"], slack=1e-7, what=name)
    failing = result.tables["hardest_hit"]
    rows = [world.ids.index(name) for name in failing["id"]]
    assert failing["pd_before"].to_numpy() == pytest.approx(world.pd[rows])
    agree(failing["pd_after"], after[rows], failing["pd_after_se"], slack=1e-4)


@both_samplings
@pytest.mark.parametrize("dof", [None, 5])
def test_two_defaults_of_one_in_a_million(dof, sampling):
    world = World([1e-6, 1e-6, 0.01], [0, 0, 1], [0.5, 0.6, 0.4], count=[1, 1, 100])
    factor = np.linspace(-10, 6, 801)[:, None]
    mixer = np.geomspace(1e-4, 4, 800) if dof else np.ones(1)
    mass = stats.norm.pdf(factor) * (stats.chi2.pdf(dof * mixer**2, dof) * mixer**2 if dof else 1)
    cuts = stats.t.ppf(world.pd, dof) if dof else ndtri(world.pd)
    first, second, pool = (
        ndtr((cut * mixer - loading * factor) / np.sqrt(1 - loading**2))
        for cut, loading in zip(cuts, world.loading, strict=True)
    )
    loss = run(world, sampling=sampling, scenarios=20_000, **options_of([0, 1], dof=dof)).loss
    mass = mass * first * second
    agree(loss.mean, 100 * (mass * pool).sum() / mass.sum(), loss.mean_se)


@every_sampler
def test_a_shock_has_its_closed_form(model, sampling):
    world = knot(links=[])
    result = run(world, model, shock={"S0": -2.5}, sampling=sampling, years=2, **as_factor(model))
    pull = world.loading * world.correlation[0, world.sector]
    first = ndtr((ndtri(world.pd) + 2.5 * pull) / np.sqrt(1 - pull**2))
    firms = per_firm(result, world.ids)
    agree(firms["model_pd"], 1 - (1 - first) * (1 - world.pd), firms["model_pd_se"])


@both_samplings
@pytest.mark.parametrize("basis", ["bare", "total"])
def test_in_the_cascade_a_default_is_no_news_and_is_not_calibrated_away(basis, sampling):
    world = star("conditional_pd", (0.6, 0.3, 0.5))
    result = run(world, default=["F0"], pd_basis=basis, sampling=sampling)
    before, after = (
        exact.cascade_chances(world, default=down, keep_pds=basis == "total") @ exact.patterns(5)
        for down in ([], [0])
    )
    assert after[1:4] == pytest.approx(
        [
            exact.WEIGHTS @ ndtr((ndtri(pd) - loading * exact.NODES) / np.sqrt(1 - loading**2))
            for pd, loading in zip((0.6, 0.3, 0.5), world.loading[1:], strict=False)
        ]
    )
    split, extra = result.facts["stress"], (after - before) * world.exposure
    assert split["economy"] == 0
    agree(split["direct"], extra[0], split["direct_se"])
    agree(split["knock_on"], extra[1:].sum(), split["knock_on_se"])


@pytest.mark.parametrize("model", ["factor", "asset"])
def test_an_impossible_default_is_refused(model):
    with pytest.raises(knockon.InputError, match="F0"):
        run(star(pd=[0, 0.1, 0.1, 0.1, 0.1]), model, default=["F0"])


@every_model
@pytest.mark.parametrize("loading", [0, 1])
def test_a_default_at_the_extreme_loadings(model, loading):
    world = World([0.1, 0.2, 0.05], [1, 2, 4], loading)
    loss = run(world, model, default=["F0"], **as_factor(model)).loss
    expected = 5 if loading and model not in ("cascade", "infection") else 1.6
    agree(loss.mean, expected, loss.mean_se)
