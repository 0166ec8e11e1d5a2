"""A run as one JSON document."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from knockon.formats import level_key
from knockon.risk.comparison import Estimate, Measure, difference, uplift
from knockon.risk.distribution import LossDistribution, law_of

if TYPE_CHECKING:
    from knockon.analysis.result import Result

AT_A_LEVEL: tuple[Measure, ...] = ("var", "es", "capital")


def figures(loss: LossDistribution, levels: Sequence[float]) -> dict[str, Any]:
    def at(level: float) -> dict[str, float]:
        low, high = loss.var_interval(level)
        return {
            "var": loss.var(level),
            "var_se": loss.var_se(level),
            "var_low": low,
            "var_high": high,
            "es": loss.es(level),
            "es_se": loss.es_se(level),
            "capital": loss.capital(level),
            "capital_se": loss.capital_se(level),
        }

    moments = {"mean": loss.mean, "mean_se": loss.mean_se, "sd": loss.sd, "sd_se": loss.sd_se}
    return {**moments, "levels": {level_key(level): at(level) for level in levels}}


def flat_figures(nested: Mapping[str, Any]) -> dict[str, Any]:
    """`figures` as one row of a table, at the top level only."""
    *_, top = nested["levels"].values()
    return {**{name: value for name, value in nested.items() if name != "levels"}, **top}


def uplifts(
    loss: LossDistribution, baseline: LossDistribution, levels: Sequence[float]
) -> dict[str, Any]:
    """In the shape of `figures`, as fractions."""
    return _estimates(partial(uplift, law_of(loss), law_of(baseline)), levels)


def _added(
    after: LossDistribution | None, before: LossDistribution | None, levels: Sequence[float]
) -> dict[str, Any] | None:
    if after is None or before is None:
        return None
    return _estimates(partial(difference, law_of(after), law_of(before)), levels)


def _estimates(
    estimate: Callable[[Measure, float], Estimate], levels: Sequence[float]
) -> dict[str, Any]:
    def at(level: float, measures: Sequence[Measure]) -> dict[str, float]:
        found: dict[str, float] = {}
        for measure in measures:
            found[measure], found[f"{measure}_se"] = estimate(measure, level)
        return found

    by_level = {level_key(level): at(level, AT_A_LEVEL) for level in levels}
    return {**at(levels[-1], ("mean", "sd")), "levels": by_level}


def run_document(result: Result) -> dict[str, Any]:
    levels, by = result.options["levels"], result.options["by"]
    years: list[dict[str, Any]] = [
        {
            "year": each.year,
            "loss": figures(each.loss, levels),
            "baseline": each.baseline and figures(each.baseline, levels),
            "uplift": each.baseline and uplifts(each.loss, each.baseline, levels),
            "cycle_only": each.cycle_only and figures(each.cycle_only, levels),
            "amplified_cycle": _added(each.cycle_only, each.baseline, levels),
            "shared_names": _added(each.loss, each.cycle_only, levels),
        }
        for each in result.years
    ]
    body = {
        "expected_loss": result.expected_loss,
        **{name: part for name, part in years[-1].items() if name != "year"},
        "years": years,
        **result.facts,
        **{name: result.tables[name] for name in result.tables if not name.endswith("_matrix")},
        **({} if by is None else {"segments": result.contributions(by)}),
    }
    return result._provenance.framing(body)
