"""How far is the book from collapse?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from knockon.analysis.collapse import CollapseObserver
from knockon.analysis.diagnostics import doubtful_levels, lighter_tail
from knockon.analysis.options import Request
from knockon.analysis.provenance import checkpoint_for, provenance_of
from knockon.analysis.simulation import simulate
from knockon.analysis.stress import stress_notices, stress_of
from knockon.formats import percent
from knockon.models.base import Case
from knockon.models.strength import capped_shares
from knockon.problems import refusal
from knockon.results.answers import Onset, Sweep, SweepPoint
from knockon.results.figures import Figures
from knockon.risk.distribution import LossDistribution


def sweep_strengths(request: Request, strength: Sequence[float]) -> Sweep:
    portfolio, levels = request.study.portfolio, request.run.levels
    if not request.model.has_contagion or (
        "links" in request.model.tables and not len(portfolio.links)
    ):
        raise refusal(
            f"There is no contagion to vary in the {request.model.name} model of this study.",
            "Add a links table, or choose another --model.",
        )
    strengths = sorted(set(strength), reverse=True)
    stress, collapse = stress_of(portfolio, request), CollapseObserver.of(portfolio, request)
    cases = [
        Case(request.model.scaled(portfolio, each), stress, contagion=each > 0)
        for each in strengths
    ]
    simulation = simulate(request, cases, [collapse], checkpoint_for(request))

    common = set.intersection(*(set(each.notices) for each in simulation.prepared))
    particular = {notice for each in simulation.prepared for notice in each.notices} - common
    notices = [notice for notice in simulation.notices if notice not in particular]
    notices += stress_notices(portfolio, stress, request)
    points = []
    for case, each in reversed(list(enumerate(strengths))):
        loss = Figures.of(LossDistribution(simulation.last(case)), levels)
        points.append(SweepPoint(each, loss, collapse.figures(simulation, case)))
        own = [notice for notice in simulation.prepared[case].notices if notice in particular]
        own += capped_shares(portfolio, each) if "links" in request.model.tables else []
        notices += [notice.prefixed(f"At strength {each:g}: ") for notice in own]
    notices += doubtful_levels(simulation.last(0), levels)
    if {0, 1} <= set(strengths) and not stress:
        given, none = (simulation.last(strengths.index(each)) for each in (1, 0))
        notices += lighter_tail(given, none, request.top_level)
    table = pd.DataFrame({"strength": point.strength, **point.loss.row()} for point in points)
    table["collapse_probability"] = [point.collapse.probability for point in points]
    table["collapse_probability_se"] = [point.collapse.probability_se for point in points]
    onset = _onset(table, 1 - levels[-1], points[0].collapse.definition)
    scenarios = simulation.schedule.scenarios
    provenance = provenance_of(request, scenarios, simulation.seconds, notices)
    return Sweep(provenance, table, points=tuple(points), onset=onset)


def _onset(table: pd.DataFrame, tail: float, collapse: str) -> Onset:
    """The strengths that enclose the onset, and an estimate between them: log-linear if it can."""
    strength, chance = table["strength"].to_numpy(), table["collapse_probability"].to_numpy()
    definition = f"{collapse}, with a probability of {percent(tail)} or more"
    if not (chance >= tail).any():
        return Onset(definition, above=strength[-1])
    first = int(np.argmax(chance >= tail))
    if first == 0:
        return Onset(definition, strength[0], at_most=strength[0])
    pair = slice(first - 1, first + 1)
    scale = np.log if chance[first - 1] > 0 else np.asarray
    between = float(np.interp(scale(tail), scale(chance[pair]), strength[pair]))
    return Onset(definition, between, strength[first - 1], strength[first])
