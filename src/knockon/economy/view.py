"""The view of a solved economy."""

from __future__ import annotations

import json
import math
import textwrap
from collections.abc import Iterator
from functools import partial

import pandas as pd

from knockon.compute.arrays import Flags
from knockon.economy.lattice import SimulatedLattice
from knockon.economy.solution import Solution
from knockon.formats import change, json_value, level, money, money_unit, number, percent
from knockon.problems import counted
from knockon.report import charts
from knockon.report.blocks import (
    Blocks,
    Brief,
    Chart,
    Column,
    Facts,
    Figure,
    Headline,
    Later,
    Note,
    Row,
    Section,
    Sheet,
    Strong,
    Table,
    Text,
    View,
)


def economy_view(result: Solution) -> View:
    loss, baseline, lattice, top = result.loss, result.baseline, result.lattice, result.levels[-1]
    var, capital, capital_without = loss.var(top), loss.capital(top), baseline.capital(top)
    density = Chart(partial(_density_chart, result), title="Density", key="density")
    tail = Chart(partial(_tail_chart, result), title="Tail", key="tail")
    return View(
        "Losses in a lattice economy",
        subtitle=_subtitle(result),
        lead=[
            f"With {level(top)} confidence these {result.firms:,} firms lose no more than ",
            Strong(money(var, words=True)),
            f", against a mean of {money(loss.mean, words=True)}. That calls for capital of ",
            Strong(money(capital, words=True)),
            f". Without contagion, {money(capital_without, words=True)} would do.",
        ],
        headlines=[
            Headline("Mean loss", money(loss.mean)),
            Headline(f"VaR {level(top)}", money(var), tone="contagion"),
            Headline("Without contagion", money(baseline.var(top)), tone="baseline"),
            Headline("Uplift in capital", change(_uplift(capital, capital_without))),
        ],
        opening=[Note([n.text for n in result.notices], title="Take note", tone="warning")],
        sections=[
            Section("The loss", [Row([density, tail]), _figures(result), _in_the_limit(result)]),
            _through_time(result, lattice) if lattice else None,
            Section("How this was worked out", [Later(partial(_method, result))]),
        ],
        charts={"tail": tail.draw, "density": density.draw},
        sheets=partial(_sheets, result),
        notices=result.notices,
    )


def _subtitle(result: Solution) -> list[str]:
    options = result.description.options
    method = f"{options.method} variance"
    if result.lattice:
        method = f"{result.description.lattice.scenarios:,} simulated lattices"
    firms, dimension = counted(result.firms, "firm"), f"dimension {options.dimension:g}"
    return ["Lattice economy", firms, dimension, method]


def _uplift(figure: float, baseline: float) -> float:
    return figure / baseline - 1 if baseline > 0 else math.nan


def _figures(result: Solution) -> Table:
    loss, baseline, top = result.loss, result.baseline, result.levels[-1]

    def var_se(at: float) -> float:
        low, high = loss.var_interval(at)
        return (high - low) / 3.92  # a 95 % interval is so many errors wide

    rows = [
        ("Mean", loss.mean, loss.mean_se, baseline.mean),
        ("Deviation", loss.sd, loss.sd_se, baseline.sd),
        *((f"VaR {level(at)}", loss.var(at), var_se(at), baseline.var(at)) for at in result.levels),
        *(
            (f"ES {level(at)}", loss.es(at), loss.es_se(at), baseline.es(at))
            for at in result.levels
        ),
        (f"Capital {level(top)}", loss.capital(top), var_se(top), baseline.capital(top)),
    ]
    frame = pd.DataFrame(rows, columns=["figure", "loss", "error", "baseline"])
    frame["uplift"] = list(map(_uplift, frame["loss"], frame["baseline"]))
    unit = money_unit([*frame["loss"], *frame["baseline"]], digits=5)
    columns = {
        "figure": Column("Figure"),
        "loss": Column("With contagion", "money", unit=unit),
        **({"error": Column("Standard error", "money", unit=unit)} if result.lattice else {}),
        "baseline": Column("Without", "money", unit=unit),
        "uplift": Column("Uplift", "change"),
    }
    return Table(frame, columns, key="figures", brief=Brief())


def _in_the_limit(result: Solution) -> Text | None:
    top = result.levels[-1]
    if math.isnan(limit := result.large_portfolio_quantile(top)):
        return None
    return Text(
        f"As the portfolio grows, the {level(top)} VaR per firm goes from "
        f"{number(result.loss.var(top) / result.firms)} to {number(limit)}, with or without "
        "contagion.",
        brief=not result.lattice,
    )


def _density_chart(result: Solution) -> Figure:
    return _curves(result, "density", charts.Axis("Density"))


def _tail_chart(result: Solution) -> Figure:
    chart = _curves(result, "tail_probability", charts.Axis("Chance of a larger loss", log=True))
    top = result.levels[-1]
    charts.mark(chart, result.loss.var(top), f"VaR {level(top)}", colour=charts.CONTAGION)
    return charts.mark(chart, result.loss.es(top), f"ES {level(top)}", colour=charts.CONTAGION)


def _curves(result: Solution, column: str, axis: charts.Axis) -> Figure:
    table, least = result.distribution(), 1e-6 if axis.log else 0
    keys = {charts.WITH_CONTAGION: column, charts.WITHOUT_CONTAGION: f"baseline_{column}"}
    series = [charts.Series(name, table[k].where(table[k] >= least)) for name, k in keys.items()]
    return charts.lines(table["loss"], series, x=charts.Axis("Loss", "money"), y=axis)


def _through_time(result: Solution, lattice: SimulatedLattice) -> Section:
    rows = [
        [
            number(row["time"]) if math.isfinite(row["time"]) else "Equilibrium",
            f"{row['neighbour_correlation']:.4f} ± {row['neighbour_correlation_se']:.4f}",
            f"{row['variance_ratio']:,.2f} ± {row['variance_ratio_se']:.2f}",
            f"{row['clusters']:,.1f}",
            f"{row['all_agree']:.2%}",
        ]
        for row in lattice.through_time.to_dict("records")
    ]
    correlation, ratio = lattice.theory
    rows.append(["In theory", f"{correlation:.4f}", f"{ratio:,.2f}", "", ""])
    header = ["Time", "Neighbours' correlation", "Variance ratio", "Clusters", "All agree"]
    table = Table(pd.DataFrame(rows, columns=header), key="through-time", brief=Brief())
    snapshots = Later(partial(_snapshots, result, lattice))
    return Section("Through time", [table, Text(_equilibrium(lattice), brief=True), snapshots])


def _equilibrium(lattice: SimulatedLattice) -> str:
    ratio = (
        "The variance ratio is that of the stressed count, over its value for independent firms."
    )
    if lattice.cutoff is None:
        return f"Clusters grow without end, until all firms share one state. {ratio}"
    cutoff = lattice.cutoff
    return (
        f"Both states last side by side. {ratio} Equilibrium is taken at time {number(cutoff.time)}"
        f", which leaves any correlation at most {number(cutoff.correlation_error, 2)} too low, "
        f"and that ratio at most {percent(cutoff.variance_error, 2)}."
    )


def _snapshots(result: Solution, lattice: SimulatedLattice) -> Blocks:
    shares, weights = result.description.loss.laws[0].nodes()
    by_time = lattice.snapshots(float(weights @ shares), result.description.lattice.seed)
    pictures = [
        Chart(partial(_slice_chart, stressed), title=f"At time {number(time)}")
        for time, stressed in by_time.items()
    ]
    legend = Text("A flat slice of the lattice, with stressed firms in orange.")
    return [legend, Row(pictures[:2]), Row(pictures[2:])] if pictures else []


def _slice_chart(stressed: Flags) -> Figure:
    picture = charts.figure(height=90 if len(stressed) == 1 else 230)
    colours = [[0, charts.GRID], [1, charts.CONTAGION]]
    look = {"colorscale": colours, "zmin": 0, "zmax": 1, "showscale": False}
    picture.add_heatmap(z=stressed.astype(int).tolist(), hoverinfo="skip", **look)
    return picture.update_xaxes(visible=False).update_yaxes(visible=False)


def _method(result: Solution) -> Blocks:
    facts = {}
    if constants := result.constants:
        facts = {
            "Escape probability γ": number(constants.gamma, 6),
            "Neighbours' correlation, 1 − γ": number(constants.neighbour_correlation, 6),
            "Constant of the limit, c": number(constants.c, 6),
            "Sum of all pairs' correlations, V": number(constants.V, 6),
        }
    if (bound := result.normal_error_bound) is not None:
        facts["Error bound of the baseline's probabilities"] = number(bound, 3)
    settings = {
        name: textwrap.shorten(json.dumps(value), 200)
        for name, value in json_value(result.options).items()
        if value is not None
    }
    settings |= {f"SHA-256 of {name}": digest for name, digest in result.inputs.items()}
    return [Facts(facts, title="Constants"), Facts(settings, title="Settings")]


def _sheets(result: Solution) -> Iterator[Sheet]:
    yield Sheet("summary", result.summary())
    yield Sheet("distribution", result.distribution())
    if result.lattice:
        yield Sheet("through_time", result.lattice.through_time)
