"""The unit of a column of rates: 2 may mean 200 %, 2 % or 2 bp, and a guess could go unseen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from knockon.compute.arrays import Flags, Floats
from knockon.notices import Notice
from knockon.problems import Problem, some_of
from knockon.reading.headers import unit_of
from knockon.reading.log import quoted
from knockon.reading.numbers import PER_ONE, Parsed, shifted

if TYPE_CHECKING:
    from knockon.reading.table import Table


def as_fractions(
    table: Table, column: str, parsed: Parsed, fraction_up_to: float | None
) -> tuple[Floats, bool]:
    """The rates, and whether some were plain numbers that nothing gave a unit."""
    header, values = table.header(column), parsed.values
    plain = ~parsed.marked & ~np.isnan(values)
    unit = stated = table.stated_unit(column)
    if unit is None:
        unit = unit_of(header)
        unit = unit if unit in PER_ONE else "percent" if table.options.percent else "fraction"
        if unit != "fraction" and values[plain].any():
            plain &= ~_shown_in_percent(table, column, values[plain])
            unit = _plausible_unit(table, column, unit, values[plain], fraction_up_to)
    table.reading.units[header] = unit if plain.any() else "as marked in each cell"
    if unit != "fraction":
        return np.where(plain, shifted(values, PER_ONE[unit]), values), False
    if parsed.marked.any() and not stated:
        _doubt_unmarked(table, column, parsed, plain & (values != 0))
    return values, bool(plain.any())


def _shown_in_percent(table: Table, column: str, plain: Floats) -> Flags:
    """A spreadsheet stores the cell that it shows as 2 % as 0.02, whatever the header says."""
    stored = table.cells(column).stored
    if stored is None:
        return np.zeros(len(table), bool)
    shown = table.shown_in_percent(column)
    if shown is None and np.abs(plain).max() <= 1:
        _refuse(table, column, "its cells may be formatted as % and so hold fractions")
    return np.asarray(np.array(shown or False) & ~np.isnan(stored))


def _plausible_unit(
    table: Table, column: str, unit: str, plain: Floats, fraction_up_to: float | None
) -> str:
    header = table.header(column)
    if not plain.any():
        return unit
    if fraction_up_to is None or np.abs(plain).max() > fraction_up_to:
        # One notice serves all the table's columns in this unit, so it replaces the last.
        notices, subject = table.log.notices, f"{unit} columns of {table.file}"
        headers = [name for name, known in table.reading.units.items() if known == unit]
        text = f"{table.file}: read in {unit}: {some_of(dict.fromkeys([*headers, header]), 8)}."
        notices[:] = [notice for notice in notices if notice.subject != subject]
        notices.append(Notice(text, "assumption", subject=subject))
        return unit
    if unit_of(header) in PER_ONE:
        _refuse(table, column, f"none is above {fraction_up_to:g}, as if they were fractions")
    else:
        table.note(
            f"{quoted(header)} was read as fractions in spite of --percent, as none is above "
            f"{fraction_up_to:g}. If that is wrong, pass --scale {column}=percent.",
            "repair",
        )
    return "fraction"


def _doubt_unmarked(table: Table, column: str, parsed: Parsed, plain: Flags) -> None:
    """Among cells such as 2%, 0.03 is a fraction, but 0.5 may have lost its sign."""
    suspect = max(0.25, 10 * parsed.values[parsed.marked].max())
    table.reject_cells(
        plain & (parsed.values >= suspect) & (parsed.values <= 1),
        column,
        "has no % or bp, though other rows have.",
        f"Say what plain numbers are, with --scale {column}=fraction or percent.",
    )
    if plain.any():
        table.log.note(
            f"{table.places.summary(plain)}: {quoted(table.header(column))} has no % or bp, "
            "though other rows have, and was read as a fraction.",
            "repair",
        )


def _refuse(table: Table, column: str, doubt: str) -> None:
    problem = Problem(
        f"the unit is in doubt: it is said to be percent or bp, but {doubt}.",
        f"Say what the numbers are, with --scale {column}=fraction, percent or bp.",
        table.file,
        column=table.header(column),
    )
    table.log.problems.append(problem)
