"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from knockon.notices import Notice
from knockon.problems import InputError, some_of
from knockon.reading import limits
from knockon.reading.cells import (
    HEAD_ROWS,
    Cells,
    Grid,
    HeaderFinder,
    cell_text,
    check_size,
    unreadable,
)
from knockon.reading.headers import key
from knockon.reading.sheet_markup import SheetMarkup, survey

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, OSError, EOFError)
_ODD_CONTENT = (ValueError, LookupError, OverflowError, RuntimeError)


@contextmanager
def _opened(path: Path) -> Iterator[CalamineWorkbook]:
    """The kind of workbook is told by its content, as banks' systems mislabel them."""
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            if size > limits.UNPACKED_WORKBOOK_BYTES:
                raise unreadable(
                    path.name,
                    f"it unpacks to {size / 1e6:,.0f} MB, and the limit is "
                    f"{limits.UNPACKED_WORKBOOK_BYTES / 1e6:,.0f} MB.",
                    "Save the large tables as CSV or Parquet.",
                )
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            yield workbook
    except InputError:
        raise
    except BaseException as error:
        # The reader is written in Rust, whose panics derive from BaseException alone.
        if not isinstance(error, _DAMAGE + _ODD_CONTENT) and "Panic" not in type(error).__name__:
            raise
        raise unreadable(
            path.name,
            f"this workbook cannot be read ({str(error)[:200]}).",
            "Remove any password, and save it again as xlsx or CSV.",
        ) from None


def _worksheets(workbook: CalamineWorkbook) -> list[str]:
    return [s.name for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]


def sheet_names(path: Path) -> list[str]:
    _survey_before_opening(path)
    with _opened(path) as workbook:
        return _worksheets(workbook)


def sheet_lines(path: Path, sheet: str) -> list[str]:
    """A sheet of text, with each row's cells joined."""
    _check_extent(survey(path, sheet), path.name)
    with _opened(path) as workbook:
        rows = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    return [" ".join(map(cell_text, row)) for row in rows]


def _survey_before_opening(path: Path) -> None:
    """An OpenDocument file is unpacked whole as it is opened, so its size is checked first."""
    try:
        with zipfile.ZipFile(path) as archive:
            small = sum(m.file_size for m in archive.infolist()) <= limits.UNPACKED_WORKBOOK_BYTES
            if small and "content.xml" in archive.namelist():
                _check_extent(survey(path, ""), path.name)
    except InputError:
        raise
    except _DAMAGE + _ODD_CONTENT:
        return  # opening it will say so


def _check_extent(markup: SheetMarkup, file: str) -> None:
    if markup.cells > limits.SHEET_CELLS:
        raise unreadable(
            file,
            f"a sheet spans {markup.cells:,} cells, and the limit is {limits.SHEET_CELLS:,}.",
            "Delete stray cells far from the table, or save it as CSV or Parquet.",
        )


def sheet_grid(
    path: Path, sheet: str | None, table: str, find_header: HeaderFinder
) -> tuple[Grid, str]:
    """The cells, and their name in messages.

    Unless `sheet` says, it is the one named as the table, or the only one that holds anything.
    """
    _survey_before_opening(path)
    with _opened(path) as workbook:
        names = _worksheets(workbook)
        choices = [sheet] if sheet else [n for n in names if key(n) == key(table)] or names
        filled = {}
        for name in choices:
            markup = survey(path, name)
            _check_extent(markup, path.name)
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if any(cell != "" for row in rows for cell in row):
                head = [[cell_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
                filled[name] = (rows, head, markup, *find_header(head))
    fitting = [name for name, found in filled.items() if found[-1] > 1] or list(filled)
    if not fitting:
        where = f'the sheet "{choices[0]}"' if len(choices) == 1 else "the workbook"
        raise unreadable(path.name, f"{where} is empty.", "Fill it in, or remove it.")
    if len(fitting) > 1:
        message = f"the sheets {some_of(fitting)} could each be the {table} table."
        raise unreadable(path.name, message, f"Name the right one `{table}`.")
    name = fitting[0]
    file = path.name if len(names) == 1 else f"{path.name} [{name}]"
    rows, head, markup, at, _ = filled[name]
    check_size(file, len(rows), len(head[at]))
    grid = _grid(rows, head, at, markup)
    grid.form["sheet"] = name
    if len(filled) > 1:
        grid.notices.append(
            Notice(f"the sheets {some_of(n for n in filled if n != name)} were not read.", "unused")
        )
    return grid, file


def _grid(rows: list[list[Any]], head: list[list[str]], at: int, markup: SheetMarkup) -> Grid:
    for (row, column), text in markup.errors.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text  # the reader makes #DIV/0! an empty cell
    body = rows[at + 1 :]
    columns = zip(*body, strict=True) if body else ([] for _ in head[at])
    return Grid(
        head[at],
        [Cells.of_values(column) for column in columns],
        np.arange(len(body)) + at + 2,
        {"format": markup.kind},
        [" ".join(filter(None, row)) for row in head[:at]],
        shown_in_percent=markup.shown_in_percent,
    )
