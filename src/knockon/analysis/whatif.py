"""What does this deal add?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from knockon.analysis.answer import Answer
from knockon.analysis.checks import doubtful_levels
from knockon.analysis.options import RUN_ONLY, WhatIfOptions, resolve_options
from knockon.analysis.provenance import Provenance, checkpoint_for
from knockon.analysis.simulation import simulate
from knockon.analysis.stress import stress_notes, stress_of
from knockon.compute.arrays import Flags, row_starts
from knockon.formats import level_key
from knockon.models.base import Case, Model
from knockon.portfolio import Links, Portfolio
from knockon.problems import refusal
from knockon.reading.study import Study, extended
from knockon.report.document import AT_A_LEVEL, figures
from knockon.risk.comparison import Estimate, Measure, linearised, smoothed_difference
from knockon.risk.distribution import LossDistribution


def whatif(
    study: Study, model: Model | str | None = None, *, add: Any = (), **options: Any
) -> Answer:
    """The change in risk from adding or removing exposures and links.

    `add` is a path or frame of book rows or of links, or a list of such. `remove` names clients,
    who stay in the network with exposure 0, and `remove_link` takes "FIRM=PARTNER". Both books run
    on the same random numbers, so the change is far sharper than either figure.
    """
    additions = list(add) if isinstance(add, list | tuple) else [add]
    wider = extended(study, *additions) if additions else study
    request = resolve_options(wider, model, options, WhatIfOptions, (*RUN_ONLY, "collapse"))
    own = WhatIfOptions.pick(request.own)
    if not (additions or own.remove or own.remove_link):
        raise refusal(
            "whatif needs a change.", "Give --add FILE, --remove ID or --remove-link FIRM=PARTNER."
        )
    before, after = _both_books(study.portfolio, wider.portfolio, own)
    stress = stress_of(after, request.run)
    checkpoint = checkpoint_for(wider, request, {"the command": "whatif"})
    newcomers = tuple(range(len(study.portfolio.firms), len(after.firms)))
    cases = [Case(after, stress), Case(before, stress, absent=newcomers)]
    simulation = simulate(request, cases, checkpoint=checkpoint)
    new, old, levels = simulation.last(0), simulation.last(1), request.run.levels
    lent = float((after.exposure - before.exposure).sum())

    rows = []
    asked: list[tuple[Measure, float | None]] = [("mean", None), ("sd", None)]
    for name, level in asked + [(name, level) for name in AT_A_LEVEL for level in levels]:
        change = smoothed_difference(new, old, name, level or 0.5)
        exact = [each.expected for each in simulation.prepared if each.expected is not None]
        if name == "mean" and len(exact) == 2:
            change = Estimate(float((exact[0].loss - exact[1].loss).sum()), 0.0)
        (start, one), (end, other) = (linearised(each, name, level or 0.5) for each in (old, new))
        errors = old.error(one, start), new.error(other, end)
        per_unit = (change.value / lent, change.se / abs(lent)) if lent else (np.nan, np.nan)
        rows.append((name, level, start, start + change.value, *change, *per_unit, *errors))
    columns = [
        "measure",
        "level",
        "before",
        "after",
        "change",
        "change_se",
        "per_unit",
        "per_unit_se",
        "before_se",
        "after_se",
    ]
    table = pd.DataFrame(rows, columns=columns)
    facts = {
        "lent": lent,
        "before": figures(LossDistribution(old), levels),
        "after": figures(LossDistribution(new), levels),
        "change": _nested(table, "change"),
        "per_unit": _nested(table, "per_unit") if lent else None,
    }
    notes = [
        *simulation.notices,
        *stress_notes(after, stress, request),
        *doubtful_levels(old, levels),
        *doubtful_levels(new, levels),
    ]
    provenance = Provenance.of(
        wider, request, simulation.schedule.scenarios, simulation.seconds, notes
    )
    provenance = replace(provenance, links=len(after.links), exposure=float(after.exposure.sum()))
    return Answer("whatif", {"changes": table}, facts, provenance)


def _nested(table: pd.DataFrame, column: str) -> dict[str, Any]:
    """One column of the table in the shape of a run's figures."""
    nested: dict[str, Any] = {"levels": {}}
    for row in table.to_dict("records"):
        place = (
            nested
            if np.isnan(row["level"])
            else nested["levels"].setdefault(level_key(row["level"]), {})
        )
        place |= {row["measure"]: row[column], f"{row['measure']}_se": row[f"{column}_se"]}
    return nested


def _both_books(
    old: Portfolio, wider: Portfolio, own: WhatIfOptions
) -> tuple[Portfolio, Portfolio]:
    """Before and after, on the same firms and facilities, so that they can share random numbers."""
    owner, size = wider.facilities.firm, len(wider.firms)
    place = np.arange(len(owner)) - row_starts(owner, size)[owner]
    is_new = place >= np.bincount(old.facilities.firm, minlength=size)[owner]
    removed = np.isin(owner, [old.firms.find(name, "--remove") for name in own.remove]) & ~is_new
    links = _without(wider, own.remove_link)
    same = all(
        np.array_equal(getattr(links, c), getattr(old.links, c))
        for c in ("firm", "partner", "kind", "value")
    )
    return _emptied(wider, is_new, old.links), _emptied(
        wider, removed, old.links if same else links
    )


def _emptied(portfolio: Portfolio, gone: Flags, links: Links) -> Portfolio:
    facilities = replace(portfolio.facilities, exposure=portfolio.facilities.exposure * ~gone)
    values = None if portfolio.values is None else portfolio.values * ~gone[:, None]
    return replace(portfolio, facilities=facilities, values=values, links=links)


def _without(portfolio: Portfolio, pairs: Sequence[str]) -> Links:
    links, keep = portfolio.links, np.ones(len(portfolio.links), bool)
    known = {*portfolio.firms.ids, *portfolio.firms.names} if pairs else set()
    for pair in pairs:
        # An id or a name may itself hold "=", so take the split whose first part is one.
        splits = [at for at, letter in enumerate(pair) if letter == "="]
        if not splits:
            raise refusal(f'--remove-link: "{pair}" does not have the form FIRM=PARTNER.')
        at = next((at for at in splits if pair[:at].strip() in known), splits[0])
        firm, partner = (
            portfolio.firms.find(n.strip(), "--remove-link") for n in (pair[:at], pair[at + 1 :])
        )
        found = (links.firm == firm) & (links.partner == partner)
        if not found.any():
            raise refusal(
                f'--remove-link: "{pair[:at]}" does not depend on "{pair[at + 1 :]}".',
                "Name the dependent firm first, then its partner.",
            )
        keep &= ~found
    return links.where(keep)
