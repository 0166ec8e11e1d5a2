"""Compressed files and zip files."""

import bz2
import gzip
import hashlib
import io
import lzma
import tarfile

import pandas as pd
import pytest

import knockon
from knockon.problems import InputError
from knockon.reading import limits
from knockon.reading.additions import extended
from tests.reading.workbooks import Sheet, xlsx, zipped

BOOK = b"id,exposure,pd,lgd,loading\nA,100,0.02,0.4,0.3\nB,50,0.01,0.5,0.3\n"
OLD = BOOK.replace(b"100", b"1")
LINKS = b"firm,depends_on,share\nB,A,0.5\n"
FRAME = pd.read_csv(io.BytesIO(BOOK))
WORKBOOK = xlsx({"Loans": Sheet([list(FRAME), *FRAME.to_numpy().tolist()])})
STUDY = {"book.csv": BOOK, "net.csv": LINKS, "knockon.toml": 'links = "net.csv"'}


def summary(study):
    return study.portfolio.exposure.sum(), len(study.portfolio.links), study.warnings


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("book.csv.gz", gzip.compress(BOOK)),
        ("BOOK.CSV.GZ", gzip.compress(BOOK[:40]) + gzip.compress(BOOK[40:])),
        ("book.csv", gzip.compress(BOOK)),
        ("book.gz", gzip.compress(BOOK.decode().encode("utf-16"))),
        ("book.csv.bz2", bz2.compress(BOOK)),
        ("book.csv.xz", lzma.compress(BOOK)),
        ("book.xlsx.gz", gzip.compress(WORKBOOK)),
        ("book.parquet.gz", gzip.compress(FRAME.to_parquet())),
        ("book.parquet.gzip", FRAME.to_parquet(compression="gzip")),
        ("book.csv.zip", zipped({"book.csv": BOOK})),
        ("book.zip", zipped({"EXPORT0001": BOOK})),
        ("book.zip", zipped({"Q4/loans.xlsx": WORKBOOK})),
        ("book.zip", zipped({"loans.csv.gz": gzip.compress(BOOK)})),
        ("book.zip", zipped({"a.csv": BOOK, "__MACOSX/._a.csv": "x", "README.txt": "Hello"})),
        ("book.zip", zipped({"a.xlsx": WORKBOOK, "letter.pdf": "x"})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_packed_book_is_read_wherever_a_plain_one_is(tmp_path, name, data):
    (file := tmp_path / name).write_bytes(data)
    for study in (knockon.read(tmp_path), knockon.read(file), knockon.Study(file)):
        assert summary(study) == (150, 0, ())
    assert knockon.Study(file).hashes["book"] == hashlib.sha256(data).hexdigest()
    assert extended(knockon.Study(FRAME), file).portfolio.exposure.sum() == 300


def test_other_tables_may_be_packed(tmp_path):
    (tmp_path / "book.csv").write_bytes(BOOK)
    (tmp_path / "links.zip").write_bytes(zipped({"supply.csv": LINKS}))
    assert summary(knockon.read(tmp_path)) == (150, 1, ())


@pytest.mark.parametrize("inner", ["", "bank/", "2030\\bank\\"])
@pytest.mark.parametrize("name", ["export.zip", "book.zip"])
def test_a_zip_file_is_a_study_like_its_folder(tmp_path, name, inner):
    parts = {inner + part: data for part, data in {**STUDY, "old/book.csv": OLD}.items()}
    (tmp_path / name).write_bytes(zipped(parts))
    assert summary(knockon.read(tmp_path / name)) == (150, 1, ())
    assert summary(knockon.read(tmp_path)) == (150, 1, ())


def test_one_of_several_files_is_never_picked_in_silence(tmp_path):
    (file := tmp_path / "a.zip").write_bytes(zipped({"2029.csv": OLD, "2030.csv": BOOK}))
    with pytest.raises(InputError, match=r"--book 2029\.csv or --book 2030\.csv"):
        knockon.read(file)
    assert summary(knockon.read(file, book="2030.csv")) == (150, 0, ())
    with pytest.raises(InputError, match=r"several files.*\n.*a\.zip.2029\.csv"):
        knockon.Study(file)
    assert summary(knockon.Study(file / "2030.csv")) == (150, 0, ())
    with pytest.raises(InputError, match=r'no such file. Did you mean "2030\.csv"'):
        knockon.Study(file / "2031.csv")
    file.write_bytes(zipped({"2029/book.csv": OLD, "2030/book.csv": BOOK}))
    with pytest.raises(InputError, match="several folders"):
        knockon.read(file)


def test_a_backup_beside_the_tables_is_not_read(tmp_path):
    (tmp_path / "loans.csv").write_bytes(BOOK)
    (tmp_path / "backup.zip").write_bytes(zipped({"book.csv": OLD, "links.csv": LINKS}))
    assert summary(knockon.read(tmp_path, book="loans.csv")) == (150, 0, ())
    (tmp_path / "loans.csv").rename(tmp_path / "book.csv")
    (tmp_path / "book.csv.gz").write_bytes(gzip.compress(OLD))
    assert summary(knockon.read(tmp_path)) == (
        150,
        0,
        ("book.csv.gz was not read, as book.csv was.",),
    )


def test_a_table_in_a_format_that_is_not_read_is_named(tmp_path):
    (tmp_path / "book.csv").write_bytes(BOOK)
    (tmp_path / "links.json").write_text('[{"firm": "B", "depends_on": "A", "share": 0.5}]')
    assert '"links.json" was not read' in knockon.read(tmp_path).warnings[0]
    with pytest.raises(InputError, match="this is JSON"):
        knockon.read(tmp_path, links="links.json")


def _tar():
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("book.csv"))
    return out.getvalue()


def _locked():
    data = bytearray(zipped({"book.csv": BOOK}))
    data[data.index(b"PK\x01\x02") + 8] |= 1
    return bytes(data)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.gz", gzip.compress(BOOK)[:-9], "cannot be unpacked"),
        ("a.zip", zipped({"book.csv": BOOK})[:-9], "cannot be unpacked"),
        ("a.zip", zipped({}), "is empty"),
        ("a.zip", _locked(), "password"),
        ("a.tar.gz", _tar(), "this kind of archive"),
        ("a.gz", gzip.compress(BOOK * 10_000), "unpacks to at least 1 MB, and the limit"),
        ("a.zip", zipped({"book.csv": BOOK * 10_000}), "unpacks to 1 MB, and the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_unpacked_is_refused(tmp_path, monkeypatch, name, data, message):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        knockon.read(tmp_path / name)
