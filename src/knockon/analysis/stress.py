"""A stress: its firms and factors, what it costs, how much of that is cause, and whom it hits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from knockon.analysis.options import Request
from knockon.analysis.simulation import Simulation
from knockon.compute.arrays import Flags, Floats, Ints, sum_by
from knockon.engine.sampler import Outcome
from knockon.engine.tally import standard_error
from knockon.models.base import Case, Model
from knockon.notices import Notice
from knockon.portfolio import Portfolio
from knockon.problems import did_you_mean, refusal, some_of
from knockon.results.sections import StressCost
from knockon.scenarios.stress import Stress

_HARDEST_HIT = 20
_NO_LAG = (
    "Losses do not lag the macro scenario, so its years of recovery come out too mild. On US "
    "business loans in 2008 to 2010 this method gives default rates of 2.8, 6.9 and 2.1%, against "
    "the actual 2.1, 5.1 and 3.9%."
)
_NO_MEMORY = (
    "Without --persistence, a bad year of the macro scenario says nothing about the next. "
    "knockon calibrate macro reports the persistence of a history."
)


def stress_of(portfolio: Portfolio, request: Request) -> Stress:
    options, cells = request.run, request.scenario.cells if request.scenario else ()
    defaults = _firms_named(portfolio, options.default, "--default")
    fails = _firms_named(portfolio, options.fail, "--fail")
    if both := sorted(set(defaults) & set(fails)):
        raise refusal(
            f"{some_of(portfolio.firms.ids[both])} is named in both --default and --fail.",
            "Keep --fail for what its failure causes, or --default to add what it says of others.",
        )
    path = {(cell.factor, cell.year): cell.deviations for cell in cells}
    shocks: dict[tuple[int, int], float] = {}
    for name, value in options.shock.items():
        if (cell := (_factor_named(portfolio, name), 0)) in path:
            raise refusal(
                f'--shock: "{name}" is set in year 1 by {options.macro_scenario} too.',
                "Drop the shock, or empty that cell.",
            )
        if shocks.setdefault(cell, value) != value:
            raise refusal(
                f'--shock: "{name}" shares its factor with a sector that has another shock.',
                "Give one shock, or add a correlation table to give each sector its own factor.",
            )
    return Stress(defaults, shocks | path, fails)


def _firms_named(portfolio: Portfolio, names: Sequence[str], option: str) -> tuple[int, ...]:
    firms, found = portfolio.firms, list[int]()
    for name in names:
        named = portfolio.named(name, option)
        if firms.is_pool[named].all():
            raise refusal(
                f'{option}: "{name}" is a pool of {firms.count[named].sum():,} firms.',
                "Name a single firm. To stress one member, give it a row of its own.",
            )
        found += named[~firms.is_pool[named]].tolist()
    return tuple(dict.fromkeys(found))


def _group_notices(
    portfolio: Portfolio, names: Sequence[str], option: str, is_news: bool = False
) -> Iterator[Notice]:
    firms = portfolio.firms
    for name in names:
        if len(named := portfolio.named(name, option)) > 1:
            pools = named[firms.is_pool[named]]
            words = f'{option}: "{name}" is a group, and stands for '
            words += f"{some_of(firms.ids[np.setdiff1d(named, pools)])}."
            if len(pools):
                words += f" A pool does not fail as one, so {some_of(firms.ids[pools])} only "
                words += "depends on the head."
            if is_news:
                words += " Each default counts as news of its own, so together they point to a "
                words += "deep slump. For trouble that is the group's own, use --fail."
            yield Notice(words, "caveat")


def stress_notices(portfolio: Portfolio, stress: Stress, request: Request) -> Iterator[Notice]:
    yield from _group_notices(
        portfolio, request.run.default, "--default", request.model.default_is_news
    )
    yield from _group_notices(portfolio, request.run.fail, "--fail")
    yield from request.model.shock_notices() if stress.shocks else []
    if stress.shocks and len(portfolio.factors.names) == 1 < len(portfolio.sectors):
        yield Notice(
            "All sectors share one factor, so the shock hits every sector alike.", "caveat"
        )
    for name, value in request.run.shock.items():
        if value > 0:
            words = f'The shock to "{name}" is above 0, which is a boom. A slump is negative.'
            yield Notice(words, "caveat")
    if request.scenario and max(request.scenario.years, request.run.years) > 1:
        yield Notice(_NO_LAG, "caveat")
        if not request.run.persistence:
            yield Notice(_NO_MEMORY, "assumption")


def _factor_named(portfolio: Portfolio, name: str) -> int:
    if (factor := portfolio.factor_named(name)) is not None:
        return factor
    known = portfolio.factors_by_name
    raise refusal(
        f'--shock: "{name}" is no sector or factor of this study.{did_you_mean(name, known)}',
        f"These can be shocked: {', '.join(list(known)[:30])}.",
    )


@dataclass(frozen=True, eq=False)
class FirmObserver:
    """Sums each firm's defaults and, if told whose facilities are whose, its loss."""

    firms: int
    owner: Ints | None = None

    def __call__(self, outcome: Outcome, weights: Floats) -> Mapping[str, Floats]:
        sums = {"firm defaults": outcome.default_sums(weights)}
        if self.owner is not None:
            lost = outcome.facility_sums(weights[:, None])[:, 0]
            sums["firm loss"] = sum_by(self.owner, lost, self.firms)
        return sums


def stress_cases(portfolio: Portfolio, model: Model, stress: Stress) -> dict[str, Case]:
    """By role, what `split_extra_loss` needs beside the stressed "model"."""
    cases = {"unstressed": Case(portfolio, aside=True)}
    spreads = _spreads(portfolio, model, stress)
    if spreads and model.default_is_news and stress.defaults:
        cases["caused"] = Case(portfolio, Stress((), stress.shocks, stress.named), figures=False)
    if spreads and stress.shocks:
        shock = Stress(shocks=stress.shocks)
        cases["shock without links"] = Case(portfolio, shock, contagion=False, figures=False)
        cases["without links"] = Case(portfolio, contagion=False, figures=False)
    return cases


def _spreads(portfolio: Portfolio, model: Model, stress: Stress) -> bool:
    """Whether there can be a knock-on. Those whom a firm guarantees count as its dependants."""
    guarantors = portfolio.facilities.terms.guarantor
    guarantees = guarantors is not None and bool(np.isin(stress.named, guarantors).any())
    return model.has_contagion or guarantees


class _PerFirm(NamedTuple):
    pd: Floats
    pd_se: Floats
    loss: Floats
    deviations: Floats  # (replicates, firms), of the loss


def _per_firm(simulation: Simulation, case: int, portfolio: Portfolio) -> _PerFirm:
    expected, sums = simulation.prepared[case].expected, simulation.sums[case]
    count = portfolio.firms.count
    if expected is not None:
        return _PerFirm(expected.pd, 0 * expected.pd, expected.loss, np.zeros((1, len(count))))
    if "firm loss" not in sums:
        observer = FirmObserver(len(count), portfolio.facilities.firm)
        sums = simulation.observe({case: [observer]}, sums.replicates)[0]
    chance, error = sums.mean("firm defaults") / count, sums.error("firm defaults") / count
    return _PerFirm(
        np.minimum(chance, 1), error, sums.mean("firm loss"), sums.deviations("firm loss")
    )


def split_extra_loss(
    simulation: Simulation, roles: Mapping[str, int], portfolio: Portfolio, stress: Stress
) -> tuple[StressCost, pd.DataFrame]:
    """The knock-on is what links do to the others if the named firms fail for reasons of their own.
    The rest of the others' loss comes of the shock, or is news."""
    model, firms = simulation.request.model, portfolio.firms
    needed = ["model", *stress_cases(portfolio, model, stress)]
    found = {role: _per_firm(simulation, roles[role], portfolio) for role in needed}
    replicates = max(len(each.deviations) for each in found.values())

    def total(role: str, who: Flags) -> Floats:
        """The expected loss, then each replicate's part in its error."""
        deviations = np.zeros(replicates) + found[role].deviations @ who
        return np.append(found[role].loss @ who, deviations)

    def extra(role: str, who: Flags, against: str = "unstressed") -> Floats:
        return total(role, who) - total(against, who)

    # Where a failure cannot reach, its effect is known to be nothing, and noise would only blur it.
    named, everyone = np.isin(np.arange(len(firms)), stress.named), np.ones(len(firms), bool)
    downstream = portfolio.with_guaranteed(model.downstream(portfolio, stress.named))
    reached = ~named & (everyone if stress.shocks else downstream)
    touched = ~named if model.default_is_news and stress.defaults else reached
    knock_on = extra("caused" if "caused" in found else "model", reached)
    knock_on *= _spreads(portfolio, model, stress)
    if "without links" in found:
        knock_on -= extra("shock without links", reached, "without links")
    direct, others = extra("model", named), extra("model", touched)
    parts = {
        "expected_loss_before": total("unstressed", everyone),
        "extra_expected_loss": direct + others,
        "direct": direct,
        "economy": others - knock_on,
        "knock_on": knock_on,
    }
    split: dict[str, Any] = {
        "default": tuple(firms.ids[list(stress.defaults)]),
        "fail": tuple(firms.ids[list(stress.fails)]),
        "shock": dict(simulation.request.run.shock),
        "names": dict(zip(firms.ids[named], firms.names[named], strict=True)),
    }
    for name, values in parts.items():
        value, error = float(values[0]) + 0.0, float(standard_error(values[1:]))
        split |= {name: value, f"{name}_se": error * (error > 1e-12 * abs(value))}  # not rounding
    after, before = found["model"], found["unstressed"]
    table = pd.DataFrame(
        {
            "id": firms.ids,
            "name": firms.names,
            "exposure": portfolio.exposure,
            "pd_before": before.pd,
            "pd_after": after.pd,
            "extra_loss": after.loss - before.loss,
            "extra_loss_se": standard_error(after.deviations - before.deviations),
            "pd_before_se": before.pd_se,
            "pd_after_se": after.pd_se,
        }
    )[touched]
    table = table.sort_values(["extra_loss", "pd_after"], ascending=False, kind="stable")
    hit = table[table["extra_loss"] > 0].head(_HARDEST_HIT).reset_index(drop=True)
    return StressCost(**split), hit
