"""Who uses the capital, and what they should earn on it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd

from knockon import formats
from knockon.formats import money, percent
from knockon.problems import counted
from knockon.report import charts
from knockon.report.blocks import Blocks, Brief, Chart, Column, Figure, Row, Table, Text
from knockon.report.charts import Axis, Series
from knockon.report.columns import column, columns_of
from knockon.report.views.common import is_by_firm, segment_names, segment_title, with_interval
from knockon.results.answers import Capital

_BARS, _PRINTED = 10, 12
_NEGATIVE = "Negative capital means that this part loses less in the worst years than on average."
_AMOUNTS = ("irb_capital", "capital", "capital_se", "mean")


def bars(table: pd.DataFrame) -> Figure:
    top = table.head(_BARS)
    series = [
        Series("Basel IRB", top["irb_capital"], colour=charts.NEUTRAL),
        with_interval("Model", top, "capital", charts.PALETTE[0]),
    ]
    return charts.bars(segment_names(top), series, value=Axis("Capital", "money"))


def _groupings(found: Capital) -> dict[str, pd.DataFrame]:
    """The tables of segments that are shown, by name."""
    if not found.provenance.options["by"] and len(found.segments) < 2:
        return {}
    asked = {key: found.tables[key] for key in found.provenance.segment_tables}
    return {key: table for key, table in asked.items() if not is_by_firm(table)}


def blocks(found: Capital) -> Blocks:
    groupings = _groupings(found)
    drawn = [
        Chart(partial(bars, table), title=f"The largest, by {_what(table)}")
        for table in (*list(groupings.values())[:1], found.firms)
    ]
    words = (
        "Capital is shared out by what each part loses in the worst years, beyond its expected "
        "loss. The parts add up to the whole."
    )
    tables = [_table(found, table, key, True) for key, table in groupings.items()]
    return [Text(words), Row(drawn), *tables]


def every_firm(found: Capital) -> Table:
    is_printed = len(_groupings(found)) < len(found.provenance.segment_tables)
    return _table(found, found.firms, "firms", is_printed)


def _what(table: pd.DataFrame) -> str:
    return "firm" if is_by_firm(table) else segment_title(table)


def _table(found: Capital, table: pd.DataFrame, key: str, is_printed: bool) -> Table:
    what, rows = _what(table), table.assign(label=segment_names(table))
    unit = formats.money_unit([found.capital, found.irb.capital])
    looks = {name: column(name, unit=unit, bar=name == "capital") for name in _AMOUNTS}
    looks["label"] = Column(what.capitalize(), firm="id" * (key == "firms"))
    looks["capital"] = replace(looks["capital"], negative=_NEGATIVE)
    ids = ["id"] if key == "firms" and (table["id"] != table["name"]).any() else []
    prices = "break_even_margin", "raroc"
    summed = {name: table[name].sum() for name in ("exposure", "irb_capital", "capital", "mean")}
    whole = {name: price for name in prices if pd.notna(price := getattr(found, name))}
    if summed["exposure"]:
        whole["risk_weight"] = found.irb.rwa / summed["exposure"]
    few = columns_of(rows, "label", "exposure", *_AMOUNTS[:3], *prices, bar="", **looks)
    return Table(
        rows,
        columns_of(
            rows, "label", *ids, "exposure", "risk_weight", *_AMOUNTS, *prices, bar="", **looks
        ),
        title=f"By {what}",
        key=key,
        total={"label": "Whole book", **summed, **whole},
        whole_in=f"{key}.csv",
        card="Its capital and price" * (key == "firms"),
        brief=Brief(f"Capital by {what}", few, rows=_PRINTED) if is_printed else None,
    )


def pricing_blocks(found: Capital) -> Blocks:
    hurdle = found.provenance.options["hurdle"]
    if pd.isna(found.break_even_margin):
        return []
    words = (
        f"To pay for its expected loss and earn {percent(hurdle)} on its capital, the book needs a "
        f"margin of {percent(found.break_even_margin)} a year after funding and costs."
    )
    if pd.notna(found.raroc):
        words += f" At its own margins it earns {percent(found.raroc)} on its capital (RAROC)."
    firms = found.firms[found.firms["raroc"] < hurdle]
    if not len(firms):
        return [Text(words, brief=True)]
    firms = firms.assign(short=(hurdle - firms["raroc"]) * firms["capital"])
    firms = firms.assign(margin=firms["break_even_margin"] - firms["short"] / firms["exposure"])
    words += (
        f" {counted(len(firms), 'firm or pool', 'firms or pools')} with "
        f"{money(firms['exposure'].sum())} of exposure fall short of the hurdle, by "
        f"{money(firms['short'].sum())} a year in all."
    )
    short = Column("Short by, a year", "money", bar=True)
    names = "name", "exposure", "margin", "break_even_margin", "raroc", "raroc_se", "short"
    worst = Table(
        firms.sort_values("short", ascending=False, kind="stable"),
        columns_of(firms, *names, short=short),
        title="Below the hurdle",
        key="below-hurdle",
        page_rows=10,
        summed=["exposure", "short"],
    )
    return [Text(words, brief=True), worst]


def by_class(found: Capital) -> Table:
    table = found.asset_classes
    names = "asset_class", "exposure", "risk_weight", "irb_capital", "capital", "capital_se"
    return Table(table, columns_of(table, *names), title="By asset class", key="asset-classes")
