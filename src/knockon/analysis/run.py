"""What can I lose, and how much of it is contagion?"""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from typing import Any

from knockon.analysis.attribution import attribute, grouping_column
from knockon.analysis.checks import doubtful_levels, lighter_tail, mean_check
from knockon.analysis.collapse import CollapseObserver
from knockon.analysis.network import network_of
from knockon.analysis.options import Request, resolve_options
from knockon.analysis.provenance import Provenance, checkpoint_for
from knockon.analysis.result import Result, Tables, Year
from knockon.analysis.simulation import Simulation, simulate
from knockon.analysis.stress import stress_notes, stress_of
from knockon.analysis.stress_cost import FirmObserver, split_extra_loss, stress_cases
from knockon.engine.simulation import Observer
from knockon.models.base import Case, Model
from knockon.portfolio import Portfolio
from knockon.problems import refusal
from knockon.reading.study import Study
from knockon.report.document import figures, uplifts
from knockon.risk.distribution import LossDistribution
from knockon.risk.tranche import tranche_figures
from knockon.scenarios.stress import Stress


def run(study: Study, model: Model | str | None = None, **options: Any) -> Result:
    """Compute the study's loss distribution, with and without contagion.

    `model` is a model such as `knockon.Asset(order=2)`, or its name. Without one, the study's
    tables decide. The options are those of `knockon run`, with underscores for dashes:
    `years=3`, `default=["Acme"]`, `fail=["Acme"]`, `shock={"Retail": -2}`, `baseline=False`.
    """
    request, portfolio = resolve_options(study, model, options), study.portfolio
    if request.run.by is not None:
        grouping_column(request.run.by, list(portfolio.facilities.columns))
    stress = stress_of(portfolio, request.run)
    cases, roles = _cases(portfolio, request, stress)
    observers: list[Observer] = []
    if stress:
        observers.append(FirmObserver(len(portfolio.firms), portfolio.facilities.firm))
    collapse = CollapseObserver.of(portfolio, request)
    if request.run.collapse is not None or request.model.reports_collapse:
        observers.append(collapse)
    checkpoint = checkpoint_for(study, request, {"the command": "run"})
    simulation = simulate(request, cases, observers, checkpoint)

    def loss(role: str, year: int) -> LossDistribution | None:
        return LossDistribution(simulation.years[roles[role]][year]) if role in roles else None

    baseline, levels = roles.get("baseline"), request.run.levels
    years = tuple(
        Year(year + 1, LossDistribution(points), loss("baseline", year), loss("cycle only", year))
        for year, points in enumerate(simulation.years[0])
    )
    facts, tables = _findings(simulation, roles, baseline)
    warnings = [*simulation.notices, *stress_notes(portfolio, stress, request)]
    warnings += doubtful_levels(simulation.last(0), levels)
    if baseline is not None and not stress:
        warnings += lighter_tail(simulation.last(0), simulation.last(baseline), request.top_level)
    known, checks = (
        simulation.prepared[0].expected,
        [*map(asdict, simulation.checks), *facts.get("checks", [])],
    )
    expected_loss = None if known is None else float(known.loss.sum())
    if expected_loss is not None:
        check, alarms = mean_check(years[-1].loss, expected_loss)
        checks, warnings = [check, *checks], warnings + alarms
    facts |= {"checks": checks} if checks else {}
    if stress:
        facts["stress"], tables["hardest_hit"] = split_extra_loss(
            simulation, roles, portfolio, stress
        )
        facts["unstressed"] = figures(
            LossDistribution(simulation.last(roles["unstressed"])), levels
        )
    if collapse in observers:
        plain = {} if baseline is None else collapse.figures(simulation, baseline)
        facts["collapse"] = collapse.figures(simulation, 0) | {
            f"baseline_{name}": plain.get(name) for name in ("probability", "probability_se")
        }
    if request.run.tranche:
        facts["tranches"] = _tranches(years[-1], request, float(portfolio.exposure.sum()))
    scenarios = simulation.schedule.scenarios
    provenance = Provenance.of(study, request, scenarios, simulation.seconds, warnings)
    later = partial(attribute, simulation, portfolio, baseline)
    network = partial(network_of, portfolio, request)
    return Result(years, expected_loss, facts, Tables(tables), provenance, later, network)


def _cases(
    portfolio: Portfolio, request: Request, stress: Stress
) -> tuple[list[Case], dict[str, int]]:
    """The cases to compute, and which of them plays each role."""
    model = request.model
    wanted = {"model": Case(portfolio, stress)}
    has_cycle = request.run.baseline and model.has_total_loadings
    if request.run.baseline and model.has_contagion:
        wanted["baseline"] = Case(portfolio, stress, contagion=False)
    if has_cycle and len(portfolio.links) and model.amplifies_cycle:
        wanted["cycle only"] = Case(portfolio, stress, contagion=False, cycle=True)
    if stress:
        wanted |= stress_cases(portfolio, model, stress)
    if request.run.feedback:
        if not model.has_total_loadings:
            raise refusal(
                "--feedback compares the asset model with its order 1.",
                "Use it with --model asset, and without --lagged.",
            )
        wanted["order 1"] = Case(portfolio, stress, feedback=False)
    roles = {role: index for index, role in enumerate(wanted)}
    if request.run.baseline:
        roles.setdefault("baseline", roles["model"])
    if has_cycle:
        roles.setdefault("cycle only", roles["baseline"])
    return list(wanted.values()), roles


def _findings(
    simulation: Simulation, roles: dict[str, int], baseline: int | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    prepared, levels = simulation.prepared[0], simulation.request.run.levels
    found = prepared.findings(simulation.sums[0])
    var = simulation.last(0).quantile(levels[-1])
    facts = dict(found.facts) | (
        {"checks": list(map(asdict, found.checks))} if found.checks else {}
    )
    tables: dict[str, Any] = {
        **found.tables,
        **found.later,
        **prepared.tail_tables(var, simulation.replay),
    }
    if baseline is not None and "grades" in tables:
        plain = simulation.prepared[baseline].findings(simulation.sums[baseline]).tables["grades"]
        tables["grades"] = tables["grades"].join(
            plain[["mean", "mean_se", "sd", "sd_se"]].add_prefix("baseline_")
        )
    if "order 1" in roles:
        facts["feedback"] = [
            {
                "year": year + 1,
                "order_1": figures(LossDistribution(first), levels),
                "uplift": uplifts(LossDistribution(full), LossDistribution(first), levels),
            }
            for year, (full, first) in enumerate(
                zip(simulation.years[0], simulation.years[roles["order 1"]], strict=True)
            )
        ]
    return facts, tables


def _tranches(last: Year, request: Request, exposure: float) -> list[dict[str, Any]]:
    def of(loss: LossDistribution | None, low: float, high: float) -> dict[str, float]:
        return {} if loss is None else tranche_figures(loss, low * exposure, high * exposure)

    return [
        {
            "tranche": name,
            "attachment": low,
            "detachment": high,
            **of(last.loss, low, high),
            "baseline": of(last.baseline, low, high) or None,
        }
        for name, (low, high) in zip(request.run.tranche, request.run.tranche_bounds(), strict=True)
    ]
