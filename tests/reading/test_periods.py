import numpy as np
import pytest

from tests.reading.advice import advised

RATED = "id,exposure,rating,lgd\nX,100,A,1\nY,100,BBB,1\nZ,100,BB,1\n"
YEARLY = np.array(
    [[0.92, 0.07, 0.009, 0.001], [0.04, 0.9, 0.055, 0.005], [0.01, 0.07, 0.9, 0.02], [0, 0, 0, 1]]
)
FIVE_YEARS = "from,A,BBB,BB,D\nA,65,24,9,2\nBBB,15,55,23,7\nBB,5,23,52,20\n"


def written(matrix, before=""):
    rows = zip(["A", "BBB", "BB"], matrix.tolist(), strict=False)
    return "".join(f"{before}{grade},{','.join(map(repr, row))}\n" for grade, row in rows)


def doubts(study):
    return [notice.subject for notice in study.notices if notice.kind == "doubt"]


@pytest.mark.parametrize(
    ("header", "years"),
    [
        ("PD (5Y)", 5),
        ("PD (monthly)", 1 / 12),
        ("PD (quarterly)", 1 / 4),
        ("PD [36 months]", 3),
        ("PD (3-year cumulative)", 3),
        ("PD (5 Jahre)", 5),
        ("5y PD", 5),
        ("PD_3Y", 3),
        ("PD (1Y)", 1),
        ("PD (12 months)", 1),
        ("PD (5Y, annualised)", 1),
        ("PD (TTC)", 1),
        ("PD (2030)", 1),
    ],
)
def test_a_header_says_what_time_its_pds_cover(study, header, years):
    read = study(f'id,exposure,"{header}",lgd\nAlder,100,0.05,1\n')
    assert read.portfolio.firms.pd == pytest.approx([1 - 0.95 ** (1 / years)])
    assert any("--pd-period 1y" in text for text in read.warnings) == (years != 1)


@pytest.mark.parametrize(
    ("title", "years"),
    [
        ("Loan book with five-year PDs", 5),
        ("PD horizon: 3 years", 3),
        ("Monthly risk report", 1),
        ("Monthly PD report", 1),
        ("5-year loans at 31 December", 1),
    ],
)
def test_a_title_counts_only_if_it_is_about_the_pds(study, title, years):
    read = study(f"{title}\nid,exposure,pd,lgd\nAlder,100,0.05,1\n")
    assert read.portfolio.firms.pd == pytest.approx([1 - 0.95 ** (1 / years)])
    assert not doubts(read)


def test_a_column_gives_each_row_its_horizon(study):
    read = study("id,exposure,pd,lgd,PD horizon\nA,1,0.19,1,2y\nB,1,0.19,1,12m\n")
    assert read.portfolio.firms.pd == pytest.approx([0.1, 0.19])


@pytest.mark.parametrize("header", ["PD (lifetime)", "PD (cumulative)"])
def test_an_open_horizon_is_asked_for(study, refused, header):
    book = f"id,exposure,{header},lgd\nA,1,0.19,1\n"
    assert ["--pd-period", "5y"] in advised(refused(book))
    assert study(book, {"pd_period": "2y"}).portfolio.firms.pd == pytest.approx([0.1])


def test_the_option_overrules_the_file_for_one_table(study, refused):
    book = "id,exposure,rating,PD (5Y),lgd\nA,1,x,0.05,1\nB,1,y,,1\n"
    ratings = "rating,pd\nx,0.1\ny,0.19\n"
    read = study(book, {"pd_period": ["1y", "ratings=24m"]}, ratings=ratings)
    assert read.portfolio.firms.pd == pytest.approx([0.05, 0.1])
    assert "is not a time" in refused(book, {"pd_period": "5"})


@pytest.mark.parametrize(
    ("top", "before"),
    [
        ("Average three-year transition rates\nfrom,A,BBB,BB,D\n", ""),
        ("3-year,A,BBB,BB,D\n", ""),
        ("From/to,A,BBB,BB,D\nThree-year,,,,\n", ""),
        ("Horizon,from,A,BBB,BB,D\n", "3,"),
    ],
)
def test_a_matrix_of_several_years_gives_its_root(study, top, before):
    read = study(RATED, migration=top + written(np.linalg.matrix_power(YEARLY, 3), before))
    np.testing.assert_allclose(read.portfolio.migration.matrix, YEARLY, atol=1e-12)


def test_a_quarterly_matrix_is_raised_to_a_year(study):
    read = study(RATED, migration="Quarterly migration matrix\n,A,BBB,BB,D\n" + written(YEARLY))
    np.testing.assert_allclose(read.portfolio.migration.matrix, np.linalg.matrix_power(YEARLY, 4))


@pytest.mark.parametrize(
    "title", ["Average one-year transition rates, 1981-2020", "20-year average transition matrix"]
)
def test_the_span_of_the_data_is_no_horizon(study, title):
    read = study(RATED, migration=f'"{title}"\n,A,BBB,BB,D\n' + written(YEARLY))
    np.testing.assert_allclose(read.portfolio.migration.matrix, YEARLY)
    assert not doubts(read)


def test_a_five_year_matrix_is_known_by_its_title_or_doubted_by_its_figures(study):
    titled = study(RATED, migration="Average five-year transition rates (%)\n" + FIVE_YEARS)
    five = np.linalg.matrix_power(titled.portfolio.migration.matrix, 5)
    assert five[:3, -1] == pytest.approx([0.02, 0.07, 0.2], abs=0.002)
    bare = study(RATED, migration=FIVE_YEARS)
    assert doubts(bare) == ["pd-and-rating"]
    assert ["--pd-period", "migration=5y"] in advised(" ".join(bare.warnings))
    told = study(RATED, {"pd_period": "migration=5y", "strict": True})
    assert told.portfolio.firms.pd.tolist() == titled.portfolio.firms.pd.tolist()


def test_a_yearly_column_beats_the_others(study):
    read = study("id,exposure,lgd,PD (5Y),PD (1Y),PD (lifetime)\nA,1,1,0.2,0.02,0.3\n")
    assert read.portfolio.firms.pd.tolist() == [0.02]


@pytest.mark.parametrize("years", ["1,2,5", "Year 1,Year 2,Year 5", "1Y,2Y,5Y"])
def test_cumulative_default_rates_give_their_first_year(study, years):
    rows = "A,0.05,0.13,0.46\nBBB,0.16,0.43,1.54\nBB,1.1,2.5,7\n"
    table = f"Average cumulative default rates (%)\nRating,{years}\n{rows}"
    assert study(RATED, ratings=table).portfolio.firms.pd == pytest.approx([5e-4, 16e-4, 0.011])


def test_a_note_below_a_matrix_may_give_its_horizon(study):
    rows = written(np.linalg.matrix_power(YEARLY, 5))
    read = study(RATED, migration=f",A,BBB,BB,D\n{rows}\nNote: transition rates over five years.")
    np.testing.assert_allclose(read.portfolio.migration.matrix, YEARLY, atol=1e-12)


def test_a_horizon_of_12_is_asked_about(refused):
    matrix = "Horizon,from,A,BBB,BB,D\n" + written(YEARLY, "12,")
    assert ["--pd-period", "migration=1y"] in advised(refused(RATED, migration=matrix))


def test_a_column_that_names_no_time_is_no_horizon(study):
    scale = "rating,pd,Term\n" + "".join(f"{g},0.002,Long-term\n" for g in ("A", "BBB", "BB"))
    assert study(RATED, ratings=scale).portfolio.firms.pd.tolist() == [0.002] * 3
