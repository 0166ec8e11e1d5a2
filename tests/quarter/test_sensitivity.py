"""Each row against a separate run with that assumption written into the study."""

import numpy as np
import pandas as pd
import pytest

import knockon
from tests.twins.quarters import SCALE, correlation, two_quarters

TABLES = two_quarters(size=60)[0]
BOOK, SECTORS, LINKS = TABLES["book"], TABLES["sectors"], TABLES["links"]
OPTIONS = {"scenarios": 8192, "levels": [0.99], "pd_basis": "bare"}


def edited(assumption, setting):
    """Tables, and options."""
    match assumption:
        case "pd":
            return {"book": BOOK.assign(pd=BOOK["rating"].map(SCALE) * setting)}, {}
        case "asset_correlation":
            return {"sectors": SECTORS.assign(loading=SECTORS["loading"] * setting**0.5)}, {}
        case "lgd":
            return {"book": BOOK.assign(lgd=BOOK["lgd"] + setting)}, {}
        case "sector_correlation":
            return {"correlation": correlation(1)}, {}
        case "link_strength":
            return {"links": LINKS.assign(share=(LINKS["share"] * setting).clip(upper=0.99))}, {}
        case "copula":
            return {}, {"copula": "t", "dof": 8}
    return {}, {assumption: setting}


def test_each_row_is_a_run_of_its_own():
    found = knockon.sensitivity(knockon.Study(**TABLES), **OPTIONS)
    assert list(zip(found.rows["assumption"], found.rows["setting"], strict=True)) == [
        *(("pd", 0.8), ("pd", 1.25), ("asset_correlation", 0.8), ("asset_correlation", 1.25)),
        *(("lgd", -0.1), ("lgd", 0.1), ("sector_correlation", 1)),
        *(("link_strength", 0.5), ("link_strength", 2), ("copula", "t with 8 degrees")),
        *(("lgd_cycle", 1), *(("model", m) for m in ("factor", "cascade", "infection", "voter"))),
    ]
    for row in found.rows.itertuples():
        tables, options = edited(row.assumption, row.setting)
        study = knockon.Study(**TABLES | tables)
        loss = knockon.run(study, seed=1, baseline=False, **OPTIONS | options).loss
        error = np.hypot(row.capital_se, loss.capital_se(0.99))
        assert abs(row.capital - loss.capital(0.99)) < 4 * error, row
        assert row.change == pytest.approx(row.capital - found.capital)
    shared = found.rows[found.rows["assumption"].isin(["pd", "asset_correlation", "lgd"])]
    assert (shared["change_se"] < found.capital_se).all()


def test_an_infinitely_fine_book_follows_vasicek():
    from scipy.stats import norm

    book = pd.DataFrame({"count": [10**7], "exposure": 1e-5, "pd": 0.02, "lgd": 0.5})
    found = knockon.sensitivity(knockon.Study(book.assign(asset_correlation=0.2)), scenarios=8192)

    def capital(pd=0.02, asset_correlation=0.2, lgd=0.5):
        bad = norm.ppf(pd) + asset_correlation**0.5 * norm.ppf(0.999)
        return 100 * lgd * (norm.cdf(bad / (1 - asset_correlation) ** 0.5) - pd)

    wanted = [capital(pd=0.016), capital(pd=0.025), capital(asset_correlation=0.16)]
    wanted += [capital(asset_correlation=0.25), capital(lgd=0.4), capital(lgd=0.6)]
    rows = found.rows.head(6)
    assert (abs(rows["change"] - (np.array(wanted) - capital())) < 4 * rows["change_se"]).all()
    skipped = {each.assumption: each.reason for each in found.skipped}
    assert set(skipped) == {"sector_correlation", "link_strength", "model"}


def test_several_loadings_keep_their_size_on_one_factor():
    book = pd.DataFrame({"count": 500, "exposure": 1, "pd": 0.02, "lgd": 0.5}, index=[0, 1])
    two = knockon.Study(book.assign(loading_a=[0.3, 0.4], loading_b=[0.4, -0.3]))
    row = (
        knockon.sensitivity(two, scenarios=8192)
        .rows.set_index("assumption")
        .loc["sector_correlation"]
    )
    one = knockon.run(knockon.Study(book.assign(loading=0.5)), scenarios=8192, seed=1).loss
    assert abs(row["capital"] - one.capital(0.999)) < 4 * np.hypot(
        row["capital_se"], one.capital_se(0.999)
    )


def test_what_does_not_apply_is_left_out_with_its_reason():
    found = knockon.sensitivity(knockon.example("infection"), scenarios=2048)
    assert set(found.rows["assumption"]) == {"pd", "lgd", "link_strength", "model"}
    assert "no copula to choose" in str(found)
    town = knockon.sensitivity(knockon.example("town"), "factor", scenarios=2048, pd_basis="bare")
    assert "cannot use this kind of link" in {s.setting: s.reason for s in town.skipped}["asset"]


def test_a_setting_that_the_model_refuses_costs_only_its_own_row():
    links = LINKS.rename(columns={"share": "weight"}).assign(weight=0.8)  # twice that is too much
    found = knockon.sensitivity(knockon.Study(**TABLES | {"links": links}), scenarios=512)
    assert list(found.rows["setting"][found.rows["assumption"] == "link_strength"]) == [0.5]
    assert "total more than 1" in {each.setting: each.reason for each in found.skipped}[2]


def test_an_exact_capital_stays_exact_beside_a_setting_that_needs_simulation():
    book = pd.DataFrame({"sector": ["A"], "count": 30, "exposure": 1, "pd": 0.02, "lgd": 0.5})
    study = knockon.Study(
        book, sectors=pd.DataFrame({"sector": ["A"], "loading": 0.3, "infection": 0.02})
    )
    found = knockon.sensitivity(study, scenarios=512)
    assert (found.capital, found.capital_se) == (
        pytest.approx(knockon.run(study).loss.capital(0.999)),
        0,
    )
    assert "lgd_cycle" in list(found.rows["assumption"])
