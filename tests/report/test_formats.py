import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from knockon import formats


@pytest.mark.parametrize(
    ("value", "short", "long"),
    [
        (0, "0", "0"),
        (-0.0, "0", "0"),
        (0.56512, "0.5651", "0.5651"),
        (13.02, "13.02", "13.02"),
        (32_275.71, "32,276", "32,276"),
        (451_234, "451,000", "451,000"),
        (999_999, "1.00m", "1.00 million"),
        (-12_345_678, "-12.3m", "-12.3 million"),
        (4.938e9, "4.94bn", "4.94 billion"),
        (2.5e15, "2,500tn", "2,500 trillion"),
        (math.nan, "n/a", "n/a"),
        (None, "n/a", "n/a"),
    ],
)
def test_money(value, short, long):
    assert (formats.money(value), formats.money(value, words=True)) == (short, long)


@settings(derandomize=True, database=None)
@given(st.floats(-12, 20), st.sampled_from([1, -1]))
def test_money_reads_back_to_three_digits(exponent, sign):
    value = sign * 10**exponent
    text = formats.money(value).replace(",", "")
    for suffix, power in {"k": "e3", "m": "e6", "bn": "e9", "tn": "e12"}.items():
        text = text.replace(suffix, power)
    assert float(text) == pytest.approx(value, rel=0.005, abs=0)


def test_a_table_has_one_unit():
    unit = formats.money_unit([212_345_678, 3_210_000, None, math.inf])
    assert (unit.size, unit.decimals) == (1e6, 1)
    assert unit.label("Loss") == "Loss (millions)"
    assert formats.money_unit([88, 13.02]).label("Loss") == "Loss"
    assert formats.money_unit([]) == formats.MoneyUnit()


def test_percentages_and_levels():
    fractions = (0, 1e-6, 0.0123456, 0.5, 0.99997, 1)
    assert [formats.percent(f) for f in fractions] == [
        *("0%", "0.0001%", "1.23%", "50%", "99.997%", "100%")
    ]
    assert [formats.change(f) for f in (0.184, -0.02, -1e-9)] == ["+18.4%", "-2.0%", "0.0%"]
    assert [formats.level(f) for f in (0.9, 0.57, 0.9997)] == ["90%", "57%", "99.97%"]
    assert formats.level_key(0.999) == "0.999"
