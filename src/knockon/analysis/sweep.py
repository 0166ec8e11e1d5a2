"""How far is the book from collapse?"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from knockon.analysis.answer import Answer
from knockon.analysis.checks import doubtful_levels, lighter_tail
from knockon.analysis.collapse import CollapseObserver
from knockon.analysis.options import RUN_ONLY, SweepOptions, resolve_options
from knockon.analysis.provenance import Provenance, checkpoint_for
from knockon.analysis.simulation import simulate
from knockon.analysis.stress import stress_notes, stress_of
from knockon.formats import percent
from knockon.models.base import Case, Model
from knockon.models.strength import capped_shares
from knockon.problems import refusal
from knockon.reading.study import Study
from knockon.report.document import figures, flat_figures
from knockon.risk.distribution import LossDistribution


def sweep(study: Study, model: Model | str | None = None, **options: Any) -> Answer:
    """Capital against the strength of contagion: `strength=[0, 1, 2]`, where 1 is as given.

    Collapse sets in where its probability reaches that of the top level's tail, since from there
    on the VaR is a collapse.
    """
    request = resolve_options(study, model, options, SweepOptions, RUN_ONLY)
    portfolio, levels = study.portfolio, request.run.levels
    if not request.model.has_contagion or (
        "links" in request.model.tables and not len(portfolio.links)
    ):
        raise refusal(
            f"There is no contagion to vary in the {request.model.name} model of this study.",
            "Add a links table, or choose another --model.",
        )
    strengths = sorted(set(SweepOptions.pick(request.own).strength), reverse=True)
    stress, collapse = stress_of(portfolio, request.run), CollapseObserver.of(portfolio, request)
    cases = [
        Case(request.model.scaled(portfolio, each), stress, contagion=each > 0)
        for each in strengths
    ]
    checkpoint = checkpoint_for(study, request, {"the command": "sweep"})
    simulation = simulate(request, cases, [collapse], checkpoint)

    points, rows, notes = [], [], stress_notes(portfolio, stress, request)
    common = set.intersection(*(set(each.notices) for each in simulation.prepared))
    for case, strength in reversed(list(enumerate(strengths))):
        loss = figures(LossDistribution(simulation.last(case)), levels)
        chance = collapse.figures(simulation, case)
        points.append({"strength": strength, "loss": loss, "collapse": chance})
        odds = {f"collapse_{name}": chance[name] for name in ("probability", "probability_se")}
        rows.append({"strength": strength, **flat_figures(loss), **odds})
        own = [note for note in simulation.prepared[case].notices if note not in common]
        own += capped_shares(portfolio, strength) if "links" in request.model.tables else []
        notes += [f"At strength {strength:g}: {note}" for note in own]
    particular = {note for each in simulation.prepared for note in each.notices} - common
    notes = [note for note in simulation.notices if note not in particular] + notes
    notes += doubtful_levels(simulation.last(0), levels)
    if {0, 1} <= set(strengths) and not stress:
        given, none = (simulation.last(strengths.index(each)) for each in (1, 0))
        notes += lighter_tail(given, none, request.top_level)
    table = pd.DataFrame(rows)
    facts = {"points": points, "onset": _onset(table, 1 - levels[-1], chance["definition"])}
    provenance = Provenance.of(
        study, request, simulation.schedule.scenarios, simulation.seconds, notes
    )
    return Answer("sweep", {"sweep": table}, facts, provenance)


def _onset(table: pd.DataFrame, tail: float, collapse: str) -> dict[str, Any]:
    """The strengths that enclose the onset, and an estimate between them."""
    strength, chance = table["strength"].to_numpy(), table["collapse_probability"].to_numpy()
    onset: dict[str, Any] = {
        "definition": f"{collapse}, with a probability of {percent(tail)} or more",
        "strength": None,
        "above": None,
        "at_most": None,
    }
    if not (chance >= tail).any():
        return onset | {"above": strength[-1]}
    first = int(np.argmax(chance >= tail))
    if first == 0:
        return onset | {"strength": strength[0], "at_most": strength[0]}
    pair = slice(first - 1, first + 1)
    scale = np.log if chance[first - 1] > 0 else np.asarray
    between = np.interp(scale(tail), scale(chance[pair]), strength[pair])
    return onset | {"strength": between, "above": strength[first - 1], "at_most": strength[first]}
