"""The infection model's parameters, sector by sector."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from knockon.calibration import figures
from knockon.calibration.history import History, read_history
from knockon.calibration.inputs import Inputs
from knockon.calibration.mixture import Mixture, loading_of
from knockon.calibration.outbreaks import Outbreaks
from knockon.calibration.result import Calibration, Picture, Shown, written
from knockon.calibration.sectors import caution_on_persistence
from knockon.problems import InputError, Problem, counted, some_of
from knockon.reading.sources import Source
from knockon.report.charts import Axis, Figure

_CLEAR_LEAD = 4.6  # in log-likelihood: odds of 100 to 1
_MOST_DEFAULTS = 500_000  # in one sector's history; the likelihood has a term for each


def calibrate_infection(history: Source, **reading_options: Any) -> Calibration:
    """Each sector's spontaneous PD p (`bare_pd`) and infection probability q (`infection`).

    `history` is a file or frame with `year`, `sector`, `firms` and `defaults`. The result's table
    `sectors` is that of a study. `evidence` sets the fit against that of a business cycle alone.
    """
    inputs = Inputs.reading(reading_options)
    data = read_history(history, inputs)
    if data.panel.firms is None:
        message = "infection depends on the number of firms, and this history has only rates."
        raise InputError([Problem(message, "Give the columns `firms` and `defaults`.", data.file)])
    data = data.usable(inputs)
    if (most := data.panel.defaults.sum(axis=0).max()) > _MOST_DEFAULTS:
        message = f"a sector has {most:,.0f} defaults, and the limit is {_MOST_DEFAULTS:,}."
        raise InputError([Problem(message, "Split it into narrower sectors.", data.file)])

    rows, evidence = [], []
    for at, name in enumerate(data.names):
        panel = data.panel.only([at])
        assert panel.firms is not None
        fit = Outbreaks(panel.defaults[:, 0], panel.firms[:, 0]).fit()
        estimates = fit.infection.columns("infection") | fit.bare_pd.columns("bare_pd")
        size = {"firms": round(float(panel.firms.mean())), "years": len(panel.firms)}
        rows.append({"sector": name, **estimates, **fit.pd.columns("pd"), **size})
        cycle = Mixture(panel).climb()
        lead = fit.log_likelihood - cycle.height
        favours = "neither" if abs(lead) < _CLEAR_LEAD else "contagion" if lead > 0 else "cycle"
        rival = {"cycle_loading": loading_of(cycle.point[1]), "log_likelihood_ratio": lead}
        evidence.append({"sector": name, **rival, "favours": favours})
    tables = {"sectors": pd.DataFrame(rows), "evidence": pd.DataFrame(evidence)}
    sectors = tables["sectors"]
    _caution(sectors, tables["evidence"], inputs)
    caution_on_persistence(data, inputs)

    least, most = (written(q, "percent") for q in sectors["infection"].agg(["min", "max"]))
    chance = least if least == most else f"{least} to {most}, depending on the sector"
    clear = int((tables["evidence"]["favours"] == "contagion").sum())
    return Calibration(
        kind="infection",
        summary=f"From {counted(len(data.years), 'year')}: a default infects each other firm of "
        f"its sector with a probability of {chance}. The counts tell contagion from a business "
        f"cycle in {clear} of {counted(len(sectors), 'sector')}.",
        tables=tables,
        usage="knockon run STUDY --model infection --sectors DIR/sectors.csv",
        _inputs=inputs,
        _options=[],
        _shown=[
            Shown(
                "sectors",
                "Infection and spontaneous defaults",
                {
                    "sector": ("Sector", "text"),
                    "firms": ("Firms", "count"),
                    "bare_pd": ("Spontaneous p", "percent"),
                    "infection": ("Infection q", "percent"),
                },
            ),
            Shown(
                "evidence",
                "Contagion, or the business cycle?",
                {
                    "sector": ("Sector", "text"),
                    "cycle_loading": ("Loading of a cycle alone", "number"),
                    "log_likelihood_ratio": ("Contagion's lead in log-likelihood", "number"),
                    "favours": ("Favours", "text"),
                },
            ),
        ],
        _pictures={
            "fit": Picture(
                "Defaults, observed and fitted", figures.RANKED, partial(_fit_chart, data, sectors)
            ),
            "infection": Picture(
                "Infection probabilities",
                "With their 95% intervals.",
                partial(figures.estimates, sectors, data.names, "infection", Axis("q", "percent")),
            ),
        },
    )


def _caution(sectors: pd.DataFrame, evidence: pd.DataFrame, inputs: Inputs) -> None:
    names, say = sectors["sector"], inputs.cautions.append
    if len(unclear := names[evidence["favours"] == "neither"]):
        say(
            f"For {some_of(unclear)} the yearly counts cannot separate contagion from the "
            "business cycle: a cycle with no contagion fits them about as well. Twenty yearly "
            "counts rarely can."
        )
    if len(cyclic := names[evidence["favours"] == "cycle"]):
        say(
            f"For {some_of(cyclic)} a business cycle with no contagion fits clearly better. Prefer "
            "the loading that `calibrate sectors` gives."
        )
    if len(none := names[sectors["infection_low"] == 0]):
        say(f"The data cannot pin down q for {some_of(none)}: no infection at all fits too.")
    say(
        "This fit puts all clustering of defaults down to infection, and none to the business "
        "cycle, so q is at the high end. Do not add loadings fitted to the same history: that "
        "counts it twice."
    )
    say(
        "Each q holds for a sector of about as many firms as its history had. In a sector twice as "
        "large, the same q makes outbreaks twice as large."
    )


def _fit_chart(data: History, sectors: pd.DataFrame) -> Figure:
    random, groups = np.random.default_rng(0), {}
    for at, (name, p, q) in enumerate(sectors[["sector", "bare_pd", "infection"]].to_numpy()):
        panel = data.panel.only([at])
        assert panel.firms is not None
        firms = panel.firms[:, 0].astype(np.int64)
        sources = random.binomial(firms, p, (400, len(firms)))
        simulated = sources + random.binomial(firms - sources, 1 - (1 - q) ** sources)
        groups[name] = (panel.defaults[:, 0], simulated.astype(np.float64))
    return figures.ranked_years(groups, Axis("Defaults", "count"))
