"""Write a result or an answer to its folder."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from knockon.analysis.answer import Answer
from knockon.analysis.result import Result
from knockon.analysis.saved import earlier_files, saved_bytes
from knockon.engine import progress
from knockon.formats import json_text
from knockon.report.files import FILES, REPORT, SAVED, table_files
from knockon.storage.folder import OutputFolder


def output_folder(
    folder: str | os.PathLike[str], command: str, inputs: Iterable[Path]
) -> OutputFolder:
    """Raises InputError unless the folder can take this command's files.

    The files of another command's result there are to go, so that no folder mixes two results.
    """
    names = dict.fromkeys([*FILES[command], *earlier_files(folder)])
    return OutputFolder(folder, names, inputs=inputs)


def save(found: Result | Answer, folder: str | os.PathLike[str]) -> list[Path]:
    record = found._provenance
    inputs = record.paths or _files_hashed(folder, record.inputs.values())
    out = output_folder(folder, found.command, inputs)
    saved = saved_bytes(found)
    progress.tell("Writing")
    return out.write(
        {
            "result.json": json_text(found.to_dict()),
            SAVED: saved,
            **table_files(found),
            REPORT: report_html(found),
        }
    )


def report_html(found: Result | Answer) -> str:
    from knockon.report.decision_pages import decision_page
    from knockon.report.run_page import run_page

    return (run_page(found) if isinstance(found, Result) else decision_page(found)).html()


def _files_hashed(folder: str | os.PathLike[str], hashes: Collection[str]) -> list[Path]:
    """A reopened result knows its inputs by their hashes alone."""
    found = []
    for name in {name for names in FILES.values() for name in names} - {SAVED, REPORT}:
        path = Path(os.path.expanduser(folder), name)  # noqa: PTH111
        with suppress(OSError):
            if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() in hashes:
                found.append(path)
    return found
