"""Capital by facility, firm and segment, and the prices that follow."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import knockon
from tests.capital.books import capital, random_book
from tests.models.checks import agree, settings, warned

AMOUNTS = ["exposure", "mean", "irb_capital", "capital"]


def test_against_every_pattern_of_defaults():
    pds, lost = np.array([0.03, 0.05, 0.02, 0.08, 0.01]), np.array([3.0, 2.1, 5.3, 1.2, 7.7])
    loading, level = np.array([0.5, 0.4, 0.3, 0.45, 0.6]), 0.99
    z, weight = np.polynomial.hermite_e.hermegauss(80)
    given = ndtr((ndtri(pds)[:, None] - np.outer(loading, z)) / np.sqrt(1 - loading**2)[:, None])
    fell = np.array(list(itertools.product([0, 1], repeat=5)))
    fell = fell[np.argsort(-fell @ lost)]
    chance = np.where(fell[:, :, None], given, 1 - given).prod(axis=1) @ weight / weight.sum()
    in_tail = np.diff(np.minimum(np.cumsum(chance), 1 - level), prepend=0)
    whole = (fell @ lost)[in_tail > 0].min() - pds @ lost
    excess = in_tail @ fell * lost / (1 - level) - pds * lost
    wanted, margin = excess / excess.sum() * whole, 0.02

    book = {"pd": pds, "exposure": 2 * lost, "lgd": 0.5, "loading": loading, "margin": margin}
    found = capital(book, scenarios=100_000, level=level, hurdle=0.1)
    firms = found.firms.sort_values("id")
    assert found.capital == pytest.approx(whole)
    assert firms["mean"].to_numpy() == pytest.approx(pds * lost)
    agree(firms["capital"], wanted, firms["capital_se"])
    assert (firms["capital_se"] < 0.05 * wanted).all()
    price = (pds * lost + 0.1 * wanted) / (2 * lost)
    agree(firms["break_even_margin"], price, firms["break_even_margin_se"])
    agree(firms["raroc"], (margin * 2 * lost - pds * lost) / wanted, firms["raroc_se"])


@pytest.mark.parametrize("seed", range(4))
def test_allocations_add_up(seed):
    book, tables = random_book(seed)
    book = book.assign(lgd_sd=0.1 * (seed % 2), guarantor=np.where(book["id"] == "F5", "F3", ""))
    by, use = [["desk"], ["sector", "desk"]], ["guarantor"] * (seed > 1)
    found = capital(book, tables=tables, by=by, use=use or "none")
    facilities = found.facilities.assign(exposure=found.facilities["exposure_used"])
    whole = [found.provenance.exposure, found.loss.mean, found.irb.capital, found.capital]
    for table in (found.firms, facilities, found.segments, found.asset_classes):
        assert table[AMOUNTS].sum().to_numpy() == pytest.approx(whole)
    for table, columns in (("firms", ["id"]), ("segments_by_sector_desk", ["sector", "desk"])):
        summed = facilities.groupby(columns)[AMOUNTS].sum()
        own = found.tables[table].set_index(columns).loc[summed.index, AMOUNTS]
        assert own.to_numpy() == pytest.approx(summed.to_numpy())
    assert found.bridge["change"].sum() == pytest.approx(found.capital)
    income = book["margin"] @ facilities["exposure"]
    assert found.raroc == pytest.approx((income - found.loss.mean) / found.capital)
    assert found.break_even_margin == pytest.approx((whole[1] + 0.12 * whole[3]) / whole[0])


@pytest.mark.parametrize("seed", range(3))
def test_splitting_a_facility_changes_nothing(seed):
    book, tables = random_book(seed)
    split = pd.concat([book, book.iloc[[seed]]], ignore_index=True)
    split.loc[[seed, len(book)], "exposure"] *= [0.25, 0.75]
    one, two = (capital(each, tables=tables, tier1=900) for each in (book, split))
    for name in ("bridge", "firms", "segments", "large_exposures"):
        pd.testing.assert_frame_equal(one.tables[name], two.tables[name], rtol=1e-4, atol=1e-9)
    assert one.concentration == two.concentration
    parts = two.facilities["capital"][[seed, len(book)]].to_numpy()
    assert parts == pytest.approx(one.facilities["capital"][seed] * np.array([0.25, 0.75]))


def test_a_loan_that_is_already_lost_needs_no_capital():
    book, tables = random_book(0)
    found = capital(book, tables=tables)
    larger = book.assign(exposure=book["exposure"] * np.where(book["pd"] == 1, 8, 1))
    lost = found.firms.set_index("id").loc["F0"]
    assert lost[["capital", "capital_se", "irb_capital", "risk_weight"]].tolist() == [0, 0, 0, 0]
    assert np.isnan(lost["raroc"]) and warned(found, 'In default already: "F0"')
    other = capital(larger, tables=tables)
    agree(other.capital, found.capital, other.capital_se, found.capital_se)
    only = capital({"pd": [1.0], "exposure": 5, "lgd": 0.5})
    assert (only.capital, only.firms["capital"].tolist()) == (0, [0])


def test_a_var_below_the_mean_is_called_out():
    found = capital({"pd": [0.0002], "exposure": 100, "lgd": 0.5, "margin": 0.01}, scenarios=20_000)
    assert found.capital == pytest.approx(-0.01) and np.isnan(found.raroc)
    assert [n.gravity for n in found.notices if "Capital is negative" in n.text] == ["grave"]


def test_a_missing_margin_is_not_taken_for_0():
    book = {"id": list("ABC"), "pd": 0.1, "exposure": [5, 7, 0], "lgd": 1, "count": 9}
    found = capital(book | {"margin": [0.2, None, None]})
    assert found.firms.set_index("id")["raroc"].notna().to_dict() == {
        "A": True,
        "B": False,
        "C": False,
    }
    assert np.isnan(found.raroc) and warned(found, 'lent to "B", so no RAROC')
    assert capital(book | {"margin": [0.2, 0.2, None]}).raroc > 0


def test_facilities_keep_the_books_rows_order_and_columns(command, tmp_path):
    lines = [
        "Ref;Obligor;Note;PD (%);EAD;LGD;capital",
        "007;B;=1+1;2,5;1.200,50;0,4;x",
        "008;A;;1,0;300;0,5;y",
        "0009;B;a, b;2,5;80;0,4;",
    ]
    (tmp_path / "book.csv").write_text(
        "\n".join(["Loans at year end", *lines, "Total;;;;1.580,50"])
    )
    (tmp_path / "links.csv").write_text("firm,depends_on,share\nA,Outsider,0.3\n")
    out, quick = tmp_path / "out", ("--scenarios", 2048, "--outside-pd", 0.01)
    finished = command("capital", tmp_path, *quick, "--out", out)
    assert '"capital" has "in the book" added' in finished.err
    written = pd.read_csv(out / "facilities.csv", dtype=str, keep_default_na=False)
    header, *rows = (line.split(";") for line in lines)
    assert list(written.columns[:7]) == [*header[:-1], "capital in the book"]
    rows[0][2] = "'=1+1"
    assert written.iloc[:, :7].to_numpy().tolist() == rows
    figures = pd.read_csv(out / "facilities.csv")
    assert figures["exposure_used"].tolist() == [1200.5, 300, 80]
    assert figures["mean"].to_numpy() == pytest.approx([12.005, 1.5, 0.8])


def test_a_frame_joins_back_with_its_own_types():
    book = {"loan": [2**60 + 1, 5], "id": [11, 12], "pd": [0.01, 0.02], "exposure": [3, 4]}
    found = capital(book | {"lgd": 0.5})
    assert found.facilities["loan"].tolist() == [str(2**60 + 1), "5"]
    pd.testing.assert_frame_equal(found.facilities.iloc[:, 1:4], pd.DataFrame(book).iloc[:, 1:])


def test_whatif_prices_a_deal_by_its_change_in_mean_and_capital():
    book, tables = random_book(0)
    study = knockon.Study(book, **tables)
    deal = pd.DataFrame({"id": ["F3"], "exposure": 400, "lgd": 0.5, "Net margin": "3%"})
    found = knockon.whatif(study, add=deal, hurdle=0.1, **settings(4096))
    mean, added = 200 * book["pd"][book["id"] == "F3"].iloc[0], found.change.top.capital
    assert found.break_even_margin == pytest.approx((mean + 0.1 * added) / 400)
    assert found.break_even_margin_se == pytest.approx(0.1 * found.change.top.capital_se / 400)
    assert found.raroc == found.to_dict()["raroc"] == pytest.approx((12 - mean) / added)
    assert "a RAROC of" in " ".join(str(found).split())

    quick = settings(256)
    unpriced = knockon.whatif(study, add=deal.drop(columns="Net margin"), **quick)
    assert unpriced.raroc is None and unpriced.break_even_margin and warned(unpriced, "No margin")
    faulty = knockon.whatif(study, add=deal.assign(**{"Net margin": "high"}), **quick)
    assert faulty.raroc is None and warned(faulty, "margins are left out")
    for options in ({"years": 2}, {"fail": "F2"}):
        assert knockon.whatif(study, add=deal, **options, **quick).break_even_margin is None
