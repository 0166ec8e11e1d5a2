"""The book's loss distribution without simulation."""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from knockon.compute.arrays import Floats
from knockon.models.infection.counts import NEGLIGIBLE
from knockon.models.infection.grid import (
    Rounding,
    Spikes,
    Window,
    compound_poisson,
    convolve,
    scaled,
)
from knockon.models.infection.plan import FACTOR_REACH, Plan
from knockon.models.infection.problem import ExactBook
from knockon.models.infection.unlike import unlike_sector_loss

_HALVINGS = 4
# Halving the step at least squares the error, so the finer result is then good to 1e-6 or better.
_SETTLED = 1e-3


class Atoms(NamedTuple):
    losses: Floats  # ascending
    chances: Floats


def distribution(book: ExactBook, plan: Plan, rounding: Rounding = "split") -> Atoms | None:
    """None if the quadrature over the factor does not settle."""
    window: Window | None
    if book.has_factor:
        window = _over_factor(book, plan, rounding)
    else:
        window = _given_factor(book, 0.0, plan.unit, rounding, NEGLIGIBLE)
    if window is None:
        return None
    cells, chances = Spikes.of(window.chances, window.start)
    unit = Fraction(repr(plan.unit))  # so that three units of 0.1 are 0.3
    if unit.denominator > 1e12:
        return Atoms(cells * plan.unit, chances)
    return Atoms(cells * float(unit.numerator) / unit.denominator, chances)


def _given_factor(
    book: ExactBook, factor: float, unit: float, rounding: Rounding, negligible: float
) -> Window:
    parts: list[Spikes] = []
    by_loss: dict[float, list[Spikes]] = defaultdict(list)
    for sector, chance in book.given(factor):
        if not sector.has_like_losses:
            units, infection = sector.loss / unit, sector.infection
            part = unlike_sector_loss(sector.count, chance, units, infection, rounding, negligible)
        else:
            part = Spikes.of(book.defaults(sector, chance, negligible))
            if book.method == "exact":
                by_loss[float(sector.loss[0])].append(part)
                continue
            part = scaled(part, sector.loss[0] / unit, rounding)
        parts.append(Spikes(part.cells, part.chances * book.intensity_ratio(sector, chance)))
    if book.method != "exact":
        return compound_poisson(parts, negligible)
    for loss, counts in by_loss.items():  # adding up counts first is cheaper, and rounds only once
        together = convolve(counts, negligible)
        parts.append(scaled(Spikes.of(together.chances, together.start), loss / unit, rounding))
    return convolve(parts, negligible)


def _over_factor(book: ExactBook, plan: Plan, rounding: Rounding) -> Window | None:
    """The trapezoid rule, with the step halved until no tail probability above 1e-13 moves."""

    def added(total: Window, factors: Floats, step: float) -> Window:
        for factor in factors:
            height = math.exp(-(factor**2) / 2)
            given = _given_factor(book, factor, plan.unit, rounding, 10 * NEGLIGIBLE / height)
            total = total.plus(given, step * height / math.sqrt(2 * math.pi))
        return total

    panels = math.ceil(2 * FACTOR_REACH / plan.step)
    factors, step = np.linspace(-FACTOR_REACH, FACTOR_REACH, panels + 1, retstep=True)
    coarse = added(Window(0, np.zeros(1)), factors, float(step))
    for _ in range(_HALVINGS):
        panels *= 2
        factors, step = np.linspace(-FACTOR_REACH, FACTOR_REACH, panels + 1, retstep=True)
        fine = added(Window(0, coarse.chances / 2), factors[1::2], float(step))
        tail, moved = (np.cumsum(w.chances[::-1]) for w in (fine, fine.plus(coarse, -1)))
        if np.all(np.abs(moved) <= _SETTLED * np.maximum(tail, 1e-13)):
            return fine
        coarse = fine
    return None
