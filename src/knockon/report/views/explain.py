"""What `explain` shows: the waterfall from one capital to the other, and who moved it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from knockon import formats
from knockon.formats import money
from knockon.problems import counted
from knockon.report import charts
from knockon.report.blocks import (
    Blocks,
    Brief,
    Chart,
    Column,
    Headline,
    Section,
    Strong,
    Table,
    Text,
    View,
)
from knockon.report.cards import NOT_GIVEN
from knockon.report.charts import BASELINE, CONTAGION, Axis, Figure
from knockon.report.columns import column, columns_of
from knockon.report.views.common import WHISKERS, framed_answer, largest_causes, with_interval
from knockon.report.wording import amount, error_in_words, from_to, signed
from knockon.results.answers import Explanation

# By step: its title, the cause as a sentence names it, and what it says of its count.
_STEPS = {
    "before": ("Before", "", ""),
    "exits": ("Exits", "exits", "{} gone"),
    "exposures": ("Exposures", "exposures", "{} with other loans or terms"),
    "lgd": ("LGDs", "LGDs", "{} with another LGD"),
    "defaults": ("Defaults", "defaults", "{} newly in default"),
    "ratings": ("Ratings", "ratings", "{} with another PD or grade"),
    "new_business": ("New business", "new business", "{} new, without links"),
    "links": ("Links", "links", "{} new, gone or changed"),
    "parameters": ("Parameters", "parameters", ""),
}
_ORDER = "Each step keeps those before it, so the split depends on their order."
_BARS, _BRIEF_ROWS = 15, 5
_ALLOCATED = (
    "Capital is allocated by the contribution to ES less the mean loss. So it can move for a firm "
    "whose own loans have not, as others come and go."
)


def view(found: Explanation) -> View:
    steps = _titled(found)
    offered = {
        "steps": partial(_waterfall, steps),
        "movers": partial(_bars, found.movers, "name"),
        "segments": partial(_bars, found.segments, "segment"),
    }
    caption = f"{WHISKERS} {_ORDER}"
    own = View(
        "Why capital moved",
        lead=list(_lead(found, steps)),
        headlines=list(_headlines(found, steps)),
        opening=[Chart(offered["steps"], title="Step by step", caption=caption, key="steps-chart")],
        sections=[
            Section("The steps", _step_blocks(steps)),
            Section("The segments that moved it", _segment_blocks(found)),
            Section("The firms that moved it", _mover_blocks(found)),
        ],
        charts=offered,
    )
    return framed_answer(own, found)


def _titled(found: Explanation) -> pd.DataFrame:
    rows = []
    for step, count in zip(found.steps["step"], found.steps["changed"], strict=True):
        title, cause, words = _STEPS[step]
        words = words.format(counted(count, "link" if step == "links" else "firm")) * bool(count)
        if step == "parameters":
            words = ", ".join(found.changed_parameters)
        rows.append((title, cause, words or ("" if step == "before" else "nothing")))
    return found.steps.join(pd.DataFrame(rows, columns=["title", "cause", "what"]))


def _lead(found: Explanation, steps: pd.DataFrame) -> Iterator[str | Strong]:
    before, after = steps["capital"].iloc[[0, -1]]
    yield f"Capital at {formats.level(found.provenance.top_level)} "
    if not steps[["change", "change_se"]].to_numpy().any():
        yield from (Strong("has not moved"), f" from {amount(before)}.")
    elif abs(found.change) <= 2 * found.change_se:
        yield from (Strong("has not moved measurably"), f" from {amount(before)}.")
    else:
        yield Strong(f"{'rose' if found.change > 0 else 'fell'} by {amount(abs(found.change))}")
        share = f", or {formats.percent(abs(found.change / before), 2)}" if before > 0 else ""
        yield f"{share}, {from_to(before, after)}."
    yield from largest_causes(steps, 0.05 * steps["change"].abs().max())
    defaults = steps.index[steps["step"] == "defaults"][0]
    if (lost := steps["mean"].diff()[defaults]) > 0:
        yield f" New defaults add {amount(lost)} to the expected loss, which is no part of capital."
    if levels := found.options_before.get("levels"):
        yield f" The earlier study's level is {formats.level(levels[-1])}."


def _headlines(found: Explanation, steps: pd.DataFrame) -> Iterator[Headline]:
    first, last = steps.iloc[0], steps.iloc[-1]
    yield Headline("Capital before", money(first["capital"]), error_in_words(first["capital_se"]))
    yield Headline("Capital after", money(last["capital"]), error_in_words(last["capital_se"]))
    yield Headline(
        "Change", signed(found.change), error_in_words(found.change_se), tone="contagion"
    )
    for title, name in (("Expected loss", "mean"), ("Exposure", "exposure")):
        yield Headline(title, signed(last[name] - first[name]), f"to {money(last[name])}")


def _waterfall(steps: pd.DataFrame) -> Figure:
    changes = [steps["capital"].iloc[0], *steps["change"].iloc[1:]]
    errors = [0, *steps["change_se"].iloc[1:], 0]
    names, value = [*steps["title"], "After"], Axis("Capital", "money")
    chart = charts.waterfall(names, changes, 2 * np.array(errors), value=value)
    low, high = (steps["capital"] - 2 * steps["change_se"]).min(), steps["capital"].max()
    if 0 < high - low < 0.4 * low:  # else the steps would be slivers beside the totals
        span, size = high - low + 2 * steps["change_se"].max(), chart.layout.meta["x_size"]
        chart.update_xaxes(range=[(low - 0.4 * span) / size, (high + 0.4 * span) / size])
        chart.update_xaxes(title_text=f"{chart.layout.xaxis.title.text}; the axis is cut")
    return chart


def _step_blocks(steps: pd.DataFrame) -> Blocks:
    fine = formats.money_unit(steps["change"].tolist(), digits=3)
    whole = formats.money_unit(steps["capital"].tolist())
    fine = fine if fine.size != whole.size else max(fine, whole, key=lambda unit: unit.decimals)
    shown = {"title": Column("Step"), "what": Column("What changed")} | columns_of(
        steps,
        *("change", "change_se", "capital", "mean", "es", "exposure"),
        change=column("change", unit=fine),
        change_se=column("change_se", unit=fine),
        capital=column("capital", unit=whole),
        mean=column("mean", title="Expected loss", unit=whole),
        es=column("es", unit=whole),
    )
    caption = (
        f"{_ORDER} Exposures change at each firm's old mean LGD. A firm in default needs no "
        "capital, as its loss is expected. All steps ran on shared random numbers, so a change is "
        "sharper than the figures beside it."
    )
    last = steps.iloc[-1]
    short = _ORDER + f" The parameters that changed: {last['what']}." * bool(last["change"])
    brief = Brief("Step by step", without=["what", "es", "exposure"], caption=short)
    return [Table(steps, shown, caption=caption, key="steps", brief=brief)]


def _segment_blocks(found: Explanation) -> Blocks:
    blocks: list[Chart | Table] = []
    for name, by in found.provenance.segment_tables.items():
        table = found.tables[name]
        named = table.assign(segment=table["segment"].replace("", NOT_GIVEN))
        chart = Chart(partial(_bars, named, "segment"), caption=WHISKERS, key=f"{name}-chart")
        blocks += [chart] * bool(table["change"].any())
        blocks.append(_moves(named, {"segment": Column(by)}, f"By {by}", name))
    return blocks


def _mover_blocks(found: Explanation) -> Blocks:
    movers = found.movers
    status = np.select(
        [
            movers["pd_before"].isna(),
            movers["pd_after"].isna(),
            (movers["pd_after"] == 1) & (movers["pd_before"] < 1),
        ],
        ["new", "gone", "defaulted"],
        "",
    )
    words = {"name": column("name"), **({"status": Column("Status")} if any(status) else {})}
    chart = Chart(partial(_bars, movers, "name"), caption=WHISKERS, key="movers-chart")
    table = _moves(movers.assign(status=status), words, "By firm", "movers")
    return [Text(_ALLOCATED), chart if movers["change"].any() else None, table]


def _moves(table: pd.DataFrame, words: dict[str, Column], title: str, name: str) -> Table:
    unit = formats.money_unit(table[["before", "after"]].to_numpy().ravel().tolist())
    context = [
        c for c in ("exposure_before", "exposure_after", "pd_before", "pd_after") if c in table
    ]
    capital = {c: column(c, unit=unit) for c in ("before", "after", "change", "change_se")}
    shown = words | columns_of(table, *capital, *context, bar="", **capital)
    brief = Brief(f"Capital {title.lower()}", without=context, rows=_BRIEF_ROWS)
    return Table(
        table,
        shown,
        title=title,
        key=name,
        whole_in=f"{name}.csv",
        summed=["before", "after", "change", "exposure_before", "exposure_after"],
        card="Its capital, before and after" * (name == "movers"),
        brief=brief if table["change"].any() else None,
    )


def _bars(table: pd.DataFrame, names: str) -> Figure:
    top = table.head(_BARS)
    series = [with_interval("Change", top, "change")]
    chart = charts.bars(top[names], series, value=Axis("Change in capital", "money"))
    return chart.update_traces(marker_color=np.where(top["change"] > 0, CONTAGION, BASELINE))
