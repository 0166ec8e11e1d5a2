"""Linked firms that are not in the book."""

import numpy as np
import pandas as pd
import pytest

import knockon
from knockon.reading.additions import extended
from knockon.reading.labels import strings
from knockon.reading.lookalikes import lookalikes
from tests.reading.advice import advised, doubts, following

BOOK = """id,sector,exposure,pd,lgd
A,Auto,1000,0.01,0.45
B,Auto,2500,0.02,0.45
C,Food,400,0.03,0.45
D,Food,700,0.005,0.45
"""
HEADER = "firm,depends_on,share\n"
LINKS = HEADER + "A,B,0.3\nA,Volkswagen,0.4\nC,Volkswagen,0.2\nBosch,B,0.1\n"
BY_HAND = BOOK + "Bosch,Auto,0,0.01,\nVolkswagen,Auto,0,0.01,\n"
OUTSIDE = {"outside_pd": 0.01}


def test_the_advice_gives_the_figures_of_firms_added_by_hand(study, refused, command, tmp_path):
    run = ("run", tmp_path, "--default", "Volkswagen", "--scenarios", 2000, "--json")
    study(BY_HAND, links=LINKS)
    by_hand = command(*run).json
    option = advised(refused(BOOK, links=LINKS))[0]
    added = command(*run, *option).json
    assert option == ["--outside-pd", "0.01"]
    assert added["loss"] == by_hand["loss"]
    assert '2 firms ("Bosch", "Volkswagen") not in the book' in added["warnings"][0]


def test_an_outsider_takes_the_sector_of_its_largest_dependant(study):
    links = HEADER + "C,X,0.1\nD,X,0.1\nx,B,0.1\nY,C,0.1\nZ,Y,0.1\nFar,Away,0.1\n"
    read = study(BOOK, OUTSIDE, links=links, correlation=",Auto,Food\nAuto,1,0.5\nFood,0.5,1\n")
    firms, sectors = read.portfolio.firms, read.portfolio.sectors
    assert {i: sectors[s] for i, s in zip(firms.ids[4:], firms.sector[4:], strict=True)} == {
        **dict.fromkeys(["x", "Y", "Z"], "Food"),
        **dict.fromkeys(["Far", "Away"], "Auto"),
    }
    assert (read.portfolio.exposure[4:].tolist(), doubts(read)) == ([0] * 5, [])


def test_an_outsider_needs_no_new_factor(study):
    book = "id,exposure,pd,lgd,loading_North,loading_South\nA,1,0.1,1,0.3,0.2\nB,2,0.1,1,0,0.5\n"
    factors = study(book, OUTSIDE, links=HEADER + "A,X,0.1\n").portfolio.factors
    assert factors.loadings.toarray().tolist() == [[0.3, 0.2], [0, 0.5], [0.3, 0.2]]


def test_an_outsider_gets_the_nearest_grade_and_no_value(study, refused):
    tables = {
        "links": HEADER + "F,X,0.5\n",
        "migration": ",A,B,D\nA,0.9,0.099,0.001\nB,0.08,0.9,0.02\n",
        "values": "id,A,B,D\nF,101,99,50\n",
    }
    book = "id,exposure,rating,lgd\nF,100,A,0.5\n"
    portfolio = study(book, OUTSIDE, **tables).portfolio
    assert (portfolio.firms.grade.tolist(), portfolio.firms.pd[1]) == ([0, 1], 0.01)
    assert portfolio.values.tolist() == [[101, 99, 50], [0, 0, 0]]
    tables["values"] += "X,5,4,1\n"
    assert "0 facilities in the book" in refused(book, OUTSIDE, **tables)


def test_outsiders_keep_their_places_in_a_what_if(study):
    before = study(BOOK, OUTSIDE, links=LINKS)
    deal = pd.DataFrame({"id": ["New", "Volkswagen"], "exposure": 100, "pd": 0.002, "lgd": 0.5})
    link = pd.DataFrame({"firm": ["New"], "depends_on": ["Audi"], "share": [0.2]})
    after = extended(before, deal.assign(sector="Cars", loading=0.6), link)
    firms = after.portfolio.firms
    assert firms.ids[4:].tolist() == ["Bosch", "Volkswagen", "New", "Audi"]
    assert firms.pd[4:].tolist() == [0.01, 0.002, 0.002, 0.01]
    assert after.portfolio.exposure[4:].tolist() == [0, 100, 100, 0]
    assert "replaces what was assumed" in "".join(after.warnings)
    plain = extended(before, deal.drop(columns="pd").iloc[1:])
    assert plain.portfolio.firms.pd[5] == 0.01


@pytest.mark.parametrize(
    ("client", "written", "alike"),
    [
        ("ACME Ltd.", "Acme", True),
        ("Müller GmbH & Co. KG", "Mueller", True),
        ("Société Générale S.A.", "SOCIETE GENERALE", True),
        ("Volkswagen AG", "Volkswagon", True),
        ("Siemens", "Seimens AG", True),
        ("Bosch", "Bosh", True),
        ("ООО Ромашка", "Рамашка", True),
        ("001234", "1234", True),
        ("K-007", "K7", True),
        ("1001", "1002", False),
        ("Supplier 11", "Supplier 12", False),
        ("Supplier A", "Supplier B", False),
        ("BMW", "BMO", False),
        ("Daimler", "Danone", False),
    ],
)
def test_names_that_look_alike(client, written, alike):
    found = lookalikes(strings(["Nobody", written]), strings(["Somebody else", client]))
    assert found.tolist() == [-1, 1 if alike else -1]


def test_near_misses_are_a_doubt(study, refused):
    book = "id,name,exposure,pd,lgd\n0042,Acme Ltd,1,0.1,1\n7,Birch,1,0.1,1\n"
    links = HEADER + "7,42,0.1\n7,Acme,0.1\n7,Cedar,0.1\n7,Cedar plc,0.1\n"
    clients, others = doubts(study(book, OUTSIDE, links=links))
    assert '"42" like "0042", "Acme" like "Acme Ltd"' in clients
    assert '"Cedar plc" like "Cedar"' in others
    assert "--accept near-miss" in refused(book, OUTSIDE | {"strict": True}, links=links)
    assert "no link names a firm" in doubts(study(book, OUTSIDE, links=HEADER + "X,Y,0.1"))[0]
    assert "names no firm" in refused(book, OUTSIDE, links=HEADER + "7,Other,0.1")


def test_many_outsiders():
    size = 20_000
    book = pd.DataFrame({"id": np.arange(size), "exposure": 1, "pd": 0.02, "lgd": 1})
    links = pd.DataFrame({"firm": book.id, "depends_on": "Buyer " + book.id.astype(str)})
    read = knockon.Study(book, links=links.assign(share=0.1), outside_pd=0.01)
    assert (read.portfolio.links.partner == size + np.arange(size)).all()
    assert not doubts(read)


def test_a_total_among_the_links_is_no_outside_firm(study, refused):
    book = "id,exposure,pd\nA,100,0.02\nB,100,0.02"
    links, adding = "firm,depends_on,share\nA,B,0.3\nA,Total,0.35", {"outside_pd": 0.02}
    (option,) = advised(refused(book, adding, links=links))
    assert len(study(book, adding | following(option), links=links).portfolio.firms) == 2


def test_advice_on_a_deal_s_links_names_the_deal(study):
    book = "id,exposure,pd\nA,100,0.02\nB,100,0.02"
    deal = pd.DataFrame({"firm": ["A", "A"], "depends_on": ["B", "Others"], "share": [0.3, 0.2]})
    with pytest.raises(knockon.InputError) as error:
        extended(study(book), deal)
    (option,) = advised(str(error.value))
    assert len(extended(study(book, following(option)), deal).portfolio.links) == 1
