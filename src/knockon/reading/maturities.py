"""Maturities, given as years, months, days or dates."""

from __future__ import annotations

import calendar
import datetime
import re

import numpy as np
import pyarrow.compute as pc

from knockon.compute.arrays import Flags, Floats
from knockon.reading import limits
from knockon.reading.cells import Cells
from knockon.reading.dates import date_readings, valuation_date
from knockon.reading.headers import unit_of
from knockon.reading.labels import Labels, flags, look_up
from knockon.reading.options import ReadOptions
from knockon.reading.table import Table

_PER_YEAR = {"y": 1.0, "m": 12.0, "d": 365.0}
_NOT_JUST_A_NUMBER = r"[^0-9.,]|\..*\.|^[0-9]{8}$"
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?) ?(y|yrs?|years?|m|months?|d|days?)")


def read_maturity(table: Table, options: ReadOptions) -> Floats:
    """Years from the valuation date; NaN where none is given."""
    if not table.has("maturity"):
        return np.full(len(table), np.nan)
    cells, header = table.cells("maturity"), table.header("maturity")
    worded = flags(pc.match_substring_regex(cells.text, _NOT_JUST_A_NUMBER))
    labels = Labels.of(pc.if_else(worded, cells.text, ""))
    texts = [name.lower() for name in labels.names]
    dates = {
        at: found for at, t in enumerate(texts) if (found := date_readings(t, options.date_order))
    }
    tenors = {at: term for at, text in enumerate(texts) if (term := _TENOR.fullmatch(text))}
    spans = np.full(len(texts), np.nan)
    for at, tenor in tenors.items():
        spans[at] = float(tenor[1].replace(",", ".")) / _PER_YEAR[tenor[2][0]]
    if dates:
        spans[list(dates)] = _years_until(list(dates.values()), table, options)
    numeric = ~np.isin(labels.codes, [*dates, *tenors])
    unit = unit_of(header) if unit_of(header) in ("months", "days") else "years"
    table.reading.units[header] = "dates" if dates else unit
    numbers = table.parse("maturity", cells=_masked(cells, numeric)).values / _PER_YEAR[unit[0]]
    years = np.where(numeric, numbers, look_up(spans, labels.codes, np.nan))
    table.reject_cells(
        years < 0, "maturity", "is in the past.", "Drop repaid loans, or check --valuation-date."
    )
    table.reject_cells(
        years > limits.MATURITY_YEARS,
        "maturity",
        f"is more than {limits.MATURITY_YEARS} years away.",
        'Give years, or put the unit in the header, as in "maturity (days)". '
        "If these are a spreadsheet's dates, format them as dates and save again.",
    )
    return years


def _masked(cells: Cells, keep: Flags) -> Cells:
    stored = None if cells.stored is None else np.where(keep, cells.stored, np.nan)
    return Cells(pc.if_else(keep, cells.text, ""), stored)


def _years_until(
    dates: list[dict[str, datetime.date]], table: Table, options: ReadOptions
) -> list[float]:
    def refuse(message: str, advice: str) -> list[float]:
        table.reject_column("maturity", message, advice)
        table.places.faulty[:] = True
        return [np.nan] * len(dates)

    today = valuation_date(options)
    if today is None:
        return refuse("maturities are dates.", "Say what today is: --valuation-date YYYY-MM-DD.")
    readings = {
        tuple(by_order.get("any") or by_order[order] for by_order in dates)
        for order in ("day-first", "month-first")
        if all("any" in by_order or order in by_order for by_order in dates)
    }
    if not readings:
        return refuse("some dates have the day first and some the month.", "Write them one way.")
    if len(readings) > 1:
        return refuse(
            "the dates can be read with the day first or with the month first.",
            "Say which: --date-order day-first or --date-order month-first.",
        )
    return [_years_between(today, date) for date in readings.pop()]


def _years_between(start: datetime.date, end: datetime.date) -> float:
    """Whole years to the last anniversary, plus the part of the next: anniversaries are exact."""

    def anniversary(years: int) -> int:
        year = min(max(start.year + years, 1), 9999)
        no_leap_day = (start.month, start.day) == (2, 29) and not calendar.isleap(year)
        return datetime.date(year, start.month, start.day - no_leap_day).toordinal()

    whole = end.year - start.year
    whole -= anniversary(whole) > end.toordinal()
    length = max(anniversary(whole + 1) - anniversary(whole), 365)
    return whole + (end.toordinal() - anniversary(whole)) / length
