"""What a run's stress costs, and whom it hits hardest."""

from __future__ import annotations

from functools import partial

import pandas as pd

from knockon.report import charts
from knockon.report.blocks import Blocks, Brief, Chart, Row, Strong, Table, Text, Words
from knockon.report.charts import CONTAGION, Axis, Figure, Series
from knockon.report.columns import columns_of
from knockon.report.views.run.further import listed
from knockon.report.wording import amount, stress_in_words, stress_parts
from knockon.results.run import Result


def blocks(result: Result) -> Blocks:
    if not (stress := result.stress):
        return []
    before, events = stress.expected_loss_before, stress_in_words(result.provenance, stress)
    words: Words = [
        f"If {events}, the expected loss goes from {amount(before)} to ",
        Strong(amount(before + stress.extra_expected_loss)),
        ". The difference has three parts.",
    ]
    rows = [
        (title, getattr(stress, name), getattr(stress, f"{name}_se"), meaning)
        for name, (title, meaning) in stress_parts(result.provenance).items()
    ]
    parts = pd.DataFrame(rows, columns=["part", "extra_loss", "extra_loss_se", "meaning"])
    shown, brief = columns_of(parts, bar="extra_loss"), Brief("Its three parts")
    names = ("name", "exposure", "pd_before", "pd_after", "extra_loss", "extra_loss_se")
    few = Brief(without=["exposure"], rows=10)
    hit = listed(result, "hardest_hit", *names, bar="extra_loss", title="Hit hardest", brief=few)
    cost = Chart(partial(part_columns, result), title="The expected loss", key="stress")
    pds = hit and Chart(partial(pd_bars, result), title="PDs of the firms hit hardest")
    table = Table(parts, shown, key="stress-parts", brief=brief)
    return [Text(words), table, Row([cost, pds]), hit]


def part_columns(result: Result) -> Figure:
    assert result.stress is not None
    before = result.stress.expected_loss_before
    series = [Series("Without stress", [before, before], colour=charts.NEUTRAL)]
    colours = {"direct": charts.PALETTE[0], "knock_on": CONTAGION, "economy": charts.PALETTE[4]}
    for name, (title, _) in stress_parts(result.provenance).items():
        series.append(Series(title, [0, getattr(result.stress, name)], colour=colours[name]))
    axis = Axis("Expected loss", "money")
    return charts.columns(["Before", "After"], series, value=axis, stacked=True)


def pd_bars(result: Result) -> Figure:
    hit = result.tables["hardest_hit"].head(6)
    series = [
        Series("Before", hit["pd_before"], colour=charts.NEUTRAL),
        Series("After", hit["pd_after"], colour=CONTAGION),
    ]
    return charts.bars(hit["name"], series, value=Axis("Probability of default", "percent"))
