"""What rank, whatif, sweep, compare and reverse return."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd

from knockon.results.figures import Changes, Figures
from knockon.results.presentation import StudyResult
from knockon.results.sections import Collapse


@dataclass(frozen=True, eq=False, repr=False)
class Answer(StudyResult):
    """The outcome of `knockon.rank`, `whatif`, `sweep`, `compare` or `reverse`.

    Each returns a subclass, with a named field for each of its tables and facts. The function's
    docstring lists them.

    Attributes
    ----------
    command : str
        Which of them it was.
    table : DataFrame
        Its main table, the first of `tables`.
    tables, facts : mapping
        Its fields by their keys in the JSON.
    notices : tuple of Notice
        All that was assumed, repaired or found doubtful. `warnings` holds their texts.
    provenance : Provenance
        The model, options, seed, version and the hashes of the inputs.

    Examples
    --------
    >>> answer = knockon.rank(knockon.example("town"), top=0)
    >>> answer.command, list(answer.tables)
    ('rank', ['firms', 'top_links', 'groups'])
    """

    @classmethod
    def csv_names(cls) -> tuple[str, ...]:
        """A subclass declares its tables as positional fields."""
        _, *own = dataclasses.fields(cls)
        return tuple(field.name for field in own if not field.kw_only)

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in self.csv_names()}

    @property
    def table(self) -> pd.DataFrame:
        """The first of `tables`."""
        return next(iter(self.tables.values()))

    def to_dict(self) -> dict[str, Any]:
        return self.provenance.document({"command": self.command, **self.tables, **self.facts})

    def __repr__(self) -> str:
        return f"<Answer of {self.command}: tables {', '.join(self.tables)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Answer):
    """The costliest failures, the links that add most to ES, and the connected groups."""

    command = "rank"

    firms: pd.DataFrame
    top_links: pd.DataFrame
    groups: pd.DataFrame
    _: KW_ONLY
    firm_count: int
    order_by: str | None = None  # None in results saved by 0.1


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf(Answer):
    """The risk before and after a deal, and the change on shared random numbers."""

    command = "whatif"

    changes: pd.DataFrame
    _: KW_ONLY
    lent: float  # the net exposure added
    before: Figures
    after: Figures
    change: Changes
    per_unit: Changes | None  # the change over `lent`, unless that is 0

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts()
        for name in ("change", "per_unit"):  # in these two, the JSON has the levels first
            facts[name] = facts[name] and {"levels": None} | facts[name]
        return facts


@dataclass(frozen=True)
class SweepPoint:
    strength: float
    loss: Figures
    collapse: Collapse


@dataclass(frozen=True)
class Onset:
    """Collapse sets in `above` one strength and `at_most` at the next. None is an open end."""

    definition: str
    strength: float | None = None  # interpolated between the two
    above: float | None = None
    at_most: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Answer):
    """The risk at each strength of contagion, and where collapse sets in."""

    command = "sweep"

    sweep: pd.DataFrame
    _: KW_ONLY
    points: tuple[SweepPoint, ...]
    onset: Onset


@dataclass(frozen=True)
class ModelFigures:
    model: str
    scenarios: int
    loss: Figures
    baseline: Figures | None
    uplift: Changes | None
    cycle_only: Figures | None = None


@dataclass(frozen=True)
class SkippedModel:
    model: str
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Answer):
    """The risk under each model that the study can feed."""

    command = "compare"

    comparison: pd.DataFrame
    _: KW_ONLY
    models: tuple[ModelFigures, ...]
    skipped: tuple[SkippedModel, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class ReverseStress(Answer):
    """The scenarios that lose at least `threshold`: their routes, their economy and their firms."""

    command = "reverse"

    routes: pd.DataFrame
    factors: pd.DataFrame
    tail_firms: pd.DataFrame
    _: KW_ONLY
    threshold: float
    level: float | None  # at which that is the VaR; None if a loss was given
    probability: float
    probability_se: float
    mean_loss: float  # in those scenarios
    mean_loss_se: float
