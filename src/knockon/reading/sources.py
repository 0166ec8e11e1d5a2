"""Open a table wherever it is: a file of any kind, a sheet, or a pandas or Polars frame."""

from __future__ import annotations

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from knockon.notices import Notice
from knockon.problems import InputError, did_you_mean
from knockon.reading import limits
from knockon.reading.cells import Cells, cell_text, check_size, unreadable
from knockon.reading.delimited import text_grid
from knockon.reading.encodings import to_utf8
from knockon.reading.grid import Grid, HeaderFinder
from knockon.reading.overrules import Overrules

Source: TypeAlias = Any  # a path, a Sheet, or a pandas or Polars frame

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Sheet:
    path: Path
    name: str


def path_of(source: Source) -> Path | None:
    if isinstance(source, Sheet):
        return source.path
    if isinstance(source, str | os.PathLike):
        return Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for a name like ~x)
    return None


def is_workbook(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in _WORKBOOK_STARTS
    except OSError:
        return False  # reading it will say why


def open_grid(
    source: Source, table: str, find_header: HeaderFinder, overrules: Overrules
) -> tuple[Grid, str, str]:
    """The cells, the name by which messages call them, and their SHA-256."""
    path = path_of(source)
    if path is None:
        grid = frame_grid(source, table)
        return grid, table, grid_hash(grid)
    data, file = _bytes_of(path), path.name
    sha256 = hashlib.sha256(data).hexdigest()
    if data.startswith(_WORKBOOK_STARTS):
        from knockon.reading.sheets import sheet_grid

        sheet = source.name if isinstance(source, Sheet) else None
        return *sheet_grid(path, sheet, table, find_header), sha256
    if data.startswith(b"PAR1"):
        return parquet_grid(path, file), file, sha256
    if data.startswith(b"\x1f\x8b"):
        raise unreadable(file, "the file is compressed.", "Unpack it first.")
    earlier = [reading.form.get("encoding", "") for reading in overrules.log.readings]
    data, encoding, note = to_utf8(data, overrules.options.encoding, earlier, file)
    grid = text_grid(data, file, find_header)
    grid.form["encoding"] = encoding
    if note:
        grid.notices.insert(0, Notice(note, "repair"))
    return grid, file, sha256


def _bytes_of(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise unreadable(str(path), "this is a folder.", "Give the file of one table.")
        if not path.exists():
            raise unreadable(str(path), f"there is no such file.{similar_files(path)}")
        size = path.stat().st_size
        if size <= limits.FILE_BYTES:
            with path.open("rb") as file:
                data = file.read(size + 1 if path.is_file() else limits.FILE_BYTES + 1)
            size = len(data)
    except OSError as error:
        raise unreadable(str(path), f"it cannot be opened: {error.strerror}.") from None
    if size > limits.FILE_BYTES:
        raise unreadable(
            path.name,
            f"it has {size / 1e6:,.0f} MB, and the limit is {limits.FILE_BYTES / 1e6:,.0f} MB.",
            "Drop the columns that you do not need, or save it as Parquet.",
        )
    return data


def similar_files(path: Path) -> str:
    beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    return did_you_mean(path.name, beside)


def frame_grid(frame: Any, file: str) -> Grid:
    """Rows are numbered as in the CSV file that the frame would make: the first is row 2."""
    library = type(frame).__module__.partition(".")[0]
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        check_size(file, *frame.shape)
        try:
            return _grid(_pandas_columns(frame), "pandas frame")
        except (UnicodeError, OverflowError) as error:
            raise unreadable(file, f"a cell cannot be read: {error}.", "Correct it.") from None
    if library == "polars" and hasattr(frame, "collect"):
        frame = frame.collect()
    if library == "polars" and hasattr(frame, "get_columns"):
        check_size(file, *frame.shape)
        columns = [(column.name, _polars_cells(column)) for column in frame.get_columns()]
        return _grid(columns, "Polars frame")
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
    return _grid(named, "Parquet")


def grid_hash(grid: Grid) -> str:
    """The SHA-256 of a frame's headers and cells."""
    digest = hashlib.sha256(repr(grid.names).encode())
    for cells in grid.columns:
        if cells.written is None:
            digest.update(np.ascontiguousarray(cells.stored).tobytes())
        elif len(cells.written):
            _, offsets, data = cells.written.buffers()
            ends = np.frombuffer(offsets, np.int64)[cells.written.offset :][: len(grid) + 1]
            digest.update((ends - ends[0]).tobytes())
            digest.update(memoryview(data or b"")[ends[0] : ends[-1]])
    return digest.hexdigest()


def _grid(columns: list[tuple[str, Cells]], kind: str) -> Grid:
    header, cells = [name for name, _ in columns], [cells for _, cells in columns]
    return Grid(cells, {"format": kind}, names=header)


def _pandas_columns(frame: Any) -> list[tuple[str, Cells]]:
    headers = [cell_text(name) for name in frame.columns]
    columns = []
    for depth, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(depth)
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
