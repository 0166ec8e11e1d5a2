"""The bridge from Basel's capital to the model's: in words, as a waterfall and as a table."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from knockon import formats
from knockon.report import charts
from knockon.report.blocks import Blocks, Brief, Column, Figure, Strong, Table
from knockon.report.charts import Axis
from knockon.report.columns import column, columns_of
from knockon.report.views.common import largest_causes
from knockon.report.wording import AMPLIFIED_CYCLE, SHARED_NAMES, amount
from knockon.results.answers import Capital

# By step: its title, the cause as a sentence names it, and what changes there.
_STEPS = {
    "irb": ("Basel IRB formula", "", "As the formula has it"),
    "one_year": (
        "Without Basel's add-ons",
        "dropping Basel's add-ons",
        "No maturity adjustment, PD floor, downturn LGD or guarantees",
    ),
    "level": ("Confidence level", "the confidence level", "The level asked for, and not 99.9%"),
    "loadings": (
        "Own loadings",
        "the book's own loadings",
        "The book's loadings in place of Basel's, still on one factor",
    ),
    "sectors": (
        "Sector correlations",
        "the spread over sectors",
        "The factors move apart, as their correlations allow",
    ),
    "names": (
        "Name concentration",
        "large single names",
        "Firms have their real size, and are not infinitely small",
    ),
    "terms": (
        "Loan terms and model form",
        "loan terms and the model's form",
        "Guarantees, random or cyclical LGDs, market values, and the model without contagion",
    ),
    "amplified_cycle": (
        "Links: amplified cycle",
        "the cycle that links amplify",
        f"Contagion through {AMPLIFIED_CYCLE}",
    ),
    "shared_names": ("Links: shared names", SHARED_NAMES, f"Contagion through {SHARED_NAMES}"),
    "contagion": ("Contagion", "contagion", "One firm's trouble spreads to others"),
}
NO_RETURN = "Basel's figure is the IRB formula, and no regulatory return."
_MODEL = "Model capital"
_MATERIAL = 0.02  # of the larger of the two capitals


def _titled(found: Capital) -> pd.DataFrame:
    words = [_STEPS[step] for step in found.bridge["step"]]
    return found.bridge.join(pd.DataFrame(words, columns=["title", "cause", "meaning"]))


def lead(found: Capital) -> Iterator[str | Strong]:
    basel, own, at = found.irb.capital, found.capital, formats.level(found.provenance.top_level)
    yield from ("Basel's formula asks for ", Strong(amount(basel)), " of capital. The model ")
    yield from ("asks for ", Strong(amount(own)), f" at {at}")
    if abs(own - basel) <= 2 * found.capital_se + 1e-9 * basel:
        yield ", which is the same within its error." if found.capital_se else ", the same."
    elif basel > 0:
        yield f", which is {formats.percent(abs(own / basel - 1), 2)} "
        yield "more." if own > basel else "less."
    else:
        yield "."
    yield from largest_causes(_titled(found).iloc[1:], _MATERIAL * max(basel, abs(own)))


def waterfall(found: Capital) -> Figure:
    steps = _titled(found)
    errors = [*steps["change_se"], found.capital_se]
    names, value = [*steps["title"], _MODEL], Axis("Capital", "money")
    return charts.waterfall(names, steps["change"], [2 * error for error in errors], value=value)


def blocks(found: Capital) -> Blocks:
    steps = _titled(found)
    unit = formats.money_unit(steps["capital"].tolist())
    money = {name: column(name, unit=unit) for name in ("change", "change_se", "capital")}
    words = {"title": Column("Step"), "meaning": Column("What changes")}
    shown = columns_of(steps, *words, *money, bar="", **words, **money)
    caption = (
        f"Each step changes one thing, and a cause's size depends on those before it. The model's "
        f"capital is its VaR of {amount(found.loss.top.var)} less the expected loss of "
        f"{amount(found.loss.mean)}."
    )
    brief = Brief("From Basel to the model", without=["meaning"], caption=NO_RETURN)
    return [Table(steps, shown, caption=caption, key="bridge", brief=brief)]
