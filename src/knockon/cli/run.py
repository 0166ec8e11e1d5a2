"""`knockon run`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from knockon.analysis.options import EngineOptions, RunOptions
from knockon.cli.console import show, showing_progress, tell, warn
from knockon.cli.declared import NO_VALUE, with_options
from knockon.cli.study import STUDY_PANELS, StudyPath, open_study
from knockon.models.registry import MODELS
from knockon.options import Options, flag
from knockon.problems import InputError, Problem
from knockon.reading.options import TABLES

if TYPE_CHECKING:
    from knockon.analysis.answer import Answer
    from knockon.analysis.result import Result
    from knockon.reading.study import Study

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


@with_options(RUN_PANELS)
def run(path: StudyPath, json: Json = None, out: Out = None, **options: Any) -> None:
    """What can I lose, and how much of it is contagion?

    Example: knockon run my-study --years 3 --fail "Acme Ltd" --out results
    """
    answer("run", path, json, out, options)


def answer(
    command: str, path: Path, json: bool | None, out: Path | None, options: dict[str, Any]
) -> None:
    """Read the study, and `work` on it. What was typed wins over the study's knockon.toml."""
    added, stated = list(options.get("add", ())), list(options)
    typed = [str(path)]
    for name, file in [*options.items(), *(("add", file) for file in added)]:
        if name in TABLES or (name == "add" and isinstance(file, Path)):
            typed += [flag(name), str(file)]
    with showing_progress():
        study, options = open_study(path, options)
        stored_json, stored_out = _stored_output(study)
        out = out or stored_out
        found = work(command, study, options, out, added=added, typed=typed, stated=stated)
    present(found, stored_json if json is None else json, out)


def work(
    command: str,
    study: Study,
    options: dict[str, Any],
    out: Path | None,
    *,
    added: Sequence[Path] = (),
    typed: Sequence[str] = (),
    stated: Sequence[str] = (),
    **origin: str,
) -> Result | Answer:
    """Check the folder, compute, and save. `origin` overrides what the report calls the study."""
    import knockon
    from knockon.analysis.origin import Origin
    from knockon.analysis.saving import output_folder

    question = "run" if command == "demo" else command
    if out is not None:
        output_folder(out, question, [*study.paths, *added])
    found: Result | Answer = getattr(knockon, question)(study, **options)
    named = replace(Origin.of(command, found._provenance, typed, stated), **origin)
    found = replace(found, _given_origin=named)
    if out is not None:
        found.save(out)
    elif found._provenance.options.get("by"):
        found.to_dict()  # replays the run, so do it while the bar shows
    return found


def present(found: Result | Answer, json: bool, out: Path | None) -> None:
    from knockon.formats import json_text

    warn(found.warnings)
    if json:
        print(json_text(found.to_dict()), end="")
    else:
        show(found._view())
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
    return json, study.paths[-1].parent / os.path.expanduser(out)  # noqa: PTH111


def register(app: typer.Typer) -> None:
    app.command()(run)
