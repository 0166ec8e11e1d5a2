"""From the options that name a stress to its firms and factors."""

from __future__ import annotations

from collections.abc import Sequence

from knockon.analysis.options import Request, RunOptions
from knockon.portfolio import Portfolio
from knockon.problems import did_you_mean, refusal, some_of
from knockon.scenarios.stress import Stress


def stress_of(portfolio: Portfolio, options: RunOptions) -> Stress:
    defaults = _firms_named(portfolio, options.default, "--default")
    fails = _firms_named(portfolio, options.fail, "--fail")
    if both := sorted(set(defaults) & set(fails)):
        raise refusal(
            f"{some_of(portfolio.firms.ids[both])} is named in both --default and --fail.",
            "Keep --fail for what its failure causes, or --default to add what it says of others.",
        )
    shocks: dict[int, float] = {}
    for name, value in options.shock.items():
        if shocks.setdefault(_factor_named(portfolio, name), value) != value:
            raise refusal(
                f'--shock: "{name}" shares its factor with a sector that has another shock.',
                "Give one shock, or add a correlation table to give each sector its own factor.",
            )
    return Stress(defaults, shocks, fails)


def _firms_named(portfolio: Portfolio, names: Sequence[str], option: str) -> tuple[int, ...]:
    firms = portfolio.firms
    found = tuple(dict.fromkeys(firms.find(name, option) for name in names))
    for firm in found:
        if firms.is_pool[firm]:
            raise refusal(
                f'{option}: "{firms.ids[firm]}" is a pool of {firms.count[firm]:,} firms.',
                "Name a single firm. To stress one member, give it a row of its own.",
            )
    return found


def stress_notes(portfolio: Portfolio, stress: Stress, request: Request) -> list[str]:
    notes: list[str] = [*request.model.shock_notices()] if stress.shocks else []
    if stress.shocks and len(portfolio.factors.names) == 1 < len(portfolio.sectors):
        notes.append("All sectors share one factor, so the shock hits every sector alike.")
    notes += [
        f'The shock to "{name}" is above 0, which is a boom. A slump is negative.'
        for name, value in request.run.shock.items()
        if value > 0
    ]
    return notes


def _factor_named(portfolio: Portfolio, name: str) -> int:
    factors = portfolio.factors
    known = {s: int(f) for s, f in zip(portfolio.sectors, factors.of_sector, strict=True) if f >= 0}
    known |= {factor: index for index, factor in enumerate(factors.names)}
    matches = {index for label, index in known.items() if label.casefold() == name.casefold()}
    if name in known or len(matches) == 1:
        return known[name] if name in known else matches.pop()
    raise refusal(
        f'--shock: "{name}" is no sector or factor of this study.{did_you_mean(name, known)}',
        f"These can be shocked: {', '.join(list(known)[:30])}.",
    )
