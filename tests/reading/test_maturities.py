"""Terms in any unit, dates in any form, and the odd cells among them."""

import numpy as np
import pytest

from tests.reading.advice import advised, doubts

TODAY = {"valuation_date": "2026-12-31"}
NEVER = 200


def book(cells, header="maturity", title=""):
    rows = "".join(f"F{i};1000;0.05;1;{cell}\n" for i, cell in enumerate(cells))
    return f"{title}id;exposure;pd;lgd;{header}\n{rows}"


def years(study):
    return study.portfolio.facilities.maturity


@pytest.mark.parametrize(
    ("header", "title", "cells"),
    [
        ("Term (months)", "", [18, 36]),
        ("term_months", "", [18, 36]),
        ("TermInMonths", "", [18, 36]),
        ("Tenor (M)", "", [18, 36]),
        ("Remaining term mths", "", [18, 36]),
        ("Restlaufzeit in Monaten", "", [18, 36]),
        ("Maturity [days]", "", [547.5, 1095]),
        ("Term", "Loans at year end, terms in months\n", [18, 36]),
        ("Term", "Term loans for the 12 months to December\n", [1.5, 3]),
        ("Term", "", ["18 months", " 36 mos"]),
        ("Term", "", ["1Y 6M", "1,095 days"]),
        ("Term (months)", "", [18, "3 Jahre"]),
        ("Maturity (y)", "", [1.5, 3]),
    ],
)
def test_the_unit_is_in_the_header_a_title_or_the_cell(study, header, title, cells):
    read = study(book(cells, header, title))
    assert (years(read).tolist(), doubts(read)) == ([1.5, 3], [])


@pytest.mark.parametrize(
    "cells",
    [[1, 2, 3, 5, 7], [5, 10, 30, 100], [25, 30, 35, 40], [30], [3, 6, 9], [0.25, 12.5, 50], [12]],
)
def test_usual_years_draw_no_word(study, cells):
    read = study(book(cells))
    assert (years(read).tolist(), read.warnings) == (cells, ())


@pytest.mark.parametrize(
    ("cells", "unit", "per_year"),
    [
        ([36, 36, 60], "months", 12),
        ([12, 24, 36], "months", 12),
        ([7, 23, 41, 55], "months", 12),
        ([180, 360, 360], "months", 12),
        ([30, 60, 90], "days", 365),
        ([200, 730, 1826, 2010], "days", 365),
        ([6, 12, 24], "months", 12),
        ([3, 9, 12], "years", 1),
        ([11, 23, 35], "years", 1),
    ],
)
def test_a_guessed_unit_is_a_doubt_that_its_option_settles(study, refused, cells, unit, per_year):
    text = book(cells, "term")
    assert years(study(text)) == pytest.approx(np.array(cells) / per_year)
    assert advised(refused(text, {"strict": True}))[0] == ["--scale", f"maturity={unit}"]
    overruled = study(text, {"strict": True, "scale": {"maturity": "months"}})
    assert years(overruled) == pytest.approx(np.array(cells) / 12)


def test_terms_of_36_and_60_are_months(study, command, tmp_path):
    study(book([36, 36, 60], "term"))
    run = command("run", tmp_path, "--years", 5, "--scenarios", 1000, "--json").json
    assert run["expected_loss"] == pytest.approx(511.47, abs=0.005)


@pytest.mark.parametrize(
    ("cell", "meant", "doubt"),
    [
        ("2026-06-30", np.nan, "is in the past"),
        ("-3", np.nan, "is in the past"),
        ("1900-01-01", np.nan, "is in the past"),
        ("0", np.nan, "is no date or term"),
        ("00.00.0000", np.nan, "is no date or term"),
        ("2031-02-30", np.nan, "is no date or term"),
        ("tbd", np.nan, "is no date or term"),
        ("#VALUE!", np.nan, "is no date or term"),
        ("5%", np.nan, "is no date or term"),
        ("2026-12-31", 0, "counts as repaid"),
        ("n/a", np.nan, ""),
        ("9999-12-31", NEVER, ""),
        ("31.12.2999", NEVER, ""),
        ("99991231", NEVER, ""),
        ("99999999", NEVER, ""),
        ("2958465", NEVER, ""),
        ("9999", NEVER, ""),
        ("On demand", NEVER, ""),
        ("47483", 3, ""),
        ("2029", 3, ""),
        ("Dec 2029", 3, ""),
        ("202912", 3, ""),
        ("36M", 3, ""),
    ],
)
def test_an_odd_cell_affects_its_own_row_only(study, cell, meant, doubt):
    read = study(book(["2028-12-31", cell, "2031-12-31"]), TODAY)
    np.testing.assert_array_equal(years(read), [2, meant, 5])
    assert [doubt in text and "row 3" in text for text in doubts(read)] == [True] * bool(doubt)


def test_an_overdue_loan_is_still_owed(study):
    facilities = study(book(["2028-06-30", "2026-06-30"]), TODAY).portfolio.facilities
    assert facilities.running(3).tolist() == [[True, True, False], [True] * 3]


def test_a_column_of_a_spreadsheets_days(study):
    read = study(book([48029, 47192], "Maturity date"), TODAY)
    assert years(read) == pytest.approx([4 + 181 / 365, 2 + 74 / 365])
    assert "48029 is 2031-06-30" in "".join(read.warnings)
    assert years(study(book([36500], "Maturity (days)"), TODAY)) == [100]


def test_dates_without_today_spare_the_terms(study):
    read = study(book(["2031-12-31", "18M", 4]))
    np.testing.assert_array_equal(years(read), [np.nan, 1.5, 4])
    assert "--valuation-date" in doubts(read)[0]


STARTED = """id,exposure,pd,lgd,Origination date,{}
Alder,100,0.1,1,2022-12-31,{}
Birch,100,0.1,1,2025-08-31,{}
"""


@pytest.mark.parametrize("terms", [("Term (years)", 5, 2.5), ("Tenor", "60M", "30M")])
def test_a_term_beside_a_start_date_is_a_doubt(study, refused, terms):
    text = STARTED.format(*terms)
    read = study(text, TODAY)
    assert years(read).tolist() == [5, 2.5]
    assert advised(doubts(read)[0]) == [
        ["--column", "start_date=Origination date"],
        ["--column", "start_date=none"],
    ]
    start = {"strict": True, "column": {"start_date": "Origination date"}}
    assert years(study(text, TODAY | start)) == pytest.approx([1, 1 + 60 / 366])
    assert "--valuation-date" in refused(text, start)
    as_read = study(text, {"strict": True, "column": {"start_date": "none"}})
    assert years(as_read).tolist() == [5, 2.5]


@pytest.mark.parametrize(
    "terms", [("Remaining term", 5, 3), ("Maturity", "2030-12-31", "2031-12-31")]
)
def test_a_start_date_beside_the_time_left_is_no_doubt(study, terms):
    assert doubts(study(STARTED.format(*terms), TODAY)) == []


@pytest.mark.parametrize("odd", [365, 700, 9999, 48029])
def test_one_large_number_does_not_set_the_unit(study, odd):
    assert years(study(book([3, 5, odd]), TODAY))[:2].tolist() == [3, 5]
