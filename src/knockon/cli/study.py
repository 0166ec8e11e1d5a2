"""The argument and the flags of every command that reads a study."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from knockon.cli.declared import path_argument
from knockon.options import Options
from knockon.reading.options import ReadOptions, TableFiles

if TYPE_CHECKING:
    from knockon.reading.study import Study

STUDY_PANELS: dict[str, list[type[Options]]] = {"Tables": [TableFiles], "Reading": [ReadOptions]}

StudyPath = Annotated[
    Path,
    path_argument(
        "STUDY", "A folder of tables, a workbook with a sheet per table, or a lone book file."
    ),
]


def open_study(path: Path, options: Mapping[str, Any]) -> tuple[Study, dict[str, Any]]:
    """Read the study with the options that are about reading, and hand back the others."""
    from knockon.reading.study import read

    ours = {*TableFiles.names(), *ReadOptions.names()}
    study = read(path, **{name: value for name, value in options.items() if name in ours})
    return study, {name: value for name, value in options.items() if name not in ours}
