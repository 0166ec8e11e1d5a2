"""Histories of ratings as banks and agencies export them."""

import io
import re

import pandas as pd
import pytest

from knockon import InputError, calibrate_migration


def fitted(rows, header="id,date,rating", **options):
    text = io.StringIO("\n".join([header, *rows.split()]))
    return calibrate_migration(pd.read_csv(text, dtype=str, keep_default_na=False), **options)


def counts(result):
    return {f"{a}>{b}": n for a, b, n in result["moves"][["from", "to", "count"]].to_numpy() if n}


def advice(option, result):
    return re.findall(rf"--{option} ([^\s;]*[^\s;.,])", " ".join(result.warnings))


def test_two_digit_years_cross_the_century():
    result = fitted(
        "a,15-Mar-99,BB a,31-Dec-00,BB a,20-Jun-01,D b,10-Jan-99,BB b,31-Dec-01,BB c,31-Dec-99,BB "
        "c,31-Dec-01,BB d,05-May-00,BB d,31-Dec-01,D"
    )
    assert "2 yearly cohorts" in result.summary
    assert result["grades"].pd.tolist() == pytest.approx([2 / 7])


@pytest.mark.parametrize(
    "times",
    [
        *("99 00 01", "99 0 1", "31.12.99 31.12.00 31.12.01", "Dec-99 Dec-00 Dec-01"),
        *("1999Q4 2000Q4 2001Q4", "36525 36891 37256", "2010/11 2011/12 2012/13"),
    ],
)
def test_ways_to_write_the_time(times):
    first, second, third = times.split()
    rows = f"a,{first},B a,{second},B a,{third},D b,{first},B b,{second},B b,{third},B"
    assert counts(fitted(rows)) == {"B>B": 3, "B>D": 1}


@pytest.mark.parametrize("times", ["Dec-99,Jun-00,Dec-00", "1999Q4,2000Q3,2000Q4"])
def test_columns_may_be_dates(times):
    assert counts(fitted("a,B,BB,B b,B,B,D", f"id,{times}")) == {"B>B": 1, "B>D": 1}


def lettered(default):
    moves = ["A,A", "B,B", *["C,C"] * 19, f"C,{default}", *["D,D"] * 4, f"D,{default}"]
    return " ".join(f"{at},{move}" for at, move in enumerate(moves)), "id,2020,2021"


def test_a_live_grade_d():
    result = fitted(*lettered("Default"))
    assert result["grades"].pd.tolist() == pytest.approx([0, 0, 0.05, 0.2])
    alive, dead = advice("grades", result)
    confirmed = fitted(*lettered("Default"), grades=[alive], strict=True)
    assert counts(confirmed) == counts(result)
    assert fitted(*lettered("Default"), grades=[dead])["grades"].rating.tolist() == list("ABC")
    assert advice("grades", fitted(*lettered("Default"), grades=list("ABCD")))[0] == alive


def test_a_scale_of_letters_that_ends_in_default():
    with pytest.raises(InputError, match="--grades A,B,C,D,E"):
        fitted(*lettered("E"))
    result = fitted(*lettered("E"), grades=list("ABCDE"))
    assert result["grades"].pd.tolist() == pytest.approx([0, 0, 0.05, 0.2])


def test_of_two_ratings_on_one_day_the_worse_counts():
    rows = "a,2010-03-01,A {} b,2010-05-01,BB b,2012-12-31,D c,2010-05-01,A c,2011-06-01,BB"
    tied = ["a,2011-03-01,BBB", "a,2011-03-01,BB"]
    for order in (tied, tied[::-1]):
        result = fitted(rows.format(" ".join(order)))
        assert counts(result) == {"A>BB": 2, "BB>BB": 3, "BB>D": 1}
        assert advice("ties", result) == ["worst", "last", "first"]
    rows = rows.format(" ".join(tied))
    assert counts(fitted(rows, ties="worst", strict=True)) == counts(result)
    assert counts(fitted(rows, ties="first"))["A>BBB"] == 1
    with pytest.raises(InputError, match="two ratings on one day in rows 3 and 4"):
        fitted(rows, strict=True)


def test_the_time_of_day_breaks_a_tie():
    rows = "a,2010-12-31T17:00,BB a,2010-12-31T09:00,B a,2011-12-31,D"
    assert counts(fitted(rows, strict=True)) == {"BB>D": 1}


@pytest.mark.parametrize(
    ("default", "gone"), [("DDD", "-"), ("RD", "WD"), ("Written-off", "Repaid"), ("D(sf)", "PIF")]
)
def test_names_for_default_and_for_leaving(default, gone):
    result = fitted(
        f"a,2010-12-31,B a,2011-12-31,{default} b,2010-12-31,B b,2011-12-31,{gone} "
        "c,2010-12-31,B*- c,2011-12-31,(P)B"
    )
    assert result["grades"][["firm_years", "defaults"]].to_numpy().tolist() == [[2, 1]]
    assert "withdrawn (1)" in " ".join(result.warnings)


@pytest.mark.parametrize("days", [("-01-05", "-03-05", "-04-02", "-04-02"), [""] * 4])
def test_changes_are_carried_forward(days):
    rows = "a,2010{},BBB a,2012{},BB b,2011{},A b,2014{},D".format(*days)
    expected = {"A>A": 2, "A>D": 1, "BBB>BBB": 1, "BBB>BB": 1, "BB>BB": 2}
    assert counts(fitted(rows)) == expected
    with pytest.raises(InputError, match=r"--until 2014-12-31|--carry-forward"):
        fitted(rows, strict=True)
    assert counts(fitted(rows, until="2014-12-31", carry_forward=True, strict=True)) == expected
    assert counts(fitted(rows, until="2016-06-30")) == expected | {"BB>BB": 3}


def test_two_agencies_in_one_history_are_doubted():
    rows = "a,2010-12-31,B,X a,2011-12-31,D,X b,2010-12-31,B,Y b,2011-12-31,B,Y"
    result = fitted(rows, "id,date,rating,Agency")
    only = fitted(rows, "id,date,rating,Agency", where=advice("where", result), strict=True)
    assert counts(only) == {"B>D": 1}


def test_a_notch_that_is_never_left_can_be_merged():
    rows, header = "a,BB,BB- b,BB,D c,BB+,BB", "id,2020,2021"
    with pytest.raises(InputError, match="--grades BB,D"):
        fitted(rows, header)
    assert counts(fitted(rows, header, grades=["BB,D"])) == {"BB>BB": 2, "BB>D": 1}
