"""Open a table wherever it is: a file of any kind, a sheet of a workbook, or a frame."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from knockon.notices import Notice
from knockon.problems import did_you_mean
from knockon.reading import limits
from knockon.reading.cells import Grid, HeaderFinder, unreadable
from knockon.reading.delimited import text_grid
from knockon.reading.encodings import to_utf8
from knockon.reading.frames import frame_grid, grid_hash, parquet_grid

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
    source: Source,
    table: str,
    find_header: HeaderFinder,
    encoding: str | None,
    earlier_encodings: Sequence[str],
) -> tuple[Grid, str, str]:
    """The cells, the name by which messages call them, and their SHA-256."""
    path = path_of(source)
    if path is None:
        grid = frame_grid(source, table)
        return grid, table, grid_hash(grid)
    data, file = _bytes_of(path), path.name
    sha256 = hashlib.sha256(data).hexdigest()
    if data.startswith(_WORKBOOK_STARTS):
        from knockon.reading.workbooks import sheet_grid

        sheet = source.name if isinstance(source, Sheet) else None
        return *sheet_grid(path, sheet, table, find_header), sha256
    if data.startswith(b"PAR1"):
        return parquet_grid(path, file), file, sha256
    if data.startswith(b"\x1f\x8b"):
        raise unreadable(file, "the file is compressed.", "Unpack it first.")
    data, encoding, note = to_utf8(data, encoding, earlier_encodings, file)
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
