"""One way to read any table: a CSV, TSV, Excel, OpenDocument or Parquet file, or a frame.

    log = ReadingLog()
    columns = {"year": Column(), "sector": Column("industry,branche", text=True),
               "default_rate": Column("rate,pd")}
    table = read_table(source, "history", columns, TableOptions(percent=True), log)
    table.require("year")                          # raises InputError if the column is absent
    year = table.number("year", whole=True, required=True)
    if table.has("default_rate"):
        rates = table.rate("default_rate")         # fractions, whatever the file's unit
        sector = table.labels("sector").merged()   # .codes, .names; case and spacing ignored
    else:                                          # a wide table: other columns go by their header
        rates = {header: table.rate(header) for header in table.others}
    table.reject(year < 1800, "year", lambda i: f"{year[i]:g} is no year.", "Write it in full.")
    table.note("Aaa never defaults and was left out.", "unused")
    check_options_used(options, log)               # a --column or --scale that matched nothing
    log.raise_problems()                           # one InputError that lists everything
    log.notices                                    # what was assumed: show it with the result

Encoding, separators, title rows, empty rows and totals are dealt with before you see the table.
Empty and bad cells come back as NaN (or "", or code -1); the bad ones are in `log`. A file
that cannot be read at all raises InputError at once. `table.file`, `.rows`, `.path` and `.sha256`
say where it came from. `TableOptions` (in options.py) holds the flags for a command to offer.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np

from knockon.compute.arrays import Flags, Floats, Texts
from knockon.notices import Notice, NoticeKind
from knockon.problems import InputError, Problem, some_of
from knockon.reading import limits
from knockon.reading.block import Block
from knockon.reading.cells import Cells, tidy
from knockon.reading.headers import (
    Column,
    check_options_used,
    header_by_names,
    header_of_matrix,
    key,
    match_columns,
    money_size,
    unit_of,
)
from knockon.reading.labels import Labels, fold, look_up, strings
from knockon.reading.layout import data_rows
from knockon.reading.locate import locate
from knockon.reading.log import FileReading, ReadingLog, RowLocations, quoted
from knockon.reading.numbers import (
    MONEY_UNITS,
    UNIT_DIGITS,
    ParsedNumbers,
    decimal_clues,
    parse_numbers,
    shift_point,
)
from knockon.reading.options import TableOptions
from knockon.reading.overrules import DEAL, Overrules
from knockon.reading.sources import Source, open_grid, path_of

__all__ = ["Column", "Table", "check_options_used", "read_table"]


def read_table(
    source: Source,
    name: str,
    columns: Mapping[str, Column],
    options: TableOptions,
    log: ReadingLog,
    *,
    may_be_matrix: bool = False,
    added: bool = False,
) -> Table:
    """Open a table and match its headers to `columns`. `name` says what it is, such as "book"."""
    known = {word for ours, column in columns.items() for word in column.ranks(ours)}
    known |= {key(header) for header in options.column.values() if columns}
    finder = partial(_find_header, known=known, may_be_matrix=may_be_matrix)
    overrules = Overrules(DEAL if added else name, options, log)
    grid, file, sha256 = open_grid(source, name, finder, overrules)
    file = f"added {name}" if added and path_of(source) is None else file
    return Table(locate(grid, finder), name, file, columns, overrules, source, sha256)


def _find_header(
    rows: Sequence[Sequence[str]], known: set[str], may_be_matrix: bool
) -> tuple[int, int]:
    found = header_by_names(rows, known)
    if may_be_matrix and found[1] < 2:
        return max(header_of_matrix(rows), found, key=lambda choice: choice[1])
    return found


def _summed(columns: Mapping[str, Column], options: TableOptions) -> dict[str, int]:
    """The keys of the headers under which a row of totals must add up."""
    summed = [ours for ours, column in columns.items() if column.summed]
    named = (theirs for ours, theirs in options.column.items() if ours.strip() in summed)
    usual = (word for ours in summed for word in columns[ours].ranks(ours))
    return dict.fromkeys([*map(key, named), *usual], 0)


class Table:
    """A table whose columns go by our names, or by their own header if they are none of ours."""

    def __init__(
        self,
        grid: Block,
        name: str,
        file: str,
        columns: Mapping[str, Column],
        overrules: Overrules,
        source: Source,
        sha256: str,
    ) -> None:
        options, log, self.overrules = overrules.options, overrules.log, overrules
        self.name, self.file, self.options, self.log = name, file, options, log
        self.path, self.sha256 = path_of(source), sha256
        self.reading = FileReading(name, file, form=grid.grid.form)
        log.readings.append(self.reading)
        grid.header = tidy(strings(grid.header)).to_pylist()
        self._columns = columns
        self._grid = data_rows(grid, self.reading, options.decimal, _summed(columns, options))
        self._at = match_columns(self._grid, columns, options, self.reading, log)
        for notice in self._grid.notices:
            log.add(notice.prefixed(f"{file}: "))
        self.titles, self.rows = grid.titles, self._grid.rows
        self.reading.rows = len(self.rows)
        self.places = RowLocations.of(file, self.reading.columns, self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def others(self) -> list[str]:
        """The headers that are none of our columns, in the file's order."""
        return self.reading.other_columns

    def has(self, column: str) -> bool:
        return column in self._at

    def header(self, column: str) -> str:
        """What the user calls this column."""
        return self._grid.header[self._at[column]]

    def cells(self, column: str) -> Cells:
        return self._grid.columns[self._at[column]]

    def in_order(self) -> list[str]:
        """Every column, ours and the others, from left to right."""
        return sorted(self._at, key=self._at.__getitem__)

    def adopt(self, ours: str, other: str) -> None:
        """Take one of the other columns as one of ours."""
        self._at[ours] = self._at.pop(other)
        self.others.remove(other)
        self.reading.columns[ours] = other

    def require(self, *columns: str) -> None:
        problems = [
            Problem(
                f'there is no column "{column}". The headers are {some_of(self._grid.header, 12)}.',
                f"Rename the right one, or name it with --column {column}=HEADER.",
                self.file,
            )
            for column in columns
            if not self.has(column)
        ]
        if problems:
            raise InputError(problems)

    def note(self, text: str, kind: NoticeKind) -> None:
        self.log.note(f"{self.file}: {text}", kind)

    def doubt(self, name: str, text: str) -> None:
        """The table was read one way, and could mean another. `text` ends with the way out."""
        self.log.doubt(name, f"{self.file}: {text}")

    def captions(self, column: str) -> list[str]:
        """What the file says of a column, the nearest first: its header, then any title or note."""
        return [self.header(column)]

    def money_unit(self, column: str) -> float | None:
        """1000 for amounts in thousands, and so on; None if nothing says."""
        stated = self.stated_unit(column, MONEY_UNITS)
        sizes = [size for size in map(money_size, self.captions(column)) if size != 1]
        return MONEY_UNITS[stated] if stated else next(iter(sizes), None)

    def reject(
        self, wrong: Flags, column: str, message: str | Callable[[int], str], advice: str = ""
    ) -> None:
        self.places.reject(self.log, wrong, column, message, advice)

    def reject_cells(self, wrong: Flags, column: str, fault: str, advice: str = "") -> None:
        """Like `reject`, with a message that quotes the cell and goes on with `fault`."""
        self.reject(wrong, column, lambda i: f"{quoted(self.cells(column)[i])} {fault}", advice)

    def reject_column(self, column: str, message: str, advice: str) -> None:
        self.log.problems.append(Problem(message, advice, self.file, column=self.header(column)))

    def labels(self, column: str, *, required: bool = False) -> Labels:
        """A column of names. An absent column is all empty."""
        if not self.has(column):
            return Labels.blank(len(self))
        labels = Labels.of(self.cells(column).text)
        if required:
            self.reject(labels.codes < 0, column, "the cell is empty.", "Fill it, or drop the row.")
        return labels

    def text(self, column: str, *, required: bool = False) -> Texts:
        return self.labels(column, required=required).texts()

    def number(
        self,
        column: str,
        *,
        required: bool = False,
        at_least: float = -limits.AMOUNT,
        at_most: float = limits.AMOUNT,
        whole: bool = False,
        advice: str = "",
    ) -> Floats:
        """Amounts, counts and other numbers that are no rates. An absent column is all NaN."""
        if not self.has(column):
            return np.full(len(self), np.nan)
        parsed = self.parse(column, required=required, advice=advice)
        values = parsed.values
        self.reject_cells(parsed.marked, column, "is a rate, where a plain number is needed.")
        if whole:
            self.reject_cells(np.floor(values) < values, column, "is not a whole number.", advice)
        if len(parsed.currencies) > 1:
            message = f"the amounts are in several currencies: {some_of(parsed.currencies)}."
            self.reject_column(column, message, "Convert them to one.")
        return self._within(values, column, at_least, at_most, advice)

    def rate(
        self,
        column: str,
        *,
        required: bool = False,
        at_least: float = 0.0,
        at_most: float = 1.0,
        fraction_up_to: float | None = None,
    ) -> Floats:
        """Rates as fractions. The unit is the cell's, else --scale's, the header's or --percent's.

        One --percent covers files in mixed units. With `fraction_up_to`, it spares a column whose
        unmarked numbers are all at most that, such as LGDs of 0.45, and says so.
        """
        if not self.has(column):
            return np.full(len(self), np.nan)
        parsed = self.parse(column, required=required)
        values, unitless = self._as_fractions(column, parsed, fraction_up_to)
        advice = ""
        if unitless and (np.abs(values) > at_most).any():
            advice = (
                f"If this column is in percent, say so with --scale {column}=percent, "
                "or with --percent if all rates are."
            )
        return self._within(values, column, at_least, at_most, advice)

    def parse(
        self, column: str, *, required: bool = False, advice: str = "", cells: Cells | None = None
    ) -> ParsedNumbers:
        """The numbers of a column as written, with no unit applied but a cell's own % or bp."""
        cells = self.cells(column) if cells is None else cells
        parsed = parse_numbers(cells, self.options.decimal, partial(self._decimal_mark, column))
        self.reject_cells(parsed.bad, column, "is not a number.", advice or parsed.advice)
        self.reject_cells(
            parsed.ambiguous,
            column,
            "can be read in two ways: its mark may separate decimals or thousands.",
            "Say which is the decimal mark, with --decimal point or --decimal comma.",
        )
        if parsed.mark:
            self.reading.form["decimal mark"] = parsed.mark
        if parsed.note:
            self.note(f"in {quoted(self.header(column))}, {parsed.note}", "repair")
        if required:
            missing = np.isnan(parsed.values) & ~parsed.bad & ~parsed.ambiguous
            self.reject(missing, column, "the value is missing.", advice or "Fill it in.")
        return parsed

    def stated_unit(self, column: str, units: Collection[str] = UNIT_DIGITS) -> str | None:
        """The one of `units` that --scale gives to this column, or to the whole table."""
        names = [f"{self.name}.{column}", column, self.name]
        names[2:2] = [self.header(column)] if self.has(column) else []
        for name in names:
            for given, unit in self.options.scale.items():
                if fold(given) == fold(name) and unit in units:
                    self.log.used_options.add(("scale", given))
                    return unit
        return None

    def _as_fractions(
        self, column: str, parsed: ParsedNumbers, fraction_up_to: float | None
    ) -> tuple[Floats, bool]:
        """The rates, and whether some had no unit from anywhere: 2 may mean 200 %, 2 % or 2 bp."""
        header, values = self.header(column), parsed.values
        unmarked = ~parsed.marked & ~np.isnan(values)
        unit = stated = self.stated_unit(column)
        if unit is None:
            unit = unit_of(header)
            unit = (
                unit if unit in UNIT_DIGITS else "percent" if self.options.percent else "fraction"
            )
            if unit != "fraction" and values[unmarked].any():
                unmarked &= ~self._shown_in_percent(column, values[unmarked])
                unit = self._plausible_unit(column, unit, values[unmarked], fraction_up_to)
        self.reading.units[header] = unit if unmarked.any() else "as marked in each cell"
        if unit != "fraction":
            return np.where(unmarked, shift_point(values, UNIT_DIGITS[unit]), values), False
        if parsed.marked.any() and not stated:
            self._doubt_unmarked(column, parsed, unmarked & (values != 0))
        return values, bool(unmarked.any())

    def _shown_in_percent(self, column: str, unmarked: Floats) -> Flags:
        """A spreadsheet stores the cell that it shows as 2 % as 0.02, whatever the header says."""
        stored = self.cells(column).stored
        if stored is None:
            return np.zeros(len(self), bool)
        formats = self._grid.formats(self._at[column])
        if formats is None:
            if "number formats" in self._grid.grid.markup.unchecked and np.abs(unmarked).max() <= 1:
                self._refuse_unit(column, "its cells may be formatted as % and so hold fractions")
            return np.zeros(len(self), bool)
        # A sign in quotes or after a backslash is only printed; it does not scale the number.
        scaled = ["%" in re.sub(r'"[^"]*"|[\\_*].', "", code) for code in formats.names]
        return np.asarray(look_up(np.array(scaled, bool), formats.codes, False) & ~np.isnan(stored))

    def _plausible_unit(
        self, column: str, unit: str, unmarked: Floats, fraction_up_to: float | None
    ) -> str:
        header = self.header(column)
        if not unmarked.any():
            return unit
        if fraction_up_to is None or np.abs(unmarked).max() > fraction_up_to:
            # One notice serves all the table's columns in this unit, so it replaces the last.
            notices, subject = self.log.notices, f"{unit} columns of {self.file}"
            headers = [name for name, known in self.reading.units.items() if known == unit]
            text = f"{self.file}: read in {unit}: {some_of(dict.fromkeys([*headers, header]), 8)}."
            notices[:] = [notice for notice in notices if notice.subject != subject]
            notices.append(Notice(text, "assumption", subject=subject))
            return unit
        if unit_of(header) in UNIT_DIGITS:
            self._refuse_unit(
                column, f"none is above {fraction_up_to:g}, as if they were fractions"
            )
        else:
            self.note(
                f"{quoted(header)} was read as fractions in spite of --percent, as none is above "
                f"{fraction_up_to:g}. If that is wrong, pass --scale {column}=percent.",
                "repair",
            )
        return "fraction"

    def _doubt_unmarked(self, column: str, parsed: ParsedNumbers, unmarked: Flags) -> None:
        """Among cells such as 2%, 0.03 is a fraction, but 0.5 may have lost its sign."""
        suspect = max(0.25, 10 * parsed.values[parsed.marked].max())
        self.reject_cells(
            unmarked & (parsed.values >= suspect) & (parsed.values <= 1),
            column,
            "has no % or bp, though other rows have.",
            f"Say what plain numbers are, with --scale {column}=fraction or percent.",
        )
        if unmarked.any():
            self.log.note(
                f"{self.places.summary(unmarked)}: {quoted(self.header(column))} has no % or bp, "
                "though other rows have, and was read as a fraction.",
                "repair",
            )

    def _refuse_unit(self, column: str, doubt: str) -> None:
        self.reject_column(
            column,
            f"the unit is in doubt: it is said to be percent or bp, but {doubt}.",
            f"Say what the numbers are, with --scale {column}=fraction, percent or bp.",
        )

    def _within(self, values: Floats, column: str, low: float, high: float, advice: str) -> Floats:
        below, above = values < low, values > high
        self.reject_cells(
            below, column, "is negative." if low == 0 else f"is below {low:g}.", advice
        )
        fault = f"is not between {low:g} and {high:g}." if high <= 1 else f"is above {high:g}."
        self.reject_cells(above, column, fault, advice)
        return np.where(below | above, np.nan, values + 0.0)

    def _decimal_mark(self, asking: str, doubtful: str) -> str | None:
        """What the rest of the table says about the decimal mark, for cells such as 1,234."""
        names = {ours for ours, column in self._columns.items() if column.text}
        clues: set[str] = set()
        for group in (self.reading.columns, self.others):
            for column in group:
                if column not in names:
                    clues |= decimal_clues(self.cells(column))
            if clues:
                return clues.pop() if len(clues) == 1 else None
        if doubtful != "." or self.reading.form.get("separator") != "comma":
            return None
        if self._columns.get(asking, Column()).summed:
            self.note(
                f"the point in {quoted(self.header(asking))} was read as a decimal point. "
                "If it separates thousands, pass --decimal comma.",
                "repair",
            )
        return "point"
