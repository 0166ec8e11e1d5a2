"""One study gives the same arrays in any mix of forms, and damage never gives a traceback."""

import contextlib
from random import Random

import numpy as np
import pytest

from knockon.analysis.check import check
from knockon.problems import InputError
from knockon.reading.study import read
from tests.reading import forms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def assert_same_as_clean(seed, folder):
    random = Random(seed)
    code_page = random.choice(list(forms.NAMES))
    a, b, c = forms.NAMES[code_page]
    tables = forms.clean_study([a, b, c])
    path, frames = forms.save_at_random(tables, folder, random, code_page)
    got = read(path, valuation_date=forms.TODAY, **frames).portfolio
    forms.assert_invariants(got)
    assert got.firms.ids.tolist() == [a, "007", b, "Smith, Jones; Co", c]
    assert got.firms.grade.tolist() == [1, 2, 3, 0, 2]
    np.testing.assert_allclose(got.firms.pd, [0.0025, 0.02, 0.043, 0.001, 0.012], rtol=1e-14)
    assert got.facilities.firm.tolist() == [0, 0, 1, 2, 3, 4]
    assert got.facilities.exposure.tolist() == [1234567.5, 2000, 1250, 98000.25, 0, 450.75]
    assert got.facilities.lgd.tolist() == [0.45, 0.25, 0.3, 0.6, 0.45, 1]
    assert got.facilities.maturity.tolist() == [3, 10, 5, 1, 2, 4]
    assert got.facilities.coupon.tolist() == [0.04, 0.0425, 0.055, 0.07, 0.03, 0.06]
    assert (got.links.firm.tolist(), got.links.partner.tolist()) == ([2, 4, 1, 4], [0, 0, 3, 2])
    assert got.links.value.tolist() == [0.35, 0.125, 0.2, 0.05]
    assert got.factors.correlation.tolist() == [[1, -0.2, 0.6], [-0.2, 1, 0.3], [0.6, 0.3, 1]]
    cars, estate, retail = [0.4, 0, 0], [0, 0.5, 0], [0, 0, 0.35]
    assert got.factors.loadings.toarray().tolist() == [cars, estate, cars, retail, retail]
    matrix = np.array([row[1:] for row in tables["migration"][1:]], float)
    np.testing.assert_allclose(got.migration.matrix, matrix, rtol=1e-14)
    assert got.spreads.tolist() == [0.006, 0.0125, 0.03, 0.055]


@pytest.mark.parametrize("seed", range(50))
def test_a_study_in_a_random_mix_of_forms_is_the_clean_study(seed, tmp_path):
    assert_same_as_clean(seed, tmp_path)


ODD_CELLS = [
    *["", " ", "-1", "0", "1", "2", "1e400", "1e-400", "1e308", "nan", "inf", "1,234", "1.234"],
    *["5%", "(3)", "--", "#N/A", '"', "Total", "D", "NR", "A", "id", "pd", "count", "lgd_sd"],
    *["loading_x", "loading_Cars", "weight", "pd_ratio", "amount", "infection", "previous_rating"],
    *["name", "007", "Cars", "31/02/2031", "9999-12-31", "0000-00-00", "\x1b[2J", "²", "%", "#"],
]
ODD_BYTES = [b"\0", b'"', b"\n", b"\r", b",", b";", b"\xff", b"\xe2\x82", b"9" * 400, b"sep=\xc3"]


def damage_cells(tables, random):
    for _ in range(random.choice([1, 1, 2, 6])):
        rows = tables[random.choice(list(tables))]
        i, j = random.randrange(len(rows)), random.randrange(len(rows[0]))
        harm = random.choice(["cell", "cell", "cell", "header", "column", "row", "twice", "rest"])
        if harm in ("cell", "header"):
            rows[i if harm == "cell" else 0][j] = random.choice(ODD_CELLS)
        elif harm == "column":
            odd = random.choice(ODD_CELLS)
            for row in rows[1:]:
                row[j] = odd
        elif harm == "twice":
            rows.append(list(rows[i]))
        else:
            del rows[max(i, 1) : i + 1 if harm == "row" else None]


def damage_bytes(path, random):
    data = bytearray(path.read_bytes())
    for _ in range(random.choice([1, 3, 10])):
        at = random.randrange(len(data) + 1)
        put = random.choice([b"", random.randbytes(1), *ODD_BYTES])
        data[at : at + random.choice([0, 1, len(put), 40, len(data)])] = put
    path.write_bytes(data)


def assert_result_or_clear_error(seed, folder):
    random = Random(seed)
    tables = forms.clean_study(forms.NAMES["cp1252"])
    if random.random() < 0.5:
        path, frames = forms.save_at_random(tables, folder, random, "cp1252")
        for file in random.sample(files := sorted(folder.iterdir()), min(len(files), 1)):
            damage_bytes(file, random)
    else:
        tables = {n: rows for n, rows in tables.items() if n == "book" or random.random() < 0.8}
        if "migration" in tables and random.random() < 0.3:
            ids = [row[0] for row in tables["book"][1:]]
            tables["values"] = [["id", *tables["migration"][0][1:]], *([i, *"98765"] for i in ids)]
        damage_cells(tables, random)
        path, frames = folder, {}
        for name, rows in tables.items():
            if random.random() < 0.2:
                with contextlib.suppress(ValueError):  # a header with no rows makes no frame
                    frames[name] = forms.as_frame(rows)
            forms.write_text(folder / f"{name}.csv", rows, random, "utf-8")
    options = {"percent": random.random() < 0.1, "repair": random.random() < 0.3}
    try:
        study = read(path, valuation_date=forms.TODAY, **options, **frames)
    except InputError as error:
        assert error.problems
        assert all(problem.file and problem.message for problem in error.problems)
        assert "\x1b" not in str(error)
    else:
        forms.assert_invariants(study.portfolio)
        assert "\x1b" not in str(check(study))


@pytest.mark.parametrize("first", range(0, 150, 25))
def test_damaged_files_give_a_result_or_a_clear_error(first, tmp_path):
    for seed in range(first, first + 25):
        (tmp_path / str(seed)).mkdir()
        assert_result_or_clear_error(seed, tmp_path / str(seed))
