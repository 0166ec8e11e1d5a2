"""A damaged file of any format is read or refused: no traceback, panic or hang."""

import os
import random
import time

import pytest

import knockon
from knockon.reading.workbooks.panics import panics_as_errors
from tests.reading.damage import damaged, samples
from tests.reading.workbooks import Sheet, xls, xlsb, zipped

SEEDS = int(os.environ.get("KNOCKON_FUZZ_SEEDS", 60))
pytestmark = pytest.mark.filterwarnings("error")


def outcome(path, data):
    path.write_bytes(data)
    try:
        return knockon.check(knockon.read(path, valuation_date="2030-01-01"))
    except knockon.InputError as error:
        return error


@pytest.mark.parametrize("kind", samples())
def test_a_damaged_file_is_read_or_refused(tmp_path, capfd, kind):
    path, refused = tmp_path / f"a.{kind}", 0
    assert isinstance(outcome(path, samples()[kind]), knockon.InputError) == (kind == "json")
    for seed in range(SEEDS):
        started = time.process_time()
        found = outcome(path, damaged(kind, random.Random(seed)))
        assert time.process_time() - started < 30, seed
        assert "\x1b" not in str(found), seed
        assert capfd.readouterr() == ("", ""), seed
        refused += isinstance(found, knockon.InputError)
    assert refused > SEEDS / 10


@pytest.mark.parametrize(
    ("sound", "broken"),
    [
        (b"\x05\x00\x00share", b"\x05\x00\xffshare"),  # calamine panics
        (b"\xe5\x00\x0a\x00\x01\x00", b"\xe5\x00\x0a\x00\x09\x00"),  # too few merged cells
        (b"\x12\x00\x02\x01", b"\x12\x00\x01\x01"),  # the sheets' stream is marked as a folder
    ],
)
def test_a_damaged_record_is_refused_quietly(tmp_path, capfd, sound, broken):
    data = xls({"a": Sheet([["share"]], merged=[(0, 0, 1, 0)])})
    assert sound in data
    assert "cannot be read" in str(outcome(tmp_path / "a.xls", data.replace(sound, broken)))
    assert capfd.readouterr() == ("", "")


def test_other_output_is_only_held_back(capfd):
    with panics_as_errors():
        os.write(2, b"from another thread")
    assert capfd.readouterr().err == "from another thread"


def test_names_inside_a_file_send_nothing_to_the_terminal(tmp_path):
    workbook = xlsb({"\x1b[2J": Sheet([["id", "pd"], ["A", 1]]), "b": Sheet([])})
    for name, data in [("a.xlsb", workbook), ("a.zip", zipped({"\x1b[2J.csv": "id,pd\nA,1"}))]:
        assert "\ufffd[2J" in str(outcome(tmp_path / name, data))
