"""Several years, changes of grade and mark-to-market loss."""

import numpy as np
import pandas as pd
import pytest

import knockon
from tests.models.checks import (
    LIVELY,
    STABLE,
    agree,
    agree_in_law,
    agree_with_sample,
    both_samplings,
    every_model,
    every_sampler,
    knot,
    per_firm,
    rated_knot,
    run,
    warned,
)
from tests.twins import asset
from tests.twins.world import World

SPREADS = np.array([0.005, 0.02, 0.07])


def powers(world, years):
    """(year, firm, grade): the chance to be in that grade."""
    rows, start = world.rows()
    firms = np.arange(world.size)
    return np.array([np.linalg.matrix_power(rows, t + 1)[firms, start] for t in range(years)])


def check_grades(result, world, years):
    table, count = (
        result.tables["grades"],
        np.ones(world.size) if world.count is None else world.count,
    )
    expected = np.einsum("i,tig->tg", count, powers(world, years)).ravel()
    for prefix in ("", "baseline_"):
        agree(table[f"{prefix}mean"], expected, table[f"{prefix}mean_se"], what="firms by grade")


@both_samplings
@pytest.mark.parametrize(
    "model",
    [knockon.Factor(), knockon.Asset(order=1), knockon.Asset(), knockon.Asset(copula="t", dof=3)],
    ids=["factor", "order 1", "full", "t"],
)
def test_ratings_follow_the_powers_of_the_matrix(model, sampling):
    world = rated_knot(count=[1] * 6 + [7, 30])
    result = run(world, model, years=4, sampling=sampling, scenarios=20_000)
    check_grades(result, world, 4)
    firms, chance = per_firm(result, world.ids), powers(world, 4)[-1, :, -1]
    agree(firms["model_pd"], chance, firms["model_pd_se"])
    assert result.expected_loss == pytest.approx(chance @ (world.exposure * world.count) * 0.5)


@pytest.mark.parametrize("marked", [False, True], ids=["defaults", "marked"])
@pytest.mark.parametrize("matrix", [STABLE, LIVELY], ids=["stable", "lively"])
@pytest.mark.parametrize(
    ("dof", "own_pds", "sampling"),
    [(None, False, "plain"), (None, True, "importance"), (5, False, "importance")],
)
def test_large_cohorts_of_like_firms(marked, matrix, dof, own_pds, sampling):
    size = 1200 if matrix is STABLE else 240
    grades, sector = np.arange(size) % 3, np.arange(size) // 3 % 2
    pds = matrix[grades, -1] * (np.where(np.arange(size) % 5, 1, 2.5) if own_pds else 1)
    columns = {"correlation": [[1, 0.4], [0.4, 1]], "matrix": matrix, "grade": grades}
    world = World(pds, 1, 0.3 + 0.2 * sector, sector, **columns)
    options = {"copula": "t" if dof else "gaussian", "dof": dof, "years": 3, "sampling": sampling}
    options |= {"rate": 0.02} if marked else {}
    study_of = (lambda each: marked_study(each, maturity=5)) if marked else World.study
    result = run(study_of(world), scenarios=10_000, **options)
    check_grades(result, world, 3)
    agree(result.loss.mean, result.expected_loss, result.loss.mean_se)
    kinds = np.arange(30)
    columns["grade"] = grades[kinds]
    pools = World(
        pds[kinds], 1, world.loading[kinds], sector[kinds], count=[size // 30] * 30, **columns
    )
    agree_in_law(result.loss, run(study_of(pools), scenarios=10_000, **options).loss, 0.95)


def test_the_spread_of_a_cohorts_numbers_by_grade():
    """Only defaults are drawn here; the other grades come from conditional moments."""
    size = 60
    grade = np.arange(size) % 2 + 1
    world = World(LIVELY[grade, -1], 1, 0.4, matrix=LIVELY, grade=grade)
    result = run(world, years=3, sampling="plain")
    check_spread_by_grade(result.tables["grades"]["sd"], asset.simulate(world, 20_000, years=3))


def check_spread_by_grade(deviations, grades):
    counts = (grades[..., None] == np.arange(4)).sum(axis=2)
    squares = (counts - counts.mean(axis=1)[:, None]) ** 2
    error = (squares.std(axis=1) / (2 * counts.std(axis=1))).ravel() / np.sqrt(grades.shape[1])
    # Weights are bounded, so the engine's error is at most about twice the twin's.
    agree(deviations, counts.std(axis=1).ravel(), error, 2 * error)


@both_samplings
def test_joint_migration_is_the_twins(sampling):
    world = rated_knot()
    result = run(world, years=3, sampling=sampling)
    for prefix, order, loss in (("", None, result.loss), ("baseline_", 0, result.baseline)):
        grades = asset.simulate(world, 50_000, years=3, order=order)
        agree_with_sample(loss, asset.default_losses(world, grades)[-1])
        check_spread_by_grade(result.tables["grades"][f"{prefix}sd"], grades)


@every_model
def test_without_a_matrix_the_yearly_pd_is_constant(model):
    world = knot(links=[(2, 0, "share", 0.2), (4, 2, "share", 0.1)])
    for year in run(world, model, years=3).years:
        expected = (1 - (1 - world.pd) ** year.year) @ world.exposure * world.lgd
        agree(year.loss.mean, expected, year.loss.mean_se)


@every_sampler
def test_a_firm_that_starts_in_default_is_lost_once(model, sampling):
    links = [(1, 0, "share", 0.3)]
    world = World([1, 0.04], [100, 1], 0.3, matrix=LIVELY, grade=[3, 1], links=links, lgd=0.5)
    result = run(world, model, years=2, sampling=sampling)
    assert warned(result, "in default")
    for year, chances in zip(result.years, powers(world, 2), strict=True):
        assert list(year.loss.to_frame()["loss"]) == [50, 50.5]
        agree(year.loss.mean, 50 + 0.5 * chances[1, -1], year.loss.mean_se)


@every_model
def test_a_repaid_loan_loses_nothing(model):
    study = World([0.2, 0.2], [1, 10], 0.3).study(maturity=[1, 1.5])
    result = run(study, model, years=3)
    for year, expected in zip(result.years, [2.2, 3.8, 3.8], strict=True):
        agree(year.loss.mean, expected, year.loss.mean_se)
    assert result.expected_loss == pytest.approx(3.8)


def value(exposure, coupon, maturity, horizon, discount):
    """Coupons on whole years after the horizon, then the stub's interest and the principal."""
    whole = int(maturity)
    flows = [(time, coupon) for time in range(horizon + 1, whole + 1)]
    flows.append(
        (max(maturity, horizon), (1 + coupon) ** (maturity - whole) if maturity > horizon else 1)
    )
    return exposure * sum(amount / (1 + discount) ** (time - horizon) for time, amount in flows)


def marked_losses(world, grades, maturities, coupons, rate):
    losses = np.zeros(grades.shape)
    for firm, (exposure, start) in enumerate(zip(world.exposure, world.grade, strict=True)):
        coupon = rate + SPREADS[start] if np.isnan(coupons[firm]) else coupons[firm]
        before, alive = 0, True
        for year, now in enumerate(grades[..., firm]):
            worth = [value(exposure, coupon, maturities[firm], year + 1, rate + s) for s in SPREADS]
            lost = worth[start] - np.array([*worth, exposure * (1 - world.lgd)])[now]
            before = np.where(alive & (maturities[firm] > year), lost, before)
            losses[year, :, firm], alive = before, now < 3
    return losses.sum(axis=2)


def marked_study(world, **columns):
    spreads = pd.DataFrame({"rating": world.grades[:-1], "spread": SPREADS})
    return knockon.Study(**world.tables(**columns), spreads=spreads)


def test_one_bond_has_the_losses_worked_out_by_hand():
    world = World([0.04], 100, 0.3, matrix=LIVELY, grade=[1], lgd=0.4)
    result = run(marked_study(world, maturity=3, coupon=0.06), rate=0.03)
    worth = [6 / (1.03 + spread) + 106 / (1.03 + spread) ** 2 for spread in SPREADS]
    losses = worth[1] - np.array([*worth, 60])
    assert result.loss.to_frame()["loss"].to_numpy() == pytest.approx(losses)
    assert losses[0] < 0
    assert result.expected_loss == pytest.approx(LIVELY[1] @ losses)


@both_samplings
@pytest.mark.parametrize("order", [0, None])
def test_spreads_over_several_years(order, sampling):
    world = rated_knot()
    maturities = [5, 10, 1, 2.5, 0.4, 3, 7.25, 2]
    coupons = [0.05, np.nan, 0.04, 0.08, 0.03, np.nan, 0.0, 0.1]
    study = marked_study(world, maturity=maturities, coupon=coupons)
    result = run(study, "asset", order=order, rate=0.02, years=3, sampling=sampling)
    grades = asset.simulate(world, 60_000, order=order, years=3)
    sample = marked_losses(world, grades, maturities, coupons, 0.02)
    for year, losses in zip(result.years, sample, strict=True):
        agree_with_sample(year.loss, losses, what=f"year {year.year}")
    agree(result.loss.mean, result.expected_loss, result.loss.mean_se)


def test_marked_to_market_a_firm_in_default_loses_no_more():
    world = World([1], 100, 0.3, matrix=LIVELY, grade=[3], lgd=0.4)
    assert run(marked_study(world, maturity=3), rate=0.03, scenarios=1000).loss.es(0.99) == 0


def test_values_describe_one_year():
    world = World([0.04], 100, 0.3, matrix=LIVELY, grade=[1], count=[3])
    values = pd.DataFrame({"id": ["F0"], "A": 104, "B": 100, "C": 90, "D": 45})
    study = knockon.Study(**world.tables(), values=values)
    result = run(study)
    assert result.expected_loss == pytest.approx(3 * LIVELY[1] @ [-4, 0, 10, 55])
    assert result.loss.to_frame()["loss"].iloc[[0, -1]].tolist() == [-12, 165]
    with pytest.raises(knockon.InputError, match="--years"):
        run(study, years=2)
