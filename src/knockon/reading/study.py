"""A study: the user's tables, read and checked, and extended by further rows."""

from __future__ import annotations

import copy
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from knockon.notices import Notice
from knockon.options import known_keywords, stated
from knockon.portfolio import Portfolio
from knockon.problems import counted, refusal, some_of
from knockon.reading import vocabulary
from knockon.reading.assemble import StudyTables, assemble, open_table, read_tables
from knockon.reading.book import BookRows, read_book
from knockon.reading.cells import unreadable
from knockon.reading.dates import valuation_date
from knockon.reading.folder import (
    find_tables,
    only_source,
    read_settings,
    table_sources,
)
from knockon.reading.labels import Labels, look_up, strings
from knockon.reading.links import is_link_matrix, read_links
from knockon.reading.log import ReadingLog, quoted
from knockon.reading.options import TABLES, ReadOptions
from knockon.reading.sources import Source, is_workbook, path_of
from knockon.reading.table import Table, read_table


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
        tables: StudyTables,
        options: ReadOptions,
        log: ReadingLog,
        earlier: Portfolio | None = None,
    ) -> None:
        self._tables, self._reading_options = tables, options
        self._readings, self._table_notices = tuple(log.readings), tuple(log.notices)
        self.portfolio = assemble(tables, options, log, earlier)
        self.notices = tuple(log.notices)
        self.warnings = tuple(notice.text for notice in self.notices)
        self.tables = frozenset(name for name in TABLES if getattr(tables, name) is not None)
        self.hashes, self.paths = dict(tables.hashes), tables.paths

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
    sources = table_sources(found, given, settings, path, log)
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


def _reading_options(given: Mapping[str, Any]) -> ReadOptions:
    given = {"column" if name == "columns" else name: value for name, value in given.items()}
    options = ReadOptions.pick(given)
    valuation_date(options)
    return options


def extended(study: Study, *additions: Source) -> Study:
    """The study with more book rows or links, read with the same options.

    Each addition is a path or frame of book rows or of links, or a folder or workbook with both.
    A new facility of an existing firm needs only `id` and `exposure`. A link between two firms
    that are already linked replaces the old one. Existing firms, sectors and factors keep their
    indices, and within a firm the old facilities come before the new.
    """
    started, options, old = time.perf_counter(), study._reading_options, study._tables
    tables = replace(old, files=dict(old.files), hashes=dict(old.hashes))
    log = ReadingLog(notices=list(study._table_notices), readings=list(study._readings))
    for addition in additions:
        with log.collecting():
            for table in _added_tables(addition, options, log):
                number = 1 + sum(name.startswith(f"added_{table.name}") for name in tables.files)
                tables.record(f"added_{table.name}" + (f"_{number}" if number > 1 else ""), table)
                if table.name == "links":
                    links = read_links(table, options)
                    tables.links = tables.links.joined(links) if tables.links else links
                else:
                    assert tables.book is not None
                    spreads = tables.spreads is not None
                    rows = read_book(table, options, spreads, rows_before=len(tables.book))
                    tables.book = tables.book.joined(rows)
    result = copy.copy(study)
    result._assemble(tables, options, log, study.portfolio)
    assert tables.book is not None
    _keep_existing_firms(study.portfolio, result.portfolio, tables.book)
    result.paths = tuple(dict.fromkeys(study.paths + result.paths))
    result.seconds = study.seconds + time.perf_counter() - started
    return result


def _keep_existing_firms(before: Portfolio, after: Portfolio, book: BookRows) -> None:
    """A new facility may not fill a gap in its firm's data so that the firm itself changes."""
    old, new, size = before.firms, after.firms, len(before.firms)
    loadings = after.factors.loadings[:size, : len(before.factors.names)]
    changes = {
        "rating": old.grade != new.grade[:size],
        "pd": old.pd != new.pd[:size],
        "count": old.count != new.count[:size],
        "sector": np.array(before.sectors)[old.sector]
        != np.array(after.sectors)[new.sector[:size]],
        "loading": abs(loadings - before.factors.loadings).sum(axis=1) > 1e-12,
    }
    if not any(changed.any() for changed in changes.values()):
        return
    log, places = ReadingLog(), book.places.copy()
    firm = look_up(Labels.of(strings(new.ids)).find(book.id.distinct), book.id.codes, -1)
    for column, changed in changes.items():
        places.reject(
            log,
            (places.part > 0) & np.isin(firm, np.flatnonzero(changed)) & ~places.faulty,
            column,
            lambda row: f"this would change {quoted(book.id[row])}, which is in the book already.",
            "Leave the cell empty: a new facility takes its firm's figures.",
        )
    log.raise_problems()


def _added_tables(addition: Source, options: ReadOptions, log: ReadingLog) -> Iterator[Table]:
    path = path_of(addition)
    if path is None or not (path.is_dir() or is_workbook(path)):
        sources = {"book": addition}
    else:
        found = find_tables(path).tables
        sources = {name: only_source(name, found[name], path) for name in found}
        if not sources or set(sources) - {"book", "links"}:
            raise unreadable(
                str(path),
                f"it holds {some_of(sources) or 'no table'}; only a book and links can be added.",
                "Name the files or sheets `book` and `links`, and keep other tables in the study.",
            )
    if list(sources) == ["book"] and _holds_links(sources["book"], options):
        sources = {"links": sources["book"]}
    for name, source in sources.items():
        yield open_table(source, name, options, log, frame_name=f"added {name}")


def _holds_links(source: Source, options: ReadOptions) -> bool:
    """Links name a partner and a strength. Only the book has an exposure with no partner."""
    links = vocabulary.LINKS
    telling = {name: links[name] for name in ("share", "conditional_pd", "pd_ratio", "weight")}
    telling |= {"depends_on": links["depends_on"], "firm": links["firm"]}
    telling |= {"amount": links["amount"], "pd": vocabulary.PD, "rating": vocabulary.RATING}
    telling["exposure"] = vocabulary.BOOK["exposure"]
    lenient = {name: replace(column, optional=True) for name, column in telling.items()}
    table = read_table(
        source, "links", lenient, options, ReadingLog(), frame_name="addition", may_be_matrix=True
    )
    if any(map(table.has, ("exposure", "pd", "rating"))):
        return table.has("depends_on") and table.header("depends_on").lower().startswith("depend")
    partnered = table.has("depends_on") and table.has("firm")
    return partnered or is_link_matrix(table) or any(map(table.has, list(telling)[:4]))
