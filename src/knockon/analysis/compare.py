"""Do the models agree?"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import pandas as pd

from knockon.analysis.answer import Answer
from knockon.analysis.options import NOT_IN_COMPARE, resolve_options
from knockon.analysis.result import Result
from knockon.analysis.run import run
from knockon.formats import level
from knockon.models.base import Model
from knockon.models.registry import MODELS
from knockon.options import flag
from knockon.problems import InputError
from knockon.reading.study import Study
from knockon.report.document import figures, flat_figures, uplifts
from knockon.report.wording import amount

_ASSET_AND_CASCADE = (
    "From the same shares, cascade usually shows much less uplift than asset, where a partner "
    "hurts well before it defaults. That is a difference between the models, and no error."
)


def compare(study: Study, **options: Any) -> Answer:
    """Run every model that the study can feed. Each takes those of the options that apply to it."""
    options = {name: value for name, value in options.items() if value is not None}
    particular = {name for kind in MODELS.values() for name in kind.names()}
    resolve_options(
        study,
        "factor",
        {k: v for k, v in options.items() if k not in particular},
        None,
        NOT_IN_COMPARE,
    )
    results: dict[str, Result] = {}
    skipped = []
    refusals: list[InputError] = []
    for name, kind in MODELS.items():
        own = {k: v for k, v in options.items() if k not in particular or k in kind.names()}
        kind.pick(own)  # a bad value is an error, not a reason to skip the model
        reason = _lacking(study, kind)
        if not reason:
            try:
                results[name] = run(study, name, **own)
            except InputError as error:
                reason, refusals = str(error.problems[0]).replace("\n ", ""), [*refusals, error]
        if reason:
            skipped.append({"model": name, "reason": reason})
    if not results:
        raise refusals[0]

    models, rows = [], []
    for name, result in results.items():
        levels, baseline = result.options["levels"], result.baseline
        loss = figures(result.loss, levels)
        uplift = None if baseline is None else uplifts(result.loss, baseline, levels)
        plain = None if baseline is None else figures(baseline, levels)
        models.append(
            {
                "model": name,
                "scenarios": result.scenarios,
                "loss": loss,
                "baseline": plain,
                "uplift": uplift,
                "cycle_only": result.cycle_only and figures(result.cycle_only, levels),
            }
        )
        es = (None, None) if baseline is None else result.uplift()
        rows.append(
            {"model": name, **flat_figures(loss), "es_uplift": es[0], "es_uplift_se": es[1]}
        )
    provenances = [result._provenance for result in results.values()]
    provenance = replace(
        provenances[0],
        model="all",
        scenarios=sum(each.scenarios for each in provenances),
        options={k: v for each in provenances for k, v in each.options.items() if k != "model"},
        seconds={
            step: sum(each.seconds[step] for each in provenances)
            for step in ("prepare", "simulate")
        }
        | {"read": study.seconds},
        warnings=_warnings(results, options, particular),
    )
    notes = [_ASSET_AND_CASCADE] if {"asset", "cascade"} <= set(results) else []
    if "asset" in results and results["asset"].cycle_only is not None:
        top = results["asset"].options["levels"][-1]
        cycle, names = (amount(part.value) for part in results["asset"].split())
        notes.append(
            f"In asset, what links add to ES {level(top)} is {cycle} from the amplified cycle and "
            f"{names} from shared names."
        )
    facts = {"models": models, "skipped": skipped, "notes": notes}
    return Answer("compare", {"comparison": pd.DataFrame(rows)}, facts, provenance)


def _lacking(study: Study, kind: type[Model]) -> str:
    if "links" in kind.tables and not len(study.portfolio.links):
        return "The study has no links."
    return ""


def _warnings(
    results: dict[str, Result], options: dict[str, Any], particular: set[str]
) -> tuple[str, ...]:
    """That a model leaves the links or the infection rates aside is the point of comparing."""
    seen = Counter(note for result in results.values() for note in result.warnings)
    notes = [
        note if seen[note] > 1 or f"{name} model" in note else f"{name}: {note}"
        for name, result in results.items()
        for note in result.warnings
        if not note.endswith(("the links table.", "infection column."))
    ]
    for option in sorted(particular & set(options)):
        takers = [name for name in results if option in MODELS[name].names()]
        notes.append(
            f"{flag(option)} applies to {' and '.join(takers) or 'none of these models'} only."
        )
    return tuple(dict.fromkeys(notes))
