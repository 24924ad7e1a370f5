"""Tables of observations as people save them."""

import random

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from file_twin import analysed, globe, patch, readings

from assimilab.engine import InputError, analyse
from assimilab.engine.files.results import to_csv
from assimilab.engine.files.table_file import TableFile

HEADER = "lat,lon,level,time,variable,value,error\n"
CLEAN = HEADER + "45.5,350,850,2017-01-01 00:00,t,271.125,0.5\n-10,20.25,500,2017-01-13 12:00,z,5512.5,20\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ENSEMBLE = globe()


def understood(content):
    table = TableFile("obs.csv", content.encode() if isinstance(content, str) else content)
    report = analyse(ENSEMBLE, table).report
    return report.assign(lon=report.lon % 360).loc[:, "variable":"reason"]


def dated(first, second):
    return CLEAN.replace("2017-01-01 00:00", first).replace("2017-01-13 12:00", second)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Températures; été 2017, °C\n\n" + GERMAN).encode("cp1252"),
        "The value and error of each reading\n,,,,,,\n" + CLEAN,
        "# lat, lon, value, error: see below\n" + CLEAN + "# end\n",
        "# " + CLEAN,
        "sep=;\n" + GERMAN,
        GERMAN.replace("5512,5", "5.512,5"),
        GERMAN.replace("5512,5", "5\xa0512,5"),
        CLEAN.replace("5512.5", '"5,512.5"'),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(" ", "T").replace(",", "   "),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace("\n", "\r\n\r\n,,,,,,\r\n"),
        CLEAN.replace("\n", ",,\r"),
        "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
        CLEAN.replace("\n-10", "\n" + HEADER + "-10"),
        CLEAN.replace("350", "-10").replace("-10,20", "−10,+20").replace("5512.5", "5.5125D3"),
        CLEAN.replace("45.5,350", "45.5°N,10 W").replace("-10,", "10S,"),
        CLEAN.replace(HEADER, "Latitude (°),Longitude [deg],Pressure (hPa),Date,Parameter,Obs_Value,Std Dev\n"),
        CLEAN.replace("error", "variance").replace(",0.5", ",.25").replace(",20\n", ",4e2\n"),
        CLEAN.replace("time", "date,time").replace(" 00:00", ",0").replace(" 12:00", ",1200"),
        CLEAN.replace("error", "error,note").replace(",0.5", ',0.5,"windy, and\nwet"'),
        dated("2017-01-01", "2017-01-13T13:00:00+01:00"),
        dated("2017010100", "201701131200"),
        dated("01.01.2017", "13.01.17 12:00"),
        dated("1/1/2017 12:00 AM", "1/13/2017 12:00 PM"),
        dated("01/01/2017", "13/01/2017 12:00"),
        dated("1-Jan-17", '"January 13, 2017 12:00 UTC"'),
    ],
)
def test_a_table_however_saved_gives_the_clean_ones_result(content):
    pd.testing.assert_frame_equal(understood(content), understood(CLEAN))


def test_the_clean_table_is_read_as_written():
    found = understood(CLEAN)
    assert found[["lat", "lon", "level", "value", "error"]].values.tolist() == [
        [45.5, 350, 850, 271.125, 0.5],
        [-10, 20.25, 500, 5512.5, 20],
    ]
    assert found.time.tolist() == ["2017-01-01 00:00:00", "2017-01-13 12:00:00"]


CODES = [
    "-999",
    "-9999.0",
    "999.9",
    "9999.9",
    "99.0",
    "-99.9",
    "-888888",
    "1e20",
    "9.96921e+36",
    "-3.3687953e+38",
    "32767",
]
BLANKS = ["", "NA", "n/a", "NaN", "#N/A", "null", "-", "M", "MM", "***", "////"]


@pytest.mark.parametrize("missing", BLANKS + CODES)
def test_a_missing_value_is_skipped(missing):
    found = understood(CLEAN.replace("271.125", missing))
    assert found.reason.tolist() == ["a code for a missing value" if missing in CODES else "no value", ""]


@pytest.mark.parametrize("missing", ["M", "-999", "-9999.9", "-888888", "99999", "-3.3687953e+38"])
@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("45.5", "no position"),
        ("350", "no position"),
        ("850", "no level"),
        ("0.5", "no error"),
        ("2017-01-01 00:00", "no time"),
    ],
)
def test_a_code_in_any_column_costs_its_row(missing, cell, reason):
    assert understood(CLEAN.replace(cell, missing)).reason.tolist() == [reason, ""]


def test_a_number_that_looks_like_a_code_is_a_value_where_the_background_allows_it():
    assert analysed(patch(97), "lat,lon,value,error\n44,4,99.0,1\n").report.used[0]
    assert analysed(patch(1000), "lat,lon,value,error\n44,4,999.9,1\n44,4,9999,9999\n").report.used.tolist() == [
        True,
        False,
    ]
    assert (
        analysed(patch(1), "lat,lon,value,error\n44,4,1,1\n44,4,-1,1\n", table__missing="-1").report.reason[1]
        == "no value"
    )


@pytest.mark.parametrize(
    ("content", "reason", "problem"),
    [
        (dated("42748.5", "2017-01-01"), "its 'time' is a bare number", "'42748.5'"),
        (dated("2017-02-30", "2017-01-01"), "its 'time' is not a day of the ensemble's calendar", "2017-02-30"),
        (dated("Jan 2017", "2017-01-01"), "its 'time' lacks the year, the month or the day", "Jan 2017"),
        (CLEAN.replace("271.125", "271,125"), "too many cells", "has 8 cells, but the header has 7"),
        (CLEAN.replace(",271.125", ""), "too few cells", "has 6 cells"),
        *(
            (CLEAN.replace("271.125", cell), "its 'value' is not a number", cell)
            for cell in ("<0.1", "2_71", "inf", '"271', "T", "#DIV/0!")
        ),
        (CLEAN.replace("271.125", "271s"), "a flagged value", "'s'"),
        (CLEAN.replace("45.5", "45.5E"), "its 'lat' has a hemisphere that does not fit", "45.5E"),
        (CLEAN.replace("45.5", "45°75'N"), "its 'lat' is not an angle", "45°75"),
        (CLEAN.replace(",0.5", ",-2"), "an error that is not more than zero", "not -2"),
        (CLEAN.replace(",0.5", ",1e-20"), "an error too small", "arithmetic"),
        (CLEAN.replace(",t,", ",q,"), "not a variable that is analysed", "'q' is not a variable"),
    ],
)
def test_one_bad_row_costs_that_row_with_its_reason(content, reason, problem):
    found = analysed(ENSEMBLE, content).report
    assert (found.row.tolist(), found.used.tolist()) == ([2, 3], [False, True])
    assert found.reason[0].startswith(reason)
    assert problem in found.problem[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (dated("01/02/2017", "01/02/2017"), "row 2, column 'time': '01/02/2017' could have the day or the month first"),
        (dated("13/01/2017", "01/13/2017"), "could have the day or the month first"),
        (dated("42736", "42748.5"), "row 2, column 'time': '42736' is a bare number"),
        (dated("2017-01-01 00:00 CST", "2017-01-01"), "one that several places share"),
        (GERMAN.replace("5512,5", "5.512"), "row 3, column 'value': '5.512' .* could be 5512 or 5.512"),
        (HEADER.replace(",", ";") + "1;2;850;2017-01-01;z;5,512;1", "could be 5512 or 5.512"),
        (HEADER + CLEAN.partition("\n")[2].replace(".", ","), "row 2 has 10 cells, but the header has 7"),
        (CLEAN[:-12], "row 3 has 5 cells, but the header has 7. Is the file cut off"),
        (CLEAN.replace("271.125", "warm").replace("5512.5", "high"), "row 2, column 'value': 'warm' is not a number"),
        (
            CLEAN.replace(",20\n", ",0\n").replace(",0.5", ",0"),
            "row 2, column 'error': it must be more than zero, not 0",
        ),
        (CLEAN + HEADER.replace("lat,lon", "lon,lat"), "row 4 is another header"),
        (CLEAN.replace("level", "LAT"), "2 columns named 'lat'"),
        (CLEAN.replace("error", "quality"), "needs a column 'error'"),
        (CLEAN.partition("\n")[2], "no header"),
        ("", "is empty"),
        (b"PK\3\4....", "a workbook"),
    ],
)
def test_a_table_that_was_misunderstood_is_refused_with_its_row_column_and_cause(content, words):
    with pytest.raises(InputError, match=words):
        understood(content)


def test_settings_settle_what_a_table_leaves_open():
    table = "N;E;when;TEMP\n44;4;01/02/2017;1.234\n"
    told = {"table__columns": "lat=N,lon=E,time=when,value=TEMP", "table__error": 2, "ensemble__time": "2017-02-01"}
    first = analysed(patch(1230), table, **told, table__dates="day-first", table__decimal="comma").report.iloc[0]
    second = analysed(patch(1230), table, **told, table__dates="month-first", table__decimal="point").report.iloc[0]
    assert (first.value, first.error, first.time, first.used) == (1234, 2, "2017-02-01 00:00:00", True)
    assert (second.value, second.time, second.used) == (1.234, "2017-01-02 00:00:00", False)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *(("lat,lon", cells) for cells in ("33.75S,70.5W", "S33.75,W070.5", "33.75° S,70.5 west", "-33.75S,289.5E")),
        *(
            ("lat,lon", cells)
            for cells in ("33°45'S,70°30'W", "33 45 00 S,70:30:00W", "33-45S,-70°30′", "33°45'00\"S,70°30'0\"W")
        ),
        ("lat,lon", "3345S,07030W"),
        ("lat (°S),lon (deg W)", "33.75,70.5"),
        ("lat_s,longitude_west", "33.75,70.5W"),
        ("lat (degrees_north),lon (W negative)", "-33.75,-70.5"),
        ("lat,NS,lon,EW", "33.75,S,70.5,W"),
        ("lat_deg,lat_min,lon_deg,lon_min,lat_dir,lon_dir,wind", "33,45,70,30,S,W,N"),
        ("lat (rad),lon (radians)", f"{np.radians(-33.75)},{np.radians(-70.5)}"),
    ],
)
def test_hemispheres_are_read_as_they_are_written(header, cells):
    found = analysed(ENSEMBLE.t[:, 0, 0], f"{header},value,error\n{cells},270,1\n").report
    assert (found.lat[0], found.lon[0] % 360) == pytest.approx((-33.75, 289.5))


def test_flags_beside_values_and_in_columns():
    table = "lat,lon,value,error,qc\n44,4,281*,1,1\n44,4,281 E,1,ok\n44,4,281s,1,1\n44,4,281,1,BAD\n44,4,281,1,4\n"
    assert analysed(patch(), table).report.used.tolist() == [True, True, False, False, True]
    found = analysed(patch(), table, qc__accept="1,s").report
    assert (found.used.tolist(), set(found.value)) == ([False, False, True, False, False], {281})


NAMES = ['"', '5" gauge', '"Old" Mill', 'Mill "Old"', '"unclosed', 'closed"', "#7", "O'Hare", "=1+1", "Žďár"]


@pytest.mark.parametrize("place", range(5))
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_row_vanishes_and_names_stay_as_they_are(place, delimiter):
    generator = random.Random(place)
    for _ in range(8):
        names = generator.choices(NAMES, k=5)
        rows = [["lat", "lon", "value", "error"], *([44, 4, 280 + n, 1] for n in range(5))]
        for row, name in zip(rows, ["station", *names], strict=True):
            row.insert(place, name)
        found = analysed(patch(), "".join(delimiter.join(map(str, row)) + "\n" for row in rows)).report
        assert (found.station.tolist(), found.value.tolist()) == (names, [280, 281, 282, 283, 284])
        assert found.used.all()


@pytest.mark.parametrize("row", ["K,,,,", "A,NA,NA,NA,NA", "M,M,M,M,M", "#2,44,4", "#2,44,4,,"])
def test_a_first_row_with_no_value_is_no_line_of_units_and_no_comment(row):
    assert analysed(patch(), f"station,lat,lon,value,error\n{row}\nB,44,4,281,1\n").report.used.tolist() == [
        False,
        True,
    ]


def test_a_ditto_mark_stands_for_the_station_above():
    found = analysed(
        patch(), 'station,lat,lon,value,error,note\nA,44,4,281,1,x\n",44,4,281,1,"\nB,44,4,281,1,\n",44,4,281,1,\n'
    )
    assert found.diagnostics("station")[["station", "used"]].values.tolist() == [["A", 2], ["B", 2]]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Łódź", "Plzeň", "Győr"]),
        ("cp1250", ["Děčín"]),
        ("cp1251", ["Москва", "Уфа"]),
        ("cp1252", ["A Coruña", "Århus", "São\xa0Paulo"]),
        ("utf-8", ["東京", "Αθήνα"]),
    ],
)
def test_names_in_a_code_page_are_read_and_the_encoding_is_said(encoding, names):
    table = ("station,lat,lon,value,error\n" + "".join(f"{name},44,4,281,1\n" for name in names)).encode(encoding)
    found = analysed(patch(), table)
    assert found.report.station.tolist() == names
    assert f"text in {encoding}" + " (assumed" * (encoding != "utf-8") in found.summary()["table"]["Table"]


def test_the_encoding_can_be_set():
    table = "station,lat,lon,value,error\nΑθήνα,44,4,281,1\n".encode("cp1253")
    assert analysed(patch(), table, table__encoding="windows-1253").report.station[0] == "Αθήνα"
    for name, words in (
        ("utf-8", "not text in utf-8"),
        ("rot13", "table.encoding must be"),
        ("unicode_escape", "must be"),
    ):
        with pytest.raises(InputError, match=words):
            analysed(patch(), table, table__encoding=name)


def test_the_users_columns_are_all_passed_on_whatever_their_names():
    found = analysed(
        patch(), "lat,lon,value,error,reason,used,row,analysis,note,note,your row\n44,4,281,1,a,b,c,d,e,f,-3.5\n"
    ).report
    assert found.iloc[0, -7:].tolist() == ["a", "b", "c", "d", "e", "f", "-3.5"]
    assert (found["your reason"][0], found.reason[0], found.row[0]) == ("a", "", 2)
    assert to_csv(found).endswith(",f,-3.5\n")


def test_when_most_rows_are_skipped_the_warning_leads_with_that():
    table = "lat,lon,value,error\n44,4,281,1\n44,4,,1\n" + "4,44,281,1\n" * 3
    warning = analysed(patch(), table).summary()["warning"]
    assert warning.startswith("Most rows were skipped: 4 of 5. The commonest reason, for 3 rows, is: outside the grid.")


def written_anyhow(table, generator):
    """The same observations, with each column and the file itself in a way drawn at random."""
    pick, moments, columns = generator.choice, pd.to_datetime(table.time), {}
    for name, letters in (("lat", "NS"), ("lon", "EW")):
        angles = (table[name] + 180) % 360 - 180
        form = pick(["{0:.2f}", "{1:.2f}{2}", "{2} {1:.2f}", "{3}°{4:.1f}'{2}"])
        parts = ((each, abs(each), letters[each < 0], *divmod(round(6000 * abs(each)) / 100, 60)) for each in angles)
        columns[pick([name, name.upper(), f"{name} (deg)"])] = [
            form.format(a, b, c, int(d), e) for a, b, c, d, e in parts
        ]
    name, factor = pick([("level", 1), ("pressure (Pa)", 100), ("pressure_kPa", 0.1), ("PRES [mb]", 1)])
    columns[name] = [f"{each * factor:.1f}" for each in table.level]
    zone, hours = pick([("UTC", 0), ("EST", -5), ("UTC+2", 2), ("Asia/Kolkata", 5.5), ("GMT-03:30", -3.5)])
    local = (moments + pd.Timedelta(hours=hours)).dt
    columns |= pick(
        [
            {f"time ({zone})": local.strftime("%Y-%m-%d %H:%M")},
            {"valid": local.strftime(f"%d %b %Y %H:%M {zone}")},
            {"Date": local.strftime("%d.%m.%Y"), f"hour_{zone}": local.strftime("%H%M")},
            {
                "year": local.year,
                "month": local.month,
                "day": local.day,
                "hour": local.hour,
                "minute": local.minute,
                "tz": zone,
            },
            {"time (hours since 2017-01-01)": (moments - moments.min().normalize()) / pd.Timedelta(hours=1)},
        ]
    )
    unit, scale, offset = pick([("K", 1, 0), ("°C", 1, -273.15), ("deg F", 1.8, -459.67)])
    values, errors = [f"{each * scale + offset:.6f}" for each in table.value], table.error * scale
    columns |= pick(
        [
            {f"value ({unit})": values, "error": errors},
            {"ObsValue": values, "ObsError": errors, "units": unit},
            {"obs": [f"{each} {unit}" for each in values], "variance (K2)": table.error**2},
        ]
    )
    columns |= {
        pick(["variable", "Parameter"]): pick(["t", "T", "airTemperature"]),
        "station": pick(["Plzeň", '5" gauge', "a, b"]),
    }
    frame, delimiter = pd.DataFrame(columns), pick(",;\t|")
    text = frame[generator.sample(list(frame), frame.shape[1])].to_csv(
        index=False, sep=delimiter, lineterminator=pick(["\n", "\r\n"])
    )
    return (pick(["", "Readings\n\n", "# made up\n"]) + text).encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1250"]))


@pytest.mark.parametrize("seed", range(40))
def test_a_table_written_in_any_supported_way_gives_the_clean_ones_analysis(seed):
    times = pd.Timestamp("2017-01-01") + pd.to_timedelta([0, 90, 1440, 4000, 17_000, 18_000], "min")
    table = readings(6, seed).assign(time=times.astype(str), level=[850, 500, 700, 850, 600, 500])
    settings = {"localization.scale": 3000}
    found = analyse(ENSEMBLE, TableFile("obs.csv", written_anyhow(table, random.Random(seed))), settings)
    assert found.report.used.all()
    xr.testing.assert_allclose(found.dataset, analyse(ENSEMBLE, table, settings).dataset, rtol=1e-7)


def test_too_many_rows_are_refused():
    with pytest.raises(InputError, match="more rows than the limit of 1"):
        TableFile("obs.csv", CLEAN.encode(), most_rows=1).table()


def test_a_garbled_table_is_read_or_refused_in_one_line():
    generator, outcomes = random.Random(0), set()
    for _ in range(250):
        letters = list(generator.choice([CLEAN, GERMAN]))
        for _ in range(2):
            letters[generator.randrange(len(letters))] = generator.choice(["", "e99", "99999", *'",;\n\t .-/:#0²T'])
        try:
            outcomes.add(bool(understood("".join(letters)).used.any()))
        except InputError as error:
            outcomes.add("refused in two lines" if "\n" in str(error) else "refused")
    assert outcomes - {False} == {True, "refused"}
