"""Scenarios of the Poisson methods. They serve contributions only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from knockon.compute.arrays import Floats
from knockon.engine.sampler import Block, Hints
from knockon.models.infection.problem import ExactBook
from knockon.models.parts.events import default_events
from knockon.models.parts.valuation import EventOutcome, Valuation


@dataclass(frozen=True, eq=False)
class OutbreakSampler:
    """A Poisson number of independent copies of a sector holds a Poisson number of outbreaks."""

    book: ExactBook
    valuation: Valuation

    @property
    def hints(self) -> Hints:
        return Hints(np.full((int(self.book.has_factor), 1), -3.0))

    @property
    def cost(self) -> float:
        return 100.0 * len(self.book.slope)

    def sample(self, block: Block, drivers: Floats) -> EventOutcome:
        random, parts = block.generator("outbreaks"), []
        for sector, chance in self.book.given(drivers[0]):
            copies = random.poisson(self.book.intensity_ratio(sector, chance))
            scenario = np.repeat(np.arange(block.size), copies)
            fallen = random.binomial(sector.count, chance[scenario])
            struck = fallen.any(axis=1)
            scenario, fallen = scenario[struck], fallen[struck]
            spared = (1 - sector.infection) ** fallen.sum(axis=1, keepdims=True)
            fallen += random.binomial(sector.count - fallen, 1 - spared)
            copy, firm = np.nonzero(fallen)
            parts.append(default_events(scenario[copy], sector.firms[firm], 0, fallen[copy, firm]))
        events = np.concatenate(parts)
        return EventOutcome(self.valuation, block, events, self.valuation.losses(events, block))
