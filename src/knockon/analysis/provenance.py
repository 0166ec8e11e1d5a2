"""What every answer records about how it came to be."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from knockon.analysis.checks import unused_input
from knockon.analysis.options import Request
from knockon.engine.checkpoint import Checkpoint
from knockon.formats import json_value
from knockon.reading.study import Study
from knockon.version import VERSION

_PLACES = ("threads", "cluster", "resume")  # options that change no figure


@dataclass(frozen=True)
class Provenance:
    model: str
    firms: int  # pools' members included
    links: int
    exposure: float
    seed: int
    scenarios: int
    options: Mapping[str, Any]
    inputs: Mapping[str, str]  # SHA-256 by table
    seconds: Mapping[str, float]
    warnings: tuple[str, ...]
    version: str = VERSION
    paths: tuple[Path, ...] = ()  # of the inputs, never to be written over; not published
    overruled: tuple[str, ...] = ()  # options of knockon.toml that the caller changed

    @classmethod
    def of(
        cls,
        study: Study,
        request: Request,
        scenarios: int,
        seconds: Mapping[str, float],
        warnings: Iterable[str],
    ) -> Provenance:
        portfolio = study.portfolio
        notes = [*study.warnings, *request.warnings, *unused_input(study, request), *warnings]
        options = json_value(_all_options(study, request))
        return cls(
            request.model.name,
            int(portfolio.firms.count.sum()),
            len(portfolio.links),
            float(portfolio.exposure.sum()),
            request.engine.seed,
            scenarios,
            options,
            study.hashes,
            {"read": study.seconds, **seconds},
            tuple(dict.fromkeys(notes)),
            paths=study.paths,
            overruled=tuple(k for k, v in study.options.items() if options.get(k, v) != v),
        )

    def framing(self, body: Mapping[str, Any]) -> dict[str, Any]:
        """A JSON document: what was asked about, the answer, and then how to repeat it."""
        head = ("model", "firms", "links", "exposure", "seed", "scenarios")
        foot = ("seconds", "warnings", "version", "options", "inputs")
        first, last = ({name: getattr(self, name) for name in names} for names in (head, foot))
        document: dict[str, Any] = json_value({"format": 1, **first, **body, **last})
        return document


def _all_options(study: Study, request: Request) -> dict[str, Any]:
    return {**request.as_dict(), **vars(study._reading_options)}


def checkpoint_for(study: Study, request: Request, question: Mapping[str, Any]) -> Checkpoint:
    """Where a run of this study saves its progress. `question` tells the commands apart."""
    state = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.local/state"
    folder = os.environ.get("KNOCKON_PROGRESS") or Path(state, "knockon")
    options = {k: v for k, v in _all_options(study, request).items() if k not in _PLACES}
    inputs = {f"the {table} table": digest for table, digest in study.hashes.items()}
    identity = json_value({**options, **inputs, **question, "knockon's version": VERSION})
    name = str(study.paths[0]) if study.paths else "frames"
    return Checkpoint(Path(os.path.expanduser(folder)), name, identity)  # noqa: PTH111
