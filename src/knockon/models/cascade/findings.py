"""What the cascade reports beside the loss: generations and contradictory ratings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri

from knockon.compute.arrays import Floats, sum_by
from knockon.engine.tally import Sums, standard_error
from knockon.models.base import ModelFindings
from knockon.models.cascade.bare import Solution
from knockon.models.cascade.rates import Couplings
from knockon.models.cascade.sampler import GENERATIONS
from knockon.notices import Notice
from knockon.portfolio import Portfolio
from knockon.problems import counted, some_of

_NOISY = 0.03


def findings(
    portfolio: Portfolio, stated: Floats, solution: Solution | None, sums: Sums
) -> ModelFindings:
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
    return ModelFindings(tables=tables)


def solver_notes(portfolio: Portfolio, solution: Solution) -> Iterator[Notice]:
    ids, noisy = portfolio.firms.ids, (solution.pd_se > _NOISY * solution.pd) & ~solution.held
    if len(held := ids[solution.held.any(axis=0)]):
        yield Notice(
            f"Rating and links contradict each other for {counted(len(held), 'firm')}: "
            f"{some_of(held)}. The stated PD is out of reach, so the bare PD is held at a tenth of "
            "it (or at its cap, among competitors). The result's contradictions table has the PDs "
            "that follow.",
            "repair",
        )
    if len(unsettled := ids[solution.unsettled.any(axis=0)]):
        yield Notice(
            f"The bare PDs did not settle for {counted(len(unsettled), 'firm')}, so the stated "
            f"ones may be missed: {some_of(unsettled)}. The network may be at the brink of "
            "collapse.",
            "precision",
            "grave",
        )
    if len(vague := ids[noisy.any(axis=0)]):
        yield Notice(
            f"The solved PDs of {counted(len(vague), 'firm')} have a standard error above 3%, "
            f"because they hang on rare defaults: {some_of(vague)}. The errors of the loss allow "
            "for it.",
            "precision",
        )


def _generations(sums: Sums) -> pd.DataFrame:
    mean = sums.mean("generations")
    names = ["spontaneous", *(f"knock-on {step}" for step in range(1, GENERATIONS))]
    names[-1] += " or later"
    share, deviations = mean / (mean.sum() or 1.0), sums.deviations("generations")
    of_share = (deviations - np.outer(deviations.sum(axis=1), share)) / (mean.sum() or 1.0)
    table = {
        "generation": names,
        "defaults": mean,
        "defaults_se": sums.error("generations"),
        "share": share,
        "share_se": standard_error(of_share),
    }
    return pd.DataFrame(table).iloc[: np.flatnonzero(mean).max(initial=0) + 1]


def adding_up(
    portfolio: Portfolio, couplings: Couplings, nominal: Floats, named: Sequence[int]
) -> list[Notice]:
    """Where several named partners' couplings take a firm far beyond what each does alone."""
    links, size = couplings.links, len(portfolio.firms)
    down = np.isin(links.partner, named) & ~np.isin(links.firm, named)
    if not down.any():
        return []
    firm, push = links.firm[down], np.clip(couplings.pushes(nominal)[0, down], -40, 40)
    level = ndtri(np.clip(nominal[0] / couplings.periods, 1e-300, 1 - 1e-16))

    def hazard(at: Floats) -> Floats:
        return np.asarray(-couplings.periods * log_ndtr(-at))

    together = -np.expm1(-hazard(level + sum_by(firm, push, size)))
    apart = -np.expm1(-sum_by(firm, hazard(level[firm] + push), size))
    far = (np.bincount(firm, minlength=size) > 1) & (together > 1.5 * apart + 0.05)
    if not far.any():
        return []
    worst = int(np.argmax((together - apart) * far))
    return [
        Notice(
            "Couplings add up, so several defaults hurt far more than each in turn, and hurt a "
            f"sound firm most: {some_of(portfolio.firms.ids[far])}. The PD of "
            f'"{portfolio.firms.ids[worst]}" goes to about {together[worst]:.0%}, where separate '
            f"blows would give {apart[worst]:.0%}. If they are one blow, keep one link.",
            "caveat",
        )
    ]
