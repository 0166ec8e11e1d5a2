"""--out replaces what an earlier result wrote, and nothing else."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import knockon
from knockon.cli.calibrate import TABLES
from knockon.storage.receipt import is_result_file
from knockon.storage.saved import KINDS
from knockon.system import progress
from tests.conftest import RUN_FILES

QUICK = "--scenarios 2000 --levels 0.9"
SAVED = Path(__file__).parents[1] / "report" / "saved"


@pytest.fixture
def typed(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("town", "history"):
        command("example", name)
    return lambda line: command(*("" if word == "''" else word for word in line.split()))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("line", "mine"),
    [
        (f"run town {QUICK}", "firms.csv"),
        (f"rank town --top 0 {QUICK}", "report.html"),
        (f"report {SAVED / 'format-1-sweep'}", "result.json"),
        ("economy", "results.xlsx"),
        ("calibrate migration history/grades_by_year.csv", "migration.csv"),
    ],
)
def test_a_users_file_is_refused_before_the_work(typed, line, mine, monkeypatch):
    Path("u").mkdir()
    Path("u", mine).write_text('{"mine": 1}')
    with monkeypatch.context() as patch:
        patch.setattr(progress, "tell", lambda *_: pytest.fail("it ran"))
        patch.setattr(knockon, "calibrate_migration", None, raising=False)
        refused = typed(f"{line} --out u")
    assert refused.status == 2 and f"{mine}: this file is not from an earlier" in refused.err
    assert contents("u") == {mine: b'{"mine": 1}'}
    assert typed(f"{line} --out u --overwrite").status == 0
    assert typed(f"{line} --out u").status == 0


def test_the_tables_checked_before_a_calibration_are_among_those_that_it_writes():
    released = tomllib.loads((SAVED.parents[1] / "public_surface.toml").read_text("utf-8"))
    unreleased = {"calibrate_macro"}  # calibration/test_macro_variables.py sees to it
    for function, tables in TABLES.items():
        if function in unreleased:
            continue
        files = released[function.replace("_", " ")]["files"].split(", ")
        assert {f"{name}.csv" for name in tables} <= set(files), function


def test_python_and_the_settings_file_can_overwrite_too(typed):
    result = knockon.run(knockon.read("town"), scenarios=2000)
    for folder in ("u", "v"):
        Path(folder).mkdir()
        Path(folder, "firms.csv").write_text("mine")
    with pytest.raises(knockon.InputError, match="--overwrite"):
        result.save("u")
    result.save("u", overwrite=True)
    Path("town/knockon.toml").write_text("overwrite = true")
    assert typed(f"run town {QUICK} --out v").status == 0
    assert contents("u").keys() == contents("v").keys()


def test_a_file_changed_by_hand_is_no_longer_ours(typed):
    typed(f"run town {QUICK} --out u")
    for name in ("firms.csv", "report.html"):
        original = Path("u", name).read_bytes()
        Path("u", name).write_bytes(b"a note\n" + original)
        assert f"{name}: this file has been changed" in typed(f"run town {QUICK} --out u").err
        Path("u", name).write_bytes(original)
    Path("u/segments.csv").write_text("mine")
    Path("u/result.knockon").write_text("damaged")
    assert typed("economy --out u").status == 0
    assert set(contents("u")) & {"segments.csv", "firms.csv", "result.knockon"} == {"segments.csv"}
    assert "segments.csv: this file has been changed" in typed(f"run town {QUICK} --out u").err


def test_calibrations_can_share_a_folder_night_after_night(typed):
    for line in ["sectors history/history.csv", "migration history/grades_by_year.csv"] * 2:
        assert typed(f"calibrate {line} --out u").status == 0
    Path("u/report.html").unlink()
    assert typed(f"calibrate {line} --out u").status == 0
    assert {"sectors.csv", "migration.csv"} <= set(contents("u"))


def test_a_result_without_a_receipt_is_known_by_its_document(typed):
    shutil.copytree(SAVED / "format-1-sweep", "u")
    for name in ("sweep.csv", "results.xlsx", "firms.csv"):
        Path("u", name).write_text("any")
    refused = typed(f"run town {QUICK} --out u").err
    assert "firms.csv" in refused and refused.count("--overwrite") == 1
    Path("u/firms.csv").unlink()
    assert typed(f"run town {QUICK} --out u").status == 0
    assert set(contents("u")) == RUN_FILES
    assert all(is_result_file(f"{n}.csv") for kind in KINDS.values() for n in kind.csv_names())


def test_redrawing_spares_a_report_that_is_not_ours(typed):
    Path("u").mkdir()
    shutil.copy(SAVED / "format-1" / "result.knockon", "u")
    Path("u/report.html").write_text("mine")
    assert (typed("report u").status, Path("u/report.html").read_text()) == (2, "mine")
    assert typed("report u --overwrite").status == typed("report u").status == 0


@pytest.mark.parametrize(
    "line",
    [
        "run ''",
        "check ''",
        "run . --out ''",
        "run . --out=",
        "run . --links ''",
        "whatif . --add ''",
        "demo --out ''",
        "report ''",
        "example town ''",
        "economy ''",
        "economy --out ''",
        "calibrate sectors ''",
        "calibrate cascade . --history ''",
        "calibrate sectors ../history/history.csv --out ''",
    ],
)
def test_an_empty_path_is_not_the_working_directory(typed, line, monkeypatch):
    monkeypatch.chdir("town")
    before, finished = contents("."), typed(line)
    assert (finished.status, "empty" in finished.err, contents(".")) == (2, True, before)


def test_nor_is_it_in_python(typed, monkeypatch):
    monkeypatch.chdir("town")
    saved, economy = knockon.load(SAVED / "format-1"), knockon.lattice_economy()
    takers = knockon.read, knockon.load, knockon.Study, knockon.lattice_economy
    for function in (*takers, knockon.calibrate_sectors, saved.save, economy.save):
        for path in ("", " "):
            with pytest.raises(knockon.InputError, match="is empty"):
                function(path)
    assert json.loads(typed("check . --json").out)
