"""Reverse Monte Carlo: scale a study's links until its default counts look like those observed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from knockon.calibration import figures
from knockon.calibration.history import HISTORY_COLUMNS, History, read_history
from knockon.calibration.inputs import Inputs
from knockon.calibration.matching import Counts, Match, match_strength
from knockon.calibration.options import ReverseOptions
from knockon.calibration.panel import Panel
from knockon.calibration.result import Calibration, Picture, Shown, span, written
from knockon.calibration.sectors import caution_on_persistence
from knockon.calibration.trials import StudySource, Trials
from knockon.compute.arrays import Floats
from knockon.models.strength import scale_links
from knockon.portfolio import Facilities, Portfolio
from knockon.problems import InputError, Problem
from knockon.reading.options import TableOptions
from knockon.reading.sources import Source
from knockon.reading.study import Study
from knockon.report import charts
from knockon.report.charts import Axis, Figure, Series

_SIZES_DIFFER = 1.5  # by more than this factor, and the history is not this book's
_STATISTICS = ("mean", "deviation")
_NONE = 1e-12  # a strength that keeps the links in a table, and does nothing


def calibrate_strength(
    study: StudySource,
    history: Source,
    *,
    max_strength: float = 4.0,
    pd_basis: Literal["total", "bare"] | None = None,
    period: Literal["year", "day"] | None = None,
    residual: float | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    **reading_options: Any,
) -> Calibration:
    """The multiple of the links' strength at which the cascade matches a history of defaults.

    `study` is a Study or its path. `history` is a file or frame with `year` and `defaults`, the
    number of the book's clients that defaulted, and perhaps `firms`. The result's table `links`
    is that of a study, `strength` has the multiple, and `statistics` the match.
    """
    options = ReverseOptions(max_strength=max_strength)
    for_history, for_study = _split(reading_options, isinstance(study, Study))
    inputs = Inputs(for_history)
    given = {"pd_basis": pd_basis, "period": period, "scenarios": scenarios, "seed": seed}
    trials = Trials.open(study, given | {"residual": residual}, for_study, inputs)
    portfolio = trials.study.portfolio
    counting = counting_defaults(portfolio)
    observed = _observed(history, round(counting.exposure.sum()), inputs)

    @cache
    def simulate(strength: float) -> tuple[Counts, tuple[str, ...]]:
        return default_counts(trials, counting, strength)

    match = match_strength(
        observed, lambda s: simulate(s)[0], options.max_strength, trials.options.seed
    )
    strength = match.strength
    counts, warnings = simulate(strength.value)
    _caution(match, options, trials, inputs)
    inputs.cautions += warnings
    unknown = strength.low == 0 and strength.high >= options.max_strength

    low, middle, high = match.statistics[np.searchsorted(match.trials, strength.value)]
    seen = [observed.mean(), observed.std(ddof=1)]
    statistics = {"statistic": _STATISTICS, "observed": seen, "simulated": middle}
    best, weakest, strongest = (
        scale_links(portfolio, max(value, _NONE)).links
        for value in (strength.value, strength.low, strength.high)
    )
    return Calibration(
        kind="cascade links by reverse Monte Carlo",
        summary=f"The {len(observed)} yearly counts are matched best with the links at "
        f"{written(strength.value)} times their stated strength (95% interval "
        f"{span(strength.low, strength.high)})."
        + " That is every strength tried, so these counts say nothing about it."
        * unknown,
        tables={
            "links": trials.links_table(best, low=weakest, high=strongest),
            "strength": pd.DataFrame([strength.columns("strength") | {"chance": match.chance}]),
            "statistics": pd.DataFrame(statistics | {"simulated_low": low, "simulated_high": high}),
        },
        usage=trials.usage(),
        _inputs=inputs,
        _options=[options, trials.options],
        _shown=[
            Shown(
                "statistics",
                "The yearly number of defaults",
                {
                    "statistic": ("Yearly defaults", "text"),
                    "observed": ("Observed", "number"),
                    "simulated": ("Simulated", "number"),
                },
            )
        ],
        _pictures={
            "fit": Picture(
                "Defaults, observed and fitted",
                figures.RANKED,
                partial(_fit_chart, observed, counts),
            ),
            **{
                name: Picture(
                    f"The {name} of yearly defaults, by link strength",
                    "The band holds 95% of simulated histories. Where the observed figure lies in "
                    "it, that figure cannot rule the strength out.",
                    partial(_statistic_chart, match, at, seen[at]),
                )
                for at, name in enumerate(_STATISTICS)
            },
        },
    )


def counting_defaults(portfolio: Portfolio) -> Portfolio:
    """The portfolio whose loss is the number of defaults among its live clients."""
    size = len(portfolio.firms)
    client = (portfolio.exposure > 0) & (portfolio.firms.pd < 1)
    blank = np.full(size, np.nan)
    one_each = Facilities(
        np.arange(size), client * 1.0, np.ones(size), np.zeros(size), blank, blank, {}
    )
    return replace(portfolio, facilities=one_each, values=None, spreads=None)


def default_counts(
    trials: Trials, counting: Portfolio, strength: float
) -> tuple[Counts, tuple[str, ...]]:
    """With the run's warnings. Histories are short, so the body matters and not the far tail."""
    result = trials.run(scale_links(counting, max(strength, _NONE)), sampling="plain", levels=[0.5])
    table = result.loss.to_frame()
    return (table["loss"].to_numpy(), table["probability"].to_numpy()), result.warnings


def _split(given: Mapping[str, Any], study_is_read: bool) -> tuple[TableOptions, dict[str, Any]]:
    """Reading options for the history and for the study. Each gets the columns that it has."""
    both = TableOptions.pick(given)
    if study_is_read:
        return both, {name: value for name, value in given.items() if name not in both.names()}
    ours: dict[str, Any] = {}
    theirs = dict(given)
    for name in {"column", "scale"} & set(given):
        named = getattr(both, name)
        ours[name] = {
            k: v for k, v in named.items() if k.startswith("history") or k in HISTORY_COLUMNS
        }
        theirs[name] = {k: v for k, v in named.items() if k not in ours[name]}
    return replace(both, **ours), theirs


def _observed(source: Source, clients: int, inputs: Inputs) -> Floats:
    """The yearly counts, over all groups, at the book's number of clients."""
    data = read_history(source, inputs, firms=clients)
    firms, panel = data.panel.firms, data.panel
    if firms is None and len(data.names) > 1:
        message = "rates of several groups cannot be summed to the book's number of defaults."
        raise InputError([Problem(message, "Give `year` and `defaults`.", data.file)])
    if firms is not None:
        panel = Panel.of_counts(panel.defaults.sum(1, keepdims=True), firms.sum(1, keepdims=True))
    data = History(data.file, data.by, ["All"], data.years, panel).usable(inputs)
    if (sizes := data.panel.firms) is not None and (sizes != clients).any():
        apart = (
            f"it has {sizes.mean():,.0f} firms a year on average, and the book {clients:,} clients"
        )
        if not clients / _SIZES_DIFFER <= sizes.mean() <= clients * _SIZES_DIFFER:
            advice = (
                "Counts scatter differently in a book of another size. Give this book's history."
            )
            raise InputError([Problem(apart + ".", advice, data.file)])
        inputs.findings.note(f"{data.file}: {apart}, so its counts were scaled to the book's size.")
    caution_on_persistence(data, inputs)
    return np.asarray(data.panel.rates[:, 0] * clients)


def _caution(match: Match, options: ReverseOptions, trials: Trials, inputs: Inputs) -> None:
    strength, say = match.strength, inputs.cautions.append
    if match.chance < 0.01:
        say(
            "No strength matches this history: even the best gives one like it less than once in "
            "100 times, so the strength and its interval mean little. Check the book's PDs and "
            "loadings against the observed mean and deviation."
        )
    if strength.low == 0:
        say("The data cannot pin down the strength: no contagion at all fits too.")
    if strength.high >= options.max_strength:
        say(
            f"The data sets no upper limit: {options.max_strength:g} times the stated strength, "
            "the most that was tried, fits too. To try more, raise --max-strength."
        )
    say(
        "Yearly counts cannot separate contagion from the business cycle. The book's loadings"
        + (" and bare PDs" if trials.options.pd_basis == "bare" else "")
        + " were taken as right, and the links explain what they leave over. Loadings fitted to "
        "the same history leave nothing over."
    )
    say("Counts cannot tell one link from another, so all were scaled together.")


def _fit_chart(observed: Floats, counts: Counts) -> Figure:
    simulated = np.random.default_rng(0).choice(counts[0], (400, len(observed)), p=counts[1])
    return figures.ranked_years({"All": (observed, simulated)}, Axis("Defaults", "count"))


def _statistic_chart(match: Match, at: int, observed: float) -> Figure:
    low, middle, high = match.statistics[:, :, at].T
    series = [
        Series("Simulated", middle, x=match.trials, low=low, high=high, colour=charts.BASELINE),
        Series("Observed", [observed] * 2, x=match.trials[[0, -1]], colour=charts.CONTAGION),
    ]
    value = Axis(f"{_STATISTICS[at].capitalize()} of yearly defaults")
    chart = figures.points_and_lines([], series, Axis("Multiple of the stated strength"), value)
    return charts.mark(chart, match.strength.value, "Best")
