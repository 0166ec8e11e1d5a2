"""`knockon example`: list the built-in examples, or write one out."""

from __future__ import annotations

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from knockon.cli.console import say
from knockon.cli.declared import NO_VALUE, AsJson, Format, path_argument
from knockon.formats import json_text
from knockon.problems import refusal
from knockon.storage.table_files import table_format


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: knockon example regional-bank my-study --workbook")(example)


def example(
    name: Annotated[
        str | None,
        typer.Argument(metavar="NAME", help="The example to write. Without it, list them all."),
    ] = None,
    folder: Annotated[
        Path | None,
        path_argument(
            "DIR",
            "Where to write it; by default a folder of its name. NAME.xlsx gives one file.",
        ),
    ] = None,
    workbook: Annotated[
        bool,
        typer.Option(
            "--workbook", metavar=NO_VALUE, help="Write one Excel workbook instead of CSV files."
        ),
    ] = False,
    as_json: AsJson = False,
    format: Format = None,
) -> None:
    """List the examples, or write one out as a study to edit. No file is ever replaced."""
    from knockon.examples.registry import catalogue, find
    from knockon.examples.writing import in_format, write

    if name is None:
        if workbook or format:
            words = f"{'--workbook' if workbook else '--format'} needs an example to write."
            raise refusal(words, "`knockon example` lists them.")
        _list({entry.name: entry.description for entry in catalogue().values()}, as_json)
        return
    entry = find(name)
    place = folder or Path(entry.name)
    if format and (workbook or place.suffix.lower() == ".xlsx"):
        raise refusal("--format is for a file per table, and not for a workbook.", "Drop it.")
    format = table_format(format or "csv")
    entry = in_format(entry, format)
    paths = write(entry, place, workbook=workbook, format=format)
    commands = [command.replace("{dir}", _quoted(place)) for command in entry.commands]
    if as_json:
        document = {"format": 1, "example": entry.name, "files": paths, "commands": commands}
        print(json_text(document), end="")
        return
    say(entry.description)
    say(f"Wrote {', '.join(path.name for path in paths)} in {paths[0].parent}{os.sep}")
    if commands:
        say("", "Next:", *(f"  {command}" for command in commands))


def _list(descriptions: dict[str, str], as_json: bool) -> None:
    if as_json:
        listed = [{"name": name, "description": text} for name, text in descriptions.items()]
        print(json_text({"format": 1, "examples": listed}), end="")
        return
    width = max(map(len, descriptions))
    for name, text in descriptions.items():
        say(f"{name:<{width}}  {text}")
    say("", "Write one with: knockon example NAME DIR")


def _quoted(place: Path) -> str:
    """A path as this system's shell wants it typed."""
    if os.name == "nt":
        return f'"{place}"' if " " in str(place) else str(place)
    return shlex.quote(str(place))
