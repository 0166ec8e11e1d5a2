"""What the workbook reader does not tell: a sheet's extent, its error cells and its % formats."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from xml.etree import ElementTree

from knockon.compute.arrays import Ints
from knockon.reading import limits

_CELL = rb'<(?:\w+:)?c r="'


@dataclass
class SheetMarkup:
    """Rows and columns count from 0."""

    kind: str
    cells: int = 0  # from A1 to the furthest row and column that hold anything
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    percent_rows: Callable[[int], set[int]] | None = None  # of a column; None if unknown

    def shown_in_percent(self, column: int, rows: Ints) -> list[bool] | None:
        if self.percent_rows is None:
            return None
        shown = self.percent_rows(column)
        return [row - 1 in shown for row in rows.tolist()]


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
    percent: dict[int, set[int]] = {}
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
                            percent.setdefault(at, set()).update(range(row, row + height))
                    if "error" in cell.attrib.values():
                        errors[row, column] = "".join(cell.itertext()) or "#VALUE!"
                    column += width
                row += height
                element.clear()
            elif element.tag.endswith("}table"):
                markup = SheetMarkup("ods", rows * columns, errors, _rows_by_column(percent))
                sheets[_attributes(element).get("name", "")] = markup
                percent, errors, row, rows, columns = {}, {}, 0, 0, 0
    return sheets


def _rows_by_column(rows: dict[int, set[int]]) -> Callable[[int], set[int]]:
    return lambda column: rows.get(column, set())


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
