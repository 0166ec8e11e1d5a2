"""A result's outputs, each rendered from its view: text, a notebook's HTML, and the folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from knockon.formats import json_text
from knockon.problems import refusal
from knockon.report.blocks import View as View
from knockon.report.notebook import as_notebook as as_notebook
from knockon.report.page import as_page
from knockon.report.terminal import as_text as as_text
from knockon.report.workbook import workbook_bytes
from knockon.results.presentation import Printable, StudyResult
from knockon.storage.folder import Contents, OutputFolder
from knockon.storage.receipt import REPORT, SAVED, SCENARIO_FILES, WORKBOOK, Receipt
from knockon.storage.table_files import table_files, table_format
from knockon.system import progress
from knockon.system.paths import user_path


def view_of(found: Printable) -> View:
    """From the module in `report/views` that bears the name of its command."""
    view: View = import_module(f"knockon.report.views.{found.command}").view(found)
    return view


def save(
    found: StudyResult,
    folder: str | os.PathLike[str],
    overwrite: bool,
    format: str,
    scenarios: bool = False,
) -> tuple[StudyResult, list[Path]]:
    """The result as it was saved, and its files."""
    from knockon.storage import saved  # it loads Numba, which printing a `Check` does without

    inputs = found.provenance.paths or saved.files_hashed(folder, found.provenance.inputs.values())
    if not scenarios and _holds(folder, found):  # its own scenarios are no stale ones
        inputs = [*inputs, *(user_path(folder, "the folder") / name for name in SCENARIO_FILES)]
    names, format = found._files(), table_format(format)
    out = saved.output_folder(folder, names, format, inputs, overwrite, scenarios)
    with out.spooling(SCENARIO_FILES * scenarios) as streamed:
        if scenarios:
            found = _with_scenarios(found, list(streamed.values()), out.nearest)
        return found, out.write(_files(found, saved.archived(found), format) | streamed)


def _holds(folder: str | os.PathLike[str], found: StudyResult) -> bool:
    """Whether this reopened result was saved there with its scenarios."""
    if "saved_scenarios" not in found.facts:
        return False
    document = user_path(folder, "the folder to write to") / "result.json"
    return document.is_file() and document.read_bytes() == json_text(found.to_dict()).encode()


def _with_scenarios(found: Any, files: Sequence[IO[bytes]], disk: Path) -> StudyResult:
    """Write them, and give the result whose every figure follows from them."""
    from knockon.storage.scenario_files import write_scenarios

    if found._replay is None:
        raise refusal(
            "A result that was reopened no longer has its scenarios.",
            "Repeat the run: the same seed gives the same ones.",
        )
    written = write_scenarios(found._replay.batches(), files, disk)
    whole: StudyResult = replace(found, saved_scenarios=written, _attribute=found._replay.attribute)
    return whole


def _files(found: StudyResult, archive: Callable[[], bytes], format: str) -> dict[str, Contents]:
    progress.tell("Writing")
    view = view_of(found)
    sheets = list(view.sheets())
    tables = {each.name: each.table if each.whole is None else each.whole for each in sheets}
    # Arrow and zlib do not hold Python's lock, so these go on beside the page.
    with ThreadPoolExecutor(2) as pool:
        workbook, packed = pool.submit(workbook_bytes, sheets), pool.submit(archive)
        files = pool.submit(table_files, {name: tables[name] for name in found._files()}, format)
        document, page = json_text(found.to_dict()), as_page(view, format)
        return {
            "result.json": document,
            SAVED: packed.result(),
            **files.result(),
            WORKBOOK: workbook.result(),
            REPORT: page,
        }


def redraw(found: StudyResult, folder: Path, overwrite: bool) -> Path:
    """Write the report alone. Among a result's files, whatever is left of the old one may go."""
    names = Receipt(folder).names
    out = OutputFolder(folder, [REPORT], overwrite=overwrite or "result.json" in names)
    format = "parquet" if f"{found.csv_names()[0]}.parquet" in names else "csv"
    return out.write({REPORT: as_page(view_of(found), format)})[0]
