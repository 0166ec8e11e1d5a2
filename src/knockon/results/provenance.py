"""What every result records about how it came to be."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from knockon.formats import json_value
from knockon.notices import Notice
from knockon.options import segment_tables
from knockon.reading.changes import BookChange
from knockon.results.records import as_data
from knockon.version import VERSION

ALL_MODELS = "all"  # in place of a model's name, after `compare`


@dataclass(frozen=True)
class Provenance:
    """What was run, on which inputs, with which options, and what the user should know of it."""

    model: str
    firms: int  # pools' members included
    links: int
    exposure: float
    seed: int
    scenarios: int
    options: Mapping[str, Any]
    inputs: Mapping[str, str]  # SHA-256 by table
    seconds: Mapping[str, float]
    notices: tuple[Notice, ...]
    version: str = VERSION
    study_name: str = ""  # empty for a study made of frames
    command_line: str = ""  # repeats the run
    remark: str = ""  # for the top of the report
    book_changes: tuple[BookChange, ...] = ()  # what --changes did, row by row
    paths: tuple[Path, ...] = ()  # of the inputs, never to be written over; not published
    overruled: tuple[str, ...] = ()  # options of knockon.toml that the caller changed
    apart: tuple[str, ...] = ()  # options in which two studies differ, so that no flag repeats them

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.text for notice in self.notices)

    @property
    def levels(self) -> list[float]:
        return [float(level) for level in self.options["levels"]]

    @property
    def top_level(self) -> float:
        return self.levels[-1]

    @property
    def segment_tables(self) -> dict[str, str]:
        """Each grouping, by the name of its table."""
        return segment_tables(self.options.get("by"))

    @property
    def is_stressed(self) -> bool:
        return self.moves_the_economy or any(self.options.get(name) for name in ("default", "fail"))

    @property
    def moves_the_economy(self) -> bool:
        return any(self.options.get(name) for name in ("shock", "macro_scenario"))

    @property
    def approximation(self) -> str:
        """The `--method` that was asked for, unless that is exact."""
        method = str(self.options.get("method") or "exact")
        return "" if method == "exact" else method

    def document(self, body: Mapping[str, Any]) -> dict[str, Any]:
        """A JSON document: what was asked about, the answer, and then how to repeat it."""
        head = ("model", "firms", "links", "exposure", "seed", "scenarios")
        foot = ("seconds", "warnings", "version", "options", "inputs")
        first, last = ({name: getattr(self, name) for name in names} for names in (head, foot))
        if self.book_changes:
            body = {**body, "book_changes": as_data(self.book_changes)}
        document: dict[str, Any] = json_value({"format": 1, **first, **body, **last})
        return document
