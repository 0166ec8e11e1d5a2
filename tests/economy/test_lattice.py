import numpy as np
import pytest
from scipy.special import ive

from knockon.economy.constants import box_variance, escape_probability
from knockon.economy.solve import lattice_economy


def simulated(**options):
    return lattice_economy(simulate=True, **options)


def test_a_line_through_time_follows_its_closed_form():
    table = simulated(dimension=1, firms=100, times=(0.5, 4, 50), scenarios=600).through_time
    for row in table.iloc[:-1].itertuples():
        apart = ive(0, 2 * row.time) + ive(1, 2 * row.time)  # by the reflection principle
        assert abs(row.neighbour_correlation - (1 - apart)) < 4 * row.neighbour_correlation_se


def test_a_plane_matches_the_process_run_forwards():
    random, side, runs = np.random.default_rng(3), 16, 3000
    states, everywhere = random.random((runs, side, side)) < 0.5, np.arange(runs)
    events = random.poisson(2.0 * side**2, runs)
    for event in range(events.max()):
        at = everywhere[events > event]
        x, y, way = random.integers(0, [[side], [side], [4]], (3, len(at)))
        dx, dy = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[:, way]
        states[at, x, y] = states[at, (x + dx) % side, (y + dy) % side]
    forwards = 2 * (states == np.roll(states, 1, axis=1)).mean(axis=(1, 2)) - 1
    row = simulated(dimension=2, firms=400, times=(2,), scenarios=600).through_time.iloc[0]
    error = np.hypot(row.neighbour_correlation_se, forwards.std() / runs**0.5)
    assert abs(row.neighbour_correlation - forwards.mean()) < 4 * error


@pytest.mark.parametrize(("dimension", "side", "cutoff"), [(3, 4, 3000), (4, 3, 300), (5, 3, 100)])
def test_equilibrium_has_the_closed_forms_within_the_stated_bounds(dimension, side, cutoff):
    options = {"dimension": dimension, "firms": side**dimension, "stressed": 0.3}
    result = simulated(times=(), cutoff=cutoff, scenarios=1000, **options)
    found, bounds = result.through_time.iloc[-1], result.to_dict()["lattice"]["cutoff"]
    assert bounds["variance_error"] < 0.05

    short = 1 - escape_probability(dimension) - found.neighbour_correlation
    noise = 4 * found.neighbour_correlation_se
    assert -noise < short < bounds["correlation_error"] + noise

    ratio, noise = box_variance(side, dimension) / side**dimension, 4 * found.variance_ratio_se
    assert -noise < ratio - found.variance_ratio < bounds["variance_error"] * ratio + noise

    finite, noise = lattice_economy(**options).loss.sd, 4 * result.loss.sd_se
    assert -noise < finite - result.loss.sd < bounds["variance_error"] / 2 * finite + noise
    assert found.all_agree < 0.1  # both states last


@pytest.mark.parametrize("dimension", [1, 2])
def test_low_dimensions_cluster(dimension):
    result = simulated(dimension=dimension, firms=16, times=(0, 10, 1e3, 1e5), scenarios=200)
    agree = result.through_time["all_agree"].to_numpy()
    assert np.all(np.diff(agree) > 0)
    assert agree[0] == pytest.approx(2**-15)
    assert set(result.loss.draws) == {0, 16}


def test_defaults_and_an_uncertain_share_are_simulated_too():
    options = {"dimension": 5, "firms": 243, "pd": (0.05, 0.4)}
    options["stressed"] = {"law": "uniform", "low": 0.2, "high": 0.4}
    drawn, exact = simulated(times=(), scenarios=800, **options), lattice_economy(**options)
    for ours, theirs in ((drawn.loss, exact.loss), (drawn.baseline, exact.baseline)):
        assert abs(ours.mean - theirs.mean) < 4 * ours.mean_se
        assert abs(ours.sd - theirs.sd) < 4 * ours.sd_se


def test_runs_repeat_and_a_short_cutoff_is_flagged():
    first, again, other = (simulated(times=(1,), cutoff=5, scenarios=20, seed=s) for s in (1, 1, 2))
    assert first.to_dict() == again.to_dict()
    assert first.loss.mean != other.loss.mean
    assert any("cut off at time 5" in warning for warning in first.warnings)
