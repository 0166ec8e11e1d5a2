"""A table's cells as text, and the order in which they sort."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from knockon import formats
from knockon.formats import Kind, MoneyUnit
from knockon.report.blocks import Column, Table


def table_view(table: Table) -> dict[str, Any]:
    """What the template and the page's script need to draw the table."""
    frame = table.frame.head(table.most_rows).rename(columns=str)
    columns = table.columns or {
        name: Column(name, "number" if frame[name].dtype.kind in "iuf" else "text")
        for name in frame.columns
    }
    amounts = [_numbers(frame[n]) for n, c in columns.items() if c.kind == "money" and not c.unit]
    unit = formats.money_unit(np.concatenate([np.empty(0), *amounts]).tolist())
    views = [
        _column_view(frame[name], column, column.unit or unit, (table.total or {}).get(name))
        for name, column in columns.items()
    ]
    # A few rows over a page are not worth a second page.
    paged = len(frame) > table.page_rows + 5
    return {"columns": views, "rows": len(frame), "page": table.page_rows if paged else len(frame)}


def _column_view(cells: pd.Series, column: Column, unit: MoneyUnit, total: Any) -> dict[str, Any]:
    view: dict[str, Any] = {"title": column.title, "note": column.note, "unit": "", "bars": None}
    if column.kind == "text":
        texts = ["" if pd.isna(cell) else str(cell) for cell in cells.tolist()]
        return view | {"texts": texts, "ranks": None, "total": "" if total is None else str(total)}
    values = _numbers(cells)
    known = np.isfinite(values)
    largest = float(np.abs(values[known]).max(initial=0))
    decimals = column.decimals
    if column.kind == "money":
        view["unit"] = unit.name
        if decimals is None:  # a column of small amounts keeps three digits of its largest
            needed = min(formats.decimals_for(largest / unit.size, 3), unit.decimals + 4)
            decimals = max(unit.decimals, needed)
        unit = MoneyUnit(unit.size, unit.suffix, unit.name, decimals)
    elif decimals is None:
        decimals = _decimals(values[known], column.kind)

    def text(value: float) -> str:
        if column.kind == "money":
            return unit(value)
        if column.kind == "change":
            return formats.change(value, decimals)
        if column.kind == "ordinal" or not np.isfinite(value):
            return formats.written(value, "ordinal")
        scale, sign = (100, "%") if column.kind == "percent" else (1, "")
        shown = formats.fixed(scale * value, decimals)
        ends = (0, 1) if column.kind == "percent" else (0,)
        rounded = round(scale * value, decimals) / scale
        if column.decimals is None and rounded in ends and value not in ends:
            return formats.written(value, column.kind)  # tiny is not 0, nor likely 100%
        return shown + sign

    if column.bar and largest > 0:
        view["bars"] = (
            np.where(known & (values > 0), 100 * values / largest, 0).astype(int).tolist()
        )
    ranks = np.where(known, np.unique(values, return_inverse=True)[1], -1)
    footer = "" if total is None else total if isinstance(total, str) else text(total)
    texts = [text(value) for value in values.tolist()]
    return view | {"texts": texts, "ranks": ranks.tolist(), "total": footer}


def _decimals(values: np.ndarray, kind: Kind) -> int:
    """One number of decimals for a column, so that the points line up."""
    if kind == "change":
        return 1
    scaled = np.abs(values[values != 0]) * (100 if kind == "percent" else 1)
    if not scaled.size:
        return 0
    exact = next((d for d in range(4) if np.allclose(scaled, scaled.round(d), 1e-12, 0)), 6)
    if kind == "percent" and exact < 6:
        return exact  # levels and stated PDs show as they were given
    return min(exact, formats.decimals_for(float(np.median(scaled)), 3))


def _numbers(cells: pd.Series) -> np.ndarray:
    return np.asarray(pd.to_numeric(cells).to_numpy(dtype=float, na_value=np.nan))
