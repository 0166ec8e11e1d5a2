"""`knockon links` as its user meets it: flags, JSON, files and the page."""

import json

import pandas as pd
import pytest

import knockon
from tests.browser import NARROW, cells, opened
from tests.linking.records import book, ledger, owners, shares

FILES = {"book.csv", "links.csv", "matches.csv", "knockon.toml", "sectors.csv"}
FILES |= {"coverage.json", "report.html", "as_built.knockon"}


@pytest.fixture
def bank(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command("example", "payments", "bank")
    records = "--payments", "payments.csv", "--owners", "owners.csv", "--use", "group"
    return "links", "bank", *records, "--outside-pd", 0.01


def test_the_command_and_the_function_agree_and_the_study_runs(command, bank, tmp_path):
    document = command(*bank, "--out", "out", "--json").json
    assert {path.name for path in (tmp_path / "out").iterdir()} == FILES
    assert json.loads((tmp_path / "out" / "coverage.json").read_text()) == document
    records = {"payments": "payments.csv", "owners": "owners.csv"}
    built = knockon.links(knockon.read("bank"), **records, use="group", outside_pd=0.01)
    assert built.to_dict() == document
    assert document["unlinked"][0]["name"] == "Norlund Shipping AS"
    assert [row["id"] for row in document["proposed"]] == ["C002"]
    run = command("run", "out", "--scenarios", 4096, "--strict", "--json").json
    assert run["loss"] == knockon.run(built.study, scenarios=4096).to_dict()["loss"]
    assert any("added 3 firms" in text and "assumed PD" in text for text in run["warnings"])
    assert (run["links"], run["firms"]) == (document["links"], 20 + document["outside_firms"])


def test_without_a_folder_nothing_is_written_and_the_files_are_offered(command, bank, tmp_path):
    finished = command(*bank)
    assert "86.6% of the exposure has a link" in finished.out and "Add --out" in finished.err
    assert [path.name for path in tmp_path.iterdir()] == ["bank"]
    assert "--payments payments.csv --owners owners.csv" in command("links", "bank").err


def test_options_reach_the_records_from_flags_and_from_the_settings(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book("A", "B", "C").rename(columns={"exposure": "Saldo"}).to_csv("book.csv", index=False)
    rows = ledger(("A", "B", 30), ("C", "B", 10), ("C", "B", 900)).assign(
        Art=["Kauf", "Kauf", "Kredit"]
    )
    rows.set_axis(["Von", "An", "Summe EUR", "Art"], axis=1).to_csv("z.csv", index=False)
    owners(("C", "A", 60)).to_csv("o.csv", index=False)
    columns = ("exposure=Saldo", "payer=Von", "payee=An", "amount=Summe EUR")
    flags = [word for each in columns for word in ("--column", each)]
    flags += ["--where", "payments.Art=Kauf", "--scale", "stake=percent", "--min-share", 0.3]
    wanted = {("B", "A"): 0.75, ("C", "A"): 0.5}
    records = "--payments", "z.csv", "--owners", "o.csv"
    assert command("links", ".", *records, *flags, "--out", "one").status == 0
    assert shares(pd.read_csv("one/links.csv")) == wanted
    assert "no column" in command("links", ".", *records, *flags, "--where", "payments.Ort=X").err
    (tmp_path / "knockon.toml").write_text(
        'payments = "z.csv"\nowners = "o.csv"\nmin-share = 0.3\nwhere = ["payments.Art=Kauf"]\n'
        '[scale]\n"owners.stake" = "percent"\n[columns]\nSaldo = "exposure"\n'
        '[columns.payments]\nVon = "payer"\nAn = "payee"\n"Summe EUR" = "amount"\n'
    )
    assert command("links", ".", "--out", "two").status == command("check", ".").status == 0
    assert shares(pd.read_csv("two/links.csv")) == wanted


def test_names_stay_text_in_the_page_and_the_files(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tag, formula = "<img src=x onerror=alert()>", "=HYPERLINK(1)"
    book("A", "B", tag).to_csv("book.csv", index=False)
    ledger((formula, "A", 1), (formula, "B", 1)).to_csv("p.csv", index=False)
    for _ in range(2):
        finished = command(
            "links", ".", "--payments", "p.csv", "--outside-pd", 0.01, "--out", "out"
        )
        assert finished.status == 0 and "edits" not in finished.err
    for name in ("book", "links", "matches"):
        assert f"'{formula}" in (tmp_path / "out" / f"{name}.csv").read_text()
    assert knockon.read("out").portfolio.firms.ids[-1] == formula
    with opened(tmp_path / "out" / "report.html", NARROW) as page:
        assert cells(page, "#unlinked")[0][0] == tag and cells(page, "#outside")[0][0] == formula
        assert "only the accounts at this bank" in page.inner_text("body")
        assert page.evaluate("document.documentElement.scrollWidth") <= NARROW
