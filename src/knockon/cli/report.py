"""`knockon report`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from knockon.cli.console import tell
from knockon.cli.run import Json, present


def report(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="A folder written by --out of run, rank, whatif, sweep or compare.",
            show_default=False,
        ),
    ],
    json: Json = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the report and all tables there instead."),
    ] = None,
) -> None:
    """Show a saved result again, and redraw its report. The study is not needed.

    Example: knockon report results
    """
    from knockon.report.page import as_page
    from knockon.storage.folder import OutputFolder
    from knockon.storage.outputs import view_of
    from knockon.storage.saved import REPORT, load, saved_file

    found = load(folder)
    if out is not None:
        found.save(out)
        present(found, bool(json), out)
        return
    home = OutputFolder(saved_file(folder).parent, [REPORT])
    (written,) = home.write({REPORT: as_page(view_of(found))})
    present(found, bool(json), None)
    tell(f"Redrew {written}.", gap=not json)


def register(app: typer.Typer) -> None:
    app.command()(report)
