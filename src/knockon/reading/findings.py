# TEMP: the whole file
from knockon.reading.log import ROWS_LISTED, FileReading, quoted
from knockon.reading.log import ReadingLog as Findings
from knockon.reading.log import RowLocations as Places

__all__ = ["ROWS_LISTED", "FileReading", "Findings", "Places", "quoted"]
