"""Choose between exact computation and simulation, and report the method, bounds and checks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from knockon.compute.arrays import Floats, sum_by
from knockon.compute.normal import normal_grid
from knockon.engine.tally import Sums, standard_error
from knockon.models.base import Case, ModelFindings, Prepared, Setting
from knockon.models.importance import MOST_KEY_FIRMS, RareNames
from knockon.models.infection import Method
from knockon.models.infection.case import SolvedCase, solve_cases
from knockon.models.infection.exact import ExactRun, NotExactError, exact_runs
from knockon.models.infection.plan import FACTOR_REACH, plan_for
from knockon.models.infection.sampler import (
    InfectionInputs,
    InfectionSampler,
    OutbreakSampler,
    count_step,
)
from knockon.models.infection.sector import Sector, mean_and_variance, total_pd
from knockon.models.parts.candidates import Candidates
from knockon.models.parts.notices import contradictions
from knockon.notices import Notice, SelfCheck
from knockon.problems import refusal
from knockon.risk.distribution import LossDistribution
from knockon.risk.law import DiscreteLaw

_LEVELS = (0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 0.9995, 0.9997, 0.9999)


def prepare_cases(
    cases: Sequence[Case], setting: Setting, method: Method, unit: float | None
) -> list[Prepared]:
    solved = list(solve_cases(cases, setting))
    runs: list[ExactRun | None] = [None] * len(cases)
    reason, notices = "", list(solved[0].losses.start_notices())
    if setting.persistence and not solved[0].factors.loadings.nnz:
        words = "--persistence has no effect on the infection model, as no loadings are given."
        notices.append(Notice(words, "unused", subject="persistence", model="infection"))
    try:
        runs = exact_runs(solved, method, unit)
        notices += exact_notices(runs[0]) if runs[0] else []
    except NotExactError as obstacle:
        runs, reason = [None] * len(cases), str(obstacle)
        if method != "exact":
            raise refusal(
                f"--method {method} cannot be used here: {reason}.",
                "Drop --method, and the model itself is simulated.",
            ) from None
        words = f"The infection model was simulated, because {reason}."
        notices.append(Notice(words, "caveat", model="infection"))
        notices += [Notice("--unit has no effect on a simulation.", "unused")] if unit else []

    highest = [ndtri(each.bare_pd.max(axis=0)) for each in solved]
    costs = [_default_costs(each) for each in solved]
    books = [replace(each.portfolio.without_links(), factors=each.factors) for each in solved]
    firms, yearly = books[0].firms, [each.unstressed.bare_pd.mean(axis=0) for each in solved]
    stakes, guarantees = setting.stakes(cases), setting.guarantees(cases)
    rare = RareNames.by_case(books, stakes, costs, guarantees, setting.years, yearly)
    # About the deviation of the loss that each pool's spontaneous defaults set off.
    unstressed = np.max([each.unstressed.bare_pd[0] for each in solved], axis=0)
    risk = firms.is_pool * np.max(costs, axis=0) * np.sqrt(firms.count * unstressed)
    risk *= setting.importance
    risk[np.argsort(-risk, kind="stable")[MOST_KEY_FIRMS:]] = 0
    key_pools = np.flatnonzero(risk).tolist()
    candidates = Candidates.by_case(cases, books, highest, setting, rare, key_pools)
    return [
        Prepared(
            OutbreakSampler.of(run.book)
            if run and method != "exact"
            else _sampler(each, listed, risk),
            exact=run.years if run else None,
            expected=each.expected(method, years_are_exact=not reason),
            total_loadings=partial(getattr, each, "factors"),
            notices=[*each.notices(), *notices, *each.losses.notices()],
            rare=None if run else listed.rare,
            findings=partial(findings, each, run, reason),
        )
        for each, run, listed in zip(solved, runs, candidates, strict=True)
    ]


def _default_costs(solved: SolvedCase) -> Floats:
    """(firms,) about what one spontaneous default costs, with those whom it infects."""
    firms, stake = solved.portfolio.firms, solved.losses.stakes.size
    in_sector = sum_by(firms.sector, stake * firms.count, len(solved.infection))
    return np.asarray(stake + (solved.infection * in_sector)[firms.sector])


def _sampler(solved: SolvedCase, candidates: Candidates, pool_risk: Floats) -> InfectionSampler:
    """The shocks of the pools with a `pool_risk` are among the drivers, like large firms'."""
    portfolio, sampler, stakes = solved.portfolio, candidates.factor_sampler, solved.losses.stakes
    firms, defaults = portfolio.firms, solved.unstressed.total_pd.sum(axis=0)
    lgd_draws = defaults @ stakes.lgd_draws
    cost = 50 * defaults.sum() + 80 * sampler.years * firms.is_pool.sum() + 100 * lgd_draws
    start = candidates.initial_shifts(replace(portfolio, factors=solved.factors), stakes.size)
    if pool_risk.any():
        direction = np.append(np.zeros(sampler.first_key), pool_risk[sampler.key_firms])
        direction = np.repeat(direction, sampler.years)
        shift = -3 * direction / np.linalg.norm(direction)
        start = start._replace(shifts=np.insert(start.shifts, min(len(start.shifts), 1), shift, 0))
    return InfectionSampler(
        candidates,
        sampler.condition(solved.case.stress.shocks),
        InfectionInputs.of(firms, solved.infection, ndtri(solved.bare_pd), sampler),
        count_step(firms),
        initial_shifts=start,
        cost=candidates.cost + float(cost),
    )


def exact_notices(run: ExactRun) -> Iterator[Notice]:
    for check in _checks(run):
        if not check.passed:
            yield Notice(
                f"Self-check failed: the {check.check} is {check.value:.10g}, but should be "
                f"{check.expected:.10g}. Do not use these figures.",
                "self-check",
                "grave",
            )
    if run.plan.rounds:
        low, high = (LossDistribution(bound) for bound in run.bounds)
        yield Notice(
            f"Amounts were put on a grid of {run.plan.unit:,.12g}, keeping their means. "
            f"Rounding all down and all up puts the 99.9% VaR between {low.var(0.999):,.12g} "
            f"and {high.var(0.999):,.12g}; the table `bounds` has other levels, and ES.",
            "precision",
        )


def findings(solved: SolvedCase, run: ExactRun | None, reason: str, sums: Sums) -> ModelFindings:
    facts: dict[str, Any] = {"way": "simulation", "reason": reason}
    tables, later = {}, {"infection_sectors": partial(_sector_table, solved)}
    if run:
        last = run.years[-1]
        facts["way"] = "convolution" if run.book.method == "exact" else "panjer"
        facts |= {"reason": None, "quadrature": run.book.has_factor, "unit": run.plan.unit}
        facts |= {"p_zero": float(last.probabilities[last.values == 0].sum()), "bounds": None}
        later["default_counts"] = partial(_exact_counts, run)
        if run.plan.rounds:
            tables["bounds"] = _bounds_table(run)
            lower, upper = ({"mean": bound.mean, "sd": bound.sd} for bound in run.bounds)
            levels = tables["bounds"].to_dict("records")
            facts["bounds"] = {"lower": lower, "upper": upper, "levels": levels}
    elif "counts" in sums:
        chances, step = sums.mean("counts"), count_step(solved.portfolio.firms)
        seen = np.flatnonzero(chances)
        counts = _counts_table(DiscreteLaw.exact(seen * 1.0 * step, chances[seen]))
        counts["probability_se"] = sums.error("counts")[seen]
        from_the_top = sums.deviations("counts")[:, seen[::-1]]
        beyond = np.cumsum(from_the_top, axis=1) - from_the_top
        counts["tail_probability_se"] = standard_error(beyond)[::-1]
        tables["default_counts"] = counts
    if solved.unstressed.held.any():
        bare, total, held = solved.unstressed
        pds = {"pd": solved.stated, "bare_pd": bare, "model_pd": total}
        tables["contradictions"] = contradictions(solved.portfolio, held, **pds)
    return ModelFindings({"infection": facts}, tables, later, _checks(run) if run else ())


def _checks(run: ExactRun) -> list[SelfCheck]:
    """The first year's distribution against the sum of the sectors' closed forms."""
    book, first = run.book, run.years[0]
    points = int(min(34 / run.plan.step, 2000)) + 1 if book.has_factor else 1
    nodes, weights = normal_grid(points, FACTOR_REACH)
    means, variances = (moment.sum(axis=0) for moment in book.moments(nodes))
    mean = float(weights @ means)
    variance = float(weights @ (variances + (means - mean) ** 2))
    # Sharing an amount between two grid points adds up to unit² / 4 of variance, or unit × amount.
    amounts = 0.0
    for sector, chance in book.given(nodes) if run.plan.rounds else ():
        defaults = total_pd(sector.count, chance, sector.infection) @ sector.count
        amounts += float(weights @ (book.intensity_ratio(sector, chance) * defaults))
    rounding = amounts * run.plan.unit**2 / 4
    slack = 1e-6 * variance + 1e-13 * mean**2 + 1e-15

    def check(name: str, value: float, exact: float, slack: float, above: float = 0) -> SelfCheck:
        return SelfCheck(name, value, 0.0, exact, bool(-slack <= value - exact <= slack + above))

    method = "by the sectors' closed forms"
    return [
        check("total probability", float(first.probabilities.sum()), 1.0, 1e-9),
        check(f"first year's mean {method}", first.mean, mean, 1e-6 * mean + 1e-18),
        check(f"first year's variance {method}", first.sd**2, variance, slack, rounding),
    ]


def _bounds_table(run: ExactRun) -> pd.DataFrame:
    table = pd.DataFrame({"level": _LEVELS})
    lower, upper = (LossDistribution(bound) for bound in run.bounds)
    for name, bound in (("lower", lower), ("upper", upper)):
        table[f"var_{name}"] = [bound.var(level) for level in _LEVELS]
        table[f"es_{name}"] = [bound.es(level) for level in _LEVELS]
    return table[["level", "var_lower", "var_upper", "es_lower", "es_upper"]]


def _exact_counts(run: ExactRun) -> pd.DataFrame:
    """Empty in the rare case that the counts are beyond the exact methods and the loss is not."""
    book = run.book.counting_defaults()
    try:
        if plan := plan_for(book, unit=1.0):
            return _counts_table(ExactRun(book, plan).loss(len(book.bare_pd)))
    except NotExactError:
        pass
    return pd.DataFrame(columns=["defaults", "probability", "tail_probability"])


def _counts_table(counts: DiscreteLaw) -> pd.DataFrame:
    table = LossDistribution(counts).to_frame().rename(columns={"loss": "defaults"})
    return table.astype({"defaults": np.int64})


def _sector_table(solved: SolvedCase) -> pd.DataFrame:
    """Closed forms for the first year, at mean LGDs. PDs are averages over the firms."""

    def row(sector: Sector, chance: Floats, weights: Floats) -> dict[str, Any]:
        means, variances = mean_and_variance(sector.count, chance, sector.loss, sector.infection)
        share = sector.count / sector.size
        return {
            "sector": sector.name,
            "firms": sector.size,
            "infection": sector.infection,
            "pd": share @ solved.stated[0, sector.firms],
            "bare_pd": share @ solved.unstressed.bare_pd[0, sector.firms],
            "model_pd": weights @ total_pd(sector.count, chance, sector.infection) @ share,
            "mean": weights @ means,
            "sd": np.sqrt(weights @ (variances + (means - weights @ means) ** 2)),
        }

    return pd.DataFrame([row(sector, *solved.over_factor(sector)) for sector in solved.sectors])
