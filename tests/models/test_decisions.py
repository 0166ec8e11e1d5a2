"""Contributions, rank, whatif, sweep and compare."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import knockon
from tests.models.checks import (
    agree,
    every_model,
    every_sampler,
    feeding,
    knot,
    per_firm,
    rated_knot,
    run,
    settings,
    star,
)
from tests.twins import exact
from tests.twins.world import World

PARTS = ("mean", "sd_contribution", "var_contribution", "es_contribution")


def chances_of(world, model):
    if model == "cascade":
        return exact.cascade_chances(world, keep_pds=True)
    if model == "infection":
        return exact.infection_chances(world)
    if model == "voter":
        return exact.voter_chances(world)
    return exact.asset_chances(world, 0 if model == "factor" else None)


def truth_of(world, model, level=0.99):
    losses = exact.patterns(world.size) @ world.exposure
    return exact.measures(losses, chances_of(world, model), level)


def change(answer, measure, level=0.99):
    table = answer.table
    return table[(table["measure"] == measure) & (table["level"].fillna(level) == level)].iloc[0]


@every_sampler
def test_contributions_match_enumeration(model, sampling):
    world = star()
    result = run(world, model, sampling=sampling, levels=[0.975], scenarios=200_000)
    firms = per_firm(result, world.ids)
    unlinked = star(links=[]), model if model == "voter" else "factor"
    for prefix, loss, twin in (
        ("", result.loss, (world, model)),
        ("baseline_", result.baseline, unlinked),
    ):
        parts = exact.contributions(exact.patterns(5) * world.exposure, chances_of(*twin), 0.975)
        totals = loss.mean, loss.sd, loss.var(0.975), loss.es(0.975)
        assert totals[2] == truth_of(*twin, 0.975)["var"]
        for part, total in zip(PARTS, totals, strict=True):
            agree(
                firms[prefix + part], parts[part], firms[f"{prefix}{part}_se"], what=prefix + part
            )
            assert firms[prefix + part].sum() == pytest.approx(total)


@every_sampler
def test_contributions_add_up_by_any_column(model, sampling):
    study = rated_knot(count=[1] * 6 + [9, 4]).study(lgd_sd=0.2, desk=list("xyxyzzxy"))
    result = run(study, model, sampling=sampling, years=2, default=["F1"], scenarios=10_000)
    loss = result.loss
    for column in ("id", "sector", "desk"):
        totals = result.contributions(column)[list(PARTS)].sum().to_numpy()
        assert totals == pytest.approx([loss.mean, loss.sd, loss.var(0.999), loss.es(0.999)])


def test_a_run_to_a_precision_sharpens_its_largest_contributions():
    """The pool makes ES easy, while the rare names' parts in it stay noisy."""
    world = World([0.0001] * 200 + [0.02], [50] * 200 + [1], 0.45, count=[1] * 200 + [1000])
    sharp = run(world, scenarios=None, precision=0.001)
    fixed = run(world, scenarios=sharp.scenarios)
    parts, unsharpened = (per_firm(result, world.ids) for result in (sharp, fixed))
    assert parts["es_contribution"].sum() == pytest.approx(sharp.loss.es(0.999))
    names, errors = parts["es_contribution"][:200], parts["es_contribution_se"][:200]
    assert errors.mean() < 0.9 * unsharpened["es_contribution_se"][:200].mean()
    agree(names, names.mean(), errors)
    agree(parts["model_pd"], world.pd, parts["model_pd_se"])


def marked(world):
    spreads = pd.DataFrame({"rating": list("ABC"), "spread": [0.005, 0.02, 0.07]})
    return knockon.Study(**world.tables(maturity=6), spreads=spreads)


RANKED = {
    "factor": (knot, {"model": "factor"}),
    "asset": (knot, {}),
    "order 1": (knot, {"order": 1}),
    "t": (knot, {"copula": "t", "dof": 4}),
    "marked": (rated_knot, {"rate": 0.02}),
    "marked t": (rated_knot, {"rate": 0.02, "copula": "t", "dof": 4}),
    "cascade": (knot, {"model": "cascade"}),
    "cascade bare": (knot, {"model": "cascade", "pd_basis": "bare"}),
    "cascade day": (knot, {"model": "cascade", "period": "day"}),
}


@pytest.mark.parametrize("name", RANKED)
def test_rank_agrees_with_a_run_on_that_default(name):
    world, options = RANKED[name]
    world = world(count=[1] * 6 + [9, 4])
    study = marked(world) if "rate" in options else world.study()
    table = knockon.rank(study, top=0, **settings(**options)).table
    assert sorted(table["id"]) == world.ids[:6]
    assert (table["direct"] + table["knock_on"]).is_monotonic_decreasing
    for row in table.head(2).itertuples():
        split = run(study, default=[row.id], sampling="plain", **options).facts["stress"]
        parts = ("direct", "economy", "knock_on")
        agree(
            [getattr(row, part) for part in parts],
            [split[part] for part in parts],
            [split[f"{part}_se"] for part in parts],
            [0, 0, row.knock_on_se],
            what=row.id,
        )


def test_rank_measures_links_and_finds_groups():
    world = star()
    tables = knockon.rank(world.study(), **settings(levels=[0.99])).tables
    for link in tables["top_links"].itertuples():
        rest = [each for each in world.links if f"F{each[0]}" != link.firm]
        added = truth_of(world, "asset")["es"] - truth_of(replace(world, links=rest), "asset")["es"]
        agree(link.es_added, added, link.es_added_se)
    assert len(tables["top_links"]) == 3
    assert tables["groups"][["members", "exposure"]].to_numpy().tolist() == [[["F0", "F1"], 5]]


@every_model
@pytest.mark.parametrize(
    ("deal", "sampling"),
    [
        ("more", "plain"),
        ("new client", "importance"),
        ("remove hub", "importance"),
        ("cut link", "importance"),
    ],
)
def test_whatif_matches_enumeration(deal, model, sampling):
    before = after = star()
    if deal == "more":
        options = {"add": pd.DataFrame({"id": ["F1"], "exposure": 1.5, "lgd": 1})}
        after = star(exposure=[3, 3.5, 5, 1, 2])
    elif deal == "new client":
        before = star(pd=after.pd[:4], exposure=after.exposure[:4], loading=after.loading[:4])
        after = replace(after, links=[*after.links, (4, 0, "share", 0.5)])
        options = {"add": [table.tail(1) for table in after.tables().values()]}
    elif deal == "remove hub":
        options, after = {"remove": ["F0"]}, star(exposure=[0, 2, 5, 1, 2])
    else:
        options, after = {"remove_link": ["F1=F0"]}, star(links=before.links[1:])
    answer = knockon.whatif(feeding(before, model), model, **settings(sampling=sampling), **options)
    old, new = truth_of(before, model), truth_of(after, model)
    rows = pd.DataFrame([change(answer, measure) for measure in ("mean", "sd", "es")])
    expected = [new[measure] - old[measure] for measure in rows["measure"]]
    agree(rows["change"], expected, rows["change_se"], slack=1e-7)
    lent = after.exposure.sum() - before.exposure.sum()
    if lent:
        assert rows["per_unit"].to_numpy() == pytest.approx(rows["change"].to_numpy() / lent)


@pytest.mark.parametrize("model", ["factor", "asset", "cascade"])
def test_whatif_is_far_sharper_than_two_runs(model):
    world = star(count=[1, 1, 40, 1, 60])
    deal = pd.DataFrame({"id": ["F1"], "exposure": 0.5, "lgd": 1})
    found = change(knockon.whatif(world.study(), model, add=deal, **settings()), "es")
    old = run(world, model, baseline=False).loss
    world.exposure[1] += 0.5
    new = run(world, model, baseline=False, seed=987).loss
    errors = old.es_se(0.99), new.es_se(0.99)
    agree(found["change"], new.es(0.99) - old.es(0.99), found["change_se"], *errors)
    assert found["change_se"] < np.hypot(*errors) / 10


def test_lending_to_a_competitor_is_a_hedge():
    added = {}
    for ratio in (1, 0.05):
        world = World([0.05, 0.2], [100, 0], 0.2, links=[(1, 0, "pd_ratio", ratio)])
        deal = pd.DataFrame({"id": ["F1"], "exposure": 10, "lgd": 1})
        added[ratio] = change(knockon.whatif(world.study(), add=deal, **settings()), "es", 0.95)
        truth = truth_of(replace(world, exposure=[100, 10]), "cascade", 0.95)["es"] - 100
        agree(added[ratio]["change"], truth, added[ratio]["change_se"])
    assert added[0.05]["change"] < 0.8 * added[1]["change"]


@pytest.mark.parametrize("model", ["asset", "cascade"])
def test_sweep_scales_the_shares(model):
    answer = knockon.sweep(star().study(), model, strength=[0, 0.5, 1, 1.5], **settings())
    assert list(answer.table["strength"]) == [0, 0.5, 1, 1.5]
    many = exact.patterns(5).sum(axis=1) >= 3
    for point in answer.facts["points"]:
        world = star(values=point["strength"] * np.array([0.6, 0.4, 0.2]))
        world = world if point["strength"] else star(links=[])
        found, collapse = point["loss"]["levels"]["0.99"], point["collapse"]
        agree(
            [found["es"], collapse["probability"]],
            [truth_of(world, model)["es"], chances_of(world, model) @ many],
            [found["es_se"], collapse["probability_se"]],
            what=f"strength {point['strength']}",
        )


def test_sweep_encloses_the_onset_of_collapse():
    links = [(1, 0, "conditional_pd", 0.9)]
    study = World([0.01, 0.01], 1, 0.1, links=links, count=[1, 50]).study()
    answer = knockon.sweep(study, strength=[0, 0.1, 1], pd_basis="bare", **settings())
    onset = answer.facts["onset"]
    assert (onset["above"], onset["at_most"]) == (0.1, 1)
    assert 0.1 < onset["strength"] < 1


def test_compare_runs_every_model_that_the_study_feeds():
    answer = knockon.compare(star().study(), **settings())
    found = {each["model"]: each["loss"]["levels"]["0.99"] for each in answer.facts["models"]}
    for model in ("factor", "asset", "cascade"):
        agree(found[model]["es"], truth_of(star(), model)["es"], found[model]["es_se"])
    assert "infection" in [each["model"] for each in answer.facts["skipped"]]
    assert "less uplift" in answer.facts["notes"][0]
