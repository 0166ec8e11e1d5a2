"""The voter economy's parameters: P₀ and P₁, the law Q of the stressed share, and each d."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from knockon.calibration import figures
from knockon.calibration.inputs import Inputs
from knockon.calibration.intervals import UNKNOWN, Estimate, Peak, spread_drops
from knockon.calibration.mixture import Mixture
from knockon.calibration.options import VoterOptions
from knockon.calibration.result import Calibration, Picture, Shown, span, written
from knockon.calibration.scatter import Inflation, Shares, dimension_of, fit_closeness, fit_economy
from knockon.calibration.sectors import fit_chart
from knockon.calibration.stress_history import StressHistory, nearest_class, read_stress_history
from knockon.compute.arrays import Floats, sum_by
from knockon.problems import InputError, Problem, counted, some_of
from knockon.reading.findings import quoted
from knockon.reading.sources import Source
from knockon.report import charts
from knockon.report.charts import Axis, Figure, Series

_MOST_BARS = 30
_MEANINGS = {
    "sound_pd": "mean PD of a sound firm",
    "stressed_pd": "mean PD of a stressed firm",
    "weight": "weight of the macro factor",
    "intercept": "probit of a sound firm's PD",
    "stress_shift": "what stress adds to that",
    "stressed_mean": "mean of the stressed share",
    "stressed_sd": "its deviation over years",
}


def calibrate_voter(
    history: Source,
    *,
    classes: int | None = None,
    indicator: float | None = None,
    firms: int | None = None,
    **reading_options: Any,
) -> Calibration:
    """The lattice economy that a history of stressed and sound firms implies.

    `history` is a file or frame with `year`, `sound`, `stressed`, `sound_defaults` and
    `stressed_defaults`, and for several portfolios `portfolio`, `class` and `indicator`. Without
    `class`, `classes` splits the portfolios by their indicator.

    `save` writes `economy.toml`, for a portfolio of `firms` firms in the class nearest to
    `indicator`, or else in the most contagious one. The tables are `parameters`, `classes` and
    `portfolios`.
    """
    options = VoterOptions(classes=classes, indicator=indicator, firms=firms)
    inputs = Inputs.reading(reading_options)
    data = read_stress_history(history, inputs, options)
    model = Mixture(data.defaults)
    peak = model.climb()
    fit = model.fit(peak)
    found = {
        "sound_pd": fit.pds[0],
        "stressed_pd": fit.pds[1],
        **_link(peak, len(data.defaults.rates)),
    }
    if found["stress_shift"].value <= 0:
        message = (
            f"stressed firms default no more often ({written(fit.pds[1].value, 'percent')}) than "
            f"sound ones ({written(fit.pds[0].value, 'percent')}), which the model cannot describe."
        )
        raise InputError([Problem(message, "Check that the columns are not swapped.", data.file)])

    dimensions, log_inflation = _dimensions(data.shares, len(data.classes))
    found["stressed_mean"], found["stressed_sd"] = fit_economy(data.shares, log_inflation)
    rows = [
        {"parameter": k, "meaning": _MEANINGS[k], **v.columns("value")} for k, v in found.items()
    ]
    files = [f"economy-{at + 1}.toml" for at in range(len(dimensions))]
    members = data.portfolios["class"].value_counts()
    by_class = pd.DataFrame(
        {"class": name, "portfolios": members[name], "indicator": centre}
        | dimension.columns("dimension")
        | {"file": file if len(files) > 1 else "economy.toml"}
        for name, centre, dimension, file in zip(
            data.classes, data.indicators, dimensions, files, strict=True
        )
    )
    chosen, why = _chosen_class(data, dimensions, options, inputs)
    size = options.firms or round(float(np.median(data.shares.firms)))
    texts = [_economy(found, dimension.value, size) for dimension in dimensions]
    _caution(found, by_class, inputs)

    columns: Any = {"class": ("Class", "text"), "portfolios": ("Portfolios", "count")}
    columns |= {} if np.isnan(data.indicators).all() else {"indicator": ("Indicator", "number")}
    columns |= {"dimension": ("Dimension", "number"), "file": ("File", "text")}
    pds, loading = np.array([pd_.value for pd_ in fit.pds]), np.full(2, fit.loading.value)
    pictures = {
        "fit": Picture(
            "Default rates, observed and fitted",
            figures.RANKED,
            partial(fit_chart, ["Sound firms", "Stressed firms"], data.defaults, pds, loading),
        )
    }
    if data.shares.telling.any():
        pictures["scatter"] = Picture(
            "How far portfolios stray from the economy",
            "The variance of their stressed shares within a year. Independent firms would give 1.",
            partial(_scatter_chart, data, log_inflation),
        )
    return Calibration(
        kind="voter",
        summary=f"From {counted(len(data.defaults.rates), 'year')}: on average "
        f"{written(found['stressed_mean'].value, 'percent')} of firms are stressed, with a PD of "
        f"{written(pds[1], 'percent')} against {written(pds[0], 'percent')}. economy.toml is for "
        f"{counted(size, 'firm')}{why}.",
        tables={
            "parameters": pd.DataFrame(rows),
            "classes": by_class,
            "portfolios": data.portfolios,
        },
        usage="knockon economy DIR/economy.toml",
        _inputs=inputs,
        _options=[options],
        _shown=[
            Shown(
                "parameters",
                "Defaults and the stressed share",
                {
                    "parameter": ("Parameter", "text"),
                    "meaning": ("Meaning", "text"),
                    "value": ("Value", "number"),
                },
            ),
            Shown(
                "classes", "Contagion classes: the lower the dimension, the more contagion", columns
            ),
        ],
        _pictures=pictures,
        _texts={"economy.toml": texts[chosen]}
        | (dict(zip(files, texts, strict=True)) if len(files) > 1 else {}),
    )


def _link(peak: Peak, years: int) -> dict[str, Estimate]:
    """Pₓ = Φ(−weight·K + stress_shift·x + intercept), with K standard normal."""
    sound, stressed, weight = peak.point
    stretch = math.hypot(1, weight)

    def stretched(contrast: list[float], threshold: float) -> Estimate:
        by_weight = threshold * weight / stretch if np.isfinite(peak.covariance[2, 2]) else 0.0
        near = peak.combination(np.array([*np.multiply(contrast, stretch), by_weight]), years)
        value, reach = threshold * stretch, near.high - near.value
        return Estimate(value, near.se, value - reach, value + reach)

    return {
        "weight": peak.profile(2, spread_drops(years)),
        "intercept": stretched([1, 0], sound),
        "stress_shift": stretched([-1, 1], stressed - sound),
    }


def _dimensions(shares: Shares, classes: int) -> tuple[list[Estimate], Floats]:
    """Each class's dimension, and the log of the inflation that it gives each entry."""
    told = sum_by(shares.group, shares.telling * 1.0, classes) > 0
    if not told.any():
        return [UNKNOWN] * classes, np.zeros(len(shares.firms))
    inflation = Inflation(shares.firms)
    fits = fit_closeness(shares, inflation)
    closeness = np.array([fit.value for fit in fits]) * told
    dimensions = [
        dimension_of(fit) if known else UNKNOWN for fit, known in zip(fits, told, strict=True)
    ]
    return dimensions, inflation(closeness, shares.group)


def _chosen_class(
    data: StressHistory, dimensions: list[Estimate], options: VoterOptions, inputs: Inputs
) -> tuple[int, str]:
    if options.indicator is None:
        at = int(np.argmin(np.nan_to_num([d.value for d in dimensions], nan=np.inf)))
        return at, f" in {quoted(data.classes[at])}, the most contagious class" * (
            len(dimensions) > 1
        )
    at = int(nearest_class(data.indicators, np.array([options.indicator]))[0])
    least, most = data.portfolios["indicator"].min(), data.portfolios["indicator"].max()
    if not least <= options.indicator <= most:
        inputs.cautions.append(
            f"The indicator {options.indicator:g} is outside those seen, {span(least, most)}, so "
            "even the nearest class may not describe this portfolio."
        )
    return (
        at,
        f" in {quoted(data.classes[at])}, the class nearest to the indicator {options.indicator:g}",
    )


def _economy(found: dict[str, Estimate], dimension: float, firms: int) -> str:
    value = {name: float(estimate.value) for name, estimate in found.items()}
    mean, sd = value["stressed_mean"], value["stressed_sd"]
    law = f'law = "point"\nvalue = {mean!r}'
    if sd > 1e-4:
        weight = max(mean * (1 - mean) / sd**2 - 1, 0.01)
        law = f'law = "beta"\na = {mean * weight!r}\nb = {(1 - mean) * weight!r}'
    contagion = 'method = "independent"  # the history gives no dimension'
    if dimension <= 1000:
        contagion = f"dimension = {float(dimension)!r}"
    return (
        f"# Losses count defaults. The intervals are in parameters.csv and classes.csv.\n"
        f"firms = {firms}\n{contagion}\n\n[stressed]\n{law}\n\n"
        f'[link]\nfunction = "probit"\nweights = [{value["weight"]!r}]\n'
        f"stress_shift = {value['stress_shift']!r}\nintercept = {value['intercept']!r}\n\n"
        '[macro]\nlaw = "normal"\nmean = [0.0]\ncovariance = [[1.0]]\n'
    )


def _caution(found: dict[str, Estimate], classes: pd.DataFrame, inputs: Inputs) -> None:
    names, say = classes["class"], inputs.cautions.append
    if len(alone := names[classes["dimension"].isna()]):
        say(
            f"The data cannot pin down a dimension for {some_of(alone)}. With one portfolio a "
            "year, contagion cannot be told from the swings of the whole economy. All swings were "
            "put down to the economy, and the firms taken as independent. Give several portfolios "
            "a year."
        )
    if len(loose := names[np.isinf(classes["dimension_high"])]):
        say(
            f"The data cannot pin down the dimension of {some_of(loose)}: the portfolios scatter "
            "little enough to fit independent firms, whose dimension is infinite."
        )
    if len(low := names[classes["dimension_low"] <= 2]):
        say(
            f"The portfolios of {some_of(low)} scatter so much that a dimension of 2 or less fits "
            "too, where the closed forms do not hold."
        )
    if classes["dimension"].notna().any():
        say(
            "Every difference between portfolios within a year was put down to contagion. If some "
            "are always weaker than others, or have a cycle of their own, the dimensions are too "
            "low."
        )
    if found["stress_shift"].low <= 0:
        say("The data cannot confirm that stressed firms default more often than sound ones.")
    if found["weight"].low < 0.01:
        say(
            "The data cannot pin down the macro factor's weight: anything from "
            f"{span(found['weight'].low, found['weight'].high)} fits."
        )


def _scatter_chart(data: StressHistory, log_inflation: Floats) -> Figure:
    shares, size = data.shares, len(data.portfolios)
    economy = shares.economy[shares.year]
    independent = np.where(shares.telling, economy * (1 - economy), 1.0) / shares.firms
    weight = shares.firms / np.exp(log_inflation)
    part = weight / shares.per_year(weight)[shares.year]
    misses = shares.share - shares.per_year(part * shares.share)[shares.year]
    freedom = sum_by(data.portfolio, shares.telling * (1 - part), size)
    observed, fitted = (
        sum_by(data.portfolio, shares.telling * values, size)
        / np.where(freedom > 0, freedom, np.nan)
        for values in (misses**2 / independent, (1 - part) * np.exp(log_inflation))
    )
    series = [
        Series("Fitted to its class", fitted[:_MOST_BARS], colour=charts.BASELINE),
        Series("Observed", observed[:_MOST_BARS], colour=charts.CONTAGION),
    ]
    names = data.portfolios["portfolio"][:_MOST_BARS]
    return charts.bars(names, series, value=Axis("Variance, over that of independent firms"))
