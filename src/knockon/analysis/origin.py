"""What a report calls its study, and the command that repeats it."""

from __future__ import annotations

import dataclasses
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from knockon.analysis.options import (
    DEFAULT_PRECISION,
    EngineOptions,
    RankOptions,
    RunOptions,
    SweepOptions,
    WhatIfOptions,
)
from knockon.analysis.provenance import Provenance
from knockon.formats import json_value
from knockon.models.registry import MODELS
from knockon.options import flag
from knockon.reading.options import ReadOptions

_GROUPS = (RunOptions, EngineOptions, RankOptions, WhatIfOptions, SweepOptions, ReadOptions)
_CHANGE_NO_FIGURE = ("threads", "cluster", "resume")


@dataclass(frozen=True)
class Origin:
    name: str  # empty for a study made of frames
    command_line: str
    remark: str = ""  # for the top of the report

    @classmethod
    def of(
        cls,
        command: str,
        provenance: Provenance,
        typed: Sequence[str] = ("STUDY",),
        stated: Collection[str] = (),
    ) -> Origin:
        """`typed` names the study and its files. The other options come from the record.

        Those `stated` are kept even at their defaults: they may have overruled a knockon.toml.
        """
        name = ""
        if provenance.paths:
            book = provenance.paths[0]
            name = book.resolve().parent.name if book.stem.casefold() == "book" else book.stem
        flags = _flags(provenance.options, {*stated, *provenance.overruled})
        words = ["knockon", command, *typed, *flags]
        return cls(name, shlex.join(words))


def _flags(options: Mapping[str, Any], overruled: Collection[str]) -> Iterator[str]:
    """The options that differ from their defaults or from knockon.toml, as they are typed."""
    defaults = {
        field.name: json_value(field.metadata["default"])
        for group in (*_GROUPS, *MODELS.values())
        for field in dataclasses.fields(group)
    } | {"precision": DEFAULT_PRECISION}
    for name, value in options.items():
        usual = value == defaults.get(name) and name not in overruled
        if usual or name in _CHANGE_NO_FIGURE or (value is None and name not in overruled):
            continue
        value = "none" if value is None else value
        if isinstance(value, bool):
            yield flag(name if value else f"no_{name}")
            continue
        if isinstance(value, Mapping):
            value = [f"{key}={item}" for key, item in value.items()]
        elif isinstance(value, list) and not any(isinstance(item, str) for item in value):
            value = ",".join(map(str, value))
        for item in value if isinstance(value, list) else [value]:
            yield from (flag(name), str(item))
