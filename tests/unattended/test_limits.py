"""At and past the limits. `benchmarks/limits.py` has those that take large files."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import knockon
from benchmarks import limits as past
from knockon.cli.main import app
from knockon.reading import limits
from knockon.system import progress
from tests.engine.runs import posix, start
from tests.manual import ROOT

LARGE = ("a packed file", "a workbook, unpacked", "rows", "rows of links", "rows, in Parquet")
LARGE += ("cells", "firms", "factors, as a matrix")


@pytest.mark.parametrize("name", [name for name in past.PAST if name not in LARGE])
def test_input_just_past_a_limit_is_refused(command, tmp_path, name):
    status, _, err = command("run", tmp_path, *(past.PAST[name](tmp_path) or ()))
    assert status == 2 and re.search(r"the limit is|is above|more than|at most", err), err


def test_the_manual_states_each_limit():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    table = page[: page.index("\n## ")].replace("10⁻³⁰", "1e-30").replace("10³⁰", "1e+30")
    for name, limit in vars(limits).items():
        if name.isupper():
            said = f"{limit // 10**6:,} MB" if "BYTES" in name else f"{limit:,}"
            assert re.search(rf"\| (at least )?{re.escape(said)}[ |]", table), name


@pytest.mark.parametrize(("name", "size"), [("ROWS", 3), ("TABLE_CELLS", 12)])
def test_a_table_is_measured_exactly_before_it_is_parsed(tmp_path, monkeypatch, name, size):
    past.book(tmp_path, 3)
    monkeypatch.setattr(limits, name, size)
    assert len(knockon.read(tmp_path).portfolio.firms) == 3
    monkeypatch.setattr(limits, name, size - 1)
    monkeypatch.delattr("knockon.reading.delimited._even_rows")
    with pytest.raises(knockon.InputError, match="the limit is"):
        knockon.read(tmp_path)


def test_the_limit_is_on_firms_and_not_on_their_loans(tmp_path, monkeypatch):
    past.text(tmp_path, book=past.LOAN + "A,2,0.01,0.5\nB,7,0.01,0.5\nC,19,0.01,0.5\n")
    monkeypatch.setattr(limits, "FIRMS", 3)
    assert len(knockon.read(tmp_path).portfolio.firms) == 3
    monkeypatch.setattr(limits, "FIRMS", 2)
    with pytest.raises(knockon.InputError, match="3 firms, and the limit is 2"):
        knockon.read(tmp_path)


def scaled(unit, lgd=0.5):
    book = {"id": list("ABC"), "exposure": np.array([2, 4, 7]) * unit, "pd": 0.1, "lgd": lgd}
    links = pd.DataFrame({"firm": ["B"], "depends_on": ["A"], "share": [0.5]})
    return knockon.Study(pd.DataFrame(book), links=links)


@pytest.mark.parametrize("model", ["asset", "cascade", "voter"])
def test_the_smallest_and_largest_amounts_give_the_same_figures(model):
    def figures(unit):
        result = knockon.run(scaled(unit), model, scenarios=4096, levels=0.9)
        shares = result.contributions()[["sd_contribution", "es_contribution_se"]]
        loss = result.loss
        return np.array([loss.sd, loss.sd_se, loss.es(0.9), loss.es_se(0.9), *shares.sum()]) / unit

    assert figures(2.0**-99) == pytest.approx(figures(1), rel=1e-6)
    assert figures(2.0**96) == pytest.approx(figures(1), rel=1e-6)


@pytest.mark.parametrize(("unit", "lgd"), [(1e-300, 0.5), (1, 1e-300)])
def test_losses_whose_squares_would_vanish_are_refused(unit, lgd):
    with pytest.raises(knockon.InputError, match="smaller unit"):
        scaled(unit, lgd)


@pytest.mark.parametrize("tiny", [{"loss": (0, 1e-300)}, {"mean_loss": 1e-300, "loss_gap": 1e-300}])
def test_so_are_those_of_the_lattice_economy(tiny):
    with pytest.raises(knockon.InputError, match="smaller unit"):
        knockon.lattice_economy(**tiny)


def test_a_large_run_says_so_before_it_starts():
    class Enough(Exception):
        pass

    def step(name, done, planned):
        if name == "Finding the tail":
            raise Enough

    said, study = [], scaled(1)
    with progress.listening(step, said.append), pytest.raises(Enough):
        knockon.run(study, years=100, scenarios=10**8, threads=1)
    memory, time = (words for words in said if "Compiling" not in words)
    assert "GB of memory" in memory and "Its 100,000,000 scenarios may take" in time
    with progress.listening(lambda *_: None, (said := []).append):
        knockon.run(study, scenarios=2000)
    assert not [words for words in said if "Compiling" not in words]


@posix
def test_running_out_of_memory_gets_one_line(tmp_path):
    """The values of 40,000 loans in 100 grades over 100 years take 3.2 GB."""
    import resource

    grades = [f"G{at}" for at in range(99)]
    past.text(
        tmp_path,
        book=past.loans(40_000, rating="G0", maturity=150).to_csv(index=False),
        migration=past.matrix(100),
        spreads=pd.DataFrame({"rating": grades, "spread": 0.01}).to_csv(index=False),
    )
    cap = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_DATA, (3 * 10**9,) * 2)}
    with start("run", tmp_path, "--years", 100, **cap) as running:
        said = running.stderr.read()
    assert running.returncode == 1 and "Traceback" not in said
    assert said.startswith("This run may need") and said.splitlines()[-1].startswith(
        "Out of memory"
    )


def test_every_command_that_simulates_takes_threads():
    def commands(group):
        for each in group.commands.values():
            yield from commands(each) if hasattr(each, "commands") else [each]

    taken = {c.name: {p.name for p in c.params} for c in commands(typer.main.get_command(app))}
    simulating = [names for names in taken.values() if "scenarios" in names]
    assert len(simulating) == 12 and all("threads" in names for names in simulating)


@pytest.mark.parametrize(
    "line",
    [
        "calibrate cascade town --max-ratio 2 --networks 5 --scenarios 1000 --level 0.9",
        "economy --simulate --firms 64 --scenarios 40 --cutoff 20 --times 0,5",
    ],
)
def test_threads_change_no_figure_there(command, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    command("example", "town", Path("town"))
    one, three = (command(*line.split(), "--threads", n, "--json").json for n in (1, 3))
    assert (one.pop("options")["threads"], three.pop("options")["threads"]) == (1, 3)
    assert one == three
