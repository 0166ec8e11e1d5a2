import math
import tomllib

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit, ndtr, ndtri

from knockon.economy.constants import box_variance, limit_constant
from knockon.economy.laws import AtomicLaw, gamma_sum
from knockon.economy.solve import lattice_economy
from knockon.examples.economies import EXAMPLES

FIRMS = 10_000
PAIRS = box_variance(FIRMS ** (1 / 3), 3)
PROBIT = {"function": "probit", "weights": [1], "stress_shift": 2, "intercept": -3}


def case(name, **options):
    example = next(entry for entry in EXAMPLES if entry.name == f"economy-{name}")
    return lattice_economy(**tomllib.loads(example.build()["economy.toml"]) | options)


def tail_given(loss, share, sound, stressed, pairs=PAIRS):
    """P(L > loss) given the stressed share and both PDs."""
    own = (1 - share) * sound * (1 - sound) + share * stressed * (1 - stressed)
    variance = FIRMS * own + share * (1 - share) * (stressed - sound) ** 2 * pairs
    mean = FIRMS * (share * stressed + (1 - share) * sound)
    return ndtr((mean - loss) / np.sqrt(np.maximum(variance, 1e-200)))


@pytest.mark.parametrize("dimension", [3, 4, 5])
def test_three_variances_with_sure_losses(dimension):
    variances = {
        "independent": FIRMS / 4,
        "limit": limit_constant(dimension) * FIRMS ** (1 + 2 / dimension) / 4,
        "finite": box_variance(FIRMS ** (1 / dimension), dimension) / 4,
    }
    for method, variance in variances.items():
        loss, sd, score = case(f"{dimension}d", method=method).loss, variance**0.5, ndtri(0.999)
        assert loss.var(0.999) == pytest.approx(5000 + sd * score, 1e-10)
        assert loss.es(0.999) == pytest.approx(5000 + sd * stats.norm.pdf(score) / 0.001, 1e-10)
        assert loss.density(5000) == pytest.approx(stats.norm.pdf(0) / sd)


def test_the_limit_warns_when_it_claims_less_than_independence():
    options = {"dimension": 5, "stressed": 0.2, "pd": (0.005, 0.02)}
    limit = lattice_economy(method="limit", **options)
    assert (round(limit.loss.sd, 1), round(limit.baseline.sd, 1)) == (2.3, 8.9)
    assert "less risk than independence" in limit.warnings[0]
    finite = lattice_economy(**options)
    assert finite.loss.sd > finite.baseline.sd
    assert not finite.warnings + case("3d", method="limit").warnings


def test_atoms_of_the_stressed_share():
    result, sd = case("two-states"), math.sqrt(0.21 * PAIRS)
    wanted = 0.4 * ndtr((3000 - 6000) / sd) + 0.6 * ndtr((7000 - 6000) / sd)
    assert result.loss.tail(6000) == pytest.approx(wanted, 1e-12)
    assert [result.large_portfolio_quantile(level) for level in (0.39, 0.4, 0.41)] == [
        0.3,
        0.3,
        0.7,
    ]


@pytest.mark.parametrize("firms", [100, FIRMS, 10**9])
def test_a_uniform_mean_loss_has_no_ripples_however_narrow_the_normals(firms):
    law, sd = case("mean-uniform", firms=firms).baseline, math.sqrt(firms) / 4
    losses = np.append(firms * np.linspace(0.3, 0.7, 23), 0.7 * firms + 5 * sd)
    wanted = (ndtr((0.7 * firms - losses) / sd) - ndtr((0.3 * firms - losses) / sd)) / (0.4 * firms)
    assert law.density(losses) == pytest.approx(wanted, rel=1e-4, abs=0)


def test_contagion_shows_only_when_the_mean_loss_is_nearly_certain():
    def uplift(name):
        result = case(name)
        return result.loss.sd / result.baseline.sd - 1

    assert uplift("mean-sure") > 10 > 0.1 > uplift("mean-uniform") > uplift("mean-atoms") > 0
    assert uplift("probit-sure") > uplift("probit-slump") > 0.1 > uplift("probit-normal") > 0


@pytest.mark.parametrize(
    ("link", "macro", "function", "index"),
    [
        ({}, {"law": "normal", "mean": -4, "covariance": 0.05}, ndtr, stats.norm(4, 0.05**0.5)),
        (
            {"function": "logit", "weights": [1, 2]},
            {"law": "normal", "mean": [1, 0], "covariance": [[1, -0.2], [-0.2, 0.25]]},
            expit,
            stats.norm(-1, 1.2**0.5),
        ),
        ({}, {"law": "t", "mean": 0, "scale": 0.25, "dof": 4}, ndtr, stats.t(4, 0, 0.5)),
        (
            {"function": "cauchy"},
            {"law": "normal", "mean": 0, "covariance": 1},
            stats.cauchy.cdf,
            stats.norm(),
        ),
        (
            {"function": [[-5, 0], [5, 1]], "weights": [0.1]},
            {"law": "normal", "mean": 0, "covariance": 1},
            lambda at: np.clip(at / 10 + 0.5, 0, 1),
            stats.norm(0, 0.1),
        ),
        (
            {"function": "gamma", "weights": [2, 1], "stress_shift": 0.05, "intercept": 0.01},
            {"law": "gamma", "shape": [0.5, 1.5], "scale": [0.01, 0.02]},
            lambda hazard: 1 - np.exp(-hazard),
            stats.gamma(2, scale=0.02),
        ),
    ],
)
def test_links_and_macro_factors_against_brute_force(link, macro, function, index):
    link = PROBIT | link
    result = lattice_economy(link=link, macro=macro)
    scores = np.linspace(-7, 7, 20_001)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    at = index.ppf(ndtr(scores)) + link["intercept"]
    pds = function(at), function(at + link["stress_shift"])
    assert result.loss.mean == pytest.approx(FIRMS * weights @ (pds[0] + pds[1]) / 2, 1e-6)
    for law, pairs in ((result.loss, PAIRS), (result.baseline, FIRMS)):
        for level in (0.5, 0.999):
            tail = weights @ tail_given(law.var(level), 0.5, *pds, pairs)
            assert tail == pytest.approx(1 - level, 1e-5)


def test_two_continuous_laws_at_once():
    result = case("probit-normal", stressed={"law": "beta", "a": 2, "b": 5})
    shares, macro = (np.arange(400)[:, None] + 0.5) / 400, np.linspace(-7, 7, 4001)
    weights = stats.beta(2, 5).pdf(shares) * stats.norm.pdf(macro)
    tail = tail_given(result.loss.var(0.999), shares, ndtr(macro - 3), ndtr(macro - 1))
    assert np.average(tail, weights=weights) == pytest.approx(0.001, 1e-4)
    excess, _ = quad(result.loss.tail, result.loss.var(0.999), 1.1 * FIRMS, epsrel=1e-6)
    assert result.loss.es(0.999) == pytest.approx(result.loss.var(0.999) + excess / 0.001, 1e-5)


def test_var_per_firm_tends_to_the_quantile_of_the_mean_loss():
    wanted = (ndtr(ndtri(0.99) - 3) + ndtr(ndtri(0.99) - 1)) / 2
    assert case("probit-normal").large_portfolio_quantile(0.99) == pytest.approx(wanted, 1e-9)
    gaps = [case("probit-normal", firms=r).loss.var(0.99) / r - wanted for r in (1e6, 1e9)]
    assert gaps[0] / gaps[1] == pytest.approx(1000 ** (1 / 3), 0.02)  # as the variance falls


@pytest.mark.parametrize("scales", [(1.0, 3.0), (1.0, -0.5), (0.002, 1.0)])
def test_sums_of_unlike_gamma_factors(scales):
    first, second = scales
    law = gamma_sum(np.ones(2), np.array(scales))
    for level in (0.9, 1 - 1e-9):
        at = float(law.at_score(ndtri(level)))
        parts = [(a / (a - b), a) for a, b in ((first, second), (second, first)) if a > 0]
        assert sum(w * math.exp(-at / a) for w, a in parts) == pytest.approx(1 - level, 1e-4)


def test_the_joint_law_of_mean_and_gap():
    means = {"law": "atoms", "values": [0.6, 0.2], "weights": [0.25, 0.75]}
    result = lattice_economy(mean_loss=means, loss_gap=[0.1, 0.3], loss_variance=[0.01, 0.03])
    sds = np.sqrt(FIRMS * 0.02 + PAIRS / 4 * np.array([0.01, 0.09]))
    for loss in (2300, 6100):
        wanted = ndtr((np.array([6000, 2000]) - loss) / sds) @ [0.25, 0.75]
        assert result.loss.tail(loss) == pytest.approx(wanted, 1e-12)


def test_uncertain_share_mean_and_gap_together():
    laws = {"stressed": (0.2, 0.6), "mean_loss": (0.45, 0.55), "loss_gap": (0.1, 0.5)}
    result = lattice_economy(
        **{n: {"law": "uniform", "low": a, "high": b} for n, (a, b) in laws.items()}
    )
    nodes, weights = np.polynomial.legendre.leggauss(40)
    share, mean, gap = np.meshgrid(*((a + b + (b - a) * nodes) / 2 for a, b in laws.values()))
    tail = ndtr((FIRMS * mean - 6000) / (gap * np.sqrt(share * (1 - share) * PAIRS)))
    assert result.loss.tail(6000) == pytest.approx(tail @ weights @ weights @ weights / 8, 1e-3)


def test_a_var_beyond_the_possible_is_flagged():
    assert "above the most" in lattice_economy(firms=100, dimension=2.2, loss=(0, 1)).warnings[0]


def test_samples_are_mixed_over_and_large_ones_merged_without_harm():
    random = np.random.default_rng(1)
    shares, macro = random.beta(2, 5, 900), random.normal(size=1500)
    result = lattice_economy(
        stressed={"law": "sample", "values": shares},
        macro={"law": "sample", "values": macro},
        link=PROBIT,
    )
    tail = tail_given(result.loss.var(0.99), shares[:, None], ndtr(-macro - 3), ndtr(-macro - 1))
    assert tail.mean() == pytest.approx(0.01, 1e-4)
    assert "merged" in result.warnings[0]
    merged = AtomicLaw.of(macro, np.full(1500, 1 / 1500)).merged(40)
    for power in range(4):
        assert merged.weights @ merged.values**power == pytest.approx(np.mean(macro**power))


def test_a_sure_loss_is_an_atom():
    share = {"law": "atoms", "values": [0.2, 1], "weights": [0.99, 0.01]}
    assert lattice_economy(stressed=share, dimension=5).loss.var(0.995) == FIRMS
    assert lattice_economy(stressed=0, loss=(2, 3)).loss.es(0.999) == 2 * FIRMS


def test_the_bound_on_the_normal_approximation_holds():
    result = lattice_economy(firms=400, stressed=0.2)
    counts = np.arange(401)
    error = np.abs(result.baseline.tail(counts) - stats.binom.sf(counts, 400, 0.2)).max()
    assert error < result.to_dict()["normal_error_bound"] == pytest.approx(0.68 / 8)
