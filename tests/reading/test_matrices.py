import numpy as np
import pandas as pd
import pytest

from knockon.reading.correlation import nearest_correlation
from knockon.reading.grades import find_grade
from knockon.reading.study import Study

BOOK = "id,exposure,lgd,pd,sector,rating\nF,1,1,0.1,x,A\n"


def test_the_nearest_correlation_matrix_is_highams():
    """The example of Higham (2002), section 4."""
    nearest = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    np.testing.assert_allclose(nearest[0], [1, 0.7607, 0.1573], atol=5e-5)


def test_a_large_repair_needs_leave(study, refused):
    matrix = ",x,y,z\nx,1,1,0\ny,1,1,1\nz,0,1,1\n"
    assert "by up to 0.24" in refused(BOOK, correlation=matrix)
    assert "by up to 0.24" in study(BOOK, {"repair": True}, correlation=matrix).warnings[0]


@pytest.mark.parametrize(
    "matrix",
    [
        ",z,x,y\ny,0.3,0.5,1\nx,0.2,1,0.5\nz,1,0.2,0.3",
        "z,y,x,sector\n0.2,0.5,1,x\n0.3,1,0.5,y\n1,0.3,0.2,z",
        ",x,y,z,Remarks\nx,1,0.5,0.2,checked\ny,0.5,1,0.3,\nz,0.2,0.3,1,",
        ",x,y,z\nx,1\ny,0.5,1\nz,0.2,0.3,1",
        ",x,y,z\nx,,,\ny,0.5,,\nz,0.2,0.3,",
        ",x,y,z\nx,1,0,0\ny,0.5,1,0\nz,0.2,0.3,1",
        '"x","y","z"\n"x",1,0.5,0.2\n"y",0.5,1,0.3\n"z",0.2,0.3,1',
        "x,y,z\n100,50,20\n50,100,30\n20,30,100",
    ],
)
def test_layouts_of_a_correlation_matrix(study, matrix):
    got = study(BOOK, correlation=matrix).portfolio.factors.correlation
    assert got.tolist() == [[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]]


def test_singular_and_one_factor_matrices_are_left_alone(study):
    assert study(BOOK, correlation=",x,y\nx,1,1\ny,1,1\n").warnings == ()
    assert study(BOOK, correlation="sector,x\nx,1\n").portfolio.factors.names == ("x",)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (",x,y\nx,1,0.5\ny,0.4,1", "row 2, y: the matrix is not symmetric"),
        (",x,y\nx,0.04,0.01\ny,0.01,1", "the diagonal holds 0.04"),
        (",x,y\nx,1,1.2\ny,1.2,1", "1.2 is not between -1 and 1"),
        (",x,y\nx,1,0\nw,0,1", 'only one has "w", "y"'),
        (",w,y\nw,1,0\ny,0,1", 'book.csv, row 2, sector: "x" is not in correlation.csv'),
    ],
)
def test_bad_correlations(refused, matrix, message):
    assert message in refused(BOOK, correlation=matrix)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (",D,B,A\nD,1,0,0\nB,0.1,0.8,0.1\nA,0,0.1,0.9", 'wrong order: "D" is default'),
        (",B,A,D\nB,0.8,0.1,0.1\nA,0.1,0.9,0", 'wrong order: "B" is before "A"'),
        (",weak,A,D\nweak,0.8,0.1,0.1\nA,0.1,0.9,0", 'wrong order: "weak" (PD 10.00%)'),
        (
            ",A,B,D\nA,0.9,0.1,0\nB,0.1,0.8,0.1\nD,0,0.2,0.8",
            'row 4: the default grade "D" does not',
        ),
        (",A,B\nA,0.9,0.1\nB,0.2,0.8", 'the last grade, "B", must be default'),
        (",A,B,C\nA,0.9,0.1,0\nB,0.1,0.8,0.1", 'the last grade, "C", must be default'),
        (",A,B,D\nA,0.9,0.1,0\nB,0.1,0.8,0\nD,0,0.1,1", "transpose"),
        (",A,B,D\nA,0.9,0.094,0\nB,0.1,0.8,0.1", 'row 2: the row "A" sums to 0.994'),
        (",A,B,D\nA,90,5,0\nB,10,75,8", 'row 2: the row "A" sums to 0.95'),
        (",A,B,D\nA,1.1,-0.1,0\nB,0.1,0.8,0.1", "row 2, B: -0.1 is negative"),
        (",A,B,D\nA,0.9,0.1,0", 'the grade "B" has no row'),
        (",G,D\nG,0.9,0.1", 'book.csv, row 2, rating: "A" is not a grade in migration.csv'),
    ],
)
def test_bad_migration_matrices(refused, matrix, message):
    assert message in refused(BOOK, migration=matrix)


def test_counts_that_look_like_short_percentages_need_leave(study):
    read = study(BOOK, {"repair": True}, migration=",A,B,D\nA,90,5,0\nB,10,75,8")
    np.testing.assert_allclose(read.portfolio.migration.matrix[1], np.array([10, 75, 8]) / 93)


def test_with_a_matrix_every_firm_needs_a_rating_or_a_pd(refused):
    assert '"G" has no rating' in refused(BOOK + "G,0,1,,x,\n", migration=",A,D\nA,0.9,0.1")


def test_a_frame_may_hold_its_labels_in_the_index():
    book = pd.DataFrame({"id": ["F"], "exposure": 1, "rating": 2})
    matrix = pd.DataFrame([[0.9, 0.1, 0], [0.1, 0.7, 0.2]], index=[1, 2], columns=[1, 2, 3])
    for frame in (matrix, matrix.reset_index(), matrix.rename_axis("from")):
        assert Study(book, migration=frame).portfolio.firms.pd == pytest.approx([0.2])


@pytest.mark.parametrize(
    ("rating", "grades", "expected"),
    [
        ("BBB+", "AAA AA A BBB BB B CCC D", "BBB"),
        ("Baa1", "AAA AA A BBB BB B CCC D", "BBB"),
        ("bb-", "Aaa Aa A Baa Ba B Caa D", "Ba"),
        ("A3", "AA A+ A A- BBB D", "A-"),
        ("Ca", "A BBB B CCC/C D", "CCC/C"),
        ("Caa2", "Baa B Caa Ca-C D", "Caa"),
        ("C", "Baa B Caa Ca-C D", "Ca-C"),
        ("SD", "A B Default", "Default"),
        ("BBB-", "A BBB+ BBB D", None),
        ("AAA", "AA A D", None),
        ("B2", "A B C D", None),
    ],
)
def test_notches_fall_into_whole_grades(rating, grades, expected):
    assert [*grades.split(), None][find_grade(rating, grades.split())] == expected
