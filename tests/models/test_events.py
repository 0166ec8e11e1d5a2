"""An event has the right year, the right factors for that year, and the grade just before it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import knockon
from knockon.engine.sampler import Block, Proposal
from knockon.engine.workers import threads
from knockon.models.base import Case, Setting
from knockon.models.registry import MODELS
from knockon.scenarios.events import MOVE, NUMBER, SCENARIO, label, pack, unpack
from tests.models.checks import LIVELY, SEED, agree, every_model, feeding
from tests.twins.world import World

YEARS, SCENARIOS, LOADING = 3, 24_000, 0.5


def sample(study, model):
    model = MODELS[model]()

    def reading_grades(portfolio, years):
        return replace(model.loss_model(portfolio, years), reads_grades=True)

    with threads(1) as workers:
        setting = Setting(YEARS, True, False, SEED, workers, reading_grades)
        sampler = model.prepare([Case(study.portfolio)], setting)[0].sampler
    block = Block(SEED, "main", 0, SCENARIOS)
    return sampler.sample(block, Proposal.plain(sampler.initial_shifts.drivers).draw(block)[0])


def agree_on_defaults(scenarios, chosen, year, alive, chance):
    """The `chosen` events are the year's defaults among so many firms with this PD.

    E[default × Z] is −loading × φ(Φ⁻¹(PD)) for the year's own factor, and 0 for a later one.
    """
    events = scenarios.events[chosen]
    count = np.bincount(events[:, SCENARIO], events[:, NUMBER], SCENARIOS)
    factor = scenarios.drawn.factors[0, year:]
    seen, expected = np.vstack([count, count * factor]), np.zeros(1 + len(factor))
    expected[:2] = alive * chance, -alive * LOADING * stats.norm.pdf(stats.norm.ppf(chance))
    agree(seen.mean(axis=1), expected, stats.sem(seen, axis=1), what=f"year {year + 1}")


@every_model
def test_a_default_goes_with_the_factors_of_its_year(model):
    world = World([0.1] * 13, 1, LOADING, count=[1] * 12 + [8])
    scenarios = sample(feeding(world, model), model)
    years = unpack.py_func(scenarios.events[:, MOVE])[0]
    for year in range(YEARS):
        agree_on_defaults(scenarios, years == year, year, 20 * 0.9**year, 0.1)


@pytest.mark.parametrize(
    ("firms", "members", "priced"),
    [(15, 1, False), (1, 40, False), (60, 1, False), (60, 1, True)],
    ids=["single firms", "a pool", "a cohort's defaults", "a cohort's moves"],
)
def test_a_default_has_the_grade_just_before_it(firms, members, priced):
    start = 0 if priced else 1  # a cohort's moves are sampled together only if they are rare
    grades, counts = [start] * firms, [members] * firms
    world = World([0.03] * firms, 1, LOADING, count=counts, matrix=LIVELY, grade=grades)
    spreads = pd.DataFrame({"rating": list("ABC"), "spread": [0.01, 0.02, 0.05]})
    study = knockon.Study(**world.tables(maturity=5), spreads=spreads if priced else None)
    scenarios, matrix = sample(study, "factor"), world.rows()[0][0]
    years, old, new = unpack.py_func(scenarios.events[:, MOVE])
    assert scenarios.default == 3
    for year in range(YEARS):
        alive = firms * members * np.linalg.matrix_power(matrix, year)[start]
        for grade in range(3):
            chosen = (years == year) & (old == grade) & (new == 3)
            agree_on_defaults(scenarios, chosen, year, alive[grade], matrix[grade, 3])
    if firms == 60 and not priced:
        assert (new == 3).all()
        assert (label.py_func(scenarios.events[:, MOVE]) == pack.py_func(years, start, 3)).all()
