"""A run's figures as the tables that its files, its page and its charts share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from knockon import formats
from knockon.report.document import flat_figures
from knockon.report.wording import AMPLIFIED_CYCLE, SHARED_NAMES, is_stressed, split_at_the_top
from knockon.risk.distribution import LossDistribution, law_of

if TYPE_CHECKING:
    from knockon.analysis.result import Result

MEASURE_NAMES = {"mean": "Mean", "sd": "Deviation", "var": "VaR", "es": "ES", "capital": "Capital"}
PARTS = (
    "loss",
    "baseline",
    "uplift",
    "cycle_only",
    "amplified_cycle",
    "shared_names",
    "unstressed",
)


def is_compared(result: Result) -> bool:
    """Whether there is a baseline that differs from the model."""
    return result.baseline is not None and result.model != "factor"


def top_level(result: Result) -> float:
    return float(result.options["levels"][-1])


def measure_label(measure: str, level: float | None) -> str:
    known = level is not None and not np.isnan(level)
    return MEASURE_NAMES[measure] + (f" {formats.level(level or 0)}" if known else "")


def figure_rows(year: Mapping[str, Any], stressed: bool = False) -> list[dict[str, Any]]:
    """One row per figure of a document, with a column for each of its PARTS."""
    asked, at_a_level = (
        [("mean", ""), ("sd", "")],
        ("var", "es") if stressed else ("var", "es", "capital"),
    )
    asked += [(name, key) for name in at_a_level for key in year["loss"]["levels"]]
    rows = []
    for name, key in asked:
        row: dict[str, Any] = {"measure": name, "level": float(key) if key else np.nan}
        for part in PARTS:
            at = (year.get(part) and (year[part]["levels"][key] if key else year[part])) or {}
            row |= {part: at.get(name), f"{part}_se": at.get(f"{name}_se")}
        rows.append(row)
    return rows


def figure_table(document: Mapping[str, Any], last_only: bool = False) -> pd.DataFrame:
    """By year. Of the parts that only some runs have, it holds those that this one has."""
    *earlier, last = document["years"]
    years = [*([] if last_only else earlier), last | {"unstressed": document.get("unstressed")}]
    stressed = is_stressed(document["options"])
    table = pd.DataFrame(
        [{"year": year["year"], **row} for year in years for row in figure_rows(year, stressed)]
    )
    lacking = [part + end for part in PARTS[3:] if not document.get(part) for end in ("", "_se")]
    return table.astype(dict.fromkeys(table.columns[2:], float)).drop(columns=lacking)


def split_table(document: Mapping[str, Any]) -> pd.DataFrame:
    """From the baseline's ES at the top level to the full model's."""
    ends = (flat_figures(document[part]) for part in ("baseline", "loss"))
    plain, full = ((top["es"], top["es_se"]) for top in ends)
    cycle, names = split_at_the_top(document).values()
    rows = [
        ("Without links", *plain, "the baseline, at the stated loadings"),
        ("Amplified cycle", *cycle, AMPLIFIED_CYCLE),
        ("Shared names", *names, SHARED_NAMES),
        ("With links", *full, "the three together"),
    ]
    return pd.DataFrame(rows, columns=["part", "es", "es_se", "meaning"])


def distribution_table(result: Result, most_rows: int | None = None) -> pd.DataFrame:
    """Both distributions on the losses that either takes.

    With `most_rows`, neighbouring rows are merged into the last of them, evenly on the loss axis
    and on that of the tail's logarithm.
    """
    sides = {"": result.loss, "baseline_": result.baseline}
    known = {prefix: law_of(loss) for prefix, loss in sides.items() if loss is not None}
    losses = np.unique(np.concatenate([points.values for points in known.values()]))
    if most_rows is not None and len(losses) > most_rows:
        each = most_rows // (1 + len(known))
        wanted = [np.linspace(losses[0], losses[-1], each)]
        for points in known.values():
            tails = np.geomspace(1, max(points.probabilities[-1], 1e-12), each)
            wanted.append(points.values[np.searchsorted(-points.survival, -tails)])
        losses = np.unique(losses[np.searchsorted(losses, np.concatenate(wanted))])
    table = {"loss": losses}
    for prefix in sides:
        chance, tail = np.full((2, len(losses)), np.nan)
        if prefix in known:
            points = known[prefix]
            rows = np.searchsorted(losses, points.values)
            chance = np.bincount(rows, points.probabilities, len(losses)).astype(float)
            tail = np.append(1.0, points.survival)[np.searchsorted(points.values, losses, "right")]
        table |= {f"{prefix}probability": chance, f"{prefix}tail_probability": tail}
    return pd.DataFrame(table)


def segment_column(result: Result) -> str:
    return str(result.options["by"] or "sector")


def with_added(table: pd.DataFrame) -> pd.DataFrame:
    """Contributions, and what contagion adds to each."""
    return table.assign(es_added=table["es_contribution"] - table["baseline_es_contribution"])


def segment_names(segments: pd.DataFrame) -> pd.Series:
    names = segments["name"] if segments.columns[0] == "id" else segments.iloc[:, 0]
    return names.fillna("").astype(str).replace("", "(none given)")


def is_exact(loss: LossDistribution) -> bool:
    return law_of(loss).counts is None
