"""Tables as Parquet, with numbers as numbers and users' text as it is."""

from __future__ import annotations

import io
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from knockon.formats import json_value


def parquet_bytes(table: pd.DataFrame) -> bytes:
    """The table without its index. What is missing is null."""
    columns = [_column(table.iloc[:, at]) for at in range(table.shape[1])]
    file = io.BytesIO()
    pq.write_table(pa.Table.from_arrays(columns, names=list(map(str, table.columns))), file)
    return file.getvalue()


def _column(cells: pd.Series) -> Any:
    if cells.dtype != object:
        return pa.array(cells, from_pandas=True)
    values = json_value(cells.tolist())
    kinds = set(map(type, values)) - {type(None)}
    if kinds in ({bool}, {int}, {float}, {int, float}):
        return pa.array(values)
    return pa.array([None if value is None else str(value) for value in values], pa.string())
