"""A result's outputs, each rendered from its view: text, a notebook's HTML, and the folder."""

from __future__ import annotations

import os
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


def view_of(found: Printable) -> View:
    """From the module in `report/views` that bears the name of its command."""
    view: View = import_module(f"knockon.report.views.{found.command}").view(found)
    return view


def save(found: StudyResult, folder: str | os.PathLike[str]) -> list[Path]:
    from knockon.storage import saved  # it loads Numba, which printing a `Check` does without

    inputs = found.provenance.paths or saved.files_hashed(folder, found.provenance.inputs.values())
    out = saved.output_folder(folder, found.command, inputs)
    archive = saved.saved_bytes(found)
    progress.tell("Writing")
    view = view_of(found)
    sheets = list(view.sheets())
    tables = {each.name: each.table if each.whole is None else each.whole for each in sheets}
    return out.write(
        {
            "result.json": json_text(found.to_dict()),
            saved.SAVED: archive,
            **{f"{name}.csv": csv_text(tables[name]) for name in found.csv_names()},
            saved.WORKBOOK: workbook_bytes(sheets),
            saved.REPORT: as_page(view),
        }
    )
