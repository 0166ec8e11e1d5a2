"""`knockon check`."""

from __future__ import annotations

from typing import Any

import typer

from knockon.analysis.commands import request_for
from knockon.cli.console import show, warn
from knockon.cli.declared import AsJson, with_options
from knockon.cli.progress import showing_progress
from knockon.cli.study import STUDY_PANELS, StudyPath, open_study


def register(app: typer.Typer) -> None:
    app.command("check")(check_command)


@with_options(STUDY_PANELS)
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
        opened, _ = open_study(study, options)
        if opened.options:  # a slip in knockon.toml should show here, not at the next run
            request_for("run", opened, None, {})
        checked = check(opened)
    if as_json:
        warn(checked.warnings)
    show(checked, as_json)
