"""The spread of capital over networks whose link strengths are drawn from a range."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from knockon import formats
from knockon.calibration import figures
from knockon.calibration.cascade_runs import CascadeRunner, StudySource
from knockon.calibration.inputs import Inputs
from knockon.calibration.options import RangeOptions
from knockon.calibration.result import Calibration, Picture, Shown, span, written
from knockon.portfolio import LinkKind, Links
from knockon.problems import refusal
from knockon.reading.folder import find_tables
from knockon.reading.options import TableOptions
from knockon.reading.study import Study
from knockon.reading.vocabulary import LINKS
from knockon.report import charts
from knockon.report.charts import Axis, Figure, Series


def calibrate_range(
    study: StudySource,
    *,
    max_ratio: float,
    networks: int = 20,
    level: float = 0.999,
    pd_basis: Literal["total", "bare"] | None = None,
    period: Literal["year", "day"] | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    **reading_options: Any,
) -> Calibration:
    """Draw each link's `pd_ratio` evenly from 1 to `max_ratio`, and run every network so drawn.

    `study` is a Study or its path; at a path, the links need only `firm` and `depends_on`.
    The result's table `spread` has the median and range of capital and ES, `networks` each
    network's figures, and `links` the network with the median capital, as a study's table.
    """
    options = RangeOptions(max_ratio=max_ratio, networks=networks, level=level)
    if options.max_ratio is None:
        raise refusal("max_ratio is needed.", "Give the greatest pd_ratio, such as 1.1.")
    inputs = Inputs(TableOptions.pick(reading_options))
    if not isinstance(study, Study):
        reading_options |= _unweighted_links(Path(study), reading_options, inputs)
    given = {"pd_basis": pd_basis, "period": period, "scenarios": scenarios, "seed": seed}
    runner = CascadeRunner.open(study, given, reading_options, inputs)
    portfolio, top = runner.study.portfolio, options.max_ratio

    def drawn(network: int) -> Links:
        random, size = np.random.default_rng([runner.options.seed, network]), len(portfolio.links)
        kind = np.full(size, LinkKind.PD_RATIO)
        return replace(portfolio.links, kind=kind, value=random.uniform(1, top, size))

    rows = []
    for network in range(1, options.networks + 1):
        loss = runner.run(replace(portfolio, links=drawn(network)), levels=[options.level]).loss
        rows.append(
            {
                "network": network,
                "mean": loss.mean,
                "var": loss.var(options.level),
                "capital": loss.capital(options.level),
                "capital_se": loss.capital_se(options.level),
                "es": loss.es(options.level),
                "es_se": loss.es_se(options.level),
            }
        )
    table = pd.DataFrame(rows)
    middle = drawn(int(table.sort_values(["capital", "es"])["network"].iloc[len(table) // 2]))
    typical = runner.run(replace(portfolio, links=middle), levels=[options.level], baseline=True)
    assert typical.baseline is not None
    unlinked = {
        "capital": typical.baseline.capital(options.level),
        "es": typical.baseline.es(options.level),
    }
    spread = pd.DataFrame(
        {
            "figure": name,
            "median": table[name].median(),
            "low": table[name].min(),
            "high": table[name].max(),
            "sd": table[name].std(),
            "simulation_se": table[f"{name}_se"].mean(),
            "baseline": unlinked[name],
        }
        for name in ("capital", "es")
    )
    capital = spread.iloc[0]
    inputs.cautions += typical.warnings
    inputs.cautions.append(
        "The spread is that between networks drawn from this one range. With many links it is "
        "small, and what matters is the range itself: try another --max-ratio too."
    )
    if capital["sd"] < 2 * capital["simulation_se"]:
        inputs.cautions.append(
            f"The networks' capital has a deviation of {written(capital['sd'], 'money')}, and "
            f"each run an error of {written(capital['simulation_se'], 'money')}, so much of the "
            "spread may be simulation noise. Raise --scenarios to see less."
        )
    name = f"{formats.level(options.level)} capital"
    columns: Any = {"figure": ("Figure", "text"), "baseline": ("No links", "money")}
    columns |= {
        "median": ("Median", "money"),
        "low": ("Lowest", "money"),
        "high": ("Highest", "money"),
    }
    return Calibration(
        kind="cascade links within a range",
        summary=f"With PD ratios from 1 to {top:g}, the {name} of {options.networks:,} networks "
        f"runs from {span(capital['low'], capital['high'], 'money')}, with a median of "
        f"{written(capital['median'], 'money')}. Without links it is "
        f"{written(capital['baseline'], 'money')}.",
        tables={"links": runner.links_table(middle), "spread": spread, "networks": table},
        usage=runner.usage(),
        _inputs=inputs,
        _options=[options, runner.options],
        _shown=[
            Shown(
                "spread",
                "Over the networks",
                columns | {"simulation_se": ("Error of a run", "money")},
            )
        ],
        _pictures={
            "fit": Picture(
                "Capital, network by network",
                "The band is two standard errors of simulation.",
                partial(_chart, table, name, unlinked["capital"]),
            )
        },
    )


def _unweighted_links(path: Path, options: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    """Reading options that give a strength to links without one, as a study needs."""
    found = find_tables(path)
    sources = found.tables.get("links", [])
    if (named := options.get("links")) is not None:
        in_study = isinstance(named, str | Path) and not Path(named).exists()
        sources = [found.folder / named if in_study else named]
    if len(sources) != 1 or (isinstance(named, str) and named.lower() == "none"):
        return {}
    own = Inputs(inputs.options)
    table = own.table(sources[0], "links", LINKS)
    if set(table.reading.columns) != {"firm", "depends_on"} or own.findings.used_options:
        inputs.findings.note(f"{table.file}: the draws replace the strengths that it states.")
        return {}
    ends = {end: table.text(end, required=True) for end in ("firm", "depends_on")}
    own.findings.raise_problems()
    inputs.paths += own.paths
    inputs.findings.notes += own.findings.notes
    return {"links": pd.DataFrame(ends).assign(pd_ratio=1.0)}


def _chart(networks: pd.DataFrame, name: str, baseline: float) -> Figure:
    ranked = networks.sort_values("capital")
    capital, error = ranked["capital"], 2 * ranked["capital_se"]
    places = np.arange(len(ranked)) + 1
    drawn = Series(
        charts.WITH_CONTAGION, capital, x=places, low=capital - error, high=capital + error
    )
    unlinked = Series(charts.WITHOUT_CONTAGION, [baseline] * 2, x=places[[0, -1]])
    return figures.points_and_lines(
        [drawn], [unlinked], Axis("Networks, in order", "plain"), Axis(name, "money")
    )
