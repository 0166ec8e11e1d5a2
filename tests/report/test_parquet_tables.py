"""--format parquet, on every command that writes tables."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

import knockon

QUICK = "--scenarios 512"


@pytest.fixture
def typed(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: command(*shlex.split(line))


def tables(folder, ending):
    return sorted(path.stem for path in Path(folder).glob(f"*.{ending}"))


@pytest.mark.parametrize(
    ("example", "line"),
    [
        ("capital", f"run s --by sector --by asset_class {QUICK}"),
        ("capital", f"capital s {QUICK}"),
        ("capital", f"rank s --top 1 {QUICK}"),
        ("capital", f"whatif s --add deal.csv {QUICK}"),
        ("capital", f"sweep s --strength 0,1 {QUICK}"),
        ("capital", f"compare s --links none {QUICK}"),
        ("capital", "reverse s --level 0.9 --scenarios 2048"),
        ("history", "calibrate migration s/grades_by_year.csv"),
        ("town", "economy --firms 1000 --dimension 3 --stressed 0.5 --loss 0,1"),
    ],
)
def test_the_tables_are_those_of_the_csv_files(typed, example, line):
    typed(f"example {example} s")
    assert typed(f"{line} --out out").status == 0
    wanted = {name: pd.read_csv(f"out/{name}.csv") for name in tables("out", "csv")}
    assert typed(f"{line} --out out --format parquet").status == 0
    assert (tables("out", "parquet"), tables("out", "csv")) == (list(wanted), []) and wanted
    for name, table in wanted.items():
        written = pd.read_parquet(f"out/{name}.parquet")
        assert list(written.columns) == list(table.columns)
        numbers = table.select_dtypes("number").dropna(axis=1, how="all")
        pd.testing.assert_frame_equal(written[numbers.columns], numbers, check_dtype=False)


def test_text_stays_as_it_is(tmp_path):
    book = pd.DataFrame({"id": ["007", "=1+1"], "exposure": [9, 1], "pd": 0.1, "lgd": 1})
    result = knockon.run(knockon.Study(book), scenarios=512)
    result.save(tmp_path, format="parquet")
    assert pd.read_parquet(tmp_path / "firms.parquet")["id"].tolist() == ["007", "=1+1"]
    with pytest.raises(knockon.InputError, match="not one of csv, parquet"):
        result.save(tmp_path, format="feather")


def test_an_example_and_its_calibration_run_from_parquet(typed):
    first, *_ = typed("example history s --format parquet --json").json["commands"]
    assert not tables("s", "csv") and "history.parquet" in first
    said = typed(first.removeprefix("knockon ") + " --format parquet").out
    usage = said.splitlines()[-1].strip().replace("STUDY", "s").removeprefix("knockon ")
    assert "sectors.parquet" in usage and typed(f"{usage} {QUICK}").status == 0


def test_the_format_comes_from_the_settings_and_needs_a_folder(typed):
    typed("example capital s")
    assert "Add --out" in typed("run s --format parquet").err
    Path("s/knockon.toml").write_text('format = "parquet"')
    assert typed(f"run s {QUICK}").status == typed(f"run s {QUICK} --out out").status == 0
    assert typed("report out --out copy --format csv").status == 0
    assert (
        tables("out", "parquet") == tables("copy", "csv") == ["distribution", "firms", "segments"]
    )
