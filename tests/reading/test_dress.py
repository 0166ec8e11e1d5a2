"""A book in random dress gives the clean figures or a refusal, and the refusal's advice works."""

from random import Random

import numpy as np
import pytest

from knockon.analysis.check import check
from knockon.problems import InputError
from knockon.reading.study import read
from tests.reading import dress

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
BATCH = 100


def assert_clean(study, loans):
    portfolio = study.portfolio
    assert portfolio.firms.ids.tolist() == [loan.id for loan in loans]
    np.testing.assert_allclose(portfolio.exposure, [loan.exposure for loan in loans])
    np.testing.assert_allclose(portfolio.firms.pd, [loan.pd for loan in loans])
    np.testing.assert_allclose(portfolio.facilities.lgd, [loan.lgd for loan in loans])


@pytest.mark.parametrize("first", range(0, 4 * BATCH, BATCH))
def test_a_book_in_random_dress_is_the_clean_book_or_refused(first, tmp_path):
    refusals = 0
    for seed in range(first, first + BATCH):
        (folder := tmp_path / str(seed)).mkdir()
        loans = dress.random_book(random := Random(seed))
        rows = dress.dressed(loans, random)
        dress.save(rows, folder, random)
        try:
            study = read(folder)
        except InputError as error:
            refusals += 1
            assert "--" in str(error), seed
            continue
        assert_clean(study, loans)
        ledger = check(study).tables[0].row_ledger
        filled = max(at for at, row in enumerate(rows) if any(cell != "" for cell in row)) + 1
        assert filled <= sum(entry.count for entry in ledger) <= len(rows), seed
    assert refusals <= BATCH // 10


@pytest.mark.parametrize("form", ["double-spaced", "called Total", "gaps", "Total {}", "{}"])
def test_chance_sums_do_not_add_up_in_a_long_book(form, study):
    random, lines, exposure = Random(0), ["id,sector,exposure,pd,lgd"], 0
    for group in range(500):
        amounts = [100 * random.randint(1, 6) for _ in range(10)]
        exposure += sum(amounts)
        for at, amount in enumerate(amounts):
            name = f"Total {group} SA" if (form, at) == ("called Total", 7) else f"F{group}-{at}"
            sector = "" if (form, at) == ("gaps", 7) else f"S{group}"
            lines.append(f"{name},{sector},{amount},{random.randint(1, 500) / 1e4},0.45")
            lines += [""] * (form == "double-spaced")
        lines += [f"{form.format(f'S{group}')},,{sum(amounts)},,"] * ("{}" in form)
    portfolio = study("\n".join(lines), {"strict": True}).portfolio
    assert (len(portfolio.firms), portfolio.exposure.sum()) == (5000, exposure)


def test_no_loan_of_a_plain_book_is_taken_for_a_total(tmp_path):
    for seed in range(300):
        (folder := tmp_path / str(seed)).mkdir()
        loans = dress.random_book(random := Random(seed))
        gappy = [
            loan._replace(sector="", rating="") if random.random() < 0.2 else loan for loan in loans
        ]
        dress.save(
            [list(dress.Loan._fields), *map(list, gappy if seed % 2 else loans)], folder, random
        )
        assert_clean(read(folder), loans)
