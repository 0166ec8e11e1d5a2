"""`calibrate macro`, and the runs that it feeds."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import knockon
from knockon.cli.calibrate import TABLES
from knockon.examples.registry import find
from tests.models.checks import agree, run, warned

FED = ["Unemployment rate:change", "Commercial Real Estate Price Index (Level):growth"]


@pytest.fixture(scope="module")
def us(public):
    folder = public / "us_stress"
    files = folder / "default_rates.csv", folder / "macro_history.csv"
    return folder, knockon.calibrate_macro(*files, variable=FED)


def business_rates(fit, scenario, macro=None):
    book = pd.DataFrame({"id": ["x"], "sector": "Business", "exposure": 1, "lgd": 0.45})
    tables = {name: fit[name] for name in ("sectors", "correlation", "macro")}
    tables |= {} if macro is None else {"macro": macro}
    study = knockon.Study(book.assign(pd=0.0168, count=100_000), **tables)
    result = run(study, macro_scenario=scenario, persistence=fit.facts["persistence"])
    return result, 100 * result.tables["scenario_years"]["default_rate"].to_numpy()


def test_the_federal_reserves_history(us):
    _, fit = us
    business = fit["sectors"].set_index("sector").loc["Business"]
    figures = [business["loading"], business["autocorrelation"], fit.to_dict()["persistence"]]
    figures += fit["correlation"].set_index("sector").loc["Business", FED].tolist()
    assert figures == pytest.approx([0.28, 0.79, 0.77, -0.52, 0.57], abs=0.005)
    assert abs(business["pd"] - 0.0168) < 0.0001
    assert not warned(fit, "as sector")
    test = (
        fit["back_test"].set_index(["sector", "year"]).loc["Business"].loc[[2008, 2009, 2010, 2020]]
    )
    assert (100 * test["fitted"]).tolist() == pytest.approx([2.8, 7.0, 2.1, 3.5], rel=0.06)
    assert (100 * test["default_rate"]).round(1).tolist() == [2.1, 5.1, 3.9, 1.2]


@pytest.mark.parametrize(
    ("name", "rates"), [("severely_adverse", [4.2, 5.7, 2.1]), ("baseline", [1.5, 1.4, 1.5])]
)
def test_the_federal_reserves_scenarios_as_published(us, name, rates):
    folder, fit = us
    result, found = business_rates(fit, folder / f"{name}_2026.csv")
    assert found == pytest.approx(rates, rel=0.06)
    assert warned(result, "1 quarter of a part year left out")
    assert len(warned(result, "Prime rate")) == 1


def test_the_back_test_of_the_crisis_as_a_scenario(us):
    folder, fit = us
    history = pd.read_csv(folder / "macro_history.csv")
    year = history["Date"].str[:4].astype(int)
    levels = history[fit["macro"]["column"]].groupby(year).mean()
    crisis = history[year.between(2008, 2010)]
    assert warned(business_rates(fit, crisis.head(4))[0], "starts in 2008")
    past = {"last": levels.loc[2007].to_numpy(), "before_last": levels.loc[2006].to_numpy()}
    result, found = business_rates(fit, crisis, fit["macro"].assign(**past, last_year=2007))
    assert found == pytest.approx([2.8, 7.0, 2.1], rel=0.06) and not warned(result, "starts in")


def quarterly(yearly, first=2000):
    """Quarters whose averages are these, after half a year that does not count."""
    rows = [(f"{first - 1} Q{quarter}", 1e3) for quarter in (3, 4)]
    rows += [
        (f"{first + at}Q{quarter}", value + (quarter - 2.5) / 10)
        for at, value in enumerate(yearly)
        for quarter in range(1, 5)
    ]
    return pd.DataFrame(rows, columns=["Date", "Index: all"])


LEVELS = np.array([100, 104, 103, 95, 97, 105, 112, 110, 101, 104, 111, 115.0])
RATES = np.array([1.1, 1.5, 3.2, 1.9, 0.9, 0.8, 1.7, 3.5, 1.6, 0.7, 1.0]) / 100
HISTORY = pd.DataFrame({"year": range(2001, 2012), "Shops": RATES})


def test_the_figures_are_the_samples_over_the_years_in_common():
    wanted = ["index: all", "Index: all:growth", "Index: all:change:lag"]
    fit = knockon.calibrate_macro(HISTORY, quarterly(LEVELS), variable=wanted)
    growth, factor = 100 * np.diff(np.log(LEVELS)), -ndtri(RATES)[1:]
    values = np.array([LEVELS[2:], growth[1:], np.diff(LEVELS)[:-1]])
    assert fit["correlation"].iloc[:, 1:].to_numpy() == pytest.approx(
        np.corrcoef([factor, *values])
    )
    macro = fit["macro"]
    assert macro["mean"].tolist() == pytest.approx(values.mean(axis=1))
    assert macro["sd"].tolist() == pytest.approx(values.std(axis=1, ddof=1))
    assert macro.iloc[2, :4].tolist() == ["Index: all:change:lag", "Index: all", "change", 1]
    assert macro.iloc[0, 6:].tolist() == pytest.approx([115, 111, 2011])
    assert fit.facts["persistence"] == pytest.approx(np.corrcoef(factor[1:], factor[:-1])[0, 1])
    alone = knockon.calibrate_sectors(HISTORY, method="likelihood")["sectors"]
    assert fit["sectors"]["loading"].tolist() == alone["loading"].tolist()
    assert warned(fit, "missing in 2001") and warned(fit, "2 quarters of a part year")


def test_the_example_recovers_its_parameters_and_feeds_a_run(command, tmp_path):
    command("example", "macro", tmp_path)
    variables = ("--variable", "Unemployment rate", "--variable", "Property prices:growth")
    files = tmp_path / "history.csv", "--macro-history", tmp_path / "economy.csv"
    fit = command("calibrate", "macro", *files, *variables, "--json", "--out", tmp_path / "f").json
    assert {file.stem for file in (tmp_path / "f").glob("*.csv")} == {*TABLES["calibrate_macro"]}
    pairs = pd.DataFrame(fit["pairs"])
    agree(pairs["correlation"], [-0.75, 0.1, -0.3, 0.65, -0.6, 0.2], pairs["correlation_se"])
    tables = {name: tmp_path / "f" / f"{name}.csv" for name in ("sectors", "correlation", "macro")}
    study = knockon.read(tmp_path, **tables)
    result = run(study, macro_scenario="recession.csv", years=1, scenarios=8192)
    # One year's rate given its variables, from the written tables alone.
    macro, matrix = pd.DataFrame(fit["macro"]), pd.DataFrame(fit["correlation"]).iloc[:, 1:].values
    first = find("macro").build()["recession.csv"].iloc[0]
    given = [first.iloc[1], 100 * np.log(first.iloc[2] / macro["last"][1])]
    slopes = np.linalg.solve(matrix[3:, 3:], matrix[3:, :3])
    mean = ((given - macro["mean"]) / macro["sd"]).to_numpy() @ slopes
    known, loading = (slopes * matrix[3:, :3]).sum(axis=0), pd.DataFrame(fit["sectors"])["loading"]
    rates = ndtr((ndtri([0.012, 0.015, 0.02]) - loading * mean) / np.sqrt(1 - loading**2 * known))
    table = result.tables["scenario_years"]
    agree(table["default_rate"], rates.mean(), table["default_rate_se"])


@pytest.mark.parametrize(
    ("history", "levels", "variable", "words"),
    [
        (HISTORY, LEVELS, [], "needs at least one --variable"),
        (HISTORY, LEVELS, "Index:grwth", 'no column "Index:grwth"'),
        (HISTORY, LEVELS - 100, "Index: all:growth", r"row 4, Index: all: .* not above 0"),
        (HISTORY, LEVELS[:4], "Index: all", "have 3 years with every sector"),
        (HISTORY, 0 * LEVELS + 5, "Index: all", "the same in every year"),
        (HISTORY.replace(RATES[5], 0), LEVELS, "Index: all", "rate of 0 in 2006"),
    ],
)
def test_what_cannot_be_fitted_is_refused(history, levels, variable, words):
    with pytest.raises(knockon.InputError, match=words):
        knockon.calibrate_macro(history, quarterly(levels), variable=variable)
