"""Dates as people write them."""

from __future__ import annotations

import datetime
import re

from knockon.problems import refusal
from knockon.reading.log import quoted
from knockon.reading.options import ReadOptions

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = r"(?:[ t]\d\d?:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[日일.]?{_TIME}")
_COMPACT = re.compile(r"((?:19|2[01])\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_TIME}")
_DAY_MONTH = re.compile(r"(\d\d?)(?:st|nd|rd|th)?[-. ]*([a-z]{3})[a-z]*[-., ]*(\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"([a-z]{3})[a-z]*\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})")


def valuation_date(options: ReadOptions) -> datetime.date | None:
    if options.valuation_date is None:
        return None
    readings = set(date_readings(options.valuation_date.lower(), options.date_order).values())
    if len(readings) != 1:
        raise refusal(
            f"--valuation-date: {quoted(options.valuation_date)} is not a clear date.",
            "Write it as year-month-day, such as 2030-12-31.",
        )
    return readings.pop()


def date_readings(text: str, order: str | None) -> dict[str, datetime.date]:
    """The dates that a text can mean, by the order of day and month that each takes."""
    by_order: dict[str, tuple[str, str | int, str]] = {}
    if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        by_order["any"] = found[1], found[2], found[3]
    elif (found := _DAY_MONTH.fullmatch(text)) and found[2] in _MONTHS:
        by_order["any"] = found[3], _MONTHS.index(found[2]) + 1, found[1]
    elif (found := _MONTH_DAY.fullmatch(text)) and found[1] in _MONTHS:
        by_order["any"] = found[3], _MONTHS.index(found[1]) + 1, found[2]
    elif found := _YEAR_LAST.fullmatch(text):
        if order != "month-first":
            by_order["day-first"] = found[4], found[3], found[1]
        if order == "month-first" or (order is None and found[2] != "."):
            by_order["month-first"] = found[4], found[1], found[3]
    dates = {}
    for name, (year, month, day) in by_order.items():
        try:
            dates[name] = datetime.date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
        except ValueError:
            continue
    return dates
