"""On random small books, every way to the same figure gives the same figure."""

import numpy as np
import pandas as pd
import pytest

import knockon
from tests.models.checks import (
    MODELS,
    SEED,
    agree,
    agree_in_law,
    every_model,
    run,
    settings,
    warned,
)

GRADES = ["A", "B", "D"]
MIGRATION = pd.DataFrame([[0.9, 0.07, 0.03], [0.1, 0.8, 0.1], [0, 0, 1]], GRADES, GRADES)
random_books = pytest.mark.parametrize("seed", range(3))


def random_tables(seed, model):
    """Six firms, one with two facilities, and a pool. Some are repaid, and some are no clients."""
    rng = np.random.default_rng([SEED, seed, MODELS.index(model)])
    firms = pd.DataFrame(
        {
            "id": [f"F{n}" for n in range(7)],
            "pd": rng.uniform(0.03, 0.12, 7),
            "loading": rng.uniform(0, 0.6, 7),
            "sector": ["X", "Y", *rng.choice(["X", "Y"], 5)],
            "count": [1] * 6 + [rng.integers(2, 9)],
        }
    )
    book = firms.iloc[[*range(7), 1]].assign(
        exposure=rng.integers(1, 20, 8) * (np.arange(8) != rng.integers(6)),
        lgd=rng.choice([0.25, 0.5, 0.75], 8),
        lgd_sd=0.15 * (seed == 1),
        maturity=rng.permutation([0, 0, 1, 1, 2, 3, 5, 5]),
    )
    pairs = {(firm, rng.choice(np.delete(range(6), firm % 6))) for firm in [*range(7), 2, 6]}
    links = pd.DataFrame(
        [(f"F{firm}", f"F{partner}", rng.uniform(0.1, 0.45)) for firm, partner in sorted(pairs)],
        columns=["firm", "depends_on", "share"],
    )
    sectors = pd.DataFrame(
        {"sector": ["X", "Y", "Z"], "infection": [*rng.uniform(0.02, 0.1, 2), 0]}
    )
    tables = {"book": book, "links": links, "sectors": sectors}
    if seed == 2:
        names = list(sectors["sector"])
        tables["correlation"] = pd.DataFrame(0.4 + 0.6 * np.eye(3), names, names)
    return tables


def options_of(seed, model):
    chosen = {"pd_basis": "bare"} if seed == 1 and model not in ("factor", "asset") else {}
    chosen |= {"residual": 0.5} if seed == 2 and model in ("asset", "cascade") else {}
    return chosen | ({"loading_basis": "total"} if seed == 2 and model == "asset" else {})


@random_books
@every_model
def test_rank_equals_runs_with_default_and_with_fail(model, seed):
    study, options = knockon.Study(**random_tables(seed, model)), options_of(seed, model)
    table = knockon.rank(study, model, top=0, **settings(**options)).table
    row = table.nlargest(1, "knock_on").iloc[0]
    parts = ["direct", "knock_on", "economy"]
    for option, counts in (("default", np.ones(3)), ("fail", np.array([1, 1, 0]))):
        split = run(study, model, baseline=False, **options, **{option: [row["id"]]}).facts[
            "stress"
        ]
        agree(
            [split[part] for part in parts],
            counts * row[parts].to_numpy(float),
            [split[f"{part}_se"] for part in parts],
            counts * row[[f"{part}_se" for part in parts]].to_numpy(float),
            slack=1e-6,
            what=f"--{option} {row['id']}",
        )


@random_books
@every_model
def test_whatif_equals_two_runs(model, seed):
    tables, options = (
        random_tables(seed, model),
        options_of(seed, model) | {"years": 1 + (seed == 1)},
    )
    deal = tables["book"].iloc[[0]].assign(id="New", pd=0.2, exposure=9, maturity=4)
    links = pd.DataFrame({"firm": ["New", "F0"], "depends_on": ["F2", "New"], "share": 0.3})
    answer = knockon.whatif(
        knockon.Study(**tables), model, add=[deal, links], **settings(**options)
    )
    wider = {
        "book": pd.concat([tables["book"], deal]),
        "links": pd.concat([tables["links"], links]),
    }
    old, new = (
        run(knockon.Study(**each), model, baseline=False, seed=SEED + 1 + n, **options).loss
        for n, each in enumerate([tables, tables | wider])
    )
    rows = answer.table[answer.table["level"].fillna(0.99) == 0.99].set_index("measure")
    rows = rows.loc[["mean", "sd", "var", "es"]]
    before, after = (np.array([x.mean, x.sd, x.var(0.99), x.es(0.99)]) for x in (old, new))
    one, two = ([x.mean_se, x.sd_se, x.var_se(0.99), x.es_se(0.99)] for x in (old, new))
    agree(rows["before"], before, rows["before_se"], one, slack=1e-6, what="before")
    agree(rows["change"], after - before, rows["change_se"], one, two, slack=1e-6, what="change")


@random_books
@every_model
def test_unlinked_firms_with_no_exposure_change_nothing(model, seed):
    tables, options = random_tables(seed, model), options_of(seed, model) | {"collapse": 0.3}
    idle = {"id": [f"Idle{n}" for n in range(12)], "pd": 0.2, "loading": 0.3, "sector": "Z"}
    more = pd.concat([tables["book"], pd.DataFrame(idle).assign(exposure=0, lgd=0.5, count=1)])
    one, other = (
        run(knockon.Study(**each), model, **options) for each in (tables, tables | {"book": more})
    )
    agree_in_law(one.loss, other.loss)
    assert (one.expected_loss or 0) == pytest.approx(other.expected_loss or 0, rel=1e-6)
    collapses = [result.facts["collapse"] for result in (one, other)]
    agree(*(c["probability"] for c in collapses), *(c["probability_se"] for c in collapses))
    if model == "cascade":
        first = [result.tables["generations"].iloc[0] for result in (one, other)]
        agree(*(row["share"] for row in first), *(row["share_se"] for row in first), slack=0.002)


@random_books
def test_check_has_the_expected_loss_of_a_run(seed):
    study = knockon.Study(**random_tables(seed, "factor"))
    expected = run(study, "factor", scenarios=64).expected_loss
    assert knockon.check(study).totals.expected_loss == pytest.approx(expected)


def test_repaid_positions_cost_nothing_in_the_cascades_rank():
    book = pd.DataFrame({"id": list("ABC"), "exposure": [100, 50, 10], "maturity": [0, 0, 2]})
    links = pd.DataFrame({"firm": ["B"], "depends_on": ["A"], "share": [0.6]})
    study = knockon.Study(book.assign(pd=0.02, lgd=1, loading=0.3), links=links)
    table = knockon.rank(study, "cascade", top=0).table
    assert dict(zip(table["id"], table["cost"], strict=True)) == {"C": 9.8, "A": 0, "B": 0}


def test_a_new_firm_infects_nobody_before_the_deal():
    book = pd.DataFrame(
        {"id": ["Old", "New"], "pd": [0.01, 0.1], "exposure": [10, 1], "count": [10, 1]}
    )
    book = book.assign(sector="X", lgd=1)
    sectors = pd.DataFrame({"sector": ["X"], "infection": [0.1]})
    before, after = (knockon.Study(rows, sectors=sectors) for rows in (book[:1], book))
    change = knockon.whatif(before, add=book[1:]).facts["change"]["levels"]["0.999"]["es"]
    assert change == pytest.approx(run(after).loss.es(0.999) - run(before).loss.es(0.999))
    assert change == pytest.approx(-4.9, abs=0.05)


@pytest.mark.parametrize(("exposure", "lgd"), [(100, 0.5), (140, 0.5), (100, 0.9)])
def test_a_position_with_values_loses_between_nothing_and_its_value(exposure, lgd):
    book = pd.DataFrame({"id": ["P"], "exposure": exposure, "rating": "B", "lgd": lgd})
    values = pd.DataFrame({"id": ["P"], "A": 100, "B": 100, "D": 10})
    study = knockon.Study(book.assign(lgd_sd=0.2, loading=0.3), migration=MIGRATION, values=values)
    result = run(study, default=["P"])
    losses = result.loss.to_frame()["loss"]
    assert 0 <= losses.min() < losses.max() <= 100 + 1e-9
    agree(result.loss.mean, 90, result.loss.mean_se)
    agree(result.loss.sd, 100 * 0.2 * np.sqrt(0.09 / (lgd * (1 - lgd))), result.loss.sd_se)
    assert bool(warned(result, "disagree on the recovery")) == (lgd != 0.9)
    assert knockon.check(study).totals.expected_loss == pytest.approx(0.1 * 90)
