"""Other people's files, untouched."""

import numpy as np
import pandas as pd
import pytest

from knockon.analysis.check import check
from knockon.problems import InputError
from knockon.reading.log import ReadingLog
from knockon.reading.options import TableOptions
from knockon.reading.study import Study, read
from knockon.reading.table import Column, read_table

BOOK = pd.DataFrame({"id": ["F", "G"], "exposure": 1, "lgd": 1, "rating": ["Baa1", "CCC"]})


def test_gcpm(public):
    totals = check(read(public / "gcpm_portfolio.csv")).totals
    assert (totals.firms, round(totals.expected_loss)) == (3000, 130_689_330)


def test_csfp(public):
    totals = check(read(public / "csfp_portfolio.csv", ratings="csfp_rating_pd.csv")).totals
    book = pd.read_csv(public / "csfp_portfolio.csv")
    rates = pd.read_csv(public / "csfp_rating_pd.csv", index_col=0).PD
    expected = (book.exposure * book.lgd * book.rating.map(rates)).sum()
    assert totals.expected_loss == pytest.approx(expected, rel=1e-12)


def test_development_banks(public):
    paths = sorted((public / "development_banks").glob("*.csv"))
    assert len(paths) == 11
    for path in paths:
        portfolio = read(path).portfolio
        assert portfolio.exposure.sum() == pytest.approx(pd.read_csv(path).exposure.sum())
        assert portfolio.factors.assumed.all()


def test_korea(public):
    study = read(public / "korea")
    assert (len(study.portfolio.firms), len(study.portfolio.links)) == (1556, 2655)
    assert "up to 1.0001" in study.warnings[0]


def test_two_bonds(public):
    portfolio = read(public / "two_bonds").portfolio
    grade, values = portfolio.firms.grade, portfolio.values
    mean_loss = values[[0, 1], grade].sum() - (portfolio.migration.matrix[grade] * values).sum()
    assert mean_loss == pytest.approx(0.565, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "grades", "pds", "told"),
    [
        ("sp_with_nr", 8, [0.18 / 93.78, 0.3165], "spread pro rata"),
        ("counts", 8, [6 / 1670, 19 / 110], "holds counts"),
        ("with_titles", 8, [0.00213, 0.31215], "CCC → CCC/C"),
        ("semicolons", 18, [0.0001, 0.147], "Baa1 → BBB+"),
    ],
)
def test_migration_matrices(public, name, grades, pds, told):
    study = Study(BOOK, migration=public / f"migration_{name}.csv")
    assert len(study.portfolio.migration.grades) == grades
    np.testing.assert_allclose(study.portfolio.firms.pd, pds, rtol=2e-4)
    assert told in "".join(study.warnings)


def test_short_rows_are_never_rescaled_in_silence(public):
    path = public / "migration_moodys_short_rows.csv"
    with pytest.raises(InputError, match="--repair"):
        Study(BOOK, migration=path)
    assert "at 0.911" in Study(BOOK, migration=path, repair=True).warnings[0]


def test_a_wide_history_with_decimal_commas(public):
    log, path = ReadingLog(), public / "moodys_default_rates_percent.csv"
    table = read_table(path, "history", {"year": Column()}, TableOptions(percent=True), log)
    assert table.others == ["Aaa", "Aa", "A", "Baa", "Ba", "B"]
    assert (table.number("year")[0], table.rate("B")[0]) == (1920, 0.04382)
    assert log.problems == []
