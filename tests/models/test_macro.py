"""Factors that persist from year to year, and runs under a macro scenario."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import knockon
from tests.models.checks import (
    LIVELY,
    agree,
    agree_on_pds,
    agree_with_sample,
    as_factor,
    every_model,
    knot,
    run,
    settings,
    warned,
)
from tests.twins import asset, loans
from tests.twins.world import World

NAN = np.nan
SLUMP = pd.DataFrame({"year": [1, 2, 3], "S0": [NAN, -1.5, -2], "S1": [-1, NAN, NAN]})
CELLS = {(1, 0): -1, (0, 1): -1.5, (0, 2): -2}


@every_model
def test_a_scenario_conditions_all_years_also_beyond_the_horizon(model):
    world, options = knot(links=[]), {"years": 2, "persistence": 0.7}
    result = run(world, model, macro_scenario=SLUMP, **options, **as_factor(model))
    lost, fell = loans.simulate(world, 100_000, {}, cells=CELLS, **options)
    agree_with_sample(result.loss, lost.sum(axis=1))
    agree_on_pds(result, world, fell)
    usual = loans.simulate(world, 100_000, {}, **options)[0].sum(axis=1)
    agree(result.unstressed.mean, usual.mean(), result.unstressed.mean_se, usual.std() / 316)


@pytest.mark.parametrize("dof", [None, 5])
def test_a_scenario_combines_with_links_and_a_default(dof):
    world, copula = knot(), {"copula": "t", "dof": dof} if dof else {}
    result = run(world, persistence=0.6, macro_scenario=SLUMP, default="F2", **copula)
    options = {"years": 3, "persistence": 0.6, "cells": CELLS, "dof": dof}
    lost, _ = loans.simulate(world, 200_000, {}, default=[2], **options)
    assert len(result.years) == 3
    agree_with_sample(result.loss, lost.sum(axis=1))


@every_model
def test_default_rates_are_per_survivor_and_follow_the_closed_form(model):
    """With the one factor given in every year, the years are independent."""
    world, path = World([0.1, 0.5, 1], [2, 0, 1], 0.4, count=[1000, 1, 1]), np.array([-2, 0.5, -1])
    scenario = pd.DataFrame({"year": [2030, 2031, 2032], "economy": path})
    result = run(world, model, macro_scenario=scenario, scenarios=8192, **as_factor(model))
    rates, table = ndtr((ndtri(0.1) - 0.4 * path) / np.sqrt(0.84)), result.tables["scenario_years"]
    agree(table["default_rate"], rates, table["default_rate_se"])
    agree(table["unstressed_default_rate"], 0.1, table["unstressed_default_rate_se"])
    alive = np.cumprod([1, *(1 - rates[:-1])])
    agree(table["loss"], 2000 * alive * rates + [1, 0, 0], table["loss_se"])
    assert [year["default_rate"] for year in result.to_dict()["years"]] == [*table["default_rate"]]
    assert warned(result, "years of recovery") and warned(result, "Without --persistence")


def test_an_exact_run_is_conditioned_by_a_later_year():
    world = World([0.05], 1, 0.5, count=[200])
    scenario = pd.DataFrame({"year": [1, 2], "economy": [NAN, -2]})
    result = run(world, "infection", years=1, persistence=0.8, macro_scenario=scenario)
    rate = ndtr((ndtri(0.05) + 0.5 * 1.6) / np.sqrt(1 - 0.25 * 0.64))
    assert (result.scenarios, result.loss.mean) == (0, pytest.approx(200 * rate))
    assert result.tables["scenario_years"]["default_rate"][0] == pytest.approx(rate)


def test_persistence_that_cannot_act_is_warned_about():
    assert warned(run(knot(), persistence=0.5, scenarios=2048), "no effect on a single year")
    result = run(World([0.05], 1, 0.0, count=[20]), "infection", years=2, persistence=0.5)
    assert warned(result, "--persistence has no effect") and result.expected_loss is not None


def test_a_shock_lingers():
    result = run(World([0.02], 1, 0.5, count=[1000]), shock={"S0": -2}, years=2, persistence=0.7)
    first = ndtr((ndtri(0.02) + 1) / np.sqrt(0.75))
    second = ndtr((ndtri(0.02) + 0.7) / np.sqrt(1 - 0.25 * 0.49))
    agree(result.loss.mean, 1000 * (first + (1 - first) * second), result.loss.mean_se)


def test_bare_pds_are_solved_without_persistence():
    town = knockon.example("town")
    first, later = (run(town, years=2, persistence=each, scenarios=8192) for each in (0, 0.9))
    mean = later.years[0].loss
    agree(mean.mean, 200 * 0.02 + 250 * 0.005, mean.mean_se)
    assert later.loss.es(0.999) > 1.05 * first.loss.es(0.999)


def test_lagged_returns_allow_for_the_factors_memory():
    """The twin scales each year's returns by their sample's moments."""
    world, size = knot(), 200_000
    result = run(world, knockon.Asset(lagged=True), years=3, persistence=0.8, baseline=False)
    rng, (weights, residual) = np.random.default_rng(2), asset.blend(world)
    returns, fell = rng.standard_normal((size, world.size)), np.zeros((size, world.size), bool)
    for factors in loans.factor_paths(world, rng, size, 3, 0.8):
        bracket = returns @ weights.T + residual * rng.standard_normal(returns.shape)
        systematic, rest = factors @ world.betas.T, world.own_part * bracket / bracket.std(axis=0)
        scale = asset.positive_root(world.loading**2, (systematic * rest).mean(axis=0))
        returns = scale * systematic + rest
        fell |= returns < ndtri(world.pd)
    assert abs(scale - 1)[world.loading > 0].max() > 0.2
    agree_on_pds(result, world, fell)
    agree_with_sample(result.loss, fell @ (world.exposure * world.lgd))


def test_belkins_matrices_given_the_factor(public):
    table = pd.read_csv(public / "belkin_1998.csv").set_index(["matrix", "from"])
    average, members = table.loc["average"], 10_000_000
    for grade in average.index:
        book = pd.DataFrame(
            {"id": ["x"], "rating": grade, "exposure": 1, "lgd": 1, "count": members}
        )
        study = knockon.Study(book.assign(asset_correlation=0.0163), migration=average)
        for factor in (1, -1):
            scenario = pd.DataFrame({"year": [1], "economy": [factor]})
            grades = run(study, macro_scenario=scenario, scenarios=64).tables["grades"]
            found, error = (100 * grades[name] / members for name in ("mean", "mean_se"))
            assert (
                abs(found - table.loc[f"z={factor:+}", grade].to_numpy()) <= 0.02 + 4 * error
            ).all()


def test_persistence_raises_the_defaults_of_good_grades():
    world = World([0.01], 1, 0.6, matrix=LIVELY, grade=[0], count=[1000])
    options = {"years": 4, "persistence": 0.8}
    result = run(world, **options)
    _, fell = loans.simulate(replace(world, count=None), 200_000, {}, **options)
    agree(result.loss.mean / 1000, fell.mean(), result.loss.mean_se / 1000, fell.std() / 447)
    assert result.loss.mean > 1.2 * run(world, years=4, scenarios=4096).expected_loss


def test_a_scenario_reaches_whatif_and_its_command_line_repeats_it(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in knot().tables().items():
        table.to_csv(f"{name}.csv", index=name == "correlation")
    SLUMP.to_csv("slump.csv", index=False)
    options = {"macro_scenario": "slump.csv", "years": 1, "persistence": 0.5, **settings(2048)}
    result = knockon.run(knockon.read("."), **options)
    words = shlex.split(result.provenance.command_line.replace("STUDY", "."))[1:]
    again = command(*words, "--json", "--out", "out").json
    assert again["loss"] == result.to_dict()["loss"] and "macro_scenario" in again["inputs"]
    assert "The macro scenario" in (tmp_path / "out" / "report.html").read_text()
    assert knockon.load("out").to_dict() == again
    assert len(result.plot("default_rates").data) == 2
    deal = knockon.whatif(knockon.read("."), remove="F3", **options)
    agree(deal.before.mean, result.loss.mean, deal.before.mean_se, result.loss.mean_se)
