"""The charts of a calibration."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from knockon.calibration.intervals import TAIL
from knockon.compute.arrays import Floats
from knockon.report import charts
from knockon.report.charts import Axis, Figure, Series

RANKED_CAPTION = (
    "The years in order, from the mildest to the worst. If the model fits, about 19 in 20 points "
    "lie in the band, which is where histories drawn from it fall."
)
_MOST_BARS = 40


def ranked_years(groups: Mapping[str, tuple[Floats, Floats]], value: Axis) -> Figure:
    """Each group's observed (years,) beside simulated (histories, years), chosen from a menu."""
    chart, rank = None, Axis("Years, from the mildest to the worst", "plain")
    for observed, simulated in groups.values():
        low, middle, high = np.quantile(np.sort(simulated), [TAIL, 0.5, 1 - TAIL], axis=0)
        series = [
            Series("Fitted model", middle, low=low, high=high, colour=charts.BASELINE),
            Series("Observed", np.sort(observed), colour=charts.CONTAGION),
        ]
        part = charts.lines(np.arange(len(observed)) + 1, series, x=rank, y=value)
        part.data[-2].mode, part.data[-1].mode = "lines", "markers"
        chart = part if chart is None else chart.add_traces(part.update_traces(visible=False).data)
    assert chart is not None
    if len(groups) > 1:
        owner = np.repeat(range(len(groups)), len(chart.data) // len(groups))
        buttons = [
            {"label": charts.label(name), "args": [{"visible": (owner == at).tolist()}]}
            for at, name in enumerate(groups)
        ]
        place = {"x": 0.02, "xanchor": "left", "y": 0.98, "yanchor": "top", "bgcolor": "white"}
        chart.update_layout(updatemenus=[{"buttons": buttons, **place}])
    return chart


def estimates(table: pd.DataFrame, names: list[str], column: str, value: Axis) -> Figure:
    """A bar with its interval for each of the first rows."""
    rows = table.head(_MOST_BARS)
    ends = {end: rows.get(f"{column}_{end}") for end in ("low", "high")}
    series = Series(value.title, rows[column], colour="#93C4DE", low=ends["low"], high=ends["high"])
    return charts.bars(names[:_MOST_BARS], [series], value=value)


def points_and_lines(points: list[Series], lines: list[Series], x: Axis, y: Axis) -> Figure:
    """Each series brings its own `x`."""
    chart = charts.lines(None, [*lines, *points], x=x, y=y)
    for axis, update in ((x, chart.update_xaxes), (y, chart.update_yaxes)):
        if axis.log and axis.kind == "number":
            update(tickformat="~g")  # or 0.2 and 0.5 show as a small 2 and 5
    dotted = {charts.label(series.name) for series in points}
    for trace in chart.data:
        trace.mode = "markers" if trace.name in dotted else "lines"
    return chart
