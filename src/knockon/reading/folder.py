"""Find a study's tables and settings: in a folder, in a workbook, or in a lone book file."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from knockon.notices import Notice
from knockon.problems import did_you_mean, some_of
from knockon.reading.cells import unreadable
from knockon.reading.headers import key
from knockon.reading.log import ReadingLog
from knockon.reading.options import TABLES, TableOptions
from knockon.reading.sources import Sheet, Source, is_workbook, path_of, similar_files
from knockon.reading.vocabulary import OURS

SETTINGS = "knockon.toml"
ABOUT = "about"  # a sheet of notes, as in the examples' workbooks
_ENDINGS = {".csv", ".tsv", ".tab", ".txt", ".psv", ".parquet", ".pq"}
_WORKBOOKS = {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_OTHER_NAMES = {
    "loanbook": "book",
    "link": "links",
    "sector": "sectors",
    "correlations": "correlation",
    "correlationmatrix": "correlation",
    "migrations": "migration",
    "migrationmatrix": "migration",
    "transitionmatrix": "migration",
    "rating": "ratings",
    "spread": "spreads",
}


@dataclass
class StudyFiles:
    folder: Path  # where relative names are looked for
    tables: dict[str, list[Source]] = field(default_factory=dict)  # more than one is a clash
    unused: list[str] = field(default_factory=list)  # files that are no table of ours
    notices: list[Notice] = field(default_factory=list)
    settings_file: Path | None = None  # or the workbook with a sheet of that name


def table_named(name: str) -> str | None:
    return key(name) if key(name) in TABLES else _OTHER_NAMES.get(key(name))


def find_tables(path: Path) -> StudyFiles:
    try:
        if path.is_dir():
            return _in_folder(path)
        if not path.exists():
            raise unreadable(
                str(path),
                f"there is no such file or folder.{similar_files(path)}",
                "A study is a folder of tables, a workbook or a book file. "
                "`knockon example` writes one.",
            )
    except OSError as error:
        raise unreadable(str(path), f"it cannot be opened: {error.strerror}.") from None
    if path.name.lower() == SETTINGS:
        return _in_folder(path.parent)
    found = StudyFiles(path.parent)
    if not (is_workbook(path) and _add_sheets(found, path)):
        found.tables["book"] = [path]
    if (path.parent / SETTINGS).exists():
        text = f"{SETTINGS} was not read, as the study is one file and not its folder."
        found.notices.append(Notice(text, "unused"))
    return found


def _in_folder(folder: Path) -> StudyFiles:
    found, others = StudyFiles(folder), []
    for path in sorted(folder.iterdir()):
        if path.name.lower() == SETTINGS:
            found.settings_file = path
        elif path.suffix.lower() in _ENDINGS | _WORKBOOKS and not path.name.startswith((".", "~$")):
            if table := table_named(path.stem):
                found.tables.setdefault(table, []).append(path)
            else:
                others.append(path)
    books = found.tables.get("book") or [p for p in others if p.suffix.lower() in _WORKBOOKS]
    if len(books) == 1 and is_workbook(books[0]):
        inside = StudyFiles(folder)
        if _add_sheets(inside, books[0]) and "book" in inside.tables:
            found.tables.pop("book", None)
            for table, sheets in inside.tables.items():
                found.tables.setdefault(table, []).extend(sheets)
            found.notices += inside.notices
            if found.settings_file and inside.settings_file:
                text = f"The sheet {SETTINGS} was not read, as the file of that name was."
                found.notices.append(Notice(text, "unused"))
            found.settings_file = found.settings_file or inside.settings_file
            others = [path for path in others if path != books[0]]
    found.unused += [path.name for path in others]
    return found


def _add_sheets(found: StudyFiles, path: Path) -> bool:
    """False if no sheet has the name of a table."""
    from knockon.reading.sheets import sheet_names

    names = sheet_names(path)
    if not any(map(table_named, names)):
        return False
    others = [name for name in names if not table_named(name) and name not in (ABOUT, SETTINGS)]
    found.settings_file = path if SETTINGS in names else None
    for name in names:
        if table := table_named(name):
            found.tables.setdefault(table, []).append(Sheet(path, name))
    if "book" not in found.tables and len(others) == 1:
        text = f'{path.name}: the sheet "{others[0]}" was read as the book.'
        found.notices.append(Notice(text, "repair"))
        found.tables["book"] = [Sheet(path, others.pop())]
    if others:
        rule = f"A sheet is read if it has the name of a table: {', '.join(TABLES)}."
        found.notices.append(Notice(f"{path.name}: not read: {some_of(others)}. {rule}", "unused"))
    return True


def only_source(table: str, sources: list[Source], study: Path) -> Source:
    if len(sources) > 1:
        raise unreadable(
            str(study),
            f"{some_of(source.name for source in sources)} could each be the {table} table.",
            f"Remove one, or choose with --{table} FILE.",
        )
    return sources[0]


def table_sources(
    found: StudyFiles,
    given: dict[str, Any],
    settings: dict[str, Any],
    path: Path,
    options: TableOptions,
    log: ReadingLog,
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
    for table, name in product([table for table in TABLES if table not in sources], unused):
        if table.rstrip("s") in key(name) or did_you_mean(key(Path(name).stem), [table]):
            text = f'"{name}" was not read. If it is the {table} table, name it `{table}`.'
            log.note(text, "unused")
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


def read_settings(path: Path) -> dict[str, Any]:
    """The options in knockon.toml, with `[columns]` as the option `column`."""
    try:
        stored = tomllib.loads(_settings_text(path))
        settings = {name.replace("-", "_"): value for name, value in stored.items()}
    except OSError as error:
        raise unreadable(path.name, f"it cannot be opened: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        advice = 'Write one option to a line, such as: model = "asset". Save it as UTF-8.'
        raise unreadable(path.name, f"this is not valid TOML: {error}.", advice) from None
    if "columns" in settings:
        if "column" in settings or not isinstance(settings["columns"], Mapping):
            advice = 'Give one [columns] table, with lines such as: "Saldo" = "exposure".'
            raise unreadable(path.name, "`columns` cannot be read.", advice)
        settings["column"] = _columns(settings.pop("columns"), "", path.name)
    return settings


def _settings_text(path: Path) -> str:
    if path.name.lower() != SETTINGS:
        from knockon.reading.sheets import sheet_lines

        return "\n".join(sheet_lines(path, SETTINGS))
    data = path.read_bytes()
    return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def _columns(given: Mapping[str, Any], scope: str, file: str) -> dict[str, str]:
    """Ours -> theirs, from lines written either way round. `[columns.links]` is for one table."""

    def is_ours(name: str) -> bool:
        return name.rpartition(".")[2] in OURS or name.startswith("loading_")

    columns: dict[str, str] = {}
    for left, right in given.items():
        if isinstance(right, Mapping) and not scope:
            columns |= _columns(right, f"{left}.", file)
            continue
        ours, theirs = (str(right), left) if is_ours(str(right)) else (left, str(right))
        if not is_ours(ours):
            message = f'in [columns], neither "{left}" nor "{right}" is one of our columns.'
            raise unreadable(
                file, message + did_you_mean(str(right), OURS), some_of(sorted(OURS), 40)
            )
        if scope + ours in columns:  # several headers for one column, in several tables
            ours += " " * len(columns)
        columns[scope + ours] = theirs
    return columns
