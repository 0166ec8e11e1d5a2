"""Tables as CSV in which users' text stays text."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet takes these for the start of a formula, unless the whole cell is a number.
_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_ANY_START = re.compile(r"\0\s*[=+\-@＝＋－＠]")  # in a column's cells, each after a NUL
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Where lists are separated by semicolons, a spreadsheet starts a new cell at each one.
_FORMULA_INSIDE = re.compile(r"(?<=[;\t])(?=[=@]|[+-][^\s\d])")


def _inert(value: object) -> object:
    if not isinstance(value, str) or _SIGNED_NUMBER.fullmatch(value):
        return value
    # The CSV writer would not quote a lone carriage return, which then starts a new row.
    text = _FORMULA_INSIDE.sub("'", value).replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if _FORMULA_START.match(value) else text


def csv_text(table: pd.DataFrame) -> str:
    """The table without its index, numbers in full. Text like a formula gets a leading `'`."""
    safe = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufmM":
            cells = table.iloc[:, position].astype(object)
            text = "\0".join(cell for cell in cells.tolist() if isinstance(cell, str))
            if any(sign in text for sign in ";\t\r") or _ANY_START.search("\0" + text):
                cells = cells.map(_inert)
            safe.isetitem(position, cells.array)
    safe.columns = [str(_inert(str(title))) for title in table.columns]
    return safe.to_csv(index=False, lineterminator="\n")
