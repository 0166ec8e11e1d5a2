"""One table cut out of a grid: its header, and the columns below it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from knockon.compute.arrays import Flags, Ints
from knockon.notices import Notice
from knockon.reading.cells import Cells
from knockon.reading.grid import Grid
from knockon.reading.labels import Labels


@dataclass(eq=False)
class Block:
    grid: Grid
    header: list[str]
    columns: list[Cells]
    places: list[int]  # each column's place in the grid, from 0
    rows: Ints  # each row's number as the user sees it
    titles: list[str] = field(default_factory=list)  # the text of the rows above the header
    notices: list[Notice] = field(default_factory=list)

    def formats(self, column: int) -> Labels | None:
        """Each cell's number format; None if the file has none, or does not tell."""
        formats = self.grid.markup.formats(self.places[column])
        return None if formats is None else formats.take(self.rows - 1)

    def among(self, grid_rows: Ints) -> Flags:
        """Which rows are among these rows of the grid."""
        return np.isin(self.rows - 1, grid_rows)
