"""The bridge from Basel's capital to the model's: one cause a step, on shared random numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from knockon.analysis.capital.basel import class_loadings
from knockon.analysis.options import Request
from knockon.analysis.provenance import checkpoint_for
from knockon.analysis.run import cases_of
from knockon.analysis.simulation import Simulation, simulate
from knockon.compute.arrays import Floats
from knockon.losses.granular import MeanLosses
from knockon.losses.positions import amounts_at_default
from knockon.models.base import Case
from knockon.models.factor import Factor
from knockon.notices import Notice
from knockon.portfolio import CapitalTerms, LoanTerms, Portfolio
from knockon.risk.comparison import difference
from knockon.risk.distribution import LossDistribution
from knockon.risk.irb import IRB_LEVEL, unexpected_rate
from knockon.risk.law import DiscreteLaw
from knockon.scenarios.stress import Stress


class Step(NamedTuple):
    name: str
    outcome: float | DiscreteLaw  # its capital by a closed form, or else its loss


@dataclass(frozen=True, eq=False)
class Versions:
    """The book at each step that needs a simulation, from `sectors` on."""

    simulation: Simulation  # whose first case is the model's
    steps: list[Step]
    scenarios: int
    seconds: dict[str, float]
    notices: list[Notice]


def closed_steps(portfolio: Portfolio, terms: CapitalTerms, irb: float, level: float) -> list[Step]:
    """Up to `loadings`."""
    firm, factors = portfolio.facilities.firm, portfolio.factors
    pd, amount = portfolio.firms.pd[firm], amounts_at_default(portfolio) * portfolio.facilities.lgd
    basel = class_loadings(portfolio, terms)
    steps = [Step("irb", irb), Step("one_year", _on_one_factor(pd, amount, basel, IRB_LEVEL))]
    if level != IRB_LEVEL:
        steps.append(Step("level", _on_one_factor(pd, amount, basel, level)))
    is_single = np.asarray((factors.loadings != 0).sum(axis=1)) == 1
    sign = np.where(is_single, np.sign(factors.loadings.sum(axis=1)), 1)
    own = sign * np.sqrt(factors.systematic_variance)
    return [*steps, Step("loadings", _on_one_factor(pd, amount, own[firm], level))]


def _on_one_factor(pd: Floats, amount: Floats, loading: Floats, level: float) -> float:
    """The capital of infinitely fine positions. If some gain where others lose, by quadrature."""
    varies = amount * pd * (1 - pd) * loading != 0
    pd, amount, loading = pd[varies], amount[varies], loading[varies]
    if (loading > 0).all() or (loading < 0).all():
        return float(amount @ unexpected_rate(pd, np.abs(loading), level))
    own = np.sqrt(np.maximum(1 - loading**2, 1e-12))
    nodes, edges = np.linspace(-8, 8, 1601), np.linspace(-8, 8, 320_001)
    losses = MeanLosses.of((loading / own)[:, None], ndtri(pd) / own, amount).at(nodes[None, :])
    losses = np.interp((edges[1:] + edges[:-1]) / 2, nodes, losses)
    order = np.argsort(losses)
    law = DiscreteLaw.exact(losses[order], np.diff(ndtr(edges))[order])
    return law.quantile(level) - float(amount @ pd)


def simulate_versions(request: Request, portfolio: Portfolio) -> Versions:
    """One simulation serves all, if the model without contagion is the Gaussian `factor` model.

    Otherwise `sectors` and `names` need one of their own, from the same seed.
    """
    model, plain = request.model, _plain(portfolio)
    cases, roles = cases_of(portfolio, request, Stress())
    closed = _sectors_in_closed_form(plain, request.top_level)
    earlier = {"names": Case(plain, contagion=False)}
    if closed is None:
        earlier["sectors"] = Case(plain, contagion=False, granular=True)
    if model.has_gaussian_baseline and plain is portfolio:
        roles["names"] = roles["baseline"]
        del earlier["names"]
    together = [*earlier.values()] * model.has_gaussian_baseline
    main = apart = simulate(request, [*cases, *together], checkpoint=checkpoint_for(request))
    seconds, first = dict(main.seconds), len(cases)
    if not model.has_gaussian_baseline:
        apart, first = simulate(replace(request, model=Factor(), memo={}), [*earlier.values()]), 0
        seconds = {step: spent + apart.seconds[step] for step, spent in seconds.items()}
    known = {case: _with_exact_mean(main, case) for case in roles.values()}
    laws = {role: known[case] for role, case in roles.items()}
    laws |= {role: _with_exact_mean(apart, first + at) for at, role in enumerate(earlier)}
    steps = [Step("sectors", laws["sectors"] if closed is None else closed)]
    steps += [Step("names", laws["names"]), Step("terms", laws["baseline"])]
    if "cycle only" in laws:
        steps += [Step("amplified_cycle", laws["cycle only"]), Step("shared_names", laws["model"])]
    else:
        steps.append(Step("contagion", laws["model"]))
    # What the plain book has to say of itself is no news, or is untrue of the real one.
    of_plain = {n for each in (*main.prepared[len(cases) :], *apart.prepared) for n in each.notices}
    of_plain -= {notice for each in main.prepared[: len(cases)] for notice in each.notices}
    notices = [notice for notice in (*main.notices, *apart.notices) if notice not in of_plain]
    scenarios = main.schedule.scenarios or apart.schedule.scenarios
    return Versions(main, steps, scenarios, seconds, notices)


def _plain(portfolio: Portfolio) -> Portfolio:
    """With default losses only, at fixed LGDs and with no guarantees; itself if it is so."""
    facilities, terms = portfolio.facilities, portfolio.facilities.terms
    further = terms.guarantor, terms.lgd_cycle, portfolio.values, portfolio.spreads
    if all(each is None for each in further) and not facilities.lgd_sd.any():
        return portfolio
    fixed = replace(facilities, lgd_sd=0 * facilities.lgd_sd, terms=LoanTerms(terms.undrawn))
    return replace(portfolio, facilities=fixed, values=None, spreads=None)


def _sectors_in_closed_form(portfolio: Portfolio, level: float) -> float | None:
    """None unless one number says all that the factors do to the book."""
    factors, pd = portfolio.factors, portfolio.firms.pd
    amount = portfolio.per_firm(amounts_at_default(portfolio) * portfolio.facilities.lgd)
    size = np.sqrt(factors.systematic_variance)
    if factors.root.shape[1] == 1:
        size = size * np.sign(factors.loadings @ factors.root[:, 0])
    elif len(np.unique(factors.direction[amount * pd * (1 - pd) * size > 0])) > 1:
        return None
    return _on_one_factor(pd, amount, size, level)


def _with_exact_mean(simulation: Simulation, case: int) -> DiscreteLaw:
    law, expected = simulation.last(case), simulation.prepared[case].expected
    if expected is None or simulation.prepared[case].exact is not None:
        return law
    return law.with_exact_mean(float(expected.loss.sum()))


def bridge_table(steps: list[Step], level: float) -> pd.DataFrame:
    """The first step's change is from nothing, so that the changes add up to the last capital."""

    def capital(outcome: float | DiscreteLaw) -> tuple[float, float]:
        if isinstance(outcome, float):
            return outcome, 0.0
        return LossDistribution(outcome).capital(level), LossDistribution(outcome).capital_se(level)

    rows, last = [], 0.0
    for (_, before), (name, after) in pairwise([Step("", 0.0), *steps]):
        value, error = capital(after)
        if isinstance(before, float) or isinstance(after, float):
            change_se = float(np.hypot(error, capital(before)[1]))
        else:
            change_se = difference(after, before, "capital", level).se
        if abs(value - last) <= 1e-12 * abs(last):  # two ways to one sum
            value = last
        rows.append((name, value, error, value - last, change_se))
        last = value
    return pd.DataFrame(rows, columns=["step", "capital", "capital_se", "change", "change_se"])
