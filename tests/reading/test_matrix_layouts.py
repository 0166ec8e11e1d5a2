import numpy as np
import pytest

from tests.reading.advice import advised

BOOK = "id,exposure,rating,lgd,sector\nX,100,A,1,x\n"
MOVES = [[0.9, 0.09, 0.01], [0, 0.95, 0.05], [0, 0, 1]]
PAIRS = "A,A,0.9\nA,BBB,0.09\nA,D,0.01\nBBB,BBB,0.95\nBBB,D,0.05\n"
RATED = "id,exposure,rating,lgd\nX,100,A,1\nY,100,BBB,1\nZ,100,BB,1\n"


@pytest.mark.parametrize(
    "matrix",
    [
        "from,to,probability\n" + PAIRS,
        "Moves in 2030\n\nRating t,Rating t+1,Share\n" + PAIRS + "D,D,1\n",
        "to,from,p (%)\nD,BBB,5\nD,A,1\nBBB,BBB,95\nBBB,A,9\nA,A,90\n",
        "year,start,end,n\n2030,BBB,D,1\n2030,BBB,BBB,19\n2030,A,A,180\n2030,A,BBB,18\n2030,A,D,2",
        "from,to,count,probability,probability_se\n"
        + "".join(f"{a},{b},{n},{p},0.0{n}\n" for n, (a, b, p) in enumerate(
            line.split(",") for line in PAIRS.split()
        )),
        "from,A,BBB,D,All\nA,90,9,1,100\nBBB,0,95,5,100\nAll,90,104,6,200",
        "from,A,BBB,D,Total\nA,180,18,2,200\nBBB,0,19,1,20\nTotal,180,37,3,220",
        "from,A,BBB,D,Ensemble\nA,180,18,2,200\nBBB,0,19,1,20\nEnsemble,180,37,3,220",
        "from,Issuers,A,BBB,D\nA,1310,90,9,1\nBBB,722,0,95,5",
        "from,A,BBB,D,PD\nA,0.9,0.09,0.01,0.01\nBBB,0,0.95,0.05,0.05",
        ",D,BBB,A\nD,1,0,0\nBBB,0.05,0.95,0\nA,0.01,0.09,0.9",
        "From,To A,To BBB,To D\nA,90,9,1\nBBB,0,95,5",
        ",A,BBB,D,Total\nA,180,18,2,100%\nBBB,0,19,1,100%\n\nNote: rows may not add up to 100%.",
        ",A,BBB,D,SD\nA,90,9,0.5,0.5\nBBB,0,95,4,1",
    ],
)  # fmt: skip
def test_layouts_of_a_migration_matrix(study, matrix):
    got = study(BOOK, {"strict": True}, migration=matrix).portfolio.migration
    assert got.grades == ("A", "BBB", "D")
    np.testing.assert_allclose(got.matrix, MOVES)


def test_numbered_grades_in_pairs(study):
    pairs = "from,to,p\n1,1,0.9\n1,2,0.09\n1,3,0.01\n2,2,0.95\n2,3,0.05\n"
    got = study(BOOK.replace(",A,", ",1,"), migration=pairs).portfolio.migration
    np.testing.assert_allclose(got.matrix, MOVES)


@pytest.mark.parametrize(
    "pairs",
    [
        "sector 1,sector 2,correlation\nx,y,0.5\nx,z,0.2\ny,z,0.3",
        "Var1,Var2,value\nx,x,1\ny,x,0.5\nz,x,0.2\nx,y,0.5\ny,y,1\nz,y,0.3\nx,z,0.2\ny,z,0.3\nz,z,1",
        "a,b,rho (%)\nx,y,50\nz,x,20\ny,z,30",
    ],
)
def test_correlations_in_pairs(study, pairs):
    book = "id,exposure,pd,lgd,sector\nF,1,0.1,1,x\n"
    got = study(book, correlation=pairs).portfolio.factors.correlation
    assert got.tolist() == [[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ("A,90,9,1\nBBB,5,90,5", "the matrix has no header"),
        ("0.9,0.09,0.01\n0,0.95,0.05\n0,0,1", "the matrix has no header"),
        ("1,0.5,0.2\n0.5,1,0.3\n0.2,0.3,1", "the matrix has no header"),
        (",A,BBB\nA,90,0\nBBB,9,95\nD,1,5", "transpose"),
        (",A,BBB,D\nA,-0.11,0.1,0.01\nBBB,0.05,-0.1,0.05\nD,0,0,0", "a generator"),
        ("from,to,p\n" + PAIRS + "A,D,0.02", 'row 7: the pair "A", "D" is also in row 4'),
        (",A,BBB,Loss,Gone\nA,88,9,1,2\nBBB,0,90,5,5\nLoss,0,0,100,0\nGone,0,0,0,100", "no firm"),
        (",A,BBB,D,Gone\nA,88,9,1,2\nBBB,0,90,5,5", 'no firm leaves "D", "Gone"'),
    ],
)
def test_other_layouts_are_named(refused, matrix, message):
    assert message in refused(BOOK, migration=matrix)


@pytest.mark.parametrize(
    "matrix",
    [
        "case,from,A,BBB,D\nbase,A,90,9,1\nbase,BBB,0,95,5\nbad,A,80,18,2\nbad,BBB,0,93,7",
        "from,to,p,year\n" + PAIRS.replace("\n", ",2030\n") + "A,A,1,2031\nBBB,BBB,1,2031",
        ",A,BBB,D\nOne-year,,,\nA,90,9,1\nBBB,0,95,5\nTwo-year,,,\nA,81,17,2\nBBB,0,90,10",
        ",A,BBB,D\nA,90,9,1\n,(2.1),(1.9),(0.3)\nBBB,0,95,5\n,(0.1),(3.2),(1.1)",
        ",A,BBB,D\nA,90,9,1\nBBB,0,95,5\nD,0,10,90",
    ],
)
def test_the_advice_on_a_matrix_gives_its_figures(refused, study, matrix):
    name, *value = advised(refused(BOOK, migration=matrix))[0]
    options = {name[2:].replace("-", "_"): value or True, "strict": True}
    np.testing.assert_allclose(study(BOOK, options).portfolio.migration.matrix, MOVES)


@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize(
    "matrix",
    [
        "from,A,BBB,BB,Charged off,Prepaid\nA,86,8,1.9,0.1,4\nBBB,5,80,8,1,6\nBB,1,8,76,5,10\n"
        "Charged off,0,0,0,100,0\nPrepaid,0,0,0,0,100",
        "from,A,BBB,BB,D,Paid off,Matured\nA,86,8,1.9,0.1,3,1\nBBB,5,80,8,1,4,2\nBB,1,8,76,5,5,5",
        "from,A,BBB,BB,Repaid,Loss\nA,86,8,1.9,4,0.1\nBBB,5,80,8,6,1\nBB,1,8,76,10,5",
        "from,A,BBB,BB,Repaid,D\nA,86,8,1.9,4,0.1\nBBB,5,80,8,6,1\nBB,1,8,76,10,5\n"
        "Repaid,0,0,0,100,0",
    ],
)
def test_a_repaid_loan_is_no_default(study, matrix, repair):
    read = study(RATED, {"repair": repair}, migration=matrix)
    assert read.portfolio.firms.pd == pytest.approx([0.001, 0.01, 0.05])


@pytest.mark.parametrize("grades", ["C,D,Default", "C,D,E", "BB,DD,Default"])
def test_d_is_alive_if_firms_move_on_from_it(study, grades):
    better, worse, _ = grades.split(",")
    matrix = f",{grades}\n{better},0.9,0.09,0.01\n{worse},0,0.95,0.05"
    read = study(BOOK.replace(",A,", f",{worse},"), migration=matrix)
    assert read.portfolio.firms.pd == pytest.approx([0.05])


def test_grades_sorted_as_text_are_put_in_order(study):
    matrix = ",A,AA,BBB,D\nA,90,3,6.9,0.1\nAA,10,90,0,0\nBBB,5,0,94.5,0.5"
    got = study(BOOK, migration=matrix).portfolio.migration
    assert got.grades == ("AA", "A", "BBB", "D")
    assert got.matrix[1] == pytest.approx([0.03, 0.9, 0.069, 0.001])


@pytest.mark.parametrize(
    ("matrix", "doubt"),
    [
        (",A,BBB,D\nA,90,10,0\nBBB,5,95,0", "gives every PD as 0"),
        (",A,BBB,D\nA,75,5,20\nBBB,5,70,25", '"A" has a yearly PD of 20%'),
        (",A,BBB,D\nA,90,8,2\nBBB,5,94.9,0.1", "run against the order"),
    ],
)
def test_unlikely_matrices_are_doubted(refused, matrix, doubt):
    assert doubt in refused(BOOK, {"strict": True}, migration=matrix)
