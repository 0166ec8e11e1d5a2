"""What a run says about its own figures and about input that it could not use."""

from __future__ import annotations

from typing import Any

from knockon.analysis.measure import FEWEST_IN_TAIL
from knockon.analysis.options import Request
from knockon.reading.study import Study
from knockon.report import formats
from knockon.risk.distribution import LossDistribution, Points

_ALARM = 4.5  # standard errors


def unused_input(study: Study, request: Request) -> list[str]:
    model, portfolio = request.model, study.portfolio
    present = study.tables - {"book", "sectors", "ratings"}
    notes = [
        f"The {model.name} model does not use the {table} table."
        + (" It serves only to look up PDs." if table == "migration" else "")
        for table in sorted(present - model.tables)
    ]
    if portfolio.infection is not None and model.name != "infection":
        notes.append(f"The {model.name} model does not use the sectors' infection column.")
    if request.run.pd_basis == "bare" and model.name in ("factor", "asset"):
        notes.append(
            f"--pd-basis bare has no effect: the {model.name} model always keeps every PD."
        )
    if (portfolio.firms.previous_grade >= 0).any() and not getattr(model, "lagged", False):
        notes.append("The previous_rating column is used only by the asset model with --lagged.")
    return notes


def thin_tails(points: Points, levels: tuple[float, ...]) -> list[str]:
    thin = [level for level in levels if points.tail_scenarios(level) < FEWEST_IN_TAIL * (1 - 1e-9)]
    if not thin:
        return []
    return [
        f"Too few scenarios for the {', '.join(map(formats.level, thin))} level: fewer than "
        f"{FEWEST_IN_TAIL} lie in the tail, so VaR, ES and their errors are unreliable there. "
        "Raise --scenarios, or leave it out."
    ]


def mean_check(loss: LossDistribution, expected: float) -> tuple[dict[str, Any], list[str]]:
    """The computed mean against the exact one: the record of the check, and any warning."""
    passed = abs(loss.mean - expected) <= _ALARM * loss.mean_se + 1e-6 * abs(expected) + 1e-300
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
