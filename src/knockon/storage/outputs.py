"""A result's outputs, each rendered from its view: text, a notebook's HTML, and the folder."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from knockon.engine import progress
from knockon.formats import json_text
from knockon.report.blocks import View as View
from knockon.report.csv import csv_text
from knockon.report.notebook import as_notebook as as_notebook
from knockon.report.page import as_page
from knockon.report.terminal import as_text as as_text
from knockon.report.workbook import workbook_bytes
from knockon.results.presentation import Printable, StudyResult
from knockon.storage.folder import OutputFolder
from knockon.storage.saved import FILES, REPORT, SAVED, WORKBOOK, earlier_files, saved_bytes


def view_of(found: Printable) -> View:
    """From the module in `report/views` that bears the name of its command."""
    view: View = import_module(f"knockon.report.views.{found.command}").view(found)
    return view


def output_folder(
    folder: str | os.PathLike[str], command: str, inputs: Iterable[Path]
) -> OutputFolder:
    """Raises InputError unless the folder can take this command's files.

    The files of another command's result there are to go, so that no folder mixes two results.
    """
    names = dict.fromkeys([*FILES[command], *earlier_files(folder)])
    return OutputFolder(folder, names, inputs=inputs)


def save(found: StudyResult, folder: str | os.PathLike[str]) -> list[Path]:
    inputs = found.provenance.paths or _files_hashed(folder, found.provenance.inputs.values())
    out = output_folder(folder, found.command, inputs)
    saved = saved_bytes(found)
    progress.tell("Writing")
    view = view_of(found)
    sheets = list(view.sheets())
    tables = {each.name: each.table if each.whole is None else each.whole for each in sheets}
    return out.write(
        {
            "result.json": json_text(found.to_dict()),
            SAVED: saved,
            **{f"{name}.csv": csv_text(tables[name]) for name in found.csv_names()},
            WORKBOOK: workbook_bytes(sheets),
            REPORT: as_page(view),
        }
    )


def _files_hashed(folder: str | os.PathLike[str], hashes: Collection[str]) -> list[Path]:
    """A reopened result knows its inputs by their hashes alone."""
    found = []
    for name in {name for names in FILES.values() for name in names} - {SAVED, REPORT}:
        path = Path(os.path.expanduser(folder), name)  # noqa: PTH111
        with suppress(OSError):
            if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() in hashes:
                found.append(path)
    return found
