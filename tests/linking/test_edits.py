"""Building again keeps whatever the user has changed in the folder."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import knockon
from knockon import InputError
from tests.linking.records import book, ledger, shares, typed

ROWS = [("Plant", "A", 60), ("B", "A", 30), (None, "A", 10), ("Plant", "B", 20), (None, "B", 80)]
ROWS += [("Cedar Stel", "D", 50), ("A", "D", 25), (None, "D", 25)]
BUILT = {("C", "B"): 0.1, ("A", "Plant"): 0.6, ("A", "B"): 0.3, ("B", "Plant"): 0.2}
BUILT |= {("D", "A"): 0.25}


@pytest.fixture
def again(command, tmp_path, monkeypatch):
    """Builds `out` from `bank`, and returns the links."""
    monkeypatch.chdir(tmp_path)
    Path("bank").mkdir()
    names = ["Alder", "Birch", "Cedar Steel", "Dogwood"]
    book(*"ABCD", name=names, sector="Wood").to_csv("bank/book.csv", index=False)
    typed(("C", "B", 0.1)).to_csv("bank/links.csv", index=False)
    Path("bank/sectors.csv").write_text("sector,loading\nWood,0.3\n")
    ledger(*ROWS).to_csv("ledger.csv", index=False)

    def run(*options, study="bank", out="out", refused=False):
        flags = "--payments", "ledger.csv", "--outside-pd", 0.01, "--out", out
        finished = command("links", study, *flags, *options)
        assert finished.status == 2 * refused, finished.err
        if refused:
            return finished.err
        assert command("check", out, "--strict").status == 0
        return shares(pd.read_csv(f"{out}/links.csv"))

    assert run() == BUILT
    return run


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def more_from_plant():
    ledger(*ROWS, ("Plant", "B", 100)).to_csv("ledger.csv", index=False)


def test_without_edits_the_links_follow_the_ledger(again):
    before = files("out")
    assert again() == BUILT
    assert all(files("out")[name] == before[name] for name in before if name.endswith("csv"))
    more_from_plant()
    assert again() == BUILT | {("B", "Plant"): 0.6}


@pytest.mark.parametrize(
    "way", [{}, {"study": "out"}, {"study": "out", "out": "next"}, {"out": "next"}], ids=str
)
def test_changed_added_and_deleted_links_stay_so(again, way):
    edit("out/links.csv", "A,Plant,0.6,", "A,Plant,0.9,")
    edit("out/links.csv", "D,A,0.25,payments,25,1,receipts\n", "D,Birch,0.4\n")
    more_from_plant()
    if "study" in way:  # which must be sound to be read
        edit("out/links.csv", "A,B,0.3,payments,30,1,receipts", "A,B,0.1")
    wanted = {("C", "B"): 0.1, ("A", "Plant"): 0.9, ("A", "B"): 0.1, ("B", "Plant"): 0.6}
    for _ in range(3):
        options = ["--edits", "out"] * (way == {"out": "next"})
        assert again("--overwrite", *options, **way) == wanted | {("D", "B"): 0.4}
    sources = pd.read_csv(f"{way.get('out', 'out')}/links.csv").set_index(["firm", "depends_on"])
    assert sources["source"]["A", "Plant"] == sources["source"]["D", "B"] == "analyst"
    assert (sources["source"]["C", "B"], sources["source"]["B", "Plant"]) == ("study", "payments")


def test_a_link_can_be_pinned_handed_back_and_a_typed_one_deleted(again):
    edit("out/links.csv", "B,Plant,0.2,payments", "B,Plant,0.2,analyst")
    edit("out/links.csv", "C,B,0.1,study,,,\n", "")
    more_from_plant()
    kept = {pair: share for pair, share in BUILT.items() if pair != ("C", "B")}
    assert again() == again() == kept
    edit("out/links.csv", "analyst", "auto")
    assert again() == kept | {("B", "Plant"): 0.6}


def test_saving_from_a_spreadsheet_is_no_edit_and_comments_stay(again):
    ledger(*ROWS, (None, "B", 200)).to_csv("ledger.csv", index=False)
    again()
    links = pd.read_csv("out/links.csv").assign(checked=["", "by phone", "", "", ""])
    links.round(9).to_csv("out/links.csv", index=False, sep=";", decimal=",")
    more_from_plant()
    assert again() == again() == BUILT | {("B", "Plant"): 0.6}
    assert pd.read_csv("out/links.csv")["checked"][1] == "by phone"


@pytest.mark.parametrize(
    ("new", "partner"), [("C,yes,", "C"), ("B,,", "B"), ("C,no,", None), (",,", None)]
)
def test_the_matches_are_obeyed_from_then_on(again, new, partner):
    edit("out/matches.csv", "Cedar Stel,C,,", f"Cedar Stel,{new}")
    wanted = BUILT | ({("D", partner): 0.5} if partner else {})
    assert again() == again() == wanted
    assert "proposed" not in Path("out/matches.csv").read_text()


def test_other_spellings_follow_a_decision_when_it_is_turned(again):
    ledger(*ROWS, ("CEDAR STEL", "B", 25)).to_csv("ledger.csv", index=False)
    edit("out/matches.csv", "Cedar Stel,C,,", "Cedar Stel,C,yes,")
    assert again()["B", "C"] == again()["B", "C"] == 0.2
    edit("out/matches.csv", "Cedar Stel,C,yes,", "Cedar Stel,C,no,")
    assert not {("B", "C"), ("D", "C")} & set(again())


def test_a_decision_outlasts_a_ledger_without_that_name(again):
    edit("out/matches.csv", "Cedar Stel,C,,", "Cedar Stel,C,yes,")
    ledger(*ROWS[:5]).to_csv("ledger.csv", index=False)
    again()
    ledger(*ROWS).to_csv("ledger.csv", index=False)
    assert again() == BUILT | {("D", "C"): 0.5}


@pytest.mark.parametrize("study", ["bank", "out"])
def test_an_outside_firms_pd_outlasts_a_new_book(again, study):
    edit("out/book.csv", "Plant,,Wood,0,0.01", "Plant,,Wood,0,0.004")
    edit("bank/book.csv", "A,100.0", "A,700")
    for _ in range(2):
        assert again("--book", "bank/book.csv", study=study) == BUILT
        firms = pd.read_csv("out/book.csv").set_index("id")
        assert (firms["pd"]["Plant"], firms["exposure"]["A"], len(firms)) == (0.004, 700, 5)


def test_a_clients_edited_cell_lasts_until_the_study_changes_it_too(again):
    edit("out/book.csv", "Birch,Wood,100,0.01", "Birch,Wood,100,0.05")
    edit("bank/book.csv", "A,100.0", "A,700")
    again(), again()
    firms = pd.read_csv("out/book.csv")
    assert firms[["exposure", "pd"]][:2].to_numpy().tolist() == [[700, 0.01], [100, 0.05]]
    edit(
        "bank/book.csv",
        "B,100.0,0.01,0.5,Birch,Wood",
        "B,9,0.01,0.5,Birch,Wood\nB,8,0.01,0.5,,Wood",
    )
    again(), again()
    firms = pd.read_csv("out/book.csv")
    assert firms[["exposure", "pd"]][1:3].to_numpy().tolist() == [[9, 0.05], [8, 0.05]]
    Path("bank/book.csv").write_text(Path("bank/book.csv").read_text().replace("0.01", "0.02"))
    before = files("out")
    assert 'the book\'s "B" was edited here' in again("--overwrite", refused=True)
    assert files("out") == before


def test_a_column_added_to_the_book_outlasts_a_new_book(again):
    firms = pd.read_csv("out/book.csv").assign(group=["G", "", "G", "", ""])
    firms.to_csv("out/book.csv", index=False)
    edit("bank/book.csv", "C,100.0", "C,700")
    assert (
        again("--use", "group")
        == again("--use", "group")
        == BUILT
        | {("A", "C"): 0.5}
        | {pair: pytest.approx(BUILT[pair] / 1.8) for pair in (("A", "Plant"), ("A", "B"))}
    )


def test_a_slip_in_a_typed_name_is_doubted(again):
    edit("out/links.csv", "D,A,0.25", "D,Cedar Steal,0.25")
    edit("out/matches.csv", "Cedar Stel,C,,", "Cedar Stel,C,no,")
    assert '"Cedar Steal" like "Cedar Steel"' in again("--strict", refused=True)


def test_a_deleted_outside_firm_stays_out(again):
    edit("out/book.csv", "Plant,,Wood,0,0.01,,assumed PD\n", "")
    assert again() == again() == {pair: s for pair, s in BUILT.items() if "Plant" not in pair}


def test_other_tables_and_settings_keep_their_edits(again):
    Path("out/sectors.csv").write_text(own := "sector,loading,why\nWood,0.5,fitted\n")
    Path("out/ratings.csv").write_text("rating,pd\nA,0.001\n")
    edit("out/knockon.toml", "# residual = 0.5", "residual = 0.7  # as agreed")
    Path("bank/knockon.toml").write_text("seed = 4\n")
    again(), again()
    assert Path("out/sectors.csv").read_text() == own and Path("out/ratings.csv").exists()
    assert "residual = 0.7  # as agreed" in Path("out/knockon.toml").read_text()
    assert knockon.read("out").options == {"residual": 0.7, "seed": 4}
    Path("bank/sectors.csv").write_text("sector,loading\nWood,0.2\n")
    assert "the sectors table was edited here" in again(refused=True)


def test_a_table_that_has_left_the_study_leaves_the_build(again, command):
    again("--sectors", "none")
    assert not Path("out/sectors.csv").exists()
    assert (
        command(
            "links", "bank", "--payments", "ledger.csv", "--out", "out", "--format", "parquet"
        ).status
        == 0
    )
    assert not list(Path("out").glob("*.csv")) and len(knockon.read("out").portfolio.links) == 3
    assert again() == BUILT and not list(Path("out").glob("*.parquet"))


def test_no_other_study_is_written_over_or_joined(again):
    before = files("bank")
    assert "would be written over" in again("--overwrite", out="bank", refused=True)
    assert files("bank") == before
    Path("other").mkdir()
    Path("other/ratings.csv").write_text("rating,pd\nA,0.001\n")
    assert "would join the study" in again(out="other", refused=True)
    shutil.copytree("out", "copy", ignore=shutil.ignore_patterns("as_built*"))
    edit("copy/links.csv", "A,Plant,0.6,", "A,Plant,0.5,")
    assert "has been changed" in again(out="copy", refused=True)
    assert again(study="copy", out="next") == BUILT | {("A", "Plant"): 0.5}


def test_faults_in_the_edits_name_their_place_and_lose_nothing(again):
    edit("out/links.csv", "A,Plant,0.6,", "A,Plant,lots,")
    before = files("out")
    assert f"{Path('out/links.csv')}, row 3, share" in again(refused=True)
    assert files("out") == before
    Path("out/as_built.knockon").write_bytes(b"PK")
    assert "is damaged" in again(refused=True)


def test_python_does_not_save_over_edits_that_it_has_not_read(again):
    options = {"payments": "ledger.csv", "outside_pd": 0.01}
    plain = knockon.links(knockon.read("bank"), **options)
    plain.save("out")
    edit("out/links.csv", "A,Plant,0.6,", "A,Plant,0.5,")
    with pytest.raises(InputError, match="this folder has edits"):
        plain.save("out", overwrite=True)
    built = knockon.links(knockon.read("bank"), edits="out", **options)
    assert shares(built)["A", "Plant"] == 0.5
    edit("out/links.csv", "A,Plant,0.5,", "A,Plant,0.4,")
    with pytest.raises(InputError, match="has changed since it was read"):
        built.save("out")


def test_a_deleted_group_link_does_not_come_back_in_a_run(again):
    book(*"ABCD", group=["", "", "G", "G"], sector="Wood").to_csv("bank/book.csv", index=False)
    assert again("--use", "group")["D", "C"] == 0.5
    edit("out/links.csv", "D,C,0.5,group,,,\n", "")
    assert again("--use", "group")["D", "C"] == again("--use", "group")["D", "C"] == 0
    assert knockon.check(knockon.read("out")).network.links == 6
