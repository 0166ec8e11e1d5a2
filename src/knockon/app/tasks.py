"""What the worker does: revise the study and read it, or answer a question as the command would."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from knockon.analysis.commands import COMMANDS
from knockon.analysis.provenance import with_command_line
from knockon.app import deal
from knockon.app.desk import STUDY
from knockon.app.reading import describe
from knockon.app.study_copy import StudyCopy
from knockon.app.worker import Message
from knockon.engine.checkpoint import keeping_progress
from knockon.reading.study import read

# What the first answer would otherwise wait for.
_SLOW = [
    *("knockon.analysis.run", "knockon.analysis.whatif", "knockon.models.threshold.sampler"),
    *("knockon.storage.saved", "knockon.storage.outputs", "knockon.report.views.run"),
    *("plotly.graph_objects", "plotly.offline", "jinja2", "xlsxwriter"),
]


def warm_up(is_idle: Callable[[], bool]) -> None:
    while _SLOW and is_idle():
        import_module(_SLOW.pop(0))


def revise(task: Message) -> Message:
    copy = StudyCopy(
        Path(task["new"], STUDY), task["old"] and Path(task["old"], STUDY), task["names"]
    )
    copy.edit(task["edit"])
    with chdir(task["new"]):  # so that no message names a folder of ours
        return {"names": copy.names, "reading": describe(Path(STUDY), copy.settings)}


def answer(task: Message) -> Message:
    question, out = task["question"], Path(task["out"])
    command, firm = question["question"], str(question.get("firm", "")).strip()
    words, reading, options = list[str](), dict[str, Any](), dict[str, Any]()
    with chdir(task["study"]):
        if command == "deal":
            reading = deal.reading_options(Path(STUDY), question)
        study = read(STUDY, **reading)
        if command == "deal":
            options["add"] = deal.write(study, question, out)
            command, words = "whatif", ["--add", deal.FILE]
        elif command in ("fail", "default"):
            command, options = "run", {command: [firm]}
        if _has_progress(Path(task["study"]), question):
            options["resume"] = True
        asked = COMMANDS[command]
        with keeping_progress():
            found = asked.function(study, **options)
            typed = [command, STUDY, *words]
            provenance = with_command_line(found.provenance, typed, asked.own, asked.barred)
            provenance = replace(provenance, study_name=task["name"])
            replace(found, provenance=provenance).save(out / "results")
    return {}


def _has_progress(revision: Path, question: Message) -> bool:
    """Whether this was asked before, and cut off. Each question saves its progress apart."""
    name = hashlib.sha256(json.dumps(question, sort_keys=True).encode()).hexdigest()[:16]
    os.environ["KNOCKON_PROGRESS"] = str(revision / name)
    return any((revision / name).glob("*.npz"))
