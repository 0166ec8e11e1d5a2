"""Our CSV is pandas' own, apart from the marks that keep text from being a formula."""

import numpy as np
import pandas as pd
import pytest

from knockon.report.csv import _inert, csv_text

TEXTS = ["a", "", None, "a,b", 'say "so"', "two\nlines", "cr\r", "=1+1", " @x", "-5", "-x", "é;=1"]


def table():
    random, size = np.random.default_rng(0), 100 * len(TEXTS)
    edges = [0.0, -0.0, 1.0, np.nan, np.inf, -np.inf, 1e-4, 1e10, 1e15, 1e16, 9999999999.5, 5e-324]
    return pd.DataFrame(
        {
            "any size": random.standard_normal(size) * 10.0 ** random.integers(-20, 20, size),
            "money": random.lognormal(5, 4, size).round(2),
            "edges": edges * 100,
            "small": [1e-5, 2e-5, 1e-6, 3e-6, 1e-7, 1e-9, 9.9e-10, -1e-5, 1.05e-5, -2e-7] * 120,
            "whole": random.integers(-(2**62), 2**62, size),
            "gaps": pd.array([1, None] * (size // 2), "Int64"),
            "flag": random.random(size) < 0.5,
            "single": random.random(size).astype(np.float32),
            "=text, so": pd.Series(TEXTS * 100, dtype="string"),
            "objects": pd.Series(TEXTS * 100, dtype=object),
            "mixed": pd.Series(["=a", 1, -2.5, None, True, np.nan] * 200, dtype=object),
            "kind": pd.Categorical(TEXTS * 100),
            "day": pd.date_range("2030-01-01", periods=size),
        }
    )


@pytest.mark.parametrize("part", [slice(None), slice(0), slice(5, 9)], ids=str)
@pytest.mark.parametrize("columns", [slice(None), slice(2, 3), slice(9, 10)], ids=str)
def test_it_is_what_pandas_writes(part, columns):
    ours = table().iloc[part, columns]
    safe = ours.copy()
    for name in {"=text, so", "objects", "mixed", "kind"} & set(ours):
        safe[name] = pd.Series([_inert(cell) for cell in ours[name]], ours.index, dtype=object)
    assert csv_text(ours) == safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")
