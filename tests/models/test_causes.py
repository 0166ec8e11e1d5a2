"""Cause and news, the amplified cycle, and the two ways to read links."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import knockon
from knockon.analysis import simulation
from knockon.risk.distribution import law_of
from tests.models.checks import (
    agree,
    agree_in_law,
    agree_with_sample,
    knot,
    rated_knot,
    run,
    settings,
    warned,
)
from tests.twins import asset
from tests.twins.cascade import both_below
from tests.twins.world import World

READINGS = [{}, {"loading_basis": "total", "residual": 0.5}]


def ranked(world, **options):
    return knockon.rank(world.study(), top=0, **settings(**options)).table.set_index("id")


@pytest.mark.parametrize("options", READINGS, ids=str)
def test_the_knock_on_is_the_twins_integral(options):
    world = knot(options=options, pd=[0.08, 1e-6, 0.12, 0.04, 0.15, 0.06, 0.10, 0.07])
    table = ranked(world).loc[world.ids]
    expected = [asset.knock_on(world, firm) @ world.exposure * world.lgd for firm in range(8)]
    assert list(table["knock_on"]) == pytest.approx(expected, abs=1e-6)
    assert not table["knock_on_se"].any()


@pytest.mark.parametrize(("order", "dof"), [(1, None), (2, None), (3, 4), (None, 2)])
def test_the_knock_on_in_the_variants_is_what_the_twin_loses(order, dof):
    world = knot()
    row = ranked(world, order=order, **({"copula": "t", "dof": dof} if dof else {})).loc["F1"]
    unstressed, failing = (
        asset.default_losses(world, asset.simulate(world, 100_000, order=order, dof=dof, fail=f))[0]
        for f in ([], [1])
    )
    error = np.std(failing - unstressed) / np.sqrt(len(failing))
    agree(row["cost"], np.mean(failing - unstressed), error, row["cost_se"])
    assert (row["knock_on_se"] > 0) == (order in (2, 3))


def test_a_subsidiary_with_no_noise_and_no_economy_falls_as_far_as_its_rating_lets_it():
    world = World([0.02, 0.005], [0, 1], 0, links=[(1, 0, "share", 1)])
    assert ranked(world).loc["F0", "knock_on"] == pytest.approx(0.005 / 0.02 - 0.005, abs=1e-5)


@pytest.mark.parametrize("model", ["factor", "asset", "cascade", "voter"])
def test_a_firm_with_no_dependants_causes_exactly_nothing(model):
    links = [(1, 0, "share", 0.6), (2, 0, "share", 0.9)]
    world = World([0.01, 0.02, 0.0005], [100, 10, 0], 0.4, links=links, count=[1, 20, 1])
    table = ranked(world, model=model)
    assert list(table.index) == ["F0", "F2"]
    assert list(table.loc["F2", ["knock_on", "knock_on_se", "cost"]]) == [0, 0, 0]
    for option in ("default", "fail"):
        split = run(world, model, scenarios=2000, **{option: ["F2"]}).facts["stress"]
        assert (split["knock_on"], split["knock_on_se"]) == (0, 0)
        assert (split["economy"] != 0) == (option == "default" and model != "cascade")


def test_rank_on_the_regional_bank_puts_damage_first_and_says_so():
    study = knockon.example("regional-bank")
    answer = knockon.rank(study, top=0)
    firms, portfolio = answer.table, study.portfolio
    is_hub = firms["id"].isin(portfolio.firms.ids[portfolio.links.partner])
    assert (firms["knock_on"][~is_hub] == 0).all() and (firms["knock_on"][is_hub] > 0).all()
    assert "in order of direct plus knock-on" in str(answer)
    assert answer.to_dict()["order_by"] == "direct + knock_on"


def test_a_firm_that_never_defaults_can_still_be_failed():
    world = knot(pd=[0, 0.05, 0.12, 0.04, 0.15, 0.06, 0.10, 0.07])
    row, split = ranked(world).loc["F0"], run(world, fail=["F0"]).facts["stress"]
    assert np.isnan(row["economy"])
    agree(split["knock_on"], row["knock_on"], split["knock_on_se"])


def test_a_unique_name_will_do_for_an_id():
    study = knot().study(name=["Big = Plant", "Twin", "Twin", *"abcde"])
    for option in ("default", "fail"):
        result = run(study, scenarios=200, **{option: ["Big = Plant"]})
        assert result.facts["stress"][option] == ["F0"]
    by_name, by_id = (
        knockon.whatif(study, remove=[firm], remove_link=[link], **settings(200)).table
        for firm, link in (("a", "Big = Plant=F2"), ("F3", "F0=F2"))
    )
    pd.testing.assert_frame_equal(by_name, by_id)
    for options, words in (
        ({"fail": ["Twin"]}, '"F1", "F2"'),
        ({"fail": ["Big Plant"]}, 'Did you mean "Big = Plant"'),
        ({"fail": ["a"], "default": ["F3"]}, "in both --default and --fail"),
    ):
        with pytest.raises(knockon.InputError, match=words):
            run(study, **options)


@pytest.mark.parametrize(("order", "default"), [(None, []), (2, []), (None, ["F4"])])
def test_cycle_only_is_the_factor_model_at_the_total_loadings(order, default):
    world = rated_knot(count=[1] * 6 + [9, 4])
    tables, total = world.tables(), asset.coefficients(world, order)[0]
    book = tables.pop("book").drop(columns="loading")
    book[["loading_S0", "loading_S1", "loading_S2"]] = total
    unlinked = run(knockon.Study(book, **tables), "factor", years=2, default=default, seed=77)
    result = run(world, order=order, years=2, default=default)
    for year, other in zip(result.years, unlinked.years, strict=True):
        agree_in_law(year.cycle_only, other.loss)
    whole = result.loss.es(0.999) - result.baseline.es(0.999)
    assert sum(part.value for part in result.split()) == pytest.approx(whole)
    assert (
        result.to_dict()["shared_names"]["levels"]["0.999"]["es"]
        == result.split().shared_names.value
    )


def test_a_slow_cycle_only_gets_fewer_scenarios_and_the_same_law(monkeypatch):
    whole = run(knot(), scenarios=None, precision=0.01)
    monkeypatch.setattr(simulation, "_SLOW", 0)
    thin = run(knot(), scenarios=None, precision=0.01)
    assert thin.loss.es(0.999) == whole.loss.es(0.999)
    assert law_of(thin.cycle_only).counts.sum() == thin.scenarios / 4
    agree_in_law(thin.cycle_only, whole.cycle_only)


@pytest.mark.parametrize(
    "options", [{"model": "cascade"}, {"model": "factor"}, {"lagged": True}, {"baseline": False}]
)
def test_other_runs_have_no_cycle_only(options):
    result = run(knot(), scenarios=200, **options)
    _, _, _ = result.years[0]  # as released
    assert result.cycle_only is None and result.to_dict()["cycle_only"] is None
    with pytest.raises(knockon.InputError, match="no cycle_only"):
        result.split()


@pytest.mark.parametrize("customers", [1, 5])
def test_customers_that_nobody_shares_only_amplify_the_cycle(customers):
    links = [
        (s, 30 + s * customers + c, "share", 0.9 / customers)
        for s in range(30)
        for c in range(customers)
    ]
    world = World([0.01] * (30 + len(links)), [1] * 30 + [0] * len(links), 0.4, links=links)
    result = run(world)
    cycle, names = result.split()
    assert cycle.value > 0.5 * result.baseline.es(0.999)
    agree(names.value, 0, names.se)
    assert "Amplified cycle" in str(result) and "Contagion accounts" not in str(result)
    kept = run(world, loading_basis="total")
    assert kept.split().amplified_cycle == (0, 0)
    agree(kept.uplift().value, 0, kept.uplift().se)


def test_kept_loadings_lose_what_the_twin_loses():
    world = knot(options=READINGS[1], count=[1] * 6 + [9, 4], residual=[0.2] + [np.nan] * 7)
    apart = world.written_out()
    agree_with_sample(
        run(world).loss, asset.default_losses(apart, asset.simulate(apart, 60_000))[0]
    )


def test_a_partner_with_a_loading_of_1_has_no_shock_to_pass_on():
    world = World([0.1, 0.1], 1, [1, 0.3], links=[(1, 0, "share", 0.6)])
    result = run(world, loading_basis="total", scenarios=2000)
    assert warned(result, "no shock of their own") and result.uplift().value == 0


@pytest.mark.parametrize("model", ["asset", "cascade"])
def test_with_a_residual_small_customers_leave_the_main_link_alone(model):
    lone = World([0.01] * 12, [100, 100] + [0] * 10, 0.3, links=[(1, 0, "share", 0.5)])
    listed = replace(lone, links=lone.links + [(1, n, "share", 0.05) for n in range(2, 12)])

    def after(world, **options):
        failing = run(world, model, default=["F0"], **options).tables["hardest_hit"].iloc[0]
        return failing["pd_after"], failing["pd_after_se"]

    (usual, one), (alone, two) = after(lone), after(lone, residual=0.5)
    agree(alone, usual, one, two)
    assert abs(after(listed)[0] - usual) > 0.1 > 0.025 > abs(after(listed, residual=0.5)[0] - usual)


def test_in_the_cascade_a_residual_sets_the_pairs_correlation():
    world = World(
        [0.02, 0.05, 0.05],
        1,
        0,
        links=[(1, 0, "share", 0.3), (2, 0, "share", 0.3)],
        residual=[np.nan, np.nan, 0.1],
    )
    failing = (
        run(world, "cascade", fail=["F0"], residual=0.7)
        .tables["hardest_hit"]
        .set_index("id")
        .loc[["F1", "F2"]]
    )
    pairs = [both_below(ndtri(0.05), ndtri(0.02), 0.3 / np.hypot(0.3, own)) for own in (0.7, 0.1)]
    agree(failing["pd_after"], np.array(pairs) / 0.02, failing["pd_after_se"])


def test_with_lagged_a_partners_downgrade_is_bad_news_and_pds_hold_on_average():
    matrix = np.array(
        [[0.9, 0.07, 0.03, 0], [0.06, 0.83, 0.08, 0.03], [0.01, 0.11, 0.78, 0.1], [0, 0, 0, 1]]
    )
    losses = [
        run(
            World(
                [matrix[now, -1], 0.03],
                [0, 1],
                0.3,
                links=[(1, 0, "share", 0.6)],
                count=[1, 200],
                matrix=matrix,
                grade=[now, 1],
                previous=[0, 1],
            ),
            lagged=True,
        ).loss
        for now in range(3)
    ]
    assert losses[0].mean < 6 < losses[1].mean < losses[2].mean
    assert losses[0].es(0.999) < losses[1].es(0.999) < losses[2].es(0.999)
    means, errors = np.array([(loss.mean, loss.mean_se) for loss in losses]).T
    agree(matrix[0, :3] @ means, 6, *matrix[0, :3] * errors)
