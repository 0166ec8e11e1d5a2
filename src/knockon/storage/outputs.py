"""A result's outputs, each rendered from its view: text, a notebook's HTML, and the folder."""

from __future__ import annotations

import os
from importlib import import_module
from pathlib import Path

from knockon.formats import json_text
from knockon.report.blocks import View as View
from knockon.report.csv import csv_text
from knockon.report.notebook import as_notebook as as_notebook
from knockon.report.page import as_page
from knockon.report.terminal import as_text as as_text
from knockon.report.workbook import workbook_bytes
from knockon.results.presentation import Printable, StudyResult
from knockon.storage.folder import OutputFolder
from knockon.storage.receipt import REPORT, SAVED, WORKBOOK, Receipt
from knockon.system import progress


def view_of(found: Printable) -> View:
    """From the module in `report/views` that bears the name of its command."""
    view: View = import_module(f"knockon.report.views.{found.command}").view(found)
    return view


def save(found: StudyResult, folder: str | os.PathLike[str], overwrite: bool) -> list[Path]:
    from knockon.storage import saved  # it loads Numba, which printing a `Check` does without

    inputs = found.provenance.paths or saved.files_hashed(folder, found.provenance.inputs.values())
    out = saved.output_folder(folder, found.command, inputs, overwrite)
    archive = saved.saved_bytes(found)
    progress.tell("Writing")
    view = view_of(found)
    sheets = list(view.sheets())
    tables = {each.name: each.table if each.whole is None else each.whole for each in sheets}
    return out.write(
        {
            "result.json": json_text(found.to_dict()),
            SAVED: archive,
            **{f"{name}.csv": csv_text(tables[name]) for name in found.csv_names()},
            WORKBOOK: workbook_bytes(sheets),
            REPORT: as_page(view),
        }
    )


def redraw(found: StudyResult, folder: Path, overwrite: bool) -> Path:
    """Write the report alone. Among a result's files, whatever is left of the old one may go."""
    among_its_files = "result.json" in Receipt(folder).names
    out = OutputFolder(folder, [REPORT], overwrite=overwrite or among_its_files)
    return out.write({REPORT: as_page(view_of(found))})[0]
