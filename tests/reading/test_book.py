"""What the book's rows mean, and what is refused."""

import numpy as np
import pandas as pd
import pytest

from knockon import Factor
from knockon.problems import InputError
from knockon.reading.study import Study

BOOK = "id,exposure,pd,lgd\nA,100,0.02,0.4\nB,50,0.01,0.5\nC,0,0.03,0.5\n"


def said(study):
    return "\n".join(study.warnings)


def test_a_clean_book_needs_no_warning_and_keeps_ids_as_text(study):
    read = study("id,exposure,pd,lgd,region\n007,1,0,0.5,NA\n7,2,1,0.5,EU\n")
    assert read.warnings == ()
    assert read.portfolio.firms.ids.tolist() == ["007", "7"]
    assert read.portfolio.facilities.columns["region"].tolist() == ["NA", "EU"]


def test_facilities_are_sorted_by_firm_and_pools_multiply(study):
    book = "id,exposure,pd,lgd,count,desk\nA,10,0.1,0.5,,x\nP,2,0.2,1,30,y\nA,4,0.1,0.25,,z\n"
    portfolio = study(book).portfolio
    assert portfolio.exposure.tolist() == [14, 60]
    assert Factor().loss_model(portfolio).mean_loss.tolist() == [6, 2]
    assert portfolio.facilities.columns["desk"].tolist() == ["x", "z", "y"]


def test_every_default_is_told(study):
    read = study("exposure,pd\n100,0.02\n50,0.01\n")
    assert read.portfolio.firms.ids.tolist() == ["1", "2"]
    assert read.portfolio.facilities.lgd.tolist() == [1, 1]
    assert "no id or name column" in said(read)
    assert "no LGD" in said(read)


def test_a_loading_comes_from_the_book_else_the_sector_else_basel(study):
    read = study(
        "id,exposure,pd,lgd,sector,loading,asset_correlation\n"
        "A,1,0.01,1,Cars,0.3,\nB,1,0.01,1,Cars,,0.25\nC,1,0.01,1,cars,,\nD,1,0.01,1,Car,,\n",
        sectors="sector,asset_correlation\nCars,0.16\n",
    )
    factors = read.portfolio.factors
    # The Basel corporate correlation at a PD of 1 % is 19.28 %.
    np.testing.assert_allclose(
        factors.loadings.toarray()[:, 0] ** 2, [0.09, 0.25, 0.16, 0.1928], atol=5e-5
    )
    assert factors.assumed.tolist() == [False, False, False, True]
    assert 'no figure for "Car"' in said(read)
    assert 'Did you mean "Cars"?' in said(read)


def test_several_loadings_are_matched_to_the_matrix_by_label(study, refused):
    book = "id,exposure,pd,lgd,loading_y,loading_x\nA,1,0.1,1,0.3,0.5\nB,1,0.1,1,,0.8\n"
    factors = study(book, correlation=",x,y\nx,1,0.5\ny,0.5,1\n").portfolio.factors
    np.testing.assert_allclose(factors.systematic_variance, [0.09 + 0.25 + 0.15, 0.64])
    assert "explain 128.0%" in refused(
        book + "C,1,0.1,1,0.8,0.8\n", correlation=",x,y\nx,1,0\ny,0,1"
    )


def test_a_pd_comes_from_the_firm_else_ratings_else_the_matrix(study):
    read = study(
        "id,exposure,lgd,pd,rating\nA,1,1,0.3,1\nB,1,1,,1\nC,1,1,,2\nX,1,1,0.5,D\n",
        ratings="rating,pd\n1,0.015\n",
        migration=",1,2,D\n1,0.9,0.09,0.01\n2,0.1,0.8,0.1\n",
    )
    assert read.portfolio.firms.pd.tolist() == [0.3, 0.015, 0.1, 1]
    assert "rated as in default" in said(read)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("D,5,1.5,0.4", 'book.csv, row 5, pd: "1.5" is not between 0 and 1.'),
        ("D,5,-0.1,0.4", 'row 5, pd: "-0.1" is negative'),
        ("D,-5,0.1,0.4", 'row 5, exposure: "-5" is negative'),
        ("D,(5),0.1,0.4", 'row 5, exposure: "(5)" is negative'),
        ("D,,0.1,0.4", "row 5, exposure: the value is missing"),
        ("D,,,", "row 5, exposure: the value is missing"),
        ("D,inf,0.1,0.4", 'row 5, exposure: "inf" is not a number'),
        ("D,5%,0.1,0.4", 'row 5, exposure: "5%" is a rate'),
        ("D,5,,0.4", 'row 5, pd: "D" has no PD'),
        ("D,5,#DIV/0!,0.4", 'row 5, pd: "#DIV/0!" is the error of a formula'),
        (",5,0.1,0.4", "row 5, id: the cell is empty"),
        ("\n\nA,5,0.03,0.4", 'row 7, pd: the facilities of "A" disagree: 0.03 here, 0.02 in row 2'),
        ("D,1,200,0.1,0.4", "row 5: the row has 5 cells, and the header has 4"),
        ('D,5,0.1,"0.4\nE,5,0.1,0.4', "row 5: a quotation mark is left open"),
    ],
)
def test_a_bad_row_is_named_once(refused, row, message):
    error = refused(BOOK + row + "\n")
    assert message in error
    assert error.count("book.csv") == 1


def test_impossible_deviations_and_counts_are_refused(refused):
    error = refused("id,exposure,pd,lgd,lgd_sd,count\nA,1,0.1,0.2,0.4,1\nB,1,0.1,0.2,0.39,2.5\n")
    assert "row 2, lgd_sd: 0.4 is impossible with an LGD of 0.2: it must be below 0.4" in error
    assert 'row 3, count: "2.5" is not a whole number' in error


def test_problems_of_all_tables_come_at_once_and_long_lists_are_cut(refused):
    rows = "".join(f"F{i},-1,0.1,1\n" for i in range(100))
    error = refused(BOOK + rows, links="firm,depends_on,share\nA,X,2\n", sectors="sector,x\nS,1\n")
    for part in ("and 80 more like it", '"X" is not in the book', 'share: "2"', "sectors.csv"):
        assert part in error


def test_sectors_must_agree_only_where_they_pick_the_factor(study, refused):
    book = "id,exposure,pd,lgd,sector\nA,1,0.1,1,x\nA,1,0.1,1,y\n"
    assert study(book).portfolio.facilities.columns["sector"].tolist() == ["x", "y"]
    assert "disagree" in refused(book, sectors="sector,loading\nx,0.2\ny,0.3\n")
    assert "disagree" in refused(book, correlation=",x,y\nx,1,0\ny,0,1\n")


def test_ids_that_differ_in_case_are_one_firm_unless_their_data_differ(study, refused):
    same, other = (BOOK + f"a,1,{pd},1\n" for pd in (0.02, 0.07))
    assert len(study(same).portfolio.firms) == 3
    assert len(study(same, {"exact_ids": True}).portfolio.firms) == 4
    assert "kept as different firms" in said(study(other))
    twins = "id,exposure,pd\nAb,1,0.1\naB,1,0.2\nC,1,0.1\n"
    assert "could be several firms" in refused(twins, links="firm,depends_on,share\nC,ab,0.1\n")


def test_two_columns_that_could_be_the_exposure_need_an_option(study, refused):
    book = "id,EAD,Exposure,pd\nA,1,2,0.1\n"
    assert "could each be the exposure.\n  Say which, with --column exposure=E" in refused(book)
    assert study(book, {"column": ["exposure=ead"]}).portfolio.exposure.tolist() == [1]
    assert 'no table has the header "EAT"' in refused(BOOK, {"column": {"exposure": "EAT"}})


def test_a_facility_id_beside_an_obligor_is_pointed_out(study):
    read = study("id,obligor,exposure,pd,lgd\n1,A,1,0.1,1\n2,A,1,0.1,1\n")
    assert "--column id=obligor" in said(read)


def test_a_match_can_be_undone_and_several_currencies_are_told(study):
    book = "id,exposure,pd,lgd,Business,Currency\nA,1,0.1,1,x,EUR\nB,1,0.1,1,y,USD\n"
    assert study(book).portfolio.sectors == ("x", "y")
    assert study(book, {"column": ["sector=none"]}).portfolio.sectors == ("all",)
    assert 'holds "EUR", "USD"' in said(study(book))


def test_frames_keep_their_meaning():
    frame = pd.DataFrame(
        {
            "exposure": [1, 2],
            "pd": np.float32([0.02, 0.1]),
            "lgd": pd.array([0.5, None], "Float64"),
        },
        index=pd.Index([9007199254740993, 9007199254740992], name="id"),
    ).assign(sector=pd.Categorical(["x", "y"]))
    portfolio = Study(frame).portfolio
    assert portfolio.firms.ids.tolist() == ["9007199254740993", "9007199254740992"]
    assert portfolio.firms.pd.tolist() == [0.02, 0.1]
    assert portfolio.facilities.lgd.tolist() == [0.5, 1]
    assert Study(frame).hashes == Study(frame.copy()).hashes != Study(frame.assign(pd=0.3)).hashes
    with pytest.raises(InputError, match="a list is not a table"):
        Study([1, 2])
    with pytest.raises(InputError, match='Did you mean "percent"'):
        Study(frame, precent=True)


VALUED = {
    "book": "id,rating,exposure,lgd\nA,G,30,0.5\nB,G,10,0.4\nA,G,10,0.5\n",
    "migration": ",G,D\nG,0.9,0.1\n",
}


def test_values_are_per_facility_or_split_by_exposure(study, refused):
    each = study(**VALUED, values="id,D,G\nA,1,2\nB,5,6\nA,3,4\n")
    assert each.portfolio.values.tolist() == [[2, 1], [4, 3], [6, 5]]
    whole = study(**VALUED, values="id,G,Default\nA,44,20\n")
    assert whole.portfolio.values.tolist() == [[33, 15], [11, 5], [10, 6]]
    assert 'positions of 1 firm ("B") have no row' in said(whole)
    assert "has 2 rows here, and 1 facility" in refused(**VALUED, values="id,G,D\nB,1,1\nB,1,1\n")
    assert 'no single column for "D"' in refused(**VALUED, values="id,G\nB,1\n")


def maturities(make, cells, header="maturity", **options):
    rows = "".join(f"F{i};G;1;{cell}\n" for i, cell in enumerate(cells))
    tables = {"migration": VALUED["migration"], "spreads": "rating,spread\nG,25bp\n"}
    return make(f"id;rating;exposure;{header}\n{rows}", options, **tables)


def test_maturities_may_be_terms_or_dates(study, refused):
    cells = ["2,5", "18M", "2032-01-01", "1 Jan 2033", "20310101", "Jul 2, 2032"]
    read = maturities(study, cells, valuation_date="2030-01-01")
    assert read.portfolio.facilities.maturity.tolist() == [2.5, 1.5, 2, 3, 1, 2.5]
    assert maturities(study, [730], "Maturity (days)").portfolio.facilities.maturity == [2]
    assert "--valuation-date" in maturities(refused, ["2032-01-01"])
    assert "in the past" in maturities(refused, ["2029-12-31"], valuation_date="2030-01-01")
    assert "--date-order" in maturities(refused, ["01/02/2031"], valuation_date="2030-02-01")
    read = maturities(study, ["01/02/2031"], valuation_date="2030-02-01", date_order="day-first")
    assert read.portfolio.facilities.maturity == [1]
    assert "years away" in maturities(refused, [300], "Maturity (years)")
    assert "the value is missing" in maturities(refused, [1, ""])


def test_a_sector_spelt_in_two_ways_is_a_doubt(study, refused):
    book = "id,exposure,pd,lgd,sector\nA,1,0.1,1,Automotive\nB,2,0.1,1,Food\n"
    strict, table = {"strict": True}, "sector,loading\nFood,0.3\n"
    assert 'Did you mean "Automotiv"' in refused(book, strict, sectors=table + "Automotiv,0.5\n")
    assert "Basel" in said(study(book, strict, sectors=table + "Steel,0.5\n"))
