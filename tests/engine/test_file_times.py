"""When a file's fields are valid, and when a table's rows were observed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from file_twin import analysed, one_row, patch, stacked

from assimilab.engine import InputError, analyse, map_targets

HOURS = np.arange(0, 49, 6)
NEW_YEAR, HOUR = np.datetime64("2024-01-01", "ns"), np.timedelta64(1, "h")
DAYS = stacked("time", NEW_YEAR + HOURS * HOUR, HOURS)
"""Its mean is the hour."""
START, LEAD, VALID = ({"standard_name": name} for name in ("forecast_reference_time", "forecast_period", "time"))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *(
            ("date,hour", f"2024-01-01,{hour}")
            for hour in ("12", "12.0", "1200", "12Z", "12:00:00", "12:00 PM", "120000")
        ),
        ("date,hour", "2024-01-01 00:00:00,12"),
        ("DATE,time_utc", "20240101,12:00"),
        ("obs_date,obs_time", "01.01.2024,12:00"),
        ("day,HHMM (CET)", "2024-01-01,1300"),
        ("date,local_time,utc", "2024-01-01,07:00,12:00"),
        ("date,hour,minute,utc_offset", "2024-01-01,17,30,5.5"),
        ("year,month,day,hour", "2024,1,1,12"),
        ("YY,MM,DD,hh,mm", "24,01,01,12,00"),
        ("year,doy,time", "2024,1,1200"),
        *(
            (name, "2024-01-01 12:00")
            for name in ("valid", "obs_time", "Date/Time", "observed_at", "Zeitpunkt", "valid (UTC)")
        ),
        ("MESS_DATUM", "2024010112"),
        ("installed,when", "1999-05-05,2024-01-01 12:00"),
        ("time (local),time_utc", "2024-01-01 07:00,2024-01-01 12:00"),
        *(
            (name, "2024-01-01 07:00")
            for name in ("time (EST)", "time_est", "TimeEST", "time [UTC-5]", "time (GMT -05:00)")
        ),
        *((name, "2024-01-01 07:00") for name in ("time (America/New_York)", "time (-0500)", "time_utc_minus_5")),
        ("time (Eastern Standard Time)", "2024-01-01 07:00"),
        ("time (yyyy-mm-dd hh:mm UTC+2)", "2024-01-01 14:00"),
        ("date (DD/MM/YYYY),time (JST)", "01/01/2024,21:00"),
        *(
            ("time", f"2024-01-01 14:00{zone}")
            for zone in ("+02:00", "+0200", " +02", " UTC+2", " GMT+02:00", " EET", " Africa/Cairo")
        ),
        *(
            ("time", cell)
            for cell in (
                "1 Jan 2024 14:00 UTC+2",
                "Mon Jan 1 13:00:00 CET 2024",
                "12Z 1 Jan 2024",
                "20240101T140000+0200",
            )
        ),
        ("time", "2024-01-01T13:00:00+01:00[Europe/Paris]"),
        ("time", "1/1/2024 4:00 AM PST"),
        ("time (EST)", "2024-01-01T12:00Z"),
        ("time,timezone", "2024-01-01 13:00,Europe/Berlin"),
        ("time (minutes since 2024-01-01 06:00)", "360"),
        ("epoch", "1704110400"),
        ("timestamp", "1704110400"),
        *((f"date,{name}", "2024-01-01,12") for name in ("h", "cycle", "synoptic_hour")),
        *((name, "2024-01-01 13:00") for name in ("time (Berlin)", "time_berlin", "time (Central European Time)")),
        ("time (Eastern)", "2024-01-01 07:00"),
        ("time", "2024-01-01 13:00 Etc/GMT-1"),
        ("time (Valid time)", "2024-01-01 12h"),
        ("reftime,lead (h)", "2024-01-01 06:00,6"),
    ],
)
def test_noon_is_read_however_it_is_written(header, cells):
    row = one_row(DAYS, header, cells)
    assert (row.time, row.background) == ("2024-01-01 12:00:00", pytest.approx(12))


def test_a_column_of_hours_and_minutes_is_read_as_a_whole():
    table = pd.DataFrame({"lat": 44, "lon": 4, "date": 20240101, "time": [0, 30, 600, 2400], "value": 1, "error": 1})
    assert analyse(DAYS, table).report.background.tolist() == pytest.approx([0, 0.5, 6, 24])


@pytest.mark.parametrize(
    "header", ["time (local)", "Date/Time (LST)", "time (CST)", "time (XYZT)", "local_time", "time (Beijing time)"]
)
def test_a_zone_that_is_not_known_is_asked_for(header):
    with pytest.raises(InputError, match=r"set table\.zone"):
        one_row(DAYS, header, "2024-01-01 20:00")
    assert one_row(DAYS, header, "2024-01-01 20:00", table__zone="Asia/Shanghai").background == pytest.approx(12)


@pytest.mark.parametrize(
    ("ensemble", "header", "cells"),
    [
        (DAYS, "date,minute_of_day", "2024-01-01,720"),
        (DAYS.isel(time=2), "jd", "2460312"),
        (DAYS.isel(time=2), "start_time", "2024-01-02"),
    ],
)
def test_a_column_that_may_tell_when_is_not_passed_over_in_silence(ensemble, header, cells):
    found = analysed(ensemble, f"lat,lon,{header},value,error\n44,4,{cells},6,9\n")
    assert f"'{header.split(',')[-1]}' may tell when" in found.summary()["warning"]


def test_summer_time_is_heeded_and_the_hour_of_the_change_is_not_guessed():
    table = "lat,lon,time (Europe/Berlin),value,error\n44,4,2024-07-01 14:00,1,1\n44,4,2024-10-27 02:30,1,1\n"
    found = analysed(DAYS, table).report
    assert found.time.tolist() == ["2024-07-01 12:00:00", ""]
    assert "clocks are changed" in found.reason[1]


@pytest.mark.parametrize("name", ["valid", "DATE_OBS", "sampled"])
def test_a_file_of_one_time_takes_only_the_rows_of_that_time(name):
    table = f"{name},lat,lon,value,error\n" + "".join(f"2024-01-{day:02} 12:00,44,4,12,1\n" for day in range(1, 20))
    found = analysed(DAYS.isel(time=2), table).summary()
    assert (found["used"], found["reasons"]) == (1, {"outside the times": 18})
    assert analysed(DAYS.isel(time=2), table, ensemble__time="none").summary()["used"] == 19
    timeless = analysed(patch(12), table).summary()
    assert (timeless["used"], "the ensemble has no date" in timeless["warning"]) == (19, True)
    assert analysed(patch(12), table, ensemble__time="2024-01-03 12:00").report.used.argmax() == 2


def forecast(**coordinates):
    """Valid at 24, 30 and 36 hours after the New Year."""
    dim = next(each[0] for each in coordinates.values() if each[0])
    return stacked(dim, None, [24, 30, 36]).assign_coords(coordinates)


STARTS, LEADS = NEW_YEAR + HOURS[:3] * HOUR, 24 + HOURS[:3]
FORECASTS = [
    forecast(
        time=("time", STARTS, START),
        step=((), 24, LEAD | {"units": "hours"}),
        valid_time=("time", STARTS + 24 * HOUR, VALID),
    ),
    forecast(time=("time", STARTS, START), step=((), 1, LEAD | {"units": "days"})),
    forecast(time=("time", STARTS), step=((), 24 * HOUR)),
    forecast(time=("time", STARTS), valid_time=("time", STARTS + 24 * HOUR)),
    forecast(time=((), NEW_YEAR), step=("step", LEADS * HOUR)),
    forecast(a=((), NEW_YEAR, START), b=("b", 60 * LEADS, LEAD | {"units": "minutes"})),
    forecast(reftime=((), NEW_YEAR), time=("time", LEADS, {"units": "hours", "standard_name": "forecast_period"})),
    forecast(
        time=("time", STARTS + 24 * HOUR, VALID),
        forecast_reference_time=((), NEW_YEAR, START),
        forecast_period=("time", LEADS, LEAD),
    ),
    forecast(when=("record", STARTS + 24 * HOUR, VALID)),
    forecast(Times=("Time", [b"2024-01-02_00:00:00", b"2024-01-02_06:00:00", b"2024-01-02_12:00:00"])).reset_coords(
        "Times"
    ),
]


@pytest.mark.parametrize("ensemble", FORECASTS)
def test_a_row_is_compared_with_a_forecasts_valid_time(ensemble):
    table = "lat,lon,time,value,error\n44,4,2024-01-02 06:00,30,1\n44,4,2024-01-01 06:00,6,1\n"
    dim = ensemble.t.dims[1]
    for each in (ensemble, ensemble.isel({dim: 1}), ensemble.isel({dim: [1]})):
        found = analysed(each, table).report
        assert (found.background[0], found.reason[1]) == (pytest.approx(30), "outside the times")


def test_a_table_and_a_setting_may_name_a_forecasts_time_by_its_lead():
    ensemble = FORECASTS[4]
    for header, cells in (
        ("step", "30"),
        ("time", "30"),
        ("lead (days)", "1.25"),
        ("step", "1 days 06:00:00"),
        ("time,step", "2024-01-01,30"),
    ):
        assert one_row(ensemble, header, cells).background == pytest.approx(30)
    assert (
        map_targets(ensemble, {"field.time": 30}).verified
        == map_targets(ensemble, {"field.time": "2024-01-02 06:00"}).verified
    )


def test_the_user_can_name_the_valid_time():
    assert one_row(FORECASTS[0], "time", "2024-01-01 06:00", ensemble__time="time").background == pytest.approx(30)
    with pytest.raises(InputError, match="does not hold the times"):
        one_row(FORECASTS[0], ensemble__time="step")


def test_members_of_different_starts_must_be_valid_at_one_time():
    starts = ("member", NEW_YEAR + np.arange(6) // 3 * 12 * HOUR, START)
    lagged = patch().assign_coords(time=starts, step=("member", [24] * 3 + [12] * 3, LEAD | {"units": "h"}))
    assert one_row(lagged, "time", "2024-01-02").used
    with pytest.raises(InputError, match="The members are valid at different times"):
        one_row(lagged.assign_coords(step=24 * HOUR))


def test_a_climate_of_snapshots_can_serve_as_members():
    snapshots = patch().rename(member="time").assign_coords(time=NEW_YEAR + HOURS[:6] * HOUR)
    found = analysed(snapshots, "lat,lon,value,error\n44,4,281,1\n", ensemble__members="time")
    xr.testing.assert_allclose(
        found.dataset.t.variable,
        analysed(patch(), "lat,lon,value,error\n44,4,281,1\n").dataset.t.rename(member="time").variable,
    )


def test_members_that_are_labelled_by_their_dates_have_no_time():
    assert one_row(patch().assign_coords(time=("member", NEW_YEAR + HOURS[:6] * HOUR))).used


def test_dates_are_not_compared_with_plain_numbers():
    with pytest.raises(InputError, match="the ensemble's times are not dates"):
        one_row(stacked("time", [0, 6], [0, 6], units="hours"), "time", "2024-01-01 03:00")
