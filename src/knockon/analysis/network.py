"""The links of a run, with what each firm's failure costs where that is quick to work out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.analysis.options import Request
from knockon.portfolio import LinkKind, Portfolio
from knockon.problems import InputError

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
            "severity": request.model.loss_model(portfolio).stakes.size,
            **dict.fromkeys(COSTS, np.nan),
        }
    )
    left_out = ""
    if not request.model.ranks_quickly(portfolio):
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
