import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from knockon import InputError
from knockon.calibration.migration import calibrate_migration, pooled_proportions

WIDE = pd.read_csv(
    io.StringIO(
        """id,2020,2021,2022
a,A,A,BBB
b,A,BBB,D
c,BBB,BBB,A
d,BBB,NR,BBB
e,,BBB,BBB
f,BBB,D,D
"""
    )
)
LONG = WIDE.melt("id", var_name="year", value_name="rating").dropna()


def counts(result):
    return {(a, b): n for a, b, n in result["moves"][["from", "to", "count"]].to_numpy() if n}


@pytest.mark.parametrize(
    "history", [WIDE, LONG, LONG[::-1], LONG.assign(year="30.06." + LONG.year)]
)
def test_cohorts_counted_by_hand(history):
    result = calibrate_migration(history)
    matrix = result["migration"].set_index("from")
    assert list(matrix) == list(matrix.index) == ["A", "BBB", "D"]
    assert matrix.to_numpy() == pytest.approx(
        np.array([[1 / 3, 2 / 3, 0], [0.2, 0.4, 0.4], [0, 0, 1]])
    )
    thresholds = result["thresholds"].set_index("from")
    assert thresholds.loc["BBB"].tolist() == pytest.approx(stats.norm.ppf([0.4, 0.8]))
    assert thresholds.loc["A", "D or worse"] == -np.inf
    text = " ".join(result.warnings)
    assert 'No firm defaulted from "A"' in text and "withdrawn (1)" in text and "too short" in text


def test_dated_changes_are_carried_and_a_cured_default_counts():
    rows = [
        ("a", "2018-03-01", "BBB+"),
        ("a", "2020-02-01", "D"),
        ("a", "2020-11-01", "B"),
        ("b", "2018-05-01", "B"),
        ("b", "2019-05-01", "BBB-"),
        ("b", "2022-03-01", "B"),
    ]
    history = pd.DataFrame(rows, columns=["obligor", "date", "grade"])
    result = calibrate_migration(history, grades=["BBB", "B", "D"])
    assert counts(result) == {("BBB", "BBB"): 3, ("BBB", "D"): 1, ("B", "BBB"): 1, ("B", "B"): 1}
    text = " ".join(result.warnings)
    assert (
        "BBB+ as BBB" in text
        and "2022 has no row from December" in text
        and "1 firm rated again" in text
    )
    stopped = calibrate_migration(history, grades=["BBB,B,D"], carry_forward=False)
    assert ("B", "B") not in counts(stopped)


def test_a_simulated_chain_gives_its_matrix_back():
    truth = np.array(
        [[0.9, 0.08, 0.015, 0.005], [0.05, 0.85, 0.08, 0.02], [0.01, 0.1, 0.8, 0.09], [0, 0, 0, 1]]
    )
    random = np.random.default_rng(0)
    states = [random.integers(3, size=5000)]
    for _ in range(10):
        states.append(
            (random.random((5000, 1)) > truth.cumsum(axis=1)[states[-1], :-1]).sum(axis=1)
        )
    names = np.array(["1", "2", "10", "Default"])
    wide = pd.DataFrame({str(2000 + at): names[state] for at, state in enumerate(states)})
    result = calibrate_migration(wide.assign(id=range(5000)))
    moves = result["moves"]
    assert (abs(moves.probability - truth[:-1].ravel()) < 4 * moves.probability_se).all()
    fitted, observed = (np.array(trace.y) for trace in result.plot().data)
    assert (abs(observed - fitted) < 4 * np.sqrt(fitted / 1000)).all()


def test_one_cohort_has_clopper_and_pearsons_interval():
    found = pooled_proportions(np.array([[3.0, 0.0]]), np.array([[200.0]]))
    for at, hits in enumerate((3, 0)):
        assert (found.low[at], found.high[at]) == pytest.approx(
            stats.binomtest(hits, 200).proportion_ci()
        )


@pytest.mark.parametrize(
    ("history", "options", "words"),
    [
        (LONG[LONG.year == "2022"], {}, "too short"),
        (LONG[LONG.rating != "D"], {}, "no defaults at all"),
        (LONG[LONG.rating != "D"], {"grades": ["A", "BBB"]}, "no defaults at all"),
        (LONG.replace("A", "Fine"), {}, "order of the grades"),
        (LONG, {"grades": ["Fine", "BBB", "D"]}, '"A" is not in --grades'),
        (LONG, {"grades": ["AA", "A", "BBB", "D"]}, 'from the grade "AA"'),
        (LONG, {"grades": ["D", "BBB", "A"]}, "default must come last"),
        (pd.concat([LONG, LONG[:1].assign(rating="BBB")]), {}, "another rating"),
        (LONG.assign(year="01/02/" + LONG.year), {}, "--date-order"),
    ],
)
def test_bad_histories_are_refused_by_cause(history, options, words):
    with pytest.raises(InputError, match=words):
        calibrate_migration(history, **options)
