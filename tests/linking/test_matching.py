"""Names: which are matched, which are only proposed, and what the user's word does."""

import pandas as pd
import pytest

import knockon
from knockon import InputError
from tests.linking.records import book, build, doubts, ledger, owners, shares
from tests.models.checks import warned

NAMES = ["Müller & Söhne GmbH", "Alder Steel Ltd", "Łódź Żagle sp. z o.o.", "Plant 1", "삼성전자"]
NAMES += ["Nord Bau AG", "Nord Bau GmbH", "ガス商事", "Block 1-23", "Shop"]
BOOK = book("1001", "K-7", *(f"F{n}" for n in range(2, 10)), name=NAMES)


def paid_by(*payers, **options):
    return build(BOOK, payments=ledger(*((payer, "Shop", 1) for payer in payers)), **options)


@pytest.mark.parametrize(
    ("payer", "id"),
    [
        ("1001.0", "1001"),
        ("k-7", "K-7"),
        ("MULLER & SOHNE G.M.B.H.", "1001"),
        ("Müller+Söhne", "1001"),
        ("Muller Sohne GmbH & Co. KG", "1001"),
        ("alder  steel, limited", "K-7"),
        ("Lodz Zagle", "F2"),
        ("(주)삼성전자", "F4"),
        ("NORD-BAU Aktiengesellschaft", "F5"),
        ("nordbau gmbh", "F6"),
    ],
)
def test_names_that_differ_only_in_form_are_matched(payer, id):
    built = paid_by(payer)
    assert shares(built) == {("F9", id): 1}
    assert built.matches.set_index("name").loc[" ".join(payer.split()), "accept"] == "auto"


@pytest.mark.parametrize(
    ("payer", "proposed"),
    [
        ("Alder Stel Ltd", "K-7"),
        ("Alder Steel Holding Ltd", "K-7"),
        ("Steel Alder", "K-7"),
        ("Mueller & Soehne", "1001"),
        ("K-007", "K-7"),
        ("Plant 2", ""),
        ("Elder Care Ltd", ""),
        ("カス商事", None),
        ("Block 12-3", None),
    ],
)
def test_anything_looser_is_at_most_proposed(payer, proposed):
    built = paid_by(payer)
    row = built.matches.set_index("name").loc[payer]
    assert not len(built.links) and row["accept"] == ""
    if proposed is not None:
        assert row["id"] == proposed and ("near-miss" in doubts(built)) == bool(proposed)


def test_an_id_beats_another_clients_name():
    firms = book("Alder", "B", "C", name=["Birch", "Alder", "Cedar"])
    assert shares(build(firms, payments=ledger(("Alder", "C", 1)))) == {("C", "Alder"): 1}


def test_a_name_that_fits_two_clients_is_neither_and_still_a_receipt():
    built = paid_by("Nord Bau", "K-7", outside_pd=0.01)
    assert shares(built) == {("F9", "K-7"): 0.5} and doubts(built) == {"ambiguous-names"}
    assert built.matches.iloc[0][["name", "book_name"]].tolist() == ["Nord Bau", "F5 or F6"]
    twins = book("A", "B", "C", name=["Alder Ltd", "Alder Ltd", "Shop"])
    assert not len(build(twins, payments=ledger(("Alder Ltd", "C", 1))).links)


def test_another_legal_form_is_matched_with_a_doubt_unless_one_owns_the_other():
    built = paid_by("Alder Steel plc")
    assert shares(built) == {("F9", "K-7"): 1} and doubts(built) == {"legal-form"}
    stakes = owners(("Alder Steel Ltd", "Alder Steel plc", 1))
    apart = paid_by("ALDER STEEL PLC", owners=stakes, outside_pd=0.01)
    assert shares(apart) == {("K-7", "ALDER STEEL PLC"): 0.5, ("F9", "ALDER STEEL PLC"): 1}


def test_a_column_of_names_serves_where_the_id_is_not_the_books():
    rows = ledger(("K-7", "F9", 1), ("DE44", "F9", 1), (None, "F9", 1), ("DE45", "F9", 1))
    rows["Payer name"] = ["Plant 1", "Nord Bau AG", "Plant 1", None]
    assert shares(build(BOOK, payments=rows)) == {("F9", p): 0.25 for p in ("K-7", "F5", "F3")}


def test_placeholders_are_no_outside_firm():
    rows = ledger(*((p, f, 1) for p in ("N/A", "unknown", "-", "Cash") for f in ("F2", "F3")))
    assert not len(build(BOOK, payments=rows, outside_pd=0.01).links)


def decided(*rows):
    return pd.DataFrame(rows, columns=["name", "id", "accept"])


def test_a_decision_holds_for_a_names_other_spellings():
    matches = decided(("Alder Stel", "K-7", "yes"), ("Nord Bau", "F6", "Y"))
    built = paid_by("ALDER STEL LTD", "nord-bau", matches=matches)
    assert shares(built) == {("F9", "K-7"): 0.5, ("F9", "F6"): 0.5} and not doubts(built)


def test_a_refused_name_is_an_outside_firm_that_is_never_read_as_the_client():
    rows = ledger(("ALDER STEEL LTD", "F2", 1), ("ALDER STEEL LTD", "F3", 1), ("K-7", "F4", 1))
    matches = decided(("ALDER STEEL LTD", "K-7", "no"))
    built = build(BOOK, payments=rows, matches=matches, outside_pd=0.01)
    apart = "ALDER STEEL LTD (outside)"
    assert shares(built) == {("F2", apart): 1, ("F3", apart): 1, ("F4", "K-7"): 1}
    assert len(built.study.portfolio.firms) == 11 and not doubts(built)


def test_outside_firms_can_be_joined_split_and_barred():
    rows = ledger(("Globex Motors", "F2", 9), ("Globx Motors", "F3", 1))
    rows = pd.concat([rows, ledger(("Stripe Inc", "F4", 2), ("Stripe Ltd", "F5", 1))])

    def added(*matches):
        built = build(BOOK, payments=rows, outside_pd=0.01, matches=decided(*matches))
        return sorted(built.outside["id"]), built

    names, built = added()
    assert names == ["Stripe Inc"]
    assert built.matches.iloc[0][["name", "id"]].tolist() == ["Globx Motors", "Globex Motors"]
    assert added(("Globx Motors", "Globex Motors", "yes"))[0] == ["Globex Motors", "Stripe Inc"]
    assert added(("Stripe Ltd", "Stripe Inc", "no"))[0] == []
    assert added(("Stripe Inc", "Stripe Inc", "no"))[0] == []
    assert added(("Stripe", "none", "yes"))[0] == []


def test_slips_in_the_matches_are_told():
    assert warned(paid_by("Alder Stel", matches=decided(("Alder Stel", "K-77", "yes"))), '"K-7"?')
    for rows, words in (
        ([("A", "K-7", "maybe")], "neither yes nor no"),
        ([("A", "", "yes")], "names no firm"),
        ([("A", "K-7", "yes"), ("A", "F2", "yes")], "another firm in an earlier row"),
    ):
        with pytest.raises(InputError, match=words):
            paid_by("A", matches=decided(*rows))


def test_a_results_own_matches_change_nothing():
    payers = "Alder Stel", "MÜLLER SÖHNE", "Nord Bau", "Stranger"
    first = paid_by(*payers)
    assert shares(paid_by(*payers, matches=first.matches)) == shares(first)


def test_exact_ids_are_not_read_loosely():
    study = knockon.Study(book("ab", "AB", "C"), exact_ids=True)
    built = knockon.links(study, payments=ledger(("AB", "C", 1), ("Ab", "C", 1)))
    assert shares(built) == {("C", "AB"): 0.5}
