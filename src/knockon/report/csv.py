"""Tables as CSV in which users' text stays text."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

if TYPE_CHECKING:
    import pandas as pd

_TEXT = pa.large_string()
# A spreadsheet takes these for the start of a formula, unless the whole cell is a number.
_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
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
    """The table without its index, numbers in full. Text like a formula gets a leading `'`.

    It is what pandas writes. Arrow joins the cells, which is several times as fast.
    """
    columns = [_written(table.iloc[:, at]) for at in range(table.shape[1])]
    header = _quoted(pa.array([_inert(str(title)) for title in table.columns], _TEXT))
    lines = (
        pc.binary_join_element_wise(*columns, pa.scalar(",", _TEXT)).to_pylist() if columns else []
    )
    lines.insert(0, ",".join(header.to_pylist()))
    return "\n".join(line or '""' for line in lines) + "\n"


def _written(cells: pd.Series) -> Any:
    if cells.dtype == np.float64:
        return _figures(cells.to_numpy())
    if cells.dtype.kind in "iu":
        return pa.array(cells, from_pandas=True).cast(_TEXT).fill_null("")
    try:
        texts = pa.array(cells, _TEXT, from_pandas=True).cast(_TEXT).fill_null("")
    except (pa.ArrowException, TypeError, UnicodeError):
        values = (cells if cells.dtype == object else cells.astype(str)).where(cells.notna(), "")
        texts = pa.array([str(_inert(v)).encode(errors="replace") for v in values], _TEXT)
        return _quoted(texts)
    texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    odd = pc.match_substring_regex(texts, r"^[^\pL\pN]|[;\t\r]")
    return _quoted(_replaced(texts, odd, map(_inert, texts.filter(odd).to_pylist())))


def _figures(values: Any) -> Any:
    """As Python writes them. Arrow differs only for whole numbers, and in when it uses a power."""
    texts, size = pa.array(values, from_pandas=True).cast(_TEXT).fill_null(""), np.abs(values)
    odd = (size < 1e-4) | (size >= 1e10) | (values == np.floor(values))
    return _replaced(texts, pa.array(odd), map(repr, values[odd].tolist()))


def _quoted(texts: Any) -> Any:
    odd = pc.match_substring_regex(texts, r'[,"\n\r]')
    doubled = (text.replace('"', '""') for text in texts.filter(odd).to_pylist())
    return _replaced(texts, odd, (f'"{text}"' for text in doubled))


def _replaced(texts: Any, which: Any, others: Iterable[object]) -> Any:
    return (
        pc.replace_with_mask(texts, which, pa.array(list(others), _TEXT))
        if which.true_count
        else texts
    )
