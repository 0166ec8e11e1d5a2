"""The links of a run, with what each firm's failure costs where that is quick to work out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.analysis.options import Request
from knockon.models.asset import Asset
from knockon.models.parts.groups import directions
from knockon.models.voter import Voter
from knockon.problems import InputError
from knockon.study import LinkKind, Portfolio

# Failure costs are an extra of the report, and should take seconds. In the asset model their time
# grows with the square of the number of unlike firms.
MOST_UNLIKE_FIRMS = 6_000
MOST_FIRMS = 30_000
_MOST_VOTER_WORK = 1_000_000  # firms times the distinct directions of their loadings
COSTS = ("direct", "economy", "knock_on", "knock_on_se")


@dataclass(frozen=True, eq=False)
class Network:
    firms: pd.DataFrame  # in the order of the book: sector, severity and COSTS (NaN if unknown)
    links: pd.DataFrame  # firm and partner (rows of `firms`), kind, value
    left_out: str = ""  # why the costs are unknown


def network_of(portfolio: Portfolio, request: Request) -> Network | None:
    """None if the run made no use of links."""
    from knockon.analysis.rank import failure_costs

    firms, links = portfolio.firms, portfolio.links
    if not len(links) or "links" not in request.model.tables:
        return None
    table = pd.DataFrame(
        {
            "sector": np.array(portfolio.sectors, dtype=object)[firms.sector],
            "severity": portfolio.severity,
            **dict.fromkeys(COSTS, np.nan),
        }
    )
    left_out = ""
    if _too_large(portfolio, request):
        left_out = (
            "On a book of this size that takes long. knockon rank gives it for every firm, and "
            "knockon run --fail ID for one."
        )
    else:
        try:
            costs = failure_costs(portfolio, request)
            for name in COSTS:
                table[name] = np.where(firms.is_pool, np.nan, getattr(costs, name))
        except InputError as error:
            left_out = f"{error.problems[0].message} {error.problems[0].advice}".strip()
    kinds = np.array([kind.name.lower() for kind in LinkKind], dtype=object)
    columns = {"firm": links.firm, "partner": links.partner, "kind": kinds[links.kind]}
    return Network(table, pd.DataFrame({**columns, "value": links.value}), left_out)


def _too_large(portfolio: Portfolio, request: Request) -> bool:
    firms, links = portfolio.firms, portfolio.links
    if isinstance(request.model, Voter):
        return len(firms) * len(np.unique(directions(portfolio.factors))) > _MOST_VOTER_WORK
    if not isinstance(request.model, Asset):
        return len(firms) > MOST_FIRMS
    alone = np.ones(len(firms), bool)
    alone[links.firm] = alone[links.partner] = False
    marks = np.column_stack([firms.sector, firms.pd, portfolio.factors.systematic_variance])
    return int((~alone).sum()) + len(np.unique(marks[alone], axis=0)) > MOST_UNLIKE_FIRMS
