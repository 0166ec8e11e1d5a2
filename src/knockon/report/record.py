"""The parts that the reports of all commands on a study share."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from knockon.formats import money, number
from knockon.problems import counted
from knockon.report.page import Block, Code, Facts, Note, Row, Section
from knockon.report.wording import stress_in_words

if TYPE_CHECKING:
    from knockon.analysis.answer import Answer
    from knockon.analysis.result import Result

# Warnings that put the figures themselves in doubt, by their words.
_GRAVE = (
    "Self-check failed",
    "Too few scenarios",
    "stopped at the cap",
    "did not settle",
    "is unstable",
)


def titled(found: Result | Answer, title: str) -> str:
    return f"{title}: {found._origin.name}" if found._origin.name else title


def subtitle(found: Result | Answer) -> str:
    record = found._provenance
    parts = [
        "all models" if record.model == "all" else f"{record.model} model",
        counted(record.firms, "firm"),
        counted(record.links, "link"),
        f"exposure {money(record.exposure, words=True)}",
        counted(record.options["years"], "year"),
        counted(record.scenarios, "scenario") if record.scenarios else "not simulated",
    ]
    return " · ".join(parts)


def stress_of(found: Result | Answer) -> str:
    return stress_in_words(found._provenance.options, found.facts.get("stress"))


def alerts(found: Result | Answer) -> Note:
    """What a reader of the first screen alone must know."""
    grave = [note for note in found.warnings if any(words in note for words in _GRAVE)]
    return Note(grave, tone="warning", title="Take care with these figures")


def remarks(found: Result | Answer) -> Note:
    count = len(found.warnings)
    notes = "note" if count == 1 else counted(count, "note")
    pointer = f"Read the {notes} under “Assumptions and checks” too."
    words = " ".join(filter(None, [found._origin.remark, pointer if count else ""]))
    return Note(words)


def closing_sections(found: Result | Answer, *blocks: Block | None) -> list[Section]:
    record, checks = found._provenance, found.facts.get("checks", [])
    assumed = Note(found.warnings, tone="warning", title="Assumed, repaired or worth knowing")
    if not found.warnings:
        assumed = Note("Nothing had to be assumed or repaired.", tone="good")
    verdicts = [
        Note(
            [
                f"The {check['check']}: {number(check['value'], 6)}"
                + (f" ± {number(check['se'], 2)}" if check["se"] else "")
                + f" (should be {number(check['expected'], 6)})."
                for check in checks
                if check["passed"] == passed
            ],
            title="Self-checks passed" if passed else "Self-checks failed",
            tone="good" if passed else "warning",
        )
        for passed in (False, True)
    ]
    options = {
        name.replace("_", "-"): value
        if isinstance(value, str)
        else json.dumps(value, ensure_ascii=False)
        for name, value in record.options.items()
        if value not in (None, [], {}) and value is not False and name != "seed"
    }
    run = {
        "knockon's version": record.version,
        "Seed": str(record.seed),
        "Scenarios": f"{record.scenarios:,}",
        **{f"SHA-256 of {table}": digest for table, digest in record.inputs.items()},
    }
    repeat: list[Block] = [
        Code(found._origin.command_line),
        Row([Facts(run, title="The run and its inputs"), Facts(options, title="Options")]),
    ]
    return [
        Section("Assumptions and checks", [assumed, *verdicts, *blocks]),
        Section("To repeat this", repeat),
    ]
