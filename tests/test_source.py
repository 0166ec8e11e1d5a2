"""Rules on the source that the linters cannot hold, and the examples in its docstrings."""

import ast
import doctest
import importlib
from pathlib import Path

import pytest

import knockon
from knockon.models.registry import MODELS

ROOT = Path(knockon.__file__).parent
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path.read_text("utf-8")
    for path in sorted(ROOT.rglob("*.py"))
}


@pytest.mark.parametrize("name", [name for name, text in SOURCES.items() if ">>> " in text])
def test_the_examples_in_docstrings_run_as_printed(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name.removesuffix(".__init__"))
    failed, tried = doctest.testmod(module, globs={"knockon": knockon})
    assert tried and not failed


def names_asked_for(text):
    """The lines that compare something with a model's name, or with a list of such."""
    return [
        node.lineno
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Compare | ast.MatchValue)
        for side in ast.iter_child_nodes(node)
        if (values := getattr(side, "elts", [side]))
        if all(isinstance(value, ast.Constant) and value.value in MODELS for value in values)
    ]


def test_nothing_outside_a_model_asks_for_its_name():
    assert names_asked_for('x == "asset"\nx["infection"] > 0\nx in ("voter", "factor")') == [1, 3]
    outside = {name: text for name, text in SOURCES.items() if ".models." not in name}
    assert not {name: lines for name, text in outside.items() if (lines := names_asked_for(text))}
