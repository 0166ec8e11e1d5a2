"""Choose the sheet that holds a table."""

from __future__ import annotations

from pathlib import Path

from knockon.notices import Notice
from knockon.problems import some_of
from knockon.reading.cells import unreadable
from knockon.reading.grid import Grid, HeaderFinder
from knockon.reading.headers import key
from knockon.reading.workbooks.workbook import Workbook


def sheet_names(path: Path) -> list[str]:
    return Workbook(path.read_bytes(), path.name).sheets


def sheet_lines(path: Path, sheet: str) -> list[str]:
    """A sheet of text, with each row's cells joined."""
    columns = Workbook(path.read_bytes(), path.name).grid(sheet).columns
    return [" ".join(row) for row in zip(*(c.text.to_pylist() for c in columns), strict=True)]


def sheet_grid(
    path: Path, sheet: str | None, table: str, find_header: HeaderFinder
) -> tuple[Grid, str]:
    """The cells, and their name in messages.

    Unless `sheet` says, it is the one named as the table, or the only one that holds anything.
    """
    workbook = Workbook(path.read_bytes(), path.name)
    names = workbook.sheets
    choices = [sheet] if sheet else [n for n in names if key(n) == key(table)] or names
    filled = {}
    for name in choices:
        grid = workbook.grid(name)
        if any(cells.filled.any() for cells in grid.columns):
            filled[name] = (grid, *find_header(grid.head()))
    fitting = [name for name, found in filled.items() if found[-1] > 1] or list(filled)
    if not fitting:
        where = f'the sheet "{choices[0]}"' if len(choices) == 1 else "the workbook"
        raise unreadable(path.name, f"{where} is empty.", "Fill it in, or remove it.")
    if len(fitting) > 1:
        message = f"the sheets {some_of(fitting)} could each be the {table} table."
        raise unreadable(path.name, message, f"Name the right one `{table}`.")
    name = fitting[0]
    grid, file = filled[name][0], workbook.title(name)
    if len(filled) > 1:
        others = some_of(other for other in filled if other != name)
        grid.notices.append(Notice(f"the sheets {others} were not read.", "unused"))
    return grid, file
