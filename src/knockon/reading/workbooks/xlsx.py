"""Survey a sheet of an xlsx or xlsm workbook with an XML parser.

A long table has few kinds of row. Rows whose tags are the same but for the row's number say the
same, so the parser is given only the first of each kind.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO
from xml.parsers import expat

import numpy as np

from knockon.reading.grid import Area, column_at
from knockon.reading.workbooks.package import Package, attributes
from knockon.reading.workbooks.survey import LARGE_BYTES, Survey, format_codes

_YES, _NO = ("1", "true"), ("0", "false")
_CHUNK = 1 << 18
_KINDS_KEPT = 20_000


class Xlsx:
    kind = "xlsx"

    def __init__(self, package: Package) -> None:
        main = package.main_part()
        workbook, related = package.xml(main), package.related(main)
        listed = map(attributes, workbook.iterfind("{*}sheets/{*}sheet"))
        self._parts = {sheet.get("name"): related.get(sheet.get("id", ""), "") for sheet in listed}
        self._package, self._codes = package, {}
        if (part := related.get("styles", "xl/styles.xml")) in package:
            styles = package.xml(part)
            defined = {
                int(each.get("numFmtId", 0)): each.get("formatCode", "")
                for each in styles.iterfind("{*}numFmts/{*}numFmt")
            }
            used = [int(each.get("numFmtId", 0)) for each in styles.iterfind("{*}cellXfs/{*}xf")]
            self._codes = format_codes(used, defined)
        # A program that cannot calculate asks the next one that opens the file to do so.
        settings = workbook.find("{*}calcPr")
        said = {} if settings is None else settings.attrib
        self._outdated = said.get("fullCalcOnLoad") in _YES or said.get("calcCompleted") in _NO
        self._calculated = settings is not None and not self._outdated

    def loaded_at_once(self) -> list[Survey]:
        return []

    def is_large(self, sheet: str, place: int) -> bool:
        return self._package.size_of(self._parts[sheet]) > LARGE_BYTES

    def survey(self, sheet: str, place: int) -> Survey:
        parser = _SheetParser(
            self._codes, Survey(calculated=self._calculated, outdated=self._outdated)
        )
        with self._package.open(self._parts[sheet]) as stream:
            return parser.read(stream)


@dataclass(eq=False)
class _Kind:
    """What the tags of a row say, and the rows that have those tags."""

    rows: list[int]
    hidden: bool
    width: int = 0
    formats: list[tuple[int, str]] = field(default_factory=list)
    formulas: list[tuple[int, bool]] = field(default_factory=list)


class _SheetParser:
    def __init__(self, codes: dict[int, str], survey: Survey) -> None:
        self.codes, self.survey = codes, survey
        self.kinds: dict[bytes, _Kind] = {}
        self.kind = _Kind([], False)
        self.row_end = b""  # the tag that ends a row, with this file's prefix
        self.row = self.cell_row = self.column = -1
        self.rows_parsed = self.oddities = 0
        self.cell: dict[str, str] | None = None
        self.inside: list[str] = []  # the tags within the cell
        self.error: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end

    def read(self, stream: IO[bytes]) -> Survey:
        self.parser.Parse(stream.read(_CHUNK // 16).lstrip())
        rest = b""
        while chunk := stream.read(_CHUNK):
            text = rest + chunk
            end = text.rfind(self.row_end) if self.row_end else -1
            if end < 0:
                self.parser.Parse(text)
                rest = b""
            else:
                self._rows(text[: end + len(self.row_end)])
                rest = text[end + len(self.row_end) :]
        self.parser.Parse(rest, True)
        for kind in self.kinds.values():
            self._record(kind)
        return self.survey

    def _rows(self, text: bytes) -> None:
        """Parse those of these rows that are of a new kind. `text` ends with the end of a row."""
        row_end, kinds = self.row_end, self.kinds
        first = text.index(row_end) + len(row_end)  # this one may have begun earlier
        self.parser.Parse(text[:first])
        text = text[first:]
        tags = _tags_alone(text)
        # A low row number could also be the end of a style's number.
        if tags is None or self.row <= max(self.codes, default=0) + 100:
            self.parser.Parse(text)
            return
        rows: list[bytes] = []
        for at, row_tags in enumerate(tags.split(row_end)[:-1]):
            row = self.row + 1
            key = row_tags.replace(b'%d"' % (row + 1), b"\0")
            if kind := kinds.get(key):
                kind.rows.append(row)
                self.row = row
                continue
            rows = rows or text.split(row_end)
            usual = (row, self.rows_parsed + 1, self.oddities)
            self.parser.Parse(rows[at] + row_end)
            if (self.row, self.rows_parsed, self.oddities) == usual and len(kinds) < _KINDS_KEPT:
                self.kind.rows = []
                kinds[key] = self.kind

    def _start(self, tag: str, given: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if self.cell is not None:
            self.inside.append(name)
            if name == "v" and self.cell.get("t") == "e":
                self.parser.CharacterDataHandler = self.error.append
        elif name == "c":
            self.cell, self.inside = given, []
            address = given.get("r")
            here = _place(address) if address else (self.row, self.column + 1)
            self.cell_row, self.column = here
        elif name == "row":
            self.row_end = f"</{tag}>".encode()
            self.row, self.column = int(given.get("r", self.row + 2)) - 1, -1
            self.rows_parsed += 1
            self.kind = _Kind([self.row], _is_hidden(given, "ht"))
        elif name == "col" and _is_hidden(given, "width"):
            self.survey.hidden_columns.append(range(int(given["min"]) - 1, int(given["max"])))
        elif name == "mergeCell":
            corners = given["ref"].split(":")
            (top, left), (bottom, right) = _place(corners[0]), _place(corners[-1])
            self.survey.merged.append(Area(top, left, bottom + 1, right + 1))

    def _end(self, tag: str) -> None:
        name = tag.rpartition(":")[2]
        if name == "v":
            self.parser.CharacterDataHandler = None
        elif name == "c" and self.cell is not None:
            if self.inside:
                self._filled_cell(self.cell)
            self.cell = None
        elif name == "row":
            self._record(self.kind)

    def _filled_cell(self, given: dict[str, str]) -> None:
        kind, column = self.kind, self.column
        if self.cell_row != self.row:  # its own address puts it in another row
            kind = _Kind([self.cell_row], False)
        kind.width = max(kind.width, column + 1)
        if code := self.codes.get(int(given.get("s") or 0)):
            kind.formats.append((column, code))
        if given.get("t") == "e":
            self.oddities += 1
        if self.error:
            self.survey.errors[self.cell_row, column] = "".join(self.error)
            self.error.clear()
        elif "f" in self.inside:
            kind.formulas.append((column, given.get("t", "n") != "n" and len(self.inside) > 1))
        if kind is not self.kind:
            self.oddities += 1
            self._record(kind)

    def _record(self, kind: _Kind) -> None:
        survey = self.survey
        if kind.hidden:
            survey.hidden_rows += [range(row, row + 1) for row in kind.rows]
        if kind.width and kind.rows:
            survey.reach(max(kind.rows), kind.width - 1)
        for shown in kind.formats:
            survey.formats[shown] += kind.rows
        for formula in kind.formulas:
            survey.formulas[formula] += kind.rows


def _tags_alone(text: bytes) -> bytes | None:
    """XML without the text between its tags. None if only a parser can tell the two apart."""
    raw = np.frombuffer(text, np.uint8)
    opens = raw == ord("<")
    brackets = opens | (raw == ord(">"))
    inside = np.logical_xor.accumulate(brackets)
    if ((brackets & inside) != opens).any():
        return None
    tags = (raw * (inside | brackets)).tobytes().translate(None, b"\0")
    return None if b"!" in tags or b"?" in tags else tags  # comments, CDATA and instructions


def _is_hidden(given: dict[str, str], size: str) -> bool:
    return given.get("hidden") in _YES or float(given.get(size) or 1) == 0


def _place(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :]) - 1, _column(letters)


@lru_cache(maxsize=1024)
def _column(letters: str) -> int:
    letters = letters.replace("$", "")
    if not (letters.isascii() and letters.isalpha() and len(letters) < 8):
        raise ValueError("a cell's address is damaged")
    return column_at(letters)
