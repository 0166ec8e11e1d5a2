"""What a run says about its own figures and about input that it could not use."""

from __future__ import annotations

from typing import Any

from knockon import formats
from knockon.analysis.options import Request
from knockon.analysis.rare_check import ALARM
from knockon.analysis.simulation import FEWEST_IN_TAIL
from knockon.reading.study import Study
from knockon.risk.comparison import uplift
from knockon.risk.distribution import DiscreteLaw, LossDistribution


def unused_input(study: Study, request: Request) -> list[str]:
    model, portfolio = request.model, study.portfolio
    present = study.tables - {"book", "sectors", "ratings"}
    if not len(portfolio.links):
        present -= {"links"}
    notes = [
        f"The {model.name} model does not use the {table} table."
        + (" It serves only to look up PDs." if table == "migration" else "")
        for table in sorted(present - model.tables)
    ]
    if portfolio.infection is not None and not model.uses_infection:
        notes.append(f"The {model.name} model does not use the sectors' infection column.")
    if request.run.pd_basis == "bare" and model.always_keeps_pds:
        notes.append(
            f"--pd-basis bare has no effect: the {model.name} model always keeps every PD."
        )
    if (portfolio.firms.previous_grade >= 0).any() and not model.uses_previous_rating:
        notes.append("The previous_rating column is used only by the asset model with --lagged.")
    return notes


def doubtful_levels(points: DiscreteLaw, levels: tuple[float, ...]) -> list[str]:
    """Those with too few scenarios, and those whose VaR lies at a gap."""
    thin = [level for level in levels if points.tail_scenarios(level) < FEWEST_IN_TAIL * (1 - 1e-9)]
    notes = [
        f"Too few scenarios for the {', '.join(map(formats.level, thin))} level: fewer than "
        f"{FEWEST_IN_TAIL} lie in the tail, so VaR, ES and their errors are unreliable there. "
        "Raise --scenarios, or leave it out."
    ] * bool(thin)
    return notes + [
        f"VaR {formats.level(level)} is unstable: the loss distribution has a gap at about this "
        f"level, so it may lie anywhere from {formats.money(gap[0])} to {formats.money(gap[1])}. "
        "The errors of VaR, capital and VaR contributions allow for that. ES is not affected."
        for level in levels
        if level not in thin and (gap := points.gap_at(level))
        if level == levels[-1] or gap[1] > 2 * gap[0]  # below the top, its interval says enough
    ]


def lighter_tail(loss: DiscreteLaw, baseline: DiscreteLaw, level: float) -> list[str]:
    change = uplift(loss, baseline, "es", level)
    if not change.value < -max(ALARM * change.se, 0.02):
        return []
    return [
        f"The links lower ES {formats.level(level)} by {formats.percent(-change.value, 2)}. That "
        "can happen: with PDs kept, part of a firm's risk moves from the economy to its partners, "
        "which diversifies the book if few clients share them; or the links are to competitors. "
        "Do not release capital on this alone."
    ]


def mean_check(loss: LossDistribution, expected: float) -> tuple[dict[str, Any], list[str]]:
    """The computed mean against the exact one: the record of the check, and any warning."""
    passed = abs(loss.mean - expected) <= ALARM * loss.mean_se + 1e-6 * abs(expected) + 1e-300
    record = {
        "check": "mean loss against the exact expected loss",
        "value": loss.mean,
        "se": loss.mean_se,
        "expected": expected,
        "passed": passed,
    }
    warning = (
        f"Self-check failed: the mean loss is {formats.number(loss.mean)} ± "
        f"{formats.number(loss.mean_se, 2)}, but should be {formats.number(expected)}. Rare, large "
        "losses may have been missed: run more scenarios before you use these figures."
    )
    return record, [] if passed else [warning]
