"""Who drives the risk: contributions per firm, or by any column of the book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.analysis.simulation import Simulation
from knockon.analysis.stress_cost import FirmObserver
from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.engine.simulation import Observer
from knockon.engine.tally import REPLICATES
from knockon.portfolio import Portfolio
from knockon.problems import did_you_mean, refusal
from knockon.risk.contributions import ContributionObserver, Contributions

_COLUMNS = ("mean", "sd_contribution", "var_contribution", "es_contribution")
_LARGE_BOOK = 20_000  # facilities; beyond this, fewer replicates keep the memory in bounds
_LARGEST, _LEAST_SHARE = 100, 5e-4  # the firms whose contributions to ES should be sharp:
_LOOSER = 45  # to this many times the run's precision,
_MOST_MORE = 2.6  # if that takes no more than this many times its scenarios again


@dataclass(frozen=True, eq=False)
class Attribution:
    """Contributions per facility, with all that is needed to sum them any way."""

    firms: pd.DataFrame  # id, name, count, exposure, pd, model_pd, model_pd_se
    owner: Ints  # (facilities,) each one's row in `firms`
    exposure: Floats  # (facilities,)
    columns: pd.DataFrame  # (facilities, the book's columns to group by)
    model: Contributions | None  # None where the method gives the book's loss only
    baseline: Contributions | None
    noise: float = 0.0  # relative error that the model's calibration adds; the baseline has none

    def per_firm(self) -> pd.DataFrame:
        """In the order of the book."""
        return pd.concat([self.firms, self._summed(self.owner, len(self.firms))], axis=1)

    def by(self, column: str) -> pd.DataFrame:
        """Largest contribution to ES first."""
        column = grouping_column(column, list(self.columns.columns))
        if column == "id":
            table = self.per_firm()
        else:
            group, labels = pd.factorize(self.columns[column], use_na_sentinel=False)
            table = self._summed(group, len(labels))
            table.insert(0, "exposure", sum_by(group, self.exposure, len(labels)))
            table.insert(0, f"{column} in the book" if column in table else column, labels)
        return table.sort_values(
            "es_contribution", ascending=False, kind="stable", ignore_index=True
        )

    def _summed(self, group: Ints, groups: int) -> pd.DataFrame:
        table: dict[str, Floats] = {}
        for prefix, parts in (("", self.model), ("baseline_", self.baseline)):
            values, errors = (
                np.full((2, groups, 4), np.nan) if parts is None else parts.grouped(group, groups)
            )
            errors = errors if prefix else np.hypot(errors, self.noise * values)
            for index, name in enumerate(_COLUMNS):
                table |= {prefix + name: values[:, index], f"{prefix}{name}_se": errors[:, index]}
        return pd.DataFrame(table)


def grouping_column(asked: str, columns: list[str]) -> str:
    """The book's own spelling of the column, or "id" for single firms."""
    known: Mapping[str, str] = {"id": "id", "firm": "id", "name": "id"} | {
        c.casefold(): c for c in columns
    }
    if asked in columns or asked.casefold() in known:
        return asked if asked in columns else known[asked.casefold()]
    raise refusal(
        f'--by: the book has no column "{asked}" to group by.{did_you_mean(asked, columns)}',
        f"Choose one of {', '.join(['id', *columns])}.",
    )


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
    replicates = REPLICATES if len(facilities) <= _LARGE_BOOK else REPLICATES // 4
    sums = simulation.observe(dict(observers), replicates)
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
    plain = None if baseline is None else parts[-1]
    return Attribution(
        pd.DataFrame(table | produced), *book, parts[0], plain, simulation.last(0).noise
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
