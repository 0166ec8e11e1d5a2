import pytest

from knockon.reading.grades import find_grade
from tests.reading.advice import advised

MATRIX = """rating,AAA,AA,A,BBB,BB,B,CCC,D
AAA,91,8,1,0,0,0,0,0
AA,1,90,8,0.98,0,0,0,0.02
A,0,2,91,6,0.94,0,0,0.06
BBB,0,0,4,90,5,0.8,0,0.2
BB,0,0,0,6,84,8,1,1
B,0,0,0,0,6,84,5,5
CCC,0,0,0,0,1,14,60,25
"""
GRADES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]


def book(**pds):
    rows = (f"F{at},100,{rating},{pd},1\n" for at, (rating, pd) in enumerate(pds.items()))
    return "id,exposure,rating,pd,lgd\n" + "".join(rows)


def doubts(study):
    return [notice.subject for notice in study.notices if notice.kind == "doubt"]


def test_watches_and_qualifiers_leave_the_grade(study):
    rated = "id,exposure,rating,lgd\nA,100,BBB+ *-,1\nB,100,(P)Baa1,1\nC,100,BBBu,1\n"
    read = study(rated, ratings="rating,pd\nA,0.001\nBBB,0.002\n")
    assert read.portfolio.firms.pd.tolist() == [0.002] * 3
    assert "(P)Baa1, BBB+ *-, BBBu → BBB" in " ".join(read.warnings)


@pytest.mark.parametrize(
    "rating",
    [
        *("BBB (sf)", "BBBsf", "BBB-pi", "Baa2 (hyb)", "Baa3-PD", "BBB(EXP)", "BBB /*+", "BBB (H)"),
        *("BBB/Stable/A-2", "BBB+ (Negative)", "BBB- Watch Neg", "Baa1 RUR", "BBB+/Baa2", "BBB–"),
    ],
)
def test_what_agencies_add_to_a_grade(rating):
    assert GRADES[find_grade(rating, GRADES)] == "BBB"


@pytest.mark.parametrize("rating", ["brAAA", "AA(zaf)", "Aa1.br", "BBB-/Ba1", "A-1+", "WD"])
def test_other_scales_and_split_ratings_are_not_guessed(rating):
    assert find_grade(rating, GRADES) == -1


@pytest.mark.parametrize("unrated", ["NR", "WD", "Not rated", "n/a", "-", ""])
def test_an_unrated_firm_keeps_its_own_pd(study, unrated):
    read = study(book(**{unrated: 0.02, "A": 0.001}), migration=MATRIX)
    assert read.portfolio.firms.pd.tolist() == [0.02, 0.001]
    assert [GRADES[at] for at in read.portfolio.firms.grade] == ["BB", "A"]
    assert "whose PD is nearest" in " ".join(read.warnings) and not doubts(read)


@pytest.mark.parametrize("rating", ["WD", "WR", "NR", "XD", "Defunct"])
@pytest.mark.parametrize("table", ["migration", "ratings"])
def test_default_is_never_suggested(refused, rating, table):
    tables = {"migration": MATRIX, "ratings": "rating,pd\nA,0.001\nD,1\n"}
    message = refused(book(**{rating: "", "A": ""}), **{table: tables[table]})
    assert f'row 2, rating: "{rating}"' in message and "Did you mean" not in message


def test_the_ratings_table_may_price_the_unrated(study):
    read = study(book(WD="", A=""), migration=MATRIX, ratings="rating,pd\nNR,0.04\n")
    assert read.portfolio.firms.pd == pytest.approx([0.04, 0.0006])


@pytest.mark.parametrize(
    "pds",
    [
        {"AA": 0.02, "A": 0.06, "BBB": 0.2, "BB": 0.8},
        {"Aa2": 0.03, "Baa1": 0.15},
        {"BBB": 0.2},
        {"1": 0.05, "2": 0.2, "3": 0.45, "4": 0.9},
    ],
)
def test_percentages_below_one_are_doubted(study, refused, pds):
    assert doubts(study(book(**pds))) == ["pd-unit"]
    assert advised(refused(book(**pds), {"strict": True}))[0] == ["--scale", "pd=percent"]
    read = study(book(**pds), {"scale": {"pd": "percent"}, "strict": True})
    assert read.portfolio.firms.pd == pytest.approx([pd / 100 for pd in pds.values()])


def test_one_investment_grade_with_a_high_pd_is_named(study):
    odd = book(AA=0.0002, A=0.2, BBB=0.002, BB=0.01)
    assert doubts(read := study(odd)) == ["pd-and-rating"]
    assert '"A" in row 3 has a PD of 20%' in read.warnings[0]
    accepted = study(odd, {"strict": True, "accept": "pd-and-rating"})
    assert accepted.portfolio.firms.pd[1] == 0.2


@pytest.mark.parametrize(
    ("scale", "expected"),
    [
        ("AA,0.02\nA,0.06\nBBB,0.2\nBB,0.8", ["pd-unit"]),
        ("A,0.001\nBBB,0.002\nBB,0.06\nB,0.01", ["pd-order"]),
        ("A,0.001\nB,0.002\nC,0.09\nD,0.02\nE,0.1", ["pd-order"]),
        ("A,0.0005\nBBB,0.002\nBB,0.01\nB,0.05\nCCC,0.27\nD,1", []),
        ("A,0.01\nB,0.03\nC,0.08\nD,0.2\nE,0.35", []),
    ],
)
def test_unlikely_scales(study, scale, expected):
    assert doubts(study(book(A=""), ratings="rating,pd\n" + scale)) == expected


def test_on_a_banks_own_scale_its_table_is_the_yardstick(study):
    ratings = "rating,pd\ngood,0.002\nweak,0.05\n"
    assert doubts(study(book(good=0.2, weak=""), ratings=ratings)) == ["pd-and-rating"]
    assert not doubts(study(book(good=0.02, weak=""), ratings=ratings))


@pytest.mark.parametrize(
    "pds",
    [
        {"AAA": 0.0003, "A": 0.004, "BBB": 0.02, "BB": 0.05, "B": 0.15, "CCC": 0.45, "D": 1},
        {"A": 0.05, "B": 0.1, "C": 0.2},
        {"p": 0.01, "q": 0.02, "r": 0.07, "s": 0.51, "t": 0.51, "u": 0.51},
    ],
)
def test_a_slump_or_a_banks_own_letters_draw_no_warning(study, pds):
    assert study(book(**pds)).warnings == ()


@pytest.mark.parametrize(
    "scale",
    [
        "AAA to A-,0.0005\nBBB+ to BBB-,0.002",
        "A/A2,0.0005\nBBB/Baa2,0.002",
        "A,0.0005\nBBB,0.002\nD,\nNR,-",
    ],
)
def test_scales_as_they_are_printed(study, scale):
    read = study(book(A="", Baa2="", D=""), ratings="rating,pd\n" + scale)
    assert read.portfolio.firms.pd.tolist() == [0.0005, 0.002, 1]


@pytest.mark.parametrize(
    "scale",
    [
        "rating,year,pd\nA,1,0.0005\nA,2,0.002\nBBB,1,0.002\nBBB,2,0.005",
        "Grade,Agency equivalent,PD\n1,A,0.05%\n2,BBB,0.2%",
    ],
)
def test_the_advice_on_a_scale_gives_its_pds(refused, command, tmp_path, scale):
    option = advised(refused(book(A="", BBB=""), ratings=scale))[0]
    checked = command("check", tmp_path, *option, "--strict", "--json").json
    assert checked["expected_loss"] == pytest.approx(0.25)
