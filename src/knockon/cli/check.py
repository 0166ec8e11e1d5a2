"""`knockon check`."""

from __future__ import annotations

from typing import Any

import typer

from knockon.analysis.commands import request_for
from knockon.analysis.options import RunOptions, TermOptions
from knockon.cli.console import show, warn
from knockon.cli.declared import AsJson, with_options
from knockon.cli.progress import showing_progress
from knockon.cli.study import STUDY_PANELS, StudyPath, open_study

_NOT_CHECKED = tuple(
    name for name in RunOptions.names() if name not in ("macro_scenario", "changes")
)


def register(app: typer.Typer) -> None:
    app.command("check")(check_command)


@with_options({"Also check": [TermOptions, RunOptions], **STUDY_PANELS}, _NOT_CHECKED)
def check_command(
    study: StudyPath,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Is my input sound, and how was it read?

    Lists every problem, or else each table's columns and units, the totals and the network.

    Example: knockon check loans.xlsx --column exposure=Saldo --percent
    """
    from knockon.analysis.check import check

    with showing_progress():
        opened, asked = open_study(study, options)
        if opened.options:  # a slip in knockon.toml should show here, not at the next run
            request_for("run", opened, None, asked)
        checked = check(opened, **asked)
    if as_json:
        warn(checked.warnings)
    show(checked, as_json)
