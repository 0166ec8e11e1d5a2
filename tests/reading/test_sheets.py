"""Choosing among sheets and files, and accounting for those that are left out."""

import pytest

import knockon
from knockon.problems import InputError
from knockon.reading.additions import extended
from knockon.reading.assemble import read_tables
from knockon.reading.folder import find_tables, table_sources
from knockon.reading.log import ReadingLog
from knockon.reading.options import ReadOptions
from tests.reading.advice import advised
from tests.reading.workbooks import WRITERS, Sheet, xlsx

COVER = Sheet([["Quarterly report"], ["Prepared by the risk department"]])
LINKS = [["firm", "depends_on", "share"], ["B", "A", 0.5]]


def loans(exposure, hidden=False):
    header = ["id", "exposure", "pd", "lgd", "loading"]
    return Sheet([header, ["A", exposure, 0.02, 0.5, 0.3], ["B", 0, 0.01, 0.5, 0.3]], hidden)


def saved(path, sheets):
    path.write_bytes(WRITERS[path.suffix[1:]](sheets))
    return path


def exposure(study):
    return study.portfolio.exposure.sum()


def choices(path, **options):
    """The refusal's options, as keywords."""
    with pytest.raises(InputError) as error:
        knockon.read(path, **options)
    return keywords(str(error.value))


def keywords(message):
    return [{name[2:]: value} for name, value in advised(message)]


def ledger(path, given=None, **options):
    log, options = ReadingLog(), ReadOptions.pick(options)
    read_tables(table_sources(find_tables(path), given or {}, {}, path, options, log), options, log)
    log.raise_problems()
    return log.files


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize("name", ["loans", "book"])
def test_two_like_sheets_draw_the_options_that_choose(tmp_path, name, ending):
    sheets = {"Cover": COVER, "2029": loans(100), "Dec '30 = final": loans(120)}
    file = saved(tmp_path / f"{name}.{ending}", sheets)
    for path in (tmp_path, file):
        studies = [knockon.read(path, **option) for option in choices(path)]
        assert [(exposure(study), study.warnings) for study in studies] == [(100, ()), (120, ())]


@pytest.mark.parametrize("sheet", ["2030", 2030, "book=2030", {"book": 2030}, ["BOOK = 2030"]])
def test_ways_to_name_the_sheet(tmp_path, sheet):
    file = saved(tmp_path / "loans.xlsx", {"2029": loans(100), "2030": loans(120)})
    assert exposure(knockon.read(tmp_path, sheet=sheet)) == 120
    assert exposure(knockon.Study(file, sheet=sheet)) == 120


def test_the_sheet_can_be_named_in_the_settings(tmp_path):
    sheets = {"2029": loans(100), "2030": loans(120), "knockon.toml": Sheet([['sheet = "2029"']])}
    assert exposure(knockon.read(saved(tmp_path / "loans.xlsx", sheets))) == 100
    (tmp_path / "knockon.toml").write_text('[sheet]\nbook = "2030"')
    assert exposure(knockon.read(tmp_path)) == 120
    assert exposure(knockon.read(tmp_path, sheet="2029")) == 100


def test_a_sheet_that_is_not_there_is_refused(tmp_path):
    file = saved(tmp_path / "loans.xlsx", {"book": loans(100), "Supply": Sheet(LINKS)})
    with pytest.raises(InputError, match=r'no sheet "Suply"\. Did you mean "Supply"'):
        knockon.read(tmp_path, sheet="links=Suply")
    with pytest.raises(InputError, match='no sheet "2030"'):
        knockon.read(file, sheet="2030")
    (tmp_path / "book.csv").write_text("id,exposure,pd\nA,1,0.1")
    with pytest.raises(InputError, match="--sheet 2030: it does not apply"):
        knockon.read(tmp_path / "book.csv", sheet="2030")


def test_any_table_can_be_given_a_sheet(tmp_path):
    file = saved(tmp_path / "loans.xlsx", {"Loans": loans(100), "Supply chain": Sheet(LINKS)})
    assert '"Supply chain"' in knockon.read(file).warnings[0]
    study = knockon.read(file, sheet={"links": "supply chain"})
    assert (exposure(study), len(study.portfolio.links), study.warnings) == (100, 1, ())
    (tmp_path / "book.csv").write_text("id,exposure,pd\nA,7,0.1\nB,0,0.1")
    study = knockon.read(tmp_path, sheet="links=Supply chain")
    assert (exposure(study), len(study.portfolio.links)) == (7, 1)


def test_the_other_tables_go_by_their_names_once_the_book_is_chosen(tmp_path):
    sheets = {"2029": loans(100), "2030": loans(120), "Links": Sheet(LINKS)}
    for path in (saved(tmp_path / "loans.xlsx", sheets), tmp_path):
        study = knockon.read(path, **choices(path)[1])
        assert (exposure(study), study.tables) == (120, {"book", "links"})


def test_a_chosen_sheet_is_not_also_the_table_of_its_name(tmp_path):
    file = saved(tmp_path / "a.xlsx", {"Values": loans(100), "Notes": COVER})
    study = knockon.read(file, sheet="Values")
    assert (exposure(study), study.tables, study.warnings) == (100, {"book"}, ())


@pytest.mark.parametrize("ending", WRITERS)
def test_a_hidden_book_does_not_win_over_a_visible_one(tmp_path, ending):
    saved(tmp_path / f"book.{ending}", {"Q4 2026": loans(600), "Book": loans(1, hidden=True)})
    studies = [knockon.read(tmp_path, **option) for option in choices(tmp_path)]
    assert [(exposure(study), study.warnings) for study in studies] == [(600, ()), (1, ())]


@pytest.mark.parametrize(("new", "old"), [("Q4", "Q3"), ("Loan book", "book")])
def test_a_visible_sheet_wins_over_a_hidden_one_like_it(tmp_path, new, old):
    study = knockon.read(saved(tmp_path / "a.xlsx", {old: loans(1, hidden=True), new: loans(600)}))
    assert exposure(study) == 600
    assert f'not read: "{old}"' in study.warnings[0]


@pytest.mark.parametrize("name", ["book", "Data"])
def test_a_hidden_sheet_with_no_rival_is_read_with_a_doubt(tmp_path, name):
    file = saved(tmp_path / "a.xlsx", {"Cover": COVER, name: loans(5, hidden=True)})
    (notice,) = knockon.read(file).notices
    assert notice.kind == "doubt"
    for option in choices(file, strict=True):
        assert exposure(knockon.read(file, strict=True, **option)) == 5


def test_hidden_links_can_be_confirmed_or_left_out(tmp_path):
    file = saved(tmp_path / "a.xlsx", {"book": loans(5), "links": Sheet(LINKS, hidden=True)})
    studies = [knockon.read(file, **option) for option in keywords(knockon.read(file).warnings[0])]
    assert [(len(study.portfolio.links), study.warnings) for study in studies] == [(1, ()), (0, ())]


def test_empty_sheets_and_notes_draw_no_warning(tmp_path):
    sheets = {"Cover": COVER, "Sheet1": loans(5), "Sheet2": Sheet([]), "links": Sheet(LINKS)}
    study = knockon.read(saved(tmp_path / "a.xlsx", sheets))
    assert (exposure(study), study.tables, study.warnings) == (5, {"book", "links"}, ())


def test_a_deal_has_its_own_sheet(tmp_path):
    study = knockon.read(saved(tmp_path / "book.xlsx", {"a": loans(100)}))
    deal = saved(tmp_path / "offer.xlsx", {"Small": loans(1), "Large": loans(9)})
    with pytest.raises(InputError) as error:
        extended(study, deal)
    options = keywords(str(error.value))
    after = [extended(knockon.read(tmp_path, **option), deal) for option in options]
    assert list(map(exposure, after)) == [101, 109]


def test_a_deal_may_lie_in_the_workbook_of_the_study(tmp_path):
    sheets = {"book": loans(100), "links": Sheet(LINKS), "Offer": loans(9)}
    file = saved(tmp_path / "a.xlsx", sheets)
    after = extended(knockon.read(file, sheet="deal=Offer"), file)
    assert (exposure(after), after.warnings) == (109, ())


def test_a_deal_keeps_its_links_when_its_sheet_is_chosen(tmp_path):
    book = saved(tmp_path / "book.xlsx", {"a": loans(100)})
    sheets = {"Small": loans(1), "Large": loans(9), "links": Sheet(LINKS)}
    after = extended(knockon.read(book, sheet="deal=Large"), saved(tmp_path / "b.xlsx", sheets))
    assert (exposure(after), len(after.portfolio.links)) == (109, 1)


def test_a_file_of_another_name_draws_the_option_that_reads_it(tmp_path):
    saved(tmp_path / "my loans.xlsx", {"Sheet1": loans(100)})
    (option,) = choices(tmp_path)
    assert exposure(knockon.read(tmp_path, **option)) == 100
    saved(tmp_path / "book.xls", {"a": loans(1)})
    saved(tmp_path / "book.ods", {"a": loans(2)})
    assert [exposure(knockon.read(tmp_path, **option)) for option in choices(tmp_path)] == [2, 1]


def test_every_file_and_sheet_is_accounted_for(tmp_path):
    sheets = {"book": loans(5), "links": Sheet(LINKS), "Old": loans(1), "Cover": COVER}
    (tmp_path / "study.xlsx").write_bytes(xlsx(sheets))
    (tmp_path / "sectors.csv").write_text("sector,loading\nCars,0.3")
    for name in ("notes.csv", "letter.pdf", "knockon.toml"):
        (tmp_path / name).touch()
    (tmp_path / "results").mkdir()
    expected = {
        "study.xlsx [book]": "read as book",
        "study.xlsx [links]": "read as links",
        "study.xlsx [Old]": "left out: no table was read from it",
        "study.xlsx [Cover]": "left out: it holds no table",
        "sectors.csv": "read as sectors",
        "knockon.toml": "read as settings",
        "notes.csv": "left out: it has no table's name",
        "letter.pdf": "left out: it is not in a table's format",
        "results": "left out: it is a folder",
    }
    assert ledger(tmp_path) == expected
    assert ledger(tmp_path, {"links": "none", "sectors": "none"}, sheet="Old") == expected | {
        "study.xlsx [book]": "left out: the option for book chose another",
        "study.xlsx [links]": "left out: the option for links is none",
        "study.xlsx [Old]": "read as book",
        "study.xlsx [Cover]": "left out: --sheet chose another",
        "sectors.csv": "left out: the option for sectors is none",
    }
