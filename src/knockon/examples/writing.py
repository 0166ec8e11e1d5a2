"""Write an example out, as files or as one workbook, without touching the user's files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from knockon.examples.entry import Example
from knockon.examples.template import COLUMNS
from knockon.formats import Kind
from knockon.problems import InputError, Problem, refusal, some_of
from knockon.reading.folder import find_tables
from knockon.reading.sheets import ABOUT, SETTINGS
from knockon.report.blocks import Sheet
from knockon.report.workbook import workbook_bytes
from knockon.storage.folder import OutputFolder
from knockon.storage.table_files import table_files, table_name

_KINDS: dict[str, Kind] = {"exposure": "money", "id": "text", "firm": "text", "depends_on": "text"}


def in_format(entry: Example, format: str) -> Example:
    """With this ending wherever its text names one of its own tables, and not a command's."""

    def renamed(text: str) -> str:
        return re.sub(r"((?:\{dir\}/|(?<![\w/]))\w+)\.csv", rf"\1.{format}", text)

    return replace(entry, about=renamed(entry.about), commands=tuple(map(renamed, entry.commands)))


def write(
    entry: Example, place: Path, *, workbook: bool = False, format: str = "csv"
) -> list[Path]:
    """Write into the folder `place`, or as that one file if its name ends in .xlsx."""
    contents = entry.build()
    tables = {k: v for k, v in contents.items() if "." not in k and isinstance(v, pd.DataFrame)}
    files: dict[str, str | bytes] = {}
    for name, item in contents.items():
        if isinstance(item, str):
            files[name] = item
        elif name not in tables:
            files |= table_files({table_name(name): item}, format)
    lone = place.suffix.lower() == ".xlsx"
    if (workbook or lone) and not tables:
        raise refusal(
            f'The example "{entry.name}" is no study, so it has no form as a workbook.',
            "Name a folder, without --workbook.",
        )
    settings = str(files.pop(SETTINGS, "")) if lone else ""
    if lone and files:
        raise refusal(
            f'The example "{entry.name}" needs {some_of(files)} beside its workbook.',
            "Name a folder, and add --workbook.",
        )
    if lone:
        files = {place.name: _workbook(entry, tables, settings)}
        return OutputFolder(place.parent, files, overwrite="never").write(files)
    if workbook:
        files = {"study.xlsx": _workbook(entry, tables), **files}
    else:
        files = table_files(tables, format) | files
    for name, study in entry.studies().items():
        files[f"{name}.xlsx"] = _workbook(entry, study, entry.settings)
    if entry.about:
        files["ABOUT.md"] = f"# {entry.name}\n\n{entry.description}\n\n{entry.about.strip()}\n"
    folder = OutputFolder(place, files, overwrite="never")
    if tables and folder.path.is_dir():
        _refuse_to_mix(folder.path)
    return folder.write(files)


def _refuse_to_mix(folder: Path) -> None:
    """Tables or options that lie there already would become part of the example, and it of them."""
    found = find_tables(folder)
    held = [*found.tables, *([found.settings_file.name] if found.settings_file else [])]
    if held:
        message = f"this folder holds parts of another study: {some_of(held)}."
        raise InputError([Problem(message, "Choose another folder.", str(folder))])


def _workbook(entry: Example, tables: Mapping[str, pd.DataFrame], settings: str = "") -> bytes:
    sheets = [Sheet(name, table, _KINDS, COLUMNS.get(name, {})) for name, table in tables.items()]
    if settings:
        first, *others = settings.splitlines()
        sheets.append(Sheet(SETTINGS, pd.DataFrame({first: others})))
    lines = [entry.description, "", *entry.about.strip().splitlines()]
    return workbook_bytes([*sheets, Sheet(ABOUT, pd.DataFrame({entry.name: lines}))])
