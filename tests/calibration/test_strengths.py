"""The calibrations that run the cascade: a range of strengths, and reverse Monte Carlo."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import knockon
from knockon.calibration.ranges import calibrate_range
from knockon.calibration.strength import calibrate_strength
from knockon.calibration.synthetic_likelihood import fit_strength

BOOK = pd.DataFrame(
    {"id": ["Plant", "Suppliers"], "count": [1, 100], "exposure": [0, 7.0], "pd": [1, 0.02]}
    | {"lgd": 0.5, "loading": 0.0}
)
# The plant is down from the start, so the suppliers' defaults are binomial at the linked PD.
LINKS = pd.DataFrame({"firm": ["Suppliers"], "depends_on": ["Plant"], "pd_ratio": [2.0]})
QUICK = {"pd_basis": "bare", "scenarios": 4000}


@pytest.fixture(scope="module")
def study():
    return knockon.Study(book=BOOK, links=LINKS)


def history(defaults, **more):
    return pd.DataFrame({"year": range(len(defaults)), "defaults": defaults, **more})


def test_matching_covers_the_truth_of_a_known_family():
    def counts(strength):
        values = np.arange(400.0)
        return values, stats.nbinom.pmf(values, 10 / (strength + 0.01), 1 / (strength + 1.01))

    found = []
    for seed in range(12):
        observed = np.random.default_rng(seed).negative_binomial(10 / 1.01, 1 / 2.01, 60)
        found.append(fit_strength(observed, counts, 4.0).strength)
    assert sum(one.low <= 1 <= one.high for one in found) >= stats.binom.ppf(0.001, 12, 0.95)
    # The variance is 20, known to about 20 % from 60 years: ±0.4 in strength.
    assert np.median([one.high - one.low for one in found]) < 1.5 * 3.92 * 0.4


def test_reverse_monte_carlo_finds_the_strength_behind_binomial_counts(study):
    defaults = np.random.default_rng(0).binomial(100, 0.02 * (1 + 1.5), 80)
    result = calibrate_strength(study, history(defaults), **QUICK)
    strength, error = result["strength"].iloc[0], np.sqrt(0.05 * 0.95 / 8000) / 0.02
    assert abs(strength.strength - 1.5) < 4 * error
    assert error / 2 < strength.strength_se < 2 * error
    link = result["links"].iloc[0]
    assert (link.pd_ratio, link.pd_ratio_high) == pytest.approx(
        (1 + strength.strength, 1 + strength.strength_high)
    )
    assert not any("No strength matches" in text for text in result.warnings)
    assert any("business cycle" in text for text in result.warnings)


def test_a_history_that_no_strength_matches_says_so(command, tmp_path):
    counts = history([0, 0, 0, 30] * 5).rename(columns={"defaults": "lost"})
    for name, table in {"book": BOOK, "links": LINKS, "counts": counts}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    options = [
        "--history",
        tmp_path / "counts.csv",
        "--column",
        "defaults=lost",
        "--scenarios",
        1000,
    ]
    done = command(
        "calibrate", "cascade", tmp_path, *options, "--pd-basis", "bare", "--out", tmp_path / "out"
    )
    assert done.status == 0 and "Warning: No strength matches" in done.err
    assert not knockon.read(tmp_path, links=tmp_path / "out/links.csv").warnings


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        (history([1, 2]), "too short"),
        (history([0] * 8), "no defaults at all"),
        (history([1, 2, 3, 4, 500]), "more defaults"),
        (history([1, 2, 3, 4, 5], firms=900), "Give this book's history"),
    ],
)
def test_bad_counts_are_refused_by_cause(study, counts, words):
    with pytest.raises(knockon.InputError, match=words):
        calibrate_strength(study, counts)


def test_a_range_spreads_capital_as_the_binomial_does(command, tmp_path):
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    LINKS.drop(columns="pd_ratio").to_csv(tmp_path / "links.csv", index=False)
    result = calibrate_range(tmp_path, max_ratio=5, networks=7, level=0.99, **QUICK)
    networks = result["networks"]
    ratios = networks["mean"] / (100 * 0.02 * 3.5)
    assert stats.kstest(ratios, stats.uniform(1, 4).cdf).pvalue > 0.001
    exact = 3.5 * stats.binom.ppf(0.99, 100, 0.02 * ratios)
    assert (abs(networks["var"] - exact) <= 3.5).all()  # one default
    assert result["spread"]["median"][0] == networks.capital.median()

    result.save(tmp_path / "out")
    again = ["--links", tmp_path / "out/links.csv", "--pd-basis", "bare", "--scenarios", 4000]
    document = command("run", tmp_path, *again, "--levels", 0.99, "--no-baseline", "--json").json
    assert document["loss"]["levels"]["0.99"]["capital"] == pytest.approx(networks.capital.median())
    with pytest.raises(knockon.InputError, match="is an input"):
        result.save(tmp_path)


def test_a_study_without_links_is_refused():
    with pytest.raises(knockon.InputError, match="no links"):
        calibrate_range(knockon.Study(book=BOOK), max_ratio=1.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Add --max-ratio or --history"),
        (["--max-ratio", 2, "--history", "h.csv"], "one at a time"),
        (["--max-ratio", 2, "--tolerance", 1], "--tolerance has no use"),
        (["--max-ratio", 0.1], "must be above 1"),
    ],
)
def test_the_command_refuses_mixed_ways(command, tmp_path, arguments, words):
    done = command("calibrate", "cascade", tmp_path, *arguments)
    assert done.status == 2 and words in done.err
