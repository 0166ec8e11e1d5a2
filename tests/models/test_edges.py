"""Ties, extreme inputs, the make-up of a book, and what the user is told."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import knockon
from tests.models.checks import (
    agree,
    agree_in_law,
    agree_with_sample,
    as_factor,
    both_samplings,
    every_sampler,
    knot,
    per_firm,
    run,
    star,
    warned,
)
from tests.twins import asset, exact
from tests.twins.world import World


@every_sampler
class TestEveryModel:
    def test_one_loan(self, model, sampling):
        result = run(World([0.02], 100, 0.4), model, sampling=sampling)
        assert (result.loss.var(0.95), result.loss.var(0.99), result.loss.es(0.99)) == (0, 100, 100)
        assert result.expected_loss == pytest.approx(2)
        agree(result.loss.es(0.95), 40, result.loss.es_se(0.95))

    @pytest.mark.parametrize("loading", [0, 0.5, 1])
    def test_extreme_pds_with_links(self, model, sampling, loading):
        links = [(0, 3, "share", 0.5), (2, 3, "share", 0.5), (3, 0, "share", 0.2)]
        links += [(4, 1, "share", 0.3), (4, 2, "share", 0.3), (1, 3, "share", 0.01)]
        world = World([0, 1e-6, 1, 0.1, 0.2], [1000, 0.001, 10, 1, 2], loading, links=links)
        result = run(world, model, sampling=sampling, scenarios=20_000)
        firms = per_firm(result, world.ids)
        assert firms["model_pd"].iloc[0] == 0
        assert result.loss.to_frame()["loss"].between(10, 13.002).all()
        agree(firms["model_pd"][2:], world.pd[2:], firms["model_pd_se"][2:], slack=0.002)

    @pytest.mark.parametrize(("pd", "loss"), [(0, 0), (1, 6)])
    def test_a_certain_outcome(self, model, sampling, pd, loss):
        result = run(World([pd] * 3, 2, 0.3), model, sampling=sampling, scenarios=2000, years=2)
        figures = [result.loss.mean, result.loss.var(0.95), result.loss.es(0.999), result.loss.sd]
        assert figures == pytest.approx([loss, loss, loss, 0], abs=1e-6)
        assert result.to_dict()["expected_loss"] == pytest.approx(loss)

    def test_pds_of_one_in_a_million(self, model, sampling):
        world = World([1e-6] * 301, 1, 0.2, count=[1] * 300 + [1_000_000])
        result = run(world, model, sampling=sampling)
        agree(result.loss.mean, 1.0003, result.loss.mean_se)

    def test_no_loading_is_binomial(self, model, sampling):
        loss = run(World([0.1] * 20, 1, 0), model, sampling=sampling).loss
        counts = np.arange(7)
        tails = [[f(k) for k in counts] for f in (loss.tail_probability, loss.tail_probability_se)]
        agree(tails[0], stats.binom.sf(counts, 20, 0.1), tails[1])

    def test_full_loading_defaults_in_order_of_pd(self, model, sampling):
        world = World([0.2] * 10 + [0.05] * 10, 1, 1)
        loss = run(world, model, sampling=sampling, **as_factor(model)).loss
        assert list(loss.to_frame()["loss"]) == [0, 10, 20]
        tails = [[f(k) for k in (0, 10)] for f in (loss.tail_probability, loss.tail_probability_se)]
        agree(tails[0], [0.2, 0.05], tails[1])

    def test_singular_correlation(self, model, sampling):
        world = knot(correlation=[[1, 1, -1], [1, 1, -1], [-1, -1, 1]], links=[])
        loss = run(world, model, sampling=sampling, **as_factor(model)).loss
        agree_with_sample(loss, asset.default_losses(world, asset.simulate(world, 40_000))[0])

    def test_without_links_all_are_the_factor_model(self, model, sampling):
        world = star(links=[])
        result = run(world, model, sampling=sampling, **as_factor(model))
        truth = exact.measures(exact.patterns(5) @ world.exposure, exact.asset_chances(world), 0.99)
        for loss in (result.loss, result.baseline):
            agree(
                [loss.sd, loss.es(0.99)], [truth["sd"], truth["es"]], [loss.sd_se, loss.es_se(0.99)]
            )

    def test_a_pool_is_its_members(self, model, sampling):
        world = knot(count=[1, 1, 1, 1, 1, 1, 25, 12])
        options = {"sampling": sampling, "pd_basis": "bare", "baseline": False}
        pooled, apart = (
            run(each, model, years=2, scenarios=20_000, **options)
            for each in (world, world.written_out())
        )
        agree_in_law(pooled.loss, apart.loss)

    def test_facilities_default_together(self, model, sampling):
        book = pd.DataFrame({"id": list("aba"), "exposure": [10, 1, 20], "lgd": [0.5, 1, 0.25]})
        result = run(knockon.Study(book.assign(pd=0.2, loading=0.3)), model, sampling=sampling)
        assert list(result.loss.to_frame()["loss"]) == [0, 1, 10, 11]
        assert result.expected_loss == pytest.approx(2.2)

    @pytest.mark.parametrize(("mean", "sd"), [(0.4, 0.2), (0.3, 0.42)])
    def test_beta_lgd(self, model, sampling, mean, sd):
        study = World([0.3], 1, 0.4, lgd=mean).study(lgd_sd=sd)
        loss, size = run(study, model, sampling=sampling).loss, mean * (1 - mean) / sd**2 - 1
        points = [0.02, 0.3, 0.6, 0.9]
        tails = [[f(x) for x in points] for f in (loss.tail_probability, loss.tail_probability_se)]
        agree(tails[0], 0.3 * stats.beta.sf(points, mean * size, (1 - mean) * size), tails[1])

    def test_members_of_a_pool_draw_their_own_lgds(self, model, sampling):
        study = World([0.5], 1, 0, count=[400], lgd=0.4).study(lgd_sd=0.3)
        loss = run(study, model, sampling=sampling, scenarios=4000).loss
        agree(loss.sd, np.sqrt(400 * (0.5 * 0.25 - 0.2**2)), loss.sd_se)

    def test_threads_change_no_bit(self, model, sampling):
        study = star().study(lgd_sd=0.2, lgd=0.5)
        one, three = (run(study, model, sampling=sampling, threads=n).to_dict() for n in (1, 3))
        assert (one["loss"], one["baseline"]) == (three["loss"], three["baseline"])


@both_samplings
@pytest.mark.parametrize("dof", [None, 4])
def test_firms_with_pds_and_loadings_of_their_own(sampling, dof):
    rng = np.random.default_rng(3)
    pds, loadings = 10 ** rng.uniform(-3, -0.7, 150), rng.uniform(0, 0.9, 150)
    world = knot(
        pd=pds, exposure=rng.random(150), loading=loadings, sector=np.arange(150) % 3, links=[]
    )
    result = run(world, copula="t" if dof else "gaussian", dof=dof, sampling=sampling)
    agree_with_sample(
        result.loss, asset.default_losses(world, asset.simulate(world, 30_000, dof=dof))[0]
    )


def test_three_ways_to_give_loadings_and_basel_without():
    pds = np.tile([0.002, 0.03, 0.2], 10)
    share = (1 - np.exp(-50 * pds)) / (1 - np.exp(-50))
    squared = 0.12 * share + 0.24 * (1 - share)
    book = pd.DataFrame({"id": range(30), "exposure": 1, "lgd": 1, "pd": pds})
    given = run(knockon.Study(book.assign(loading=np.sqrt(squared)))).loss
    spread = {"loading_a": 0.6 * np.sqrt(squared), "loading_b": -0.8 * np.sqrt(squared)}
    for columns in ({}, {"asset_correlation": squared}, spread):
        agree_in_law(run(knockon.Study(book.assign(**columns))).loss, given)


def test_too_few_scenarios_for_a_level():
    thin = warned(run(knot(), scenarios=1000, sampling="plain"), "Too few scenarios")
    assert len(thin) == 1
    assert "99.9" in thin[0]
    assert not warned(run(knot(), scenarios=1000, sampling="plain", levels=[0.9]), "Too few")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--default", "F11"], "F1"),
        (["--shock", "S11=-2"], "S1"),
        (["--default", "F7"], "pool"),
        (["--copula", "t"], "--dof"),
        (["--model", "cascade", "--order", "2"], "--order"),
        (["--lagged", "--order", "2"], "--order"),
        (["--links", "bad.csv"], "row 2"),
    ],
)
def test_bad_input_is_refused_plainly(command, tmp_path, arguments, words):
    for name, table in knot(count=[1] * 7 + [5]).tables().items():
        table.to_csv(tmp_path / f"{name}.csv", index=name == "correlation")
    (tmp_path / "bad.csv").write_text("firm,depends_on,share\nF1,Nobody,0.5\n")
    finished = command("run", tmp_path, *arguments)
    assert (finished.status, finished.out) == (2, "")
    assert words in finished.err
    assert "Traceback" not in finished.err


@both_samplings
def test_tranches(sampling):
    world = star()
    result = run(world, tranche=["0%-10%", "10%-40%", "40%-100%"], sampling=sampling)
    losses = exact.patterns(5) @ world.exposure
    for tranche in result.facts["tranches"]:
        low, high = 13 * tranche["attachment"], 13 * tranche["detachment"]
        for found, order in ((tranche, None), (tranche["baseline"], 0)):
            chances = exact.asset_chances(world, order)
            agree(
                [found["expected_loss"], found["hit_probability"]],
                [chances @ np.clip(losses - low, 0, high - low), chances @ (losses > low)],
                [found["expected_loss_se"], found["hit_probability_se"]],
            )
    parts = sum(tranche["expected_loss"] for tranche in result.facts["tranches"])
    assert parts == pytest.approx(result.loss.mean)
