"""What the cascade reports beside the loss: generations, chains and contradictory ratings."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from knockon.compute.arrays import Floats, Ints
from knockon.engine.tally import Sums
from knockon.models.base import Findings, Replay
from knockon.models.cascade.bare import Solution
from knockon.models.cascade.sampler import GENERATIONS, CascadeOutcome
from knockon.models.cascade.spread import CAUSE
from knockon.models.parts.events import FIRM, SCENARIO
from knockon.problems import counted, some_of
from knockon.study import Portfolio

_LONGEST_CHAIN = 6
_CHAINS = 20
_ENOUGH_TAIL = 2000  # scenarios
_NOISY = 0.03


def findings(
    portfolio: Portfolio, stated: Floats, solution: Solution | None, sums: Sums
) -> Findings:
    tables = {"generations": _generations(sums)}
    if solution is not None:
        year, firm = np.nonzero(solution.held)
        columns = {
            "id": portfolio.firms.ids[firm],
            "name": portfolio.firms.names[firm],
            "year": year + 1,
            "pd": stated[year, firm],
            "bare_pd": solution.nominal[year, firm],
            "model_pd": solution.pd[year, firm],
            "model_pd_se": solution.pd_se[year, firm],
        }
        tables["contradictions"] = pd.DataFrame(columns)
    return Findings(tables=tables)


def solver_notes(portfolio: Portfolio, solution: Solution) -> list[str]:
    noisy = solution.pd_se > _NOISY * solution.pd
    remarks = {
        "Rating and links contradict each other for {count}: {names}. The stated PD is out of "
        "reach, so the bare PD is held at a tenth of it (or at its cap, among competitors). The "
        "result's contradictions table has the PDs that follow.": solution.held,
        "The bare PDs did not settle for {count}, so the stated ones may be missed: "
        "{names}. The network may be at the brink of collapse.": solution.unsettled,
        "The solved PDs of {count} have a standard error above 3%, because they hang on "
        "rare defaults: {names}. The errors of the loss allow for it.": noisy & ~solution.held,
    }
    return [
        text.format(
            count=counted(who.any(axis=0).sum(), "firm"),
            names=some_of(portfolio.firms.ids[who.any(axis=0)]),
        )
        for text, who in remarks.items()
        if who.any()
    ]


def _generations(sums: Sums) -> pd.DataFrame:
    mean = sums.mean("generations")
    names = ["spontaneous", *(f"knock-on {step}" for step in range(1, GENERATIONS))]
    names[-1] += " or later"
    table = {
        "generation": names,
        "defaults": mean,
        "defaults_se": sums.error("generations"),
        "share": mean / (mean.sum() or 1.0),
    }
    return pd.DataFrame(table).iloc[: np.flatnonzero(mean).max(initial=0) + 1]


def chains(portfolio: Portfolio, var: float, replay: Replay) -> dict[str, pd.DataFrame]:
    """The chains of defaults found in the most scenarios that lose the VaR or more."""
    found, weight, seen = [], 0.0, 0
    look = partial(_tail_chains, var, len(portfolio.firms))
    for paths, tail in replay(look) if len(portfolio.links) else ():
        found.append(paths)
        weight, seen = weight + tail.sum(), seen + len(tail)
        if seen >= _ENOUGH_TAIL:
            break
    rows = []
    if found:
        totals = pd.concat(found).groupby(list(range(_LONGEST_CHAIN)))["weight"].sum()
        for path, total in totals.nlargest(_CHAINS).to_dict().items():
            firms = [firm for firm in np.asarray(path)[::-1] if firm >= 0]
            rows.append(
                (" → ".join(portfolio.firms.names[firms]), len(firms), total / weight, seen)
            )
    return {"chains": pd.DataFrame(rows, columns=["chain", "length", "share_of_tail", "scenarios"])}


def _tail_chains(
    var: float, firms: int, outcome: CascadeOutcome, weights: Floats
) -> tuple[pd.DataFrame, Floats]:
    """Each knock-on default in the tail, with its causes in turn; and the tail's weights."""
    in_tail = (outcome.losses[-1] >= var) & (outcome.losses[-1] > 0)
    rows = np.flatnonzero(outcome.origins[:, CAUSE] >= 0)
    rows = rows[in_tail[outcome.events[rows, SCENARIO]]]
    scenario = outcome.events[rows, SCENARIO].astype(np.int64)
    places = pd.Series(outcome.origins[rows, CAUSE], scenario * firms + outcome.events[rows, FIRM])
    causes = places[~places.index.duplicated()]
    path: list[Ints] = [outcome.events[rows, FIRM], outcome.origins[rows, CAUSE]]
    while len(path) < _LONGEST_CHAIN:
        earlier = causes.reindex(scenario * firms + path[-1], fill_value=-1).to_numpy()
        path.append(np.where(path[-1] >= 0, earlier, -1))
    table = pd.DataFrame(dict(enumerate(path))).assign(scenario=scenario, weight=weights[scenario])
    return table.drop_duplicates(), weights[in_tail]
