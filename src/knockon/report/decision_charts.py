"""The charts of rank, whatif, sweep and compare, by name."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from knockon import formats
from knockon.report import charts
from knockon.report.charts import CONTAGION, WITH_CONTAGION, WITHOUT_CONTAGION, Axis, Figure, Series
from knockon.report.frames import measure_label
from knockon.report.wording import is_stressed

if TYPE_CHECKING:
    from knockon.analysis.answer import Answer

_BARS = 15
_STRENGTH = Axis("Strength of contagion (1 is as given)")


def decision_charts(answer: Answer) -> dict[str, Callable[[], Figure]]:
    offered: dict[str, dict[str, Callable[[Answer], Figure]]] = {
        "rank": {"firms": _failures, "top_links": _links},
        "whatif": {"changes": _changes, "before_and_after": _before_and_after},
        "sweep": {"capital": _capital, "collapse": _collapse},
        "compare": {"models": _models, "levels": _levels},
    }
    empty = [name for name, table in answer.tables.items() if not len(table)]
    return {
        name: partial(draw, answer)
        for name, draw in offered[answer.command].items()
        if name not in empty
    }


def top_of(answer: Answer) -> float:
    return float(answer._provenance.options["levels"][-1])


def main_measure(answer: Answer) -> str:
    """Under a stress, VaR less the mean is only the scatter that is left, and no capital."""
    return "es" if is_stressed(answer._provenance.options) else "capital"


def shown_changes(answer: Answer) -> pd.DataFrame:
    table = answer.table
    return table[(table["measure"] != "capital") | (main_measure(answer) == "capital")]


def _with_interval(name: str, table: pd.DataFrame, column: str, colour: str = "") -> Series:
    values, margin = table[column], 2 * table[f"{column}_se"]
    return Series(name, values, low=values - margin, high=values + margin, colour=colour)


def _failures(answer: Answer) -> Figure:
    top = answer.tables["firms"].head(_BARS)
    series = [
        Series("Direct", top["direct"]),
        Series("Knock-on", top["knock_on"], colour=CONTAGION),
    ]
    return charts.bars(top["name"], series, value=Axis("Extra loss", "money"), stacked=True)


def _links(answer: Answer) -> Figure:
    top = answer.tables["top_links"].head(_BARS)
    names = [f"{firm} ← {on}" for firm, on in zip(top["firm"], top["depends_on"], strict=True)]
    axis = Axis(f"Added ES {formats.level(top_of(answer))}", "money")
    return charts.bars(names, [_with_interval("Adds", top, "es_added", CONTAGION)], value=axis)


def _at_the_top(answer: Answer) -> tuple[list[str], pd.DataFrame]:
    table = shown_changes(answer)
    table = table[table["level"].fillna(top_of(answer)) == top_of(answer)]
    return list(map(measure_label, table["measure"], table["level"])), table


def _changes(answer: Answer) -> Figure:
    names, table = _at_the_top(answer)
    series = [_with_interval("Change", table, "change", CONTAGION)]
    return charts.bars(names, series, value=Axis("Change", "money")).update_layout(height=300)


def _before_and_after(answer: Answer) -> Figure:
    names, table = _at_the_top(answer)
    series = [
        Series("Before", table["before"], colour=charts.NEUTRAL),
        Series("After", table["after"]),
    ]
    return charts.bars(names, series, value=Axis("Loss", "money"))


def _capital(answer: Answer) -> Figure:
    table, at = answer.table, formats.level(top_of(answer))
    series = [
        _with_interval(f"ES {at}", table, "es"),
        _with_interval(f"Capital {at}", table, "capital", CONTAGION),
        Series("Mean", table["mean"], colour=charts.MUTED, dashed=True),
    ]
    series = series if main_measure(answer) == "capital" else series[::2]
    chart = charts.lines(table["strength"], series, x=_STRENGTH, y=Axis("Loss", "money"))
    return _with_onset(chart.update_yaxes(rangemode="tozero"), answer)


def _collapse(answer: Answer) -> Figure:
    table = answer.table
    seen = table["collapse_probability"]
    chances = seen.where(seen > 0) if seen.any() else seen
    axis = Axis("Probability of collapse", "percent", log=bool(seen.any()))
    series = [Series("Collapse", chances, colour=CONTAGION)]
    return _with_onset(charts.lines(table["strength"], series, x=_STRENGTH, y=axis), answer)


def _with_onset(chart: Figure, answer: Answer) -> Figure:
    onset = answer.facts["onset"]
    if onset["above"] is None or onset["at_most"] is None:
        return chart
    return charts.mark(chart, float(onset["strength"]), "Collapse sets in")


def _models(answer: Answer) -> Figure:
    table, key = answer.table, formats.level_key(top_of(answer))
    plain = [
        each["baseline"]["levels"][key]["es"] if each["baseline"] else np.nan
        for each in answer.facts["models"]
    ]
    series = [_with_interval(WITH_CONTAGION, table, "es")]
    series += [] if np.isnan(plain).all() else [Series(WITHOUT_CONTAGION, plain)]
    axis = Axis(f"ES {formats.level(top_of(answer))}", "money")
    return charts.columns(table["model"], series, value=axis, title="Model")


def _levels(answer: Answer) -> Figure:
    models = answer.facts["models"]
    series = [
        Series(each["model"], [level["es"] for level in each["loss"]["levels"].values()])
        for each in models
    ]
    levels = [formats.level(float(key)) for key in models[0]["loss"]["levels"]]
    return charts.columns(levels, series, value=Axis("ES", "money"), title="Level")
