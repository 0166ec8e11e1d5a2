"""The app's figures are those of the command line, on the study that it hands back."""

import html
import json
import re
import shlex
import zipfile

import pandas as pd
import pytest

import knockon
from tests.app.running import BOOK, LINKS, figures

DEAL = {"firm": "The Shop", "exposure": "120.5", "lgd": "35", "margin": "2.5"}


def ready(app, book=BOOK):
    app.put("book", "loans.csv", book)
    app.put("links", "supply.csv", LINKS)
    return app.edit("set", option="scenarios", value="4096")


def repeated(app, command, folder, monkeypatch):
    """Download the last answer, and type the command that its report gives."""
    app.unpack(f"/answers/{len(app.settled()['answers'])}/all.zip", folder)
    monkeypatch.chdir(folder)
    line = re.search(
        "<pre>(knockon .*?)</pre>", (folder / "results" / "report.html").read_text("utf-8")
    )[1]
    return command(*shlex.split(html.unescape(line))[1:], "--json", "--out", "again").json


@pytest.mark.parametrize(
    ("question", "form"),
    [
        ("run", {}),
        ("capital", {}),
        ("rank", {}),
        ("fail", {"firm": "The Plant"}),
        ("default", {"firm": "Plant"}),
        ("deal", DEAL),
    ],
)
def test_each_answer_is_the_commands_bit_for_bit(
    app, command, tmp_path, monkeypatch, question, form
):
    ready(app)
    answer = app.ask(question, **form)
    app.edit("set", option="seed", value="7")  # the download still holds the study as it was run
    assert figures(repeated(app, command, tmp_path, monkeypatch)) == figures(answer)
    for table in (tmp_path / "results").glob("*.csv"):
        assert table.read_bytes() == (tmp_path / "again" / table.name).read_bytes()
    assert str(app.temporary) not in json.dumps(answer) + (
        tmp_path / "results" / "report.html"
    ).read_text("utf-8")


def test_the_books_own_ways_of_writing_do_not_reach_a_deal(app, command, tmp_path, monkeypatch):
    """Its column C is the exposure, its rates are in percent, and it has a decimal comma."""
    app.put("book", "loans.csv", "Plant;2;900,0;50;24\nShop;3;250,0;40;36\n")
    app.edit("add", option="header_row", entry="book=none")
    for letter, use in zip("ABCDE", ("id", "pd", "exposure", "lgd", "maturity"), strict=True):
        app.edit("column", table="book", header=f"column {letter}", was="", use=use)
    app.edit("add", option="scale", entry="maturity=months")
    for option, value in {"percent": True, "decimal": "comma", "scenarios": "4096"}.items():
        app.edit("set", option=option, value=value)
    form = {
        "firm": "New",
        "is_new": "on",
        "exposure": "1.125",
        "pd": "0.5",
        "lgd": "0.8",
        "maturity": "2.5",
    }
    answer = app.ask("deal", **form, depends_on="Plant", share="30")
    assert (answer["lent"], answer["links"]) == (1.125, 1)
    assert answer["change"]["mean"] == pytest.approx(1.125 * 0.005 * 0.008)
    assert figures(repeated(app, command, tmp_path, monkeypatch)) == figures(answer)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"firm": "The Shob"}, 'Did you mean "The Shop"'),
        ({"is_new": "on", "pd": "1"}, "is in the book already"),
        ({"exposure": "lots"}, "is not a number"),
        ({"depends_on": "Plant"}, "share"),
    ],
)
def test_a_deal_that_cannot_be_read_says_why(app, changes, words):
    answers = ready(app)["answers"]
    app.post("/ask", question="deal", **DEAL | changes)
    state = app.settled()
    assert words in " ".join(map(str, state["failure"]["problems"][0].values()))
    assert state["answers"] == answers


def in_workbook(folder):
    """Beside a second sheet that could be the book."""
    with pd.ExcelWriter(folder / "bank.xlsx", engine="xlsxwriter") as workbook:
        for name in ("book", "links"):
            pd.read_csv(folder / f"{name}.csv").to_excel(workbook, sheet_name=name, index=False)
        pd.DataFrame({"years = 2": []}).to_excel(workbook, sheet_name="knockon.toml", index=False)
    return folder / "bank.xlsx"


def in_zip(folder):
    with zipfile.ZipFile(folder / "bank.zip", "w") as archive:
        archive.writestr("q4/knockon.toml", "years = 2\nlinks = 'supply.txt'\nchanges = 'up.csv'")
        archive.writestr("q4/up.csv", "by,value,pd_factor\nsector,Cars,2\n")
        archive.write(folder / "book.csv", "q4/Book.csv")
        archive.write(folder / "links.csv", "q4/supply.txt")
    return folder / "bank.zip"


@pytest.mark.parametrize("pack", [in_workbook, in_zip])
def test_a_whole_study_in_one_file_is_read_as_the_command_reads_it(app, tmp_path, pack):
    (tmp_path / "book.csv").write_text(BOOK)
    (tmp_path / "links.csv").write_text(LINKS)
    file = pack(tmp_path)
    assert app.put("book", file.name, file.read_bytes())["study"]["is_sound"]
    app.edit("set", option="scenarios", value="4096")
    answer, wanted = app.ask("run"), knockon.run(knockon.read(file), scenarios=4096).to_dict()
    assert (answer["links"], len(answer["years"])) == (1, 2)
    assert [answer[part] for part in ("years", "inputs")] == [
        wanted[part] for part in ("years", "inputs")
    ]
    study = app.put("links", "more.csv", LINKS + "Farm,Shop,0.2\n")["study"]
    assert "2 by share" in study["ledger"]
    assert "by share" not in app.edit("remove", table="links")["study"]["ledger"]


def test_choices_stay_with_a_mended_file_and_not_with_another(app):
    app.put("book", "loans.csv", BOOK)
    app.edit("add", option="scale", entry="book.pd=percent")
    assert "book.pd" in app.put("book", "loans.csv", BOOK + "\n")["study"]["settings"]
    assert "book.pd" not in app.put("book", "other.csv", BOOK)["study"]["settings"]
    assert "book.pd" in app.post("/undo")["study"]["settings"]


def test_nothing_of_the_demo_stays_beside_ones_own_book(app):
    assert len(app.edit("demo")["study"]["tables"]) == 5
    study = app.put("book", "loans.csv", BOOK)["study"]
    assert ([each["table"] for each in study["tables"]], study["values"]) == (["book"], {})
