"""Basel's formula, and the book's columns that feed it."""

import numpy as np
import pandas as pd
import pytest

import knockon
from tests.capital.books import CLASSES, capital, steps
from tests.models.checks import warned
from tests.twins import basel

LOAN = {"id": ["A"], "exposure": 100, "pd": 0.01, "lgd": 0.45}


def weights(book, **options):
    return capital(book, scenarios=64, **options).facilities["risk_weight"].to_numpy()


def test_the_published_risk_weights(public):
    published = pd.read_csv(public / "basel_risk_weights.csv")
    classes = {
        "corporate_lgd45": {"asset_class": "corporate"},
        "sme_5m_lgd45": {"asset_class": "corporate", "sales_m": 5},
        "mortgage_lgd45": {"asset_class": "mortgage"},
        "other_retail_lgd45": {"asset_class": "other_retail"},
    }
    assert set(classes) == set(published.columns[1:])
    loans = pd.DataFrame({"pd": published["pd_percent"] / 100, "lgd": 0.45, "exposure": 1})
    book = pd.concat([loans.assign(**columns) for columns in classes.values()], ignore_index=True)
    wanted = published[list(classes)].to_numpy().ravel(order="F")
    assert 100 * weights(book, pd_floor=0) == pytest.approx(wanted, abs=0.01)


def test_every_class_against_a_twin():
    random, size = np.random.default_rng(0), 400
    book = pd.DataFrame(
        {
            "pd": random.choice([0, 1e-7, 3e-6, 2e-4, 0.003, 0.04, 0.3, 0.999, 1], size),
            "asset_class": random.choice(CLASSES, size),
            "maturity": random.choice([np.nan, 0.2, 1, 3.3, 5, 30], size),
            "sales_m": random.choice([np.nan, 0, 2, 20, 50, 900], size),
            "downturn_lgd": random.choice([np.nan, 0.6], size),
            "lgd": 0.4,
            "exposure": random.uniform(1, 9, size),
        }
    )
    rows = book.astype(object).where(book.notna(), None).itertuples()
    wanted = np.array(
        [
            basel.requirement(r.pd, r.downturn_lgd or r.lgd, r.asset_class, r.maturity, r.sales_m)
            for r in rows
        ]
    )
    found = capital(book, scenarios=64)
    assert found.facilities["risk_weight"].to_numpy() == pytest.approx(12.5 * wanted, abs=1e-12)
    assert found.irb.capital == pytest.approx(wanted @ book["exposure"])
    assert found.irb.rwa == pytest.approx(12.5 * found.irb.capital)
    assert found.asset_classes["irb_capital"].sum() == pytest.approx(found.irb.capital)


def test_a_guaranteed_part_takes_the_guarantors_pd_and_class_only_if_that_helps():
    book = pd.DataFrame(
        [
            ("Bank", 0.002, 0, "large_financial", None, None),
            ("Weak", 0.2, 0, "corporate", None, None),
            ("Small", 0.004, 0, "corporate", None, None),
            ("A", 0.05, 100, "corporate", "Bank", 0.6),
            ("B", 0.05, 100, "corporate", "Weak", 1),
            ("Card", 0.003, 100, "revolving", "Bank", 1),  # a lower PD, but a higher K
            ("Lost", 1, 100, "corporate", "Bank", 1),
            ("C", 0.05, 100, "mortgage", "Small", 1),
        ],
        columns=["id", "pd", "exposure", "asset_class", "guarantor", "guaranteed"],
    ).assign(lgd=0.5, maturity=4, sales_m=[None, None, 10, *[None] * 5])

    def k(pd, kind="corporate", sales=None):
        return basel.requirement(pd, 0.5, kind, 4, sales)

    wanted = [0.4 * k(0.05) + 0.6 * k(0.002, "large_financial"), k(0.05), k(0.003, "revolving")]
    wanted += [0, k(0.004, sales=10)]
    assert weights(book, use="guarantor")[3:] == pytest.approx(12.5 * np.array(wanted))
    assert weights(book)[3] == pytest.approx(12.5 * k(0.05))


def test_undrawn_amounts_and_every_member_of_a_pool_count():
    found = capital(LOAN | {"count": 7, "undrawn": 50, "ccf": 0.5}, use="undrawn")
    assert found.irb.capital == pytest.approx(7 * 125 * basel.requirement(0.01, 0.45))
    one_year = 7 * 125 * 0.45 * basel.unexpected(0.01, basel.correlation(0.01, "corporate"))
    assert steps(found)["capital"]["one_year"] == pytest.approx(one_year)
    assert found.facilities.loc[0, ["exposure", "exposure_used"]].tolist() == [100, 875]


def test_a_firm_with_no_loading_gets_that_of_its_class():
    pool = LOAN | {"count": 100_000, "asset_class": "revolving"}
    found = capital(pool, scenarios=20_000)
    table, stated = steps(found), capital(pool | {"loading": 0.2}, scenarios=20_000)
    assert table["change"]["loadings"] == 0
    assert found.capital == pytest.approx(stated.capital)
    assert found.capital == pytest.approx(found.irb.capital, rel=0.02)
    assert not warned(found, "corporate")
    assert warned(capital(LOAN | {"count": 5000}), "look like retail")


def test_banks_own_words_for_the_classes_and_columns():
    ours = {"asset_class": ["corporate", "mortgage", "revolving", "bank"], "sales_m": 12.0}
    theirs = {"Exposure class": ["SME", "Residential Mortgage", "QRRE", "Institutions"]}
    book = LOAN | {"id": list("ABCD")}
    wanted = weights(book | ours)
    assert weights(book | theirs | {"Turnover (EUR m)": 12}) == pytest.approx(wanted)
    named = {"column": {"sales_m": "Umsatz"}, "scale": {"sales_m": "ones"}}
    assert weights(book | theirs | {"Umsatz": 12e6}, tables=named) == pytest.approx(wanted)
    assert weights(book | ours, tables={"scale": {"book": "thousands"}}) == pytest.approx(wanted)


def test_an_empty_cell_takes_the_firms_class_and_sales_and_says_so():
    book = LOAN | {"id": list("AAB"), "asset_class": ["bank", None, None], "sales_m": [9, None, 9]}
    found = capital(book)
    wanted = [
        basel.requirement(0.01, 0.45, kind, None, 9) for kind in ("bank", "bank", "corporate")
    ]
    assert found.facilities["risk_weight"].to_numpy() == pytest.approx(12.5 * np.array(wanted))
    assert warned(found, "firm's other facilities") and warned(found, "taken as corporate")


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ({"asset_class": "retail"}, "--column asset_class=none"),
        ({"downturn_lgd": 55}, "downturn_lgd=percent"),
        ({"margin": "n.a. yet"}, "is not a number"),
        ({"sales_m": -3}, "is negative"),
    ],
)
def test_a_faulty_column_stops_capital_and_nothing_else(column, words):
    study = knockon.Study(pd.DataFrame(LOAN | column))
    assert knockon.run(study, scenarios=64).expected_loss == pytest.approx(0.45)
    with pytest.raises(knockon.InputError, match=words):
        capital(study)
    assert warned(knockon.check(study), "knockon capital")


@pytest.mark.parametrize(
    ("column", "option"),
    [({"sales_m": 12e6}, "sales_m=ones"), ({"margin": 0.9}, "margin=percent")],
)
def test_a_column_in_an_unlikely_unit_is_a_doubt(column, option):
    assert warned(capital(LOAN | column), option)
    with pytest.raises(knockon.InputError, match=option):
        capital(LOAN | column, tables={"strict": True})


def test_a_floor_typed_as_a_percentage_is_doubted():
    assert warned(capital(LOAN, pd_floor=0.05), "give 0.0005")
    assert not warned(capital(LOAN, pd_floor=0.003), "is a fraction")
