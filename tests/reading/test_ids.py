"""Ids that an export has spoilt."""

import pandas as pd
import pytest

from knockon.reading.additions import extended

LINKS = "firm;depends_on;share\n"


def book(*ids, names=None):
    rows = enumerate(zip(ids, names or [""] * len(ids), strict=True))
    lines = (f"{i};{name};100;0.02;1;L{loan}\n" for loan, (i, name) in rows)
    return "id;name;exposure;pd;lgd;loan\n" + "".join(lines)


def ids(study):
    return study.portfolio.firms.ids.tolist()


def doubts(study):
    return [notice.subject for notice in study.notices if notice.kind == "doubt"]


@pytest.mark.parametrize("spoilt", ["{}.0", "{}.00", "{},0", "{}.000000"])
@pytest.mark.parametrize("in_book", [True, False])
def test_a_whole_number_is_one_id_in_every_table(study, spoilt, in_book):
    ours, theirs = (spoilt, "{}") if in_book else ("{}", spoilt)
    links = LINKS + f"{theirs.format(1001)};{theirs.format(1002)};0.3"
    read = study(book(ours.format(1001), ours.format(1002)), links=links)
    assert ids(read) == ["1001", "1002"]
    assert (read.portfolio.links.firm, read.portfolio.links.partner) == ([0], [1])
    assert read.portfolio.firms.find(spoilt.format(1002), "--default") == 1
    deal = pd.DataFrame({"id": [theirs.format(1002)], "exposure": [5]})
    assert extended(read, deal).portfolio.exposure.tolist() == [100, 105]
    assert not doubts(read)


@pytest.mark.parametrize(
    "written",
    [
        ["1.0", "1.1", "1.10", "1.100"],
        ["1.000", "1", "2.000"],
        ["007", "7", "12E3", "A.0"],
        ["NA", "NA", "DE"],
        ["0", "0", "1"],
        ["N/A", "Alder"],
    ],
)
def test_ids_that_are_sound_stay_as_they_are(study, written):
    read = study(book(*written))
    assert (ids(read), read.warnings) == (list(dict.fromkeys(written)), ())


def test_both_spellings_in_one_book_are_one_firm_unless_their_data_differ(study):
    assert ids(study(book("7", "7.0", "8.0"))) == ["7", "8"]
    assert ids(study(book("7", "7.0", names=["Ash", "Elm"]))) == ["7", "7.0"]
    assert ids(study(book("7.0", "8.0"), {"exact_ids": True})) == ["7.0", "8.0"]


def test_scientific_notation_with_every_digit_is_the_number(study):
    read = study(book("4.00123456789E+11", "4.00123456789E+11", "5"))
    assert (ids(read), doubts(read)) == (["400123456789", "5"], [])


@pytest.mark.parametrize(
    ("written", "doubt"),
    [
        (["4.00123E+11"] * 5 + ["4.00124E+11"], "rounded-ids"),
        (["4,00123E+11", "4,00123E+11", "4E+11", "4E+11"], "rounded-ids"),
        (["123456789012345000"] * 2 + ["123456789012346000"], "rounded-ids"),
        (["X1", "-", "-", "N/A", "N/A"], "missing-ids"),
        (["X1", "#N/A", "#N/A", "Unknown", "Unknown", "?", "?", "k. A.", "k. A."], "missing-ids"),
        (["48211", "0", "0"], "missing-ids"),
        (["48211", "99999", "99999", "-1", "-1"], "missing-ids"),
        (["1234567890123450000"] * 2, "rounded-ids"),
    ],
)
def test_spoilt_ids_merge_no_firms(study, refused, written, doubt):
    read = study(book(*written))
    assert (len(ids(read)), doubts(read)) == (len(written), [doubt])
    assert "--exact-ids" in refused(book(*written), {"strict": True})
    as_written = study(book(*written), {"exact_ids": True, "strict": True})
    assert ids(as_written) == list(dict.fromkeys(written))


def test_rows_without_an_id_are_one_firm_if_they_share_a_name(study):
    read = study(book(*["N/A"] * 5, names=["Ash", "Elm", "Ash", "-", "-"]))
    assert ids(read) == [f"N/A (row {row})" for row in (2, 3, 5, 6)]
    assert read.portfolio.exposure.tolist() == [200, 100, 100, 100]


def test_a_link_cannot_rest_on_a_spoilt_id_in_silence(study, refused):
    links = LINKS + "A;4.00123E+11;0.3"
    assert "lost its last digits" in refused(book("A", "4.00123E+11", "4.00123E+11"), links=links)
    assert doubts(study(book("A", "4.00123E+11"), links=links)) == ["rounded-ids"]
    assert '"n/a" names no firm' in refused(book("A"), links=LINKS + "A;n/a;0.3")
