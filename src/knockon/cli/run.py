"""`knockon run`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from knockon.analysis.options import EngineOptions, RunOptions
from knockon.cli.console import show, showing_progress, warn
from knockon.cli.declared import with_options
from knockon.cli.study import STUDY_PANELS, StudyPath, open_study
from knockon.models.registry import MODELS
from knockon.options import Options

RUN_PANELS: dict[str, list[type[Options]]] = {
    "The question": [RunOptions],
    "Models": list(MODELS.values()),
    "Simulation": [EngineOptions],
    **STUDY_PANELS,
}
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, not tables.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the report and all tables to this folder.")
]


@with_options(RUN_PANELS)
def run(path: StudyPath, json: Json = False, out: Out = None, **options: Any) -> None:
    """What can I lose, and how much of it is contagion?

    Example: knockon run my-study --years 3 --default "Acme Ltd" --out results
    """
    from knockon.analysis.run import run as compute
    from knockon.report.output import json_text
    from knockon.report.terminal import run_view

    with showing_progress():
        study, options = open_study(path, options)
        result = compute(study, **options)
        document = result.to_dict()
    warn(result.warnings)
    if json:
        print(json_text(document), end="")
    else:
        show(run_view(document))


def register(app: typer.Typer) -> None:
    app.command()(run)
