"""The short cuts of `rank`, against the long way."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import multivariate_normal

import knockon
from knockon.analysis.commands import request_for
from knockon.analysis.simulation import simulate
from knockon.models.base import Case
from knockon.models.threshold import news
from knockon.models.threshold.nearby import NearbySampler
from tests.models.checks import knot, rated_knot
from tests.models.test_asset import random_network
from tests.twins import asset


@pytest.mark.parametrize(
    ("world", "options"),
    [
        (knot(count=[1] * 6 + [9, 4]), {}),
        (knot(), {"lgd_cycle": 1, "loading_basis": "total"}),
        (knot(), {"lgd_cycle": 1}),
        (rated_knot(), {"copula": "t", "dof": 5}),
        (random_network(1, 40), {}),
        (random_network(2, 40), {"order": 2}),
    ],
)
def test_redrawing_the_firms_that_feel_a_link_gives_the_whole_case(world, options):
    study = world.study()
    options = options | {"scenarios": 2048, "sampling": "plain"}
    request, book = request_for("run", study, None, options), study.portfolio
    fewer = [book.links.where(np.arange(len(book.links)) != link) for link in range(5)]
    whole, near = (
        simulate(
            request, [Case(book), *(Case(replace(book, links=f), near_first=n) for f in fewer)]
        )
        for n in (False, True)
    )
    assert isinstance(near.prepared[1].sampler, NearbySampler)
    assert len({whole.last(case).mean for case in range(6)}) > 3
    for case in range(6):
        assert near.last(case).values == pytest.approx(whole.last(case).values, rel=1e-6)


@pytest.mark.parametrize("loading", [0.2, 0.65, 0.97])
def test_the_cost_of_bad_news_is_that_of_each_pair_in_turn(loading, monkeypatch):
    monkeypatch.setattr(news, "_IN_A_TASK", 400)
    world = replace(random_network(4, 35), loading=np.full(35, loading))
    firms = knockon.rank(world.study(), top=0).firms.set_index("id").loc[world.ids]
    rho, threshold = asset.correlation(world, None), ndtri(world.pd)
    for failed in (0, 17, 34):
        heard = 0
        for firm in np.delete(np.arange(35), failed):
            pair = np.ix_([firm, failed], [firm, failed])
            both = multivariate_normal(cov=rho[pair]).cdf(threshold[[firm, failed]])
            heard += (both / world.pd[failed] - world.pd[firm]) * (world.exposure * world.lgd)[firm]
        found = firms["economy"].iloc[failed] + firms["knock_on"].iloc[failed]
        assert found == pytest.approx(heard, rel=2e-5)  # terms under 1e-7 are dropped, in loops
