"""Finding the table in a report: its header, its totals, its notes and its neighbours."""

from itertools import chain

import pytest
import xlwt

from tests.reading.advice import advised

HEADER = "id,sector,exposure,pd,lgd\n"
AUTO = "A,Auto,1000,0.01,0.45\nB,Auto,2500,0.02,0.45\n"
FOOD = "C,Food,400,0.03,0.45\nD,Food,700,0.005,0.45\n"
FOUR = (4, 4600, 33.975)


def figures(finished):
    assert finished.status == 0, finished.err
    document = finished.json
    return pytest.approx((document["firms"], document["exposure"], document["expected_loss"]))


def sheet(text, formats=None):
    def write(workbook, sheet):
        for i, line in enumerate(text.splitlines()):
            for j, cell in enumerate(line.split(",")):
                shown = workbook.add_format({"num_format": (formats or {}).get(j, "General")})
                sheet.write(i, j, float(cell) if cell[:1].isdigit() else cell, shown)

    return write


READ = {
    "subtotals with an average PD": (
        f"{HEADER}{AUTO}Total Auto,Auto,3500,0.0171,0.45\n{FOOD}Total Food,Food,1100,0.0141,0.45\n"
        "Total,,4600,0.0164,0.45",
        FOUR,
    ),
    "subtotals with no word": (
        f"{HEADER}{AUTO}Auto,,3500,0.0171,0.45\n{FOOD}Food,,1100,0.0141,0.45",
        FOUR,
    ),
    "subtotals in an unknown language": (
        f"{HEADER}{AUTO}Kokku,Auto,3500,0.0171,0.45\n{FOOD}Kokku,Food,1100,0.0141,0.45",
        FOUR,
    ),
    "subtotals on top": (
        f"{HEADER}All,,4600,,\nAuto,,3500,0.0171,0.45\n{AUTO}Food,,1100,0.0141,0.45\n{FOOD}",
        FOUR,
    ),
    "a group of one with no subtotal": (
        f"{HEADER}{AUTO}Auto,,3500,0.0171,0.45\nE,Steel,0,0.01,0.45\n{FOOD}Food,,1100,0.0141,0.45",
        (5, 4600, 33.975),
    ),
    "sums by group below the table": (
        f"{HEADER}A,Auto,1000,0.01,0.45\n{FOOD}B,Auto,2500,0.02,0.45\n\n"
        "Total Auto,,3500,,\nTotal Food,,1100,,\nAverage,,1150,,",
        FOUR,
    ),
    "a subtotal in the third column": (
        "region,sector,name,exposure,pd,lgd\nN,Auto,A,1000,0.01,0.45\nN,Auto,B,2500,0.02,0.45\n"
        "N,Auto,Subtotal,3500,0.0171,0.45\nN,Food,C,400,0.03,0.45\nN,Food,D,700,0.005,0.45\n"
        "N,Food,E,100,0.005,0.45\nN,Food,Subtotal,1200,0.0171,0.45",
        (5, 4700, 34.2),
    ),
    "a firm called Total, and a sum by chance": (
        f"{HEADER}A,Auto,100,0.01,1\nB,Auto,200,0.02,1\nTotal SA,Oil,300,0.001,1\nC,Oil,600,0.1,1",
        (4, 1200, 65.3),
    ),
    "loans that lack a sector, and are sums by chance": (
        f"{HEADER}1,Auto,200,0.08,1\n2,Auto,300,0.01,1\n3,,500,0.02,1\n"
        "4,Food,100,0.001,1\n5,Food,500,0.003,1\n6,,600,0.002,1",
        (6, 2200, 31.8),
    ),
    "a pivot table": (
        "Row Labels,Sum of EAD,Average of PD,Average of LGD\n"
        "Auto,3500,0.015,0.45\nA,1000,0.01,0.45\n"
        "B,2500,0.02,0.45\nFood,1100,0.0175,0.45\nC,400,0.03,0.45\nD,700,0.005,0.45\n"
        "Grand Total,4600,0.01625,0.45",
        FOUR,
    ),
    "a loan like the large one before it": (
        "id,exposure,pd,loading\nA,1,0.01,0.4\nB,1000,0.001,0.15\nC,1001,0.001,0.15\nD,9,0.01,0.2",
        (4, 2011, 2.101),
    ),
    "a header of two rows": (
        ",,Risk,,\nid,sector,EAD,PD,LGD\n,,EUR,%,%\nA,Auto,1000,1,45\nB,Auto,2500,2,45",
        (2, 3500, 27),
    ),
    "a horizon among the units": ("id,exposure,pd\n,EUR,2Y\nA,100,0.19", (1, 100, 10)),
    "row names as R writes them": (
        '"exposure","pd","lgd"\n"Alder",100,0.01,0.5\n"Birch",200,0.02,0.5\n"Cedar",300,0.01,0.5',
        (3, 600, 4),
    ),
    "a disclaimer in quotes": (
        'name,exposure,pd,lgd\nAlder,100,0.02,0.5\nBirch,200,0.01,0.5\n,,,\n"For information.\n'
        'It may be late, partial, rounded, or wrong.\nRead the terms, the notes, and the rest.",,,',
        (2, 300, 2),
    ),
    "a section's heading": (
        "id,balance,pd\n1,100,0.01\n2,200,0.03\n\nLoans outside the policy\n3,300,0.03",
        (3, 600, 16),
    ),
    "a header on each page": (f"{HEADER}{AUTO}Page 1\n\n{HEADER}{FOOD}Page 2", FOUR),
    "figures that were rounded one by one": (
        "name,EAD,pd\nAlder,10,0.01\nBirch,25,0.02\nCedar,4,0.03\nTotal large,40,0.018\n"
        "Damson,17,0.03\nElm,13,0.02\nFir,1,0.01\nTotal small,30,0.025",
        (6, 70, 1.5),
    ),
    "subtotals whose ids are of another series": (
        f"{HEADER}{AUTO}S1,Auto,3500,0.015,0.45\n{FOOD}S2,Food,1100,0.02,0.45",
        FOUR,
    ),
    "a loan that is a sum by chance, among subtotals": (
        f"{HEADER}F1,Auto,500,0.0687,1\nF2,Auto,100,0.0008,1\nKokku,,600,0.0574,1\n"
        "F3,Food,300,0.0527,0.25\nF4,Food,300,0.0009,0.45\nF5,Food,600,0.0536,0.45\n"
        "Kokku,,1200,0.0402,0.4\nF6,Oil,100,0.0114,1\nF7,Oil,200,0.0463,1\nKokku,,300,0.0347,1",
        (7, 2100, 63.376),
    ),
    "each firm's own total": (
        "Borrower,Loan,EAD,PD\nAlder,L1,120,0.01\nAlder,L2,340,0.01\nAlder,,460,0.01\n"
        "Birch,L3,75,0.02\nBirch,L4,25,0.02\nBirch,,100,0.02",
        (2, 560, 6.6),
    ),
    "columns that are numbered": ("id,EAD,PD (%),LGD (%)\n1,2,3,4\nA,100,1,50", (1, 100, 0.5)),
    "columns with a regulator's codes": (
        "id,EAD,PD\n,EUR,%\n0010,0020,0035\nA,100,1",
        (1, 100, 1),
    ),
    "a first loan that only looks like such numbers": (
        "id,EAD,PD (%),LGD (%)\n1,2,3,4\n2,100,1,50",
        (2, 102, 0.5024),
    ),
    "one name over two horizons": ("id,EAD,PD,\n,,5 years,1 year\nA,100,0.2,0.01", (1, 100, 1)),
    "a title that spells the PDs out": (
        "Probabilities of default in basis points\nid,exposure,pd\nA,100,25",
        (1, 100, 0.25),
    ),
    "rates of exchange at the side": (
        "id,exposure,pd,,Currency,Rate\nA,100,0.01,,USD,0.9\nB,200,0.02,,GBP,1.2\nC,400,0.01",
        (3, 700, 9),
    ),
    "a percent sign that is only printed": (
        sheet("id,exposure,pd,lgd\nA,1000,0.2,0.5\nB,2000,0.5,0.5", {2: '0.00"%"'}),
        (2, 3000, 6),
    ),
    "a title in percent over cells that hold fractions": (
        sheet("Loans (PD in %)\nid,exposure,pd\nA,1000,0.002\nB,2000,0.005", {2: "0.00%"}),
        (2, 3000, 12),
    ),
}


@pytest.mark.parametrize("case", READ)
def test_a_report_is_read_with_no_doubt(case, checked):
    book, right = READ[case]
    assert figures(checked(book, "--strict")) == right


REFUSED = {
    "a scale beside the table": (
        "id,exposure,rating,lgd,,Scale,PD\nAlder,100,B,0.5,,A,0.001\nBirch,200,A,0.5,,B,0.05\n"
        "Cedar,300,B,0.5,,C,0.2",
        3,
        (3, 600, 10.1),
    ),
    "a scale that touches the table": (
        "id,exposure,rating,lgd,Grade,PD\nAlder,100,B,0.5,A,0.001\nBirch,200,A,0.5,B,0.05\n"
        "Cedar,300,B,0.5,C,0.2",
        3,
        (3, 600, 10.1),
    ),
    "a scale below the table": (
        "id,exposure,rating\nAlder,100,B\nBirch,200,A\n\nRating,PD\nA,0.001\nB,0.05",
        3,
        (2, 300, 5.2),
    ),
    "last year's table below": (
        f"{HEADER}{AUTO}{FOOD}\nLast year\nName,Branch,Balance,PD,LGD\n{AUTO}",
        1,
        FOUR,
    ),
    "a scale beside loans of one grade": (
        "id,exposure,rating,,Scale,PD\nAlder,100,B,,A,0.001\nBirch,200,B,,B,0.05",
        3,
        (2, 300, 15),
    ),
    "a second header, in another order": (
        f"{HEADER}{AUTO}id,sector,exposure,lgd,pd\nC,Food,400,0.45,0.03",
        1,
        (2, 3500, 27),
    ),
    "an exposure under another name": ("id,Owed,pd\nA,100,1%", 1, (1, 100, 1)),
    "snapshots that disagree": (
        "date,id,exposure,pd\n2030-06-30,A,90,0.01\n2030-06-30,B,50,0.02\n"
        "2030-12-31,A,100,0.03\n2030-12-31,B,200,0.02",
        1,
        (2, 300, 7),
    ),
    "a small credit balance": (
        "id,exposure,pd\nA,1000,0.01\nA,-5,0.01\nB,200,0.01",
        1,
        (2, 1200, 12),
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_advice_of_a_refusal_gives_the_right_figures(case, checked):
    book, options, right = REFUSED[case]
    refusal = checked(book)
    assert refusal.status == 2
    assert figures(checked(book, *chain(*advised(refusal.err)[:options]), "--strict")) == right


def test_a_row_of_data_is_no_header(checked):
    book = ",Age,Credit amount,Purpose\n1,40,1200,car\n2,31,5000,furniture\n3,24,4300,business\n"
    assert 'there is no column "pd"' in checked(book).err
    with_pds = book.replace("\n", ",0.01\n").replace("Purpose,0.01", "Purpose,pd")
    assert figures(checked(with_pds)) == (3, 10_500, 105)


def test_a_table_with_no_header_is_read_by_its_columns_letters(checked):
    book = "A,100,0.01\nB,200,0.02"
    options = advised(checked(book).err)[0]
    options += advised(checked(book, *options).err)[0]
    assert options == ["--header-row", "none", "--column", "book.exposure=column B"]
    assert figures(checked(book, *options, "--column", "pd=column C", "--strict")) == (2, 300, 5)


def test_a_trailer_record_can_be_skipped_as_advised(checked):
    book = f"{HEADER}{AUTO}{FOOD}TRL,,4,,"
    assert figures(checked(book, *advised(checked(book).err)[-1], "--strict")) == FOUR


def test_a_table_on_its_side_is_named_as_such(checked):
    assert "Transpose it" in checked("id,A,B\nexposure,100,200\npd,0.01,0.02").err


def test_a_last_loan_that_is_the_sum_of_the_others_is_kept(checked):
    book = "id,exposure,pd,lgd\nA,100,0.01,0.5\nB,200,0.03,0.5\nC,700,0.03,0.5\nD,1000,0.02,"
    assert figures(checked(book)) == (4, 2000, 34)


def test_a_loan_that_equals_the_subtotal_before_it_is_kept(checked):
    book = (
        f"{HEADER}F1,Auto,300,0.0009,0.45\nF2,Auto,300,0.0012,0.25\nKokku,,600,0.001,0.35\n"
        "F3,Food,600,0.0011,0.45\nF4,Food,400,0.0755,0.25\nF5,Food,1400,0.06,0.45\n"
        "Kokku,,2400,0.0479,0.4167"
    )
    assert figures(checked(book)) == (5, 3000, 45.8585)


def test_one_pd_above_one_is_a_slip_and_no_unit(checked):
    rows = "".join(f"F{n},100,0.1{n}\n" for n in range(6))
    error = checked(f"id,exposure,pd\n{rows}Pool,10,45.5").err
    assert ("row 8" in error, "percent" in error) == (True, False)


def test_two_matrices_in_one_file_are_told_apart(checked, tmp_path):
    (tmp_path / "migration.csv").write_text(
        "Rating,A,B,D\nA,90,9,1\nB,5,90,5\n\nRating,A,B,D\nA,80,18,2\nB,10,80,10\n"
    )
    book = "id,exposure,rating\nX,100,B\n"
    first, second = advised(checked(book).err)
    assert figures(checked(book, *first)) == (1, 100, 5)
    assert figures(checked(book, *second)) == (1, 100, 10)


def test_a_merged_cell_covers_all_its_rows_but_an_amount_counts_once(checked):
    def write(workbook, page):
        sheet(f"{HEADER}{AUTO}{FOOD}")(workbook, page)
        page.merge_range("B2:B3", "Auto")
        page.merge_range("B4:B5", "Food")

    document = checked(write).json
    assert (document["totals"]["sectors"], document["exposure"]) == (2, 4600)

    def one_amount(workbook, page):
        write(workbook, page)
        page.merge_range("C2:C3", 3500, workbook.add_format())

    assert "row 3, exposure: the value is missing" in checked(one_amount).err


def test_a_hidden_column_that_is_read_is_named(checked):
    def write(workbook, page):
        sheet(HEADER + AUTO)(workbook, page)
        page.set_column("D:D", options={"hidden": True})

    assert 'hidden in the sheet, but read all the same: "pd"' in checked(write).err


def test_a_formula_with_no_result_is_refused(checked):
    def write(workbook, page):
        sheet(f"{HEADER}{AUTO}")(workbook, page)
        page.write_column("D2", ["=1/100", "=2/100"])

    error = checked(write).err
    assert "row 2, pd: its formula was never calculated" in error
    assert "save it again" in error


def test_an_error_cell_is_no_empty_cell(command, tmp_path):
    workbook = xlwt.Workbook()
    page = workbook.add_sheet("Loans")
    for i, row in enumerate([["id", "exposure", "pd", "lgd"], ["A", 100, 0.01]]):
        for j, cell in enumerate(row):
            page.write(i, j, cell)
    page.row(1).set_cell_error(3, "#DIV/0!")
    workbook.save(tmp_path / "book.xls")
    assert 'row 2, lgd: "#DIV/0!" is the error of a formula' in command("check", tmp_path).err


REPORT = f"Loans\nid,exposure,pd\nOld,7,0.5\n\n{HEADER}{AUTO}{FOOD}"


@pytest.mark.parametrize(
    ("options", "right"),
    [
        (["--header-row", "5"], FOUR),
        (["--range", "A2:C3"], (1, 7, 3.5)),
        (["--range", "book=A5:E", "--where", "sector=auto"], (2, 3500, 27)),
        (["--header-row", "5", "--where", "sector!=Auto"], (2, 1100, 6.975)),
        (["--header-row", "5", "--where", "id=A", "--where", "id=C"], (2, 1400, 9.9)),
        (["--header-row", "5", "--skip-rows", "6,8-9"], (1, 2500, 22.5)),
    ],
)
def test_a_guess_can_be_overruled_by_a_flag_or_in_the_settings(options, right, checked, tmp_path):
    assert figures(checked(REPORT, *options, "--strict")) == right
    settings = {}
    for name, value in zip(options[::2], options[1::2], strict=True):
        settings.setdefault(name[2:].replace("-", "_"), []).append(value)
    (tmp_path / "knockon.toml").write_text("\n".join(f"{k} = {v}" for k, v in settings.items()))
    assert figures(checked(REPORT)) == right


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--header-row", "99"], "Give a number from 1 to 5"),
        (["--range", "here"], "is not a range"),
        (["--range", "link=A1:B2"], 'no table "link" was read'),
        (["--where", "sector=Steel"], 'It holds "Auto", "Food"'),
        (["--where", "sectr=Auto"], 'Did you mean "sector"?'),
        (["--skip-rows", "70"], "names no row"),
    ],
)
def test_an_option_that_fits_nothing_is_refused(options, message, checked):
    assert message in checked(HEADER + AUTO + FOOD, *options).err


def test_a_total_can_be_kept_as_data(checked):
    book = f"{HEADER}{AUTO}Total,Auto,3500,0.02,0.45"
    (option,) = advised(checked(book).json["warnings"][0])
    assert figures(checked(book, *option, "--strict")) == (3, 7000, 58.5)


def test_the_ledger_accounts_for_every_row_and_column(checked, command):
    book = (
        "Loans\n\nid,sector,exposure,pd,,desk,,Rate,Value\nA,Auto,1000,0.01,,N,,USD,0.9\n"
        "B,Auto,2500,0.02,,S,,GBP,1.2\nTotal,,3500\n\nC,Food,400,0.03,,N\nD,Food,700,0.01,,S\n"
        "Source: risk"
    )
    (table,) = checked(book, "--where", "desk=N").json["tables"]
    assert sorted((r["rows"], r["use"], r["amount"]) for r in table["row_ledger"]) == [
        ("1-2", "above the header", None),
        ("10", "a comment", None),
        ("3", "header", None),
        ("4,8", "data", 1400),
        ("5,9", "left out by --where desk=N", 3200),
        ("6", "a total", 3500),
        ("7", "empty", None),
    ]
    assert [(column["letter"], column["use"]) for column in table["column_ledger"]] == [
        *zip(
            "ABCDEF", ["id", "sector", "exposure", "pd", "empty", "kept to group by"], strict=True
        ),
        *zip("GHI", ["beside the table"] * 3, strict=True),
    ]
    shown = command("check", ".").out
    for line in ("6: a total, for 3,500.00", "exposure: 4,600.00", "G-I: beside the table"):
        assert line in shown
