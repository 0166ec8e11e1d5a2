"""`knockon run`, and the other commands on a study, as `analysis.commands` declares them."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from knockon.analysis.commands import COMMANDS
from knockon.analysis.options import EngineOptions, RunOptions
from knockon.cli.console import show, showing_progress, tell, warn
from knockon.cli.declared import NO_VALUE, with_options
from knockon.cli.study import STUDY_PANELS, StudyPath, open_study
from knockon.models.registry import MODELS
from knockon.options import Options, flag
from knockon.problems import InputError, Problem
from knockon.reading.options import TABLES

if TYPE_CHECKING:
    from knockon.reading.study import Study
    from knockon.results.presentation import StudyResult

RUN_PANELS: dict[str, list[type[Options]]] = {
    "The question": [RunOptions],
    "Models": list(MODELS.values()),
    "Simulation": [EngineOptions],
    **STUDY_PANELS,
}
Json = Annotated[
    bool | None,
    typer.Option(
        "--json/--no-json",
        metavar=NO_VALUE,
        help="Print one JSON document, not tables.",
        show_default=False,
    ),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the report and all tables to this folder.")
]
Add = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE",
        help="More book rows, or more links. Repeatable.",
        rich_help_panel="The change",
    ),
]


def register(app: typer.Typer) -> None:
    for name, command in COMMANDS.items():
        question = (command.function.__doc__ or "").partition("\n")[0]
        words = f"{question}\n\nExample: knockon {name} my-study {command.example}"
        flagged = with_options({command.panel: [command.own], **RUN_PANELS}, command.barred)
        app.command(name, help=words)(flagged(_whatif if name == "whatif" else _command(name)))


def _command(name: str) -> Callable[..., None]:
    def command(path: StudyPath, json: Json = None, out: Out = None, **options: Any) -> None:
        _answer(name, path, json, out, options)

    return command


def _whatif(
    path: StudyPath, add: Add = None, json: Json = None, out: Out = None, **options: Any
) -> None:
    files = [
        path / file if not file.exists() and (path / file).exists() else file for file in add or ()
    ]
    _answer("whatif", path, json, out, {**options, "add": files})


def _answer(
    command: str, path: Path, json: bool | None, out: Path | None, options: dict[str, Any]
) -> None:
    """Read the study, and `work` on it. What was typed wins over the study's knockon.toml."""
    added, stated = list(options.get("add", ())), list(options)
    typed = [command, str(path)]
    for name, file in [*options.items(), *(("add", file) for file in added)]:
        if name in TABLES or (name == "add" and isinstance(file, Path)):
            typed += [flag(name), str(file)]
    with showing_progress():
        study, options = open_study(path, options)
        stored_json, stored_out = _stored_output(study)
        out = out or stored_out
        found = work(command, study, options, out, typed, stated)
    present(found, stored_json if json is None else json, out)


def work(
    command: str,
    study: Study,
    options: dict[str, Any],
    out: Path | None,
    typed: Sequence[str],
    stated: Sequence[str] = (),
    **about: Any,
) -> StudyResult:
    """Check the folder, compute, and save. `about` overrides fields of the provenance."""
    from knockon.analysis.provenance import with_command_line
    from knockon.storage.saved import output_folder

    if out is not None:
        output_folder(out, command, [*study.paths, *options.get("add", ())])
    found = COMMANDS[command].function(study, **options)
    provenance = with_command_line(found.provenance, typed, COMMANDS[command].own, stated)
    found = replace(found, provenance=replace(provenance, **about))
    if out is not None:
        found.save(out)
    elif provenance.options.get("by"):
        found.to_dict()  # replays the run, so do it while the bar shows
    return found


def present(found: StudyResult, json: bool, out: Path | None) -> None:
    from knockon.formats import json_text

    warn(found.warnings)
    if json:
        print(json_text(found.to_dict()), end="")
    else:
        show(found)
    if out is not None:
        tell(f"Wrote the report, {out / 'report.html'}, with its tables beside it.", gap=not json)


def _stored_output(study: Study) -> tuple[bool, Path | None]:
    """`json` and `out` of knockon.toml. A relative folder starts from that file's own."""
    json, out = study.options.get("json", False), study.options.get("out")
    problems = []
    if not isinstance(json, bool):
        problems.append(Problem("json must be true or false.", file="knockon.toml"))
    if out is not None and not (isinstance(out, str) and out.strip()):
        advice = 'For example: out = "results"'
        problems.append(Problem("out must be a folder's name in quotes.", advice, "knockon.toml"))
    if problems:
        raise InputError(problems)
    if out is None:
        return json, None
    from knockon.reading.files import on_disk  # it loads NumPy, which --help does without

    return json, on_disk(study.paths[-1]).parent / os.path.expanduser(out)  # noqa: PTH111
