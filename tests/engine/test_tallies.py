"""Tallies and risk measures, against the raw scenarios that went into them."""

import numpy as np
import pytest
from scipy import stats

from knockon.engine.sampler import Block, Proposal
from knockon.engine.tally import Atoms, LossTally
from knockon.risk.distribution import LossDistribution
from knockon.risk.law import DiscreteLaw

LEVELS = (0.5, 0.95, 0.999)


def tallied(losses, weights=None, blocks=64):
    tally, weights = LossTally(), np.ones(len(losses)) if weights is None else weights
    for block, rows in enumerate(np.array_split(np.arange(len(losses)), blocks)):
        tally.add(Atoms.of(losses[rows], weights[rows]), block)
    return tally


def distribution(*arguments):
    return LossDistribution(DiscreteLaw.of(tallied(*arguments)))


@pytest.mark.parametrize("shift", [0, -3, 1e6])
@pytest.mark.parametrize("size", [5000, 400_000])
def test_weighted_figures_equal_those_of_the_raw_scenarios(size, shift):
    random = np.random.default_rng(size)
    losses, weights = random.lognormal(0, 1.5, size) + shift, random.uniform(0.1, 3, size)
    loss = distribution(losses, weights)
    assert loss.mean == pytest.approx(np.average(losses, weights=weights), rel=1e-12)
    assert loss.sd**2 == pytest.approx(np.cov(losses, aweights=weights, ddof=0), rel=1e-9)
    for level in LEVELS:
        var = np.quantile(losses, level, weights=weights, method="inverted_cdf")
        es = var + np.average(np.maximum(losses - var, 0), weights=weights) / (1 - level)
        assert loss.var(level) == pytest.approx(var, rel=1e-4)
        assert loss.es(level) == pytest.approx(es, rel=1e-4)


def test_a_level_that_falls_on_a_step_takes_the_lower_loss():
    loss = distribution(np.arange(1.0, 1001))
    assert [loss.var(level) for level in (0.9, 0.95, 0.999)] == [900, 950, 999]
    assert loss.es(0.99) == pytest.approx(995.5)


def test_atoms_closer_than_a_bin_stay_apart():
    losses = np.random.default_rng(0).permutation(np.repeat([0, 1e9, 1e9 + 1], [900, 80, 20]))
    loss = distribution(losses)
    assert (loss.var(0.95), loss.var(0.99)) == (1e9, 1e9 + 1)


def test_an_atom_among_continuous_losses_is_found_exactly():
    random = np.random.default_rng(0)
    losses = np.where(random.random(500_000) < 0.1, 37.7, random.uniform(0, 40, 500_000))
    assert DiscreteLaw.of(tallied(losses)).resolution > 1e-5, "the test needs a binned tally"
    assert distribution(losses).var(0.9) == 37.7


def test_memory_does_not_grow_with_the_scenarios():
    random = np.random.default_rng(0)
    sizes = [tallied(random.uniform(1, 4, count)) for count in (400_000, 2_000_000)]
    few, many = (tally.fine.sums.nbytes + tally.coarse.sums.nbytes for tally in sizes)
    assert many <= few


def test_errors_match_their_closed_forms():
    size, level = 400_000, 0.99
    runs = [distribution(np.random.default_rng(seed).exponential(size=size)) for seed in range(10)]
    noise = 4 / np.sqrt(2 * 63 * len(runs))  # of an error taken from 64 replicates

    def reported(error):
        return pytest.approx(np.mean([error(loss) for loss in runs]), rel=noise)

    assert np.sqrt(1 / size) == reported(lambda loss: loss.mean_se)
    assert np.sqrt(2 / size) == reported(lambda loss: loss.sd_se)
    assert np.sqrt((1 + level) / (1 - level) / size) == reported(lambda loss: loss.es_se(level))
    var_se = np.sqrt(level / (1 - level) / size)
    assert var_se == reported(lambda loss: np.diff(loss.var_interval(level))[0] / 4)


def test_a_shifted_stratified_mixture_leaves_the_law_alone():
    proposal = Proposal(np.array([0.3, 0.5, 0.2]), np.array([[0, 0, 0], [-3, -1, 0], [0, 2, 2.0]]))
    estimates = []
    for number in range(400):
        drivers, weights = proposal.draw(Block(0, "main", number, 257))
        assert weights.max() <= 1 / 0.3
        events = [drivers[0] < -3.5, drivers[1] + drivers[2] > 4, drivers[2] ** 2, weights > 0]
        estimates.append(np.mean(events * weights, axis=1))
    exact = [stats.norm.cdf(-3.5), stats.norm.sf(4 / np.sqrt(2)), 1, 1]
    assert (np.abs(np.mean(estimates, axis=0) - exact) < 4 * stats.sem(estimates)).all()
