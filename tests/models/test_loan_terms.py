"""Undrawn amounts, repayments, guarantees and the LGD cycle, in every model and command."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import knockon
from tests.models.checks import (
    LIVELY,
    MODELS,
    SEED,
    agree,
    agree_with_sample,
    as_factor,
    every_model,
    feeding,
    knot,
    per_firm,
    rated_knot,
    run,
    settings,
    warned,
)
from tests.models.test_reference import check_figures
from tests.twins import loans
from tests.twins.world import World

ALL = "guarantor,undrawn,repayment"
NAN = np.nan
# F0 has no exposure. F1 depends on its guarantor, F2's guarantor depends on it, and F3's is
# guaranteed itself.
TERMS = {
    "maturity": [NAN, 2.5, 4, 1, NAN, 3, 2, 7],
    "repayment": ["bullet", "linear", "linear", "linear", "bullet", "bullet", "linear", None],
    "undrawn": [NAN, 4, NAN, 2, NAN, 6, NAN, 1],
    "ccf": [NAN, 0.75, NAN, 0.5, NAN, 0.2, NAN, 1],
    "guarantor": [None, "F0", "F0", "F1", None, None, "F7", None],
    "guaranteed": [NAN, 1, 0.6, 0.8, NAN, NAN, 0.5, NAN],
}
GRID = np.linspace(-9, 9, 721)
WEIGHTS = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


def given_factor(pd_, loading):
    return ndtr((ndtri(pd_) - loading * GRID) / np.sqrt(1 - loading**2))


def with_terms(world, model=None, **columns):
    study = world.study(**columns)
    if model == "infection":
        sectors = pd.DataFrame({"sector": [f"S{s}" for s in np.unique(world.sector)]})
        study = knockon.Study(
            **world.tables(**columns), sectors=sectors.assign(infection=world.infection)
        )
    return study


def agree_with_twin(result, world, lost):
    agree_with_sample(result.loss, lost.sum(axis=1))
    firms = per_firm(result, world.ids)
    error = lost.std(axis=0) / np.sqrt(len(lost))
    agree(firms["mean"], lost.mean(axis=0), firms["mean_se"], error, what="each firm's mean")


@pytest.mark.parametrize("number", range(5))
def test_reference_run(shared, command, number):
    runs = json.loads((shared / "banking.json").read_text())["runs"]
    (case,) = [each for each in runs if each["topic"] in ("terms", "macro")][number : number + 1]
    found = command(
        *("run", shared / case["study"], *case["args"].split(), "--json", "--threads", 1),
        *("--scenarios", 40_000, "--seed", SEED),
    ).json
    figures = found | {"first_year": found["years"][0]["loss"]}
    for part in {"loss", "baseline", "first_year"} & set(case):
        check_figures(figures[part], case[part], f"{case['args']} {part}")


@every_model
def test_each_years_exposure_gives_the_exact_expected_loss(model):
    columns = {
        "maturity": [2.5, 4, NAN, 4, 2],
        "repayment": ["linear", None, None, "linear", "bullet"],
        "undrawn": [10, NAN, NAN, NAN, 20],
        "exposure_2": [NAN, 70, 130, 30, NAN],
        "exposure_3": [NAN, 0, NAN, NAN, NAN],
    }
    by_year = [[104, 64, 24, 0], [100, 70, 0, 0], [100, 130, 130, 130], [100, 30, 20, 10]]
    by_year.append([8, 8, 0, 0])
    world = World([0.1] * 5, [100, 100, 100, 100, 0], 0.3, lgd=0.5)
    result = run(with_terms(world, model, **columns), model, years=4, use="undrawn,repayment")
    expected = 0.5 * np.sum(by_year, axis=0) @ (0.1 * 0.9 ** np.arange(4))
    assert result.expected_loss == pytest.approx(expected)
    assert result.provenance.exposure == 412
    agree(result.loss.mean, expected, result.loss.mean_se)


@pytest.mark.parametrize(
    ("world", "options", "more"),
    [
        (knot(), {"lgd_cycle": 1}, {}),
        (knot(), {"lgd_cycle": 2, "dof": 4, "years": 2}, {"lgd_sd": 0.3}),
        (knot(options={"loading_basis": "total"}), {"lgd_cycle": 0}, {"lgd_cycle": [1.5, NAN] * 4}),
        (rated_knot(), {"lgd_cycle": 1, "years": 3, "persistence": 0.7}, {}),
    ],
)
def test_all_terms_against_a_twin(world, options, more):
    copula = {"copula": "t"} if "dof" in options else {}
    result = run(world.study(**TERMS, **more), "asset", use=ALL, **options, **copula)
    agree_with_twin(result, world, loans.simulate(world, 100_000, TERMS | more, **options)[0])


@every_model
def test_without_links_every_model_prices_the_terms_alike(model):
    world, options = knot(links=[]), {"lgd_cycle": 1, "years": 3, "persistence": 0.5}
    result = run(with_terms(world, model, **TERMS), model, use=ALL, **options, **as_factor(model))
    agree_with_twin(result, world, loans.simulate(world, 100_000, TERMS, **options)[0])
    assert result.expected_loss is None and warned(result, "expected loss is simulated")


@pytest.mark.parametrize("model", ["factor", "cascade"])
def test_the_cycle_takes_the_pd_of_the_years_start(model):
    """The sound grade's PD is far from the weak one's, and most firms are in cohorts or a pool."""
    matrix = np.array([[0.3, 0.699, 0.001], [0, 0.7, 0.3], [0, 0, 1]])
    count = [1] * 20 + [20]
    world = World([0.001] * 21, 1, 0.6, matrix=matrix, grade=[0] * 21, lgd=0.4, count=count)
    result = run(world, model, years=2, lgd_cycle=1)
    # Frye and Jacobs's function keeps the mean only if it is given the right PD.
    expected = 40 * 0.4 * np.linalg.matrix_power(matrix, 2)[0, -1]
    agree(result.loss.mean, expected, result.loss.mean_se)
    assert result.expected_loss == (pytest.approx(expected) if model == "factor" else None)


def test_the_cycle_keeps_the_mean_at_the_total_loadings_too():
    result = run(knot(), "asset", lgd_cycle=1, scenarios=200_000)
    fixed = run(knot(), "asset", scenarios=4096).expected_loss
    assert result.expected_loss == pytest.approx(fixed)
    for loss in (result.loss, result.baseline, result.cycle_only):
        agree(loss.mean, fixed, loss.mean_se)
    assert run(knot(), "asset", lgd_cycle=1.2, scenarios=4096).expected_loss is None


@pytest.mark.parametrize(("factor", "count"), [(-3, 1), (0, 1), (9, 1), (-1, 5000)])
def test_a_beta_lgd_takes_the_cycles_mean_and_keeps_its_shapes(factor, count):
    """At 9, Φ underflows in single precision. A PD of 0 keeps its LGD."""
    world = World([1, 0.01, 0], [1, 0, 0], [0.5, 0.8, 0.5], lgd=0.4, count=[count, 1, 1])
    options = {"lgd_cycle": 1, "shock": {"S0": factor}, "scenarios": 20_000, "sampling": "plain"}
    loss = run(world.study(lgd_sd=0.2), "factor", **options).loss
    mean = ndtr((ndtri(0.4) - 0.5 * factor) / np.sqrt(0.75))
    if factor < 9:
        sd = np.sqrt(count * mean * (1 - mean) / 6)
        agree([loss.mean, loss.sd], [count * mean, sd], [loss.mean_se, loss.sd_se])
    if count == 1:
        loss = run(world.study(exposure=[0, 1, 1]), "factor", **options, fail=["F1", "F2"]).loss
        low, high = ((ndtri(p) - 0.8 * factor) / 0.6 for p in (0.004, 0.01))
        ratio = np.exp(stats.norm.logcdf(low) - stats.norm.logcdf(high))
        assert loss.mean == pytest.approx(0.4 + ratio, rel=1e-5)


def test_lgd_rises_with_the_default_rate_as_on_altmans_data(public):
    data = pd.read_csv(public / "altman_defaults_recoveries.csv")
    rates, lgds = data["DR_SG"].to_numpy(), 1 - data["RR"].to_numpy()
    assert np.polyfit(rates, data["RR"], 1) == pytest.approx([-2.61, 0.509], abs=0.005)
    loading = ndtri(rates).std() / np.sqrt(1 + ndtri(rates).var())
    study = World([rates.mean()], 1, loading, lgd=lgds @ rates / rates.sum()).study()
    factors = (ndtri(rates.mean()) - ndtri(rates) * np.sqrt(1 - loading**2)) / loading
    sure = {"fail": "F0", "scenarios": 64, "sampling": "plain", "lgd_cycle": 1}
    found = [run(study, shock={"S0": z}, **sure).loss.mean for z in factors]
    assert np.polyfit(rates, found, 1)[0] == pytest.approx(1.2, abs=0.05)


@every_model
@pytest.mark.parametrize(("borrower", "count"), [(1e-4, 1), (0.02, 500)])
def test_a_rare_guarantor_with_no_exposure_is_sampled(model, borrower, count):
    """Plain sampling would see no joint default, which makes up most of the ES."""
    size, guarantor = 1e8 / count**2, 1e-5
    columns = {"guarantor": [None, None, "F1"], "count": [100, 1, count]}
    world = World([0.01, guarantor, borrower], [1, 0, size], 0.3)
    study = with_terms(world, model, **columns)
    loss = run(study, model, use="guarantor", baseline=False, **as_factor(model)).loss
    small = stats.binom.pmf(np.arange(101)[:, None], 100, given_factor(0.01, 0.3))
    large = stats.binom.pmf(np.arange(count + 1)[:, None], count, given_factor(borrower, 0.3))
    large *= given_factor(guarantor, 0.3)
    large[0] += 1 - given_factor(guarantor, 0.3)
    chances = ((large * WEIGHTS) @ small.T).ravel()
    losses = np.add.outer(size * np.arange(count + 1), np.arange(101)).ravel()
    var = losses[np.searchsorted(np.cumsum(chances), 0.999)]
    es = var + chances @ np.maximum(losses - var, 0) / 0.001
    assert es > 3 * var and loss.es_se(0.999) < 0.06 * es
    agree(loss.es(0.999), es, loss.es_se(0.999))


@every_model
def test_a_guarantor_that_cannot_fail_covers_all_and_one_in_default_nothing(model):
    world = World([0, 1, 0.3, 0.3], [0, 0, 0.1, 7], 0.3, lgd=0.3)
    study = with_terms(world, model, guarantor=[None, None, "F0", "F1"], lgd_sd=[0, 0, 0.1, 0])
    loss = run(study, model, use="guarantor", scenarios=4096).loss
    assert loss.to_frame()["loss"].tolist() == [0, 7 * 0.3]


def test_the_example_shows_what_a_dependent_guarantor_is_worth():
    firms = run(knockon.example("loan-terms")).contributions().set_index("id")
    tied, free = (firms.loc[f"{name} Shipping"] for name in ("Orvendale", "Brackenfirth"))
    assert tied["mean"] > 5 * free["mean"] and tied["es_contribution"] > 5 * free["es_contribution"]
    agree(
        *(each["baseline_mean"] for each in (tied, free)),
        tied["baseline_mean_se"],
        free["baseline_mean_se"],
    )
    assert firms.loc["Orvendale Holding", "es_contribution"] == 0


def marked(spreads=(0.01, 0.03, 0.08), **columns):
    """One loan in grade B, beside a firm in grade A."""
    world = World(LIVELY[:2, -1], [0, 100], 0.3, matrix=LIVELY, grade=[0, 1], lgd=0.6)
    table = pd.DataFrame({"rating": list("ABC"), "spread": spreads})
    return knockon.Study(**world.tables(coupon=0.05, **columns), spreads=table)


@pytest.mark.parametrize(
    "columns", [{"repayment": "linear"}, {"exposure_2": [0, 500 / 7], "exposure_3": [0, 300 / 7]}]
)
def test_spreads_value_the_scheduled_payments(columns):
    drawn = [100, 500 / 7, 300 / 7, 100 / 7 if "repayment" in columns else 300 / 7]
    study = marked(maturity=3.5, undrawn=[0, 10], ccf=0.5, **columns)
    result = run(study, rate=0.02, use=ALL, scenarios=4096)
    owed = np.array(drawn) + 5

    def value(spread):
        times = np.array([0, 1, 2, 2.5])
        paid = [owed[0] - owed[1], *(1.05 * owed[1:3] - owed[2:]), owed[3] * 1.05**0.5]
        return paid @ (1.02 + spread) ** -times

    losses = [value(0.03) - each for each in (value(0.01), value(0.03), value(0.08), 0.4 * 105)]
    assert result.loss.to_frame()["loss"].tolist() == pytest.approx(losses)
    assert result.expected_loss == pytest.approx(LIVELY[1] @ losses)


def test_with_market_values_only_the_loss_on_default_is_covered():
    study = marked(maturity=4, guarantor=[None, "F0"], guaranteed=[None, 0.75])
    bare, covered = (run(study, rate=0.02, use=use).loss.to_frame() for use in ("none", ALL))
    *moves, default = bare["loss"]
    assert covered["loss"].tolist() == pytest.approx(sorted([*moves, default, default / 4]))


def test_a_values_table_takes_undrawn_amounts_and_refuses_the_cycle():
    world = World([0.04], 100, 0.3, matrix=LIVELY, grade=[1], lgd=0.6)
    values = pd.DataFrame([["F0", 104, 102, 95, 40]], columns=["id", *"ABCD"])
    study = knockon.Study(**world.tables(undrawn=50, ccf=0.5), values=values)
    assert run(study, use="undrawn").loss.to_frame()["loss"].tolist() == [-2, 0, 7, 62 + 15]
    with pytest.raises(knockon.InputError, match="values table"):
        run(study, lgd_cycle=1)


def test_infection_says_why_it_simulates():
    world = knot(links=[], correlation=np.eye(1), sector=[0] * 8, infection=0.01)
    study = with_terms(world, "infection", **TERMS)
    assert run(study, "infection", use="undrawn").scenarios == 0
    assert warned(run(study, "infection", use=ALL, scenarios=4096), "model was simulated, because")
    with pytest.raises(knockon.InputError, match="follows the economy"):
        run(study, "infection", lgd_cycle=1, method="poisson")
    unloaded = feeding(knockon.Study(world.tables()["book"].drop(columns="loading")), "infection")
    result = run(unloaded, "infection", lgd_cycle=1)
    assert result.scenarios == 0 and warned(result, "no effect on a firm with no loading")


@every_model
def test_rank_agrees_with_stress_runs(model):
    study, options = with_terms(knot(), model, **TERMS), {"use": ALL, "lgd_cycle": 1}
    ranking = knockon.rank(study, model, top=0, **options, **settings(16_384))
    firms = ranking.firms.set_index("id")
    for firm in ("F1", "F7"):
        stress = run(study, model, default=firm, baseline=False, **options).stress
        parts = ["direct", "knock_on", "economy"]
        errors = [f"{part}_se" for part in parts]
        found = [[getattr(stress, name) for name in names] for names in (parts, errors)]
        agree(firms.loc[firm, parts], found[0], firms.loc[firm, errors], found[1], what=firm)
    assert warned(ranking, "costs of failure are simulated")
    assert firms.loc["F7", "knock_on"] > 0  # its only dependant is the firm that it guarantees
    assert (firms.loc["F6", "knock_on"] == 0) == (model != "infection")


def test_a_guarantors_failure_costs_what_it_covered():
    world = World([0.01, 0.05, 0], [0, 100, 10], [0.5, 0.4, 0.3], lgd=0.5)
    study = world.study(guarantor=[None, "F0", None], guaranteed=[None, 0.8, None])
    both = WEIGHTS @ (given_factor(0.01, 0.5) * given_factor(0.05, 0.4))
    ranking = knockon.rank(study, use="guarantor", **settings(65_536))
    firms = ranking.firms.set_index("id")
    knock_on, heard = 40 * (0.05 - both), 50 * both / 0.01 - 40 * both - 10 * 0.05
    names = ["knock_on", "economy"]
    agree(
        firms.loc["F0", names],
        [knock_on, heard - knock_on],
        firms.loc["F0", [f"{n}_se" for n in names]],
    )
    stress = run(study, use="guarantor", fail="F0").stress
    agree(stress.knock_on, knock_on, stress.knock_on_se)
    assert stress.economy == 0
    agree(firms.loc["F2", "direct"], 5, firms.loc["F2", "direct_se"])
    assert np.isnan(firms.loc["F2", "economy"]) and warned(ranking, "too seldom")


def test_whatif_adds_and_removes_loans_with_their_terms():
    world = World([0.1, 0.2], [50, 10], 0.0, lgd=0.5)
    study = world.study(undrawn=[100, 0], ccf=0.5, exposure_2=[80, NAN])
    options = {"use": ALL, "years": 2, **settings()}
    removed = knockon.whatif(study, remove="F0", **options)
    assert removed.lent == -100
    assert removed.change.mean == pytest.approx(-0.5 * (0.1 * 100 + 0.09 * 130))
    deal = pd.DataFrame({"id": ["New"], "exposure": 0, "undrawn": 40, "ccf": 0.5, "pd": 0.3})
    deal = deal.assign(lgd=1, loading=0, sector="S0", guarantor="F1", maturity=1)
    added = knockon.whatif(study, add=deal, **options)
    assert added.lent == 20
    agree(added.change.mean, 20 * 0.3 * 0.2, added.change.mean_se)


def test_the_terms_reach_compare_and_sweep():
    study, options = with_terms(knot(), "infection", **TERMS), settings(2048, use=ALL, lgd_cycle=1)
    means = {each.model: each.loss for each in knockon.compare(study, **options).models}
    assert tuple(means) == MODELS
    assert means["asset"] == knockon.run(study, "asset", **options).figures[-1].loss
    (point,) = knockon.sweep(study, "asset", strength=[1], **options).points
    agree(point.loss.mean, means["asset"].mean, point.loss.mean_se, means["asset"].mean_se)
