"""From a built-in history, through calibrate, to a run that reads the tables as they are."""

import pickle

import pandas as pd
import pytest

import knockon
from knockon.calibration.sectors import calibrate_sectors
from tests.browser import cells, opened

QUICK = ["--scenarios", 4000, "--levels", 0.9]


@pytest.mark.parametrize(
    ("example", "calibration", "model"),
    [
        ("history", "sectors study/history.csv", "factor"),
        ("history", "migration study/grades_by_year.csv", "factor"),
        ("history-cascade", "cascade study/experts.csv", "cascade"),
        ("history-cascade", "cascade study/book.csv --curve study/curve.csv", "cascade"),
        ("history-infection", "infection study/history.csv", "infection"),
    ],
)
def test_the_printed_next_step_runs(command, tmp_path, monkeypatch, example, calibration, model):
    monkeypatch.chdir(tmp_path)
    assert command("example", example, "study").status == 0
    done = command("calibrate", *calibration.split(), "--out", "fitted")
    assert done.status == 0 and "95% interval" in done.out
    assert "js-plotly" in (tmp_path / "fitted/report.html").read_text(encoding="utf-8")
    next_step = done.out.splitlines()[-1].replace("STUDY", "study").split()[1:]
    document = command(*next_step, *([] if model == "infection" else QUICK), "--json").json
    assert document["model"] == model and document["loss"]["mean"] > 0
    written = [path.name for path in (tmp_path / "fitted").iterdir()]
    assert not [text for text in document["warnings"] if any(name in text for name in written)]


@pytest.fixture(scope="module")
def by_rating():
    defaults = {"<b>A": [1, 0, 5, 2, 0, 9], "B&B": [12, 8, 30, 11, 14, 41]}
    rows = [(year, name, 500, n) for name, ns in defaults.items() for year, n in enumerate(ns)]
    history = pd.DataFrame(rows, columns=["year", "rating", "firms", "defaults"])
    return calibrate_sectors(history, method="likelihood")


def test_ratings_give_a_study_its_pds_and_loadings(by_rating, command, tmp_path):
    by_rating.save(tmp_path / "fitted")
    (tmp_path / "book.csv").write_text("id,rating,exposure,lgd\na,<b>A,1,1\nb,B&B,1,1\n")
    usage = by_rating.usage.replace("DIR", "fitted").split()[3:]
    document = command("run", tmp_path, *usage, *QUICK, "--json").json
    assert document["expected_loss"] == pytest.approx(by_rating["ratings"].pd.sum())
    assert not any("Basel" in text for text in document["warnings"])


def test_a_result_shows_itself(by_rating):
    assert "95% interval" in str(by_rating) and "Warning: " in repr(by_rating)
    assert "&lt;b&gt;A" in by_rating._repr_html_() and "<b>A" not in by_rating._repr_html_()
    observed = by_rating.plot().data[3]
    assert (observed.name, list(observed.y)) == ("Observed", [0, 0, 0.002, 0.004, 0.01, 0.018])
    assert pickle.loads(pickle.dumps(by_rating)).to_dict() == by_rating.to_dict()
    with pytest.raises(knockon.InputError, match="loadings"):
        by_rating.plot("loading")
    with pytest.raises(knockon.InputError, match='Did you mean "percent"'):
        calibrate_sectors(pd.DataFrame(), precent=True)


def test_the_report_opens_with_the_same_figures(by_rating, tmp_path):
    by_rating.save(tmp_path)
    with opened(tmp_path / "report.html") as page:
        rows = cells(page, "#sectors")
        assert [row[0] for row in rows] == ["<b>A", "B&B"]
        loadings = by_rating["sectors"].loading.tolist()
        assert [float(row[4]) for row in rows] == pytest.approx(loadings, abs=5e-4)
        assert by_rating.warnings[0] in page.inner_text("body")
