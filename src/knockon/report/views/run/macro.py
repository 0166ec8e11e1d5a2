"""A run under a macro scenario: each year's default rate and loss, beside the unstressed run."""

from __future__ import annotations

from functools import partial

from knockon.formats import Kind
from knockon.report import charts
from knockon.report.blocks import Blocks, Brief, Chart, Row
from knockon.report.charts import CONTAGION, Axis, Figure
from knockon.report.views.common import WHISKERS, with_interval
from knockon.report.views.run.further import listed
from knockon.results.run import Result

_MEANING = (
    "A default rate is that of the clients who are alive at the year's start. "
    "A loss is the mean within that year."
)


def blocks(result: Result) -> Blocks:
    if "scenario_years" not in result.tables:
        return []
    names = ("default_rate", "unstressed_default_rate", "loss", "loss_se", "unstressed_loss")
    brief = Brief("Each year of the scenario", without=["baseline_loss"], caption=_MEANING)
    return [
        Row(
            [
                Chart(partial(default_rates, result), title="Default rate", caption=WHISKERS),
                Chart(partial(losses, result), title="Loss in the year", key="scenario-losses"),
            ]
        ),
        listed(
            result, "scenario_years", "year", *names, "baseline_loss", caption=_MEANING, brief=brief
        ),
        listed(
            result,
            "scenario_cells",
            *("factor", "year", "value", "deviations"),
            title="What the scenario sets",
            caption="All other factors and years follow from these by their correlations.",
        ),
    ]


def default_rates(result: Result) -> Figure:
    return _by_year(result, "default_rate", "Default rate", "percent")


def losses(result: Result) -> Figure:
    return _by_year(result, "loss", "Mean loss", "money")


def _by_year(result: Result, name: str, title: str, kind: Kind) -> Figure:
    table = result.tables["scenario_years"]
    series = [
        with_interval("Unstressed", table, f"unstressed_{name}", charts.NEUTRAL),
        with_interval("In the scenario", table, name, CONTAGION),
    ]
    return charts.columns(table["year"], series, value=Axis(title, kind), title="Year")
