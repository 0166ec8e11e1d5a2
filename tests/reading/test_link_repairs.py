"""Links given twice, to oneself, under other headers or in other units."""

import pandas as pd
import pytest

from knockon.reading.additions import extended
from tests.reading.advice import advised, doubts, following

BOOK = "id,exposure,pd,lgd,revenue\nA,100,0.02,1,1000\nB,100,0.02,1,1000\nC,100,0.02,1,2000\n"
HEADER = "firm,depends_on,share\n"
REPAIR = {"repair": True}


def links_of(study):
    links, ids = study.portfolio.links, study.portfolio.firms.ids
    ends = zip(ids[links.firm], ids[links.partner], links.value, strict=True)
    return {firm + partner: round(value, 12) for firm, partner, value in ends}


@pytest.mark.parametrize(
    ("links", "repaired", "told"),
    [
        (
            HEADER + "A,B,0.3\nC,B,0.1\na,B,0.2\nA,B,0.1",
            {"AB": 0.6, "CB": 0.1},
            "3 rows into 1 link",
        ),
        (HEADER + "A,A,0.3\nA,B,0.1\nB,B,1\nB,B,1", {"AB": 0.1}, "dropped 3 links"),
        (HEADER + "A,B,0.9\nA,B,0.6\nA,C,0.5", {"AB": 0.75, "AC": 0.25}, "scaled down"),
        ("firm,depends_on,amount,share\nA,B,100,\nA,B,,0.3", {"AB": 0.4}, "adding them up"),
        ("firm,depends_on,weight\nA,B,0.3\nA,B,-0.1", {"AB": 0.2}, "adding them up"),
        ("firm,depends_on,conditional_pd\nA,B,0.2\nA,B,0.5", {"AB": 0.5}, "keeping the largest"),
        ("firm,depends_on,pd_ratio\nA,B,3\nA,B,3", {"AB": 3}, "keeping the largest"),
    ],
)
def test_the_refusal_prints_the_repair(study, refused, links, repaired, told):
    read = study(BOOK, following(*advised(refused(BOOK, links=links))), links=links)
    assert (links_of(read), doubts(read)) == (repaired, [])
    assert told in "".join(read.warnings)


def test_links_of_two_kinds_are_never_merged(refused):
    links = "firm,depends_on,share,pd_ratio\nA,B,0.3,\nA,B,,2\n"
    assert "in row 2 too, with a share" in refused(BOOK, REPAIR, links=links)


def test_a_row_that_may_be_a_copy_is_a_doubt(study):
    links = HEADER + "A,B,0.3\nA,B,0.3\n"
    read = study(BOOK, REPAIR, links=links)
    assert links_of(read) == {"AB": 0.6}
    once = study(BOOK, following(*advised(doubts(read)[0]), ["--strict"]), links=links)
    assert links_of(once) == {"AB": 0.3}


def test_links_of_several_years_are_told_apart(study, refused):
    links = "firm,depends_on,share,Year\nA,B,0.3,2029\nA,C,0.1,2029\nA,B,0.4,2030\n"
    latest = advised(refused(BOOK, links=links))[0]
    assert links_of(study(BOOK, following(latest), links=links)) == {"AB": 0.4}
    assert advised(doubts(study(BOOK, REPAIR, links=links))[0]) == [latest]


def test_an_added_link_replaces_all_the_rows_of_its_pair(study):
    before = study(BOOK, REPAIR, links=HEADER + "A,B,0.3\nA,B,0.2\nC,B,0.1")
    added = pd.DataFrame({"firm": "A", "depends_on": "B", "share": [0.05, 0.02]})
    assert links_of(extended(before, added)) == {"CB": 0.1, "AB": 0.07}


@pytest.mark.parametrize(
    ("matrix", "links"),
    [
        ("sector,A,B,C\nA,0.2,0.1,0\nB,0.3,0.1,0\nC,0,0.2,0.3", {"AB": 0.1, "BA": 0.3, "CB": 0.2}),
        ("bank,A,B,C\nA,0,100,0\nB,300,0,0\nC,0,200,0", {"AB": 0.1, "BA": 0.3, "CB": 0.1}),
        ("firm,A,B,C\nA,0,10,0\nB,30,0,0\nC,0,20,0", {"AB": 0.1, "BA": 0.3, "CB": 0.2}),
    ],
)
def test_the_advice_on_a_matrix_leads_to_its_links(study, refused, matrix, links):
    options = advised(refused(BOOK, links=matrix))[:1]
    options += advised(refused(BOOK, following(*options), links=matrix))[:1]
    assert links_of(study(BOOK, following(*options), links=matrix)) == links


@pytest.mark.parametrize(
    ("dependant", "partner"),
    [
        ("lender", "borrower"),
        ("Lender ID", "Borrower ID"),
        ("Lending bank", "Borrowing bank"),
        ("Creditor", "Debtor"),
        ("creditor_name", "obligor"),
        ("Gläubiger", "Schuldner"),
        ("Vendor", "Customer"),
        ("Supplier name", "Client name"),
        ("Lieferant", "Kunde"),
        ("payee", "payer"),
        ("Subsidiary", "Parent company"),
        ("Borrower", "Guarantor"),
    ],
)
def test_a_pair_of_roles_gives_the_direction(study, dependant, partner):
    for links in (
        f"{dependant},{partner},amount\nA,B,400",
        f"{partner},{dependant},amount\nB,A,400",
    ):
        read = study(BOOK, links=links)
        assert (links_of(read), doubts(read)) == ({"AB": 0.4}, [])
        assert f'each "{dependant}" depends on its "{partner}"' in "".join(read.warnings)
        assert f'"{partner}" as firm' not in "".join(read.warnings)


def test_the_user_may_turn_a_pair_round(study):
    links = "lender,borrower,amount\nA,B,400\n"
    for column in ({"depends_on": "lender"}, {"firm": "borrower"}):
        assert links_of(study(BOOK, {"column": column}, links=links)) == {"BA": 0.4}
    beside = study(BOOK, links="lender,borrower,depends_on,share\nA,B,C,0.1\n")
    assert links_of(beside) == {"BC": 0.1}


@pytest.mark.parametrize("header", ["from,to", "borrower,other party"])
def test_an_open_direction_is_spelt_out(study, refused, header):
    links = f"{header},share\nA,B,0.4\n"
    message, (one, other) = refused(BOOK, links=links), header.split(",")
    assert message.index(f'each "{one}" suffers when its "{other}"') < message.index("--column")
    options = advised(message)
    assert links_of(study(BOOK, following(*options[:2]), links=links)) == {"AB": 0.4}
    assert links_of(study(BOOK, following(*options[2:]), links=links)) == {"BA": 0.4}


@pytest.mark.parametrize("strength", ["Exposure\nA,B,400", "Anteil\nA,B,0.4", "Part (%)\nA,B,40"])
def test_the_advice_names_the_strength(study, refused, strength):
    links = "lender,borrower," + strength
    options = following(*advised(refused(BOOK, links=links)))
    assert links_of(study(BOOK, options, links=links)) == {"AB": 0.4}


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("weight\nA,B,40%", {}),
        ("Weight (%)\nA,B,40", {}),
        ("weight\nA,B,40", {"scale": {"weight": "percent"}}),
        ("weight\nA,B,0.4", {"percent": True}),
    ],
)
def test_weights_may_be_in_percent(study, column, options):
    assert links_of(study(BOOK, options, links="firm,depends_on," + column)) == {"AB": 0.4}


@pytest.mark.parametrize(
    ("revenue", "title", "amount"),
    [
        ("Revenue (EUR m)", "", "Amount (EUR k)\nA,B,400000"),
        ("Revenue (EUR m)", "All amounts in EUR thousands\n", "Sales\nA,B,400000"),
        ("Revenue (EUR m)", "", "amount\nA,B,400"),
        ("Revenue (EUR k)", "", "amount\nA,B,400000"),
        ("revenue", "", "Amount (kEUR)\nA,B,400"),
    ],
)
def test_amounts_and_revenues_each_have_their_unit(study, revenue, title, amount):
    read = study(BOOK.replace("revenue", revenue), links=f"{title}firm,depends_on,{amount}")
    assert (links_of(read), doubts(read)) == ({"AB": 0.4}, [])


@pytest.mark.parametrize("amount", [0.4, 400_000, 400_000_000])
def test_amounts_out_of_all_proportion_get_their_unit_from_the_advice(study, refused, amount):
    links, strict = f"firm,depends_on,amount\nA,B,{amount}\n", {"strict": True}
    for options in (strict, strict | REPAIR):
        scale = advised(refused(BOOK, options, links=links))[0]
        assert links_of(study(BOOK, strict | following(scale), links=links)) == {"AB": 0.4}


def test_amounts_in_another_currency_than_the_revenue_are_a_doubt(study):
    book, links = BOOK.replace("revenue", "Revenue (€)"), "firm,depends_on,Amount ({})\nA,B,400"
    assert (
        "in USD were divided by revenues in EUR"
        in doubts(study(book, links=links.format("USD")))[0]
    )
    assert doubts(study(book, links=links.format("EUR"))) == []


INPUT_OUTPUT = """Input-output table at basic prices, EUR million
,A,B,C,Total intermediate use,Households,Changes in inventories,Exports,Total output
A,20,40,10,70,100,-5,35,200
B,30,10,0,40,40,0,20,100
C,0,25,5,30,15,0,5,50
Total intermediate inputs,50,75,15,140,,,,
Value added,150,25,35,210,,,,
Total output,200,100,50,350,,,,
"""


def test_an_input_output_table_as_published(study, refused):
    book = "id,exposure,pd,lgd\nA,100,0.02,1\nB,100,0.02,1\nC,100,0.02,1\n"
    options = []
    for _ in ("direction", "money", "diagonal"):
        options += advised(refused(book, following(*options), links=INPUT_OUTPUT))[:1]
    sales = study(book, following(*options) | {"outside_pd": 0.01}, links=INPUT_OUTPUT)
    assert (links_of(sales), doubts(sales)) == ({"AB": 0.2, "AC": 0.05, "BA": 0.3, "CB": 0.5}, [])
    assert '"Value added"' in "".join(sales.warnings)
    inputs = study(book, following(*options) | {"link_matrix": "columns-depend"})
    assert links_of(inputs) == {"BA": 0.4, "CA": 0.2, "AB": 0.15, "BC": 0.25}
    with_households = study(book + "Households,0,0.01,1\n", following(*options))
    assert links_of(with_households)["AHouseholds"] == 0.5


def test_a_matrix_may_have_codes_beside_its_labels_or_labels_as_decimals(study):
    rows = {"link_matrix": "rows-depend"}
    coded = "code,name,A,B\nx1,A,0,0.3\nx2,B,0.1,0\n"
    assert links_of(study(BOOK, rows, links=coded)) == {"AB": 0.3, "BA": 0.1}
    book = "id,exposure,pd,lgd\n11,1,0.1,1\n12,2,0.1,1\n"
    decimals = "firm,11.0,12.0\n11,0.0,0.3\n12,0.1,0.0\n"
    assert links_of(study(book, rows, links=decimals)) == {"1112": 0.3, "1211": 0.1}


@pytest.mark.parametrize("written", ['"1,002"', "1.002", "1'002", "1 002"])
def test_an_id_with_a_thousands_mark_is_no_outsider(study, written):
    book = "id,exposure,pd,lgd\n1001,1,0.1,1\n1002,2,0.1,1\n"
    read = study(book, {"outside_pd": 0.01}, links=f"{HEADER}1001,{written},0.3\n")
    assert links_of(read) == {"10011002": 0.3}
