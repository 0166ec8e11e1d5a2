"""The book's loan terms: read only if asked for, and priced in a warning if not."""

import pandas as pd
import pytest

import knockon

HEADER = "id,count,exposure,pd,lgd,loading,maturity,repayment,undrawn,ccf,guarantor,guaranteed"
ROWS = (
    "Parent,1,0,0.01,0.5,0.3,,,,,,",
    "Shop,1,600,0.02,0.5,0.3,4,linear,200,0.75,Parent,0.5",
    "Cards,10,40,0.02,0.5,0.3,,bullet,5,,,",
)
ALL = ("--use", "undrawn,repayment,guarantor")


@pytest.fixture
def book(tmp_path):
    def write(*changes, name="book.csv"):
        text = "\n".join([HEADER, *ROWS])
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text)
        return tmp_path

    return write


def test_what_is_left_out_is_told_in_money(book, command):
    result = knockon.run(knockon.read(book()), scenarios=2048, by="guarantor")
    undrawn, guarantor, repayment = result.notices[:3]
    assert "amounts of 250 would add 170, or 17%, to the exposure" in undrawn.text
    assert undrawn.gravity == "grave" and "--use undrawn" in undrawn.text
    assert "guarantees on 300 of exposure" in guarantor.text and "loans of 600" in repayment.text
    assert result.expected_loss == pytest.approx(10)
    assert "Parent" in set(result.contributions("guarantor")["guarantor"])
    assert "leave out these columns: undrawn, guarantor, repayment" in command("check", book()).out
    labels = [word for term in ALL[1].split(",") for word in ("--column", f"{term}=none")]
    assert command("check", book(), *labels, "--json").json["warnings"] == []


def test_what_is_used_is_accounted_for(book, command):
    checked = command("check", book(), *ALL, "--json").json
    assert checked["exposure"] == 1170
    assert {column["use"] for column in checked["tables"][0]["column_ledger"]} == {
        *HEADER.split(",")
    }
    assert any("book.csv, row 4: no ccf is given, so 40%" in each for each in checked["warnings"])
    (book() / "knockon.toml").write_text('use = ["undrawn"]\n')
    assert knockon.check(knockon.read(book())).totals.exposure == 1170
    assert command("check", book(), "--use", "none", "--json").json["exposure"] == 1000
    missing = command("check", book("undrawn", "Zusage"), "--json").json["warnings"]
    assert any("--use undrawn has no effect" in each for each in missing)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Parent,0.5", "Parnet,0.5", 'row 3, guarantor: "Parnet" is not in the book. Did you'),
        ("Parent,0.5", "Shop,0.5", 'row 3, guarantor: "Shop" cannot guarantee its own'),
        ("Parent,0.5", "Cards,0.5", 'row 3, guarantor: "Cards" is a pool'),
        ("Parent,0.5", "Parent,1.5", 'row 3, guaranteed: "1.5" is not between 0 and 1'),
        ("Parent,0.5", ",0.5", 'row 3, guaranteed: "0.5" is guaranteed, but the row names no'),
        ("200,0.75", "-200,0.75", 'row 3, undrawn: "-200" is negative'),
        ("200,0.75", "yes,0.75", 'row 3, undrawn: "yes" is not a number'),
        ("200,0.75", "200,75", 'row 3, ccf: "75" is not between 0 and 1'),
        ("4,linear", "4,annuity", 'row 3, repayment: "annuity" is neither bullet nor linear'),
        ("4,linear", ",linear", "row 3, repayment: a linear loan needs a maturity"),
    ],
)
def test_a_bad_term_is_refused_only_if_it_is_used(book, command, old, new, words):
    assert command("check", book(old, new)).status == 0
    finished = command("check", book(old, new), *ALL)
    assert finished.status == 2 and f"book.csv, {words}" in " ".join(finished.err.split())


def test_all_faults_come_at_once_and_options_are_checked(book):
    study = knockon.read(
        book("Parent,0.5", "Nobody,2", "200", "x", "ccf", "lgd_cycle", "0.75", "3")
    )
    with pytest.raises(knockon.InputError) as refused:
        knockon.check(study, use=ALL[1], lgd_cycle=1)
    columns = {problem.column for problem in refused.value.problems}
    assert columns == {"guarantor", "guaranteed", "undrawn", "lgd_cycle"}
    for options in ({"use": "collateral"}, {"use": "none,undrawn"}, {"lgd_cycle": 2.5}):
        with pytest.raises(knockon.InputError, match="--"):
            knockon.check(knockon.read(book()), **options)


@pytest.mark.parametrize(
    ("changes", "options", "exposure"),
    [
        (("undrawn,ccf", "Unused limit,CCF (%)", "0.75", "75"), {}, 1170),
        (("undrawn", "Zusage"), {"column": {"undrawn": "Zusage"}}, 1170),
        (("undrawn", "Undrawn (EUR k)", "exposure", "Exposure (EUR)"), {}, 171_000),
        (("exposure", "Exposure (EUR k)"), {}, 1170),
        (("guaranteed", "ccy", "Parent,0.5", "Parent,USD"), {"convert": {"USD": 2}}, 1920),
        ((), {"pool_exposure": "total"}, 792),
        (("Parent,0.5", "None,"), {}, 1170),
    ],
)
def test_amounts_follow_the_exposures_unit_currency_and_pool(book, changes, options, exposure):
    checked = knockon.check(knockon.read(book(*changes), **options), use=ALL[1])
    assert checked.totals.exposure == pytest.approx(exposure)


def test_a_deals_undrawn_amount_is_brought_into_the_books_unit(book):
    folder = book("exposure", "Exposure (EUR k)")
    (folder / "deal.csv").write_text("id,Exposure (EUR),undrawn,ccf\nShop,0,100000,0.5\n")
    options = {"add": folder / "deal.csv", "use": "undrawn", "scenarios": 2048}
    assert knockon.whatif(knockon.read(folder), **options).lent == pytest.approx(50)


def test_an_undrawn_line_with_no_lgd_is_a_doubt(book):
    study = knockon.read(book("Parent,1,0,0.01,0.5,0.3,,,", "Parent,1,0,0.01,,0.3,,,90"))
    assert [doubt.subject for doubt in knockon.check(study, use="undrawn").doubts] == [
        "missing-lgd"
    ]
    assert not knockon.check(study).doubts


def test_a_calibration_that_recounts_the_book_leaves_its_terms_aside(book):
    folder = book("Cards,10", "Shop,1,5,0.02,0.5,0.3,,,,,,\nCards,10")
    (folder / "links.csv").write_text("firm,depends_on,pd_ratio\nShop,Parent,2\n")
    history = pd.DataFrame({"year": range(2010, 2022), "defaults": [0] * 10 + [1, 0]})
    quick = {"scenarios": 1000, "pd_basis": "bare"}
    assert any(
        "loan terms" in w for w in knockon.calibrate_strength(folder, history, **quick).warnings
    )
