"""The manual's examples run as printed, and its links lead somewhere.

Each page runs in an empty folder, top to bottom. Blocks marked `console` need more than that: the
cluster's are run in engine/test_cluster.py, the app's in app/, `dev.py demo` and `test` by CI, and
the benchmarks, which take minutes, are only loaded.
"""

import importlib
import re
import shlex

import pytest

from tests.manual import BLOCK, PAGES, ROOT, console_commands


def examples(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[0] in ("sh", "python")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
            continue
        for line in filter(None, text.replace("\\\n", "").splitlines()):
            program, *arguments = shlex.split(line, comments=True)
            assert program == "knockon", line
            finished = command(*arguments)
            assert finished.status == 0, f"{line}\n{finished.err}"
            assert "Self-check failed" not in finished.out + finished.err, line


def test_the_sample_rows_make_a_study_with_no_doubt(command, tmp_path):
    page = (ROOT / "docs" / "input.md").read_text()
    samples = re.findall(r"```csv (\S+)\n(.*?)```", page, re.DOTALL)
    for name, rows in samples:
        (tmp_path / name).write_text(rows)
    document = command("check", tmp_path, "--strict", "--json").json
    assert (len(document["tables"]), document["exposure"]) == (8, 6500)


def test_the_manual_names_every_doubt():
    source = "".join(path.read_text() for path in (ROOT / "src").rglob("*.py"))
    names = set(re.findall(r'doubt\(\s*"([a-z-]*[a-z])"', source))
    manual = "".join(page.read_text() for page in PAGES)
    assert len(names) > 20
    assert not [name for name in names if f"`{name}`" not in manual]


def test_no_console_command_goes_unchecked():
    in_ci = (ROOT / ".ci" / "run").read_text()
    for page in PAGES:
        for words in console_commands(page):
            if words[:3] == ["python3", "dev.py", "bench"]:
                assert callable(importlib.import_module(f"benchmarks.{words[3]}").main)
            else:
                assert page.name in ("long-runs.md", "app.md") or shlex.join(words) in in_ci, words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text()))
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme]
