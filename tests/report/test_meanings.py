"""A stress states its cost first and squares with `rank`; names and signs are explained."""

import re

import pandas as pd
import pytest

import knockon
from knockon.models.registry import MODELS
from knockon.report.page import as_page
from knockon.report.wording import amount, from_to


def first_screen(found):
    page = as_page(found._view()).partition("<main")[2].partition("<section")[0]
    return " ".join(re.sub("<[^>]*>", " ", page).split())


@pytest.mark.parametrize("option", ["default", "fail"])
def test_a_stress_states_its_cost_first_and_squares_with_rank(small, option):
    study = knockon.read(small)
    result = knockon.run(study, scenarios=16384, **{option: "Parts"})
    ranked = knockon.rank(study, top=0).table.set_index("id").loc["Parts"]
    stress, words = result.stress, first_screen(result)
    told = [
        f"costs {amount(stress.extra_expected_loss)} in expected loss",
        f"against {amount(stress.expected_loss_before)} unstressed",
        "hit hardest Firm PD before PD after Extra loss Tools",
        f"Direct plus knock-on is {amount(stress.direct + stress.knock_on)}.",
        f"There it is {amount(ranked['cost'])}"
        + f" and {amount(ranked['economy'])}" * (option == "default")
        + ";",
    ]
    places = [words.index(each) for each in told]
    assert places == sorted(places) and "under stress" in result._view().title
    assert told[3] in " ".join(str(result).split())
    assert stress.direct + stress.knock_on == pytest.approx(
        ranked["cost"], abs=4 * stress.knock_on_se
    )


def test_with_an_lgd_cycle_the_gap_to_rank_is_not_put_down_to_chance(small):
    """A firm that fails for a reason of its own does so in an ordinary year, with a lower LGD."""
    study, options = knockon.read(small), {"lgd_cycle": 2, "scenarios": 16384}
    assert "years when the firm usually defaults" in first_screen(
        knockon.run(study, fail="Shop", **options)
    )


def test_a_small_change_shows_in_the_digits():
    assert from_to(211.9e6, 212.08e6) == "from 211.9 million to 212.1 million"
    assert from_to(2e6, 3e6) == "from 2.00 million to 3.00 million"


def test_a_stress_that_rank_does_not_cover_is_not_compared_with_it(small):
    study = knockon.read(small)
    for options in ({"years": 2}, {"shock": {"Cars": -1}}, {"default": "Shop"}):
        words = first_screen(knockon.run(study, fail="Parts", scenarios=2048, **options))
        assert "knockon rank differs" in words and "There it is" not in words
    words = first_screen(knockon.run(study, shock={"Cars": 2}, scenarios=2048))
    assert "that saves" in words and "knockon rank" not in words


def test_rank_says_what_a_default_would_cost(small):
    ranking = knockon.rank(knockon.read(small), top=0)
    worst = ranking.table.iloc[0]
    assert f"--default gives about {amount(worst['cost'] + worst['economy'])}." in first_screen(
        ranking
    )


def test_a_connected_group_counts_its_pools_apart(small):
    ranking = knockon.rank(knockon.read(small), top=0, group_share=0.3)
    assert list(ranking.groups["firms"]) == [23]
    assert "3 firms and 20 in pools around Plant" in first_screen(ranking)


def test_compare_says_what_each_model_means(small):
    found = knockon.compare(knockon.read(small), scenarios=2048)
    assert len(found.table) > 3
    for name in found.table["model"]:
        assert f"{name} {MODELS[name].story}" in " ".join(str(found).split())
        assert MODELS[name].story in first_screen(found).replace("&#39;", "'")


def test_a_negative_added_es_is_explained_where_there_is_one():
    """The town's failure takes over the tail, which the lone pool then counts less in."""
    book = pd.DataFrame({"id": ["Mill", "Town", "Lone"], "count": [1, 200, 200], "pd": 0.01})
    links = pd.DataFrame({"firm": ["Town"], "depends_on": ["Mill"], "share": [0.9]})
    study = knockon.Study(book.assign(exposure=1, loading=[0, 0.1, 0.4]), links=links)
    linked, plain = (
        knockon.run(study, model, scenarios=8192, by="id") for model in ("asset", "factor")
    )
    lone = linked.contributions().set_index("id").loc["Lone"]
    assert lone["es_contribution"] < 0.5 * lone["baseline_es_contribution"]
    sentence = '<p class="caption signs">A negative added ES does not mean'
    assert sentence in as_page(linked._view()) and sentence not in as_page(plain._view())
