"""The same seed gives the same bits: on any number of threads."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import knockon
from tests.engine.runs import figures


@pytest.mark.parametrize(
    ("example", "options"),
    [
        ("regional-bank", {"model": "asset", "scenarios": 5001, "by": "region"}),
        ("town", {"years": 2, "precision": 0.02}),
        ("town", {"model": "factor", "precision": 0.004, "sampling": "plain"}),
        ("bonds", {"rate": 0.03, "scenarios": 3000, "copula": "t", "dof": 6}),
    ],
)
def test_any_number_of_threads_gives_the_same_bits(example, options):
    study = knockon.example(example)
    one, two, five = (knockon.run(study, threads=n, **options).to_dict() for n in (1, 2, 5))
    assert figures(one) == figures(two) == figures(five)
    assert knockon.run(study, seed=1, **options).loss.mean != one["loss"]["mean"]


def test_runs_at_the_same_time_do_not_disturb_each_other():
    study = knockon.example("regional-bank")

    def es(_):
        return knockon.run(study, scenarios=4096, threads=1).loss.es(0.999)

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(es, range(3))) == {es(None)}


def test_a_run_stops_at_its_precision_or_says_that_the_cap_came_first():
    study = knockon.example("town")
    sharp = knockon.run(study, "factor", precision=0.003, sampling="plain")
    assert 0.001 < sharp.loss.es_se(0.999) / sharp.loss.es(0.999) <= 0.003
    assert not any("cap" in warning for warning in sharp.warnings)
    capped = knockon.run(study, "factor", precision=1e-5, max_scenarios=50_000)
    assert capped.scenarios == 50_000
    assert any("cap of 50,000" in warning for warning in capped.warnings)
