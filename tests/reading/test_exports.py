"""Small exports that are easy to misread, each with its right answer. They lie in exports/."""

import shlex
from itertools import chain
from pathlib import Path

import pytest

import knockon
from tests.reading.advice import advised

EXPORTS = Path(__file__).parent / "exports"
CHECK, HISTORY = "check .", "calibrate migration history.csv"
FIVE_YEARS = "--years 5 --scenarios 1000"
DATED = f"run . --valuation-date 2026-12-31 {FIVE_YEARS}"
MATRIX = "check . --links io.csv --link-matrix rows-depend"


def owed(*years):
    """The expected loss of loans of 100, with a PD of 1 % and an LGD of 45 %."""
    return {"expected_loss": sum(45 * (1 - 0.99**n) for n in years)}


READ = [
    ("cells-without-address", CHECK, {"expected_loss": 9.2}),
    ("changes-only-history", HISTORY, {"firm_years": 7}),
    ("choose-a-sheet", "check . --sheet book=2030", {"exposure": 120}),
    ("count-with-total-exposure", CHECK, {"exposure": 10_000_000}),
    ("deal-in-other-unit", "whatif . --add deal.csv --scenarios 1000", {"exposure": 17}),
    ("dot-for-missing", CHECK, {"expected_loss": 22.25}),
    ("fitch-default-symbols", HISTORY, {"B": 0.5, "firm_years": 2}),
    ("footer-and-sections", CHECK, {"exposure": 600}),
    ("grade-D-is-alive", HISTORY, {"C": 0.05, "D": 0.2}),
    ("grade-D-is-alive", f"{HISTORY} --grades A,B,C,D,Default", {"C": 0.05, "D": 0.2}),
    ("gzip", CHECK, {"exposure": 4600}),
    ("header-one-short", CHECK, {"exposure": 600}),
    ("horizon-in-header", "check five_year.csv", {"expected_loss": 100 * (1 - 0.95**0.2)}),
    ("horizon-in-header", "check monthly.csv", {"expected_loss": 100 * (1 - 0.999**12)}),
    ("id-with-decimal", CHECK, {"firms": 2, "links": 1}),
    ("link-to-outsider", "check . --outside-pd 0.02", {"firms": 6, "links": 4, "exposure": 4600}),
    ("literal-percent-format", CHECK, {"expected_loss": 5.25}),
    ("mangled-ids-merge", "check book.csv", {"firms": 6}),
    ("mangled-ids-merge", "check placeholders.csv", {"firms": 5}),
    ("matrix-layouts", "check book.csv --migration long.csv", {"expected_loss": 1}),
    ("matrix-layouts", "check book.csv --migration margins.csv", {"expected_loss": 1}),
    ("maturity-9999", DATED.replace("--years 5", "--years 6"), owed(5, 6)),
    ("maturity-overdue", DATED.replace("--years 5", "--years 6"), owed(5, 6)),
    ("maturity-serial", DATED, owed(5, 3)),
    ("merged-cells", CHECK, {"sectors": 2}),
    ("parquet-far-date", DATED, {"expected_loss": 6.891}),
    ("percent-in-title", CHECK, {"expected_loss": 11.5875}),
    ("prepaid-taken-as-default", "check . --repair", {"expected_loss": 6.1}),
    ("quoted-disclaimer", CHECK, {"exposure": 300}),
    ("rating-suffixes", CHECK, {"expected_loss": 0.6}),
    ("same-day-ratings", HISTORY, {"BB": 0.25, "firm_years": 6}),
    ("subtotal-in-third-column", CHECK, {"exposure": 4700}),
    ("subtotal-unlabelled", CHECK, {"exposure": 4600}),
    ("subtotal-with-average-pd", CHECK, {"exposure": 4600}),
    ("term-in-months", f"run book.csv {FIVE_YEARS}", {"expected_loss": 511.47}),
    ("two-digit-years", HISTORY, {"BB": 2 / 7}),
    ("two-row-header", CHECK, {"exposure": 300}),
    ("unrated-with-pd", CHECK, {"expected_loss": 0.45 * 0.021}),
]
# The exit status, what the message names, and the figures after so many of its options.
ADVISED = [
    ("better-column-ignored", CHECK, 0, "EAD post CCF", 1, {"exposure": 550}),
    ("choose-a-sheet", "check loans.xlsx", 2, "--sheet book=2030", 1, {"firms": 1}),
    ("currency-formats", CHECK, 0, "¥", 1, {"firms": 4}),
    ("flagged-default", CHECK, 0, "default flag", 1, {"expected_loss": 102}),
    ("hidden-row", CHECK, 0, "hidden", 1, {"exposure": 2100}),
    ("hidden-sheet", CHECK, 2, "Hidden", 1, {"exposure": 600}),
    ("link-to-itself", CHECK, 2, "itself", 1, {"links": 1}),
    ("link-to-outsider", CHECK, 2, "Volkswagen", 1, {"firms": 6}),
    ("link-twice", CHECK, 2, "repeated", 1, {"links": 1}),
    ("loan-listed-twice", CHECK, 0, "Loan ID", 1, {"exposure": 600}),
    ("matrix-diagonal", MATRIX, 2, "itself", 1, {"links": 3}),
    ("matrix-layouts", "check book.csv --migration stacked.csv", 2, "second", 1, {"firms": 1}),
    ("negative-balance", CHECK, 2, "negative", 1, {"exposure": 1200}),
    ("original-term", f"run . {FIVE_YEARS}", 0, "Origination date", 2, {"expected_loss": 29}),
    ("percent-below-one", CHECK, 0, '"AA"', 1, {"expected_loss": 0.963}),
    ("short-counted-long", CHECK, 0, "position", 1, {"exposure": 400}),
    ("stacked-snapshots", CHECK, 0, "as_of_date", 1, {"exposure": 300}),
    ("table-beside-table", CHECK, 2, "second table", 3, {"expected_loss": 10.1}),
    ("unit-per-row", CHECK, 0, '"unit"', 2, {"exposure": 15_000_000}),
]
# What the message says, and what it must not.
REFUSED = [
    ("data-row-taken-as-header", CHECK, 'no column "pd"', '"exposure"'),
    ("error-cells", CHECK, '"#DIV/0!" is the error of a formula', "empty"),
    ("formulas-not-calculated", "check book.xlsx", "save it again", "missing"),
    ("formulas-not-calculated", "check book_openpyxl.xlsx", "save it again", "missing"),
    ("matrix-layouts", "check book.csv --migration no_header.csv", "has no header", "grade"),
    ("three-pools-look-like-percent", CHECK, "row 8", "percent"),
    ("withdrawn-rating", CHECK, "has no rating", "Did you mean"),
]


@pytest.fixture
def run(command, monkeypatch):
    def in_folder(case, line, *options):
        monkeypatch.chdir(EXPORTS / case)
        return command(*shlex.split(line), *options, "--json")

    return in_folder


def assert_figures(finished, right):
    assert finished.status == 0, finished.err
    found = finished.json
    found |= found.get("totals", {})
    if grades := found.get("grades"):
        found |= {grade["rating"]: grade["pd"] for grade in grades}
        found["firm_years"] = sum(grade["firm_years"] for grade in grades)
    assert {name: found[name] for name in right} == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize(("case", "line", "right"), READ)
def test_it_is_read_rightly(case, line, right, run):
    assert_figures(run(case, line), right)


@pytest.mark.parametrize(("case", "line", "status", "named", "options", "right"), ADVISED)
def test_the_advice_gives_the_right_figures(case, line, status, named, options, right, run):
    strictly = run(case, line, "--strict")
    assert (run(case, line).status, strictly.status) == (status, 2)
    assert named in strictly.err
    filled_in = strictly.err.replace("RATE", "0.5").replace("YYYY-MM-DD", "2026-12-31")
    assert_figures(run(case, line, *chain(*advised(filled_in)[:options])), right)


@pytest.mark.parametrize(("case", "line", "said", "not_said"), REFUSED)
def test_the_refusal_names_the_cause(case, line, said, not_said, run):
    finished = run(case, line)
    assert (finished.status, said in finished.err, not_said in finished.err) == (2, True, False)


@pytest.mark.parametrize(
    ("case", "dependant", "partner"),
    [("lender-borrower-direction", "A", "B"), ("parquet-index", "3", "2")],
)
def test_a_link_joins_the_right_firms(case, dependant, partner):
    portfolio = knockon.read(EXPORTS / case).portfolio
    ends = [portfolio.links.firm[0], portfolio.links.partner[0]]
    assert portfolio.firms.ids[ends].tolist() == [dependant, partner]
    assert case != "parquet-index" or portfolio.exposure[ends].tolist() == [4000, 300]


def test_five_yearly_steps_give_the_five_year_matrix_back(run):
    line = f"run rated.csv --migration five_year_matrix.csv {FIVE_YEARS}"
    assert run("horizon-in-header", line).json["expected_loss"] == pytest.approx(29)
