"""The same seed gives the same bits: on any number of threads, and across a kill."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import knockon
from tests.engine.runs import figures, start, wait_until


@pytest.mark.parametrize(
    ("example", "options"),
    [
        ("regional-bank", {"model": "asset", "scenarios": 5001, "by": "region"}),
        ("town", {"years": 2, "precision": 0.02}),
        ("town", {"model": "factor", "precision": 0.004, "sampling": "plain"}),
        ("bonds", {"rate": 0.03, "scenarios": 3000, "copula": "t", "dof": 6}),
    ],
)
def test_any_number_of_threads_gives_the_same_bits(example, options):
    study = knockon.example(example)
    one, two, five = (knockon.run(study, threads=n, **options).to_dict() for n in (1, 2, 5))
    assert figures(one) == figures(two) == figures(five)
    assert knockon.run(study, seed=1, **options).loss.mean != one["loss"]["mean"]


def test_runs_at_the_same_time_do_not_disturb_each_other():
    study = knockon.example("regional-bank")

    def es(_):
        return knockon.run(study, scenarios=4096, threads=1).loss.es(0.999)

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(es, range(3))) == {es(None)}


def test_a_run_stops_at_its_precision_or_says_that_the_cap_came_first():
    study = knockon.example("town")
    sharp = knockon.run(study, "factor", precision=0.003, sampling="plain")
    assert 0.001 < sharp.loss.es_se(0.999) / sharp.loss.es(0.999) <= 0.003
    assert not any("cap" in warning for warning in sharp.warnings)
    capped = knockon.run(study, "factor", precision=1e-5, max_scenarios=50_000)
    assert capped.scenarios == 50_000
    assert any("cap of 50,000" in warning for warning in capped.warnings)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_run_cut_off_twice_and_resumed_equals_an_unbroken_one(command, tmp_path, monkeypatch):
    study, progress = tmp_path / "bank", tmp_path / "progress"
    monkeypatch.setenv("KNOCKON_PROGRESS", str(progress))
    command("example", "regional-bank", study)
    asked = ["run", study, "--scenarios", 800_000, "--threads", 1, "--json"]
    unbroken = command(*asked).json
    assert not list(progress.glob("*.npz"))

    def saved():
        return [path.stat().st_mtime_ns for path in progress.glob("*.npz")]

    for cut, status in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)):
        before = saved()
        with start(*asked, "--resume", preexec_fn=_obey_ctrl_c) as running:
            wait_until(lambda before=before: saved() != before)
            running.send_signal(cut)
            out, err = running.communicate(timeout=30)
        assert (running.returncode, out) == (status, "")
        assert "Traceback" not in err

    changed = command(*asked, "--resume", "--seed", 1)
    assert (changed.status, "changed since the run was cut off: seed" in changed.err) == (2, True)
    book = (study / "book.csv").read_bytes()
    (study / "book.csv").write_bytes(book + b"\n")
    assert "the book table" in command(*asked, "--resume").err
    (study / "book.csv").write_bytes(book)

    resumed = command(*asked, "--resume", "--threads", 2)
    assert figures(json.loads(resumed.out)) == figures(unbroken)
    assert not saved()


def _obey_ctrl_c():
    signal.signal(signal.SIGINT, signal.default_int_handler)


def test_resuming_with_nothing_saved_starts_afresh_and_says_so():
    result = knockon.run(knockon.example("town"), "factor", scenarios=2000, resume=True)
    assert any("no saved progress" in warning for warning in result.warnings)
