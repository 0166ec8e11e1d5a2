"""A quick form of benchmarks/calibration_coverage.py, which has many more seeds and cases."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration_coverage import covered, study


@pytest.mark.parametrize(
    ("case", "seeds"),
    [
        ("sectors, moments, 10 years, 1,000 firms", 8),
        ("sectors, likelihood, 10 years, 1,000 firms", 8),
        ("sectors, likelihood, 20 years, rates", 40),
        ("migration, 15 years, loading 0.25", 200),
        ("cascade, scores, 10 years", 100),
        ("cascade, ratios, 7 judgements", 40),
        ("infection, 20 years, 50 firms", 8),
        ("voter, 15 years, 8 portfolios", 8),
    ],
)
def test_intervals_cover_and_are_not_padded(case, seeds):
    for name, (truth, rows) in study(case, seeds).items():
        assert covered(truth, rows).sum() >= stats.binom.ppf(0.001, seeds, 0.95), name
        # An honest interval is about four deviations of the estimate wide.
        least_share = np.sqrt(stats.chi2.ppf(0.001, seeds - 1) / (seeds - 1))
        width, deviation = np.median(rows[:, 3] - rows[:, 2]), rows[:, 0].std(ddof=1)
        assert width < 1.5 * 3.92 * deviation / least_share, name
