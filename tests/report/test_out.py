"""`--out`, and users' text on its way to every output."""

import json
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest

import knockon
from tests.browser import cells, opened
from tests.conftest import RUN_FILES

QUICK = ("--scenarios", 4096, "--levels", "0.9,0.99")


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def test_a_runs_files_agree_with_its_document(command, small, tmp_path):
    out = tmp_path / "out"
    document = command("run", small, *QUICK, "--json", "--out", out).json
    assert names_in(out) == RUN_FILES
    assert json.loads((out / "result.json").read_text()) == document
    top, plain = (document[part]["levels"]["0.99"] for part in ("loss", "baseline"))
    totals = {
        "exposure": 280,
        "mean": document["loss"]["mean"],
        "sd_contribution": document["loss"]["sd"],
        "var_contribution": top["var"],
        "es_contribution": top["es"],
        "baseline_es_contribution": plain["es"],
    }
    sheets = pd.read_excel(out / "results.xlsx", sheet_name=None, engine="calamine")
    firms, segments = (pd.read_csv(out / f"{name}.csv") for name in ("firms", "segments"))
    for table in (firms, segments, sheets["firms"], sheets["segments"]):
        assert table[list(totals)].sum().to_dict() == pytest.approx(totals)
    assert list(firms["id"]) == ["Plant", "Parts", "Tools", "Homes", "Shop"]
    assert {"pd", "model_pd"} <= set(firms)
    assert set(segments["sector"]) == {"Cars", "People", "Retail"}
    summary = sheets["summary"].set_index(["measure", "level"])
    assert summary.loc[("es", 0.99), "loss"] == pytest.approx(top["es"])
    assert list(sheets["added_correlation_matrix"]) == ["id", *firms["id"]]

    table = pd.read_csv(out / "distribution.csv")
    for prefix, figures in (("", top), ("baseline_", plain)):
        chance = table[f"{prefix}probability"]
        assert table[f"{prefix}tail_probability"].to_numpy() == pytest.approx(1 - chance.cumsum())
        assert table["loss"][chance.cumsum() >= 0.99].iloc[0] == pytest.approx(figures["var"])


def test_a_thinned_distribution_keeps_its_tail(small):
    from knockon.report.views.run.loss import distribution_table

    book = pd.read_csv(small / "book.csv").assign(lgd_sd=0.2)
    result = knockon.run(knockon.Study(book, links=small / "links.csv"), scenarios=4096)
    table = distribution_table(result, 90)
    assert len(table) <= 90 < len(distribution_table(result))
    for prefix, loss in (("", result.loss), ("baseline_", result.baseline)):
        wanted = [loss.tail_probability(amount) for amount in table["loss"]]
        assert list(table[f"{prefix}tail_probability"]) == pytest.approx(wanted)
        assert 1 - table[f"{prefix}probability"].cumsum().to_numpy() == pytest.approx(wanted)


def test_the_folder_is_checked_before_the_run(command, small, tmp_path, monkeypatch):
    monkeypatch.setattr(knockon, "run", lambda *a, **k: pytest.fail("it ran"), raising=False)
    (tmp_path / "taken").write_text("mine")
    finished = command("run", small, "--out", tmp_path / "taken")
    assert (finished.status, "not a folder" in finished.err) == (2, True)


def test_no_input_is_written_over(command, small, tmp_path):
    book = (small / "book.csv").rename(small / "firms.csv")
    before = book.read_bytes()
    finished = command("run", book, *QUICK, "--out", small)
    assert (finished.status, "is an input" in finished.err) == (2, True)
    result = knockon.run(knockon.read(book), scenarios=4096)
    result.save(tmp_path / "out")
    for each in (result, knockon.load(tmp_path / "out")):
        with pytest.raises(knockon.InputError, match="is an input"):
            each.save(small)
    assert book.read_bytes() == before


def test_the_settings_file_may_ask_for_json_and_a_folder(command, small, tmp_path):
    (small / "knockon.toml").write_text('json = true\nout = "results"\nby = "desk"\n')
    assert command("run", small, *QUICK).json["model"] == "asset"
    assert set(pd.read_csv(small / "results" / "segments.csv")["desk"]) == {"North", "South"}
    (small / "results").rename(tmp_path / "moved")
    typed = command("run", small, *QUICK, "--no-json", "--out", tmp_path / "typed")
    assert typed.out.startswith("asset model")
    assert (names_in(tmp_path / "typed"), (small / "results").exists()) == (RUN_FILES, False)
    (small / "knockon.toml").write_text('json = "yes"\nout = 3\n')
    finished = command("run", small)
    assert (finished.status, finished.err.count("knockon.toml")) == (2, 2)


def test_a_folder_never_mixes_two_results(command, small, tmp_path):
    out = tmp_path / "out"
    command("run", small, *QUICK, "--out", out)
    (out / "notes.csv").write_text("mine")
    assert command("sweep", small, *QUICK, "--strength", "0,1", "--out", out).status == 0
    assert {name for name in names_in(out) if name.endswith(".csv")} == {"sweep.csv", "notes.csv"}


def test_the_reports_command_repeats_the_run(command, small, tmp_path):
    options = ("--default", "Plant", "--shock", "Cars=-1", "--no-baseline", "--seed", 7)
    options += ("--copula", "t", "--dof", 8, "--links", small / "links.csv")
    options += ("--years", 1)
    (small / "knockon.toml").write_text("years = 3")
    first = command("run", small, *QUICK, *options, "--json", "--out", tmp_path / "out").json
    _, *words = shlex.split(knockon.load(tmp_path / "out").provenance.command_line)
    again = command(*words, "--json").json
    assert (again["loss"], again["options"]) == (first["loss"], first["options"])


@pytest.mark.parametrize("pd_", [0.0, 1.0, 0.02])
def test_a_lone_loan_has_a_report(pd_, tmp_path):
    result = knockon.run(
        knockon.Study(pd.DataFrame({"exposure": [100], "pd": [pd_]})), scenarios=4096
    )
    result.save(tmp_path)
    assert "This model leaves contagion out" in (tmp_path / "report.html").read_text("utf-8")
    assert np.nansum(result.plot().data[0].y[:-1]) == pytest.approx(1)


AWKWARD = [
    "=SUM(1,2)",
    "</script><img src=x onerror=alert(1)>",
    "[bold red]Ltd[/] %{y} $x$",
    "Bell\x1b[31m\x07 & Co",
]


def test_users_text_stays_text_everywhere(command, tmp_path):
    hub, *others = AWKWARD
    book = {"id": AWKWARD, "sector": AWKWARD, "exposure": [9, 8, 7, 6], "pd": 0.05, "loading": 0.2}
    links = {"firm": others, "depends_on": hub, "share": 0.5}
    study, out = tmp_path / "<b>study", tmp_path / "out"
    study.mkdir()
    pd.DataFrame(book).to_csv(study / "book.csv", index=False)
    pd.DataFrame(links).to_csv(study / "links.csv", index=False)
    finished = command("run", study, *QUICK, "--by", "sector", "--default", hub, "--out", out)
    ranked = command("rank", study, *QUICK)
    for shown in (finished.out + finished.err, ranked.out + ranked.err):
        assert all(name in shown for name in AWKWARD[:3])
        assert not {"\x1b", "\x07"} & set(shown)

    result = knockon.load(out)
    ids = list(result.contributions()["id"])
    assert set(AWKWARD[:3]) <= set(ids)
    assert "<img" not in result._repr_html_()
    assert "&lt;img" in result._repr_html_()
    assert pd.read_csv(out / "firms.csv")["id"][0] == "'=SUM(1,2)"
    assert pd.read_excel(out / "results.xlsx", "firms", engine="calamine")["id"][0] == hub
    with zipfile.ZipFile(out / "results.xlsx") as workbook:
        assert not any(b"<f>" in workbook.read(part) for part in workbook.namelist())
    with opened(out / "report.html") as page:
        assert [row[0] for row in cells(page, "#firms")] == ids
        page.select_option("#network select", label=AWKWARD[1])
        assert page.text_content("#network aside h3") == AWKWARD[1]
        assert AWKWARD[2] in page.locator(".ytick text").all_text_contents()
        assert page.text_content("h1").endswith("<b>study")
        assert page.locator("main img, h1 b").count() == 0
