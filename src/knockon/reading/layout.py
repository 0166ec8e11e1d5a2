from knockon.reading.cells import Grid
from knockon.reading.findings import FileReading


def without_clutter(grid: Grid, reading: FileReading) -> Grid:
    return grid
