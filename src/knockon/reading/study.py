"""A study: the user's tables, read and checked."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from knockon.notices import Notice
from knockon.portfolio import Portfolio
from knockon.problems import counted, did_you_mean, refusal, some_of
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

    Each table is the path of a file, or a pandas or Polars frame. The other keywords are the
    reading options of the command line, such as `percent=True` or `column={"exposure": "Saldo"}`.
    Bad input raises `InputError`, which lists every problem found.

    Attributes:
        warnings: every assumption and repair that was made for you.
        tables: the names of the tables that were given.
        hashes: the SHA-256 of each table.
        paths: the files that were read.
        options: the options in the study's knockon.toml that are not about reading.
        seconds: the time it took to read.
    """

    portfolio: Portfolio
    notices: tuple[Notice, ...]
    warnings: tuple[str, ...]
    tables: frozenset[str]
    hashes: Mapping[str, str]
    paths: tuple[Path, ...]
    options: Mapping[str, Any]
    seconds: float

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
        **reading_options: Any,
    ) -> None:
        started = time.perf_counter()
        if book is None:
            raise refusal("A study needs a book.", "Give a path or a frame as `book`.")
        given = (book, links, sectors, correlation, migration, ratings, values, spreads)
        sources = {n: s for n, s in zip(TABLES, given, strict=True) if s is not None}
        self._read(sources, _reading_options(reading_options), ReadingLog())
        self.seconds = time.perf_counter() - started

    def _read(self, sources: Mapping[str, Source], options: ReadOptions, log: ReadingLog) -> None:
        self._assemble(read_tables(sources, options, log), options, log)
        self.options = {}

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


def read(path: str | os.PathLike[str], **tables_and_options: Any) -> Study:
    """Read a study from a folder of tables, a workbook with a sheet per table, or a book file.

    A keyword such as `links=` replaces that table with a file or frame, and `links="none"` leaves
    it out. The others are reading options. Both win over the study's knockon.toml.
    """
    started = time.perf_counter()
    if not isinstance(path, str | os.PathLike):
        raise refusal("read() takes the path of a study.", "For frames use Study(book=...).")
    path = path_of(path) or Path()
    found = find_tables(path)
    settings = read_settings(found.settings_file) if found.settings_file else {}
    given = {name: value for name, value in tables_and_options.items() if value is not None}
    log, replaced = ReadingLog(), any(table in given for table in TABLES)
    sources = _sources(found, given, settings, path, log)
    from_file = ReadOptions.pick(settings)
    reading = {name: settings.pop(name) for name in ReadOptions.names() if name in settings}
    for name in ("column", "scale"):
        stated = getattr(from_file, name)
        if replaced:  # the file's lines may be meant for a table that is not being read
            log.used_options |= {(name, column) for column in stated}
        if name in given:
            typed = getattr(ReadOptions.pick({name: given[name]}), name)
            given[name] = {k: v for k, v in stated.items() if k.strip() not in typed} | typed
    study = Study.__new__(Study)
    study._read(sources, _reading_options(reading | given), log)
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
    known = [*ReadOptions.names(), *TABLES]
    for name in given:
        if name not in known:
            raise refusal(
                f'"{name}" is neither a table nor a reading option.{did_you_mean(name, known)}',
                f"These are: {', '.join(known)}.",
            )
    options = ReadOptions.pick(given)
    valuation_date(options)
    return options
