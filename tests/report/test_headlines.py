"""What the terminal, the JSON, the workbook and the page lead with."""

import json
import re

import pandas as pd
import pytest

import knockon
from knockon.formats import money
from tests.models.checks import rated_knot, run, settings
from tests.report.test_saved import FORMAT_1
from tests.twins.world import World

QUICK = ("--scenarios", 4096, "--threads", 1)


def page_text(folder):
    page = (folder / "report.html").read_text("utf-8")
    return re.sub("<[^>]+>", "", page[page.index("<main") : page.index("</main>")])


def sheets(folder):
    return pd.read_excel(folder / "results.xlsx", sheet_name=None, engine="calamine")


def test_every_view_shows_the_same_split(command, small, tmp_path):
    shown = command("run", small, *QUICK, "--out", tmp_path).out
    result, document = knockon.load(tmp_path), json.loads((tmp_path / "result.json").read_text())
    table = sheets(tmp_path)["contagion"].set_index("part")
    for name, part in result.split()._asdict().items():
        title = name.replace("_", " ").capitalize()
        assert document[name]["levels"]["0.999"]["es"] == part.value
        assert list(table.loc[title, ["es", "es_se"]]) == pytest.approx(list(part))
        value, error, meaning = re.search(rf"^{title} +(\S+) +(\S+) +(.*\S)", shown, re.M).groups()
        assert [float(value), float(error)] == pytest.approx(part, abs=0.05)
        assert meaning == table.loc[title, "meaning"]
        assert f"{title}{money(part.value)}" in page_text(tmp_path)
    assert table["es"].iloc[:3].sum() == pytest.approx(result.loss.es(0.999))


def test_a_slump_leads_with_its_loss_and_frees_no_capital(command, tmp_path):
    (tmp_path / "book.csv").write_text(
        "id,count,exposure,pd,lgd,loading\nP,1000,1e5,0.01,0.45,0.45\n"
    )
    shown = command("run", tmp_path, "--shock", "all=-2.33", *QUICK, "--out", tmp_path / "out").out
    lead = " ".join(shown.split("\n\n")[1].split())
    assert re.search(r"lose 3\.4\d million in a year, against 450,000 unstressed", lead)
    assert "no relief" in lead
    assert "Unstressed" in shown and "Capital" not in shown
    page = page_text(tmp_path / "out")
    assert "against 450,000 unstressed" in page and "Capital" not in page
    summary = sheets(tmp_path / "out")["summary"]
    assert "capital" not in set(summary["measure"]) and summary["unstressed"].notna().all()


@pytest.mark.parametrize("words", ["whatif --remove Shop", "sweep --strength 0,1", "compare"])
def test_no_other_command_shows_capital_under_a_stress(command, small, tmp_path, words):
    name, *own = words.split()
    shown = command(name, small, *own, "--fail", "Plant", *QUICK, "--out", tmp_path).out
    for text in (shown, page_text(tmp_path)):
        assert "assume that Plant fails" in text and "Capital" not in text


def test_there_is_no_uplift_over_a_baseline_that_is_not_positive():
    world = World([0.02, 0.02], [5, 2.5], 0.4, links=[(1, 0, "share", 0.4)])
    result = run(world, default=["F0"], levels=[0.95])
    assert result.baseline.capital(0.95) < 0 < result.loss.capital(0.95)
    uplift = result.to_dict()["uplift"]["levels"]["0.95"]
    assert (uplift["capital"], uplift["capital_se"]) == (None, None) and uplift["es"] > 0


def test_an_earlier_releases_knock_on_is_not_passed_off_as_damage(command, tmp_path):
    command("report", FORMAT_1, "--out", tmp_path)
    assert "saved by an earlier release" in page_text(tmp_path)


# Stated in the input, exact, or no figure of the model.
NEED_NO_ERROR = {
    *("exposure", "pd", "bare_pd", "sound_pd", "stressed_pd", "value", "share_of_book", "lent"),
    *("var_low", "var_high", "level", "attachment", "detachment", "expected", "expected_loss"),
    *("baseline", "correlation", "added", "infection", "stressed", "stress_shift", "se"),
}


def without_errors(value, path=""):
    if isinstance(value, list):
        return {found for item in value for found in without_errors(item, path)}
    if not isinstance(value, dict) or path.endswith(("options", "seconds", "infection_sectors")):
        return set()
    bare = {
        f"{path}.{name}"
        for name, item in value.items()
        if isinstance(item, float) and not name.endswith("_se") and f"{name}_se" not in value
        if name not in NEED_NO_ERROR
    }
    return bare.union(*(without_errors(item, f"{path}.{name}") for name, item in value.items()))


@pytest.mark.parametrize("model", ["asset", "cascade", "infection", "voter"])
def test_every_simulated_figure_has_an_error(model):
    sectors = pd.DataFrame({"sector": ["S0", "S1", "S2"], "infection": 0.05})
    study = knockon.Study(**rated_knot().tables(lgd_sd=0.1), sectors=sectors)
    asked = {"default": ["F0"], "tranche": ["3%-7%"], "by": "sector", "collapse": 0.5}
    for found in (
        run(study, model, scenarios=2000, **asked),
        knockon.rank(study, model, top=2, **settings(2000)),
        knockon.whatif(study, model, remove=["F1"], **settings(2000)),
    ):
        assert without_errors(found.to_dict()) <= {".collapse.share"}  # which is the option
