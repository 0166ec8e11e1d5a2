"""Tables that carry their own types: pandas and Polars frames, and Parquet files."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from knockon.problems import InputError
from knockon.reading.cells import Cells, Grid, cell_text, check_size, unreadable


def frame_grid(frame: Any, file: str) -> Grid:
    """Rows are numbered as in the CSV file that the frame would make: the first is row 2."""
    library = type(frame).__module__.partition(".")[0]
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        check_size(file, *frame.shape)
        try:
            return _grid(_pandas_columns(frame), len(frame), "pandas frame")
        except (UnicodeError, OverflowError) as error:
            raise unreadable(file, f"a cell cannot be read: {error}.", "Correct it.") from None
    if library == "polars" and hasattr(frame, "collect"):
        frame = frame.collect()
    if library == "polars" and hasattr(frame, "get_columns"):
        check_size(file, *frame.shape)
        columns = [(column.name, _polars_cells(column)) for column in frame.get_columns()]
        return _grid(columns, len(frame), "Polars frame")
    raise unreadable(
        file,
        f"a {type(frame).__name__} is not a table.",
        "Give the path of a file, or a pandas or Polars DataFrame.",
    )


def parquet_grid(path: Path, file: str) -> Grid:
    import pyarrow.parquet as parquet

    try:
        with parquet.ParquetFile(path) as source:
            check_size(file, source.metadata.num_rows, source.metadata.num_columns)
            table = source.read()
        table.validate(full=True)
        columns = dict(enumerate(zip(table.column_names, table.columns, strict=True)))
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        ordered = sorted(columns.values(), key=lambda column: column[0] not in index)
        named = [
            ("" if name.startswith("__index_level_") else name, _arrow_cells(column))
            for name, column in ordered
            if not (name.startswith("__index_level_") and pa.types.is_integer(column.type))
        ]
    except (pa.ArrowException, OSError, ValueError, KeyError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        message = f"this Parquet file cannot be read ({str(error).strip()[:200]})."
        raise unreadable(file, message, "Export it again.") from None
    return _grid(named, table.num_rows, "Parquet")


def grid_hash(grid: Grid) -> str:
    """The SHA-256 of a frame's headers and cells."""
    digest = hashlib.sha256(repr(grid.header).encode())
    for cells in grid.columns:
        if cells.written is None:
            digest.update(np.ascontiguousarray(cells.stored).tobytes())
        elif len(cells.written):
            _, offsets, data = cells.written.buffers()
            ends = np.frombuffer(offsets, np.int64)[cells.written.offset :][: len(grid.rows) + 1]
            digest.update((ends - ends[0]).tobytes())
            digest.update(memoryview(data or b"")[ends[0] : ends[-1]])
    return digest.hexdigest()


def _grid(columns: list[tuple[str, Cells]], rows: int, kind: str) -> Grid:
    header, cells = [name for name, _ in columns], [cells for _, cells in columns]
    return Grid(header, cells, np.arange(rows) + 2, {"format": kind})


def _pandas_columns(frame: Any) -> list[tuple[str, Cells]]:
    headers = [cell_text(name) for name in frame.columns]
    columns = []
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        # An unnamed index of integers is only row numbers, unless it labels a matrix.
        labels_matrix = len(index) <= len(headers) and set(map(str, index)) <= set(headers)
        meaningful = name is not None or index.dtype.kind not in "iu" or labels_matrix
        if meaningful and (name is None or cell_text(name) not in headers):
            columns.append((cell_text(name), _pandas_cells(index.to_series())))
    return columns + [(name, _pandas_cells(frame.iloc[:, at])) for at, name in enumerate(headers)]


def _pandas_cells(series: Any) -> Cells:
    if series.dtype != object and not re.search("interval|period", repr(series.dtype)):
        try:
            return _arrow_cells(pa.array(series, from_pandas=True))
        except (pa.ArrowException, TypeError):
            pass  # a type that Arrow does not know is taken cell by cell
    missing = series.isna().tolist()
    return Cells.of_values([None if gap else v for v, gap in zip(series, missing, strict=True)])


def _polars_cells(series: Any) -> Cells:
    if series.dtype.is_object():
        return Cells.of_values(series.to_list())
    return _arrow_cells(series.to_arrow())


def _arrow_cells(array: Any) -> Cells:
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        if types.is_string_view(kind.value_type):
            return _arrow_cells(array.dictionary.cast(pa.large_string()).take(array.indices))
        return _arrow_cells(array.dictionary_decode())
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return Cells.of_text(array.cast(pa.large_string()).fill_null(""))
    if types.is_float64(kind):
        return Cells(None, np.array(array.to_numpy(zero_copy_only=False)))
    if types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind):
        # By way of text, so that long ids keep their digits and a float32 0.02 stays 0.02.
        text = array.cast(pa.large_string())
        stored = np.array(text.cast(pa.float64()).to_numpy(zero_copy_only=False))
        return Cells(None if types.is_floating(kind) else text.fill_null(""), stored)
    return Cells.of_values(array.to_pylist())
