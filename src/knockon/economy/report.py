"""An economy's result as text and as a page."""

from __future__ import annotations

import json
import math
import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

from knockon import formats
from knockon.economy.distributions import EmpiricalDistribution
from knockon.economy.lattice import SimulatedLattice
from knockon.economy.solution import Solution
from knockon.formats import change, level, money, number, percent
from knockon.problems import counted

if TYPE_CHECKING:
    from knockon.report.page import Page, Section


def summary(result: Solution) -> str:
    """A short table for the terminal."""
    figures = _figures(result)
    unit = formats.money_unit([*figures["loss"], *figures["baseline"]], digits=5)
    rows = [[unit.label("Loss"), "With contagion", "Without", "Uplift"]]
    for row in figures.to_dict("records"):
        error = f" ± {unit(row['error'])}" if row["error"] > 0 else ""
        rows.append(
            [row["figure"], unit(row["loss"]) + error, unit(row["baseline"]), change(row["uplift"])]
        )
    parts = [_subtitle(result), _aligned(rows)]
    if result.lattice:
        parts += [
            _aligned(_time_rows(result.lattice)),
            textwrap.fill(_verdict(result.lattice), 88),
        ]
    else:
        parts.append(textwrap.fill(_in_the_limit(result), 88))
    return "\n\n".join(parts)


def tail_chart(result: Solution) -> Any:
    from knockon.report import charts

    chart = _curves(result, "tail_probability", charts.Axis("Chance of a larger loss", log=True))
    top = max(result.description.options.levels)
    charts.mark(chart, result.loss.var(top), f"VaR {level(top)}", colour=charts.CONTAGION)
    return charts.mark(chart, result.loss.es(top), f"ES {level(top)}", colour=charts.CONTAGION)


def page(result: Solution) -> Page:
    from knockon.report import charts
    from knockon.report import page as kit

    top = result.levels[-1]
    loss, baseline = result.loss, result.baseline
    var, capital, capital_without = loss.var(top), loss.capital(top), baseline.capital(top)
    columns = {
        "figure": kit.Column("Figure"),
        "loss": kit.Column("With contagion", "money"),
        **({"error": kit.Column("Standard error", "money")} if result.lattice else {}),
        "baseline": kit.Column("Without", "money"),
        "uplift": kit.Column("Uplift", "change"),
    }
    density = _curves(result, "density", charts.Axis("Density"))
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
        for name, value in formats.json_value(result.options).items()
        if value is not None
    }
    settings |= {f"SHA-256 of {name}": digest for name, digest in result.inputs.items()}
    return kit.Page(
        "Losses in a lattice economy",
        subtitle=_subtitle(result),
        lead=[
            f"With {level(top)} confidence these {result.firms:,} firms lose no more than ",
            kit.Strong(money(var, words=True)),
            f", against a mean of {money(loss.mean, words=True)}. That calls for capital of ",
            kit.Strong(money(capital, words=True)),
            f". Without contagion, {money(capital_without, words=True)} would do.",
        ],
        headlines=[
            kit.Headline("Mean loss", money(loss.mean)),
            kit.Headline(f"VaR {level(top)}", money(var), tone="contagion"),
            kit.Headline("Without contagion", money(baseline.var(top)), tone="baseline"),
            kit.Headline("Uplift in capital", change(_uplift(capital, capital_without))),
        ],
        opening=[kit.Note([n.text for n in result.notices], title="Take note", tone="warning")],
        sections=[
            kit.Section(
                "The loss",
                [
                    kit.Row(
                        [
                            kit.Chart(density, title="Density", key="density"),
                            kit.Chart(tail_chart(result), title="Tail", key="tail"),
                        ]
                    ),
                    kit.Table(_figures(result), columns, key="figures"),
                    kit.Text(_in_the_limit(result)) if constants else None,
                ],
            ),
            _lattice_section(result, result.lattice) if result.lattice else None,
            kit.Section(
                "How this was worked out",
                [kit.Facts(facts, title="Constants"), kit.Facts(settings, title="Settings")],
            ),
        ],
    )


def _lattice_section(result: Solution, lattice: SimulatedLattice) -> Section:
    from knockon.report import charts
    from knockon.report import page as kit

    shares, weights = result.description.loss.laws[0].nodes()
    snapshots = []
    seed = result.description.lattice.seed
    for time, stressed in lattice.snapshots(float(weights @ shares), seed).items():
        picture = charts.figure(height=90 if lattice.dimension == 1 else 230)
        colours = [[0, charts.GRID], [1, charts.CONTAGION]]
        look = {"colorscale": colours, "zmin": 0, "zmax": 1, "showscale": False}
        picture.add_heatmap(z=stressed.astype(int).tolist(), hoverinfo="skip", **look)
        picture.update_xaxes(visible=False).update_yaxes(visible=False)
        snapshots.append(kit.Chart(picture, title=f"At time {number(time)}"))
    header, *rows = _time_rows(lattice)
    return kit.Section(
        "Through time",
        [
            kit.Text(_verdict(lattice)),
            kit.Table(pd.DataFrame(rows, columns=header), key="through-time"),
            kit.Text("A flat slice of the lattice, with stressed firms in orange.")
            if snapshots
            else None,
            kit.Row(snapshots[:2]),
            kit.Row(snapshots[2:]),
        ],
    )


def _curves(result: Solution, column: str, axis: Any) -> Any:
    from knockon.report import charts

    table = result.distribution()
    series = [
        charts.Series(name, table[key].where(table[key] >= (1e-6 if axis.log else 0)))
        for name, key in (
            (charts.WITH_CONTAGION, column),
            (charts.WITHOUT_CONTAGION, f"baseline_{column}"),
        )
    ]
    return charts.lines(table["loss"], series, x=charts.Axis("Loss", "money"), y=axis)


def _uplift(figure: float, baseline: float) -> float:
    return figure / baseline - 1 if baseline > 0 else math.nan


def _figures(result: Solution) -> pd.DataFrame:
    loss, baseline, table = result.loss, result.baseline, result.summary().to_dict("records")
    drawn = loss if isinstance(loss, EmpiricalDistribution) else None
    rows = [
        ("Mean", loss.mean, baseline.mean, drawn.mean_se if drawn else 0),
        ("Deviation", loss.sd, baseline.sd, drawn.sd_se if drawn else 0),
    ]
    for title, name in (("VaR", "var"), ("ES", "es"), ("Capital", "capital")):
        for row in table[-1:] if name == "capital" else table:
            error = 0.0
            if drawn:
                low, high = drawn.var_interval(row["level"])
                error = drawn.es_se(row["level"]) if name == "es" else (high - low) / 3.92
            figure = f"{title} {level(row['level'])}"
            error = error if math.isfinite(error) else math.nan
            rows.append((figure, row[name], row[f"baseline_{name}"], error))
    figures = pd.DataFrame(rows, columns=["figure", "loss", "baseline", "error"])
    figures["uplift"] = [_uplift(row[1], row[2]) for row in rows]
    return figures


def _subtitle(result: Solution) -> str:
    description = result.description
    way = f"{description.options.method} variance"
    if result.lattice:
        way = f"{description.lattice.scenarios:,} simulated lattices"
    dimension = f"dimension {description.options.dimension:g}"
    return " · ".join(["Lattice economy", counted(result.firms, "firm"), dimension, way])


def _in_the_limit(result: Solution) -> str:
    top = max(result.description.options.levels)
    return (
        f"As the portfolio grows, the {level(top)} VaR per firm goes from "
        f"{number(result.loss.var(top) / result.firms)} to "
        f"{number(result.large_portfolio_quantile(top))}, with or without contagion."
    )


def _time_rows(lattice: SimulatedLattice) -> list[list[str]]:
    rows = [["Time", "Neighbours' correlation", "Variance ratio", "Clusters", "All agree"]]
    for row in lattice.through_time.to_dict("records"):
        rows.append(
            [
                number(row["time"]) if math.isfinite(row["time"]) else "Equilibrium",
                f"{row['neighbour_correlation']:.4f} ± {row['neighbour_correlation_se']:.4f}",
                f"{row['variance_ratio']:,.2f} ± {row['variance_ratio_se']:.2f}",
                f"{row['clusters']:,.1f}",
                f"{row['all_agree']:.2%}",
            ]
        )
    correlation, ratio = lattice.theory
    return [*rows, ["In theory", f"{correlation:.4f}", f"{ratio:,.2f}", "", ""]]


def _verdict(lattice: SimulatedLattice) -> str:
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


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )
