"""From a description to a result, in closed form or by simulation."""

from __future__ import annotations

import os
from typing import Any

from knockon import formats
from knockon.economy.constants import box_variance, limit_constant, no_closed_form
from knockon.economy.description import Description, describe
from knockon.economy.distributions import NormalMixture
from knockon.economy.lattice import box_side, simulate
from knockon.economy.result import EconomyResult

_USUAL_FIRMS = 10_000


def lattice_economy(file: str | os.PathLike[str] | None = None, **options: Any) -> EconomyResult:
    """The loss on a portfolio of firms that sit on a lattice and copy their partners' stress.

    `file` is a TOML description, or a folder with an `economy.toml`. The options are those of
    `knockon economy`, and win over the file; its tables may be given as dictionaries.

        lattice_economy(firms=10_000, dimension=3, pd=(0.005, 0.02),
                        stressed={"law": "beta", "a": 2, "b": 8}).loss.var(0.999)
    """
    return solve(describe(file, options))


def solve(description: Description) -> EconomyResult:
    return (_simulated if description.lattice.simulate else _closed_form)(description)


def _closed_form(description: Description) -> EconomyResult:
    options, warnings = description.options, list(description.provenance.notes)
    firms, dimension = options.firms or _USUAL_FIRMS, options.dimension
    if dimension <= 2:
        raise no_closed_form(dimension)
    baseline = loss = NormalMixture(description.loss, firms, own=firms, pairs=firms)
    if options.method == "finite":
        pairs = box_variance(firms ** (1 / dimension), dimension)
        loss = NormalMixture(description.loss, firms, own=firms, pairs=pairs)
    elif options.method == "limit":
        pairs = limit_constant(dimension) * firms ** (1 + 2 / dimension)
        loss = NormalMixture(description.loss, firms, own=0, pairs=pairs)
        warnings += _limit_warning(loss, baseline, options.levels)
    if loss.is_merged:
        warnings.append(
            "A large sample was merged into fewer values, which keep its first three moments."
        )
    if description.loss.counts_defaults and (negative := 1 - float(loss.tail(0))) > 0.01:
        warnings.append(
            f"The normal approximation gives a {formats.percent(negative)} chance to a negative "
            "loss. It is unreliable in the states of the economy where few defaults are expected."
        )
    top, most = max(options.levels), firms * description.loss.most
    if loss.var(top) > most + 1e-3 * abs(most):
        warnings.append(
            f"The normal approximation puts the {formats.level(top)} VaR above the most that these "
            f"firms can lose, {formats.number(most)}. It needs more firms, or a higher dimension."
        )
    return EconomyResult(description, firms, loss, baseline, None, warnings)


def _limit_warning(
    limit: NormalMixture, independent: NormalMixture, levels: tuple[float, ...]
) -> list[str]:
    top = max(levels)
    if limit.sd < independent.sd * (1 - 1e-12):
        figure, ours, theirs = "deviation", limit.sd, independent.sd
    elif top > 0.5 and limit.var(top) < independent.var(top) - 1e-6 * independent.sd:
        figure, ours, theirs = f"{formats.level(top)} VaR", limit.var(top), independent.var(top)
    else:
        return []
    return [
        f"--method limit claims less risk than independence: a {figure} of {formats.number(ours)} "
        f"against {formats.number(theirs)}. It keeps only the term that wins in the limit, and "
        "drops the firms' own noise. Use --method finite."
    ]


def _simulated(description: Description) -> EconomyResult:
    options, warnings = description.options, list(description.provenance.notes)
    side, dimension = box_side(options.firms, options.dimension), int(options.dimension)
    firms, scenarios = side**dimension, description.lattice.scenarios
    if options.firms not in (None, firms):
        warnings.append(
            f"{options.firms:,} firms do not fill a box: {firms:,} were taken, {side:,} to a side."
        )
    lattice = simulate(description.loss, side, dimension, description.lattice)
    if lattice.cutoff and lattice.cutoff.variance_error > 0.05:
        warnings.append(
            f"The walks were cut off at time {lattice.cutoff.time:,g}, so the variance of the "
            f"stressed count may be up to {formats.percent(lattice.cutoff.variance_error)} too "
            "low. Raise --cutoff, or use the closed form."
        )
    if thin := [level for level in options.levels if scenarios * (1 - level) < 9.999]:
        warnings.append(
            f"Fewer than 10 of the {scenarios:,} scenarios lie beyond {formats.level(min(thin))}, "
            "so VaR and ES from that level up are rough. Raise --scenarios."
        )
    return EconomyResult(description, firms, lattice.loss, lattice.baseline, lattice, warnings)
