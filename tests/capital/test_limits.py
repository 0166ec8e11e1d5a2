"""Limits, large exposures and concentration."""

import numpy as np
import pandas as pd
import pytest

import knockon
from tests.capital.books import capital
from tests.models.checks import warned

BOOK = pd.DataFrame(
    [
        ("A", "Acme", "Steel", "North", 1, 60),
        ("A", "Acme", "Steel", "south", 1, 40),
        ("B", "Bolt", "Steel", "South", 1, 150),
        ("C", "Cork", "Food", "", 1, 99),
        ("D", "Dune", "Food", "North", 1, 51),
        ("E", "Echo", "Food", "North", 1, 50),
        ("P", "Pool", "Food", "North", 3, 110),
        ("Q", "Tied", "Food", "North", 40, 7),
        ("H", "Hub", "Food", "", 1, 0),
    ],
    columns=["id", "name", "Industry", "region", "count", "exposure"],
).assign(pd=0.02, lgd=0.5)
LINKS = pd.DataFrame(
    [("A", "B", 0.5), ("C", "B", 0.49), ("Q", "H", 0.8)], columns=["firm", "depends_on", "share"]
)


def limits(*rows, header="limit"):
    return pd.DataFrame(rows, columns=["by", "value", "measure", header])


def checked(*rows):
    return capital(BOOK, limits=limits(*rows))


def test_each_limit_against_what_is_used():
    found = checked(
        ("region", None, "exposure", 200),
        ("REGION", "north", "exposure", 771),
        ("Industry", "Steel", "Expected loss", 2),
        ("id", "Bolt", "capital", 1e4),
        (None, None, "capital", 1),
    )
    table = found.limits.set_index(["by", "value", "measure"])
    bolt = found.firms.set_index("id").loc["B"]
    wanted = {
        ("", "", "capital"): (found.capital, 1, True),
        ("sector", "Steel", "expected_loss"): (2.5, 2, True),
        ("region", "North", "exposure"): (771, 771, False),
        ("region", "south", "exposure"): (190, 200, False),
        ("id", "B", "capital"): (bolt["capital"], 1e4, False),
    }
    assert list(table.index) == list(wanted)
    assert table[["used", "limit", "breach"]].to_numpy(float) == pytest.approx(
        np.array(list(wanted.values()))
    )
    assert table["utilisation"].to_numpy() == pytest.approx(table["used"] / table["limit"])
    assert table["used_se"].tolist()[1:] == pytest.approx([0, 0, 0, bolt["capital_se"]])
    assert warned(found, "no region for 1 facility")


def test_a_verdict_within_the_error_says_so():
    book = BOOK.assign(lgd_sd=0.2)
    used = capital(book).capital
    found = capital(book, limits=limits((None, None, "capital", used * 0.9999)))
    assert found.limits.loc[0, ["breach", "uncertain"]].all()
    assert "too close to call" in str(found)


def test_a_limit_of_0_a_pool_and_a_value_that_the_book_lacks():
    found = checked(("id", "P", "exposure", 0), ("sector", "Steal", "exposure", 5))
    assert found.to_dict()["limits"][0] | {"used_se": 0} == {
        **{"by": "id", "value": "P", "measure": "exposure", "used": 330, "used_se": 0},
        **{"limit": 0, "utilisation": None, "breach": True, "uncertain": False},
    }
    assert found.limits["used"][1] == 0 and warned(found, "pool as a whole")
    assert [n.gravity for n in found.notices if 'Did you mean "Steel"' in n.text] == ["grave"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([("regoin", None, "capital", 1)], 'row 2.*no column "regoin".*Did you mean "region"'),
        ([("region", None, "VaR", 1)], "is no measure"),
        ([("region", None, "capital", "10%")], "is a rate"),
        ([("region", None, "capital", -1)], "is negative"),
        ([(None, "North", "capital", 1)], "no column is named"),
        ([("id", "B", "capital", 1), ("firm", "Bolt", "capital", 2)], "row 3.*the same limit"),
    ],
)
def test_an_unsound_limit_is_refused(rows, words):
    with pytest.raises(knockon.InputError, match=words):
        checked(*rows)


def test_limits_come_into_the_books_unit():
    table = limits(("id", "B", "exposure", 0.2), header="Limit (EUR m)")
    thousands = BOOK.rename(columns={"exposure": "EAD (EUR k)"})
    assert capital(thousands, limits=table).limits["limit"].tolist() == [200]
    with pytest.raises(knockon.InputError, match="exposure=millions"):
        capital(BOOK, limits=table)
    assert warned(checked(("id", "B", "exposure", 2e8)), "in one unit")


def test_a_header_is_found_in_any_spacing():
    book = BOOK.assign(**{"Asset Class": "bank"})
    found = capital(book, limits=limits(("asset_class", "bank", "exposure", 9)), by="asset_class")
    assert found.limits["used"].tolist() == [(book["exposure"] * book["count"]).sum()]
    assert found.segments["Asset Class"].tolist() == ["bank"]


def test_limits_under_another_name_are_missed_aloud(command, tmp_path):
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    limits(("id", None, "exposure", 120)).to_csv(tmp_path / "Credit_Limits.csv", index=False)
    assert "--limits Credit_Limits.csv" in command("capital", tmp_path, "--scenarios", 256).err
    assert "Credit_Limits" not in command("run", tmp_path, "--scenarios", 256).err


def test_a_file_called_limits_stops_only_capital(command, tmp_path):
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "limits.csv").write_text("client,line\nA,100\n")
    quick = ("--scenarios", 256)
    assert command("run", tmp_path, *quick).status == 0
    assert 'no column "measure"' in command("capital", tmp_path, *quick).err
    assert command("capital", tmp_path, "--limits", "none", *quick, "--json").json["limits"] is None
    limits(("id", None, "exposure", 120)).to_csv(tmp_path / "own.csv", index=False)
    document = command("capital", tmp_path, "--limits", "own.csv", *quick, "--json").json
    assert [row["value"] for row in document["limits"] if row["breach"]] == ["P", "Q", "B"]
    assert "limits" in document["inputs"]


@pytest.mark.parametrize(
    ("sheets", "has_limits"),
    [
        ({"Limits": BOOK}, False),
        ({"Limits": BOOK, "links": LINKS}, False),
        ({"Notes": pd.DataFrame({"about": ["words"]}), "Limits": BOOK}, False),
        ({"Loans": BOOK, "Limits": limits(("id", "B", "exposure", 5))}, True),
    ],
)
def test_a_sheet_called_limits_may_be_the_book(tmp_path, sheets, has_limits):
    with pd.ExcelWriter(tmp_path / "bank.xlsx", engine="xlsxwriter") as file:
        for name, table in sheets.items():
            table.to_excel(file, sheet_name=name, index=False)
    study = knockon.read(tmp_path / "bank.xlsx")
    assert (study.portfolio.exposure.sum(), "limits" in study.tables) == (1060, has_limits)
    assert (capital(study, scenarios=64).limits is not None) == has_limits


def test_large_exposures_by_firm_group_and_pool():
    found = capital(BOOK, tables={"links": LINKS}, tier1=1000)
    rows = [
        (sorted(r["members"]), r["exposure"], r["breach"])
        for r in found.to_dict()["large_exposures"]
    ]
    assert rows == [(["H", "Q"], 280, True), (["A", "B"], 250, False), (["P"], 110, False)]
    assert found.large_exposures["share_of_tier1"].tolist() == [0.28, 0.25, 0.11]
    assert found.unlinked[["id", "exposure"]].to_numpy().tolist() == [["P", 110], ["D", 51]]
    assert "Pool, each of 3" in str(found) and "1 breach\n" in str(found)

    wider = capital(BOOK, tables={"links": LINKS}, tier1=1000, group_share=0.4).large_exposures
    assert (sorted(wider["members"][0]), wider["exposure"][0]) == (["A", "B", "C"], 349)
    assert capital(BOOK, tier1=1000).large_exposures["name"].tolist() == ["Bolt", "Pool", "Acme"]
    assert warned(capital(BOOK, tier1=1e9), "same unit") and capital(BOOK).large_exposures is None


def test_herfindahls_indices_count_a_pool_member_by_member():
    sizes = np.array([100, 150, 99, 51, 50, *[110] * 3, *[7] * 40]) / 1060
    found = capital(BOOK).concentration
    assert found.name_hhi == pytest.approx(sizes @ sizes)
    assert found.sector_hhi == pytest.approx((250**2 + 810**2) / 1060**2)
