"""`knockon rank`, `whatif`, `sweep` and `compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from knockon.analysis.options import (
    NOT_IN_COMPARE,
    NOT_IN_RANK,
    RUN_ONLY,
    RankOptions,
    SweepOptions,
    WhatIfOptions,
)
from knockon.cli.declared import with_options
from knockon.cli.run import RUN_PANELS, Json, Out, answer
from knockon.cli.study import StudyPath


@with_options({"Ranking": [RankOptions], **RUN_PANELS}, leave_out=NOT_IN_RANK)
def rank(path: StudyPath, json: Json = None, out: Out = None, **options: Any) -> None:
    """Whose failure would cost most?

    Example: knockon rank my-study --top 20
    """
    answer("rank", path, json, out, options)


@with_options({"The change": [WhatIfOptions], **RUN_PANELS}, leave_out=(*RUN_ONLY, "collapse"))
def whatif(
    path: StudyPath,
    add: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="More book rows, or more links. Repeatable.",
            rich_help_panel="The change",
        ),
    ] = None,
    json: Json = None,
    out: Out = None,
    **options: Any,
) -> None:
    """What does this deal add?

    Example: knockon whatif my-study --add deal.csv --remove "Acme Ltd"
    """
    files = [
        path / file if not file.exists() and (path / file).exists() else file for file in add or ()
    ]
    answer("whatif", path, json, out, {**options, "add": files})


@with_options({"The sweep": [SweepOptions], **RUN_PANELS}, leave_out=RUN_ONLY)
def sweep(path: StudyPath, json: Json = None, out: Out = None, **options: Any) -> None:
    """How far am I from collapse?

    Example: knockon sweep my-study --strength 0,0.5,1,2
    """
    answer("sweep", path, json, out, options)


@with_options(RUN_PANELS, leave_out=NOT_IN_COMPARE)
def compare(path: StudyPath, json: Json = None, out: Out = None, **options: Any) -> None:
    """Do the models agree?

    Example: knockon compare my-study --years 3
    """
    answer("compare", path, json, out, options)


def register(app: typer.Typer) -> None:
    for command in (rank, whatif, sweep, compare):
        app.command()(command)
