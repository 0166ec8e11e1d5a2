import json
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma, ive

from knockon import InputError
from knockon.economy.constants import box_variance, escape_probability, limit_constant


@pytest.mark.parametrize(("dimension", "escape"), [(3, 0.659463), (4, 0.806798), (5, 0.864821)])
def test_escape_probabilities_are_the_published_ones(dimension, escape):
    assert escape_probability(dimension) == pytest.approx(escape, abs=5e-7)


def test_three_dimensions_match_watsons_integral():
    product = math.prod(gamma(k / 24) for k in (1, 5, 7, 11))
    assert 1 / escape_probability(3) == pytest.approx(6**0.5 / (32 * math.pi**3) * product, 1e-11)


def test_reference_constants(shared):
    for text, wanted in json.loads((shared / "expected.json").read_text())["voter"].items():
        dimension = float(text)
        assert escape_probability(dimension) == pytest.approx(wanted["gamma"], 1e-8)
        assert limit_constant(dimension) == pytest.approx(wanted["c"], 1e-8)
        assert box_variance(7, dimension) == pytest.approx(wanted["V(7,d)"], 1e-8)


@pytest.mark.parametrize("dimension", [2.001, 2.5, 3, 7.25, 40])
def test_the_exact_variance_tends_to_the_limit(dimension):
    ratio = box_variance(1000, dimension) / 1000 ** (dimension + 2)
    assert ratio == pytest.approx(limit_constant(dimension), 3e-4)


def test_a_side_need_not_be_whole():
    gaps = np.arange(-2, 3)
    integral, _ = quad(lambda t: ((2.5 - abs(gaps)) @ ive(gaps, t / 6)) ** 6, 0, np.inf, limit=200)
    assert box_variance(2.5, 6) == pytest.approx(escape_probability(6) * integral, 1e-8)


def test_what_a_cutoff_loses_falls_like_the_return_probability():
    far = escape_probability(3) * (3 / (2 * math.pi)) ** 1.5 * 2 / math.sqrt(2e6)
    assert box_variance(1, 3, after=1e6) == pytest.approx(far, 1e-5)


@pytest.mark.parametrize("dimension", [1, 1.5, 2])
def test_low_dimensions_have_no_closed_form(dimension):
    with pytest.raises(InputError, match=r"(?s)walks meet for sure.*--simulate"):
        escape_probability(dimension)
