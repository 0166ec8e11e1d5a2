"""VaR, its change and its contributions at gaps and atoms, and the rare names that make them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import knockon
from benchmarks import rare_names
from knockon.models import importance
from tests.models.checks import SEED, agree, per_firm, run, settings, warned
from tests.twins.world import World

POOL = {"id": "Pool", "pd": 0.01, "loading": 0.4, "exposure": 1, "count": 500, "lgd_sd": 0.2}
FACTOR = np.linspace(-8, 8, 161)[:, None]
WEIGHTS = stats.norm.pdf(FACTOR[:, 0]) / stats.norm.pdf(FACTOR).sum()


def given_factor(pd, loading):
    return stats.norm.cdf((stats.norm.ppf(pd) - loading * FACTOR) / np.sqrt(1 - loading**2))


def big(pd):
    return {"id": "Big", "pd": pd, "loading": 0.3, "exposure": 1000, "count": 1, "lgd_sd": 0.1}


def book(*rows):
    return pd.DataFrame(rows).assign(lgd=0.45)


def true_var(pd):
    """Under the gap. Given their number, the pool's LGDs add up to very nearly a normal."""
    counts, losses = np.arange(1, 501), np.arange(20, 80, 0.01)[:, None]
    spared = WEIGHTS * (1 - given_factor(pd, 0.3)[:, 0])
    chances = spared @ stats.binom.pmf(counts, 500, given_factor(0.01, 0.4))
    beyond = pd + stats.norm.sf(losses, 0.45 * counts, 0.2 * np.sqrt(counts)) @ chances
    return losses[np.argmax(beyond <= 0.001), 0]


@pytest.mark.parametrize("pd", [0.0005, 0.00085, 0.00095])
def test_a_deal_that_opens_a_gap_beside_the_var(pd):
    answer = knockon.whatif(knockon.Study(book(POOL)), add=book(big(pd)), **settings(100_000))
    change = answer.facts["change"]["levels"]["0.999"]
    agree(change["var"], true_var(pd) - true_var(1e-15), change["var_se"], slack=0.002)
    assert change["var_se"] < 0.05 * change["var"]


def test_a_name_beyond_the_gap_has_no_part_in_the_var():
    result = run(knockon.Study(book(POOL, big(0.0009))), scenarios=100_000)
    parts = per_firm(result, ["Pool", "Big"])["var_contribution"]
    assert list(parts) == pytest.approx([result.loss.var(0.999), 0])
    assert not result.warnings


def test_a_var_that_may_lie_on_either_side_says_so():
    """With a PD of exactly 0.1 %, the VaR is 0; a hair more, and it is 100."""
    world = World([0.001], 100, 0.3)
    for seed in range(SEED, SEED + 4):
        result = run(world, seed=seed)
        assert warned(result, "VaR 99.9% is unstable") and len(result.warnings) == 1
        assert 4 * result.loss.var_se(0.999) >= 100 - 1e-6
        assert 4 * result.contributions()["var_contribution_se"][0] >= 100 - 1e-3


def test_var_contributions_cover_those_at_the_exact_var_of_a_lumpy_book():
    sizes = np.array([352, 313, 343, 238, 336, 165, 97, 281, 124, 206, 143, 77, 259, 188])
    world = World(np.resize([0.01, 0.02, 0.04, 0.003], len(sizes)), sizes, 0.4)
    chance = given_factor(world.pd, world.loading)

    def law(fallen=None):
        mass = np.eye(1, sizes.sum() + 1) + 0 * FACTOR
        for firm, size in enumerate(sizes):
            pd = chance[:, [firm]]
            mass = np.roll(mass, size, axis=1) * pd + mass * (1 - pd) * (firm != fallen)
        return WEIGHTS @ mass

    var = np.searchsorted(np.cumsum(law()), 0.999)
    truth = [law(firm)[var] / law()[var] * size for firm, size in enumerate(sizes)]
    for seed in range(SEED, SEED + 5):
        parts = per_firm(run(world, seed=seed, scenarios=262_144), world.ids)
        agree(parts["var_contribution"], truth, parts["var_contribution_se"], what=f"seed {seed}")


def test_var_contributions_add_up_where_exact_amounts_were_rounded():
    rows = {"id": list("ABC"), "pd": 0.05, "exposure": [10.3, 7.1, 4.9], "lgd": 1, "sector": "X"}
    sectors = pd.DataFrame({"sector": ["X"], "infection": [0.1]})
    result = run(knockon.Study(pd.DataFrame(rows), sectors=sectors), unit=2, levels=[0.99])
    assert result.contributions()["var_contribution"].sum() == pytest.approx(result.loss.var(0.99))


@pytest.mark.parametrize("names", [1, 20, 200])
def test_intervals_cover_the_es_of_rare_names(names):
    """A quick version of benchmarks/rare_names.py."""
    miss, error = rare_names.misses(
        names, "factor", range(SEED, SEED + 20), scenarios=8192, threads=1
    )
    assert (abs(miss) <= 1.96 * error).sum() >= stats.binom.ppf(1e-4, 20, 0.95)
    agree(miss.mean(), 0, np.linalg.norm(error) / 20)
    assert error.max() < 0.05 * rare_names.true_es(names)


@pytest.mark.parametrize(("names", "pooled"), [(200, False), (20, True)])
@pytest.mark.parametrize("model", rare_names.MODELS)
def test_every_model_samples_rare_names(model, names, pooled):
    miss, error = rare_names.misses(
        names, model, [SEED], pooled=pooled, scenarios=65_536, threads=1
    )
    agree(miss, 0, error)
    assert error < 0.02 * rare_names.true_es(names)


@pytest.mark.parametrize("options", [{"years": 3}, {"copula": "t", "dof": 5}], ids=str)
def test_rare_names_default_as_often_as_they_should(options):
    check = run(rare_names.study(50), "factor", **options).facts["checks"][1]
    agree(check["value"], 50 * 1000 * 1e-6 * options.get("years", 1), check["se"], slack=1e-6)
    assert check["se"] < 0.03 * check["value"]


def test_the_self_check_catches_rare_names_that_were_left_out(monkeypatch):
    """The mean hardly shows them: they are a thousandth of it here, and a twentieth of ES."""
    study = rare_names.study(200, pd_each=1e-8)
    assert not warned(run(study, "factor", scenarios=8192), "Self-check")
    plain = run(study, "factor", scenarios=40_000, sampling="plain", levels=[0.9999])
    monkeypatch.setattr(importance, "MOST_RARE_SHIFTS", 32)
    short = run(study, "factor", scenarios=8192)
    for result in (short, plain):
        mean, names = result.facts["checks"]
        assert mean["passed"]
        if (
            names["value"] < names["expected"]
        ):  # one lucky default gives an error as large as itself
            assert not names["passed"] and warned(result, "200 rare, costly names")
