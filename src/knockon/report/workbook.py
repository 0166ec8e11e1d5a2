"""Tables as an Excel workbook: real numbers with formats, and text that stays text."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from numbers import Real
from typing import TYPE_CHECKING, Any

from knockon.formats import Kind, decimals_for, fixed
from knockon.report.blocks import Sheet

if TYPE_CHECKING:
    import pandas as pd

SHEET_ROWS = 1_048_575  # Excel's limits; the header takes one more row
SHEET_COLUMNS = 16_384
CELL_CHARACTERS = 32_767
_NAME_CHARACTERS = 31
_HEADER = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#16304F", "valign": "vcenter"}


def workbook_bytes(sheets: Iterable[Sheet]) -> bytes:
    """An xlsx file. A table too large for one sheet goes on in "firms (2 of 3)", and so on."""
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True, "use_zip64": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # equal tables give equal bytes
        taken = {"history"}  # Excel keeps this name for itself
        for sheet in sheets:
            rows, columns = sheet.table.shape
            parts = [
                sheet.table.iloc[top : top + SHEET_ROWS, left : left + SHEET_COLUMNS]
                for left in range(0, max(columns, 1), SHEET_COLUMNS)
                for top in range(0, max(rows, 1), SHEET_ROWS)
            ]
            for count, part in enumerate(parts, 1):
                ending = f" ({count} of {len(parts)})" if len(parts) > 1 else ""
                _fill(book, book.add_worksheet(_free_name(sheet.name, ending, taken)), part, sheet)
    return file.getvalue()


def _free_name(wanted: str, ending: str, taken: set[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", wanted).strip() or "table"
    name, copy = stem[: _NAME_CHARACTERS - len(ending)] + ending, 1
    while name.casefold() in taken:
        copy += 1
        tail = f" {copy}{ending}"
        name = stem[: _NAME_CHARACTERS - len(tail)] + tail
    taken.add(name.casefold())
    return name


def _fill(book: Any, page: Any, table: pd.DataFrame, sheet: Sheet) -> None:
    for position, title in enumerate(map(str, table.columns)):
        column = table.iloc[:, position]
        values = column.astype(object).where(column.notna(), None).tolist()
        numeric = column.dtype.kind in "iuf"
        pattern, width = _look(sheet.kinds.get(title), values, numeric)
        style = book.add_format({"num_format": pattern})
        page.set_column(position, position, min(max(width + 2, len(title) + 5, 10), 70), style)
        header = {**_HEADER, "align": "right", "indent": 2} if numeric else _HEADER
        _write_text(page, 0, position, title, book.add_format(header))
        if title in sheet.notes:
            page.write_comment(0, position, sheet.notes[title], {"x_scale": 2, "y_scale": 1.2})
        for row, value in enumerate(values, 1):
            if isinstance(value, bool):
                page.write_boolean(row, position, value)
            elif isinstance(value, float | Real) and math.isfinite(value):
                page.write_number(row, position, value, style)
            elif value is not None:
                _write_text(page, row, position, str(value), style)
    page.set_row(0, 20)
    page.freeze_panes(1, 0)
    page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})  # ids such as 007 are text
    if table.size:
        page.autofilter(0, 0, len(table), table.shape[1] - 1)


def _write_text(page: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        text += " "  # or XlsxWriter takes it for its own markup, and does not escape it
    if len(text) > CELL_CHARACTERS:
        text = text[: CELL_CHARACTERS - 6] + " [cut]"
    page.write_string(row, column, text, style)


def _look(kind: Kind | None, values: Sequence[object], numeric: bool) -> tuple[str, int]:
    """A column's number format, and the characters that it needs."""
    sizes = sorted(abs(v) for v in values if isinstance(v, int | float) and 0 < abs(v) < math.inf)
    smallest, typical, largest = (sizes[at] if sizes else 1 for at in (0, len(sizes) // 2, -1))
    width = 0 if numeric else max((len(str(v)) for v in values if v is not None), default=0)
    if kind == "text":
        return "@", width
    if kind == "change":
        return "+0.0%;-0.0%;0.0%", max(width, len(fixed(100 * largest, 1)) + 2)
    if kind == "percent":
        decimals = min(max(decimals_for(100 * smallest, 1), 2), 6)
        return "0." + "0" * decimals + "%", max(width, len(fixed(100 * largest, decimals)) + 2)
    if kind in ("money", "number", "count") and values:
        whole = kind == "count" or all(size == int(size) for size in sizes)
        decimals = 0 if whole else min(decimals_for(typical, 4), 8)
        pattern = "#,##0" + ("." + "0" * decimals if decimals else "")
        return pattern, max(width, len(fixed(largest, decimals)) + 1)
    return "General", max(width, 12 if sizes else 0)
