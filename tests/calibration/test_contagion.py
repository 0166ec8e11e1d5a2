"""The infection and voter models' parameters."""

import itertools
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from benchmarks.calibration_coverage import rates_given
from knockon import InputError
from knockon.calibration.infection import InfectionLikelihood, calibrate_infection
from knockon.calibration.share_variance import VarianceInflation
from knockon.calibration.voter import calibrate_voter
from knockon.economy.constants import box_variance
from knockon.economy.lattice import CoalescingWalks
from knockon.economy.solve import lattice_economy
from knockon.examples.registry import find
from knockon.models.infection.sector import like_sector_defaults


def counts(defaults, firms):
    return pd.DataFrame({"year": range(len(defaults)), "firms": firms, "defaults": defaults})


def said(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def stress():
    return find("history-voter").build()["stress.csv"]


def test_the_likelihood_is_that_of_the_model_that_runs():
    defaults, firms = np.array([0.0, 1, 7, 30, 12]), np.array([30.0, 25, 40, 30, 300])
    for p, q in itertools.product((0.01, 0.2), (0.0, 0.03, 0.4)):
        chances = [
            like_sector_defaults(int(n), p, q)[int(m)] for m, n in zip(defaults, firms, strict=True)
        ]
        assert InfectionLikelihood(defaults, firms).log_likelihood(p, q) == pytest.approx(
            np.log(chances).sum()
        )


def test_the_highest_of_several_peaks_is_found():
    model = InfectionLikelihood(
        np.array([0.0, 41, 0, 38, 80, 0, 43, 0, 0, 118]), np.full(10, 2000.0)
    )
    fit = model.fit()
    for q in (0.002, 0.005, 0.01, 0.02, 0.05):
        start = np.log([0.016 / (1 + 2000 * q), q])
        near = optimize.minimize(
            lambda x: -model.log_likelihood(*np.exp(x)), start, method="Nelder-Mead"
        )
        assert fit.log_likelihood >= -near.fun - 1e-6
    assert fit.infection.low < 0.02 < fit.infection.high


def test_a_long_history_gives_p_and_q_back_and_rules_out_a_cycle():
    defaults = np.random.default_rng(0).choice(51, 400, p=like_sector_defaults(50, 0.02, 0.1))
    result = calibrate_infection(counts(defaults, 50))
    found = result["sectors"].iloc[0]
    assert abs(found.bare_pd - 0.02) < 4 * found.bare_pd_se < 0.006
    assert abs(found.infection - 0.1) < 4 * found.infection_se < 0.02
    assert result["evidence"].favours[0] == "contagion"


def test_twenty_years_of_a_cycle_are_not_sold_as_contagion():
    random = np.random.default_rng(0)
    sectors = [
        counts(random.binomial(200, rates_given(0.02, 0.25, random.normal(size=20))), 200)
        for _ in range(6)
    ]
    result = calibrate_infection(
        pd.concat(s.assign(sector=f"S{at}") for at, s in enumerate(sectors))
    )
    assert "contagion" not in set(result["evidence"].favours)
    assert said(result, "cannot separate contagion from the business cycle")


def test_counts_without_clusters_give_no_infection():
    result = calibrate_infection(counts([2, 3, 2, 2, 3, 2], 100))
    found = result["sectors"].iloc[0]
    assert found.infection == 0 < found.infection_high
    assert found.bare_pd == pytest.approx(14 / 600)
    assert said(result, "no infection at all fits too")


@pytest.mark.parametrize(
    ("history", "words"),
    [
        (counts([1, 2], 50), "too short"),
        (counts([0] * 9, 50), "no defaults at all"),
        (counts([1, 2, 60, 1, 1], 50), "more defaults"),
        (pd.DataFrame({"year": range(9), "Retail": 0.01}), "only rates"),
    ],
)
def test_bad_counts_are_refused_by_cause(history, words):
    with pytest.raises(InputError, match=words):
        calibrate_infection(history)


def test_the_table_of_variances_is_close_to_the_exact_ones():
    firms = np.array([100.0, 170, 420, 900, 2300, 5000])
    inflation = VarianceInflation(firms)
    for dimension in (2.2, 2.8, 3.6, 5.5, 12.0):
        exact = [np.log(box_variance(r ** (1 / dimension), dimension) / r) for r in firms]
        found = inflation(np.array([2 / dimension]), np.zeros(6, int))
        assert found == pytest.approx(exact, abs=0.02)  # a variance is never known to 2 %


def test_a_simulated_lattice_gives_its_dimension_back():
    random, box, rows = np.random.default_rng(0), CoalescingWalks((3,) * 5, 5), []
    for year, portfolio in itertools.product(range(25), range(8)):
        if not portfolio:
            economy, factor = random.beta(6, 14), random.normal()
        (roots,) = box.clusters([200.0], random)
        stressed = int((random.random(243) < economy)[roots].sum())
        firms = (243 - stressed, stressed)
        rows.append(
            (
                year,
                portfolio,
                *firms,
                *random.binomial(firms, rates_given([0.01, 0.05], 0.2, factor)),
            )
        )
    columns = ["year", "portfolio", "sound", "stressed", "sound_defaults", "stressed_defaults"]
    result = calibrate_voter(pd.DataFrame(rows, columns=columns))
    found = result["classes"].iloc[0]
    assert abs(found.dimension - 5) < 4 * found.dimension_se < 1.5
    own = np.sqrt(1 - 0.2**2)
    truth = [0.01, 0.05, 0.2 / own, -2.3263 / own, 0.6815 / own, 0.3, 0.1]
    assert (abs(result["parameters"].value - truth) < 4 * result["parameters"].value_se).all()


def test_the_economy_reads_what_is_written(stress, tmp_path):
    result = calibrate_voter(stress.drop(columns="class"), classes=2, indicator=9, firms=20_000)
    assert result["portfolios"]["class"].tolist() == ["Class 1"] * 4 + ["Class 2"] * 4
    result.save(tmp_path)
    written = tomllib.loads((tmp_path / "economy.toml").read_text())
    assert written["dimension"] == result["classes"].dimension[1] > result["classes"].dimension[0]
    economy = lattice_economy(tmp_path / "economy.toml")
    value = result["parameters"].set_index("parameter").value
    mean_pd = np.average(
        [value.sound_pd, value.stressed_pd], weights=[1 - value.stressed_mean, value.stressed_mean]
    )
    assert economy.loss.mean == pytest.approx(20_000 * mean_pd, rel=1e-5)
    assert not economy.warnings


def test_a_portfolio_without_a_class_gets_the_nearest(stress):
    unsorted = stress.assign(**{"class": stress["class"].mask(stress.portfolio == "Many 1")})
    assert calibrate_voter(unsorted)["portfolios"]["class"][4] == "Many partners"


def test_one_portfolio_gets_no_dimension(stress, tmp_path):
    result = calibrate_voter(stress[stress.portfolio == "Few 1"])
    assert result["classes"].dimension.isna().all()
    assert said(result, "cannot be told from the swings of the whole economy")
    result.save(tmp_path)
    written = tomllib.loads((tmp_path / "economy.toml").read_text())
    assert "dimension" not in written and written["method"] == "independent"


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda t: t[t.year > 2022], {}, "too short"),
        (lambda t: t.assign(sound_defaults=0), {}, "sound firms have no defaults at all"),
        (lambda t: t.assign(stressed_defaults=5000), {}, "more defaults"),
        (lambda t: t.assign(stressed_defaults=t.stressed // 300), {}, "default no more often"),
        (lambda t: t.drop(columns="portfolio"), {}, "same year and portfolio"),
        (lambda t: t.drop(columns="indicator"), {"indicator": 3}, "no indicators"),
        (lambda t: t, {"classes": 2}, "its own classes"),
    ],
)
def test_bad_stress_histories_are_refused_by_cause(stress, change, options, words):
    with pytest.raises(InputError, match=words):
        calibrate_voter(change(stress), **options)
