"""Several groupings at once, and columns crossed."""

import pandas as pd
import pytest

import knockon

BOOK = pd.DataFrame(
    {
        "id": list("AABCD"),
        "region": ["North", "South", "North", "", "South"],
        "desk": list("xyxxy"),
        "P+L unit": list("ppqqq"),
        "exposure": [1, 2, 4, 8, 16],
        "pd": 0.1,
        "lgd": 0.5,
    }
)
QUICK = ("--scenarios", 2048, "--levels", 0.9)


@pytest.fixture
def study(tmp_path):
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    return tmp_path


@pytest.mark.parametrize("columns", [["region", "desk"], ["id", "desk"], ["desk", "P+L unit"]])
def test_a_list_crosses_its_columns(columns):
    result = knockon.run(knockon.Study(BOOK), scenarios=2048, levels=0.9, by=columns)
    crossed = result.contributions(by=columns)
    assert crossed.equals(result.contributions("+".join(columns)))
    assert result.to_dict()["segments"][0][columns[1]] == crossed[columns[1]][0]
    exposures = crossed.set_index(columns)["exposure"].to_dict()
    assert exposures == BOOK.groupby(columns)["exposure"].sum().to_dict()
    for column in columns:
        summed = crossed.groupby(column)["es_contribution"].sum().to_dict()
        alone = result.contributions(column).set_index(column)["es_contribution"].to_dict()
        assert summed == pytest.approx(alone)


def test_a_repeated_option_gives_a_table_each(command, study):
    by, out = ("--by", "region", "--by", "id", "--by", "region+desk"), study / "out"
    printed = command("run", study, *QUICK, *by, "--out", out).out
    assert all(f"by {what}\n" in printed for what in ("region", "firm", "region and desk"))
    assert "(none given) / x" in printed
    document = knockon.load(out).to_dict()
    for name, rows in (("segments", 3), ("segments_by_id", 4), ("segments_by_region_desk", 3)):
        assert len(pd.read_csv(out / f"{name}.csv")) == len(document[name]) == rows
    assert " ".join(by) in knockon.load(out).provenance.command_line

    nested = [["region"], ["id"], ["region", "desk"]]
    in_python = knockon.run(knockon.read(study), scenarios=2048, levels=0.9, by=nested).to_dict()
    (study / "knockon.toml").write_text('by = ["region", "id", "region+desk"]')
    for other in (in_python, command("run", study, *QUICK, "--json").json):
        assert other["segments_by_region_desk"] == document["segments_by_region_desk"]

    one = command("run", study, *QUICK, "--by", "desk", "--out", out, "--json").json
    assert one["options"]["by"] == "desk" and not list(out.glob("segments_by*"))


def test_a_wrong_column_among_several_is_named(command, study):
    finished = command("run", study, "--by", "desk", "--by", "desk+regoin")
    assert finished.status == 2 and 'no column "regoin"' in finished.err
