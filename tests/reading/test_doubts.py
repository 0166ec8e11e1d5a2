"""Books that can mean two things: each draws a doubt whose advice settles it."""

from itertools import chain

import pytest

import knockon
from tests.reading.advice import advised
from tests.reading.test_layout import AUTO, FOOD, FOUR, HEADER, figures, sheet


def hidden_row(workbook, page):
    sheet(HEADER + AUTO + FOOD)(workbook, page)
    page.set_row(2, options={"hidden": True})


def two_currencies(workbook, page):
    sheet(HEADER + AUTO + FOOD, {2: "#,##0 [$€-407]"})(workbook, page)
    page.write("C3", 2500, workbook.add_format({"num_format": "[$$-409]#,##0"}))


def two_multiples(workbook, page):
    sheet(HEADER + AUTO, {2: '#,##0" k"'})(workbook, page)
    page.write("C3", 2.5, workbook.add_format({"num_format": '0.0" m"'}))


def book(header, *cells):
    rows = ["A,100,0.01", "B,200,0.02", "C,400,0.01"]
    lines = [f"{row},{cell}" for row, cell in zip(rows, cells, strict=True)]
    return "\n".join([f"id,exposure,pd,{header}", *lines])


SNAPSHOTS = (
    "{},id,exposure,pd\n{new},A,100,0.02\n{new},B,200,0.01\n{old},A,90,0.02\n{old},B,80,0.01"
)
POOLS = "Grade,Count,{},PD,LGD\nA,120,6000000,0.001,0.4\nB,80,4000000,0.02,0.4\n"
TWICE = "Loan ID,Borrower,EAD,PD\nL1,A,100,0.01\nL2,B,200,0.02\nL2,B,{},0.02\nL3,C,300,0.01"

# The book, the doubt, how many of its options to follow, and the figures that these give.
DOUBTS = [
    (
        SNAPSHOTS.format("as_of_date", old="2030-11-30", new="2030-12-31"),
        "snapshots",
        1,
        (2, 300, 4),
    ),
    (SNAPSHOTS.format("Datum", old="31.12.2030", new="31.03.2031"), "snapshots", 1, (2, 300, 4)),
    (SNAPSHOTS.format("Quarter", old="Q4 2030", new="Q1 2031"), "snapshots", 1, (2, 300, 4)),
    (
        SNAPSHOTS.format("Lauf", old="1", new="2").replace(",80,", ",190,"),
        "snapshots",
        1,
        (2, 300, 4),
    ),
    (
        f"June:\n{HEADER}{AUTO.replace('00,', '10,')}\nDecember:\n{HEADER}{AUTO}",
        "snapshots",
        1,
        (2, 3500, 27),
    ),
    (hidden_row, "hidden", 1, (3, 2100, 11.475)),
    (TWICE.format(200), "repeated", 1, (3, 600, 8)),
    (TWICE.format(190), "repeated", 1, (3, 600, 8)),
    ("id,exposure,pd\nA,100,0.01\nB,200,0.02\nA,100,0.01", "repeated", 1, (2, 300, 5)),
    (two_currencies, "currency", 1, (4, 3350, 22.725)),
    (book("CCY", "EUR", "USD", "eur"), "currency", 1, (3, 600, 7)),
    (book("Booked in", "EUR", "USD", "EUR"), "currency", 1, (3, 600, 7)),
    (book("Security currency", "EUR", "USD", "EUR"), "currency", 1, (3, 600, 7)),
    (book("Updated LGD", 0.5, 0.5, 0.25), "unused-lgd", 1, (3, 700, 3.5)),
    (book("Collateral LGD", 0.5, 0.5, 0.25), "unused-lgd", 1, (3, 700, 3.5)),
    (book("Paid in", "NGN", "KES", "NGN"), "currency", 1, (3, 600, 7)),
    (book("Currency code", 978, 840, 978), "currency", 1, (3, 600, 7)),
    (two_multiples, "money-unit", 2, (2, 3_500_000, 27_000)),
    (book("Product", "Loan", "Deposit", "Loan"), "side", 1, (2, 500, 5)),
    (book("Bucket", "Standard", "Defaulted", "Watch"), "default", 1, (3, 700, 205)),
    (book("Performing flag", "Y", "N", "Y"), "default", 1, (3, 700, 205)),
    (book("Laufzeit (Monate)", 12, 24, 36), "unused-maturity", 1, (3, 700, 9)),
    (book("count", 2, "#N/A", 1), "formulas", 1, (4, 800, 10)),
    (book("lgd", 0.5, ".", 0.5), "missing-lgd", 1, (3, 700, 6.5)),
    ("grade,Loans,EAD,pd\nA,4,100,0.01\nB,6,200,0.02", "unused-count", 2, (10, 300, 5)),
    (POOLS.format("Balance"), "pool", 1, (200, 10_000_000, 34_400)),
    ("id,exposure,PD (t=5)\nA,100,0.05", "pd-unit", 1, (1, 100, 5)),
    ("Horizon: 2 years\nid,exposure,pd\nA,100,0.19", "pd-period", 1, (1, 100, 10)),
    ("id,exposure,pd\nA,100,0.5\nB,200,0.8\nC,400,0.03", "pd-unit", 1, (3, 700, 2.22)),
    (f"{HEADER}A,x,100,0.45,0.01\nB,x,200,0.45,0.02", "unlikely", 2, (2, 300, 2.25)),
    (f"{HEADER}{AUTO}{FOOD}Z,Food,999999999,0.01,0.45", "unlikely", 1, FOUR),
    (f"{HEADER}{AUTO}of which secured,Auto,900,0.02,0.1\n{FOOD}", "subtotal", 1, FOUR),
    (f"{HEADER}{AUTO}Total shown and not,Auto,9000,0.02,0.45\n{FOOD}", "subtotal", 1, FOUR),
    (book("unit", "millions", "thousands", ""), "money-unit", 2, (3, 100_200_400, 1_004_004)),
    (book("Einheit", "TEUR", "EUR", "EUR"), "money-unit", 1, (3, 100_600, 1008)),
    (book("position", "Long", "Short", "Long"), "side", 1, (2, 500, 5)),
    (book("EAD post CCF", 150, 200, 450), "column", 1, (3, 800, 10)),
    (book("Downturn LGD", 0.5, 0.5, 0.25), "unused-lgd", 1, (3, 700, 3.5)),
    (book("default flag", 0, 1, 0), "default", 1, (3, 700, 205)),
    (book("isDefaulted", "no", "yes", ""), "default", 1, (3, 700, 205)),
    (book("IFRS 9 stage", 1, 3, 2), "default", 1, (3, 700, 205)),
    (book("Days past due", 0, 120, 30), "default", 1, (3, 700, 205)),
    (book("Loan status", "Current", "Non-performing", "Late"), "default", 1, (3, 700, 205)),
    (book("Loan status", "Current", "Fully Paid", "Late"), "closed", 1, (2, 500, 5)),
    (book("Number of obligors", 1, 4, 5), "unused-count", 2, (10, 700, 9)),
    (book("Customer no", 7, 8, 7), "id", 1, (2, 700, 9)),
    (POOLS.format("Total exposure"), "pool", 1, (200, 10_000_000, 34_400)),
    (POOLS.format("EAD") + "Total,200,10000000,,", "pool", 1, (200, 10_000_000, 34_400)),
    ("Loan book (PD in %)\n\nid,exposure,pd\nA,1000,0.5\nB,2500,0.8", "unit", 1, (2, 3500, 25)),
    (
        HEADER + (AUTO + FOOD).replace("B,Auto", "B,").replace("D,Food", "D,"),
        "empty-sectors",
        1,
        FOUR,
    ),
    (f"{HEADER}Z,Oil,50,0.01,1\n{AUTO}Grand total,,3500,,", "total", 1, (3, 3550, 27.5)),
    (f"{HEADER}{AUTO}Total,,9000,,", "total", 1, (2, 3500, 27)),
    (f"{HEADER}{AUTO}Rest,Auto,3500,0.017,0.45\n{FOOD}", "subtotal", 1, (4, 4600, 33.975)),
    (f"{HEADER}{AUTO}\nLoans in default:\n{FOOD}", "heading", 1, (4, 4600, 33.975)),
    ("id,Total lent,,PD\n,end of 2029,end of 2030,\nA,90,100,0.01", "column", 1, (1, 100, 1)),
]


@pytest.mark.parametrize(("written", "name", "options", "right"), DOUBTS)
def test_a_doubt_names_the_option_that_settles_it(written, name, options, right, checked):
    (doubt,) = checked(written).json["doubts"]
    assert doubt["name"] == name
    refusal = checked(written, "--strict")
    assert (refusal.status, advised(refusal.err)[-1]) == (2, ["--accept", name])
    assert checked(written, "--strict", "--accept", name).status == 0
    advice = chain(*advised(doubt["text"].replace("RATE", "0.5"))[:options])
    assert figures(checked(written, *advice, "--strict")) == right


@pytest.mark.parametrize(
    "written",
    [
        book("Origination date", "2028-01-31", "2029-05-15", "2028-01-31"),
        book("as of", "2030-12-31", "2030-12-31", "2030-12-31"),
        book("currency", "EUR", "USD", "GBP").replace("exposure", "Exposure (EUR)"),
        book("Business unit", "Retail", "Corporate", "Retail"),
        book("Term type", "Long", "Short", "Long"),
        book("Loan type", "Term", "Term", "Revolver"),
        book("Facility", "Term", "Revolver", "Term"),
        book("Collateral", "Deposit", "None", "Land"),
        book("Security", "Deposit", "None", "Land"),
        book("Country", "ALB", "PER", "USA"),
        "id,exposure,PD (TTC)\nA,100,0.01",
        "id,type,exposure,pd\nA,term,100,0.01\nA,line,30,0.01\nB,term,70,0.02\nB,line,9,0.02",
        "id,exposure,pd,count\nA,5000,0.01,200\nB,90000,0.01,12",
        book("default flag", 0, 0, 0),
        book("Exposure class", "Corporate", "Bank", "Bank"),
        book("Exposure share (%)", 14, 29, 57),
        book("Status", "Active", "Watch", "Active"),
        "id,exposure,pd,defaulted\nA,100,1,yes\nB,200,0.01,no",
        "loan id,obligor,exposure,pd\n1,A,100,0.01\n2,A,100,0.01",
        "id,exposure,pd,signed\nA,1,0.01,2028-01-31\nA,2,0.01,2029-05-15\nB,4,0.01,2028-01-31",
    ],
)
def test_ordinary_columns_draw_no_doubt(written, checked):
    assert checked(written).json["doubts"] == []


@pytest.mark.parametrize(
    ("pds", "lgds"), [((0, 0), (0.4, 0.5)), ((0.01, 0.02), (0, 0)), ((0.01, 0.02), (0.004, 0.005))]
)
def test_a_book_that_can_hardly_lose_is_unlikely(pds, lgds, checked):
    written = f"id,exposure,pd,lgd\nA,100,{pds[0]},{lgds[0]}\nB,200,{pds[1]},{lgds[1]}"
    assert [doubt["name"] for doubt in checked(written).json["doubts"]] == ["unlikely"]


def test_a_default_is_the_whole_firm_s(checked):
    written = "id,exposure,pd,npl\nA,100,0.01,1\nA,50,0.01,0\nB,200,0.02,0"
    assert figures(checked(written, "--column", "default=npl")) == (2, 350, 154)
    assert "is neither yes nor no" in checked(written + "2", "--column", "default=npl").err


def test_a_currency_that_the_rates_lack_is_still_in_doubt(checked):
    rates = ["--convert", "EUR=1", "--convert", "USD=0.5"]
    (doubt,) = checked(book("ccy", "EUR", "USD", "GBP"), *rates).json["doubts"]
    assert "--convert GBP=RATE" in doubt["text"]


def test_currencies_in_the_cells_are_refused_until_converted(checked):
    written = "id,exposure,pd\nA,€100,0.01\nB,USD 200,0.01\nC,EUR 400,0.01"
    assert "--convert USD=RATE" in checked(written).err
    assert figures(checked(written, "--convert", "usd=0.5")) == (3, 600, 6)


def test_repair_counts_negative_balances_but_spares_a_book_of_them(checked):
    warnings = checked("id,exposure,pd\nA,9,0.1\nB,-5,0.1\nC,2,0.1", "--repair").json["warnings"]
    assert "1 negative balance of -5.00" in warnings[0]
    assert "Most amounts" in checked("id,exposure,pd\nA,-9,0.1\nB,-5,0.1", "--repair").err


def test_doubts_reach_python_and_the_results_of_a_run(checked, command, tmp_path):
    checked(book("CCY", "EUR", "USD", "EUR"))
    assert "1 doubt could move its figures" in " ".join(command("check", ".").out.split())
    assert "--convert USD=RATE" in command("run", ".", "--scenarios", 1000).err
    with pytest.raises(knockon.InputError) as error:
        knockon.read(tmp_path, strict=True)
    assert [problem.file for problem in error.value.problems] == ["book.csv"]
    study = knockon.Study(tmp_path / "book.csv", strict=True, convert={"USD": 0.5}, pd_period="1y")
    assert (study.portfolio.exposure.sum(), knockon.check(study).doubts) == (600, ())
