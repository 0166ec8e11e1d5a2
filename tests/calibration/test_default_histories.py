"""Histories of default rates as they are published."""

import pandas as pd
import pytest

from knockon import InputError, calibrate_sectors

RATES = [0.2, 0.5, 0.3, 0.9, 0.4, 0.1]
WIDE = pd.DataFrame({"year": range(2001, 2007), "Low": RATES, "High": [4 * r for r in RATES]})


def test_rates_above_one_speak_for_every_column():
    with pytest.raises(InputError, match="pass --percent") as error:
        calibrate_sectors(WIDE)
    assert len(error.value.problems) == 1 and "--scale" not in str(error.value)
    assert calibrate_sectors(WIDE, percent=True)["sectors"].pd.tolist() == pytest.approx(
        [0.004, 0.016]
    )


def test_percentages_below_one_are_doubted():
    with pytest.raises(InputError, match="pass --percent"):
        calibrate_sectors(WIDE[["year", "Low"]], strict=True)


def test_a_column_of_recoveries_is_no_sector():
    result = calibrate_sectors(WIDE.assign(RR=40), percent=True)
    assert result["sectors"].sector.tolist() == ["Low", "High"]


def test_statistics_below_the_years_are_left_out(tmp_path):
    (path := tmp_path / "history.csv").write_text(
        WIDE.to_csv(index=False) + "Average,0.4,1.6\nStd. dev.,0.3,1.2\n"
    )
    assert calibrate_sectors(path, percent=True)["sectors"].pd.tolist() == pytest.approx(
        [0.004, 0.016]
    )


def test_quarters_are_named_as_the_cause():
    dates = [f"{year}-{month}-01" for year in range(2001, 2007) for month in (1, 4, 7, 10)]
    with pytest.raises(InputError, match="24 dates in 6 years"):
        calibrate_sectors(pd.DataFrame({"date": dates, "Firms' rate": 1.2}))


def test_rates_for_another_time_than_a_year_are_doubted():
    history = WIDE[["year", "Low"]].rename(columns={"Low": "Default rate (5-year)"})
    with pytest.raises(InputError, match="--accept pd-period"):
        calibrate_sectors(history, percent=True, strict=True)


def test_a_stray_full_stop_makes_no_new_group():
    long = WIDE.melt("year", var_name="sector", value_name="default_rate")
    long.loc[3, "sector"] = "Low."
    fitted = calibrate_sectors(long, percent=True)["sectors"]
    assert fitted.pd.tolist() == pytest.approx([0.004, 0.016])
