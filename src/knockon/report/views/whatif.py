"""What `whatif` shows: the change in each figure, beside the figures before and after."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from knockon import formats
from knockon.formats import percent
from knockon.report import charts
from knockon.report.blocks import Brief, Chart, Headline, Row, Section, Strong, Table, View
from knockon.report.charts import CONTAGION, Axis, Figure, Series
from knockon.report.columns import column, columns_of
from knockon.report.views.common import WHISKERS, framed_answer, meaningful, with_interval
from knockon.report.wording import (
    MEASURE_NAMES,
    amount,
    error_in_words,
    from_to,
    measure_label,
    signed,
)
from knockon.results.answers import WhatIf


def view(deal: WhatIf) -> View:
    level, table = deal.provenance.top_level, deal.changes
    table = table[table["measure"].isin(meaningful(deal.provenance, *MEASURE_NAMES))]
    table = table.assign(label=list(map(measure_label, table["measure"], table["level"])))
    top = table[table["level"].fillna(level) == level].set_index("measure")
    offered = {"changes": partial(_change_bars, top), "before_and_after": partial(_both_bars, top)}
    opening = [
        Chart(offered["changes"], title="The change", caption=WHISKERS, key="changes-chart"),
        Chart(offered["before_and_after"], title="Before and after", key="before_and_after-chart"),
    ]
    own = View(
        "What this change adds",
        lead=[*_lead(top, deal.lent, formats.level(level)), *_price_in_words(deal)],
        headlines=[*_headlines(top, deal.lent, formats.level(level)), *_prices(deal)],
        opening=[Row(opening)],
        sections=[Section("Every figure", [_figures(table)])],
        charts=offered,
    )
    return framed_answer(own, deal)


def _lead(top: pd.DataFrame, lent: float, at: str) -> Iterator[str | Strong]:
    before, after = top["before"]["es"], top["after"]["es"]
    change, error = top["change"]["es"], top["change_se"]["es"]
    exposure = "leaves the exposure as it is"
    if lent:
        exposure = f"{'raises' if lent > 0 else 'lowers'} the exposure by {amount(abs(lent))}"
    yield f"This change {exposure}. The expected shortfall at {at} "
    if abs(change) <= 2 * error:
        yield Strong("does not change measurably")
        yield f" from {amount(before)}."
    else:
        yield Strong(f"{'rises' if change > 0 else 'falls'} by {amount(abs(change))}")
        yield f", {from_to(before, after)}."
    if error:
        margin = formats.margin(2 * error, words=True)
        yield f" The simulation puts the change within ± {margin} (95% sure)."


def _price_in_words(deal: WhatIf) -> Iterator[str | Strong]:
    if (needed := deal.break_even_margin) is not None:
        hurdle = percent(deal.provenance.options["hurdle"])
        who = "it needs" if deal.lent > 0 else "what is given up needed"
        yield f" To pay for its expected loss and earn {hurdle} on its capital, {who} a margin of "
        yield from (Strong(percent(needed)), f"{_within(deal.break_even_margin_se)} a year.")
    if deal.raroc is not None:
        yield from (" At its own margin it earns a RAROC of ", Strong(percent(deal.raroc)))
        yield f"{_within(deal.raroc_se)}."


def _within(error: float | None) -> str:
    return f" (± {percent(2 * error, 2)})" if error else ""


def _prices(deal: WhatIf) -> Iterator[Headline]:
    if deal.break_even_margin is not None:
        detail = "" if deal.raroc is None else f"RAROC {percent(deal.raroc)}"
        yield Headline("Break-even margin", percent(deal.break_even_margin), detail)


def _headlines(top: pd.DataFrame, lent: float, at: str) -> Iterator[Headline]:
    yield Headline("Exposure", signed(lent))
    titles = {"mean": "Expected loss", "capital": f"Capital {at}", "es": f"Expected shortfall {at}"}
    for measure, title in titles.items():
        if measure in top.index:
            detail = error_in_words(top["change_se"][measure])
            yield Headline(title, signed(top["change"][measure]), detail)
    if pd.notna(top["per_unit"]["es"]):
        yield Headline("ES per unit lent", percent(top["per_unit"]["es"]), tone="contagion")


def _figures(table: pd.DataFrame) -> Table:
    fine = formats.money_unit(table["change"].tolist())
    shown = columns_of(
        table,
        *("label", "before", "after", "change", "change_se", "per_unit"),
        label=column("measure", kind="text"),
        change=column("change", unit=fine),
        change_se=column("change_se", unit=fine),
    )
    caption = (
        "Both books ran on the same random numbers, so a change is sharper than either figure."
    )
    return Table(table, shown, caption=caption, key="changes", brief=Brief("The loss"))


def _change_bars(top: pd.DataFrame) -> Figure:
    series = [with_interval("Change", top, "change", CONTAGION)]
    chart = charts.bars(top["label"], series, value=Axis("Change", "money"))
    return chart.update_layout(height=300)


def _both_bars(top: pd.DataFrame) -> Figure:
    series = [Series("Before", top["before"], colour=charts.NEUTRAL), Series("After", top["after"])]
    return charts.bars(top["label"], series, value=Axis("Loss", "money"))
