import json

import numpy as np
import pandas as pd
import pytest

from knockon.examples.economies import EXAMPLES

LINK = '[link]\nfunction = "{}"\nweights = [1]\nstress_shift = 1\nintercept = -2\n'
NORMAL = '[macro]\nlaw = "normal"\nmean = [0]\ncovariance = [[1]]\n'


def test_json_has_loss_and_baseline(command):
    flags = "--firms 10000 --dimension 3 --stressed 0.5 --loss 0,1 --method finite --json"
    document = command("economy", *flags.split()).json
    assert document["format"] == 1
    assert document["baseline"]["sd"] == pytest.approx(50)
    assert document["loss"]["sd"] == pytest.approx((document["constants"]["V"] / 4) ** 0.5)
    top = document["loss"]["levels"]["0.999"]
    assert top["var_low"] == top["var"] == top["var_high"] == pytest.approx(5000 + top["capital"])
    assert top["es_se"] == 0


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_each_example_runs_and_its_curves_agree(command, tmp_path, example):
    assert command("example", example.name, tmp_path).status == 0
    curves = command("economy", tmp_path, "--json").json["distribution"]
    losses, tail = np.array(curves["loss"]), np.array(curves["tail_probability"])
    assert np.all(np.diff(tail) <= 1e-12)
    middle = (tail > 0.001) & (tail < 0.5)
    area = np.trapezoid(np.array(curves["density"])[middle], losses[middle])
    assert area == pytest.approx(np.ptp(tail[middle]), 0.01)


@pytest.mark.parametrize("flags", ["", "--simulate --dimension 2 --times 0,5 --scenarios 50"])
def test_out_writes_data_and_a_report(command, tmp_path, flags):
    printed = command("economy", "--out", tmp_path, "--json", *flags.split()).json
    assert json.loads((tmp_path / "result.json").read_text()) == printed
    table = pd.read_csv(tmp_path / "distribution.csv")
    assert table["density"].tolist() == pytest.approx(printed["distribution"]["density"])
    assert ("Through time" in (tmp_path / "report.html").read_text("utf-8")) == bool(flags)


def test_options_win_over_the_file_and_samples_come_from_files(command, tmp_path):
    (tmp_path / "shares.csv").write_text("share\n0.1\n0.3\n")
    text = 'firms = 50\n[stressed]\nlaw = "sample"\nfile = "shares.csv"\n' + LINK.format("logit")
    (tmp_path / "economy.toml").write_text(text + NORMAL)
    document = command("economy", tmp_path, "--firms", 1000, "--loss", "0,2", "--json").json
    assert document["loss"]["mean"] == pytest.approx(400)
    assert document["warnings"] == ["--loss replaces the file's link and macro."]
    assert set(document["inputs"]) == {"economy.toml", "shares.csv"}


@pytest.mark.parametrize(
    ("flags", "text", "said"),
    [
        ("--dimension 2", "", ["walks meet for sure", "--simulate"]),
        ("--dimension 2.5 --simulate", "", ["whole dimensions"]),
        ("--dimension 40 --simulate", "", ["too many"]),
        ("--loss 0,1 --pd 0.1,0.2", "", ["Give one of them"]),
        ("--pd 0.1", "", ["two numbers"]),
        ("--stressed 30 --seed 1", "", ["at most 1", "--seed is for the simulator"]),
        ("--simulate --cutoff 5", "", ["comes before"]),
        ("", "firm = 3\n[stressed]\nlaw = 'normal'", ['Did you mean "firms"', "must be one of"]),
        ("", "[stressed]\nlaw = 'atoms'\nvalues = [0.1, 0.2]\nweights = [1, 1]", ["total 2"]),
        ("", "[stressed]\nlaw = 'uniform'\nlow = 10\nhigh = 30", ["not between 0 and 1"]),
        ("", LINK.format("gamma") + NORMAL, ["PD is negative"]),
        ("", LINK.format("probbit") + NORMAL, ['Did you mean "probit"']),
        ("", LINK.format("probit") + NORMAL.replace("[[1]]", "[[-1]]"), ["semidefinite"]),
        ("", LINK.format("probit") + NORMAL.replace("[0]", "[0, 0]"), ["link has 1 weights"]),
        ("", NORMAL, ["macro goes with link"]),
        ("", "mean_loss = 0.5", ["needs a loss_gap"]),
        ("", "firms = = 3", ["not a TOML file"]),
    ],
)
def test_bad_input_is_explained(command, tmp_path, flags, text, said):
    (tmp_path / "case.toml").write_text(text)
    finished = command("economy", tmp_path / "case.toml", *flags.split())
    assert (finished.status, finished.out) == (2, "")
    for words in said:
        assert words in finished.err
