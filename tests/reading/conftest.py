import textwrap

import pytest
import xlsxwriter

from knockon.problems import InputError
from knockon.reading.study import read


@pytest.fixture
def study(tmp_path):
    """Write tables given as text or bytes into a folder, and read it."""

    def make(book, options=None, **tables):
        for name, text in {"book": book, **tables}.items():
            data = text if isinstance(text, bytes) else textwrap.dedent(text).lstrip("\n").encode()
            (tmp_path / ("knockon.toml" if name == "toml" else f"{name}.csv")).write_bytes(data)
        return read(tmp_path, **(options or {}))

    return make


@pytest.fixture
def refused(study):
    """Like `study`, for input that must be refused. Returns the message."""

    def make(*arguments, **tables):
        with pytest.raises(InputError) as error:
            study(*arguments, **tables)
        return str(error.value)

    return make


@pytest.fixture
def checked(command, tmp_path, monkeypatch):
    """Run `check --json` in a folder with this book, given as text or as a sheet's writer."""
    monkeypatch.chdir(tmp_path)

    def run(book, *options):
        if callable(book):
            with xlsxwriter.Workbook("book.xlsx") as workbook:
                book(workbook, workbook.add_worksheet())
        else:
            (tmp_path / "book.csv").write_text(textwrap.dedent(book).lstrip("\n"), "utf-8")
        return command("check", ".", "--json", *options)

    return run
