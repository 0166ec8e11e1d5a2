import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from knockon import InputError
from knockon.analysis.commands.run import run
from knockon.models.base import Setting
from knockon.models.voter import Voter
from knockon.models.voter.failure import _merge_all
from knockon.models.voter.walks import WalkGraph, Walks
from knockon.reading.study import Study
from tests.twins.exact import voter_states

SHARE, SHIFT = 0.3, 1.2
MODEL = Voter(stressed=SHARE, stress_shift=SHIFT)
# A loop with a leak and a way out, a closed pair, and a pool of two that is written out as 5 and 6.
LINKS = [
    (0, 1, 0.6),
    (1, 0, 0.5),
    (1, 2, 0.3),
    (2, 3, 1),
    (3, 2, 1),
    (4, 0, 0.7),
    (4, 3, 0.1),
    (5, 1, 0.8),
]
BOOK = pd.DataFrame(
    {
        "id": [f"F{row}" for row in range(6)],
        "count": [1, 1, 1, 1, 1, 2],
        "pd": [0.05, 1e-6, 0.1, 0.02, 0.08, 0.06],
        "exposure": [3, 0, 2, 5, 1, 4],
        "lgd": 1.0,
        "loading": [0.3, 0.4, 0.2, 0.5, 0.0, 0.35],
    }
)


def study(book, links):
    rows = [(f"F{firm}", f"F{partner}", share) for firm, partner, share in links]
    return Study(book=book, links=pd.DataFrame(rows, columns=["firm", "depends_on", "share"]))


def share_matrix(links, size):
    shares = np.zeros((size, size))
    for firm, partner, share in links:
        shares[firm, partner] = share
    return shares


def exact(contagion=True, keep=True, default=(), shock=None, fail=()):
    """The loss of every set of defaults of BOOK, and its probability."""
    firms = BOOK.loc[BOOK.index.repeat(BOOK["count"])]
    states, chance = voter_states(SHARE, share_matrix([*LINKS, (6, 1, 0.8)], 7) * contagion, fail)
    sound = [
        brentq(lambda t, p=p: (1 - SHARE) * ndtr(t) + SHARE * ndtr(t + SHIFT) - p, -9, 9)
        if keep
        else ndtri(p)
        for p in firms["pd"]
    ]
    nodes, weights = np.polynomial.hermite_e.hermegauss(40) if shock is None else ([shock], [1])
    loading, total = firms["loading"].to_numpy(), 0
    for z, weight in zip(nodes, weights, strict=True):
        pds = ndtr((sound + SHIFT * states - loading * z) / np.sqrt(1 - loading**2))[:, None]
        pds[..., list(fail)] = 1
        total += weight * chance @ np.where(states, pds, 1 - pds).prod(axis=2)
    total *= states[:, list(default)].all(axis=1)
    return states @ firms["exposure"].to_numpy(), total / total.sum()


@pytest.mark.parametrize(
    ("sampling", "keep", "default", "shock"),
    [
        ("plain", True, (), None),
        ("importance", True, (), None),
        ("importance", False, (), None),
        ("plain", True, (1,), None),
        ("importance", True, (0, 2, 3), None),
        ("importance", False, (1, 4), -2),
    ],
)
def test_the_loss_matches_the_chain_run_forwards(sampling, keep, default, shock):
    given = study(BOOK, LINKS)
    result = run(
        given,
        MODEL,
        sampling=sampling,
        pd_basis="total" if keep else "bare",
        default=[f"F{firm}" for firm in default],
        shock={given.portfolio.factors.names[0]: shock} if shock else {},
        scenarios=200_000,
    )
    for loss, contagion in ((result.loss, True), (result.baseline, False)):
        values, chances = exact(contagion, keep or not contagion, default, shock)
        assert abs(loss.mean - values @ chances) < 4 * loss.mean_se
        for at in (10, 14):
            tail = chances[values > at].sum()
            assert abs(loss.tail_probability(at) - tail) < 4 * loss.tail_probability_se(at)
    if not default:
        assert result.expected_loss == pytest.approx(np.dot(*exact(True, keep)), 1e-9)


def merged_share(links, size, rounds=40_000):
    book = pd.DataFrame({"id": [f"F{i}" for i in range(size)], "pd": 0.1, "exposure": 1, "lgd": 1})
    graph, joined = WalkGraph.of(study(book, links).portfolio), np.empty((rounds, size), np.int64)
    walks = Walks.empty(np.tile(np.arange(size), (5, 1)), size)
    _merge_all(graph, walks, np.uint64(7), joined)
    return (joined[:, :, None] == joined[:, None, :]).mean(axis=0)


def pair_correlations(links, size):
    """2 cᵢⱼ = Σₖ shareᵢₖ cₖⱼ + Σₖ shareⱼₖ cᵢₖ, and cᵢᵢ = 1."""
    shares, same = share_matrix(links, size), np.eye(size)
    moves = (np.kron(shares, same) + np.kron(same, shares)) / 2 * (1 - same.reshape(-1, 1))
    solved = np.linalg.lstsq(np.eye(size**2) - moves, same.ravel())[0]
    return solved.reshape(size, size).clip(0, 1)


def test_one_partner_gives_half_the_share():
    assert merged_share([(0, 1, 0.6)], 2)[0, 1] == pytest.approx(
        0.3, abs=4 * (0.21 / 40_000) ** 0.5
    )


@pytest.mark.parametrize("seed", range(4))
def test_pair_correlations_solve_their_linear_equations(seed):
    random, size = np.random.default_rng(seed), 12
    links = [(0, 1, 1.0), (1, 0, 1.0), (2, 3, 0.999), (3, 2, 1.0)]
    for firm in range(4, size - 1):
        partners = random.choice(np.delete(np.arange(size), firm), random.integers(1, 4), False)
        shares = random.dirichlet(np.ones(len(partners))) * random.choice([0.6, 1])
        links += [(firm, *pair) for pair in zip(partners, shares, strict=True)]
    wanted = pair_correlations(links, size)
    errors = np.sqrt(wanted * (1 - wanted) / 40_000)
    assert np.all(np.abs(merged_share(links, size) - wanted) <= 4.5 * errors + 1 / 40_000)


def stress_counted(counts, exposures, links, **options):
    """With this shift and PD a firm defaults just when it is stressed, but for 3 in 10 million."""
    names = [f"F{firm}" for firm in range(len(counts))]
    book = pd.DataFrame({"id": names, "count": counts, "exposure": exposures, "pd": SHARE})
    given = study(book.assign(lgd=1, loading=0), links)
    model = Voter(stressed=SHARE, stress_shift=10)
    return run(given, model, sampling="plain", baseline=False, levels=0.9, **options).loss


@pytest.mark.parametrize("members", [300, 20_000_000])
def test_large_pools_vary_as_their_pair_correlations_say(members):
    """Two pools share a partner. One also copies a closed pair, and one a firm with no links."""
    pools = {5: [(1, 0.5), (3, 0.3)], 6: [(1, 0.2), (0, 0.3), (9, 0.5)]}
    links = [*LINKS[:-1], *((pool, *link) for pool, own in pools.items() for link in own)]
    counts, amounts = np.ones(10), np.array([3, 0, 2, 5, 1, 8, 4, 0, 0, 1.0])
    counts[[5, 6]] = members
    loss = stress_counted(counts, amounts / counts, links, scenarios=60_000)
    # 7 and 8 stand for a second member of each pool.
    twins = [(pool + 2, *link) for pool, own in pools.items() for link in own]
    together = pair_correlations([*links, *twins], 10)
    for pool in pools:
        together[pool, pool] = (1 + (members - 1) * together[pool, pool + 2]) / members
    sd = np.sqrt(SHARE * (1 - SHARE) * amounts @ together @ amounts)
    assert abs(loss.sd - sd) < 4 * loss.sd_se < 0.02 * sd
    assert abs(loss.mean - SHARE * amounts.sum()) < 4 * loss.mean_se


@pytest.mark.parametrize("stress", [{}, {"fail": "F0"}, {"default": "F1"}])
def test_a_large_pool_has_the_law_of_its_members_written_out(stress):
    core, amounts = LINKS[:-1], [30, 0, 20, 50, 10]
    own = [(firm, *link) for firm in range(5, 105) for link in ((1, 0.6), (4, 0.2))]
    options = {"scenarios": 40_000, **stress}
    pooled = stress_counted([1] * 5 + [100], [*amounts, 1], core + own[:2], **options)
    listed = stress_counted([1] * 105, amounts + [1] * 100, core + own, seed=1, **options)
    for amount in (20, 60, 120, 170):
        apart = pooled.tail_probability(amount) - listed.tail_probability(amount)
        errors = [loss.tail_probability_se(amount) for loss in (pooled, listed)]
        assert abs(apart) <= 4 * np.hypot(*errors) + 1e-12


def test_every_pd_is_kept_over_the_years_with_pools_facilities_and_random_lgds():
    random, size = np.random.default_rng(0), 80
    book = pd.DataFrame(
        {
            "id": [f"F{firm}" for firm in range(size)],
            "count": [1] * (size - 2) + [60, 20],
            "pd": [0, 1, *random.choice([0.004, 0.03, 0.1], size - 2)],
            "exposure": random.uniform(1, 5, size),
            "lgd": 0.5,
            "lgd_sd": 0.2,
        }
    )
    links = [(firm, random.integers(0, min(firm, 8)), 0.9) for firm in range(1, size - 1)]
    result = run(study(pd.concat([book, book[:5]]), links), MODEL, years=3, scenarios=40_000)
    table = result.contributions()
    errors = 4.5 * table["model_pd_se"] + 1e-9
    assert (abs(table["model_pd"] - (1 - (1 - table["pd"]) ** 3)) < errors).all()
    assert abs(result.loss.mean - result.expected_loss) < 4 * result.loss.mean_se
    assert result.uplift().value > 4 * result.uplift().se


@pytest.mark.parametrize("keep", [True, False])
def test_failure_costs_match_enumeration(keep):
    costs = MODEL.failure_costs(
        study(BOOK, LINKS).portfolio, Setting(1, keep, False, 0, None, MODEL.loss_model)
    )
    unstressed = np.dot(*exact(True, keep))
    for firm in range(5):
        heard, caused = (np.dot(*exact(True, keep, **{k: [firm]})) for k in ("default", "fail"))
        knock_on = caused - unstressed - costs.direct[firm]
        assert abs(costs.knock_on[firm] - knock_on) < 4 * costs.knock_on_se[firm] + 1e-6
        assert abs(costs.economy[firm] - (heard - caused)) < 4 * costs.economy_se[firm] + 1e-6
    assert costs.knock_on[4] == 0


@pytest.mark.parametrize(("fail", "default"), [((0,), ()), ((2, 4), ()), ((1,), (0,))])
def test_a_firm_that_fails_is_held_stressed(fail, default):
    named = {k: [f"F{firm}" for firm in v] for k, v in {"fail": fail, "default": default}.items()}
    loss = run(study(BOOK, LINKS), MODEL, scenarios=100_000, **named).loss
    losses, chances = exact(fail=fail, default=default)
    assert abs(loss.mean - chances @ losses) < 4 * loss.mean_se
    assert abs(loss.tail_probability(12) - chances @ (losses > 12)) < 4 * loss.tail_probability_se(
        12
    )


def test_a_run_so_short_that_some_blocks_have_no_weight():
    """A named firm that is drawn as sound cannot have copied one that is held stressed."""
    split = run(study(BOOK, LINKS), MODEL, fail=["F3"], default=["F2"], scenarios=64).facts[
        "stress"
    ]
    assert split["economy_se"] > 0


def test_assumptions_and_closed_loops_are_shown():
    result = run(study(BOOK, LINKS), "voter", scenarios=1000, levels=[0.9])
    assert any("--stressed 0.2 and --stress-shift 0.5" in line for line in result.warnings)
    assert any('"F2", "F3" lie in loops' in line for line in result.warnings)
    pds = result.tables["state_pds"]
    assert (0.8 * pds["sound_pd"] + 0.2 * pds["stressed_pd"]).tolist() == pytest.approx(BOOK["pd"])


def test_only_shares_can_be_copied_along():
    links = pd.DataFrame({"firm": ["F0"], "depends_on": ["F1"], "conditional_pd": [0.5]})
    with pytest.raises(InputError, match="needs shares"):
        run(Study(book=BOOK, links=links), MODEL)
