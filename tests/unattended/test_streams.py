"""What reaches standard output and error, wherever they lead."""

import io
import json
import os
import re
import sys
import time
from pathlib import Path

import pytest

from knockon.cli import progress as shown
from knockon.cli.main import main
from knockon.system import progress
from tests.engine.runs import posix, start

NAME, QUICK = "Łódź 株", "--scenarios 2000 --levels 0.9"


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s").mkdir()
    book = f"id,sector,exposure,pd\n{NAME},{NAME},5,0.1\nB,Cars,3,0.1\n"
    Path("s/book.csv").write_text(book, "utf-8")
    Path("s/links.csv").write_text(f"firm,depends_on,weight\nB,{NAME},0.5\n", "utf-8")


def in_encoding(encoding, monkeypatch, *arguments):
    """With the strict streams that Python makes for a file or pipe."""
    streams = [io.TextIOWrapper(io.BytesIO(), encoding) for _ in range(2)]
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as stopped:
        patch.setattr(sys, "stdout", streams[0])
        patch.setattr(sys, "stderr", streams[1])
        main(list(arguments))
    return stopped.value.code, *(each.buffer.getvalue().decode(encoding) for each in streams)


@pytest.mark.parametrize(
    ("encoding", "name"), [("ascii", r"\u0141\xf3d\u017a \u682a"), ("cp1252", r"\u0141ód\u017a")]
)
def test_any_encoding_gets_what_it_can_hold(study, monkeypatch, encoding, name):
    def typed(line, *more):
        return in_encoding(encoding, monkeypatch, *line.split(), *more)

    status, out, err = typed(f"run s {QUICK} --by sector --out Łódź")
    assert status == 0 and name in out and "sqrt" in err
    assert ("+/-" in out) == (encoding == "ascii")
    rows = [line for line in out.splitlines() if line.startswith((name, "Cars "))]
    assert len(rows) == 2 and len(set(map(len, rows))) == 1  # the columns are straight
    assert NAME in Path("Łódź/firms.csv").read_text("utf-8")
    document = json.loads(typed(f"rank s {QUICK} --top 0 --json")[1])
    assert document["firms"][0]["id"] == NAME
    assert name in typed("run s --default", f"{NAME}x")[2]
    for line in ("check s", "example", "example town Łódź/t", "economy", "run --help", "--help"):
        assert typed(line)[0] == 0


def test_the_process_obeys_pythonioencoding(study):
    with start("example", "town", "Łódź", env=os.environ | {"PYTHONIOENCODING": "ascii"}) as done:
        assert r"\u0141\xf3d\u017a" in done.stdout.read()
    assert done.returncode == 0


@pytest.mark.parametrize(
    "line",
    [
        "run s --default {}",
        "run s --shock {}=1",
        "run s --by {}",
        "run s --model {}",
        "run s --years {}",
        "run s --{}",
        "run s {}",
        "run {}",
        "{}",
        "whatif s --remove {}",
        "example {}",
        "report {}",
    ],
)
def test_an_escape_character_is_never_echoed(command, study, line):
    status, out, err = command(*line.format("A\x1b]0;title\x07\x9b2J").split())
    assert status == 2 and r"\x1b" in err and not set(out + err) & set("\x1b\x07\x9b")


@posix
@pytest.mark.parametrize("fault", ["full", "closed", "no reader"])
@pytest.mark.parametrize("asked", ["--help", "--version"])
def test_output_that_is_lost_gets_one_line_and_a_failing_status(fault, asked):
    if fault == "full" and not Path("/dev/full").exists():
        pytest.skip("needs /dev/full")
    reading, writing = os.pipe()
    os.close(reading)
    if fault == "full":
        os.dup2(full := os.open("/dev/full", os.O_WRONLY), writing)
        os.close(full)
    closing = {"preexec_fn": lambda: os.close(1)} if fault == "closed" else {}
    with start(asked, stdout=writing, **closing) as running:
        os.close(writing)
        (line,) = running.stderr.read().splitlines()
    assert running.returncode == 1 and line.startswith("Standard output could not be written: ")


def test_the_files_are_written_even_so(study, monkeypatch):
    """Python has no streams at all under pythonw, as a Windows scheduler may start it."""
    monkeypatch.setattr(sys, "stderr", None)
    for status, out in ((0, "told"), (1, "untold")):
        with pytest.raises(SystemExit) as stopped:
            main(f"run s {QUICK} --out {out}".split())
        assert (stopped.value.code, Path(out, "report.html").exists()) == (status, True)
        monkeypatch.setattr(sys, "stdout", None)


def test_a_log_gets_the_step_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(shown, "FIRST_LINE", 0.01)
    heard = ""
    with shown.showing_progress():
        progress.tell("Simulating", 10, 100)
        time.sleep(0.02)  # a pace needs a clock that has moved
        progress.tell("Simulating", 25, 100)
        while "25%" not in heard:
            time.sleep(0.01)
            heard += capsys.readouterr().err
    assert re.search(r"^\[0:00:\d\d\] Simulating: 25%, about 0:00:\d\d left$", heard, re.M)
