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
from knockon.cli.console import show, showing_progress, warn
from knockon.cli.declared import with_options
from knockon.cli.run import RUN_PANELS, Json, Out
from knockon.cli.study import StudyPath, open_study


def _answer(
    command: str, path: Path, json: bool, out: Path | None, options: dict[str, Any]
) -> None:
    import knockon
    from knockon.report.decision_views import decision_view
    from knockon.report.output import json_text

    with showing_progress():
        study, options = open_study(path, options)
        answer = getattr(knockon, command)(study, **options)
    warn(answer.warnings)
    if json:
        print(json_text(answer.to_dict()), end="")
    else:
        show(decision_view(answer.to_dict()))


@with_options({"Ranking": [RankOptions], **RUN_PANELS}, leave_out=NOT_IN_RANK)
def rank(path: StudyPath, json: Json = False, out: Out = None, **options: Any) -> None:
    """Whose failure would cost most?

    Example: knockon rank my-study --top 20
    """
    _answer("rank", path, json, out, options)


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
    json: Json = False,
    out: Out = None,
    **options: Any,
) -> None:
    """What does this deal add?

    Example: knockon whatif my-study --add deal.csv --remove "Acme Ltd"
    """
    files = [
        path / file if not file.exists() and (path / file).exists() else file for file in add or ()
    ]
    _answer("whatif", path, json, out, {**options, "add": files})


@with_options({"The sweep": [SweepOptions], **RUN_PANELS}, leave_out=RUN_ONLY)
def sweep(path: StudyPath, json: Json = False, out: Out = None, **options: Any) -> None:
    """How far am I from collapse?

    Example: knockon sweep my-study --strength 0,0.5,1,2
    """
    _answer("sweep", path, json, out, options)


@with_options(RUN_PANELS, leave_out=NOT_IN_COMPARE)
def compare(path: StudyPath, json: Json = False, out: Out = None, **options: Any) -> None:
    """Do the models agree?

    Example: knockon compare my-study --years 3
    """
    _answer("compare", path, json, out, options)


def register(app: typer.Typer) -> None:
    for command in (rank, whatif, sweep, compare):
        app.command()(command)
