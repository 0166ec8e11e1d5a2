"""Who drives the risk: contributions per firm, or by any column of the book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from knockon.compute.arrays import Floats, Ints, sum_by
from knockon.problems import did_you_mean, refusal
from knockon.risk.contributions import Contributions

_COLUMNS = ("mean", "sd_contribution", "var_contribution", "es_contribution")


@dataclass(frozen=True, eq=False)
class Attribution:
    """Euler contributions per facility, with all that is needed to sum them any way."""

    firms: pd.DataFrame  # id, name, count, exposure, pd, model_pd, model_pd_se
    owner: Ints  # (facilities,) each one's row in `firms`
    exposure: Floats  # (facilities,)
    columns: pd.DataFrame  # (facilities, the book's columns to group by)
    model: Contributions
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
