"""Contributions to the risk measures, from a replay of the run's scenarios."""

from __future__ import annotations

import numpy as np
import pandas as pd

from knockon.analysis.simulation import Simulation, replicates_for
from knockon.analysis.stress import FirmObserver
from knockon.compute.arrays import Floats
from knockon.engine.simulation import Observer
from knockon.portfolio import Portfolio
from knockon.results.contributions import Attribution
from knockon.risk.contributions import ContributionObserver, Contributions

_LARGEST, _LEAST_SHARE = 100, 5e-4  # the firms whose contributions to ES should be sharp:
_LOOSER = 45  # to this many times the run's precision,
_MOST_MORE = 2.6  # if that takes no more than this many times its scenarios again


def attribute(simulation: Simulation, portfolio: Portfolio, baseline: int | None) -> Attribution:
    """Replay the run. `baseline` is the baseline's case, which may be the model's own."""
    firms, facilities, level = portfolio.firms, portfolio.facilities, simulation.request.top_level
    table = {
        "id": firms.ids,
        "name": firms.names,
        "count": firms.count,
        "exposure": portfolio.exposure,
        "pd": firms.pd,
    }
    book = (
        facilities.firm,
        facilities.exposure * firms.count[facilities.firm],
        pd.DataFrame(dict(facilities.columns)),
    )
    expected = simulation.prepared[0].expected
    cases = sorted({0, baseline or 0})
    looks = {case: ContributionObserver.of(simulation.last(case), level) for case in cases}
    observers: dict[int, list[Observer]] = {case: [look] for case, look in looks.items()}
    observers[0].append(FirmObserver(len(firms)))
    sums = simulation.observe(dict(observers), replicates_for(len(facilities)))
    parts = [
        Contributions.of(each, looks[c], simulation.last(c), level)
        for c, each in zip(cases, sums, strict=True)
    ]
    more = _more_scenarios(simulation, parts[0], portfolio)
    if more:
        simulation.observe_more(0, observers[0], sums[0], more)
        parts[0] = Contributions.of(sums[0], looks[0], simulation.last(0), level)
    chance: Floats = sums[0].mean("firm defaults") / firms.count
    error = sums[0].error("firm defaults") / firms.count
    # The scatter of a few defaults says little about those not seen, so allow for one more.
    is_sure = (firms.pd == 0) | (chance > 1 - 1e-12)
    error = np.hypot(error, simulation.heaviest / (1 + more) / firms.count * ~is_sure)
    if expected is not None and simulation.prepared[0].exact is not None:
        chance, error = expected.pd, 0 * error
    produced = {"model_pd": np.minimum(chance, 1), "model_pd_se": error}
    without = None if baseline is None else parts[-1]
    return Attribution(
        pd.DataFrame(table | produced), *book, parts[0], without, simulation.last(0).noise
    )


def _more_scenarios(simulation: Simulation, parts: Contributions, portfolio: Portfolio) -> float:
    """As a multiple of the run's. One firm's part in ES is far noisier than ES itself."""
    if simulation.proposal is None or simulation.request.engine.scenarios:
        return 0.0
    grouped = parts.grouped(portfolio.facilities.firm, len(portfolio.firms))
    values, errors = np.abs(grouped)[:, :, -1]
    largest = np.argsort(-values, kind="stable")[:_LARGEST]
    largest = largest[values[largest] > _LEAST_SHARE * values.sum()]
    worst = (errors[largest] / values[largest]).max(initial=0)
    wanted = (worst / (_LOOSER * simulation.request.precision)) ** 2 - 1
    room = simulation.request.engine.max_scenarios / simulation.schedule.scenarios - 1
    return float(min(wanted, _MOST_MORE, room)) if wanted > 0.1 else 0.0
