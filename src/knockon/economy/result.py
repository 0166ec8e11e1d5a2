"""What `lattice_economy` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from knockon.economy.constants import box_variance, escape_probability, limit_constant
from knockon.economy.description import Description
from knockon.economy.distributions import EmpiricalDistribution, NormalMixture
from knockon.economy.lattice import SimulatedLattice, exact_equilibrium
from knockon.formats import json_text, json_value, level_key
from knockon.report.csv import csv_text
from knockon.report.workbook import Sheet, workbook_bytes
from knockon.storage.folder import OutputFolder
from knockon.version import VERSION

FILES = ("result.json", "distribution.csv", "through_time.csv", "results.xlsx", "report.html")


@dataclass(frozen=True, eq=False, repr=False)
class EconomyResult:
    """`loss` is with contagion, and `baseline` with independent states.

    Both have `mean`, `sd`, `var(level)`, `es(level)`, `capital(level)`, `tail(losses)` and
    `density(losses)`.
    """

    _description: Description
    firms: int
    loss: NormalMixture | EmpiricalDistribution
    baseline: NormalMixture | EmpiricalDistribution
    _lattice: SimulatedLattice | None
    warnings: Sequence[str]

    def __repr__(self) -> str:
        from knockon.economy.report import summary

        return summary(self)

    @property
    def through_time(self) -> pd.DataFrame | None:
        """How the simulated lattice clusters. The last row, at an infinite time, is equilibrium."""
        return self._lattice.through_time.copy() if self._lattice else None

    def large_portfolio_quantile(self, level: float) -> float:
        """What VaR per firm tends to as the portfolio grows: the quantile of the mean loss m.

        That holds above two dimensions only; below, the result is NaN.
        """
        return self._mean_loss.var(level) if self._description.options.dimension > 2 else math.nan

    def summary(self) -> pd.DataFrame:
        """VaR, ES and capital by level, with and without contagion."""
        levels = sorted(set(self._description.options.levels))
        table = pd.DataFrame({"level": levels})
        for prefix, law in (("", self.loss), ("baseline_", self.baseline)):
            for name, figure in (("var", law.var), ("es", law.es), ("capital", law.capital)):
                table[prefix + name] = [figure(level) for level in levels]
        table["large_portfolio_quantile"] = [self.large_portfolio_quantile(x) for x in levels]
        return table

    def distribution(self) -> pd.DataFrame:
        """The density and the tail probability, with and without contagion, over the losses."""
        return self._distribution.copy()

    def plot(self) -> Any:
        """A Plotly figure of the tail probabilities."""
        from knockon.economy.report import tail_chart

        return tail_chart(self)

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        description, lattice = self._description, self._lattice
        options, table = description.options, self.summary()
        document = {
            "format": 1,
            "version": VERSION,
            "command": "economy",
            "model": "voter",
            "method": "simulated" if lattice else options.method,
            "firms": self.firms,
            "dimension": options.dimension,
            "expected_loss": self.firms * self._mean_loss.mean,
            "loss": _figures(self.loss, table, ""),
            "baseline": _figures(self.baseline, table, "baseline_"),
            "large_portfolio_quantile": {
                level_key(row["level"]): row["large_portfolio_quantile"]
                for row in table.to_dict("records")
            },
            "constants": self._constants(),
            "normal_error_bound": self._normal_error_bound(),
            "lattice": None,
            "distribution": self._distribution.to_dict("list"),
            "options": self._settings(),
            "inputs": {path.name: digest for path, digest in description.provenance.inputs.items()},
            "warnings": self.warnings,
        }
        if lattice:
            document["seed"] = description.lattice.seed
            document["scenarios"] = description.lattice.scenarios
            document["lattice"] = {
                "side": lattice.side,
                "cutoff": asdict(lattice.cutoff) if lattice.cutoff else None,
                "through_time": lattice.through_time.iloc[:-1],
                "equilibrium": lattice.through_time.iloc[-1].drop("time").to_dict(),
                "theory": exact_equilibrium(lattice.side, lattice.dimension),
            }
        return dict(json_value(document))

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write the files of `--out`, and return their paths."""
        from knockon.economy.report import page

        out = OutputFolder(folder, FILES, inputs=self._description.provenance.inputs)
        tables = {"distribution": self._distribution}
        if self._lattice:
            tables["through_time"] = self._lattice.through_time
        sheets = [Sheet(name, t) for name, t in {"summary": self.summary(), **tables}.items()]
        return out.write(
            {
                "result.json": json_text(self.to_dict()),
                **{f"{name}.csv": csv_text(table) for name, table in tables.items()},
                "results.xlsx": workbook_bytes(sheets),
                "report.html": page(self).html(),
            }
        )

    @cached_property
    def _mean_loss(self) -> NormalMixture:
        return NormalMixture(self._description.loss, 1, own=0, pairs=0)

    @cached_property
    def _distribution(self) -> pd.DataFrame:
        # Even steps over each law's range, and more where the baseline's narrow peaks are.
        laws = (self.loss, self.baseline)
        losses = np.concatenate(
            [np.linspace(law.var(1e-4), law.var(1 - 1e-6), 100) for law in laws]
            + [law.peaks() for law in laws[1:] if isinstance(law, NormalMixture)]
        )
        table = pd.DataFrame({"loss": np.unique(losses)})
        for prefix, law in (("", self.loss), ("baseline_", self.baseline)):
            table[f"{prefix}density"] = law.density(table["loss"])
            table[f"{prefix}tail_probability"] = law.tail(table["loss"])
        return table

    def _constants(self) -> dict[str, float] | None:
        dimension = self._description.options.dimension
        if dimension <= 2:
            return None
        side = self._lattice.side if self._lattice else self.firms ** (1 / dimension)
        return {
            "gamma": escape_probability(dimension),
            "c": limit_constant(dimension),
            "V": box_variance(side, dimension),
            "neighbour_correlation": 1 - escape_probability(dimension),
        }

    def _normal_error_bound(self) -> float | None:
        """The most by which the baseline's probabilities are off, where losses are sure."""
        loss = self._description.loss
        nodes = [law.nodes() for law in loss.laws]
        if self._lattice or any(len(weights) > 1 for _, weights in nodes[1:]):
            return None
        given = loss.conditional(*(values for values, _ in nodes))
        if np.any(given.own_variance > 0):
            return None
        spread = given.share * (1 - given.share)
        bounds = (1 - 2 * spread) / np.sqrt(np.where(spread > 0, spread, np.inf) * self.firms)
        return float(nodes[0][1] @ np.minimum(bounds, 1))

    def _settings(self) -> dict[str, Any]:
        description = self._description
        settings = asdict(description.options) | {"firms": self.firms}
        if self._lattice:
            settings |= asdict(description.lattice)
            del settings["method"]
        for name, value in description.given.items():
            if isinstance(value, Mapping):
                settings[name] = {k: repr(v) if callable(v) else v for k, v in value.items()}
            elif name not in settings:
                settings[name] = value
        return settings


def _figures(
    law: NormalMixture | EmpiricalDistribution, table: pd.DataFrame, prefix: str
) -> dict[str, Any]:
    levels = {}
    for row in table.to_dict("records"):
        level, var = row["level"], row[f"{prefix}var"]
        low, high = (
            law.var_interval(level) if isinstance(law, EmpiricalDistribution) else (var, var)
        )
        levels[level_key(level)] = {
            "var": var,
            "var_low": low,
            "var_high": high,
            "es": row[f"{prefix}es"],
            "es_se": law.es_se(level) if isinstance(law, EmpiricalDistribution) else 0.0,
            "capital": row[f"{prefix}capital"],
        }
    mean_se, sd_se = (
        (law.mean_se, law.sd_se) if isinstance(law, EmpiricalDistribution) else (0.0, 0.0)
    )
    return {"mean": law.mean, "mean_se": mean_se, "sd": law.sd, "sd_se": sd_se, "levels": levels}
