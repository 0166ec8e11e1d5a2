"""Each step of the bridge, against a separate calculation of that step's book."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import knockon
from knockon.losses.granular import GranularLoss
from tests.capital.books import capital, random_book, steps
from tests.models.checks import agree, knot, run, warned
from tests.twins import basel

FIRST = ["irb", "one_year", "loadings", "sectors", "names", "terms"]


def test_the_reference_bridge(shared):
    wanted = json.loads((shared / "banking.json").read_text())["bridge"]
    table = steps(capital(knockon.read(shared / "data" / "tangle"), scenarios=100_000))
    for step, figure in wanted.items():
        found, error = table.loc[step, ["capital", "capital_se"]]
        assert found == pytest.approx(figure, abs=4 * error + (0.02 * figure if error else 0.001))


@pytest.mark.parametrize(("bank", "percent"), [("CAF", 21.89), ("CABEI", 27.48), ("EADB", 34.32)])
def test_the_development_banks_add_on_for_names(public, bank, percent):
    """It is their published VaR, less that of an infinitely fine book."""
    book = pd.read_csv(public / "development_banks" / f"{bank}.csv")
    rates = [p + basel.unexpected(p, basel.correlation(p, "corporate")) for p in book["pd"]]
    total = book["exposure"].sum()
    add_on = percent / 100 * total - (book["exposure"] * book["lgd"]) @ rates
    names = steps(capital(book, scenarios=200_000)).loc["names"]
    assert abs(names["change"] - add_on) <= 4 * names["change_se"] + 0.00005 * total
    assert names["change_se"] < 0.03 * add_on


@pytest.mark.parametrize("row", range(7))
def test_pykhtins_table(public, row):
    buckets = pd.read_csv(public / "pykhtin_2004_buckets.csv")
    rho, name, var, es = pd.read_csv(public / "pykhtin_2004_results.csv").iloc[row]
    var, es = (2.53, 2.84) if row == 6 else (var, es)  # there his approximation is too high
    names, count = [f"B{bucket}" for bucket in buckets["bucket"]], buckets[f"count_{name}"]
    book = buckets[["pd", "lgd", "lgd_sd", "loading"]].assign(count=count, exposure=10 / count)
    matrix = pd.DataFrame(np.where(np.eye(10), 1, rho), names, names)
    top = capital(book.assign(sector=names), None, {"correlation": matrix}, 50_000).loss.top
    assert abs(top.var - var) <= 0.02 * var + 4 * top.var_se
    assert abs(top.es - es) <= 0.02 * es + 4 * top.es_se


def test_the_closed_steps_at_another_level():
    book, tables = random_book(0)
    book["loading"] = 0.1 + book["id"].str[1:].astype(int) / 20
    table = steps(capital(book, tables=tables, level=0.99))
    assert list(table.index[:4]) == ["irb", "one_year", "level", "loadings"]
    amount, rows = book["exposure"] * book["lgd"] * book["count"], list(book.itertuples())
    wanted = [
        [basel.unexpected(r.pd, basel.correlation(r.pd, r.asset_class)) for r in rows],
        [basel.unexpected(r.pd, basel.correlation(r.pd, r.asset_class), 0.99) for r in rows],
        [basel.unexpected(r.pd, r.loading**2, 0.99) for r in rows],
    ]
    assert table["capital"][1:4].to_numpy() == pytest.approx(np.array(wanted) @ amount)
    assert not table["change_se"][:4].any()


def test_a_hedge_on_one_factor_loses_in_both_tails():
    pd_, amount, loading = np.array([0.02, 0.03]), np.array([60.0, 50.0]), np.array([0.5, -0.5])

    def loss(z):
        return amount @ ndtr((ndtri(pd_) - loading * z) / np.sqrt(0.75))

    def beyond(x):
        low, high = (brentq(lambda z: loss(z) - x, *ends) for ends in ((-9, 0), (0, 9)))
        return ndtr(low) + ndtr(-high) - 0.001

    table = steps(capital({"pd": pd_, "exposure": amount, "lgd": 1, "loading": loading}))
    wanted = brentq(beyond, 5, 40) - amount @ pd_
    assert table["capital"][["loadings", "sectors"]].tolist() == pytest.approx([wanted] * 2, 1e-4)


def fine_book(firms=150):
    """Two sectors that are tabulated, firms with loadings of their own, and a steep one."""
    random = np.random.default_rng(1)
    loadings = np.zeros((firms, 2))
    loadings[np.arange(firms), np.arange(firms) % 2] = random.uniform(0.2, 0.7, firms)
    loadings[:10], loadings[10] = random.uniform(-0.2, 0.5, (10, 2)), (0.99, 0)
    pds = np.append(random.uniform(0.0005, 0.1, firms - 2), [0, 1])
    amount, matrix = random.uniform(1, 9, firms), np.array([[1, 0.3], [0.3, 1]])
    book = pd.DataFrame(loadings, columns=["loading_X", "loading_Y"])
    book = book.assign(pd=pds, exposure=amount, lgd=1)
    study = knockon.Study(book, correlation=pd.DataFrame(matrix, ["X", "Y"], ["X", "Y"]))
    return study, (pds, amount, loadings, matrix)


def test_the_tabulated_loss_of_a_fine_book_is_the_plain_sum():
    study, (pds, amount, *model) = fine_book()
    granular = GranularLoss.of(study.portfolio.factors, pds, amount)
    assert granular.cubics.shape[2] == 2 and len(granular.others.amount) == 11
    factors = np.random.default_rng(0).normal(0, 2, (2, 500))
    wanted = basel.fine_losses(pds, amount, *model, factors)
    assert granular.at(factors) == pytest.approx(wanted, rel=2e-5)


def test_the_step_sectors_against_quadrature():
    study, (pds, amount, loadings, matrix) = fine_book()
    first, root = np.linspace(-7, 7, 141), np.linalg.cholesky(matrix)
    edges = np.linspace(-7, 7, 281)
    grid = np.array(np.meshgrid(first, edges, indexing="ij")).reshape(2, -1)
    losses = basel.fine_losses(pds, amount, loadings, matrix, root @ grid).reshape(141, -1)
    fine = np.linspace(-7, 7, 5601)
    losses = np.array([np.interp(fine, edges, row) for row in losses]).ravel()
    mass = np.outer(np.exp(-(first**2) / 2), np.exp(-(fine**2) / 2)).ravel()
    order = np.argsort(losses)
    var = losses[order][np.searchsorted(np.cumsum(mass[order]) / mass.sum(), 0.999)]
    table = steps(capital(study, scenarios=20_000))
    agree(
        table["capital"]["sectors"], var - amount @ pds, table["capital_se"]["sectors"], slack=1e-3
    )
    size = np.einsum("ij,jk,ik->i", loadings, matrix, loadings)
    one_factor = amount @ [basel.unexpected(p, r) for p, r in zip(pds, size, strict=True)]
    assert table["capital"]["loadings"] == pytest.approx(one_factor)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("asset", {}),
        ("asset", {"copula": "t", "dof": 4}),
        ("asset", {"lagged": True}),
        ("factor", {"lgd_cycle": 1.5}),
        ("cascade", {"pd_basis": "bare"}),
        ("cascade", {"period": "day", "pd_basis": "bare"}),
        ("infection", {}),
        ("voter", {}),
    ],
)
def test_each_simulated_step_is_a_run_of_its_own(model, options):
    world = knot(
        count=[1, 1, 1, 1, 1, 1, 20, 30], exposure=[0, 7.1, 3.2, 11.3, 5.5, 2.7, 0.81, 0.43]
    )
    sectors = pd.DataFrame({"sector": ["S0", "S1", "S2"], "infection": 0.02})
    scattered = knockon.Study(**world.tables(lgd_sd=0.2), sectors=sectors)
    found = capital(scattered, model, scenarios=20_000, level=0.99, **options)
    table, whole = steps(found), run(scattered, model, scenarios=20_000, levels=0.99, **options)
    losses = {"names": run(world, "factor", scenarios=20_000, levels=0.99).loss}
    losses["terms"] = whole.baseline
    if whole.cycle_only:
        losses |= {"amplified_cycle": whole.cycle_only, "shared_names": whole.loss}
    else:
        losses["contagion"] = whole.loss
    assert list(table.index[5:]) == list(losses)
    wanted = np.array([(loss.capital(0.99), loss.capital_se(0.99)) for loss in losses.values()])
    agree(table["capital"][5:], wanted[:, 0], table["capital_se"][5:], wanted[:, 1])
    assert table["change"].sum() == pytest.approx(found.capital)
    assert table["change"].cumsum().to_numpy() == pytest.approx(table["capital"])
    assert found.firms["capital"].sum() == pytest.approx(found.capital)
    assert found.loss.top.var - found.firms["mean"].sum() == pytest.approx(found.capital)


def test_a_step_that_changes_nothing_is_exactly_0():
    book = {"id": list("ABC"), "exposure": [3, 5, 7], "pd": 0.02, "lgd": 0.5, "count": 9}
    table = steps(capital(book))
    assert list(table.index) == [*FIRST, "contagion"]
    still = table.loc[["loadings", "sectors", "terms", "contagion"], ["change", "change_se"]]
    assert not still.to_numpy().any()


def test_guarantees_leave_at_one_year_and_market_values_come_at_terms():
    study = knockon.example("loan-terms")
    used, unused = (steps(capital(study, scenarios=20_000, use=u)) for u in ("guarantor", "none"))
    assert used["capital"]["irb"] < unused["capital"]["irb"]
    assert used["capital"][1:4].tolist() == unused["capital"][1:4].tolist()
    agree(*(t["capital"]["names"] for t in (used, unused)), used["capital_se"]["names"] * 2**0.5)
    assert used["capital"]["terms"] < unused["capital"]["terms"] - 4 * used["capital_se"]["terms"]

    bonds = knockon.example("bonds")
    table = steps(capital(bonds, "factor", scenarios=20_000))
    market = run(bonds, "factor", scenarios=20_000).loss
    agree(table["capital"]["terms"], market.capital(0.999), market.capital_se(0.999) * 2**0.5)
    assert table["change"]["terms"] > 4 * table["change_se"]["terms"] > 0


def test_the_printed_command_repeats_it_whatever_the_settings_file_holds(command, tmp_path):
    command("example", "town", tmp_path)
    (tmp_path / "knockon.toml").write_text('years = 3\nlevels = [0.9]\nfail = ["Plant"]\n')
    out, quick = tmp_path / "out", ("--scenarios", 2048, "--model", "factor")
    first = command("capital", tmp_path, "--level", 0.99, *quick, "--out", out, "--json").json
    assert warned(knockon.load(out), "not used from knockon.toml: years, levels, fail")
    again = command(*shlex.split(knockon.load(out).provenance.command_line)[1:], "--json").json
    assert (again["bridge"], again["options"]["years"]) == (first["bridge"], 1)
    with pytest.raises(knockon.InputError, match="--years does not apply"):
        knockon.capital(knockon.example("town"), years=2)
