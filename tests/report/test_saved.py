"""Saved results reopen whole, in this release and in every later one."""

import dataclasses
import json
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import knockon
from knockon.risk.contributions import Contributions
from knockon.risk.law import DiscreteLaw, Replicates

# Written once by knockon 0.1.0 from the `small` study. Never write it again: add a newer one.
FORMAT_1 = Path(__file__).parent / "saved" / "format-1"


def assert_same_tables(one, other):
    assert list(one.tables) == list(other.tables)
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(
            table, other.tables[name], check_exact=True, check_dtype=False, check_index_type=False
        )


@pytest.mark.parametrize(
    "options",
    [
        {"model": "asset", "years": 2, "default": ["Plant"], "tranche": ["3%-7%"]},
        {"model": "cascade"},
        {"model": "factor"},
        {"model": "voter", "baseline": False},
    ],
    ids=lambda options: options["model"],
)
def test_a_result_reopens_whole(options, small, tmp_path):
    result = knockon.run(knockon.read(small), scenarios=4096, **options)
    result.save(tmp_path / "out")
    shutil.rmtree(small)
    loaded = knockon.load(tmp_path / "out")
    assert loaded.to_dict() == result.to_dict()
    assert (loaded.warnings, str(loaded)) == (result.warnings, str(result))
    assert loaded.charts == result.charts
    for name in ("notices", "figures", "stress", "unstressed", "collapse", "tranches", "checks"):
        assert repr(getattr(loaded, name)) == repr(getattr(result, name))  # NaN is not NaN
    for measure in ("var", "var_interval", "es", "es_se", "capital_se"):
        assert getattr(loaded.loss, measure)(0.973) == getattr(result.loss, measure)(0.973)
    if result.baseline:
        assert loaded.uplift(0.973, year=1) == result.uplift(0.973, year=1)
    for by in ("id", "desk"):
        pd.testing.assert_frame_equal(loaded.contributions(by), result.contributions(by))
    assert_same_tables(result, loaded)


def test_the_format_holds_every_part_of_a_distribution():
    """A field added to one of these needs a key in storage/saved.py, optional on reading."""
    saved = {
        DiscreteLaw: "values probabilities means mean sd counts replicates resolution noise",
        Replicates: "cell weight excess",
        Contributions: "values deviations",
    }
    for kind, names in saved.items():
        assert [field.name for field in dataclasses.fields(kind)] == names.split()


def test_report_redraws_the_same_page(command, small, tmp_path):
    out = tmp_path / "out"
    ran = command("run", small, "--scenarios", 4096, "--out", out)
    page = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    assert command("report", out).out == ran.out
    assert (out / "report.html").read_bytes() == page


def test_a_result_of_format_1_opens(command, tmp_path):
    result, then = knockon.load(FORMAT_1), json.loads((FORMAT_1 / "result.json").read_text())
    top = then["loss"]["levels"]["0.99"]
    assert (result.loss.var(0.99), result.loss.es(0.99)) == pytest.approx((top["var"], top["es"]))
    # A later release may estimate an error in a better way, but not far from this.
    assert result.loss.es_se(0.99) == pytest.approx(top["es_se"], rel=0.2)
    assert result.uplift().value == pytest.approx(then["uplift"]["levels"]["0.99"]["es"])
    desks = result.contributions("desk")
    assert list(desks["es_contribution"]) == pytest.approx(
        [desk["es_contribution"] for desk in then["segments"]]
    )
    assert result.tables["added_correlation_matrix"].loc["Shop", "Shop"] == 0
    assert command("report", FORMAT_1, "--out", tmp_path).status == 0
    assert 'id="network"' in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["rank", "whatif", "sweep", "compare"])
def test_an_answer_of_format_1_opens_unchanged(name, tmp_path):
    folder = FORMAT_1.with_name(f"format-1-{name}")
    answer, then = knockon.load(folder), json.loads((folder / "result.json").read_text())
    assert answer.to_dict() == then
    grave = [notice.text[:17] for notice in answer.notices if notice.gravity == "grave"]
    assert grave == ([] if name == "rank" else ["Too few scenarios"])
    answer.save(tmp_path)
    assert knockon.load(tmp_path).to_dict() == then


def with_manifest(folder, change, source=FORMAT_1):
    with (
        zipfile.ZipFile(source / "result.knockon") as old,
        zipfile.ZipFile(folder / "result.knockon", "w") as new,
    ):
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, json.dumps(change(json.loads(data))) if "json" in name else data)


def test_a_newer_format_is_named_and_new_keys_are_harmless(command, tmp_path):
    with_manifest(tmp_path, lambda manifest: manifest | {"format": 2, "written_by": "9.0"})
    finished = command("report", tmp_path)
    assert (finished.status, "newer knockon (9.0)" in finished.err) == (2, True)
    with_manifest(tmp_path, lambda manifest: manifest | {"something new": 1})
    assert knockon.load(tmp_path).loss.mean == knockon.load(FORMAT_1).loss.mean


def test_an_answer_opens_with_a_table_that_a_later_release_added(tmp_path):
    def with_more(manifest):
        return manifest | {"tables": manifest["tables"] | {"new": manifest["tables"]["groups"]}}

    ranking = FORMAT_1.with_name("format-1-rank")
    with_manifest(tmp_path, with_more, ranking)
    assert_same_tables(knockon.load(tmp_path), knockon.load(ranking))


def test_an_edit_by_hand_is_named_in_one_line(command, tmp_path):
    knockon.load(FORMAT_1).save(tmp_path / "sealed")
    edits = {"expected_loss": 1.0, "years": [], "record": None}
    for key, value in edits.items():
        with_manifest(tmp_path, lambda old, new={key: value}: old | new, tmp_path / "sealed")
        status, _, err = command("report", tmp_path)
        assert (status, err.count("\n")) == (2, 1) and f'saved, in "{key}"' in err
    with_manifest(tmp_path, lambda manifest: manifest | {"later": 1}, tmp_path / "sealed")
    assert knockon.load(tmp_path).to_dict() == knockon.load(FORMAT_1).to_dict()


@pytest.mark.parametrize(
    ("key", "value"), [("firms", "many"), ("options", {}), ("model", None), ("exposure", [])]
)
def test_an_edit_to_a_manifest_without_a_seal_gets_no_traceback(command, tmp_path, key, value):
    with_manifest(tmp_path, lambda old: old | {"record": old["record"] | {key: value}})
    status, _, err = command("report", tmp_path)
    assert (status, err.count("\n"), "damaged" in err) == (2, 1, True)


def test_damage_is_never_read_as_figures(tmp_path):
    with pytest.raises(knockon.InputError, match="no saved result"):
        knockon.load(tmp_path)
    with_manifest(tmp_path, lambda manifest: manifest | {"distributions": []})
    with pytest.raises(knockon.InputError, match="damaged"):
        knockon.load(tmp_path)
    whole, sound = (FORMAT_1 / "result.knockon").read_bytes(), knockon.load(FORMAT_1).to_dict()
    spoilt = [b"", whole[: len(whole) // 2]]
    for at in range(0, len(whole), len(whole) // 40):
        spoilt.append(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
    refused = 0
    for data in spoilt:
        (tmp_path / "result.knockon").write_bytes(data)
        try:
            assert knockon.load(tmp_path).to_dict() == sound  # a byte of no meaning, such as a date
        except knockon.InputError as error:
            refused += "damaged" in str(error)
    assert refused > len(spoilt) / 2


@pytest.mark.parametrize(
    ("question", "options"),
    [
        ("rank", {}),
        ("whatif", {"remove": ["Tools"]}),
        ("sweep", {"strength": [0, 1]}),
        ("compare", {"baseline": False}),
    ],
)
def test_an_answer_reopens_and_draws_itself(question, options, small, tmp_path):
    answer = getattr(knockon, question)(knockon.read(small), scenarios=4096, **options)
    files = answer.save(tmp_path / "out")
    loaded = knockon.load(tmp_path / "out")
    assert (loaded.to_dict(), str(loaded)) == (answer.to_dict(), str(answer))
    assert_same_tables(answer, loaded)
    for name, table in answer.tables.items():
        assert tmp_path / "out" / f"{name}.csv" in files
        assert pd.read_csv(tmp_path / "out" / f"{name}.csv").shape == table.shape
    assert all(loaded.plot(name).data for name in answer.charts)
    assert "<table" in loaded._repr_html_()
