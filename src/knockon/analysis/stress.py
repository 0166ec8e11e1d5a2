"""Name a stress, and say what it costs and whom it hits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from knockon.analysis.measure import Measured
from knockon.analysis.options import RunOptions
from knockon.compute.arrays import Flags, Floats, Ints, sum_by
from knockon.engine.sampler import Outcome
from knockon.engine.tally import standard_error
from knockon.models.base import Stress
from knockon.problems import did_you_mean, refusal
from knockon.study import Portfolio

_HARDEST_HIT = 20


def stress_of(portfolio: Portfolio, options: RunOptions) -> Stress:
    firms = portfolio.firms
    defaults = tuple(dict.fromkeys(firms.find(name, "--default") for name in options.default))
    for firm in defaults:
        if firms.is_pool[firm]:
            raise refusal(
                f'--default: "{firms.ids[firm]}" is a pool of {firms.count[firm]:,} firms.',
                "Name a single firm. To stress one member, give it a row of its own.",
            )
    shocks: dict[int, float] = {}
    for name, value in options.shock.items():
        if shocks.setdefault(_factor_named(portfolio, name), value) != value:
            raise refusal(
                f'--shock: "{name}" shares its factor with a sector that has another shock.',
                "Give one shock, or add a correlation table to give each sector its own factor.",
            )
    return Stress(defaults, shocks)


def stress_notes(portfolio: Portfolio, stress: Stress, options: RunOptions) -> list[str]:
    notes = []
    if stress.shocks and len(portfolio.factors.names) == 1 < len(portfolio.sectors):
        notes.append("All sectors share one factor, so the shock hits every sector alike.")
    notes += [
        f'The shock to "{name}" is above 0, which is a boom. A slump is negative.'
        for name, value in options.shock.items()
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


class _PerFirm(NamedTuple):
    pd: Floats
    loss: Floats
    deviations: Floats  # (replicates, firms), of the loss


def _per_firm(measured: Measured, case: int, portfolio: Portfolio) -> _PerFirm:
    expected, sums = measured.prepared[case].expected, measured.sums[case]
    if expected is not None:
        return _PerFirm(expected.pd, expected.loss, np.zeros((1, len(expected.pd))))
    if "firm loss" not in sums:
        observer = FirmObserver(len(portfolio.firms), portfolio.facilities.firm)
        sums = measured.observe({case: [observer]}, sums.replicates)[0]
    chance = sums.mean("firm defaults") / portfolio.firms.count
    return _PerFirm(np.minimum(chance, 1), sums.mean("firm loss"), sums.deviations("firm loss"))


def split_extra_loss(
    measured: Measured, cases: Sequence[int], portfolio: Portfolio, stress: Stress
) -> tuple[dict[str, Any], pd.DataFrame]:
    """`cases` are the model stressed and unstressed, then the baseline stressed and unstressed."""
    after, before, plain_after, plain_before = (_per_firm(measured, c, portfolio) for c in cases)
    firms = portfolio.firms
    named = np.isin(np.arange(len(firms)), stress.defaults)

    def extra(stressed: _PerFirm, calm: _PerFirm, who: Flags) -> Floats:
        """The figure, then each replicate's part in its error."""
        deviations = stressed.deviations @ who - calm.deviations @ who
        return np.append((stressed.loss - calm.loss) @ who, np.zeros(replicates) + deviations)

    replicates = max(len(each.deviations) for each in (after, before, plain_after, plain_before))
    direct, others = extra(after, before, named), extra(after, before, ~named)
    news = measured.request.model.default_is_news or stress.shocks
    economy = extra(plain_after, plain_before, ~named) if news else 0 * others
    parts = {
        "extra_expected_loss": direct + others,
        "direct": direct,
        "economy": economy,
        "knock_on": others - economy,
    }
    split: dict[str, Any] = {
        "default": list(firms.ids[list(stress.defaults)]),
        "shock": dict(measured.request.run.shock),
        "expected_loss_before": float(before.loss.sum()),
    }
    for name, values in parts.items():
        split |= {name: float(values[0]), f"{name}_se": float(standard_error(values[1:]))}
    table = pd.DataFrame(
        {
            "id": firms.ids,
            "name": firms.names,
            "exposure": portfolio.exposure,
            "pd_before": before.pd,
            "pd_after": after.pd,
            "extra_loss": after.loss - before.loss,
            "extra_loss_se": standard_error(after.deviations - before.deviations),
        }
    )[~named]
    table = table.sort_values(["extra_loss", "pd_after"], ascending=False, kind="stable")
    return split, table[table["extra_loss"] > 0].head(_HARDEST_HIT).reset_index(drop=True)
