"""What has to happen for us to lose this much?"""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import knockon
from tests.models.checks import SEED, agree, every_model, feeding, knot, settings, warned
from tests.twins import loans
from tests.twins.world import World

GRID = np.linspace(-8, 8, 641)
WEIGHTS = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


def reverse(study, model=None, **options):
    return knockon.reverse(feeding(study, model), model, **settings(**options))


def property_tail(loss):
    """The chance that 1,000 loans of 1 lose this much, by the factor."""
    return stats.binom.sf(loss - 1, 1000, ndtr((ndtri(0.01) - 0.5 * GRID) / np.sqrt(0.75)))


def test_the_reference(shared):
    expected = json.loads((shared / "banking.json").read_text())["reverse"]
    found = reverse(knockon.read(shared / "data" / "tangle"), loss=expected["loss"])
    seen, chance = expected["scenarios"], expected["probability"]
    agree(found.probability, chance, found.probability_se, chance / np.sqrt(seen))
    factors = found.factors.set_index("factor").loc[list(expected["factors"])]
    agree(factors["mean"], [*expected["factors"].values()], factors["mean_se"], seen**-0.5)
    firms, pds = found.tail_firms.set_index("id"), pd.Series(expected["tail_pd"])
    firms = firms.loc[pds.index]
    agree(firms["tail_pd"], pds, firms["tail_pd_se"], np.sqrt(pds * (1 - pds) / seen))


@every_model
def test_a_large_name_and_a_property_slump_get_their_shares(model):
    world = World([0.002, 0.01], [150, 1], [0.2, 0.5], [0, 1], np.eye(2), count=[1, 1000])
    found = reverse(world, model, loss=150, **({"stress_shift": 0} if model == "voter" else {}))
    slump = 0.998 * WEIGHTS @ property_tail(150)
    agree(found.probability, 0.002 + slump, found.probability_se, slack=1e-6)
    economy, name = found.routes.to_dict("records")[:2]
    assert (name["firms"], name["factors"]) == (["F0"], [])
    assert (economy["firms"], economy["factors"]) == ([], ["S1"])
    assert "F0 fails, in an ordinary year" in name["description"]
    assert "A slump in S1" in economy["description"]
    agree(name["share"], 0.002 / (0.002 + slump), name["share_se"])
    assert found.routes["share"].sum() == pytest.approx(1)
    assert found.routes["share"] @ found.routes["mean_loss"] == pytest.approx(found.mean_loss)


@pytest.mark.parametrize(("model", "link"), [("cascade", "conditional_pd"), ("asset", "share")])
def test_an_employer_that_owes_nothing_is_a_route(model, link):
    """The two halves of the book are independent, and are run alone for their chances."""
    columns = {"sector": [0, 0, 1], "correlation": np.eye(2), "count": [1, 400, 1000]}
    world = World([0.003, 0.01, 0.01], [0, 1, 1], [0, 0, 0.5], links=[(1, 0, link, 0.8)], **columns)
    found = reverse(world, model, loss=150)
    town = knockon.run(world.study(exposure=[0, 1, 0]), model, **settings()).loss
    towns = town.to_frame().set_index("loss")["probability"]
    reach = towns * [WEIGHTS @ property_tail(150 - lost) for lost in towns.index]
    share = reach[reach.index > 50].sum() / reach.sum()  # a third of the loss falls on the town
    assert 0.2 < share < 0.8
    (employer,) = found.routes[found.routes["firms"].map(["F0"].__eq__)].to_dict("records")
    (slump,) = found.routes[found.routes["factors"].map(["S1"].__eq__)].to_dict("records")
    error = share * town.tail_probability_se(100) / town.tail_probability(100)
    agree([employer["share"], slump["share"]], [share, 1 - share], employer["share_se"], error)
    assert "drags its dependants down" in employer["description"]


def test_the_economy_and_the_firms_over_years_with_terms_against_a_twin():
    world, columns = knot(), {"guarantor": [None, "F0", None, "F0", *[None] * 4]}
    options = {"years": 2, "persistence": 0.5, "lgd_cycle": 1}
    found = reverse(world.study(**columns), loss=12, use="guarantor", **options)
    lost, fell = loans.simulate(world, 200_000, columns, **options)
    tail = lost.sum(axis=1) >= 12
    agree(found.probability, tail.mean(), found.probability_se, tail.std() / 447)
    firms = found.tail_firms.set_index("id").loc[world.ids]
    for name, sample in (("tail_pd", fell[tail]), ("tail_loss", lost[tail])):
        error = sample.std(axis=0) / np.sqrt(tail.sum())
        agree(firms[name], sample.mean(axis=0), firms[f"{name}_se"], error, what=name)
    assert sorted(found.factors["year"]) == [1, 1, 1, 2, 2, 2]


def test_a_macro_variable_is_given_in_its_own_units():
    names = ["S0", "Jobless"]
    study = knockon.Study(
        World([0.01], 1, 0.5, count=[1000]).tables()["book"],
        correlation=pd.DataFrame([[1, -0.6], [-0.6, 1]], names, names),
        macro=pd.DataFrame({"variable": ["Jobless"], "mean": 6, "sd": 1.5}),
    )
    found = reverse(study, level=0.999)
    chances = WEIGHTS * property_tail(found.threshold)
    assert chances.sum() >= 0.001 - 4 * found.probability_se
    factor, rows = chances @ GRID / chances.sum(), found.factors.set_index("factor")
    agree(rows.loc["S0", "mean"], factor, rows.loc["S0", "mean_se"])
    agree(rows.loc["Jobless", "value"], 6 - 0.9 * factor, rows.loc["Jobless", "value_se"])
    assert [row["value"] is None for row in found.to_dict()["factors"]] == [True, False]
    assert found.routes["factors"].tolist() == [["S0"]]


def test_a_very_rare_loss_is_still_described():
    found = reverse(World([0.01], 1, 0.5, count=[1000]), loss=700)
    chance = WEIGHTS @ property_tail(700)
    assert chance < 1e-7 and found.probability_se < 0.05 * chance
    agree(found.probability, chance, found.probability_se, slack=0)


def test_outbreaks_and_guarantors_are_routes_too():
    world = World([0.01, 0.01], 1, 0.0, [0, 1], np.eye(2), count=[100, 3], infection=0.2)
    first = reverse(world, "infection", loss=15, scenarios=8192).routes.iloc[0]
    assert first["description"].startswith("Defaults spread through S0") and first["share"] > 0.99
    study = World([0.002, 0.05], [0, 1], 0.1, count=[1, 500]).study(guarantor=[None, "F0"])
    (route,) = reverse(study, loss=10, use="guarantor").routes.to_dict("records")
    assert route["firms"] == ["F0"] and "voids its guarantees" in route["description"]


def test_a_collapse_and_a_fat_tail_are_named_for_what_they_are():
    links = [(a, b, "pd_ratio", 1.5) for a in range(40) for b in range(40) if a != b]
    dense = reverse(
        World([0.02] * 40, 1, 0.0, links=links), loss=20, pd_basis="bare", scenarios=8192
    )
    assert "spread through the network" in dense.routes["description"][0]
    pool, quick = World([0.01], 1, 0.2, count=[1000]), {"scenarios": 4096}
    assert "t copula" in reverse(pool, copula="t", dof=4, **quick).routes["description"][0]
    assert "t copula" not in reverse(pool, **quick).routes["description"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loss": 21}, "at most 20"),
        ({"loss": 5, "level": 0.99}, "Give one of them"),
        ({"loss": -1}, "must be above 0"),
        ({"levels": [0.9]}, "does not apply"),
        ({"model": "infection", "method": "poisson"}, "no scenarios to describe"),
    ],
)
def test_a_bad_question_is_refused(options, words):
    with pytest.raises(knockon.InputError, match=words):
        reverse(knot(), **options)


def test_a_loss_that_is_impossible_or_ordinary_is_called_so():
    world = World([0.3, 0], [1, 1], 0.3)
    with pytest.raises(knockon.InputError, match="largest loss found is 1"):
        reverse(world, loss=2)
    assert warned(reverse(world, loss=0.1, scenarios=4096), "is no stress")


def test_the_command_writes_a_report_that_reopens(command, tmp_path):
    book = pd.DataFrame({"id": ["=<b>Big", "Rest"], "exposure": [90, 1], "count": [1, 100]})
    book.assign(pd=0.01, lgd=1, loading=0.2).to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "knockon.toml").write_text("level = 0.9\n")
    words = ("reverse", tmp_path, "--loss", 80, "--scenarios", 4096, "--seed", SEED)
    document = command(*words, "--json", "--out", tmp_path / "out").json
    assert {"threshold", "probability", "probability_se", "factors", "tail_firms"} < set(document)
    assert document["routes"][0]["firms"] == ["=<b>Big"] and document["level"] is None
    assert knockon.load(tmp_path / "out").to_dict() == document
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;Big fails" in page and "<b>Big" not in page
    assert "'=<b>Big fails" in (tmp_path / "out" / "routes.csv").read_text()
    assert "100%: =<b>Big fails" in command("report", tmp_path / "out").out
