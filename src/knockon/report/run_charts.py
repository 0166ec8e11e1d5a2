"""The charts of a run, by name."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from knockon import formats
from knockon.compute.arrays import Floats
from knockon.report import charts
from knockon.report.charts import (
    BASELINE,
    CONTAGION,
    WITH_CONTAGION,
    WITHOUT_CONTAGION,
    Axis,
    Figure,
    Series,
)
from knockon.report.frames import is_compared, segment_column, segment_names, top_level
from knockon.report.wording import stress_parts
from knockon.risk.distribution import LossDistribution, law_of

if TYPE_CHECKING:
    from knockon.analysis.result import Result

_BINS = 70
_TAIL_POINTS = 400
_BARS = 12
_MATRIX = 60  # firms; the labels of more cannot be read
_LOSS = Axis("Loss", "money")


def run_charts(result: Result) -> dict[str, Callable[[], Figure]]:
    """Those that this run has. None is drawn, and the run is not replayed, until one is called."""
    tables = result.tables
    linked = result._provenance.links > 0 and result.model not in ("factor", "infection")
    offered: dict[str, tuple[Callable[[Result], Figure], bool]] = {
        "distribution": (distribution, True),
        "tail": (tail, True),
        "segments": (segments, True),
        "firms": (firms, True),
        "network": (_network, linked),
        "years": (years, len(result.years) > 1),
        "stress": (stress, "stress" in result.facts),
        "hardest_hit": (hardest_hit, len(tables.get("hardest_hit", ())) > 0),
        "grades": (grades, "grades" in tables),
        "added_correlation": (added_correlation, "added_correlation_matrix" in tables),
        "generations": (generations, "generations" in tables),
        "default_counts": (default_counts, len(tables.get("default_counts", ())) > 0),
    }
    return {name: partial(draw, result) for name, (draw, has) in offered.items() if has}


def _names(result: Result) -> list[str]:
    if is_compared(result):
        return [WITH_CONTAGION, WITHOUT_CONTAGION]
    return ["Loss" if result.model == "factor" else WITH_CONTAGION]


def _sides(result: Result) -> dict[str, LossDistribution]:
    losses = [loss for loss in (result.loss, result.baseline) if loss is not None]
    return dict(zip(_names(result), losses, strict=False))


def _marked(chart: Figure, result: Result, *, baseline: bool) -> Figure:
    level = top_level(result)
    for name, loss in _sides(result).items():
        plain = name == WITHOUT_CONTAGION
        for title, at in (("VaR", loss.var(level)), ("ES", loss.es(level))):
            if baseline or not plain:
                text = f"{title} {formats.money(at)}"
                charts.mark(chart, at, text, colour=BASELINE if plain else CONTAGION)
    return chart


def _edges(values: Floats, low: float, high: float) -> Floats:
    """Where losses lie on a lattice, each bin takes as many of its points as any other."""
    width = (high - low) / _BINS or 1.0
    gaps = np.diff(np.unique(values[(low <= values) & (values <= high)]))
    step = gaps[gaps > 1e-4 * width].min(initial=np.inf)
    if step < np.inf and np.allclose(gaps / step, np.round(gaps / step), atol=1e-3):
        width, low = step * np.ceil(width / step), low - step / 2
    return np.asarray(low + width * np.arange(int((high - low) / width) + 2))


def distribution(result: Result) -> Figure:
    sides, level = _sides(result), top_level(result)
    low = min(loss.var(1e-4) for loss in sides.values())
    high = max(loss.es(level) for loss in sides.values())
    values = np.concatenate([law_of(loss).values for loss in sides.values()])
    edges = _edges(values, low, high + 0.15 * (high - low))
    series = []
    for name, loss in sides.items():
        points = law_of(loss)
        heights = np.histogram(points.values, edges, weights=points.probabilities)[0]
        series.append(Series(name, np.append(heights, heights[-1])))
    height = Axis(f"Probability per {formats.money(edges[1] - edges[0], digits=2)}", "percent")
    chart = charts.lines(edges, series, x=_LOSS, y=height, steps=True, filled=True)
    return _marked(chart, result, baseline=False)


def tail(result: Result) -> Figure:
    floor, series = (1 - top_level(result)) / 30, []
    for name, loss in _sides(result).items():
        points = law_of(loss)
        rows = np.unique(np.searchsorted(-points.survival, -np.geomspace(1, floor, _TAIL_POINTS)))
        # The last step may fall to 0, which a log scale cannot show: let it leave the chart.
        series.append(Series(name, points.survival[rows].clip(floor / 2), x=points.values[rows]))
    chance = Axis("Probability of a larger loss", "percent", log=True)
    chart = charts.lines(None, series, x=_LOSS, y=chance, steps=True)
    chart.update_yaxes(range=[np.log10(floor), 0.05], dtick=1)
    for trace in chart.data:
        hints = zip(trace.hovertext, trace.y, strict=True)
        trace.hovertext = [text if y > floor / 2 else text.split("<br>")[0] for text, y in hints]
    return _marked(chart, result, baseline=True)


def contribution_bars(result: Result, table: pd.DataFrame, most: int = _BARS) -> Figure:
    top = table.head(most)
    parts = zip(_names(result), ("es_contribution", "baseline_es_contribution"), strict=False)
    axis = Axis(f"Contribution to ES {formats.level(top_level(result))}", "money")
    return charts.bars(segment_names(top), [Series(n, top[c]) for n, c in parts], value=axis)


def segments(result: Result) -> Figure:
    return contribution_bars(result, result.contributions(segment_column(result)))


def firms(result: Result) -> Figure:
    return contribution_bars(result, result.contributions())


def _network(result: Result) -> Figure:
    from knockon.report.network import network_figure, shown_part

    return network_figure(shown_part(result))


def years(result: Result) -> Figure:
    level, series = top_level(result), []
    for position, name in enumerate(_names(result)):
        losses = [(year.loss, year.baseline or year.loss)[position] for year in result.years]
        es, error = np.array([(loss.es(level), loss.es_se(level)) for loss in losses]).T
        series.append(Series(name, es, low=es - 2 * error, high=es + 2 * error))
    axis = Axis(f"ES {formats.level(level)}", "money")
    chart = charts.lines([y.year for y in result.years], series, x=Axis("Year", "plain"), y=axis)
    return chart.update_yaxes(rangemode="tozero")


def stress(result: Result) -> Figure:
    split = result.facts["stress"]
    series = [Series("Without stress", [split["expected_loss_before"]] * 2, colour=charts.NEUTRAL)]
    colours = {"direct": charts.PALETTE[0], "knock_on": CONTAGION, "economy": charts.PALETTE[4]}
    for name, (title, _) in stress_parts(result.options).items():
        series.append(Series(title, [0, split[name]], colour=colours[name]))
    axis = Axis("Expected loss", "money")
    return charts.columns(["Before", "After"], series, value=axis, stacked=True)


def hardest_hit(result: Result) -> Figure:
    hit = result.tables["hardest_hit"].head(6)
    series = [
        Series("Before", hit["pd_before"], colour=charts.NEUTRAL),
        Series("After", hit["pd_after"], colour=CONTAGION),
    ]
    return charts.bars(hit["name"], series, value=Axis("Probability of default", "percent"))


def grades(result: Result) -> Figure:
    table = result.tables["grades"]
    last = table[table["year"] == table["year"].max()]
    parts = zip(_names(result), ("sd", "baseline_sd"), strict=False)
    series = [Series(name, last[part]) for name, part in parts if part in last]
    axis = Axis("Deviation of the number of firms")
    return charts.columns(last["rating"], series, value=axis, title="Rating")


def added_correlation(result: Result) -> Figure:
    matrix = result.tables["added_correlation_matrix"]
    rows = np.sort(np.argsort(-matrix.abs().sum().to_numpy(), kind="stable")[:_MATRIX])
    ids, cells = matrix.index[rows], matrix.to_numpy()[np.ix_(rows, rows)]
    chart = charts.heatmap(cells, ids, ids, value=Axis("Added correlation"))
    if len(rows) > 15:
        chart.update_xaxes(showticklabels=False, title_text="The same firms, in the same order")
    return chart.update_yaxes(tickfont_size=9 if len(rows) > 30 else 12)


def generations(result: Result) -> Figure:
    table = result.tables["generations"]
    series = [Series("Defaults", table["defaults"], colour=CONTAGION)]
    return charts.bars(table["generation"], series, value=Axis("Mean number of defaults"))


def default_counts(result: Result) -> Figure:
    table = result.tables["default_counts"]
    table = table[table["tail_probability"] > (1 - top_level(result)) / 30]
    table = table.iloc[:: 1 + len(table) // _TAIL_POINTS]
    return charts.lines(
        table["defaults"],
        [Series(WITH_CONTAGION, table["tail_probability"])],
        x=Axis("Number of defaults", "count"),
        y=Axis("Probability of more", "percent", log=True),
        steps=True,
    )
