"""Each step against a separate run on a book that was edited by hand."""

import numpy as np
import pandas as pd
import pytest

import knockon
from tests.twins.quarters import SCALE, STEPS, correlation, shuffled, step_tables, two_quarters

BEFORE, AFTER = two_quarters()
QUICK = {"scenarios": 2048, "levels": [0.99]}
GRADES = [*SCALE, "Default"]
MOVES = [
    [0.9, 0.07, 0.02, 0.006, 0.004],
    [0.05, 0.85, 0.06, 0.028, 0.012],
    [0.01, 0.06, 0.82, 0.08, 0.03],
    [0, 0.02, 0.08, 0.82, 0.08],
    [0, 0, 0, 0, 1],
]
MIGRATION = pd.DataFrame(MOVES, GRADES, GRADES).reset_index(names="rating")
SPREADS = pd.DataFrame({"rating": list(SCALE), "spread": [0.005, 0.01, 0.025, 0.06]})


def study(tables, **options):
    made = knockon.Study(**tables)
    made.options = options
    return made


def explain(before, after, *model, **options):
    return knockon.explain(study(before), study(after), *model, **QUICK | options)


def moving(found):
    return list(found.steps["step"][found.steps["change"] != 0])


def with_book(tables, **columns):
    return tables | {"book": tables["book"].assign(**columns)}


def without(tables, *names):
    return {name: table for name, table in tables.items() if name not in names}


def marked_to_market(tables):
    return with_book(tables, maturity=4) | {"migration": MIGRATION, "spreads": SPREADS}


def assert_as_run(row, alone, *model, **options):
    options = {"scenarios": 8192, "levels": [0.99], "seed": 1, "baseline": False} | options
    result, level = knockon.run(alone, *model, **options), options["levels"][-1]
    loss = result.loss
    for name, value, error in (
        ("mean", loss.mean, loss.mean_se),
        ("es", loss.es(level), loss.es_se(level)),
        ("capital", loss.capital(level), loss.capital_se(level)),
    ):
        assert abs(row[name] - value) <= 4 * np.hypot(row[f"{name}_se"], error) + 1e-9, (row, name)
    if result.expected_loss is not None and not row["mean_se"]:
        assert row["mean"] == pytest.approx(result.expected_loss, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "options", "dress"),
    [
        ("factor", {}, lambda tables: without(tables, "sectors")),  # loadings follow the PDs
        ("asset", {}, dict),
        ("asset", {"years": 2}, marked_to_market),
        ("cascade", {"pd_basis": "bare"}, dict),
        ("voter", {}, dict),
        ("infection", {}, dict),
    ],
)
def test_each_step_is_a_run_on_its_own_book(model, options, dress):
    before, after = dress(BEFORE), dress(AFTER)
    found = explain(before, after, model, scenarios=8192, **options)
    assert list(found.steps["step"]) == STEPS
    rows = found.steps.to_dict("records")
    for row, tables in zip(rows, step_tables(before, after).values(), strict=True):
        assert_as_run(row, study(tables), model, **options)
    whole = rows[-1]["capital"] - rows[0]["capital"]
    np.testing.assert_allclose(found.steps["change"].iloc[1:], found.steps["capital"].diff()[1:])
    for table in (found.movers, found.segments):
        assert table["change"].sum() == pytest.approx(whole) == found.change
        assert table["after"].sum() == pytest.approx(rows[-1]["capital"])
        assert table["change"].abs().is_monotonic_decreasing


def test_bare_pds_are_solved_for_each_step():
    book = pd.DataFrame({"id": ["Hub", "Shops"], "count": [1, 80], "exposure": [0, 1], "lgd": 1})
    links = pd.DataFrame({"firm": ["Shops"], "depends_on": ["Hub"], "conditional_pd": [0.3]})
    before, after = (
        {"book": book.assign(pd=pds, loading=0.3), "links": links}
        for pds in ([0.02, 0.02], [0.04, 0.03])
    )
    found = explain(before, after, scenarios=8192)
    assert moving(found) == ["ratings"]
    assert_as_run(found.steps.iloc[0], study(before))
    assert_as_run(found.steps.iloc[-1], study(after))


@pytest.mark.parametrize("model", ["asset", "infection"])
def test_a_shuffled_copy_is_exactly_the_same(model):
    tables = with_book(AFTER, lgd_sd=0.1)
    twins = tables["book"].head(3).assign(desk="South")  # alike but for their segment
    tables["book"] = pd.concat([tables["book"].assign(desk="North"), twins])
    found = explain(tables, shuffled(tables), model, by="desk")
    for table in (found.steps, found.movers, found.segments):
        assert not table[["change", "change_se"]].to_numpy().any()
    assert "has not moved from" in str(found)


def test_the_order_of_rows_changes_no_bit():
    one, other = explain(BEFORE, AFTER), explain(shuffled(BEFORE, 2), shuffled(AFTER, 3))
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)


BOOK = BEFORE["book"]
NEWCOMER = BOOK.head(1).assign(id="New", exposure=9.0)
ALONE = {
    "exits": {"book": BOOK[BOOK["id"] != "F87"]},
    "exposures": with_book(BEFORE, exposure=BOOK["exposure"] * 1.1),
    "lgd": with_book(BEFORE, lgd=BOOK["lgd"] * 1.1),
    "defaults": with_book(BEFORE, rating=BOOK["rating"].mask(BOOK["id"] == "F3", "Default")),
    "ratings": with_book(BEFORE, rating=BOOK["rating"].replace("C", "E")),
    "new_business": {"book": pd.concat([NEWCOMER, BOOK])},
    "links": {"links": BEFORE["links"].iloc[5:]},
    "parameters": {"correlation": correlation(0.5)},
}


@pytest.mark.parametrize("step", ALONE)
def test_a_step_that_changes_nothing_is_exactly_zero(step):
    found = explain(BEFORE, BEFORE | ALONE[step])
    assert moving(found) == [step]
    assert list(found.steps["step"][found.steps["change_se"] > 0]) == [step]
    assert list(found.steps["step"][found.steps["changed"] > 0]) == [step] * (step != "parameters")


@pytest.mark.parametrize("model", ["factor", "cascade", "voter", "infection", "migration"])
def test_random_numbers_stay_shared_when_pds_loadings_and_firms_change(model):
    """So a slight change is far sharper than two separate runs could make it."""
    book = pd.concat([BOOK.assign(id=BOOK["id"] + tag) for tag in ("", "b", "c")])
    book = book.assign(pd=book["rating"].map(SCALE), loading=0.2)
    before = without(BEFORE, "ratings", "links") | {"book": book}
    if model == "migration":
        model, before["migration"] = "factor", MIGRATION
    later = book.assign(pd=book["pd"] * 1.002, loading=0.2002)[book["id"] != "F7"]
    after = before | {
        "book": pd.concat([NEWCOMER.assign(exposure=0.1, pd=0.01, loading=0.2), later])
    }
    steps = explain(before, after, model).steps.set_index("step")
    assert steps.loc["ratings", "es_change"] > 0
    assert (steps["es_change_se"] < 0.25 * steps["es_se"]).all()


@pytest.mark.parametrize("sector", ["Automotive", "Finance"])
def test_one_percent_more_in_a_sector_is_resolved_to_a_tenth(sector):
    bank = knockon.example("regional-bank")
    more = pd.DataFrame({"by": ["sector"], "value": sector, "exposure_factor": 1.01})
    found = knockon.explain(bank, bank, changes=more)
    assert moving(found) == ["exposures"]
    assert 0 < found.change_se < 0.1 * found.change
    assert found.segments["segment"][0] == sector


def test_growth_of_the_whole_book_is_proportional():
    found = explain(BEFORE, ALONE["exposures"])
    assert abs(found.change - 0.1 * found.steps["capital"][0]) < 3 * found.change_se
    movers = found.movers
    np.testing.assert_allclose(
        movers["after"] / movers["after"].sum(),
        movers["before"] / movers["before"].sum(),
        atol=1e-4,
    )


def test_allocated_capital_is_that_of_the_command_capital():
    found = explain(BEFORE, AFTER, scenarios=16_384)
    for side, tables in (("before", BEFORE), ("after", AFTER)):
        alone = knockon.capital(study(tables), level=0.99, scenarios=16_384, seed=1).segments
        both = alone.merge(found.segments, left_on="sector", right_on="segment")
        assert (abs(both["capital"] - both[side]) < 4 * np.sqrt(2) * both["capital_se"]).all()


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ({}, {"residual": 0.5, "loading_basis": "total"}, ("loading_basis", "residual")),
        ({}, {"copula": "t", "dof": 6}, ("copula", "dof")),
        ({"model": "voter"}, {}, ("model",)),
        ({"years": 2}, {}, ("years",)),
        ({"levels": [0.95]}, {"levels": [0.99]}, ("levels",)),
        ({}, {"use": ["undrawn"], "lgd_cycle": 1}, ("lgd_cycle", "use")),
    ],
)
def test_each_study_keeps_its_own_options(old, new, named):
    tables = with_book(BEFORE, undrawn=3.0, ccf=0.5)
    pair = [study(tables, **{"levels": [0.99]} | options) for options in (old, new)]
    found = knockon.explain(*pair, scenarios=4096)
    assert (moving(found), found.changed_parameters) == (["parameters"], named)
    for at, alone in zip((0, -1), pair, strict=True):
        assert_as_run(found.steps.iloc[at], alone, levels=alone.options["levels"])
    assert not [
        name for name in named if f"--{name.replace('_', '-')}" in found.provenance.command_line
    ]


def test_the_first_links_bring_their_model_with_them():
    assert moving(explain(without(BEFORE, "links", "sectors"), without(BEFORE, "sectors"))) == [
        "links"
    ]


def test_a_step_that_the_model_refuses_is_named():
    links = BEFORE["links"].rename(columns={"share": "conditional_pd"})
    pair = study(BEFORE, model="asset"), study(BEFORE | {"links": links})
    with pytest.raises(knockon.InputError, match=r"At the step links: .* cannot use this kind"):
        knockon.explain(*pair, pd_basis="bare", **QUICK)


def test_a_new_sector_with_its_own_factor_is_new_business():
    names = ["Cars", "Food", "Homes", "Ships"]
    after = BEFORE | {"book": pd.concat([BOOK, NEWCOMER.assign(sector="Ships", exposure=60.0)])}
    after["correlation"] = correlation(0.4, names)
    after["sectors"] = pd.concat(
        [BEFORE["sectors"], BEFORE["sectors"].head(1).assign(sector="Ships")]
    )
    assert moving(explain(BEFORE, after)) == ["new_business"]
    found = explain(after, BEFORE)
    assert moving(found) == ["exits"]
    assert_as_run(found.steps.iloc[0], study(after))


def test_one_factor_may_become_several():
    before = without(BEFORE, "correlation")
    after = with_book(without(AFTER, "correlation"), loading_trade=0.3, loading_rates=0.2)
    found = explain(before, after)
    assert_as_run(found.steps.iloc[0], study(before))
    assert_as_run(found.steps.iloc[-1], study(after))


def test_a_new_guarantor_covers_from_the_step_exposures_on():
    before = with_book(BEFORE, guarantor="")
    book = BOOK.assign(guarantor=np.where(BOOK["sector"] == "Cars", "New", ""))
    after = before | {"book": pd.concat([book, NEWCOMER.assign(exposure=0.0, guarantor="")])}
    found = explain(before, after, use="guarantor")
    assert moving(found) == ["exposures"] and found.change < 0
    assert_as_run(found.steps.iloc[2], study(after), use="guarantor")


def test_values_by_grade_follow_the_loans():
    def valued(exposure, recovery):
        book = pd.DataFrame({"id": list("ABCDEF"), "rating": list("ABCEBC"), "loading": 0.4})
        values = np.outer(exposure, [1.02, 1, 0.97, 0.9, recovery])
        table = pd.DataFrame(values, book["id"], GRADES).reset_index()
        book = book.assign(exposure=exposure, lgd=1 - recovery)
        return {"book": book, "migration": MIGRATION, "values": table}

    old, new = np.arange(5.0, 11), np.arange(5.0, 17, 2)
    found = explain(valued(old, 0.6), valued(new, 0.4))
    assert moving(found) == ["exposures", "lgd"]
    assert_as_run(found.steps.iloc[2], study(valued(new, 0.6)))
    with pytest.raises(knockon.InputError, match="--values none"):
        explain(valued(old, 0.6), without(valued(new, 0.4), "values"))


def test_an_exact_model_gives_exact_steps():
    pools = knockon.example("infection")
    found = knockon.explain(pools, pools, changes=pd.DataFrame({"pd_factor": [1.5]}))
    worse = knockon.run(pools, changes=pd.DataFrame({"pd_factor": [1.5]}))
    assert found.change_se == 0
    assert found.steps["capital"].iloc[-1] == pytest.approx(worse.loss.capital(0.999))


def test_ids_are_matched_with_care():
    def said(after):
        return " ".join(explain(without(BEFORE, "links"), without(after, "links")).warnings)

    assert 'spelt in two ways, such as "F0" and "f0"' in said(
        with_book(BEFORE, id=BOOK["id"].str.lower())
    )
    assert "If the ids have changed" in said(with_book(BEFORE, id="X" + BOOK["id"]))
    assert "matched by their row numbers" in said(BEFORE | {"book": BOOK.drop(columns="id")})
    assert "1,000 times what it was" in said(with_book(BEFORE, exposure=BOOK["exposure"] * 1e3))
    single = with_book(BEFORE, count=1)
    assert 'a pool in the other, and so counted under exits and new business: "Pool"' in said(
        single
    )
    assert explain(BEFORE, single).movers["id"].is_unique


@pytest.mark.parametrize(
    "headers", [("exposure (EUR)", "exposure (USD)"), ("exposure (EUR m)", "exposure (EUR k)")]
)
def test_books_in_other_money_are_refused(headers):
    before, after = (BEFORE | {"book": BOOK.rename(columns={"exposure": h})} for h in headers)
    with pytest.raises(knockon.InputError, match="before, and in"):
        explain(before, after)
