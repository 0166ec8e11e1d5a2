"""One way to read any table: a CSV, TSV, Excel, OpenDocument or Parquet file, or a frame.

    findings = Findings()
    columns = {"year": Column(), "sector": Column("industry,branche", text=True),
               "default_rate": Column("rate,pd")}
    table = read_table(source, "history", columns, TableOptions(percent=True), findings)
    table.require("year")                          # raises InputError if the column is absent
    year = table.number("year", whole=True, required=True)
    if table.has("default_rate"):
        rates = table.rate("default_rate")         # fractions, whatever the file's unit
        sector = table.labels("sector").merged()   # .codes, .names; case and spacing ignored
    else:                                          # a wide table: other columns go by their header
        rates = {header: table.rate(header) for header in table.others}
    table.reject(year < 1800, "year", lambda i: f"{year[i]:g} is no year.", "Write it in full.")
    table.note("Aaa never defaults and was left out.")
    check_options_used(options, findings)          # a --column or --scale that matched nothing
    findings.raise_problems()                      # one InputError that lists everything
    findings.notes                                 # what was assumed: show it with the result

Encoding, separators, title rows, empty rows and totals are dealt with before you see the table.
Empty and bad cells come back as NaN (or "", or code -1); the bad ones are in `findings`. A file
that cannot be read at all raises InputError at once. `table.file`, `.rows`, `.path` and `.sha256`
say where it came from. `TableOptions` (in options.py) holds the flags for a command to offer.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from knockon.compute.arrays import Flags, Floats, Texts
from knockon.problems import InputError, Problem, did_you_mean, some_of
from knockon.reading import limits
from knockon.reading.cells import Cells, Grid, tidy, unreadable
from knockon.reading.findings import FileReading, Findings, Places, quoted
from knockon.reading.headers import (
    Column,
    header_by_names,
    header_of_matrix,
    key,
    rank_of,
    unit_of,
)
from knockon.reading.labels import Labels, fold, strings
from knockon.reading.layout import without_clutter
from knockon.reading.numbers import PER_ONE, Parsed, decimal_clues, parse_numbers, shifted
from knockon.reading.options import TableOptions
from knockon.reading.sources import Source, open_grid, path_of

__all__ = ["Column", "Findings", "Table", "TableOptions", "check_options_used", "read_table"]


def read_table(
    source: Source,
    name: str,
    columns: Mapping[str, Column],
    options: TableOptions,
    findings: Findings,
    *,
    may_be_matrix: bool = False,
) -> Table:
    """Open a table and match its headers to `columns`. `name` says what it is, such as "book"."""
    known = {word for ours, column in columns.items() for word in column.ranks(ours)}
    known |= {key(header) for header in options.column.values() if columns}
    finder = partial(_find_header, known=known, may_be_matrix=may_be_matrix)
    grid, file, sha256 = open_grid(source, name, finder, options.encoding)
    return Table(grid, name, file, columns, options, findings, source, sha256)


def _find_header(
    rows: Sequence[Sequence[str]], known: set[str], may_be_matrix: bool
) -> tuple[int, int]:
    found = header_by_names(rows, known)
    if may_be_matrix and found[1] < 2:
        return max(header_of_matrix(rows), found, key=lambda choice: choice[1])
    return found


def check_options_used(options: TableOptions, findings: Findings) -> None:
    """Refuse a --column or --scale that applied to none of the tables read."""
    headers = [
        h for read in findings.readings for h in (*read.columns.values(), *read.other_columns)
    ]
    for ours, theirs in options.column.items():
        if ("column", ours) not in findings.used_options:
            there = fold(theirs) in map(fold, headers)
            findings.refuse(
                f'--column {ours}={theirs}: the table with that header has no use for "{ours}".'
                if there
                else f'--column {ours}={theirs}: no table has the header "{theirs}".'
                + did_you_mean(theirs, headers),
                "Our name comes first and your header second, as in --column exposure=Saldo.",
            )
    for column in options.scale:
        if ("scale", column) not in findings.used_options:
            findings.refuse(
                f'--scale: "{column}" is not a column of rates in any table.',
                "Name it as in --scale pd=percent, or --scale ratings.pd=percent for one table.",
            )


class Table:
    """A table whose columns go by our names, or by their own header if they are none of ours."""

    def __init__(
        self,
        grid: Grid,
        name: str,
        file: str,
        columns: Mapping[str, Column],
        options: TableOptions,
        findings: Findings,
        source: Source,
        sha256: str,
    ) -> None:
        self.name, self.file, self.options, self.findings = name, file, options, findings
        self.path, self.sha256 = path_of(source), sha256
        self.reading = FileReading(name, file, form=grid.form)
        findings.readings.append(self.reading)
        grid.header = tidy(strings(grid.header)).to_pylist()
        self._columns, self._at = columns, dict[str, int]()
        self._grid = without_clutter(grid, self.reading)
        for note in grid.notes:
            self.note(note)
        self._match_columns()
        self.titles, self.rows = grid.titles, self._grid.rows
        self.reading.rows = len(self.rows)
        self.places = Places.of(file, self.reading.columns, self.rows)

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

    def note(self, text: str) -> None:
        self.findings.note(f"{self.file}: {text}")

    def reject(
        self, wrong: Flags, column: str, message: str | Callable[[int], str], advice: str = ""
    ) -> None:
        self.places.reject(self.findings, wrong, column, message, advice)

    def reject_cells(self, wrong: Flags, column: str, fault: str, advice: str = "") -> None:
        """Like `reject`, with a message that quotes the cell and goes on with `fault`."""
        self.reject(wrong, column, lambda i: f"{quoted(self.cells(column)[i])} {fault}", advice)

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
        """Amounts, counts and other plain numbers. An absent column is all NaN."""
        if not self.has(column):
            return np.full(len(self), np.nan)
        parsed = self.parse(column, required=required, advice=advice)
        values = parsed.values
        self.reject_cells(parsed.marked, column, "is a rate, where a plain number is needed.")
        if whole:
            self.reject_cells(np.floor(values) < values, column, "is not a whole number.", advice)
        if len(parsed.currencies) > 1:
            self.findings.problems.append(
                Problem(
                    f"the amounts are in several currencies: {some_of(parsed.currencies)}.",
                    "Convert them to one.",
                    self.file,
                    column=self.header(column),
                )
            )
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
        plain numbers are all at most that, such as LGDs of 0.45, and says so.
        """
        if not self.has(column):
            return np.full(len(self), np.nan)
        parsed = self.parse(column, required=required)
        plain = ~parsed.marked & ~np.isnan(parsed.values)
        largest = float(np.abs(parsed.values[plain]).max(initial=0))
        unit = self._unit(column, largest, fraction_up_to)
        values = np.where(plain, shifted(parsed.values, PER_ONE[unit]), parsed.values)
        self.reading.units[self.header(column)] = unit if plain.any() else "as marked in each cell"
        advice = ""
        if unit == "fraction" and at_most < largest:
            advice = (
                f"If this column is in percent, say so with --scale {column}=percent, "
                "or with --percent if all rates are."
            )
        elif unit == "fraction" and largest and parsed.marked.any():
            where = self.places.summary(plain & (values != 0))
            self.findings.note(
                f"{where}: {quoted(self.header(column))} has no % or bp, though other rows have. "
                f"It was read as a fraction; if it is in percent, pass --scale {column}=percent."
            )
        return self._within(values, column, at_least, at_most, advice)

    def parse(
        self, column: str, *, required: bool = False, advice: str = "", cells: Cells | None = None
    ) -> Parsed:
        """The numbers of a column as written, with no unit applied but a cell's own % or bp."""
        cells = self.cells(column) if cells is None else cells
        parsed = parse_numbers(cells, self.options.decimal, self._decimal_mark)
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
            self.note(f"in {quoted(self.header(column))}, {parsed.note}")
        if required:
            missing = np.isnan(parsed.values) & ~parsed.bad & ~parsed.ambiguous
            self.reject(missing, column, "the value is missing.", advice or "Fill it in.")
        return parsed

    def stated_unit(self, column: str) -> str | None:
        """The unit that --scale gives to this column, or to the whole table."""
        names = [f"{self.name}.{column}", column, self.name]
        names[2:2] = [self.header(column)] if self.has(column) else []
        for name in names:
            for given, unit in self.options.scale.items():
                if fold(given) == fold(name):
                    self.findings.used_options.add(("scale", given))
                    return unit
        return None

    def _unit(self, column: str, largest: float, fraction_up_to: float | None) -> str:
        stated, header = self.stated_unit(column), self.header(column)
        if stated or not largest:
            return stated or "fraction"
        unit = unit_of(header)
        if unit not in PER_ONE:
            unit = "percent" if self.options.percent else "fraction"
            if self.options.percent and fraction_up_to is not None and largest <= fraction_up_to:
                self.note(
                    f"{quoted(header)} was read as fractions in spite of --percent, as none is "
                    f"above {fraction_up_to:g}. If that is wrong, pass --scale {column}=percent."
                )
                return "fraction"
        if unit == "percent" and largest <= 1 and self.cells(column).stored is not None:
            # A spreadsheet stores the cell that it shows as 2 % as 0.02.
            shown = self._grid.shows_percent(self._at[column])
            if shown is None:
                self.findings.refuse(
                    f"{quoted(header)} is said to be in percent, but its cells may be formatted "
                    "as percentages and so hold fractions.",
                    f"Pass --scale {column}=fraction if they show a % sign, "
                    f"and --scale {column}=percent if not.",
                    self.file,
                )
            if shown:
                return "fraction"
        return unit

    def _within(self, values: Floats, column: str, low: float, high: float, advice: str) -> Floats:
        below, above = values < low, values > high
        self.reject_cells(
            below, column, "is negative." if low == 0 else f"is below {low:g}.", advice
        )
        fault = f"is not between {low:g} and {high:g}." if high <= 1 else f"is above {high:g}."
        self.reject_cells(above, column, fault, advice)
        return np.where(below | above, np.nan, values + 0.0)

    def _decimal_mark(self, doubtful: str) -> str | None:
        """What the rest of the table says about the decimal mark, for cells such as 1,234."""
        names = {ours for ours, column in self._columns.items() if column.text}
        clues: set[str] = set()
        for group in (self.reading.columns, self.others):
            for column in group:
                if column not in names:
                    clues |= decimal_clues(self.cells(column))
            if clues:
                return clues.pop() if len(clues) == 1 else None
        comma_separated = self.reading.form.get("separator") == "comma"
        return "point" if comma_separated and doubtful == "." else None

    def _match_columns(self) -> None:
        header = self._grid.header
        for given, theirs in self.options.column.items():
            table, _, ours = given.strip().rpartition(".")
            ours = ours if ours.startswith("loading_") else ours.lower()
            spread = ours.startswith("loading_") and "loading" in self._columns
            found = [at for at, name in enumerate(header) if name == theirs]
            found = found or [at for at, name in enumerate(header) if fold(name) == fold(theirs)]
            if table in ("", self.name) and (spread or ours in self._columns) and len(found) == 1:
                self.findings.used_options.add(("column", given))
                if spread:
                    header[found[0]] = ours
                else:
                    self._at[ours] = found[0]
        named = set(self._at)
        for ours, column in self._columns.items():
            if ours not in self._at:
                self._match(ours, column)
        self.reading.columns.update({ours: header[at] for ours, at in self._at.items()})
        renamed = [
            f"{quoted(theirs)} as {ours}"
            for ours, theirs in self.reading.columns.items()
            if key(theirs) != key(ours) and ours not in named
        ]
        if renamed:
            self.note(f"read {', '.join(renamed)}.")
        taken = set(self._at.values())
        for at, name in enumerate(header):
            if at not in taken:
                name = name or f"column {at + 1}"
                while name in self._at or name in self._columns:
                    name += f" (column {at + 1})"
                self._at[name] = at
                self.others.append(name)

    def _match(self, ours: str, column: Column) -> None:
        header, ranks = self._grid.header, column.ranks(ours)
        free = (at for at in range(len(header)) if at not in self._at.values())
        found = {at: rank for at in free if (rank := rank_of(header[at], ranks)) is not None}
        if not found:
            return
        rivals = Column(column.rivals).ranks("")
        best = min(found, key=lambda at: (found[at], key(header[at]) not in ranks))
        chosen = self._grid.columns[best]
        tied = [
            at
            for at, rank in found.items()
            if at != best
            and (rank == found[best] or rank_of(header[at], rivals))
            and not self._grid.columns[at].text.equals(chosen.text)
        ]
        if tied:
            names = " and ".join(quoted(header[at]) for at in sorted([best, *tied]))
            raise unreadable(
                self.file,
                f"the columns {names} could each be the {ours}.",
                "Rename or drop one of them."
                if header[best] == header[tied[0]]
                else f'Say which, as in --column "{ours}={header[best]}".',
            )
        self._at[ours] = best
        if column.rivals and len(found) > 1:
            passed = some_of(header[at] for at in found if at != best)
            self.note(f"the {ours} is {quoted(header[best])}, not {passed}.")
