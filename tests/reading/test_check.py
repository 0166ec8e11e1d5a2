import json
import subprocess
import sys

import pytest

BOOK = """Loans at year end
Obligor;EAD;PD (%);LGD;count
[red]A;1.000,00;2;0,5;
=SUM(A1);500,00;1;0,4;
C\x1b[2J;0;3;1;
Pool;10,00;1;1;20
Total;1.510,00;;;
"""
LINKS = "firm,depends_on,share\nPool,[red]A,0.2\n[red]A,=SUM(A1),1\n=SUM(A1),[red]A,1\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK, "utf-16")
    (tmp_path / "links.csv").write_text(LINKS)
    return tmp_path


def test_check_shows_how_each_file_was_read(command, folder):
    status, out, _ = command("check", folder)
    assert status == 0
    for part in ("semicolon-separated, utf-16", 'exposure = "EAD"', "PD (%): percent", "a total"):
        assert part in out
    assert "[red]A: 21 dependants, exposure 700.00" in out
    assert "Basel" in out
    assert "\x1b" not in out


def test_check_as_json(command, folder):
    document = command("check", folder, "--json").json
    assert (document["format"], document["firms"], document["exposure"]) == (1, 23, 1700)
    assert document["expected_loss"] == pytest.approx(10 + 2 + 2)
    assert (document["network"]["loops"], document["network"]["largest_loop"]) == (1, 2)
    assert document["network"]["closed_loops"] == [["[red]A", "=SUM(A1)"]]


def test_bad_input_exits_with_2_and_prints_only_its_problems(command, folder):
    status, out, err = command("check", folder, "--json", "--scale", "pd=fraction")
    assert (status, list(json.loads(out))) == (2, ["format", "version", "problems"])
    assert 'book.csv, row 3, PD (%): "2" is not between 0 and 1.' in err
    assert command("check", folder / "nowhere").status == 2


def test_a_slip_in_the_settings_is_found(command, folder):
    (folder / "knockon.toml").write_text("years = 3")
    assert command("check", folder).status == 0
    (folder / "knockon.toml").write_text("yaers = 3")
    status, _, err = command("check", folder)
    assert (status, "yaers" in err) == (2, True)


def test_the_flags_load_no_numerical_library():
    code = "import sys, knockon.cli.check; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_checking_a_study_loads_no_compiler():
    code = "import sys, knockon; str(knockon.check(knockon.example('bonds')))\n"
    code += "sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
