"""From the cases of a run to exact distributions where there are any, and to samplers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from knockon.compute.arrays import Floats, sum_by
from knockon.engine.sampler import Sampler
from knockon.models.base import Case, Prepared, Setting
from knockon.models.infection.case import SolvedCase, solve_cases
from knockon.models.infection.findings import exact_notes, findings
from knockon.models.infection.outbreaks import OutbreakSampler
from knockon.models.infection.problem import Method
from knockon.models.infection.sampler import InfectionSampler, Spread, count_step
from knockon.models.infection.ways import ExactRun, NotExactError, exact_runs
from knockon.models.parts.candidates import Candidates
from knockon.models.parts.condition import condition_on
from knockon.models.parts.hints import MOST_KEY_FIRMS
from knockon.models.parts.notes import already_in_default
from knockon.problems import refusal


def prepare_cases(
    cases: Sequence[Case], setting: Setting, method: Method, unit: float | None
) -> list[Prepared]:
    solved = list(solve_cases(cases, setting))
    runs: list[ExactRun | None] = [None] * len(cases)
    reason, notes = "", already_in_default(cases[0].portfolio, False)
    try:
        runs = exact_runs(solved, method, unit)
        notes += exact_notes(runs[0]) if runs[0] else []
    except NotExactError as obstacle:
        runs, reason = [None] * len(cases), str(obstacle)
        if method != "exact":
            raise refusal(
                f"--method {method} cannot be used here: {reason}.",
                "Drop --method, and the model itself is simulated.",
            ) from None
        notes.append(f"The infection model was simulated, because {reason}.")
        notes += ["--unit has no effect on a simulation."] if unit else []

    bounds = ndtri(np.max([each.bare_pd for each in solved], axis=(0, 1)))
    candidates = Candidates.of(cases, solved[0].factors, bounds, setting)
    risk = np.max([_pool_risk(each) for each in solved], axis=0) * setting.importance
    risk[np.argsort(-risk, kind="stable")[MOST_KEY_FIRMS:]] = 0
    return [
        Prepared(
            OutbreakSampler(run.book, each.valuation)
            if run and method != "exact"
            else _sampler(each, candidates, risk),
            exact=run.years if run else None,
            expected=each.expected(method, years_are_exact=not reason),
            warnings=[*each.notes(), *notes, *each.valuation.notes()],
            findings=partial(findings, each, run, reason),
        )
        for each, run in zip(solved, runs, strict=True)
    ]


def _pool_risk(solved: SolvedCase) -> Floats:
    """(firms,) about the deviation of the loss that each pool's spontaneous defaults set off."""
    portfolio, firms = solved.portfolio, solved.portfolio.firms
    in_sector = sum_by(firms.sector, portfolio.severity * firms.count, len(solved.infection))
    cost = portfolio.severity + (solved.infection * in_sector)[firms.sector]
    return np.asarray(firms.is_pool * cost * np.sqrt(firms.count * solved.calm.bare_pd[0]))


def _sampler(solved: SolvedCase, candidates: Candidates, pool_risk: Floats) -> Sampler:
    """The luck of the pools with a `pool_risk` is among the drivers, like that of large firms."""
    portfolio, stage, shocks = solved.portfolio, candidates.stage, solved.case.stress.shocks
    shock = None
    if shocks:
        rows = np.pad(stage.root[list(shocks)], ((0, 0), (0, len(stage.exposed))))
        shock = condition_on(rows, np.array(list(shocks.values())))
    firms, defaults = portfolio.firms, solved.calm.total_pd.sum(axis=0)
    random_lgds = defaults @ (
        portfolio.per_firm(np.sign(portfolio.facilities.lgd_sd)) * firms.count
    )
    cost = 50 * defaults.sum() + 80 * stage.years * firms.is_pool.sum() + 100 * random_lgds
    key_pools = np.flatnonzero(pool_risk)
    unlucky = np.repeat(pool_risk[key_pools], stage.years)
    hints = candidates.hints(replace(portfolio, factors=solved.factors), len(unlucky))
    if len(unlucky):
        shift = np.append(np.zeros(stage.drivers), -3 * unlucky / np.linalg.norm(unlucky))
        hints = np.insert(hints, min(len(hints), 1), shift, axis=0)
    return InfectionSampler(
        candidates,
        shock,
        Spread.of(firms, solved.infection, ndtri(solved.bare_pd), key_pools),
        count_step(firms),
        solved.valuation,
        hints,
        candidates.cost + float(cost),
    )
