"""A quick version of benchmarks/coverage.py and benchmarks/variance.py."""

import numpy as np
from scipy import stats

import knockon
from benchmarks.coverage import coverage
from benchmarks.variance import dozen_names, plain_variance

SEEDS = 50


def test_intervals_cover_the_truth_and_are_not_padded():
    fewest = stats.binom.ppf(1e-4, SEEDS, 0.95) / SEEDS
    for figure, covered, width in coverage(dozen_names(), SEEDS, 100, scenarios=8192, threads=1):
        assert covered >= fewest, figure
        assert abs(np.log(width)) < 4 / np.sqrt(2 * SEEDS), figure


def test_importance_sampling_sharpens_the_tail_and_spares_the_body():
    result = knockon.run(knockon.example("regional-bank"), scenarios=16_384, baseline=False)
    gains = {
        level: plain_variance(result.loss, level) / result.loss.es_se(level) ** 2 / result.scenarios
        for level in (0.95, 0.999)
    }
    assert gains[0.95] > 0.5
    assert gains[0.999] > 100
