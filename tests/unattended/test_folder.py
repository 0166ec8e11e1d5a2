"""An output folder under real faults: signals, kills, rivals, a full disk and a locked door."""

import errno
import os
import signal
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import knockon
from knockon.problems import InputError
from knockon.storage.folder import OutputFolder
from knockon.system import lock
from knockon.system.swap import settle, sole_writer
from tests.conftest import RUN_FILES
from tests.engine.runs import posix

NAMES = ["result.json", "firms.csv", "segments.csv"]
OLD, NEW = dict.fromkeys(NAMES, "old"), dict.fromkeys(NAMES[:2], "new")
PRELUDE = f"""
import os, signal, sys
from knockon.storage.folder import OutputFolder
def save(text):
    OutputFolder(sys.argv[1], {NAMES}, overwrite=True).write(dict.fromkeys({NAMES[:2]}, text))
"""
# Sends itself a real signal just before its n-th change on disk, counted from the first write.
SIGNALLED = """
left = int(sys.argv[3])
def count(event, arguments):
    global left
    if event in ("os.rename", "os.mkdir", "os.rmdir", "os.remove"):
        left -= 1
        if left == -1:
            os.kill(os.getpid(), int(sys.argv[2]))
sys.addaudithook(count)
save("new")
"""


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def saving(program, *arguments):
    command = [sys.executable, "-c", PRELUDE + program, *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def with_old_files(folder):
    OutputFolder(folder, NAMES).write(OLD)
    return folder


def test_checking_makes_nothing_and_writing_leaves_only_the_files(tmp_path):
    folder = OutputFolder(tmp_path / "a" / "b", ["x.txt", "y.bin"])
    assert contents(tmp_path) == {}
    folder.write({"x.txt": "text", "y.bin": b"bytes"})
    assert contents(tmp_path / "a" / "b") == {"x.txt": "text", "y.bin": "bytes"}


@pytest.mark.parametrize("alias", [None, os.symlink, os.link])
def test_an_input_is_refused_under_any_name(tmp_path, alias):
    source = tmp_path / ("book.csv" if alias else "firms.csv")
    source.write_text("input")
    if alias:
        with suppress(OSError):
            alias(source, tmp_path / "firms.csv")
        if not (tmp_path / "firms.csv").exists():
            pytest.skip("this system makes no such links")
    with pytest.raises(InputError, match=r"firms\.csv: this file is an input"):
        OutputFolder(tmp_path, ["firms.csv"], inputs=[source, tmp_path / "gone.csv"])


def test_an_input_is_found_through_a_folder_yet_to_be_made(tmp_path):
    (tmp_path / "firms.csv").write_text("input")
    with pytest.raises(InputError, match="is an input"):
        OutputFolder(tmp_path / "new" / "..", ["firms.csv"], inputs=[tmp_path / "firms.csv"])


def test_obstacles_are_found_before_the_run(tmp_path):
    (tmp_path / "file").write_text("")
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="not a folder"):
        OutputFolder(tmp_path / "file" / "out", ["a"])
    with pytest.raises(InputError, match="a folder has the name"):
        OutputFolder(tmp_path, ["folder"])
    with pytest.raises(InputError, match="cannot write"):
        OutputFolder(tmp_path / "out" / ("x" * 300), ["a"])
    with pytest.raises(InputError, match="exists already") as refused:
        OutputFolder(tmp_path, ["file", "folder", "new"], overwrite="never")
    assert len(refused.value.problems) == 2


def test_a_file_that_appears_during_the_run_is_not_replaced(tmp_path):
    folder = OutputFolder(tmp_path, ["a"], overwrite="never")
    (tmp_path / "a").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        folder.write({"a": "new"})


@pytest.mark.parametrize("name", [pytest.param("SIGTERM", marks=posix), "SIGKILL"])
def test_a_signal_at_any_step_leaves_the_old_files_or_the_new(tmp_path, name):
    number = getattr(signal, name, signal.SIGTERM)  # on Windows, that kills outright
    outcomes, mended = [], 0
    for step in range(99):
        folder = with_old_files(tmp_path / str(step))
        with saving(SIGNALLED, folder, int(number), step) as process:
            if process.wait() == 0:
                break
        assert abs(process.returncode) == number
        assert name == "SIGKILL" or contents(folder) in (OLD, NEW)
        seen = {name: text for name, text in contents(folder).items() if name[0] != "."}
        assert seen in (OLD, NEW) or "result.json" not in seen
        assert len(set(seen.values())) <= 1
        mended += seen not in (OLD, NEW)
        settle(folder)
        outcomes.append(contents(folder))
    assert outcomes == [OLD] * outcomes.count(OLD) + [NEW] * outcomes.count(NEW)
    assert outcomes.count(OLD) and outcomes.count(NEW) and bool(mended) == (name == "SIGKILL")


@posix
def test_whatever_comes_next_finishes_a_save_that_was_killed(command, tmp_path):
    """And a file that the user has put in a gap meanwhile stays."""
    result = knockon.run(knockon.example("town"), scenarios=2000, levels=0.9)
    result.save(tmp_path / "whole")
    program = """
from pathlib import Path
files = {path.name: path.read_bytes() for path in Path(sys.argv[2]).iterdir()}
def die(event, arguments):
    if event == "os.rename" and Path(arguments[1]) == Path(sys.argv[1], "firms.csv"):
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(die)
OutputFolder(sys.argv[1], files).write(files)
"""
    for name in ("load", "save", "mine"):
        with saving(program, tmp_path / name, tmp_path / "whole") as process:
            assert process.wait() == -signal.SIGKILL
        assert not (tmp_path / name / "result.knockon").exists()
    assert knockon.load(tmp_path / "load").to_dict() == result.to_dict()
    result.save(tmp_path / "save")
    (tmp_path / "mine" / "firms.csv").write_text("mine")
    assert command("report", tmp_path / "mine").status == 0
    assert (tmp_path / "mine" / "firms.csv").read_text() == "mine"
    for name in ("load", "save", "mine"):
        assert {path.name for path in (tmp_path / name).iterdir()} == RUN_FILES


@pytest.mark.skipif(os.name != "nt", reason="elsewhere an open file can be moved")
def test_a_file_that_is_open_leaves_the_old_files(tmp_path):
    folder = OutputFolder(with_old_files(tmp_path), NAMES, overwrite=True)
    with (tmp_path / "firms.csv").open(), pytest.raises(InputError, match="close any program"):
        folder.write(NEW)
    assert contents(tmp_path) == OLD


@pytest.mark.parametrize("failing_move", range(6))
def test_a_move_that_is_refused_leaves_the_old_files(tmp_path, monkeypatch, failing_move):
    """As on Windows, when a file is opened just after the check."""
    with_old_files(tmp_path)
    move, moves = Path.rename, iter(range(99))

    def fail_once(source, target):
        if next(moves) == failing_move:
            raise PermissionError(errno.EACCES, "In use")
        return move(source, target)

    monkeypatch.setattr(Path, "rename", fail_once)
    with pytest.raises(InputError, match=r"In use\.\n.*close any program"):
        OutputFolder(tmp_path, NAMES, overwrite=True).write(NEW)
    assert contents(tmp_path) == OLD


@posix
def test_a_stage_that_leads_elsewhere_is_not_followed(tmp_path):
    elsewhere = with_old_files(tmp_path / "elsewhere")
    (tmp_path / ".knockon-stage").mkdir()
    (tmp_path / ".knockon-stage" / "new").symlink_to(elsewhere)
    with pytest.raises(InputError, match="holds a link"):
        settle(tmp_path)
    assert contents(elsewhere) == OLD


def test_saves_at_the_same_time_take_turns(tmp_path):
    folder = tmp_path / "a" / "b"
    rivals = [saving("for _ in range(25): save(sys.argv[2])", folder, n) for n in "ABC"]
    assert [rival.communicate()[1] for rival in rivals] == [""] * 3
    assert contents(folder) in [dict.fromkeys(NAMES[:2], n) for n in "ABC"]


def test_a_save_that_waits_in_vain_is_told_why(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE", 0.1)
    with sole_writer(tmp_path), pytest.raises(InputError, match="another save has been writing"):
        OutputFolder(tmp_path, NAMES)


@posix
def test_a_write_that_does_not_fit_leaves_all_as_it_was(tmp_path):
    program = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9)); save('x' * 99)"
    for folder in (with_old_files(tmp_path / "old"), tmp_path / "a" / "b"):
        assert (
            "cannot write to this folder: File too large"
            in saving(program, folder).communicate()[1]
        )
    assert (contents(tmp_path), contents(tmp_path / "old")) == ({"old": False}, OLD)


@posix
def test_a_folder_that_may_not_be_written_is_refused(tmp_path):
    program = "os.chdir(sys.argv[2])\nif not os.getuid(): os.setuid(65534)\nsave('new')"
    tmp_path.chmod(0o555)
    said = saving(program, "out", tmp_path).communicate()[1]
    assert "out: cannot write to this folder: Permission denied" in said


@posix
def test_nothing_is_made_for_its_owner_alone(tmp_path):
    """On Windows a folder of mode 0o700, as from `tempfile`, passes that on to its files."""
    program = """
os.umask(0o002)
def watch(event, arguments):
    if event.startswith("tempfile") or (event == "os.mkdir" and arguments[1] != 0o777):
        print(event, file=sys.stderr)
sys.addaudithook(watch)
save("new")
"""
    assert saving(program, tmp_path / "out").communicate()[1] == ""
    assert {stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "out").iterdir()} == {0o664}
