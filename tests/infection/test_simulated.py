import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from knockon.analysis.commands.run import run
from knockon.models.base import Setting
from knockon.models.infection import Infection
from knockon.reading.study import Study

RATES = {"A": 0.03, "B": 0.008}
TIE = 0.4  # the two factors' correlation


def book(singles=44):
    """Enough single firms that some are picked from groups and some are drivers; two pools."""
    random, size = np.random.default_rng(5), singles + 2
    return pd.DataFrame(
        {
            "id": [f"F{row}" for row in range(size)],
            "sector": ["A", "B"] * (size // 2),
            "count": [1] * singles + [6, 25],
            "pd": random.uniform(0.06, 0.09, size),
            "exposure": random.integers(1, 9, size),
            "lgd": 0.5,
            "loading": random.uniform(0.3, 0.5, size),
        }
    )


def study(firms, several_factors=True):
    tables = {"sectors": pd.DataFrame(RATES.items(), columns=["sector", "infection"])}
    if several_factors:
        tables["correlation"] = pd.DataFrame({"sector": ["A", "B"], "A": [1, TIE], "B": [TIE, 1]})
    return Study(book=firms, **tables)


def literal_losses(firms, years, default=None, shock=None, scenarios=30_000):
    """Each spontaneous default tries each other firm, with bare PDs."""
    firms, random = firms.loc[firms.index.repeat(firms["count"])], np.random.default_rng(1)
    in_b, loading = (firms["sector"] == "B").to_numpy(), firms["loading"].to_numpy()
    down = np.zeros((scenarios, len(firms)), bool)
    for year in range(years):
        first, other = random.standard_normal((2, scenarios, 1))
        first = shock + 0 * first if shock and year == 0 else first
        factor = np.where(in_b, TIE * first + (1 - TIE**2) ** 0.5 * other, first)
        returns = loading * factor + np.sqrt(1 - loading**2) * random.standard_normal(down.shape)
        own = (returns < ndtri(firms["pd"].to_numpy())) & ~down
        own[:, (firms["id"] == default).to_numpy()] = year == 0
        for members, rate in ((~in_b, RATES["A"]), (in_b, RATES["B"])):
            tries = own[:, members].sum(axis=1, keepdims=True)
            down[:, members] |= random.binomial(tries, rate, (scenarios, members.sum())) > 0
        down |= own
    return down @ (firms["exposure"] * firms["lgd"]).to_numpy()


@pytest.mark.parametrize(
    ("sampling", "years", "default", "shock"),
    [("plain", 1, None, None), ("importance", 3, None, None), ("importance", 2, "F3", -1.5)],
)
def test_against_a_literal_simulation(sampling, years, default, shock):
    stress = {"default": [default], "shock": {"A": shock}} if default else {}
    options = {"pd_basis": "bare", "levels": [0.98], "scenarios": 60_000, "baseline": False}
    result = run(study(book()), sampling=sampling, years=years, **stress, **options)
    assert result.facts["infection"]["way"] == "simulation"
    assert any("simulated, because" in warning for warning in result.warnings)
    losses, loss = literal_losses(book(), years, default, shock), result.loss
    for ours, error, theirs in (
        (loss.mean, loss.mean_se, losses),
        (
            loss.es(0.98),
            loss.es_se(0.98),
            loss.var(0.98) + np.maximum(losses - loss.var(0.98), 0) / 0.02,
        ),
    ):
        assert abs(ours - theirs.mean()) < 4 * np.hypot(error, theirs.std() / len(theirs) ** 0.5)


@pytest.mark.parametrize("loadings", [True, False])
def test_simulation_agrees_with_the_exact_result(loadings):
    firms = book() if loadings else book().drop(columns="loading")
    exact = run(study(firms, False))
    drawn = run(study(firms.assign(lgd_sd=1e-4), False), scenarios=60_000)
    assert (exact.scenarios, drawn.facts["infection"]["reason"]) == (0, "the LGD is random")
    for ours, theirs in ((drawn.loss, exact.loss), (drawn.baseline, exact.baseline)):
        assert abs(ours.mean - theirs.mean) < 4 * ours.mean_se
        assert abs(ours.es(0.999) - theirs.es(0.999)) < 4 * ours.es_se(0.999)
    counts = drawn.tables["default_counts"].merge(exact.tables["default_counts"], on="defaults")
    counts = counts.query("probability_y > 0.01")
    assert (abs(counts.probability_x - counts.probability_y) < 4.5 * counts.probability_se).all()


def test_a_random_lgd_adds_its_variance():
    firms = book(4).drop(columns="loading")
    fixed, random = (
        run(study(firms.assign(lgd_sd=sd), False), scenarios=100_000) for sd in (0, 0.3)
    )
    added = 0.09 * (firms["count"] * firms["pd"] * firms["exposure"] ** 2).sum()
    assert abs(random.loss.sd - np.sqrt(fixed.loss.sd**2 + added)) < 4 * random.loss.sd_se


@pytest.mark.parametrize("spread", [False, True])
def test_every_pd_is_kept_year_by_year(spread):
    firms = book(10)
    if spread:  # each firm has a direction of its own among three factors
        loadings = np.random.default_rng(2).uniform(0, 0.4, (3, len(firms)))
        firms = firms.drop(columns="loading").assign(
            **{f"loading_{n}": x for n, x in zip("xyz", loadings, strict=True)}
        )
    result = run(
        study(firms, not spread), years=4, scenarios=60_000, sampling="plain", baseline=False
    )
    assert "contradictions" not in result.tables
    yearly = (firms["count"] * firms["exposure"] / 2).to_numpy()
    for year, loss, _ in result.years:
        assert abs(loss.mean - yearly @ (1 - (1 - firms["pd"]) ** year)) < 4 * loss.mean_se
    table = result.contributions()
    assert (
        abs(table["model_pd"] - (1 - (1 - table["pd"]) ** 4)) < 4.5 * table["model_pd_se"]
    ).all()


@pytest.mark.parametrize("method", ["exact", "poisson", "poisson-upper"])
def test_contributions_of_an_exact_run(method):
    result = run(study(book(4), False), method=method, scenarios=40_000, levels=[0.99])
    table = result.contributions(by="sector").set_index("sector").sort_index()
    assert table["es_contribution"].sum() == pytest.approx(result.loss.es(0.99))
    wanted = (
        result.contributions()[["id", "model_pd"]]
        .merge(book(4))
        .eval("x = model_pd * count * exposure * lgd")
    )
    assert (abs(table["mean"] - wanted.groupby("sector")["x"].sum()) < 4 * table["mean_se"]).all()


def test_failure_costs_are_those_of_each_named_default():
    given = study(book(4), False)
    costs = Infection().failure_costs(
        given.portfolio, Setting(1, True, False, 0, None, Infection().loss_model)
    )
    for firm in (0, 3):
        stressed, unstressed = run(given, default=[f"F{firm}"]), run(given)
        extra = stressed.loss.mean - unstressed.loss.mean
        assert costs.direct[firm] + costs.knock_on[firm] == pytest.approx(extra, 1e-8)
        assert costs.knock_on[firm] == pytest.approx(stressed.facts["stress"]["knock_on"], 1e-8)


def test_threads_do_not_change_the_figures():
    one, two = (run(study(book()), scenarios=5000, threads=n).loss.es(0.99) for n in (1, 2))
    assert one == two


def test_strength_scales_every_infection_rate_up_to_one():
    portfolio = study(book(4)).portfolio
    assert Infection().scaled(portfolio, 50).infection.tolist() == pytest.approx([1, 0.4])
