"""Excel and OpenDocument workbooks.

Calamine reads the values. A survey of the XML adds what it does not tell: a sheet's extent, its
error cells and its % formats.
"""

from __future__ import annotations

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from knockon.notices import Notice
from knockon.problems import InputError, some_of
from knockon.reading import limits
from knockon.reading.cells import Cells, cell_text, check_size, unreadable
from knockon.reading.grid import HEAD_ROWS, Grid, HeaderFinder, Markup
from knockon.reading.headers import key
from knockon.reading.labels import Labels, strings

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, OSError, EOFError)
_ODD_CONTENT = (ValueError, LookupError, OverflowError, RuntimeError)
_CELL = rb'<(?:\w+:)?c r="'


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
    grid = _grid(rows, markup)
    grid.form["sheet"] = name
    if len(filled) > 1:
        others = some_of(other for other in filled if other != name)
        grid.notices.append(Notice(f"the sheets {others} were not read.", "unused"))
    return grid, file


def _grid(rows: list[list[Any]], markup: SheetMarkup) -> Grid:
    for (row, column), text in markup.errors.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text  # the reader makes #DIV/0! an empty cell

    def formats(column: int) -> Labels | None:
        if markup.percent_rows is None:
            return None
        shown = markup.percent_rows(column)
        return Labels.of(strings("0%" if row in shown else "" for row in range(len(rows))))

    unchecked = ("number formats",) if markup.percent_rows is None else ()
    columns = [Cells.of_values(column) for column in zip(*rows, strict=True)]
    return Grid(
        columns, {"format": markup.kind}, markup=Markup(formats=formats, unchecked=unchecked)
    )


@dataclass
class SheetMarkup:
    """Rows and columns count from 0."""

    kind: str
    cells: int = 0  # from A1 to the furthest row and column that hold anything
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    percent_rows: Callable[[int], set[int]] | None = None  # of a column; None if unknown


def survey(path: Path, sheet: str) -> SheetMarkup:
    if not zipfile.is_zipfile(path):
        return SheetMarkup("xls")  # at most 65,536 rows by 256 columns
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if "xl/workbook.xml" in members:
            return _survey_xlsx(archive, path, sheet)
        if "content.xml" not in members:
            return SheetMarkup("xlsb")
        sheets = _survey_ods(path, archive.getinfo("content.xml").CRC)
    return sheets.get(sheet) or SheetMarkup("ods", sum(each.cells for each in sheets.values()))


def _survey_xlsx(archive: zipfile.ZipFile, path: Path, sheet: str) -> SheetMarkup:
    member = _sheet_member(archive, sheet)
    markup, rows, columns = SheetMarkup("xlsx"), 0, 26
    for text in _whole_rows(archive, member):
        for letters in set(re.findall(_CELL + rb'([A-Z]{2,3})\d+"[^>/]*>', text)):
            columns = max(columns, _column_index(letters) + 1)
        value = max(text.rfind(b"v>"), text.rfind(b"is>"))
        if last := re.findall(_CELL + rb'[A-Z]+(\d+)"', text[max(value - 40_000, 0) : value + 1]):
            rows = max(rows, int(last[-1]))
        if b't="e"' in text:
            pattern = _CELL + rb'([A-Z]+)(\d+)"[^>]* t="e"[^>/]*>.*?v>(#[^<]*)<'
            for letters, row, error in re.findall(pattern, text, re.DOTALL):
                markup.errors[int(row) - 1, _column_index(letters)] = error.decode()
    markup.cells = rows * columns
    styles = _percent_styles(archive)

    @cache
    def percent_rows(column: int) -> set[int]:
        if not styles:
            return set()
        pattern = _CELL + _column_letters(column) + rb'(\d+)"[^>]*? s="(\d+)"'
        with zipfile.ZipFile(path) as again:
            cells = (
                cell for text in _whole_rows(again, member) for cell in re.findall(pattern, text)
            )
            return {int(row) - 1 for row, style in cells if int(style) in styles}

    markup.percent_rows = percent_rows
    return markup


def _sheet_member(archive: zipfile.ZipFile, sheet: str) -> str:
    listed = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    ids = {
        entry.get("name"): value
        for entry in listed
        for name, value in entry.attrib.items()
        if name.endswith("}id")
    }
    target = targets[ids[sheet]]
    return target[1:] if target.startswith("/") else "xl/" + target.removeprefix("xl/")


def _whole_rows(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    with archive.open(member) as stream:
        rest = b""
        while chunk := stream.read(1 << 22):
            text, end, rest = (rest + chunk).rpartition(b"row>")
            yield text + end
        yield rest


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats: set[str | None] = {"9", "10"}  # built in: 0% and 0.00%
    for custom in styles.iterfind("{*}numFmts/{*}numFmt"):
        # A sign in quotes or after a backslash is only printed; it does not scale the number.
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", custom.get("formatCode", "")):
            formats.add(custom.get("numFmtId"))
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {at for at, style in enumerate(used) if style.get("numFmtId") in formats}


def _column_index(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _column_letters(index: int) -> bytes:
    return (_column_letters(index // 26 - 1) if index >= 26 else b"") + bytes([65 + index % 26])


@lru_cache(maxsize=1)
def _survey_ods(path: Path, checksum: int) -> dict[str, SheetMarkup]:
    """Every sheet in one pass. The checksum keeps the cache from outliving the file's content."""
    sheets: dict[str, SheetMarkup] = {}
    percent = defaultdict[int, set[int]](set)
    errors: dict[tuple[int, int], str] = {}
    row = rows = columns = 0
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag.endswith("}table-row"):
                height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
                for cell in element:
                    given = _attributes(cell)
                    width = int(given.get("number-columns-repeated", 1))
                    if "value-type" in given or len(cell):
                        rows, columns = row + height, max(columns, column + width)
                    if (
                        "percentage" in cell.attrib.values()
                        and rows * columns <= limits.SHEET_CELLS
                    ):
                        for at in range(column, column + width):
                            percent[at].update(range(row, row + height))
                    if "error" in cell.attrib.values():
                        errors[row, column] = "".join(cell.itertext()) or "#VALUE!"
                    column += width
                row += height
                element.clear()
            elif element.tag.endswith("}table"):
                markup = SheetMarkup("ods", rows * columns, errors, percent.__getitem__)
                sheets[_attributes(element).get("name", "")] = markup
                percent, errors, row, rows, columns = defaultdict(set), {}, 0, 0, 0
    return sheets


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
