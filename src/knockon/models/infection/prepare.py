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
from knockon.models.parts.rare import RareNames
from knockon.notices import Notice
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
        notes.append(
            Notice(
                f"The infection model was simulated, because {reason}.", "caveat", model="infection"
            )
        )
        notes += [Notice("--unit has no effect on a simulation.", "unused")] if unit else []

    highest = np.max([each.bare_pd for each in solved], axis=(0, 1))
    costs = np.max([_default_costs(each) for each in solved], axis=0)
    books = [replace(case.portfolio.without_links(), factors=solved[0].factors) for case in cases]
    rare = RareNames.of(books, costs, setting.years, solved[0].calm.bare_pd.mean(axis=0))
    # About the deviation of the loss that each pool's spontaneous defaults set off.
    firms, calm = books[0].firms, np.max([each.calm.bare_pd[0] for each in solved], axis=0)
    risk = firms.is_pool * costs * np.sqrt(firms.count * calm) * setting.importance
    risk[np.argsort(-risk, kind="stable")[MOST_KEY_FIRMS:]] = 0
    key_pools = np.flatnonzero(risk).tolist()
    candidates = Candidates.of(cases, solved[0].factors, ndtri(highest), setting, rare, key_pools)
    return [
        Prepared(
            OutbreakSampler(run.book, each.valuation)
            if run and method != "exact"
            else _sampler(each, candidates, risk),
            exact=run.years if run else None,
            expected=each.expected(method, years_are_exact=not reason),
            notices=[*each.notes(), *notes, *each.valuation.notes()],
            rare=None if run else rare,
            findings=partial(findings, each, run, reason),
        )
        for each, run in zip(solved, runs, strict=True)
    ]


def _default_costs(solved: SolvedCase) -> Floats:
    """(firms,) about what one spontaneous default costs, with those whom it infects."""
    portfolio, firms = solved.portfolio, solved.portfolio.firms
    in_sector = sum_by(firms.sector, portfolio.severity * firms.count, len(solved.infection))
    return np.asarray(portfolio.severity + (solved.infection * in_sector)[firms.sector])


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
    hints = candidates.hints(replace(portfolio, factors=solved.factors))
    if pool_risk.any():
        unlucky = np.repeat(
            np.append(np.zeros(stage.first_key), pool_risk[stage.exposed[: stage.keys]]),
            stage.years,
        )
        shift = -3 * unlucky / np.linalg.norm(unlucky)
        hints = hints._replace(
            shifts=np.insert(hints.shifts, min(len(hints.shifts), 1), shift, axis=0)
        )
    return InfectionSampler(
        candidates,
        shock,
        Spread.of(firms, solved.infection, ndtri(solved.bare_pd), stage),
        count_step(firms),
        solved.valuation,
        hints,
        candidates.cost + float(cost),
    )
