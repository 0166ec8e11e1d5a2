"""A study: the user's tables, read and checked."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from knockon.notices import Notice
from knockon.options import known_keywords, stated
from knockon.portfolio import Portfolio
from knockon.problems import counted, refusal, some_of
from knockon.reading.assemble import StudyTables, assemble, read_tables
from knockon.reading.cells import unreadable
from knockon.reading.dates import valuation_date
from knockon.reading.folder import (
    StudyFiles,
    find_tables,
    misnamed_files,
    only_source,
    read_settings,
)
from knockon.reading.log import ReadingLog
from knockon.reading.options import TABLES, ReadOptions
from knockon.reading.sources import Source, path_of


class Study:
    """A book and the tables that go with it, read and checked.

    Each table is a pandas or Polars frame, or the path of a CSV, TSV, Excel, OpenDocument or
    Parquet file. The manual's page on input lists their columns. For a folder, use `read`.

    Parameters
    ----------
    book : path or frame
        One row per facility: `id`, `exposure`, `lgd`, and `pd` or `rating`.
    links : path or frame, optional
        Who depends on whom: `firm`, `depends_on`, and one of `share`, `conditional_pd`,
        `pd_ratio`, `weight` and `amount`.
    sectors : path or frame, optional
        Each sector's `loading`, `asset_correlation` or `infection`.
    correlation : path or frame, optional
        The factors' correlation matrix, with labels. Without it all sectors share one factor.
    migration : path or frame, optional
        The one-year migration matrix, best grade first and default last.
    ratings : path or frame, optional
        Each `rating` and its `pd`.
    values : path or frame, optional
        Each position's value at the horizon, in a column per grade.
    spreads : path or frame, optional
        Each `rating` and its yearly `spread`, from which to work out those values.
    percent : bool, default False
        Rates and PDs with no unit of their own are in percent: 2 means 2 %.
    scale : dict, optional
        The unit of single columns: "fraction", "percent" or "bp", as in `{"lgd": "percent"}`.
    column, columns : dict, optional
        Your header for each of our columns, as in `{"exposure": "Saldo"}`. The two are synonyms.
    decimal : {"point", "comma"}, optional
        The decimal mark, where a number such as 1,234 leaves it open.
    encoding : str, optional
        The code page of text files that are not Unicode, such as "cp1252".
    repair : bool, default False
        Allow large repairs of migration rows, correlations and shares above 1.
    valuation_date : str, optional
        Today as "YYYY-MM-DD", for maturities given as dates.
    date_order : {"day-first", "month-first"}, optional
        How to read a date such as 01/02/2030.
    link_matrix : {"rows-depend", "columns-depend"}, optional
        For links given as a matrix: whether its rows or its columns are the dependants.
    exact_ids : bool, default False
        Ids that differ in case or spacing are different firms.

    Attributes
    ----------
    warnings : tuple of str
        Every assumption and repair that was made for you.
    tables : frozenset of str
        The names of the tables that were given.
    hashes : dict
        The SHA-256 of each table.
    paths : tuple of Path
        The files that were read.
    options : dict
        The options in the study's knockon.toml that are not about reading.
    seconds : float
        The time it took to read.

    Raises
    ------
    InputError
        With every problem found, each with its file, row and column.

    Examples
    --------
    >>> import pandas as pd
    >>> book = pd.DataFrame({"id": ["Plant", "Shop"], "Owed": [0, 250], "pd": [1, 2.5], "lgd": 45})
    >>> links = pd.DataFrame({"firm": ["Shop"], "depends_on": ["Plant"], "share": ["40%"]})
    >>> study = knockon.Study(book, links=links, percent=True, column={"exposure": "Owed"})
    >>> study
    <Study: 2 firms; 1 link; exposure 250.00; tables: book, links; 1 warning>
    >>> study.warnings
    ('book: read in percent: "pd", "lgd".',)
    """

    portfolio: Portfolio
    notices: tuple[Notice, ...]
    warnings: tuple[str, ...]
    tables: frozenset[str]
    hashes: Mapping[str, str]
    paths: tuple[Path, ...]
    options: Mapping[str, Any]
    seconds: float

    @known_keywords
    def __init__(
        self,
        book: Source,
        *,
        links: Source = None,
        sectors: Source = None,
        correlation: Source = None,
        migration: Source = None,
        ratings: Source = None,
        values: Source = None,
        spreads: Source = None,
        percent: bool = False,
        scale: Mapping[str, str] | None = None,
        column: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
        decimal: Literal["point", "comma"] | None = None,
        encoding: str | None = None,
        repair: bool = False,
        valuation_date: str | None = None,
        date_order: Literal["day-first", "month-first"] | None = None,
        link_matrix: Literal["rows-depend", "columns-depend"] | None = None,
        exact_ids: bool = False,
    ) -> None:
        given, started = stated(locals(), "self"), time.perf_counter()
        if book is None:
            raise refusal("A study needs a book.", "Give a path or a frame as `book`.")
        sources = {table: given[table] for table in TABLES if table in given}
        options, log = _reading_options(given), ReadingLog()
        self._assemble(read_tables(sources, options, log), options, log)
        self.options, self.seconds = {}, time.perf_counter() - started

    def _assemble(
        self,
        parts: StudyTables,
        options: ReadOptions,
        log: ReadingLog,
        earlier: Portfolio | None = None,
    ) -> None:
        self._parts, self._reading_options = parts, options
        self._readings, self._table_notices = tuple(log.readings), tuple(log.notices)
        self.portfolio = assemble(parts, options, log, earlier)
        self.notices = tuple(log.notices)
        self.warnings = tuple(notice.text for notice in self.notices)
        self.tables = frozenset(name for name in TABLES if getattr(parts, name) is not None)
        self.hashes, self.paths = dict(parts.hashes), parts.paths

    def __repr__(self) -> str:
        portfolio = self.portfolio
        facts = [
            counted(int(portfolio.firms.count.sum()), "firm"),
            counted(len(portfolio.links), "link"),
            f"exposure {portfolio.exposure.sum():,.2f}",
            "tables: " + ", ".join(name for name in TABLES if name in self.tables),
            *([counted(len(self.warnings), "warning")] if self.warnings else []),
        ]
        return f"<Study: {'; '.join(facts)}>"


@known_keywords
def read(
    path: str | os.PathLike[str],
    *,
    book: Source = None,
    links: Source = None,
    sectors: Source = None,
    correlation: Source = None,
    migration: Source = None,
    ratings: Source = None,
    values: Source = None,
    spreads: Source = None,
    percent: bool | None = None,
    scale: Mapping[str, str] | None = None,
    column: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    repair: bool | None = None,
    valuation_date: str | None = None,
    date_order: Literal["day-first", "month-first"] | None = None,
    link_matrix: Literal["rows-depend", "columns-depend"] | None = None,
    exact_ids: bool | None = None,
) -> Study:
    """Read a study from its files.

    A keyword that is given wins over the study's knockon.toml, and that over the default.

    Parameters
    ----------
    path : str or Path
        A folder of tables, a workbook with a sheet per table, or a lone book file.
    book, links, sectors, correlation, migration, ratings, values, spreads : optional
        A file or frame that replaces this table, or "none" to leave it out. A relative file is
        looked for in the working directory, then in the study.
    percent, repair, exact_ids : bool, default False
        As in `Study`.
    scale, column, columns : dict, optional
        As in `Study`. The entries of `scale` and `column` are added to those of knockon.toml.
    decimal, encoding, valuation_date, date_order, link_matrix : str, optional
        As in `Study`.

    Returns
    -------
    Study
        Its `options` are the other settings of knockon.toml, which `run` and its kin apply.

    Raises
    ------
    InputError
        With every problem found, each with its file, row and column.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "book.csv").write_text("id;exposure;pd;lgd\\nA;99,5;2%;45%")
    ...     knockon.read(folder)
    <Study: 1 firm; 0 links; exposure 99.50; tables: book>
    """
    given, started = stated(locals(), "path"), time.perf_counter()
    if not isinstance(path, str | os.PathLike):
        raise refusal("read() takes the path of a study.", "For frames use Study(book=...).")
    path = path_of(path) or Path()
    found = find_tables(path)
    settings = read_settings(found.settings_file) if found.settings_file else {}
    log, replaced = ReadingLog(), any(table in given for table in TABLES)
    sources = _sources(found, given, settings, path, log)
    from_file = ReadOptions.pick(settings)
    reading = {name: settings.pop(name) for name in ReadOptions.names() if name in settings}
    for name in ("column", "scale"):
        in_file = getattr(from_file, name)
        if replaced:  # the file's lines may be meant for a table that is not being read
            log.used_options |= {(name, ours) for ours in in_file}
        if name in given:
            typed = getattr(ReadOptions.pick({name: given[name]}), name)
            given[name] = {k: v for k, v in in_file.items() if k.strip() not in typed} | typed
    study, options = Study.__new__(Study), _reading_options(reading | given)
    study._assemble(read_tables(sources, options, log), options, log)
    study.options = settings
    if found.settings_file:
        study.paths += (found.settings_file.absolute(),)
    study.seconds = time.perf_counter() - started
    return study


def _sources(
    found: StudyFiles, given: dict[str, Any], settings: dict[str, Any], path: Path, log: ReadingLog
) -> dict[str, Source]:
    """Each table's source. The tables are taken out of `given` and `settings`."""
    sources = {}
    for table in TABLES:
        if table in given or table in settings:
            places = [Path(), found.folder] if table in given else [found.folder, Path()]
            sources[table] = _located(given.pop(table, settings.pop(table, None)), places)
        elif table in found.tables:
            sources[table] = only_source(table, found.tables[table], path)
    if sources.get("book") is None:
        holds = f" It holds {some_of(found.unused)}." if found.unused else ""
        raise unreadable(
            str(path),
            f"the study has no book.{holds}",
            "Name the file or sheet `book`, or pass --book FILE.",
        )
    taken = {file.name for file in map(path_of, sources.values()) if file}
    unused = [name for name in found.unused if name not in taken]
    for name, table in misnamed_files(unused, [table for table in TABLES if table not in sources]):
        log.note(f'"{name}" was not read. If it is the {table} table, name it `{table}`.', "unused")
    log.notices += found.notices
    return {table: source for table, source in sources.items() if source is not None}


def _located(source: Source, folders: list[Path]) -> Source:
    """A relative file is looked for in each folder in turn."""
    if not isinstance(source, str | os.PathLike):
        return source
    if str(source).lower() == "none":
        return None
    candidates = [folder / (path_of(source) or "") for folder in folders]
    return next((path for path in candidates if os.path.exists(path)), source)  # noqa: PTH110


def _reading_options(given: Mapping[str, Any]) -> ReadOptions:
    given = {"column" if name == "columns" else name: value for name, value in given.items()}
    options = ReadOptions.pick(given)
    valuation_date(options)
    return options
