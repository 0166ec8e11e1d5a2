"""Results that follow the formulas but surprise get a warning, and their near neighbours none."""

import numpy as np
import pandas as pd
import pytest

import knockon
from tests.models.checks import agree, run, warned
from tests.twins import exact
from tests.twins.world import World

GRADES = ["A", "C", "D"]


def pair(pds, kind="share", value=0.9):
    return World(pds, [0, 100], 0.4, links=[(1, 0, kind, value)]).study()


def loan(**columns):
    row = {"id": "L", "exposure": 100, "pd": 0.04, "lgd": 0.5, "loading": 0.4} | columns
    return knockon.Study(pd.DataFrame([row]).dropna(axis=1))


def bond(coupon):
    book = {"id": ["b"], "rating": "C", "loading": 0.3, "exposure": 100, "lgd": 0.4, "maturity": 15}
    return knockon.Study(
        pd.DataFrame(book).assign(coupon=coupon),
        migration=pd.DataFrame([[0.9, 0.09, 0.01], [0.1, 0.8, 0.1], [0, 0, 1]], GRADES, GRADES),
        spreads=pd.DataFrame({"rating": GRADES[:2], "spread": [0.01, 0.09]}),
    )


def by_firm(**columns):
    ids = list("abcd")
    book = pd.DataFrame({"id": ids, "sector": ids, "exposure": 1, "pd": 0.02, "lgd": 1} | columns)
    return knockon.Study(book, correlation=pd.DataFrame(0.36 + 0.64 * np.eye(4), ids, ids))


def suppliers(customers):
    """Thirty suppliers, whose customers are in another sector."""
    return World(
        [0.01] * 30 + [0.03] * customers,
        [1] * 30 + [0] * customers,
        [0.5] * 30 + [0.1] * customers,
        links=[(n, 30 + n % customers, "conditional_pd", 0.4) for n in range(30)],
    ).study()


TWO_PARTNERS = World(
    [0.0005, 0.0005, 0.0003], [0, 0, 1], 0.3, links=[(2, n, "conditional_pd", 0.1) for n in (0, 1)]
).study
T_COPULA = {"copula": "t", "dof": 4}
# By the warning's words: the study and options that draw it, and then ones that do not.
CASES = {
    "In default, or nearly": [
        (lambda: pair([1, 0.02]), {"model": "cascade", "pd_basis": "bare"}),
        (lambda: pair([0.9, 0.02]), {}),
        (lambda: pair([1, 0.02], "conditional_pd"), {"pd_basis": "bare"}),
    ],
    "Rated far above": [
        (lambda: pair([0.02, 0.002], value=1), {"default": ["F0"]}),
        (lambda: pair([0.02, 0.002], value=1), {"model": "voter"}),
        (lambda: pair([0.02, 0.02], value=1), {}),
    ],
    "A default is a gain": [
        (lambda: bond(0.02), {"rate": 0.03}),
        (lambda: bond(0.11), {"rate": 0.03}),
    ],
    "Under the t copula --shock": [(loan, {"shock": {"all": -3}, **T_COPULA}), (loan, T_COPULA)],
    "The links lower ES": [(lambda: suppliers(30), {}), (lambda: suppliers(1), {})],
    "as if it were rolled over": [
        (lambda: loan(maturity="1M"), {}),
        (lambda: loan(maturity=1.1), {"years": 2}),
        (lambda: loan(maturity=1.1), {}),
    ],
    "look like retail loans": [
        (lambda: loan(loading=None, count=100_000), {}),
        (lambda: loan(loading=None, product="Credit card"), {}),
        (lambda: loan(loading=None, sector="Retail"), {}),
    ],
    "between single firms": [(by_firm, {}), (lambda: by_firm(loading=1), {})],
    "Couplings add up": [
        (TWO_PARTNERS, {"default": ["F0"], "fail": ["F1"]}),
        (TWO_PARTNERS, {"default": ["F0"]}),
    ],
}


@pytest.mark.parametrize("words", CASES)
def test_a_surprise_is_named_where_it_occurs(words):
    found = [
        warned(run(study(), scenarios=8192, **options), words) for study, options in CASES[words]
    ]
    assert [len(each) for each in found] == [1] * (len(found) - 1) + [0]


@pytest.mark.parametrize(
    "words",
    [
        "In default, or nearly",
        "Rated far above",
        "as if it were rolled over",
        "look like retail loans",
        "between single firms",
    ],
)
def test_check_and_rank_name_those_that_lie_in_the_input(words):
    study = CASES[words][0][0]()
    assert warned(knockon.check(study), words) and warned(knockon.rank(study, top=0), words)


@pytest.mark.parametrize("name", ["demo", "regional-bank", "town", "collapse"])
def test_a_sound_study_draws_no_warning(name):
    study = knockon.example(name)
    assert run(study, scenarios=16_384).warnings == knockon.check(study).warnings == ()


def test_a_sweep_says_so_too_if_links_lower_the_tail():
    assert warned(knockon.sweep(suppliers(30), strength=[0, 1], scenarios=8192), "links lower ES")


def test_chains_have_errors_that_cover_their_true_shares():
    links = [(n, n + 3, "conditional_pd", 0.4) for n in range(3)]
    world = World([0.05] * 3 + [0.03] * 3, [1] * 3 + [0] * 3, 0.3, links=links)
    # With next to no bare PD, a supplier's default is a chain from its own customer.
    world.pd[:3] = 1e-9
    result = run(world, pd_basis="bare", levels=[0.99], scenarios=100_000)
    chances, states = exact.cascade_chances(world), exact.patterns(6)
    in_tail = chances * (states[:, :3].sum(axis=1) >= result.loss.var(0.99))
    chains = result.tables["chains"]
    assert sorted(chains["chain"]) == ["F3 → F0", "F4 → F1", "F5 → F2"]
    agree(
        chains["share_of_tail"], in_tail @ states[:, 0] / in_tail.sum(), chains["share_of_tail_se"]
    )
    assert chains["share_of_tail_se"].max() < 0.03
