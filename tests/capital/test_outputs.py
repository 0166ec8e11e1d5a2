"""The files of `capital`, and its page."""

import pandas as pd
import pytest

import knockon
from tests.browser import NARROW, cells, opened
from tests.capital.books import capital

QUICK = ("--scenarios", 2048)


@pytest.fixture
def study(command, tmp_path):
    command("example", "capital", tmp_path / "bank")
    return tmp_path / "bank"


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def test_the_files_agree_with_the_document_and_reopen(command, study, tmp_path):
    out, by = tmp_path / "out", ("--by", "sector", "--by", "asset_class")
    document = command("capital", study, *QUICK, *by, "--out", out, "--json").json
    tables = [
        "bridge",
        "firms",
        "segments",
        "segments_by_asset_class",
        "asset_classes",
        "limits",
        "unlinked",
    ]
    sheets = pd.read_excel(out / "results.xlsx", None, engine="calamine")
    for name in tables:
        wanted = pd.DataFrame(document[name]).select_dtypes("number")
        for table in (pd.read_csv(out / f"{name}.csv"), sheets[name]):
            pd.testing.assert_frame_equal(table[wanted.columns], wanted, check_dtype=False)
    book = pd.read_csv(study / "book.csv")
    for table in (pd.read_csv(out / "facilities.csv"), sheets["facilities"]):
        pd.testing.assert_frame_equal(table[book.columns], book, check_dtype=False)
    loaded = knockon.load(out)
    assert loaded.to_dict() == document and loaded.irb.rwa == document["irb"]["rwa"]
    assert loaded.plot().data[0].type == "waterfall"
    assert command("report", out, "--out", tmp_path / "copy").status == 0
    assert names_in(tmp_path / "copy") == names_in(out)

    assert command("capital", study, *QUICK, "--limits", "none", "--out", out).status == 0
    assert names_in(tmp_path / "copy") - names_in(out) == {"limits.csv", f"{tables[3]}.csv"}
    assert "is an input" in command("capital", study, *QUICK, "--out", study).err


def test_the_page_leads_with_the_bridge_and_the_breaches(command, study, tmp_path):
    book = (
        (study / "book.csv").read_text().replace("Dunmarrow Foods", "<img src=x onerror=alert()>")
    )
    (study / "book.csv").write_text(book)
    document = command("capital", study, *QUICK, "--out", tmp_path / "out", "--json").json
    with opened(tmp_path / "out" / "report.html", NARROW) as page:
        text = page.inner_text("body")
        assert text.index("2 breaches") < text.index("no regulatory return") < text.index("Step")
        assert page.locator("#steps .waterfalllayer .point").count() == len(document["bridge"]) + 1
        assert float(cells(page, "#bridge")[-1][-1]) == pytest.approx(document["capital"], abs=0.01)
        assert cells(page, "#unlinked")[0][0] == "<img src=x onerror=alert()>"
        assert page.evaluate("document.documentElement.scrollWidth") <= NARROW


@pytest.mark.parametrize(
    "book",
    [
        {"exposure": [0, 0], "pd": 0.01},
        {"exposure": [5, 5], "pd": 0.0},
        {"exposure": [5], "pd": 0.02, "loading": 0},
        {"exposure": [5, 3], "pd": 0.02, "loading": 1},
    ],
)
def test_a_book_with_little_to_say_has_its_files(book, tmp_path):
    found = capital(book | {"lgd": 0.5, "margin": 0.01}, tier1=10)
    assert found.bridge.notna().all().all() and found.firms["capital"].notna().all()
    found.save(tmp_path)
    assert str(knockon.load(tmp_path)) == str(found)
