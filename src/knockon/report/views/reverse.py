"""What `reverse` shows: the routes to a large loss, and the economy and the firms along them."""

from __future__ import annotations

from functools import partial

import pandas as pd

from knockon import formats
from knockon.formats import money, number, percent
from knockon.report import charts
from knockon.report.blocks import (
    Brief,
    Chart,
    Column,
    Headline,
    Note,
    Row,
    Section,
    Strong,
    Table,
    View,
    Words,
)
from knockon.report.charts import CONTAGION, Axis, Figure, Series
from knockon.report.columns import column, columns_of
from knockon.report.views.common import WHISKERS, framed_answer, with_interval
from knockon.report.wording import amount
from knockon.results.answers import ReverseStress

_FEW, _BARS = 8, 12
_SORTING = (
    "Each scenario counts toward one route: that of the firm, factor or contagion which explains "
    "most of its loss."
)
_DEVIATIONS = "In standard deviations, 0 is an ordinary year and -2.3 the worst in 100."


def view(found: ReverseStress) -> View:
    offered = {
        "routes": partial(_route_bars, found.routes),
        "factors": partial(_factor_bars, found.factors),
        "firms": partial(_firm_bars, found.tail_firms),
    }
    routes = [
        [Strong(f"{percent(row['share'], 2)}: "), row["description"]]
        for row in found.routes.to_dict("records")
    ]
    shares = Chart(offered["routes"], title="The routes", caption=WHISKERS, key="routes-chart")
    economy = Chart(offered["factors"], title="The factors", caption=_DEVIATIONS, key="economy")
    pds = Chart(offered["firms"], title="The PDs that rise most", key="firms-chart")
    own = View(
        "What it takes to lose this much",
        lead=_lead(found),
        headlines=[
            Headline("A loss of at least", money(found.threshold), _level(found)),
            Headline("Its probability", percent(found.probability, 2), _odds(found)),
            Headline("The mean loss then", money(found.mean_loss)),
            Headline(
                "The likeliest route", percent(found.routes["share"].max(), 2), "of these cases"
            ),
        ],
        opening=[Note(routes, title="How it happens", brief=True), Row([shares, economy])],
        sections=[
            Section("The routes", [_routes(found.routes)]),
            Section("The economy", [_factors(found.factors)]),
            Section("The firms", [pds, _firms(found.tail_firms)]),
        ],
        charts=offered,
    )
    return framed_answer(own, found)


def _lead(found: ReverseStress) -> Words:
    years, count = found.provenance.options["years"], len(found.routes)
    within = "in a year" if years == 1 else f"over {years} years"
    chance = formats.chance(found.probability, found.probability_se)
    odds = f", or {_odds(found)}" if 1e-5 <= found.probability < 0.5 else ""
    return [
        *("The book loses ", Strong(f"{amount(found.threshold)} or more"), f" {within} with a "),
        f"probability of {chance}{odds}. It then loses {amount(found.mean_loss)} on average. ",
        "There is one way to get there." if count == 1 else "These are the ways to get there.",
    ]


def _level(found: ReverseStress) -> str:
    return "as asked" if found.level is None else f"the VaR at {formats.level(found.level)}"


def _odds(found: ReverseStress) -> str:
    odds = number(float(f"{1 / found.probability:.2g}"))
    is_yearly = found.provenance.options["years"] == 1
    return f"about once in {odds} years" if is_yearly else f"about 1 in {odds}"


def _routes(routes: pd.DataFrame) -> Table:
    numbered = routes.assign(route=range(1, len(routes) + 1))
    names = ("route", "description", "share", "share_se", "mean_loss")
    titles = {"route": Column("Route", "ordinal"), "description": Column("What happens")}
    return Table(
        numbered,
        columns_of(numbered, *names, bar="share", **titles),
        caption=_SORTING,
        key="routes",
    )


def _factors(factors: pd.DataFrame) -> Table:
    shown = {
        "mean": Column("In deviations", "number", decimals=2),
        "mean_se": column("mean_se", kind="number", decimals=2),
        "value": Column("In its own units", "number"),
    }
    years = ["year"] if factors["year"].max() > 1 else []
    columns = columns_of(factors, "factor", *years, "mean", "mean_se", "value", bar="", **shown)
    brief = Brief("The economy, on average over all routes", rows=_FEW, caption=_DEVIATIONS)
    caption = f"Means over all routes. {_DEVIATIONS}"
    return Table(factors, columns, caption=caption, key="factors", brief=brief)


def _firms(firms: pd.DataFrame) -> Table:
    names = ("name", "exposure", "pd", "tail_pd", "tail_pd_se", "tail_loss")
    usual = column("pd", note="The probability of default by the last year, in all scenarios.")
    return Table(
        firms.sort_values("tail_loss", ascending=False, kind="stable"),
        columns_of(firms, *names, bar="tail_loss", pd=usual),
        caption="The firm on which most is lost comes first.",
        key="firms",
        whole_in="tail_firms.csv",
        summed=["exposure", "tail_loss"],
        card="Given a loss this large",
        brief=Brief("Where the loss falls", without=["exposure"], rows=_FEW),
    )


def _route_bars(routes: pd.DataFrame) -> Figure:
    names = [
        f"{at}. {(row['firms'] or row['factors'] or [row['description'].split(',')[0]])[0]}"
        for at, row in enumerate(routes.to_dict("records"), 1)
    ]
    series = [with_interval("Share", routes, "share", CONTAGION)]
    return charts.bars(names, series, value=Axis("Share of these cases", "percent"))


def _factor_bars(factors: pd.DataFrame) -> Figure:
    top, several = factors.head(_BARS), factors["year"].max() > 1
    names = [
        f"{row.factor}, year {row.year}" if several else row.factor for row in top.itertuples()
    ]
    return charts.bars(names, [with_interval("Mean", top, "mean")], value=Axis("Deviations"))


def _firm_bars(firms: pd.DataFrame) -> Figure:
    top = firms.head(_BARS)
    series = [
        Series("Usually", top["pd"], colour=charts.NEUTRAL),
        Series("In these cases", top["tail_pd"], colour=CONTAGION),
    ]
    return charts.bars(top["name"], series, value=Axis("Probability of default", "percent"))
