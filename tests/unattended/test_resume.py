"""A nightly job can always pass --resume."""

import signal

import pytest

import knockon
from knockon.engine import checkpoint
from knockon.system import progress
from tests.engine.runs import figures, posix, start, wait_until

SAVING_OFTEN = """
from knockon.engine import checkpoint
checkpoint._SHORTEST_PAUSE, checkpoint._PAUSE_PER_SAVE = 0, 0
import knockon.__main__
"""


@pytest.fixture
def kept(tmp_path, monkeypatch):
    monkeypatch.setenv("KNOCKON_PROGRESS", str(tmp_path / "progress"))
    return tmp_path / "progress"


@posix
def test_a_run_cut_off_and_resumed_equals_an_unbroken_one(command, tmp_path, kept):
    command("example", "regional-bank", tmp_path / "bank")
    (tmp_path / "often.py").write_text(SAVING_OFTEN)
    asked = ["run", tmp_path / "bank", "--scenarios", 300_000, "--threads", 1, "--json"]
    unbroken = command(*asked, "--threads", 2).json
    assert not list(kept.glob("*.npz"))

    def saved():
        return [path.stat().st_mtime_ns for path in kept.glob("*.npz")]

    for cut, status in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 143)):
        before = saved()
        with start(*asked, "--resume", module="often", cwd=tmp_path) as running:
            wait_until(lambda before=before: saved() != before)
            running.send_signal(cut)
            out, err = running.communicate(timeout=30)
        assert (running.returncode, out) == (status, "")
    assert err.endswith("Stopped by SIGTERM.\n") and "Traceback" not in err
    assert figures(command(*asked, "--resume", "--threads", 2).json) == figures(unbroken)
    assert not saved()


@pytest.fixture
def cut_off(command, tmp_path, kept, monkeypatch):
    """The arguments of a run that left a checkpoint, and that file."""
    command("example", "town", tmp_path / "town")
    monkeypatch.setattr(checkpoint, "_SHORTEST_PAUSE", 0)

    def interrupt(step, done, planned):
        if step == "Simulating" and done > planned / 2:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        knockon.run(knockon.read(tmp_path / "town"), scenarios=2000)
    signal.signal(signal.SIGINT, before)
    (file,) = kept.iterdir()
    return ["run", tmp_path / "town", "--scenarios", 2000, "--json", "--resume"], file


def about_progress(finished):
    return [words for words in finished.json["warnings"] if "afresh" in words]


def test_another_runs_checkpoint_is_named_and_left_for_that_run(command, cut_off):
    asked, file = cut_off
    for _ in range(2):
        other = command(*asked, "--seed", 1)
        (said,) = about_progress(other)
        assert str(file) in said and said.endswith("cut off: seed.")
    assert other.json["loss"] == command(*asked[:-1], "--seed", 1).json["loss"]
    book = asked[1] / "book.csv"
    book.write_bytes((original := book.read_bytes()) + b"\n")
    assert "the book table" in about_progress(command(*asked))[0]
    book.write_bytes(original)
    assert about_progress(command(*asked)) == [] and not file.exists()
    assert "no saved progress" in about_progress(command(*asked))[0]


def test_one_bad_byte_anywhere_fails_once_in_one_line(command, cut_off):
    asked, file = cut_off
    whole = file.read_bytes()
    places = [*range(0, len(whole), len(whole) // 12), len(whole) - 1]
    spoilt = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
    for data in (b"", whole[:-40], *spoilt):
        file.write_bytes(data)
        status, out, err = command(*asked)
        assert (status, out.count('"message"'), err.count("\n")) == (2, 1, 1)
        assert f"{file} is damaged" in err
    assert command(*asked).status == 0
    file.write_bytes(spoilt[0])
    assert command(*asked, "--seed", 1).status == 0  # it is not this run's


def test_a_run_whose_save_fails_is_not_lost(command, tmp_path, kept, monkeypatch):
    command("example", "town", tmp_path / "town")
    monkeypatch.setattr(checkpoint, "_SHORTEST_PAUSE", 0)
    asked, out = ["run", tmp_path / "town", "--scenarios", 2000, "--json"], tmp_path / "out"

    def in_the_way(step, done=0, planned=0):
        if step == "Writing":
            out.write_text("a file that came during the run")

    with monkeypatch.context() as patch:
        patch.setattr(progress, "tell", in_the_way)
        assert command(*asked, "--out", out).status == 2
    out.unlink()
    assert about_progress(command(*asked, "--out", out, "--resume")) == []
    assert not list(kept.iterdir())
