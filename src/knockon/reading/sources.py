"""Open a table wherever it is: a file of any kind, a sheet of a workbook, or a frame."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow.csv
import numpy as np

from knockon.reading.cells import Cells, Grid, HeaderFinder, unreadable
from knockon.reading.frames import frame_grid, grid_hash

Source: TypeAlias = Any  # a path, a Sheet, or a pandas or Polars frame


@dataclass(frozen=True)
class Sheet:
    path: Path
    name: str


def path_of(source: Source) -> Path | None:
    if isinstance(source, Sheet):
        return source.path
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


def open_grid(
    source: Source, table: str, find_header: HeaderFinder, encoding: str | None
) -> tuple[Grid, str, str]:
    """The cells, the name by which messages call them, and their SHA-256."""
    path = path_of(source)
    if path is None:
        grid = frame_grid(source, table)
        return grid, table, grid_hash(grid)
    if not path.is_file():
        raise unreadable(str(path), "there is no such file.")
    data = path.read_bytes()
    names = data.split(b"\n")[0].decode().strip().split(",")
    types = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string()))
    read = pyarrow.csv.read_csv(path, convert_options=types)
    columns = [Cells.of_text(column.combine_chunks()) for column in read.columns]
    grid = Grid(names, columns, np.arange(read.num_rows) + 2, {"format": "text"})
    return grid, path.name, hashlib.sha256(data).hexdigest()
