import itertools
import json
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from knockon import InputError
from knockon.analysis.commands.run import run
from knockon.models.infection import Infection
from knockon.reading.study import Study


def study(infection, **book):
    book = pd.DataFrame({"sector": "A", "lgd": 1.0, **book})
    book["id"] = book.get("id", [f"F{row}" for row in range(len(book))])
    sectors = pd.DataFrame({"sector": book["sector"].unique(), "infection": infection})
    return Study(book=book, sectors=sectors)


def chances(loss, size):
    """The probabilities of the whole losses below `size`."""
    table = loss.to_frame().query("loss < @size")
    return np.bincount(table["loss"].round().astype(int), table["probability"], size)


def enumerated(pds, losses, infection):
    """Every firm defaults by itself, is infected or survives."""
    out = {}
    for fates in map(np.array, itertools.product(range(3), repeat=len(pds))):
        falls = 1 - (1 - infection) ** np.sum(fates == 0)
        chance = np.choose(fates, [pds, (1 - pds) * falls, (1 - pds) * (1 - falls)]).prod(axis=0)
        loss = round(float(np.dot(losses, fates < 2)), 9)
        out[loss] = out.get(loss, 0) + chance
    return out


def is_sound(result):
    table = result.loss.to_frame()
    assert result.scenarios == 0
    assert table["probability"].min() >= 0
    assert table["probability"].sum() == pytest.approx(1, abs=1e-10)
    return all(check["passed"] for check in result.facts["checks"])


def test_reference_runs(shared, command):
    runs = json.loads((shared / "expected.json").read_text())["runs"]
    runs = [each for each in runs if each["study"] == "data/infection"]
    assert len(runs) == 3
    for each in runs:
        got = command("run", shared / each["study"], *each["args"].split(), "--json").json
        loss, wanted = got["loss"], each["loss"]
        assert [loss["mean"], loss["sd"]] == pytest.approx([wanted["mean"], wanted["sd"]], 1e-8)
        assert got["infection"]["p_zero"] == pytest.approx(wanted["p_zero"], 1e-8)
        for level, figures in loss["levels"].items():
            assert (figures["var"], figures["es_se"]) == (wanted["var"][level], 0)
            assert figures["es"] == pytest.approx(wanted["es"][level], 1e-8)


@pytest.mark.parametrize(("q", "sd"), [(0, 3.5355), (0.05, 6.0511), (0.1, 7.6956), (0.2, 10.3208)])
def test_fifty_like_firms(q, sd):
    for book in ({"count": [50]}, {"count": [1] * 50}):
        result = run(study(q, pd=0.5, exposure=1, **book), Infection())
        assert (round(result.loss.sd, 4), round(result.baseline.sd, 4)) == (sd, 3.5355)
        assert result.loss.mean == pytest.approx(25, 1e-10)
        assert result.tables["infection_sectors"]["sd"].item() == pytest.approx(result.loss.sd)


@pytest.mark.parametrize("q", [0, 0.07, 0.6, 1])
@pytest.mark.parametrize("first", [0.3, 0, 1])
def test_heterogeneous_firms_match_enumeration(q, first):
    pds, losses, count = np.array([first, 1e-6, 0.05, 0.2]), [4, 7, 0, 3], [1, 1, 1, 3]
    result = run(study(q, pd=pds, exposure=losses, count=count), pd_basis="bare")
    assert is_sound(result)
    wanted = enumerated(np.repeat(pds, count), np.repeat(losses, count), q)
    assert chances(result.loss, 21) == pytest.approx(
        [wanted.get(x, 0) for x in range(21)], 1e-9, 1e-20
    )
    wanted = enumerated(np.repeat(pds, count), np.ones(6), q)
    for row in result.tables["default_counts"].itertuples():
        assert row.probability == pytest.approx(wanted[row.defaults], 1e-9, 1e-20)


def test_a_bare_pd_of_zero_can_still_be_infected():
    result = run(study(0.5, pd=[0, 1], exposure=[1, 0]), pd_basis="bare")
    assert result.expected_loss == pytest.approx(0.5) == result.loss.mean


def test_one_factor_is_integrated_and_a_shock_fixes_it():
    pds, losses, loadings = np.array([0.1, 0.002, 0.03]), [1, 2, 4], np.array([0.3, 0.8, -0.2])
    book = study(0.25, pd=pds, exposure=losses, loading=loadings)

    def given(z):
        own = ndtr((ndtri(pds) - loadings * z) / np.sqrt(1 - loadings**2))
        return np.array([chance for _, chance in sorted(enumerated(own, losses, 0.25).items())])

    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    wanted = sum(w * given(z) for z, w in zip(nodes, weights / weights.sum(), strict=True))
    result = run(book, pd_basis="bare")
    assert result.facts["infection"]["quadrature"]
    assert chances(result.loss, 8) == pytest.approx(wanted, 1e-8)
    assert chances(run(book, pd_basis="bare", shock={"A": -2}).loss, 8) == pytest.approx(given(-2))


def test_the_recursion_in_exact_fractions_matches_the_product():
    """s·P(s) = Σ c(x)·P(s − x), where c is the logarithmic derivative of the sectors' series."""
    sectors, size = [(6, 2, "2/5", "1/2"), (9, 3, "1/4", "1/10"), (4, 5, "1/100", "9/10")], 60
    c, total = [Fraction(0)] * size, [Fraction(1)]
    for n, loss, p, q in ((n, x, Fraction(p), Fraction(q)) for n, x, p, q in sectors):
        f = [Fraction(0)] * size
        for k, more in ((j, m) for j in range(n + 1) for m in range(n - j + 1)):
            ways, r = math.comb(n, k) * math.comb(n - k, more), 1 - (1 - q) ** k
            f[(k + more) * loss] += (
                ways * p**k * (1 - p) ** (n - k) * r**more * (1 - r) ** (n - k - more)
            )
        own = [Fraction(0)]
        for x in range(1, size):
            own.append((x * f[x] - sum(own[y] * f[x - y] for y in range(1, x))) / f[0])
        c, total = [a + b for a, b in zip(c, own, strict=True)], [total[0] * f[0]]
    for s in range(1, size):
        total.append(sum(c[x] * total[s - x] for x in range(1, s + 1)) / s)
    assert sum(total) == 1
    assert min(c) < 0  # it subtracts, which is why the product is used
    n, loss, p, q = zip(
        *((n, x, *map(float, map(Fraction, r))) for n, x, *r in sectors), strict=True
    )
    result = run(study(q, sector=list("ABC"), count=n, exposure=loss, pd=p), pd_basis="bare")
    assert chances(result.loss, size) == pytest.approx([float(x) for x in total], 1e-11, 0)


@pytest.mark.parametrize(
    ("p", "q"), [(0.02, 0), (0.02, 1e-4), (1e-6, 0.01), (1e-4, 1), (0.3, 3e-4)]
)
def test_far_tails_of_a_sector_of_5000_firms(p, q):
    result = run(study(q, count=[5000], pd=p, exposure=1), pd_basis="bare")
    assert is_sound(result)
    sources = np.arange(5001)
    for tail in (1e-6, 1e-12):
        at = result.loss.var(1 - tail) - 1
        beyond = stats.binom.sf(at - sources, 5000 - sources, 1 - (1 - q) ** sources)
        wanted = stats.binom.pmf(sources, 5000, p) @ beyond
        assert result.loss.tail_probability(at) == pytest.approx(wanted, 1e-8, 0)


@pytest.mark.parametrize("method", ["exact", "poisson", "poisson-upper"])
def test_books_where_no_loss_is_too_unlikely_for_a_float(method):
    """With q = 1 each sector falls whole, so the number of fallen sectors has a known law."""
    book = study(1, sector=np.arange(1500), count=2, pd=0.5, exposure=1.5)
    result = run(book, pd_basis="bare", method=method, baseline=False)
    law = {
        "exact": stats.binom(1500, 0.75),
        "poisson": stats.poisson(1500 * 0.75),
        "poisson-upper": stats.poisson(3000 * math.log(2)),
    }[method]
    assert is_sound(result)
    assert law.pmf(0) == 0
    at = result.loss.var(1 - 1e-12)
    assert result.loss.tail_probability(at) == pytest.approx(law.sf(at / 3), 1e-8, 0)


def test_far_tails_with_a_factor():
    result = run(study(0, count=[800], pd=0.001, exposure=1, loading=0.3))
    nodes = np.linspace(-11, 11, 4001)
    chance, at = ndtr((ndtri(0.001) - 0.3 * nodes) / 0.91**0.5), result.loss.var(1 - 1e-12)
    wanted = np.average(stats.binom.sf(at, 800, chance), weights=stats.norm.pdf(nodes))
    assert result.loss.tail_probability(at) == pytest.approx(wanted, 1e-4, 0)


def test_poisson_keeps_the_mean_and_its_upper_form_bounds_the_tail():
    book = study(
        [0.1, 0.3], sector=list("AAB"), count=[4, 2, 9], pd=0.1, exposure=[1, 3, 2], loading=0.3
    )
    exact, poisson, upper = (run(book, method=m) for m in ("exact", "poisson", "poisson-upper"))
    assert all(map(is_sound, (exact, poisson, upper)))
    assert poisson.loss.mean == pytest.approx(2.8, 1e-9)
    for loss in range(28):
        assert upper.loss.tail_probability(loss) >= exact.loss.tail_probability(loss) * (1 - 1e-9)


@pytest.mark.parametrize("unit", [None, 0.7])
@pytest.mark.parametrize("losses", [[math.pi, math.e, 10 / 7, 0.1], [math.pi] * 4])
def test_bounds_enclose_money_amounts(unit, losses):
    pds = np.array([0.2, 0.1, 0.05, 0.3])
    result = run(study(0.2, pd=pds, exposure=losses), pd_basis="bare", unit=unit)
    values, weights = np.array(sorted(enumerated(pds, losses, 0.2).items())).T
    assert is_sound(result)
    assert result.loss.mean == pytest.approx(values @ weights, 1e-9)
    if "bounds" not in result.tables:  # like losses are a grid of their own
        assert (unit, result.facts["infection"]["unit"]) == (None, math.pi)
        return
    for row in result.tables["bounds"].itertuples():
        var = values[np.argmax(np.cumsum(weights) >= row.level)]
        es = var + weights @ np.maximum(values - var, 0) / (1 - row.level)
        assert row.var_lower <= var <= row.var_upper
        assert row.es_lower <= es <= row.es_upper
        assert row.var_lower <= result.loss.var(row.level) <= row.var_upper
        assert row.var_upper - row.var_lower <= (4 * unit * (1 + 1e-9) if unit else 1e-4 * var)


def test_facilities_default_together_and_decimals_stay_exact():
    book = study(0.5, id=list("aab"), pd=0.1, exposure=[1, 3, 2], lgd=[0.1, 0.45, 0.35])
    assert run(book).loss.to_frame()["loss"].tolist() == [0, 0.7, 1.45, 2.15]


@pytest.mark.parametrize("loading", [None, [0.5, 0.2, 0.4, 0.45]])
@pytest.mark.parametrize("q", [0.004, 0.3])
def test_heterogeneous_pds_are_kept_or_listed(loading, q):
    pds, count = np.array([0.03, 0.025, 0.02, 1e-4]), np.array([20, 30, 1, 1])
    book = {"count": count, "exposure": [1, 1, 0, 0]} | ({"loading": loading} if loading else {})
    result = run(study(q, pd=pds, **book))
    held = result.tables["contradictions"].set_index("id")
    assert ("F2" in held.index, "F3" in held.index, "F0" in held.index) == (q > 0.1, True, False)
    assert held["bare_pd"].to_numpy() == pytest.approx(held["pd"] / 10)
    assert (held["model_pd"] > held["pd"]).all()
    assert any("F3" in warning for warning in result.warnings)
    for firm in range(4):  # the PD that comes out is the mean loss if only this row has exposure
        alone = run(study(q, pd=pds, **book | {"exposure": np.eye(4)[firm]}), baseline=False)
        wanted = held["model_pd"].get(f"F{firm}", pds[firm])
        assert alone.loss.mean / count[firm] == pytest.approx(wanted, 1e-8)


def test_years_are_exact_for_like_firms_and_only_the_living_infect():
    book = study(0.4, count=[3], pd=0.2, exposure=1)
    step = np.eye(4)
    for down in range(3):
        year = enumerated(np.full(3 - down, 0.2), np.ones(3 - down), 0.4)
        step[down, down:] = [year[more] for more in range(4 - down)]
    bare, kept = run(book, years=3, pd_basis="bare"), run(book, years=3)
    for year in range(3):
        wanted = np.linalg.matrix_power(step, year + 1)[0]
        assert chances(bare.years[year].loss, 4) == pytest.approx(wanted, 1e-10)
        assert kept.years[year].loss.mean == pytest.approx(3 * (1 - 0.8 ** (year + 1)), 1e-10)


def test_a_named_default_is_spontaneous_and_is_not_calibrated_away():
    book = study(0.3, pd=[0.1] * 3, exposure=[5, 1, 1])
    bare = run(book).tables["infection_sectors"]["bare_pd"].item()
    after = 1 - (1 - bare) * 0.7 * (1 - 0.3 * bare)
    result = run(book, default=["F0"])
    assert result.loss.mean == pytest.approx(5 + 2 * after)
    split = [result.facts["stress"][part] for part in ("direct", "economy", "knock_on")]
    assert split == pytest.approx([4.5, 0, 2 * (after - 0.1)])


@pytest.mark.parametrize(
    ("book", "options", "said"),
    [
        ({}, {"shock": {"A": -2}}, "no factor to shock"),
        ({}, {"method": "poisson", "years": 2}, "Drop --method"),
        ({"lgd": 0.5, "lgd_sd": 0.2}, {"method": "poisson"}, "LGD is random"),
        ({}, {"method": "poisson-upper", "default": ["F0"]}, "infinite"),
    ],
)
def test_what_cannot_be_done_is_refused(book, options, said):
    with pytest.raises(InputError, match=said):
        run(study(0.1, pd=[0.1, 0.1], exposure=1, **book), **options)


def test_the_model_needs_infection_rates():
    with pytest.raises(InputError, match="sectors table"):
        run(Study(book=pd.DataFrame({"pd": [0.1], "exposure": [1]})), "infection")
