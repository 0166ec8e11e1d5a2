"""What Parquet files keep outside their columns, and their dates."""

import datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

import knockon
from knockon.reading.frames import frame_grid, parquet_grid

BOOK = pd.DataFrame({"exposure": [100, 200, 300, 4000], "pd": 0.02, "lgd": 0.5})


def test_ids_stored_as_a_range_join_the_right_firms(tmp_path):
    BOOK.rename_axis("id").to_parquet(tmp_path / "book.parquet")
    (tmp_path / "links.csv").write_text("firm,depends_on,share\n3,2,0.6\n")
    portfolio = knockon.read(tmp_path).portfolio
    ends = [portfolio.links.firm[0], portfolio.links.partner[0]]
    assert portfolio.exposure[ends].tolist() == [4000, 300]


@pytest.mark.parametrize(
    "frame",
    [
        BOOK,
        BOOK.iloc[[3, 0, 1]],
        BOOK.set_axis(pd.RangeIndex(1040, 1000, -10, name="Obligor")),
        BOOK.set_axis(pd.Index([7, 3, 9, 1], name="id")),
        BOOK.set_axis(list("abcd")),
        BOOK.assign(id=range(4)).set_axis(pd.RangeIndex(4, name="id")),
        pd.DataFrame([[1, 0.3], [0.3, 1]], columns=["0", "1"]),
    ],
)
def test_a_file_has_the_columns_of_the_frame_that_it_was_made_from(frame):
    stored, direct = parquet_grid(frame.to_parquet(), "a"), frame_grid(frame, "a")
    assert (stored.names, stored.head()) == (direct.names, direct.head())


def test_a_range_that_no_longer_fits_the_rows_is_doubted(tmp_path):
    table = pa.Table.from_pandas(BOOK.rename_axis("id")).slice(1)
    parquet.write_table(table, tmp_path / "book.parquet")
    with pytest.raises(knockon.InputError, match='index "id" was stored for 4 rows'):
        knockon.read(tmp_path, strict=True)


@pytest.mark.parametrize(
    ("kind", "as_spark"),
    [(pa.timestamp("us"), True), (pa.timestamp("ms"), False), (pa.date32(), False)],
)
def test_far_dates_keep_their_year(tmp_path, kind, as_spark):
    days = ["2028-12-31", "2999-12-31", "9999-12-31", "1500-01-01", None]
    dates = pa.array(days).cast(pa.date32()).cast(kind)
    path = tmp_path / "book.parquet"
    parquet.write_table(pa.table({"a": dates}), path, use_deprecated_int96_timestamps=as_spark)
    assert parquet_grid(path.read_bytes(), "a").head() == [[day or ""] for day in days]


def test_a_time_belongs_to_the_day_of_its_own_zone():
    times = pd.to_datetime(["2031-06-30 00:30", "1965-06-30 23:30"]).tz_localize("Europe/Berlin")
    frame = pd.DataFrame({"a": times, "b": datetime.datetime(1965, 1, 1, 12)})
    expected = [["2031-06-30", "1965-01-01"], ["1965-06-30", "1965-01-01"]]
    assert parquet_grid(frame.to_parquet(), "a").head() == expected


def test_a_loan_that_never_matures_leaves_the_others_their_maturity(tmp_path):
    ends = pa.array([datetime.datetime(2028, 12, 31), datetime.datetime(2999, 12, 31)])
    book = pa.table({"exposure": [100, 100], "pd": [0.01, 0.01], "maturity": ends})
    parquet.write_table(book, tmp_path / "book.parquet", use_deprecated_int96_timestamps=True)
    result = knockon.run(knockon.read(tmp_path, valuation_date="2026-12-31"), years=5)
    assert result.expected_loss == pytest.approx(100 * (2 - 0.99**2 - 0.99**5))
