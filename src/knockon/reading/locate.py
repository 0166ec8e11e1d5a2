"""Find the table in a grid."""

from __future__ import annotations

import numpy as np

from knockon.reading.block import Block
from knockon.reading.grid import Grid, HeaderFinder


def locate(grid: Grid, find_header: HeaderFinder) -> Block:
    places, notices = list(range(len(grid.columns))), list(grid.notices)
    if grid.names is not None:
        return Block(grid, grid.names, grid.columns, places, np.arange(len(grid)) + 2, [], notices)
    head = grid.head()
    at, _ = find_header(head)
    columns = [cells.take(slice(at + 1, None)) for cells in grid.columns]
    titles = [" ".join(filter(None, row)) for row in head[:at]]
    return Block(grid, head[at], columns, places, np.arange(at + 1, len(grid)) + 1, titles, notices)
