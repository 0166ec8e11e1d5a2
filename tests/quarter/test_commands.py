"""explain and sensitivity as they are typed; the help; bad input under --json."""

import json
import shlex

import pytest

import knockon
from tests.browser import NARROW, opened, overflows, resize
from tests.twins.quarters import two_quarters

AWKWARD = "=<b>Ltd</script>"


@pytest.fixture
def quarters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, tables in zip(("q1", "q2"), two_quarters(size=40), strict=True):
        (tmp_path / name).mkdir()
        for table, rows in tables.items():
            rows.replace({"F1": AWKWARD, "Cars": AWKWARD}).rename(columns={"Cars": AWKWARD}).to_csv(
                f"{name}/{table}.csv", index=False
            )
    (tmp_path / "q2" / "knockon.toml").write_text('residual = 0.5\nshock = ["Food=-2"]\n')
    return tmp_path


@pytest.mark.parametrize(
    ("words", "tables"),
    [
        (
            "explain q1 q2 --by sector --by rating",
            {"steps", "movers", "segments", "segments_by_rating"},
        ),
        ("sensitivity q2 --pd-basis bare", {"rows"}),
    ],
)
def test_files_report_and_the_command_that_repeats_it(command, quarters, words, tables):
    document = command(*words.split(), "--scenarios", 2048, "--out", "out", "--json").json
    assert {path.stem for path in quarters.glob("out/*.csv")} == tables <= set(document)
    assert "not used from knockon.toml: shock" in " ".join(document["warnings"])
    saved = knockon.load("out")
    assert saved.to_dict() == document
    again = command(*shlex.split(saved.provenance.command_line)[1:], "--json").json
    assert all(again[table] == document[table] for table in tables)
    with opened(quarters / "out" / "report.html") as page:
        assert (
            page.locator(".js-plotly-plot").count()
            and not page.locator("main b", has_text="Ltd").count()
        )
        resize(page, NARROW)
        assert not overflows(page)


def test_explain_names_the_study_of_each_problem(command, quarters):
    for name in ("q1", "q2"):
        with (quarters / name / "links.csv").open("a") as links:
            links.write("F2,Nobody,0.1\n")
    finished = command("explain", "q1", "q2", "--json")
    problems = json.loads(finished.out)["problems"]
    assert [each["file"].replace("\\", "/") for each in problems] == [
        "q1/links.csv",
        "q2/links.csv",
    ]
    assert problems[0]["column"] == "depends_on" and problems[0]["row"] > 1
    assert finished.status == 2 and problems[0]["message"] in finished.err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("run nowhere --json", "nowhere"),
        ("run q1 --json --years 0", "--years"),
        ("run q1 --json --yaers 2", "--yaers"),
        ("explain q1 --json", "AFTER"),
        ("check q1 --json --changes nowhere.csv", "nowhere.csv"),
        ("calibrate sectors nowhere.csv --json", "nowhere.csv"),
        ("example nothing --json", "nothing"),
        ("report q1 --json", "no saved result"),
    ],
)
def test_bad_input_is_a_document_too(command, quarters, words, said):
    finished = command(*words.split())
    (problem,) = json.loads(finished.out)["problems"]
    assert list(problem) == ["message", "advice", "file", "row", "column"]
    assert finished.status == 2 and said in json.dumps(problem) and finished.err
    assert command(*words.replace(" --json", "").split()).out == ""


def test_json_may_be_asked_for_by_the_settings(command, quarters):
    (quarters / "q1" / "knockon.toml").write_text("json = true\n")
    assert json.loads(command("run", "q1", "--fail", "Nobody").out)["problems"]
    assert json.loads(command("run", "q1", "--links", "nowhere.csv").out)["problems"]
    assert command("run", "q1", "--fail", "Nobody", "--no-json").out == ""


def test_help_groups_the_commands_by_question(command):
    text = command("--help").out
    order = [
        "Where do I start?",
        "demo",
        "What changes it?",
        "whatif",
        "explain",
        "trust it?",
        "sensitivity",
    ]
    places = [text.index(word, text.index("Where do")) for word in order]
    assert places == sorted(places) and "Commands" not in text
