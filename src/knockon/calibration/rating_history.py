"""Read a history of ratings, and find each firm's grade at each year's end."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knockon.calibration.inputs import YEAR, Inputs, read_years, year_in
from knockon.calibration.options import MigrationOptions
from knockon.compute.arrays import Flags, Ints
from knockon.problems import InputError, Problem, counted, did_you_mean, refusal, some_of
from knockon.reading import limits
from knockon.reading.dates import date_readings
from knockon.reading.grades import agency_rank, find_grade, is_default, is_withdrawn
from knockon.reading.labels import Labels, fold, look_up
from knockon.reading.log import RowLocations, quoted
from knockon.reading.lookups import adopt_first_column
from knockon.reading.sources import Source
from knockon.reading.table import Column, Table
from knockon.reading.vocabulary import ID, RATING

UNRATED, WITHDRAWN = -1, -2
_MOST_YEARS = 300
_COLUMNS = {
    "id": Column(ID.usual, ID.fallback + ",name", text=True),
    "year": Column(YEAR.usual, YEAR.fallback + ",rating date,effective date,datum", text=True),
    "rating": RATING,
}


@dataclass(frozen=True, eq=False)
class YearEnds:
    file: str
    grades: list[str]  # best first, default last
    grade: Ints  # (firms, years) at the year's end, or UNRATED or WITHDRAWN
    defaulted: Flags  # (firms, years) at any time in the year


class _Rows(NamedTuple):
    places: RowLocations
    firm: Ints
    year: Ints
    day: Ints  # 100 × month + day of the month; 0 if only the year is given
    rating: Labels


def read_year_ends(source: Source, inputs: Inputs, options: MigrationOptions) -> YearEnds:
    table = inputs.table(source, "history", _COLUMNS)
    adopt_first_column(table, "id")
    years = [header for header in table.others if year_in(header) >= 1800]
    is_wide = years and not table.has("year")
    rows = _read_wide(table, years) if is_wide else _read_long(table, options)
    inputs.check()
    if not (rows.rating.codes >= 0).any() or np.ptp(rows.year) > _MOST_YEARS:
        span = f"the years run from {rows.year.min()} to {rows.year.max()}."
        message = span if (rows.rating.codes >= 0).any() else "it holds no ratings."
        advice = "Check the columns, and that dates are formatted as dates."
        raise refusal(message, advice, table.file)
    grades, state = _grade_codes(table, rows, options)

    rated = np.flatnonzero(state != UNRATED)
    order = rated[np.lexsort((rows.day[rated], rows.year[rated], rows.firm[rated]))]
    firm, year, day, state = rows.firm[order], rows.year[order], rows.day[order], state[order]
    same_year = (np.diff(firm) == 0) & (np.diff(year) == 0)
    earlier = np.full(len(rows.firm), -1)
    clash = np.flatnonzero(same_year & (np.diff(day) == 0) & (np.diff(state) != 0))
    earlier[order[clash + 1]] = order[clash]
    rows.places.reject(
        inputs.log,
        earlier >= 0,
        "rating",
        lambda i: (
            f"row {rows.places.row[earlier[i]]} gives this firm another rating for that time."
        ),
        "Keep one, or give dates in place of years, so that their order is known.",
    )
    inputs.check()

    column, last = year - year.min(), np.append(~same_year, True)
    grade = np.full((firm.max() + 1, column.max() + 1), UNRATED, np.int16)
    grade[firm[last], column[last]] = state[last]
    defaulted = np.zeros(grade.shape, bool)
    failing = state == len(grades) - 1
    defaulted[firm[failing], column[failing]] = True

    # One date a year is a yearly snapshot, like a column of years.
    dated = len(np.unique(year * 10_000 + day)) > len(np.unique(year))
    repeats = (np.diff(state) == 0)[np.diff(firm) == 0]
    carry = options.carry_forward
    if carry is None:
        carry = dated and repeats.sum() < len(repeats) / 3
    if dated or carry:
        grade = _carried_forward(grade, to_the_end=carry)
        table.note(
            "each rating holds until the firm's next row, and its last one until "
            + ("the history ends" if carry else "the end of that year")
            + f". To change that, pass --{'no-' if carry else ''}carry-forward.",
            "assumption",
        )
    if dated and day[year == year.max()].max() < 1201:
        table.note(
            f"{year.max()} has no row from December, so it was left out as a part year.", "unused"
        )
        grade, defaulted = grade[:, :-1], defaulted[:, :-1]
    return YearEnds(table.file, grades, grade, defaulted)


def _carried_forward(grade: Ints, to_the_end: bool) -> Ints:
    """Fill each gap with the rating before it, up to a firm's last row or the history's end."""
    known, years = grade != UNRATED, np.arange(grade.shape[1], dtype=np.int16)
    latest = np.maximum.accumulate(np.where(known, years, 0), axis=1)
    filled = np.take_along_axis(grade, latest, axis=1)
    return filled if to_the_end else np.where(years <= latest[:, -1:], filled, UNRATED)


def _read_wide(table: Table, headers: list[str]) -> _Rows:
    rating = table.labels(headers[0])
    for header in headers[1:]:
        rating = rating.joined(table.labels(header))
    firm, row = _firms(table), np.tile(np.arange(len(table)), len(headers))
    year = np.repeat([int(year_in(header)) for header in headers], len(table))
    return _Rows(table.places.take(row), firm[row], year, 0 * year, rating.merged())


def _read_long(table: Table, options: MigrationOptions) -> _Rows:
    table.require("year", "rating")
    labels = table.labels("year")
    candidates = [date_readings(name.lower(), options.date_order) for name in labels.names]
    if any(candidates):
        undated = look_up(np.array([not dates for dates in candidates]), labels.codes, True)
        table.reject_cells(undated, "year", "is not a date.", "Write it as 2019-12-31.")
        readings = {
            tuple(dates.get("any") or dates.get(order) for dates in candidates)
            for order in ("day-first", "month-first")
            if all(not dates or "any" in dates or order in dates for dates in candidates)
        }
        if len(readings) != 1:
            raise InputError([_unclear_dates(table, mixed=not readings)])
        stamps = [d.year * 10_000 + d.month * 100 + d.day if d else 0 for d in readings.pop()]
        year, day = np.divmod(look_up(np.array(stamps), labels.codes, 0), 10_000)
    else:
        year = np.nan_to_num(read_years(table)).astype(np.int64)
        day = 0 * year
    return _Rows(table.places, _firms(table), year, day, table.labels("rating").merged())


def _unclear_dates(table: Table, mixed: bool) -> Problem:
    message, advice = (
        ("some dates have the day first and some the month.", "Write them one way.")
        if mixed
        else (
            "the dates can be read with the day first or with the month first.",
            "Say which: --date-order day-first or --date-order month-first.",
        )
    )
    return Problem(message, advice, table.file, column=table.header("year"))


def _firms(table: Table) -> Ints:
    ids = table.labels("id", required=True)
    merged = ids.merged()
    if twins := len(ids.distinct) - len(merged.distinct):
        table.note(f"{counted(twins, 'id')} matched another in spite of case or spacing.", "repair")
    return merged.codes


def _grade_codes(table: Table, rows: _Rows, options: MigrationOptions) -> tuple[list[str], Ints]:
    """The grades in order, and each row's grade."""
    names = rows.rating.names.tolist()
    if options.grades:
        grades = [
            part.strip() for item in options.grades for part in item.split(",") if part.strip()
        ]
        grades = _given_scale(table, grades, names)
    else:
        grades = _known_scale(table, names)
    if len(grades) > limits.GRADES:
        message = f"it has {len(grades):,} grades, and the limit is {limits.GRADES}."
        raise refusal(message, "Check the column of ratings.", table.file)
    places = [
        WITHDRAWN
        if is_withdrawn(name)
        else len(grades) - 1
        if is_default(name)
        else find_grade(name, grades)
        for name in names
    ]
    state = look_up(np.array(places), rows.rating.codes, UNRATED)
    rows.places.reject(
        table.log,
        (state == UNRATED) & (rows.rating.codes >= 0),
        "rating",
        lambda i: (
            f"{quoted(rows.rating[i])} is not in --grades.{did_you_mean(rows.rating[i], grades)}"
        ),
        "List every grade, best first and default last. Write NR for a withdrawn rating.",
    )
    table.log.raise_problems()
    folded = [
        f"{name} as {grades[place]}"
        for name, place in zip(names, places, strict=True)
        if place >= 0 and fold(name) != fold(grades[place])
    ]
    if folded:
        table.note(f"counted {', '.join(folded)}.", "repair")
    return grades, state


def _given_scale(table: Table, grades: list[str], names: list[str]) -> list[str]:
    faults = {
        "it names a grade twice.": len(set(map(fold, grades))) < len(grades),
        "default must come last.": any(map(is_default, grades[:-1])),
        "it needs at least a grade and default.": len(grades) < 2,
    }
    for fault, found in faults.items():
        if found:
            raise refusal(f"--grades: {fault}", "List them best first, default last.")
    if is_default(grades[-1]):
        return grades
    if default := next(filter(is_default, names), None):
        return [*grades, default]
    if agency_rank(grades[-1]):
        raise _no_defaults(table)
    table.note(f"{quoted(grades[-1])}, the last of --grades, was taken as default.", "assumption")
    return grades


def _known_scale(table: Table, names: list[str]) -> list[str]:
    live = [name for name in names if not is_default(name) and not is_withdrawn(name)]
    places = [agency_rank(name) for name in live]
    if live and all(places) and len(set(places)) == len(live):
        live.sort(key=lambda name: agency_rank(name) or (0, 0))
    elif live and all(name.isdecimal() for name in live):
        live.sort(key=int)
        table.note(
            f"{live[0]} was taken as the best grade. If it is the worst, pass --grades.",
            "assumption",
        )
    else:
        message = f"the order of the grades {some_of(sorted(live or names), 12)} is not known."
        advice = "List them best first and default last, as in --grades Good,Fair,Weak,Default."
        raise refusal(message, advice, table.file)
    if not any(map(is_default, names)):
        raise _no_defaults(table)
    return [*live, min(filter(is_default, names), key=lambda name: (fold(name) != "d", name))]


def _no_defaults(table: Table) -> InputError:
    message = "the history has no defaults at all: no rating is D or Default."
    advice = (
        "Add the defaulted firms' rows. If default goes by another name, put it last in --grades."
    )
    return refusal(message, advice, table.file)
