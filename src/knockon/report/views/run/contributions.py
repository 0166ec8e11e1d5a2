"""Who carries the risk of a run: contributions by firm and by segment."""

from __future__ import annotations

from functools import partial

import pandas as pd

from knockon import formats
from knockon.report import charts
from knockon.report.blocks import Blocks, Brief, Chart, Column, Row, Table, Text
from knockon.report.charts import Axis, Figure, Series
from knockon.report.columns import column, columns_of
from knockon.report.views.common import is_by_firm, segment_names, segment_title
from knockon.report.views.run.loss import compared_baseline, side_names
from knockon.results.run import Result


def segments(result: Result) -> pd.DataFrame:
    return result.contributions(result.provenance.segment_tables["segments"])


def with_added(table: pd.DataFrame) -> pd.DataFrame:
    """Contributions, and what contagion adds to each."""
    return table.assign(es_added=table["es_contribution"] - table["baseline_es_contribution"])


def blocks(result: Result) -> Blocks:
    firms, at = with_added(result.contributions()), formats.level(result.provenance.top_level)
    asked = {key: result.contributions(by) for key, by in result.provenance.segment_tables.items()}
    groupings = {key: with_added(parts) for key, parts in asked.items() if not is_by_firm(parts)}
    es = ["es_contribution", "es_contribution_se"]
    es += ["baseline_es_contribution", "es_added"] if compared_baseline(result) else []
    unit = formats.money_unit([result.figures[-1].loss.top.es])
    losses = {n: column(n, unit=unit, bar=n == es[0]) for n in (*es, "var_contribution", "mean")}
    summed = [name for name in ("exposure", *losses) if not name.endswith("_se")]
    total = {"name": "Whole book", **{name: firms[name].sum() for name in summed}}

    def table(rows: pd.DataFrame, what: str, key: str, *names: str) -> Table:
        looks = {"name": Column(what.capitalize()), **losses}
        few = columns_of(rows, "name", "exposure", "mean", *es[:3], bar="", **looks)
        brief = Brief(f"Contributions at {at}, by {what}", few, rows=20)
        return Table(
            rows,
            columns_of(rows, "name", *names, bar="", **looks),
            title=f"By {what}",
            key=key,
            total=total,
            whole_in=f"{key}.csv",
            brief=brief if key != "firms" or len(groupings) < len(asked) else None,
        )

    words = (
        "Each part is what the book loses there, on average, in the cases behind VaR or ES at "
        f"{at}. The parts add up to the book's figures."
    )
    ids = ["id"] if (firms["id"] != firms["name"]).any() else []
    bars = [Chart(partial(_bars, result, firms, 10), title="The largest parts, by firm")]
    tables: list[Table] = []
    for key, parts in groupings.items():
        if len(parts) > 1 or result.options["by"]:
            by, named = segment_title(parts), parts.assign(name=segment_names(parts))
            chart = Chart(partial(_bars, result, parts, 10), title=f"The largest parts, by {by}")
            bars = bars if tables else [chart, *bars]
            tables.append(table(named, by, key, *losses, "exposure"))
    tables.append(table(firms, "firm", "firms", *ids, *losses, "exposure", "pd"))
    return [Text(words), Row(bars), *tables]


def segment_bars(result: Result) -> Figure:
    return _bars(result, segments(result))


def firm_bars(result: Result) -> Figure:
    return _bars(result, result.contributions())


def _bars(result: Result, table: pd.DataFrame, most: int = 12) -> Figure:
    top = table.head(most)
    parts = zip(side_names(result), ("es_contribution", "baseline_es_contribution"), strict=False)
    axis = Axis(f"Contribution to ES {formats.level(result.provenance.top_level)}", "money")
    return charts.bars(segment_names(top), [Series(n, top[c]) for n, c in parts], value=axis)
