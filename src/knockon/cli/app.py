"""`knockon app`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from knockon.cli.declared import NO_VALUE, path_argument


def register(app: typer.Typer) -> None:
    app.command("app")(app_command)


def app_command(
    study: Annotated[Path | None, path_argument("STUDY", "A study to start from.")] = None,
    port: Annotated[int, typer.Option(metavar="N", help="0 picks a free one.")] = 0,
    browser: Annotated[
        bool, typer.Option(metavar=NO_VALUE, help="Open the link in the default browser.")
    ] = True,
) -> None:
    """Work in a browser: drop in a book, run it, and ask what if.

    It listens on 127.0.0.1 only, and never changes your files. Ctrl-C ends it.

    Example: knockon app my-study
    """
    from knockon.app.launch import serve

    serve(study, port=port, browser=browser)
