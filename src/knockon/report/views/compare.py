"""What `compare` shows: each model's figures, and how far they lie apart."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from knockon import formats
from knockon.formats import fixed, money
from knockon.models.registry import MODELS
from knockon.report import charts
from knockon.report.blocks import (
    Blocks,
    Brief,
    Chart,
    Headline,
    Note,
    Row,
    Section,
    Strong,
    Table,
    View,
    Words,
)
from knockon.report.charts import WITH_CONTAGION, WITHOUT_CONTAGION, Axis, Figure, Series
from knockon.report.columns import column, columns_of
from knockon.report.views.common import WHISKERS, framed_answer, meaningful, stories, with_interval
from knockon.report.wording import amount
from knockon.results.answers import Comparison


def view(comparison: Comparison) -> View:
    at = formats.level(comparison.provenance.top_level)
    table = comparison.table.astype({"es_uplift": float, "es_uplift_se": float})
    models, levels = partial(_by_model, comparison, at), partial(_by_level, comparison)
    opening = [
        Chart(models, title="Each model and its baseline", caption=WHISKERS, key="models-chart"),
        Chart(levels, title="Expected shortfall at each level", key="levels-chart"),
    ]
    own = View(
        "How far the models agree",
        lead=_lead(table, at),
        headlines=list(_headlines(table, at)),
        opening=[stories(table["model"], brief=True), Row(opening)],
        sections=[_every_model(comparison, table, at)],
        charts={"models": models, "levels": levels},
    )
    return framed_answer(own, comparison)


def _lead(table: pd.DataFrame, at: str) -> Words:
    low, high = (table.sort_values("es").iloc[end] for end in (0, -1))
    if len(table) == 1:
        only = f"Only the {low['model']} model could run here. Its expected shortfall at {at} is "
        return [only, Strong(amount(low["es"])), "."]
    return [
        f"Across {len(table)} models the expected shortfall at {at} runs from ",
        *(Strong(amount(low["es"])), f" ({low['model']}) to "),
        *(Strong(amount(high["es"])), f" ({high['model']}). "),
        "They tell different stories of how trouble spreads, so the range shows how much hangs "
        "on the choice of model.",
    ]


def _headlines(table: pd.DataFrame, at: str) -> Iterator[Headline]:
    for row in table.to_dict("records"):
        label, es = f"ES {at}, {row['model']}", money(row["es"])
        if not MODELS[row["model"]].has_contagion:
            yield Headline(label, es, "no contagion", tone="baseline")
        elif table["es_uplift"].notna().any():
            yield Headline(label, es, _uplift_in_words(row["es_uplift"]))
        else:
            yield Headline(label, es)


def _uplift_in_words(uplift: float) -> str:
    if np.isnan(uplift):
        return "no ES without contagion"
    return (
        f"{fixed(100 * abs(uplift), 1)}% {'less' if uplift < 0 else 'more'} than without contagion"
    )


def _every_model(comparison: Comparison, table: pd.DataFrame, at: str) -> Section:
    others = meaningful(comparison.provenance, "var", "capital", "mean", "sd")
    names, error = ("model", "es", "es_se", "es_uplift"), column("es_uplift_se", decimals=1)
    shown = columns_of(table, *names, "es_uplift_se", *others, bar="es", es_uplift_se=error)
    caption = f"The level is {at}."
    if "es_uplift" in shown:
        caption += " The uplift is what contagion adds to that model's own ES without it."
    brief = Brief("Loss under each model", columns_of(table, *names, *others), caption=caption)
    skipped = [f"{each.model}: {each.reason}" for each in comparison.skipped]
    blocks: Blocks = [
        Table(table, shown, caption=caption, key="comparison", brief=brief),
        Note(comparison.notes, brief=True),
        Note(skipped, title="Models that were not run", brief=True),
    ]
    return Section("Every model", blocks)


def _by_model(comparison: Comparison, at: str) -> Figure:
    baselines = [each.baseline.top.es if each.baseline else np.nan for each in comparison.models]
    series = [with_interval(WITH_CONTAGION, comparison.table, "es")]
    series += [] if np.isnan(baselines).all() else [Series(WITHOUT_CONTAGION, baselines)]
    axis = Axis(f"ES {at}", "money")
    return charts.columns(comparison.table["model"], series, value=axis, title="Model")


def _by_level(comparison: Comparison) -> Figure:
    series = [
        Series(each.model, [tail.es for tail in each.loss.levels.values()])
        for each in comparison.models
    ]
    levels = map(formats.level, comparison.provenance.levels)
    return charts.columns(levels, series, value=Axis("ES", "money"), title="Level")
